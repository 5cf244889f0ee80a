//! What the host does about an outer loop: it sets the rule for the penalty from batch to batch, says when a limit was
//! hit, and watches for couplings that cannot be met.

use crate::backend::{Iteration, Movement, PenaltyRule};
use crate::error::Result;
use crate::method::Ending;
use crate::method::driver::run::Run;
use crate::method::options::{ADAPT, COUNT, FROM_ZERO, Knob, Options, knob};

pub(super) const OMEGA: Knob = knob("omega", 0.0..=1.0, "ω: β stays if ‖z‖ fell by this factor; by default 0.75");
pub(super) const GAMMA: Knob =
    knob("gamma", 1.0..=1e6, "γ: the factor on β otherwise; by default 2, or 1.5 in two-level");
pub(super) const LAMBDA: Knob = knob("lambda", FROM_ZERO, "λ is clamped to ± this; by default 1e30");
pub(super) const LONGEST: Knob = knob("longest", COUNT, "the most iterations of an inner loop; by default 1000");
pub(super) const GUARD: Knob =
    knob("guard", 0.0..=1.0, "1: β rises only where the slack holds the solve back. 0: as printed. By default 1");
pub(super) const MAX_GROWTH: Knob =
    knob("max-growth", 1.0..=1e100, "the bound on β, over its first value; by default 1e12");

pub(super) const MULTIPLIER_LIMIT: f64 = 1e30;

/// The iterations between two reviews of the penalties, unless a quarter of those so far are more.
const REVIEW_SPACING: usize = 25;
/// Since the last review, the multipliers have moved r times as far as x̄, with both in units of cost. Below this r, the
/// inner loops hold the solve back, and the penalty falls by √r. Above twice that, it may rise by 2r.
const SLOW_PRIMAL: f64 = 0.25;
/// A nonconvex model may need a far higher penalty, and cycles below it. So there is no ceiling, and this r.
const SLOW_NONCONVEX: f64 = 0.01;
/// A model is taken as nonconvex once the error has not fallen in so many iterations, and in twice those before.
const PATIENCE: usize = 2000;
const MIN_LOWERING: f64 = 0.1;
/// The most by which it rises before the first review.
const FIRST_ROOM: f64 = 100.0;
/// A shorter batch would stall a GPU with readbacks.
const SHORTEST_BATCH: usize = 16;
/// After the last of them, the loop is the paper's, from a new start.
const MAX_LOWERINGS: usize = 20;

/// The slack has come to stay when it has not fallen by `STEADY` while its penalty grew by `CONVINCING`.
const CONVINCING: f64 = 1e4;
const STEADY: f64 = 0.98;

pub(crate) struct OuterLoop {
    given: PenaltyRule,
    /// The product of the outer steps' factors; the most that it may be until the next review, and ever.
    pub grown: f64,
    ceiling: f64,
    max_growth: f64,
    lowerings_left: usize,
    is_convex: bool,
    /// The iterations so far, of the present inner loop, and at the next review.
    iterations: usize,
    inner: usize,
    review_at: usize,
    /// The slack's `Σ ρ z²` at the first penalties when it last fell, and `grown` then.
    least: (f64, f64),
    was_cut: bool,
}

/// What the next batch is to do.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub rule: PenaltyRule,
    /// The most iterations for which that holds.
    pub iterations: usize,
    /// The iterations until a review, which needs their movement.
    pub until_review: usize,
}

impl OuterLoop {
    /// `growth`, `is_guarded` and `adapts` are the defaults of their options.
    pub fn new(options: &Options, growth: f64, [is_guarded, adapts]: [bool; 2], is_convex: bool) -> Self {
        let is_guarded = options.is_on(&GUARD, is_guarded);
        let printed = PenaltyRule::printed(options.or(&GAMMA, growth), options.or(&OMEGA, 0.75));
        let adapts = options.is_on(&ADAPT, adapts && is_guarded);
        Self {
            given: PenaltyRule { is_guarded, longest: options.or(&LONGEST, 1000.0) as usize, ..printed },
            grown: 1.0,
            ceiling: if is_guarded && is_convex { FIRST_ROOM } else { f64::INFINITY },
            max_growth: options.or(&MAX_GROWTH, 1e12),
            lowerings_left: if adapts { MAX_LOWERINGS } else { 0 },
            is_convex,
            iterations: 0,
            inner: 0,
            review_at: if is_guarded || adapts { REVIEW_SPACING } else { usize::MAX },
            least: (f64::INFINITY, 1.0),
            was_cut: false,
        }
    }

