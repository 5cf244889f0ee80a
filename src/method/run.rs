//! What every method does around a batch: sizing it, reporting it, verifying its result and ending the solve.

use std::time::Instant;

use super::checks::Checks;
use super::host::Figures;
use super::options::{Options, PENALTY, STEPS};
use super::{Ending, Monitor};
use crate::backend::cpu::MOST_STEPS;
use crate::backend::{Accuracy, Batch, Engine, Iteration, Outer, Report, Trouble};
use crate::error::Result;
use crate::problem::{Problem, Role, Verdict};
use crate::progress::Progress;

/// The share of an iteration's energy that the next x-steps may leave as error.
const INEXACTNESS: f64 = 1e-3;
/// A batch should take about this long, so that limits and Ctrl-C act promptly.
const BATCH_SECONDS: f64 = 0.1;
/// An objective this many times the model's own scale of costs may have no bound.
const RUNAWAY: f64 = 1e9;
/// The iterations in a row in which an agent has to fail before the solve ends.
const PERSISTENT: usize = 3;
/// A smaller relative change of a penalty is not worth making.
const NOTICEABLE: f64 = 0.1;
const LOST: usize = 50;

pub(super) struct Run<'a, 'm> {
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
    outer_iterations: usize,
    /// The iterations in which no agent failed, and those in a row in which one did.
    successes: usize,
    failures: usize,
    fruitless_checks: usize,
    seconds_per_iteration: f64,
    /// A cost below this calls for a search for a ray.
    runaway: f64,
}

/// The most error of all x-steps together, for changes in cost of the size `energy`. Where nothing couples the
/// agents, the first x-step is the whole solve.
pub(super) fn most_error(problem: &Problem, energy: f64) -> f64 {
    let is_coupled = problem.entries.iter().any(|entry| entry.role == Role::Coupled);
    energy * if is_coupled { 1e-2 * INEXACTNESS } else { 1e-12 }
}

/// What the iterations of a stretch do.
#[derive(Clone, Copy, Default)]
pub(super) struct Stretch {
    pub iterations: usize,
    pub memory: usize,
    pub outer: Option<Outer>,
    pub look: bool,
}

pub(super) enum Outcome {
    Ended(Ending),
    Ran(Report),
}

impl Outcome {
    pub fn ending(self) -> Option<Ending> {
        if let Self::Ended(ending) = self { Some(ending) } else { None }
    }
}

