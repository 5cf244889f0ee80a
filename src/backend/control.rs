//! The decisions of one iteration, made from its sums alone.

use bytemuck::{Pod, Zeroable};
use nalgebra::{DMatrix, DVector};

use super::{Batch, Iteration};

/// The most past iterations that Anderson's mix can draw on.
pub(crate) const MEMORY: usize = 10;
/// Added to the unit diagonal of the scaled Gram matrix: the history is in f32.
const RIDGE: f64 = 1e-9;
/// A rise counts if the residual's root grew by more than this many roots of the x-steps' error.
const NOISE: f64 = 3.0;
/// A steady drift keeps its residual but for rounding, which is taken as this share of it.
const ROUNDING: f64 = 1e-10;
/// A guess at the residual after an update, over that before it: a change of 1% to an answer that was good to 0.001%.
pub(super) const RISE_ON_NEW_DATA: f64 = 1e6;

/// What one pass over the links adds up. `f` is the residual times `√ρ`, and `Δf` its change in the last iteration.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Sums {
    pub residual: f64,
    pub slack: f64,
    /// By column of the history: its product with `f`.
    pub with_residual: [f64; MEMORY],
    /// By column of the history: its product with `Δf`.
    pub with_newest: [f64; MEMORY],
}

/// Where Anderson's history stands before an iteration is measured.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Columns {
    /// The column that takes this iteration's differences. None if there is no earlier iteration to differ from.
    pub newest: Option<usize>,
    /// The columns in use, with the newest.
    pub count: usize,
}

impl Columns {
    /// The newest of the next iteration, unless this one is taken back.
    pub fn next(self, memory: usize) -> usize {
        self.newest.map_or(0, |newest| (newest + 1) % memory)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Decision {
    pub iteration: Iteration,
    /// v = plain v − Σ weight · Δv, over the columns of the history.
    pub weights: [f64; MEMORY],
}

#[derive(Debug, Default)]
pub(crate) struct Control {
    pub columns: Columns,
    gram: [[f64; MEMORY]; MEMORY],
    /// The last iteration that was not taken back, if the penalties have not changed since.
    accepted: Option<Iteration>,
    was_mixed: bool,
    /// The residual that sets the x-steps' accuracy.
    combined: Option<f64>,
    inner_iterations: usize,
    /// `Σ ρ z²` at the last outer step, under the current penalties.
    outer_slack: Option<f64>,
}

impl Control {
    /// Forgets what held only for the old penalties.
    pub fn restart(&mut self) {
        *self = Self { combined: self.combined, ..Self::default() };
    }

    /// For new data. The first x-steps need not be as exact as the last ones were.
    pub fn renew(&mut self) {
        *self = Self { combined: self.combined.map(|combined| RISE_ON_NEW_DATA * combined), ..Self::default() };
    }

    /// The error that all x-steps together may leave.
    pub fn allowed_error(&self, batch: &Batch) -> f64 {
        self.combined.map_or(batch.accuracy.most, |combined| (batch.accuracy.share * combined).min(batch.accuracy.most))
    }

    pub fn decide(&mut self, batch: &Batch, sums: &Sums, error: f64) -> Decision {
        let mut decision = Decision::default();
        let now = &mut decision.iteration;
        *now = Iteration { residual: sums.residual, error, slack: sums.slack, ..Iteration::default() };
        if let Some(before) = self.accepted {
            now.rejected = self.was_mixed && (now.residual > before.residual || now.residual.is_nan());
            let noise = NOISE * (error + before.error + ROUNDING * before.residual).sqrt();
            now.rose = !self.was_mixed && batch.outer.is_none() && now.residual.sqrt() > before.residual.sqrt() + noise;
        }
        self.was_mixed = false;
        if now.rejected {
            // The plain v less its last change is the plain v of the iteration before.
            decision.weights[self.columns.newest.unwrap_or(0)] = 1.0;
            self.columns = Columns::default();
            return decision;
        }
        (self.accepted, self.combined) = (Some(*now), Some(now.residual + error));
        if let Some(outer) = batch.outer {
            self.inner_iterations += 1;
            let is_met = self.inner_iterations > 1 && now.residual + error <= outer.inner_share * now.slack;
            let fell = self.outer_slack.is_none_or(|before| now.slack <= outer.rule.progress.powi(2) * before);
            if let Some(growth) = outer.rule.factor(self.inner_iterations, is_met, !fell) {
                (self.inner_iterations, self.outer_slack, now.outer_step) = (0, Some(growth * now.slack), Some(growth));
            }
        }
        if batch.memory == 0 {
            self.columns = Columns::default();
            return decision;
        }
        if let Some(weights) = self.columns.newest.and_then(|newest| self.least_squares(newest, sums)) {
            decision.weights[..weights.len()].copy_from_slice(weights.as_slice());
            self.was_mixed = true;
        }
        let next = self.columns.next(batch.memory);
        self.columns = Columns { newest: Some(next), count: self.columns.count.max(next + 1) };
        decision
    }

    /// Type-II Anderson: the weights that make `f` less the weighted columns smallest.
    fn least_squares(&mut self, newest: usize, sums: &Sums) -> Option<DVector<f64>> {
        let count = self.columns.count;
        for column in 0..count {
            self.gram[newest][column] = sums.with_newest[column];
            self.gram[column][newest] = sums.with_newest[column];
        }
        // A column that is tiny beside the residual is noise, and gets no weight.
        let scales =
            DVector::from_fn(count, |column, _| (self.gram[column][column] + RIDGE * sums.residual).sqrt().recip());
        let entry = |row: usize, column: usize| match row == column {
            true => 1.0 + RIDGE,
            false => self.gram[row][column] * scales[row] * scales[column],
        };
        let right = DVector::from_column_slice(&sums.with_residual[..count]).component_mul(&scales);
        let weights = DMatrix::from_fn(count, count, entry).cholesky()?.solve(&right).component_mul(&scales);
        weights.iter().all(|weight| weight.is_finite()).then_some(weights)
    }
}
