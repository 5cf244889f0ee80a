//! What the gradient and the Newton x-steps share.

use super::task::Outcome;
use crate::backend::Trouble;
use crate::problem::{Family, Sweep};
use crate::simd::{Lanes, Mask};

/// The shortenings of a step that do not count as steps.
pub(super) const MAX_RETRIES: usize = 30;
/// The share of the predicted fall that a step has to deliver.
pub(super) const SUFFICIENT: f64 = 1e-4;
/// Beyond this, a variable is taken to be running away.
const HUGE: f64 = 1e50;

/// The augmented Lagrangian terms of the links on one block.
pub(super) struct Augmentation<'a, const L: usize> {
    pub prox_centre: &'a [Lanes<L>],
    pub y: &'a [Lanes<L>],
    pub rho: &'a [Lanes<L>],
}

impl<const L: usize> Augmentation<'_, L> {
    /// Adds a link's term to `value` and its size to `sizes`, and returns its slope.
    #[inline(always)]
    pub fn add(&self, link: usize, u: Lanes<L>, value: &mut Lanes<L>, sizes: &mut Lanes<L>) -> Lanes<L> {
        let miss = self.rho[link].gt(Lanes::ZERO).keep(u - self.prox_centre[link]);
        let slope = self.y[link] + self.rho[link] * miss;
        *value += (self.y[link] + slope) * miss * 0.5;
        *sizes += slope.abs() * (u.abs() + miss.abs());
        slope
    }

    /// The cost with the parts' terms. The sweep is left seeded for its derivatives.
    #[inline(always)]
    pub fn seed(&self, family: &Family, sweep: &mut Sweep<'_, L>, x: &[Lanes<L>], sizes: &mut Lanes<L>) -> Lanes<L> {
        let shape = &family.shape;
        let mut value = sweep.evaluate(x)[shape.cost_slot()];
        let (values, adjoints) = sweep.seed();
        adjoints[shape.cost_slot()] = Lanes::ONE;
        for slot in shape.part_slots() {
            adjoints[slot] = self.add(slot - shape.privates, values[slot], &mut value, sizes);
        }
        value
    }

    /// As [`Self::seed`], and the sweep keeps the gradient.
    #[inline(always)]
    pub fn smooth_part(
        &self,
        family: &Family,
        sweep: &mut Sweep<'_, L>,
        x: &[Lanes<L>],
        sizes: &mut Lanes<L>,
    ) -> Lanes<L> {
        let value = self.seed(family, sweep, x, sizes);
        sweep.gradient();
        value
    }
}

/// A step need not be longer than the bounds are wide, or than a straight variable is large.
#[inline(always)]
pub(super) fn least_metric<const L: usize>(
    metric: Lanes<L>,
    x: Lanes<L>,
    slope: Lanes<L>,
    width: Lanes<L>,
) -> Lanes<L> {
    let reach = (width.is_finite() | metric.gt(Lanes::ZERO)).select(width, x.abs().max(Lanes::ONE));
    let least = slope.abs() / reach;
    least.is_finite().keep(least)
}

/// `broken` are the lanes whose value was not finite at the start.
#[inline(always)]
pub(super) fn outcome<const L: usize>(
    x: &[Lanes<L>],
    active: Mask<L>,
    broken: Mask<L>,
    error: Lanes<L>,
    tolerance: f64,
) -> Outcome {
    let mut largest = Lanes::ZERO;
    for x in x {
        largest = largest.max(x.abs());
    }
    let (broken, runaway) = (broken | active & !error.is_finite(), active & largest.gt(Lanes::splat(HUGE)));
    let first = |lanes: Mask<L>, trouble| (0..L).find(|&lane| lanes.get(lane)).map(|lane| (lane, trouble));
    Outcome {
        error: (active & !broken).keep(error).sum(),

        is_slow: (active & error.gt(Lanes::splat(tolerance))).any(),
        trouble: match (broken | runaway).any() {
            true => first(runaway, Trouble::Unbounded).or(first(broken, Trouble::NotANumber)),
            false => None,
        },
        ..Outcome::default()
    }
}
