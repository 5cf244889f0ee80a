//! Counts the iterations, tells the caller about them, applies the limits, and keeps the best point.

use std::ops::ControlFlow;
use std::time::Instant;

use super::Ending;
use crate::backend::{Accuracy, Engine, Plan, State};
use crate::error::Result;
use crate::problem::{Point, Problem, Verdict};
use crate::progress::Progress;
use crate::restart::{Restart, Saver};
use crate::settings::Settings;
use crate::solution::Status;

/// The objective is settled when its estimated error is within this many tolerances.
const GAP: f64 = 3.0;
/// Or else when the verified error is this share of the tolerance.
const AMPLE: f64 = 0.02;
/// The verified error of a point that gains nothing from a more exact first x-step.
const ROUGH: f64 = 0.1;

pub(crate) type Observer<'a> = &'a mut (dyn FnMut(&Progress) -> ControlFlow<()> + Send);

pub(crate) struct Monitor<'a> {
    pub problem: &'a Problem,
    pub plans: &'a [Plan],
    pub settings: &'a Settings,
    /// With those of the finish.
    pub iterations: usize,
    pub finish_iterations: usize,
    pub best: Option<(Point, Verdict)>,
    pub warnings: Vec<String>,
    /// The energy at which the last solve was done, if this one goes on from it; and then that of this one.
    pub enough_energy: Option<f64>,
    /// Likewise, by coupling: the mean logarithm of the penalty, with the later iterations counting most.
    pub usual_penalties: Vec<f64>,
    saver: Option<Saver<'a>>,
    began: Instant,
    observer: Observer<'a>,
    is_interrupted: bool,
}

impl<'a> Monitor<'a> {
    pub fn new(problem: &'a Problem, plans: &'a [Plan], settings: &'a Settings, observer: Observer<'a>) -> Self {
        Self {
            problem,
            plans,
            settings,
            iterations: 0,
            finish_iterations: 0,
            best: None,
            warnings: Vec::new(),
            enough_energy: None,
            usual_penalties: Vec::new(),
            saver: None,
            began: Instant::now(),
            observer,
            is_interrupted: false,
        }
    }

    /// Counts one iteration. `verdict` is that of its point, if it was checked.
    pub fn count(&mut self, mut progress: Progress, verdict: Option<&Verdict>) {
        self.iterations += 1;
        self.finish_iterations += usize::from(progress.finishing);
        (progress.iteration, progress.seconds) = (self.iterations, self.began.elapsed().as_secs_f64());
        if progress.finishing {
            progress.messages = 2 * self.problem.all_agents();
        }
        if let Some(verdict) = verdict {
            progress.objective = Some(verdict.objective);
            (progress.violation, progress.stationarity) = (Some(verdict.violation), Some(verdict.stationarity));
        }
        self.is_interrupted |= (self.observer)(&progress).is_break();
    }

    /// Gives a restart's state. It is checked, since it may be solved already, or better than what follows.
    pub fn begin(&mut self, restart: Option<Restart>) -> Option<State> {
        self.saver = Saver::new(self.problem, self.settings, restart.as_ref().map_or(0, |restart| restart.iterations));
        let Restart { state, warning, .. } = restart?;
        self.warnings.extend(warning);
        self.check(&state.point);
        // Nothing tells what energy is enough, so the first iteration is checked to find out.
        self.enough_energy = Some(f64::INFINITY);
        Some(state)
    }

    /// A rough first x-step would undo a restart, so it is as exact as that point was.
    pub fn fit_for_start(&self, accuracy: Accuracy) -> Accuracy {
        let Some((_, start)) = self.best.as_ref().filter(|_| self.iterations == 0) else { return accuracy };
        let error = start.error().clamp(self.settings.tolerance.min(ROUGH), ROUGH);
        Accuracy { most: accuracy.most * (error / ROUGH).powi(2), ..accuracy }
    }

    /// To be called between batches.
    pub fn save_if_due(&mut self, engine: &mut dyn Engine) -> Result<()> {
        if let Some(saver) = self.saver.as_mut().filter(|saver| saver.is_due()) {
            self.warnings.extend(saver.save(engine.state()?, self.iterations));
        }
        Ok(())
    }

    /// Saves the last checkpoint. The finish leaves the engine's state behind, so its solution takes that place.
    pub fn save_last(&mut self, engine: &mut dyn Engine) -> Result<()> {
        let is_finished = self.finish_iterations > 0 && self.is_solved();
        let Some(saver) = &mut self.saver else { return Ok(()) };
        let warning = match self.best.as_ref().filter(|_| is_finished) {
            Some((point, _)) => {
                saver.save(&State::around(self.problem, point.clone(), &engine.penalties()), self.iterations)
            }
            None => saver.save(engine.state()?, self.iterations),
        };
        self.warnings.extend(warning);
        Ok(())
    }

    /// Whether a point that was checked is good enough to end on.
    pub fn is_solved(&self) -> bool {
        self.best.as_ref().is_some_and(|(_, verdict)| self.shortfall(verdict) <= 1.0)
    }

    /// How many more iterations lead to the next one that is traced, if any is.
    pub fn until_traced(&self) -> Option<usize> {
        let spacing = 1 << (self.iterations / 4).max(1).ilog2();
        self.settings.is_traced.then_some(1).or(self.settings.is_sampled.then(|| spacing - self.iterations % spacing))
    }

    pub fn iterations_left(&self) -> usize {
        self.settings.max_iterations.saturating_sub(self.iterations)
    }

    /// The ending that a limit or the caller imposes.
    pub fn limit(&self) -> Option<Ending> {
        let is_late = self.settings.time_limit.is_some_and(|limit| self.began.elapsed() >= limit);
        let [is_interrupted, is_late] =
            self.problem.ranks().largest_of([self.is_interrupted, is_late].map(f64::from)).map(|flag| flag > 0.0);
        let status = if is_interrupted {
            Status::Interrupted
        } else if self.iterations_left() == 0 {
            Status::IterationLimit
        } else if is_late {
            Status::TimeLimit
        } else {
            return None;
        };
        Some(Ending { status, message: None })
    }

    /// Verifies a point, and keeps it if it is the best so far.
    pub fn check(&mut self, point: &Point) -> Verdict {
        let verdict = self.problem.verify(point);
        if self.best.as_ref().is_none_or(|(_, best)| self.rank(&verdict) <= self.rank(best)) {
            self.best = Some((point.clone(), verdict.clone()));
        }
        verdict
    }

    /// Solved points come first, then feasible ones by their objective, then the rest by their violation.
    fn rank(&self, verdict: &Verdict) -> (u8, f64) {
        match verdict.error() {
            error if error <= self.settings.tolerance => (0, self.shortfall(verdict)),
            _ if !verdict.objective.is_finite() || verdict.violation.is_nan() => (3, 0.0),
            _ if verdict.violation <= self.settings.tolerance => (1, self.problem.sense() * verdict.objective),
            _ => (2, verdict.violation),
        }
    }

    /// The factor by which a point's errors still have to fall. At 1 or less the solve is done: the point is
    /// verified, and what it gains by its violations is negligible too.
    pub fn shortfall(&self, verdict: &Verdict) -> f64 {
        let (tolerance, error) = (self.settings.tolerance, verdict.error());
        let gap = verdict.gap.abs() / (GAP * verdict.objective.abs().max(1e-3 * verdict.cost_size));
        error.max(gap.min(error / AMPLE)) / tolerance
    }
}
