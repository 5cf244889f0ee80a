//! What every method does around a batch: sizing it, reporting it, verifying its result and ending the solve.

use std::time::Instant;

use super::checks::Checks;
use super::failures::Failures;
use super::host::Figures;
use super::stall::{Stall, StallLimits};
use crate::backend::cpu::MAX_STEPS;
use crate::backend::{Accuracy, Batch, Engine, Iteration, Outer, Report, Restarts, Rules};
use crate::error::{Error, Result};
use crate::method::options::{Options, PENALTY, STEPS};
use crate::method::{Ending, Monitor};
use crate::problem::{Problem, Verdict};
use crate::progress::Progress;

/// The share of an iteration's residual that the next x-steps may leave as error.
const INEXACTNESS: f64 = 1e-3;
/// A batch should take about this long, so that limits and Ctrl-C act promptly.
const BATCH_SECONDS: f64 = 0.1;
/// An objective this many times the model's own scale of costs may have no bound.
const RUNAWAY: f64 = 1e9;
/// A smaller relative change of a penalty is not worth making.
const NOTICEABLE: f64 = 0.1;
/// The checks in a row that may fail with a residual of 0, before the precision is raised.
const MAX_FRUITLESS_CHECKS: usize = 8;

pub(crate) struct Run<'a, 'm> {
    pub problem: &'m Problem,
    pub engine: &'a mut dyn Engine,
    pub monitor: &'a mut Monitor<'m>,
    pub checks: Checks,
    /// By coupling.
    pub penalties: Vec<f64>,
    /// Of the last check.
    pub verdict: Verdict,
    pub accuracy: Accuracy,
    /// What a method that iterates by itself has to say about its last iteration.
    pub figures: Figures,
    /// Whether to check the shared entries that suit the agents' answers, and not those that the agents were given.
    pub checks_agreed: bool,
    pub outer_iterations: usize,
    failures: Failures,
    fruitless_checks: usize,
    seconds_per_iteration: f64,
    /// A cost below this calls for a search for a ray.
    runaway: f64,
}

/// The most error of all x-steps together, for changes in cost of the size `cost_change`. Where nothing couples the
/// agents, the first x-step is the whole solve.
pub(crate) fn max_error(problem: &Problem, cost_change: f64) -> f64 {
    cost_change * if problem.is_coupled() { 1e-2 * INEXACTNESS } else { 1e-12 }
}

/// Some iterations between two decisions of a method. The fields are those of a [`Batch`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Interval {
    pub iterations: usize,
    pub memory: usize,
    pub outer: Option<Outer>,
    pub measures_movement: bool,
}

