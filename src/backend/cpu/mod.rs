//! The CPU back end: f64, SIMD lanes across agents, and threads across blocks of lanes.

mod agents;
mod anderson;
mod closed_form;
mod coordinator;
mod custom;
mod descent;
mod exact;
mod gradient;
mod linearized;
mod newton;
mod profile;
mod project;
mod segments;
mod task;

use std::sync::Arc;

pub(crate) use agents::{Agents, Stepped};
pub(super) use anderson::History;
pub(super) use coordinator::Coordinator;
pub(crate) use gradient::MOST_STEPS;

use super::{Batch, Control, Engine, Plan, Report, State, StepKind, Turn};
use crate::error::Result;
use crate::problem::{Family, Problem};
use crate::status::Placement;

/// The links that one thread takes at a time. They fit in its first-level cache.
const CHUNK: usize = 1024;

pub(crate) struct Cpu {
    problem: Arc<Problem>,
    state: State,
    agents: Agents,
    coordinator: Coordinator,
    history: History,
    control: Control,
    is_edited: bool,
}

/// As [`StepKind::name`], for the step that the CPU takes in its place.
pub(super) fn step_name(family: &Family, kind: StepKind) -> &'static str {
    if kind == StepKind::Gradient && newton::Newton::new(family).is_some() { "projected Newton" } else { kind.name() }
}

impl Cpu {
    pub fn new(problem: Arc<Problem>, plans: &[Plan], state: State) -> Result<Self> {
        Ok(Self {
            agents: Agents::new(&problem, plans.iter().map(|plan| Some(plan.kind)))?,
            coordinator: Coordinator::new(&problem, &state),
            history: History::default(),
            control: Control::default(),
            is_edited: false,
            problem,
            state,
        })
    }
}

impl Engine for Cpu {
    fn run(&mut self, batch: &Batch) -> Result<Report> {
        let (problem, state, mut report) = (&*self.problem, &mut self.state, Report::default());
        state.set_slack(batch.outer.is_some());
        if std::mem::take(&mut self.is_edited) {
            self.coordinator.weigh(problem, state);
            self.agents.note_new_penalties();
        }
        let mut goes_on = batch.iterations > 0;
        while goes_on {
            let tolerance = self.control.allowed_error(batch) / problem.agents().max(1) as f64;
            let stepped = self.agents.step(problem, state, tolerance, &batch.accuracy);
            let sums = self.history.measure(state, self.control.columns, batch.memory);
            let decision = self.control.decide(batch, &sums, stepped.error);
            self.coordinator.agree(problem, state, |chunk, wishes| {
                if batch.memory > 0 {
                    self.history.mix(chunk, wishes, &decision.weights);
                }
            });
            self.coordinator.deal(problem, state, batch.outer, decision.iteration.outer_step);
            goes_on = report.add(batch, decision.iteration, stepped.failure);
        }
        if batch.look && report.iterations.len() == batch.iterations {
            report.movement = Some(self.coordinator.movement(problem, state));
        }
        Ok(report)
    }

    fn penalties(&self) -> Vec<f64> {
        self.state.penalties(&self.problem)
    }

    fn scale_penalties(&mut self, factors: &[f64]) -> Result<()> {
        self.coordinator.scale_penalties(&self.problem, &mut self.state, factors);
        self.agents.note_new_penalties();
        self.control.restart();
        Ok(())
    }

    fn state(&mut self) -> Result<&State> {
        self.state.complete_multipliers(&self.problem, |family| self.agents.is_structured(family));
        Ok(&self.state)
    }

    fn load(&mut self, state: State) -> Result<()> {
        self.coordinator.load(&self.problem, &state);
        self.agents.forget();
        (self.state, self.control) = (state, Control::default());
        Ok(())
    }

    fn renew(&mut self, problem: &Arc<Problem>) -> Result<bool> {
        self.agents.renew(&self.problem, problem, &mut self.state)?;
        self.control.renew();
        if problem.entries != self.problem.entries && self.state.z.is_empty() {
            // The coordinator answers the last wishes again, or the first x-steps would see nothing of its new data.
            let State { y, anchor, rho, .. } = &mut self.state;
            for ((y, anchor), &rho) in y.iter_mut().zip(anchor.iter()).zip(rho.iter()) {
                *y = if rho > 0.0 { anchor + *y / rho } else { 0.0 };
            }
            self.coordinator.agree(problem, &mut self.state, |_, _| {});
            self.coordinator.deal(problem, &mut self.state, None, None);
        }
        self.problem = problem.clone();
        Ok(true)
    }

    fn edit(&mut self) -> Result<&mut State> {
        self.is_edited = true;
        Ok(&mut self.state)
    }

    fn take_turn(&mut self, turn: &Turn<'_>) -> Result<Stepped> {
        Ok(self.agents.take_turn(&self.problem, &mut self.state, turn))
    }

    fn all_placement(&self) -> Placement {
        Placement::Cpu
    }

    fn sharpen(&mut self) -> Result<bool> {
        Ok(self.agents.promote_all(&self.problem))
    }
}
