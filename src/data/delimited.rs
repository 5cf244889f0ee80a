//! CSV and its relatives: finds the header and the delimiter, then reads the rows.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::header::{Mismatch, Places, match_titles};
use super::number::{self, Notation};
use super::origin::{Field, Fields, Origin, UNCALCULATED, quoted};
use super::records::{Malformed, NO_DELIMITER, Records, pieces, trim};
use super::spelling::{Headings, alike};
use super::table::{MAX_CELLS, too_many_cells};
use super::{Column, ColumnKind, TableSchema};
use crate::error::Result;
use crate::spread::Spread;

const DELIMITERS: [u8; 4] = *b",;\t|";
/// The header is among this many lines that are not empty.
const HEADER_LINES: usize = 100;
const TOTALS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];

pub(super) fn read<'a>(text: &'a str, origin: Origin<'a>, schema: &TableSchema) -> Result<Fields<'a>> {
    let reader = Reader::new(text, origin, schema)?;
    let spans = pieces(text, reader.header.end);
    reader.check_size()?;

    // Most files hold plain numbers only. Any other is surveyed first, since one cell may explain another.
    let plain = (reader.header.delimiter != b';').then(|| reader.read_all(&spans, None));
    let mut parts = match plain {
        Some(Ok(parts)) => parts,
        _ => reader.read_all(&spans, Some(reader.survey())).map_err(|fault| reader.explain(fault))?,
    };

    let mut whole = reader.part(parts.iter().map(|part| part.spots.len()).sum());
    for part in parts.drain(..) {
        whole.append(part);
    }
    reader.check_last_row(&whole)?;
    Ok(Fields { origin, spots: whole.spots, columns: whole.columns, key_types: Vec::new() })
}

/// A warning if a sheet's text such as `1.234` was read by default. A sheet has no delimiter to hint at its meaning.
pub(super) fn guessed_point(text: &str, origin: Origin, schema: &TableSchema) -> Result<Option<String>> {
    let reader = Reader::new(text, origin, schema)?;
    let (notation, mut warning) = (reader.survey(), None);
    reader.each_text(|spot, at, cell| {
        if warning.is_none() && notation.guesses(cell) {
            let cause =
                format!("{} is a text, and its `.` was taken to separate decimals; make it a number", quoted(cell));
            warning = Some(origin.message(Some(spot), Some(&reader.header.titles[at]), cause));
        }
    });
    Ok(warning)
}

pub(super) fn has_header(text: &str, origin: Origin, schema: &TableSchema) -> bool {
    find_header(text, origin, schema).is_ok()
}

struct Header<'a> {
    titles: Vec<Cow<'a, str>>,
    places: Places,
    delimiter: u8,
    /// The byte at which the rows start.
    end: usize,
}

