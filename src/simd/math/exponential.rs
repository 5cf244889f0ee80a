//! The exponential, the logarithm, and what is made of them.

use std::f64::consts::{FRAC_1_SQRT_2, LOG2_E, LOG10_E};

use super::{ROUNDER, flip, inverse_factorials, inverse_odds, polynomial, round, select, two_sum};

/// ln 2 in two parts. The first has 40 bits, so its product with an exponent is exact.
const LN_2: [f64; 2] = [0.693_147_180_560_117_7, -1.723_944_452_561_483_5e-13];
const MANTISSA_BITS: u32 = 52;

#[inline(always)]
pub(super) fn exp(x: f64) -> f64 {
    // Beyond these, the result is 0 or infinite. NaN passes through.
    let (k, rest) = reduced_exp(x.clamp(-746.0, 710.0), 0.0);
    // 2^k alone may be out of range where the result is not.
    let (half, _) = round(0.5 * k);
    (1.0 + rest) * power_of_two(half) * power_of_two(k - half)
}

/// `(k, rest)` with e^(high + low) = 2^k (1 + rest).
#[inline(always)]
fn reduced_exp(high: f64, low: f64) -> (f64, f64) {
    let (k, _) = round((high + low) * LOG2_E);
    let r = (high - k * LN_2[0]) + (low - k * LN_2[1]);
    (k, r + r * r * polynomial(r, &const { inverse_factorials::<12>(2, 1) }))
}

/// For a whole `k` from -1022 to 1023.
#[inline(always)]
fn power_of_two(k: f64) -> f64 {
    f64::from_bits((k + (ROUNDER + 1023.0)).to_bits() << MANTISSA_BITS)
}

/// eˣ − 1 for x from 0 to 40, and its value there beyond.
#[inline(always)]
fn exp_minus_one(x: f64) -> f64 {
    let (k, rest) = reduced_exp(select(x > 40.0, 40.0, x), 0.0);
    let scale = power_of_two(k);
    scale * rest + (scale - 1.0)
}

#[inline(always)]
pub(super) fn tanh(x: f64) -> f64 {
    // From 20 on, the result rounds to 1.
    let growth = exp_minus_one(2.0 * x.abs());
    flip(growth / (growth + 2.0), x.to_bits())
}

/// eˣ / 2, also where eˣ is too large.
#[inline(always)]
fn half_exp(x: f64) -> f64 {
    let root = exp(0.5 * x);
    0.5 * root * root
}

#[inline(always)]
pub(super) fn sinh(x: f64) -> f64 {
    let growth = exp_minus_one(x.abs());
    flip(select(x.abs() > 40.0, half_exp(x.abs()), 0.5 * (growth + growth / (growth + 1.0))), x.to_bits())
}

#[inline(always)]
pub(super) fn cosh(x: f64) -> f64 {
    let growth = exp_minus_one(x.abs());
    select(x.abs() > 40.0, half_exp(x.abs()), 1.0 + 0.5 * growth * (growth / (growth + 1.0)))
}

/// ln(1 + x), with what the sum's rounding lost.
#[inline(always)]
fn ln_1p(x: f64) -> f64 {
    let sum = 1.0 + x;
    ln(sum) + select(sum < f64::INFINITY, (x - (sum - 1.0)) / sum, 0.0)
}

/// From here on, x² + 1 and x² − 1 round to x².
const LARGE: f64 = 1e9;

#[inline(always)]
pub(super) fn asinh(x: f64) -> f64 {
    let (size, is_large) = (x.abs(), x.abs() > LARGE);
    let rest = select(is_large, size - 1.0, size + size * size / (1.0 + (1.0 + size * size).sqrt()));
    flip(ln_1p(rest) + select(is_large, std::f64::consts::LN_2, 0.0), x.to_bits())
}

#[inline(always)]
pub(super) fn acosh(x: f64) -> f64 {
    let (above, is_large) = (select(x < 1.0, f64::NAN, x - 1.0), x > LARGE);
    let rest = select(is_large, above, above + (above * (x + 1.0)).sqrt());
    ln_1p(rest) + select(is_large, std::f64::consts::LN_2, 0.0)
}

#[inline(always)]
pub(super) fn atanh(x: f64) -> f64 {
    flip(0.5 * ln_1p(2.0 * x.abs() / (1.0 - x.abs())), x.to_bits())
}

#[inline(always)]
pub(super) fn log10(x: f64) -> f64 {
    ln(x) * LOG10_E
}

#[inline(always)]
pub(super) fn sigmoid(x: f64) -> f64 {
    let small = exp(-x.abs());
    select(x < 0.0, small, 1.0) / (1.0 + small)
}

