//! The constants of `auto`. "Residual" is the combined one, which is a square.

/// The loop.
pub(super) mod schedule {
    use crate::method::driver::stall::StallLimits;

    /// The first iterations move from an arbitrary start, so they say nothing about the penalties.
    pub const OPENING: usize = 2;
    /// A warm solve has good penalties already, and often ends before a change would pay for the history that it clears.
    pub const WARM_OPENING: usize = 10;
    /// Anderson's history is most of what an iteration reads, and only a long run gains from all of it.
    pub const SHORT_MEMORY: usize = 5;
    /// Beyond the caches, a longer one costs more time than the iterations that it saves.
    pub const SHORTEST_MEMORY: usize = 2;
    pub const MANY_LINKS: f64 = 2e5;
    pub const LONG_RUN: usize = 100;
    pub const STALL: StallLimits = StallLimits { min_iterations: 1000, ratio: 2, max_penalty_growth: 1e4 };
    /// A run with a violation this low is left to drift until this iteration.
    pub const NEARLY_FEASIBLE: f64 = 1e-2;
    pub const LONGEST_DRIFT: usize = 20_000;
}

pub(super) mod penalties {
    /// The limits of one change's factor. A smaller one is not worth Anderson's history.
    pub const MIN_FACTOR: f64 = 1.5;
    pub const MAX_FACTOR: f64 = 5.0;
    /// The rises of the residual that show a penalty to be too low for the agents' nonconvexity.
    pub const RISES: usize = 3;
    /// Rises do not count in an interval that cut the residual to this share.
    pub const RECOVERED: f64 = 0.1;
    /// The first penalties may be far off, so until this iteration their logarithms may move twice as fast.
    pub const EARLY: usize = 20;
    /// The iterations from one adaptation to the next.
    pub const MIN_INTERVAL: usize = 4;
    pub const MAX_INTERVAL: usize = 30;
}

pub(super) mod extrapolation {
    /// The plain iterations that measure the drift.
    pub const BASELINE: usize = 2;
    /// The iterations that an extrapolation stands for.
    pub const MIN_LENGTH: f64 = 16.0;
    pub const MAX_LENGTH: f64 = 1e6;
    pub const EARLIEST: usize = 60;
    /// A drift is steady if half an interval changed its residual by a factor in this range.
    pub const STEADY: std::ops::Range<f64> = 0.7..1.5;
    /// An interval after an extrapolation, the residual has grown by some factor. Below the first of these the next
    /// one is longer, and above the second this one is taken back.
    pub const SMOOTH: f64 = 1.2;
    pub const ROUGH: f64 = 100.0;
    /// How fast, from interval to interval, an earlier low residual is forgotten.
    pub const FORGETTING: f64 = 1.2;
}

pub(super) mod factored {
    use crate::method::driver::stall::StallLimits;

    /// The iterations that a run is expected to take, and those of ADMM with exact x-steps in its place.
    pub const USUAL_ITERATIONS: f64 = 500.0;
    pub const EXACT_ITERATIONS: f64 = 1000.0;
    /// The finish takes about this many times its usual steps on a programme that is mostly bounds.
    pub const FINISH_STEPS: f64 = 3.0;
    /// Less work than this is left to the exact steps, whose answers are more accurate.
    pub const MIN_WORK: f64 = 2e8;
    /// Its rate means nothing before this iteration.
    pub const EARLIEST: usize = 144;
    pub const STALL: StallLimits = StallLimits { min_iterations: 2000, ratio: 2, max_penalty_growth: f64::INFINITY };
    /// The iterations between two looks at a device that restarts by itself.
    pub const BATCH: usize = 50;
    /// A warm run's first penalties over a cold one's. Its multipliers are nearer to their goal than its variables.
    pub const WARM_PENALTY: f64 = 0.1;
}

pub(super) mod steering {
    /// The factors on the penalty of a total with a price and without, and the most that one changes at a restart.
    pub const PRICED: f64 = 3.0;
    pub const UNPRICED: f64 = 0.15;
    pub const STEP: f64 = 2.0;
    /// A price counts as none below this share of the largest of its name.
    pub const NEGLIGIBLE: f64 = 0.01;
    /// The most iterations between two checks, unless those so far over the second figure are more.
    pub const CHECK_SPACING: usize = 48;
    pub const CHECKS_PER_DOUBLING: usize = 8;
}

pub(super) mod rescaling {
    /// The scales are taken anew if one of the model's penalties has changed by the first factor, and the adaptation
    /// has moved it by the second in the same direction, or the error has not fallen for so many iterations.
    pub const CHANGED: f64 = 1e3;
    pub const CONFIRMED: f64 = 30.0;
    pub const STUCK: usize = 100;
    pub const MAX_TIMES: usize = 12;
}

pub(super) mod handover {
    /// ADMM's rate means nothing before this iteration.
    pub const EARLIEST: usize = 20;
    /// A model is a network if it has this many times more coupled entries than any agent has links. Prices then
    /// spread from neighbour to neighbour, which takes ADMM at least so many iterations for each digit of the tolerance.
    pub const NETWORK: usize = 8;
    pub const NETWORK_ITERATIONS: f64 = 40.0;
    /// Less work than this is over too soon to be worth a prediction.
    pub const MIN_WORK: f64 = 1e7;
    /// The iterations that ADMM with exact x-steps is expected to take on a quadratic programme.
    pub const EXACT_ITERATIONS: f64 = 100.0;
    /// The Newton steps that an attempt is expected to take, with inequalities and without.
    pub const USUAL_STEPS: f64 = 25.0;
    pub const USUAL_FREE_STEPS: f64 = 8.0;
    /// After a failed attempt, ADMM's iterations have to grow by this factor before the next.
    pub const RETRY: usize = 8;
    /// The iterations in which ADMM may show that the attempts were wrong to find no feasible point.
    pub const LAST_CHANCE: usize = 1000;
    /// A residual is steady if it keeps this share of itself through the later half of the iterations.
    pub const STEADY: f64 = 0.5;
}

pub(super) mod attempt {
    pub const MAX_STEPS: usize = 400;
    /// From an earlier optimum. That is about what a hard cold attempt takes.
    pub const MAX_WARM_STEPS: usize = 80;
    /// How often it may converge to a point that fails its check.
    pub const MAX_CHECKS: usize = 8;
    /// The error that it first aims at, in tolerances of the cost's size.
    pub const FIRST_SHARE: f64 = 0.3;
    /// Once it has converged, it aims this much lower, for as long as each step cuts the error by `FAST`.
    pub const LAST_SHARE: f64 = 1e-5;
    pub const FAST: f64 = 0.2;
}
