//! New data for a solver that has solved before.

use std::time::Instant;

use super::{Solver, Warmth, interrupted};
use crate::backend::{Engine, State};
use crate::compile::{Context, Instance};
use crate::custom::{AgentSolver, Custom};
use crate::data::{Data, Table};
use crate::error::Result;
use crate::method::{Method, Monitor, Way};
use crate::problem::Point;
use crate::restart::{Restart, carry};
use crate::stop::abandonable;
use crate::suggest::not_among;

impl Solver {
    /// Changes params and tables. The next solve starts warm, from the last one.
    ///
    /// What `changes` leaves out stays as it is. A file, or all of a table's columns, replace that table. Fewer
    /// columns replace just those: in the rows that they name if the key is among them, and otherwise in all rows.
    /// After an error, the solver is unchanged.
    ///
    /// ```
    /// use consort::{Data, Model, Settings, Solver};
    ///
    /// let model = Model::new(
    ///     "table plants(key name, cost, most)
    ///      param demand = 6
    ///      total power == demand
    ///      agent plant[p in plants] {
    ///        var output in [0, p.most]
    ///        minimize p.cost * output^2
    ///        power += output
    ///      }",
    /// )?;
    /// let plants = Data::new().labels("plants", "name", ["hydro", "gas"]);
    /// let plants = plants.numbers("plants", "cost", [1.0, 2.0]).numbers("plants", "most", [5.0, 9.0]);
    /// let mut solver = Solver::new(&model, &plants, Settings::new())?;
    /// assert!((solver.solve()?.objective() - 24.0).abs() < 0.01);
    ///
    /// solver.update(&Data::new().param("demand", 9.0).numbers("plants", "cost", [2.0, 1.0]))?;
    /// assert!((solver.solve()?.objective() - 54.0).abs() < 0.02);
    /// # Ok::<(), consort::Error>(())
    /// ```
    pub fn update(&mut self, changes: &Data) -> Result<()> {
        let began = Instant::now();
        self.pool.clone().watch(None, || {
            let Context { program, tables, .. } = &*self.problem.context;
            let tables = changes.reload(&program.tables, tables)?;
            let reading_seconds = began.elapsed().as_secs_f64();
            let is_kept = |(name, _): &&(String, f64)| changes.params().iter().all(|(new, _)| new != name);
            let params: Vec<_> = self.params.iter().filter(is_kept).chain(changes.params()).cloned().collect();
            let problem = abandonable(|| self.problem_with(tables, &params)).unwrap_or_else(interrupted)?;
            problem.check_reports()?;
            self.method.admit(&problem, &self.settings)?;
            self.replace(problem)?;
            (self.params, self.is_updated) = (params, true);
            self.reading_seconds += reading_seconds;
            self.setup_seconds += began.elapsed().as_secs_f64();
            Ok(())
        })
    }

    /// Makes the next solve start from the model's own start, as the first did.
    pub fn reset(&mut self) {
        self.warmth = Warmth::default();
    }

    /// Lets `solver` take the x-steps of all agents of the declaration `agent`. It runs on the CPU, even where the GPU
    /// coordinates. It stays through updates, until another is given.
    pub fn set_agent_solver(&mut self, agent: &str, solver: impl AgentSolver + 'static) -> Result<()> {
        let names: Vec<&str> = self.problem.context.program.agents.iter().map(|agent| agent.name.as_str()).collect();
        let unknown = || not_among(format!("the model has no agent `{agent}`"), agent, &names);
        let declaration = names.iter().position(|name| *name == agent).ok_or_else(unknown)?;
        self.pool.clone().install(|| {
            let (context, mut solvers) = (&self.problem.context, self.solvers());
            solvers[declaration] = Some(Custom::new(solver));
            self.replace(self.problem.renewed(context.with_data(context.tables.clone(), &self.params)?, &solvers)?)
        })
    }

    fn problem_with(&self, tables: Vec<Table>, params: &[(String, f64)]) -> Result<Instance> {
        self.problem.renewed(self.problem.context.with_data(tables, params)?, &self.solvers())
    }

    /// For each written agent.
    fn solvers(&self) -> Vec<Option<Custom>> {
        self.problem.groups.iter().filter(|group| !group.is_cost).map(|group| group.custom.clone()).collect()
    }

