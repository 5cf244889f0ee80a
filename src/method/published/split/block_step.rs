//! The step of the blocks that move at once: each minimises its own cost plus a quadratic in each of its unknowns.

use rand::Rng;

use super::axes::{Coupled, Talk};
use super::iteration::Split;
use super::system::Home;
use crate::backend::{Linearized, Member, State};
use crate::error::Result;
use crate::method::driver::host::Done;
use crate::method::driver::run::Run;
use crate::method::inspect::{link_place, variable_place};
use crate::problem::Problem;

/// `slope (u - centre) + curvature/2 (u - centre)²`.
#[derive(Clone, Copy)]
pub(super) struct Quadratic {
    pub unknown: usize,
    pub centre: f64,
    pub slope: f64,
    pub curvature: f64,
}

impl Split {
    /// The blocks of one group minimise the Lagrangian at once, each with all others held.
    pub fn step(&mut self, run: &mut Run<'_, '_>, group: usize, done: &mut Done) -> Result<()> {
        let is_cost_linearized = self.cost.is_some() && self.axes.step.coupled != Coupled::Exact;
        if is_cost_linearized {
            let (problem, state) = (run.problem, run.engine.edit()?);
            self.publish(problem, state);
            self.cost.iter_mut().for_each(|cost| cost.differentiate(problem, &self.system, state));
        }
        let (system, cost) = (&self.system, self.cost.as_ref().filter(|_| is_cost_linearized));
        let blocks: Vec<usize> =
            self.groups[group].iter().copied().filter(|&it| self.attendance.is_active[it]).collect();
        let of_unknown = |unknown: usize| Quadratic {
            unknown,
            centre: system.now.values[unknown],
            slope: system.slope(unknown)
                + cost.and_then(|it| Some(it.gradient[system.reports(unknown)?])).unwrap_or(0.0),
            curvature: system.unknowns[unknown].metric,
        };
        let quadratics: Vec<Quadratic> = system.unknowns_of(&blocks).map(of_unknown).collect();
        let found = match quadratics.iter().any(|it| self.exact.acts_on(it.unknown)) {
            true => self.minimise_exactly(run, group, &blocks, &quadratics, done)?,
            false => self.minimise(run, &blocks, &quadratics, done)?,
        };
        quadratics.iter().zip(found).for_each(|(it, value)| self.system.set(it.unknown, value));
        Ok(())
    }

    /// Takes the blocks' x-steps, and returns the value of each quadratic's unknown.
    pub fn minimise(
        &mut self,
        run: &mut Run<'_, '_>,
        blocks: &[usize],
        quadratics: &[Quadratic],
        done: &mut Done,
    ) -> Result<Vec<f64>> {
        let (problem, state, system) = (run.problem, run.engine.edit()?, &self.system);
        for &Quadratic { unknown, centre, slope, curvature } in quadratics {
            if let Home::Link(link) = system.unknowns[unknown].home {
                (state.prox_centre[link], state.y[link], state.rho[link]) = (centre, slope, curvature);
            }
        }
        let mut agents: Vec<Member> = blocks.iter().filter_map(|&block| system.blocks[block].agent).collect();
        if !agents.is_empty() {
            agents.sort_unstable();
            let linearized = self.linearized.map(|linearized| Linearized { seed: self.random.random(), ..linearized });
            let is_at_shared = self.axes.step.linearizes_at_shared && self.axes.talk == Talk::Coordinator;
            if let Some(Linearized { tau, .. }) = linearized.filter(|_| is_at_shared) {
                self.move_to_shared(problem, state, &agents, tau);
            }
            run.take_turn((agents.len() < problem.agents()).then_some(&agents), linearized, self.combined, done)?;
        }
        let state = run.engine.edit()?;
        let each = quadratics.iter().map(|&Quadratic { unknown, centre, slope, curvature }| {
            let unknown = &system.unknowns[unknown];
            match unknown.home {
                Home::Link(link) => state.u[link],
                Home::Entry => problem.entries[unknown.entry].minimiser(curvature, curvature * centre - slope),
                Home::View => centre - slope / curvature,
            }
        });
        Ok(each.collect())
    }

    /// Moves the agents' copies to the coordinator's values, so that a linearized step takes its gradient there.
    fn move_to_shared(&self, problem: &Problem, state: &mut State, agents: &[Member], tau: f64) {
        for &(family, agent) in agents {
            let family = &problem.families[family];
            for copy in 0..family.shape.copies.len() {
                let link = link_place(family, agent, copy);
                let Some(shared) = problem.coupled_entry(link).and_then(|at| self.system.reported[at]) else {
                    continue;
                };
                let shared = self.system.now.values[shared];
                state.point.variables[variable_place(family, agent, family.shape.privates + copy)] = shared;
                // The proximal term keeps its centre at the agent's own last value.
                state.y[link] += tau * (shared - state.prox_centre[link]);
            }
        }
    }
}
