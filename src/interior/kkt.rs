//! The KKT system with the slacks and z eliminated, and its inertia correction (Wächter and Biegler, section 3.1):
//!
//! ```text
//! [ H + Σ + δ_w D        Jᵀ                   ] [Δx]   [ dual residual   ]
//! [ J         −max(Σ_s⁻¹, δ_c diag(J D⁻¹ Jᵀ)) ] [Δλ] = [ primal residual ]
//! ```

use super::layout::Layout;
use super::problem::BarrierProblem;
use super::reduce::Reduce;
use super::scales::Scales;
use super::variables::Variables;
use super::workspace::{Vector, Workspace};
use super::{Gradients, Nlp, Strategy};
use crate::simd::{Lanes, Mask};

const MIN_HESSIAN_FLOOR: f64 = 1e-10;
const DELTA_C_MIN: f64 = 1e-12;
const DELTA_C_MAX: f64 = 1e-7;
const DELTA_C_GROWTH: f64 = 1e3;
const DELTA_W_MIN: f64 = 1e-14;
const DELTA_W_FIRST: f64 = 1e-3;
const DELTA_W_LEAST_FIRST: f64 = 1e-8;
const DELTA_W_MAX: f64 = 1e30;
/// The factors by which δ_w falls from step to step, and rises when it was too little.
const DELTA_W_FALL: f64 = 2.0;
const DELTA_W_GROWTH: f64 = 3.0;
const DELTA_W_MAX_GROWTH: f64 = 20.0;
/// Lets a Hessian that is singular but for rounding count as convex.
const ROUNDING_ALLOWANCE: f64 = 1e-13;
const MAX_REFINEMENTS: usize = 6;
/// A squared relative residual that is too poor to use.
const UNUSABLE: f64 = 1e-5;

/// The point at which a step is taken.
pub(super) struct Linearisation<'s, 'a, const L: usize, R> {
    pub problem: &'s BarrierProblem<'a, L, R>,
    pub variables: &'s Variables<'a, L>,
    pub gradients: &'s Gradients<'a, L>,
    pub scales: &'s Scales<'a, L>,
    pub mu: Lanes<L>,
}

pub(super) struct Kkt<'a, const L: usize> {
    pub inverse_distances: Vector<'a, L>,
    /// Σ = z / d, summed over a variable's bounds. For a slack, its inverse.
    pub sigma: Vector<'a, L>,
    /// By unknown: minus the gradient of the barrier problem's Lagrangian.
    pub dual_residuals: Vector<'a, L>,
    /// These five are by variable and then by row.
    diagonal: Vector<'a, L>,
    right_side: Vector<'a, L>,
    pub solution: Vector<'a, L>,
    refinement: Vector<'a, L>,
    error_weights: Vector<'a, L>,
    /// The last δ_w that gave the right inertia, where one was needed.
    last_delta_w: Lanes<L>,
    /// The steps for which δ_w = 0 is not tried.
    steps_without_zero: Lanes<L>,
    delta_c: Lanes<L>,
    /// The share of D that a variable with no curvature of its own is given. It falls from 1 after a cold start.
    hessian_floor: Lanes<L>,
}

impl<'a, const L: usize> Kkt<'a, L> {
    #[inline(always)]
    pub fn new(layout: &Layout, memory: &mut Workspace<'a, L>) -> Self {
        let (unknowns, system) = (layout.variables + layout.slacks.len(), layout.variables + layout.rows);
        Self {
            inverse_distances: memory.take(layout.bounds.len()),
            sigma: memory.take(unknowns),
            dual_residuals: memory.take(unknowns),
            diagonal: memory.take(system),
            right_side: memory.take(system),
            solution: memory.take(system),
            refinement: memory.take(system),
            error_weights: memory.take(system),
            last_delta_w: Lanes::ZERO,
            steps_without_zero: Lanes::ZERO,
            delta_c: Lanes::splat(DELTA_C_MIN),
            hessian_floor: Lanes::splat(MIN_HESSIAN_FLOOR),
        }
    }

    #[inline(always)]
    pub fn raise_floor(&mut self, lanes: Mask<L>) {
        self.hessian_floor = lanes.select(Lanes::ONE, self.hessian_floor);
    }

