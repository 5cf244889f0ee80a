//! Splits delimited text into records.
//!
//! Unlike the `csv` crate's reader, this lends out the cells, allows spaces around quotes, and refuses a quote that is
//! never closed, which would otherwise swallow the rows after it.

use std::borrow::Cow;
use std::ops::Range;

pub(super) const MAX_COLUMNS: usize = 1 << 20;

/// As a delimiter: each line is one cell.
pub(super) const NO_DELIMITER: u8 = b'\n';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Malformed {
    OpenQuote,
    TextAfterQuote,
    TooManyCells,
}

impl Malformed {
    pub fn cause(self) -> String {
        match self {
            Self::OpenQuote => "a quote opens here and is never closed".into(),
            Self::TextAfterQuote => {
                "a quoted cell goes on after its closing quote; write a quote in a cell as \"\"".into()
            }
            Self::TooManyCells => format!("the row has more than the limit of {MAX_COLUMNS} cells"),
        }
    }
}

pub(super) struct Records<'a> {
    text: &'a str,
    delimiter: u8,
    /// The byte at which the next record starts.
    pub at: usize,
    /// The last record's cells, unquoted and trimmed.
    pub cells: Vec<Cow<'a, str>>,
    /// The positions of those that had quotes.
    quoted: Vec<usize>,
}

impl<'a> Records<'a> {
    pub fn new(text: &'a str, span: Range<usize>, delimiter: u8) -> Self {
        Self { text: &text[..span.end], delimiter, at: span.start, cells: Vec::new(), quoted: Vec::new() }
    }

    /// Reads a record into `cells`; false at the end of the text. After an error, `at` is still the record's start.
    pub fn advance(&mut self) -> Result<bool, Malformed> {
        let bytes = self.text.as_bytes();
        let mut at = self.at;
        self.cells.clear();
        self.quoted.clear();
        if at >= bytes.len() {
            return Ok(false);
        }
        loop {
            let mut end = self.cell_end(at);
            let cell = trim(&self.text[at..end]);
            if cell.starts_with('"') {
                self.quoted.push(self.cells.len());
                end = self.push_quoted(at)?;
            } else {
                self.cells.push(Cow::Borrowed(cell));
            }
            at = end + 1;
            if bytes.get(end).is_none_or(|&byte| byte == b'\n') {
                self.at = at.min(bytes.len());
                return Ok(true);
            }
            if self.cells.len() == MAX_COLUMNS {
                return Err(Malformed::TooManyCells);
            }
        }
    }

    pub fn is_quoted(&self, cell: usize) -> bool {
        self.quoted.binary_search(&cell).is_ok()
    }

    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(|cell| cell.is_empty())
    }

    #[inline]
    fn cell_end(&self, from: usize) -> usize {
        let rest = &self.text.as_bytes()[from..];
        from + memchr::memchr2(self.delimiter, b'\n', rest).unwrap_or(rest.len())
    }

    /// Returns where the cell ends.
    fn push_quoted(&mut self, from: usize) -> Result<usize, Malformed> {
        let bytes = self.text.as_bytes();
        let next_quote =
            |from: usize| memchr::memchr(b'"', &bytes[from..]).map(|at| from + at).ok_or(Malformed::OpenQuote);
        let open = next_quote(from)?;
        let mut close = next_quote(open + 1)?;
        let mut escaped = false;
        while bytes.get(close + 1) == Some(&b'"') {
            escaped = true;
            close = next_quote(close + 2)?;
        }
        let end = self.cell_end(close + 1);
        if !trim(&self.text[close + 1..end]).is_empty() {
            return Err(Malformed::TextAfterQuote);
        }
        let cell = trim(&self.text[open + 1..close]);
        self.cells.push(if escaped { cell.replace("\"\"", "\"").into() } else { cell.into() });
        Ok(end)
    }
}

/// Without the spaces around it, the invisible ones that come with pasted text included.
#[inline]
pub(super) fn trim(cell: &str) -> &str {
    match cell.as_bytes() {
        [first, .., last] if first.is_ascii_graphic() && last.is_ascii_graphic() => cell,
        _ => cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}')),
    }
}

/// Cuts `text[from..]` after line ends, into pieces that are each worth a task.
pub(super) fn pieces(text: &str, mut from: usize) -> Vec<Range<usize>> {
    const PIECE_BYTES: usize = 1 << 18;
    let mut pieces = Vec::new();
    while from < text.len() {
        let least = (from + PIECE_BYTES).min(text.len());
        let end = memchr::memchr(b'\n', &text.as_bytes()[least..]).map_or(text.len(), |at| least + at + 1);
        pieces.push(from..end);
        from = end;
    }
    pieces
}
