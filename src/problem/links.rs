//! The links between agents and entries, and the way from an entry to its links.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::entries::{Entry, Role};
use super::family::Family;
use crate::lists::Lists;
use crate::ranks::Ranks;
use crate::spread::{Spread, join};

/// A segment longer than this is summed in pieces, which threads or workgroups share.
const PIECE: usize = 2048;

/// One of an entry's two lists of links: its copies, or the parts that add up to it. Checkpoints and shaders hold its
/// number, which is 2 · entry + is_part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Pod, Zeroable)]
#[repr(transparent)]
pub(crate) struct Segment(u32);

impl Segment {
    /// Of a link in a lane that has no agent. Its entry is beyond all real ones.
    pub const PADDING: Self = Self(u32::MAX);

    #[inline(always)]
    pub fn new(entry: usize, is_part: bool) -> Self {
        Self(2 * entry as u32 + u32::from(is_part))
    }

    #[inline(always)]
    pub fn copies(entry: usize) -> Self {
        Self::new(entry, false)
    }

    #[inline(always)]
    pub fn parts(entry: usize) -> Self {
        Self::new(entry, true)
    }

    #[inline(always)]
    pub fn both(entry: usize) -> [Self; 2] {
        [Self::copies(entry), Self::parts(entry)]
    }

    /// How many this many entries have.
    pub fn count(entries: usize) -> usize {
        2 * entries
    }

    #[inline(always)]
    pub fn entry(self) -> usize {
        self.index() / 2
    }

    #[inline(always)]
    pub fn is_part(self) -> bool {
        self.0 % 2 == 1
    }

    #[inline(always)]
    pub fn number(self) -> u32 {
        self.0
    }

    /// Its place in a list by segment.
    #[inline(always)]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Links lie by family, then block, then link, then lane.
pub(crate) struct Links {
    /// By link.
    pub segments: Vec<Segment>,
    /// By segment: its links.
    pub members: Lists,
    /// By segment: its links on all ranks. Empty for a process that is alone.
    uses: Vec<f64>,
}

impl Links {
    /// `entries_of` has, for each family, the entry of each of its links.
    pub(super) fn new(families: &[Family], entries_of: Vec<Vec<u32>>, links: usize, entries: usize) -> Self {
        let mut segments = vec![Segment::PADDING; links];
        for (family, entries) in families.iter().zip(entries_of) {
            let (links, copies) = (family.shape.links(), family.shape.copies.len());
            let rows = segments[family.link_range(0..family.blocks)]
                .chunks_mut(family.lanes)
                .zip(entries.chunks(family.lanes));
            for ((block, link), (segments, entries)) in
                (0..family.blocks).flat_map(|block| (0..links).map(move |link| (block, link))).zip(rows)
            {
                for (segment, entry) in segments.iter_mut().zip(entries).take(family.agents_in(block)) {
                    *segment = Segment::new(*entry as usize, link >= copies);
                }
            }
        }
        let runs = segments.chunk_by(Segment::eq).scan(0, |first, run| {
            *first += run.len() as u32;
            Some((run[0].number(), *first - run.len() as u32..*first))
        });
        let real = runs.filter(|run| run.0 != Segment::PADDING.number());
        Self { members: Lists::gather_runs(Segment::count(entries), real), segments, uses: Vec::new() }
    }

    pub(super) fn count_uses(&mut self, ranks: Ranks) {
        self.uses = (0..self.members.len()).map(|segment| self.members.get(segment).len() as f64).collect();
        ranks.sum(&mut self.uses);
    }

    /// A segment's links on all ranks.
    pub fn uses(&self, segment: Segment) -> usize {
        self.uses.get(segment.index()).map_or(self.segment(segment).len(), |&uses| uses as usize)
    }

    /// Whether an agent of this rank uses the entry.
    pub fn reaches(&self, entry: usize) -> bool {
        self.links_before(entry) < self.links_before(entry + 1)
    }

    /// Those of all earlier entries.
    fn links_before(&self, entry: usize) -> usize {
        self.members.starts[Segment::copies(entry).index()]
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
    pub fn segment(&self, segment: Segment) -> &[u32] {
        self.members.get(segment.index())
    }

    pub fn copies(&self, entry: usize) -> &[u32] {
        self.segment(Segment::copies(entry))
    }

    pub fn parts(&self, entry: usize) -> &[u32] {
        self.segment(Segment::parts(entry))
    }

    /// None for padding.
    #[inline(always)]
    pub fn entry(&self, link: usize) -> Option<usize> {
        let segment = self.segments[link];
        (segment != Segment::PADDING).then_some(segment.entry())
    }

    /// Sums `term` over a segment's links, in an order that does not depend on the threads.
    #[inline(always)]
    pub fn sum(&self, segment: Segment, term: impl Fn(usize) -> f64 + Sync) -> f64 {
        Self::sum_over(self.segment(segment), term)
    }

    /// As [`Self::sum`], over any list.
    #[inline(always)]
    pub fn sum_over(links: &[u32], term: impl Fn(usize) -> f64 + Sync) -> f64 {
        if links.len() <= PIECE { sum_piece(links, &term) } else { sum_halves(links, &term) }
    }

    /// Ranges of entries with about equally many links, for threads to share. Those without links are left out.
    pub fn entry_jobs(&self) -> Vec<Range<usize>> {
        let (entries, mut jobs, mut first) = (self.members.len() / 2, Vec::new(), 0);
        for end in 1..=entries {
            let links = self.links_before(end) - self.links_before(first);
            if end == entries || links + 4 * (end - first) >= 4 * PIECE {
                jobs.extend((links > 0).then_some(first..end));
                first = end;
            }
        }
        jobs
    }

    /// `of_entry` for every entry, in parallel.
    pub fn map_entries<T: Send>(&self, of_entry: impl Fn(usize) -> T + Sync + Send) -> Vec<T> {
        let entries = self.members.len() / 2;
        let fewest = (4 * PIECE * entries / (self.count() + 4 * entries).max(1)).max(1);
        (0..entries).into_par_iter().with_min_len(fewest).spread().map(of_entry).collect()
    }

    /// Gives each entry its role, and a settled one its value as its start.
    pub fn assign_roles(&self, entries: &mut [Entry]) {
        for (at, entry) in entries.iter_mut().enumerate() {
            let (copies, parts) = (self.uses(Segment::copies(at)), self.uses(Segment::parts(at)));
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
    let (left, right) = join(|| sum_halves(left, term), || sum_halves(right, term));
    left + right
}
