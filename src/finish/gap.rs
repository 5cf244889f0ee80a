//! What a point can still gain, from a Newton system on the whole model.
//!
//! For any step d and multipliers λ⁺, with r⁺ the gradient of the quadratic model's Lagrangian there, weak duality gives
//!
//! ```text
//! gain ≤ ½ dᵀHd + Σ |r⁺| × room
//! ```
//!
//! over variables and rows alike. The Newton system with the weights D = |r| / room (Coleman and Li, "An interior trust
//! region approach for nonlinear minimization subject to bounds") finds a pair that makes this small. Where that moves a
//! gradient to a side with much room, the weights are taken from r⁺ and the system is solved again.

use super::kkt::Kkt;
use super::whole::Whole;
use crate::problem::{Point, Verdict};

const MAX_ROUNDS: usize = 8;
/// The rounds in a row that may fail to halve the bound.
const MAX_IDLE_ROUNDS: usize = 2;
/// The inertia corrections δ_w that are tried in turn; further ones are each this factor larger, up to the last.
const FIRST_CORRECTIONS: [f64; 4] = [1e-12, 1e-8, 1e-4, 1e-2];
const CORRECTION_GROWTH: f64 = 100.0;
const LAST_CORRECTION: f64 = 1e30;

/// What the Newton system has shown.
pub(crate) enum Estimate {
    /// A bound on the complementarity and the gain together.
    Gain(f64),
    /// The iterations on the system have not converged, and have found this much.
    AtLeast(f64),
    /// The point is a saddle or a peak, and this one is better by so much.
    Saddle(Box<Point>, f64),
}

/// How an unknown with a given gradient is drawn: `slope` is added to that gradient by its own `abs` cost, and it can
/// follow their sum for `room`.
struct Descent {
    slope: f64,
    room: f64,
}

impl Whole<'_> {
    /// None if the system cannot be solved.
    pub fn estimate_gain(&mut self, point: &Point, verdict: &Verdict) -> Option<Estimate> {
        let mut kkt = Kkt::new(self, point, verdict)?;
        let (gap, unknowns) = (&verdict.gap, kkt.values.len());
        let allowed = gap.max_allowed();
        let [count] = kkt.ranks.sum_of([unknowns as f64]);
        let (mut gradient, mut weights, mut side) = (kkt.gradient.clone(), vec![0.0; unknowns], vec![0.0; unknowns]);
        let (mut best, mut idle_rounds) = (f64::INFINITY, 0);
        for round in 0..MAX_ROUNDS {
            for (at, weight) in weights.iter_mut().enumerate() {
                *weight = kkt.weight(at, gradient[at], allowed / count, round == 0);
            }
            let solution = loop {
                let has_inertia = kkt.factor(&weights);
                for (at, side) in side.iter_mut().enumerate() {
                    let force = kkt.gradient[at] + kkt.descent(at, gradient[at]).slope;
                    *side = match at < kkt.variables {
                        _ if kkt.diagonal[at].is_infinite() => 0.0,
                        true => -force,
                        false => -force / (weights[at] + kkt.least_weight(at)),
                    };
                }
                match has_inertia.then(|| kkt.solve(&side)) {
                    Some((solution, true)) => break solution,
                    Some((solution, false)) if !kkt.whole.finish.is_direct() => {
                        let terms = side.iter().zip(&solution).map(|(side, step)| side * step);
                        return Some(Estimate::AtLeast(0.5 * kkt.ranks.sum_of([terms.sum()])[0].abs()));
                    }
                    _ => {}
                }
                let next = FIRST_CORRECTIONS.into_iter().find(|&next| next > kkt.delta_w);
                kkt.delta_w = next.unwrap_or(kkt.delta_w * CORRECTION_GROWTH);
                if kkt.delta_w > LAST_CORRECTION {
                    return best.is_finite().then_some(Estimate::Gain(best));
                }
            };
            let bound = kkt.bound(&side, &solution, &mut gradient);
            if let Some((better, gain)) = (round == 0).then(|| kkt.leave_saddle(&mut weights, point, allowed)).flatten()
            {
                return Some(Estimate::Saddle(Box::new(better), gain));
            }
            idle_rounds = if bound < 0.5 * best { 0 } else { idle_rounds + 1 };
            best = best.min(bound);
            // At a degenerate vertex a step moves only the multipliers, and may turn their signs. None at all is better there.
            if round == 0 && kkt.delta_w == 0.0 && gap.ratio(gap.bought + best) > 1.0 {
                best = best.min(kkt.linear_terms(&kkt.gradient));
            }
            if gap.ratio(gap.bought + best) <= 1.0 || idle_rounds > MAX_IDLE_ROUNDS {
                break;
            }
        }
        Some(Estimate::Gain(best))
    }
}

