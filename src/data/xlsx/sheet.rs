//! One sheet as CSV. Only its texts are quoted, so that the reader can tell them from numbers.

use std::fmt::Write;
use std::path::Path;

use calamine::{DataRef, Style};

use super::clock::{Format, Times};
use super::{Book, unreadable};
use crate::data::origin::{Origin, UNCALCULATED, quoted};
use crate::data::text::{MAX_EXPANDED_BYTES, expands_too_far};
use crate::error::Result;

/// The most rows and columns that Excel allows.
const GRID: (u32, u32) = (1 << 20, 1 << 14);

pub(super) struct Sheet {
    pub name: String,
    /// One record for each row, from row 1.
    pub text: String,
    /// The numbers of the hidden rows that have cells.
    hidden: Vec<usize>,
}

impl Sheet {
    pub fn origin<'a>(&'a self, path: &'a Path) -> Origin<'a> {
        Origin::Sheet { path, sheet: &self.name, text: &self.text }
    }

    /// A warning, if any row from the `first` on is hidden.
    pub fn hidden_from(&self, first: usize) -> Option<String> {
        let rows = match &self.hidden[self.hidden.partition_point(|&row| row < first)..] {
            [] => return None,
            [row] => format!("row {row} is"),
            rows => format!("{} rows, from row {} on, are", rows.len(), rows[0]),
        };
        Some(format!("{rows} hidden by a filter or by hand; hidden rows are read like the others"))
    }
}

impl Book<'_> {
    pub(super) fn spell_out(&mut self, name: &str) -> Result<Sheet> {
        let (path, awaits_calculation) = (self.path, self.package.awaits_calculation);
        let mut times = Times::new(self.values.has_1904_epoch());
        let mut cells = self.values.worksheet_cells_reader(name).map_err(|cause| unreadable(path, cause))?;
        let mut markup = self.package.cells(name).map_err(|cause| unreadable(path, cause))?;
        let code = |style: &Style| Format::of(style.number_format.as_ref().map_or("", |it| &it.format_code));
        let formats: Vec<Format> = cells.styles().iter().map(code).collect();
        let (mut text, mut hidden) = (String::new(), Vec::new());
        let mut last: Option<(u32, u32)> = None;
        // For each column, the last row that an array formula fills.
        let mut filled: Vec<Option<u32>> = vec![None; GRID.1 as usize];
        while let Some((cell, style)) = cells.next_cell_with_style_id().map_err(|cause| unreadable(path, cause))? {
            let marks = markup.next_marks().map_err(|cause| unreadable(path, cause))?;
            let ((row, column), value) = (cell.get_position(), cell.get_value());
            if *value == DataRef::Empty && !marks.has_formula {
                continue;
            }
            if Some((row, column)) <= last || row >= GRID.0 || column >= GRID.1 {
                return Err(unreadable(path, format!("a cell of sheet {} is out of place", quoted(name))));
            }
            let (last_row, last_column) = last.replace((row, column)).unwrap_or_default();
            text.extend((last_row..row).map(|_| '\n'));
            text.extend((if row == last_row { last_column } else { 0 }..column).map(|_| ','));
            if marks.is_hidden && hidden.last() != Some(&(row as usize + 1)) {
                hidden.push(row as usize + 1);
            }
            if let Some((end_row, end_column)) = marks.fills_to {
                let ends = filled.iter_mut().take(end_column as usize + 1).skip(column as usize);
                ends.take_while(|end| **end < Some(row)).for_each(|end| *end = Some(end_row));
            }
            let is_formula = marks.has_formula || filled[column as usize] >= Some(row);
            let format = formats.get(style).copied().unwrap_or(Format::Number);
            let written = match value {
                _ if is_formula && is_placeholder(value, awaits_calculation) => {
                    write!(text, "{UNCALCULATED}{}{}", letters(column), row + 1)
                }
                DataRef::DateTime(time) if format != Format::Number => {
                    times.push(text.len(), column, time.as_f64(), format);
                    Ok(())
                }
                _ => write_cell(&mut text, value),
            };
            written.map_err(|cause| unreadable(path, cause))?;
            if (text.len() + times.bytes()) as u64 > MAX_EXPANDED_BYTES {
                return Err(expands_too_far(path));
            }
        }
        Ok(Sheet { name: name.to_owned(), text: times.insert_into(text), hidden })
    }
}

/// For a formula, openpyxl stores no value, and XlsxWriter stores 0 unless it is given one.
fn is_placeholder(value: &DataRef, awaits_calculation: bool) -> bool {
    match value {
        DataRef::Empty => true,
        DataRef::Float(number) => awaits_calculation && *number == 0.0,
        DataRef::DateTime(time) => awaits_calculation && time.as_f64() == 0.0,
        _ => false,
    }
}

/// The name of a column, from 0.
fn letters(column: u32) -> String {
    let before = if column < 26 { String::new() } else { letters(column / 26 - 1) };
    format!("{before}{}", char::from(b'A' + (column % 26) as u8))
}

fn write_cell(out: &mut String, value: &DataRef) -> std::fmt::Result {
    let mut text = |text: &str| write!(out, "\"{}\"", text.replace('"', "\"\""));
    match value {
        DataRef::Empty => Ok(()),
        DataRef::SharedString(cell) => text(cell),
        DataRef::String(cell) | DataRef::DateTimeIso(cell) | DataRef::DurationIso(cell) => text(cell),
        DataRef::Error(error) => text(&error.to_string()),
        DataRef::Int(number) => write!(out, "{number}"),
        DataRef::Float(number) => write!(out, "{number}"),
        DataRef::DateTime(number) => write!(out, "{}", number.as_f64()),
        DataRef::Bool(truth) => out.write_str(if *truth { "TRUE" } else { "FALSE" }),
    }
}
