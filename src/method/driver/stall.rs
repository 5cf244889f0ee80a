//! Notices when the verified error has stopped falling.

/// A check shows progress if its shortfall is below this share of the last one that did.
const PROGRESS: f64 = 0.7;
/// A run creeps on while its least residual, which is a square, falls to this share from one stall to the next.
const CREEPING: f64 = 0.8;

/// A run has stalled after more than max(`min_iterations`, `ratio` · k) iterations without progress, where k is the
/// iteration of the last progress, or if a penalty has grown by more than `max_penalty_growth` since then.
#[derive(Clone, Copy)]
pub(crate) struct StallLimits {
    pub min_iterations: usize,
    pub ratio: usize,
    pub max_penalty_growth: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stall {
    PenaltyGrowth,
    NoProgress,
}

pub(crate) struct StallTest {
    least_shortfall: f64,
    progress_at: usize,
    checked_at: usize,
    /// By coupling, as they were at the first test after the last progress.
    penalties: Option<Vec<f64>>,
    /// The least residual at a check so far, and up to the last progress or stall.
    least_residuals: [f64; 2],
    is_creeping: bool,
}

impl StallTest {
    pub fn new(iteration: usize) -> Self {
        Self {
            least_shortfall: f64::INFINITY,
            progress_at: iteration,
            checked_at: iteration,
            penalties: None,
            least_residuals: [f64::INFINITY; 2],
            is_creeping: false,
        }
    }

    pub fn note_check(&mut self, iteration: usize, shortfall: f64, combined: f64) {
        (self.checked_at, self.least_residuals[0]) = (iteration, self.least_residuals[0].min(combined));
        if shortfall < PROGRESS * self.least_shortfall {
            (self.least_shortfall, self.progress_at, self.penalties) = (shortfall, iteration, None);
            self.least_residuals = [combined; 2];
        }
    }

    /// Whether the method's own residual fell during the last stall.
    pub fn is_creeping(&self) -> bool {
        self.is_creeping
    }

    /// Up to the last check.
    pub fn iterations_since_progress(&self) -> usize {
        self.checked_at.saturating_sub(self.progress_at)
    }

    /// After a stall, the iterations are counted anew.
    pub fn test(&mut self, limits: StallLimits, penalties: &[f64]) -> Option<Stall> {
        let idle = self.iterations_since_progress();
        let mut each = penalties.iter().zip(self.penalties.get_or_insert_with(|| penalties.to_vec()));
        let stall = if idle > 0 && each.any(|(now, before)| *now > limits.max_penalty_growth * *before) {
            Stall::PenaltyGrowth
        } else if idle > limits.min_iterations.max(limits.ratio * self.progress_at) {
            Stall::NoProgress
        } else {
            return None;
        };
        (self.progress_at, self.penalties) = (self.checked_at, None);
        let [least, before] = self.least_residuals;
        (self.is_creeping, self.least_residuals) = (least < CREEPING * before, [least; 2]);
        Some(stall)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LIMITS: StallLimits = StallLimits { min_iterations: 100, ratio: 2, max_penalty_growth: 10.0 };

    #[test]
    fn patience_grows_with_the_iterations_that_made_progress() {
        let mut stall = StallTest::new(0);
        for (iteration, shortfall, expected) in [
            (10, 9.0, None),
            (110, 8.0, None),
            (111, 8.0, Some(Stall::NoProgress)),
            (200, 1.0, None),
            (600, 1.0, None),
            (601, 1.0, Some(Stall::NoProgress)),
        ] {
            stall.note_check(iteration, shortfall, 1.0);
            assert_eq!(stall.test(LIMITS, &[1.0]), expected, "at {iteration}");
        }
    }

    #[test]
    fn penalties_may_grow_only_while_the_error_falls() {
        let mut stall = StallTest::new(0);
        for (iteration, shortfall, penalty, expected) in [
            (1, 9.0, 1.0, None),
            (2, 3.0, 50.0, None),
            (3, 3.0, 400.0, None),
            (4, 3.0, 600.0, Some(Stall::PenaltyGrowth)),
        ] {
            stall.note_check(iteration, shortfall, 1.0);
            assert_eq!(stall.test(LIMITS, &[1.0, penalty]), expected, "at {iteration}");
        }
    }
}
