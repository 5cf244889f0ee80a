//! Measures one method: a plain run for its time, and a traced one for the first iteration within the tolerance.

use std::cmp::Ordering;
use std::ops::ControlFlow;

use crate::cli::interrupt;
use crate::error::Result;
use crate::{Data, Model, Settings, Solution, Solver};

pub(super) struct Trial {
    /// Of the plain run.
    pub solution: Solution,
    /// The first iteration whose point passes the test of `solved`.
    pub first_within: Option<usize>,
    /// Up to that iteration, or else in all.
    pub messages: usize,
    /// (iteration, verified error), up to that iteration.
    pub errors: Vec<(usize, f64)>,
}

/// What a run tells of one iteration.
struct Step {
    messages: usize,
    shortfall: Option<f64>,
}

impl Step {
    fn is_within(&self) -> bool {
        self.shortfall.is_some_and(|shortfall| shortfall <= 1.0)
    }
}

impl Trial {
    pub fn run(model: &Model, data: &Data, settings: Settings) -> Result<Self> {
        let (solution, plain) = record(model, data, settings.clone(), |_| false)?;
        // Tracing is slower, so the same time would not take it as far as a solved run came.
        let time_limit = settings.time_limit.filter(|_| !solution.is_solved());
        let traced = Settings { time_limit, traces_gap: true, ..settings.clone() }.trace(true);
        let is_enough = |steps: &[Step]| steps.len() >= plain.len() || steps.last().is_some_and(Step::is_within);
        let (_, traced) = record(model, data, traced, is_enough)?;
        Ok(Self::of(solution, traced, plain, settings.tolerance))
    }

    /// Where the trace was cut short, the plain run's own checks go on from it.
    fn of(solution: Solution, mut steps: Vec<Step>, plain: Vec<Step>, tolerance: f64) -> Self {
        steps.truncate(plain.len());
        steps.extend(plain.into_iter().skip(steps.len()));
        let first = steps.iter().position(Step::is_within).map(|at| at + 1);
        steps.truncate(first.unwrap_or(usize::MAX));
        let errors = steps.iter().zip(1..).filter_map(|(step, at)| Some((at, step.shortfall? * tolerance)));
        Self {
            first_within: first.or(solution.is_solved().then_some(solution.iterations())),
            messages: steps.iter().map(|step| step.messages).sum(),
            errors: errors.collect(),
            solution,
        }
    }

    pub fn iterations(&self) -> usize {
        self.first_within.unwrap_or(self.solution.iterations())
    }

    pub fn least_error(&self) -> f64 {
        self.errors.iter().map(|&(_, error)| error).fold(f64::INFINITY, f64::min)
    }

    /// By the first iteration within the tolerance, and those that have none by how near they came.
    pub fn order(&self, other: &Self) -> Ordering {
        let first = |trial: &Self| trial.first_within.unwrap_or(usize::MAX);
        first(self).cmp(&first(other)).then(self.least_error().total_cmp(&other.least_error()))
    }
}

fn record(
    model: &Model,
    data: &Data,
    settings: Settings,
    is_enough: impl Fn(&[Step]) -> bool + Sync,
) -> Result<(Solution, Vec<Step>)> {
    let mut steps = Vec::new();
    let solution = Solver::new(model, data, settings)?.solve_with(|progress| {
        steps.push(Step { messages: progress.messages, shortfall: progress.shortfall });
        if is_enough(&steps) { ControlFlow::Break(()) } else { interrupt::flow() }
    })?;
    Ok((solution, steps))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checks_of_the_plain_run_continue_a_trace_that_was_cut_short() {
        let steps = |all: &[Option<f64>]| all.iter().map(|&shortfall| Step { messages: 3, shortfall }).collect();
        let (traced, plain) = (steps(&[Some(9.0), Some(8.0)]), steps(&[None, None, None, Some(2.0), None]));
        let trial = Trial::of(Solution::empty(), traced, plain, 0.5);
        assert_eq!(trial.errors, [(1, 4.5), (2, 4.0), (4, 1.0)]);
        assert_eq!((trial.first_within, trial.messages, trial.least_error()), (None, 15, 1.0));
    }
}
