//! The entries of the shared variables and totals.

use super::context::{Context, Layout};
use super::evaluate::{Evaluator, Interval};
use crate::error::Result;
use crate::problem::Entry;

/// Lays out the couplings in `context`, and returns their entries without costs.
pub(super) fn declare(context: &mut Context) -> Result<Vec<Entry>> {
    let (mut entries, mut layouts) = (Vec::new(), Vec::new());
    let mut evaluator = Evaluator::new(context);
    for (at, coupling) in context.program.couplings.iter().enumerate() {
        let mut layout = Layout { first: entries.len(), ..Layout::default() };
        evaluator.declare(&coupling.array, &mut layout, |Interval { low, high, start }| {
            entries.push(Entry {
                low,
                high,
                start,
                coupling: at as u32,
                is_total: coupling.is_total,
                ..Entry::default()
            });
        })?;
        layouts.push(layout);
    }
    context.couplings = layouts;
    Ok(entries)
}

impl Entry {
    /// For a total: 1 if a smaller part is never worse, -1 if a larger one is, and else 0. `is_positive` says that no
    /// contribution is ever negative.
    pub(super) fn preference(&self, is_positive: bool) -> i8 {
        let (has_floor, has_ceiling) = (self.low > f64::NEG_INFINITY, self.high < f64::INFINITY);
        let (rises, is_linear) = (self.slope >= 0.0, self.curvature == 0.0 && self.weight == 0.0);
        match () {
            _ if is_positive && self.low <= 0.0 && rises && self.kink <= 0.0 => 1,
            _ if is_linear && !has_floor && rises => 1,
            _ if is_linear && !has_ceiling && self.slope <= 0.0 => -1,
            _ => 0,
        }
    }
}
