//! A model that has been read and checked, without its data.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::data::{columns_read, read_text};
use crate::error::{ErrorKind, Result};
use crate::lang::tree::Program;
use crate::lang::{self, Source};

/// A model whose text has been checked. It is cheap to clone, and can be solved with any data.
///
/// ```
/// let error = consort::Model::new("shared price\nminimize (prise - 1)^2").unwrap_err();
/// assert_eq!(error.line(), Some(2));
/// assert!(error.to_string().contains("did you mean `price`?"));
/// ```
#[derive(Clone)]
pub struct Model {
    pub(crate) source: Arc<Source>,
    pub(crate) program: Arc<Program>,
    /// Where its tables are, unless the data says otherwise.
    pub(crate) folder: Option<PathBuf>,
}

impl Model {
    /// Checks a model given as text.
    pub fn new(text: &str) -> Result<Self> {
        Self::checked(Source::new("model", text), None)
    }

    /// Reads and checks a model in UTF-8, UTF-16 or Windows-1252. By default, its tables are the files beside it.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let text = read_text(path).map_err(|error| error.with_kind(ErrorKind::Model))?;
        Self::checked(Source::new(&path.display().to_string(), &text), path.parent().map(Path::to_owned))
    }

    /// A text that was made from the file `name`.
    pub(crate) fn generated(name: &str, text: &str, warnings: &[String]) -> Result<Self> {
        let mut source = Source::new(name, text);
        source.is_generated = true;
        let program = Program { warnings: warnings.to_vec(), ..lang::parse(&source)? };
        Ok(Self { program: Arc::new(program), source: Arc::new(source), folder: None })
    }

    fn checked(source: Source, folder: Option<PathBuf>) -> Result<Self> {
        Ok(Self { program: Arc::new(lang::parse(&source)?), source: Arc::new(source), folder })
    }

    /// The model's text.
    pub fn text(&self) -> &str {
        self.source.text()
    }

    /// For the Python package: which of a table's columns in memory would be read.
    #[doc(hidden)]
    pub fn columns_read(&self, table: &str, titles: &[&str]) -> Vec<bool> {
        let schema = self.program.tables.iter().find(|schema| schema.name == table);
        schema.map_or_else(|| vec![false; titles.len()], |schema| columns_read(titles, schema))
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Model").field("name", &self.source.name()).finish_non_exhaustive()
    }
}
