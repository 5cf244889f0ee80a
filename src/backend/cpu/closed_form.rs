//! The x-step of a separable quadratic: one projection.

use super::task::{Outcome, Task};
use crate::problem::{Projection, Scratch};
use crate::simd::{Lanes, in_lanes};

pub(super) fn step<const L: usize>(task: Task<'_, L>, scratch: &mut Scratch) -> Outcome {
    let Task { block, prox_centre, y, rho, u, x, multipliers, active, .. } = task;
    let Some((structure, form)) =
        block.family.structure.as_ref().and_then(|found| Some((found, found.closed_form.as_ref()?)))
    else {
        unreachable!("only a family with a closed form is planned for it")
    };
    let (privates, copies, position) = (block.family.shape.privates, block.family.shape.copies.len(), block.position);
    let [minus_gradient, metric] = scratch.pieces::<L, 2>([x.len(); 2]);
    let (gain, offset) = (form.gain.rows::<L>(position), form.offset.rows::<L>(position));
    in_lanes::<L, _>(
        #[inline(always)]
        || {
            match form.curvature.rows(position) {
                &[of_all] => metric.fill(of_all),
                curvatures => Lanes::copy(metric, curvatures),
            }
            for (minus_gradient, &slope) in minus_gradient.iter_mut().zip(form.slope.rows::<L>(position)) {
                *minus_gradient = -slope;
            }
            for link in 0..copies {
                metric[privates + link] += rho[link];
                minus_gradient[privates + link] += rho[link] * prox_centre[link] - y[link];
            }
            for (part, &variable) in form.part_variables.iter().enumerate() {
                let (link, variable) = (copies + part, variable as usize);
                metric[variable] += rho[link] * gain[part] * gain[part];
                minus_gradient[variable] += gain[part] * (rho[link] * (prox_centre[link] - offset[part]) - y[link]);
            }
            // Only a fixed variable, or one in the padding, has a metric of 0.
            let (wanted, inverse_metric) = (minus_gradient, metric);
            for (wanted, inverse_metric) in wanted.iter_mut().zip(inverse_metric.iter_mut()) {
                *inverse_metric = inverse_metric.gt(Lanes::ZERO).keep(Lanes::ONE / *inverse_metric);
                *wanted *= *inverse_metric;
            }
            let projection = Projection::new(structure, position);
            let guess = projection.set.row().map_or(Lanes::ZERO, |row| multipliers[row]);
            let multiplier = projection.project(wanted, inverse_metric, guess, active, x);
            if let Some(row) = projection.set.row() {
                multipliers[row] = multiplier;
            }
            Lanes::copy(&mut u[..copies], &x[privates..]);
            for (part, &variable) in form.part_variables.iter().enumerate() {
                u[copies + part] = gain[part] * x[variable as usize] + offset[part];
            }
        },
    );
    Outcome::default()
}
