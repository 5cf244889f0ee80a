//! Tells an agent that keeps failing from one that failed in passing.

use crate::backend::{Report, Trouble};

/// The iterations in a row in which an agent has to fail before the solve ends.
const PERSISTENT: usize = 3;
/// The same if it has met its constraints before, since another prox centre may bring it back.
const PERSISTENT_AFTER_SUCCESS: usize = 50;

#[derive(Default)]
pub(super) struct Failures {
    /// The iterations in which no agent failed, and those in a row in which one did.
    successes: usize,
    in_a_row: usize,
    /// The last failure was to meet constraints that have been met before.
    pub was_feasible: bool,
}

impl Failures {
    /// Returns whether the failure persists.
    pub fn note(&mut self, report: &Report) -> bool {
        self.in_a_row = match report.failure {
            Some(_) if report.iterations.len() == 1 => self.in_a_row + 1,
            failure => usize::from(failure.is_some()),
        };
        self.successes += report.iterations.len() - usize::from(report.failure.is_some());
        self.was_feasible = self.successes >= PERSISTENT
            && report.failure.is_some_and(|failure| matches!(failure.trouble, Trouble::Infeasible(_)));
        self.in_a_row >= if self.was_feasible { PERSISTENT_AFTER_SUCCESS } else { PERSISTENT }
    }
}
