//! The projected-gradient x-step: a diagonal metric, a Barzilai-Borwein step size for each agent, and backtracking.

use super::descent::{Augmentation, MAX_RETRIES, SUFFICIENT, least_metric, outcome};
use super::task::{Outcome, Task};
use crate::problem::{Family, Order, Projection, Scratch, Set, Sweep};
use crate::simd::{Lanes, Mask, in_lanes};

/// The steps of one x-step, unless a method asks for fewer.
pub(crate) const MAX_STEPS: usize = 40;

/// The inverse metric and the cost's gradient by variable, then the cost and the step size.
pub(super) fn memory(family: &Family) -> usize {
    2 * family.shape.variables() + 2
}

pub(super) fn step<const L: usize>(mut task: Task<'_, L>, [for_sweep, own]: &mut [Scratch; 2]) -> Outcome {
    let family = task.block.family;
    let Some(structure) = &family.structure else {
        unreachable!("only a structured family is planned for gradient steps")
    };
    let projection = Projection::new(structure, task.block.position);
    let mut sweep = Sweep::new(family, task.block.position, for_sweep);
    if task.is_fresh || task.penalties_changed {
        prepare(&mut task, &projection, &mut sweep, own);
    }
    in_lanes::<L, _>(
        #[inline(always)]
        || descend(task, &projection, &mut sweep, own),
    )
}

/// Sets the metric to the diagonal of the Hessian, and moves a fresh start into the set.
fn prepare<const L: usize>(
    task: &mut Task<'_, L>,
    projection: &Projection<'_, L>,
    sweep: &mut Sweep<'_, L>,
    own: &mut Scratch,
) {
    let (shape, size) = (&task.block.family.shape, task.x.len());
    let plan = task.block.family.derivatives(Order::Diagonal);
    let [wanted, work] = own.pieces::<L, 2>([size, plan.map_or(0, |plan| plan.work())]);
    let (inverse_metric, kept) = task.memory.split_at_mut(size);
    in_lanes::<L, _>(
        #[inline(always)]
        || {
            sweep.evaluate(task.x);
            sweep.seed().1[shape.cost_slot()] = Lanes::ONE;
            let metric = &mut *inverse_metric;
            metric.fill(Lanes::ZERO);
            let gradient = match plan {
                Some(plan) => sweep.differentiate(plan, work),
                None => sweep.gradient(),
            };
            if let Some(plan) = plan {
                metric.iter_mut().zip(&work[plan.hessian()]).for_each(|(metric, curvature)| *metric = curvature.abs());
                for (part, &rho) in task.rho[shape.copies.len()..].iter().enumerate() {
                    plan.of_output(part).for_each(|(variable, by)| metric[variable] += rho * work[by] * work[by]);
                }
            }
            let mut largest_metric = Lanes::ZERO;
            for (at, metric) in metric.iter_mut().enumerate() {
                let rho = at.checked_sub(shape.privates).map_or(Lanes::ZERO, |link| task.rho[link]);
                *metric = metric.is_finite().keep(*metric) + rho;
                let width = projection.high[at] - projection.low[at];
                *metric =
                    metric.max(rho.equals(Lanes::ZERO).keep(least_metric(*metric, task.x[at], gradient[at], width)));
                largest_metric = largest_metric.max(*metric);
            }
            let fallback = largest_metric.gt(Lanes::ZERO).select(largest_metric, Lanes::ONE);
            inverse_metric.iter_mut().for_each(|it| *it = Lanes::ONE / it.gt(Lanes::ZERO).select(*it, fallback));
            projection.fit_metric(inverse_metric);
            kept[..size].copy_from_slice(gradient);
            (kept[size], kept[size + 1]) = (sweep.values()[shape.cost_slot()], Lanes::ONE);
            if task.is_fresh {
                wanted.copy_from_slice(task.x);
                projection.project(wanted, inverse_metric, Lanes::ZERO, task.active, task.x);
            }
        },
    );
}

