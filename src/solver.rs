//! A model and its data, made ready to solve.

mod restart;
mod start;
#[cfg(test)]
mod tests;
mod update;

use std::fmt::{self, Write};
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use update::Answer;

use crate::backend::{Choice, Engine, Plan, State, describe_ranks};
use crate::compile::{Context, Instance};
use crate::data::Data;
use crate::error::{Error, ErrorKind, Result};
use crate::finish::Symbolic;
use crate::method::{Chosen, Ending, Monitor, Way};
use crate::model::Model;
use crate::output::write_file;
use crate::problem::{Point, Verdict};
use crate::progress::Progress;
use crate::report::{self, History, Record};
use crate::restart::{Restart, Saver, check_ranks_agree};
use crate::settings::Settings;
use crate::solution::Solution;
use crate::status::{Placement, Status};
use crate::stop::{self, GRACE, Pool};

/// The deepest nesting of a model fits in this with room to spare.
const STACK_BYTES: usize = 16 << 20;

const GUESSED_GAP: &str = "the gap may be larger than its estimate, since its Newton system could not be solved";

/// A model expanded with its data.
///
/// ```
/// use consort::{Data, Model, Settings, Solver};
///
/// let model = Model::new(
///     "table plants(cost)
///      total power == 6
///      agent plant[p in plants] {
///        var output >= 0
///        minimize p.cost * output^2
///        power += output
///      }",
/// )?;
/// let data = Data::new().numbers("plants", "cost", [1.0, 2.0]);
/// let solution = Solver::new(&model, &data, Settings::new())?.solve()?;
/// assert!(solution.is_solved());
/// assert!((solution.objective() - 24.0).abs() < 0.01);
/// # Ok::<(), consort::Error>(())
/// ```
pub struct Solver {
    settings: Settings,
    method: Chosen,
    pool: Arc<Pool>,
    /// How long after the time limit the step at hand is abandoned.
    grace: Duration,
    /// The params that were given, each once.
    params: Vec<(String, f64)>,
    problem: Instance,
    plans: Vec<Plan>,
    choice: Choice,
    warmth: Warmth,
    /// The time since the last solve that went into reading tables, and into the whole set-up.
    reading_seconds: f64,
    setup_seconds: f64,
    /// The last solve, unless the structure has changed since; and whether the data has.
    last: Option<Record>,
    is_updated: bool,
    /// The problem has the scales of earlier data, which serve only a warm solve.
    has_old_scales: bool,
}

/// There is no ending if the method was abandoned, and no engine if its making was.
type Ended = (Option<Ending>, Option<Box<dyn Engine>>);

/// Where the next solve starts. With nothing here, that is the model's start.
#[derive(Default)]
struct Warmth {
    /// The last solve's engine, in the state that it reached.
    engine: Option<Box<dyn Engine>>,
    /// A state to start from instead of the engine's.
    state: Option<State>,
    /// A checkpoint or an earlier answer, which becomes that state.
    restart: Option<Restart>,
    /// The last answer, where the engine's state is not its own: ADMM did not find it, or the rows have changed.
    answer: Option<Answer>,
    /// See [`Monitor::enough_residual`].
    enough_residual: Option<f64>,
    /// See [`Monitor::usual_penalties`].
    usual_penalties: Vec<f64>,
    /// See [`Monitor::way`].
    way: Option<Way>,
    /// The finish's, while the structure stays.
    symbolic: Option<Symbolic>,
}

