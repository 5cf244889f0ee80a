//! The two loops of Sun and Sun's Algorithms 3.1 and 3.2, which are also Algorithms 1 to 3 of Tang and Daoutidis,
//! "Fast and stable nonconvex constrained distributed optimization: the ELLADA algorithm".
//!
//! The back end takes the steps in x, x̄, z and y. A GPU that has all agents also applies the tests, and the outer and
//! Anderson's steps. Otherwise this does, between single iterations.

mod acceleration;
mod knobs;
mod residuals;

use acceleration::Acceleration;
pub(crate) use knobs::EXACT as EXACT_KNOBS;
use residuals::{Targets, residuals};

use super::outer::{MULTIPLIER_LIMIT, OuterLoop, Stretch};
use crate::backend::{Accuracy, Batch, Iteration, Loops, Movement, Outer, PenaltyRule, Rules, State};
use crate::error::Result;
use crate::method::driver::host::Done;
use crate::method::driver::lagrangian::SLACK_PENALTY;
use crate::method::driver::run::{Flow, Run, end_if, until_end};
use crate::method::options::Options;
use crate::method::{Abilities, Class, Ending, Method};
use crate::settings::Backend;

pub(crate) const ELL: Method = Method {
    name: "ell",
    summary: "the two-level method with a cost on the coordinator (Tang and Daoutidis)",
    class: Class::Any,
    knobs: knobs::EXACT,
    run: |run, options| iterate(run, options, Kind::Ell),
    abilities: Abilities { stays_on_device: true, ..Abilities::NONE },
};
pub(crate) const ELLA: Method = Method {
    name: "ella",
    summary: "ell with inexact x-steps, and their barrier tied to the outer loop",
    knobs: knobs::APPROXIMATE,
    run: |run, options| iterate(run, options, Kind::Ella),
    ..ELL
};
pub(crate) const ELLADA: Method = Method {
    name: "ellada",
    summary: "ella with safeguarded type-I Anderson acceleration",
    knobs: knobs::ACCELERATED,
    run: |run, options| iterate(run, options, Kind::Ellada),
    ..ELL
};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Kind {
    TwoLevel,
    Ell,
    Ella,
    Ellada,
}

/// An inner loop that the back end never ends.
const INNER: Outer = Outer {
    slack_penalty: SLACK_PENALTY,
    inner_share: -1.0,
    rule: PenaltyRule::printed(1.0, 1.0),
    multiplier_limit: MULTIPLIER_LIMIT,
};

/// Couplings are called infeasible only if `Σ ρ z²` is this many times the model's costs, or ρ has grown this much.
const OUTWEIGHING: f64 = 100.0;
const HOPELESS: f64 = 1e10;

pub(crate) const BARRIER_ON_HOST: &str = "a barrier needs the interior-point method";

/// The iterations between two looks at a device that runs both loops.
const INTERVAL: usize = 32;

struct Nested<'r, 'a, 'm> {
    run: &'r mut Run<'a, 'm>,
    loops: Loops,
    acceleration: Option<Acceleration>,
    outer: OuterLoop,
}

/// Whether the options give every agent ELLA's barrier, which takes the interior-point method.
pub(crate) fn has_barrier_for_all(options: &Options) -> bool {
    options.is_on(&knobs::BARRIER_FOR_ALL, false)
}

pub(crate) fn iterate(run: &mut Run<'_, '_>, options: &Options, kind: Kind) -> Result<Ending> {
    let given = options.get(&knobs::BETA).map(|beta| beta / SLACK_PENALTY);
    let wanted = run.problem.scales().penalties.iter().map(|&own| given.unwrap_or(own));
    run.scale_penalties(&wanted.zip(&run.penalties).map(|(wanted, now)| wanted / now).collect::<Vec<_>>())?;
    let first_rho = (run.penalties.iter().map(|rho| rho.ln()).sum::<f64>() / run.penalties.len().max(1) as f64).exp();
    let outer = knobs::outer_loop(run.problem, options, kind);
    let loops = knobs::loops(run.problem, options, kind, outer.next().rule, first_rho);

    if has_barrier_for_all(options) && run.monitor.settings.backend == Backend::Gpu {
        run.warn(format!("the solve runs on the CPU, because {BARRIER_ON_HOST}"));
    }

    // z = 0 and λ = −y.
    let mut state = State { barrier: loops.barrier(), ..run.engine.state()?.clone() };
    state.drop_slack();
    state.add_slack();
    outer_step(&mut state, 1.0, loops.multiplier_limit);
    run.engine.load(state)?;
    run.checks_agreed = true;
    if let Some(ending) = run.limit()? {
        return Ok(ending);
    }
    let acceleration = loops.acceleration.map(|given| Acceleration::new(run.problem, given));
    let mut nested = Nested { run, loops, acceleration, outer };
    until_end(|| {
        let stretch = nested.outer.next();
        nested.loops.rule = stretch.rule;
        if nested.on_device(stretch)? { Ok(()) } else { nested.on_host(stretch.until_review == 1) }
    })
}

