//! Read-only numbers of a family, stored a block of lanes at a time.

use std::sync::Arc;

use rayon::prelude::*;

use crate::simd::{AlignedVec, Lanes};
use crate::spread::Spread;

/// With fewer blocks, a sample would cost more than it saves.
const FEWEST_SAMPLED: usize = 32;
/// Those that are worth another thread.
const NUMBERS_PER_PIECE: usize = 16_384;

/// `rows` numbers for each agent: by block, then row, then lane. Blocks that are all alike are stored once.
#[derive(Clone, Debug, Default)]
pub(crate) struct Blocked {
    numbers: Arc<AlignedVec>,
    /// The numbers of one block.
    size: usize,
    stride: usize,
}

impl Blocked {
    /// `fill` gets each block's position and its zeroed numbers.
    pub fn new(blocks: usize, size: usize, fill: impl Fn(usize, &mut [f64]) + Sync) -> Self {
        Self::with_scratch(blocks, size, |(), block, numbers| fill(block, numbers))
    }

    /// As [`Self::new`], with memory that is reused from block to block.
    pub fn with_scratch<S: Default>(
        blocks: usize,
        size: usize,
        fill: impl Fn(&mut S, usize, &mut [f64]) + Sync,
    ) -> Self {
        let [table] = Self::several(blocks, [size], |scratch, block, [numbers]| fill(scratch, block, numbers));
        table
    }

    /// As [`Self::with_scratch`], for tables that are filled together. One whose blocks are all alike never takes more
    /// memory than a block.
    pub fn several<S: Default, const N: usize>(
        blocks: usize,
        sizes: [usize; N],
        fill: impl Fn(&mut S, usize, [&mut [f64]; N]) + Sync,
    ) -> [Self; N] {
        if sizes == [0; N] {
            return sizes.map(|_| Self::default());
        }
        let one_block = || sizes.map(AlignedVec::zeros);
        let sample = |block: usize| {
            let mut tables = one_block();
            fill(&mut S::default(), block, tables.each_mut().map(|table| &mut table[..]));
            tables
        };
        // A few blocks tell which tables seem alike, and filling the rest shows whether they are.
        let (mut first, mut are_alike) = (one_block(), [false; N]);
        if blocks >= FEWEST_SAMPLED {
            first = sample(0);
            let others = [blocks / 2, blocks - 1].map(sample);
            are_alike = std::array::from_fn(|at| others.iter().all(|other| other[at][..] == first[at][..]));
        }
        loop {
            let mut tables: [_; N] =
                std::array::from_fn(|at| AlignedVec::zeros(if are_alike[at] { 0 } else { blocks * sizes[at] }));
            let length = NUMBERS_PER_PIECE / sizes.iter().sum::<usize>().max(1) + 1;
            let mut rest = tables.each_mut().map(|table| &mut table[..]);
            let pieces = (0..blocks).step_by(length).map(|start| {
                let lengths = sizes.map(|size| size * length);
                (
                    start,
                    std::array::from_fn(|at| {
                        rest[at].split_off_mut(..lengths[at].min(rest[at].len())).unwrap_or_default()
                    }),
                )
            });
            let pieces: Vec<(usize, [&mut [f64]; N])> = pieces.collect();
            let each = pieces.into_par_iter().spread().map_init(
                || (S::default(), one_block()),
                |(scratch, own), (start, mut piece)| {
                    let mut holds = are_alike;
                    for block in start..blocks.min(start + length) {
                        crate::stop::poll();
                        let mut targets = own.each_mut().map(|table| &mut table[..]);
                        for at in 0..N {
                            match piece[at].split_off_mut(..sizes[at]) {
                                Some(numbers) => targets[at] = numbers,
                                None => targets[at].fill(0.0),
                            }
                        }
                        fill(scratch, block, targets);
                        (0..N).for_each(|at| holds[at] = holds[at] && are_equal(&own[at], &first[at]));
                    }
                    holds
                },
            );
            let holds = each.reduce(|| are_alike, |a, b| std::array::from_fn(|at| a[at] && b[at]));
            if holds == are_alike {
                return std::array::from_fn(|at| {
                    Self::of(std::mem::take(if holds[at] { &mut first[at] } else { &mut tables[at] }), sizes[at])
                });
            }
            are_alike = holds;
        }
    }

    /// `size` numbers for each block.
    pub fn of(numbers: AlignedVec, size: usize) -> Self {
        if size == 0 {
            Self::default()
        } else if numbers.chunks(size).all(|block| *block == numbers[..size]) {
            Self { numbers: Arc::new(AlignedVec::from_slice(&numbers[..size])), size, stride: 0 }
        } else {
            Self { numbers: Arc::new(numbers), size, stride: size }
        }
    }

    /// Whether one block stands for all.
    pub fn is_uniform(&self) -> bool {
        self.stride == 0
    }

    #[inline(always)]
    pub fn numbers(&self, block: usize) -> &[f64] {
        &self.numbers[block * self.stride..][..self.size]
    }

    #[inline(always)]
    pub fn rows<const L: usize>(&self, block: usize) -> &[Lanes<L>] {
        Lanes::rows(self.numbers(block))
    }

    /// Whether both hold the same numbers. It is quick if one is a clone of the other.
    pub fn is_same(&self, other: &Self) -> bool {
        (self.size, self.stride) == (other.size, other.stride)
            && (Arc::ptr_eq(&self.numbers, &other.numbers) || self.stored() == other.stored())
    }

    /// Every number that is stored: one block's, or all blocks'.
    pub fn stored(&self) -> &[f64] {
        &self.numbers
    }
}

/// Without an early exit, so that it runs in lanes.
fn are_equal(a: &[f64], b: &[f64]) -> bool {
    a.iter().zip(b).fold(true, |all, (a, b)| all & (a == b))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_block_that_the_sample_misses_is_kept() {
        let [alike, odd] = Blocked::several(100, [3, 2], |(), block, [alike, odd]| {
            (alike[1], odd[0]) = (7.0, f64::from(block == 17));
        });
        assert_eq!(alike.stored(), [0.0, 7.0, 0.0]);
        assert_eq!([16, 17, 18].map(|block| odd.numbers(block)[0]), [0.0, 1.0, 0.0]);
    }
}
