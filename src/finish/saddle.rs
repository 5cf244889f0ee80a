//! The way off a saddle or a peak: a direction of negative curvature, along which the cost is seen to fall.

use bytemuck::{cast_slice, cast_slice_mut};

use super::kkt::Kkt;
use crate::interior::{Nlp, scatter};
use crate::problem::Point;

/// Less negative curvature than this, in the variables' metric, is what a symmetry leaves near an optimum.
const NOTABLE_CORRECTION: f64 = 1e-3;
/// How often δ_w is bisected, since inverse iteration converges only if it is near the eigenvalue.
const BISECTIONS: usize = 5;
const INVERSE_ITERATIONS: usize = 12;
/// How often the unknowns that block a direction are held, and another one is sought.
const MAX_DIRECTIONS: usize = 4;
/// The steps that are tried, in the length of the variable that moves most.
const STEPS: [f64; 6] = [1.0, 0.3, 0.1, 0.03, 1e-2, 1e-3];
/// The second-order corrections of each.
const CORRECTIONS: usize = 3;
/// An excess is charged at this many times its multiplier.
const PENALTY: f64 = 100.0;

impl Kkt<'_, '_> {
    /// A point that is better by more than `least`, and its gain. The matrix is factored, with the least δ_w of its
    /// series that gives it the right inertia.
    pub fn leave_saddle(&mut self, weights: &mut [f64], point: &Point, least: f64) -> Option<(Point, f64)> {
        let ample = self.delta_w;
        let found = self.probe(least).or_else(|| (ample > NOTABLE_CORRECTION).then(|| self.seek(weights, least))?);
        self.delta_w = ample;
        let ((x, gain), mut better) = (found?, point.clone());
        let multipliers: Vec<f64> = self.gradient[self.variables..].iter().map(|gradient| -gradient).collect();
        self.whole.write(cast_slice(&x), cast_slice(&multipliers), &mut better);
        Some((better, gain))
    }

    /// Tries the variables by which the first and second derivatives all vanish, as those of x y z do at 0.
    fn probe(&mut self, least: f64) -> Option<(Vec<f64>, f64)> {
        let is_level = |at: usize| self.lengths[at] > 0.0 && self.gradient[at] == 0.0 && self.curvature[at] == 0.0;
        let level: Vec<usize> = (0..self.variables).filter(|&at| is_level(at)).collect();
        if !self.whole.finish.problem.has_higher_terms() || !self.ranks.anywhere(!level.is_empty()) {
            return None;
        }
        (0..MAX_DIRECTIONS).find_map(|seed| {
            let mut side = vec![0.0; self.values.len()];
            for &at in &level {
                let ([below, above], length) = (self.rooms(at), self.lengths[at]);
                let is_free = below.min(above) > STEPS[2] * length;
                let share = if is_free && seed > 0 { scatter(seed, at) } else { 1.0 + 0.5 * scatter(seed, at) };
                side[at] = self.diagonal[at] * length * if is_free || above > below { share } else { -share };
            }
            self.whole.solve(cast_slice_mut(&mut side));
            self.normalise(&mut side);
            self.add_row_steps(&mut side);
            self.descend(&side, least)
        })
    }