impl<'a, 'm> Run<'a, 'm> {
    pub fn new(engine: &'a mut dyn Engine, monitor: &'a mut Monitor<'m>, options: &Options) -> Result<Self> {
        let problem = monitor.problem;
        let steps = options.get(&STEPS).map_or(MOST_STEPS, |steps| steps as usize);
        let mut run = Self {
            problem,
            checks: Checks::new(monitor.settings.tolerance, monitor.enough_energy),
            penalties: engine.penalties(),
            verdict: Verdict::default(),
            accuracy: Accuracy {
                share: INEXACTNESS,
                most: most_error(problem, problem.scales().energy),
                steps,
                tangent: None,
            },
            figures: Figures::default(),
            checks_agreed: false,
            outer_iterations: 0,
            successes: 0,
            failures: 0,
            fruitless_checks: 0,
            seconds_per_iteration: f64::INFINITY,
            runaway: -RUNAWAY * problem.scales().energy.max(problem.scales().cost),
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

    /// Runs all of a stretch unless the solve ends. The batches it is cut into do not change the result.
    pub fn advance(&mut self, stretch: Stretch) -> Result<Outcome> {
        let mut all = Report::default();
        while all.iterations.len() < stretch.iterations {
            if let Some(ending) = self.limit()? {
                return Ok(Outcome::Ended(ending));
            }
            let left = stretch.iterations - all.iterations.len();
            let in_time = ((BATCH_SECONDS / self.seconds_per_iteration) as usize).max(self.engine.shortest_batch());
            let most = self.monitor.iterations_left().min(self.monitor.until_traced().unwrap_or(usize::MAX));
            let iterations = left.min(in_time).min(most);
            let stop_below = self.checks.threshold();
            let (memory, outer, look) = (stretch.memory, stretch.outer, stretch.look && iterations == left);
            let (began, accuracy) = (Instant::now(), self.monitor.fit_for_start(self.accuracy));
            let report = self.engine.run(&Batch { iterations, stop_below, memory, outer, accuracy, look })?;
            let [seconds] = self.problem.ranks().largest_of([began.elapsed().as_secs_f64()]);
            self.seconds_per_iteration = seconds / report.iterations.len().max(1) as f64;
            self.monitor.warnings.extend(self.engine.warnings());
            if let Some(ending) = self.digest(&report, stop_below, report.iterations.len() == left)? {
                return Ok(Outcome::Ended(ending));
            }
            self.monitor.save_if_due(self.engine)?;
            all.iterations.extend(report.iterations);
            all.movement = report.movement;
        }
        Ok(Outcome::Ran(all))
    }

    /// The ending that a limit imposes, with the last point checked.
    pub fn limit(&mut self) -> Result<Option<Ending>> {
        self.monitor.limit().map(|ending| self.check().map(|()| ending)).transpose()
    }

    pub fn check(&mut self) -> Result<()> {
        let state = self.engine.state()?;
        self.verdict = match self.checks_agreed {
            true => self.monitor.verifier.check(&state.agreed_point(self.problem)),
            false => self.monitor.verifier.check(&state.point),
        };
        Ok(())
    }

    /// Checks the point that `report` ended at, out of turn, unless that has been done.
    pub fn check_after(&mut self, report: &Report) -> Result<Option<Ending>> {
        if !self.checks.was_at(self.monitor.iterations) {
            self.check()?;
        }
        Ok(self.ending_of_check(report.iterations.last().map_or(0.0, Iteration::energy), self.checks.threshold()))
    }

    /// The ending that the last check calls for. If it is solved, a warm solve is told what energy was enough.
    fn ending_of_check(&mut self, energy: f64, stop_below: f64) -> Option<Ending> {
        let shortfall = self.verdict.shortfall();
        if self.verdict.is_solved() {
            self.monitor.enough_energy =
                Some((energy / shortfall.max(1e-2).powi(2)).max(stop_below.min(100.0 * energy)));
        }
        self.monitor.ending_of_check()
    }

    pub fn digest(&mut self, report: &Report, stop_below: f64, ends_stretch: bool) -> Result<Option<Ending>> {
        let Some(last) = report.iterations.last() else { return Ok(None) };
        let (iteration, energy) = (self.monitor.iterations + report.iterations.len(), last.energy());
        self.failures = match report.failure {
            Some(_) if report.iterations.len() == 1 => self.failures + 1,
            failure => usize::from(failure.is_some()),
        };
        self.successes += report.iterations.len() - usize::from(report.failure.is_some());
        // An agent that has met its constraints before has only lost its way, and a later pull may bring it back.
        let is_lost = self.successes >= PERSISTENT
            && report.failure.is_some_and(|failure| matches!(failure.trouble, Trouble::Infeasible(_)));
        let has_failed =
            self.failures >= if is_lost { LOST } else { PERSISTENT } || !(energy.is_finite() || last.rejected);
        let is_promising = energy <= stop_below && !last.rejected;
        let is_checked = is_promising || has_failed || (ends_stretch && self.checks.is_overdue(iteration));
        if is_checked {
            self.check()?;
        }
        let traced = self.trace(is_checked, report.iterations.len())?;
        for (at, done) in report.iterations.iter().enumerate() {
            if let Some(growth) = done.outer_step {
                self.outer_iterations += 1;
                self.penalties.iter_mut().for_each(|penalty| *penalty *= growth);
            }
            let weight = 3.0 / (self.monitor.iterations + 3) as f64;
            self.monitor.usual_penalties.resize(self.penalties.len(), 0.0);
            let each = self.monitor.usual_penalties.iter_mut().zip(&self.penalties);
            each.for_each(|(usual, penalty)| *usual += weight * (penalty.ln() - *usual));
            let penalty = (self.penalties.iter().map(|penalty| penalty.ln()).sum::<f64>()
                / self.penalties.len().max(1) as f64)
                .exp();
            let progress = Progress {
                residual: done.energy().sqrt(),
                penalty,
                outer: self.outer_iterations,
                merit: self.figures.merit,
                messages: self.figures.messages.unwrap_or(2 * self.problem.all_agents()),
                ..Progress::default()
            };
            let verdict = (is_checked && at + 1 == report.iterations.len()).then_some(&self.verdict);
            self.monitor.count(progress, verdict.or(traced.as_ref()));
        }
        self.figures = Figures::default();
        if iteration == report.iterations.len() {
            // Some models are all but solved by their first iteration, which otherwise overstates what lies ahead.
            self.checks.note_energy(1e-3 * report.iterations[0].energy());
        }
        if ends_stretch {
            self.checks.note_energy(energy);
        }
        if !is_checked {
            return Ok(None);
        }

        if let Some(ending) = self.ending_of_check(energy, stop_below) {
            return Ok(Some(ending));
        }
        let (problem, verdict, shortfall) = (self.problem, &self.verdict, self.verdict.shortfall());
        if let Some(failure) = report.failure.filter(|_| has_failed && !is_lost) {
            return Ok(Some(Ending::of_failure(problem, self.engine.state()?, failure)));
        }
        if problem.sense() * verdict.objective < self.runaway {
            self.runaway = RUNAWAY * problem.sense() * verdict.objective;
            if let Some(ending) = self.monitor.follow_ray(&self.engine.state()?.point, false) {
                return Ok(Some(ending));
            }
        }
        // Multipliers that grow while the constraints stay missed may be a proof that they cannot be met.
        if self.checks.drought().0 > 0
            && self.monitor.may_refute()
            && let Some(ending) = self.monitor.refute(&self.engine.state()?.repriced_point(problem), false)
        {
            return Ok(Some(ending));
        }
        self.checks.note_check(iteration, energy, shortfall);
        // With no energy left to lose, only more exact x-steps can help.
        self.fruitless_checks =
            if is_promising && report.iterations.len() == 1 && energy == 0.0 { self.fruitless_checks + 1 } else { 0 };
        if has_failed || (self.fruitless_checks >= 8 && !self.sharpen()?) {
            return self.stalled().map(Some);
        }
        Ok(None)
    }

    /// Returns whether the engine could raise its accuracy.
    pub fn sharpen(&mut self) -> Result<bool> {
        self.fruitless_checks = 0;
        Ok(self.accuracy.steps >= MOST_STEPS && self.engine.sharpen()?)
    }

    pub fn stalled(&mut self) -> Result<Ending> {
        Ok(Ending::of_stall(self.problem, self.engine.state()?, &self.verdict))
    }
}
