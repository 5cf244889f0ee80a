//! The spellings of a column's title, and an index that finds the columns for a title.

use rustc_hash::FxHashMap;
use unicode_normalization::UnicodeNormalization;

use super::{ColumnKind, ColumnSchema, TableSchema};

/// No `u64` has more.
const MAX_DIGITS: usize = 20;

/// A schema's columns by the letters of their headings, so that no title is compared with all of them.
pub(super) struct Headings<'a> {
    pub schema: &'a TableSchema,
    single: FxHashMap<String, Vec<usize>>,
    numbered: FxHashMap<String, Vec<usize>>,
}

impl<'a> Headings<'a> {
    pub fn new(schema: &'a TableSchema) -> Self {
        let (mut single, mut numbered) = (FxHashMap::<_, Vec<_>>::default(), FxHashMap::default());
        for (at, column) in schema.columns.iter().enumerate().filter(|(_, column)| column.kind != ColumnKind::Rest) {
            let index = if column.kind == ColumnKind::Numbered { &mut numbered } else { &mut single };
            keys(column.heading()).for_each(|key| index.entry(key).or_default().push(at));
        }
        Self { schema, single, numbered }
    }

    /// The columns that `title` spells, exactly or loosely, in order. `name[*]` is never among them.
    pub fn spelled_by(&self, title: &str) -> Vec<usize> {
        let stems = number_starts(title).filter(|_| !self.numbered.is_empty()).flat_map(|at| keys(&title[..at]));
        let single = keys(title).filter_map(|key| self.single.get(&key));
        let mut found: Vec<usize> =
            single.chain(stems.filter_map(|key| self.numbered.get(&key))).flatten().copied().collect();
        found.sort_unstable();
        found.dedup();
        found.retain(|&at| is_exact(title, &self.schema.columns[at]) || is_loose(title, &self.schema.columns[at]));
        found
    }
}

/// Two spellings of a title have one of these in common.
fn keys(text: &str) -> impl Iterator<Item = String> + use<> {
    let key = |text: &str| letters(text).filter(|&c| c != '#').collect::<String>();
    std::iter::once(key(text)).chain((!text.is_ascii() || text.contains('"')).then(|| key(&plain(text))))
}

pub(super) fn is_exact(title: &str, column: &ColumnSchema) -> bool {
    match column.kind {
        ColumnKind::Numbered => exact_number(title, column.heading()).is_some(),
        _ => title == column.heading(),
    }
}

fn is_loose(title: &str, column: &ColumnSchema) -> bool {
    if column.kind == ColumnKind::Numbered { loose_number(title, column).is_some() } else { could_be(title, column) }
}

/// Whether `title` is a loose spelling of the column's.
fn could_be(title: &str, column: &ColumnSchema) -> bool {
    let Some(wanted) = &column.title else { return alike(title, &column.name) };
    let (title, wanted) = (plain(title), plain(wanted));
    alike(&title, &wanted) && !milli_or_mega(&title).zip(milli_or_mega(&wanted)).any(|(one, other)| one != other)
}

/// A model's text cannot hold a quote. NFKC joins the spellings of `é`, `µ` and `²`.
fn plain(text: &str) -> String {
    text.trim_start_matches('#').nfkc().filter(|&c| c != '"').collect()
}

/// The first letters of words like `mW` and `MWh`, whose case is a factor of 10^9.
fn milli_or_mega(title: &str) -> impl Iterator<Item = char> {
    const UNITS: [&str; 14] = ["w", "wh", "wp", "v", "va", "var", "a", "ah", "j", "n", "pa", "hz", "ω", "ohm"];
    let is_unit =
        |word: &&str| word.strip_prefix(['m', 'M']).is_some_and(|unit| UNITS.contains(&&*unit.to_lowercase()));
    title.split(|c: char| !c.is_alphabetic()).filter(is_unit).filter_map(|word| word.chars().next())
}

fn letters(text: &str) -> impl Iterator<Item = char> {
    text.chars().filter(|&c| !c.is_whitespace() && c != '_' && c != '-').flat_map(char::to_lowercase)
}

/// The same but for letter case and for how words are joined. NumPy puts `#` before its header.
pub(super) fn alike(title: &str, name: &str) -> bool {
    letters(title.trim_start_matches('#')).eq(letters(name))
}

fn whole_number(text: &str) -> Option<u64> {
    text.starts_with(|c: char| c.is_ascii_digit()).then(|| text.parse().ok())?
}

/// The 3 of `name3` or `name_3`.
pub(super) fn exact_number(title: &str, name: &str) -> Option<u64> {
    let suffix = title.strip_prefix(name)?;
    whole_number(suffix.strip_prefix('_').unwrap_or(suffix))
}

/// Where the number at a title's end may start. The name may end in digits itself.
fn number_starts(title: &str) -> std::ops::Range<usize> {
    title.len() - title.bytes().rev().take_while(u8::is_ascii_digit).take(MAX_DIGITS).count()..title.len()
}

/// The 3 of `Name 3`.
pub(super) fn loose_number(title: &str, column: &ColumnSchema) -> Option<u64> {
    whole_number(&title[number_starts(title).find(|&at| could_be(&title[..at], column))?..])
}
