//! Extrapolation along a steady drift.
//!
//! Where a model is flat, or near a saddle, the iterates drift with a residual that hardly changes. Anderson's method
//! seeks the least residual, so it cannot speed the drift up, and may even hold it back. But it does remove every
//! other motion, so what is left can be followed for many iterations at once.

use super::params::extrapolation::*;
use crate::backend::{Report, State};
use crate::method::driver::run::{Flow, Interval, Run};

pub(super) struct Extrapolation {
    /// In iterations.
    length: f64,
    recent_least_residual: f64,
    /// The state and the residual before an extrapolation that is yet to be judged.
    before: Option<(State, f64)>,
}

impl Extrapolation {
    pub fn new() -> Self {
        Self { length: MIN_LENGTH, recent_least_residual: f64::INFINITY, before: None }
    }

    /// Whether the interval now running began with an extrapolation.
    pub fn is_on_trial(&self) -> bool {
        self.before.is_some()
    }

    /// To be called after each interval. Returns false if that was taken back, and so says nothing about the penalties.
    pub fn consider(&mut self, run: &mut Run<'_, '_>, report: &Report) -> Flow<bool> {
        let kept: Vec<f64> = report.iterations.iter().filter(|done| !done.rejected).map(|done| done.residual).collect();
        let (Some(&middle), Some(&now)) = (kept.get(kept.len() / 2), kept.last()) else { return Ok(true) };
        if let Some((state, before)) = self.before.take() {
            let is_rough = now > ROUGH * before;
            let factor = if is_rough {
                0.25
            } else if now <= SMOOTH * before {
                2.0
            } else {
                0.7
            };
            self.length = (self.length * factor).clamp(MIN_LENGTH, MAX_LENGTH);
            if is_rough {
                run.engine.load(state)?;
                run.penalties = run.engine.penalties();
                return Ok(false);
            }
        }
        // The motion that an extrapolation stirred up is no drift, and following it would stir up more.
        self.recent_least_residual = now.min(FORGETTING * self.recent_least_residual);
        let is_steady = now <= SMOOTH * self.recent_least_residual && STEADY.contains(&(now / middle));
        if is_steady && run.monitor.iterations >= EARLIEST {
            self.extrapolate(run, now)?;
        }
        Ok(true)
    }

    /// (centre, y) += length · their change in one plain iteration.
    fn extrapolate(&mut self, run: &mut Run<'_, '_>, residual: f64) -> Flow {
        let before = run.engine.state()?.clone();
        run.advance(Interval { iterations: BASELINE, ..Interval::default() })?;
        let (mut state, factor) = (run.engine.state()?.clone(), self.length / BASELINE as f64);
        for (now, before) in [(&mut state.prox_centre, &before.prox_centre), (&mut state.y, &before.y)] {
            now.iter_mut().zip(before.iter()).for_each(|(now, before)| *now += factor * (*now - before));
        }
        self.before = Some((before, residual));
        Ok(run.engine.load(state)?)
    }
}
