//! The variants of section IV of the survey, each as a choice on every axis.

use super::axes::{
    Axes, Correction, Coupled, DELAYED_KNOBS, Distance, Dual, Gradient, KNOBS, Momentum, Order, Rest, Step, Talk, Turns,
};
use crate::method::published::asynchronous;
use crate::method::{Abilities, Class, Method, OnRanks};

pub(crate) struct Variant {
    pub(super) axes: Axes,
    pub(super) needs: Needs,
}

impl Variant {
    /// Whether it has no coordinator.
    pub fn takes_graph(&self) -> bool {
        self.axes.talk != Talk::Coordinator
    }
}

/// What its proof of convergence asks of the agents' costs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Needs {
    Smooth,
    Convex,
    /// Unless there are only two blocks.
    StronglyConvex,
}

const DUAL: Dual = Dual { step: 1.0, half: 0.0, damping: 0.0 };
const SYMMETRIC: Dual = Dual { step: 0.9, half: 0.9, ..DUAL };

const EXACT: Step = Step {
    proximal: 0.0,
    crowding: 1.0,
    distance: Distance::None,
    gradient: Gradient::Exact,
    linearizes_at_shared: false,
    coupled: Coupled::Agents,
};
const PROXIMAL: Step = Step { proximal: 0.1, ..EXACT };
const LINEARIZED: Step = Step { gradient: Gradient::Linearized, ..EXACT };
/// The proofs for blocks that step at once need strictly more than (n - 1) ρ AᵀA.
const CROWDED: Step = Step { crowding: 1.01, ..EXACT };
pub(super) const UNCROWDED: Step = Step { crowding: 0.0, ..EXACT };

pub(super) const PLAIN: Axes = Axes {
    dual: DUAL,
    step: EXACT,
    momentum: Momentum::None,
    order: Order::Coordinator,
    correction: Correction::None,
    turns: Turns::All,
    rest: Rest { cycle: None, includes_coordinator: false, takes_dual_step: false },
    talk: Talk::Coordinator,
};
const SEQUENTIAL: Axes = Axes { order: Order::GaussSeidel, ..PLAIN };
const COUPLED: Axes = Axes { step: Step { coupled: Coupled::Exact, ..EXACT }, ..SEQUENTIAL };
/// Each rest lets the full dual step overshoot once more, so rests have to be rare.
const COUPLED_FLEXIBLE: Axes = Axes {
    turns: Turns::Agents(0.9),
    rest: Rest { cycle: None, includes_coordinator: true, takes_dual_step: true },
    ..COUPLED
};
pub(super) const JACOBI: Axes = Axes { order: Order::Groups(1), ..PLAIN };
const BLOCK_WISE: Axes = Axes { order: Order::Groups(2), step: CROWDED, ..PLAIN };
const FLEXIBLE: Axes = Axes { order: Order::CoordinatorFirst, turns: Turns::Agents(0.5), ..PLAIN };
const CONSENSUS: Axes = Axes { talk: Talk::Midpoints, ..PLAIN };
const DUAL_CONSENSUS: Axes = Axes { talk: Talk::DualConsensus, ..PLAIN };
const BACK_SUBSTITUTION: Correction = Correction::BackSubstitution(0.9);

const fn row(name: &'static str, summary: &'static str, class: Class, needs: Needs, axes: Axes) -> Method {
    let (knobs, on_ranks) = match axes.turns {
        Turns::Delayed => (DELAYED_KNOBS, asynchronous::ON_RANKS),
        _ => (KNOBS, OnRanks::Never),
    };
    let abilities = Abilities { on_ranks, variant: Some(Variant { axes, needs }), ..Abilities::NONE };
    Method { name, summary, class, knobs, run: super::run, abilities }
}

