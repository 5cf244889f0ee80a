//! The default: accelerated ADMM with adapted penalties, Newton steps where those are the shorter way, and the
//! two-level method when both fail. docs/architecture.md has it as pseudocode.

mod attempt;
mod extrapolation;
mod factored;
mod handover;
mod params;
mod penalties;
mod rescaling;
mod steering;

use extrapolation::Extrapolation;
use handover::Handover;
use params::schedule::*;
use penalties::Adaptation;
use rescaling::Rescaling;

use super::driver::run::{Flow, Interval, Run, Stop, end_if, until_end};
use super::driver::stall::Stall;
use super::options::{Knob, Options, PENALTY, STEPS};
use super::published::two_level;
use super::{Abilities, Class, Ending, Method, OnRanks};
use crate::backend::{MEMORY, Report};
use crate::error::Result;
use crate::status::Status;

pub(super) const METHOD: Method = Method {
    name: "auto",
    summary: "ADMM with adapted penalties and Anderson acceleration, then two-level steps if those fail",
    class: Class::Any,
    knobs: &[PENALTY, STEPS, HISTORY],
    run,
    abilities: Abilities {
        stays_on_device: true,
        on_ranks: OnRanks::AsAlone,
        has_admm_penalties: true,
        adapts_penalties: true,
        variant: None,
    },
};

const HISTORY: Knob =
    Knob { name: "memory", meaning: "the iterations that Anderson acceleration mixes", range: 0.0..=MEMORY as f64 };

struct Auto<'r, 'a, 'm> {
    run: &'r mut Run<'a, 'm>,
    /// Anderson's, and whether the user chose it.
    memory: usize,
    is_memory_fixed: bool,
    adaptation: Adaptation,
    extrapolation: Extrapolation,
    rescaling: Rescaling,
    handover: Handover,
}

fn run(run: &mut Run<'_, '_>, options: &Options) -> Result<Ending> {
    let mut handover = Handover::new(run);
    if let Some(ending) = handover.open(run)? {
        return Ok(ending);
    }
    let [links] = run.problem.ranks().sum_of([run.problem.links.count() as f64]);
    let mut auto = Auto {
        memory: options
            .get(&HISTORY)
            .map_or(if links > MANY_LINKS { SHORTEST_MEMORY } else { SHORT_MEMORY }, |memory| memory as usize),
        is_memory_fixed: options.get(&HISTORY).is_some(),
        adaptation: Adaptation::new(run.penalties.len()),
        extrapolation: Extrapolation::new(),
        rescaling: Rescaling::new(run),
        handover,
        run,
    };
    let ending = auto.open().map_or_else(Stop::into_ending, |()| until_end(|| auto.interval()))?;
    let has_failed = ending.status == Status::Stalled && auto.run.monitor.ending_of_check().is_none();
    Ok(if has_failed { auto.handover.rescue(auto.run)?.unwrap_or(ending) } else { ending })
}

impl Auto<'_, '_, '_> {
    /// Some iterations, and the decisions that follow them.
    fn interval(&mut self) -> Flow {
        let report = self.run.advance(self.of_length(self.adaptation.interval()))?;
        end_if(self.handover.consider(self.run, &report)?)?;
        if !self.extrapolation.is_on_trial() {
            self.adaptation.count_rises(&self.run.penalties, &report);
        }
        self.check_if_wandering(&report)?;
        let factors = self.adaptation.factors(&self.run.penalties, &report);
        let is_kept = self.extrapolation.consider(self.run, &report)?;
        if let Some(factors) = factors.filter(|_| is_kept) {
            self.run.scale_penalties(&factors)?;
        }
        self.lengthen_memory()?;
        if self.rescale()? { Ok(()) } else { self.answer_stall() }
    }

    fn of_length(&self, iterations: usize) -> Interval {
        Interval { iterations, memory: self.memory, outer: None, measures_movement: true }
    }

    /// The first iterations, with fixed penalties.
    fn open(&mut self) -> Flow {
        self.run.checks_agreed = true;
        let before = self.run.monitor.iterations;
        if self.run.monitor.settings.options.is_empty() {
            factored::iterate(self.run, &self.handover)?;
        }
        let is_warm = self.run.monitor.iterations == before && self.run.adopt_usual_penalties()?;
        let opening = self.of_length(if is_warm { WARM_OPENING } else { OPENING });
        self.handover.plan_during(self.run, |run| run.advance(opening))?;
        end_if(self.handover.follow_prediction(self.run)?)
    }

    /// A long nonconvex run wanders among nearly equal optima, so its residual does not tell when to check.
    fn check_if_wandering(&mut self, report: &Report) -> Flow {
        if self.adaptation.has_floors() && self.run.monitor.iterations >= LONG_RUN {
            end_if(self.run.check_after(report)?)?;
        }
        Ok(())
    }

    fn lengthen_memory(&mut self) -> Result<()> {
        if self.memory < MEMORY && !self.is_memory_fixed && self.run.monitor.iterations >= LONG_RUN {
            self.memory = MEMORY;
            self.run.clear_history()?;
        }
        Ok(())
    }

    /// Returns whether ADMM starts again with the scales of its present point.
    fn rescale(&mut self) -> Result<bool> {
        let is_rescaled = self.run.checks.was_at(self.run.monitor.iterations) && self.rescaling.consider(self.run)?;
        if is_rescaled {
            (self.adaptation, self.extrapolation) = (Adaptation::new(self.run.penalties.len()), Extrapolation::new());
        }
        Ok(is_rescaled)
    }

    /// After a stall come the finish, a higher precision, and the two-level method.
    fn answer_stall(&mut self) -> Flow {
        let Some(stall) = self.run.stall(STALL) else { return Ok(()) };
        end_if(self.handover.force(self.run)?)?;
        // The two-level method only ever raises the penalties, which would freeze a run that is still drifting.
        let is_drifting = self.is_nearly_feasible() && self.run.monitor.iterations < LONGEST_DRIFT;
        if stall == Stall::NoProgress && (self.run.raise_precision()? || is_drifting) {
            return Ok(());
        }
        self.run.checks_agreed = false;
        Err(Stop::Ended(two_level::take_over(self.run, params::handover::LAST_CHANCE)?))
    }

    fn is_nearly_feasible(&self) -> bool {
        self.run.monitor.verifier.best.as_ref().is_some_and(|(_, verdict)| verdict.violation <= NEARLY_FEASIBLE)
    }
}
