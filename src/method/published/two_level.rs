//! Sun and Sun, "A two-level distributed algorithm for general constrained nonconvex optimization": ADMM on a problem
//! with slacks z, inside an augmented Lagrangian loop that drives them to 0.
//!
//! The method as published is in [`nested`]. [`iterate`] is the same regime with one relative inner test, which every
//! back end applies by itself, also on several ranks.

use super::curvature::all_looks_nonconvex;
use super::nested;
use super::outer::{GAMMA, GUARD, LAMBDA, LONGEST, MAX_GROWTH, MULTIPLIER_LIMIT, OMEGA, OuterLoop, Stretch};
use crate::backend::Outer;
use crate::error::Result;
use crate::method::driver::lagrangian::SLACK_PENALTY;
use crate::method::driver::run::{Interval, Run, end_if, until_end};
use crate::method::options::{ADAPT, Knob, Options, PENALTY, SHARE, STEPS, knob};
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
    knobs: &[PENALTY, STEPS, OMEGA, GAMMA, LAMBDA, LONGEST, GUARD, MAX_GROWTH, ADAPT, INNER_SHARE],
    run: |run, options| {
        let (adapts, is_convex) = (options.get(&PENALTY).is_none(), !all_looks_nonconvex(run.problem));
        iterate(run, options, OuterLoop::new(options, 2.0, [true, adapts], is_convex), usize::MAX)
    },
    abilities: Abilities { stays_on_device: true, on_ranks: OnRanks::AsAlone, ..Abilities::NONE },
    ..METHOD
};

const INNER_SHARE: Knob =
    knob("inner-share", SHARE, "an inner loop ends when its residual is this share of ‖z‖; by default 0.1");

const INTERVAL: usize = 25;

/// `two-level-batched` with its defaults, from where ADMM has stalled, which it does not on a convex model. A
/// finding that the constraints conflict ends it once there have been `last_chance` iterations outside the finish.
pub(crate) fn take_over(run: &mut Run<'_, '_>, last_chance: usize) -> Result<Ending> {
    let options = Options::new(&BATCHED, &[])?;
    iterate(run, &options, OuterLoop::new(&options, 2.0, [true; 2], false), last_chance)
}

fn iterate(run: &mut Run<'_, '_>, options: &Options, mut outer_loop: OuterLoop, last_chance: usize) -> Result<Ending> {
    let (inner_share, multiplier_limit) =
        (options.or(&INNER_SHARE, 0.1).powi(2), options.or(&LAMBDA, MULTIPLIER_LIMIT));
    until_end(|| {
        let Stretch { rule, iterations, until_review } = outer_loop.next();
        let iterations = iterations.min(INTERVAL);
        let outer = Some(Outer { slack_penalty: SLACK_PENALTY, inner_share, rule, multiplier_limit });
        let report =
            run.advance(Interval { iterations, memory: 0, outer, measures_movement: iterations == until_review })?;
        report.iterations.iter().for_each(|done| outer_loop.note(run, done, done.slack));
        end_if(outer_loop.ending(run)?)?;
        let is_late = run.monitor.iterations - run.monitor.finish_iterations >= last_chance;
        end_if(is_late.then(|| run.monitor.conflict()).flatten())?;
        report.movement.map(|movement| outer_loop.review(run, &movement)).transpose()?;
        end_if(run.end_if_at_rest()?)
    })
}
