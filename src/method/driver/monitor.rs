//! Counts the iterations, tells the caller about them, applies the limits, and keeps the best point.

use std::ops::ControlFlow;
use std::time::Instant;

use super::evidence::Evidence;
use super::verifier::Verifier;
use crate::backend::{Accuracy, Engine, Plan, State};
use crate::error::Result;
use crate::method::Ending;
use crate::problem::{Point, Problem, Verdict};
use crate::progress::Progress;
use crate::settings::Settings;
use crate::status::{Placement, Status};
use crate::stop;

/// The verified error of a point that gains nothing from a more exact first x-step.
const ROUGH: f64 = 0.1;

pub(crate) type Observer<'a> = &'a mut (dyn FnMut(&Progress) -> ControlFlow<()> + Send);

/// Where a solve's state is saved.
pub(crate) trait Checkpoints: Send {
    fn is_due(&self) -> bool;

    /// Returns a warning if it failed.
    fn save(&mut self, state: &State, iterations: usize) -> Option<String>;
}

/// The kinds of iteration that `auto` chooses among.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Way {
    Admm,
    Factored,
    Finish,
}

pub(crate) struct Monitor<'a> {
    pub problem: &'a Problem,
    pub plans: &'a [Plan],
    pub settings: &'a Settings,
    /// With those of the finish.
    pub iterations: usize,
    pub finish_iterations: usize,
    pub verifier: Verifier<'a>,
    /// A trace's own, so that it does not affect the solve.
    pub tracer: Option<Verifier<'a>>,
    pub(crate) evidence: Evidence,
    pub warnings: Vec<String>,
    /// The residual at which the last solve was done, if this one goes on from it; and then that of this one.
    pub enough_residual: Option<f64>,
    /// Likewise, by coupling: the mean logarithm of the penalty, with the later iterations counting most.
    pub usual_penalties: Vec<f64>,
    /// Likewise, the kind of iteration that it ended with.
    pub way: Option<Way>,
    pub saver: Option<Box<dyn Checkpoints + 'a>>,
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
            verifier: Verifier::new(problem, settings.tolerance),
            tracer: settings.traces_gap.then(|| Verifier::new(problem, settings.tolerance)),
            evidence: Evidence::default(),
            warnings: Vec::new(),
            enough_residual: None,
            usual_penalties: Vec::new(),
            way: None,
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
            progress.messages = 2 * self.problem.total_agents();
        }
        if let Some(verdict) = verdict {
            progress.objective = Some(verdict.objective);
            (progress.violation, progress.stationarity) = (Some(verdict.violation), Some(verdict.stationarity));
            progress.shortfall = Some(verdict.shortfall()).filter(|&it| it > 1.0 || verdict.is_solved());
        }
        self.is_interrupted |= (self.observer)(&progress).is_break();
    }

    /// Adds the penalties of the iteration that is about to be counted to `usual_penalties`.
    pub fn note_penalties(&mut self, penalties: &[f64]) {
        let weight = 3.0 / (self.iterations + 3) as f64;
        self.usual_penalties.resize(penalties.len(), 0.0);
        let each = self.usual_penalties.iter_mut().zip(penalties);
        each.for_each(|(usual, penalty)| *usual += weight * (penalty.ln() - *usual));
    }

    /// Checks the point of a restart, since it may be solved already, or better than what follows.
    pub fn restart_from(&mut self, point: &Point) {
        self.verifier.check(point);
        // Nothing tells what residual is enough, so the first iteration is checked to find out.
        self.enough_residual = Some(f64::INFINITY);
    }

    /// A rough first x-step would undo a restart, so it is as exact as that point was.
    pub fn fit_for_start(&self, accuracy: Accuracy) -> Accuracy {
        let Some((_, start)) = self.verifier.best.as_ref().filter(|_| self.iterations == 0) else { return accuracy };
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
        let is_finished = self.finish_iterations > 0 && self.verifier.is_solved();
        let Some(saver) = &mut self.saver else { return Ok(()) };
        let warning = match self.verifier.best.as_ref().filter(|_| is_finished) {
            Some((point, _)) => {
                saver.save(&State::around(self.problem, point.clone(), &engine.penalties()), self.iterations)
            }
            None => saver.save(engine.state()?, self.iterations),
        };
        self.warnings.extend(warning);
        Ok(())
    }

    /// The ending that the last check calls for.
    pub fn ending_of_check(&self) -> Option<Ending> {
        match &self.verifier {
            verifier if verifier.is_solved() => Some(Ending::SOLVED),
            verifier => verifier.escape.as_ref().map(|_| Ending::of_saddle()),
        }
    }

    /// How many more iterations lead to the next one that is traced, if any is.
    pub fn until_traced(&self) -> Option<usize> {
        let spacing = 1 << (self.iterations / 4).max(1).ilog2();
        self.settings.is_traced.then_some(1).or(self.settings.is_sampled.then(|| spacing - self.iterations % spacing))
    }

    pub fn iterations_left(&self) -> usize {
        self.settings.max_iterations.saturating_sub(self.iterations)
    }

    /// Takes the point that an abandoned method has left, and saves its state.
    pub fn salvage(&mut self, engine: &mut dyn Engine) -> Result<()> {
        // A device may be in the middle of an iteration.
        if engine.all_placement() != Placement::Cpu {
            let state = engine.state()?.clone();
            engine.load(state)?;
        }
        self.verifier.check(&*engine.point(self.problem, false)?);
        self.save_last(engine)
    }

    /// The ending of a solve in which work was abandoned.
    pub fn all_stopped(&self) -> Ending {
        self.all_limit().unwrap_or(Ending { status: Status::TimeLimit, message: None })
    }

    /// The ending that a limit or the caller imposes.
    pub fn all_limit(&self) -> Option<Ending> {
        let is_interrupted = self.is_interrupted || stop::is_interrupted();
        let is_late = stop::is_due() || self.settings.time_limit.is_some_and(|limit| self.began.elapsed() >= limit);
        let [is_interrupted, is_late] =
            self.problem.ranks().largest_of([is_interrupted, is_late].map(f64::from)).map(|flag| flag > 0.0);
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
}
