//! The parameters of the two-level methods, under the papers' names. Each method takes more than the one before.

use super::Kind;
use crate::backend::loops::{Approximate, FIRST_SHARE};
use crate::backend::{Acceleration, Loops, PenaltyRule};
use crate::method::options::{ADAPT, FROM_ZERO, Knob, Options, POSITIVE, SHARE, knob};
use crate::method::published::curvature::all_looks_nonconvex;
use crate::method::published::outer::{GAMMA, GUARD, LAMBDA, LONGEST, MAX_GROWTH, MULTIPLIER_LIMIT, OMEGA, OuterLoop};
use crate::problem::Problem;

/// The first barrier parameter, as a share of the model's scale of costs for each variable.
const FIRST_BARRIER: f64 = 1e-3;
/// Any η keeps the proof. A step worth n plain ones raises the Lagrangian at the old x by about n² L̃₀, so the paper's
/// values, of 5 at most, turn down the very steps that help most.
const USUAL_ETA: f64 = 1e5;

pub(super) const BETA: Knob = knob("beta", POSITIVE, "the first β, with ρ = 2β; by default from the model's scales");
const C1: Knob =
    knob("c1", POSITIVE, "the first inner tolerance on ‖ρ (Δx̄ - Δz)‖; by default from the first iteration");
const C2: Knob = knob("c2", POSITIVE, "the first inner tolerance on ‖ρ Bᵀ Δz‖; by default c1");
const C3: Knob = knob("c3", POSITIVE, "the first inner tolerance on ‖Ax + Bx̄ + z‖; by default c1 / ρ");
const A1: Knob = knob("a1", 1.0..=1e6, "each outer iteration divides the inner tolerances by this; by default 1.5");
const EPS1: Knob = knob("eps1", POSITIVE, "the final tolerance ε₁, and the least inner one");
const EPS2: Knob = knob("eps2", POSITIVE, "the final tolerance ε₂; by default ε₁");
const EPS3: Knob =
    knob("eps3", POSITIVE, "the final tolerance on ‖Ax + Bx̄‖: if given, the paper's rule ends the solve too");

const C4: Knob =
    knob("c4", POSITIVE, "in (43), an x-step's tolerance is c4 times the first residual^a4; by default 0.1");
const A4: Knob = knob("a4", 0.1..=10.0, "that exponent; by default 1");
const EPS5: Knob = knob("eps5", POSITIVE, "the final tolerance on an agent's equations; needs eps1");
const EPS6: Knob = knob("eps6", POSITIVE, "the final barrier parameter");
const A6: Knob = knob("a6", 0.1..=10.0, "in (44), the barrier falls as the first tolerance^a6; by default 2");
const BARRIER: Knob = knob("bmax", POSITIVE, "the largest barrier parameter; by default from the model's scales");
pub(super) const BARRIER_FOR_ALL: Knob = knob(
    "barrier",
    0.0..=1.0,
    "1: every agent has the barrier, on the CPU. By default only those of the interior-point method do",
);

const MEMORY: Knob = knob("memory", 1.0..=1e3, "M: the secants kept until a restart; by default 10");
const ETA_THETA: Knob = knob("eta-theta", SHARE, "η_θ: the regularisation (38); by default 0.01");
const ETA_W: Knob = knob("eta-w", SHARE, "η_w: a secant this close to the others restarts; by default 0.001");
const SIGMA: Knob = knob("sigma", POSITIVE, "σ in the safeguard (41); by default 0.1");
const ETA_L: Knob = knob("eta-l", FROM_ZERO, "η_L in the safeguard (41); by default 1e5");
const ETA_STEP: Knob = knob("eta-step", FROM_ZERO, "η_w̃ in the safeguard (42); by default 1e5");
const BY_LINK: Knob = knob("by-link", 0.0..=1.0, "1 to accelerate (Bx̄, z), 0 for (x̄, z) as printed; by default 1");

#[rustfmt::skip]
pub(super) const ACCELERATED: &[Knob] = &[
    BETA, OMEGA, GAMMA, LAMBDA, LONGEST, GUARD, MAX_GROWTH, ADAPT, C1, C2, C3, A1, EPS1, EPS2, EPS3,
    C4, A4, EPS5, EPS6, A6, BARRIER, BARRIER_FOR_ALL,
    MEMORY, ETA_THETA, ETA_W, SIGMA, ETA_L, ETA_STEP, BY_LINK,
];
pub(super) const APPROXIMATE: &[Knob] = ACCELERATED.split_at(22).0;
pub(crate) const EXACT: &[Knob] = ACCELERATED.split_at(15).0;

/// Whether the user has left the inner tolerances to follow the slack.
fn is_usual(options: &Options) -> bool {
    [C1, C2, C3, LAMBDA].iter().all(|knob| options.get(knob).is_none())
}

pub(super) fn outer_loop(problem: &Problem, options: &Options, kind: Kind) -> OuterLoop {
    let growth = if kind == Kind::TwoLevel { 1.5 } else { 2.0 };
    OuterLoop::new(options, growth, [is_usual(options), options.get(&BETA).is_none()], !all_looks_nonconvex(problem))
}

/// The loops before their first iteration, whose penalty is `rho`.
pub(super) fn loops(problem: &Problem, options: &Options, kind: Kind, rule: PenaltyRule, rho: f64) -> Loops {
    let last = [EPS1, EPS2, EPS3].map(|knob| options.get(&knob));
    let variables = problem.sizes.variables.max(1) as f64;
    Loops {
        rule,
        multiplier_limit: options.or(&LAMBDA, MULTIPLIER_LIMIT),
        last: [last[0], last[1].or(last[0]), last[2]],
        divisor: options.or(&A1, 1.5),
        approximate: (kind >= Kind::Ella).then(|| Approximate {
            c4: options.or(&C4, 0.1),
            a4: options.or(&A4, 1.0),
            equation_share: options.get(&EPS5).zip(last[0]).map(|(eps5, eps4)| eps5 / eps4),
            last_barrier: options.get(&EPS6),
            a6: options.or(&A6, 2.0),
            max_barrier: options.or(&BARRIER, FIRST_BARRIER * problem.scales().cost_change / variables),
        }),
        acceleration: (kind == Kind::Ellada).then(|| Acceleration {
            memory: options.or(&MEMORY, 10.0) as usize,
            eta_theta: options.or(&ETA_THETA, 0.01),
            eta_w: options.or(&ETA_W, 0.001),
            sigma: options.or(&SIGMA, 0.1),
            eta_l: options.or(&ETA_L, USUAL_ETA),
            eta_step: options.or(&ETA_STEP, USUAL_ETA),
            is_by_link: options.is_on(&BY_LINK, true),
        }),
        first: [C1, C2, C3].map(|knob| options.get(&knob)),
        slack_share: if is_usual(options) { FIRST_SHARE } else { 0.0 },
        divided: 1.0,
        residual: None,
        rho,
        last_slack: f64::INFINITY,
        inner: 0,
        final_miss: None,
    }
}
