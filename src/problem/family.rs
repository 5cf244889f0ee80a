//! Agents of one shape, with their numbers laid out for running in lockstep.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::blocked::Blocked;
use super::derivatives::{Derivatives, Order};
use super::entries::Entry;
use super::quadratic::QuadraticProgram;
use super::records::Records;
use super::sets::Structure;
use super::shape::Shape;
use crate::expr::{Form, Pattern};
use crate::simd::Lanes;
use crate::spread::Spread;

/// With fewer agents, most of a wide block would be padding.
const FEWEST_IN_WIDE_BLOCKS: usize = 3;

/// Agent `a` is lane `a % lanes` of block `a / lanes`. The last block is padded with repeats of the last agent.
#[derive(Clone)]
pub(crate) struct Family {
    /// A position in [`Problem::groups`](super::Problem::groups).
    pub group: usize,
    pub patterns: Arc<[Pattern]>,
    pub shape: Shape,
    /// Each agent's position in its group.
    pub agents: Vec<u32>,
    /// 1 or [`WIDE`](crate::simd::WIDE).
    pub lanes: usize,
    pub blocks: usize,
    /// Where its variables, rows and links start among those of all families.
    pub starts: Starts,
    /// By variable. A copy has its entry's bounds and start.
    pub low: Blocked,
    pub high: Blocked,
    pub start: Blocked,
    /// By row. The penalty of a constraint is infinite.
    pub row_low: Blocked,
    pub row_high: Blocked,
    pub penalty: Blocked,
    /// By pattern, then pass.
    pub data: Vec<Blocked>,
    /// Set if its constraints form a set that is easy to project on.
    pub structure: Option<Structure>,
    pub(super) program: OnceLock<Option<Arc<QuadraticProgram>>>,
    /// Shared with the families that have its shape in other versions of the data.
    pub(super) derivatives: Arc<[OnceLock<Option<Derivatives>>; 3]>,
}

/// Counts or positions in the three kinds of array that span all families.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Starts {
    pub variables: usize,
    pub rows: usize,
    pub links: usize,
}

/// The numbers of one block.
#[derive(Clone, Copy)]
pub(crate) struct Block<'a, const L: usize> {
    pub family: &'a Family,
    pub position: usize,
    pub low: &'a [Lanes<L>],
    pub high: &'a [Lanes<L>],
    pub row_low: &'a [Lanes<L>],
    pub row_high: &'a [Lanes<L>],
    pub penalty: &'a [Lanes<L>],
}

impl Family {
    /// Also returns the entry of each link.
    pub(super) fn new(
        group: usize,
        patterns: Arc<[Pattern]>,
        shape: Shape,
        records: &[Records],
        entries: &[Entry],
        widest: usize,
    ) -> (Self, Vec<u32>) {
        let agents: Vec<u32> = records.iter().flat_map(|records| &records.agents).copied().collect();
        let lanes = if agents.len() < FEWEST_IN_WIDE_BLOCKS { 1 } else { widest };
        let blocks = agents.len().div_ceil(lanes);
        let mut padded: Vec<_> = records.iter().flat_map(|it| (0..it.agents.len()).map(move |at| (it, at))).collect();
        padded.resize(blocks * lanes, padded[agents.len() - 1]);

        let privates = shape.privates;
        let of_variables = |field: usize| {
            transpose(&padded, lanes, shape.variables(), |&(records, agent), row| match row.checked_sub(privates) {
                None => records.number(agent, 3 * row + field),
                Some(copy) => {
                    let entry = &entries[records.entry(agent, copy) as usize];
                    [entry.low, entry.high, entry.start][field]
                }
            })
        };
        let of_rows = |field: usize| {
            transpose(&padded, lanes, shape.rows.len(), |&(records, agent), row| {
                records.number(agent, 3 * (privates + row) + field)
            })
        };
        let mut next = 3 * (privates + shape.rows.len());
        let data = patterns.iter().zip(&shape.tables).map(|(pattern, table)| {
            let (first, rows) = (next, table.len() / pattern.columns * pattern.data);
            next += rows;
            transpose(&padded, lanes, rows, |&(records, agent), row| records.number(agent, first + row))
        });
        let data = data.collect();
        let mut link_entries = vec![0; padded.len() * shape.links()];
        let blocks_of_links = link_entries.par_chunks_mut((lanes * shape.links()).max(1)).zip(padded.par_chunks(lanes));
        blocks_of_links.with_min_len(256).spread().for_each(|(entries, block)| {
            for (link, entries) in entries.chunks_mut(lanes).enumerate() {
                entries
                    .iter_mut()
                    .zip(block)
                    .for_each(|(entry, &(records, agent))| *entry = records.entry(agent, link));
            }
        });
        let family = Self {
            low: of_variables(0),
            high: of_variables(1),
            start: of_variables(2),
            row_low: of_rows(0),
            row_high: of_rows(1),
            penalty: of_rows(2),
            data,
            group,
            patterns,
            shape,
            agents,
            lanes,
            blocks,
            starts: Starts::default(),
            structure: None,
            program: OnceLock::new(),
            derivatives: Default::default(),
        };
        (family, link_entries)
    }

