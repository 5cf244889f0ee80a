//! Matches the titles of a source's columns to the columns that the model declares.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::origin::quoted;
use super::spelling::{Headings, alike, exact_number, is_exact, loose_number};
use super::{ColumnKind, ColumnSchema, TableSchema};
use crate::suggest::nearest;

/// For each declared column, the positions of its cells in a row.
pub(super) type Places = Vec<Vec<usize>>;

/// Why some titles are not a table's header.
pub(super) struct Mismatch {
    /// How many declared columns they do have: the best line is the one to report.
    pub matched: usize,
    pub cause: String,
}

pub(super) fn match_titles(titles: &[impl AsRef<str>], headings: &Headings) -> Result<Places, Mismatch> {
    let (schema, titles) = (headings.schema, titles.iter().map(AsRef::as_ref).collect::<Vec<&str>>());
    // A title spelled just as one column is never taken as a loose spelling of another.
    let (mut spare, mut spellings) = (vec![true; titles.len()], vec![Vec::new(); schema.columns.len()]);
    for (at, title) in titles.iter().enumerate() {
        for column in headings.spelled_by(title) {
            spare[at] &= !is_exact(title, &schema.columns[column]);
            spellings[column].push(at);
        }
    }
    let header = Header { titles: &titles, spare: &spare };
    let found: Vec<_> =
        schema.columns.iter().zip(&spellings).map(|(column, among)| header.find(column, among)).collect();

    let named = schema.columns.iter().zip(&found).filter(|(column, _)| column.kind != ColumnKind::Rest);
    let matched = named.filter(|(_, found)| !found.as_ref().is_ok_and(Vec::is_empty)).count();
    let mismatch = |cause| Mismatch { matched, cause };
    let mut places = found.into_iter().collect::<Result<Places, _>>().map_err(mismatch)?;

    let mut taken = vec![false; titles.len()];
    for &at in places.iter().flatten() {
        if std::mem::replace(&mut taken[at], true) && spare[at] {
            return Err(mismatch(format!("{} could be either of two columns of the model", quoted(titles[at]))));
        }
    }
    let rest: Vec<usize> = (0..titles.len()).filter(|&at| !taken[at] && !titles[at].is_empty()).collect();
    for (column, places) in schema.columns.iter().zip(&mut places) {
        if column.kind == ColumnKind::Rest {
            places.clone_from(&rest);
        }
    }
    match schema.columns.iter().zip(&places).find(|(_, places)| places.is_empty()) {
        Some((column, _)) => Err(mismatch(header.missing(column, &rest))),
        None => Ok(places),
    }
}

/// The schema for columns in memory, which may go by their names in the model instead of by their titles.
pub(super) fn by_title_or_name(titles: &[&str], schema: &TableSchema) -> TableSchema {
    let mut given = schema.clone();
    if schema.columns.iter().all(|column| column.title.is_none()) {
        return given;
    }
    let mut untitled = schema.clone();
    untitled.columns.iter_mut().for_each(|column| column.title = None);
    let (by_title, by_name) = (Headings::new(schema), Headings::new(&untitled));
    let titled: FxHashSet<usize> = titles.iter().flat_map(|title| by_title.spelled_by(title)).collect();
    let taken: FxHashSet<&str> = schema.columns.iter().map(ColumnSchema::heading).collect();
    for title in titles {
        for at in by_name.spelled_by(title) {
            let column = &untitled.columns[at];
            if is_exact(title, column) && !titled.contains(&at) && !taken.contains(&*column.name) {
                given.columns[at].title = None;
            }
        }
    }
    given
}

/// Which of these columns in memory would be read. If they are not the whole table, it is all that spell a column.
pub(crate) fn columns_read(titles: &[&str], schema: &TableSchema) -> Vec<bool> {
    let schema = by_title_or_name(titles, schema);
    let headings = Headings::new(&schema);
    let Ok(places) = match_titles(titles, &headings) else {
        let takes_all = schema.columns.iter().any(|column| column.kind == ColumnKind::Rest);
        return titles.iter().map(|title| takes_all || !headings.spelled_by(title).is_empty()).collect();
    };
    let mut is_read = vec![false; titles.len()];
    places.into_iter().flatten().for_each(|at| is_read[at] = true);
    is_read
}

struct Header<'a> {
    titles: &'a [&'a str],
    spare: &'a [bool],
}