/// Why a method does not go on.
pub(crate) enum Stop {
    Ended(Ending),
    Failed(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl Stop {
    pub fn into_ending(self) -> Result<Ending> {
        match self {
            Self::Ended(ending) => Ok(ending),
            Self::Failed(error) => Err(error),
        }
    }
}

/// The result of a method's step, with which `?` also passes an ending on.
pub(crate) type Flow<T = ()> = std::result::Result<T, Stop>;

pub(crate) fn end_if(ending: Option<Ending>) -> Flow {
    ending.map_or(Ok(()), |ending| Err(Stop::Ended(ending)))
}

pub(crate) fn until_end(mut step: impl FnMut() -> Flow) -> Result<Ending> {
    loop {
        if let Err(stop) = step() {
            return stop.into_ending();
        }
    }
}

impl<'a, 'm> Run<'a, 'm> {
    pub fn new(engine: &'a mut dyn Engine, monitor: &'a mut Monitor<'m>, options: &Options) -> Result<Self> {
        let problem = monitor.problem;
        let steps = options.get(&STEPS).map_or(MAX_STEPS, |steps| steps as usize);
        let mut run = Self {
            problem,
            checks: Checks::new(monitor.settings.tolerance, monitor.enough_residual),
            penalties: engine.penalties(),
            verdict: Verdict::default(),
            accuracy: Accuracy {
                share: INEXACTNESS,
                most: max_error(problem, problem.scales().cost_change),
                steps,
                linearized: None,
                factored: None,
            },
            figures: Figures::default(),
            checks_agreed: false,
            outer_iterations: 0,
            failures: Failures::default(),
            fruitless_checks: 0,
            seconds_per_iteration: f64::INFINITY,
            runaway: -RUNAWAY * problem.scales().cost_change.max(problem.scales().cost),
            engine,
            monitor,
        };
        if let Some(rho) = options.get(&PENALTY) {
            run.scale_penalties(&run.penalties.iter().map(|penalty| rho / penalty).collect::<Vec<_>>())?;
        }
        Ok(run)
    }

    pub fn scale_penalties(&mut self, factors: &[f64]) -> Result<()> {
        self.penalties.iter_mut().zip(factors).for_each(|(penalty, factor)| *penalty *= factor);
        self.engine.scale_penalties(factors)
    }

    /// Clears Anderson's history, as every change of the penalties does.
    pub fn clear_history(&mut self) -> Result<()> {
        self.scale_penalties(&vec![1.0; self.penalties.len()])
    }

    /// Returns whether the solve is warm. If so, it takes the penalties that served the last solve, whose final ones
    /// may have been a move that was never tried.
    pub fn adopt_usual_penalties(&mut self) -> Result<bool> {
        let each = self.monitor.usual_penalties.iter().zip(&self.penalties);
        let factors: Vec<f64> = each.map(|(usual, penalty)| usual.exp() / penalty).collect();
        if factors.iter().any(|factor| factor.ln().abs() > NOTICEABLE) {
            self.scale_penalties(&factors)?;
        }
        Ok(!factors.is_empty())
    }

    /// How many of the iterations that are `left` the next batch takes.
    pub fn batch_length(&self, left: usize) -> usize {
        let in_time = ((BATCH_SECONDS / self.seconds_per_iteration) as usize).max(self.engine.shortest_batch());
        left.min(in_time).min(self.monitor.iterations_left()).min(self.monitor.until_traced().unwrap_or(usize::MAX))
    }

    /// Runs all of an interval unless the solve ends. The batches it is cut into do not change the result.
    pub fn advance(&mut self, interval: Interval) -> Flow<Report> {
        let mut all = Report::default();
        while all.iterations.len() < interval.iterations {
            end_if(self.limit()?)?;
            let left = interval.iterations - all.iterations.len();
            let iterations = self.batch_length(left);
            let stop_below = self.checks.threshold();
            let (memory, outer, measures_movement) =
                (interval.memory, interval.outer, interval.measures_movement && iterations == left);
            let (began, accuracy) =
                (Instant::now(), self.monitor.fit_for_start(self.accuracy.after(all.iterations.len())));
            let report =
                self.engine.run(&Batch { iterations, stop_below, memory, outer, accuracy, measures_movement })?;
            let [seconds] = self.problem.ranks().largest_of([began.elapsed().as_secs_f64()]);
            self.seconds_per_iteration = seconds / report.iterations.len().max(1) as f64;
            self.monitor.warnings.extend(self.engine.warnings());
            end_if(self.process(&report, stop_below, report.iterations.len() == left)?)?;
            self.monitor.save_if_due(self.engine)?;
            all.iterations.extend(report.iterations);
            all.movement = report.movement;
        }
        Ok(all)
    }

    /// Runs a batch of at most this many factored iterations, if the engine can restart by itself.
    pub fn advance_with(&mut self, iterations: usize, restarts: &mut Restarts) -> Flow<Option<Report>> {
        end_if(self.limit()?)?;
        let (iterations, stop_below, accuracy) =
            (self.batch_length(iterations), self.checks.threshold(), self.accuracy);
        let batch = Batch { iterations, stop_below, memory: 0, outer: None, accuracy, measures_movement: false };
        let Some(report) = self.engine.run_with(&batch, Rules::Restarts(restarts))? else { return Ok(None) };
        self.penalties = self.engine.penalties();
        self.monitor.warnings.extend(self.engine.warnings());
        end_if(self.process(&report, stop_below, true)?)?;
        self.monitor.save_if_due(self.engine)?;
        Ok(Some(report))
    }

    /// The ending that a limit imposes, with the last point checked.
    pub fn limit(&mut self) -> Result<Option<Ending>> {
        self.monitor.all_limit().map(|ending| self.check().map(|()| ending)).transpose()
    }

    pub fn check(&mut self) -> Result<()> {
        self.verdict = self.monitor.verifier.check(&*self.engine.point(self.problem, self.checks_agreed)?);
        Ok(())
    }

    /// Checks the point that `report` ended at, out of turn, unless that has been done.
    pub fn check_after(&mut self, report: &Report) -> Result<Option<Ending>> {
        if !self.checks.was_at(self.monitor.iterations) {
            self.check()?;
        }
        Ok(self.ending_of_check(
            report.iterations.last().map_or(0.0, Iteration::combined_residual),
            self.checks.threshold(),
        ))
    }

    /// As [`Self::check_after`], and it counts as the check that was due next.
    pub fn check_as_due(&mut self, report: &Report) -> Result<Option<Ending>> {
        let ending = self.check_after(report)?;
        let combined = report.iterations.last().map_or(0.0, Iteration::combined_residual);
        self.checks.note_check(self.monitor.iterations, combined, self.verdict.shortfall());
        Ok(ending)
    }

    /// The ending that the last check calls for. If it is solved, a warm solve is told what residual was enough.
    fn ending_of_check(&mut self, combined: f64, stop_below: f64) -> Option<Ending> {
        let shortfall = self.verdict.shortfall();
        if self.verdict.is_solved() {
            self.monitor.enough_residual =
                Some((combined / shortfall.max(1e-2).powi(2)).max(stop_below.min(100.0 * combined)));
        }
        self.monitor.ending_of_check()
    }

    /// Takes in a batch's report: checks its last point if that is due, counts its iterations, and returns the solve's
    /// ending if there is one.
    pub fn process(&mut self, report: &Report, stop_below: f64, ends_interval: bool) -> Result<Option<Ending>> {
        let Some(last) = report.iterations.last() else { return Ok(None) };
        let (iteration, combined) = (self.monitor.iterations + report.iterations.len(), last.combined_residual());
        let has_failed = self.failures.note(report) || !(combined.is_finite() || last.rejected);
        let is_promising = combined <= stop_below && !last.rejected;
        let is_due = is_promising || (ends_interval && self.checks.is_overdue(iteration));
        let is_checked = has_failed || (is_due && !self.is_screened_out(iteration, combined));
        if is_checked {
            self.check()?;
        }
        self.count(&report.iterations, is_checked)?;
        if iteration == report.iterations.len() {
            // Some models are all but solved by their first iteration, which otherwise overstates what lies ahead.
            self.checks.note_residual(1e-3 * report.iterations[0].combined_residual());
        }
        if ends_interval {
            self.checks.note_residual(combined);
        }
        if !is_checked {
            return Ok(None);
        }

        if let Some(ending) = self.ending_of_check(combined, stop_below) {
            return Ok(Some(ending));
        }
        if let Some(failure) = report.failure.filter(|_| has_failed && !self.failures.was_feasible) {
            return Ok(Some(Ending::of_failure(self.problem, self.engine.state()?, failure)));
        }
        if let Some(ending) = self.seek_certificate()? {
            return Ok(Some(ending));
        }
        self.checks.note_check(iteration, combined, self.verdict.shortfall());
        // With a residual of 0, only more exact x-steps can help.
        self.fruitless_checks =
            if is_promising && report.iterations.len() == 1 && combined == 0.0 { self.fruitless_checks + 1 } else { 0 };
        if has_failed || (self.fruitless_checks >= MAX_FRUITLESS_CHECKS && !self.raise_precision()?) {
            return self.stalled().map(Some);
        }
        Ok(None)
    }

    /// Whether the engine knows that a check would fail.
    fn is_screened_out(&mut self, iteration: usize, combined: f64) -> bool {
        self.engine.screen().is_some_and(|violation| self.checks.screen_out(iteration, combined, violation))
    }

    /// Follows the penalties through some iterations, and tells the monitor of each.
    fn count(&mut self, iterations: &[Iteration], is_checked: bool) -> Result<()> {
        let traced = self.trace(is_checked, iterations.len())?;
        for (at, done) in iterations.iter().enumerate() {
            if let Some(growth) = done.outer_step {
                self.outer_iterations += 1;
                self.penalties.iter_mut().for_each(|penalty| *penalty *= growth);
            }
            self.monitor.note_penalties(&self.penalties);
            let logarithms: f64 = self.penalties.iter().map(|penalty| penalty.ln()).sum();
            let progress = Progress {
                residual: done.combined_residual().sqrt(),
                penalty: (logarithms / self.penalties.len().max(1) as f64).exp(),
                outer: self.outer_iterations,
                merit: self.figures.merit,
                messages: self
                    .figures
                    .messages
                    .unwrap_or(2 * (1 + usize::from(done.follows_trial)) * self.problem.total_agents()),
                ..Progress::default()
            };
            let verdict = (is_checked && at + 1 == iterations.len()).then_some(&self.verdict);
            self.monitor.count(progress, verdict.or(traced.as_ref()));
        }
        self.figures = Figures::default();
        Ok(())
    }

    /// After a check that failed, looks for a ray if the cost is running away, and for a proof of infeasibility in the
    /// multipliers if the error has stopped falling.
    fn seek_certificate(&mut self) -> Result<Option<Ending>> {
        let cost = self.problem.sense() * self.verdict.objective;
        if cost < self.runaway {
            self.runaway = RUNAWAY * cost;
            if let Some(ending) = self.monitor.follow_ray(&*self.engine.point(self.problem, false)?, false) {
                return Ok(Some(ending));
            }
        }
        if self.checks.stall.iterations_since_progress() == 0 || !self.monitor.may_refute() {
            return Ok(None);
        }
        Ok(self.monitor.refute(&self.engine.state()?.repriced_point(self.problem), false))
    }

    pub fn stall(&mut self, limits: StallLimits) -> Option<Stall> {
        self.checks.stall.test(limits, &self.penalties)
    }

    /// Returns whether the engine could raise its accuracy.
    pub fn raise_precision(&mut self) -> Result<bool> {
        self.fruitless_checks = 0;
        Ok(self.accuracy.steps >= MAX_STEPS && self.engine.raise_precision()?)
    }

    pub fn stalled(&mut self) -> Result<Ending> {
        Ok(Ending::of_stall(self.problem, self.engine.state()?, &self.verdict))
    }
}
