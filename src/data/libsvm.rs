//! LIBSVM and SVMlight files: `LABEL qid:N INDEX:VALUE ... # comment`.

use super::number::{not_a_number, plain};
use super::origin::{Field, Fields, Origin, quoted};
use super::records::{MAX_COLUMNS, trim};
use super::spelling::alike;
use super::table::too_many_cells;
use super::{Column, ColumnKind, ColumnSchema, TableSchema};
use crate::error::Result;

/// The lines that hold a sample, without their comments, each with the byte at which it starts.
fn samples(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.split_inclusive('\n').scan(0, |at, line| {
        let start = std::mem::replace(at, *at + line.len());
        Some((start, trim(line.split_once('#').map_or(line, |(sample, _)| sample))))
    });
    lines.filter(|(_, line)| !line.is_empty())
}

/// A first feature comes before any line that does not start with a number, and so does the line after it.
pub(super) fn recognises(text: &str) -> bool {
    let labelled = |line: &str| {
        let label = line.split_ascii_whitespace().next().unwrap_or_default();
        label.split(',').all(|label| plain(label).is_some())
    };
    let mut lines = samples(text).map(|(_, line)| line).skip_while(|line| plain(line).is_some());
    let has_feature = |line: &str| {
        let index = line.split_ascii_whitespace().nth(1).and_then(|pair| pair.split_once(':'));
        index.is_some_and(|(index, _)| index == "qid" || plain(index).is_some())
    };
    lines.next().is_some_and(|line| labelled(line) && has_feature(line))
        && lines.next().is_none_or(|line| labelled(line) || has_feature(line))
}

/// The file as written, before the number of features is known.
#[derive(Default)]
struct Sparse<'a> {
    spots: Vec<usize>,
    labels: Vec<&'a str>,
    queries: Vec<Option<&'a str>>,
    /// Where each row's features end.
    ends: Vec<usize>,
    features: Vec<(usize, f64)>,
}

pub(super) fn read<'a>(text: &'a str, origin: Origin<'a>, schema: &TableSchema) -> Result<Fields<'a>> {
    let mut sparse = Sparse::default();
    for (spot, line) in samples(text) {
        sparse.push(spot, line).map_err(|cause| origin.error(Some(spot), None, cause))?;
    }
    let mut columns = Vec::new();
    let mut has_vector = false;
    for column in &schema.columns {
        let is_vector = matches!(column.kind, ColumnKind::Numbered | ColumnKind::Rest);
        columns.push(if is_vector && !std::mem::replace(&mut has_vector, true) {
            Field::Numbers(sparse.dense(origin)?)
        } else if !is_vector && alike(column.heading(), "label") {
            sparse.field(sparse.labels.iter().copied().map(Some), column, origin)?
        } else if !is_vector && alike(column.heading(), "qid") {
            sparse.field(sparse.queries.iter().copied(), column, origin)?
        } else {
            let error = origin.error(None, None, format!("a LIBSVM file has no column `{}`", column.heading()));
            return Err(error.with_note(format!("declare it as `table {}(label, x[*])`", schema.name)));
        });
    }
    Ok(Fields { origin, spots: sparse.spots, columns, key_types: Vec::new() })
}

impl<'a> Sparse<'a> {
    fn push(&mut self, spot: usize, line: &'a str) -> Result<(), String> {
        let mut words = line.split_whitespace();
        let label = words.next().filter(|label| !label.contains(':')).ok_or("the row does not start with a label")?;
        let mut query = None;
        let first = self.features.len();
        for word in words {
            let (index, value) = word.split_once(':').ok_or_else(|| format!("{} is not INDEX:VALUE", quoted(word)))?;
            if index == "qid" {
                query = Some(value);
                continue;
            }
            if index.is_empty() || !index.bytes().all(|byte| byte.is_ascii_digit()) {
                return Err(format!("the index of {} is not a whole number from 0", quoted(word)));
            }
            let index = (index.parse().ok().filter(|&index: &usize| index <= MAX_COLUMNS))
                .ok_or_else(|| format!("the index {} is above the limit of {MAX_COLUMNS}", quoted(index)))?;
            let value = plain(value).ok_or_else(|| format!("feature {index}: {}", not_a_number(value)))?;
            self.features.push((index, value));
        }
        let row = &mut self.features[first..];
        row.sort_unstable_by_key(|&(index, _)| index);
        if let Some(pair) = row.windows(2).find(|pair| pair[0].0 == pair[1].0) {
            return Err(format!("feature {} is given twice", pair[0].0));
        }
        self.spots.push(spot);
        self.labels.push(label);
        self.queries.push(query);
        self.ends.push(self.features.len());
        Ok(())
    }

    fn dense(&self, origin: Origin) -> Result<Column> {
        let indices = || self.features.iter().map(|&(index, _)| index);
        let base = indices().min().map_or(1, |least| least.min(1));
        let width = indices().max().map_or(0, |most| most + 1 - base);
        if let Some(cause) = too_many_cells(self.spots.len(), width) {
            return Err(origin.error(None, None, cause).with_note("the features that a row leaves out count too"));
        }
        let mut values = vec![0.0; self.spots.len() * width];
        let mut first = 0;
        for (row, &end) in self.ends.iter().enumerate() {
            for &(index, value) in &self.features[first..end] {
                values[row * width + index - base] = value;
            }
            first = end;
        }
        Ok(Column { width, values })
    }

    fn field(
        &self,
        cells: impl Iterator<Item = Option<&'a str>>,
        column: &ColumnSchema,
        origin: Origin,
    ) -> Result<Field<'a>> {
        let mut field = Field::empty(column.kind, 1, self.spots.len());
        for (cell, &spot) in cells.zip(&self.spots) {
            let error = |cause| origin.error(Some(spot), Some(&column.name), cause);
            let cell = cell.ok_or_else(|| error("the row has no `qid:`".to_owned()))?;
            match &mut field {
                Field::Numbers(numbers) => numbers.values.push(plain(cell).ok_or_else(|| error(not_a_number(cell)))?),
                Field::Labels(labels) => labels.push(cell.into()),
            }
        }
        Ok(field)
    }
}
