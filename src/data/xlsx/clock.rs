//! A sheet's dates and times as text. A date's serial number, or 07:00 as 0.29, is never what a model means.

use calamine::{ExcelDateTime, ExcelDateTimeType};

const SECOND: i64 = 1000;
const DAY: i64 = 86_400 * SECOND;

/// What a number format shows, given that calamine takes it for a date's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    /// A number with a unit that is not in quotes, as in `0.0 kg`.
    Number,
    Time {
        shows: Shows,
        has_fraction: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shows {
    Date,
    Clock,
    /// `[h]:mm`
    Duration,
}

impl Format {
    pub fn of(code: &str) -> Self {
        let (symbols, is_duration) = symbols(code);
        let (before, digits) = symbols.split_at(symbols.find(['0', '#', '?']).unwrap_or(symbols.len()));
        let mut letters = before.chars().filter(char::is_ascii_alphabetic).peekable();
        // A time has zeros too, as in `hh:00` and `ss.000`.
        let follows_time = before.contains(':') || letters.peek().is_some() && letters.all(|it| "ymdhs".contains(it));
        // `General` alone stands for the built-in dates of East Asia.
        if !digits.is_empty() && !follows_time || symbols.contains("general") && symbols != "general" {
            return Self::Number;
        }
        let shows = match symbols.contains(['h', 's']) && !symbols.contains(['y', 'd']) {
            _ if is_duration => Shows::Duration,
            true => Shows::Clock,
            false => Shows::Date,
        };
        Self::Time { shows, has_fraction: !digits.is_empty() && (before.ends_with("s.") || before.ends_with("s,")) }
    }
}

/// The first section of a format in lower case, without literal texts, colours and locales; and whether it has `[h]`.
fn symbols(code: &str) -> (String, bool) {
    let (mut symbols, mut is_duration) = (String::new(), false);
    let mut rest = code.chars().map(|c| c.to_ascii_lowercase());
    while let Some(symbol) = rest.next() {
        match symbol {
            ';' => break,
            '"' => drop(rest.find(|&c| c == '"')),
            '\\' | '_' | '*' => drop(rest.next()),
            '[' => {
                let inside: String = rest.by_ref().take_while(|&c| c != ']').collect();
                if matches!(&*inside, "h" | "hh" | "m" | "mm" | "s" | "ss") {
                    is_duration = true;
                    symbols += &inside;
                }
            }
            _ => symbols.push(symbol),
        }
    }
    (symbols, is_duration)
}

/// The times of a sheet. They are spelled last, since only a whole column tells drift from fractions of a second.
pub(super) struct Times {
    is_1904: bool,
    cells: Vec<Cell>,
    columns: Vec<Column>,
}

struct Cell {
    /// Its byte in the text without times.
    at: usize,
    column: u32,
    milliseconds: i64,
    shows: Shows,
}

#[derive(Clone, Copy, Default)]
struct Column {
    last: Option<i64>,
    /// Its format shows fractions of a second, or two neighbours differ by them alone.
    needs_fractions: bool,
    /// Some time is further from a whole second than drift explains.
    has_fractions: bool,
}

impl Column {
    fn without_drift(self, milliseconds: i64) -> i64 {
        const DRIFT_AMONG_FRACTIONS: i64 = 5;
        let second = rounded(milliseconds);
        let is_drift = !self.has_fractions || (milliseconds - second).abs() <= DRIFT_AMONG_FRACTIONS;
        if is_drift && !self.needs_fractions { second } else { milliseconds }
    }
}

fn rounded(milliseconds: i64) -> i64 {
    (milliseconds + SECOND / 2).div_euclid(SECOND) * SECOND
}

impl Times {
    pub fn new(is_1904: bool) -> Self {
        Self { is_1904, cells: Vec::new(), columns: Vec::new() }
    }

    pub fn push(&mut self, at: usize, column: u32, days: f64, format: Format) {
        /// A column that was filled down drifts from the seconds that it shows, by some 7 ms in a year of quarter-hours.
        const DRIFT: i64 = 50;
        let Format::Time { shows, has_fraction } = format else { return };
        let milliseconds = (days.clamp(-1e9, 1e9) * DAY as f64).round() as i64;
        self.cells.push(Cell { at, column, milliseconds, shows });
        self.columns.resize(self.columns.len().max(column as usize + 1), Column::default());
        let column = &mut self.columns[column as usize];
        let second = rounded(milliseconds);
        // A time of day that was saved with five decimals misses its minute by up to 0.43 s.
        let is_near = (milliseconds - second).abs() <= DRIFT || second <= DAY && second % (60 * SECOND) == 0;
        let last = column.last.replace(milliseconds);
        let shares_second = last.is_some_and(|last| last != milliseconds && rounded(last) == second);
        column.needs_fractions |= has_fraction || shares_second;
        column.has_fractions |= !is_near;
    }

    /// The most that they add to the text.
    pub fn bytes(&self) -> usize {
        self.cells.len() * "2024-06-01 18:15:00.250".len()
    }

    pub fn insert_into(&self, text: String) -> String {
        if self.cells.is_empty() {
            return text;
        }
        let (mut whole, mut from) = (String::with_capacity(text.len() + self.bytes()), 0);
        for cell in &self.cells {
            whole += &text[std::mem::replace(&mut from, cell.at)..cell.at];
            whole += &self.spelled(self.columns[cell.column as usize].without_drift(cell.milliseconds), cell.shows);
        }
        whole + &text[from..]
    }

    fn spelled(&self, milliseconds: i64, shows: Shows) -> String {
        /// 9999-12-31 in both epochs.
        const LAST_DAY: i64 = 2_957_003;
        let day = milliseconds.div_euclid(DAY);
        let first_day = match shows {
            Shows::Date => 1,
            // A clock that runs past midnight has not reached January 1900, but a full date may be shown as a clock.
            Shows::Clock => 367,
            Shows::Duration => i64::MAX,
        };
        if day < first_day || day > LAST_DAY + if self.is_1904 { 0 } else { 1462 } {
            return hours(milliseconds);
        }
        let (year, month, day, ..) =
            ExcelDateTime::new(day as f64, ExcelDateTimeType::DateTime, self.is_1904).to_ymd_hms_milli();
        match milliseconds % DAY {
            0 => format!("{year}-{month:02}-{day:02}"),
            time => format!("{year}-{month:02}-{day:02} {}", hours(time)),
        }
    }
}

fn hours(milliseconds: i64) -> String {
    let (sign, seconds) = (if milliseconds < 0 { "-" } else { "" }, milliseconds.abs() / SECOND);
    let whole = format!("{sign}{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    match milliseconds.abs() % SECOND {
        0 => whole,
        fraction => format!("{whole}.{fraction:03}"),
    }
}
