//! The way off a saddle or a peak: a direction of negative curvature, along which the Lagrangian is seen to fall.

use bytemuck::{cast_slice, cast_slice_mut};

use super::kkt::Kkt;
use crate::interior::{Nlp, scatter};
use crate::problem::Point;

/// How often δ_w is bisected, since inverse iteration converges only if it is near the eigenvalue.
const BISECTIONS: usize = 5;
const INVERSE_ITERATIONS: usize = 12;
/// How often the unknowns that block a direction are held, and another one is sought.
const MOST_DIRECTIONS: usize = 4;
/// The steps that are tried, in the length of the variable that moves most.
const STEPS: [f64; 6] = [1.0, 0.3, 0.1, 0.03, 1e-2, 1e-3];

impl Kkt<'_, '_> {
    /// A point that is better by more than `least`, and its gain. The matrix has the right inertia with the present
    /// δ_w, and not with a hundredth of it.
    pub fn leave_saddle(&mut self, weights: &mut [f64], point: &Point, least: f64) -> Option<(Point, f64)> {
        let ample = self.delta_w;
        let found = self.seek(weights, least);
        self.delta_w = ample;
        let ((x, gain), mut better) = (found?, point.clone());
        let multipliers: Vec<f64> = self.gradient[self.variables..].iter().map(|gradient| -gradient).collect();
        self.whole.write(cast_slice(&x), cast_slice(&multipliers), &mut better);
        Some((better, gain))
    }

    fn seek(&mut self, weights: &mut [f64], least: f64) -> Option<(Vec<f64>, f64)> {
        for seed in 0..MOST_DIRECTIONS {
            let (mut low, mut high) = (1e-2 * self.delta_w, self.delta_w);
            for _ in 0..BISECTIONS {
                self.delta_w = (low * high).sqrt();
                *if self.factor(weights) { &mut high } else { &mut low } = self.delta_w;
            }
            self.delta_w = high;
            self.factor(weights);
            let (direction, curvature) = self.least_curved_direction(seed);
            if curvature.is_nan() || -0.5 * curvature <= least {
                return None;
            }
            let blockers = [1.0, -1.0].map(|sign| self.blockers(&direction, sign));
            for sign in [1.0, -1.0] {
                let found = self.descend(&direction, sign, curvature).filter(|(_, gain)| *gain > least);
                if found.is_some() {
                    return found;
                }
            }
            let [ahead, behind] = self.ranks.sum_of([0, 1].map(|side| blockers[side].len() as f64));
            if ahead + behind == 0.0 {
                return None;
            }
            let fewer = usize::from(ahead == 0.0 || (behind > 0.0 && behind < ahead));
            blockers[fewer].iter().for_each(|&at| weights[at] = f64::INFINITY);
        }
        None
    }

    /// By inverse iteration: a step d of all unknowns, which moves no variable by more than its length, and dᵀHd.
    fn least_curved_direction(&mut self, seed: usize) -> (Vec<f64>, f64) {
        let (variables, mut curvature) = (self.variables, 0.0);
        let mut direction: Vec<f64> = self.lengths.iter().enumerate().map(|(at, it)| it * scatter(seed, at)).collect();
        direction.resize(self.values.len(), 0.0);
        for _ in 0..INVERSE_ITERATIONS {
            let metric = |at: usize| if at < variables && self.diagonal[at].is_finite() { self.stiffness[at] } else { 0.0 };
            let side: Vec<f64> = direction.iter().enumerate().map(|(at, step)| step * metric(at)).collect();
            direction.copy_from_slice(&side);
            self.whole.solve(cast_slice_mut(&mut direction));
            let (mut overlap, mut square, mut reach) = (0.0, 0.0, 0.0_f64);
            for (at, step) in direction[..variables].iter().enumerate() {
                overlap += step * side[at];
                square += step * step * metric(at);
                reach = reach.max(step.abs() / self.lengths[at]);
            }
            let ([overlap, square], [reach]) = (self.ranks.sum_of([overlap, square]), self.ranks.largest_of([reach]));
            direction.iter_mut().for_each(|step| *step /= reach);
            curvature = (overlap - self.delta_w * square) / (reach * reach);
        }
        // A row's unknown is its multiplier's change, and its value moves by that over its weight.
        for (step, diagonal) in direction.iter_mut().zip(&self.diagonal).skip(variables) {
            *step = if diagonal.is_finite() { -*step * diagonal } else { 0.0 };
        }
        (direction, curvature)
    }

    /// How far an unknown can follow a step. One that hardly moves is held by its weight, and does not count.
    fn reach(&self, at: usize, step: f64, largest: f64) -> f64 {
        let (rooms, is_held) = (self.rooms(at), !(step * step * self.stiffness[at] > 1e-6 * largest));
        if is_held || rooms == [0.0; 2] { f64::INFINITY } else { rooms[usize::from(step > 0.0)] / step.abs() }
    }

    /// The largest step² × stiffness.
    fn largest_move(&self, direction: &[f64]) -> f64 {
        let each = direction.iter().zip(&self.stiffness).take(self.variables).map(|(step, it)| step * step * it);
        self.ranks.largest_of([each.fold(0.0, f64::max)])[0]
    }

    fn blockers(&self, direction: &[f64], sign: f64) -> Vec<usize> {
        let largest = self.largest_move(direction);
        (0..direction.len()).filter(|&at| self.reach(at, sign * direction[at], largest) < STEPS[2]).collect()
    }

    /// The best point along a direction, and the lesser of its predicted and its real gain.
    fn descend(&mut self, direction: &[f64], sign: f64, curvature: f64) -> Option<(Vec<f64>, f64)> {
        let largest = self.largest_move(direction);
        let reaches = direction.iter().enumerate().map(|(at, step)| self.reach(at, sign * step, largest));
        let reach = -self.ranks.largest_of([-reaches.fold(1.0, f64::min)])[0];
        let here = self.lagrangian(&self.values[..self.variables].to_vec());
        let each = STEPS.into_iter().map(|share| {
            let (length, numbering) = (share * reach, &self.whole.finish.numbering);
            let moved = |at: usize| self.values[at] + sign * length * direction[at];
            let x: Vec<f64> = (0..self.variables).map(|at| moved(at).clamp(numbering.low[at], numbering.high[at])).collect();
            let fall = here - self.lagrangian(&x);
            (x, if fall.is_nan() { 0.0 } else { fall.min(-0.5 * curvature * length * length) })
        });
        each.max_by(|a, b| a.1.total_cmp(&b.1))
    }

    fn lagrangian(&mut self, x: &[f64]) -> f64 {
        let mut rows = vec![0.0_f64; self.values.len() - self.variables];
        let cost = self.whole.evaluate(cast_slice(x), cast_slice_mut(&mut rows)).sum();
        let terms = (self.variables..).zip(rows).map(|(at, value)| match self.kink_weight(at) {
            Some(weight) => weight * value.abs(),
            None if self.gradient[at] == 0.0 => 0.0,
            None => -self.gradient[at] * (value - self.values[at]),
        });
        cost + self.ranks.sum_of([terms.sum()])[0]
    }
}