    /// Carries over to the new problem all that still fits it.
    fn replace(&mut self, problem: Instance) -> Result<()> {
        let old = self.problem.clone();
        let has_same_structure = problem.has_structure_of(&old);
        let has_same_keys =
            old.context.tables.iter().zip(&problem.context.tables).all(|(old, new)| old.keys == new.keys);
        let is_warm = self.warmth.engine.is_some() || self.warmth.state.is_some();
        self.has_old_scales = has_same_structure && is_warm;
        if self.has_old_scales {
            problem.inherit_scales(&old);
        }

        let mut warmth = std::mem::take(&mut self.warmth);
        if !(has_same_structure && has_same_keys) {
            let (answer, last) = (warmth.answer.take(), self.last.take().filter(|_| is_warm));
            let (point, penalties) = answer.map_or((None, None), |it| (it.carried, Some(it.penalties)));
            let penalties = penalties.or_else(|| Some(warmth.engine.as_ref()?.penalties()));
            let penalties = penalties.or_else(|| Some(warmth.state.as_ref()?.penalties(&old))).unwrap_or_default();
            // An answer that shares no labels with the data is no start.
            let carried = point.or(last.map(|last| last.point)).and_then(|point| carry(&old, &point, &problem));
            warmth.answer = carried.is_some().then_some(Answer { carried, penalties });
        }
        if !has_same_structure {
            (warmth.engine, warmth.state, warmth.restart, self.last) = (None, None, None, None);
            warmth.symbolic = None;
        } else if let Some(mut engine) = warmth.engine.take() {
            match engine.renew(&problem.problem)? {
                true => warmth.engine = Some(engine),
                false => warmth.state = Some(engine.state()?.clone()),
            }
        }
        if warmth.engine.is_none() {
            self.plans = self.method.plans(&problem);
            self.choice.renew(self.method.place(&problem, &self.plans, &self.settings)?);
        }
        (self.problem, self.warmth) = (problem, warmth);
        Ok(())
    }

    /// Turns an answer into a state to start from, and gives a cold solve the scales of today's data.
    pub(super) fn prepare_start(&mut self) -> Result<()> {
        if let Some(Answer { carried, penalties }) = self.warmth.answer.take() {
            let point = carried.or_else(|| self.last.take().map(|last| last.point));
            let state = point.map(|point| State::around(&self.problem, point, &penalties));
            match state {
                // A restart is checked first, and with the same data it may be solved already.
                Some(state) if !self.is_updated && matches!(self.warmth.way, Some(Way::Factored | Way::Finish)) => {
                    self.warmth.restart = Some(Restart { state, iterations: 0, warning: None });
                }
                state => self.warmth.state = state.or(self.warmth.state.take()),
            }
        }
        if self.warmth.engine.is_none() && self.warmth.state.is_none() {
            (self.warmth.enough_residual, self.warmth.usual_penalties) = (None, Vec::new());
            self.warmth.way = self.warmth.way.filter(|_| self.warmth.restart.is_some());
            if self.has_old_scales {
                self.replace(self.problem_with(self.problem.context.tables.clone(), &self.params)?)?;
            }
        }
        Ok(())
    }
}

/// The last answer, as the start of the next solve.
pub(super) struct Answer {
    /// Set once the rows or keys have changed. Until then, the point of the last solve serves.
    carried: Option<Point>,
    /// By coupling.
    penalties: Vec<f64>,
}

impl Answer {
    /// None if the engine is in the state from which ADMM goes on.
    pub fn unless_held_by(
        engine: &mut dyn Engine,
        problem: &Instance,
        method: &Method,
        monitor: &Monitor<'_>,
    ) -> Result<Option<Self>> {
        // An outer loop only ever raises its penalties, and factored steps and other methods give them other meanings.
        let is_admm =
            method.abilities.has_admm_penalties && monitor.way != Some(Way::Factored) && !engine.has_slack()?;
        let penalties = if is_admm { engine.penalties() } else { problem.scales().penalties.clone() };
        Ok((!is_admm || monitor.finish_iterations > 0 || monitor.way == Some(Way::Finish))
            .then_some(Self { carried: None, penalties }))
    }
}
