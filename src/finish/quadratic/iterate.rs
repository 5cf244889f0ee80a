//! The arithmetic of a step, on one block of agents.
//!
//! A side has a distance d and a multiplier z; where an agent lacks it, d = ∞ and z = 0. A step aims at d · z = t, so
//! Δz = (t − z Δd) / d − z. The multiplier of a kink is bounded as a variable is, with the signs of its equation turned.

use super::form::{Form, Side};
use crate::simd::{Beside, Lanes};

/// What a pass finds. The meanings are given where it is returned.
#[derive(Clone, Copy)]
pub(super) struct Tally<T> {
    pub sums: [T; 4],
    pub maxima: [T; 2],
}

impl<const L: usize> Tally<Lanes<L>> {
    pub const ZERO: Self = Self { sums: [Lanes::ZERO; 4], maxima: [Lanes::ZERO; 2] };
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    /// The primal and the dual one.
    pub lengths: [f64; 2],
    /// That of the corrector.
    pub mu: f64,
    /// No d or z falls below this share of itself.
    pub kept: f64,
}

/// The corrector's t = μ − Δd · Δz, with the predictor's steps. `inverse` is 1 / d.
#[inline(always)]
fn target<const L: usize>(mu: f64, z: Lanes<L>, inverse: Lanes<L>, predicted: Lanes<L>) -> Lanes<L> {
    predicted * (z + z * predicted * inverse) + Lanes::splat(mu)
}

pub(super) struct Iterate<'a, const L: usize> {
    pub form: &'a Form,
    pub block: usize,
    /// These five are by unknown.
    pub values: &'a mut [Lanes<L>],
    pub constants: &'a mut [Lanes<L>],
    /// Its typical magnitude. 0 if it is fixed, has no effect, or is the coordinator's.
    pub scales: &'a mut [Lanes<L>],
    /// Each holds a right side, and then the step that answers it. Before that, `step` holds the residuals.
    pub predictor: &'a mut [Lanes<L>],
    pub step: &'a mut [Lanes<L>],
    /// By side: d and z.
    pub pairs: &'a mut [[Lanes<L>; 2]],
    /// By slack: 1 / Σ (z / d).
    pub softness: &'a mut [Lanes<L>],
}

impl<'a, const L: usize> Iterate<'a, L> {
    /// The rows of lanes that one takes.
    pub fn rows(form: &Form) -> usize {
        5 * form.unknowns() + 2 * form.sides.len() + form.ranges.len()
    }

    #[inline(always)]
    pub fn new(form: &'a Form, block: usize, mut memory: &'a mut [Lanes<L>]) -> Self {
        let mut take = |rows: usize| memory.split_off_mut(..rows).unwrap_or_default();
        let unknowns = form.unknowns();
        let (values, constants, scales) = (take(unknowns), take(unknowns), take(unknowns));
        let (predictor, step, softness) = (take(unknowns), take(unknowns), take(form.ranges.len()));
        let pairs = take(2 * form.sides.len()).as_chunks_mut().0;
        Self { form, block, values, constants, scales, predictor, step, pairs, softness }
    }

    /// Goes along `step`.
    #[inline(always)]
    pub fn advance(&mut self, Step { lengths: [primal, dual], mu, kept }: Step) {
        let [of_primal, of_dual] = self.form.primal_and_dual_sides();
        for (sides, [for_d, for_z]) in [(of_primal, [primal, dual]), (of_dual, [dual, primal])] {
            let (pairs, sides) = (&mut self.pairs[sides.clone()], &self.form.sides[sides]);
            for (&Side { unknown, sign, weight }, [d, z]) in sides.iter().beside(&mut *pairs) {
                let (inverse, change) = (Lanes::ONE / *d, self.step[unknown] * sign);
                let target = target(mu * weight, *z, inverse, self.predictor[unknown] * sign);
                *z = (*z + ((target - *z * change) * inverse - *z) * for_z).max(*z * kept);
                self.step[unknown] = change.max(*d * ((kept - 1.0) / for_d)) * sign;
            }
            for (&Side { unknown, sign, .. }, [d, _]) in sides.iter().beside(pairs) {
                *d += self.step[unknown] * (sign * for_d);
            }
        }
        let Form { variables, slots, .. } = *self.form;
        for (unknowns, length) in [(0..variables, primal), (variables..slots, dual), (slots..self.values.len(), primal)]
        {
            for (value, &step) in self.values[unknowns.clone()].iter_mut().beside(&self.step[unknowns]) {
                *value += step * length;
            }
        }
    }

