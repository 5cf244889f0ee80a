//! Du, Wang, Zhou and Mao, "A bi-level globalization strategy for non-convex consensus ADMM and ALADIN".
//!
//! The lower level works on costs that `γ/2 ‖x - z‖²` makes convex. This file is the upper level, which moves z to y
//! whenever that lowers the merit function. Both points are in consensus, so the merit's σ_i never enter its test.

mod kinks;
mod lower;
mod newton;
mod quadratic;
mod reduced;
mod tuning;
mod upper;

use lower::{Form, LocalUpdate, Lower, Metric};
use quadratic::Vector;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use reduced::Reduced;
use tuning::Tuning;
use upper::Upper;

use crate::backend::Iteration;
use crate::error::Result;
use crate::method::driver::checks::Checks;
use crate::method::driver::run::Run;
use crate::method::options::{FROM_ZERO, Knob, Options, POSITIVE, SEED, knob};
use crate::method::{Abilities, Class, Ending, Method};
use crate::status::Status;

pub(crate) const CADMM: Method = Method {
    name: "cadmm-prox",
    summary: "consensus ADMM on convexified costs, under a merit test (Du and others)",
    class: Class::BoundedConsensus,
    knobs: &[RHO, GAMMA, BETA, LINEARIZED, ROUNDS, PRINTED_TEST, PERTURB, SEED],
    run: |run, options| iterate(run, options, false),
    abilities: Abilities::NONE,
};
pub(crate) const CALADIN: Method = Method {
    name: "caladin-prox",
    summary: "consensus ALADIN on convexified costs, under a merit test (Du and others)",
    knobs: &[
        RHO,
        GAMMA,
        BETA,
        LINEARIZED,
        ROUNDS,
        PRINTED_TEST,
        PERTURB,
        SEED,
        QUASI_NEWTON,
        HESSIANS,
        DIAGONAL,
        PRINTED_GRADIENT,
        AVERAGING,
    ],
    run: |run, options| iterate(run, options, true),
    ..CADMM
};

const RHO: Knob =
    knob("rho", POSITIVE, "the penalty ρ, or the first quasi-Newton B_i; by default it follows each entry's curvature");
const GAMMA: Knob =
    knob("gamma", POSITIVE, "γ: the weight that makes the costs convex; by default it follows each agent's Hessian");
const BETA: Knob = knob("beta", FROM_ZERO, "β: a proximal weight on the consensus step; by default 0");
const LINEARIZED: Knob = knob("linearized", 0.0..=1.0, "1 for the local update (12) or (13); by default it is exact");
const ROUNDS: Knob = knob("rounds", 1.0..=1e6, "so many rounds of the local update (33) or (35); 1 is (32) or (34)");
const PRINTED_TEST: Knob =
    knob("printed-test", 0.0..=1.0, "1 moves z if y's merit is below the last y's; by default it must be below z's");
const PERTURB: Knob =
    knob("perturb", FROM_ZERO, "the relative size of the restart that tests for a saddle; by default 0.01");
const QUASI_NEWTON: Knob = knob("quasi-newton", 0.0..=1.0, "1 for BFGS matrices B_i; by default they are exact");
const HESSIANS: Knob = knob("hessians", 0.0..=1.0, "0 for B_i = ρI; by default they are the Hessians at z");
const DIAGONAL: Knob = knob(
    "diagonal",
    0.0..=1.0,
    "1 has the back end take the exact local update, with B_i's diagonal; by default on a GPU",
);
const PRINTED_GRADIENT: Knob =
    knob("printed-gradient", 0.0..=1.0, "1 for step 2's g_i after an inexact local update; by default it is ∇F_i(x_i)");
const AVERAGING: Knob =
    knob("averaging", 0.0..=1.0, "the share of ADMM's -λ_i in g_i; by default 0, or 0.5 if agents have `abs` costs");

