//! The first iterate of a block: from afar, or from the optimum of a similar problem.

use super::form::Side;
use super::iterate::{Iterate, Tally};
use crate::interior::Unknown;
use crate::problem::Tables;
use crate::simd::{Beside, Lanes, Mask};

/// Of [`Iterate::move_inside`]: at first, and after the leap.
const FIRST_MARGINS: [f64; 2] = [0.5, 0.5];
const LEAP_MARGINS: [f64; 2] = [0.25, 0.25];

/// Each is followed by a new evaluation, in which the coordinator's values reach the agents.
#[derive(Clone, Copy)]
pub(super) enum Stage {
    /// Moves the variables well inside their bounds.
    Enter,
    /// Evaluates. The sums are, over the variables that have a cost, the logarithm of its change over a size, their
    /// number and the changes themselves; and the sides' weights.
    Survey,
    /// Gives the multipliers their scales, for this unit of cost.
    Scale(f64),
    /// Places the slacks, with this d · z on all sides.
    Centre(f64),
    /// Takes the whole predictor, and returns inside the bounds. The first sum is Σ d · z.
    Leap,
    /// Raises each d · z to this.
    Balance(f64),
    /// The first sum is the squared natural residual, in this unit of cost.
    Measure(f64),
    /// Moves each unknown as [`Unknown::centred`] does, for this unit of cost and this d · z.
    Smooth(f64, f64),
}

