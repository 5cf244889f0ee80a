//! The way to make a [`Problem`]: first its couplings, then its groups of agents.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::{Entry, Family, Group, Links, Names, Problem, Records, Shape, Starts, Structure, TopLevelCost, jobs};
use crate::error::Result;
use crate::expr::Pattern;
use crate::ranks::Ranks;
use crate::simd::WIDE;
use crate::spread::Spread;

/// Links and entries are numbered in 32 bits, with one to spare.
const MAX_LINKS: usize = 1 << 30;

pub(crate) struct ProblemBuilder {
    names: Arc<dyn Names>,
    ranks: Ranks,
    is_maximised: bool,
    widest: usize,
    top_level_cost: Option<TopLevelCost>,
    entries: Vec<Entry>,
    couplings: Vec<Range<usize>>,
    groups: Vec<Group>,
    /// Each with the entries of its links.
    families: Vec<(Family, Vec<u32>)>,
}

impl ProblemBuilder {
    pub fn new(names: Arc<dyn Names>) -> Self {
        Self {
            names,
            ranks: Ranks::default(),
            is_maximised: false,
            widest: WIDE,
            top_level_cost: None,
            entries: Vec::new(),
            couplings: Vec::new(),
            groups: Vec::new(),
            families: Vec::new(),
        }
    }

    /// Each rank adds all couplings and groups, and the agents that it holds.
    pub fn ranks(self, ranks: Ranks) -> Self {
        Self { ranks, ..self }
    }

    /// The costs are minimised either way. This only gives the objective and the prices their sign.
    pub fn maximised(self, is_maximised: bool) -> Self {
        Self { is_maximised, ..self }
    }

    /// The lanes of a full block: [`WIDE`], or 1 to do without SIMD.
    pub fn lanes(self, widest: usize) -> Self {
        Self { widest, ..self }
    }

    pub fn top_level_cost(self, cost: TopLevelCost) -> Self {
        Self { top_level_cost: Some(cost), ..self }
    }

    /// Adds a shared variable or a total, and returns its position.
    pub fn add_coupling(&mut self, entries: impl IntoIterator<Item = Entry>) -> usize {
        let (first, coupling) = (self.entries.len(), self.couplings.len());
        self.entries.extend(entries.into_iter().map(|entry| Entry { coupling: coupling as u32, ..entry }));
        self.couplings.push(first..self.entries.len());
        coupling
    }

    /// Adds a contribution that is data to a total.
    pub fn add_offset(&mut self, entry: usize, amount: f64) {
        self.entries[entry].offset += amount;
    }

    /// Adds agents that share their `patterns`, as a family for each shape. A shape's slots are still numbered by kind.
    pub fn add_group(&mut self, group: Group, patterns: &Arc<[Pattern]>, families: Vec<(Shape, Vec<Records>)>) {
        let (at, entries, widest) = (self.groups.len(), &self.entries, self.widest);
        self.families.par_extend(families.into_par_iter().spread().map(|(mut shape, records)| {
            shape.number_slots();
            Family::new(at, patterns.clone(), shape, &records, entries, widest)
        }));
        self.groups.push(group);
    }

    /// What was worked out for one of the `earlier` families is not worked out again.
    pub fn build(self, earlier: &[Family]) -> Result<Problem> {
        let Self { names, ranks, is_maximised, top_level_cost, mut entries, couplings, groups, .. } = self;
        let ((mut families, link_entries), mut sizes): ((Vec<Family>, _), _) =
            (self.families.into_iter().unzip(), Starts::default());
        for (at, family) in families.iter_mut().enumerate() {
            family.starts = sizes;
            family.inherit(earlier.get(at));
            let all = 0..family.blocks;
            sizes = Starts {
                variables: family.variable_range(all.clone()).end.next_multiple_of(WIDE),
                rows: family.row_range(all.clone()).end.next_multiple_of(WIDE),
                links: family.link_range(all).end.next_multiple_of(WIDE),
            };
        }
        if sizes.links.max(entries.len()) > MAX_LINKS {
            let message = format!("a model may have {MAX_LINKS} entries, and as many uses of them, at most");
            return Err(names.error(None, message));
        }
        let mut links = Links::new(&families, link_entries, sizes.links, entries.len());
        if !ranks.is_alone() {
            links.count_uses(ranks);
            let mut offsets: Vec<f64> = entries.iter().map(|entry| entry.offset).collect();
            ranks.sum(&mut offsets);
            entries.iter_mut().zip(offsets).for_each(|(entry, offset)| entry.offset = offset);
        }
        links.assign_roles(&mut entries);
        families
            .par_iter_mut()
            .spread()
            .for_each(|family| family.structure = Structure::recognise(family, &links, &entries));
        Ok(Problem {
            jobs: jobs::cut(&families),
            links: Arc::new(links),
            entries,
            couplings,
            groups,
            families,
            sizes,
            names,
            ranks,
            is_maximised,
            top_level_cost,
            units: OnceLock::new(),
            scales: OnceLock::new(),
        })
    }
}
