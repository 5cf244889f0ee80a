//! A primal-dual interior-point method that runs one problem in each lane.
//!
//! It minimises `cost(x) + Σ penalty · distance(g(x), [row_low, row_high])` within bounds on x; an infinite penalty is
//! a constraint. The frame is Wächter and Biegler's, "On the implementation of an interior-point filter line-search
//! algorithm". The exact x-step and the finish differ only in their [`Nlp`].
//!
//! Nothing is rescaled, since elimination without pivoting does not care. Instead every threshold is measured against
//! a variable's `size`, a row's `weight` and the cost's `unit`.
//!
//! Notation: w is the variables x and the slacks, λ the rows' multipliers, d the distances from the bounds, z their
//! multipliers, μ the barrier parameter, θ the infeasibility and φ the barrier problem's cost.

mod approach;
mod barrier;
mod centring;
mod direction;
mod follow;
mod kkt;
mod layout;
mod near;
mod problem;
mod progress;
mod recovery;
mod reduce;
mod scales;
mod search;
mod solver;
mod start;
#[cfg(test)]
mod tests;
mod variables;
mod workspace;

pub(crate) use layout::{Layout, Limits};
pub(crate) use near::Unknown;
pub(crate) use reduce::Local;
pub(crate) use solver::{Interior, Strategy};
pub(crate) use start::{guess_anew, scatter};

use crate::problem::{Block, Derivatives};
use crate::simd::Lanes;

/// The functions of a problem, and its KKT matrix `[H Jᵀ; J 0]`, whose unknowns are the variables, then the rows.
pub(crate) trait Nlp<const L: usize> {
    /// Fills the rows' values and returns the cost.
    fn evaluate(&mut self, x: &[Lanes<L>], rows: &mut [Lanes<L>]) -> Lanes<L>;

    /// Forms the KKT matrix at the last point evaluated. A fixed variable's entries in it must be finite.
    fn differentiate(&mut self, multipliers: &[Lanes<L>], gradients: &mut Gradients<'_, L>);

    /// For each row, the sum of its squared derivatives times the variables' `weights`.
    fn row_squares(&mut self, weights: &[Lanes<L>], sums: &mut [Lanes<L>]);

    /// For each variable, the sum of its squared derivatives times the rows' `weights`.
    fn column_squares(&mut self, weights: &[Lanes<L>], sums: &mut [Lanes<L>]);

    /// Factors the matrix plus a diagonal. Returns the negative eigenvalues less the rows, or NaN on a breakdown.
    fn factor(&mut self, diagonal: &[Lanes<L>]) -> Lanes<L>;

    fn solve(&mut self, right_side: &mut [Lanes<L>]);

    /// Subtracts the matrix, without the added diagonal, times `vector` from `from`.
    fn subtract_product(&mut self, vector: &[Lanes<L>], from: &mut [Lanes<L>]);
}

/// Derivatives by each variable.
pub(crate) struct Gradients<'a, const L: usize> {
    pub cost: &'a mut [Lanes<L>],
    /// Of the cost plus the rows times their multipliers.
    pub lagrangian: &'a mut [Lanes<L>],
    /// The diagonal of H.
    pub hessian: &'a mut [Lanes<L>],
}

/// When to stop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Goal {
    /// The error that may remain, in units of cost.
    pub accuracy: f64,
    /// Solve the barrier problem of this parameter instead.
    pub barrier: Option<f64>,
    pub max_iterations: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Done,
    Inaccurate,
    /// With the row that is missed the most.
    Infeasible(usize),
    /// A variable has passed 10²⁰, or the cost has lost all scale.
    Diverged,
    NotANumber,
}

/// Clears the derivatives by fixed variables if any is not finite, as that of `sqrt(x)` with x fixed at 0.
#[inline(always)]
pub(crate) fn forget_fixed<const L: usize>(block: Block<'_, L>, derivatives: &Derivatives, work: &mut [Lanes<L>]) {
    let mut check = Lanes::ZERO;
    for range in [derivatives.jacobian(), derivatives.hessian()] {
        for &value in &work[range] {
            check += value;
        }
    }
    if !check.is_finite().all() {
        let free = |variable: u32| block.low[variable as usize].lt(block.high[variable as usize]);
        for (value, &variable) in work[derivatives.jacobian()].iter_mut().zip(&derivatives.jacobian_variables) {
            *value = free(variable).keep(*value);
        }
        for (value, &(a, b)) in work[derivatives.hessian()].iter_mut().zip(&derivatives.hessian_places) {
            *value = (free(a) & free(b)).keep(*value);
        }
    }
}
