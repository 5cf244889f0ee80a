//! What the host does about an outer loop: it sets the rule for the penalty from batch to batch, says when a limit was
//! hit, and watches for couplings that cannot be met.

use crate::backend::{Iteration, PenaltyRule};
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

pub fn env(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|it| it.parse().ok()).unwrap_or(default)
}

/// An inner loop takes about ρ²/(L μ) iterations, for curvatures from μ to L, and the best ρ is near √(L μ). So a short
/// one leaves room for a higher penalty, and a long one calls for a lower.
const QUICK: usize = 50;
const SLOW: usize = 50;
const LOWERING: f64 = 0.25;
/// After the last of them, the loop is the paper's, from a new start.
const MAX_LOWERINGS: usize = 20;

/// The slack has come to stay when it has not fallen by `STEADY` while its penalty grew by `CONVINCING`.
const CONVINCING: f64 = 1e4;
const STEADY: f64 = 0.98;

pub(crate) struct OuterLoop {
    given: PenaltyRule,
    max_growth: f64,
    lowerings_left: usize,
    /// The penalties over the first ones.
    pub grown: f64,
    /// The iterations of the present inner loop.
    inner: usize,
    /// The slack's `Σ ρ z²` at the first penalties when it last fell, and `grown` then.
    least: (f64, f64),
    was_cut: bool,
}

impl OuterLoop {
    /// `growth`, `is_guarded` and `adapts` are the defaults of their options.
    pub fn new(options: &Options, growth: f64, is_guarded: bool, adapts: bool) -> Self {
        let is_guarded = options.is_on(&GUARD, is_guarded);
        let given = PenaltyRule {
            quick: is_guarded.then_some(env("QUICK", QUICK as f64) as usize),
            longest: options.or(&LONGEST, 1000.0) as usize,
            ..PenaltyRule::printed(options.or(&GAMMA, growth), options.or(&OMEGA, 0.75))
        };
        let adapts = options.is_on(&ADAPT, adapts && is_guarded && options.get(&LONGEST).is_none());
        Self {
            given,
            max_growth: options.or(&MAX_GROWTH, 1e12),
            lowerings_left: if adapts { env("LOWERINGS", MAX_LOWERINGS as f64) as usize } else { 0 },
            grown: 1.0,
            inner: 0,
            least: (f64::INFINITY, 1.0),
            was_cut: false,
        }
    }

    /// How often the penalties may still rise.
    fn rises_left(&self) -> usize {
        ((self.max_growth / self.grown).ln() / self.given.growth.ln() + 1e-9) as usize
    }

    /// The rule for the next batch, and the most iterations for which it holds.
    pub fn rule(&self) -> (PenaltyRule, usize) {
        let mut rule = self.given;
        if self.lowerings_left > 0 {
            (rule.longest, rule.lowering) =
                (rule.longest.min(env("SLOW", SLOW as f64) as usize), env("LOWERING", LOWERING));
        } else {
            rule.quick = rule.quick.map(|_| rule.longest);
        }
        match self.rises_left() {
            0 => (PenaltyRule { growth: 1.0, ..rule }, rule.longest),
            left => (rule, left.min(rule.longest)),
        }
    }

    /// Takes in an iteration, with its `Σ ρ z²`.
    pub fn note(&mut self, run: &mut Run<'_, '_>, done: &Iteration, slack: f64) {
        self.inner += 1;
        let Some(factor) = done.outer_step else { return };
        let (inner, name) = (std::mem::take(&mut self.inner), run.monitor.settings.method.clone());
        if slack / self.grown < STEADY * self.least.0 || factor < 1.0 {
            self.least = (slack / self.grown, self.grown);
        }
        self.grown *= factor;
        if factor < 1.0 {
            self.lowerings_left = self.lowerings_left.saturating_sub(1);
        } else if inner >= self.given.longest && !std::mem::replace(&mut self.was_cut, true) {
            run.warn(format!("an inner loop of `{name}` was cut off after {inner} iterations, before it met its test"));
        }
        if factor > 1.0 && self.rises_left() == 0 {
            run.warn(format!("the penalty of `{name}` reached its bound, {:.0e} times the first", self.max_growth));
        }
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
