//! The x-step of a small dense agent within bounds: projected Newton steps (Bertsekas, "Projected Newton methods for
//! optimization problems with simple constraints") on a factor that is kept for as long as it serves.
//!
//! Late in a solve an x-step is then one triangular solve and one evaluation, however ill-conditioned the agent is.

use super::descent::{Augmentation, MAX_RETRIES, SUFFICIENT, least_metric, outcome};
use super::task::{Outcome, Task};
use crate::problem::{Family, Order, Scratch, Set, Structure, Sweep};
use crate::simd::{Lanes, Mask, in_lanes};

const MAX_VARIABLES: usize = 256;
/// The most numbers in all factors of a family: a gigabyte.
const MAX_STORED: usize = 1 << 28;
/// A smaller share of its diagonal is not a pivot but rounding, or a sign that the agent is not convex.
const MIN_PIVOT: f64 = 1e-9;
/// The same for a copy, as a share of its penalty, below which no convex agent's pivot falls.
const MIN_PULL: f64 = 0.1;

#[derive(Clone, Copy)]
pub(super) struct ProjectedNewton {
    variables: usize,
    /// What a new factor costs, in steps. The old one is kept until it has wasted as many.
    price: f64,
}

/// The rows that a block keeps from call to call.
struct Kept<'a, const L: usize> {
    /// The inverse of the Hessian's diagonal; negative for a variable that the factor holds apart at a bound.
    inverse_metric: &'a mut [Lanes<L>],
    /// Of the cost with the parts' terms.
    gradient: &'a mut [Lanes<L>],
    /// L of LDLᵀ by rows, each followed by its inverse pivot times its metric. It only gives a direction, so f32 will do.
    factor: &'a mut [[f32; L]],
}

fn triangle(size: usize) -> usize {
    size * (size + 1) / 2
}

impl ProjectedNewton {
    /// None if gradient steps suit the family better.
    pub fn new(family: &Family) -> Option<Self> {
        let (variables, work) = (family.shape.variables(), family.work());
        let stored = triangle(variables);
        let fits = variables <= MAX_VARIABLES && stored <= work && stored * family.agents.len() <= MAX_STORED;
        if !fits || !matches!(family.structure.as_ref()?.set, Set::Bounds) {
            return None;
        }
        let plan = family.derivatives(Order::Full)?;
        let of_parts: usize = (0..family.shape.parts.len()).map(|part| triangle(plan.of_output(part).count())).sum();
        let is_separable = plan.hessian_places.len() == variables && of_parts <= family.shape.parts.len();
        let products = plan.multiplications() + of_parts + variables * stored / 3;
        let price = 2.0 + products as f64 / (work + stored) as f64;
        (!is_separable).then_some(Self { variables, price })
    }

    /// The rows of [`Kept`], after the cost and the wasted steps.
    pub fn memory(&self) -> usize {
        2 + 2 * self.variables + triangle(self.variables).div_ceil(2)
    }

