//! The one iteration that all variants share.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::axes::{Axes, Correction, Order, Talk, Turns};
use super::build;
use super::coupled::CoupledCost;
use super::exact_step::ExactTerms;
use super::graph::Graph;
use super::momentum::Extrapolation;
use super::system::{Iterate, System};
use super::turns::Attendance;
use crate::backend::{Linearized, State};
use crate::error::Result;
use crate::method::driver::host::Done;
use crate::method::driver::run::Run;
use crate::method::inspect;
use crate::method::options::{Options, SEED};
use crate::problem::{Problem, Role};

pub(super) struct Split {
    pub axes: Axes,
    pub system: System,
    pub graph: Option<Graph>,
    pub cost: Option<CoupledCost>,
    pub exact: ExactTerms,
    /// The blocks that step at once, in turn.
    pub groups: Vec<Vec<usize>>,
    /// Set if the x-steps are linearized.
    pub linearized: Option<Linearized>,
    /// The iterate and the residuals at which the last iteration began.
    pub before: (Iterate, Vec<f64>),
    pub attendance: Attendance,
    pub extrapolation: Option<Extrapolation>,
    pub random: ChaCha8Rng,
    /// The last iteration's combined residual.
    pub combined: f64,
}

impl Split {
    /// The penalties and the metric are still to be set.
    pub fn new(run: &mut Run<'_, '_>, axes: Axes, options: &Options) -> Result<Self> {
        let (problem, file) = (run.problem, run.monitor.settings.graph.as_deref());
        let graph = (axes.talk != Talk::Coordinator).then(|| Graph::new(problem, file, options)).transpose()?;
        let state = run.engine.edit()?;
        state.drop_slack();
        let cost = CoupledCost::new(problem, state, axes.step.coupled);
        let system = match &graph {
            Some(graph) => build::network(problem, state, graph, axes.talk),
            None => build::star(problem, state, cost.as_ref()),
        };
        let mut random = ChaCha8Rng::seed_from_u64(options.or(&SEED, 0.0) as u64);
        Ok(Self {
            groups: groups(&system, axes.order),
            attendance: Attendance::new(axes, &system, options, &mut random),
            extrapolation: Extrapolation::new(axes.momentum),
            exact: ExactTerms::default(),
            linearized: None,
            before: Default::default(),
            combined: f64::INFINITY,
            axes,
            system,
            graph,
            cost,
            random,
        })
    }

    pub fn iterate(&mut self, run: &mut Run<'_, '_>) -> Result<Done> {
        let (mut done, dual) = (Done::default(), self.axes.dual);
        self.graph.iter().for_each(|graph| graph.gossip(&mut self.system, self.axes.talk));
        self.attendance.draw(&mut self.system, self.graph.as_ref(), &mut self.random);
        self.system.measure();
        self.before = (self.system.now.clone(), self.system.residuals.clone());
        let rests = self.attendance.resting_rows(&self.system);

        // The first group's own pull on the rows is no part of ADMM's norm.
        let mut of_first_group = 0.0;
        for group in 0..self.groups.len() {
            self.step(run, group, &mut done)?;
            if group == 0 {
                self.step_multipliers(dual.half, 0.0, &rests);
                of_first_group = self.system.change_of_residuals(&self.before.1) * self.axes.step.crowding.min(1.0);
            }
        }
        self.publish(run.problem, run.engine.edit()?);
        let moved = (self.system.change_of_values(&self.before.0.values) - of_first_group).max(0.0);
        done.iteration.residual += moved + self.dual_residual();
        // An iteration in which few take part says little about the rest.
        let is_sampled = self.linearized.is_some_and(|linearized| linearized.sample < 1.0);
        if (self.axes.turns != Turns::All || is_sampled) && self.combined.is_finite() {
            done.iteration.residual = done.iteration.residual.max(0.5 * self.combined);
        }

        match self.axes.correction {
            Correction::None => self.step_multipliers(dual.step, dual.damping, &rests),
            Correction::Adal(size) => {
                self.correct_values(size.unwrap_or(1.0), false);
                self.step_multipliers(size.unwrap_or(1.0) * dual.step, dual.damping, &rests);
            }
            Correction::Relaxation(size) => {
                self.step_multipliers(size.unwrap_or(1.0) * dual.step, dual.damping, &rests);
                self.correct_values(size.unwrap_or(1.0), false);
            }
            Correction::BackSubstitution(size) => {
                self.step_multipliers(size * dual.step, dual.damping, &rests);
                self.correct_values(size, true);
            }
        }
        done.figures.messages = Some(self.attendance.messages(&self.system, self.graph.as_ref()));
        if run.monitor.until_traced() == Some(1) {
            done.figures.merit = Some(self.lagrangian(run.problem, run.engine.edit()?));
        }
        self.attendance.hold_back(&mut self.system);
        if let Some(extrapolation) = &mut self.extrapolation {
            extrapolation.apply(&mut self.system, &self.before.0, done.iteration.residual);
        }
        self.combined = done.iteration.combined_residual();
        Ok(done)
    }

