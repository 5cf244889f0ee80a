//! The choices in which the survey's variants differ, and the options that change them.

use super::graph::DEGREE;
use crate::method::options::{ADAPT, COUNT, FROM_ZERO, Knob, Options, POSITIVE, SEED, SHARE, knob};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Axes {
    pub dual: Dual,
    pub step: Step,
    pub momentum: Momentum,
    pub order: Order,
    pub correction: Correction,
    pub turns: Turns,
    pub rest: Rest,
    pub talk: Talk,
}

/// `λ += half ρ r` after the first group, and `λ = (1 - damping) λ + step ρ r` after the last.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Dual {
    pub step: f64,
    pub half: f64,
    pub damping: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Step {
    /// The proximal matrix is `(proximal + crowding (n - 1)) ρ AᵀA`, where n blocks of a group share a row.
    pub proximal: f64,
    pub crowding: f64,
    pub distance: Distance,
    pub gradient: Gradient,
    /// Whether a linearized step takes its gradient at the coordinator's values, and not at the agent's own.
    pub linearizes_at_shared: bool,
    pub coupled: Coupled,
}

/// The Bregman distance from the last iterate that a step adds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Distance {
    None,
    Quadratic,
    /// Quadratic where an unknown has no bound.
    Entropy,
}

/// How an agent's own cost enters its step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gradient {
    Exact,
    Linearized,
    Sampled,
}

/// How the top-level costs of several entries, g in the survey, enter the steps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coupled {
    /// Each term is an agent.
    Agents,
    Linearized,
    /// Linearized, plus `L_g/2 ‖Δ‖²`.
    Majorized,
    /// Each block minimises it, with the others held.
    Exact,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Momentum {
    None,
    Nesterov,
    /// With its memory.
    Anderson(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    /// All agents, then the coordinator, or on a graph the edges.
    Coordinator,
    CoordinatorFirst,
    /// So many groups of agents in turn, with the coordinator in the last. One group is Jacobi's order.
    Groups(usize),
    GaussSeidel,
}

/// Each has its step size, or None for the survey's bound.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Correction {
    None,
    /// Of x and λ.
    Relaxation(Option<f64>),
    /// Of x, before a dual step of the same size.
    Adal(Option<f64>),
    BackSubstitution(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Turns {
    All,
    /// With the chance of each.
    Agents(f64),
    Edges(f64),
    Delayed,
}

/// The rules for blocks that do not always take part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Rest {
    /// K: each takes part at least once in so many iterations.
    pub cycle: Option<usize>,
    pub includes_coordinator: bool,
    /// Whether the multipliers of their rows move all the same.
    pub takes_dual_step: bool,
}

/// Who talks, and so which rows tie the blocks together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Talk {
    Coordinator,
    /// `x_i = x_j` on each edge: (P4-2).
    Differences,
    /// `x_i = t` and `x_j = t` on each edge: (P4-3) and (P4-4).
    Midpoints,
    /// Each node has its own estimate of each total's residual and price, and averages them with its neighbours'.
    Tracking,
    /// Each node has its own price for each total, and the prices are brought to consensus: (P2-2).
    DualConsensus,
}

pub(super) const RHO: Knob =
    knob("rho", POSITIVE, "the penalty ρ of the survey's formulas; by default from the model's scales");
const DUAL_STEP: Knob = knob("dual-step", POSITIVE, "the dual step size: τ, or s after a half step");
const HALF_STEP: Knob = knob("half-step", -1e100..=1e100, "r: a dual step after the first group of blocks");
const DAMPING: Knob = knob("damping", 0.0..=1.0, "the share of λ that each dual step drops");
const PROXIMAL: Knob = knob("proximal", FROM_ZERO, "the proximal matrix, as a multiple of ρ AᵀA");
const CROWDING: Knob =
    knob("crowding", FROM_ZERO, "more of it, as a multiple of (n - 1) ρ AᵀA, for n blocks that step at once");
pub(super) const BREGMAN: Knob = knob("bregman", FROM_ZERO, "the weight w of a Bregman term from φ = w/2 ‖Ax‖²");
pub(super) const ENTROPY: Knob =
    knob("entropy", FROM_ZERO, "the weight w of φ = w (d + δ) ln(d + δ), for a link's distance d from a bound");
pub(super) const SHIFT: Knob = knob("entropy-shift", POSITIVE, "δ in that φ; by default a tenth of the link's range");
pub(super) const TAU: Knob =
    knob("tau", POSITIVE, "linearizes the x-steps, with this proximal weight; by default each agent backtracks");
pub(super) const SAMPLE: Knob =
    knob("sample", SHARE, "linearizes them on a sample: the share of terms in the first; by default 0.5");
pub(super) const GROWTH: Knob = knob(
    "sample-growth",
    0.0..=1.0,
    "the share of the rest that each iteration adds; by default 0.01. At 0, τ grows as √k",
);
pub(super) const OF_AGENTS: Knob =
    knob("sample-agents", 0.0..=1.0, "1 to sample whole agents' costs; by default each of their terms");
pub(super) const WHOLE: Knob =
    knob("linearize-penalty", 0.0..=1.0, "1 to step by 1/τ on shared variables too; by default by 1/(τ + ρ)");
const AT_SHARED: Knob =
    knob("linearize-at-shared", 0.0..=1.0, "1 to linearize at the coordinator's values; by default at the agent's own");
