//! One thread's share of the factorisation: some agents' factors, and their terms of the Schur complement.

use std::ops::Range;

use super::elimination::{Assembly, Elimination};
use super::terms::Terms;
use crate::problem::Family;
use crate::simd::{AlignedVec, Beside, Lanes};

pub(super) struct Share<'a> {
    pub family: &'a Family,
    pub elimination: &'a Elimination,
    pub blocks: Range<usize>,
    /// By block: the eliminated columns.
    factors: AlignedVec,
    common: Vec<f64>,
    /// By one of `classes` and place, or without classes by block, place and lane.
    particular: AlignedVec,
    /// Those of its agents, rising.
    classes: Vec<u32>,
}

impl<'a> Share<'a> {
    pub fn new(family: &'a Family, elimination: &'a Elimination, blocks: Range<usize>) -> Self {
        let (terms, lanes) = (&elimination.terms, blocks.len() * family.lanes);
        let of_agents =
            terms.classes.iter().flat_map(|it| it.of_agents[blocks.start * family.lanes..].iter().take(lanes));
        let mut classes: Vec<u32> = of_agents.copied().collect();
        classes.sort_unstable();
        classes.dedup();
        let repeats = if terms.classes.is_some() { classes.len() } else { lanes };
        Self {
            factors: AlignedVec::zeros(lanes * elimination.structure.eliminated()),
            common: vec![0.0; terms.common.places.len()],
            particular: AlignedVec::zeros(repeats * terms.particular.places.len()),
            classes,
            family,
            elimination,
            blocks,
        }
    }

    /// Of its block number `at`.
    #[inline(always)]
    pub fn factor<const L: usize>(&self, at: usize) -> &[Lanes<L>] {
        let size = self.elimination.structure.eliminated();
        &Lanes::rows(&self.factors)[at * size..][..size]
    }

    /// Factors its block number `at`, and returns the negative pivots less the rows. The blocks have to come in order,
    /// with the same `complement`, in which their terms add up while they go to the same places.
    ///
    /// `diagonal` is by slot, and is overwritten. Only the agent's own unknowns and those of `left` take theirs from it.
    #[inline(always)]
    pub fn eliminate<const L: usize>(
        &mut self,
        at: usize,
        (assembly, values): (&Assembly, &[Lanes<L>]),
        (diagonal, left): (&mut [Lanes<L>], &[u32]),
        complement: &mut [Lanes<L>],
    ) -> Lanes<L> {
        let Elimination { structure, own, own_rows, terms, .. } = self.elimination;
        let size = structure.eliminated();
        let factor = &mut Lanes::<L>::rows_mut(&mut self.factors)[at * size..][..size];
        if at == 0 {
            Lanes::clear(complement);
            self.common.fill(0.0);
            if terms.classes.is_some() {
                self.particular.fill(0.0);
            }
        }
        Lanes::clear(factor);
        for &[source, place] in &assembly.of_factor {
            factor[place as usize] = values[source as usize];
        }
        for &[source, place] in &assembly.of_complement {
            complement[place as usize] += values[source as usize];
        }
        for &slot in own {
            factor[structure.diagonal[slot as usize] as usize] += diagonal[slot as usize];
        }
        for &slot in left {
            complement[structure.diagonal[slot as usize] as usize - size] += diagonal[slot as usize];
        }
        let negatives = if own.is_empty() { Lanes::ZERO } else { structure.eliminate(factor, complement, diagonal) };
        self.take_terms(at, complement);
        negatives - Lanes::splat(*own_rows as f64)
    }

    /// Empties the places of `complement` to which the next block cannot add.
    #[inline(always)]
    fn take_terms<const L: usize>(&mut self, at: usize, complement: &mut [Lanes<L>]) {
        let Terms { common, particular, classes } = &self.elimination.terms;
        let (block, size) = (self.blocks.start + at, particular.places.len());
        let real = self.family.agents_in(block);
        let is_last = block + 1 == self.blocks.end || self.family.agents_in(block + 1) < L;
        let mut take = |place: u32| std::mem::replace(&mut complement[place as usize], Lanes::ZERO);
        if is_last {
            for (sum, &place) in self.common.iter_mut().beside(&common.places) {
                *sum += take(place).0[..real].iter().sum::<f64>();
            }
        }
        let Some(classes) = classes.as_ref().map(|it| &it.of_agents[block * L..]) else {
            for (term, &place) in
                Lanes::rows_mut(&mut self.particular)[at * size..].iter_mut().beside(&particular.places)
            {
                *term = take(place);
            }
            return;
        };
        if is_last || classes[..L] != classes[L..2 * L] {
            let first = |lane: usize| size * self.classes.partition_point(|&class| class < classes[lane.min(real - 1)]);
            let (firsts, sums): ([usize; L], &mut [f64]) = (std::array::from_fn(first), &mut self.particular);
            for (source, &place) in particular.places.iter().enumerate() {
                let terms = take(place);
                for lane in 0..real.min(L) {
                    sums[firsts[lane] + source] += terms.0[lane];
                }
            }
        }
    }
}

/// Adds the terms of one family's `shares` to `values`, in a fixed order. Returns the targets that are left.
pub(super) fn add_terms<'t>(shares: &[&Share<'_>], mut targets: &'t [u32], values: &mut [f64]) -> &'t [u32] {
    let (family, Terms { common, particular, classes }) = (shares[0].family, &shares[0].elimination.terms);
    let add_to = |sums: &mut [f64], terms: &[f64]| sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    let mut scatter = |terms: &[super::terms::Term], numbers: &[f64], lanes: usize| {
        let here = targets.split_off(..terms.len() * lanes).unwrap_or_default();
        for (term, targets) in terms.iter().beside(here.chunks_exact(lanes)) {
            for (&target, number) in targets.iter().beside(&numbers[term.source as usize * lanes..]) {
                values[target as usize] += term.weight * number;
            }
        }
    };
    let (size, mut sums) = (particular.places.len(), vec![0.0; common.places.len()]);
    shares.iter().for_each(|share| add_to(&mut sums, &share.common));
    scatter(&common.terms, &sums, 1);
    let Some(classes) = classes else {
        let blocks = shares.iter().flat_map(|share| share.particular.chunks((size * family.lanes).max(1)));
        blocks.for_each(|numbers| scatter(&particular.terms, numbers, family.lanes));
        return targets;
    };
    for class in 0..classes.firsts.len() as u32 {
        sums.clear();
        sums.resize(size, 0.0);
        for share in shares {
            if let Ok(at) = share.classes.binary_search(&class) {
                add_to(&mut sums, &share.particular[at * size..]);
            }
        }
        scatter(&particular.terms, &sums, 1);
    }
    targets
}
