//! Where a model's tables and parameters come from.

use std::path::{Path, PathBuf};

use super::link::Linker;
use super::memory::{self, Columns, Given, Values};
use super::{KeyType, Table, TableSchema, file, update};
use crate::error::{Error, ErrorKind, Result};
use crate::suggest::nearest;

/// The tables and parameters for a model.
///
/// A table that is not given here is read from `NAME.csv` beside the model. Nothing is read or checked until the data
/// meets its model. What is given twice keeps its later value.
///
/// ```
/// let data = consort::Data::new()
///     .file("hours", "tariffs/winter.xlsx")
///     .labels("cars", "id", ["van", "bus"])
///     .numbers("cars", "energy", [18.0, 95.0])
///     .param("feeder", 40.0);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Data {
    directory: Option<PathBuf>,
    tables: Vec<(String, Source)>,
    params: Vec<(String, f64)>,
}

#[derive(Clone, Debug)]
enum Source {
    File(PathBuf),
    Memory(Columns),
}

impl Data {
    /// No tables and no parameters: the model's own files and values are used.
    pub fn new() -> Self {
        Self::default()
    }

    /// Looks for `NAME.csv` in this folder instead of the model's own.
    #[must_use]
    pub fn directory(mut self, path: impl Into<PathBuf>) -> Self {
        self.directory = Some(path.into());
        self
    }

    /// Reads a table from a CSV, TSV, LIBSVM or `.xlsx` file, gzipped or not.
    ///
    /// A relative path starts at the working directory.
    #[must_use]
    pub fn file(mut self, table: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        set(&mut self.tables, table.into(), Source::File(path.into()));
        self
    }

    /// Gives one column of a table, with a number for each row.
    ///
    /// A vector `x[]` is given as the columns `x0`, `x1`, ..., as in a file. Whole numbers may serve as keys and as
    /// references to keys.
    #[must_use]
    pub fn numbers(self, table: impl Into<String>, column: impl Into<String>, values: impl Into<Vec<f64>>) -> Self {
        let given = Given { values: Values::Numbers(values.into()), key_type: KeyType::Integer };
        self.column(table.into(), column.into(), given)
    }

    /// Gives one column of a table, with a label for each row: its key, or the key of the row that it refers to.
    #[must_use]
    pub fn labels(
        self,
        table: impl Into<String>,
        column: impl Into<String>,
        labels: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        let values = Values::Labels(labels.into_iter().map(Into::into).collect());
        self.column(table.into(), column.into(), Given { values, key_type: KeyType::Text })
    }

    /// For the Python package: the type, as JSON, that a column given before had in its data frame.
    #[doc(hidden)]
    #[must_use]
    pub fn key_type(mut self, table: &str, column: &str, key_type: &str) -> Self {
        if let Some((_, Source::Memory(columns))) = self.tables.iter_mut().find(|(name, _)| name == table)
            && let Some(given) = columns.get_mut(column)
        {
            given.key_type = serde_json::from_str(key_type).unwrap_or_default();
        }
        self
    }

    /// Replaces the value of one of the model's `param`s.
    #[must_use]
    pub fn param(mut self, name: impl Into<String>, value: f64) -> Self {
        set(&mut self.params, name.into(), value);
        self
    }

    fn column(mut self, table: String, column: String, values: Given) -> Self {
        match self.tables.iter_mut().find(|(name, _)| *name == table) {
            Some((_, Source::Memory(columns))) => columns.set(column, values),
            _ => set(&mut self.tables, table, Source::Memory(Columns::from_iter([(column, values)]))),
        }
        self
    }

    /// Adds a table that is not there yet.
    pub(crate) fn add_table(
        &mut self,
        name: String,
        numbers: Vec<(String, Vec<f64>)>,
        keys: Option<(String, Vec<String>)>,
    ) {
        let given = |values, key_type| Given { values, key_type };
        let numbers = numbers.into_iter().map(|(title, it)| (title, given(Values::Numbers(it), KeyType::Integer)));
        let keys = keys.map(|(title, keys)| (title, given(Values::Labels(keys), KeyType::Text)));
        self.tables.push((name, Source::Memory(numbers.chain(keys).collect())));
    }