impl Kkt<'_, '_> {
    #[inline]
    fn descent(&self, at: usize, gradient: f64) -> Descent {
        let Some(weight) = self.kink_weight(at) else {
            return Descent { slope: 0.0, room: self.rooms(at)[usize::from(gradient < 0.0)] };
        };
        match self.values[at] {
            _ if gradient.abs() >= weight => Descent { slope: -weight.copysign(gradient), room: f64::INFINITY },
            0.0 => Descent { slope: -weight.copysign(gradient), room: 0.0 },
            value => Descent { slope: weight.copysign(value), room: value.abs() },
        }
    }

    /// D = |r| / room. An unknown at its bound is given the room over which it would lose `share` of the gap.
    #[inline]
    fn weight(&self, at: usize, gradient: f64, share: f64, is_first: bool) -> f64 {
        let Descent { slope, room } = self.descent(at, gradient);
        let (force, rooms) = ((gradient + slope).abs(), self.rooms(at));
        let weight = if force > 0.0 { force / room.max(share / force) } else { 0.0 };
        match self.curvature.get(at) {
            _ if rooms == [0.0; 2] => f64::INFINITY,
            // Curvature takes up this gradient, and leaves none that could turn to a side without a bound.
            Some(&curvature) if is_first && weight < 1e-2 * curvature => 0.0,
            _ => weight,
        }
    }

    /// The bound from a solution. Leaves r⁺ in `gradient`.
    fn bound(&self, side: &[f64], solution: &[f64], gradient: &mut [f64]) -> f64 {
        let mut quadratic = 0.0;
        for (at, gradient) in gradient.iter_mut().enumerate().filter(|(at, _)| self.diagonal[*at].is_finite()) {
            // dᵀHd, from the system's two block rows.
            let term = solution[at] * (side[at] - self.diagonal[at] * solution[at]);
            quadratic += if at < self.variables { term } else { -term };
            *gradient =
                if at < self.variables { -self.diagonal[at] * solution[at] } else { self.gradient[at] - solution[at] };
        }
        self.linear_terms(gradient) + 0.5 * self.ranks.sum_of([quadratic])[0].abs()
    }

    /// Σ |r⁺| × room.
    fn linear_terms(&self, gradient: &[f64]) -> f64 {
        let mut linear = 0.0;
        for (at, &gradient) in gradient.iter().enumerate().filter(|(at, _)| self.diagonal[*at].is_finite()) {
            let Descent { slope, room } = self.descent(at, gradient);
            let force = (gradient + slope).abs();
            if room > 0.0 && force > 0.0 {
                linear += (force * room).min(0.5 * force * force / self.least_weight(at));
            }
            if let Some(weight) = self.kink_weight(at).filter(|_| room.is_infinite()) {
                linear += weight * self.values[at].abs() - slope * self.values[at];
            }
        }
        // A subgradient that has left its ball draws the norm off its apex.
        for cone in &self.apexes {
            let (of_rows, height) = (&gradient[self.variables..], cone.height());
            let steepness = of_rows[cone.equations()].iter().map(|y| y * y).sum::<f64>().sqrt();
            linear += (steepness + of_rows[cone.row()] - gradient[height]).max(0.0) * self.lengths[height];
        }
        self.ranks.sum_of([linear])[0]
    }
}
