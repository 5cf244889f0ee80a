//! The primal-dual iterate.

use super::layout::{Bound, Layout};
use super::workspace::{Vector, Workspace};
use crate::simd::Lanes;

/// The part of the iterate that a line search moves, and the functions' values there.
pub(super) struct Primal<'a, const L: usize> {
    pub w: Vector<'a, L>,
    /// d; infinite where there is no bound. Kept apart from w, as it can be less than a bound's last digit.
    pub distances: Vector<'a, L>,
    pub row_values: Vector<'a, L>,
    /// The primal residual: that of each row's equation.
    pub residuals: Vector<'a, L>,
    /// With the penalties on the slacks.
    pub cost: Lanes<L>,
    /// θ = Σ weight · |residual|.
    pub infeasibility: Lanes<L>,
    /// Σ (ln d − damping · d), up to a constant.
    pub logarithms: Lanes<L>,
}

impl<'a, const L: usize> Primal<'a, L> {
    #[inline(always)]
    pub fn new(layout: &Layout, memory: &mut Workspace<'a, L>) -> Self {
        Self {
            w: memory.take(layout.variables + layout.slacks.len()),
            distances: memory.take(layout.bounds.len()),
            row_values: memory.take(layout.rows),
            residuals: memory.take(layout.rows),
            cost: Lanes::ZERO,
            infeasibility: Lanes::ZERO,
            logarithms: Lanes::ZERO,
        }
    }

    /// φ.
    #[inline(always)]
    pub fn barrier_cost(&self, mu: Lanes<L>) -> Lanes<L> {
        self.cost - mu * self.logarithms
    }
}

pub(super) struct Variables<'a, const L: usize> {
    pub primal: Primal<'a, L>,
    pub lambda: Vector<'a, L>,
    pub z: Vector<'a, L>,
}

impl<'a, const L: usize> Variables<'a, L> {
    #[inline(always)]
    pub fn new(layout: &Layout, memory: &mut Workspace<'a, L>) -> Self {
        let primal = Primal::new(layout, memory);
        Self { primal, lambda: memory.take(layout.rows), z: memory.take(layout.bounds.len()) }
    }

    /// Σ d · z over this rank's first `bounds`.
    #[inline(always)]
    pub fn complementarity(&self, bounds: usize) -> Lanes<L> {
        let mut sum = Lanes::ZERO;
        for (&distance, &z) in self.primal.distances.iter().zip(&self.z[..bounds]) {
            sum += distance.is_finite().keep(distance * z);
        }
        sum
    }
}

/// The distance of `value` from a bound at `limit`, or `tracked` where the subtraction has too few digits left.
#[inline(always)]
pub(super) fn distance<const L: usize>(bound: Bound, limit: Lanes<L>, value: Lanes<L>, tracked: Lanes<L>) -> Lanes<L> {
    let (measured, rounding) = (value * bound.sign - limit, limit.abs() * 1e-14 + f64::MIN_POSITIVE);
    measured.ge(rounding).select(measured, tracked.min(rounding * 2.0))
}
