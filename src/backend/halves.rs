//! An iteration in two halves, between which its sums are exchanged and its decisions are made on the host.

use super::control::{Columns, Decision, Sums};
use super::cpu::Stepped;
use super::{Batch, Engine, Failure, Iteration, Movement, Report};
use crate::error::Result;
use crate::problem::{Point, Segment};

/// An engine that can serve as a rank.
pub(crate) trait Halves: Engine {
    /// The x-update, and v = u + z + y/ρ. The agents of all ranks together may leave `error`.
    fn measure(&mut self, batch: &Batch, error: f64, columns: Columns, halo: &[Segment]) -> Result<Measured>;

    /// Anderson's mix, the x̄-update and y = ρ (v − x̄).
    fn complete(&mut self, batch: &Batch, decision: &Decision, halo: &[HaloEntry]) -> Result<()>;

    /// By coupling, since the last call.
    fn movement(&mut self) -> Result<Vec<Movement>>;

    /// That of [`Engine::state`], which no iteration reads the entries of.
    fn last_point(&mut self) -> Result<&mut Point>;
}

pub(crate) struct Measured {
    pub sums: Sums,
    pub stepped: Stepped,
    /// By segment of the halo: the sum of ρ v over its copies, or of v over its parts.
    pub halo: Vec<f64>,
}

/// An entry that the agents of several ranks use.
pub(crate) struct HaloEntry {
    pub entry: usize,
    /// Those that it has in the halo.
    pub segments: usize,
    /// Its value and its price.
    pub consensus: [f64; 2],
}

/// Runs a batch, with `iterate` for one iteration.
pub(super) fn run(
    batch: &Batch,
    mut iterate: impl FnMut(&Batch) -> Result<(Iteration, Option<Failure>)>,
) -> Result<Report> {
    let (mut report, mut goes_on) = (Report::default(), batch.iterations > 0);
    while goes_on {
        let (iteration, failure) =
            iterate(&Batch { accuracy: batch.accuracy.after(report.iterations.len()), ..*batch })?;
        goes_on = report.add(batch, iteration, failure);
    }
    Ok(report)
}