fn iterate(run: &mut Run<'_, '_>, options: &Options, is_aladin: bool) -> Result<Ending> {
    let (problem, reduced) = (run.problem, Reduced::new(run.problem));
    let point = run.engine.edit()?.point.clone();
    let z = Vector::from_iterator(reduced.entries.len(), reduced.entries.iter().map(|&at| point.entries[at]));
    let mut upper = Upper::at(problem, &reduced, z, point);
    let (mut lower, mut tuning) = start(run, options, is_aladin, &reduced, &upper);
    let mut random = ChaCha8Rng::seed_from_u64(options.or(&SEED, 0.0) as u64);
    let (is_test_printed, perturbation) = (options.or(&PRINTED_TEST, 0.0) > 0.0, options.or(&PERTURB, 0.01));
    // The merit below which the restart from a stationary point has shown it to be a saddle.
    let mut saddle_below: Option<f64> = None;
    // The last y and its cost, unless it is z.
    let mut refused: Option<Upper> = None;
    if let Some(ending) = run.limit()? {
        return Ok(ending);
    }
    loop {
        note_penalties(run, &reduced, &lower);
        let mut done = lower.iterate(run, &reduced, (&upper.z, &upper.point), upper.merit.is_finite())?;
        // Φ(z,y⁺)(y⁺) against Φ(z,z)(z), as in (27), or against Φ(z,y)(y), as the algorithms print it.
        let trial = Upper::at(problem, &reduced, lower.y.clone(), upper.point.clone());
        let merit = |at: &Upper| at.merit + lower.proximal_term(&reduced, &at.z, &upper.z);
        let is_accepted =
            merit(&trial) < refused.take().filter(|_| is_test_printed).map_or(upper.merit, |it| merit(&it));
        if is_accepted {
            upper = trial;
        } else {
            refused = Some(trial);
        }
        let is_lost = !done.iteration.combined_residual().is_finite() && upper.merit.is_finite();
        let is_stuck = tuning.is_stuck(is_accepted, lower.moved / done.iteration.residual, is_lost);
        // A subgradient at z says little about the multipliers.
        if is_stuck && (is_lost || !reduced.has_kinks()) {
            lower.restart(&upper.z, reduced.gradients(&upper.point));
            (refused, done.iteration) =
                (None, Iteration { residual: problem.scales().cost_change, ..Iteration::default() });
        }
        tuning.review(run.monitor.iterations + 1, is_stuck, &reduced, &upper, &mut lower);
        if saddle_below.take_if(|below| upper.merit < *below).is_some() {
            run.monitor.verifier.best = None;
            run.warn("the iterations came to rest at a saddle point, which a perturbed restart has left".to_owned());
        }

        // Of the slopes that a kink may take at z, only those of the local updates come to cancel among the agents.
        upper.publish(run, &reduced, &lower.local.multipliers)?;
        done.figures.merit = Some(upper.merit);
        let ending = run.conclude(done)?;
        // The paper has its own way off a saddle.
        let is_saddle = run.monitor.verifier.escape.take().is_some();
        match ending {
            Some(ending)
                if (ending.status == Status::Solved || is_saddle) && perturbation > 0.0 && saddle_below.is_none() =>
            {
                let tolerance = run.monitor.settings.tolerance;
                saddle_below =
                    Some(upper.merit - tolerance * upper.merit.abs().max(1e-3 * problem.scales().cost_change));
                (upper, refused) = (upper.perturbed(problem, &reduced, perturbation, &mut random), None);
                lower.restart(&upper.z, reduced.gradients(&upper.point));
                run.checks = Checks::new(tolerance, None);
                if let Some(ending) = run.limit()? {
                    return Ok(ending);
                }
            }
            Some(ending) => return Ok(ending),
            None => {}
        }
    }
}

fn form(run: &Run<'_, '_>, options: &Options, is_aladin: bool, has_kinks: bool) -> Form {
    let is_on = |knob: &Knob, default: bool| options.get(knob).map_or(default, |value| value > 0.0);
    let metric = match is_aladin {
        true if is_on(&QUASI_NEWTON, false) => Metric::QuasiNewton,
        true if is_on(&HESSIANS, true) => Metric::Hessian,
        _ => Metric::Penalty,
    };
    let wants_gpu = run.monitor.settings.backend == crate::settings::Backend::Gpu;
    let update = match options.get(&ROUNDS) {
        Some(rounds) => LocalUpdate::Rounds(rounds as usize),
        None if is_on(&LINEARIZED, false) => LocalUpdate::Linearized,
        None if is_on(&DIAGONAL, metric == Metric::Penalty || wants_gpu) => LocalUpdate::Diagonal,
        None => LocalUpdate::Exact,
    };
    // A kink reflects ALADIN's step without shortening it, so the iterates would circle the minimum.
    let averaging = if is_aladin { options.or(&AVERAGING, if has_kinks { 0.5 } else { 0.0 }) } else { 1.0 };
    Form { metric, update, averaging, implies_gradient: is_on(&PRINTED_GRADIENT, false), beta: options.or(&BETA, 0.0) }
}

fn start(
    run: &mut Run<'_, '_>,
    options: &Options,
    is_aladin: bool,
    reduced: &Reduced<'_>,
    upper: &Upper,
) -> (Lower, Tuning) {
    let (problem, form) = (run.problem, form(run, options, is_aladin, reduced.has_kinks()));
    let entries: Vec<_> = reduced.entries.iter().map(|&at| problem.entries[at]).collect();
    let usual = Vector::from_fn(entries.len(), |at, _| problem.scales().penalties[entries[at].coupling as usize]);
    let mut lower = Lower::new(form, entries, reduced, &upper.z, &upper.point);
    let tuning = Tuning::new([&GAMMA, &RHO].map(|knob| options.get(knob)), usual, reduced, upper, &mut lower);
    if is_aladin && !reduced.has_kinks() {
        lower.restart(&upper.z, reduced.gradients(&upper.point));
    }
    let (name, needed) = (&run.monitor.settings.method, tuning.needed_gamma);
    if let Some(gamma) = options.get(&GAMMA).filter(|&gamma| gamma < needed) {
        run.warn(format!(
            "`{name}` may not converge: it needs γ above {needed:.3e} to make the costs convex, not {gamma}"
        ));
    }
    if reduced.has_kinks() && !form.is_exact() {
        run.warn(format!("`{name}` may not converge: a linearized `abs` cost cannot hold an agent on its kink"));
    }
    (lower, tuning)
}

/// For the trace: by coupling, the geometric mean of the B_i's diagonals.
fn note_penalties(run: &mut Run<'_, '_>, reduced: &Reduced<'_>, lower: &Lower) {
    let mut sums = vec![(0.0, 0.0); run.penalties.len()];
    for (agent, matrix) in reduced.agents.iter().zip(&lower.matrices) {
        for (copy, &at) in agent.positions.iter().enumerate() {
            let sum = &mut sums[lower.entries[at].coupling as usize];
            *sum = (sum.0 + matrix[(copy, copy)].ln(), sum.1 + 1.0);
        }
    }
    let each = run.penalties.iter_mut().zip(sums).filter(|(_, (_, count))| *count > 0.0);
    each.for_each(|(penalty, (sum, count))| *penalty = f64::exp(sum / count));
}
