//! Sparse symmetric indefinite factorisation: of several matrices of one pattern at once, or of one large one.
//!
//! Lanes cannot pivot apart, so the order is fixed from the pattern alone. The caller regularises the diagonal,
//! checks the inertia and refines the solution.

mod effort;
mod factor;
mod frontal;
mod levels;
mod minimum_degree;
mod minres;
mod ordering;
mod structure;
#[cfg(test)]
mod tests;

pub(crate) use effort::{Columns, MAX_BYTES, triangle};
pub(crate) use frontal::{Factor, Fronts};
pub(crate) use levels::Levels;
pub(crate) use minimum_degree::minimum_degree;
pub(crate) use minres::minres;
pub(crate) use ordering::{Ordering, fill_reducing_order};
pub(crate) use structure::Structure;

use crate::lists::Lists;
use crate::simd::{Beside, Lanes};

/// A place in a symmetric matrix, in either triangle.
pub(crate) type Entry = (u32, u32);

/// The whole diagonal and then each other place that `terms` name, and which of those each term is. A term beyond
/// `size` gets `u32::MAX`.
pub(crate) fn distinct_entries(size: usize, terms: &[Entry]) -> (Vec<Entry>, Vec<u32>) {
    let inside = terms.iter().zip(0..).filter(|&(&(a, b), _)| (a.max(b) as usize) < size);
    let by_column = Lists::gather(size, inside.map(|(&(a, b), term)| (a.min(b), term)));
    let mut entries: Vec<Entry> = (0..size as u32).map(|unknown| (unknown, unknown)).collect();
    let (mut targets, mut latest) = (vec![u32::MAX; terms.len()], vec![(u32::MAX, 0); size]);
    for column in 0..size as u32 {
        crate::stop::poll();
        latest[column as usize] = (column, column);
        for &term in by_column.get(column as usize) {
            let row = terms[term as usize].0.max(terms[term as usize].1);
            if latest[row as usize].0 != column {
                latest[row as usize] = (column, entries.len() as u32);
                entries.push((row, column));
            }
            targets[term as usize] = latest[row as usize].1;
        }
    }
    (entries, targets)
}

/// Each unknown's position in `order`.
fn positions(order: &[u32]) -> Vec<u32> {
    let mut positions = vec![0; order.len()];
    for (position, &unknown) in order.iter().enumerate() {
        positions[unknown as usize] = position as u32;
    }
    positions
}

/// Subtracts a symmetric matrix, given by one triangle, times `vector` from `from`.
#[inline(always)]
pub(crate) fn subtract_symmetric<const L: usize>(
    entries: &[Entry],
    values: &[Lanes<L>],
    vector: &[Lanes<L>],
    from: &mut [Lanes<L>],
) {
    for (&(a, b), &value) in entries.iter().beside(values) {
        from[a as usize] -= value * vector[b as usize];
        if a != b {
            from[b as usize] -= value * vector[a as usize];
        }
    }
}
