//! The linearized x-step: one projected-gradient step, of a given length or of one found by backtracking.

use super::task::{Outcome, Task};
use crate::backend::Linearized;
use crate::problem::{Family, Projection, Scratch, Sweep};
use crate::simd::Lanes;

// shaders/linearized.wgsl has the same constants.
/// An agent whose trials all fail stays where it is, and goes on from its last τ in the next iteration.
const MAX_TRIALS: usize = 8;
/// τ aims at this multiple of the Lipschitz estimate.
const MARGIN: f64 = 1.25;
/// The least and the most by which a failed trial multiplies τ.
const RISE: [f64; 2] = [2.0, 10.0];
const MAX_TAU: f64 = 1e30;
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// One family's step.
pub(super) struct LinearizedStep {
    pub given: Linearized,
    /// Empty if no loop adds to the cost.
    term_columns: Vec<Option<usize>>,
}

impl LinearizedStep {
    /// The agent's own τ, or 0 before its first step.
    pub const MEMORY: usize = 1;

    pub fn new(given: Linearized, family: &Family) -> Self {
        let columns = family.term_columns();
        Self { given, term_columns: if columns.iter().any(Option::is_some) { columns } else { Vec::new() } }
    }

    pub fn step<const L: usize>(&self, task: Task<'_, L>, family: usize, scratch: &mut [Scratch; 2]) -> Outcome {
        let Task { block, prox_centre, y, rho, u, x, multipliers, memory, active, is_fresh, .. } = task;
        let Some(structure) = &block.family.structure else {
            unreachable!("a linearized method admits only structured families")
        };
        let (shape, projection) = (&block.family.shape, Projection::new(structure, block.position));
        let (given, [for_sweep, own]) = (&self.given, scratch);
        let link_slope =
            |link: usize, u: Lanes<L>| y[link] + rho[link].gt(Lanes::ZERO).keep(rho[link] * (u - prox_centre[link]));
        let penalty = |at: usize| at.checked_sub(shape.privates).map_or(Lanes::ZERO, |copy| rho[copy]);
        let draws: [u32; L] = std::array::from_fn(|lane| given.draw(family, block.position * L + lane));
        // Of the sampled cost and the parts' terms, at the last point evaluated.
        let differentiate = |sweep: &mut Sweep<'_, L>| {
            let (values, adjoints) = sweep.seed();
            shape.part_slots().for_each(|slot| adjoints[slot] = link_slope(slot - shape.privates, values[slot]));
            if given.sample == 1.0 || given.samples_agents || self.term_columns.is_empty() {
                adjoints[shape.cost_slot()] = Lanes::from_fn(|lane| given.weight(draws[lane]));
                sweep.gradient();
            } else {
                adjoints[shape.cost_slot()] = Lanes::ONE;
                sweep.weighted_gradient(&self.term_columns, |pattern, start| {
                    Lanes::from_fn(|lane| given.weight(Linearized::draw_term(draws[lane], pattern, start)))
                });
            }
        };

        let mut sweep = Sweep::new(block.family, block.position, for_sweep);
        let [gradient, wanted, inverse_metric, trial] = own.pieces::<L, 4>([x.len(); 4]);
        sweep.evaluate(x);
        differentiate(&mut sweep);
        gradient.copy_from_slice(sweep.last_gradient());
        let guess = projection.set.row().map_or(Lanes::ZERO, |row| multipliers[row]);
        let mut tau = Lanes::splat(given.tau);
        if given.fall.is_some() && !is_fresh {
            tau = memory[0].gt(Lanes::ZERO).select(memory[0], tau);
        }
        let mut trials = 0;
        let (is_taken, multiplier, error) = loop {
            trials += 1;
            let weight = tau * given.shortening;
            for (at, inverse) in inverse_metric.iter_mut().enumerate() {
                *inverse = Lanes::ONE / if given.linearizes_penalty { weight } else { weight + penalty(at) };
            }
            projection.fit_metric(inverse_metric);
            for at in 0..x.len() {
                let of_copy = at.checked_sub(shape.privates).map_or(Lanes::ZERO, |copy| link_slope(copy, x[at]));
                wanted[at] = x[at] - inverse_metric[at] * (gradient[at] + of_copy);
            }
            let multiplier = projection.project(wanted, inverse_metric, guess, active, trial);
            let moved = norm(x.len(), |at| trial[at] - x[at]);
            // What the linearization left undone is about as much as the step.
            let error = weight * moved * moved;
            if given.fall.is_some() || !shape.parts.is_empty() {
                sweep.evaluate(trial);
            }
            let Some(fall) = given.fall else { break (active | !active, multiplier, error) };

            differentiate(&mut sweep);
            let turned = norm(x.len(), |at| {
                let of_penalty = if given.linearizes_penalty { penalty(at) * (trial[at] - x[at]) } else { Lanes::ZERO };
                sweep.last_gradient()[at] - gradient[at] + of_penalty
            });
            let (noise, size) = (norm(x.len(), |at| gradient[at]) * ROUNDING, norm(x.len(), |at| x[at]));
            let is_defined = (turned + sweep.values()[shape.cost_slot()]).is_finite();
            // No τ fits a step that starts at an infinite slope, such as a logarithm's at its bound.
            let holds = !noise.is_finite() | (is_defined & turned.le(tau * (moved + size * ROUNDING) + noise));
            let aim = turned / moved * MARGIN;
            let raised = is_defined.select(aim.clamp(tau * RISE[0], tau * RISE[1]), tau * RISE[1]);
            tau = holds.select(tau, raised.min(Lanes::splat(MAX_TAU)));
            if trials == MAX_TRIALS || !(active & !holds).any() {
                // A straight cost says nothing about τ, and an endless step would lose the projection's digits.
                memory[0] = (holds & turned.gt(noise)).select(aim.clamp(tau * fall, tau), tau);
                break (holds, multiplier, error);
            }
        };

        if let Some(row) = projection.set.row() {
            multipliers[row] = is_taken.select(multiplier, guess);
        }
        x.iter_mut().zip(&*trial).for_each(|(x, &trial)| *x = is_taken.select(trial, *x));
        let (copies, parts) = u.split_at_mut(shape.copies.len());
        copies.copy_from_slice(&x[shape.privates..]);
        parts.iter_mut().zip(&sweep.values()[shape.part_slots()]).for_each(|(u, &new)| *u = is_taken.select(new, *u));
        Outcome { error: active.keep(error).sum(), ..Outcome::default() }
    }
}

fn norm<const L: usize>(size: usize, component: impl Fn(usize) -> Lanes<L>) -> Lanes<L> {
    (0..size).map(component).fold(Lanes::ZERO, |sum, value| sum + value * value).sqrt()
}
