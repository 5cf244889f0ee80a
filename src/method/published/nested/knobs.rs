//! The parameters of the two-level methods, under the papers' names. Each method takes more than the one before.

use crate::method::options::{COUNT, FROM_ZERO, Knob, POSITIVE, SHARE, knob};

pub(super) const BETA: Knob = knob("beta", POSITIVE, "the first β, with ρ = 2β; by default from the model's scales");
pub(super) const OMEGA: Knob = knob("omega", 0.0..=1.0, "ω: β stays if ‖z‖ fell by this factor; by default 0.75");
pub(super) const GAMMA: Knob =
    knob("gamma", 1.0..=1e6, "γ: the factor on β otherwise; by default 2, or 1.5 in two-level");
pub(super) const LAMBDA: Knob = knob("lambda", FROM_ZERO, "λ is clamped to ± this; by default 1e30");
pub(super) const LONGEST: Knob = knob("longest", COUNT, "the most iterations of an inner loop; by default 1000");
pub(super) const C1: Knob =
    knob("c1", POSITIVE, "the first inner tolerance on ‖ρ (Δx̄ - Δz)‖; by default from the first iteration");
pub(super) const C2: Knob = knob("c2", POSITIVE, "the first inner tolerance on ‖ρ Bᵀ Δz‖; by default c1");
pub(super) const C3: Knob = knob("c3", POSITIVE, "the first inner tolerance on ‖Ax + Bx̄ + z‖; by default c1 / ρ");
pub(super) const A1: Knob =
    knob("a1", 1.0..=1e6, "each outer iteration divides the inner tolerances by this; by default 1.5");
pub(super) const EPS1: Knob = knob("eps1", POSITIVE, "the final tolerance ε₁, and the least inner one");
pub(super) const EPS2: Knob = knob("eps2", POSITIVE, "the final tolerance ε₂; by default ε₁");
pub(super) const EPS3: Knob =
    knob("eps3", POSITIVE, "the final tolerance on ‖Ax + Bx̄‖: if given, the paper's rule ends the solve too");

pub(super) const C4: Knob =
    knob("c4", POSITIVE, "in (43), an x-step's tolerance is c4 times the first residual^a4; by default 0.1");
pub(super) const A4: Knob = knob("a4", 0.1..=10.0, "that exponent; by default 1");
pub(super) const EPS5: Knob = knob("eps5", POSITIVE, "the final tolerance on an agent's equations; needs eps1");
pub(super) const EPS6: Knob = knob("eps6", POSITIVE, "the final barrier parameter");
pub(super) const A6: Knob =
    knob("a6", 0.1..=10.0, "in (44), the barrier falls as the first tolerance^a6; by default 2");
pub(super) const BARRIER: Knob =
    knob("bmax", POSITIVE, "the largest barrier parameter; by default from the model's scales");

pub(super) const MEMORY: Knob = knob("memory", 1.0..=1e3, "M: the secants kept until a restart; by default 10");
pub(super) const ETA_THETA: Knob = knob("eta-theta", SHARE, "η_θ: the regularisation (38); by default 0.01");
pub(super) const ETA_W: Knob =
    knob("eta-w", SHARE, "η_w: a secant this close to the others restarts; by default 0.001");
pub(super) const SIGMA: Knob = knob("sigma", POSITIVE, "σ in the safeguard (41); by default 0.1");
pub(super) const ETA_L: Knob = knob("eta-l", FROM_ZERO, "η_L in the safeguard (41); by default 1e5");
pub(super) const ETA_STEP: Knob = knob("eta-step", FROM_ZERO, "η_w̃ in the safeguard (42); by default 1e5");

pub(super) const ACCELERATED: &[Knob] = &[
    BETA, OMEGA, GAMMA, LAMBDA, LONGEST, C1, C2, C3, A1, EPS1, EPS2, EPS3, C4, A4, EPS5, EPS6, A6, BARRIER, MEMORY,
    ETA_THETA, ETA_W, SIGMA, ETA_L, ETA_STEP,
];
pub(super) const APPROXIMATE: &[Knob] = ACCELERATED.split_at(18).0;
pub(crate) const EXACT: &[Knob] = ACCELERATED.split_at(12).0;
