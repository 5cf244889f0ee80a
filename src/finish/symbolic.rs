//! The orders of elimination and the factors' patterns, which outlive a change of the problem's numbers.

use std::sync::Arc;

use super::complement::Complement;
use super::elimination::Elimination;
use super::numbering::Numbering;
use crate::linalg::Entry;

/// It serves the problems that [have the structure of](crate::problem::Problem::has_structure_of) its own, and its
/// [`Pattern`].
#[derive(Clone)]
pub(crate) struct Symbolic {
    pub(super) eliminations: Arc<[Elimination]>,
    pub(super) complement: Arc<Complement>,
    pub(super) pattern: Arc<Pattern>,
}

/// All that the numbers decide about the Newton matrix's pattern and order.
#[derive(PartialEq)]
pub(super) struct Pattern {
    entry_unknowns: [Vec<u32>; 2],
    own_places: Vec<Entry>,
    /// By unknown: whether it is live, and an equation.
    kinds: Vec<[bool; 2]>,
}

impl Pattern {
    pub fn new(numbering: &Numbering, own_entries: &[(Entry, f64)]) -> Self {
        let kind = |unknown: usize| [numbering.is_live(unknown), numbering.is_equation(unknown)];
        Self {
            entry_unknowns: [numbering.entry_variables.clone(), numbering.entry_rows.clone()],
            own_places: own_entries.iter().map(|&(place, _)| place).collect(),
            kinds: (0..numbering.variables() + numbering.rows()).map(kind).collect(),
        }
    }
}