    /// Fills `step` with K · values + constants.
    #[inline(always)]
    pub fn find_residuals(&mut self) {
        let (form, values, residuals) = (self.form, &*self.values, &mut *self.step);
        let coefficients = form.coefficients.rows::<L>(self.block);
        Lanes::copy(residuals, self.constants);
        for &[at, row] in &form.diagonal {
            residuals[at as usize] += coefficients[row as usize] * values[at as usize];
        }
        for &[a, b, row] in &form.below {
            residuals[a as usize] += coefficients[row as usize] * values[b as usize];
            residuals[b as usize] += coefficients[row as usize] * values[a as usize];
        }
        for (&row, slack) in form.ranges.iter().beside(form.slots..) {
            residuals[row] -= values[slack];
            residuals[slack] = -values[row];
        }
    }

    /// Forms the predictor's right side and the `diagonal` that is added to K. A proximal term that costs `level` over an
    /// unknown's magnitude keeps the matrix regular. Returns the Lagrangian without its constant, and Σ d · z.
    #[inline(always)]
    pub fn linearise(&mut self, level: f64, diagonal: &mut [Lanes<L>]) -> [Lanes<L>; 2] {
        self.find_residuals();
        let (form, mut lagrangian, mut complementarity) = (self.form, Lanes::ZERO, Lanes::ZERO);
        for at in 0..self.values.len() {
            lagrangian += self.values[at] * (self.step[at] + self.constants[at]);
            self.predictor[at] = -self.step[at];
        }
        for (diagonal, at) in diagonal.iter_mut().beside(0..form.variables) {
            *diagonal = Lanes::splat(level) / (self.magnitude(at) * self.magnitude(at));
        }
        // Where the constraints leave no interior, a multiplier would run away if its own growth relaxed this in full.
        for (diagonal, at) in diagonal[form.variables..].iter_mut().beside(form.variables..form.slots) {
            *diagonal = Lanes::splat(-level) / (self.magnitude(at) * self.scales[at]);
        }
        Lanes::clear(&mut diagonal[form.slots..]);
        for (sides, turn) in form.primal_and_dual_sides().into_iter().beside([1.0, -1.0]) {
            for (&Side { unknown, sign, .. }, &[d, z]) in form.sides[sides.clone()].iter().beside(&self.pairs[sides]) {
                diagonal[unknown] += z * turn / d;
                self.step[unknown] -= z * (sign * turn);
                complementarity += z.gt(Lanes::ZERO).keep(d * z);
            }
        }
        for ((&row, softness), slack) in form.ranges.iter().beside(&mut *self.softness).beside(form.slots..) {
            *softness = diagonal[slack].gt(Lanes::ZERO).keep(Lanes::ONE / diagonal[slack]);
            diagonal[row] -= *softness;
        }
        eliminate_slacks(form, self.softness, self.predictor);
        [lagrangian * 0.5, complementarity]
    }

    #[inline(always)]
    fn magnitude(&self, unknown: usize) -> Lanes<L> {
        self.scales[unknown].gt(Lanes::ZERO).keep(self.values[unknown].abs().max(self.scales[unknown]))
    }

    /// What the residuals may be worth, in units of cost.
    #[inline(always)]
    pub fn infeasibility(&self) -> Lanes<L> {
        let mut sum = Lanes::ZERO;
        for at in 0..self.values.len() {
            sum += self.step[at].abs() * self.magnitude(at);
        }
        sum
    }

