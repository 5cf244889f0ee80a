//! The one cost model, from sizes alone. Its unit is one tape instruction on one block of lanes.

/// The coordinator's work for a link in an iteration.
pub(crate) const PER_LINK: f64 = 2.0;
/// The interior-point method's vector work for an unknown in a step.
pub(crate) const PER_UNKNOWN: f64 = 100.0;
/// The predictor's and the corrector's, for one block.
pub(crate) const PER_QUADRATIC_UNKNOWN: f64 = 30.0;
/// The factored step's vector work for an unknown.
pub(crate) const PER_TERM: f64 = 8.0;
/// A multiplication in a dense factor.
pub(crate) const PER_DENSE_OPERATION: f64 = 0.1;
/// On one thread of a desktop processor, roughly.
pub(crate) const NANOSECONDS: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StepKind {
    /// One projection.
    ClosedForm,
    /// Projected gradient, with a step size for each agent.
    Gradient,
    InteriorPoint,
    /// The user's own solver.
    Custom,
}

impl StepKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::ClosedForm => "closed form",
            Self::Gradient => "projected gradient",
            Self::InteriorPoint => "interior point",
            Self::Custom => "custom",
        }
    }

    /// Of one block's x-update, for an agent with these instructions in a gradient, and these variables, parts and rows.
    pub fn work(self, instructions: usize, unknowns: usize) -> f64 {
        match self {
            Self::ClosedForm => instructions as f64,
            Self::Gradient | Self::Custom => 5.0 * instructions as f64,
            Self::InteriorPoint => 2.0 * (3.0 * instructions as f64 + PER_UNKNOWN * unknowns as f64),
        }
    }
}

/// Of the derivatives that one block needs for a Newton step on the whole model.
pub(crate) fn of_hessian(instructions: usize) -> f64 {
    5.0 * instructions as f64
}
