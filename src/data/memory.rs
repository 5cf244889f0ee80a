//! Tables given column by column.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::header::{by_title_or_name, match_titles};
use super::number::Notation;
use super::origin::{Field, Fields, Origin};
use super::records::trim;
use super::spelling::Headings;
use super::{KeyType, TableSchema};
use crate::error::Result;

/// Beyond this, two whole numbers may be the same `f64`.
const MAX_EXACT: f64 = (1u64 << 53) as f64;

/// A table's columns by title, in the order in which they were first given.
#[derive(Clone, Debug, Default)]
pub(super) struct Columns {
    pub all: Vec<(String, Given)>,
    positions: FxHashMap<String, usize>,
}

impl Columns {
    pub fn get_mut(&mut self, title: &str) -> Option<&mut Given> {
        self.positions.get(title).map(|&at| &mut self.all[at].1)
    }

    pub fn set(&mut self, title: String, given: Given) {
        if let Some(known) = self.get_mut(&title) {
            *known = given;
        } else {
            self.positions.insert(title.clone(), self.all.len());
            self.all.push((title, given));
        }
    }
}

impl FromIterator<(String, Given)> for Columns {
    fn from_iter<I: IntoIterator<Item = (String, Given)>>(all: I) -> Self {
        let mut columns = Self::default();
        all.into_iter().for_each(|(title, given)| columns.set(title, given));
        columns
    }
}

#[derive(Clone, Debug)]
pub(super) struct Given {
    pub values: Values,
    /// What the values are as keys.
    pub key_type: KeyType,
}

#[derive(Clone, Debug)]
pub(super) enum Values {
    Numbers(Vec<f64>),
    Labels(Vec<String>),
}

impl Values {
    pub fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Labels(labels) => labels.len(),
        }
    }

    fn number(&self, row: usize, scratch: &mut String) -> Result<f64, String> {
        match self {
            Self::Numbers(numbers) if numbers[row].is_nan() => {
                Err("NaN is a missing value, and a number is needed".into())
            }
            Self::Numbers(numbers) => Ok(numbers[row]),
            Self::Labels(labels) => Notation::default().read(trim(&labels[row]), scratch),
        }
    }

    fn label(&self, row: usize) -> Result<Cow<'_, str>, String> {
        match self {
            Self::Labels(labels) => Ok(trim(&labels[row]).into()),
            Self::Numbers(numbers) => match numbers[row] {
                number if number.fract() == 0.0 && number.abs() < MAX_EXACT => Ok((number as i64).to_string().into()),
                number => Err(format!("{number:?} cannot be a key, which is a label or a whole number below 2^53")),
            },
        }
    }
}

/// `schema` may hold only some of the table's columns.
pub(super) fn read<'a>(given: &'a [(String, Given)], schema: &'a TableSchema) -> Result<Fields<'a>> {
    let origin = Origin::Memory { table: &schema.name };
    let titles: Vec<&str> = given.iter().map(|(title, _)| title.as_str()).collect();
    let places = match_titles(&titles, &Headings::new(&by_title_or_name(&titles, schema)))
        .map_err(|mismatch| origin.error(None, None, mismatch.cause))?;
    let mut read = places.iter().flatten().map(|&at| &given[at]);
    let (first, rows) = read.next().map_or(("", 0), |(title, first)| (title, first.values.len()));
    if let Some((title, Given { values, .. })) = read.find(|(_, it)| it.values.len() != rows) {
        let cause = format!("its length is {}, but that of `{first}` is {rows}", values.len());
        return Err(origin.error(None, Some(title), cause));
    }

    let mut scratch = String::new();
    let mut columns = Vec::new();
    for (column, places) in schema.columns.iter().zip(&places) {
        let mut field = Field::empty(column.kind, places.len(), rows);
        for row in 0..rows {
            for (title, Given { values, .. }) in places.iter().map(|&at| &given[at]) {
                let error = |cause| origin.error(Some(row), Some(title), cause);
                match &mut field {
                    Field::Numbers(numbers) => numbers.values.push(values.number(row, &mut scratch).map_err(error)?),
                    Field::Labels(labels) => labels.push(values.label(row).map_err(error)?),
                }
            }
        }
        columns.push(field);
    }
    let key_types = places.iter().map(|places| given[places[0]].1.key_type.clone()).collect();
    Ok(Fields { origin, spots: (0..rows).collect(), columns, key_types })
}
