//! A candidate answer.

use std::borrow::Cow;

use rayon::prelude::*;

use super::segment_sums::{SegmentSums, Terms, add_terms};
use super::{Job, Problem, Role, Scratch, Segment, Sweep, split};
use crate::simd::{AlignedVec, Lanes, in_lanes, with_lanes};
use crate::spread::Spread;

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

    /// The entries, with the real sums as totals and the shared ones within their bounds; and for each total the sum of its
    /// parts' sizes.
    pub fn true_entries(&self, point: &Point) -> (Vec<f64>, Vec<f64>) {
        self.true_entries_and_parts(point, &mut [])
    }

    /// As [`Self::true_entries`], and writes each part's value into `links`, unless that is empty.
    pub fn true_entries_and_parts(&self, point: &Point, links: &mut [f64]) -> (Vec<f64>, Vec<f64>) {
        let (entries, is_wanted) = (self.shared_entries(point), !links.is_empty());
        let pieces = split(links, self.jobs.iter().map(|job| if is_wanted { job.links.clone() } else { 0..0 }));
        let each = self
            .jobs
            .par_iter()
            .zip(pieces)
            .spread()
            .filter(|(job, _)| !self.families[job.family].shape.parts.is_empty());
        let each = each.map_init(<[Scratch; 2]>::default, |scratch, (job, links)| {
            with_lanes!(self.families[job.family].lanes, L => {
                in_lanes::<L, _>(#[inline(always)] || self.sum_parts::<L>(job, (point, &entries), Lanes::rows_mut(links), scratch))
            })
        });
        let mut own = vec![[0.0; 2]; Segment::count(self.entries.len())];
        each.collect::<Vec<_>>().into_iter().for_each(|terms| add_terms(terms, &mut own));
        let sums = self.all_sum_by_entry(|entry| entry.is_total, |at| own[Segment::parts(at).index()]);
        let each =
            self.entries.iter().zip(entries).zip(sums).map(|((entry, value), [sum, size])| match entry.is_total {
                true => (entry.offset + sum, size),
                false => (value, value.abs()),
            });
        each.unzip()
    }

    #[inline(always)]
    fn sum_parts<const L: usize>(
        &self,
        job: &Job,
        (point, entries): (&Point, &[f64]),
        mut links: &mut [Lanes<L>],
        [for_sweep, own]: &mut [Scratch; 2],
    ) -> Terms<2> {
        let (family, shape) = (&self.families[job.family], &self.families[job.family].shape);
        let [x, common] = own.pieces([shape.variables(), 2 * shape.links()]);
        let mut sums = SegmentSums::new(self, job, common);
        for block in job.blocks.clone() {
            self.agreed(job.family, block, &point.variables, entries, x);
            let mut sweep = Sweep::new(family, block, for_sweep);
            let values = &sweep.evaluate(x)[shape.link_slots()];
            for (link, &value) in values.iter().enumerate().skip(shape.copies.len()) {
                sums.add((block - job.blocks.start, family.agents_in(block)), link, [value, value.abs()]);
            }
            if let Some(links) = links.split_off_mut(..values.len()) {
                Lanes::copy(links, values);
            }
        }
        sums.into_terms()
    }
}
