//! Bounds, and the rows that are linear in one variable.

use super::taylor::Taylor;
use super::{Projection, Structure};
use crate::problem::Blocked;
use crate::simd::Lanes;

impl Structure {
    pub(super) fn tighten(&mut self, taylor: &Taylor<'_>) -> Option<()> {
        let family = taylor.family;
        let (lanes, size) = (family.lanes, family.shape.variables() * family.lanes);
        let copy = |bounds: &Blocked| -> Vec<f64> {
            (0..family.blocks).flat_map(|block| bounds.numbers(block)).copied().collect()
        };
        let (mut lows, mut highs) = (copy(&self.low), copy(&self.high));
        for (agent, block, lane) in taylor.agents() {
            for &(row, variable) in &self.bound_rows {
                let slope = taylor.row_terms(block, lane, row).next().map_or(0.0, |term| term.slope);
                let (low, high) = taylor.limits(block, lane, row);
                if !slope.is_finite() || low.is_nan() || high.is_nan() {
                    return None;
                }
                if slope == 0.0 {
                    self.worst.note(0.0_f64.max(low).min(high), 0.0, agent, row);
                    continue;
                }
                let at = block * size + variable * lanes + lane;
                let (from, to) = if slope > 0.0 { (low / slope, high / slope) } else { (high / slope, low / slope) };
                (lows[at], highs[at]) = (from.clamp(lows[at], highs[at]), to.clamp(lows[at], highs[at]));
                self.worst.note(slope * lows[at].min(from), slope * from, agent, row);
                self.worst.note(slope * highs[at].max(to), slope * to, agent, row);
                if from > to {
                    self.worst.note(low, high, agent, row);
                    highs[at] = lows[at];
                }
            }
        }
        let blocked = |all: &[f64]| {
            Blocked::new(family.blocks, size, |block, into| into.copy_from_slice(&all[block * size..][..size]))
        };
        (self.low, self.high) = (blocked(&lows), blocked(&highs));
        Some(())
    }
}

impl<const L: usize> Projection<'_, L> {
    #[inline(always)]
    pub(super) fn on_bounds(&self, wanted: &[Lanes<L>], x: &mut [Lanes<L>]) -> Lanes<L> {
        for (at, x) in x.iter_mut().enumerate() {
            *x = wanted[at].clamp(self.low[at], self.high[at]);
        }
        Lanes::ZERO
    }
}