impl<const L: usize> Iterate<'_, L> {
    /// Takes the constants and the sizes of `real` agents, and brings `values` within their bounds.
    #[inline(always)]
    pub fn load(&mut self, tables: &Tables, real: usize) {
        let (form, limits, is_real) = (self.form, self.form.limits::<L>(self.block), Mask::from_fn(|lane| lane < real));
        let (constants, sizes) = (tables.constants.rows::<L>(self.block), tables.sizes.rows::<L>(self.block));
        for at in 0..form.first_row {
            (self.constants[at], self.scales[at]) = (-constants[at], is_real.keep(sizes[at]));
        }
        for at in (0..form.variables).filter(|&at| form.is_private[at]) {
            self.scales[at] = limits.low[at].lt(limits.high[at]).keep(self.scales[at]);
            self.values[at] = self.values[at].clamp(limits.low[at], limits.high[at]);
        }
        for (row, at) in (form.first_row..form.slots).enumerate() {
            self.scales[at] = (is_real & limits.binds(row)).keep(sizes[at]);
            self.constants[at] = -limits.row_low[row].equals(limits.row_high[row]).keep(limits.row_low[row]);
        }
        for (&row, at) in form.ranges.iter().beside(form.slots..) {
            let [low, high] = form.bounds(&limits, at);
            self.scales[at] = low.lt(high).keep(self.scales[row].min(high - low));
        }
    }

    #[inline(never)]
    pub fn start(&mut self, stage: Stage) -> Tally<Lanes<L>> {
        let mut tally = Tally::ZERO;
        crate::simd::in_lanes::<L, _>(
            #[inline(always)]
            || match stage {
                Stage::Enter => {
                    for at in (0..self.form.variables).filter(|&at| self.form.is_private[at]) {
                        self.move_inside(at, self.values[at], FIRST_MARGINS);
                    }
                }
                Stage::Survey => tally.sums = self.survey(),
                Stage::Scale(unit) => self.scale(unit),
                Stage::Centre(mu) => self.centre(mu),
                Stage::Leap => tally.sums[0] = self.leap(),
                Stage::Balance(mu) => {
                    for ([d, z], side) in self.pairs.iter_mut().beside(&self.form.sides) {
                        *z = z.max(Lanes::splat(mu * side.weight) / *d);
                    }
                    self.price_ranges();
                }
                Stage::Measure(unit) => tally.sums[0] = self.natural_residual(unit),
                Stage::Smooth(unit, mu) => self.smooth(unit, mu),
            },
        );
        tally
    }

    #[inline(always)]
    fn survey(&mut self) -> [Lanes<L>; 4] {
        self.find_residuals();
        let (form, limits) = (self.form, self.form.limits::<L>(self.block));
        let changes = &mut *self.predictor;
        for (change, at) in changes.iter_mut().beside(0..form.slots) {
            *change = if at < form.variables { self.step[at].abs() } else { Lanes::ZERO };
        }
        for &[at, row] in &form.diagonal {
            changes[at as usize] += form.coefficients.rows(self.block)[row as usize] * self.scales[at as usize];
        }
        for &at in &form.kinks {
            changes[at] = self.scales[at].gt(Lanes::ZERO).keep(limits.penalty[at - form.first_row]);
        }
        let [mut logarithms, mut costed, mut sum, mut sides] = [Lanes::ZERO; 4];
        for at in (0..form.variables).chain(form.kinks.iter().copied()) {
            let change = changes[at] * self.scales[at];
            logarithms += change.gt(Lanes::ZERO).keep(change.ln());
            costed += change.gt(Lanes::ZERO).keep(Lanes::ONE);
            sum += change;
        }
        for &side in &form.sides {
            sides += self.distance(side).is_finite().keep(Lanes::splat(side.weight));
        }
        [logarithms, costed, sum, sides]
    }

    #[inline(always)]
    fn scale(&mut self, unit: f64) {
        let (form, limits) = (self.form, self.form.limits::<L>(self.block));
        for (at, scale) in self.scales[..form.slots].iter_mut().enumerate() {
            if !form.is_private[at] {
                *scale = Lanes::ZERO;
            } else if at >= form.first_row {
                *scale =
                    scale.gt(Lanes::ZERO).keep((Lanes::splat(unit) / *scale).min(limits.penalty[at - form.first_row]));
            }
        }
    }

    /// Infinite where there is no such side.
    #[inline(always)]
    fn distance(&self, Side { unknown, sign, .. }: Side) -> Lanes<L> {
        let limit = self.form.bounds(&self.form.limits(self.block), unknown)[usize::from(sign < 0.0)];
        // A margin may be lost in the rounding of a large limit.
        let distance = ((self.values[unknown] - limit) * sign).max(self.scales[unknown] * 1e-6);
        self.scales[unknown].gt(Lanes::ZERO).select(distance, Lanes::splat(f64::INFINITY))
    }

    /// Sets an unknown near `wanted`. It keeps `margin` scales from its bounds, or as far as `wanted` is beyond them, but
    /// at most `most` of their width.
    #[inline(always)]
    fn move_inside(&mut self, unknown: usize, wanted: Lanes<L>, [margin, most]: [f64; 2]) {
        let [low, high] = self.form.bounds(&self.form.limits(self.block), unknown);
        let margin = (self.scales[unknown] * margin).max(low - wanted).max(wanted - high).min((high - low) * most);
        let inside = wanted.clamp(low + margin, high - margin);
        self.values[unknown] = self.scales[unknown].gt(Lanes::ZERO).select(inside, self.values[unknown]);
    }

    #[inline(always)]
    fn centre(&mut self, mu: f64) {
        for (&row, at) in self.form.ranges.iter().beside(self.form.slots..) {
            self.move_inside(at, self.step[row], FIRST_MARGINS);
        }
        for (at, &side) in self.form.sides.iter().enumerate() {
            let distance = self.distance(side);
            self.pairs[at] = [distance, Lanes::splat(mu * side.weight) / distance];
        }
        self.price_ranges();
    }

    /// Gives each range the multiplier of its sides.
    #[inline(always)]
    fn price_ranges(&mut self) {
        let form = self.form;
        for (&row, at) in form.ranges.iter().beside(form.slots..) {
            self.values[row] = self.scales[at].equals(Lanes::ZERO).keep(self.values[row]);
        }
        for (side, &[_, z]) in form.sides.iter().beside(&*self.pairs).filter(|(side, _)| side.unknown >= form.slots) {
            self.values[form.ranges[side.unknown - form.slots]] -= z * side.sign;
        }
    }

    #[inline(always)]
    fn leap(&mut self) -> Lanes<L> {
        let form = self.form;
        for at in 0..form.unknowns() {
            if (form.variables..form.slots).contains(&at) && form.kinks.binary_search(&at).is_err() {
                self.values[at] += self.predictor[at];
            } else {
                self.move_inside(at, self.values[at] + self.predictor[at], LEAP_MARGINS);
            }
        }
        let mut sum = Lanes::ZERO;
        for (at, &side) in form.sides.iter().enumerate() {
            let [d, z] = self.pairs[at];
            let (d, z) = (self.distance(side), (z * self.predictor[side.unknown] / d).abs());
            self.pairs[at] = [d, z];
            sum += z.gt(Lanes::ZERO).keep(d * z);
        }
        sum
    }

    /// A variable, a slack or a kink's multiplier, with the residuals in `step`.
    #[inline(always)]
    fn unknown(&self, at: usize, unit: f64) -> [Lanes<L>; 5] {
        let (form, scale) = (self.form, self.scales[at]);
        let [low, high] = form.bounds(&form.limits(self.block), at);
        let value = at.checked_sub(form.slots).map_or(self.values[at], |slack| self.step[form.ranges[slack]]);
        let slope = if (form.variables..form.slots).contains(&at) { -self.step[at] } else { self.step[at] };
        [value, slope, Lanes::splat(unit) / (scale * scale), low, high]
    }

    #[inline(always)]
    fn natural_residual(&self, unit: f64) -> Lanes<L> {
        let (form, limits, mut sum) = (self.form, self.form.limits::<L>(self.block), Lanes::ZERO);
        for at in (0..form.variables).chain(form.kinks.iter().copied()).chain(form.slots..form.unknowns()) {
            let [value, slope, curvature, low, high] = self.unknown(at, unit);
            let step = (value - slope / curvature).clamp(low, high) - value;
            sum += self.scales[at].gt(Lanes::ZERO).keep(curvature * step * step);
        }
        for (row, at) in (form.first_row..form.slots).enumerate() {
            let worth = limits.is_equation(row).keep(self.step[at] * self.scales[at]);
            sum += worth * worth / unit;
        }
        sum
    }

    #[inline(always)]
    fn smooth(&mut self, unit: f64, mu: f64) {
        let mut pairs = 0..0;
        for sides in self.form.sides.chunk_by(|a, b| a.unknown == b.unknown) {
            let (at, mut distances) = (sides[0].unknown, [Lanes::splat(f64::INFINITY); 2]);
            let (numbers, mu) = (self.unknown(at, unit), mu * sides[0].weight);
            for lane in (0..L).filter(|&lane| self.scales[at].0[lane] > 0.0) {
                let [value, slope, curvature, low, high] = numbers.map(|it| it.0[lane]);
                (self.values[at].0[lane], [distances[0].0[lane], distances[1].0[lane]]) =
                    Unknown { value, slope, curvature, low, high }.centred(mu);
            }
            pairs = pairs.end..pairs.end + sides.len();
            for (side, pair) in sides.iter().beside(&mut self.pairs[pairs.clone()]) {
                let distance = distances[usize::from(side.sign < 0.0)];
                *pair = [distance, Lanes::splat(mu) / distance];
            }
        }
        self.price_ranges();
    }
}
