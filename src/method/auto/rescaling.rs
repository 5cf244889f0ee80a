//! Recovery from a start whose scales are far from the answer's, as beside the pole of 1/x.

use super::params::rescaling::*;
use crate::backend::State;
use crate::error::Result;
use crate::method::driver::run::{Run, max_error};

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
        let logarithms = |penalties: &[f64]| -> Vec<f64> {
            penalties.iter().zip(&self.measured).map(|(now, then)| (now / then).ln()).collect()
        };
        let (moves, is_stuck) = (logarithms(&run.penalties), run.checks.stall.iterations_since_progress() >= STUCK);
        if self.times == MAX_TIMES || !(is_stuck || moves.iter().any(|moved| moved.abs() >= CONFIRMED.ln())) {
            return Ok(false);
        }
        let mut point = run.engine.point(run.problem, false)?.into_owned();
        let scales = run.problem.scales_at(point.clone());
        let is_called_for = |(change, moved): (f64, f64)| {
            change.abs() > CHANGED.ln() && (is_stuck || moved * change.signum() >= CONFIRMED.ln())
        };
        if !logarithms(&scales.penalties).into_iter().zip(moves).any(is_called_for) {
            return Ok(false);
        }
        point.multipliers.fill(0.0);
        point.prices.fill(0.0);
        run.engine.load(State::at(run.problem, point, &scales.penalties))?;
        run.accuracy.most = max_error(run.problem, scales.cost_change);
        run.checks.restart();
        run.penalties.clone_from(&scales.penalties);
        (self.measured, self.times) = (scales.penalties, self.times + 1);
        Ok(true)
    }
}