impl Header<'_> {
    /// `among` are the titles that spell the column.
    fn find(&self, column: &ColumnSchema, among: &[usize]) -> Result<Vec<usize>, String> {
        match column.kind {
            ColumnKind::Rest => Ok(Vec::new()),
            ColumnKind::Numbered => self.numbered(column, among),
            _ => self.single(column, among),
        }
    }

    fn single(&self, column: &ColumnSchema, among: &[usize]) -> Result<Vec<usize>, String> {
        let name = column.heading();
        let all = among.iter().copied();
        let mut found: Vec<usize> = all.clone().filter(|&at| self.titles[at] == name).collect();
        if found.is_empty() {
            found = all.filter(|&at| self.spare[at]).collect();
        }
        match found[..] {
            [first, second, ..] => Err(self.twice(first, second, name)),
            _ => Ok(found),
        }
    }

    fn numbered(&self, column: &ColumnSchema, among: &[usize]) -> Result<Vec<usize>, String> {
        let name = column.heading();
        let titles = || among.iter().map(|&at| (at, self.titles[at]));
        let exact = titles().filter_map(|(at, title)| Some((exact_number(title, name)?, at)));
        let loose = titles().filter(|(at, _)| self.spare[*at]);
        let mut found: BTreeMap<u64, usize> = BTreeMap::new();
        for (number, at) in exact.chain(loose.filter_map(|(at, title)| Some((loose_number(title, column)?, at)))) {
            let first = *found.entry(number).or_insert(at);
            if first != at && self.spare[first] == self.spare[at] {
                return Err(self.twice(first, at, &format!("{name}{number}")));
            }
        }
        match found.iter().zip(found.iter().skip(1)).find(|((low, _), (high, _))| *high - *low > 1) {
            Some(((_, &low), (_, &high))) => {
                let (low, high) = (quoted(self.titles[low]), quoted(self.titles[high]));
                Err(format!("the columns of `{}[]` have a gap between {low} and {high}", column.name))
            }
            None => Ok(found.into_values().collect()),
        }
    }

    fn twice(&self, first: usize, second: usize, name: &str) -> String {
        let [first, second] = [first, second].map(|at| format!("{} ({})", at + 1, quoted(self.titles[at])));
        format!("columns {first} and {second} could both be `{name}`")
    }

    fn missing(&self, column: &ColumnSchema, unused: &[usize]) -> String {
        const LISTED: usize = 12;
        let (name, heading) = (&column.name, column.heading());
        let cause = match column.kind {
            ColumnKind::Rest => return format!("no column is left over for `{name}[*]`"),
            ColumnKind::Numbered => format!("there are no columns `{heading}0`, `{heading}1`, ... for `{name}[]`"),
            _ if column.title.is_some() => format!("there is no column {} for `{name}`", quoted(heading)),
            _ => format!("there is no column `{name}`"),
        };
        let filled = || self.titles.iter().filter(|title| !title.is_empty());
        let listed: Vec<String> = filled().take(LISTED).map(|title| quoted(title)).collect();
        let more = if filled().count() > LISTED { ", ..." } else { "" };
        let unused = || unused.iter().map(|&at| self.titles[at]);
        let with_unit = || unused().find(|title| alike(without_unit(title), without_unit(heading)));
        let with_word = || unused().find(|title| title.split(|c: char| !c.is_alphanumeric()).any(|it| alike(it, name)));
        let hint = match with_unit().or_else(|| nearest(heading, unused())).or_else(with_word) {
            Some(near) => format!("did you mean {}? Declare it as `{}`", quoted(near), declaration(column, near)),
            None => format!("to take one by its title, declare `{}`", declaration(column, "TITLE")),
        };
        format!("{cause}\n  = the columns are {}{more}\n  = {hint}", listed.join(", "))
    }
}

fn without_unit(title: &str) -> &str {
    title.split_once(['(', '[']).map_or(title, |(quantity, _)| quantity)
}

/// How a model gives `column` this title.
fn declaration(column: &ColumnSchema, title: &str) -> String {
    const LONGEST: usize = 200;
    let (form, title) = match column.kind {
        ColumnKind::Reference(_) => (": TABLE", title),
        ColumnKind::Numbered => ("[]", title.trim_end_matches(|c: char| c.is_ascii_digit() || c == ' ' || c == '_')),
        _ => ("", title),
    };
    let shown = title.chars().take(LONGEST).filter(|&c| c != '"').map(|c| if c.is_control() { ' ' } else { c });
    format!("{}{}{form} = \"{}\"", if column.is_key { "key " } else { "" }, column.name, shown.collect::<String>())
}
