//! Chooses γ, ρ and the B_i from the costs' curvature at z, as far as they were not given.
//!
//! Each entry is measured in the unit that makes its mean curvature 1, so the choices do not depend on the model's units.

use super::lower::{Form, Lower, Metric};
use super::quadratic::{Matrix, Vector, convexified, solve};
use super::reduced::{Hessian, Reduced};
use super::upper::Upper;

/// γ, as a multiple of an agent's most negative curvature.
const MARGIN: f64 = 1.1;
/// The first floor under γ, as a share of the B_i's size, and the lowest. It slows the directions that are flatter.
const FIRST_FLOOR: f64 = 1e-3;
const MIN_FLOOR: f64 = 1e-9;
/// The floor rises by the first factor when z stays put, and falls by the second when it moves.
const RISE: f64 = 10.0;
const FALL: f64 = 3.0;
/// The refusals in a row that mean z stays put, for steps like Newton's and for the others.
const PATIENCE: [usize; 2] = [3, 50];
/// A move of y that is a smaller share of the residual counts as none, for steps like Newton's.
const CREEPING: f64 = 1e-2;
/// The most that one balancing changes ρ by, and all of them together.
const MAX_CHANGE: f64 = 5.0;
const MAX_WEIGHT: f64 = 1e6;

pub(super) struct Tuning {
    form: Form,
    /// Those that were given.
    gamma: Option<f64>,
    rho: Option<f64>,
    /// The B_i follow the costs' whole curvature, so nearly every step should be accepted.
    is_newton: bool,
    /// By entry: the mean size of the agents' curvature along it.
    units: Vector,
    /// ρ in those units, or the factor on the kinks' curvature in B_i.
    weight: f64,
    floor: f64,
    refusals: usize,
    has_moved: bool,
    /// The iteration of the next review, and y and the λ_i at the last.
    due: usize,
    seen: Option<(Vector, Vec<Vector>)>,
    /// The most negative curvature at the start, as a positive number, if γ was given.
    pub needed_gamma: f64,
}

impl Tuning {
    /// Sets the first γ and B_i. `usual` has a penalty for each entry, for where the costs tell nothing.
    pub fn new(
        [gamma, rho]: [Option<f64>; 2],
        usual: Vector,
        reduced: &Reduced<'_>,
        upper: &Upper,
        lower: &mut Lower,
    ) -> Self {
        let (form, hessians) = (lower.form, reduced.hessians(&upper.point));
        // Where a cost is straight, its slope and its size still give a curvature.
        let cost = reduced.costs(&upper.point).iter().map(|cost| cost.abs()).sum::<f64>() / hessians.len() as f64;
        let slopes = reduced.gradients(&upper.point).into_iter().map(|it| it.component_mul(&it) / cost);
        let needed = gamma.iter().flat_map(|_| &hessians).map(|hessian| concavity(&hessian.smooth));
        let mut tuning = Self {
            is_newton: form.metric != Metric::Penalty && !reduced.has_kinks(),
            units: means(reduced, slopes, &usual),
            weight: 1.0,
            floor: FIRST_FLOOR,
            refusals: 0,
            has_moved: false,
            due: 5,
            seen: None,
            needed_gamma: needed.fold(0.0, f64::max),
            form,
            gamma,
            rho,
        };
        tuning.measure(reduced, &hessians);
        tuning.fit(reduced, &hessians, lower, true);
        tuning
    }

    /// Takes in whether z has moved, and the share of the residual that came from y's move. Returns whether z has
    /// stayed put for so long that γ was raised.
    pub fn is_stuck(&mut self, is_accepted: bool, share_of_move: f64, is_lost: bool) -> bool {
        // Where B_i is all but singular, λ_i cannot change. The agents then stay apart, while z creeps.
        let is_creeping = self.is_newton && share_of_move < CREEPING;
        self.refusals = if is_accepted && !is_creeping { 0 } else { self.refusals + 1 };
        self.has_moved |= is_accepted;
        let is_stuck = self.gamma.is_none() && (is_lost || self.refusals >= PATIENCE[usize::from(!self.is_newton)]);
        if is_stuck {
            (self.floor, self.refusals) = ((RISE * self.floor).max(FIRST_FLOOR), 0);
            (self.has_moved, self.seen) = (false, None);
        }
        is_stuck
    }

    /// Brings γ and the B_i up to date, if that is due. Reviews grow rarer, so that the lower level can converge.
    pub fn review(
        &mut self,
        iteration: usize,
        is_stuck: bool,
        reduced: &Reduced<'_>,
        upper: &Upper,
        lower: &mut Lower,
    ) {
        let follows_z = self.is_newton && self.form.metric == Metric::Hessian;
        if !is_stuck && if follows_z { !self.has_moved } else { iteration < self.due } {
            return;
        }
        self.due = iteration + (iteration / 8).max(5);
        if std::mem::take(&mut self.has_moved) && (self.refusals == 0 || !self.is_newton) {
            self.floor = (self.floor / FALL).max(MIN_FLOOR);
        }
        if !self.is_newton && self.form.is_exact() && self.rho.is_none() {
            self.balance(reduced, lower);
        }
        self.fit(reduced, &reduced.hessians(&upper.point), lower, is_stuck);
    }

