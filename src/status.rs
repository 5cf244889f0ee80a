//! How a solve can end.

use std::fmt;

use serde::Deserialize;

/// How a solve ended. Every status comes with an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// The violation, the stationarity and the gap are all within the tolerance.
    Solved,
    /// A certificate shows that the constraints cannot be met. If they are not convex, it holds only near the answer,
    /// and another start may succeed.
    Infeasible,
    /// The objective improves without end, on a ray from the answer.
    Unbounded,
    /// The iterations stopped making progress short of the tolerance.
    Stalled,
    /// The allowed iterations were used up.
    IterationLimit,
    /// The allowed time was used up.
    TimeLimit,
    /// The caller asked to stop.
    Interrupted,
}

impl Status {
    /// Its word in the answer, such as `iteration_limit`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Solved => "solved",
            Self::Infeasible => "infeasible",
            Self::Unbounded => "unbounded",
            Self::Stalled => "stalled",
            Self::IterationLimit => "iteration_limit",
            Self::TimeLimit => "time_limit",
            Self::Interrupted => "interrupted",
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.as_str())
    }
}

/// Where a solve's iterations ran.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    Cpu,
    Gpu,
    Hybrid,
}

impl Placement {
    pub const ALL: [Self; 3] = [Self::Cpu, Self::Gpu, Self::Hybrid];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cpu => "cpu",
            Self::Gpu => "gpu",
            Self::Hybrid => "hybrid",
        }
    }
}

impl Placement {
    /// From whether a GPU, and whether the CPU, has had a part in any iteration.
    pub(crate) fn of(has_run: [bool; 2]) -> Self {
        match has_run {
            [true, true] => Self::Hybrid,
            [true, false] => Self::Gpu,
            [false, _] => Self::Cpu,
        }
    }
}
