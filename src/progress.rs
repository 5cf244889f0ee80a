//! What a solve tells its caller as it runs.

/// The state after one iteration. A figure is `None` when it was not computed for this iteration.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Progress {
    /// The iterations done so far.
    pub iteration: usize,
    /// The time since the solve began.
    pub seconds: f64,
    /// The method's own measure of how far the agents are from agreeing.
    pub residual: f64,
    /// The penalty on disagreement.
    pub penalty: f64,
    /// The outer iterations done so far, for a method that has them.
    pub outer: usize,
    /// As [`Solution::objective`](crate::Solution::objective).
    pub objective: Option<f64>,
    /// As [`Solution::violation`](crate::Solution::violation).
    pub violation: Option<f64>,
    /// As [`Solution::stationarity`](crate::Solution::stationarity).
    pub stationarity: Option<f64>,
    /// The function that the method drives down, such as its augmented Lagrangian.
    pub merit: Option<f64>,
    /// The messages sent in this iteration, between agents or to and from a coordinator.
    pub messages: usize,
    /// Whether this was a Newton step of the finish.
    pub finishing: bool,
    /// The factor by which the verified errors still have to fall. It is at most 1 only at a solved point.
    pub(crate) shortfall: Option<f64>,
}
