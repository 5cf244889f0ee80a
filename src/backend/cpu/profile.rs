//! Times the x-steps and the coordinator, and counts the bytes that they move.

use std::hint::black_box;
use std::time::Instant;

use rayon::prelude::*;

use super::Cpu;
use crate::backend::{Batch, Engine, Profiled, StepKind, Timing};
use crate::error::Result;
use crate::problem::{Family, Problem};
use crate::simd::{WIDE, vectorised};
use crate::spread::Spread;

/// The numbers in each of the triad's arrays.
const TRIAD: usize = 1 << 25;
const NUMBER: usize = size_of::<f64>();

impl Profiled for Cpu {
    fn hardware(&self) -> String {
        let lanes = self.problem.families.iter().map(|family| family.lanes).max().unwrap_or(WIDE);
        format!("threads: {}, lanes: {lanes} of f64", rayon::current_num_threads())
    }

    fn bandwidth(&self) -> Result<f64> {
        let [mut a, b, c] = [1.0, 2.0, 3.0].map(|number| vec![number; TRIAD]);
        let rounds = (0..5).map(|_| {
            let began = Instant::now();
            (a.par_chunks_mut(1 << 16), b.par_chunks(1 << 16), c.par_chunks(1 << 16))
                .into_par_iter()
                .spread()
                .for_each(|(a, b, c)| {
                    vectorised(|| a.iter_mut().zip(b).zip(c).for_each(|((a, b), c)| *a = b + 0.5 * c))
                });
            black_box(&mut a);
            (3 * TRIAD * NUMBER) as f64 / began.elapsed().as_secs_f64()
        });
        Ok(rounds.fold(0.0, f64::max))
    }

    fn profile(&mut self, batch: &Batch) -> Result<(usize, Vec<Timing>)> {
        let (began, before) = (Instant::now(), self.agents.spent);
        let iterations = self.run(batch)?.iterations.len();
        let (whole, stepping) = (began.elapsed().as_secs_f64(), (self.agents.spent - before).as_secs_f64());
        let timing =
            |kernel, seconds, bytes: usize| Timing { kernel, seconds, bytes: iterations * bytes, ..Timing::default() };
        let of_families = self.problem.families.iter().zip(crate::backend::Plan::all(&self.problem));
        let x_step =
            timing("x-step", stepping, of_families.map(|(family, plan)| x_step_bytes(family, plan.kind)).sum());
        let coordinator = timing("coordinator", whole - stepping, coordinator_bytes(&self.problem));
        Ok((iterations, vec![Timing { is_x_step: true, ..x_step }, coordinator]))
    }
}

/// It reads the prox centres, multipliers, penalties and data, and writes the links and the variables. A step's own memory
/// is left out.
fn x_step_bytes(family: &Family, kind: StepKind) -> usize {
    let tables = match &family.structure {
        Some(set) if kind != StepKind::InteriorPoint => {
            let form =
                set.closed_form.as_ref().map(|form| vec![&form.slope, &form.curvature, &form.gain, &form.offset]);
            let costs = form.unwrap_or_else(|| family.data.iter().collect());
            [vec![&set.low, &set.high, &set.normal, &set.centre, &set.limits], costs].concat()
        }
        _ => [&family.low, &family.high, &family.row_low, &family.row_high].into_iter().chain(&family.data).collect(),
    };
    let data: usize = tables.iter().map(|table| table.stored().len()).sum();
    NUMBER * (data + family.agents.len() * (4 * family.shape.links() + family.shape.variables()))
}

/// Index tables are left out.
fn coordinator_bytes(problem: &Problem) -> usize {
    let copies: usize = problem.families.iter().map(|family| family.agents.len() * family.shape.copies.len()).sum();
    let (measure, update_consensus, update_duals) = (5 * NUMBER, NUMBER, 4 * NUMBER);
    problem.links.count() * (measure + update_consensus + update_duals) + copies * NUMBER
}
