//! Multipliers that an x-step or an answer leaves out, recovered from stationarity.

mod bound_rows;
mod estimate;
mod least_squares;

pub(crate) use estimate::estimate as estimate_multipliers;
