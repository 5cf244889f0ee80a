//! The iteration on a host, for a process that is alone and for a rank alike.

use super::control::{Columns, Decision, Sums};
use super::cpu::{Anderson, Coordinator, Halpern, Stepped};
use super::{Accuracy, Batch, Control, Failure, Iteration, Report, State};
use crate::error::Result;
use crate::problem::Problem;

/// The agents of one process, and its dealings with the others.
pub(super) trait Process {
    /// The x-update. The agents of all ranks together may leave `error`.
    fn update_x(&mut self, error: f64, accuracy: &Accuracy) -> Result<Stepped>;

    fn state(&mut self) -> Result<&mut State>;

    /// Turns this process's sums and outcome into those of all ranks.
    fn all_reduce(&mut self, _: &mut Admm, _: &Batch, sums: Sums, stepped: Stepped) -> Result<(Sums, Stepped)> {
        Ok((sums, stepped))
    }

    /// Corrects x̄ for the entries that other ranks use too. `columns` are those before the decision.
    fn update_halo(&mut self, _: &mut Coordinator, _: &Batch, _columns: Columns, _: &Decision) {}
}

pub(super) struct Admm {
    pub coordinator: Coordinator,
    pub anderson: Anderson,
    halpern: Halpern,
    pub control: Control,
}

impl Admm {
    pub fn new(problem: &Problem, state: &State) -> Self {
        Self {
            coordinator: Coordinator::new(problem, state),
            anderson: Anderson::default(),
            halpern: Halpern::default(),
            control: Control::default(),
        }
    }

    pub fn load(&mut self, problem: &Problem, state: &State) {
        self.coordinator.load(problem, state);
        self.control = Control::default();
    }

    pub fn scale_penalties(&mut self, problem: &Problem, state: &mut State, factors: &[f64]) {
        self.coordinator.scale_penalties(problem, state, factors);
        self.control.restart();
    }

    pub fn run(&mut self, problem: &Problem, process: &mut impl Process, batch: &Batch) -> Result<Report> {
        let (mut report, mut goes_on) = (Report::default(), batch.iterations > 0);
        while goes_on {
            let accuracy = batch.accuracy.after(report.iterations.len());
            let (iteration, failure) = self.iterate(problem, process, &Batch { accuracy, ..*batch })?;
            goes_on = report.add(batch, iteration, failure);
        }
        Ok(report)
    }

    pub fn iterate(
        &mut self,
        problem: &Problem,
        process: &mut impl Process,
        batch: &Batch,
    ) -> Result<(Iteration, Option<Failure>)> {
        let columns = self.control.columns;
        let stepped = process.update_x(self.control.allowed_error(batch), &batch.accuracy)?;
        let sums = match batch.accuracy.factored {
            Some(factored) => self.halpern.measure(process.state()?, factored),
            None => self.anderson.measure(process.state()?, columns, batch.memory), // v = u + z + y/ρ
        };
        let (sums, stepped) = process.all_reduce(self, batch, sums, stepped)?;
        let decision = self.control.decide(batch, &sums, stepped.error);
        self.coordinator.update_consensus(problem, process.state()?, |chunk, v| {
            if batch.memory > 0 {
                self.anderson.mix(chunk, v, &decision.weights);
            }
        });
        process.update_halo(&mut self.coordinator, batch, columns, &decision);
        self.coordinator.update_duals(problem, process.state()?, batch.outer, decision.iteration.outer_step); // y = ρ (v − x̄)
        Ok((decision.iteration, stepped.failure))
    }
}
