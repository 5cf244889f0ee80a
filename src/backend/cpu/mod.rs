//! The CPU back end: f64, SIMD lanes across agents, and threads across blocks of lanes.

mod agents;
mod anderson;
mod closed_form;
mod coordinator;
mod custom;
mod descent;
mod factored;
mod gradient;
mod halpern;
mod interior_point;
mod linearized;
mod profile;
mod projected_newton;
mod segments;
mod task;

use std::sync::Arc;

pub(crate) use agents::{Agents, Stepped};
pub(super) use anderson::Anderson;
pub(super) use coordinator::Coordinator;
pub(crate) use gradient::MAX_STEPS;
pub(super) use halpern::Halpern;

use super::admm::{Admm, Process};
use super::{Accuracy, Batch, Engine, Plan, Report, State, StepKind, Turn};
use crate::error::Result;
use crate::problem::{Family, Problem};
use crate::status::Placement;

/// The links that one thread takes at a time. They fit in its first-level cache.
const CHUNK: usize = 1024;

pub(crate) struct Cpu {
    problem: Arc<Problem>,
    state: State,
    agents: Agents,
    admm: Admm,
    is_edited: bool,
}

/// A process that holds all the agents.
struct Alone<'a> {
    problem: &'a Problem,
    agents: &'a mut Agents,
    state: &'a mut State,
}

impl Process for Alone<'_> {
    fn update_x(&mut self, error: f64, accuracy: &Accuracy) -> Result<Stepped> {
        Ok(self.agents.step(self.problem, self.state, error / self.problem.agents().max(1) as f64, accuracy))
    }

    fn state(&mut self) -> Result<&mut State> {
        Ok(self.state)
    }
}

/// As [`StepKind::name`], for the step that the CPU takes in its place.
pub(super) fn step_name(family: &Family, kind: StepKind) -> &'static str {
    if kind == StepKind::Gradient && projected_newton::ProjectedNewton::new(family).is_some() {
        "projected Newton"
    } else {
        kind.name()
    }
}

impl Cpu {
    pub fn new(problem: Arc<Problem>, plans: &[Plan], state: State) -> Result<Self> {
        Ok(Self {
            agents: Agents::new(&problem, plans.iter().map(|plan| Some(plan.kind)))?,
            admm: Admm::new(&problem, &state),
            is_edited: false,
            problem,
            state,
        })
    }
}

impl Engine for Cpu {
    fn run(&mut self, batch: &Batch) -> Result<Report> {
        let (problem, state) = (&*self.problem, &mut self.state);
        state.set_slack(batch.outer.is_some());
        if std::mem::take(&mut self.is_edited) {
            self.admm.coordinator.update_weights(problem, state);
            self.agents.note_new_penalties();
        }
        let mut report = self.admm.run(problem, &mut Alone { problem, agents: &mut self.agents, state }, batch)?;
        if batch.measures_movement && report.iterations.len() == batch.iterations {
            let mut movement = self.admm.coordinator.movement(problem, state);
            movement.extend(batch.accuracy.factored.map(|_| self.agents.movement));
            report.movement = Some(movement);
        }
        Ok(report)
    }

    fn penalties(&self) -> Vec<f64> {
        self.state.penalties(&self.problem)
    }

    fn scale_penalties(&mut self, factors: &[f64]) -> Result<()> {
        self.admm.scale_penalties(&self.problem, &mut self.state, factors);
        self.agents.note_new_penalties();
        Ok(())
    }

    fn state(&mut self) -> Result<&State> {
        self.state.complete_multipliers(&self.problem, |family| self.agents.is_structured(family));
        Ok(&self.state)
    }

    fn load(&mut self, state: State) -> Result<()> {
        self.admm.load(&self.problem, &state);
        self.agents.forget();
        self.state = state;
        Ok(())
    }

    fn renew(&mut self, problem: &Arc<Problem>) -> Result<bool> {
        self.agents.renew(&self.problem, problem, &mut self.state)?;
        self.admm.control.renew();
        if problem.entries != self.problem.entries && self.state.z.is_empty() {
            self.admm.coordinator.answer_again(problem, &mut self.state);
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

    fn raise_precision(&mut self) -> Result<bool> {
        Ok(self.agents.promote_all(&self.problem))
    }
}