    /// `is_used` says whether any variable lacks curvature.
    #[inline(always)]
    pub fn lower_floor(&mut self, is_used: bool) {
        let least = Lanes::splat(MIN_HESSIAN_FLOOR);
        self.hessian_floor = if is_used { (self.hessian_floor * 1e-3).max(least) } else { least };
    }

    /// Where the floor no longer shortens the steps, and where it is at its least.
    #[inline(always)]
    pub fn floor_is_gone(&self) -> (Mask<L>, Mask<L>) {
        (self.hessian_floor.lt(Lanes::splat(1e-5)), self.hessian_floor.le(Lanes::splat(MIN_HESSIAN_FLOOR)))
    }

    /// Forms Σ, the dual residuals and the right side.
    #[inline(always)]
    pub fn assemble<R: Reduce>(&mut self, at: &Linearisation<'_, 'a, L, R>) {
        let Linearisation { problem, variables: Variables { primal, lambda, z }, gradients, scales, mu } = *at;
        let (layout, variables) = (problem.layout, problem.layout.variables);
        for at in 0..variables {
            self.dual_residuals[at] = scales.sizes[at].gt(Lanes::ZERO).keep(-gradients.lagrangian[at]);
        }
        for (at, slack) in problem.slacks().iter().enumerate() {
            let mut gradient = problem.slack_costs[at] - lambda[slack.row] * slack.sign;
            if at >= layout.ranges {
                // A multiplier next to its penalty leaves only rounding here, but z has the digits.
                let exact = z[layout.simple_bounds + at - layout.ranges];
                gradient = (gradient - exact).abs().le(problem.slack_costs[at] * 1e-14).select(exact, gradient);
            }
            self.dual_residuals[variables + at] = -gradient;
        }
        self.sigma[..problem.unknowns()].fill(Lanes::ZERO);
        for (at, bound) in problem.bounds().iter().enumerate() {
            let inverse = Lanes::ONE / primal.distances[at];
            self.inverse_distances[at] = inverse;
            self.sigma[bound.unknown] += z[at] * inverse;
            self.dual_residuals[bound.unknown] += mu * (inverse - problem.damping[at]) * bound.sign;
        }

        self.right_side[..variables].copy_from_slice(&self.dual_residuals[..variables]);
        for row in 0..layout.rows {
            self.right_side[variables + row] = -primal.residuals[row];
        }
        for (at, slack) in (variables..).zip(problem.slacks()) {
            let inverse = self.sigma[at].gt(Lanes::ZERO).keep(Lanes::ONE / self.sigma[at]);
            self.sigma[at] = inverse;
            self.right_side[variables + slack.row] += self.dual_residuals[at] * inverse * slack.sign;
        }
    }

