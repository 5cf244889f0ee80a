//! The factored x-step: one solve with a kept factor, and Halpern's step on the agent's bounds and rows.

use super::task::{Outcome, Task};
use crate::backend::{Factored, Movement};
use crate::problem::{QuadraticProgram, Scratch, Shape};
use crate::simd::{Lanes, Mask, vectorised};

/// The factor; s, s₀ and W by unknown; and the penalty that they are for.
pub(super) fn memory(program: &QuadraticProgram) -> usize {
    program.structure.stored() + 3 * program.structure.size() + 1
}

/// The bounds and rows of one block, by unknown.
struct Terms<'a, const L: usize> {
    shape: &'a Shape,
    low: &'a [Lanes<L>],
    high: &'a [Lanes<L>],
    /// By row: the most that |y| may be.
    caps: &'a [Lanes<L>],
    first_row: usize,
    s: &'a mut [Lanes<L>],
    anchor: &'a mut [Lanes<L>],
    weights: &'a mut [Lanes<L>],
}

impl<const L: usize> Terms<'_, L> {
    #[inline(always)]
    fn is_kink(&self, at: usize) -> bool {
        at >= self.first_row && self.shape.rows[at - self.first_row].is_kink
    }

    /// For an `abs` cost, this is the proximal point, which keeps y = W (s − that) within the cap.
    #[inline(always)]
    fn project(&self, at: usize, s: Lanes<L>) -> Lanes<L> {
        let nearest = s.clamp(self.low[at], self.high[at]);
        if !self.is_kink(at) {
            return nearest;
        }
        let reach = self.caps[at - self.first_row] / self.weights[at];
        (s - nearest).abs().gt(reach).select(s - (s - nearest).clamp(-reach, reach), nearest)
    }

    /// Reflecting an equation's multiplier, or what has no limit, would only make it oscillate.
    #[inline(always)]
    fn is_reflected(&self, at: usize) -> Mask<L> {
        let (low, high) = (self.low[at], self.high[at]);
        if self.is_kink(at) { Mask::ALL } else { (low.is_finite() | high.is_finite()) & low.lt(high) }
    }

    /// Multiplies W, and keeps y as it is.
    #[inline(always)]
    fn scale(&mut self, at: usize, factor: Lanes<L>) {
        let projected = self.project(at, self.s[at]);
        self.s[at] = projected + (self.s[at] - projected) / factor;
        self.weights[at] *= factor;
    }

    /// Takes the step with d = u − projection(s). Returns the projection and y after a plain step, which are the answer.
    #[inline(always)]
    fn advance(&mut self, at: usize, d: Lanes<L>, (reflection, share): (f64, f64)) -> (Lanes<L>, Lanes<L>) {
        let (plain, reflected) = (self.s[at] + d, self.s[at] + d * reflection);
        self.s[at] = self.is_reflected(at).select(reflected + (self.anchor[at] - reflected) * share, plain);
        let projected = self.project(at, plain);
        (projected, self.weights[at] * (plain - projected))
    }

    /// W ← √(W |Δy| / |Δ projection|) since s₀, within limits around `usual`. So a bound that stays active becomes
    /// nearly an equation, and one that stays inactive nearly vanishes. Returns the movement, in the usual weight.
    #[inline(always)]
    fn adapt(&mut self, at: usize, usual: Lanes<L>) -> [Lanes<L>; 2] {
        let (weight, now, first) = (self.weights[at], self.project(at, self.s[at]), self.project(at, self.anchor[at]));
        let (primal, dual) = (now - first, (self.s[at] - now) - (self.anchor[at] - first));
        let (counts, [step, least, most]) =
            (self.is_reflected(at) & weight.gt(Lanes::ZERO), QuadraticProgram::ADAPTATION);
        let is_active = !now.equals(self.s[at]);
        let ratio = (dual.abs() + primal.abs())
            .gt(Lanes::ZERO)
            .select((dual / primal).abs().sqrt(), is_active.keep(Lanes::splat(step)));
        let wanted =
            (weight * ratio.clamp(Lanes::splat(1.0 / step), Lanes::splat(step))).clamp(usual * least, usual * most);
        self.scale(at, counts.select(wanted / weight, Lanes::ONE));
        [counts.keep(weight * dual * weight * dual / usual), counts.keep(usual * primal * primal)]
    }
}

