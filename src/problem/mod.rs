//! A problem as numbers alone: families of agents, entries, and the links between them.

mod blocked;
mod builder;
mod cones;
mod derivatives;
mod describe;
mod entries;
mod epigraphs;
mod family;
mod jobs;
mod links;
mod names;
mod point;
mod quadratic;
mod records;
mod renew;
mod scales;
mod segment_sums;
mod sets;
mod shape;
mod sweep;
mod terms;
#[cfg(test)]
mod tests;
mod verify;
pub(crate) mod work;
mod zeros;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

pub(crate) use blocked::Blocked;
pub(crate) use builder::ProblemBuilder;
pub(crate) use cones::{Cone, norm};
pub(crate) use derivatives::{Derivatives, Order};
pub(crate) use entries::{Entry, Role};
pub(crate) use epigraphs::{Epigraph, Hidden, Piecewise};
pub(crate) use family::{Block, Family, Starts, transpose};
pub(crate) use jobs::{Job, split};
pub(crate) use links::{Links, Segment};
pub(crate) use names::{Names, RowName, Subject};
pub(crate) use point::Point;
pub(crate) use quadratic::{QuadraticProgram, Tables};
pub(crate) use records::{Record, Records};
pub(crate) use scales::Start;
pub(crate) use sets::{MAX_CONE_STEPS, Projection, Set, Structure};
pub(crate) use shape::{Price, RowShape, Shape, SlotKind};
pub(crate) use sweep::{Scratch, Sweep};
pub(crate) use verify::{Certificate, Leader, Place, Refutation, Rigour, Verdict};

use crate::custom::Custom;
use crate::ranks::Ranks;

/// The costs of the entries and of the groups that are costs, in the model's own sense, from the entries' values. It is
/// computed as its author wrote it, so that nothing cancels that does not cancel there.
pub(crate) type TopLevelCost = Arc<dyn Fn(&[f64]) -> f64 + Send + Sync>;

/// Every cost in it is to be minimised: those of a `maximize` model are negated.
pub(crate) struct Problem {
    pub entries: Vec<Entry>,
    /// The entries of each shared variable and each total.
    pub couplings: Vec<Range<usize>>,
    pub groups: Vec<Group>,
    pub families: Vec<Family>,
    pub links: Arc<Links>,
    /// The lengths of the arrays that span all families.
    pub sizes: Starts,
    pub jobs: Vec<Job>,
    pub names: Arc<dyn Names>,
    ranks: Ranks,
    is_maximised: bool,
    top_level_cost: Option<TopLevelCost>,
    units: OnceLock<verify::Units>,
    scales: OnceLock<scales::Scales>,
}

/// Agents that have one name and the same patterns. Those of one shape are a [`Family`].
#[derive(Clone, Debug, Default)]
pub(crate) struct Group {
    /// On all ranks.
    pub agents: usize,
    /// The named arrays that each agent's variables make up.
    pub vars: usize,
    /// They are terms of the top-level cost.
    pub is_cost: bool,
    /// They may have copies of totals, and then have no parts, and no cost unless they are one.
    pub reads_totals: bool,
    pub custom: Option<Custom>,
}

impl Problem {
    pub fn ranks(&self) -> Ranks {
        self.ranks
    }

    /// Whether any entry needs coordination.
    pub fn is_coupled(&self) -> bool {
        self.entries.iter().any(|entry| entry.role == Role::Coupled)
    }

    /// Whether a shared variable needs it.
    pub fn has_shared_entries(&self) -> bool {
        self.entries.iter().any(|entry| entry.role == Role::Coupled && !entry.is_total)
    }

    /// For each `wanted` entry, the sums of `of_entry` over the ranks. The others get zeros.
    pub fn all_sum_by_entry<const N: usize>(
        &self,
        wanted: impl Fn(&Entry) -> bool + Sync,
        of_entry: impl Fn(usize) -> [f64; N] + Sync,
    ) -> Vec<[f64; N]> {
        let mut sums = self.links.map_entries(|at| if wanted(&self.entries[at]) { of_entry(at) } else { [0.0; N] });
        if !self.ranks().is_alone() {
            let places: Vec<usize> = (0..sums.len()).filter(|&at| wanted(&self.entries[at])).collect();
            let mut packed: Vec<[f64; N]> = places.iter().map(|&at| sums[at]).collect();
            self.ranks().sum(packed.as_flattened_mut());
            places.into_iter().zip(packed).for_each(|(at, sum)| sums[at] = sum);
        }
        sums
    }

    /// On all ranks.
    pub fn total_agents(&self) -> usize {
        self.groups.iter().map(|group| group.agents).sum()
    }

    /// On this rank.
    pub fn agents(&self) -> usize {
        self.families.iter().map(|family| family.agents.len()).sum()
    }

    /// The entry of a link that takes part in the coordination.
    #[inline]
    pub fn coupled_entry(&self, link: usize) -> Option<usize> {
        self.links.entry(link).filter(|&entry| self.entries[entry].role == Role::Coupled)
    }

    pub fn family_of_link(&self, link: usize) -> &Family {
        &self.families[self.families.partition_point(|family| family.starts.links <= link) - 1]
    }

    pub fn group_of(&self, family: usize) -> &Group {
        &self.groups[self.families[family].group]
    }

    /// 1, or -1 for `maximize`.
    pub fn sense(&self) -> f64 {
        if self.is_maximised { -1.0 } else { 1.0 }
    }
}
