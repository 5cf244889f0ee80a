//! A whole model may lie on several ranks, each with unknowns of its own. Then every figure that a decision rests on
//! is summed or compared across them, and so they all take the same steps.

use bytemuck::cast_slice_mut;

use super::Interior;
use crate::ranks::Reduction;
use crate::simd::Lanes;

impl<const L: usize> Interior<'_, L> {
    #[inline(always)]
    fn is_alone(&self) -> bool {
        L > 1 || self.ranks.is_alone()
    }

    #[inline(always)]
    fn reduced<const N: usize>(&self, figures: [Lanes<L>; N], reduction: Reduction) -> [Lanes<L>; N] {
        if self.is_alone() {
            return figures;
        }
        let mut of_all = figures;
        self.ranks.reduce(cast_slice_mut(&mut of_all), reduction);
        of_all
    }

    #[inline(always)]
    pub(super) fn totals<const N: usize>(&self, sums: [Lanes<L>; N]) -> [Lanes<L>; N] {
        self.reduced(sums, Reduction::Sum)
    }

    #[inline(always)]
    pub(super) fn total(&self, sum: Lanes<L>) -> Lanes<L> {
        self.totals([sum])[0]
    }

    #[inline(always)]
    pub(super) fn maxima<const N: usize>(&self, figures: [Lanes<L>; N]) -> [Lanes<L>; N] {
        self.reduced(figures, Reduction::Largest)
    }

    #[inline(always)]
    pub fn maximum(&self, figure: Lanes<L>) -> Lanes<L> {
        self.maxima([figure])[0]
    }

    /// A term that all ranks know, as the start of a sum that is to count it once.
    #[inline(always)]
    pub(super) fn once(&self, term: Lanes<L>) -> Lanes<L> {
        if self.is_alone() || self.ranks.is_first() { term } else { Lanes::ZERO }
    }

    #[inline(always)]
    pub(super) fn anywhere(&self, holds: bool) -> bool {
        if self.is_alone() { holds } else { self.ranks.anywhere(holds) }
    }

    #[inline(always)]
    pub(super) fn has_sides(&self) -> bool {
        self.anywhere(!self.sides().is_empty())
    }
}