impl Solver {
    /// Reads the tables, expands the agents and differentiates them.
    pub fn new(model: &Model, data: &Data, settings: Settings) -> Result<Self> {
        let began = Instant::now();
        settings.validate()?;
        Saver::check(&settings)?;
        let method = Chosen::new(&settings)?;
        let pool = Pool::new(crate::threads::pool(settings.threads).stack_size(STACK_BYTES));
        let pool = pool.map_err(|error| Error::new(ErrorKind::System, format!("cannot start the threads: {error}")))?;
        let (pool, ranks) = (Arc::new(pool), settings.ranks);
        let set_up = || {
            let tables = data.load(&model.program.tables, model.folder.as_deref())?;
            let reading_seconds = began.elapsed().as_secs_f64();
            let mut context = Context::new(model.source.clone(), model.program.clone(), tables, data.params())?;
            (context.ranks, context.lifts_sums) = (settings.ranks, method.method.takes_any_model());
            check_ranks_agree(&context)?;
            let mut problem = Instance::new(context)?;
            // A method that takes no such constraints still takes the model with its kinks.
            if problem.has_epigraphs() && !method.method.fits(&problem) {
                let mut context = problem.context.with_data(problem.context.tables.clone(), data.params())?;
                (context.allows_epigraphs, context.ranks) = (false, settings.ranks);
                problem = Instance::new(context)?;
            }
            problem.check_reports()?;
            method.admit(&problem, &settings)?;
            let plans = method.plans(&problem);
            Ok(Self {
                choice: method.place(&problem, &plans, &settings)?,
                settings,
                method,
                pool: pool.clone(),
                grace: GRACE,
                params: data.params().to_vec(),
                problem,
                plans,
                warmth: Warmth::default(),
                reading_seconds,
                setup_seconds: began.elapsed().as_secs_f64(),
                last: None,
                is_updated: false,
                has_old_scales: false,
            })
        };
        // The time limit is for each solve.
        pool.watch(None, || ranks.all_unless_stopped(set_up)).unwrap_or_else(interrupted)
    }

    /// Solves the model. Ending unsolved is not an error: see [`Solution::status`].
    ///
    /// A later solve goes on from where this one ended, unless that was `infeasible`, `unbounded` or `stalled`.
    pub fn solve(&mut self) -> Result<Solution> {
        self.solve_with(|_| ControlFlow::Continue(()))
    }

    /// As [`Self::solve`], and calls `observer` for every iteration. If it breaks, the solve soon ends as
    /// [`Status::Interrupted`].
    pub fn solve_with(&mut self, observer: impl FnMut(&Progress) -> ControlFlow<()> + Send) -> Result<Solution> {
        self.solve_and(observer, |problem, outcome, point, verdict| problem.answer(outcome, point, verdict))
    }