    /// Raises δ_c and δ_w until the inertia is that of a minimum and the system can be solved accurately. Returns
    /// the lanes that have a solution, and δ_w.
    #[inline(always)]
    pub fn solve<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        at: &Linearisation<'_, 'a, L, R>,
        strategy: &Strategy,
        mut wanted: Mask<L>,
    ) -> (Mask<L>, Lanes<L>) {
        let last = self.last_delta_w;
        let lower = (last / DELTA_W_FALL).max(Lanes::splat(DELTA_W_MIN));
        let initial = self.steps_without_zero.gt(Lanes::ZERO).keep(lower);
        let mut first = Lanes::splat(DELTA_W_FIRST);
        if at.problem.has_bounds {
            first =
                first.min((at.mu / at.scales.unit * strategy.delta_w_per_mu).max(Lanes::splat(DELTA_W_LEAST_FIRST)));
        }
        let first_positive = last.gt(Lanes::ZERO).select(lower, first);
        let mut growth = last.gt(Lanes::ZERO).select(Lanes::splat(DELTA_W_GROWTH), Lanes::splat(DELTA_W_MAX_GROWTH));
        let mut delta_w = initial;
        loop {
            self.set_diagonal(at, delta_w);
            let surplus = nlp.factor(self.diagonal);
            let mut wrong = wanted & !surplus.equals(Lanes::ZERO);
            let mut singular = wanted & !surplus.ge(Lanes::ZERO);
            if !wrong.any() {
                singular = self.solve_refined(nlp, &at.problem.reduce, strategy.refined, wanted);
                wrong = singular;
            }
            if !wrong.any() {
                self.last_delta_w = delta_w.gt(Lanes::ZERO).select(delta_w, last);
                let rose = delta_w.gt(initial);
                self.steps_without_zero = rose.select(Lanes::splat(2.0), self.steps_without_zero - Lanes::ONE);
                return (wanted, delta_w);
            }
            // If the matrix is singular, δ_c rises before δ_w.
            let raise_dual = singular & self.delta_c.lt(Lanes::splat(DELTA_C_MAX));
            self.delta_c = raise_dual.select(self.delta_c * DELTA_C_GROWTH, self.delta_c);
            let is_positive = delta_w.gt(Lanes::ZERO);
            delta_w = (wrong & !raise_dual).select(is_positive.select(delta_w * growth, first_positive), delta_w);
            growth = (wrong & is_positive).select((growth * 2.0).min(Lanes::splat(DELTA_W_MAX_GROWTH)), growth);
            wanted = wanted & delta_w.lt(Lanes::splat(DELTA_W_MAX));
        }
    }

    #[inline(always)]
    fn set_diagonal<R: Reduce>(&mut self, at: &Linearisation<'_, 'a, L, R>, delta_w: Lanes<L>) {
        let Linearisation { problem, gradients, scales, .. } = *at;
        let (variables, infinite) = (problem.layout.variables, Lanes::splat(f64::INFINITY));
        for at in 0..variables {
            let (curvature, typical) = (gradients.hessian[at], scales.hessian[at]);
            let floor = curvature.equals(Lanes::ZERO).keep(typical * self.hessian_floor);
            let added = self.sigma[at].max(floor) + curvature.abs() * ROUNDING_ALLOWANCE;
            self.diagonal[at] = scales.sizes[at].gt(Lanes::ZERO).select(added + typical * delta_w, infinite);
            self.error_weights[at] = Lanes::ONE / (self.diagonal[at] + typical);
        }
        let of_rows = &mut self.diagonal[variables..];
        of_rows.fill(Lanes::ZERO);
        for (at, slack) in (variables..).zip(problem.slacks()) {
            of_rows[slack.row] += self.sigma[at];
        }
        for (row, diagonal) in of_rows.iter_mut().enumerate() {
            let (binds, schur) = (scales.weights[row].gt(Lanes::ZERO), scales.schur[row]);
            self.error_weights[variables + row] = binds.keep(Lanes::ONE / (*diagonal + schur));
            *diagonal = -binds.select(diagonal.max(schur * self.delta_c), infinite);
        }
    }

    /// Returns the lanes in which iterative refinement did not reach a usable solution.
    #[inline(always)]
    fn solve_refined(&mut self, nlp: &mut dyn Nlp<L>, reduce: &impl Reduce, refined: f64, wanted: Mask<L>) -> Mask<L> {
        self.solution.copy_from_slice(self.right_side);
        nlp.solve(self.solution);
        let (mut refining, mut last_error) = (wanted, Lanes::splat(f64::INFINITY));
        let mut round = 0;
        loop {
            self.refinement.copy_from_slice(self.right_side);
            nlp.subtract_product(self.solution, self.refinement);
            let (mut error, mut scale) = (Lanes::ZERO, Lanes::ZERO);
            for at in 0..self.solution.len() {
                let (weight, right_side) = (self.error_weights[at], self.right_side[at]);
                let counts = weight.gt(Lanes::ZERO);
                let residual = counts.keep(self.refinement[at] - self.diagonal[at] * self.solution[at]);
                self.refinement[at] = residual;
                error += residual * residual * weight;
                scale += right_side * right_side * weight;
            }
            let [error, scale] = reduce.all_sums([error, scale]);
            refining = refining & error.gt(scale * refined) & error.lt(last_error * 0.25);
            round += 1;
            if !refining.any() || round > MAX_REFINEMENTS {
                return wanted & !error.le(scale * UNUSABLE);
            }
            last_error = error;
            nlp.solve(self.refinement);
            for (solution, &correction) in self.solution.iter_mut().zip(&*self.refinement) {
                *solution += refining.keep(correction);
            }
        }
    }
}
