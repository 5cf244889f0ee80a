//! Recovery from a start whose scales are far from the answer's, as beside the pole of 1/x.

use super::run::{Run, most_error};
use crate::backend::State;
use crate::error::Result;

/// The scales are taken anew if one of the model's penalties has changed by the first factor, and the adaptation has
/// moved it by the second in the same direction.
const CHANGED: f64 = 1e3;
const CONFIRMED: f64 = 30.0;
const MOST_TIMES: usize = 12;

pub(super) struct Rescaling {
    /// By coupling: the model's own penalty where the scales were last taken.
    measured: Vec<f64>,
    times: usize,
}

impl Rescaling {
    pub fn new(run: &Run<'_, '_>) -> Self {
        Self { measured: run.problem.scales().penalties.clone(), times: 0 }
    }

    /// Returns whether ADMM starts again from its point, with that point's scales and no multipliers.
    pub fn consider(&mut self, run: &mut Run<'_, '_>) -> Result<bool> {
        let moves: Vec<f64> = run.penalties.iter().zip(&self.measured).map(|(now, then)| (now / then).ln()).collect();
        if self.times == MOST_TIMES || moves.iter().all(|moved| moved.abs() < CONFIRMED.ln()) {
            return Ok(false);
        }
        let mut point = run.engine.state()?.point.clone();
        let scales = run.problem.scales_at(point.clone());
        let changes = scales.penalties.iter().zip(&self.measured).map(|(now, then)| (now / then).ln());
        if !changes.zip(moves).any(|(change, moved)| moved.abs() >= CONFIRMED.ln() && change * moved.signum() > CHANGED.ln()) {
            return Ok(false);
        }
        point.multipliers.fill(0.0);
        point.prices.fill(0.0);
        run.engine.load(State::at(run.problem, point, &scales.penalties))?;
        run.accuracy.most = most_error(run.problem, scales.energy);
        run.checks.restart();
        run.penalties.clone_from(&scales.penalties);
        (self.measured, self.times) = (scales.penalties, self.times + 1);
        Ok(true)
    }
}
