//! What a method that decides on the host needs: edits of the state, and x-steps alone.

use super::{Extent, Gpu, Place};
use crate::backend::cpu::Stepped;
use crate::backend::{Batch, Engine, State, Turn};
use crate::error::Result;
use crate::problem::Problem;

impl Gpu {
    pub(super) fn edited_state(&mut self) -> Result<&mut State> {
        self.download(Extent::State)?;
        (self.has_run[1], self.is_edited, self.agreed) = (true, !self.has_left(), Vec::new());
        if let Place::Host(cpu) = &mut self.place { cpu.edit() } else { Ok(&mut self.state) }
    }

    /// To be called before the device works.
    pub(super) fn upload_edits(&mut self) -> Result<()> {
        if self.is_edited {
            self.penalties = self.state.penalties(&self.problem);
            self.attempt(|resident, state| resident.amend(state))?;
            self.is_edited = false;
        }
        Ok(())
    }

    /// The device runs a whole iteration, with all that watches over it. Only the chosen agents' answers are kept.
    pub(super) fn step_alone(&mut self, turn: &Turn<'_>) -> Result<Stepped> {
        if self.assignments().is_some_and(|all| all.iter().all(Result::is_err)) {
            self.warnings.push("the solve runs on the CPU: no agent fits a GPU, and the method coordinates".to_owned());
            self.download(Extent::State)?;
            self.move_to_host()?;
        }
        if self.has_left() {
            return self.on_host()?.take_turn(turn);
        }
        let mut kept = self.edited_state()?.clone();
        let accuracy = turn.accuracy;
        let report = self.run(&Batch {
            iterations: 1,
            stop_below: 0.0,
            memory: 0,
            outer: None,
            accuracy,
            measures_movement: false,
        })?;
        let problem = self.problem.clone();
        let state = self.edited_state()?;
        take_answers(&problem, turn, state, &mut kept);
        *state = kept;
        Ok(Stepped { error: report.iterations.iter().map(|done| done.error).sum(), failure: report.failure })
    }
}

fn take_answers(problem: &Problem, turn: &Turn<'_>, from: &mut State, into: &mut State) {
    let [from, into] = [from, into].map(|it| [&mut it.u, &mut it.point.variables, &mut it.point.multipliers]);
    for (array, (from, into)) in from.into_iter().zip(into).enumerate() {
        let Some(agents) = turn.agents else {
            std::mem::swap(from, into);
            continue;
        };
        for &(family, agent) in agents {
            let (family, shape) = (&problem.families[family], &problem.families[family].shape);
            let first = [family.starts.links, family.starts.variables, family.starts.rows][array];
            let rows = [shape.links(), shape.variables(), shape.rows.len()][array];
            (0..rows).map(|row| first + family.place(agent, row, rows)).for_each(|at| into[at] = from[at]);
        }
    }
}
