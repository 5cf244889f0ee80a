//! What an x-step gets for one block of agents, and what it returns.

use crate::backend::{Movement, Trouble};
use crate::problem::Block;
use crate::simd::{Lanes, Mask};

/// Minimise the cost plus `Σ y (u - prox_centre) + rho/2 (u - prox_centre)²` over the agent's set.
pub(crate) struct Task<'a, const L: usize> {
    pub block: Block<'a, L>,
    /// The lanes that are not padding. The others have no penalties, so they may have no solution.
    pub active: Mask<L>,
    /// By link. `rho` and `y` are 0 for a link that is not coupled.
    pub prox_centre: &'a [Lanes<L>],
    pub y: &'a [Lanes<L>],
    pub rho: &'a [Lanes<L>],
    /// By link: to be set to the copies and parts at the answer.
    pub u: &'a mut [Lanes<L>],
    /// The last answer, to be replaced.
    pub x: &'a mut [Lanes<L>],
    pub multipliers: &'a mut [Lanes<L>],
    /// The step's own rows, kept from call to call.
    pub memory: &'a mut [Lanes<L>],
    /// The memory holds nothing: `x` and `multipliers` are a start that may break the constraints.
    pub is_fresh: bool,
    /// The penalties are not those of the last call.
    pub penalties_changed: bool,
    /// The error that each agent may leave, in units of cost: about twice what it could still gain.
    pub tolerance: f64,
    /// The most projected-gradient steps.
    pub steps: usize,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Outcome {
    /// The error left, summed over the active lanes.
    pub error: f64,
    /// The sum of the logarithms in the barrier, if one was asked for.
    pub logarithms: f64,
    /// Of the factored step's bounds and rows.
    pub movement: Movement,
    /// The step ran out of iterations.
    pub is_slow: bool,
    /// The first lane that failed. Its `x` and `u` are still the best that were found.
    pub trouble: Option<(usize, Trouble)>,
}
