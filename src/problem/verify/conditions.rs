//! The KKT conditions of one variable and of one row, each on its own scale, and their sums over the model.

use bytemuck::{Pod, Zeroable};

use crate::simd::{Lanes, Mask};

/// A reduced cost that is this share of its terms holds a variable at its bound, and is no error.
const HOLDING: f64 = 1e-2;
/// Relative to its terms, what rounding leaves of a sum.
const ROUNDING: f64 = 1e-13;
/// A row whose variables are all next to 0 has no scale. It gets a share of the one that their names' lengths give
/// it: the first if it holds at 0, and else the second.
const FLOORS: [f64; 2] = [1e-2, 1e-6];
/// An excess below this share of its row's scale is charged at the row's multiplier alone.
const NEGLIGIBLE_EXCESS: f64 = 1e-9;

/// One variable in each lane.
#[derive(Clone, Copy)]
pub(super) struct Variable<const L: usize> {
    pub value: Lanes<L>,
    pub low: Lanes<L>,
    pub high: Lanes<L>,
    /// Of its name.
    pub length: f64,
    /// The Lagrangian's gradient, the sum of its terms' sizes, and the costs' share of that.
    pub gradient: Lanes<L>,
    pub terms: Lanes<L>,
    pub cost_terms: Lanes<L>,
    /// The diagonal of the Lagrangian's Hessian.
    pub curvature: Lanes<L>,
}

impl<const L: usize> Variable<L> {
    /// The distance to the bound that descent leads to.
    #[inline(always)]
    pub fn room(&self) -> Lanes<L> {
        self.gradient.gt(Lanes::ZERO).select(self.value - self.low, self.high - self.value)
    }

    /// Where its reduced cost presses it against a bound that it is within `share` of its length of.
    #[inline(always)]
    pub fn is_nearly_at_bound(&self, share: f64) -> Mask<L> {
        let (room, force) = (self.room(), self.gradient.abs());
        let is_near = room.gt(Lanes::ZERO) & room.le((self.high - self.low).min(Lanes::splat(self.length)) * share);
        is_near & force.gt(self.terms * (0.1 * HOLDING)) & force.gt(self.curvature * room * 2.0)
    }

    /// 1/p², where p is what a unit of `change` in a row would cost if this variable, with the coefficient `slope`,
    /// made all of it. 0 if it cannot, or if it is free of charge: then something else may be holding it.
    #[inline(always)]
    pub fn inverse_price_square(&self, slope: Lanes<L>, change: Lanes<L>) -> Lanes<L> {
        let (zero, rises) = (Lanes::ZERO, (slope * change).gt(Lanes::ZERO));
        let is_held = self.gradient.abs().gt(self.terms * HOLDING);
        let rate = is_held.keep(rises.select(self.gradient, -self.gradient));
        let can_move = rises.select(self.high - self.value, self.value - self.low).gt(zero) & rate.ge(zero);
        let price = rate * slope.abs() + self.curvature.max(zero) * change.abs() * 0.5;
        let inverse = slope * slope / price;
        (can_move & price.gt(zero) & inverse.is_finite()).keep(inverse * inverse)
    }
}

/// Sums over a row's variables, with a for the coefficient: Σ|a| min(|x|, width), Σ|a| min(length, width), Σ a x, and
/// that of [`Variable::inverse_price_square`].
pub(super) type RowSums<const L: usize> = [Lanes<L>; 4];

/// The first three of a variable's [`RowSums`].
#[inline(always)]
pub(super) fn add_row_term<const L: usize>(
    sums: &mut RowSums<L>,
    slope: Lanes<L>,
    [value, low, high]: [Lanes<L>; 3],
    length: f64,
) {
    let slope = (slope.is_finite() & low.lt(high)).keep(slope);
    sums[0] += slope.abs() * value.abs().min(high - low);
    sums[1] += slope.abs() * Lanes::splat(length).min(high - low);
    sums[2] += slope * value;
}

/// One constraint in each lane.
pub(super) struct Row<const L: usize> {
    pub value: Lanes<L>,
    pub low: Lanes<L>,
    pub high: Lanes<L>,
    /// Positive at the upper limit.
    pub multiplier: Lanes<L>,
    /// The sizes of the other terms of its price.
    pub other_terms: Lanes<L>,
    /// Of the numbers that the value is summed from.
    pub magnitude: Lanes<L>,
    /// A cap on its scale.
    pub max_scale: Lanes<L>,
    pub sums: RowSums<L>,
}

/// The change of `value` that brings it within its limits.
#[inline(always)]
pub(super) fn needed_change<const L: usize>(value: Lanes<L>, low: Lanes<L>, high: Lanes<L>) -> Lanes<L> {
    value.clamp(low, high) - value
}

