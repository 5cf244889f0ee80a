//! A candidate answer.

use std::borrow::Cow;

use super::{Problem, Role, Scratch, Sweep, split};
use crate::problem::Segment;
use crate::simd::{AlignedVec, Lanes, with_lanes};
use rayon::prelude::*;

/// The Lagrangian is the costs, plus `multiplier × row`, plus `price × part`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    /// By family, block, variable and lane. A check ignores the copies, and reads `entries` instead.
    pub variables: AlignedVec,
    /// By family, block, row and lane.
    pub multipliers: AlignedVec,
    /// By entry. A check ignores the totals, and sums their parts instead.
    pub entries: Vec<f64>,
    /// By entry: what an agent pays for adding a unit to a total.
    pub prices: Vec<f64>,
}

impl Problem {
    /// The start as the model gives it, with no multipliers.
    pub fn start(&self) -> Point {
        let mut variables = AlignedVec::zeros(self.sizes.variables);
        for family in &self.families {
            for block in 0..family.blocks {
                variables[family.variable_range(block..block + 1)].copy_from_slice(family.start.numbers(block));
            }
        }
        let start = Point {
            variables,
            multipliers: AlignedVec::zeros(self.sizes.rows),
            entries: self.entries.iter().map(|entry| entry.start).collect(),
            prices: vec![0.0; self.entries.len()],
        };
        self.with_tight_epigraphs(Cow::Owned(start)).into_owned()
    }

    /// The entries of an agent's `var`s.
    pub fn privates<'a>(&'a self, point: &'a Point, (family, agent): (usize, usize)) -> impl Iterator<Item = f64> + 'a {
        let family = &self.families[family];
        let first = family.starts.variables + family.place(agent, 0, family.shape.variables());
        (0..family.shape.declared()).map(move |variable| point.variables[first + variable * family.lanes])
    }

    /// A block's variables, with each copy replaced by its entry.
    #[inline]
    pub fn agreed<const L: usize>(
        &self,
        family: usize,
        block: usize,
        variables: &[f64],
        entries: &[f64],
        x: &mut [Lanes<L>],
    ) {
        let family = &self.families[family];
        let (privates, real) = (family.shape.privates, family.agents_in(block));
        let own = Lanes::<L>::rows(&variables[family.variable_range(block..block + 1)]);
        x[..privates].copy_from_slice(&own[..privates]);
        let segments = &self.links.segments[family.link_range(block..block + 1)];
        for (copy, segments) in x[privates..].iter_mut().zip(segments.chunks(L)) {
            *copy = Lanes::from_fn(|lane| entries[segments[lane.min(real - 1)].entry()]);
        }
    }

    /// The point's entries, within their bounds.
    pub(super) fn shared_entries(&self, point: &Point) -> Vec<f64> {
        let within = |(entry, value): (&super::Entry, &f64)| match entry.role {
            Role::Settled => entry.start,
            _ => value.clamp(entry.low, entry.high),
        };
        self.entries.iter().zip(&point.entries).map(within).collect()
    }

    /// Writes each part's value at the point into `links`. Returns the entries with the real sums as totals and the
    /// shared ones within their bounds, and for each total the sum of its parts' sizes.
    pub fn true_entries(&self, point: &Point, links: &mut [f64]) -> (Vec<f64>, Vec<f64>) {
        let entries = self.shared_entries(point);
        let pieces = split(links, self.jobs.iter().map(|job| job.links.clone()));
        let each =
            self.jobs.par_iter().zip(pieces).filter(|(job, _)| !self.families[job.family].shape.parts.is_empty());
        each.for_each_init(<[Scratch; 2]>::default, |[for_sweep, own], (job, links)| {
            let (family, shape) = (&self.families[job.family], &self.families[job.family].shape);
            with_lanes!(family.lanes, L => {
                let x = own.rows::<L>(shape.variables());
                for (block, links) in job.blocks.clone().zip(Lanes::rows_mut(links).chunks_mut(shape.links())) {
                    self.agreed(job.family, block, &point.variables, &entries, x);
                    links.copy_from_slice(&Sweep::new(family, block, for_sweep).evaluate(x)[shape.link_slots()]);
                }
            });
        });
        let links = &*links;
        let sums = self.all_sum_by_entry(
            |entry| entry.is_total,
            |at| {
                [
                    self.links.sum(Segment::parts(at), |link| links[link]),
                    self.links.sum(Segment::parts(at), |link| links[link].abs()),
                ]
            },
        );
        let each =
            self.entries.iter().zip(entries).zip(sums).map(|((entry, value), [sum, size])| match entry.is_total {
                true => (entry.offset + sum, size),
                false => (value, value.abs()),
            });
        each.unzip()
    }
}
