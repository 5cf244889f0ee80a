//! The linearized x-step: one projected-gradient step of a given length.

use super::task::{Outcome, Task};
use crate::backend::Linearized;
use crate::problem::{Projection, Scratch, Sweep};
use crate::simd::Lanes;

pub(super) fn step<const L: usize>(
    task: Task<'_, L>,
    linearized: &Linearized,
    family: usize,
    [for_sweep, own]: &mut [Scratch; 2],
) -> Outcome {
    let Task { block, prox_centre, y, rho, u, x, multipliers, active, .. } = task;
    let Some(structure) = &block.family.structure else {
        unreachable!("a linearized method admits only structured families")
    };
    let (shape, projection) = (&block.family.shape, Projection::new(structure, block.position));
    let slope =
        |link: usize, u: Lanes<L>| y[link] + rho[link].gt(Lanes::ZERO).keep(rho[link] * (u - prox_centre[link]));

    let mut sweep = Sweep::new(block.family, block.position, for_sweep);
    sweep.evaluate(x);
    let (values, adjoints) = sweep.seed();
    adjoints[shape.cost_slot()] = Lanes::from_fn(|lane| linearized.weight(family, block.position * L + lane));
    shape.part_slots().for_each(|slot| adjoints[slot] = slope(slot - shape.privates, values[slot]));
    let [wanted, inverse_metric] = own.pieces::<L, 2>([x.len(); 2]);
    wanted.copy_from_slice(sweep.gradient());
    inverse_metric.fill(Lanes::splat(linearized.tau.recip()));
    for link in 0..shape.copies.len() {
        wanted[shape.privates + link] += slope(link, x[shape.privates + link]);
        inverse_metric[shape.privates + link] = Lanes::ONE / (rho[link] + linearized.tau);
    }
    projection.fit_metric(inverse_metric);
    (0..x.len()).for_each(|at| wanted[at] = x[at] - inverse_metric[at] * wanted[at]);
    let guess = projection.set.row().map_or(Lanes::ZERO, |row| multipliers[row]);
    let multiplier = projection.project(wanted, inverse_metric, guess, active, x);
    if let Some(row) = projection.set.row() {
        multipliers[row] = multiplier;
    }
    // What the linearization left undone is about as much as the step.
    let mut error = Lanes::ZERO;
    for (&new, &old) in x.iter().zip(sweep.values()) {
        error += (new - old) * (new - old) * linearized.tau;
    }
    u.copy_from_slice(if shape.parts.is_empty() {
        &x[shape.privates..]
    } else {
        &sweep.evaluate(x)[shape.link_slots()]
    });
    Outcome { error: active.keep(error).sum(), ..Outcome::default() }
}
