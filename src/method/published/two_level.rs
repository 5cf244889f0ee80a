//! Sun and Sun, "A two-level distributed algorithm for general constrained nonconvex optimization": ADMM on a problem
//! with slacks z, inside an augmented Lagrangian loop that drives them to 0.
//!
//! The method as published is in [`nested`]. [`iterate`] is the same regime with one relative inner test, which every
//! back end applies by itself, also on several ranks.

use super::nested;
use crate::backend::Outer;
use crate::error::Result;
use crate::method::driver::lagrangian::SLACK_PENALTY;
use crate::method::driver::run::{Interval, Run, end_if, until_end};
use crate::method::driver::stall::StallLimits;
use crate::method::options::{PENALTY, STEPS};
use crate::method::{Abilities, Class, Ending, Method, OnRanks};

pub(crate) const METHOD: Method = Method {
    name: "two-level",
    summary: "ADMM with slacks inside an augmented Lagrangian loop (Sun and Sun)",
    class: Class::Any,
    knobs: nested::EXACT_KNOBS,
    run: |run, options| nested::iterate(run, options, nested::Kind::TwoLevel),
    abilities: Abilities { stays_on_device: true, ..Abilities::NONE },
};

pub(crate) const BATCHED: Method = Method {
    name: "two-level-batched",
    summary: "two-level with one relative inner test, which also runs on several ranks",
    knobs: &[PENALTY, STEPS],
    run: |run, _| iterate(run, OUTER),
    abilities: Abilities { stays_on_device: true, on_ranks: OnRanks::AsAlone, ..Abilities::NONE },
    ..METHOD
};

pub(crate) const OUTER: Outer = Outer {
    slack_penalty: SLACK_PENALTY,
    inner_share: 1e-2,
    longest: 200,
    growth: 2.0,
    progress: 0.75,
    multiplier_limit: 1e30,
};

const STALL: StallLimits = StallLimits { min_iterations: 5000, ratio: 2, max_penalty_growth: f64::INFINITY };

/// The slack has come to stay when it has not fallen by `STEADY` while its penalty grew by `CONVINCING`.
const CONVINCING: f64 = 1e4;
const STEADY: f64 = 0.98;

/// Watches for the infeasible limit of Theorem 4.10.
pub(crate) struct SlackWatch {
    /// The penalties' growth so far.
    grown: f64,
    /// The slack's `Σ ρ z²` at the first penalties when it last fell, and the growth then.
    least: (f64, f64),
}

impl SlackWatch {
    pub fn new() -> Self {
        Self { grown: 1.0, least: (f64::INFINITY, 1.0) }
    }

    /// Takes `Σ ρ z²` at an outer step, and the step's factor on the penalties.
    pub fn note(&mut self, slack: f64, growth: f64) {
        if slack / self.grown < STEADY * self.least.0 {
            self.least = (slack / self.grown, self.grown);
        }
        self.grown *= growth;
    }

    pub fn ending(&self, run: &mut Run<'_, '_>) -> Result<Option<Ending>> {
        if self.grown <= CONVINCING * self.least.1 {
            return Ok(None);
        }
        run.verdict = run.monitor.verifier.check(&*run.engine.point(run.problem, false)?);
        run.stalled().map(Some)
    }
}

pub(crate) fn iterate(run: &mut Run<'_, '_>, outer: Outer) -> Result<Ending> {
    let mut watch = SlackWatch::new();
    until_end(|| {
        let report = run.advance(Interval { iterations: 25, outer: Some(outer), ..Interval::default() })?;
        for (slack, growth) in report.iterations.iter().filter_map(|done| Some((done.slack, done.outer_step?))) {
            watch.note(slack, growth);
        }
        end_if(watch.ending(run)?)?;
        end_if(run.stall(STALL).map(|_| run.stalled()).transpose()?)
    })
}