impl Nested<'_, '_, '_> {
    /// Returns whether the engine could run a batch by itself.
    fn on_device(&mut self, Stretch { iterations, until_review, .. }: Stretch) -> Flow<bool> {
        let (run, iterations) = (&mut *self.run, iterations.min(INTERVAL));
        let iterations = run.batch_length(iterations);
        let batch = Batch {
            iterations,
            measures_movement: iterations == until_review,
            stop_below: run.checks.threshold(),
            outer: Some(Outer { multiplier_limit: self.loops.multiplier_limit, ..INNER }),
            ..one_iteration(self.loops.accuracy(run.accuracy))
        };
        let Some(report) = run.engine.run_with(&batch, Rules::Loops(&mut self.loops))? else { return Ok(false) };
        self.acceleration.iter_mut().for_each(Acceleration::restart);
        end_if(run.conclude_batch(&report, batch.stop_below)?)?;
        self.end_if_final()?;
        report.iterations.iter().try_for_each(|done| self.watch(done, done.slack))?;
        self.review(report.movement)?;
        Ok(true)
    }

    fn on_host(&mut self, is_reviewed: bool) -> Flow {
        let (run, loops) = (&mut *self.run, &mut self.loops);
        let (accuracy, rho) = (loops.accuracy(run.accuracy), loops.rho);
        if run.engine.state()?.barrier != loops.barrier() {
            run.engine.edit()?.barrier = loops.barrier();
        }
        if let Some(acceleration) = &mut self.acceleration {
            acceleration.try_candidate(run, accuracy)?;
        }
        let before = Targets::of(run.engine.state()?);
        let (mut done, movement) = step(run, accuracy, is_reviewed)?;
        done.iteration.outer_step = loops.decide(&residuals(run.problem, run.engine.state()?, &before, rho));
        if let Some(acceleration) = &mut self.acceleration {
            done.iteration.follows_trial = acceleration.has_tried();
            match done.iteration.outer_step {
                None => acceleration.suggest(run, before)?,
                Some(_) => acceleration.restart(),
            }
        }
        end_if(run.conclude(done)?)?;
        self.end_if_final()?;
        self.watch(&done.iteration, rho * self.loops.last_slack.powi(2))?;
        if let Some(growth) = done.iteration.outer_step {
            outer_step(self.run.engine.edit()?, growth, self.loops.multiplier_limit);
        }
        Ok(self.review(movement)?)
    }

    fn review(&mut self, movement: Option<Vec<Movement>>) -> Result<()> {
        if let Some(factor) = movement.map_or(Ok(None), |movement| self.outer.review(self.run, &movement))? {
            self.loops.restart(factor);
            self.acceleration.iter_mut().for_each(Acceleration::restart);
        }
        Ok(())
    }

    fn end_if_final(&mut self) -> Flow {
        let message = |miss| format!("the paper's stopping rule holds, with ‖Ax + Bx̄‖ = {miss:.2e}, but not --tol");
        end_if(self.loops.final_miss.map(|miss| self.run.settle(message(miss))).transpose()?)
    }

    /// Takes in an iteration, with its `Σ ρ z²`.
    fn watch(&mut self, done: &Iteration, slack: f64) -> Flow {
        self.outer.note(self.run, done, slack);
        // A slack also stays while its penalty is still too low to outweigh the costs.
        let outweighs = slack > OUTWEIGHING * self.run.problem.scales().cost_change || self.outer.grown > HOPELESS;
        if outweighs && done.outer_step.is_some() { end_if(self.outer.ending(self.run)?) } else { Ok(()) }
    }
}

fn one_iteration(accuracy: Accuracy) -> Batch {
    Batch { iterations: 1, stop_below: 0.0, memory: 0, outer: Some(INNER), accuracy, measures_movement: false }
}

/// Lines 4 to 10 of Algorithm 3.1.
fn step(run: &mut Run<'_, '_>, accuracy: Accuracy, measures_movement: bool) -> Result<(Done, Option<Vec<Movement>>)> {
    let report = run.engine.run(&Batch { measures_movement, ..one_iteration(accuracy) })?;
    let iteration = report.iterations.last().copied().unwrap_or_default();
    Ok((Done { iteration, failure: report.failure, ..Done::default() }, report.movement))
}

/// Lines 9 to 15 of Algorithm 3.2, and then y such that `λ + βz + y = 0`.
fn outer_step(state: &mut State, growth: f64, limit: f64) {
    for link in 0..state.z.len() {
        let pull = SLACK_PENALTY * state.rho[link] * state.z[link];
        state.lambda[link] = (state.lambda[link] + pull).clamp(-limit, limit);
        state.rho[link] *= growth;
        state.y[link] = -state.lambda[link] - growth * pull;
    }
}
