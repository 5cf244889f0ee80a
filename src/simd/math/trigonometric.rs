//! The circular functions. `sin`, `cos` and `tan` give NaN from [`LARGEST_ANGLE`] on.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, FRAC_PI_4};

use super::{flip, inverse_factorials, inverse_odds, polynomial, round, select, two_sum};

/// π/2 in three parts. The first two have 37 bits, so their products with a count below 2^16 are exact.
const QUARTER_TURN: [f64; 3] = [1.570_796_326_792_333_3, 2.563_344_151_583_955_8e-12, 1.056_299_906_698_742_8e-23];
const LARGEST_ANGLE: f64 = 1e5;

#[inline(always)]
pub(super) fn sin(x: f64) -> f64 {
    let (quarters, sin, cos) = reduced(x);
    flip(select(quarters & 1 == 0, sin, cos), quarters << 62 ^ x.to_bits())
}

#[inline(always)]
pub(super) fn cos(x: f64) -> f64 {
    let (quarters, sin, cos) = reduced(x);
    flip(select(quarters & 1 == 0, cos, sin), quarters.wrapping_add(1) << 62)
}

#[inline(always)]
pub(super) fn tan(x: f64) -> f64 {
    let (quarters, sin, cos) = reduced(x);
    let is_even = quarters & 1 == 0;
    flip(select(is_even, sin, cos) / select(is_even, cos, sin), quarters << 63 ^ x.to_bits())
}

/// Bits that end in the quarter turns nearest to |x|, and the sine and cosine of what is left (Cody and Waite).
#[inline(always)]
fn reduced(x: f64) -> (u64, f64, f64) {
    let angle = select(x.abs() < LARGEST_ANGLE, x.abs(), f64::NAN);
    let (count, quarters) = round(angle * FRAC_2_PI);
    let (rough, error) = two_sum(angle - count * QUARTER_TURN[0], -count * QUARTER_TURN[1]);
    let (r, low) = two_sum(rough, error - count * QUARTER_TURN[2]);
    let z = -(r * r);
    let sin = r + (low + r * z * polynomial(z, &const { inverse_factorials::<8>(3, 2) }));
    let cos = 1.0 + (z * polynomial(z, &const { inverse_factorials::<8>(2, 2) }) - r * low);
    (quarters, sin, cos)
}

/// atan |x| = atan(c) + atan(t), for the nearest c of 0, ½, 1, 2 and ∞, and t = (|x| - c) / (1 + c|x|).
#[inline(always)]
pub(super) fn atan(x: f64) -> f64 {
    let size = x.abs();
    let by_centre = |at: [f64; 5]| {
        let below_one = select(size > 0.25, at[1], at[0]);
        let above_one = select(size > 4.2, at[4], at[3]);
        select(size > 1.4, above_one, select(size > 0.72, at[2], below_one))
    };
    let centre = by_centre([0.0, 0.5, 1.0, 2.0, 0.0]);
    let high = by_centre([0.0, 0.463_647_609_000_806_1, FRAC_PI_4, 1.107_148_717_794_090_4, FRAC_PI_2]);
    let low = by_centre([0.0, 2.269_877_745e-17, 3.061_616_998e-17, 9.404_471_374e-17, 6.123_233_996e-17]);
    let t = select(size > 4.2, -1.0, size - centre) / select(size > 4.2, size, 1.0 + centre * size);
    let z = -(t * t);
    flip(high + (t + (low + t * z * polynomial(z, &const { inverse_odds::<12>(3) }))), x.to_bits())
}

#[inline(always)]
pub(super) fn asin(x: f64) -> f64 {
    atan(x / ((1.0 - x) * (1.0 + x)).sqrt())
}

#[inline(always)]
pub(super) fn acos(x: f64) -> f64 {
    2.0 * atan(((1.0 - x) / (1.0 + x)).sqrt())
}
