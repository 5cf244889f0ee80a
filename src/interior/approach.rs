//! A start for a large problem. Far from its equations, a few bounds would cut every step short for all variables, so
//! those are first met roughly, by Gauss-Newton steps that each variable follows only as far as its own bounds allow.

use super::progress::FIRST_PENALTY;
use super::start::WHOLE_PUSH;
use super::{Interior, Nlp};
use crate::ranks::Ranks;
use crate::simd::{Lanes, Mask};

/// A diagonal that is this many times the typical curvature hides the Hessian.
const DOMINANT: f64 = 1e8;
/// The share of a row's compliance that makes up for a lack of rank.
const DAMPING: f64 = 1e-10;
/// The start is moved this far off a pair of bounds, as a share of their range or of its reach.
const FIRST_PUSH: f64 = 0.3;
/// How far a variable is expected to move at most, in its size.
const REACH: f64 = 10.0;
const MOST_STEPS: usize = 12;
/// The factor on the freedom of a variable that a step would take past a bound.
const HELD_BACK: f64 = 0.03;
/// The steps end when the squared miss is this share of the first one, or twice in a row more than this share of the last.
const ROUGHLY_MET: f64 = 1e-4;
const SLOW: f64 = 0.7;
const LENGTHS: [f64; 4] = [1.0, 0.5, 0.2, 0.05];

impl Interior<'_, 1> {
    /// Begins near `x`, with no multipliers. With `is_restoration`, the problem has no cost.
    pub fn start_whole(&mut self, nlp: &mut dyn Nlp<1>, x: &[Lanes<1>], ranks: Ranks, is_restoration: bool) {
        self.ranks = ranks;
        let zeros = vec![0.0; self.layout.warm_rows()];
        self.load(x, &Lanes::rows(&zeros)[..self.layout.rows], Lanes::rows(&zeros));
        (self.is_whole, self.history.bold_steps) = (true, Lanes::ZERO);
        for (at, x) in self.now.unknowns[..x.len()].iter_mut().enumerate() {
            let (low, high) = (self.limits.low[at], self.limits.high[at]);
            let size = x.abs().max(Lanes::ONE);
            let margin = (high - low).is_finite().keep((high - low).min(size * REACH)) * FIRST_PUSH;
            *x = x.clamp(low + margin, high - margin);
        }
        if self.anywhere((0..self.layout.rows).any(|row| self.layout.is_equation(row)))
            && self.enter_at_scale(nlp, Mask::ALL, WHOLE_PUSH).any()
        {
            self.meet_equations(nlp);
        }
        (self.is_restoration, self.elastic) =
            (is_restoration, Lanes::splat(if is_restoration { FIRST_PENALTY } else { 0.0 }));
        self.restart(nlp, self.running);
    }

    fn meet_equations(&mut self, nlp: &mut dyn Nlp<1>) {
        self.calibrate(nlp, Mask::ALL);
        let first = self.miss_of_equations();
        let (mut missed, mut was_slow, mut freedoms) = (first, false, vec![1.0; self.layout.variables]);
        for count in 0..MOST_STEPS {
            if missed <= first * ROUGHLY_MET {
                break;
            }
            if count > 0 {
                nlp.differentiate(self.multipliers, &mut self.slopes);
            }
            let before = missed;
            missed = self.approach(nlp, before, &mut freedoms);
            let is_slow = missed > before * SLOW;
            if std::mem::replace(&mut was_slow, is_slow) && is_slow {
                break;
            }
        }
    }

    /// Takes one step, and returns by how much the equations are missed then.
    fn approach(&mut self, nlp: &mut dyn Nlp<1>, missed: f64, freedoms: &mut [f64]) -> f64 {
        let (variables, limits, infinite) = (self.layout.variables, self.limits, Lanes::splat(f64::INFINITY));
        for (at, &freedom) in freedoms.iter().enumerate() {
            let (x, size) = (self.now.unknowns[at], self.sizes[at]);
            let [below, above] = [x - limits.low[at], limits.high[at] - x].map(|room| room.min(size * REACH));
            self.correction[at] = below * above * freedom / (self.unit * DOMINANT);
            self.diagonal[at] = Lanes::ONE / self.correction[at].abs();
            self.solution[at] = Lanes::ZERO;
        }
        nlp.row_squares(&self.correction[..variables], self.compliance);
        for (row, &compliance) in self.compliance.iter().enumerate() {
            let counts = limits.is_equation(row) & compliance.gt(Lanes::ZERO);
            self.diagonal[variables + row] = -counts.select(compliance * DAMPING, infinite);
            self.solution[variables + row] = counts.keep(limits.row_low[row] - self.now.row_values[row]);
        }
        if !nlp.factor(self.diagonal).is_finite().all() {
            return missed;
        }
        nlp.solve(self.solution);
        self.steps[..variables].copy_from_slice(&self.now.unknowns[..variables]);
        for (at, freedom) in freedoms.iter_mut().enumerate() {
            let moved = self.steps[at] + self.solution[at];
            if (moved.lt(limits.low[at]) | moved.gt(limits.high[at])).any() {
                *freedom *= HELD_BACK;
            }
        }
        for length in LENGTHS {
            for at in 0..variables {
                let moved = self.steps[at] + self.solution[at] * length;
                self.now.unknowns[at] = self.inside(at, moved, WHOLE_PUSH);
            }
            let cost = nlp.evaluate(&self.now.unknowns[..variables], self.now.row_values);
            let left = self.miss_of_equations();
            if left < missed && cost.is_finite().all() {
                return left;
            }
        }
        self.now.unknowns[..variables].copy_from_slice(&self.steps[..variables]);
        missed
    }

    /// The sum of the squares, each in its row's typical magnitude.
    fn miss_of_equations(&self) -> f64 {
        let misses = (0..self.layout.rows).map(|row| {
            self.limits
                .is_equation(row)
                .keep((self.now.row_values[row] - self.limits.row_low[row]) * self.weights[row])
                .sum()
        });
        self.total(Lanes([misses.map(|miss| miss * miss).sum()])).sum()
    }
}
