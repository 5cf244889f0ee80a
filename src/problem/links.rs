//! The links between agents and entries, and the way from an entry to its links.

use std::ops::Range;

use rayon::prelude::*;

use super::entries::{Entry, Role};
use super::family::Family;
use crate::lists::Lists;
use crate::ranks::Ranks;

/// A segment longer than this is summed in pieces, which threads or workgroups share.
const PIECE: usize = 2048;

/// Links lie by family, then block, then link, then lane. Entry `e` has two *segments*: `2e` lists its copies, and
/// `2e + 1` its parts.
pub(crate) struct Links {
    /// Each link's segment, or [`Links::PADDING`].
    pub segments: Vec<u32>,
    /// By segment: its links.
    pub members: Lists,
    /// By segment: its links on all ranks. Empty for a process that is alone.
    uses: Vec<f64>,
}

impl Links {
    pub const PADDING: u32 = u32::MAX;

    /// `entries_of` has, for each family, the entry of each of its links.
    pub(super) fn new(families: &[Family], entries_of: Vec<Vec<u32>>, links: usize, entries: usize) -> Self {
        let mut segments = vec![Self::PADDING; links];
        for (family, entries) in families.iter().zip(entries_of) {
            let (links, copies) = (family.shape.links(), family.shape.copies.len());
            let rows = segments[family.link_range(0..family.blocks)]
                .chunks_mut(family.lanes)
                .zip(entries.chunks(family.lanes));
            for ((block, link), (segments, entries)) in
                (0..family.blocks).flat_map(|block| (0..links).map(move |link| (block, link))).zip(rows)
            {
                for (segment, entry) in segments.iter_mut().zip(entries).take(family.agents_in(block)) {
                    *segment = 2 * entry + u32::from(link >= copies);
                }
            }
        }
        let real = segments.iter().copied().zip(0..).filter(|&(segment, _)| segment != Self::PADDING);
        Self { members: Lists::gather(2 * entries, real), segments, uses: Vec::new() }
    }

    pub(super) fn count_uses(&mut self, ranks: Ranks) {
        self.uses = (0..self.members.len()).map(|segment| self.segment(segment).len() as f64).collect();
        ranks.sum(&mut self.uses);
    }

    /// A segment's links on all ranks.
    pub fn uses(&self, segment: usize) -> usize {
        self.uses.get(segment).map_or(self.segment(segment).len(), |&uses| uses as usize)
    }

    /// Whether an agent of this rank uses the entry.
    pub fn reaches(&self, entry: usize) -> bool {
        self.members.starts[2 * entry] < self.members.starts[2 * entry + 2]
    }

    /// Without the padding.
    pub fn count(&self) -> usize {
        self.members.items.len()
    }

    /// With the padding, a multiple of [`WIDE`](crate::simd::WIDE).
    pub fn len(&self) -> usize {
        self.segments.len()
    }

    #[inline(always)]
    pub fn segment(&self, segment: usize) -> &[u32] {
        self.members.get(segment)
    }

    pub fn copies(&self, entry: usize) -> &[u32] {
        self.segment(2 * entry)
    }

    pub fn parts(&self, entry: usize) -> &[u32] {
        self.segment(2 * entry + 1)
    }

    /// None for padding.
    #[inline(always)]
    pub fn entry(&self, link: usize) -> Option<usize> {
        let segment = self.segments[link];
        (segment != Self::PADDING).then_some(segment as usize / 2)
    }

    /// Sums `term` over a segment's links, in an order that does not depend on the threads.
    #[inline(always)]
    pub fn sum(&self, segment: usize, term: impl Fn(usize) -> f64 + Sync) -> f64 {
        Self::sum_over(self.segment(segment), term)
    }

    /// As [`Self::sum`], over any list.
    #[inline(always)]
    pub fn sum_over(links: &[u32], term: impl Fn(usize) -> f64 + Sync) -> f64 {
        if links.len() <= PIECE { sum_piece(links, &term) } else { sum_halves(links, &term) }
    }

    /// Ranges of entries with about equally many links, for threads to share. Those without links are left out.
    pub fn entry_jobs(&self) -> Vec<Range<usize>> {
        let (starts, entries, mut jobs, mut first) = (&self.members.starts, self.members.len() / 2, Vec::new(), 0);
        for end in 1..=entries {
            if end == entries || starts[2 * end] - starts[2 * first] + 4 * (end - first) >= 4 * PIECE {
                jobs.extend((starts[2 * end] > starts[2 * first]).then_some(first..end));
                first = end;
            }
        }
        jobs
    }

    /// `of_entry` for every entry, in parallel.
    pub fn map_entries<T: Send>(&self, of_entry: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
        let entries = self.members.len() / 2;
        let fewest = (4 * PIECE * entries / (self.count() + 4 * entries).max(1)).max(1);
        (0..entries).into_par_iter().with_min_len(fewest).map(of_entry).collect()
    }

    /// Gives each entry its role, and a settled one its value as its start.
    pub fn assign_roles(&self, entries: &mut [Entry]) {
        for (at, entry) in entries.iter_mut().enumerate() {
            let (copies, parts) = (self.uses(2 * at), self.uses(2 * at + 1));
            let unbounded = entry.low == f64::NEG_INFINITY && entry.high == f64::INFINITY;
            (entry.role, entry.start) = match (entry.is_total, copies, parts) {
                (true, _, 0) => (Role::Settled, entry.offset),
                (true, 0, _) if unbounded && !entry.has_cost() => (Role::Free, entry.start),
                (false, ..) if entry.low == entry.high => (Role::Settled, entry.start),
                (false, 0, _) if entry.minimiser(0.0, 0.0).is_infinite() => (Role::Settled, entry.start),
                (false, 0, _) => (Role::Settled, entry.minimiser(0.0, 0.0)),
                (false, 1, _) if !entry.has_cost() => (Role::Private, entry.start),
                _ => (Role::Coupled, entry.start),
            };
        }
    }
}

#[inline(always)]
fn sum_piece(links: &[u32], term: &impl Fn(usize) -> f64) -> f64 {
    let (fours, rest) = links.as_chunks::<4>();
    let mut sums = [rest.iter().fold(0.0, |sum, &link| sum + term(link as usize)), 0.0, 0.0, 0.0];
    for four in fours {
        (0..4).for_each(|at| sums[at] += term(four[at] as usize));
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

fn sum_halves(links: &[u32], term: &(impl Fn(usize) -> f64 + Sync)) -> f64 {
    if links.len() <= PIECE {
        return sum_piece(links, term);
    }
    let (left, right) = links.split_at(links.len() / 2);
    let (left, right) = rayon::join(|| sum_halves(left, term), || sum_halves(right, term));
    left + right
}
