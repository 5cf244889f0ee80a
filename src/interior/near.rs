//! A start for a large problem, from the optimum of a similar one.
//!
//! That point has d · z = 0, where any change of the active bounds would block the steps. So each unknown is moved to the
//! minimum of r Δ + D/2 Δ² − μ Σ ln d, where r is the Lagrangian's slope and D the typical curvature. Then d · z = μ. An
//! unknown that is firmly active or inactive moves by O(μ), and one that is in doubt by O(√μ). This is the smoothing of
//! Chen, Goulart and Jones, "A warmstarting technique for general conic optimization in interior point methods".

use super::reduce::Reduce;
use super::variables::Variables;
use super::{Interior, Nlp};
use crate::simd::{Lanes, Mask};

/// The slopes are taken this far inside the bounds, where they are finite.
const PUSH: f64 = 1e-9;
/// μ in the cost's unit: this share of the natural residual's root mean square, and at least the second figure.
const MU_SHARE: f64 = 0.04;
const MIN_MU: f64 = 1e-12;
/// The rounds between an unknown's two bounds.
const ROUNDS: usize = 3;

/// An unknown before it is moved.
#[derive(Clone, Copy)]
pub(crate) struct Unknown {
    pub value: f64,
    pub slope: f64,
    pub curvature: f64,
    pub low: f64,
    pub high: f64,
}

impl Unknown {
    /// The squared natural residual, in units of cost.
    pub fn error(self) -> f64 {
        let step = (self.value - self.slope / self.curvature).clamp(self.low, self.high) - self.value;
        Some(self.curvature * step * step).filter(|it| it.is_finite()).unwrap_or(0.0)
    }

    /// Its value, and its distances from its two bounds.
    pub fn centred(self, mu: f64) -> (f64, [f64; 2]) {
        let (free, product) = (self.value - self.slope / self.curvature, mu / self.curvature);
        let (rooms, width) = ([free - self.low, self.high - free], self.high - self.low);
        if !rooms[0].min(rooms[1]).is_finite() {
            return (self.value, [self.value - self.low, self.high - self.value]);
        }
        let near = usize::from(rooms[1] < rooms[0]);
        let mut distance = 0.0;
        for _ in 0..ROUNDS {
            // d² − balance · d − μ / D = 0, with the far bound's push in the balance.
            let balance = rooms[near] - product / (width - distance);
            let larger = 0.5 * ((balance * balance + 4.0 * product).sqrt() + balance.abs());
            distance = if balance > 0.0 { larger } else { product / larger }.min(0.5 * width);
        }
        match near {
            0 => (self.low + distance, [distance, width - distance]),
            _ => (self.high - distance, [width - distance, distance]),
        }
    }
}

