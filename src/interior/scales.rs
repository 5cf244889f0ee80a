//! The scales that every threshold is measured against: each variable's size, each row's weight and the cost's unit.

use super::layout::{Layout, Limits};
use super::problem::{BarrierProblem, KAPPA_D};
use super::reduce::Reduce;
use super::variables::Primal;
use super::workspace::{Vector, Workspace};
use super::{Gradients, Nlp};
use crate::simd::{Lanes, Mask};

/// A row that is missed by this many times what its variables' sizes can do shows them to be too small.
const OUT_OF_REACH: f64 = 30.0;
/// Limits that are all below this share of that show them to be too large.
const TINY: f64 = 1e-3;
/// The curvature counts towards the unit over this share of a size.
const SHORT_MOVE: f64 = 0.01;
/// The scales are taken again when the unit has drifted by this factor.
const DRIFT: f64 = 1e3;

pub(super) struct Scales<'a, const L: usize> {
    /// The typical change of the cost when a variable changes by its size.
    pub unit: Lanes<L>,
    /// Each variable's least size, and the lanes in which those have been lowered.
    pub nominal: Vector<'a, L>,
    has_shrunk: Mask<L>,
    /// Each unknown's typical magnitude, or 0 if it is fixed.
    pub sizes: Vector<'a, L>,
    /// One over each row's typical magnitude, or 0 if it does not bind.
    pub weights: Vector<'a, L>,
    /// D = max(|diag H|, unit / size²): each variable's typical curvature, which is never 0.
    pub hessian: Vector<'a, L>,
    /// diag(J D⁻¹ Jᵀ), the steps since it was measured, and the steps for which it may be kept.
    pub schur: Vector<'a, L>,
    schur_age: usize,
    max_schur_age: usize,
    /// By variable: the weights that `Nlp::row_squares` is given.
    column_weights: Vector<'a, L>,
}

impl<'a, const L: usize> Scales<'a, L> {
    #[inline(always)]
    pub fn new(layout: &Layout, max_schur_age: usize, memory: &mut Workspace<'a, L>) -> Self {
        Self {
            unit: Lanes::ONE,
            nominal: memory.take(layout.variables),
            has_shrunk: Mask::NONE,
            sizes: memory.take(layout.variables + layout.slacks.len()),
            weights: memory.take(layout.rows),
            hessian: memory.take(layout.variables),
            schur: memory.take(layout.rows),
            schur_age: usize::MAX,
            max_schur_age,
            column_weights: memory.take(layout.variables),
        }
    }

    /// The size of a variable with this value.
    #[inline(always)]
    pub fn size(&self, limits: &Limits<'_, L>, at: usize, value: Lanes<L>) -> Lanes<L> {
        value.abs().max(self.nominal[at]).min(limits.high[at] - limits.low[at])
    }

    /// `x`, at least `push` of a bound's size away from it.
    #[inline(always)]
    pub fn inside(&self, limits: &Limits<'_, L>, at: usize, x: Lanes<L>, push: f64) -> Lanes<L> {
        let (low, high) = (limits.low[at], limits.high[at]);
        let (above, below) = (self.size(limits, at, low), self.size(limits, at, high));
        x.clamp(low + low.is_finite().keep(above * push), high - high.is_finite().keep(below * push))
    }

    /// Makes the next `update` measure `schur`.
    #[inline(always)]
    pub fn expire_schur(&mut self) {
        self.schur_age = usize::MAX;
    }

