//! How the barrier parameter μ moves.

use super::direction::Measures;
use super::search::Step;
use crate::simd::{Lanes, Mask};

/// The factors by which it may fall at once.
const SLOW_FALL: f64 = 0.2;
const FAST_FALL: f64 = 0.01;
const FAST_ADAPTIVE_FALL: f64 = 0.05;
/// With δ_w > 0 the iterate has far to go, and a small μ would shorten its steps at the bounds.
const NONCONVEX_FALL: f64 = 0.9;
const MAX_RISE: f64 = 10.0;

#[derive(Clone, Copy)]
pub(super) enum BarrierRule {
    /// Fiacco and McCormick's: μ falls once the iterate is near the central path.
    Monotone,
    /// μ follows the complementarity in every step.
    Adaptive,
}

pub(super) struct Barrier<const L: usize> {
    pub mu: Lanes<L>,
    /// The most that the adaptive rule may raise it to.
    pub ceiling: Lanes<L>,
}

/// What the adaptive rule goes by.
pub(super) struct Centrality<const L: usize> {
    /// The mean of d · z.
    pub complementarity: Lanes<L>,
    /// The squared Newton decrement per bound.
    pub decrement: Lanes<L>,
    /// The lanes that have solved their barrier problem.
    pub is_solved: Mask<L>,
}

impl<const L: usize> Barrier<L> {
    /// The monotone rule.
    #[inline(always)]
    pub fn lower(&mut self, lanes: Mask<L>, unit: Lanes<L>, final_mu: Lanes<L>) {
        self.mu = lanes.select((self.mu * self.fall(unit, FAST_FALL)).max(final_mu), self.mu);
    }

    /// The adaptive rule: μ = complementarity · (1 − α)², within limits. It rises when steps are blocked far from the
    /// central path. Returns the lanes in which it changed.
    #[inline(always)]
    pub fn adapt(
        &mut self,
        lanes: Mask<L>,
        [unit, final_mu]: [Lanes<L>; 2],
        Centrality { complementarity, decrement, is_solved }: Centrality<L>,
        direction: &Measures<L>,
        step: &Step<L>,
    ) -> Mask<L> {
        let (mu, left) = (self.mu, Lanes::ONE - step.alpha.min(step.alpha_z));
        let is_convex = direction.delta_w.equals(Lanes::ZERO);
        let least = is_convex.select(self.fall(unit, FAST_ADAPTIVE_FALL), Lanes::splat(NONCONVEX_FALL));
        let lower = (complementarity * (left * left).max(least)).max(decrement * left * 0.1);
        let lower = is_solved.select(lower.min(mu * SLOW_FALL), lower).max(final_mu);
        let is_worthwhile = lower.lt(mu * 0.8) | lower.le(final_mu) & mu.gt(final_mu);
        let falls = lanes & is_worthwhile & (step.alpha.ge(Lanes::splat(0.1)) | is_solved);

        // The ceiling sinks with each rise, so they come to an end.
        let higher = (decrement * 3.0).min(mu * MAX_RISE).min(self.ceiling);
        let is_blocked = left.gt(Lanes::splat(0.7)) & is_convex & !is_solved;
        let rises = lanes & is_blocked & higher.gt(mu * 1.5);
        self.ceiling = rises.select(self.ceiling * 0.7, self.ceiling);
        self.mu = (falls | rises).select(rises.select(higher, lower), mu);
        falls | rises
    }

    /// √(μ / unit), for a superlinear fall.
    #[inline(always)]
    fn fall(&self, unit: Lanes<L>, fastest: f64) -> Lanes<L> {
        (self.mu / unit).sqrt().clamp(Lanes::splat(fastest), Lanes::splat(SLOW_FALL))
    }
}