#[inline(always)]
fn descend<const L: usize>(
    task: Task<'_, L>,
    projection: &Projection<'_, L>,
    sweep: &mut Sweep<'_, L>,
    own: &mut Scratch,
) -> Outcome {
    let Task { block, prox_centre, y, rho, u, x, multipliers, memory, .. } = task;
    let (family, shape, size, zero) = (block.family, &block.family.shape, x.len(), Lanes::ZERO);
    let (augmentation, privates, copies) = (Augmentation { prox_centre, y, rho }, shape.privates, shape.copies.len());
    let (inverse_metric, kept) = memory.split_at_mut(size);
    let (gradient, kept) = kept.split_at_mut(size);
    let (mut smooth, mut length) = (kept[0], kept[1]);
    let [wanted, scaled, trial, slopes] = own.pieces::<L, 4>([size; 4]);
    let mut multiplier = projection.set.row().map_or(zero, |row| multipliers[row]);
    let kink = |x: &[Lanes<L>]| match projection.set {
        Set::Plane(row) if shape.rows[row].is_kink => {
            let sum = x.iter().zip(projection.normal).fold(zero, |sum, (&x, &normal)| sum + x * normal);
            projection.limits[2] * (sum - projection.limits[0]).abs()
        }
        _ => zero,
    };

    // Without parts, the cost and its gradient are still those of the last call.
    let mut sizes = zero;
    if task.is_fresh || !shape.parts.is_empty() {
        smooth = augmentation.smooth_part(family, sweep, x, &mut sizes);
        gradient.copy_from_slice(sweep.last_gradient());
        u[copies..].copy_from_slice(&sweep.values()[shape.part_slots()]);
    }
    let mut value = smooth + kink(x);
    slopes.copy_from_slice(gradient);
    for link in 0..copies {
        slopes[privates + link] += augmentation.add(link, x[privates + link], &mut value, &mut sizes);
    }
    let rounding = (sizes + smooth.abs() + value.abs()) * (16.0 * f64::EPSILON);

    let (mut active, mut unmoved) = (task.active & value.is_finite(), Mask::ALL);
    let (mut reference, mut error, mut steps) = (value, zero, zero);
    let broken = task.active & !active;
    for _ in 0..task.steps + MAX_RETRIES {
        for at in 0..size {
            scaled[at] = inverse_metric[at] * length;
            wanted[at] = x[at] - scaled[at] * slopes[at];
        }
        multiplier = active.select(projection.project(wanted, scaled, multiplier, active, trial), multiplier);
        let (mut left, mut square) = (zero, zero);
        for at in 0..size {
            let step = trial[at] - x[at];
            let minus_gradient = step / scaled[at];
            // The penalty is the only curvature that a copy is sure to have in every direction.
            let give = at.checked_sub(privates).map_or(inverse_metric[at], |link| {
                rho[link].gt(zero).select(Lanes::ONE / rho[link], inverse_metric[at])
            });
            left += minus_gradient * minus_gradient * give;
            square += minus_gradient * step;
        }
        error = active.select(left, error);
        active = active
            & left.gt(unmoved.select(zero, Lanes::splat(task.tolerance)))
            & steps.lt(Lanes::splat(task.steps as f64));
        if !active.any() || crate::stop::is_due() {
            break;
        }

        let trial_smooth = augmentation.smooth_part(family, sweep, trial, &mut sizes);
        let (trial_gradient, trial_slopes) = (sweep.last_gradient(), &mut *wanted);
        let (mut trial_value, mut s_dot_y) = (trial_smooth + kink(trial), zero);
        for at in 0..size {
            trial_slopes[at] = trial_gradient[at];
            if let Some(link) = at.checked_sub(privates) {
                trial_slopes[at] += augmentation.add(link, trial[at], &mut trial_value, &mut sizes);
            }
            s_dot_y += (trial[at] - x[at]) * (trial_slopes[at] - slopes[at]);
        }
        // Below the rounding of the values, the slopes tell whether the step overshot.
        let fell = trial_value.le(reference - square * SUFFICIENT)
            | trial_value.le(reference + rounding) & s_dot_y.le(square * 2.0);
        let accepted = active & fell & trial_value.is_finite() & s_dot_y.is_finite();
        let secant = s_dot_y.gt(zero).select(square / s_dot_y, Lanes::splat(4.0));
        let factor = accepted.select(
            secant.min(Lanes::splat(100.0)),
            s_dot_y.is_finite().select(secant, zero).clamp(Lanes::splat(0.05), Lanes::splat(0.5)),
        );
        length = active.select((length * factor).clamp(Lanes::splat(1e-12), Lanes::splat(1e12)), length);
        for at in 0..size {
            x[at] = accepted.select(trial[at], x[at]);
            slopes[at] = accepted.select(trial_slopes[at], slopes[at]);
            gradient[at] = accepted.select(trial_gradient[at], gradient[at]);
        }
        for (u, &part) in u[copies..].iter_mut().zip(&sweep.values()[shape.part_slots()]) {
            *u = accepted.select(part, *u);
        }
        // A step may rise above the last value, but never above the last two.
        reference = accepted.select(value.max(trial_value), reference);
        (value, smooth) = (accepted.select(trial_value, value), accepted.select(trial_smooth, smooth));
        steps += accepted.keep(Lanes::ONE);
        unmoved = unmoved & !accepted;
    }
    u[..copies].copy_from_slice(&x[privates..]);
    (kept[0], kept[1]) = (smooth, length.clamp(Lanes::splat(1e-3), Lanes::splat(1e3)));
    if let Some(row) = projection.set.row() {
        multipliers[row] = multiplier;
    }

    outcome(x, task.active, broken, error, task.tolerance)
}