/// The largest of min(ratio, gain / E) over many (ratio, gain), for an E that is known only afterwards. It keeps the
/// largest of each among the ratios within the tolerance, and among the others, which decides the test exactly.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(transparent)]
pub(super) struct Worst<T>([[T; 2]; 2]);

impl<const L: usize> Worst<Lanes<L>> {
    pub const NONE: Self = Self([[Lanes::ZERO; 2]; 2]);

    #[inline(always)]
    fn note(&mut self, ratio: Lanes<L>, gain: Lanes<L>, tolerance: f64) {
        let is_within = ratio.le(Lanes::splat(tolerance));
        for (class, belongs) in self.0.iter_mut().zip([is_within, !is_within]) {
            *class = [class[0].max(belongs.keep(ratio)), class[1].max(belongs.keep(gain))];
        }
    }
}

impl Worst<f64> {
    #[inline(always)]
    pub fn merge<const L: usize>(&mut self, other: &Worst<Lanes<L>>) {
        for (most, lanes) in self.0.as_flattened_mut().iter_mut().zip(other.0.as_flattened()) {
            *most = lanes.apart().into_iter().fold(*most, f64::max);
        }
    }

    pub fn as_lanes(&self) -> Worst<Lanes<1>> {
        Worst(self.0.map(|class| class.map(|figure| Lanes([figure]))))
    }

    pub fn figure(&self, typical_cost: f64) -> f64 {
        let of_class = |[ratio, gain]: [f64; 2]| if gain == 0.0 { 0.0 } else { ratio.min(gain / typical_cost) };
        of_class(self.0[0]).max(of_class(self.0[1]))
    }
}

/// What is summed over the whole model.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Sums<T> {
    /// Σ |multiplier| × slack.
    pub complementarity: T,
    /// Σ price × excess.
    pub bought: T,
    /// What the variables can gain, each by itself.
    pub gain: T,
    /// The variables for which that is no bound on what the model can gain, and those with a gradient that is NaN.
    pub doubtful: T,
    pub undefined: T,
    /// How much the costs change over the variables' own sizes, and over their names' lengths.
    pub variation: T,
    pub wide_variation: T,
    /// Σ terms × |value|, which sets the rounding error of the gap.
    pub magnitude: T,
    /// The variables that are not fixed; those with a cost; and Σ log₂ of those ones' wide variations.
    pub variables: T,
    pub costed: T,
    pub logarithms: T,
    /// Σ |multiplier|.
    pub multipliers: T,
}

impl<T: Copy> Sums<T> {
    #[inline(always)]
    pub fn splat(value: T) -> Self {
        Self {
            complementarity: value,
            bought: value,
            gain: value,
            doubtful: value,
            undefined: value,
            variation: value,
            wide_variation: value,
            magnitude: value,
            variables: value,
            costed: value,
            logarithms: value,
            multipliers: value,
        }
    }

    #[inline(always)]
    pub fn fields(&mut self) -> [&mut T; 12] {
        [
            &mut self.complementarity,
            &mut self.bought,
            &mut self.gain,
            &mut self.doubtful,
            &mut self.undefined,
            &mut self.variation,
            &mut self.wide_variation,
            &mut self.magnitude,
            &mut self.variables,
            &mut self.costed,
            &mut self.logarithms,
            &mut self.multipliers,
        ]
    }
}

impl<const L: usize> Sums<Lanes<L>> {
    /// Takes in a variable. Its stationarity goes to `worst`: first against its name's length, then against the
    /// typical gain.
    #[inline(always)]
    pub fn note_variable(
        &mut self,
        it: &Variable<L>,
        counts: Mask<L>,
        worst: &mut [Worst<Lanes<L>>; 2],
        tolerance: f64,
    ) {
        let (zero, one) = (Lanes::ZERO, Lanes::ONE);
        let is_free = counts & it.low.lt(it.high);
        let (room, force, convexity) = (it.room(), it.gradient.abs(), it.curvature.max(zero));
        let length = (it.high - it.low).min(Lanes::splat(it.length));
        let ratio = (force / it.terms).min(one);
        let moves = is_free & room.gt(zero) & ratio.gt(Lanes::splat(ROUNDING)) & force.gt(zero);
        let newton_step = force / convexity;
        let step = newton_step.min(room);
        let near_gain = moves.keep(force * step.min(length));
        self.gain += (moves & step.is_finite()).select(step * (force - convexity * step * 0.5), near_gain);
        let is_held = room.le(zero) & force.gt(zero);
        self.doubtful += (moves & !step.is_finite() | is_free & !is_held & it.curvature.lt(zero)).keep(one);
        self.undefined += (is_free & !(force.is_finite() | is_held)).keep(one);

        let has_cost = it.cost_terms.gt(zero);
        let by_length = (ratio * (room / length).min(one)).min(newton_step / length);
        worst[0].note((moves & has_cost).keep(by_length), near_gain, tolerance);
        worst[1].note(moves.keep(ratio), near_gain, tolerance);
        self.note_costs(it, is_free, length);
    }

