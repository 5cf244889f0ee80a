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
mod movement;
mod profile;
mod projected_newton;
mod segments;
mod task;

use std::sync::Arc;

pub(crate) use agents::{Agents, Stepped};
use anderson::Anderson;
use coordinator::Coordinator;
pub(super) use coordinator::minimise_entry;
pub(crate) use gradient::MAX_STEPS;
use halpern::Halpern;
use movement::Seen;

use super::control::{Columns, Decision};
use super::halves::{self, HaloEntry, Halves, Measured};
use super::{Batch, Control, Engine, Movement, Plan, Report, State, StepKind, Turn};
use crate::error::Result;
use crate::problem::{Family, Point, Problem, Segment};
use crate::status::Placement;

/// The links that one thread takes at a time. They fit in its first-level cache.
const CHUNK: usize = 1024;
/// With fewer, a re-solve's time counts for more than the memory.
const RELEASED_LINKS: usize = 1 << 22;
/// From this many links, the totals are summed before a check. With fewer, the checks that would fail cost little.
const SCREENED_LINKS: usize = 100_000;

pub(crate) struct Cpu {
    problem: Arc<Problem>,
    state: State,
    agents: Agents,
    coordinator: Coordinator,
    anderson: Anderson,
    halpern: Halpern,
    seen: Seen,
    control: Control,
    is_edited: bool,
    /// The last batch has left in `u` the parts of the state's point.
    has_exact_parts: bool,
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
            coordinator: Coordinator::new(&problem, &state),
            anderson: Anderson::default(),
            halpern: Halpern::default(),
            seen: Seen::new(&problem, &state),
            control: Control::default(),
            is_edited: false,
            has_exact_parts: false,
            problem,
            state,
        })
    }
}

impl Halves for Cpu {
    fn measure(&mut self, batch: &Batch, error: f64, columns: Columns, halo: &[Segment]) -> Result<Measured> {
        let (problem, state) = (&*self.problem, &mut self.state);
        state.set_slack(batch.outer.is_some());
        if std::mem::take(&mut self.is_edited) {
            self.coordinator.update_weights(problem, state);
            self.agents.note_new_penalties();
        }
        let stepped = self.agents.step(problem, state, error / problem.total_agents().max(1) as f64, &batch.accuracy);
        let sums = match batch.accuracy.factored {
            Some(factored) => self.halpern.measure(state, factored),
            None => self.anderson.measure(state, columns, batch.memory),
        };
        let halo = if halo.is_empty() { Vec::new() } else { self.coordinator.sums(&mut state.y, &state.rho, halo) };
        Ok(Measured { sums, stepped, halo })
    }

    fn complete(&mut self, batch: &Batch, decision: &Decision, halo: &[HaloEntry]) -> Result<()> {
        let mix = (batch.memory > 0).then_some((&mut self.anderson, &decision.weights));
        self.coordinator.update_consensus(&self.problem, &mut self.state, mix);
        halo.iter().for_each(|it| self.coordinator.impose(it.entry, it.consensus));
        self.coordinator.update_duals(&self.problem, &mut self.state, batch.outer, decision.iteration.outer_step);
        Ok(())
    }

    fn movement(&mut self) -> Result<Vec<Movement>> {
        Ok(self.seen.movement(&self.problem, &self.state))
    }

    fn last_point(&mut self) -> Result<&mut Point> {
        Ok(&mut self.state.point)
    }
}

impl Engine for Cpu {
    fn run(&mut self, batch: &Batch) -> Result<Report> {
        let mut report = halves::run(batch, |batch| {
            crate::stop::poll();
            let Measured { sums, stepped, .. } =
                self.measure(batch, self.control.allowed_error(batch), self.control.columns, &[])?;
            let decision = self.control.decide(batch, &sums, stepped.error);
            self.complete(batch, &decision, &[]).map(|()| (decision.iteration, stepped.failure))
        })?;
        self.has_exact_parts = batch.accuracy.factored.is_none();
        if batch.measures_movement && report.iterations.len() == batch.iterations {
            let mut movement = self.movement()?;
            movement.extend(batch.accuracy.factored.map(|_| self.agents.movement));
            report.movement = Some(movement);
        }
        Ok(report)
    }

    fn penalties(&self) -> Vec<f64> {
        self.state.penalties(&self.problem)
    }

    fn scale_penalties(&mut self, factors: &[f64]) -> Result<()> {
        self.state.scale_penalties(&self.problem, factors);
        self.coordinator.update_weights(&self.problem, &self.state);
        self.control.restart();
        self.agents.note_new_penalties();
        Ok(())
    }

    fn state(&mut self) -> Result<&State> {
        self.state.complete_multipliers(&self.problem, |family| self.agents.is_structured(family));
        Ok(&self.state)
    }

    fn load(&mut self, state: State) -> Result<()> {
        self.coordinator.load(&self.problem, &state);
        self.seen = Seen::new(&self.problem, &state);
        self.control = Control::default();
        self.agents.forget();
        self.state = state;
        Ok(())
    }

    fn renew(&mut self, problem: &Arc<Problem>) -> Result<bool> {
        self.agents.renew(&self.problem, problem, &mut self.state)?;
        self.control.renew();
        if problem.entries != self.problem.entries && self.state.z.is_empty() {
            self.coordinator.answer_again(problem, &mut self.state);
        }
        self.problem = problem.clone();
        Ok(true)
    }

    fn screen(&mut self) -> Option<f64> {
        let is_large = self.state.u.len() >= SCREENED_LINKS;
        // Where copies are replaced by their entries, the parts change too.
        let is_known = self.has_exact_parts && !self.problem.has_shared_entries();
        (is_large && is_known).then(|| self.coordinator.violation(&self.problem, &mut self.state))
    }

    fn edit(&mut self) -> Result<&mut State> {
        (self.is_edited, self.has_exact_parts) = (true, false);
        Ok(&mut self.state)
    }

    fn take_turn(&mut self, turn: &Turn<'_>) -> Result<Stepped> {
        Ok(self.agents.take_turn(&self.problem, &mut self.state, turn))
    }

    fn all_placement(&self) -> Placement {
        Placement::Cpu
    }

    fn release(&mut self) {
        if self.state.y.len() >= RELEASED_LINKS {
            self.anderson = Anderson::default();
            self.control.restart();
        }
    }

    fn raise_precision(&mut self) -> Result<bool> {
        Ok(self.agents.promote_all(&self.problem))
    }
}
