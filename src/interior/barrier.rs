//! How the barrier parameter moves.

use super::Interior;
use super::direction::Direction;
use super::search::Step;
use crate::simd::{Lanes, Mask};

/// The factors by which it may fall at once.
const SLOW_FALL: f64 = 0.2;
const FAST_FALL: f64 = 0.01;
const FAST_ADAPTED_FALL: f64 = 0.05;
/// With negative curvature the iterate has far to slide, and only a wide berth from the bounds lets it.
const NONCONVEX_FALL: f64 = 0.9;
const MOST_RISE: f64 = 10.0;

impl<const L: usize> Interior<'_, L> {
    /// The monotone rule, for lanes that are near the central path.
    #[inline(always)]
    pub(super) fn lower_barrier(&mut self, lanes: Mask<L>, last: Lanes<L>) {
        self.set_barrier(lanes, (self.barrier * self.fall(FAST_FALL)).max(last));
    }

    /// Follows the sides' mean product at a distance that grows with the step's length, and rises when steps are
    /// blocked far from the central path. `is_settled` marks the lanes that have solved their barrier problem.
    #[inline(always)]
    pub(super) fn adapt_barrier(
        &mut self,
        lanes: Mask<L>,
        is_settled: Mask<L>,
        direction: &Direction<L>,
        step: &Step<L>,
    ) {
        let (barrier, last, energy) = (self.barrier, self.last_barrier(), direction.energy / self.side_count);
        let left = Lanes::ONE - step.length.min(direction.dual_room);
        let least =
            direction.convexified.gt(Lanes::ZERO).select(Lanes::splat(NONCONVEX_FALL), self.fall(FAST_ADAPTED_FALL));
        let lower = (self.mean_product() * (left * left).max(least)).max(energy * left * 0.1);
        let lower = is_settled.select(lower.min(barrier * SLOW_FALL), lower).max(last);
        let is_worthwhile = lower.lt(barrier * 0.8) | lower.le(last) & barrier.gt(last);
        let falls = lanes & is_worthwhile & (step.length.ge(Lanes::splat(0.1)) | is_settled);

        // The ceiling sinks with each rise, so they come to an end.
        let higher = (energy * 3.0).min(barrier * MOST_RISE).min(self.history.ceiling);
        let is_blocked = left.gt(Lanes::splat(0.7)) & direction.convexified.equals(Lanes::ZERO) & !is_settled;
        let rises = lanes & is_blocked & higher.gt(barrier * 1.5);
        self.history.ceiling = rises.select(self.history.ceiling * 0.7, self.history.ceiling);
        self.set_barrier(falls | rises, rises.select(higher, lower));
    }

    #[inline(always)]
    fn fall(&self, fastest: f64) -> Lanes<L> {
        (self.barrier / self.unit).sqrt().clamp(Lanes::splat(fastest), Lanes::splat(SLOW_FALL))
    }

    #[inline(always)]
    fn set_barrier(&mut self, lanes: Mask<L>, barrier: Lanes<L>) {
        self.barrier = lanes.select(barrier, self.barrier);
        self.history.energy = lanes.select(Lanes::splat(f64::INFINITY), self.history.energy);
        self.filter.clear(lanes);
    }

    /// The mean over the sides of distance times multiplier.
    #[inline(always)]
    fn mean_product(&self) -> Lanes<L> {
        let mut sum = Lanes::ZERO;
        for (&distance, &multiplier) in self.now.distances.iter().zip(&self.side_multipliers[..self.sides().len()]) {
            sum += distance.is_finite().keep(distance * multiplier);
        }
        self.total(sum) / self.side_count
    }
}