pub(super) const LG: Knob = knob("lg", FROM_ZERO, "L_g: the coupled cost's Lipschitz constant; by default measured");
const NESTEROV: Knob = knob("nesterov", 0.0..=1.0, "1 for Nesterov's momentum with restarts, 0 for none");
const MEMORY: Knob = knob("memory", 0.0..=1e3, "the secants of Anderson acceleration, 0 for none");
const GROUPS: Knob =
    knob("groups", 0.0..=f64::INFINITY, "the order: 0 through the coordinator, 1 Jacobi, N groups, inf Gauss-Seidel");
const RELAX: Knob = knob("relax", POSITIVE, "α: corrects x and λ by relaxation");
const RELAX_PRIMAL: Knob =
    knob("relax-primal", POSITIVE, "τ: corrects x by relaxation, and is the dual step, as in ADAL");
const BACK_SUBSTITUTE: Knob = knob("back-substitute", POSITIVE, "α: corrects by Gaussian back substitution");
const TAKING_PART: Knob = knob("share", SHARE, "the chance that an agent, or in edge-flexible an edge, takes part");
const CYCLE: Knob =
    knob("cycle", COUNT, "K: each takes part in every Kth iteration, and by chance only if `share` is given");
const COORDINATOR_RESTS: Knob =
    knob("coordinator-rests", 0.0..=1.0, "1 if the coordinator takes part as an agent does, 0 if always");
const RESTING_DUAL: Knob = knob("resting-dual", 0.0..=1.0, "1 if an agent that rests takes the dual step, 0 if not");
pub(crate) const USUAL_DELAY: f64 = 4.0;
pub(crate) const ANSWERS: Knob =
    knob("answers", COUNT, "S: the answers that the coordinator waits for; by default half");
pub(crate) const DELAY: Knob =
    knob("delay", COUNT, "τ: the most iterations between two answers of an agent; by default 4");

pub(super) const DELAYED_KNOBS: &[Knob] = &[
    RHO,
    ADAPT,
    DEGREE,
    DUAL_STEP,
    HALF_STEP,
    DAMPING,
    PROXIMAL,
    CROWDING,
    BREGMAN,
    ENTROPY,
    SHIFT,
    TAU,
    SAMPLE,
    GROWTH,
    OF_AGENTS,
    WHOLE,
    AT_SHARED,
    LG,
    SEED,
    NESTEROV,
    MEMORY,
    GROUPS,
    RELAX,
    RELAX_PRIMAL,
    BACK_SUBSTITUTE,
    TAKING_PART,
    CYCLE,
    COORDINATOR_RESTS,
    RESTING_DUAL,
    ANSWERS,
    DELAY,
];
pub(super) const KNOBS: &[Knob] = DELAYED_KNOBS.split_at(DELAYED_KNOBS.len() - 2).0;

impl Axes {
    /// With what the user has changed.
    pub fn with(mut self, options: &Options) -> Self {
        let Self { dual, step, rest, .. } = &mut self;
        for (value, knob) in [
            (&mut dual.step, DUAL_STEP),
            (&mut dual.half, HALF_STEP),
            (&mut dual.damping, DAMPING),
            (&mut step.proximal, PROXIMAL),
            (&mut step.crowding, CROWDING),
        ] {
            *value = options.or(&knob, *value);
        }
        for (flag, knob) in [
            (&mut step.linearizes_at_shared, AT_SHARED),
            (&mut rest.includes_coordinator, COORDINATOR_RESTS),
            (&mut rest.takes_dual_step, RESTING_DUAL),
        ] {
            *flag = options.get(&knob).map_or(*flag, |value| value >= 0.5);
        }
        rest.cycle = options.get(&CYCLE).map(|cycle| cycle as usize);
        step.distance = match (options.get(&ENTROPY), options.get(&BREGMAN), step.distance) {
            (Some(weight), ..) if weight > 0.0 => Distance::Entropy,
            (_, Some(_), _) | (Some(_), _, Distance::Entropy) => Distance::Quadratic,
            (.., own) => own,
        };
        step.gradient = match (options.get(&SAMPLE), options.get(&TAU), step.gradient) {
            (Some(_), ..) => Gradient::Sampled,
            (_, Some(_), Gradient::Exact) => Gradient::Linearized,
            (.., own) => own,
        };
        // One gradient step cannot minimise g.
        if step.gradient != Gradient::Exact && step.coupled == Coupled::Exact {
            step.coupled = Coupled::Agents;
        }
        self.momentum = match (options.get(&MEMORY), options.get(&NESTEROV)) {
            (Some(memory @ 1.0..), _) => Momentum::Anderson(memory as usize),
            (_, Some(0.5..)) => Momentum::Nesterov,
            (None, None) => self.momentum,
            _ => Momentum::None,
        };
        self.order = options.get(&GROUPS).map_or(self.order, |groups| match groups {
            f64::INFINITY => Order::GaussSeidel,
            1.0.. => Order::Groups(groups as usize),
            _ => Order::Coordinator,
        });
        self.correction = (options.get(&RELAX).map(|size| Correction::Relaxation(Some(size))))
            .or(options.get(&RELAX_PRIMAL).map(|size| Correction::Adal(Some(size))))
            .or(options.get(&BACK_SUBSTITUTE).map(Correction::BackSubstitution))
            .unwrap_or(self.correction);
        let share = options.get(&TAKING_PART).or(self.rest.cycle.map(|_| 0.0));
        self.turns = share.map_or(self.turns, |share| match self.turns {
            Turns::Edges(_) => Turns::Edges(share),
            _ => Turns::Agents(share),
        });
        self
    }
}