pub(super) fn step<const L: usize>(
    task: Task<'_, L>,
    program: &QuadraticProgram,
    factored: Factored,
    scratch: &mut Scratch,
) -> Outcome {
    let Task { block, active, prox_centre, y, rho, u, x, multipliers, memory, is_fresh, .. } = task;
    let (shape, structure, position) = (&block.family.shape, &program.structure, block.position);
    let (variables, rows, size) = (shape.variables(), shape.row_slots(), structure.size());
    let [low, high, usual, constants] =
        [&program.low, &program.high, &program.weights, &program.constants].map(|it| &it.rows::<L>(position)[..size]);
    let mut memory = memory;
    let [factor, s, anchor, weights, last_penalty] =
        [structure.stored(), size, size, size, 1].map(|length| memory.split_off_mut(..length).unwrap_or_default());
    let mut terms = Terms { shape, low, high, caps: block.penalty, first_row: rows.start, s, anchor, weights };
    let (side, own, penalty) =
        (scratch.rows::<L>(size), (0..variables).chain(rows.clone()), Lanes::splat(factored.penalty));

    if is_fresh || task.penalties_changed || factored.since_restart == Some(0) {
        vectorised(
            #[inline(always)]
            || {
                for at in own.clone() {
                    if is_fresh {
                        terms.s[at] = x.get(at).copied().unwrap_or(Lanes::ZERO).clamp(low[at], high[at]);
                        terms.weights[at] = usual[at] * penalty;
                    } else {
                        terms.scale(at, penalty / last_penalty[0]);
                    }
                }
                last_penalty[0] = penalty;
                terms.anchor.copy_from_slice(terms.s);
                factor.copy_from_slice(program.matrix.rows(position));
                for (at, &place) in structure.diagonal.iter().enumerate() {
                    let of_link = at.checked_sub(shape.privates).and_then(|link| rho.get(link));
                    let weight = terms.weights[at] + of_link.copied().unwrap_or(Lanes::ZERO);
                    factor[place as usize] += if at < variables { weight } else { -(Lanes::ONE / weight) };
                }
            },
        );
        structure.factor(factor, side);
    }

    vectorised(
        #[inline(always)]
        || {
            for at in 0..variables {
                side[at] = constants[at] + terms.weights[at] * (terms.project(at, terms.s[at]) * 2.0 - terms.s[at]);
            }
            for (link, at) in shape.link_slots().enumerate() {
                if at < variables {
                    side[at] += rho[link] * prox_centre[link] - y[link];
                } else {
                    u[link] = rho[link].gt(Lanes::ZERO).keep(prox_centre[link] - y[link] / rho[link]);
                    side[at] = constants[at] + u[link];
                }
            }
            for at in rows.clone() {
                side[at] = terms.project(at, terms.s[at]) * 2.0 - terms.s[at];
            }
        },
    );
    structure.solve(factor, side);
    vectorised(
        #[inline(always)]
        || {
            for (link, at) in shape.link_slots().enumerate() {
                u[link] = if at < variables {
                    side[at]
                } else {
                    rho[link].gt(Lanes::ZERO).keep(u[link] + side[at] / rho[link])
                };
            }
            let (coefficients, mut error, mut moved) = (factored.coefficients(), Lanes::ZERO, [Lanes::ZERO; 2]);
            for (at, x) in x.iter_mut().enumerate() {
                let d = side[at] - terms.project(at, terms.s[at]);
                error += terms.weights[at] * d * d;
                *x = terms.advance(at, d, coefficients).0;
            }
            for (at, multiplier) in rows.clone().zip(multipliers.iter_mut()) {
                let (weight, s) = (terms.weights[at], terms.s[at]);
                let d = weight.gt(Lanes::ZERO).keep(side[at] / weight - (s - terms.project(at, s)));
                error += weight * d * d;
                *multiplier = terms.advance(at, d, coefficients).1;
            }
            if factored.since_restart.is_none() {
                for at in own.clone() {
                    let [dual, primal] = terms.adapt(at, usual[at] * penalty);
                    moved = [moved[0] + dual, moved[1] + primal];
                }
            }
            let [error, dual, primal] = [error, moved[0], moved[1]].map(|sum| active.keep(sum).sum());
            Outcome { error, movement: Movement { dual, primal }, ..Outcome::default() }
        },
    )
}
