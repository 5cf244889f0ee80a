//! The Schur complement: the system that is left on the shared entries and totals.

use std::ops::Range;

use super::batch::Batch;
use super::border::Border;
use super::elimination::Elimination;
use super::numbering::{NONE, Numbering};
use crate::interior::Layout;
use crate::linalg::{
    Columns, Entry, Factor, Fronts, distinct_entries, fill_reducing_order, minres, subtract_symmetric,
};
use crate::problem::Problem;
use crate::ranks::Ranks;
use crate::simd::{Beside, Lanes};

/// For each number of the factor: itself, the zeros and updates of its front, and its share of the structure.
const BYTES_PER_NUMBER: usize = 24;
/// The most unknowns that several ranks factor. They sum it in one all-reduce, and each factors all of it.
pub(super) const MAX_ON_RANKS: usize = 2000;
/// On ranks, a poll costs as many messages as a product.
const PRODUCTS_PER_POLL: usize = 8;

/// Its pattern and order.
pub(super) struct Complement {
    /// The unknown of the whole problem that each of its own is; [`NONE`] for a row of another rank.
    unknowns: Vec<u32>,
    /// Those whose diagonal this rank has.
    owned: Range<usize>,
    ranks: Ranks,
    /// The diagonal comes first.
    entries: Vec<Entry>,
    /// The entry that each term is added to: the coordinator's own; then for each family the common ones, and by
    /// block, place and lane the particular ones. Past the entries come a second diagonal, for the terms that stand
    /// for their mirror images too, and one place for the terms that belong nowhere.
    targets: Vec<u32>,
    rows: usize,
    /// The order of elimination, and the factor's columns. None if it is too large, and is solved by iterations.
    pub direct: Option<(Vec<u32>, Columns)>,
}

impl Complement {
    /// `own_entries` are between unknowns of the whole problem. A factor may take `bytes`.
    pub fn new(
        problem: &Problem,
        numbering: &Numbering,
        layout: &Layout,
        eliminations: &[Elimination],
        own_entries: &[(Entry, f64)],
        bytes: usize,
    ) -> Self {
        let mut numbers: Vec<u32> =
            (0..layout.variables + layout.rows).map(|at| if numbering.is_live(at) { 0 } else { NONE }).collect();
        for (at, (family, elimination)) in problem.families.iter().zip(eliminations).enumerate() {
            for agent in 0..family.agents.len() {
                for &slot in &elimination.own {
                    numbers[numbering.unknown(problem, at, agent, slot as usize)] = NONE;
                }
            }
        }
        let unknowns: Vec<u32> = (0..numbers.len() as u32).filter(|&at| numbers[at as usize] != NONE).collect();
        let (ranks, (unknowns, owned)) = (problem.ranks(), among_ranks(unknowns, &numbering.border));
        let may_factor = ranks.is_alone() || unknowns.len() <= MAX_ON_RANKS;
        known(&unknowns).for_each(|(number, unknown)| numbers[unknown] = number as u32);

        let own = own_entries.iter().map(|&((a, b), _)| (numbers[a as usize], numbers[b as usize]));
        let (mut terms, mut mirrored): (Vec<Entry>, _) = (own.collect(), Vec::new());
        for (at, (family, elimination)) in problem.families.iter().zip(eliminations).enumerate() {
            let (lanes, mut of_slots) = (family.lanes, vec![NONE; family.shape.cost_slot() * family.lanes]);
            for block in 0..family.blocks {
                crate::stop::poll();
                for slot in elimination.boundary.iter().map(|&slot| slot as usize) {
                    let number = |lane| numbers[numbering.unknown(problem, at, block * lanes + lane, slot)];
                    for (lane, of_slot) in of_slots[slot * lanes..][..lanes].iter_mut().enumerate() {
                        *of_slot = if lane < family.agents_in(block) { number(lane) } else { NONE };
                    }
                }
                for (list, lanes_of_list) in
                    [(&elimination.common, usize::from(block == 0)), (&elimination.particular, lanes)]
                {
                    for &(_, (a, b)) in list.iter().take_while(|_| lanes_of_list > 0) {
                        crate::stop::poll();
                        for lane in 0..lanes_of_list {
                            let term = (of_slots[a as usize * lanes + lane], of_slots[b as usize * lanes + lane]);
                            mirrored.extend((a != b && term.0 == term.1 && term.0 != NONE).then_some(terms.len()));
                            terms.push(term);
                        }
                    }
                }
            }
        }
        // With the same pattern in front, all ranks list the entries in the same order.
        let ahead = if may_factor { pattern_of_all(ranks, unknowns.len(), &terms) } else { Vec::new() };
        terms.splice(..0, ahead.iter().copied());
        let (entries, mut targets) = distinct_entries(unknowns.len(), &terms);
        targets.drain(..ahead.len());
        let nowhere = (entries.len() + unknowns.len()) as u32;
        targets.iter_mut().for_each(|target| *target = nowhere.min(*target));
        mirrored.into_iter().for_each(|term| targets[term] += entries.len() as u32);

        // By unknown: whether it is a row, and an equation.
        let mut kinds = vec![[0.0; 2]; unknowns.len()];
        for (number, unknown) in known(&unknowns) {
            let row = unknown.checked_sub(layout.variables);
            kinds[number] = [row.is_some(), row.is_some_and(|row| layout.is_equation(row))].map(f64::from);
        }
        ranks.largest(kinds.as_flattened_mut());
        let order = may_factor.then(|| fill_reducing_order(unknowns.len(), &entries, |at| kinds[at][1] > 0.0).order);
        let direct = order.and_then(|order| {
            Columns::count(&entries, &order, order.len(), bytes / BYTES_PER_NUMBER).map(|columns| (order, columns))
        });
        let rows = kinds.iter().filter(|kind| kind[0] > 0.0).count();
        Self { unknowns, owned, ranks, entries, targets, rows, direct }
    }
}