#[rustfmt::skip]
pub(crate) const VARIANTS: &[Method] = {
    use Class::{Consensus, ConsensusOnGraph, Linear, Projected, SharingOnGraph};
    use Needs::{Convex, Smooth, StronglyConvex};
    &[
        // A. Two blocks
        row("classical", "two-block ADMM with a dual step size",
            Linear, Convex, Axes { dual: Dual { step: 1.5, ..DUAL }, ..PLAIN }),
        row("symmetric", "a dual step after each of the two blocks",
            Linear, Smooth, Axes { dual: SYMMETRIC, ..PLAIN }),
        row("fast", "Nesterov's momentum, with restarts",
            Linear, Convex, Axes { momentum: Momentum::Nesterov, ..PLAIN }),
        row("anderson", "type-I Anderson acceleration, with a fixed penalty",
            Linear, Convex, Axes { momentum: Momentum::Anderson(10), ..PLAIN }),
        row("generalized", "a proximal term in both blocks",
            Linear, Smooth, Axes { step: PROXIMAL, ..PLAIN }),
        row("linearized", "one projected-gradient step for each agent",
            Projected(&Linear), Smooth, Axes { step: LINEARIZED, ..PLAIN }),
        row("stochastic", "linearized, on a random sample of the terms of each agent's cost",
            Projected(&Linear), Convex, Axes { step: Step { gradient: Gradient::Sampled, ..EXACT }, ..PLAIN }),

        // B. Many blocks
        row("gauss-seidel", "multi-block classical ADMM: one agent after another (CPU only)",
            Linear, StronglyConvex, SEQUENTIAL),
        row("semi-proximal", "gauss-seidel with a proximal term (CPU only)",
            Linear, StronglyConvex, Axes { step: PROXIMAL, ..SEQUENTIAL }),
        row("proximal-jacobian", "all blocks at once, held back by a proximal term",
            Linear, Convex, Axes { step: CROWDED, ..JACOBI }),
        row("back-substitution", "gauss-seidel, corrected by Gaussian back substitution (CPU only)",
            Linear, Convex, Axes { correction: BACK_SUBSTITUTION, ..SEQUENTIAL }),
        row("jacobian-correction", "all blocks at once, then a relaxation of x and the multipliers",
            Linear, Convex, Axes { step: UNCROWDED, correction: Correction::Relaxation(None), ..JACOBI }),
        row("adal", "all blocks at once, then a relaxation of x and a short dual step",
            Linear, Smooth, Axes { step: UNCROWDED, correction: Correction::Adal(None), ..JACOBI }),
        row("block-wise", "two groups in turn, each all at once",
            Linear, Convex, BLOCK_WISE),
        row("block-wise-symmetric", "block-wise, with a dual step after each group",
            Linear, Convex, Axes { dual: SYMMETRIC, ..BLOCK_WISE }),
        row("block-wise-back-substitution", "several groups in turn, corrected by Gaussian back substitution",
            Linear, Convex, Axes { order: Order::Groups(4), correction: BACK_SUBSTITUTION, ..BLOCK_WISE }),
        row("parallel", "all agents at once, each making up its share of the mean violation",
            Linear, Convex, PLAIN),
        row("tracking", "parallel without a coordinator: neighbours average their estimates",
            SharingOnGraph, Convex, Axes { talk: Talk::Tracking, ..PLAIN }),
        row("dual-consensus", "neighbours bring their own prices to consensus",
            SharingOnGraph, Convex, DUAL_CONSENSUS),
        row("inexact-dual-consensus", "dual-consensus with linearized steps",
            Projected(&SharingOnGraph), Convex, Axes { step: LINEARIZED, ..DUAL_CONSENSUS }),

        // C. A coupled objective
        row("majorized", "all blocks at once, on a quadratic bound of the coupled cost",
            Linear, Convex, Axes { step: Step { coupled: Coupled::Majorized, ..CROWDED }, ..JACOBI }),
        row("coupled-classical", "one block after another, each with the coupled cost exact (CPU only)",
            Linear, Smooth, COUPLED),
        row("coupled-flexible", "coupled-classical in which random blocks take part (CPU only)",
            Linear, Smooth, COUPLED_FLEXIBLE),
        row("bregman", "coupled-classical with the Bregman distance of an entropy (CPU only)",
            Linear, Smooth, Axes { step: Step { distance: Distance::Entropy, ..COUPLED.step }, ..COUPLED }),
        row("proximal-linearized", "all agents at once, then the coordinator, with the coupled cost linearized",
            Linear, Smooth, Axes { step: Step { coupled: Coupled::Majorized, ..PROXIMAL }, ..PLAIN }),

        // D. Consensus
        row("networked", "networked classical ADMM: neighbours agree, one agent after another (CPU only)",
            ConsensusOnGraph, StronglyConvex, Axes { talk: Talk::Differences, ..SEQUENTIAL }),
        row("consensus", "each agent is pulled to the midpoints with its neighbours",
            ConsensusOnGraph, Convex, CONSENSUS),
        row("inexact-consensus", "consensus with linearized steps",
            Projected(&ConsensusOnGraph), Convex, Axes { step: LINEARIZED, ..CONSENSUS }),
        row("flexible", "random agents take part",
            Consensus, Smooth, FLEXIBLE),
        row("flexible-linearized", "flexible with linearized steps",
            Projected(&Consensus), Smooth, Axes { step: LINEARIZED, ..FLEXIBLE }),
        row("edge-flexible", "edge-based flexible ADMM: the ends of random edges take part",
            ConsensusOnGraph, Convex, Axes { turns: Turns::Edges(0.5), ..CONSENSUS }),
        row("async", "the coordinator goes on with some answers, under a bound on the delay; simulated, unless on MPI",
            Consensus, Smooth, Axes { turns: Turns::Delayed, ..FLEXIBLE }),
    ]
};
