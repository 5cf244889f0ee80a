//! What a factorisation would cost, counted without storing it.

use super::{Entry, Lists, positions};

/// Beyond this many bytes, a factor is refused. It also keeps every place within 32 bits.
pub(crate) const MAX_BYTES: usize = 4 << 30;
/// The parent of a column that updates no other.
pub(super) const ROOT: u32 = u32::MAX;

/// The elimination tree of a factor, and the numbers below each column's diagonal.
#[derive(Debug)]
pub(crate) struct Columns {
    pub(super) parents: Vec<u32>,
    pub(super) below: Vec<u32>,
}

impl Columns {
    /// Of eliminating the first `pivots` of `order`. None as soon as they are seen to hold more than `most` numbers.
    pub fn count(entries: &[Entry], order: &[u32], pivots: usize, most: usize) -> Option<Self> {
        let (size, position) = (order.len(), positions(order));
        let earlier = entries.iter().map(|&(a, b)| {
            let (a, b) = (position[a as usize], position[b as usize]);
            (a.max(b), a.min(b))
        });
        let earlier = Lists::gather(size, earlier);
        // A row of the factor is the union of paths up the elimination tree.
        let (mut parents, mut seen_in, mut below, mut numbers) =
            (vec![ROOT; size], vec![ROOT; size], vec![0; size], size);
        for row in 0..size as u32 {
            crate::stop::poll();
            seen_in[row as usize] = row;
            for &start in earlier.get(row as usize) {
                let mut column = start as usize;
                while column < pivots && std::mem::replace(&mut seen_in[column], row) != row {
                    below[column] += 1;
                    numbers += 1;
                    if parents[column] == ROOT {
                        parents[column] = row;
                    }
                    column = parents[column] as usize;
                }
            }
            if numbers > most {
                return None;
            }
        }
        Some(Self { parents, below })
    }

    /// As [`Self::count`], if a [`Structure`](super::Structure) and a factor of this many lanes would fit in memory.
    pub fn fitting(entries: &[Entry], order: &[u32], pivots: usize, lanes: usize) -> Option<Self> {
        let per_number = lanes * size_of::<f64>() + size_of::<u32>();
        Self::count(entries, order, pivots, MAX_BYTES / per_number).filter(|columns| {
            let Self { parents, below } = columns;
            let ends_supernode = |&at: &usize| parents[at] as usize != at + 1 || below[at] != below[at + 1] + 1;
            let targets: usize = (0..pivots).filter(ends_supernode).map(|at| triangle(below[at])).sum();
            columns.numbers() * per_number + targets * size_of::<u32>() <= MAX_BYTES
        })
    }

    pub fn numbers(&self) -> usize {
        self.below.iter().map(|&below| below as usize + 1).sum()
    }

    /// By position: the numbers below the diagonal, and whether the column updates none of the first `pivots`.
    pub fn column(&self, at: usize, pivots: usize) -> (u32, bool) {
        (self.below[at], self.parents[at] as usize >= pivots)
    }

    /// By position among the first `pivots`: whether it has over `most` numbers below, or is updated by such a column.
    pub fn wider_than(&self, most: u32, pivots: usize) -> Vec<bool> {
        let mut is_wide = vec![false; pivots];
        for at in 0..pivots {
            is_wide[at] |= self.below[at] > most;
            if is_wide[at] && (self.parents[at] as usize) < pivots {
                is_wide[self.parents[at] as usize] = true;
            }
        }
        is_wide
    }

    /// Multiplications, each with an addition.
    pub fn operations(&self) -> f64 {
        self.below.iter().map(|&below| triangle(below) as f64).sum()
    }
}

pub(crate) fn triangle(side: u32) -> usize {
    side as usize * (side as usize + 1) / 2
}
