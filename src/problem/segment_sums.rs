//! Sums figures of a job's links by segment, with no array over all links.

use super::{Job, Problem, Segment};
use crate::simd::{Lanes, Mask};

/// To be added to their segments' sums, in this order.
pub(super) type Terms<const N: usize> = Vec<(Segment, [f64; N])>;

pub(super) struct SegmentSums<'a, const L: usize, const N: usize> {
    /// Those of the job's links.
    segments: &'a [Segment],
    /// By link. Where all of a block's agents have the segment of the job's first, their figures are summed in lanes.
    common: &'a mut [[Lanes<L>; N]],
    terms: Terms<N>,
}

impl<'a, const L: usize, const N: usize> SegmentSums<'a, L, N> {
    /// `common` has `N` rows for each link.
    #[inline(always)]
    pub fn new(problem: &'a Problem, job: &Job, common: &'a mut [Lanes<L>]) -> Self {
        Lanes::clear(common);
        Self {
            segments: &problem.links.segments[job.links.clone()],
            common: common.as_chunks_mut().0,
            terms: Vec::new(),
        }
    }

    /// `block` is counted from the job's first, and has `real` agents.
    #[inline(always)]
    pub fn add(&mut self, (block, real): (usize, usize), link: usize, figures: [Lanes<L>; N]) {
        let (segments, first) =
            (&self.segments[(block * self.common.len() + link) * L..][..real], self.segments[link * L]);
        if segments.iter().all(|&segment| segment == first) {
            let is_real = Mask::from_fn(|lane| lane < real);
            (0..N).for_each(|at| self.common[link][at] += is_real.keep(figures[at]));
        } else {
            self.add_apart(segments, &figures);
        }
    }

    #[inline(never)]
    fn add_apart(&mut self, segments: &[Segment], figures: &[Lanes<L>; N]) {
        if self.terms.is_empty() {
            self.terms.reserve_exact(self.segments.len() + self.common.len());
        }
        for (lane, &segment) in segments.iter().enumerate().take(L) {
            let mut of_lane = [0.0; N];
            (0..N).for_each(|at| of_lane[at] = figures[at].0[lane]);
            self.terms.push((segment, of_lane));
        }
    }

    #[inline(always)]
    pub fn into_terms(mut self) -> Terms<N> {
        self.terms
            .extend(self.common.iter().enumerate().map(|(link, sums)| (self.segments[link * L], sums.map(Lanes::sum))));
        self.terms
    }
}

/// `sums` is by segment.
pub(super) fn add_terms<const N: usize>(terms: Terms<N>, sums: &mut [[f64; N]]) {
    for (segment, figures) in terms {
        sums[segment.index()].iter_mut().zip(figures).for_each(|(sum, figure)| *sum += figure);
    }
}
