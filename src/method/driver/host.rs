//! What [`Run`] does for a method that decides after every iteration, on the host.

use super::lagrangian::lagrangian;
use super::run::Run;
use super::stall::StallLimits;
use crate::backend::{Accuracy, Failure, Iteration, Linearized, Member, Report, Turn};
use crate::error::Result;
use crate::method::Ending;
use crate::problem::Verdict;

const STALL: StallLimits = StallLimits { min_iterations: 5000, ratio: 3, max_penalty_growth: f64::INFINITY };

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Figures {
    /// None for the augmented Lagrangian of the engine's state.
    pub merit: Option<f64>,
    /// None for one to and one from each agent.
    pub messages: Option<usize>,
}

/// One iteration, in the making.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Done {
    pub iteration: Iteration,
    pub failure: Option<Failure>,
    pub figures: Figures,
}

impl Run<'_, '_> {
    /// Runs x-steps, and adds their outcome to `done`. `combined` is that of the last iteration.
    pub fn take_turn(
        &mut self,
        agents: Option<&[Member]>,
        linearized: Option<Linearized>,
        combined: f64,
        done: &mut Done,
    ) -> Result<()> {
        let accuracy =
            Accuracy { most: (self.accuracy.share * combined).min(self.accuracy.most), linearized, ..self.accuracy };
        let stepped = self.engine.take_turn(&Turn { agents, accuracy })?;
        done.iteration.error += stepped.error;
        done.failure = done.failure.or(stepped.failure);
        Ok(())
    }

    /// Counts an iteration, verifies the engine's point if that is due, and returns the ending if there is one.
    pub fn conclude(&mut self, done: Done) -> Result<Option<Ending>> {
        self.figures = done.figures;
        let report = Report { iterations: vec![done.iteration], failure: done.failure, movement: None };
        self.conclude_batch(&report, self.checks.threshold())
    }

    /// As [`Self::conclude`], for a batch that was to stop below this residual.
    pub fn conclude_batch(&mut self, report: &Report, stop_below: f64) -> Result<Option<Ending>> {
        self.monitor.warnings.extend(self.engine.warnings());
        report.iterations.iter().rev().skip(1).for_each(|done| self.checks.note_residual(done.combined_residual()));
        if let Some(ending) = self.process(report, stop_below, true)? {
            return Ok(Some(ending));
        }
        self.monitor.save_if_due(self.engine)?;
        self.end_if_at_rest()?.map_or_else(|| self.limit(), |ending| Ok(Some(ending)))
    }

    /// A published method may converge slowly, so it has stalled only if its own residual has stopped falling too, and
    /// the user has not said for how many iterations it is to run.
    pub fn end_if_at_rest(&mut self) -> Result<Option<Ending>> {
        let is_stalled = self.stall(STALL).is_some() && !self.raise_precision()?;
        let is_over = is_stalled && !self.checks.stall.is_creeping() && !self.monitor.settings.has_max_iterations;
        is_over.then(|| self.stalled()).transpose()
    }

    /// Ends by a method's own rule, with its last point as the answer. It counts as solved only if it is verified.
    pub fn settle(&mut self, message: String) -> Result<Ending> {
        self.monitor.verifier.best = None;
        self.check()?;
        Ok(Ending::stalled(message))
    }

    pub fn warn(&mut self, warning: String) {
        self.monitor.warnings.push(warning);
    }

    /// For a trace, completes the figures, and verifies the point unless that is done. The solve is not affected.
    pub(crate) fn trace(&mut self, is_checked: bool, iterations: usize) -> Result<Option<Verdict>> {
        if self.monitor.until_traced().is_none_or(|ahead| ahead > iterations) {
            return Ok(None);
        }
        let (problem, state) = (self.problem, self.engine.state()?);
        self.figures.merit = self.figures.merit.or_else(|| Some(lagrangian(problem, state)));
        let tolerance = self.monitor.settings.tolerance;
        let point = (!is_checked).then(|| state.point_to_check(problem, self.checks_agreed));
        Ok(point.map(|point| match &mut self.monitor.tracer {
            Some(tracer) => tracer.check(&point),
            None => problem.verify(&point, tolerance),
        }))
    }
}
