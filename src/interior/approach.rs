//! A start for a large problem. Far from its equations, a few bounds would cut every step short for all variables, so
//! those are first met roughly, by Gauss-Newton steps that each variable follows only as far as its own bounds allow.

use super::recovery::FIRST_PENALTY;
use super::reduce::Reduce;
use super::{Interior, Nlp};
use crate::simd::{Lanes, Mask};

/// A diagonal that is this many times the typical curvature hides the Hessian.
const DOMINANT: f64 = 1e8;
/// Makes up for a lack of rank.
const DELTA_C: f64 = 1e-10;
/// The start is moved this far off a pair of bounds, as a share of their range or of its reach.
const FIRST_PUSH: f64 = 0.3;
/// How far a variable is expected to move at most, in its size.
const REACH: f64 = 10.0;
const MAX_STEPS: usize = 12;
/// The factor on the freedom of a variable that a step would take past a bound.
const HELD_BACK: f64 = 0.03;
/// The steps end when the squared miss is this share of the first one, or twice in a row more than this share of the last.
const ROUGHLY_MET: f64 = 1e-4;
const SLOW: f64 = 0.7;
const LENGTHS: [f64; 4] = [1.0, 0.5, 0.2, 0.05];

impl<R: Reduce> Interior<'_, 1, R> {
    /// Begins near `x`, with no multipliers.
    pub fn start_far(&mut self, nlp: &mut dyn Nlp<1>, x: &[Lanes<1>]) {
        let (layout, limits) = (self.problem.layout, self.problem.limits);
        let zeros = vec![0.0; layout.warm_rows()];
        self.load(x, &Lanes::rows(&zeros)[..layout.rows], Lanes::rows(&zeros));
        for (at, x) in self.variables.primal.w[..x.len()].iter_mut().enumerate() {
            let (low, high) = (limits.low[at], limits.high[at]);
            let size = x.abs().max(Lanes::ONE);
            let margin = (high - low).is_finite().keep((high - low).min(size * REACH)) * FIRST_PUSH;
            *x = x.clamp(low + margin, high - margin);
        }
        if self.problem.reduce.all_any((0..layout.rows).any(|row| layout.is_equation(row)))
            && self.enter_at_scale(nlp, Mask::ALL).any()
        {
            self.meet_equations(nlp);
        }
        if self.strategy.is_restoration {
            self.problem.elastic = Lanes::splat(FIRST_PENALTY);
        }
        self.restart(nlp, self.running);
    }

    fn meet_equations(&mut self, nlp: &mut dyn Nlp<1>) {
        self.scales.calibrate(nlp, &self.problem, self.variables.primal.row_values, &self.gradients, Mask::ALL);
        let first = self.all_sum_of_squared_misses();
        let (mut missed, mut was_slow, mut freedoms) = (first, false, vec![1.0; self.problem.layout.variables]);
        for count in 0..MAX_STEPS {
            if missed <= first * ROUGHLY_MET {
                break;
            }
            if count > 0 {
                nlp.differentiate(self.variables.lambda, &mut self.gradients);
            }
            let before = missed;
            if let Some(dx) = self.gauss_newton_direction(nlp, &freedoms) {
                missed = self.take_projected_step(nlp, &dx, before, &mut freedoms);
            }
            let is_slow = missed > before * SLOW;
            if std::mem::replace(&mut was_slow, is_slow) && is_slow {
                break;
            }
        }
    }

    /// The least Σ Δx² / (freedom · distance below · distance above) that meets the linearised equations.
    fn gauss_newton_direction(&self, nlp: &mut dyn Nlp<1>, freedoms: &[f64]) -> Option<Vec<Lanes<1>>> {
        let (limits, primal, infinite) = (self.problem.limits, &self.variables.primal, Lanes::splat(f64::INFINITY));
        let inverse_metric = freedoms.iter().enumerate().map(|(at, &freedom)| {
            let (x, size) = (primal.w[at], self.scales.sizes[at]);
            let [below, above] = [x - limits.low[at], limits.high[at] - x].map(|distance| distance.min(size * REACH));
            below * above * freedom / (self.scales.unit * DOMINANT)
        });
        let (inverse_metric, mut schur): (Vec<_>, _) =
            (inverse_metric.collect(), vec![Lanes::ZERO; primal.row_values.len()]);
        nlp.row_squares(&inverse_metric, &mut schur);
        let of_variables = inverse_metric.iter().map(|inverse| (Lanes::ONE / inverse.abs(), Lanes::ZERO));
        let of_rows = schur.iter().enumerate().map(|(row, &schur)| {
            let counts = limits.is_equation(row) & schur.gt(Lanes::ZERO);
            (-counts.select(schur * DELTA_C, infinite), counts.keep(limits.row_low[row] - primal.row_values[row]))
        });
        let (diagonal, mut solution): (Vec<_>, Vec<_>) = of_variables.chain(of_rows).unzip();
        nlp.factor(&diagonal).is_finite().all().then(|| {
            nlp.solve(&mut solution);
            solution
        })
    }

    /// Returns by how much the equations are missed after it.
    fn take_projected_step(&mut self, nlp: &mut dyn Nlp<1>, dx: &[Lanes<1>], missed: f64, freedoms: &mut [f64]) -> f64 {
        let (limits, from) = (self.problem.limits, self.x().to_vec());
        for (at, freedom) in freedoms.iter_mut().enumerate() {
            let moved = from[at] + dx[at];
            if (moved.lt(limits.low[at]) | moved.gt(limits.high[at])).any() {
                *freedom *= HELD_BACK;
            }
        }
        for length in LENGTHS {
            let primal = &mut self.variables.primal;
            for (at, &x) in from.iter().enumerate() {
                primal.w[at] = self.scales.inside(&limits, at, x + dx[at] * length, self.strategy.bound_push);
            }
            let cost = nlp.evaluate(&primal.w[..from.len()], primal.row_values);
            let left = self.all_sum_of_squared_misses();
            if left < missed && cost.is_finite().all() {
                return left;
            }
        }
        self.variables.primal.w[..from.len()].copy_from_slice(&from);
        missed
    }

    /// Of the equations, each in its row's typical magnitude.
    fn all_sum_of_squared_misses(&self) -> f64 {
        let limits = &self.problem.limits;
        let misses = self.variables.primal.row_values.iter().enumerate().map(|(row, &value)| {
            limits.is_equation(row).keep((value - limits.row_low[row]) * self.scales.weights[row]).sum()
        });
        self.problem.reduce.all_sum(Lanes([misses.map(|miss| miss * miss).sum()])).sum()
    }
}
