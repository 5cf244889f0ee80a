//! Projections on the structured sets, in a diagonal metric.

use crate::problem::{Set, Structure};
use crate::simd::{Lanes, Mask};

/// Newton's method lands on the right linear piece in a few steps; the rest are for bisection.
const MAX_PLANE_STEPS: usize = 100;

/// A structured set for one block.
#[derive(Clone, Copy)]
pub(super) struct Projection<'a, const L: usize> {
    pub set: Set,
    pub low: &'a [Lanes<L>],
    pub high: &'a [Lanes<L>],
    pub normal: &'a [Lanes<L>],
    pub centre: &'a [Lanes<L>],
    pub limits: &'a [Lanes<L>],
}

impl<'a, const L: usize> Projection<'a, L> {
    #[inline(always)]
    pub fn new(structure: &'a Structure, block: usize) -> Self {
        Self {
            set: structure.set,
            low: structure.low.rows(block),
            high: structure.high.rows(block),
            normal: structure.normal.rows(block),
            centre: structure.centre.rows(block),
            limits: structure.limits.rows(block),
        }
    }

    /// The row that [`Self::project`] gives the multiplier of.
    #[inline(always)]
    pub fn row(&self) -> Option<usize> {
        match self.set {
            Set::Bounds => None,
            Set::Plane(row) | Set::Ball(row) => Some(row),
        }
    }