/// (number in the complement, unknown of the whole problem) for those that this rank has.
fn known(unknowns: &[u32]) -> impl Iterator<Item = (usize, usize)> {
    unknowns.iter().map(|&unknown| unknown as usize).enumerate().filter(|&(_, unknown)| unknown != NONE as usize)
}

/// The border's unknowns, and then the equations that each rank's agents leave; and which of all those are this rank's.
fn among_ranks(own: Vec<u32>, border: &Border) -> (Vec<u32>, Range<usize>) {
    let ranks = border.ranks;
    let (mut all, left): (Vec<u32>, Vec<u32>) = own.iter().partition(|&&unknown| border.has(unknown as usize));
    let mut owned = 0..0;
    for (rank, count) in ranks.share(vec![left.len()]).concat().into_iter().enumerate() {
        if rank == ranks.index() {
            owned = if rank == 0 { 0 } else { all.len() }..all.len() + count;
            all.extend(&left);
        } else {
            all.resize(all.len() + count, NONE);
        }
    }
    (all, owned)
}

/// The places below the diagonal that any rank's `terms` name. Empty for a process that is alone.
fn pattern_of_all(ranks: Ranks, size: usize, terms: &[Entry]) -> Vec<Entry> {
    if ranks.is_alone() {
        return Vec::new();
    }
    let place = |(a, b): Entry| a.max(b) as usize * (a.max(b) as usize + 1) / 2 + a.min(b) as usize;
    let mut is_used = vec![0.0; size * (size + 1) / 2];
    terms.iter().filter(|&&(a, b)| (a.max(b) as usize) < size).for_each(|&term| is_used[place(term)] = 1.0);
    ranks.largest(&mut is_used);
    let below = (0..size as u32).flat_map(|row| (0..row).map(move |column| (row, column)));
    below.filter(|&entry| is_used[place(entry)] > 0.0).collect()
}

/// Its factor.
pub(super) struct Coordinator<'a> {
    complement: &'a Complement,
    factor: Option<Factor>,
    /// Without a factor: the inverse of a diagonal preconditioner.
    scales: Vec<f64>,
    values: Vec<f64>,
    vector: Vec<f64>,
}

impl<'a> Coordinator<'a> {
    pub fn new(complement: &'a Complement) -> Self {
        let Complement { unknowns, entries, direct, .. } = complement;
        let factor = direct.as_ref().map(|(order, columns)| Factor::new(Fronts::new(entries, order, columns)));
        Self {
            complement,
            factor,
            scales: Vec::new(),
            values: vec![0.0; entries.len() + unknowns.len() + 1],
            vector: vec![0.0; unknowns.len()],
        }
    }