/// The first line that has all the model's columns, under the delimiter that gives it the most cells.
fn find_header<'a>(text: &'a str, origin: Origin, schema: &TableSchema) -> Result<Header<'a>> {
    let delimiters = if matches!(origin, Origin::Sheet { .. }) { &DELIMITERS[..1] } else { &DELIMITERS[..] };
    let named = schema.columns.iter().any(|column| column.kind != ColumnKind::Rest);
    let starts = text.split_inclusive('\n').scan(0, |at, line| Some((std::mem::replace(at, *at + line.len()), line)));
    let headings = Headings::new(schema);
    let has_vector = schema.columns.iter().any(|it| matches!(it.kind, ColumnKind::Numbered | ColumnKind::Rest));
    let mut closest: Option<(usize, Mismatch, Looks)> = None;
    for (start, _) in starts.filter(|(_, line)| !is_blank(line)).take(HEADER_LINES) {
        let split = |&delimiter: &u8| {
            let mut records = Records::new(text, start..text.len(), delimiter);
            records.advance().map(|_| (records, delimiter))
        };
        let mut splits: Vec<_> = delimiters.iter().flat_map(split).collect();
        splits.sort_by_key(|(records, _)| std::cmp::Reverse(records.cells.len()));
        // A line that some delimiter splits is not also one long title.
        let least = splits.first().map_or(0, |(records, _)| records.cells.len().min(2));
        splits.retain(|(records, _)| records.cells.len() >= least);
        let malformed = split(&delimiters[0]).err().filter(|_| splits.is_empty());
        let mut mismatches: Vec<_> =
            malformed.map(|it| (Mismatch { matched: 0, cause: it.cause() }, Looks::default())).into_iter().collect();
        for (records, delimiter) in splits {
            let delimiter = if least == 1 && delimiters.len() > 1 { NO_DELIMITER } else { delimiter };
            let uncalculated = (0..records.cells.len()).find_map(|at| uncalculated(origin, &records, at));
            match match_titles(&records.cells, &headings) {
                Ok(_) if !named && is_data(&records.cells) => {
                    return Err(origin.error(
                        Some(start),
                        None,
                        "a header that names the columns must come before the numbers",
                    ));
                }
                Ok(_) if !named && is_title(text, records.at) => {}
                Ok(places) => {
                    // A title that is not known may be one of a vector's.
                    return match uncalculated.filter(|_| has_vector) {
                        Some(cause) => Err(origin.error(Some(start), None, cause)),
                        None => Ok(Header { places, delimiter, end: records.at, titles: records.cells }),
                    };
                }
                Err(Mismatch { matched, cause }) => {
                    let cause = uncalculated.filter(|_| matched > 0).unwrap_or(cause);
                    mismatches.push((Mismatch { matched, cause }, Looks::of(text, &records)));
                }
            }
        }
        for (mismatch, looks) in mismatches {
            if closest.as_ref().is_none_or(|(_, best, its)| (mismatch.matched, looks) > (best.matched, *its)) {
                closest = Some((start, mismatch, looks));
            }
        }
    }
    Err(match closest {
        Some((start, mismatch, _)) => origin.error(Some(start), None, mismatch.cause),
        None => origin.error(None, None, format!("there is no header that names the columns of `{}`", schema.name)),
    })
}

/// Whether a cell is a sheet's number, time or truth value, which no notation applies to.
fn is_typed(origin: Origin, records: &Records, at: usize) -> bool {
    matches!(origin, Origin::Sheet { .. }) && !records.is_quoted(at)
}

/// Why a cell has no value, if it is a formula that has none.
#[inline]
fn uncalculated(origin: Origin, records: &Records, at: usize) -> Option<String> {
    (is_typed(origin, records, at) && records.cells[at].starts_with(UNCALCULATED)).then(|| {
        let note = "recalculate the workbook in a spreadsheet program and save it, or write values instead of formulas";
        format!("{} was never calculated\n  = {note}", records.cells[at])
    })
}

/// How much a line looks like a header, rather than like a title above it or a row below.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Looks {
    words: usize,
    has_several_cells: bool,
    is_above_numbers: bool,
}

impl Looks {
    fn of(text: &str, line: &Records) -> Self {
        let filled = || line.cells.iter().filter(|cell| !cell.is_empty());
        let words = filled().filter(|cell| !cell.starts_with(|c: char| c.is_ascii_digit() || c == '-')).count();
        let is_above_numbers = !is_title(text, line.at) && !text[line.at..].trim_start().is_empty();
        Self { words, has_several_cells: filled().count() > 1, is_above_numbers }
    }
}

fn is_delimiter(c: char) -> bool {
    u8::try_from(c).is_ok_and(|byte| DELIMITERS.contains(&byte))
}

fn is_blank(line: &str) -> bool {
    line.split(is_delimiter).all(|cell| matches!(trim(cell), "" | "\"\""))
}

fn is_number(cell: &str) -> bool {
    Notation::default().read(cell, &mut String::new()).is_ok() || number::plain(&cell.replace(',', ".")).is_some()
}

/// All numbers, and not the `0, 1, 2` that pandas gives to unnamed columns.
fn is_data(cells: &[Cow<str>]) -> bool {
    let filled = || cells.iter().filter(|cell| !cell.is_empty());
    let counts = filled().count() > 1 && filled().enumerate().all(|(at, cell)| *cell == at.to_string());
    filled().all(|cell| is_number(cell)) && !counts
}

/// Where the model names no column, a title shows only in that the line after it, from `next`, has no number either.
fn is_title(text: &str, next: usize) -> bool {
    let line = text[next..].lines().find(|line| !is_blank(line));
    line.is_some_and(|line| !line.split(is_delimiter).any(|cell| is_number(trim(cell).trim_matches('"'))))
}

