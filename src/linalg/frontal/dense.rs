//! The dense work within one front.
//!
//! A column is a run of tiles. Once factored, it holds L times its pivot below the diagonal, and zeros elsewhere in
//! the diagonal's tile.

use std::array::from_fn;

use rayon::prelude::*;

use crate::simd::{Beside, Lanes, Mask, WIDE, has_wide_registers, vectorised};
use crate::spread::Spread;

pub(super) type Tile = Lanes<WIDE>;

/// The pivots that are applied together, and the columns that they are applied to at once, in registers.
const BLOCK: usize = 32;
const GROUP: usize = 4;
/// The columns that one thread updates at a time, and the multiplications that are worth sharing out.
const STRIP: usize = 48;
const SHARED_OPERATIONS: usize = 400_000;

/// Factored columns.
#[derive(Clone, Copy)]
struct Pivots<'a> {
    columns: &'a [Tile],
    inverses: &'a [f64],
    tiles: usize,
}

/// Factors `panel`, which has a column for each of `inverses`, and subtracts its product from `update`.
#[inline(always)]
pub(super) fn eliminate(panel: &mut [Tile], update: &mut [Tile], inverses: &mut [f64]) {
    let (width, tiles) = (inverses.len(), panel.len() / inverses.len());
    for first in (0..width).step_by(BLOCK) {
        let end = width.min(first + BLOCK);
        let (block, later) = panel[first * tiles..].split_at_mut((end - first) * tiles);
        factor_block(block, &mut inverses[first..end], first, tiles);
        let pivots = Pivots { columns: block, inverses: &inverses[first..end], tiles };
        pivots.apply(later, end, 0);
        pivots.apply(update, width, width / WIDE);
    }
}

#[inline(always)]
fn factor_block(block: &mut [Tile], inverses: &mut [f64], first: usize, tiles: usize) {
    for start in (0..inverses.len()).step_by(GROUP) {
        let end = inverses.len().min(start + GROUP);
        let (done, mut group) = block[..end * tiles].split_at_mut(start * tiles);
        if start > 0 {
            Pivots { columns: done, inverses: &inverses[..start], tiles }.apply_to_group(group, first + start, 0);
        }
        for (inverse, pivot) in inverses[start..end].iter_mut().beside(first + start..) {
            let (column, top);
            (column, group) = group.split_at_mut(tiles);
            (*inverse, top) = (1.0 / column[pivot / WIDE].0[pivot % WIDE], pivot / WIDE);
            column[top] = Mask::from_fn(|lane| lane > pivot % WIDE).keep(column[top]);
            for (later, row) in (pivot + 1..first + end).enumerate() {
                let scale = column[row / WIDE].0[row % WIDE] * *inverse;
                subtract_multiple(&mut group[later * tiles + top..], &column[top..], scale);
            }
        }
    }
}

#[inline(always)]
fn subtract_multiple(targets: &mut [Tile], column: &[Tile], scale: f64) {
    for (target, &value) in targets.iter_mut().beside(column) {
        *target -= value * scale;
    }
}