    /// Moves the weight halfway to where y and the λ_i have changed equally, in the norms of the paper's (28).
    fn balance(&mut self, reduced: &Reduced<'_>, lower: &Lower) {
        let Some((y, multipliers)) = self.seen.replace((lower.y.clone(), lower.multipliers.clone())) else { return };
        let (mut primal, mut dual) = (0.0, 0.0);
        for (at, moved) in reduced.views(&(&lower.y - y)).iter().enumerate() {
            let (matrix, change) = (&lower.matrices[at], &lower.multipliers[at] - &multipliers[at]);
            let change = Matrix::from_column_slice(change.len(), 1, change.as_slice());
            primal += (matrix * moved).dot(moved);
            dual += solve(matrix.clone(), &change).map_or(0.0, |it| it.dot(&change));
        }
        let change = (dual / primal).powf(0.25).clamp(1.0 / MAX_CHANGE, MAX_CHANGE);
        if change.is_finite() {
            self.weight = (self.weight * change).clamp(1.0 / MAX_WEIGHT, MAX_WEIGHT);
        }
    }

    /// Takes the units from the Hessians with their eigenvalues made positive, whose diagonals miss no curvature.
    fn measure(&mut self, reduced: &Reduced<'_>, hessians: &[Hessian]) {
        let each = reduced.views(&self.units).into_iter().zip(hessians).map(|(units, hessian)| {
            let smooth = scaled(&hessian.smooth, &units.map(f64::recip));
            let sizes = if is_convex(&smooth) { smooth } else { convexified(smooth, 0.0) }.diagonal();
            sizes.component_mul(&units) + hessian.of_kinks.diagonal().abs()
        });
        self.units = means(reduced, each, &self.units);
    }

    /// Quasi-Newton matrices are set only on a `restart`.
    fn fit(&mut self, reduced: &Reduced<'_>, hessians: &[Hessian], lower: &mut Lower, restart: bool) {
        self.measure(reduced, hessians);
        let units = reduced.views(&self.units);
        let in_units = |at: usize, matrix: &Matrix| scaled(matrix, &units[at].map(f64::recip));
        let gammas = (0..units.len()).map(|at| match self.gamma {
            Some(gamma) => units[at].map(|_| gamma),
            None => &units[at] * (MARGIN * concavity(&in_units(at, &hessians[at].smooth)) + self.floor * self.weight),
        });
        lower.gammas = gammas.collect();
        let convex = |at: usize| {
            let whole = &hessians[at].smooth + &hessians[at].of_kinks * self.weight;
            whole + Matrix::from_diagonal(&lower.gammas[at])
        };
        lower.matrices = match (self.form.metric, self.rho) {
            (Metric::QuasiNewton, _) if !restart => return,
            (Metric::Hessian, _) => {
                // The gradient at y doubles the step, which B_i has to take back.
                let factor = if self.form.implies_gradient && !self.form.is_exact() { 2.0 } else { 1.0 };
                let each = lower.gammas.iter().enumerate().map(|(at, gamma)| {
                    scaled(&convexified(scaled(&convex(at), &gamma.map(f64::recip)), 0.05), gamma) * factor
                });
                each.collect()
            }
            (_, Some(rho)) => units.iter().map(|it| Matrix::from_diagonal(&it.map(|_| rho))).collect(),
            (_, None) => {
                let rho = if self.form.is_exact() {
                    means(reduced, lower.gammas.iter().cloned(), &self.units).sup(&(&self.units * self.weight))
                } else {
                    // A linearized update overshoots unless ρ is above the curvature.
                    let each = (0..units.len()).map(|at| concavity(&-in_units(at, &convex(at))));
                    &self.units * (2.0 * each.fold(self.floor, f64::max))
                };
                reduced.views(&rho).iter().map(Matrix::from_diagonal).collect()
            }
        };
    }
}

/// By entry, the mean of the agents' numbers, or the `fallback` if that is no positive number.
fn means(reduced: &Reduced<'_>, numbers: impl Iterator<Item = Vector>, fallback: &Vector) -> Vector {
    let mut sums = vec![(0.0, 0.0); fallback.len()];
    for (agent, numbers) in reduced.agents.iter().zip(numbers) {
        for (&at, number) in agent.positions.iter().zip(&numbers) {
            sums[at] = (sums[at].0 + number, sums[at].1 + 1.0);
        }
    }
    let mean = |at: usize| Some(sums[at].0 / sums[at].1).filter(|mean: &f64| mean.is_finite() && *mean > 1e-100);
    Vector::from_fn(sums.len(), |at, _| mean(at).unwrap_or(fallback[at]))
}

/// `S matrix S`, where S² has this diagonal.
fn scaled(matrix: &Matrix, squares: &Vector) -> Matrix {
    let roots = squares.map(f64::sqrt);
    matrix.map_with_location(|row, column, value| value * roots[row] * roots[column])
}

/// Up to rounding. It takes far less work than the eigenvalues.
fn is_convex(matrix: &Matrix) -> bool {
    crate::stop::poll();
    let (size, norm) = (matrix.nrows(), matrix.norm());
    norm == 0.0 || (matrix + Matrix::identity(size, size) * (1e-12 * norm)).cholesky().is_some()
}

/// The size of the most negative eigenvalue, or 0.
fn concavity(matrix: &Matrix) -> f64 {
    if !matrix.norm().is_finite() || is_convex(matrix) { 0.0 } else { (-matrix.symmetric_eigenvalues().min()).max(0.0) }
}