struct Reader<'a, 's> {
    text: &'a str,
    origin: Origin<'a>,
    schema: &'s TableSchema,
    header: Header<'a>,
    /// The schema has a `name[*]`.
    takes_all: bool,
    /// Columns with no title, which must be empty lest `name[*]` take row numbers for data.
    untitled: Vec<usize>,
    /// How many cells a row may have for no other reason than a delimiter at its end.
    usual_cells: usize,
}

/// The rows of one piece of the text.
struct Part<'a> {
    spots: Vec<usize>,
    columns: Vec<Field<'a>>,
}

impl<'a> Part<'a> {
    fn append(&mut self, part: Part<'a>) {
        self.spots.extend(part.spots);
        for pair in self.columns.iter_mut().zip(part.columns) {
            match pair {
                (Field::Numbers(all), Field::Numbers(more)) => all.values.extend(more.values),
                (Field::Labels(all), Field::Labels(more)) => all.extend(more),
                _ => unreachable!("all parts have the same schema"),
            }
        }
    }
}

/// A bad row, by its spot.
enum Fault {
    Malformed(usize, Malformed),
    Row(usize, String),
    Cell(usize, usize, String),
}

impl<'a, 's> Reader<'a, 's> {
    fn new(text: &'a str, origin: Origin<'a>, schema: &'s TableSchema) -> Result<Self> {
        let header = find_header(text, origin, schema)?;
        let takes_all = schema.columns.iter().any(|column| column.kind == ColumnKind::Rest);
        let untitled = (0..header.titles.len()).filter(|&at| takes_all && header.titles[at].is_empty()).collect();
        let mut records = Records::new(text, header.end..text.len(), header.delimiter);
        while records.advance() == Ok(true) && records.is_blank() {}
        // If the last column is one that must be filled, a shifted row cannot end in empty cells.
        let last_is_read = header.places.iter().flatten().any(|at| at + 1 == header.titles.len());
        let usual_cells = if last_is_read { usize::MAX } else { records.cells.len() };
        Ok(Self { text, origin, schema, header, takes_all, untitled, usual_cells })
    }

    fn check_size(&self) -> Result<()> {
        // A cell takes two bytes or more, so only a very large file needs counting.
        if self.text.len() / 2 > MAX_CELLS {
            let rows = self.text[self.header.end..].lines().filter(|line| !is_blank(line)).count();
            let width = self.header.places.iter().map(Vec::len).sum();
            if let Some(cause) = too_many_cells(rows, width) {
                return Err(self.origin.error(None, None, cause));
            }
        }
        Ok(())
    }

