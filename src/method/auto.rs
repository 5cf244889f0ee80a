//! The default: accelerated ADMM with adapted penalties, and the two-level regime when that fails.

use super::handover::Handover;
use super::leaps::{Leaps, Leapt};
use super::options::{Knob, Options, PENALTY, STEPS};
use super::penalties::{Adaptation, bold_factors};
use super::rescaling::Rescaling;
use super::run::{Outcome, Run, Stretch};
use super::{Class, Ending, Method, two_level};
use crate::backend::{MEMORY, State};
use crate::error::Result;
use crate::problem::Point;
use crate::status::Status;

pub(super) const METHOD: Method = Method {
    name: "auto",
    summary: "ADMM with adapted penalties and Anderson acceleration, then two-level steps if those fail",
    class: Class::Any,
    knobs: &[PENALTY, STEPS, HISTORY],
    run,
};

const HISTORY: Knob =
    Knob { name: "memory", meaning: "the iterations that Anderson acceleration mixes", range: 0.0..=MEMORY as f64 };

/// The first iterations move from an arbitrary start, so they say nothing about the penalties.
const OPENING: usize = 2;
/// A warm solve has good penalties already, and often ends before a change would pay for the memory that it clears.
const WARM_OPENING: usize = 10;
/// Unless an iteration leaves this share of its residual, which is still this many times too high.
const STALLED: f64 = 0.7;
const FAR_FROM_DONE: f64 = 10.0;
/// Anderson's history is most of what an iteration reads, and only a long run gains from all of it.
const SHORT_MEMORY: usize = 5;
const LONG_RUN: usize = 100;
/// Penalties that have grown this much since the error last fell are pushing against a wall.
const WALL: f64 = 1e4;
const NEARLY_FEASIBLE: f64 = 1e-2;
const LONGEST_DRIFT: usize = 20_000;

fn run(run: &mut Run<'_, '_>, options: &Options) -> Result<Ending> {
    let mut handover = Handover::new(run);
    if let Some(ending) = handover.open(run)? {
        return Ok(ending);
    }
    let ending = iterate(run, options, &mut handover)?;
    let has_failed = ending.status == Status::Stalled && run.monitor.ending_of_check().is_none();
    Ok(if has_failed { handover.rescue(run)?.unwrap_or(ending) } else { ending })
}

fn iterate(run: &mut Run<'_, '_>, options: &Options, handover: &mut Handover) -> Result<Ending> {
    let mut memory = options.get(&HISTORY).map_or(SHORT_MEMORY, |memory| memory as usize);
    let (mut adaptation, mut leaps) = (Adaptation::new(run.penalties.len()), Leaps::new());
    let mut at_record = (0, run.penalties.clone());
    let mut rescaling = Rescaling::new(run);
    run.checks_agreed = true;
    let opening = Stretch { iterations: OPENING, memory, outer: None, look: true };
    let ending = match run.adopt_usual_penalties()? {
        true => open_warm(run, memory)?,
        false => handover.plan_during(run, |run| run.advance(opening))?.ending(),
    };
    if let Some(ending) = ending {
        return Ok(ending);
    }
    loop {
        let report = match run.advance(Stretch { iterations: adaptation.stretch(), memory, outer: None, look: true })? {
            Outcome::Ended(ending) => return Ok(ending),
            Outcome::Ran(report) => report,
        };
        if let Some(ending) = handover.consider(run, &report)? {
            return Ok(ending);
        }
        if !leaps.is_landing() && adaptation.count_rises(&run.penalties, &report) {
            start_again(run)?;
            continue;
        }
        // Such a run wanders among nearly equal optima, so its residual does not tell when to check. Once it is
        // stationary, higher penalties make it feasible sooner than it would drift there.
        let mut is_settling = false;
        if adaptation.has_floors() && run.monitor.iterations >= LONG_RUN {
            if let Some(ending) = run.check_after(&report)? {
                return Ok(ending);
            }
            let (violation, stationarity) = (run.verdict.infeasibility(), run.verdict.stationarity);
            is_settling = stationarity <= 1.5 * run.monitor.settings.tolerance && violation > 2.0 * stationarity;
        }
        if is_settling {
            adaptation.double(&run.penalties);
        }
        let factors = adaptation.factors(&run.penalties, &report);
        match (factors, leaps.consider(run, &report, !is_settling)?) {
            (_, Leapt::Ended(ending)) => return Ok(ending),
            (Some(factors), Leapt::On) => run.scale_penalties(&factors)?,
            _ => {}
        }
        if memory < MEMORY && options.get(&HISTORY).is_none() && run.monitor.iterations >= LONG_RUN {
            memory = MEMORY;
            run.scale_penalties(&vec![1.0; run.penalties.len()])?;
        }
        if run.checks.was_at(run.monitor.iterations) && rescaling.consider(run)? {
            (adaptation, leaps) = (Adaptation::new(run.penalties.len()), Leaps::new());
            at_record = (0, run.penalties.clone());
            continue;
        }
        let (drought, since) = run.checks.drought();
        if since != at_record.0 {
            at_record = (since, run.penalties.clone());
        }
        let is_at_wall =
            drought > 0 && run.penalties.iter().zip(&at_record.1).any(|(now, before)| *now > WALL * before);
        if is_at_wall || drought > 1000.max(2 * since) {
            if let Some(ending) = handover.insist(run)? {
                return Ok(ending);
            }
            run.checks.forgive();
            // The two-level regime only ever raises the penalties, which would freeze a run that is still drifting.
            let is_drifting = nearly_feasible(run).is_some() && run.monitor.iterations < LONGEST_DRIFT;
            if is_at_wall || !(run.sharpen()? || is_drifting) {
                run.checks_agreed = false;
                return two_level::iterate(run, two_level::OUTER);
            }
        }
    }
}

/// Keeps the penalties for as long as they serve. The multipliers of a few changed agents may have far to go, at a pace
/// that the penalties set, and then the residual stalls.
fn open_warm(run: &mut Run<'_, '_>, memory: usize) -> Result<Option<Ending>> {
    let mut before = f64::INFINITY;
    while run.monitor.iterations < WARM_OPENING {
        let look = run.monitor.iterations >= OPENING;
        let report = match run.advance(Stretch { iterations: 1, memory, outer: None, look })? {
            Outcome::Ended(ending) => return Ok(Some(ending)),
            Outcome::Ran(report) => report,
        };
        let Some(now) = report.iterations.last().filter(|it| !it.rejected).map(|it| it.residual) else { continue };
        let is_stalled = run.monitor.iterations > OPENING + 1 && now > STALLED * before;
        before = now;
        if is_stalled
            && now > FAR_FROM_DONE * run.checks.threshold()
            && let Some(factors) = bold_factors(&report)
        {
            run.scale_penalties(&factors)?;
            before = f64::INFINITY;
        }
    }
    Ok(None)
}

/// Leaves a cycle, with doubled penalties, for the best point if that is nearly feasible and else for the start.
fn start_again(run: &mut Run<'_, '_>) -> Result<()> {
    let point = nearly_feasible(run).map_or_else(|| run.problem.start(), Point::clone);
    run.penalties.iter_mut().for_each(|penalty| *penalty *= 2.0);
    run.engine.load(State::at(run.problem, point, &run.penalties))
}

fn nearly_feasible<'r>(run: &'r Run<'_, '_>) -> Option<&'r Point> {
    run.monitor
        .verifier
        .best
        .as_ref()
        .filter(|(_, verdict)| verdict.violation <= NEARLY_FEASIBLE)
        .map(|(point, _)| point)
}