impl Pivots<'_> {
    /// Updates the front's columns from `first` on, which lack their first `skipped` tiles.
    #[inline(always)]
    fn apply(self, targets: &mut [Tile], first: usize, skipped: usize) {
        if targets.is_empty() {
            return;
        }
        let length = self.tiles - skipped;
        if targets.len() * WIDE * self.inverses.len() >= 2 * SHARED_OPERATIONS {
            let strips = targets.par_chunks_mut(STRIP * length).enumerate().spread();
            strips.for_each(|(at, strip)| self.apply_to_strip(strip, first + at * STRIP, skipped));
        } else {
            self.apply_to_strip(targets, first, skipped);
        }
    }

    #[inline(never)]
    fn apply_to_strip(self, strip: &mut [Tile], first: usize, skipped: usize) {
        vectorised(
            #[inline(always)]
            || {
                for (at, group) in strip.chunks_mut(GROUP * (self.tiles - skipped)).enumerate() {
                    crate::stop::poll();
                    self.apply_to_group(group, first + at * GROUP, skipped);
                }
            },
        );
    }

    #[inline(always)]
    fn apply_to_group(self, group: &mut [Tile], first: usize, skipped: usize) {
        let mut scales = [[0.0; GROUP]; BLOCK];
        let (numbers, height): (&[f64], _) = (bytemuck::cast_slice(self.columns), self.tiles * WIDE);
        for pivot in 0..self.inverses.len().min(BLOCK) {
            let rows = &numbers[pivot * height + first..];
            // Beyond the column's end lie the scales of columns that the group does not have.
            let rows = rows.first_chunk().copied().unwrap_or_else(|| from_fn(|at| rows[at.min(rows.len() - 1)]));
            scales[pivot] = (Lanes::<GROUP>(rows) * self.inverses[pivot]).0;
        }
        let mut tile = first / WIDE;
        // In narrower registers, the sums of two tiles would spill.
        let in_pairs = has_wide_registers();
        while in_pairs && tile + 2 <= self.tiles {
            self.apply_to_tiles::<2>(&scales, group, tile, skipped);
            tile += 2;
        }
        for tile in tile..self.tiles {
            self.apply_to_tiles::<1>(&scales, group, tile, skipped);
        }
    }

    #[inline(always)]
    fn apply_to_tiles<const N: usize>(self, scales: &[[f64; GROUP]], group: &mut [Tile], tile: usize, skipped: usize) {
        let mut sums = [[Tile::ZERO; N]; GROUP];
        let mut columns = self.columns;
        for scales in &scales[..self.inverses.len()] {
            let column;
            (column, columns) = columns.split_at(self.tiles);
            let values = &column[tile..][..N];
            for at in 0..GROUP * N {
                sums[at / N][at % N] += values[at % N] * scales[at / N];
            }
        }
        for (at, sums) in sums.iter().enumerate() {
            let start = at * (self.tiles - skipped) + tile - skipped;
            if let Some(targets) = group.get_mut(start..start + N) {
                for (target, &sum) in targets.iter_mut().beside(sums) {
                    *target -= sum;
                }
            }
        }
    }
}

/// Eliminates a front's pivots from its rows of a right side.
#[inline(always)]
pub(super) fn forward(panel: &[Tile], inverses: &[f64], side: &mut [Tile]) {
    for (pivot, inverse) in inverses.iter().enumerate() {
        let (top, column) = (pivot / WIDE, &panel[pivot * side.len()..][..side.len()]);
        let scale = side[top].0[pivot % WIDE] * inverse;
        subtract_multiple(&mut side[top..], &column[top..], scale);
    }
}

/// Solves for a front's pivots, given the rows below them.
#[inline(always)]
pub(super) fn backward(panel: &[Tile], inverses: &[f64], side: &mut [Tile]) {
    let tiles = side.len();
    for (top, inverses) in inverses.chunks(WIDE).enumerate().rev() {
        let (columns, [own, below @ ..]) = (&panel[top * WIDE * tiles + top..], &mut side[top..]) else { return };
        // The rows that are known go in lanes, so that each pivot waits for only one product with the last.
        let (known, mut solved) = (Mask::from_fn(|lane| lane >= inverses.len()).keep(*own), own.0);
        for (lane, solved) in solved.iter_mut().enumerate().take(inverses.len()) {
            let mut sum = columns[lane * tiles] * known;
            for (&column, &below) in columns[lane * tiles + 1..].iter().beside(&*below) {
                sum += column * below;
            }
            let [a, b, c, d, e, f, g, h] = sum.0;
            *solved -= ((a + e) + (c + g)) + ((b + f) + (d + h));
        }
        for lane in (0..inverses.len().min(WIDE)).rev() {
            solved[lane] *= inverses[lane];
            for earlier in 0..lane {
                solved[earlier] -= columns[earlier * tiles].0[lane] * solved[lane];
            }
        }
        *own = Lanes(solved);
    }
}
