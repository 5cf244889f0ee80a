//! Watches the batches for signs that f32, f16 or a family's x-step has gone as far as it can.

use super::batches::Signs;
use super::records::{TALLIES, Tally};
use crate::backend::Report;

/// A residual of up to this many roundings is nothing but rounding.
const AT_FLOOR: f64 = 4.0;
/// It has to be that in this many iterations in a row: a start at which all agents agree has no residual either.
const SETTLED: usize = 3;
/// Rounding is only estimated, so it is also to blame when a residual of up to this many has stopped falling.
const NEAR_FLOOR: f64 = 1e2;
/// The iterations without a halving after which a residual has stopped falling.
const PATIENCE: usize = 100;
/// Data in f16 serve until the residual is this share of its peak.
const ROUGH_UNTIL: f64 = 1e-4;
/// The iterations over which agents are judged.
const WINDOW: usize = 20;

#[derive(Default)]
pub(super) struct Watch {
    peak: f64,
    combined: f64,
    rounding: f64,
    /// The residual when it last halved, and the iterations since.
    record: Option<f64>,
    since_record: usize,
    /// The latest iterations that were all at the floor, and near it.
    on_floor: usize,
    near_floor: usize,
    /// The point was checked when f32 could do no more, and found wanting.
    was_seen_spent: bool,
    /// By family, over the last `window` iterations.
    tallies: Vec<[usize; TALLIES]>,
    window: usize,
}

impl Watch {
    pub fn note(&mut self, report: &Report, signs: &Signs) {
        for (iteration, &rounding) in report.iterations.iter().zip(&signs.roundings) {
            self.since_record += 1;
            if iteration.rejected {
                continue;
            }
            (self.combined, self.rounding) = (iteration.combined_residual(), rounding);
            self.peak = self.peak.max(self.combined);
            self.on_floor = if self.combined <= AT_FLOOR * rounding { self.on_floor + 1 } else { 0 };
            self.near_floor = if self.combined <= NEAR_FLOOR * rounding { self.near_floor + 1 } else { 0 };
            if self.record.is_none_or(|record| self.combined < 0.5 * record || record == 0.0) {
                (self.record, self.since_record) = (Some(self.combined), 0);
            }
        }
        if self.window >= WINDOW || self.tallies.is_empty() {
            (self.window, self.tallies) = (0, vec![[0; TALLIES]; signs.tallies.len()]);
        }
        self.window += report.iterations.len();
        for (sums, counts) in self.tallies.iter_mut().zip(&signs.tallies) {
            sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
        }
    }

    pub fn note_check(&mut self) {
        self.was_seen_spent =
            self.on_floor >= SETTLED || (self.combined <= NEAR_FLOOR * self.rounding && self.since_record >= PATIENCE);
    }

    /// Whether only f64 can take the residual down to `wanted`. A method that has no figure yet wants 0.
    pub fn needs_f64(&self, wanted: f64) -> bool {
        self.was_seen_spent || (self.on_floor >= SETTLED && wanted > 0.0 && wanted * AT_FLOOR < self.rounding)
    }

    /// Whether rounding begins to tell, and will not allow a residual of `wanted`.
    pub fn needs_nearer_origin(&self, wanted: f64) -> bool {
        self.needs_f64(wanted) || (self.near_floor >= SETTLED && wanted > 0.0 && wanted < NEAR_FLOOR * self.rounding)
    }

    pub fn needs_f32(&self, wanted: f64) -> bool {
        self.record.is_some() && (self.combined <= wanted.max(ROUGH_UNTIL * self.peak) || self.since_record >= WINDOW)
    }

    /// Whether many of the family's agents keep running out of steps.
    pub fn is_slow(&self, family: usize, agents: usize) -> bool {
        let is_above = |quarters| 4 * self.tallies[family][Tally::Slow as usize] > quarters * agents * self.window;
        (self.window >= WINDOW && is_above(1)) || (self.window >= WINDOW / 4 && is_above(3))
    }

    /// Whether one of its agents keeps failing.
    pub fn is_troubled(&self, family: usize) -> bool {
        self.tallies.get(family).is_some_and(|tallies| tallies[Tally::Troubled as usize] >= (self.window / 2).max(3))
    }
}