    #[inline(always)]
    pub fn block<const L: usize>(&self, position: usize) -> Block<'_, L> {
        Block {
            family: self,
            position,
            low: self.low.rows(position),
            high: self.high.rows(position),
            row_low: self.row_low.rows(position),
            row_high: self.row_high.rows(position),
            penalty: self.penalty.rows(position),
        }
    }

    /// The lanes of a block that are not padding.
    pub fn agents_in(&self, block: usize) -> usize {
        self.lanes.min(self.agents.len() - block * self.lanes)
    }

    pub fn variable_range(&self, blocks: Range<usize>) -> Range<usize> {
        self.range(self.starts.variables, self.shape.variables(), blocks)
    }

    pub fn row_range(&self, blocks: Range<usize>) -> Range<usize> {
        self.range(self.starts.rows, self.shape.rows.len(), blocks)
    }

    pub fn link_range(&self, blocks: Range<usize>) -> Range<usize> {
        self.range(self.starts.links, self.shape.links(), blocks)
    }

    fn range(&self, first: usize, rows: usize, blocks: Range<usize>) -> Range<usize> {
        first + blocks.start * rows * self.lanes..first + blocks.end * rows * self.lanes
    }

    /// The position of number `row` of an agent that has `rows` of them, from the family's start.
    #[inline]
    pub fn place(&self, agent: usize, row: usize, rows: usize) -> usize {
        (agent / self.lanes * rows + row) * self.lanes + agent % self.lanes
    }

    /// The instructions of one evaluation with its gradient.
    pub fn work(&self) -> usize {
        self.shape.instructions(&self.patterns) + self.shape.slots()
    }

    /// What kind of function each slot holds.
    pub fn forms(&self) -> Vec<Form> {
        self.forms_with(|_, _| false)
    }

    /// As [`Self::forms`], for these data only: without what no agent has, such as an `abs` that has become a row.
    pub fn forms_of_data(&self) -> Vec<Form> {
        self.forms_with(|data, row| {
            let blocks = data.stored().chunks(data.numbers(0).len());
            blocks.flat_map(|block| &block[row * self.lanes..][..self.lanes]).all(|&datum| datum == 0.0)
        })
    }

    fn forms_with(&self, is_zero: impl Fn(&Blocked, usize) -> bool) -> Vec<Form> {
        let mut forms: Vec<Form> = (0..self.shape.variables()).map(Form::variable).collect();
        forms.resize(self.shape.slots(), Form::CONSTANT);
        for ((pattern, table), data) in self.patterns.iter().zip(&self.shape.tables).zip(&self.data) {
            pattern.add_forms(table, |row| is_zero(data, row), &mut forms);
        }
        forms
    }

    /// Planned at the first call. None if the plan would not fit in memory.
    pub fn derivatives(&self, order: Order) -> Option<&Derivatives> {
        self.derivatives[order as usize].get_or_init(|| Derivatives::plan(self, order)).as_ref()
    }
}

pub(crate) fn transpose<A: Sync>(
    agents: &[A],
    lanes: usize,
    rows: usize,
    number: impl Fn(&A, usize) -> f64 + Sync,
) -> Blocked {
    Blocked::new(agents.len() / lanes, rows * lanes, |block, numbers| {
        for (lane, agent) in agents[block * lanes..][..lanes].iter().enumerate() {
            (0..rows).for_each(|row| numbers[row * lanes + lane] = number(agent, row));
        }
    })
}
