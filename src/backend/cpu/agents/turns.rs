//! X-steps that only some agents take, or that are linearized.

use rayon::prelude::*;

use super::{Agents, Call, LinearizedStep, Method, Stepped, Written};
use crate::backend::{Accuracy, Failure, Linearized, Member, State, Turn};
use crate::problem::{Job, Problem, Scratch};
use crate::simd::{AlignedVec, with_lanes};
use crate::spread::Spread;

impl Agents {
    /// As [`Self::step`], after a method has changed the state.
    pub fn take_turn(&mut self, problem: &Problem, state: &mut State, turn: &Turn<'_>) -> Stepped {
        self.penalties_changed = true;
        let tolerance = turn.accuracy.most / problem.agents().max(1) as f64;
        match turn.agents {
            None => self.step(problem, state, tolerance, &turn.accuracy),
            Some(agents) => self.step_some(problem, state, agents, tolerance, &turn.accuracy),
        }
    }

    /// From the first such step on, every family is linearized, unless the user's solver takes its steps.
    pub(super) fn linearize(&mut self, problem: &Problem, linearized: Option<Linearized>) {
        let Some(given) = linearized else { return };
        for (stepper, family) in self.steppers.iter_mut().zip(&problem.families) {
            let Some(stepper) = stepper else { continue };
            match &mut stepper.method {
                Method::Custom => {}
                Method::Linearized(step) => step.given = given,
                method => {
                    *method = Method::Linearized(LinearizedStep::new(given, family));
                    stepper.memory = AlignedVec::zeros(LinearizedStep::MEMORY * family.lanes * family.blocks);
                }
            }
        }
    }

    /// Each block that has one of the agents steps on a copy, and only their lanes are kept.
    fn step_some(
        &mut self,
        problem: &Problem,
        state: &mut State,
        agents: &[Member],
        tolerance: f64,
        accuracy: &Accuracy,
    ) -> Stepped {
        self.linearize(problem, accuracy.linearized);
        for stepper in self.steppers.iter_mut().flatten() {
            // These two start cold where their memory is 0. The others are cheap to start afresh.
            let remembers = matches!(stepper.method, Method::InteriorPoint(_) | Method::Linearized(_));
            if remembers && stepper.is_fresh {
                stepper.memory.fill(0.0);
            }
            stepper.is_fresh = !remembers;
        }
        let block_of = |&(family, agent): &Member| (family, agent / problem.families[family].lanes);
        let blocks: Vec<&[Member]> = agents.chunk_by(|a, b| block_of(a) == block_of(b)).collect();
        let (augmentations, barrier) = ([&state.prox_centre[..], &state.y, &state.rho], state.barrier);
        let call = Call { problem, augmentations, barrier, tolerance, accuracy, penalties_changed: true };
        let each = blocks.par_iter().spread().map_init(<[Scratch; 2]>::default, |scratch, members| {
            let (at, block) = block_of(&members[0]);
            let (family, stepper) = (&problem.families[at], self.steppers[at].as_ref()?);
            let (job, size) = (Job::new(at, family, block..block + 1), stepper.memory.len() / family.blocks);
            let ranges = [job.links.clone(), job.variables.clone(), job.rows.clone(), block * size..(block + 1) * size];
            let arrays = [&state.u, &state.point.variables, &state.point.multipliers, &stepper.memory];
            let mut copies: [_; 4] = std::array::from_fn(|at| AlignedVec::from_slice(&arrays[at][ranges[at].clone()]));
            let [u, x, multipliers, memory] = copies.each_mut().map(|copy| &mut copy[..]);
            let (method, written) = ((&stepper.method, stepper.is_fresh), Written { u, x, multipliers, memory });
            let outcome = with_lanes!(family.lanes, L => call.job::<L>(&job, method, written, scratch));
            Some((*members, ranges, copies, outcome))
        });

        let mut stepped = Stepped::default();
        for (members, ranges, copies, outcome) in each.collect::<Vec<_>>().into_iter().flatten() {
            let family = members[0].0;
            let (lanes, Some(stepper)) = (problem.families[family].lanes, &mut self.steppers[family]) else { continue };
            let arrays = [&mut state.u, &mut state.point.variables, &mut state.point.multipliers, &mut stepper.memory];
            for ((array, range), copy) in arrays.into_iter().zip(ranges).zip(copies) {
                for at in members.iter().flat_map(|(_, agent)| (agent % lanes..copy.len()).step_by(lanes)) {
                    array[range.start + at] = copy[at];
                }
            }
            stepped.error += outcome.error;
            let failure = outcome.trouble.map(|(agent, trouble)| Failure { family, agent, trouble });
            stepped.failure = stepped.failure.or(failure);
        }
        stepped
    }
}