impl<R: Reduce> Interior<'_, 1, R> {
    /// Begins near `x` and the rows' multipliers `lambda`.
    pub fn start_near(&mut self, nlp: &mut dyn Nlp<1>, x: &[Lanes<1>], lambda: &[Lanes<1>]) {
        let (layout, limits) = (self.problem.layout, self.problem.limits);
        let zeros = vec![0.0; layout.warm_rows()];
        self.load(x, &Lanes::rows(&zeros)[..layout.rows], Lanes::rows(&zeros));
        self.restart(nlp, Mask::ALL);
        if !self.is_running() {
            return;
        }
        let Variables { primal, lambda: own, .. } = &mut self.variables;
        x.iter().enumerate().for_each(|(at, &x)| primal.w[at] = self.scales.inside(&limits, at, x, PUSH));
        for (row, (own, &given)) in own.iter_mut().zip(lambda).enumerate() {
            let most = |limit: Lanes<1>| limit.is_finite().keep(limits.penalty[row]);
            *own = given.clamp(-most(limits.row_low[row]), most(limits.row_high[row]));
        }
        nlp.evaluate(&primal.w[..x.len()], primal.row_values);
        nlp.differentiate(own, &mut self.gradients);
        self.scales.expire_schur();
        self.scales.update(nlp, &self.problem, primal, &mut self.gradients);

        let unknowns: Vec<Unknown> = (0..self.problem.unknowns()).map(|at| self.unknown(at)).collect();
        let mu = self.first_mu(&unknowns);
        let Variables { primal, lambda, z } = &mut self.variables;
        let mut centred: Vec<_> =
            unknowns.iter().map(|it| if it.low < it.high { it.centred(mu) } else { (it.value, [0.0; 2]) }).collect();
        // Each cone's t is that at which its row, ‖v‖² / t − t, equals its range.
        for &(cone, range) in &layout.cones {
            let (g, square) = (centred[range].0, centred[cone.components()].iter().map(|v| v.0 * v.0).sum::<f64>());
            let height = 0.5 * ((g * g + 4.0 * square).sqrt() - g);
            centred[cone.height()] = (height, [height, f64::INFINITY]);
        }
        primal.w.iter_mut().zip(&centred).for_each(|(w, &(value, _))| *w = Lanes([value]));
        layout.slacks[..layout.ranges].iter().for_each(|slack| lambda[slack.row] = Lanes::ZERO);
        for (at, bound) in self.problem.bounds().iter().enumerate() {
            let is_present = self.problem.bound_values[at].is_finite().all();
            let distance =
                if is_present { centred[bound.unknown].1[usize::from(bound.sign < 0.0)] } else { f64::INFINITY };
            (primal.distances[at], z[at]) = (Lanes([distance]), Lanes([mu / distance]));
            if at < layout.simple_bounds && bound.unknown >= layout.variables {
                lambda[layout.slacks[bound.unknown - layout.variables].row] -= z[at] * bound.sign;
            }
        }
        self.barrier.mu = Lanes([mu]);
        self.is_differentiated = false;
        self.kkt.lower_floor(false);
        self.evaluate(nlp);
    }

    fn unknown(&self, at: usize) -> Unknown {
        let (layout, limits, primal) = (self.problem.layout, &self.problem.limits, &self.variables.primal);
        let numbers = match at.checked_sub(layout.variables) {
            None => {
                [primal.w[at], self.gradients.lagrangian[at], self.scales.hessian[at], limits.low[at], limits.high[at]]
            }
            Some(number) => {
                let (slack, cost) = (layout.slacks[number], self.problem.slack_costs[number]);
                let (value, low, high) =
                    (primal.row_values[slack.row], limits.row_low[slack.row], limits.row_high[slack.row]);
                let slope = cost - self.variables.lambda[slack.row] * slack.sign;
                let curvature = Lanes::ONE / self.scales.schur[slack.row];
                if number < layout.ranges {
                    [value, slope, curvature, low, high]
                } else {
                    let missed = ((value - value.clamp(low, high)) * slack.sign).max(Lanes::ZERO);
                    [missed, slope, curvature, Lanes::ZERO, Lanes([f64::INFINITY])]
                }
            }
        };
        let [value, slope, curvature, low, high] = numbers.map(Lanes::sum);
        Unknown { value, slope, curvature, low, high }
    }

    /// μ grows with the distance from optimality, up to that of a cold start.
    fn first_mu(&self, unknowns: &[Unknown]) -> f64 {
        let (limits, primal) = (&self.problem.limits, &self.variables.primal);
        let of_rows = (0..self.problem.layout.rows).map(|row| {
            let missed = primal.row_values[row] - limits.row_low[row];
            limits.is_equation(row).keep(missed * missed / self.scales.schur[row]).sum()
        });
        let error = unknowns.iter().map(|it| it.error()).chain(of_rows).sum();
        let (unit, cold) = (self.scales.unit.sum(), self.barrier.mu.sum());
        let relative = (self.problem.reduce.all_sum(Lanes([error])) / self.problem.bound_count).sum() / unit;
        (unit * (MU_SHARE * relative.sqrt()).max(MIN_MU)).min(cold)
    }
}