#[inline(always)]
pub(super) fn softplus(x: f64) -> f64 {
    // 1 + small = 2^k (1 + f), with no rounding in f.
    let small = exp(-x.abs());
    let halved = small > 0.5;
    select(x > 0.0, x, 0.0) + reduced_ln(select(halved, 1.0, 0.0), select(halved, 0.5 * (small - 1.0), small))
}

#[inline(always)]
pub(super) fn ln(x: f64) -> f64 {
    let is_subnormal = x < f64::MIN_POSITIVE;
    let (k, f) = decompose(x * select(is_subnormal, power_of_two(54.0), 1.0));
    let ordinary = reduced_ln(k - select(is_subnormal, 54.0, 0.0), f);
    select(x > 0.0, select(x < f64::INFINITY, ordinary, x), select(x == 0.0, f64::NEG_INFINITY, f64::NAN))
}

/// `(k, f)` with x = 2^k (1 + f) and 1 + f between √½ and √2, for a positive normal `x`.
#[inline(always)]
fn decompose(x: f64) -> (f64, f64) {
    let lowest = FRAC_1_SQRT_2.to_bits();
    let shifted = x.to_bits().wrapping_add(1.0_f64.to_bits() - lowest);
    let k = f64::from_bits(ROUNDER.to_bits() | shifted >> MANTISSA_BITS) - (ROUNDER + 1023.0);
    (k, f64::from_bits((shifted & ((1 << MANTISSA_BITS) - 1)) + lowest) - 1.0)
}

/// ln(2^k (1 + f)) for f from -0.3 to 0.5, by ln(1 + f) = 2 atanh(s) with s = f / (2 + f).
#[inline(always)]
fn reduced_ln(k: f64, f: f64) -> f64 {
    let s = f / (2.0 + f);
    let tail = 2.0 * (s * s) * polynomial(s * s, &const { inverse_odds::<10>(3) });
    // 2s = f - sf, and starting from the exact f keeps the rounding of s out of the leading term.
    k * LN_2[0] + (f - (s * (f - tail) - k * LN_2[1]))
}

/// NaN unless the result is a normal number, or the base is 0 and the exponent positive.
#[inline(always)]
pub(super) fn pow(base: f64, exponent: f64) -> f64 {
    let size = base.abs();
    let (ln_high, ln_low) = precise_ln(size);
    let exponent_high = leading::<26>(exponent);
    let (high, low) = (exponent_high * ln_high, (exponent - exponent_high) * ln_high + exponent * ln_low);
    let (k, rest) = reduced_exp(high, low);
    let is_ordinary = (size >= f64::MIN_POSITIVE) & size.is_finite() & (high.abs() < 700.0);
    let otherwise = select((size == 0.0) & (exponent > 0.0), 0.0, f64::NAN);
    let magnitude = select(is_ordinary, (1.0 + rest) * power_of_two(k), otherwise);
    let (whole, whole_bits) = round(exponent);
    let is_real = base.is_sign_positive() | ((whole == exponent) & (exponent.abs() < ROUNDER / 3.0));
    select(is_real, flip(magnitude, base.to_bits() & whole_bits << 63), f64::NAN)
}

/// ln x to 63 bits, since `pow` magnifies its error up to 700 times. The first part has 26 bits.
#[inline(always)]
fn precise_ln(x: f64) -> (f64, f64) {
    let (k, f) = decompose(x);
    // atanh(f / (2 + f)) = atanh(s) + atanh(d), with s so short that its cube is exact.
    let s = leading::<17>(f / (2.0 + f));
    let f_high = leading::<26>(f);
    let d = (((f - 2.0 * s) - s * f_high) - s * (f - f_high)) / ((2.0 + f) - s * f);
    let (square, cube) = (s * s, s * s * s);
    let third = leading::<26>(cube * (1.0 / 3.0));
    let small = d + ((cube - 3.0 * third) + d * d * d) * (1.0 / 3.0);
    let tail = small + cube * square * polynomial(square, &const { inverse_odds::<12>(5) });
    let (sum, first_error) = two_sum(k * LN_2[0], 2.0 * s);
    let (sum, second_error) = two_sum(sum, 2.0 * third);
    let rest = 2.0 * tail + (k * LN_2[1] + (first_error + second_error));
    let high = leading::<26>(sum + rest);
    (high, (sum - high) + rest)
}

/// `x` cut to its first bits, so that products of such numbers are exact.
#[inline(always)]
fn leading<const BITS: u32>(x: f64) -> f64 {
    f64::from_bits(x.to_bits() & u64::MAX << (MANTISSA_BITS + 1 - BITS))
}
