//! A cell's text as a number.

use super::origin::quoted;

/// A number as programs write it: a decimal point and no grouping. Not NaN, and infinite only if spelled so.
#[inline]
pub(super) fn plain(cell: &str) -> Option<f64> {
    let value: f64 = fast_float2::parse(cell).ok()?;
    (value.is_finite() || value.is_infinite() && !cell.ends_with(|c: char| c.is_ascii_digit())).then_some(value)
}

/// What a file's numbers show about its use of `.` and `,`. It settles what `1,234` and `1.234` mean.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Notation {
    point: Usage,
    comma: Usage,
    semicolons: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Usage {
    decimal: bool,
    grouping: bool,
}

/// The marks in one cell.
enum Marks {
    None,
    Decimal(char),
    Grouping(char),
    Both {
        decimal: char,
    },
    /// One mark, with one to three digits before it and three after.
    Either(char),
}

impl Notation {
    /// Spreadsheets separate cells by semicolons where the comma is the decimal mark.
    pub fn new(semicolons: bool) -> Self {
        Self { semicolons, ..Self::default() }
    }

    pub fn observe(&mut self, cell: &str) {
        match marks(cell) {
            Marks::Decimal(mark) => self.usage(mark).decimal = true,
            Marks::Grouping(mark) => self.usage(mark).grouping = true,
            Marks::Both { decimal } => {
                self.usage(decimal).decimal = true;
                self.usage(other(decimal)).grouping = true;
            }
            Marks::None | Marks::Either(_) => {}
        }
    }

    fn usage(&mut self, mark: char) -> &mut Usage {
        if mark == '.' { &mut self.point } else { &mut self.comma }
    }

    /// The decimal mark of a cell whose one `mark` could be either, if the file settles it.
    fn settle(&self, mark: char) -> Option<char> {
        let (this, that) = if mark == '.' { (self.point, self.comma) } else { (self.comma, self.point) };
        match (this.decimal || that.grouping, this.grouping || that.decimal) {
            (true, false) => Some(mark),
            (false, true) if this.grouping => Some(other(mark)),
            (false, false) if self.semicolons == (mark == ',') => Some(mark),
            _ => None,
        }
    }

    /// Whether `cell` has two readings, and no other number shows which is meant.
    pub fn guesses(&self, cell: &str) -> bool {
        let shows_nothing = [self.point, self.comma].iter().all(|usage| !usage.decimal && !usage.grouping);
        shows_nothing && matches!(marks(cell), Marks::Either(_))
    }

    /// A number as people write it, or why the cell is none. `scratch` saves an allocation for each cell.
    pub fn read(&self, cell: &str, scratch: &mut String) -> Result<f64, String> {
        let decimal = match marks(cell) {
            Marks::None => '.',
            Marks::Decimal(decimal) | Marks::Both { decimal } => decimal,
            Marks::Grouping(mark) => other(mark),
            Marks::Either(mark) => self.settle(mark).ok_or_else(|| ambiguous(cell, mark))?,
        };
        respell(cell, decimal, scratch).and_then(plain).or_else(|| truth(cell)).ok_or_else(|| not_a_number(cell))
    }
}

fn other(mark: char) -> char {
    if mark == '.' { ',' } else { '.' }
}

fn unsigned(cell: &str) -> &str {
    cell.strip_prefix(['+', '-', '−']).unwrap_or(cell)
}

fn digits(text: &str) -> bool {
    text.bytes().all(|byte| byte.is_ascii_digit())
}

fn leads_groups(text: &str) -> bool {
    (1..=3).contains(&text.len()) && digits(text) && !text.starts_with('0')
}

fn marks(cell: &str) -> Marks {
    let body = unsigned(cell);
    let Some(at) = body.bytes().rposition(|byte| matches!(byte, b'.' | b',')) else { return Marks::None };
    let (before, mark, after) = (&body[..at], char::from(body.as_bytes()[at]), &body[at + 1..]);
    if before.contains(other(mark)) {
        Marks::Both { decimal: mark }
    } else if before.contains(mark) {
        Marks::Grouping(mark)
    } else if leads_groups(before) && after.len() == 3 && digits(after) {
        Marks::Either(mark)
    } else {
        Marks::Decimal(mark)
    }
}

/// The cell in plain notation. `None` if its groups are not thousands, as in a date.
fn respell<'s>(cell: &str, decimal: char, out: &'s mut String) -> Option<&'s str> {
    out.clear();
    if cell.starts_with(['-', '−']) {
        out.push('-');
    } else {
        out.push('+');
    }
    let body = unsigned(cell);
    let (whole, fraction) = body.split_once(decimal).map_or((body, None), |(whole, rest)| (whole, Some(rest)));
    let mut groups = whole.split([other(decimal), ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’']);
    let first = groups.next()?;
    out.push_str(if first == "∞" { "inf" } else { first });
    for group in groups {
        if !(leads_groups(first) && group.len() == 3 && digits(group)) {
            return None;
        }
        out.push_str(group);
    }
    if let Some(fraction) = fraction {
        out.push('.');
        out.push_str(fraction);
    }
    Some(out)
}

fn is_any(cell: &str, words: &[&str]) -> bool {
    words.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

fn truth(cell: &str) -> Option<f64> {
    let yes = is_any(cell, &["true", "yes"]);
    (yes || is_any(cell, &["false", "no"])).then_some(f64::from(yes))
}

fn ambiguous(cell: &str, mark: char) -> String {
    let (large, small) = (cell.replace(mark, ""), cell.replace(mark, "."));
    format!(
        "{} is ambiguous: its `{mark}` could separate thousands ({large}) or decimals ({small}); write {large} or {cell}0",
        quoted(cell)
    )
}

pub(super) fn not_a_number(cell: &str) -> String {
    let shown = quoted(cell);
    if cell.is_empty() {
        "the cell is empty, and a number is needed".into()
    } else if is_any(unsigned(cell), &["", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "?"]) {
        format!("{shown} is a missing value, and a number is needed")
    } else if cell.ends_with('%') {
        format!("{shown} is not a number; write a percentage as the model expects it, such as 0.15 or 15")
    } else if cell.parse::<f64>().is_ok() {
        format!("{shown} is too large a number; write `inf` for infinity")
    } else {
        format!("{shown} is not a number")
    }
}
