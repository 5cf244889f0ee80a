//! The reductions behind every decision. A whole model may lie on several ranks, each with unknowns of its own; with
//! the same figures, they all take the same steps. Every `all_` function is a collective.

use bytemuck::cast_slice_mut;

use crate::ranks::{Ranks, Reduction};
use crate::simd::Lanes;

pub(crate) trait Reduce {
    fn all_reduce<const L: usize, const N: usize>(&self, own: [Lanes<L>; N], by: Reduction) -> [Lanes<L>; N];

    fn all_any(&self, holds: bool) -> bool;

    /// A term that all ranks know, as the start of a sum that is to count it once.
    fn once<const L: usize>(&self, term: Lanes<L>) -> Lanes<L>;

    #[inline(always)]
    fn all_sums<const L: usize, const N: usize>(&self, own: [Lanes<L>; N]) -> [Lanes<L>; N] {
        self.all_reduce(own, Reduction::Sum)
    }

    #[inline(always)]
    fn all_sum<const L: usize>(&self, own: Lanes<L>) -> Lanes<L> {
        self.all_sums([own])[0]
    }

    #[inline(always)]
    fn all_maxima<const L: usize, const N: usize>(&self, own: [Lanes<L>; N]) -> [Lanes<L>; N] {
        self.all_reduce(own, Reduction::Largest)
    }

    #[inline(always)]
    fn all_max<const L: usize>(&self, own: Lanes<L>) -> Lanes<L> {
        self.all_maxima([own])[0]
    }
}

/// Each lane holds a whole problem.
pub(crate) struct Local;

impl Reduce for Local {
    #[inline(always)]
    fn all_reduce<const L: usize, const N: usize>(&self, own: [Lanes<L>; N], _: Reduction) -> [Lanes<L>; N] {
        own
    }

    #[inline(always)]
    fn all_any(&self, holds: bool) -> bool {
        holds
    }

    #[inline(always)]
    fn once<const L: usize>(&self, term: Lanes<L>) -> Lanes<L> {
        term
    }
}

impl Reduce for Ranks {
    #[inline(always)]
    fn all_reduce<const L: usize, const N: usize>(&self, own: [Lanes<L>; N], by: Reduction) -> [Lanes<L>; N] {
        if self.is_alone() {
            return own;
        }
        let mut of_all = own;
        self.reduce(cast_slice_mut(&mut of_all), by);
        of_all
    }

    #[inline(always)]
    fn all_any(&self, holds: bool) -> bool {
        self.anywhere(holds)
    }

    #[inline(always)]
    fn once<const L: usize>(&self, term: Lanes<L>) -> Lanes<L> {
        if self.is_first() { term } else { Lanes::ZERO }
    }
}