    /// `Σ Δλ² / ρ` for a dual step of size 1.
    pub fn dual_residual(&self) -> f64 {
        let System { rows, residuals, .. } = &self.system;
        self.system.sum_rows(|row| {
            let change = rows[row].penalty * residuals[row] - self.axes.dual.damping * self.before.0.multipliers[row];
            change * change / rows[row].penalty
        })
    }

    fn step_multipliers(&mut self, size: f64, damping: f64, rests: &[bool]) {
        let System { rows, residuals, now, .. } = &mut self.system;
        for row in (0..rows.len()).filter(|&row| !rests[row]) {
            now.multipliers[row] += size * rows[row].penalty * residuals[row] - damping * now.multipliers[row];
        }
    }

    /// Goes only `size` of the way. With `substitutes`, each group but the first also makes up for the later ones.
    fn correct_values(&mut self, size: f64, substitutes: bool) {
        let system = &mut self.system;
        let mut later = vec![0.0; system.rows.len()];
        for (position, group) in self.groups.iter().enumerate().rev() {
            let change = |at: usize| {
                let pull: f64 = system.terms(at).map(|(row, sign)| sign * system.rows[row].penalty * later[row]).sum();
                let made_up = if substitutes && position > 0 { pull / system.unknowns[at].metric } else { 0.0 };
                (at, size * (system.now.values[at] - self.before.0.values[at]) - made_up)
            };
            for (at, change) in system.unknowns_of(group).map(change).collect::<Vec<_>>() {
                system.terms(at).for_each(|(row, sign)| later[row] += sign * change);
                system.set(at, self.before.0.values[at] + change);
            }
        }
    }

    /// Completes the state's point with the entries and the prices.
    pub fn publish(&self, problem: &Problem, state: &mut State) {
        let (system, point) = (&self.system, &mut state.point);
        for (at, entry) in problem.entries.iter().enumerate() {
            match system.reported[at] {
                Some(unknown) => point.entries[at] = system.now.values[unknown],
                None if entry.role == Role::Private => {
                    point.entries[at] = state.u[problem.links.copies(at)[0] as usize]
                }
                None => {}
            }
        }
        let views = if self.graph.is_some() { system.nodes as f64 } else { 1.0 };
        point.prices.fill(0.0);
        for (at, row) in system.rows.iter().enumerate().filter(|(_, row)| row.is_sum) {
            point.prices[row.entry] += system.y_estimate(at) / views;
        }
        self.cost.iter().for_each(|cost| cost.follow(state));
    }

    pub fn lagrangian(&self, problem: &Problem, state: &State) -> f64 {
        let System { rows, residuals, now, reported, .. } = &self.system;
        let of_entries =
            problem.entries.iter().zip(reported).filter_map(|(entry, at)| Some(entry.cost(now.values[(*at)?])));
        let of_row = |row: usize| (now.multipliers[row] + 0.5 * rows[row].penalty * residuals[row]) * residuals[row];
        inspect::cost(problem, &state.point.variables) + of_entries.sum::<f64>() + self.system.sum_rows(of_row)
    }
}

fn groups(system: &System, order: Order) -> Vec<Vec<usize>> {
    let (nodes, helpers) = (Vec::from_iter(0..system.nodes), Vec::from_iter(system.nodes..system.blocks.len()));
    match order {
        Order::Coordinator => vec![nodes, helpers],
        Order::CoordinatorFirst => vec![helpers, nodes],
        Order::GaussSeidel => nodes.into_iter().map(|node| vec![node]).chain([helpers]).collect(),
        Order::Groups(count) => {
            let count = count.min(system.nodes).max(1);
            let start = |group: usize| if group == count { system.blocks.len() } else { group * system.nodes / count };
            (0..count).map(|group| (start(group)..start(group + 1)).collect()).collect()
        }
    }
}
