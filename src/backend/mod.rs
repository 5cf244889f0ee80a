//! Where the iterations run. A method hands a back end a whole [`Batch`] of them, and gets one small [`Report`].
//!
//! One iteration, for links `u = c(x)` with the coupling `u - x̄ + z = 0`:
//!
//! 1. x: each agent minimises its cost plus `y (u - prox_centre) + ρ/2 (u - prox_centre)²`, where `prox_centre = x̄ - z`.
//! 2. The residual `u - prox_centre` is measured, and [`Control`] decides what follows.
//! 3. x̄: `v = u + z + y/ρ`, or Anderson's mix of the latest ones, is summed by entry.
//! 4. z and y follow, and at the end of an inner loop λ and ρ.

mod choice;
mod cluster;
mod control;
pub(crate) mod cpu;
mod gpu;
mod halves;
pub(crate) mod loops;
mod migrating;
mod multipliers;
mod pace;
mod penalty_rule;
mod plan;
mod profile;
mod quorum;
mod restarts;
mod state;
mod turn;

pub(crate) use choice::Choice;
pub(crate) use cluster::describe_ranks;
pub(crate) use control::{Control, MEMORY};
pub(crate) use gpu::adapters::devices;
pub(crate) use loops::{Acceleration, Loops};
pub(crate) use multipliers::estimate_multipliers;
pub(crate) use pace::iterations_ahead;
pub(crate) use penalty_rule::PenaltyRule;
pub(crate) use plan::Plan;
pub(crate) use profile::{Profiled, Timing};
pub(crate) use quorum::Quorum;
pub(crate) use restarts::Restarts;
pub(crate) use state::State;
pub(crate) use turn::{Linearized, Member, Turn};

use std::borrow::Cow;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use crate::error::Result;
use crate::problem::work::StepKind;
use crate::problem::{Point, Problem};
use crate::status::Placement;

pub(crate) trait Engine: Send {
    fn run(&mut self, batch: &Batch) -> Result<Report>;

    /// As [`Self::run`], and applies `rules` as it goes. It may run fewer iterations. None if the caller has to apply them.
    fn run_with(&mut self, _batch: &Batch, _rules: Rules<'_>) -> Result<Option<Report>> {
        Ok(None)
    }

    /// By coupling.
    fn penalties(&self) -> Vec<f64>;

    /// Multiplies the penalties of each coupling by its factor. Anderson's memory ends here.
    fn scale_penalties(&mut self, factors: &[f64]) -> Result<()>;

    /// The state after the last batch. On a GPU this is a download.
    fn state(&mut self) -> Result<&State>;

    /// [`State::point_to_check`], which on a GPU is a smaller download.
    fn point(&mut self, problem: &Problem, is_agreed: bool) -> Result<Cow<'_, Point>> {
        Ok(self.state()?.point_to_check(problem, is_agreed))
    }

    /// The totals' violation after the last batch, roughly, if that is known for far less than a check costs.
    fn screen(&mut self) -> Option<f64> {
        None
    }

    /// Whether the state is that of an outer loop.
    fn has_slack(&mut self) -> Result<bool> {
        Ok(!self.state()?.z.is_empty())
    }

    /// Goes on from another state.
    fn load(&mut self, state: State) -> Result<()>;

    /// Takes a problem that [has the structure of](Problem::has_structure_of) its own, with other numbers, and will go
    /// on from its state. If it returns false, the caller makes a new engine from [`Self::state`] instead.
    fn renew(&mut self, _problem: &Arc<Problem>) -> Result<bool> {
        Ok(false)
    }

    /// The state, for a method to change. Unlike [`Self::load`], this keeps the agents' warm starts.
    fn edit(&mut self) -> Result<&mut State>;

    /// Runs x-steps alone, which read the links' prox centres, multipliers and penalties, and write `u` and the answers.
    fn take_turn(&mut self, turn: &Turn<'_>) -> Result<cpu::Stepped>;

    /// Of the iterations so far. On ranks, this is a collective.
    fn all_placement(&self) -> Placement;

    /// The fewest iterations that are worth a batch of their own.
    fn shortest_batch(&self) -> usize {
        1
    }

    /// How many times faster than on the CPU all but the exact x-steps run. None if a GPU is yet to be measured.
    fn speed(&self) -> Option<f64> {
        Some(1.0)
    }

    /// Tells the engine that its accuracy holds the solve back. Returns whether it could raise it.
    fn raise_precision(&mut self) -> Result<bool> {
        Ok(false)
    }

    /// Frees what the next batch can do without, if that is much.
    fn release(&mut self) {}

    /// From now on, an engine of several ranks does not wait for all of them in every iteration.
    fn allow_delays(&mut self, _delays: Delays) {}

    /// What the user should know, since the last call.
    fn warnings(&mut self) -> Vec<String> {
        Vec::new()
    }
}

/// Decisions between iterations that a device can make by itself.
pub(crate) enum Rules<'a> {
    Loops(&'a mut Loops),
    /// These change the penalties.
    Restarts(&'a mut Restarts),
}

/// The rule of a [`Quorum`]: S and τ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Delays {
    pub answers: usize,
    pub longest: usize,
}

