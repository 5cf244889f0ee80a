//! The numeric LDLᵀ factorisation and its triangular solves.
//!
//! A factored column holds the inverse of its pivot, then L times the pivot. So an infinite diagonal entry takes its
//! unknown out of the system, in that lane alone.

use super::Structure;
use crate::simd::{Beside, Lanes, in_lanes};

impl Structure {
    /// Factors `values` in place, with `scratch` as long as the matrix is wide. Returns the number of negative
    /// pivots, which is NaN where the elimination broke down.
    #[inline(always)]
    pub fn factor<const L: usize>(&self, values: &mut [Lanes<L>], scratch: &mut [Lanes<L>]) -> Lanes<L> {
        let (values, complement) = values.split_at_mut(self.eliminated());
        self.eliminate(values, complement, scratch)
    }

    /// As [`Self::factor`], with the numbers of the Schur complement apart.
    #[inline(never)]
    pub fn eliminate<const L: usize>(
        &self,
        values: &mut [Lanes<L>],
        complement: &mut [Lanes<L>],
        scratch: &mut [Lanes<L>],
    ) -> Lanes<L> {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                let mut negatives = Lanes::ZERO;
                let mut targets = &self.targets[..];
                for bounds in self.supernodes.windows(2) {
                    let (first, end) = (bounds[0] as usize, bounds[1] as usize);
                    let (panel, rest) = values.split_at_mut(self.starts[end] as usize);
                    for column in first..end {
                        crate::stop::poll();
                        let stored = self.column(column);
                        let (done, own) = panel[..stored.end].split_at_mut(stored.start);
                        subtract_columns(own, done, &self.starts[first..=column]);
                        let inverse = Lanes::ONE / own[0];
                        negatives += own[0].lt(Lanes::ZERO).keep(Lanes::ONE) + inverse * 0.0;
                        own[0] = inverse;
                    }
                    targets = update_below(panel, &self.starts[first..=end], targets, [rest, complement], scratch);
                }
                negatives
            },
        )
    }

    /// Eliminates the pivots from a right side, which leaves that of the Schur complement in the other unknowns.
    #[inline(never)]
    pub fn forward<const L: usize>(&self, values: &[Lanes<L>], side: &mut [Lanes<L>]) {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                for column in 0..self.pivots {
                    let (values, rows) = (&values[self.column(column)], &self.rows[self.column(column)]);
                    let scaled = side[rows[0] as usize] * values[0];
                    for (&value, &row) in values[1..].iter().beside(&rows[1..]) {
                        side[row as usize] -= value * scaled;
                    }
                }
            },
        );
    }

    /// Completes the solution, given [`Self::forward`]'s result with the unknowns that are not pivots solved for.
    #[inline(never)]
    pub fn backward<const L: usize>(&self, values: &[Lanes<L>], side: &mut [Lanes<L>]) {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                for column in (0..self.pivots).rev() {
                    let (values, rows) = (&values[self.column(column)], &self.rows[self.column(column)]);
                    let mut rest = side[rows[0] as usize];
                    // The nearest rows were solved last, so they are needed last.
                    for at in (1..values.len()).rev() {
                        rest -= values[at] * side[rows[at] as usize];
                    }
                    side[rows[0] as usize] = rest * values[0];
                }
            },
        );
    }

    pub fn solve<const L: usize>(&self, values: &[Lanes<L>], side: &mut [Lanes<L>]) {
        self.forward(values, side);
        self.backward(values, side);
    }
}

/// Subtracts a factored supernode's update from the later columns. Returns the targets that are left.
#[inline(always)]
fn update_below<'a, const L: usize>(
    panel: &[Lanes<L>],
    starts: &[u32],
    mut targets: &'a [u32],
    [pivots, complement]: [&mut [Lanes<L>]; 2],
    scratch: &mut [Lanes<L>],
) -> &'a [u32] {
    let last = &panel[starts[starts.len() - 2] as usize..];
    for height in (1..last.len()).rev() {
        let here;
        (here, targets) = targets.split_at(height);
        let end = panel.len() + pivots.len();
        let (rest, first) =
            if (here[0] as usize) < end { (&mut *pivots, panel.len()) } else { (&mut *complement, end) };
        if starts.len() == 2 {
            let column = &last[last.len() - height..];
            let scale = column[0] * last[0];
            for (&target, &value) in here.iter().beside(column) {
                rest[target as usize - first] -= value * scale;
            }
        } else if starts.len() == 3 {
            let ((a, scale_a), (b, scale_b)) = (tail(panel, starts, 0, height), tail(panel, starts, 1, height));
            for ((&target, &a), &b) in here.iter().beside(a).beside(b) {
                rest[target as usize - first] -= a * scale_a + b * scale_b;
            }
        } else {
            crate::stop::poll();
            let update = &mut scratch[..height];
            Lanes::clear(update);
            subtract_columns(update, panel, starts);
            for (&target, &value) in here.iter().beside(&*update) {
                rest[target as usize - first] += value;
            }
        }
    }
    targets
}

/// The last `height` numbers of a factored column, and the first of them over the column's pivot.
#[inline(always)]
fn tail<'a, const L: usize>(
    panel: &'a [Lanes<L>],
    starts: &[u32],
    column: usize,
    height: usize,
) -> (&'a [Lanes<L>], Lanes<L>) {
    let tail = &panel[starts[column + 1] as usize - height..][..height];
    (tail, tail[0] * panel[starts[column] as usize])
}

/// Applies factored columns to a later one that shares their last rows, four at a time to save on stores.
#[inline(always)]
fn subtract_columns<const L: usize>(target: &mut [Lanes<L>], panel: &[Lanes<L>], starts: &[u32]) {
    let (height, columns) = (target.len(), starts.len() - 1);
    for first in (0..columns / 4).map(|group| 4 * group) {
        let ((a, scale_a), (b, scale_b)) = (tail(panel, starts, first, height), tail(panel, starts, first + 1, height));
        let (c, scale_c) = tail(panel, starts, first + 2, height);
        let (d, scale_d) = tail(panel, starts, first + 3, height);
        for row in 0..height {
            target[row] -= (a[row] * scale_a + b[row] * scale_b) + (c[row] * scale_c + d[row] * scale_d);
        }
    }
    for column in columns / 4 * 4..columns {
        let (values, scale) = tail(panel, starts, column, height);
        for (target, &value) in target.iter_mut().beside(values) {
            *target -= value * scale;
        }
    }
}