    pub fn step<const L: usize>(&self, task: Task<'_, L>, [for_sweep, own]: &mut [Scratch; 2]) -> Outcome {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                let mut sweep = Sweep::new(task.block.family, task.block.position, for_sweep);
                self.descend(task, &mut sweep, own)
            },
        )
    }

    #[inline(always)]
    fn descend<const L: usize>(&self, task: Task<'_, L>, sweep: &mut Sweep<'_, L>, own: &mut Scratch) -> Outcome {
        let Task { block, prox_centre, y, rho, u, x, memory, .. } = task;
        let (family, shape, size, zero) = (block.family, &block.family.shape, x.len(), Lanes::ZERO);
        let (Some(Structure { low, high, .. }), Some(plan)) = (&family.structure, family.derivatives(Order::Full))
        else {
            unreachable!("Newton steps are planned from these")
        };
        let (low, high) = (&low.rows::<L>(block.position)[..size], &high.rows::<L>(block.position)[..size]);
        let (augmentation, privates, copies) =
            (Augmentation { prox_centre, y, rho }, shape.privates, shape.copies.len());
        let (scalars, memory) = memory.split_at_mut(2);
        let (inverse_metric, memory) = memory.split_at_mut(size);
        let (gradient, factor) = memory.split_at_mut(size);
        let mut kept = Kept { inverse_metric, gradient, factor: bytemuck::cast_slice_mut(factor) };
        let [slopes, step, trial, work] = own.pieces::<L, 4>([size, size, size, plan.work() + triangle(size)]);
        let (mut smooth, mut wasted, mut sizes) = (scalars[0], scalars[1].0[0], zero);

        if task.is_fresh {
            for at in 0..size {
                x[at] = x[at].clamp(low[at], high[at]);
            }
        }
        // Without parts, the cost and its gradient are still those of the last call.
        if task.is_fresh || !shape.parts.is_empty() {
            smooth = augmentation.smooth_part(family, sweep, x, &mut sizes);
            Lanes::copy(kept.gradient, sweep.last_gradient());
            Lanes::copy(&mut u[copies..], &sweep.values()[shape.part_slots()]);
        }
        let mut value = smooth;
        Lanes::copy(slopes, kept.gradient);
        for link in 0..copies {
            slopes[privates + link] += augmentation.add(link, x[privates + link], &mut value, &mut sizes);
        }
        let rounding = (sizes + smooth.abs() + value.abs()) * (16.0 * f64::EPSILON);

        let (mut active, mut unmoved, mut retrying) = (task.active & value.is_finite(), Mask::ALL, Mask::NONE);
        let (broken, mut length, mut error) = (task.active & !active, Lanes::ONE, zero);
        let mut is_current = task.is_fresh || task.penalties_changed;
        if is_current {
            kept.refresh(family, &augmentation, sweep, [x, slopes, low, high], work);
            wasted = 0.0;
        }
        for round in 0..task.steps + MAX_RETRIES {
            let (mut left, mut regrouped) = (zero, Mask::NONE);
            for at in 0..size {
                let inverse_metric = kept.inverse_metric[at].abs();
                let free = x[at] - inverse_metric * slopes[at];
                let is_held = is_held(free, low[at], high[at]);
                let mut minus_gradient = slopes[at];
                if is_held.any() {
                    minus_gradient =
                        is_held.select((x[at] - free.clamp(low[at], high[at])) / inverse_metric, minus_gradient);
                }
                // The penalty is the only curvature that a copy is sure to have in every direction.
                let rho = if at < privates { zero } else { rho[at - privates] };
                left += minus_gradient * minus_gradient * rho.gt(zero).select(Lanes::ONE / rho, inverse_metric);
                regrouped = regrouped
                    | is_held & kept.inverse_metric[at].gt(zero)
                    | !is_held & kept.inverse_metric[at].lt(zero);
            }
            error = active.select(left, error);
            active = active & left.gt(unmoved.select(zero, Lanes::splat(task.tolerance)));
            if !active.any() {
                break;
            }
            wasted += f64::from(round > 0);
            if !is_current && (wasted > self.price || (active & regrouped).any()) {
                kept.refresh(family, &augmentation, sweep, [x, slopes, low, high], work);
                (is_current, wasted, length) = (true, 0.0, retrying.select(length, Lanes::ONE));
            }

            kept.solve(slopes, step);
            let mut predicted = zero;
            for at in 0..size {
                trial[at] = (x[at] - length * step[at]).clamp(low[at], high[at]);
                predicted += slopes[at] * (x[at] - trial[at]);
            }
            let trial_smooth = augmentation.smooth_part(family, sweep, trial, &mut sizes);
            let (trial_gradient, trial_slopes) = (&sweep.last_gradient()[..size], &mut *step);
            let (mut trial_value, mut s_dot_y) = (trial_smooth, zero);
            for at in 0..size {
                trial_slopes[at] = trial_gradient[at];
                if at >= privates {
                    trial_slopes[at] += augmentation.add(at - privates, trial[at], &mut trial_value, &mut sizes);
                }
                s_dot_y += (trial[at] - x[at]) * (trial_slopes[at] - slopes[at]);
            }
            // Below the rounding of the values, the slopes tell whether the step overshot.
            let fell = trial_value.le(value - predicted * SUFFICIENT)
                | trial_value.le(value + rounding) & s_dot_y.le(predicted * 2.0);
            let accepted = active & fell & predicted.ge(zero) & trial_value.is_finite() & s_dot_y.is_finite();
            let secant = s_dot_y.gt(zero).select(predicted / s_dot_y, Lanes::splat(4.0));
            let shorter = s_dot_y.is_finite().keep(secant).clamp(Lanes::splat(0.05), Lanes::splat(0.5));
            length *=
                accepted.select(secant.clamp(Lanes::splat(0.5), Lanes::splat(4.0)), active.select(shorter, Lanes::ONE));
            for at in 0..size {
                x[at] = accepted.select(trial[at], x[at]);
                slopes[at] = accepted.select(trial_slopes[at], slopes[at]);
                kept.gradient[at] = accepted.select(trial_gradient[at], kept.gradient[at]);
            }
            for (u, &part) in u[copies..].iter_mut().zip(&sweep.values()[shape.part_slots()]) {
                *u = accepted.select(part, *u);
            }
            (value, smooth) = (accepted.select(trial_value, value), accepted.select(trial_smooth, smooth));
            is_current &= !accepted.any();
            (unmoved, retrying) = (unmoved & !accepted, !accepted);
            // A step too short to show in the variables is as exact as it gets.
            active = active & !predicted.equals(zero);
        }
        Lanes::copy(&mut u[..copies], &x[privates..]);
        (scalars[0], scalars[1].0[0]) = (smooth, wasted);
        outcome(x, task.active, broken, error, task.tolerance)
    }
}