    /// The same without labels, and with each entry's price as a total: that of its bounds and its costs together.
    pub(crate) fn solve_unlabelled(
        &mut self,
        observer: impl FnMut(&Progress) -> ControlFlow<()> + Send,
    ) -> Result<(Solution, Vec<f64>)> {
        let solution = self.solve_and(observer, |problem, outcome, point, verdict| {
            Ok(Solution { values: problem.values(point, verdict)?, prices: problem.prices(point, verdict), ..outcome })
        })?;
        let multipliers = self.last.iter().flat_map(|record| &record.verdict.prices);
        Ok((solution, multipliers.map(|multiplier| 0.0 - self.problem.sense() * multiplier).collect()))
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn set_time_limit(&mut self, limit: Option<Duration>) {
        self.settings.time_limit = limit;
    }

    fn solve_and(
        &mut self,
        mut observer: impl FnMut(&Progress) -> ControlFlow<()> + Send,
        answer: fn(&Instance, Solution, &Point, &Verdict) -> Result<Solution>,
    ) -> Result<Solution> {
        let limit = self.settings.time_limit.map(|limit| limit.saturating_add(self.grace));
        self.pool.clone().watch(limit, || {
            let (began, mut history) = (Instant::now(), History::default());
            self.prepare_start()?;
            let (problem, plans, settings) = (self.problem.clone(), self.plans.clone(), self.settings.clone());
            let mut recording = |progress: &Progress| {
                history.record(progress);
                observer(progress)
            };
            (self.last, self.is_updated) = (None, false);
            let (mut outcome, point, verdict) =
                self.run(&problem, &mut Monitor::new(&problem, &plans, &settings, &mut recording))?;
            // Otherwise, solves with a short limit would never get past a long step.
            if outcome.status == Status::TimeLimit && self.pool.has_lost_work() {
                self.grace = self.grace.saturating_mul(2).max(GRACE);
            }
            let mut solution = answer(&problem, outcome.clone(), &point, &verdict)?;
            outcome.solve_seconds = began.elapsed().as_secs_f64();
            solution.solve_seconds = outcome.solve_seconds;
            let (tolerance, reading_seconds) = (settings.tolerance, std::mem::take(&mut self.reading_seconds));
            self.last = Some(Record { outcome, point, verdict, history, tolerance, reading_seconds });
            Ok(solution)
        })
    }

    pub(crate) fn problem(&self) -> &Instance {
        &self.problem
    }

    pub(crate) fn choice(&self) -> &Choice {
        &self.choice
    }

    /// The engine, in the state from which to start.
    fn engine(&self, warmth: Warmth, warnings: &mut Vec<String>) -> Result<Box<dyn Engine>> {
        let problem = &self.problem.problem;
        match (warmth.engine, warmth.state) {
            (Some(mut engine), state) => state.map_or(Ok(()), |state| engine.load(state)).map(|()| engine),
            (None, state) => {
                let state = state.unwrap_or_else(|| State::at(problem, problem.start(), &problem.scales().penalties));
                self.choice.engine(problem, &self.plans, state, warnings)
            }
        }
    }

    /// Runs the method.
    fn iterate(&mut self, warmth: Warmth, monitor: &mut Monitor<'_>) -> Result<Ended> {
        let (problem, ranks) = (monitor.problem, monitor.problem.ranks());
        let start = warmth.state.as_ref().filter(|_| warmth.engine.is_none() && ranks.is_alone());
        let start = start.map(|state| (state.point.clone(), state.penalties(problem)));
        let Some(engine) = ranks.all_unless_stopped(|| self.engine(warmth, &mut monitor.warnings)) else {
            if let Some((point, penalties)) = start {
                monitor.verifier.check(&point);
                self.warmth.state = Some(State::around(problem, point, &penalties));
            }
            return Ok((None, None));
        };
        drop(start);
        let mut engine = engine?;
        let ending = ranks.all_unless_stopped(|| self.method.run(&mut *engine, monitor)).transpose()?;
        if ending.is_none() {
            monitor.salvage(&mut *engine)?;
        }
        monitor.warnings.extend(engine.warnings());
        Ok((ending, Some(engine)))
    }

    /// Returns the solution without its numbers, and the point that they come from.
    fn run<'a>(&mut self, problem: &'a Instance, monitor: &mut Monitor<'a>) -> Result<(Solution, Point, Verdict)> {
        monitor.warnings.extend(problem.context.warnings());
        let ranks = problem.ranks();
        let (ending, engine) = match (problem.plain_conflict(self.settings.tolerance), problem.endless_entry()) {
            (Some(message), _) => (Some(Ending::infeasible(message)), None),
            (_, Some(entry)) => (ranks.all_unless_stopped(|| monitor.end_by_entry(entry)), None),
            _ => {
                let mut warmth = std::mem::take(&mut self.warmth);
                (monitor.enough_residual, monitor.way) = (warmth.enough_residual, warmth.way);
                monitor.usual_penalties = std::mem::take(&mut warmth.usual_penalties);
                monitor.verifier.earlier = warmth.symbolic.take();
                let earlier_iterations = warmth.restart.as_ref().map_or(0, |restart| restart.iterations);
                monitor.saver =
                    Saver::new(problem, monitor.settings, earlier_iterations).map(|saver| Box::new(saver) as _);
                if let Some(Restart { state, warning, .. }) = warmth.restart.take() {
                    monitor.warnings.extend(warning);
                    monitor.restart_from(&state.point);
                    warmth.state = Some(state);
                }
                self.iterate(warmth, monitor)?
            }
        };
        // Steps that were cut short say nothing about a stall.
        let ending = ending.filter(|ending| ending.status != Status::Stalled || !ranks.anywhere(stop::is_due()));
        let ending = ending.unwrap_or_else(|| monitor.all_stopped());
        let failures = problem.groups.iter().filter_map(|group| group.custom.as_ref()?.failure().take());
        if let Some(failure) = failures.reduce(|first, _| first) {
            return Err(failure);
        }
        let (point, verdict) =
            monitor.verifier.conclude(matches!(ending.status, Status::Stalled | Status::IterationLimit));
        if monitor.verifier.has_guessed {
            monitor.warnings.push(GUESSED_GAP.to_owned());
        }
        let ending = match ending.status {
            Status::Interrupted | Status::Unbounded => ending,
            _ if verdict.is_solved() && problem.endless_entry().is_none() => Ending::SOLVED,
            Status::Solved => Ending { status: Status::Stalled, message: None },
            // A start that misses the constraints says nothing about them.
            Status::TimeLimit if monitor.iterations == 0 => ending,
            _ => ending.with_cause(problem, &verdict),
        };
        let mut outcome = Solution {
            status: ending.status,
            message: ending.message,
            objective: verdict.objective,
            violation: verdict.violation,
            stationarity: verdict.stationarity,
            gap: if verdict.gap.is_known { verdict.gap.value() } else { f64::NAN },
            iterations: monitor.iterations,
            finish_iterations: monitor.finish_iterations,
            method: self.method.method.name.to_owned(),
            backend: match engine.as_ref().map_or(Placement::Cpu, |engine| engine.all_placement()) {
                Placement::Gpu if monitor.finish_iterations > 0 => Placement::Hybrid,
                placement => placement,
            },
            warnings: warnings_of_all(problem, std::mem::take(&mut monitor.warnings)),
            values: Vec::new(),
            prices: Vec::new(),
            labels: Vec::new(),
            columns: Vec::new(),
            penalties: Vec::new(),
            setup_seconds: std::mem::take(&mut self.setup_seconds),
            solve_seconds: 0.0,
        };
        let has_failed = matches!(outcome.status, Status::Infeasible | Status::Unbounded | Status::Stalled);
        if let Some(mut engine) = engine.filter(|_| !has_failed && verdict.error().is_finite()) {
            outcome.penalties = self.settled_penalties(&*engine);
            // Ranks solve once, and the first needs the engine's memory for the answer.
            if !problem.ranks().is_alone() {
                return Ok((outcome, point, verdict));
            }
            let answer = Answer::unless_held_by(&mut *engine, problem, self.method.method, monitor)?;
            engine.release();
            let (engine, enough_residual) = (Some(engine), monitor.enough_residual);
            // Only a solve that ADMM brought to its end knows what serves.
            let has_served = answer.is_none() && outcome.is_solved() && self.settings.options.is_empty();
            let usual_penalties = if has_served { std::mem::take(&mut monitor.usual_penalties) } else { Vec::new() };
            let (way, symbolic) = (monitor.way, monitor.verifier.symbolic());
            self.warmth =
                Warmth { engine, answer, enough_residual, usual_penalties, way, symbolic, ..Warmth::default() };
        }
        Ok((outcome, point, verdict))
    }