    fn part(&self, room: usize) -> Part<'a> {
        let columns = self.schema.columns.iter().zip(&self.header.places);
        let columns = columns.map(|(column, places)| Field::empty(column.kind, places.len(), room)).collect();
        Part { spots: Vec::with_capacity(room), columns }
    }

    /// Visits each text in a column of numbers, with its spot and its position in the row.
    fn each_text(&self, mut visit: impl FnMut(usize, usize, &str)) {
        let columns = self.part(0).columns;
        let numeric = columns.iter().zip(&self.header.places).filter(|(field, _)| matches!(field, Field::Numbers(_)));
        let places: Vec<usize> = numeric.flat_map(|(_, places)| places).copied().collect();
        let mut records = Records::new(self.text, self.header.end..self.text.len(), self.header.delimiter);
        while let (spot, Ok(true)) = (records.at, records.advance()) {
            if !records.is_blank() {
                let texts =
                    places.iter().filter(|&&at| at < records.cells.len() && !is_typed(self.origin, &records, at));
                texts.for_each(|&at| visit(spot, at, &records.cells[at]));
            }
        }
    }

    fn survey(&self) -> Notation {
        let mut notation = Notation::new(self.header.delimiter == b';');
        self.each_text(|_, _, cell| notation.observe(cell));
        notation
    }

    /// Without a notation, only plain numbers are read.
    fn read_all(&self, spans: &[Range<usize>], notation: Option<Notation>) -> Result<Vec<Part<'a>>, Fault> {
        let read = |span: &Range<usize>| self.read_part(span.clone(), notation);
        if spans.len() > 1 {
            let parts: Vec<_> = spans.par_iter().spread().map(read).collect();
            match parts.into_iter().collect() {
                // A cut inside a quoted cell leaves the piece before it with an open quote, so none goes unnoticed.
                Err(Fault::Malformed(_, Malformed::OpenQuote)) => {}
                parts => return parts,
            }
        }
        Ok(vec![read(&(self.header.end..self.text.len()))?])
    }

    fn read_part(&self, span: Range<usize>, notation: Option<Notation>) -> Result<Part<'a>, Fault> {
        let lines = memchr::memchr_iter(b'\n', &self.text.as_bytes()[span.clone()]).count() + 1;
        let mut part = self.part(lines.min(span.len() / self.header.titles.len() + 1));
        let mut records = Records::new(self.text, span, self.header.delimiter);
        let mut scratch = String::new();
        loop {
            let spot = records.at;
            if !records.advance().map_err(|malformed| Fault::Malformed(spot, malformed))? {
                return Ok(part);
            }
            if records.is_blank() {
                continue;
            }
            let cells = &records.cells;
            self.check_shape(cells).map_err(|cause| Fault::Row(spot, cause))?;
            for (field, places) in part.columns.iter_mut().zip(&self.header.places) {
                for &at in places {
                    let fault = |cause| Fault::Cell(spot, at, cause);
                    let cell = cells.get(at).ok_or_else(|| fault("the row ends before this column".into()))?;
                    if let Some(cause) = uncalculated(self.origin, &records, at) {
                        return Err(fault(cause));
                    }
                    match field {
                        Field::Labels(labels) => labels.push(cell.clone()),
                        Field::Numbers(numbers) => numbers.values.push(match &notation {
                            None => number::plain(cell).ok_or_else(|| fault(number::not_a_number(cell)))?,
                            Some(notation) => {
                                let typed = is_typed(self.origin, &records, at).then(|| number::plain(cell)).flatten();
                                typed.map_or_else(|| notation.read(cell, &mut scratch), Ok).map_err(fault)?
                            }
                        }),
                    }
                }
            }
            part.spots.push(spot);
        }
    }

    fn check_shape(&self, cells: &[Cow<str>]) -> Result<(), String> {
        let (found, titles) = (cells.len(), self.header.titles.len());
        // A sheet's cells cannot shift, so those beyond its header are notes.
        let has_notes = matches!(self.origin, Origin::Sheet { .. }) && !self.takes_all;
        if found > titles
            && !has_notes
            && (found > self.usual_cells || cells[titles..].iter().any(|cell| !cell.is_empty()))
        {
            let hint = match (self.origin, self.header.delimiter) {
                (Origin::Text { .. }, b',') => "\n  = a cell with a comma in it, such as 1,5 or 1,234, needs quotes",
                _ => "",
            };
            return Err(format!("the row has {found} cells, but the header has {titles}{hint}"));
        }
        match self.untitled.iter().find(|&&at| cells.get(at).is_some_and(|cell| !cell.is_empty())) {
            Some(&at) => Err(format!(
                "column {} holds {} but has no title\n  = give it one to make it part of the `[*]` vector, or remove it",
                at + 1,
                quoted(&cells[at])
            )),
            None => Ok(()),
        }
    }

    /// A spreadsheet's row of totals would pass for one more agent, as large as all the others together.
    fn check_last_row(&self, whole: &Part) -> Result<()> {
        let [_, _, .., spot] = whole.spots[..] else { return Ok(()) };
        let mut last = Records::new(self.text, spot..self.text.len(), self.header.delimiter);
        let says_total = |cell: &Cow<str>| TOTALS.iter().any(|word| alike(cell.trim_end_matches(':'), word));
        let sums = |field: &Field| {
            let Field::Numbers(Column { width, values }) = field else { return false };
            let (above, total) = values.split_at(values.len() - width);
            let sum = |at: usize| above.iter().skip(at).step_by(*width).sum::<f64>();
            total.iter().enumerate().any(|(at, total)| (sum(at) - total).abs() < 1e-3 * total.abs())
        };
        if last.advance() == Ok(true) && last.cells.iter().any(says_total) && whole.columns.iter().any(sums) {
            let error = self.origin.error(Some(spot), None, "this row is the total of those above it");
            return Err(error.with_note("remove it, or give it another name if it is a row like the others"));
        }
        Ok(())
    }

    fn explain(&self, fault: Fault) -> crate::Error {
        match fault {
            Fault::Malformed(spot, malformed) => self.origin.error(Some(spot), None, malformed.cause()),
            Fault::Row(spot, cause) => self.origin.error(Some(spot), None, cause),
            Fault::Cell(spot, at, cause) => self.origin.error(Some(spot), Some(&self.header.titles[at]), cause),
        }
    }
}