    fn seek(&mut self, weights: &mut [f64], least: f64) -> Option<(Vec<f64>, f64)> {
        for seed in 0..MAX_DIRECTIONS {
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
            if let Some(found) = self.descend(&direction, least) {
                return Some(found);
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
            let metric =
                |at: usize| if at < variables && self.diagonal[at].is_finite() { self.metric[at] } else { 0.0 };
            let side: Vec<f64> = direction.iter().enumerate().map(|(at, step)| step * metric(at)).collect();
            direction.copy_from_slice(&side);
            self.whole.solve(cast_slice_mut(&mut direction));
            let (mut overlap, mut square) = (0.0, 0.0);
            for (at, step) in direction[..variables].iter().enumerate() {
                overlap += step * side[at];
                square += step * step * metric(at);
            }
            let [overlap, square] = self.ranks.sum_of([overlap, square]);
            curvature = (overlap - self.delta_w * square) / self.normalise(&mut direction).powi(2);
        }
        self.add_row_steps(&mut direction);
        (direction, curvature)
    }

    /// Divides a solution so that no variable moves by more than its length, and returns the divisor.
    fn normalise(&self, direction: &mut [f64]) -> f64 {
        let shares = direction.iter().zip(&self.lengths).map(|(step, length)| step.abs() / length);
        let [reach] = self.ranks.largest_of([shares.fold(0.0, f64::max)]);
        direction.iter_mut().for_each(|step| *step /= reach);
        reach
    }

    /// A row's unknown is its multiplier's change, and its value moves by that over its weight.
    fn add_row_steps(&self, direction: &mut [f64]) {
        for (step, diagonal) in direction.iter_mut().zip(&self.diagonal).skip(self.variables) {
            *step = if diagonal.is_finite() { -*step * diagonal } else { 0.0 };
        }
    }

    /// How far an unknown can follow a step. One that hardly moves is held by its weight, and does not count.
    fn reach(&self, at: usize, step: f64, largest: f64) -> f64 {
        let moves = step * step * self.metric[at] > 1e-6 * largest;
        let (rooms, is_held) = (self.rooms(at), !moves);
        if is_held || rooms == [0.0; 2] { f64::INFINITY } else { rooms[usize::from(step > 0.0)] / step.abs() }
    }

    /// The largest step² × metric.
    fn largest_move(&self, direction: &[f64]) -> f64 {
        let each = direction.iter().zip(&self.metric).take(self.variables).map(|(step, it)| step * step * it);
        self.ranks.largest_of([each.fold(0.0, f64::max)])[0]
    }

    fn blockers(&self, direction: &[f64], sign: f64) -> Vec<usize> {
        let largest = self.largest_move(direction);
        (0..direction.len()).filter(|&at| self.reach(at, sign * direction[at], largest) < STEPS[2]).collect()
    }

    /// The first point along a direction, or against it, that is better by more than `least`; and its gain.
    fn descend(&mut self, direction: &[f64], least: f64) -> Option<(Vec<f64>, f64)> {
        let (largest, mut rows) = (self.largest_move(direction), vec![0.0; self.values.len() - self.variables]);
        let x = self.values[..self.variables].to_vec();
        let here = self.merit(&x, &mut rows);
        for sign in [1.0, -1.0] {
            let reaches = direction.iter().enumerate().map(|(at, step)| self.reach(at, sign * step, largest));
            let reach = -self.ranks.largest_of([-reaches.fold(1.0, f64::min)])[0];
            for length in STEPS.map(|share| sign * share * reach).into_iter().filter(|length| length.abs() > 1e-9) {
                let wanted: Vec<f64> = self.values.iter().zip(direction).map(|(it, step)| it + length * step).collect();
                let (x, merit) = self.restore(&wanted, &mut rows);
                if here - merit > least {
                    return Some((x, here - merit));
                }
            }
        }
        None
    }

    /// Goes to `wanted`, and by second-order corrections brings the rows to the values in it. Returns the variables and
    /// their merit.
    fn restore(&mut self, wanted: &[f64], rows: &mut [f64]) -> (Vec<f64>, f64) {
        let (numbering, variables) = (&self.whole.finish.numbering, self.variables);
        let (mut x, mut step) = (wanted[..variables].to_vec(), vec![0.0; wanted.len()]);
        for _ in 0..CORRECTIONS {
            for (at, x) in x.iter_mut().enumerate() {
                *x = (*x + step[at]).clamp(numbering.low[at], numbering.high[at]);
            }
            self.whole.evaluate(cast_slice(&x), cast_slice_mut(rows));
            for (at, step) in step.iter_mut().enumerate() {
                *step = if at < variables || self.diagonal[at].is_infinite() {
                    0.0
                } else {
                    wanted[at] - rows[at - variables]
                };
            }
            self.whole.solve(cast_slice_mut(&mut step));
        }
        x.iter_mut().enumerate().for_each(|(at, x)| *x = (*x + step[at]).clamp(numbering.low[at], numbering.high[at]));
        let merit = self.merit(&x, rows);
        (x, merit)
    }

    /// The cost, plus an exact penalty on the rows' excess.
    fn merit(&mut self, x: &[f64], rows: &mut [f64]) -> f64 {
        let (cost, numbering) =
            (self.whole.evaluate(cast_slice(x), cast_slice_mut(rows)), &self.whole.finish.numbering);
        let terms = rows.iter().enumerate().map(|(row, value)| {
            let (at, excess) =
                (self.variables + row, (numbering.row_low[row] - value).max(value - numbering.row_high[row]));
            match self.kink_weight(at) {
                Some(weight) => weight * value.abs(),
                None if excess > 0.0 => {
                    let metric = if self.metric[at].is_finite() { self.metric[at] } else { 0.0 };
                    PENALTY * (self.gradient[at].abs() + PENALTY * metric * excess) * excess
                }
                None => 0.0,
            }
        });
        cost.sum() + self.ranks.sum_of([terms.sum()])[0]
    }
}
