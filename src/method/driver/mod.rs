//! What every method does around its iterations: batches, limits, checks of the point, and the solve's ending.

pub(super) mod checks;
pub(super) mod endings;
pub(super) mod evidence;
mod failures;
pub(super) mod host;
pub(super) mod lagrangian;
pub(super) mod monitor;
pub(super) mod run;
pub(super) mod stall;
pub(super) mod verifier;