    /// Updates the sizes, `hessian` and `schur`, and clears the derivatives by fixed variables. Returns where the
    /// derivatives are finite, and the size of the numbers that the cost is summed from.
    #[inline(always)]
    pub fn update<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        problem: &BarrierProblem<'a, L, R>,
        point: &Primal<'a, L>,
        gradients: &mut Gradients<'a, L>,
    ) -> (Mask<L>, Lanes<L>) {
        let (mut check, mut magnitude) = (Lanes::ZERO, problem.reduce.once(point.cost.abs()));
        // At a high penalty, the cost is mostly that of the missed constraints.
        let unit = self.unit.max(problem.elastic * 0.01);
        for at in 0..problem.layout.variables {
            let x = point.w[at].abs();
            let size = self.size(&problem.limits, at, x);
            let free = size.gt(Lanes::ZERO);
            let (of_cost, of_lagrangian) = (free.keep(gradients.cost[at]), free.keep(gradients.lagrangian[at]));
            let curvature = free.keep(gradients.hessian[at]);
            let typical = (unit / (size * size)).max(curvature.abs());
            (gradients.cost[at], gradients.hessian[at]) = (of_cost, curvature);
            (self.sizes[at], self.hessian[at], self.column_weights[at]) = (size, typical, Lanes::ONE / typical);
            check += curvature - of_lagrangian;
            magnitude += (of_cost.abs() + (of_cost - of_lagrangian).abs()) * x;
        }
        if self.schur_age < self.max_schur_age {
            self.schur_age += 1;
        } else {
            self.schur_age = 0;
            nlp.row_squares(self.column_weights, self.schur);
            for (schur, &weight) in self.schur.iter_mut().zip(&*self.weights) {
                check += weight.gt(Lanes::ZERO).keep(*schur);
                let flat = schur.equals(Lanes::ZERO);
                if flat.any() {
                    *schur = flat.select(Lanes::ONE / (weight * weight * unit), *schur);
                }
            }
        }
        let [check, magnitude] = problem.reduce.all_sums([check, magnitude]);
        (check.is_finite(), magnitude)
    }

    /// Keeps the damping from holding back a variable that has grown. One that only the barrier has pushed out is
    /// too near to count. Returns where any has.
    #[inline(always)]
    pub fn raise_nominal(&mut self, x: &[Lanes<L>], lanes: Mask<L>) -> Mask<L> {
        let mut raised = Mask::NONE;
        for (nominal, x) in self.nominal.iter_mut().zip(x) {
            let least = lanes.keep(x.abs() * (0.1 * KAPPA_D));
            (raised, *nominal) = (raised | least.gt(*nominal), nominal.max(least));
        }
        raised
    }

    /// As [`Self::raise_nominal`], for the move by which a variable changes its rows as much as all their variables
    /// do. Otherwise one that starts at 0 beside large ones would be damped far more than they are.
    pub fn raise_nominal_by_rows(&mut self, nlp: &mut dyn Nlp<L>, row_squares: &[Lanes<L>], lanes: Mask<L>) {
        let inverse = |square: &Lanes<L>| square.gt(Lanes::ZERO).keep(Lanes::ONE / *square);
        let mut moves = vec![Lanes::ZERO; self.nominal.len()];
        nlp.column_squares(&row_squares.iter().map(inverse).collect::<Vec<_>>(), &mut moves);
        moves.iter_mut().for_each(|square| *square = inverse(square).sqrt());
        self.raise_nominal(&moves, lanes);
    }

    /// Each row's Σ (derivative × size)².
    #[inline(always)]
    pub fn row_squares(&mut self, nlp: &mut dyn Nlp<L>) -> Vec<Lanes<L>> {
        for (weight, &size) in self.column_weights.iter_mut().zip(&*self.sizes) {
            *weight = size * size;
        }
        let mut squares = vec![Lanes::ZERO; self.weights.len()];
        nlp.row_squares(self.column_weights, &mut squares);
        self.expire_schur();
        squares
    }

    /// If no row's limit is more than a tiny share of what its variables can do, lowers all nominal sizes to match.
    /// Returns where it did.
    #[inline(always)]
    pub fn shrink<R: Reduce>(
        &mut self,
        problem: &BarrierProblem<'a, L, R>,
        row_squares: &[Lanes<L>],
        lanes: Mask<L>,
    ) -> Mask<L> {
        let (limits, mut share) = (&problem.limits, Lanes::ZERO);
        for (row, &square) in row_squares.iter().enumerate() {
            let limit = limits.row_low[row].abs().min(limits.row_high[row].abs());
            share = share.max((limits.binds(row) & square.gt(Lanes::ZERO)).keep(limit / square.sqrt()));
        }
        let share = problem.reduce.all_max(share);
        let lanes = lanes & share.gt(Lanes::ZERO) & share.lt(Lanes::splat(TINY)) & !self.has_shrunk;
        self.has_shrunk = self.has_shrunk | lanes;
        if lanes.any() {
            self.nominal.iter_mut().for_each(|nominal| *nominal *= lanes.select(share, Lanes::ONE));
        }
        lanes
    }

    /// Raises the nominal sizes of the variables whose rows are out of reach, each by its share in those rows.
    /// Returns whether any grew.
    #[inline(always)]
    pub fn grow<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        problem: &BarrierProblem<'a, L, R>,
        row_values: &[Lanes<L>],
        row_squares: &[Lanes<L>],
        lanes: Mask<L>,
    ) -> bool {
        let (limits, mut any) = (&problem.limits, Mask::NONE);
        let mut row_weights = Vec::with_capacity(row_squares.len());
        for (row, (&value, &square)) in row_values.iter().zip(row_squares).enumerate() {
            let missed = (value - value.clamp(limits.row_low[row], limits.row_high[row])).abs();
            let is_far = lanes & limits.binds(row) & missed.gt(square.sqrt() * OUT_OF_REACH) & square.gt(Lanes::ZERO);
            row_weights.push(is_far.keep((missed / square) * (missed / square)));
            any = any | is_far;
        }
        if !problem.reduce.all_any(any.any()) {
            return false;
        }
        let (mut column_squares, mut has_grown) = (vec![Lanes::ZERO; self.nominal.len()], Mask::NONE);
        nlp.column_squares(&row_weights, &mut column_squares);
        for (at, square) in column_squares.iter().enumerate() {
            let wanted = self.sizes[at] * self.sizes[at] * square.sqrt();
            let grows = wanted.is_finite() & wanted.min(limits.high[at] - limits.low[at]).gt(self.sizes[at] * 2.0);
            self.nominal[at] = grows.select(wanted, self.nominal[at]);
            has_grown = has_grown | grows;
        }
        problem.reduce.all_any(has_grown.any())
    }

    /// Takes the rows' weights and the cost's unit from the derivatives.
    #[inline(always)]
    pub fn calibrate<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        problem: &BarrierProblem<'a, L, R>,
        row_values: &[Lanes<L>],
        gradients: &Gradients<'a, L>,
        lanes: Mask<L>,
    ) {
        let limits = problem.limits;
        for (row, (&value, square)) in row_values.iter().zip(self.row_squares(nlp)).enumerate() {
            let missed = (value - value.clamp(limits.row_low[row], limits.row_high[row])).abs();
            let magnitude = square.sqrt().max(missed * SHORT_MOVE);
            let slack = (value - limits.row_low[row]).min(limits.row_high[row] - value);
            let magnitude = magnitude.max(slack.is_finite().keep(slack));
            let magnitude = magnitude.gt(Lanes::ZERO).select(magnitude, Lanes::ONE);
            self.weights[row] = lanes.select(limits.binds(row).keep(Lanes::ONE / magnitude), self.weights[row]);
        }
        let [unit, _] = self.present_unit(problem, gradients);
        self.unit = (lanes & unit.gt(Lanes::ZERO)).select(unit, self.unit);
    }

    /// Where the iterate has left the unit behind.
    #[inline(always)]
    pub fn has_drifted<R: Reduce>(&self, problem: &BarrierProblem<'a, L, R>, gradients: &Gradients<'a, L>) -> Mask<L> {
        let [unit, linear] = self.present_unit(problem, gradients);
        (linear.gt(self.unit * DRIFT) | unit.lt(self.unit / DRIFT) & linear.gt(Lanes::ZERO)) & unit.is_finite()
    }

    /// The mean change of the cost over a variable's size, or over a penalised row's magnitude. NaN if there is none.
    /// The second figure leaves out the curvature, which grows with the multipliers where the rows cannot be met.
    #[inline(always)]
    fn present_unit<R: Reduce>(
        &self,
        problem: &BarrierProblem<'a, L, R>,
        gradients: &Gradients<'a, L>,
    ) -> [Lanes<L>; 2] {
        let (layout, limits) = (problem.layout, &problem.limits);
        let (mut sum, mut curved, mut count) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
        for at in 0..layout.variables {
            let size = self.sizes[at];
            let (linear, quadratic) = (gradients.cost[at].abs() * size, gradients.hessian[at].abs() * size * size);
            sum += linear;
            curved += quadratic * SHORT_MOVE;
            count += (linear + quadratic).gt(Lanes::ZERO).keep(Lanes::ONE);
        }
        for slack in layout.slacks[layout.ranges..layout.usual_slacks].iter().step_by(2) {
            let penalised = limits.binds(slack.row) & !limits.is_hard(slack.row);
            sum += penalised.keep(limits.penalty[slack.row] / self.weights[slack.row]);
            count += penalised.keep(Lanes::ONE);
        }
        let [sum, curved, count] = problem.reduce.all_sums([sum, curved, count]);
        [(sum + curved) / count, sum / count]
    }
}
