//! Sums the Schur complement, factors it and solves with it.

use super::complement::{Complement, known};
use super::share::{Share, add_terms};
use crate::linalg::{Entry, Factor, minres, subtract_symmetric};
use crate::simd::Lanes;

/// On ranks, a poll costs as many messages as a product.
const PRODUCTS_PER_POLL: usize = 8;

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
        let Complement { unknowns, entries, .. } = complement;
        Self {
            complement,
            factor: complement.fronts().map(Factor::new),
            scales: Vec::new(),
            values: vec![0.0; entries.len() + unknowns.len() + 1],
            vector: vec![0.0; unknowns.len()],
        }
    }

    /// Returns the negative pivots less the rows. Without a factor, that is not known, and is taken as 0.
    /// `diagonal` is in the complement's numbering.
    pub fn factor(
        &mut self,
        own_entries: &[(Entry, f64)],
        shares: &[&Share<'_>],
        diagonal: impl Fn(usize) -> f64,
    ) -> f64 {
        self.sum_terms(own_entries, shares);
        let (values, mirrored) = self.values.split_at_mut(self.complement.entries.len());
        let Complement { unknowns, owned, ranks, .. } = self.complement;
        for (number, (value, mirrored)) in values.iter_mut().zip(&mirrored[..unknowns.len()]).enumerate() {
            *value += 2.0 * mirrored + if owned.contains(&number) { diagonal(number) } else { 0.0 };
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
    fn sum_terms(&mut self, own_entries: &[(Entry, f64)], shares: &[&Share<'_>]) {
        let (of_own, mut targets) = self.complement.targets.split_at(own_entries.len());
        self.values.fill(0.0);
        of_own.iter().zip(own_entries).for_each(|(&target, (_, value))| self.values[target as usize] += value);
        for of_family in shares.chunk_by(|a, b| std::ptr::eq(a.family, b.family)) {
            targets = add_terms(of_family, targets, &mut self.values);
        }
    }

    /// Replaces a right side, by unknown of the whole problem, with the solution in the coordinator's and 0 elsewhere.
    pub fn solve_by_unknown(&mut self, side: &mut [f64]) {
        let (unknowns, mut vector) = (&self.complement.unknowns, std::mem::take(&mut self.vector));
        vector.fill(0.0);
        known(unknowns).for_each(|(number, unknown)| vector[number] = side[unknown]);
        self.complement.ranks.sum(&mut vector);
        self.solve(&mut vector);
        side.fill(0.0);
        known(unknowns).for_each(|(number, unknown)| side[unknown] = vector[number]);
        self.vector = vector;
    }

    /// Replaces a right side, in the complement's numbering, with the solution.
    pub fn solve(&mut self, vector: &mut [f64]) {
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
            Some(factor) => factor.solve(vector),
            None => minres(multiply, &self.scales, vector),
        }
    }
}