    /// Gives several columns of numbers at once, row by row.
    pub(crate) fn rows<const N: usize>(self, table: &str, columns: [&str; N], rows: &[[f64; N]]) -> Self {
        let column = |at: usize| rows.iter().map(|row| row[at]).collect::<Vec<_>>();
        columns.into_iter().enumerate().fold(self, |data, (at, name)| data.numbers(table, name, column(at)))
    }

    /// Gives a vector column of `width` numbers for each row, row after row.
    pub(crate) fn vector(self, table: &str, name: &str, width: usize, values: &[f64]) -> Self {
        let column = |at: usize| values.iter().skip(at).step_by(width).copied().collect::<Vec<_>>();
        (0..width).fold(self, |data, at| data.numbers(table, format!("{name}{at}"), column(at)))
    }

    pub(super) fn in_memory(&self) -> impl Iterator<Item = (&str, &[(String, Given)])> {
        self.tables.iter().filter_map(|(name, source)| match source {
            Source::Memory(columns) => Some((name.as_str(), &columns.all[..])),
            Source::File(_) => None,
        })
    }

    /// Each name occurs once.
    pub(crate) fn params(&self) -> &[(String, f64)] {
        &self.params
    }

    /// One table for each schema, in order.
    pub(crate) fn load(&self, schemas: &[TableSchema], model_folder: Option<&Path>) -> Result<Vec<Table>> {
        self.check_names(schemas)?;
        let folder = self.directory.as_deref().or(model_folder);
        let mut linker = Linker::new(schemas, &[]);
        for schema in schemas {
            match self.tables.iter().find(|(name, _)| *name == schema.name) {
                Some((_, Source::Memory(columns))) => linker.add(memory::read(&columns.all, schema)?)?,
                Some((_, Source::File(path))) => file::read(path, schema, &mut linker)?,
                None => file::read(&file::find(folder, &schema.name)?, schema, &mut linker)?,
            }
        }
        Ok(linker.finish())
    }

    /// The tables `kept`, with what is given here laid over them.
    pub(crate) fn reload(&self, schemas: &[TableSchema], kept: &[Table]) -> Result<Vec<Table>> {
        self.check_names(schemas)?;
        let mut linker = Linker::new(schemas, kept);
        for schema in schemas {
            match (self.tables.iter().find(|(name, _)| *name == schema.name), self.directory.as_deref()) {
                (Some((_, Source::Memory(columns))), _) => update::change(&columns.all, &mut linker)?,
                (Some((_, Source::File(path))), _) => file::read(path, schema, &mut linker)?,
                (None, None) => update::keep(&mut linker)?,
                (None, folder) => file::read(&file::find(folder, &schema.name)?, schema, &mut linker)?,
            }
        }
        Ok(linker.finish())
    }

    fn check_names(&self, schemas: &[TableSchema]) -> Result<()> {
        let declared: Vec<&str> = schemas.iter().map(|schema| schema.name.as_str()).collect();
        let Some((name, _)) = self.tables.iter().find(|(name, _)| !declared.contains(&name.as_str())) else {
            return Ok(());
        };
        let error = Error::new(ErrorKind::Data, format!("the model has no table `{name}`"));
        Err(match nearest(name, declared.iter().copied()) {
            Some(near) => error.with_note(format!("did you mean `{near}`?")),
            None if declared.is_empty() => error.with_note("it declares no tables"),
            None => error.with_note(format!("its tables are {}", declared.join(", "))),
        })
    }
}

fn set<T>(entries: &mut Vec<(String, T)>, name: String, value: T) {
    match entries.iter_mut().find(|(known, _)| *known == name) {
        Some(entry) => entry.1 = value,
        None => entries.push((name, value)),
    }
}