    /// Returns the negative pivots less the rows. Without a factor, that is not known, and is taken as 0.
    pub fn factor(&mut self, own_entries: &[(Entry, f64)], batches: &[Batch<'_>], diagonal: &[f64]) -> f64 {
        self.sum_terms(own_entries, batches);
        let (values, mirrored) = self.values.split_at_mut(self.complement.entries.len());
        let Complement { unknowns, owned, ranks, .. } = self.complement;
        for (number, (value, mirrored)) in values.iter_mut().zip(&mirrored[..unknowns.len()]).enumerate() {
            *value += 2.0 * mirrored + if owned.contains(&number) { diagonal[unknowns[number] as usize] } else { 0.0 };
        }
        let Some(factor) = &mut self.factor else {
            self.precondition();
            return 0.0;
        };
        ranks.sum(values);
        factor.factor(values) - self.complement.rows as f64
    }

    /// The diagonal's size, plus what its neighbours' elimination would add to a row that has next to none.
    fn precondition(&mut self) {
        let Complement { unknowns, entries, ranks, .. } = self.complement;
        let mut diagonal = self.values[..unknowns.len()].to_vec();
        ranks.sum(&mut diagonal);
        self.scales = vec![0.0; diagonal.len()];
        for (&(a, b), value) in entries.iter().zip(&self.values).skip(diagonal.len()) {
            for (row, variable) in [(a as usize, b as usize), (b as usize, a as usize)] {
                if diagonal[row] < 0.0 && diagonal[variable] > 0.0 {
                    self.scales[row] += value * value / diagonal[variable];
                }
            }
        }
        ranks.sum(&mut self.scales);
        for ((scale, diagonal), value) in self.scales.iter_mut().zip(diagonal).zip(&mut self.values) {
            *scale = Some((*scale + diagonal.abs()).recip()).filter(|scale| scale.is_finite()).unwrap_or(0.0);
            *value = if *scale > 0.0 { *value } else { 0.0 };
        }
    }

    /// Sums the agents' complements, in a fixed order.
    fn sum_terms(&mut self, own_entries: &[(Entry, f64)], batches: &[Batch<'_>]) {
        let (values, mut targets) = (&mut self.values[..], &self.complement.targets[..]);
        values.fill(0.0);
        let mut add = |terms: &[f64]| {
            let here = targets.split_off(..terms.len()).unwrap_or_default();
            for (&target, term) in here.iter().beside(terms) {
                values[target as usize] += term;
            }
        };
        own_entries.iter().for_each(|&(_, value)| add(&[value]));
        for of_family in batches.chunk_by(|a, b| std::ptr::eq(a.family, b.family)) {
            let (family, elimination) = (of_family[0].family, of_family[0].elimination);
            let size = (elimination.structure.stored() * family.lanes).max(1);
            let blocks = || of_family.iter().flat_map(|batch| batch.factors.chunks(size).zip(batch.blocks.clone()));
            let mut sums = vec![0.0; elimination.common.len()];
            for (numbers, block) in blocks() {
                for (sum, &(place, _)) in sums.iter_mut().zip(&elimination.common) {
                    *sum += numbers[place as usize * family.lanes..][..family.agents_in(block)].iter().sum::<f64>();
                }
            }
            add(&sums);
            for (numbers, _) in blocks() {
                for &(place, _) in &elimination.particular {
                    add(&numbers[place as usize * family.lanes..][..family.lanes]);
                }
            }
        }
    }

    /// Replaces a right side, by unknown of the whole problem, with the solution in the coordinator's and 0 elsewhere.
    pub fn solve(&mut self, side: &mut [f64]) {
        let unknowns = &self.complement.unknowns;
        self.vector.fill(0.0);
        known(unknowns).for_each(|(number, unknown)| self.vector[number] = side[unknown]);
        self.complement.ranks.sum(&mut self.vector);
        let Complement { entries, ranks, .. } = self.complement;
        let mut products = 0_usize;
        let multiply = |vector: &[f64], product: &mut [f64]| {
            products += 1;
            if products.is_multiple_of(PRODUCTS_PER_POLL) {
                ranks.all_abandon_in(crate::stop::poll);
            }
            product.fill(0.0);
            subtract_symmetric(entries, Lanes::<1>::rows(&self.values), Lanes::rows(vector), Lanes::rows_mut(product));
            product.iter_mut().for_each(|it| *it = -*it);
            ranks.sum(product);
        };
        match &mut self.factor {
            Some(factor) => factor.solve(&mut self.vector),
            None => minres(multiply, &self.scales, &mut self.vector),
        }
        side.fill(0.0);
        known(unknowns).for_each(|(number, unknown)| side[unknown] = self.vector[number]);
    }
}
