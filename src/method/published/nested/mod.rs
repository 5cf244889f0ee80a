//! The two loops of Sun and Sun's Algorithms 3.1 and 3.2, which are also Algorithms 1 to 3 of Tang and Daoutidis,
//! "Fast and stable nonconvex constrained distributed optimization: the ELLADA algorithm".
//!
//! The back end takes the steps in x, x̄, z and y. The host applies the tests, and the outer and Anderson's steps.

mod acceleration;
mod knobs;
mod residuals;
mod schedule;

use acceleration::Acceleration;
pub(crate) use knobs::EXACT as EXACT_KNOBS;
use residuals::{Residuals, Targets};
use schedule::Schedule;

use super::two_level::{OUTER, SlackWatch};
use crate::backend::{Accuracy, Batch, Outer, State};
use crate::error::Result;
use crate::method::driver::host::Done;
use crate::method::driver::lagrangian::SLACK_PENALTY;
use crate::method::driver::run::Run;
use crate::method::options::Options;
use crate::method::{Abilities, Class, Ending, Method};

pub(crate) const ELL: Method = Method {
    name: "ell",
    summary: "the two-level method with a cost on the coordinator (Tang and Daoutidis)",
    class: Class::Any,
    knobs: knobs::EXACT,
    run: |run, options| iterate(run, options, Kind::Ell),
    abilities: Abilities::NONE,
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
const INNER: Outer = Outer { inner_share: -1.0, longest: u32::MAX as usize, ..OUTER };

/// Couplings are called infeasible only if `Σ ρ z²` is this many times the model's costs, or ρ has grown this much.
const OUTWEIGHING: f64 = 100.0;
const HOPELESS: f64 = 1e10;

pub(crate) fn iterate(run: &mut Run<'_, '_>, options: &Options, kind: Kind) -> Result<Ending> {
    let (omega, limit) = (options.or(&knobs::OMEGA, 0.75), options.or(&knobs::LAMBDA, OUTER.multiplier_limit));
    let gamma = options.or(&knobs::GAMMA, if kind == Kind::TwoLevel { 1.5 } else { 2.0 });
    let longest = options.or(&knobs::LONGEST, 1000.0) as usize;
    let first_rho = start(run, options, limit)?;
    let mut rho = first_rho;
    let mut schedule = Schedule::new(run, options, kind >= Kind::Ella);
    let mut acceleration = (kind == Kind::Ellada).then(|| Acceleration::new(options));
    let (mut watch, mut last_slack, mut inner) = (SlackWatch::new(), f64::INFINITY, 0);
    run.engine.edit()?.barrier = schedule.barrier();
    run.checks_agreed = true;
    if let Some(ending) = run.limit()? {
        return Ok(ending);
    }
    loop {
        let accuracy = schedule.accuracy(run.accuracy, rho);
        if let Some(acceleration) = &mut acceleration {
            acceleration.try_candidate(run, accuracy)?;
        }
        let before = Targets::of(run.engine.state()?);
        let mut done = step(run, accuracy)?;
        let residuals = Residuals::new(run.problem, run.engine.state()?, &before, rho);
        inner += 1;
        let ends_inner = schedule.is_met(&residuals, rho) || inner >= longest;
        let growth = if residuals.slack <= omega * last_slack { 1.0 } else { gamma };
        done.iteration.outer_step = ends_inner.then_some(growth);
        if let Some(acceleration) = &mut acceleration {
            done.figures.messages = Some(acceleration.rounds() * 2 * run.problem.agents());
            if !ends_inner {
                acceleration.suggest(run, before)?;
            }
        }
        if let Some(ending) = run.conclude(done)? {
            return Ok(ending);
        }
        if !ends_inner {
            continue;
        }

        if schedule.is_final(&residuals) {
            let miss = residuals.coupling;
            return run.settle(format!("the paper's stopping rule holds, with ‖Ax + Bx̄‖ = {miss:.2e}, but not --tol"));
        }
        let slack = rho * residuals.slack.powi(2);
        watch.note(slack, growth);
        // A slack also stays while its penalty is still too low to outweigh the costs.
        let outweighs = slack > OUTWEIGHING * run.problem.scales().cost_change || rho > HOPELESS * first_rho;
        if outweighs && let Some(ending) = watch.ending(run)? {
            return Ok(ending);
        }
        (rho, last_slack, inner) = (rho * growth, residuals.slack, 0);
        schedule.tighten();
        acceleration.iter_mut().for_each(Acceleration::restart);
        let state = run.engine.edit()?;
        state.barrier = schedule.barrier();
        outer_step(state, growth, limit);
    }
}

/// Sets the first penalties, `z = 0` and `λ = -y`. Returns ρ, or the geometric mean of those of the couplings.
fn start(run: &mut Run<'_, '_>, options: &Options, limit: f64) -> Result<f64> {
    let given = options.get(&knobs::BETA).map(|beta| beta / SLACK_PENALTY);
    let wanted = run.problem.scales().penalties.iter().map(|&own| given.unwrap_or(own));
    run.scale_penalties(&wanted.zip(&run.penalties).map(|(wanted, now)| wanted / now).collect::<Vec<_>>())?;
    let state = run.engine.edit()?;
    state.drop_slack();
    state.add_slack();
    outer_step(state, 1.0, limit);
    Ok((run.penalties.iter().map(|rho| rho.ln()).sum::<f64>() / run.penalties.len().max(1) as f64).exp())
}

/// Lines 4 to 10 of Algorithm 3.1.
fn step(run: &mut Run<'_, '_>, accuracy: Accuracy) -> Result<Done> {
    let batch =
        Batch { iterations: 1, stop_below: 0.0, memory: 0, outer: Some(INNER), accuracy, measures_movement: false };
    let report = run.engine.run(&batch)?;
    Ok(Done {
        iteration: report.iterations.last().copied().unwrap_or_default(),
        failure: report.failure,
        ..Done::default()
    })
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