    /// Writes one self-contained HTML page about the last solve: its outcome, its values and prices, the worst
    /// constraints, its iterations, and where the time went.
    ///
    /// It is an error if there has been no solve since the solver was made or updated.
    pub fn save_report(&self, path: impl AsRef<Path>) -> Result<()> {
        let nothing = || Error::new(ErrorKind::Settings, "there is nothing to report: solve first");
        let record = self.last.as_ref().filter(|_| !self.is_updated).ok_or_else(nothing)?;
        let (problem, plan) = (&self.problem, self.describe());
        let page = self.pool.install(|| report::page(problem, record, &plan))?;
        page.map_or(Ok(()), |page| write_file(path.as_ref(), |out| out.write_all(page.as_bytes())))
    }

    /// The families, their sizes, and each one's x-step and back end with the reason. For people, not for parsing.
    pub fn describe(&self) -> String {
        let problem = &self.problem;
        let (agents, families) = (problem.agents(), problem.families.len());
        let (entries, links) = (problem.entries.len(), problem.links.count());
        let mut text = match problem.ranks().is_alone() {
            true => String::new(),
            false => describe_ranks(problem) + "\nOn rank 0:\n",
        };
        let _ = writeln!(
            text,
            "agents: {agents}, families: {families}, shared entries and totals: {entries}, links: {links}"
        );
        for (at, (family, plan)) in problem.families.iter().zip(&self.plans).enumerate() {
            let (shape, name) =
                (&family.shape, &problem.declarations[family.group].agent(&problem.context.program).name);
            let (count, variables, rows) = (family.agents.len(), shape.variables(), shape.rows.len());
            let _ = writeln!(
                text,
                "\n{name} × {count}: variables {variables}, constraints {rows}, links {}",
                shape.links()
            );
            let _ = writeln!(text, "{}", self.choice.describe(problem, at, plan));
        }
        text
    }
}

fn interrupted<T>() -> Result<T> {
    Err(Error::new(ErrorKind::System, "the set-up was interrupted"))
}

/// On the first rank, its own warnings and those of the others that differ from them.
fn warnings_of_all(problem: &Instance, own: Vec<String>) -> Vec<String> {
    let (count, mut all) = (own.len(), Vec::new());
    for (at, warning) in problem.ranks().collect_items(own).into_iter().enumerate() {
        if at < count || !all.contains(&warning) {
            all.push(warning);
        }
    }
    all
}

impl fmt::Debug for Solver {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Solver").field("settings", &self.settings).finish_non_exhaustive()
    }
}