/// Whether a step along a variable alone, to `free`, meets a bound.
#[inline(always)]
fn is_held<const L: usize>(free: Lanes<L>, low: Lanes<L>, high: Lanes<L>) -> Mask<L> {
    free.le(low) | free.ge(high)
}

impl<const L: usize> Kept<'_, L> {
    /// Factors the Hessian at `x`, with pivots made positive.
    #[inline(never)]
    fn refresh(
        &mut self,
        family: &Family,
        augmentation: &Augmentation<'_, L>,
        sweep: &mut Sweep<'_, L>,
        [x, slopes, low, high]: [&[Lanes<L>]; 4],
        work: &mut [Lanes<L>],
    ) {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                let (privates, size, zero) = (family.shape.privates, x.len(), Lanes::ZERO);
                let (matrix, work) = work.split_at_mut(triangle(size));
                assemble(family, augmentation, sweep, x, matrix, work);
                let inverses = &mut work[..size];
                for row in 0..size {
                    let (above, own) = matrix[..triangle(row + 1)].split_at_mut(triangle(row));
                    let rho = if row < privates { zero } else { augmentation.rho[row - privates] };
                    let curvature = own[row].is_finite().keep(own[row]);
                    let mut metric = curvature.abs() + rho;
                    let least = least_metric(metric, x[row], slopes[row], high[row] - low[row]);
                    metric = metric.max(rho.equals(zero).keep(least));
                    metric = metric.gt(zero).select(metric, Lanes::ONE);
                    let inverse_metric = Lanes::ONE / metric;
                    let is_free = !is_held(x[row] - inverse_metric * slopes[row], low[row], high[row]);
                    self.inverse_metric[row] = is_free.select(inverse_metric, -inverse_metric);

                    // First L times the pivots, then L itself.
                    for column in 0..row {
                        let sum = own[column] - dot(&own[..column], &above[triangle(column)..]);
                        own[column] = (is_free & self.inverse_metric[column].gt(zero) & sum.is_finite()).keep(sum);
                    }
                    let (mut pivot, stored) = (curvature + rho, &mut self.factor[triangle(row)..][..=row]);
                    for column in 0..row {
                        let multiplier = own[column] * inverses[column];
                        pivot -= multiplier * own[column];
                        (own[column], stored[column]) = (multiplier, multiplier.narrow());
                    }
                    let is_sound = pivot.gt((rho * MIN_PULL).max(metric * MIN_PIVOT));
                    pivot = is_free.select(is_sound.select(pivot, metric.max(pivot.abs())), metric);
                    inverses[row] = Lanes::ONE / pivot;
                    stored[row] = (inverses[row] * metric).narrow();
                }
            },
        );
    }

    #[inline(always)]
    fn solve(&self, slopes: &[Lanes<L>], step: &mut [Lanes<L>]) {
        for row in 0..step.len() {
            let mut rest = slopes[row];
            for (&known, &multiplier) in step[..row].iter().zip(&self.factor[triangle(row)..]) {
                rest -= Lanes::widen(multiplier) * known;
            }
            step[row] = rest;
        }
        for (row, step) in step.iter_mut().enumerate() {
            *step *= Lanes::widen(self.factor[triangle(row) + row]) * self.inverse_metric[row].abs();
        }
        for row in (1..step.len()).rev() {
            let known = step[row];
            for (step, &multiplier) in step[..row].iter_mut().zip(&self.factor[triangle(row)..]) {
                *step -= Lanes::widen(multiplier) * known;
            }
        }
    }
}

/// The lower triangle, by rows, of the Hessian of the cost with the parts' terms.
#[inline(always)]
fn assemble<const L: usize>(
    family: &Family,
    augmentation: &Augmentation<'_, L>,
    sweep: &mut Sweep<'_, L>,
    x: &[Lanes<L>],
    matrix: &mut [Lanes<L>],
    work: &mut [Lanes<L>],
) {
    let Some(plan) = family.derivatives(Order::Full) else { return };
    augmentation.seed(family, sweep, x, &mut { Lanes::ZERO });
    sweep.differentiate(plan, work);
    Lanes::clear(matrix);
    for (&(row, column), &value) in plan.hessian_places.iter().zip(&work[plan.hessian()]) {
        matrix[triangle(row as usize) + column as usize] = value;
    }
    for (part, &rho) in augmentation.rho[family.shape.copies.len()..].iter().enumerate() {
        for (count, (row, by_row)) in plan.of_output(part).enumerate() {
            for (column, by_column) in plan.of_output(part).take(count + 1) {
                matrix[triangle(row) + column] += rho * work[by_row] * work[by_column];
            }
        }
    }
}

#[inline(always)]
fn dot<const L: usize>(a: &[Lanes<L>], b: &[Lanes<L>]) -> Lanes<L> {
    let mut sum = Lanes::ZERO;
    for (&a, &b) in a.iter().zip(b) {
        sum += a * b;
    }
    sum
}
