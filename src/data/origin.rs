//! What a reader gives, and where in its source a bad cell is.

use std::borrow::Cow;
use std::fmt::Display;
use std::path::Path;

use super::records::Records;
use super::{Column, ColumnKind, KeyType};
use crate::error::{Error, ErrorKind};

/// What a reader gives: a table whose keys and references are still text.
pub(super) struct Fields<'a> {
    pub origin: Origin<'a>,
    /// For each row, its spot in the origin.
    pub spots: Vec<usize>,
    /// One for each column of the schema.
    pub columns: Vec<Field<'a>>,
    /// One for each column, if the source has types. Otherwise it is empty, and they are inferred.
    pub key_types: Vec<KeyType>,
}

pub(super) enum Field<'a> {
    Numbers(Column),
    Labels(Vec<Cow<'a, str>>),
}

impl Field<'_> {
    pub fn empty(kind: ColumnKind, width: usize, room: usize) -> Self {
        match kind {
            ColumnKind::Key | ColumnKind::Reference(_) => Self::Labels(Vec::with_capacity(room)),
            _ => Self::Numbers(Column { width, values: Vec::with_capacity(room * width) }),
        }
    }
}

/// In a sheet's text, this and a cell's name stand, without quotes, for a formula that has no value.
pub(super) const UNCALCULATED: &str = "the formula in ";

/// Where rows came from. A *spot* in it is a byte of the text, or the position of a row in memory.
#[derive(Clone, Copy)]
pub(super) enum Origin<'a> {
    Text { path: &'a Path, text: &'a str },
    Sheet { path: &'a Path, sheet: &'a str, text: &'a str },
    Memory { table: &'a str },
}

impl Origin<'_> {
    /// The row's number as its author sees it. Counted only for a message, so that reading need not.
    pub fn row(&self, spot: usize) -> usize {
        match *self {
            Self::Text { text, .. } => 1 + memchr::memchr_iter(b'\n', &text.as_bytes()[..spot]).count(),
            Self::Sheet { text, .. } => {
                let mut records = Records::new(text, 0..spot, b',');
                1 + std::iter::from_fn(|| (records.advance() == Ok(true)).then_some(())).count()
            }
            Self::Memory { .. } => spot,
        }
    }

    pub fn message(&self, spot: Option<usize>, column: Option<&str>, cause: impl Display) -> String {
        let mut place = match *self {
            Self::Text { path, .. } => path.display().to_string(),
            Self::Sheet { path, sheet, .. } => format!("{}, sheet {}", path.display(), quoted(sheet)),
            Self::Memory { table } => format!("table `{table}`"),
        };
        place.extend(spot.map(|spot| format!(", row {}", self.row(spot))));
        place.extend(column.map(|column| format!(", column {}", quoted(column))));
        format!("{place}: {cause}")
    }

    pub fn error(&self, spot: Option<usize>, column: Option<&str>, cause: impl Display) -> Error {
        let error = Error::new(ErrorKind::Data, self.message(spot, column, cause));
        match *self {
            Self::Text { path, .. } | Self::Sheet { path, .. } => {
                error.at(&path.display().to_string(), spot.map(|spot| self.row(spot)))
            }
            Self::Memory { .. } => error,
        }
    }
}

/// A file's text as a message may show it: short, and with no control characters for the terminal to obey.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 60;
    let show = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    let more = if text.chars().nth(SHOWN).is_some() { "..." } else { "" };
    format!("`{}{more}`", text.chars().take(SHOWN).map(show).collect::<String>())
}
