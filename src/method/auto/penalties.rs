//! Adapts one penalty for each coupling, with no reference to units.

use super::params::penalties::*;
use crate::backend::Report;

pub(super) struct Adaptation {
    /// By coupling: the least penalty, and the factor that the last adaptation asked for.
    floors: Vec<f64>,
    last: Vec<f64>,
    rises: usize,
    iterations: usize,
}

impl Adaptation {
    pub fn new(couplings: usize) -> Self {
        Self { floors: vec![0.0; couplings], last: vec![1.0; couplings], rises: 0, iterations: 0 }
    }

    /// The iterations until the next adaptation.
    pub fn interval(&self) -> usize {
        (self.iterations / 3).clamp(MIN_INTERVAL, MAX_INTERVAL)
    }

    /// On a convex problem a plain step never raises the residual. If several do, the penalties double for good.
    pub fn count_rises(&mut self, penalties: &[f64], report: &Report) {
        let (Some(first), Some(last)) = (report.iterations.first(), report.iterations.last()) else { return };
        if last.residual > RECOVERED * first.residual {
            self.rises += report.iterations.iter().filter(|iteration| iteration.rose).count();
        }
        if self.rises >= RISES {
            self.rises = 0;
            self.floors = penalties.iter().map(|penalty| 2.0 * penalty).collect();
        }
    }

    /// Whether the model has shown itself not to be convex.
    pub fn has_floors(&self) -> bool {
        self.floors.iter().any(|&floor| floor > 0.0)
    }

    /// The factor for each penalty after an interval, unless they all stay.
    pub fn factors(&mut self, penalties: &[f64], report: &Report) -> Option<Vec<f64>> {
        self.iterations += report.iterations.len();
        let may_hurry = self.iterations <= EARLY && self.rises == 0;
        for (at, moved) in report.movement.as_ref()?.iter().enumerate() {
            // ‖Δy‖ / ‖Δx̄‖ over the penalty. It is taken in full only if it confirms the last adaptation.
            let ratio = (moved.dual / moved.primal).sqrt();
            let confirms = ratio.min(self.last[at]) > MIN_FACTOR || ratio.max(self.last[at]) < MIN_FACTOR.recip();
            let factor = if may_hurry && confirms { ratio } else { ratio.sqrt() };
            let factor = if factor.is_nan() { 1.0 } else { factor.clamp(MAX_FACTOR.recip(), MAX_FACTOR) };
            self.last[at] = factor.max(self.floors[at] / penalties[at]);
        }
        self.last.iter().any(|factor| factor.max(factor.recip()) > MIN_FACTOR).then(|| self.last.clone())
    }
}
