//! A projection treats a constraint on one variable as a bound, and a norm as a whole. This recovers their multipliers.

use rayon::prelude::*;

use crate::backend::State;
use crate::problem::{Family, Order, Problem, Scratch, Sweep, norm, split};
use crate::simd::{Lanes, with_lanes};
use crate::spread::Spread;

/// A row is at its limit if it misses it by no more than this, relative to its terms. It covers f32.
const TOUCHING: f64 = 1e-6;

impl Family {
    /// Whether its structure has rows whose multipliers are found from y.
    pub fn has_projected_rows(&self) -> bool {
        self.structure.as_ref().is_some_and(|it| !it.bound_rows.is_empty() || it.cones.is_some())
    }
}

impl State {
    /// Sets the multipliers of the rows that are bounds and of the cones, in the families for which `is_structured` holds.
    pub fn complete_multipliers(&mut self, problem: &Problem, is_structured: impl Fn(usize) -> bool) {
        self.recover_custom_multipliers(problem);
        let is_projected = |family: usize| problem.families[family].has_projected_rows() && is_structured(family);
        let jobs: Vec<_> = problem.jobs.iter().filter(|job| is_projected(job.family)).collect();
        let pieces = split(&mut self.point.multipliers, jobs.iter().map(|job| job.rows.clone()));
        let (variables, y) = (&self.point.variables, &self.y);
        (jobs, pieces).into_par_iter().spread().for_each_init(<[Scratch; 2]>::default, |scratch, (job, multipliers)| {
            let family = &problem.families[job.family];
            with_lanes!(family.lanes, L => {
                for (block, multipliers) in job.blocks.clone().zip(Lanes::<L>::rows_mut(multipliers).chunks_mut(family.shape.rows.len())) {
                    let x = Lanes::rows(&variables[family.variable_range(block..block + 1)]);
                    complete(family, block, x, Lanes::rows(&y[family.link_range(block..block + 1)]), multipliers, scratch);
                }
            });
        });
    }
}

fn complete<const L: usize>(
    family: &Family,
    position: usize,
    x: &[Lanes<L>],
    y: &[Lanes<L>],
    multipliers: &mut [Lanes<L>],
    [for_sweep, own]: &mut [Scratch; 2],
) {
    let (Some(structure), Some(plan)) = (&family.structure, family.derivatives(Order::JacobianOnly)) else { return };
    let (shape, block, zero) = (&family.shape, family.block::<L>(position), Lanes::ZERO);
    let [gradient, work] = own.pieces::<L, 2>([x.len(), plan.work()]);
    structure.bound_rows.iter().for_each(|&(row, _)| multipliers[row] = zero);
    shape.cones.iter().for_each(|cone| multipliers[cone.equations().start..=cone.row()].fill(zero));
    let mut sweep = Sweep::new(family, position, for_sweep);
    sweep.evaluate(x);
    let adjoints = sweep.seed().1;
    adjoints[shape.link_slots()].copy_from_slice(y);
    adjoints[shape.row_slots()].copy_from_slice(multipliers);
    adjoints[shape.cost_slot()] = Lanes::ONE;
    gradient.copy_from_slice(sweep.differentiate(plan, work));
    for cone in &shape.cones {
        for (v, row) in cone.components().zip(cone.equations()) {
            let slopes = plan.of_output(shape.parts.len() + row).filter(|&(at, _)| at != v);
            let [product, square] = slopes.fold([zero; 2], |[product, square], (at, by)| {
                [product + gradient[at] * work[by], square + work[by] * work[by]]
            });
            multipliers[row] = square.gt(zero).keep(-product / square);
        }
        let steepness = norm(multipliers[cone.equations()].iter().copied());
        multipliers[cone.row()] = steepness * 0.5;
        gradient[cone.height()] -= steepness;
    }
    for &(row, variable) in &structure.bound_rows {
        let Some((_, slope)) = plan.of_output(shape.parts.len() + row).next() else { continue };
        let (slope, value) = (work[slope], sweep.values()[shape.row_slots().start + row]);
        let needed = -gradient[variable] / slope;
        let slack = needed.gt(zero).select(block.row_high[row] - value, value - block.row_low[row]);
        let holds_it = needed.is_finite() & slack.le(((slope * x[variable]).abs() + value.abs()) * TOUCHING);
        multipliers[row] = holds_it.keep(needed);
        gradient[variable] = (!holds_it).keep(gradient[variable]);
    }
}