    /// Completes the predictor. Σ d · z after steps of α and β grows by the sums times α, β and α β. The maxima are the
    /// inverses of the longest α and β.
    #[inline(always)]
    pub fn predict(&mut self) -> Tally<Lanes<L>> {
        recover_slacks(self.form, self.softness, self.predictor);
        let mut tally = Tally::ZERO;
        for (sides, [of_d, of_z]) in self.form.primal_and_dual_sides().into_iter().beside([[0, 1], [1, 0]]) {
            let ([mut by_d, mut by_z, mut by_both], [mut d_fall, mut z_fall]) = ([Lanes::ZERO; 3], [Lanes::ZERO; 2]);
            for (&Side { unknown, sign, .. }, &[d, z]) in
                self.form.sides[sides.clone()].iter().beside(&self.pairs[sides])
            {
                let (is_there, change) = (z.gt(Lanes::ZERO), self.predictor[unknown] * sign);
                let relative = change / d;
                let fall = is_there.keep(Lanes::ONE + relative);
                by_d += z * change;
                by_z -= is_there.keep(d * z * fall);
                by_both -= z * change * fall;
                (d_fall, z_fall) = (d_fall.max(-relative), z_fall.max(fall));
            }
            tally.sums[of_d] += by_d;
            tally.sums[of_z] += by_z;
            tally.sums[2] += by_both;
            (tally.maxima[of_d], tally.maxima[of_z]) = (tally.maxima[of_d].max(d_fall), tally.maxima[of_z].max(z_fall));
        }
        tally
    }

    /// Forms the right side of what the corrector adds to the predictor.
    #[inline(always)]
    pub fn aim(&mut self, mu: f64) {
        Lanes::clear(self.step);
        for (sides, turn) in self.form.primal_and_dual_sides().into_iter().beside([1.0, -1.0]) {
            for (&Side { unknown, sign, weight }, &[d, z]) in
                self.form.sides[sides.clone()].iter().beside(&self.pairs[sides])
            {
                let inverse = Lanes::ONE / d;
                self.step[unknown] +=
                    target(mu * weight, z, inverse, self.predictor[unknown] * sign) * inverse * (sign * turn);
            }
        }
        eliminate_slacks(self.form, self.softness, self.step);
    }

    /// Completes the step. The maxima are the inverses of its longest primal and dual lengths.
    #[inline(always)]
    pub fn correct(&mut self, mu: f64) -> Tally<Lanes<L>> {
        recover_slacks(self.form, self.softness, self.step);
        for (step, &predicted) in self.step.iter_mut().beside(&*self.predictor) {
            *step += predicted;
        }
        let mut tally = Tally::ZERO;
        for (sides, [of_d, of_z]) in self.form.primal_and_dual_sides().into_iter().beside([[0, 1], [1, 0]]) {
            let [mut d_fall, mut z_fall] = [Lanes::ZERO; 2];
            for (&Side { unknown, sign, weight }, &[d, z]) in
                self.form.sides[sides.clone()].iter().beside(&self.pairs[sides])
            {
                // One division serves for both. Where there is no side it gives NaN, which `max` passes over.
                let of_product = Lanes::ONE / (d * z);
                let inverse = z * of_product;
                let relative = self.step[unknown] * sign * inverse;
                let aimed = target(mu * weight, z, inverse, self.predictor[unknown] * sign) * of_product;
                (d_fall, z_fall) = (d_fall.max(-relative), z_fall.max(Lanes::ONE + relative - aimed));
            }
            (tally.maxima[of_d], tally.maxima[of_z]) = (tally.maxima[of_d].max(d_fall), tally.maxima[of_z].max(z_fall));
        }
        tally
    }
}

/// With Δs = softness · (its right side + Δλ).
#[inline(always)]
fn eliminate_slacks<const L: usize>(form: &Form, softness: &[Lanes<L>], side: &mut [Lanes<L>]) {
    for ((&row, &softness), slack) in form.ranges.iter().beside(softness).beside(form.slots..) {
        let step = side[slack] * softness;
        side[slack] = step;
        side[row] += step;
    }
}

#[inline(always)]
fn recover_slacks<const L: usize>(form: &Form, softness: &[Lanes<L>], step: &mut [Lanes<L>]) {
    for ((&row, &softness), slack) in form.ranges.iter().beside(softness).beside(form.slots..) {
        let of_row = step[row];
        step[slack] += of_row * softness;
    }
}
