//! Bounds with one linear row. `limits` holds its low and high limits and its penalty.

use super::taylor::Taylor;
use super::{Projection, Structure};
use crate::problem::Family;
use crate::simd::{Lanes, Mask, in_lanes, with_lanes};

/// Newton's method lands on the right linear piece in a few steps; the rest are for bisection.
const MAX_PLANE_STEPS: usize = 100;

impl Structure {
    pub(super) fn fit_plane(&mut self, taylor: &Taylor<'_>, row: usize) -> Option<()> {
        let (family, lanes) = (taylor.family, taylor.family.lanes);
        self.normal = taylor.by_variable(family.shape.parts.len() + row, |term| term.slope);
        self.limits = taylor.table(3, |block, lane, column| {
            (*column.at(0), *column.at(1)) = taylor.limits(block, lane, row);
            *column.at(2) = family.penalty.numbers(block)[row * lanes + lane];
        });
        if self.normal.stored().iter().any(|slope| !slope.is_finite())
            || self.limits.stored().iter().any(|limit| limit.is_nan())
        {
            return None;
        }
        if !family.shape.rows[row].is_kink {
            with_lanes!(lanes, L => in_lanes::<L, _>(#[inline(always)] || self.note_reach::<L>(family, row)));
        }
        Some(())
    }

    /// Notes by how much the bounds keep an agent from its plane.
    #[inline(always)]
    fn note_reach<const L: usize>(&mut self, family: &Family, row: usize) {
        for block in 0..family.blocks {
            let (lows, highs) = (self.low.rows::<L>(block), self.high.rows::<L>(block));
            let (mut least, mut most) = (Lanes::<L>::ZERO, Lanes::ZERO);
            for (variable, &slope) in self.normal.rows::<L>(block).iter().enumerate() {
                let (rises, counts) = (slope.gt(Lanes::ZERO), !slope.equals(Lanes::ZERO));
                least += counts.keep(slope * rises.select(lows[variable], highs[variable]));
                most += counts.keep(slope * rises.select(highs[variable], lows[variable]));
            }
            let [low, high] = [0, 1].map(|at| self.limits.rows::<L>(block)[at]);
            for lane in 0..family.agents_in(block) {
                for (less, more) in [(low, most), (least, high), (low, high)] {
                    if less.0[lane] > more.0[lane] {
                        self.worst.note(less.0[lane], more.0[lane], block * L + lane, row);
                    }
                }
            }
        }
    }
}

impl<const L: usize> Projection<'_, L> {
    /// `normal · x` falls piecewise linearly with the multiplier, so this is Newton's method within a bracket.
    #[inline(always)]
    pub(super) fn on_plane(
        &self,
        wanted: &[Lanes<L>],
        inverse_metric: &[Lanes<L>],
        guess: Lanes<L>,
        mut active: Mask<L>,
        x: &mut [Lanes<L>],
    ) -> Lanes<L> {
        let (zero, [low, high, cap]) = (Lanes::ZERO, [0, 1, 2].map(|at| self.limits[at]));
        let mut multiplier = (guess.is_finite()
            & (guess.gt(zero) & high.is_finite() | guess.lt(zero) & low.is_finite()))
        .keep(guess.clamp(-cap, cap));
        let (mut below, mut above) = (Lanes::splat(f64::NEG_INFINITY), Lanes::splat(f64::INFINITY));
        for step in 0..=MAX_PLANE_STEPS {
            let [sum, sizes, slope] = self.with_multiplier(multiplier, wanted, inverse_metric, x);
            let limit = multiplier.gt(zero).select(high, multiplier.lt(zero).select(low, sum.clamp(low, high)));
            let excess = sum - limit;
            let rises = excess.gt(zero);
            active = active & excess.abs().gt((sizes + multiplier.abs() * slope) * (8.0 * f64::EPSILON));
            if !active.any() || step == MAX_PLANE_STEPS {
                break;
            }
            (below, above) = (rises.select(multiplier, below), rises.select(above, multiplier));
            let mut next = multiplier + excess / slope;
            let is_flat = active & slope.equals(zero);
            if is_flat.any() {
                next = is_flat.select(self.past_corner(wanted, inverse_metric, multiplier, excess), next);
            }
            // An inequality's limit changes at 0, so a step stops there.
            let crosses = low.lt(high)
                & (rises & multiplier.lt(zero) & next.gt(zero) | !rises & multiplier.gt(zero) & next.lt(zero));
            next = (!crosses).keep(next).clamp(-cap, cap);
            active = active & !next.equals(multiplier);
            next = (next.gt(below) & next.lt(above)).select(next, (below + above) * 0.5);
            active = active & next.gt(below) & next.lt(above);
            multiplier = active.select(next, multiplier);
        }
        multiplier
    }

    /// Sets `x`. Returns `normal · x`, the sum of its terms' sizes, and how fast it falls. Inlined, the sums would spill.
    #[inline(never)]
    fn with_multiplier(
        &self,
        multiplier: Lanes<L>,
        wanted: &[Lanes<L>],
        inverse_metric: &[Lanes<L>],
        x: &mut [Lanes<L>],
    ) -> [Lanes<L>; 3] {
        in_lanes::<L, _>(
            #[inline(always)]
            move || {
                let (size, [mut sum, mut sizes, mut slope]) = (x.len(), [Lanes::ZERO; 3]);
                let (wanted, inverse_metric, normal) = (&wanted[..size], &inverse_metric[..size], &self.normal[..size]);
                let (lows, highs) = (&self.low[..size], &self.high[..size]);
                for at in 0..size {
                    let shift = normal[at] * inverse_metric[at];
                    let free = wanted[at] - multiplier * shift;
                    let value = free.clamp(lows[at], highs[at]);
                    x[at] = value;
                    sum += normal[at] * value;
                    sizes += (normal[at] * value).abs();
                    slope += value.equals(free).keep(normal[at] * shift);
                }
                [sum, sizes, slope]
            },
        )
    }

    /// With every variable at a bound: Newton's step along the first piece on which one is free, or infinity.
    #[inline(always)]
    fn past_corner(
        &self,
        wanted: &[Lanes<L>],
        inverse_metric: &[Lanes<L>],
        multiplier: Lanes<L>,
        excess: Lanes<L>,
    ) -> Lanes<L> {
        let direction = excess.gt(Lanes::ZERO).select(Lanes::ONE, -Lanes::ONE);
        let (mut nearest, mut slope) = (Lanes::splat(f64::INFINITY), Lanes::ONE);
        for at in 0..wanted.len() {
            let shift = self.normal[at] * inverse_metric[at];
            let free = wanted[at] - multiplier * shift;
            let distance = (free - free.clamp(self.low[at], self.high[at])) / (shift * direction);
            let is_nearer = distance.gt(Lanes::ZERO) & distance.lt(nearest) & self.low[at].lt(self.high[at]);
            (nearest, slope) = (is_nearer.select(distance, nearest), is_nearer.select(self.normal[at] * shift, slope));
        }
        multiplier + direction * nearest + excess / slope
    }
}