/// Residuals and errors are squares, in units of cost: `Σ ρ (u - prox_centre)²`.
#[derive(Clone, Debug)]
pub(crate) struct Batch {
    pub iterations: usize,
    /// The batch ends after an iteration whose [`Iteration::combined_residual`] is at most this.
    pub stop_below: f64,
    /// Anderson's memory, or 0. It does not combine with `outer`.
    pub memory: usize,
    pub outer: Option<Outer>,
    pub accuracy: Accuracy,
    /// Whether to report the movement, if the batch runs to its end.
    pub measures_movement: bool,
}

/// How exactly the agents solve. Together they may leave `share` of the last iteration's residual as error.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Accuracy {
    pub share: f64,
    /// The most error of all agents together.
    pub most: f64,
    /// The most projected-gradient steps in one x-step. 1 is the linearized step.
    pub steps: usize,
    pub linearized: Option<Linearized>,
    pub factored: Option<Factored>,
}

/// The families that are [quadratic programmes](crate::problem::QuadraticProgram) take the factored x-step, and the
/// iteration is Halpern's on Peaceman and Rachford's splitting. With s for v and for its like on the agents' bounds and
/// rows, and d = u − projection(s): s ← ((k + 1)(s + 2d) + s₀) / (k + 2).
///
/// Those families' Σ W d² is the iteration's `error`. Their movement since s₀ follows that of the couplings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Factored {
    /// The factor on the programmes' weights.
    pub penalty: f64,
    /// k. At 0, s₀ ← s. None for a step of plain ADMM, s ← s + d, which comes before each restart.
    pub since_restart: Option<usize>,
    /// The run began at the optimum of a similar problem, with its multipliers.
    pub is_warm: bool,
}

impl Accuracy {
    /// As it is this many iterations later.
    pub fn after(self, iterations: usize) -> Self {
        let later = |it: Factored| Factored { since_restart: it.since_restart.map(|k| k + iterations), ..it };
        Self { factored: self.factored.map(later), ..self }
    }
}

impl Factored {
    /// The factors on d, and on s₀ − (s + that · d).
    pub fn coefficients(self) -> (f64, f64) {
        self.since_restart.map_or((1.0, 0.0), |k| (2.0, 1.0 / (k + 2) as f64))
    }
}

/// The outer loop of Sun and Sun, "A two-level distributed algorithm for nonconvex constrained optimization".
#[derive(Clone, Copy, Debug)]
pub(crate) struct Outer {
    /// β / ρ.
    pub slack_penalty: f64,
    /// An inner loop's test: its residual is at most this share of `Σ ρ z²`.
    pub inner_share: f64,
    pub rule: PenaltyRule,
    /// λ is clamped to ± this.
    pub multiplier_limit: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Report {
    pub iterations: Vec<Iteration>,
    /// By coupling, if the batch was to measure it and ran to its end.
    pub movement: Option<Vec<Movement>>,
    /// The first agent that failed in the last iteration, which it made the last.
    pub failure: Option<Failure>,
}

impl Report {
    /// Adds an iteration, and returns whether the batch goes on.
    fn add(&mut self, batch: &Batch, iteration: Iteration, failure: Option<Failure>) -> bool {
        self.iterations.push(iteration);
        self.failure = failure.filter(|_| !iteration.rejected);
        let is_over = failure.is_some()
            || iteration.combined_residual() <= batch.stop_below
            || !iteration.combined_residual().is_finite();
        self.iterations.len() < batch.iterations && (iteration.rejected || !is_over)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Iteration {
    pub residual: f64,
    /// What the x-steps left undone.
    pub error: f64,
    /// `Σ ρ z²`.
    pub slack: f64,
    /// A plain step raised the residual by more than the errors explain, which a convex problem never does.
    pub rose: bool,
    /// Anderson's step raised the residual, and is taken back.
    pub rejected: bool,
    /// If the inner loop ended here, the factor on the penalties.
    pub outer_step: Option<f64>,
    /// The agents stepped once more before it, to try a candidate of ELLADA's.
    pub follows_trial: bool,
}

impl Iteration {
    pub fn combined_residual(&self) -> f64 {
        self.residual + self.error + self.slack
    }
}

/// How far a coupling's links have moved since it was last measured or load.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Movement {
    /// `Σ Δy² / ρ`.
    pub dual: f64,
    /// `Σ ρ Δprox_centre²`.
    pub primal: f64,
}

impl std::ops::AddAssign for Movement {
    fn add_assign(&mut self, other: Self) {
        self.dual += other.dual;
        self.primal += other.primal;
    }
}

impl std::iter::Sum for Movement {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        let mut sum = Self::default();
        terms.for_each(|term| sum += term);
        sum
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Failure {
    pub family: usize,
    pub agent: usize,
    pub trouble: Trouble,
}

impl Failure {
    /// The family of an agent that another rank holds.
    pub const ELSEWHERE: usize = usize::MAX;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Trouble {
    /// With the row that it misses most.
    Infeasible(usize),
    Unbounded,
    NotANumber,
}
