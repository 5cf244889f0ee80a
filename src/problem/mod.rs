//! A model and its tables as families of agents, entries, and the links between them.

mod answer;
mod blocked;
mod census;
mod changes;
mod context;
mod costs;
mod declaration;
mod derivatives;
mod diagnose;
mod entries;
mod epigraphs;
mod evaluate;
mod expand;
mod family;
mod gather;
mod index_set;
mod indices;
mod jobs;
mod lets;
mod links;
mod lower;
mod memory;
mod partition;
mod point;
mod refresh;
mod renew;
mod scales;
mod script;
mod shape;
mod structure;
mod sweep;
mod syntax;
#[cfg(test)]
pub(crate) mod tests;
mod verify;

use std::sync::{Arc, OnceLock};

pub(crate) use blocked::Blocked;
pub(crate) use context::Context;
pub(crate) use declaration::Members;
pub(crate) use derivatives::{Derivatives, Order};
pub(crate) use entries::{Entry, Role};
pub(crate) use family::{Block, Family, Starts};
pub(crate) use jobs::{Job, split};
pub(crate) use links::Links;
pub(crate) use point::Point;
use rayon::prelude::*;
pub(crate) use scales::Start;
pub(crate) use shape::Shape;
pub(crate) use structure::{Set, Structure};
pub(crate) use sweep::{Scratch, Sweep};
pub(crate) use verify::{Certificate, Leader, Place, Refutation, Rigour, Verdict};

use crate::error::{Error, ErrorKind, Result};
use crate::ranks::Ranks;
use crate::simd::WIDE;

/// Links and entries are numbered in 32 bits, with one to spare.
const MOST_LINKS: usize = 1 << 30;

/// Every cost in it is to be minimised: those of a `maximize` model are negated.
pub(crate) struct Problem {
    pub context: Context,
    pub entries: Vec<Entry>,
    /// The written agents, in order, and then the terms of top-level costs that became agents.
    pub declarations: Vec<Members>,
    pub families: Vec<Family>,
    pub links: Arc<Links>,
    /// The lengths of the arrays that span all families.
    pub sizes: Starts,
    pub jobs: Vec<Job>,
    names: OnceLock<verify::Names>,
    scales: OnceLock<scales::Scales>,
}

impl Problem {
    pub fn new(context: Context) -> Result<Self> {
        Self::with_lanes(context, WIDE)
    }

    /// `widest` is [`WIDE`], or 1 to do without SIMD.
    pub fn with_lanes(context: Context, widest: usize) -> Result<Self> {
        Self::build(context, widest, &[])
    }

    /// What was worked out for one of the `earlier` families is not worked out again.
    fn build(mut context: Context, widest: usize, earlier: &[Family]) -> Result<Self> {
        census::check_model(&context)?;
        let mut entries = entries::declare(&mut context)?;
        let written = (0..context.program.agents.len()).map(|at| Members::of_agent(&context, at));
        let mut declarations = written.collect::<Result<Vec<_>>>()?;
        declarations.extend(costs::distribute(&mut context, &mut entries)?);
        census::check_declarations(&context, declarations.len())?;
        let (ranks, ready) = (context.ranks, partition::assign(&context, &mut declarations, entries.len())?);

        let (mut families, mut link_entries, mut sizes) = (Vec::new(), Vec::new(), Starts::default());
        for (at, (members, ready)) in declarations.iter().zip(ready).enumerate() {
            for (mut family, of_links) in declaration::expand(&context, members, at, ready, &mut entries, widest)? {
                family.starts = sizes;
                family.inherit(earlier.get(families.len()));
                let all = 0..family.blocks;
                sizes = Starts {
                    variables: family.variable_range(all.clone()).end.next_multiple_of(WIDE),
                    rows: family.row_range(all.clone()).end.next_multiple_of(WIDE),
                    links: family.link_range(all).end.next_multiple_of(WIDE),
                };
                families.push(family);
                link_entries.push(of_links);
            }
        }
        if sizes.links.max(entries.len()) > MOST_LINKS {
            let file = context.source.name();
            let message = format!("{file}: a model may have {MOST_LINKS} entries, and as many uses of them, at most");
            return Err(Error::new(ErrorKind::Model, message).at(file, None));
        }
        let mut links = Links::new(&families, link_entries, sizes.links, entries.len());
        if !ranks.is_alone() {
            links.count_uses(ranks);
            let mut offsets: Vec<f64> = entries.iter().map(|entry| entry.offset).collect();
            ranks.sum(&mut offsets);
            entries.iter_mut().zip(offsets).for_each(|(entry, offset)| entry.offset = offset);
        }
        links.assign_roles(&mut entries);
        families.par_iter_mut().for_each(|family| family.structure = Structure::recognise(family, &links, &entries));
        let jobs = jobs::cut(&families);
        Ok(Self {
            context,
            entries,
            declarations,
            families,
            links: Arc::new(links),
            sizes,
            jobs,
            names: OnceLock::new(),
            scales: OnceLock::new(),
        })
    }

    pub fn ranks(&self) -> Ranks {
        self.context.ranks
    }

    /// For each `wanted` entry, the sums of `of_entry` over the ranks. The others get zeros.
    pub fn sum_by_entry<const N: usize>(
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
    pub fn all_agents(&self) -> usize {
        self.declarations.iter().map(|members| members.count).sum()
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

    /// As in `car[van]`.
    pub fn agent_name(&self, family: usize, agent: usize) -> String {
        let family = &self.families[family];
        self.declarations[family.declaration].name(&self.context, family.agents[agent] as usize)
    }

    /// 1, or -1 for `maximize`.
    pub fn sense(&self) -> f64 {
        if self.context.program.maximize { -1.0 } else { 1.0 }
    }
}
