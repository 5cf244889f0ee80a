//! Decides when a point is worth verifying.

use super::stall::StallTest;

/// The first check comes when the residual is this many squared tolerances of its peak.
const FIRST: f64 = 100.0;
/// However the residual behaves, a check comes when the iterations have grown by this factor.
const SPACING: f64 = 1.3;
const EARLIEST: usize = 40;
/// A check is left out if the totals are known to miss their limits. Stalls and conflicts show only in checks, so from this
/// iteration on, one comes all the same when the iterations have grown by this factor.
const EARLIEST_UNSCREENED: usize = 200;
const UNSCREENED_SPACING: usize = 3;

/// A check costs several iterations, so the residual stands in for it, at a rate that each check corrects.
pub(crate) struct Checks {
    tolerance: f64,
    peak: f64,
    /// The residual at which the last check expects the solve to be done.
    expected: Option<f64>,
    /// The iteration of the last check, and of the last that was due.
    last: usize,
    last_due: usize,
    pub stall: StallTest,
}

impl Checks {
    /// A warm solve has no peak to go by, so it brings what to expect.
    pub fn new(tolerance: f64, expected: Option<f64>) -> Self {
        Self { tolerance, peak: 0.0, expected, last: 0, last_due: 0, stall: StallTest::new(0) }
    }

    pub fn note_residual(&mut self, combined: f64) {
        self.peak = self.peak.max(combined);
    }

    /// The residual at which to check.
    pub fn threshold(&self) -> f64 {
        self.expected.unwrap_or(self.peak * (FIRST * self.tolerance.powi(2)).min(1e-2))
    }

    pub fn is_overdue(&self, iteration: usize) -> bool {
        iteration >= EARLIEST && iteration as f64 >= SPACING * self.last_due as f64
    }

    /// The iteration of the last check.
    pub fn last(&self) -> usize {
        self.last
    }

    pub fn was_at(&self, iteration: usize) -> bool {
        self.last == iteration
    }

    /// Returns whether a check that is due can be left out, for this violation of the totals.
    pub fn screen_out(&mut self, iteration: usize, combined: f64, violation: f64) -> bool {
        let shortfall = violation / self.tolerance;
        let is_left_out = shortfall > 1.0 && iteration < EARLIEST_UNSCREENED.max(UNSCREENED_SPACING * self.last);
        if is_left_out {
            self.expect(iteration, combined, shortfall);
        }
        is_left_out
    }

    pub fn note_check(&mut self, iteration: usize, combined: f64, shortfall: f64) {
        self.expect(iteration, combined, shortfall);
        self.last = iteration;
        self.stall.note_check(iteration, shortfall, combined);
    }

    fn expect(&mut self, iteration: usize, combined: f64, shortfall: f64) {
        let fall = if shortfall.is_finite() { (0.8 / shortfall).powi(2).clamp(1e-6, 0.5) } else { 1e-2 };
        // A warm solve's first residual may be low only because the new data has not reached the agents yet.
        let kept = self.expected.filter(|_| iteration == 1 && self.last_due == 0);
        (self.expected, self.last_due) = (kept.or(Some(combined * fall)), iteration);
    }

    /// Forgets all that the residuals so far have told.
    pub fn restart(&mut self) {
        *self = Self { expected: None, peak: 0.0, stall: StallTest::new(self.last), ..*self };
    }
}
