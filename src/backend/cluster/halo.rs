//! The halo: the coupled entries that agents of several ranks use.

use std::collections::BTreeMap;

use crate::backend::MEMORY;
use crate::backend::control::Columns;
use crate::problem::{Problem, Role, Segment};
use crate::ranks::{Reduction, World};

/// An entry of more ranks than this, or of more than half of them, is *wide*, and goes into the all-reduce.
const MAX_NEIGHBOURS: f64 = 32.0;

pub(super) struct Halo {
    /// Those in use of all wide entries, and then those of this rank's other halo entries. Each part rises.
    pub segments: Vec<Segment>,
    pub wide: usize,
    /// By rising rank: the positions in `segments`, past the wide ones, that it has too.
    pub neighbours: Vec<(usize, Vec<usize>)>,
    /// By entry: whether this is the first rank that uses it, or else the first of all.
    pub is_owned: Vec<bool>,
}

impl Halo {
    pub fn new(problem: &Problem) -> Self {
        let (ranks, links, entries) = (problem.ranks(), &problem.links, 0..problem.entries.len());
        let from_end = (ranks.count() - ranks.index()) as f64;
        let mut holders: Vec<f64> = entries.clone().map(|entry| f64::from(links.reaches(entry))).collect();
        let mut firsts: Vec<f64> = holders.iter().map(|holds| holds * from_end).collect();
        ranks.sum(&mut holders);
        ranks.largest(&mut firsts);

        let is_wide = |entry: usize| holders[entry] > MAX_NEIGHBOURS.min(0.5 * ranks.count() as f64);
        let halo = entries.filter(|&entry| holders[entry] > 1.0 && problem.entries[entry].role == Role::Coupled);
        let in_use = halo.flat_map(Segment::both).filter(|&segment| links.uses(segment) > 0);
        let known = in_use.filter(|segment| is_wide(segment.entry()) || links.reaches(segment.entry()));
        let (wide, narrow): (Vec<Segment>, Vec<Segment>) = known.partition(|segment| is_wide(segment.entry()));

        let mut neighbours = BTreeMap::<usize, Vec<usize>>::new();
        for (rank, theirs) in ranks.share(narrow.clone()).iter().enumerate().filter(|it| it.0 != ranks.index()) {
            for place in theirs.iter().filter_map(|segment| narrow.binary_search(segment).ok()) {
                neighbours.entry(rank).or_default().push(place);
            }
        }
        Self {
            wide: wide.len(),
            segments: [wide, narrow].concat(),
            neighbours: neighbours.into_iter().collect(),
            is_owned: firsts.iter().map(|&first| first == from_end || (first == 0.0 && ranks.is_first())).collect(),
        }
    }

    /// Replaces this rank's `norms`, and its `sums` by segment, with those of all ranks.
    pub fn all_sum(&self, world: &dyn World, norms: &mut [f64], sums: &mut [f64]) {
        let (wide, narrow) = sums.split_at_mut(self.wide);
        let mut packet = [&*norms, &*wide].concat();
        world.all_reduce(&mut packet, Reduction::Sum);
        norms.iter_mut().chain(wide).zip(packet).for_each(|(own, sum)| *own = sum);

        let for_neighbour =
            |(rank, places): &(usize, Vec<usize>)| (*rank, places.iter().map(|&at| narrow[at]).collect());
        let mut lists: Vec<(usize, Vec<f64>)> = self.neighbours.iter().map(for_neighbour).collect();
        world.swap(&mut lists);
        // In the order of the ranks, so that all get the same bits.
        let (mut before, own) = (vec![0.0; narrow.len()], self.neighbours.partition_point(|it| it.0 < world.rank().0));
        let add = |sums: &mut [f64], neighbour: usize| {
            self.neighbours[neighbour].1.iter().zip(&lists[neighbour].1).for_each(|(&at, term)| sums[at] += term);
        };
        (0..own).for_each(|neighbour| add(&mut before, neighbour));
        narrow.iter_mut().zip(before).for_each(|(sum, before)| *sum += before);
        (own..lists.len()).for_each(|neighbour| add(narrow, neighbour));
    }

    /// Each entry with the number of its segments, and its sums over copies and over parts, from `sums` by segment.
    pub fn by_entry(&self, mut sums: &[f64]) -> impl Iterator<Item = (usize, usize, [f64; 2])> {
        self.segments.chunk_by(|a, b| a.entry() == b.entry()).map(move |segments| {
            let mut pair = [0.0; 2];
            for (&segment, &sum) in segments.iter().zip(sums.split_off(..segments.len()).unwrap_or_default()) {
                pair[usize::from(segment.is_part())] = sum;
            }
            (segments[0].entry(), segments.len(), pair)
        })
    }
}

/// The twin of Anderson's history of v, for their sums over the halo.
#[derive(Default)]
pub(super) struct SumHistory {
    last: Vec<f64>,
    changes: [Vec<f64>; MEMORY],
}

impl SumHistory {
    /// Turns the sums of the plain v into those of the mixed one. `columns` are those before the decision.
    pub fn mix(&mut self, sums: &mut [f64], columns: Columns, weights: &[f64; MEMORY]) {
        let before = std::mem::replace(&mut self.last, sums.to_vec());
        self.changes[columns.newest.unwrap_or(0)] = sums.iter().zip(before).map(|(now, before)| now - before).collect();
        for (changes, weight) in self.changes.iter().zip(weights).filter(|(_, weight)| **weight != 0.0) {
            sums.iter_mut().zip(changes).for_each(|(sum, change)| *sum -= weight * change);
        }
    }
}
