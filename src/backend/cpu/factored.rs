//! The factored x-step: one solve with a kept factor, and Halpern's step on the agent's bounds and rows.

use super::task::{Outcome, Task};
use crate::backend::{Factored, Movement};
use crate::problem::{Block, Order, QuadraticProgram, Scratch, Shape, Sweep};
use crate::simd::{Lanes, Mask, in_lanes};

/// The factor; s, s₀ and W by unknown; the penalty that they are for; and a linearized cost's slopes and P.
fn lengths(program: &QuadraticProgram, shape: &Shape) -> [usize; 7] {
    let (size, linearized) = (program.structure.size(), program.overlaps.as_ref().map_or(0, |_| shape.variables()));
    [program.structure.stored(), size, size, size, 1, linearized, linearized]
}

pub(super) fn memory(program: &QuadraticProgram, shape: &Shape) -> usize {
    lengths(program, shape).iter().sum()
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

    /// Evaluates the cost at the projection, which goes into `x`, and seeds it. Returns where it is finite.
    #[inline(always)]
    fn evaluate(&self, sweep: &mut Sweep<'_, L>, x: &mut [Lanes<L>]) -> Mask<L> {
        x.iter_mut().enumerate().for_each(|(at, x)| *x = self.project(at, self.s[at]));
        let cost = sweep.evaluate(x)[self.shape.cost_slot()];
        sweep.seed().1[self.shape.cost_slot()] = Lanes::ONE;
        cost.is_finite()
    }

    /// Multiplies W, and keeps y as it is.
    #[inline(always)]
    fn scale(&mut self, at: usize, factor: Lanes<L>) {
        let projected = self.project(at, self.s[at]);
        self.s[at] = projected + (self.s[at] - projected) / factor;
        self.weights[at] *= factor;
    }

    /// Makes s stand for `x` and the rows' `multipliers`. Those of the bounds are what is left of the Lagrangian's slope,
    /// with the links' `y`.
    #[inline(never)]
    fn resume(&mut self, block: Block<'_, L>, x: &[Lanes<L>], y: &[Lanes<L>], multipliers: &[Lanes<L>]) {
        let (shape, mut scratch) = (self.shape, Scratch::default());
        let mut sweep = Sweep::new(block.family, block.position, &mut scratch);
        let values = sweep.evaluate(x);
        for (row, at) in shape.row_slots().enumerate() {
            // The programme's limits are without the row's constant.
            let (of_low, of_high) = (self.low[at] - block.row_low[row], self.high[at] - block.row_high[row]);
            let value = values[at] + of_low.is_finite().select(of_low, of_high);
            self.hold(at, value.is_finite().keep(value), multipliers[row]);
        }
        let seeds = sweep.seed().1;
        seeds[shape.link_slots()].copy_from_slice(y);
        seeds[shape.row_slots()].copy_from_slice(multipliers);
        seeds[shape.cost_slot()] = Lanes::ONE;
        for (at, (&x, &slope)) in x.iter().zip(sweep.gradient()).enumerate() {
            self.hold(at, x, -slope);
        }
    }

    /// s ← value + y / W, where that lies beyond a limit. Elsewhere y is no multiplier.
    #[inline(always)]
    fn hold(&mut self, at: usize, value: Lanes<L>, y: Lanes<L>) {
        let value = if self.is_kink(at) { value } else { self.project(at, value) };
        let pushed = value + y / self.weights[at];
        self.s[at] = (pushed.is_finite() & !self.project(at, pushed).equals(pushed)).select(pushed, value);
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
    [for_sweep, own]: &mut [Scratch; 2],
) -> Outcome {
    let Task { block, active, prox_centre, y, rho, u, x, multipliers, memory, is_fresh, .. } = task;
    let (shape, structure, position) = (&block.family.shape, &program.structure, block.position);
    let (variables, rows, size) = (shape.variables(), shape.row_slots(), structure.size());
    let [low, high, usual, constants] =
        [&program.low, &program.high, &program.weights, &program.constants].map(|it| &it.rows::<L>(position)[..size]);
    let mut memory = memory;
    let [factor, s, anchor, weights, last_penalty, slopes, curvatures] =
        lengths(program, shape).map(|length| memory.split_off_mut(..length).unwrap_or_default());
    let mut terms = Terms { shape, low, high, caps: block.penalty, first_row: rows.start, s, anchor, weights };
    let plan = program.overlaps.as_ref().and_then(|_| block.family.derivatives(Order::Diagonal));
    let [side, work] = own.pieces::<L, 2>([size, plan.map_or(0, |plan| plan.work())]);
    let (own, penalty) = ((0..variables).chain(rows.clone()), Lanes::splat(factored.penalty));
    let mut sweep = plan.map(|_| Sweep::new(block.family, position, for_sweep));

    if is_fresh || task.penalties_changed || factored.since_restart == Some(0) {
        in_lanes::<L, _>(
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
                if is_fresh && factored.is_warm {
                    terms.resume(block, x, y, multipliers);
                }
                last_penalty[0] = penalty;
                terms.anchor.copy_from_slice(terms.s);
                program.fill(position, factor);
                if let (Some(plan), Some(overlaps), Some(sweep)) = (plan, &program.overlaps, &mut sweep) {
                    terms.evaluate(sweep, &mut side[..variables]);
                    sweep.differentiate(plan, work);
                    // A curvature falls slowly, since the iterate may swing back to where it was higher.
                    for (at, (&own, &overlap)) in work[plan.hessian()].iter().zip(overlaps.rows(0)).enumerate() {
                        let wanted = own.abs() * overlap;
                        curvatures[at] = wanted.is_finite().select(wanted.max(curvatures[at] * 0.5), curvatures[at]);
                        factor[structure.diagonal[at] as usize] += curvatures[at];
                    }
                }
                for (at, &place) in structure.diagonal.iter().enumerate() {
                    let of_link = at.checked_sub(shape.privates).and_then(|link| rho.get(link));
                    let weight = terms.weights[at] + of_link.copied().unwrap_or(Lanes::ZERO);
                    factor[place as usize] += if at < variables { weight } else { -(Lanes::ONE / weight) };
                }
            },
        );
        structure.factor(factor, side);
    }

    in_lanes::<L, _>(
        #[inline(always)]
        || {
            if let Some(sweep) = &mut sweep {
                // Outside the cost's domain, the last slopes serve.
                let is_defined = terms.evaluate(sweep, &mut side[..variables]);
                for (slope, &now) in slopes.iter_mut().zip(sweep.gradient()) {
                    *slope = (is_defined & now.is_finite()).select(now, *slope);
                }
            }
            for at in 0..variables {
                side[at] = constants[at] + terms.weights[at] * (terms.project(at, terms.s[at]) * 2.0 - terms.s[at]);
            }
            for (at, (&slope, &curvature)) in slopes.iter().zip(&*curvatures).enumerate() {
                side[at] += curvature * terms.project(at, terms.s[at]) - slope;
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
    in_lanes::<L, _>(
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
                error += curvatures.get(at).map_or(terms.weights[at], |&it| it + terms.weights[at]) * d * d;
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
