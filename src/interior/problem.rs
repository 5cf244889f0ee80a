//! The barrier problem: equations in the variables and slacks, and bounds on those.

use super::Nlp;
use super::layout::{Bound, Layout, Limits, Slack};
use super::reduce::Reduce;
use super::scales::Scales;
use super::variables::{Primal, Variables};
use super::workspace::{Vector, Workspace};
use crate::simd::Lanes;

/// Wächter and Biegler, section 3.7. An unknown with no cost and one bound settles 1/κ_d nominal sizes from it.
pub(super) const KAPPA_D: f64 = 1e-2;

pub(super) struct BarrierProblem<'a, const L: usize, R> {
    pub layout: &'a Layout,
    pub limits: Limits<'a, L>,
    pub reduce: R,
    /// In elastic mode, the penalty for missing a constraint by its typical magnitude. Otherwise 0.
    pub elastic: Lanes<L>,
    slacks_in_use: usize,
    /// Each bound times its sign; minus infinity where there is none.
    pub bound_values: Vector<'a, L>,
    /// Each slack's cost per unit.
    pub slack_costs: Vector<'a, L>,
    /// By bound: κ_d over its unknown's nominal size if it is the only one, and else 0.
    pub damping: Vector<'a, L>,
    /// The number of finite bounds on all ranks, at least 1.
    pub bound_count: Lanes<L>,
    /// Whether any rank has room for a bound.
    pub has_bounds: bool,
}

impl<'a, const L: usize, R: Reduce> BarrierProblem<'a, L, R> {
    #[inline(always)]
    pub fn new(layout: &'a Layout, limits: Limits<'a, L>, reduce: R, memory: &mut Workspace<'a, L>) -> Self {
        Self {
            layout,
            limits,
            reduce,
            elastic: Lanes::ZERO,
            slacks_in_use: layout.usual_slacks,
            bound_values: memory.take(layout.bounds.len()),
            slack_costs: memory.take(layout.slacks.len()),
            damping: memory.take(layout.bounds.len()),
            bound_count: Lanes::ONE,
            has_bounds: false,
        }
    }

    #[inline(always)]
    pub fn slacks(&self) -> &'a [Slack] {
        &self.layout.slacks[..self.slacks_in_use]
    }

    #[inline(always)]
    pub fn bounds(&self) -> &'a [Bound] {
        self.layout.bounds_with(self.slacks_in_use)
    }

    /// The length of w.
    #[inline(always)]
    pub fn unknowns(&self) -> usize {
        self.layout.variables + self.slacks_in_use
    }

    /// Brings the constraints' slacks into use once any lane is in elastic mode.
    pub fn add_elastic_slacks(&mut self, variables: &mut Variables<'a, L>) {
        if self.elastic.gt(Lanes::ZERO).any() {
            variables.primal.w[self.unknowns()..].fill(Lanes::ZERO);
            variables.primal.distances[self.bounds().len()..].fill(Lanes::splat(f64::INFINITY));
            variables.z[self.bounds().len()..].fill(Lanes::ZERO);
            self.slacks_in_use = self.layout.slacks.len();
        }
    }

    /// Sets the bounds' values and damping, and the slacks' costs and sizes.
    #[inline(always)]
    pub fn update(&mut self, scales: &mut Scales<'a, L>) {
        let (layout, limits, absent) = (self.layout, self.limits, Lanes::splat(f64::NEG_INFINITY));
        for (at, slack) in self.slacks().iter().enumerate() {
            let (row, weight) = (slack.row, scales.weights[slack.row]);
            let mut size = Lanes::ONE / weight;
            if at < layout.ranges {
                self.slack_costs[at] = Lanes::ZERO;
                size = size.min(limits.row_high[row] - limits.row_low[row]);
            } else {
                let cost = limits.is_hard(row).select(self.elastic * weight, limits.penalty[row]);
                self.slack_costs[at] = limits.binds(row).keep(cost);
            }
            scales.sizes[layout.variables + at] = size;
        }
        let mut count = Lanes::ZERO;
        for (at, bound) in self.bounds().iter().enumerate() {
            let (present, low, high) = match bound.unknown.checked_sub(layout.variables) {
                None => {
                    let (low, high) = (limits.low[bound.unknown], limits.high[bound.unknown]);
                    (low.lt(high), low, high)
                }
                Some(slack) if slack < layout.ranges => {
                    let row = layout.slacks[slack].row;
                    (limits.is_ranged(row), limits.row_low[row], limits.row_high[row])
                }
                Some(slack) => (self.slack_costs[slack].gt(Lanes::ZERO), Lanes::ZERO, Lanes::ZERO),
            };
            self.bound_values[at] = present.select(if bound.sign > 0.0 { low } else { -high }, absent);
            count += self.bound_values[at].is_finite().keep(Lanes::ONE);
            if at < layout.simple_bounds {
                let nominal = scales.nominal.get(bound.unknown).copied().unwrap_or(scales.sizes[bound.unknown]);
                let is_alone = self.bound_values[at].is_finite() & !(high - low).is_finite() & nominal.gt(Lanes::ZERO);
                self.damping[at] = is_alone.keep(Lanes::splat(KAPPA_D) / nominal);
            } else {
                self.damping[at] = Lanes::ZERO;
            }
        }
        self.bound_count = self.reduce.all_sum(count).max(Lanes::ONE);
        self.has_bounds = self.reduce.all_any(!self.bounds().is_empty());
    }

    /// Fills the rows' values, the residuals, the cost and θ at `point.w`.
    #[inline(always)]
    pub fn evaluate(&self, nlp: &mut dyn Nlp<L>, weights: &[Lanes<L>], point: &mut Primal<'a, L>) {
        let (layout, limits) = (self.layout, &self.limits);
        let mut cost = self.reduce.once(nlp.evaluate(&point.w[..layout.variables], point.row_values));
        for row in 0..layout.rows {
            let (low, high) = (limits.row_low[row], limits.row_high[row]);
            point.residuals[row] = point.row_values[row] - low.ge(high).keep(low);
        }
        for (at, slack) in self.slacks().iter().enumerate() {
            let value = point.w[layout.variables + at];
            point.residuals[slack.row] -= value * slack.sign;
            cost += value * self.slack_costs[at];
        }
        let mut infeasibility = Lanes::ZERO;
        for (residual, &weight) in point.residuals.iter_mut().zip(weights) {
            *residual = weight.gt(Lanes::ZERO).keep(*residual);
            infeasibility += residual.abs() * weight;
        }
        [point.cost, point.infeasibility] = self.reduce.all_sums([cost, infeasibility]);
    }
}
