//! Adapts one penalty for each coupling, with no reference to units.

use crate::backend::Report;

/// The most that one look changes a penalty by.
const LARGEST_MOVE: f64 = 5.0;
const BOLDEST_MOVE: f64 = 10.0;
/// A smaller change is not worth Anderson's memory.
const SMALLEST_MOVE: f64 = 1.5;
/// The rises of the residual that show a penalty to be too low for the agents' nonconvexity.
const RISES: usize = 3;
/// Rises do not count in a stretch that brought the residual down to this share.
const RECOVERED: f64 = 0.1;
/// The doublings that leave the residual no lower before the iterates count as caught in a cycle.
const VAIN_DOUBLINGS: usize = 3;
/// The first penalties may be far off, so until this iteration they may move twice as fast.
const EARLY: usize = 20;
/// The iterations from one look to the next.
const STRETCHES: (usize, usize) = (4, 30);

pub(super) struct Adaptation {
    /// By coupling: the least penalty, and the factor that the last look asked for.
    floors: Vec<f64>,
    last: Vec<f64>,
    rises: usize,
    /// The residual at the first of a series of doublings, and their number.
    doublings: (f64, usize),
    iterations: usize,
}

impl Adaptation {
    pub fn new(couplings: usize) -> Self {
        Self {
            floors: vec![0.0; couplings],
            last: vec![1.0; couplings],
            rises: 0,
            doublings: (f64::INFINITY, 0),
            iterations: 0,
        }
    }

    /// The iterations until the next look.
    pub fn stretch(&self) -> usize {
        (self.iterations / 3).clamp(STRETCHES.0, STRETCHES.1)
    }

    /// On a convex problem a plain step never raises the residual. If several do, the penalties double for good.
    /// Returns whether that has been done in vain several times: a cycle may keep its size under any penalty.
    pub fn count_rises(&mut self, penalties: &[f64], report: &Report) -> bool {
        let (Some(first), Some(last)) = (report.iterations.first(), report.iterations.last()) else { return false };
        if last.residual < RECOVERED * self.doublings.0 || self.doublings.1 > VAIN_DOUBLINGS {
            self.doublings.1 = 0;
        }
        if last.residual > RECOVERED * first.residual {
            self.rises += report.iterations.iter().filter(|iteration| iteration.rose).count();
        }
        if self.rises >= RISES {
            self.rises = 0;
            self.double(penalties);
            self.doublings =
                (if self.doublings.1 == 0 { last.residual } else { self.doublings.0 }, self.doublings.1 + 1);
        }
        self.doublings.1 > VAIN_DOUBLINGS
    }

    /// The next factors will double every penalty, for good.
    pub fn double(&mut self, penalties: &[f64]) {
        self.floors = penalties.iter().map(|penalty| 2.0 * penalty).collect();
    }

    /// Whether the model has shown itself not to be convex.
    pub fn has_floors(&self) -> bool {
        self.floors.iter().any(|&floor| floor > 0.0)
    }

    /// The factor for each penalty after a stretch, unless they all stay.
    pub fn factors(&mut self, penalties: &[f64], report: &Report) -> Option<Vec<f64>> {
        self.iterations += report.iterations.len();
        let may_hurry = self.iterations <= EARLY && self.rises == 0;
        for (at, moved) in report.movement.as_ref()?.iter().enumerate() {
            // ‖Δy‖ / ‖Δx̄‖ over the penalty. It is taken in full only if it confirms the last look.
            let ratio = (moved.dual / moved.primal).sqrt();
            let confirms = ratio.min(self.last[at]) > SMALLEST_MOVE || ratio.max(self.last[at]) < SMALLEST_MOVE.recip();
            let factor = if may_hurry && confirms { ratio } else { ratio.sqrt() };
            let factor = if factor.is_nan() { 1.0 } else { factor.clamp(LARGEST_MOVE.recip(), LARGEST_MOVE) };
            self.last[at] = factor.max(self.floors[at] / penalties[at]);
        }
        self.last.iter().any(|factor| factor.max(factor.recip()) > SMALLEST_MOVE).then(|| self.last.clone())
    }
}

/// The factors that one look asks for, taken in full, if any of them is beyond doubt.
pub(super) fn bold_factors(report: &Report) -> Option<Vec<f64>> {
    let ratios = report.movement.as_ref()?.iter().map(|moved| (moved.dual / moved.primal).sqrt());
    let factors: Vec<f64> = ratios
        .map(|ratio| if ratio.is_nan() { 1.0 } else { ratio.clamp(BOLDEST_MOVE.recip(), BOLDEST_MOVE) })
        .collect();
    factors.iter().any(|factor| factor.max(factor.recip()) > SMALLEST_MOVE.powi(2)).then_some(factors)
}