    /// Takes in the scales of a variable's costs.
    #[inline(always)]
    pub fn note_costs(&mut self, it: &Variable<L>, counts: Mask<L>, length: Lanes<L>) {
        let has_cost = counts & it.cost_terms.gt(Lanes::ZERO);
        // A shift of the origin must not raise the size. The bounds see to that, or else the curvature.
        let from_bound =
            it.curvature.equals(Lanes::ZERO).select((it.value - it.low).min(it.high - it.value), it.value.abs());
        let size = it.value.abs().min((it.high - it.low).is_finite().select(it.high - it.low, from_bound));
        let wide = (it.cost_terms + it.curvature.abs() * length) * length;
        self.variation += has_cost.keep(it.cost_terms * size.min(it.cost_terms / it.curvature.abs()));
        self.wide_variation += counts.keep(wide);
        self.magnitude += counts.keep(it.terms * it.value.abs());
        self.variables += counts.keep(Lanes::ONE);
        self.costed += has_cost.keep(Lanes::ONE);
        self.logarithms += has_cost.keep(wide.map(|wide| f64::from((wide.to_bits() >> 52) as i32 - 1023)));
    }

    /// Takes in a constraint. Returns its excess over its own scale.
    #[inline(always)]
    pub fn note_row(&mut self, it: &Row<L>, counts: Mask<L>, worst: &mut Worst<Lanes<L>>, tolerance: f64) -> Lanes<L> {
        let (zero, [own, wide, linear, inverse_price_square]) = (Lanes::ZERO, it.sums);
        let (excess, price) = (needed_change(it.value, it.low, it.high).abs(), it.multiplier.abs());
        let excess_at_zero = needed_change(it.value - linear, it.low, it.high).abs();
        let floor = excess_at_zero.le(excess * 0.5).select(wide * FLOORS[0], wide * FLOORS[1]);
        let (scale, magnitude) = (own.max(floor).min(it.max_scale), it.magnitude + linear.abs());
        let rounding = magnitude * 1e-15;

        let slack = it.multiplier.gt(zero).select(it.high - it.value, it.value - it.low);
        let slack = (counts & price.gt(zero) & excess.le(zero)).keep(slack);
        self.complementarity += price * slack;
        let ratio = faded(slack / scale) * price / (price + it.other_terms);
        worst.note(slack.gt(rounding).keep(ratio), price * slack, tolerance);

        // The multiplier may be far too low, if whoever sets it cannot give any more.
        let is_notable = excess.gt(scale * NEGLIGIBLE_EXCESS + rounding) & inverse_price_square.gt(zero);
        let next_price = is_notable.keep(Lanes::ONE / inverse_price_square.sqrt());
        self.bought += counts.keep(price.max(next_price) * excess);
        self.magnitude += counts.keep(price * magnitude);
        self.multipliers += counts.keep(price);
        (counts & excess.gt(magnitude * ROUNDING)).keep((excess / scale).min(Lanes::ONE))
    }

    /// Takes in `weight × |value|`, whose slope is taken to be `slope`.
    #[inline(always)]
    pub fn note_kink(&mut self, [weight, value, slope, length]: [Lanes<L>; 4], counts: Mask<L>) {
        self.complementarity += counts.keep(weight * value.abs() - slope * value);
        self.variation += counts.keep(weight * value.abs());
        self.wide_variation += counts.keep(weight * length);
    }
}

/// The slope of `weight × |value|`: `claimed` at the kink, and fading to the true slope over a share of `length`.
#[inline(always)]
pub(super) fn kink_slope<const L: usize>([weight, value, claimed, length]: [Lanes<L>; 4]) -> Lanes<L> {
    let (claimed, exact) = (claimed.clamp(-weight, weight), value.lt(Lanes::ZERO).select(-weight, weight));
    value.equals(Lanes::ZERO).select(claimed, claimed + (exact - claimed) * faded(value.abs() / length))
}

/// What counts of the multiplier of `low <= value <= high`: it fades to 0 over a share of `length`.
#[inline(always)]
pub(super) fn complementary<const L: usize>([multiplier, value, low, high, length]: [Lanes<L>; 5]) -> Lanes<L> {
    let slack = multiplier.gt(Lanes::ZERO).select(high - value, value - low);
    (slack.le(Lanes::ZERO) | low.equals(high)).select(multiplier, multiplier * (Lanes::ONE - faded(slack / length)))
}

/// How much of a multiplier is lost at a slack of `share` of the row's length: all of it beyond 3%, and for NaN.
#[inline(always)]
pub(super) fn faded<const L: usize>(share: Lanes<L>) -> Lanes<L> {
    let lost = share * share * 1e3;
    lost.lt(Lanes::ONE).select(lost, Lanes::ONE)
}