    /// Lowers the inverse metric of a ball's variables until the ball is round in the metric.
    #[inline(always)]
    pub fn round_metric(&self, inverse_metric: &mut [Lanes<L>]) {
        if let Set::Ball(_) = self.set {
            let common = self.round_ball_metric(inverse_metric);
            for (inverse_metric, &weight) in inverse_metric.iter_mut().zip(self.normal) {
                *inverse_metric = weight.gt(Lanes::ZERO).select(common / weight, *inverse_metric);
            }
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

    /// Minimises `Σ (x - wanted)² / (2 inverse_metric)` over the set, and returns the row's multiplier. `guess` is an
    /// earlier one. For a ball, the metric has to be round.
    #[inline(always)]
    pub fn project(
        &self,
        wanted: &[Lanes<L>],
        inverse_metric: &[Lanes<L>],
        guess: Lanes<L>,
        active: Mask<L>,
        x: &mut [Lanes<L>],
    ) -> Lanes<L> {
        match self.set {
            Set::Plane(_) => self.on_plane(wanted, inverse_metric, guess, active, x),
            Set::Ball(_) => self.on_ball(wanted, inverse_metric, x),
            Set::Bounds => {
                for (at, x) in x.iter_mut().enumerate() {
                    *x = wanted[at].clamp(self.low[at], self.high[at]);
                }
                Lanes::ZERO
            }
        }
    }

    /// `normal · x` falls piecewise linearly with the multiplier, so this is Newton's method within a bracket.
    #[inline(always)]
    fn on_plane(
        &self,
        wanted: &[Lanes<L>],
        inverse_metric: &[Lanes<L>],
        guess: Lanes<L>,
        mut active: Mask<L>,
        x: &mut [Lanes<L>],
    ) -> Lanes<L> {
        let (zero, size) = (Lanes::ZERO, x.len());
        let (wanted, inverse_metric, normal) = (&wanted[..size], &inverse_metric[..size], &self.normal[..size]);
        let (lows, highs, [low, high, cap]) =
            (&self.low[..size], &self.high[..size], [0, 1, 2].map(|at| self.limits[at]));
        let mut multiplier = (guess.is_finite()
            & (guess.gt(zero) & high.is_finite() | guess.lt(zero) & low.is_finite()))
        .keep(guess.clamp(-cap, cap));
        let (mut below, mut above) = (Lanes::splat(f64::NEG_INFINITY), Lanes::splat(f64::INFINITY));
        for step in 0..=MAX_PLANE_STEPS {
            let (mut sum, mut sizes, mut slope) = (zero, zero, zero);
            for at in 0..size {
                let shift = normal[at] * inverse_metric[at];
                let free = wanted[at] - multiplier * shift;
                x[at] = free.clamp(lows[at], highs[at]);
                sum += normal[at] * x[at];
                sizes += (normal[at] * x[at]).abs();
                slope += x[at].equals(free).keep(normal[at] * shift);
            }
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

    #[inline(always)]
    fn on_ball(&self, wanted: &[Lanes<L>], inverse_metric: &[Lanes<L>], x: &mut [Lanes<L>]) -> Lanes<L> {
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

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::compile::tests::problem;
    use crate::simd::WIDE;

    type Row = Lanes<WIDE>;

    /// A projection lies in the set, stays where it is if projected again, and is nearer than any other member.
    #[test]
    fn a_projection_is_the_nearest_member() {
        let linear: fn(&[Row]) -> Row = |x| x[0] - x[1] * 2.0 + x[2] * 0.5;
        let square: fn(&[Row]) -> Row = |x| (x[0] - 1.0) * (x[0] - 1.0) + x[1] * x[1] * 4.0 + x[2] * x[2];
        let (boxed, plane, ball) =
            ("in [-1 - i, j]", "x[0] - 2 * x[1] + x[2] / 2", "(x[0] - 1)^2 + 4 * x[1]^2 + x[2]^2");
        let mut random = ChaCha8Rng::seed_from_u64(2);
        for (bounds, constraint, row, low, high) in [
            (boxed, String::new(), linear, f64::MIN, f64::MAX),
            (boxed, format!("{plane} == 0.5"), linear, 0.5, 0.5),
            (boxed, format!("-1 <= {plane} <= 1"), linear, -1.0, 1.0),
            ("", format!("{plane} >= 2"), linear, 2.0, f64::MAX),
            ("", format!("{ball} <= 2"), square, 0.0, 2.0),
            ("", format!("{ball} == 9"), square, 9.0, 9.0),
        ] {
            let problem = problem(&format!("agent a[i in 0..8] {{\nvar x[j in 0..3] {bounds}\n{constraint}\n}}"));
            let projection = Projection::<WIDE>::new(problem.families[0].structure.as_ref().unwrap(), 0);
            let mut rows = |low: f64, high: f64| [(); 3].map(|()| Row::from_fn(|_| random.random_range(low..high)));
            let mut inverse_metric = rows(-3.0, 3.0).map(Row::exp);
            projection.round_metric(&mut inverse_metric);
            let project = |wanted: &[Row; 3], guess: Row| {
                let mut x = [Row::ZERO; 3];
                projection.project(wanted, &inverse_metric, guess, Mask::ALL, &mut x);
                x
            };
            let distance = |a: &[Row; 3], b: &[Row; 3]| {
                (0..3).fold(Row::ZERO, |sum, at| sum + (a[at] - b[at]) * (a[at] - b[at]) / inverse_metric[at])
            };
            let points: Vec<_> = (0..60).map(|_| (rows(-5.0, 5.0), rows(-50.0, 50.0)[0])).collect();
            let members: Vec<_> = points.iter().map(|(wanted, guess)| project(wanted, *guess)).collect();
            for ((wanted, guess), x) in points.iter().zip(&members) {
                assert!((row(x).ge(Row::splat(low - 1e-9)) & row(x).le(Row::splat(high + 1e-9))).all(), "{constraint}");
                assert!((0..3).all(|at| (x[at].ge(projection.low[at]) & x[at].le(projection.high[at])).all()));
                assert!(distance(x, &project(x, *guess)).le(Row::splat(1e-18)).all(), "{constraint}");
                let is_no_nearer = |other| distance(wanted, x).le(distance(wanted, other) + 1e-9).all();
                assert!(members.iter().all(is_no_nearer), "{constraint}");
            }
        }
    }
}
