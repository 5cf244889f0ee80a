//! The Newton direction, recovered from the solution of the KKT system.

use super::kkt::{Kkt, Linearisation};
use super::layout::Layout;
use super::reduce::Reduce;
use super::variables::Variables;
use super::workspace::{Vector, Workspace};
use crate::simd::{Lanes, Mask};

/// The fraction to the boundary: a step leaves 1 − τ of each d and each z.
pub(super) const TAU: f64 = 1.0 - ONE_MINUS_TAU;
pub(super) const ONE_MINUS_TAU: f64 = 0.005;

pub(super) struct Direction<'a, const L: usize> {
    pub dw: Vector<'a, L>,
    pub dlambda: Vector<'a, L>,
    pub dz: Vector<'a, L>,
    pub measures: Measures<L>,
}

#[derive(Clone, Copy)]
pub(super) struct Measures<const L: usize> {
    /// The derivatives were finite.
    pub defined: Mask<L>,
    /// There is a direction; elsewhere it is 0.
    pub found: Mask<L>,
    pub delta_w: Lanes<L>,
    /// The size of the numbers that the cost is summed from, which sets its rounding error.
    pub magnitude: Lanes<L>,
    /// The squared Newton decrement: the error before the step, in units of cost.
    pub decrement: Lanes<L>,
    /// ∇φᵀ Δw.
    pub slope: Lanes<L>,
    /// The change of the Lagrangian, at the new multipliers and with no barrier, if all is quadratic.
    pub predicted: Lanes<L>,
    /// max |λ + Δλ| / weight over the constraints.
    pub lambda_norm: Lanes<L>,
    /// The longest steps of w and of z, up to 1, that the fraction to the boundary allows.
    pub alpha_max: Lanes<L>,
    pub alpha_z: Lanes<L>,
}

impl<'a, const L: usize> Direction<'a, L> {
    #[inline(always)]
    pub fn new(layout: &Layout, memory: &mut Workspace<'a, L>) -> Self {
        let zero = Lanes::ZERO;
        Self {
            dw: memory.take(layout.variables + layout.slacks.len()),
            dlambda: memory.take(layout.rows),
            dz: memory.take(layout.bounds.len()),
            measures: Measures {
                defined: Mask::NONE,
                found: Mask::NONE,
                delta_w: zero,
                magnitude: zero,
                decrement: zero,
                slope: zero,
                predicted: zero,
                lambda_norm: zero,
                alpha_max: zero,
                alpha_z: zero,
            },
        }
    }

    /// Finds the steps of what was eliminated, in the lanes that are `found`, and measures the direction.
    #[inline(always)]
    pub fn recover<R: Reduce>(&mut self, at: &Linearisation<'_, 'a, L, R>, kkt: &Kkt<'a, L>) {
        let Linearisation { problem, variables: Variables { primal, lambda, z }, gradients, scales, mu } = *at;
        let (variables, found) = (problem.layout.variables, self.measures.found);
        // Δwᵀ (dual residual) and Δλᵀ (primal residual).
        let (mut dual_product, mut primal_product) = (Lanes::ZERO, Lanes::ZERO);
        let (mut slope, mut lambda_norm) = (Lanes::ZERO, Lanes::ZERO);
        for at in 0..variables {
            let step = found.keep(kkt.solution[at]);
            self.dw[at] = step;
            dual_product += step * kkt.dual_residuals[at];
            slope += step * gradients.cost[at];
        }
        for row in 0..problem.layout.rows {
            let step = found.keep(kkt.solution[variables + row]);
            self.dlambda[row] = step;
            primal_product += step * primal.residuals[row];
            let multiplier = problem.limits.is_hard(row).keep((lambda[row] + step).abs());
            lambda_norm = lambda_norm.max(multiplier / scales.weights[row]);
        }
        for (at, slack) in problem.slacks().iter().enumerate() {
            let residual = kkt.dual_residuals[variables + at];
            let step = found.keep((residual + self.dlambda[slack.row] * slack.sign) * kkt.sigma[variables + at]);
            self.dw[variables + at] = step;
            dual_product += step * residual;
            slope += step * problem.slack_costs[at];
        }
        // The slope of the logarithms, and Δwᵀ Σ Δw.
        let (mut log_slope, mut sigma_product) = (Lanes::ZERO, Lanes::ZERO);
        let (mut primal_fall, mut dual_fall) = (Lanes::splat(TAU), Lanes::splat(TAU));
        for (at, bound) in problem.bounds().iter().enumerate() {
            let (step, z) = (self.dw[bound.unknown] * bound.sign, z[at]);
            let relative = step * kkt.inverse_distances[at];
            let change = found.keep(mu * kkt.inverse_distances[at] - z - z * relative);
            self.dz[at] = change;
            log_slope += relative - problem.damping[at] * step;
            sigma_product += z * relative * step;
            primal_fall = primal_fall.max(-relative);
            dual_fall = dual_fall.max(-change / z);
        }
        let [dual_product, slope, primal_product, log_slope, sigma_product] =
            problem.reduce.all_sums([dual_product, slope, primal_product, log_slope, sigma_product]);
        let [lambda_norm, primal_fall, dual_fall] = problem.reduce.all_maxima([lambda_norm, primal_fall, dual_fall]);
        let curvature = dual_product + primal_product;
        self.measures = Measures {
            decrement: curvature.abs() + primal_product.abs(),
            slope: slope - mu * log_slope,
            predicted: mu * log_slope - (curvature + sigma_product) * 0.5,
            lambda_norm,
            alpha_max: Lanes::splat(TAU) / primal_fall,
            alpha_z: Lanes::splat(TAU) / dual_fall,
            ..self.measures
        };
    }
}
