//! The tests that follow a step: convergence, centrality and feasibility.

use super::direction::Measures;
use super::kkt::{Kkt, Linearisation};
use super::problem::BarrierProblem;
use super::reduce::Reduce;
use super::search::Step;
use crate::simd::{Lanes, Mask};

/// A step's own estimate of what it leaves is believed only if it began within this factor of the goal.
const MAX_TRUSTED_GAIN: f64 = 1e4;

pub(super) struct Progress<const L: usize> {
    /// Of the last step with this μ.
    last_decrement: Lanes<L>,
    /// What is thought to be left after the last step, in units of cost.
    pub error: Lanes<L>,
    /// The steps in a row that were short, or left θ as it was at an infeasible point.
    pub short_steps: Lanes<L>,
}

/// What a step shows about the barrier problem.
#[derive(Clone, Copy)]
pub(super) struct Assessment<const L: usize> {
    pub feasible: Mask<L>,
    pub converged: Mask<L>,
    /// Near enough to the central path for μ to fall.
    pub centred: Mask<L>,
    /// No descent at a feasible point: a kink that is not a row, or the limit of rounding.
    pub tiny_step: Mask<L>,
}

/// What a step is assessed by.
pub(super) struct Standard<const L: usize> {
    pub accuracy: Lanes<L>,
    pub running: Mask<L>,
    pub feasible: Mask<L>,
    /// The steps are no longer projected.
    pub is_cold: Mask<L>,
}

impl<const L: usize> Progress<L> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { last_decrement: Lanes::splat(f64::INFINITY), error: Lanes::ZERO, short_steps: Lanes::ZERO }
    }

    /// Decrements of different barrier problems do not compare.
    #[inline(always)]
    pub fn forget_decrement(&mut self, lanes: Mask<L>) {
        self.last_decrement = lanes.select(Lanes::splat(f64::INFINITY), self.last_decrement);
    }

    #[inline(always)]
    pub fn assess<R>(
        &mut self,
        at: &Linearisation<'_, '_, L, R>,
        kkt: &Kkt<'_, L>,
        direction: &Measures<L>,
        step: &Step<L>,
        Standard { accuracy, running, feasible, is_cold }: Standard<L>,
    ) -> Assessment<L> {
        let decrement = direction.decrement + step.projection;
        let is_pure_newton = direction.delta_w.equals(Lanes::ZERO) & kkt.floor_is_gone().1;
        let predictable = is_pure_newton & step.remaining.le(accuracy) & decrement.le(accuracy * MAX_TRUSTED_GAIN);
        let rounding = direction.magnitude * step.full.select(Lanes::splat(1e-13), Lanes::splat(1e-15));
        let at_rounding = decrement.le(rounding) & decrement.ge(self.last_decrement * 0.5);
        let converged = step.full & (decrement.le(accuracy) | predictable) | at_rounding & direction.found;
        let centred = step.alpha.ge(Lanes::splat(0.3)) & decrement.le(at.mu * at.problem.bound_count * 5.0);
        let is_unblocked = direction.alpha_max.gt(Lanes::splat(1e-6));
        let tiny_step = is_cold & feasible & direction.found & step.alpha.lt(Lanes::splat(1e-9)) & is_unblocked;

        self.last_decrement = decrement;
        self.error = running.select(predictable.select(step.remaining.min(decrement), decrement), self.error);
        let (theta, before) = (at.variables.primal.infeasibility, step.last_infeasibility);
        let stagnant = at.problem.elastic.equals(Lanes::ZERO) & (theta - before).abs().le(before * 0.01);
        self.short_steps = (step.alpha.lt(Lanes::splat(0.01)) | stagnant & !feasible).keep(self.short_steps + 1.0);
        Assessment { feasible, converged, centred: running & (centred | converged | tiny_step), tiny_step }
    }
}

/// How far the constraints are missed, each in its typical magnitude. A miss within `allowed` is 0.
pub(super) struct Misses<'s, 'a, const L: usize, R> {
    pub problem: &'s BarrierProblem<'a, L, R>,
    pub row_values: &'s [Lanes<L>],
    pub weights: &'s [Lanes<L>],
    pub allowed: Lanes<L>,
}

impl<const L: usize, R: Reduce> Misses<'_, '_, L, R> {
    #[inline(always)]
    pub fn of_row(&self, row: usize) -> Lanes<L> {
        let (limits, value, weight) = (&self.problem.limits, self.row_values[row], self.weights[row]);
        let missed = (limits.row_low[row] - value).max(value - limits.row_high[row]) * weight;
        let allowed = self.allowed.max((value.abs() * weight + 1.0) * 1e-13);
        (limits.is_hard(row) & missed.gt(allowed)).keep(missed)
    }

    #[inline(always)]
    pub fn all_sum(&self) -> Lanes<L> {
        let mut sum = Lanes::ZERO;
        for row in 0..self.row_values.len() {
            sum += self.of_row(row);
        }
        self.problem.reduce.all_sum(sum)
    }

    pub fn all_max(&self) -> Lanes<L> {
        self.problem
            .reduce
            .all_max((0..self.row_values.len()).fold(Lanes::ZERO, |worst, row| worst.max(self.of_row(row))))
    }
}
