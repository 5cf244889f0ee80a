//! A ball, a sphere or a shell. `limits` holds its low and high limits, and the sign by which its row was multiplied.

use super::taylor::{Taylor, Term};
use super::{Projection, Structure};
use crate::simd::Lanes;

impl Structure {
    pub(super) fn fit_ball(&mut self, taylor: &Taylor<'_>, row: usize) -> Option<()> {
        let (family, lanes) = (taylor.family, taylor.family.lanes);
        let sign = |block, lane| taylor.row_terms(block, lane, row).map(|term| term.curvature).sum::<f64>().signum();
        self.limits = taylor.table(3, |block, lane, column| {
            let members = taylor.row_terms(block, lane, row).filter(|term| term.curvature != 0.0);
            let depth: f64 = members.map(|term| 0.5 * term.slope * term.slope / term.curvature).sum();
            let ((low, high), sign) = (taylor.limits(block, lane, row), sign(block, lane));
            let (low, high) = if sign > 0.0 { (low + depth, high + depth) } else { (-high - depth, -low - depth) };
            (*column.at(0), *column.at(1), *column.at(2)) = (low, high, sign);
        });
        for (_, block, lane) in taylor.agents() {
            let (sign, limits) = (sign(block, lane), self.limits.numbers(block));
            let fits = |term: Term| {
                let unbounded = self.bounds(lanes, block, lane, term.variable) == (f64::NEG_INFINITY, f64::INFINITY);
                (term.curvature == 0.0 && term.slope == 0.0) || (term.curvature * sign > 0.0 && unbounded)
            };
            let (low, high) = (limits[lane], limits[lanes + lane]);
            let is_round = taylor.row_terms(block, lane, row).all(fits)
                && taylor.row_terms(block, lane, row).any(|term| term.curvature != 0.0);
            if !(is_round && high > 0.0 && low <= high) {
                return None;
            }
        }
        let output = family.shape.parts.len() + row;
        self.normal = taylor.by_variable(output, |term| 0.5 * term.curvature.abs());
        self.centre =
            taylor.by_variable(output, |term| if term.curvature == 0.0 { 0.0 } else { -term.slope / term.curvature });
        Some(())
    }
}

impl<const L: usize> Projection<'_, L> {
    /// Lowers the inverse metric of a ball's variables until the ball is round in the metric.
    #[inline(always)]
    pub(super) fn round_metric(&self, inverse_metric: &mut [Lanes<L>]) {
        let common = self.round_ball_metric(inverse_metric);
        for (inverse_metric, &weight) in inverse_metric.iter_mut().zip(self.normal) {
            *inverse_metric = weight.gt(Lanes::ZERO).select(common / weight, *inverse_metric);
        }
    }

    #[inline(always)]
    fn round_ball_metric(&self, inverse_metric: &[Lanes<L>]) -> Lanes<L> {
        let mut least = Lanes::splat(f64::INFINITY);
        for (&inverse_metric, &weight) in inverse_metric.iter().zip(self.normal) {
            least = weight.gt(Lanes::ZERO).select(least.min(inverse_metric * weight), least);
        }
        least
    }

    #[inline(always)]
    pub(super) fn on_ball(&self, wanted: &[Lanes<L>], inverse_metric: &[Lanes<L>], x: &mut [Lanes<L>]) -> Lanes<L> {
        let (zero, [low, high, sign]) = (Lanes::ZERO, [0, 1, 2].map(|at| self.limits[at]));
        let mut square = zero;
        for ((&wanted, &centre), &weight) in wanted.iter().zip(self.centre).zip(self.normal) {
            square += weight * (wanted - centre) * (wanted - centre);
        }
        // From a sphere's centre every direction is as good, so the first axis is taken.
        let mut at_centre = square.equals(zero) & low.gt(zero);
        let scale = square.gt(zero).select((square.clamp(low, high) / square).sqrt(), Lanes::ONE);
        for at in 0..x.len() {
            let is_member = self.normal[at].gt(zero);
            let moved = (is_member & !scale.equals(Lanes::ONE))
                .select(self.centre[at] + (wanted[at] - self.centre[at]) * scale, wanted[at]);
            x[at] = moved.clamp(self.low[at], self.high[at]);
            if at_centre.any() {
                x[at] = (at_centre & is_member).select(self.centre[at] + (low / self.normal[at]).sqrt(), x[at]);
                at_centre = at_centre & !is_member;
            }
        }
        sign * (Lanes::ONE - scale) / (scale * self.round_ball_metric(inverse_metric) * 2.0)
    }
}