    /// How often the penalties may still rise below a limit of `grown`.
    fn rises_below(&self, limit: f64) -> usize {
        ((limit / self.grown).ln() / self.given.growth.ln() + 1e-9) as usize
    }

    pub(super) fn next(&self) -> Stretch {
        let until_review = self.review_at.saturating_sub(self.iterations).max(1);
        // Each iteration may end an inner loop. The bound is kept exactly, and the ceiling roughly.
        match [self.ceiling, self.max_growth].map(|limit| self.rises_below(limit)) {
            [0, _] | [_, 0] => {
                Stretch { rule: PenaltyRule { growth: 1.0, ..self.given }, iterations: until_review, until_review }
            }
            [now, ever] => Stretch {
                rule: self.given,
                iterations: now.max(SHORTEST_BATCH).min(ever).min(until_review),
                until_review,
            },
        }
    }

    /// Takes in an iteration, with its `Σ ρ z²`.
    pub fn note(&mut self, run: &mut Run<'_, '_>, done: &Iteration, slack: f64) {
        (self.iterations, self.inner) = (self.iterations + 1, self.inner + 1);
        let Some(factor) = done.outer_step else { return };
        let (inner, name) = (std::mem::take(&mut self.inner), &run.monitor.settings.method);
        if slack / self.grown < STEADY * self.least.0 {
            self.least = (slack / self.grown, self.grown);
        }
        self.grown *= factor;
        if inner >= self.given.longest && !std::mem::replace(&mut self.was_cut, true) {
            run.warn(format!("an inner loop of `{name}` was cut off after {inner} iterations, before it met its test"));
        }
        if factor > 1.0 && self.rises_below(self.max_growth) == 0 {
            run.warn(format!("the penalty of `{name}` reached its bound, {:.0e} times the first", self.max_growth));
        }
    }

    /// Sets the ceiling from each coupling's movement. If it lowers penalties, a new inner loop begins, and it returns
    /// the geometric mean of the factors.
    pub fn review(&mut self, run: &mut Run<'_, '_>, movement: &[Movement]) -> Result<Option<f64>> {
        self.review_at = self.iterations + REVIEW_SPACING.max(self.iterations / 4);
        let idle = run.checks.stall.iterations_since_progress();
        self.is_convex &= idle < PATIENCE.max(2 * self.iterations.saturating_sub(idle));
        let slow = if self.is_convex { SLOW_PRIMAL } else { SLOW_NONCONVEX };
        let ratios: Vec<f64> = movement.iter().map(|moved| (moved.dual / moved.primal).sqrt()).collect();
        let room = ratios.iter().fold(1.0, |room, ratio| (ratio / (2.0 * slow)).max(room));
        self.ceiling = match self.given.is_guarded && self.is_convex {
            true => self.grown * if room > 1.0 { room.max(self.given.growth) } else { 1.0 },
            false => f64::INFINITY,
        };
        if self.lowerings_left == 0 || !ratios.iter().any(|&ratio| ratio < slow) {
            return Ok(None);
        }
        let factors: Vec<f64> =
            ratios.iter().map(|&ratio| if ratio < slow { ratio.sqrt().max(MIN_LOWERING) } else { 1.0 }).collect();
        run.scale_penalties(&factors)?;
        run.outer_iterations += 1;
        (self.lowerings_left, self.inner, self.least) = (self.lowerings_left - 1, 0, (f64::INFINITY, self.grown));
        Ok(Some(factors.iter().product::<f64>().powf((factors.len() as f64).recip())))
    }

    /// The ending at the infeasible limit of Sun and Sun's Theorem 4.10.
    pub fn ending(&self, run: &mut Run<'_, '_>) -> Result<Option<Ending>> {
        if self.grown <= CONVINCING * self.least.1 {
            return Ok(None);
        }
        run.verdict = run.monitor.verifier.check(&*run.engine.point(run.problem, false)?);
        run.stalled().map(Some)
    }
}
