//! Corrects a penalty that came from the scales at the start, which may be far from those of the answer.
//!
//! Each variant's bound on its error grows with `ρ ‖x₀ − x*‖² + ‖λ₀ − λ*‖² / ρ`, so ρ goes toward `‖Δλ‖ / ‖Δx‖`. The changes are
//! finitely many, so each proof holds from the last one on.

use super::system::{Iterate, System};
use crate::backend::Movement;

/// The limits of one change's factor, and of all together.
const MIN_FACTOR: f64 = 1.5;
const MAX_FACTOR: f64 = 5.0;
const RANGE: f64 = 1e12;
const MAX_CHANGES: usize = 50;
/// The first iterations move from an arbitrary start. Then the looks are this far apart, or a third of the iterations.
const OPENING: usize = 2;
const MIN_INTERVAL: usize = 4;
/// After a change by the largest factor, the penalty may still be far off, so the next look comes within so many.
const HURRIED: usize = 30;
/// Where nodes keep their own prices, a change of x also has to spread through the graph, so a price counts for this
/// much. That spreading blurs the ratio, so a factor of 2 is already cause to hurry.
const SPREAD_PRICE: f64 = 0.05;
const SPREAD_HURRY: f64 = 2.0;

pub(super) struct Balance {
    /// The iterate at the last look, and the iteration of the next.
    seen: Option<Iterate>,
    next: usize,
    changes: usize,
    /// By coupling: the product of the factors so far, and its least value.
    grown: Vec<f64>,
    floors: Vec<f64>,
    has_node_prices: bool,
}

impl Balance {
    pub fn new(floors: Vec<f64>, has_node_prices: bool) -> Self {
        Self { seen: None, next: OPENING, changes: 0, grown: vec![1.0; floors.len()], floors, has_node_prices }
    }

    /// After an iteration, counted from 1: the factor on each coupling's penalty, unless they all stay. `coupling` gives
    /// that of an entry.
    pub fn factors(
        &mut self,
        system: &System,
        iteration: usize,
        coupling: impl Fn(usize) -> usize,
    ) -> Option<Vec<f64>> {
        if iteration < self.next || self.changes == MAX_CHANGES {
            return None;
        }
        self.next = iteration + (iteration / 3).max(MIN_INTERVAL);
        let (seen, now) = (self.seen.replace(system.now.clone())?, &system.now);
        let mut moved = vec![Movement::default(); self.grown.len()];
        for (at, unknown) in system.unknowns.iter().enumerate() {
            moved[coupling(unknown.entry)].primal += unknown.metric * (now.values[at] - seen.values[at]).powi(2);
        }
        // Nodes' prices for one total differ by about ρ times their shares, so only their mean counts.
        let mut of_prices = vec![[0.0; 2]; system.reported.len()];
        for (at, row) in system.rows.iter().enumerate() {
            let (change, [sum, weight]) = (now.multipliers[at] - seen.multipliers[at], of_prices[row.entry]);
            if row.is_sum {
                of_prices[row.entry] = [sum + change / row.penalty, weight + row.penalty.recip()];
            } else {
                moved[coupling(row.entry)].dual += change * change / row.penalty;
            }
        }
        let (share, hurry) = if self.has_node_prices { (SPREAD_PRICE, SPREAD_HURRY) } else { (1.0, 0.99 * MAX_FACTOR) };
        for (entry, [sum, weight]) in of_prices.into_iter().enumerate().filter(|(_, sums)| sums[1] > 0.0) {
            moved[coupling(entry)].dual += share * sum * sum / weight;
        }
        let each = moved.iter().zip(&self.grown).zip(&self.floors).map(|((moved, grown), floor)| {
            let factor = (moved.dual / moved.primal).powf(0.25);
            let factor = if factor.is_nan() { 1.0 } else { factor.clamp(MAX_FACTOR.recip(), MAX_FACTOR) };
            (grown * factor).min(RANGE).max(floor.max(RANGE.recip())) / grown
        });
        let factors: Vec<f64> = each.collect();
        factors.iter().find(|factor| factor.max(factor.recip()) > MIN_FACTOR)?;
        self.grown.iter_mut().zip(&factors).for_each(|(grown, factor)| *grown *= factor);
        self.changes += 1;
        if factors.iter().any(|factor| factor.max(factor.recip()) > hurry) {
            self.next = self.next.min(iteration + HURRIED);
        }
        Some(factors)
    }
}
