//! The same problem with other numbers, and whether that leaves its structure as it was.

use std::sync::{Arc, OnceLock};

use super::{Blocked, Entry, Family, Names, Problem, Structure, TopLevelCost};
use crate::expr::Pattern;

impl Problem {
    /// This problem with other numbers in the same shapes.
    pub fn with_numbers(
        &self,
        entries: Vec<Entry>,
        mut families: Vec<Family>,
        names: Arc<dyn Names>,
        cost: TopLevelCost,
    ) -> Self {
        families.iter_mut().for_each(|family| family.program = OnceLock::new());
        Self {
            entries,
            families,
            names,
            top_level_cost: Some(cost),
            couplings: self.couplings.clone(),
            groups: self.groups.clone(),
            links: self.links.clone(),
            jobs: self.jobs.clone(),
            units: OnceLock::new(),
            scales: OnceLock::new(),
            ..*self
        }
    }

    /// Spares a warm solve from measuring the start, which it does not begin at. The two must have one structure.
    pub fn inherit_scales(&self, other: &Self) {
        self.scales.get_or_init(|| other.scales().clone());
    }

    /// Whether the two differ in numbers only: bounds, starts, limits, data, and the entries' costs and offsets. Then
    /// they have the same kernels, the same arrays and the same links, and a state of one is a state of the other.
    /// A [`Blocked`] that was stored once for all blocks may be stored for each, or the other way round.
    pub fn has_structure_of(&self, other: &Self) -> bool {
        let is_custom = |problem: &Self, family: &Family| problem.groups[family.group].custom.is_some();
        let is_alike = |(a, b): (&Family, &Family)| {
            Arc::ptr_eq(&a.derivatives, &b.derivatives)
                && is_custom(self, a) == is_custom(other, b)
                && (a.lanes, &a.agents) == (b.lanes, &b.agents)
                && a.structure.as_ref().map(Structure::kind) == b.structure.as_ref().map(Structure::kind)
        };
        self.families.len() == other.families.len()
            && self.families.iter().zip(&other.families).all(is_alike)
            && self
                .entries
                .iter()
                .map(|it| (it.coupling, it.role))
                .eq(other.entries.iter().map(|it| (it.coupling, it.role)))
            && (Arc::ptr_eq(&self.links, &other.links) || self.links.segments == other.links.segments)
    }
}

impl Structure {
    fn kind(&self) -> impl PartialEq {
        (self.set, &self.bound_rows, self.closed_form.as_ref().map(|form| &form.part_variables))
    }
}

impl Family {
    /// Takes over the patterns and derivatives of a family that has the same text and shape.
    pub(super) fn inherit(&mut self, earlier: Option<&Self>) {
        let Some(earlier) = earlier else { return };
        if self.group == earlier.group && self.shape == earlier.shape && self.has_tapes_of(&earlier.patterns) {
            (self.patterns, self.derivatives) = (earlier.patterns.clone(), earlier.derivatives.clone());
        }
    }

    /// For patterns of the same text. An exponent is the only datum that is part of a tape.
    pub fn has_tapes_of(&self, patterns: &[Pattern]) -> bool {
        self.patterns.iter().map(|it| &it.value).eq(patterns.iter().map(|it| &it.value))
    }

    /// The variables' bounds, the rows' limits, and the rows' penalties.
    pub fn limits(&self) -> [&Blocked; 5] {
        [&self.low, &self.high, &self.row_low, &self.row_high, &self.penalty]
    }

    /// Whether the same limits are finite, and the same pairs of them equal, in two families of one structure.
    pub fn has_limits_like(&self, other: &Self) -> bool {
        fn kinds<'a>(low: &'a Blocked, high: &'a Blocked, block: usize) -> impl Iterator<Item = [bool; 3]> + 'a {
            let pairs = low.numbers(block).iter().zip(high.numbers(block));
            pairs.map(|(low, high)| [low.is_finite(), high.is_finite(), low < high])
        }
        let (ours, theirs) = (self.limits(), other.limits());
        [(0, 1), (2, 3), (4, 4)].into_iter().all(|(low, high)| {
            (ours[low].is_same(theirs[low]) && ours[high].is_same(theirs[high]))
                || (0..self.blocks).all(|at| kinds(ours[low], ours[high], at).eq(kinds(theirs[low], theirs[high], at)))
        })
    }
}
