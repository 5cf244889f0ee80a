//! Hands out the vectors of a solve from one allocation.

use crate::simd::Lanes;

pub(super) type Vector<'a, const L: usize> = &'a mut [Lanes<L>];

pub(super) struct Workspace<'a, const L: usize> {
    free: Vector<'a, L>,
    /// The total length asked for, so that a run on no memory measures what is needed.
    pub requested: usize,
}

impl<'a, const L: usize> Workspace<'a, L> {
    #[inline(always)]
    pub fn new(free: Vector<'a, L>) -> Self {
        Self { free, requested: 0 }
    }

    #[inline(always)]
    pub fn take(&mut self, length: usize) -> Vector<'a, L> {
        self.requested += length;
        self.free.split_off_mut(..length).unwrap_or_default()
    }
}
