//! Declarations of tables.

use super::Checker;
use super::scope::Binding;
use crate::data::{ColumnKind, ColumnSchema, TableSchema};
use crate::error::Result;
use crate::lang::syntax::{Column, ColumnForm};
use crate::lang::tree::Span;

impl Checker<'_> {
    pub(super) fn table(&mut self, name: Span, columns: &[Column], is_sparse: bool) -> Result<()> {
        let table = self.program.tables.len();
        self.declare(name, Binding::Table(table))?;
        if let Some(second) = columns.iter().filter(|column| column.form == ColumnForm::Rest).nth(1) {
            return Err(self.source.error(second.name, "a table has at most one `[*]` column"));
        }
        let keys = columns.iter().filter(|column| column.is_key).count();
        if is_sparse && keys < 2 {
            return Err(self.source.error(name, "only a table with several keys can be `sparse`"));
        }
        self.sparse_tables.extend(is_sparse.then_some(table));
        let (name, mut checked) = (self.text(name), Vec::with_capacity(columns.len()));
        for (position, column) in columns.iter().enumerate() {
            let text = self.text(column.name);
            if self.columns.insert((table, text), position).is_some() {
                return Err(self.source.error(column.name, format!("`{name}` already has a column `{text}`")));
            }
            let kind = match column.form {
                ColumnForm::Plain if column.is_key => ColumnKind::Key,
                ColumnForm::Plain => ColumnKind::Number,
                ColumnForm::Numbered => ColumnKind::Numbered,
                ColumnForm::Rest => ColumnKind::Rest,
                ColumnForm::Reference(target) if column.is_key && self.text(target) == name => {
                    return Err(self.source.error(target, "a key cannot refer to its own table"));
                }
                ColumnForm::Reference(target) => ColumnKind::Reference(self.referenced(target, keys)?),
            };
            let title = column.title.map(|title| self.text(title).to_owned());
            checked.push(ColumnSchema { is_key: column.is_key, title, ..ColumnSchema::new(text, kind) });
        }
        self.program.tables.push(TableSchema::new(name, checked));
        Ok(())
    }

    /// The table that a column refers to. That may be the one being declared, which has `own_keys`.
    fn referenced(&self, name: Span, own_keys: usize) -> Result<usize> {
        let text = self.text(name);
        let table = match self.scope.get(text) {
            Some(Binding::Table(table)) => table,
            Some(_) => return Err(self.source.error(name, format!("`{text}` is not a table"))),
            None => return Err(self.unknown(name, "table")),
        };
        let (message, note) = match self.program.tables.get(table).map_or(own_keys, |schema| schema.keys().count()) {
            1 => return Ok(table),
            0 => ("has no key", format!("declare the column of its labels: `table {text}(key id, ...)`")),
            _ => ("has several keys", format!("give this table a column for each, and write `{text}[r.a, r.b]`")),
        };
        Err(self.source.error(name, format!("`{text}` {message}, so no column can refer to its rows")).with_note(note))
    }

    /// A loop over a table's rows would pass over a missing combination of its keys unnoticed.
    pub(super) fn note_loop_over(&mut self, table: usize) {
        let schema = &mut self.program.tables[table];
        schema.must_be_complete = schema.keys().count() > 1 && !self.sparse_tables.contains(&table);
    }
}
