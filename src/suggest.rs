//! "Did you mean" for misspelt names.

use crate::error::{Error, ErrorKind};

/// Comparing takes quadratic time, and nobody types a name longer than this.
const LONGEST: usize = 100;

/// The candidate that `name` is most likely a misspelling of: one edit for every three letters, ignoring case.
/// Of equally near candidates, the first wins.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    let length = name.chars().count();
    if length > LONGEST {
        return None;
    }
    let distance = |candidate: &str| {
        let other_length = candidate.chars().count();
        let allowed = (length.max(other_length) + 1) / 3;
        if length.abs_diff(other_length) > allowed {
            return None;
        }
        Some(strsim::osa_distance(&name, &candidate.to_lowercase())).filter(|&edits| edits <= allowed)
    };
    let near = candidates.into_iter().filter_map(|candidate| Some((distance(candidate)?, candidate)));
    near.min_by_key(|&(edits, _)| edits).map(|(_, candidate)| candidate)
}

/// An error about a `word` that is none of the `known` ones.
pub(crate) fn not_among(message: String, word: &str, known: &[&str]) -> Error {
    let hint = nearest(word, known.iter().copied()).map(|near| format!("; did you mean `{near}`?"));
    Error::new(ErrorKind::Settings, message + &hint.unwrap_or_default())
        .with_note(format!("the choices are {}", known.join(", ")))
}

#[cfg(test)]
mod tests {
    use super::nearest;

    #[test]
    fn finds_the_nearest_name() {
        let names = ["energy", "rate", "max_rate", "x"];
        assert_eq!(nearest("enrgy", names), Some("energy"));
        assert_eq!(nearest("rtae", names), Some("rate"));
        assert_eq!(nearest("MaxRate", names), Some("max_rate"));
        assert_eq!(nearest("X", names), Some("x"));
    }

    #[test]
    fn offers_nothing_far_fetched() {
        assert_eq!(nearest("y", ["x"]), None);
        assert_eq!(nearest("voltage", ["energy", "rate"]), None);
        assert_eq!(nearest("", ["x"]), None);
    }
}
