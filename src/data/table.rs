//! A table as the model declares it, and as the solver reads it.

use std::sync::Arc;

use super::KeyType;
use super::grid::Grid;
use super::keys::Keys;

/// `table NAME(COLUMN, ...)`.
#[derive(Clone, Debug)]
pub(crate) struct TableSchema {
    pub name: String,
    pub columns: Vec<ColumnSchema>,
    /// It has several keys, and a loop runs over its rows. So every combination of them needs a row.
    pub must_be_complete: bool,
    keys: Vec<usize>,
}

impl TableSchema {
    pub fn new(name: &str, columns: Vec<ColumnSchema>) -> Self {
        let keys = (0..columns.len()).filter(|&at| columns[at].is_key).collect();
        Self { name: name.to_owned(), columns, must_be_complete: false, keys }
    }

    /// The positions of the columns that together identify a row.
    pub fn keys(&self) -> impl Iterator<Item = usize> + Clone {
        self.keys.iter().copied()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct ColumnSchema {
    pub name: String,
    pub kind: ColumnKind,
    /// `key name` or `key name: TABLE`.
    pub is_key: bool,
    /// `name = "Title"`: what the source calls it.
    pub title: Option<String>,
}

impl ColumnSchema {
    pub fn new(name: &str, kind: ColumnKind) -> Self {
        Self { name: name.to_owned(), kind, is_key: kind == ColumnKind::Key, title: None }
    }

    /// What a source calls it.
    pub(super) fn heading(&self) -> &str {
        self.title.as_deref().unwrap_or(&self.name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ColumnKind {
    /// `name`
    Number,
    /// `key name`
    Key,
    /// `name: TABLE`, with that table's position among the model's tables: an earlier one, or this one.
    Reference(usize),
    /// `name[]`
    Numbered,
    /// `name[*]`
    Rest,
}

/// The rows of one table, checked against its schema.
#[derive(Clone, Debug, Default)]
pub(crate) struct Table {
    pub rows: usize,
    /// One for each column of the schema, in its order. A plain key has width 0 if it is the only key. Among several,
    /// it holds positions in its `key_labels`.
    pub columns: Vec<Column>,
    /// Each row's label, if the table has keys. Those of several are joined by commas.
    pub keys: Option<Arc<[String]>>,
    pub warnings: Vec<String>,
    /// For each key or reference column, the labels that its positions stand for.
    pub(super) domains: Vec<Option<Arc<Keys>>>,
    /// The rows' labels as others refer to them, if there is a single key.
    pub(super) row_keys: Option<Arc<Keys>>,
    /// Absent for a single plain key, whose positions are the rows.
    pub(super) grid: Option<Arc<Grid>>,
}

/// `column` is a key or a reference. The labels of a reference are those of the rows of its target.
impl Table {
    /// The row with these positions, one for each of the schema's keys.
    pub fn row_with_keys(&self, positions: &[usize]) -> Option<usize> {
        match (&self.grid, positions) {
            (Some(grid), _) => grid.row(positions),
            (None, &[row]) if row < self.rows => Some(row),
            (None, _) => None,
        }
    }

    /// Where a row's label is among the `key_labels`.
    pub fn position_in_row(&self, column: usize, row: usize) -> usize {
        self.columns[column].values.get(row).map_or(row, |&position| position as usize)
    }

    /// Where `label`, in any of its spellings, is among the `key_labels`.
    pub fn key_position(&self, column: usize, label: &str) -> Option<usize> {
        self.domain(column).find(label)
    }

    /// Why `label` has no `key_position`, with a hint. `table` is what the message calls the labels' owner.
    pub fn unknown_key(&self, column: usize, label: &str, table: &str) -> String {
        self.domain(column).unknown(label, table)
    }

    pub fn key_labels(&self, column: usize) -> &[String] {
        &self.domain(column).labels
    }

    pub fn key_type(&self, column: usize) -> KeyType {
        self.domain(column).key_type.clone()
    }

    pub(super) fn domain(&self, column: usize) -> &Arc<Keys> {
        self.domains[column].as_ref().expect("the column is a key or a reference")
    }

    pub(super) fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}

/// `width` numbers for each row, row after row. A reference holds the position of the row that it names.
#[derive(Clone, Debug, Default)]
pub(crate) struct Column {
    pub width: usize,
    pub values: Vec<f64>,
}

impl Column {
    pub(super) fn of_positions(positions: &[usize]) -> Self {
        Self { width: 1, values: positions.iter().map(|&at| at as f64).collect() }
    }
}

/// The most cells that are read into one table: 1 GiB of numbers.
pub(super) const MAX_CELLS: usize = 1 << 27;

/// Why a table of this size is refused, if it is.
pub(super) fn too_many_cells(rows: usize, width: usize) -> Option<String> {
    (rows.saturating_mul(width) > MAX_CELLS)
        .then(|| format!("{rows} rows of {width} columns are more than the limit of {MAX_CELLS} cells in a table"))
}
