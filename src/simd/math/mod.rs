//! Elementary functions on lanes, within a few units in the last place.
//!
//! Each is a formula on one number, without branches, tables or fused operations, so that a loop over the lanes
//! vectorises and every processor gives the same bits. The rare arguments that a formula does not cover go to the
//! standard library, lane by lane.

mod exponential;
#[cfg(test)]
mod tests;
mod trigonometric;

use super::Lanes;

macro_rules! by_formula {
    ($($name:ident $formula:path $(, else $fallback:path)?;)*) => {$(
        #[inline(always)]
        pub fn $name(self) -> Self {
            let mut result = self;
            for lane in &mut result.0 {
                *lane = $formula(*lane);
            }
            result $(.or_else(move |lane| $fallback(self.0[lane])))?
        }
    )*};
}

impl<const L: usize> Lanes<L> {
    by_formula! {
        exp exponential::exp;
        ln exponential::ln;
        tanh exponential::tanh;
        softplus exponential::softplus;
        sigmoid exponential::sigmoid;
        asin trigonometric::asin;
        acos trigonometric::acos;
        sinh exponential::sinh;
        cosh exponential::cosh;
        asinh exponential::asinh;
        acosh exponential::acosh;
        atanh exponential::atanh;
        log10 exponential::log10;
        atan trigonometric::atan;
        sin trigonometric::sin, else f64::sin;
        cos trigonometric::cos, else f64::cos;
        tan trigonometric::tan, else f64::tan;
    }

    #[inline(always)]
    pub fn powf(self, exponent: Self) -> Self {
        let mut result = self;
        for lane in 0..L {
            result.0[lane] = exponential::pow(self.0[lane], exponent.0[lane]);
        }
        result.or_else(move |lane| self.0[lane].powf(exponent.0[lane]))
    }

    /// Replaces the NaN that a formula gives where it does not apply.
    #[inline(always)]
    fn or_else(self, fallback: impl Fn(usize) -> f64) -> Self {
        #[cold]
        #[inline(never)]
        fn replace<const L: usize>(lanes: Lanes<L>, fallback: impl Fn(usize) -> f64) -> Lanes<L> {
            Lanes::from_fn(|lane| if lanes.0[lane].is_nan() { fallback(lane) } else { lanes.0[lane] })
        }
        if self.0.iter().fold(false, |any, lane| any | lane.is_nan()) { replace(self, fallback) } else { self }
    }
}

const SIGN: u64 = 1 << 63;

/// Adding this rounds a number below 2^51 to a whole one, which the sum holds in its lowest bits.
const ROUNDER: f64 = (3_u64 << 51) as f64;

/// The nearest whole number, and bits that end in it.
#[inline(always)]
fn round(x: f64) -> (f64, u64) {
    let shifted = x + ROUNDER;
    (shifted - ROUNDER, shifted.to_bits())
}

/// Both sides are computed already, so this becomes a blend.
#[inline(always)]
fn select(condition: bool, then: f64, otherwise: f64) -> f64 {
    std::hint::select_unpredictable(condition, then, otherwise)
}

/// `-x` if the highest of `bits` is set.
#[inline(always)]
fn flip(x: f64, bits: u64) -> f64 {
    f64::from_bits(x.to_bits() ^ (bits & SIGN))
}

/// The sum and its rounding error, for `large` 0 or no smaller than `small` (Dekker).
#[inline(always)]
fn two_sum(large: f64, small: f64) -> (f64, f64) {
    let sum = large + small;
    (sum, (large - sum) + small)
}

/// `c[0] + c[1] x + ...`, with the even and the odd terms apart to halve the latency.
#[inline(always)]
fn polynomial<const N: usize>(x: f64, c: &[f64; N]) -> f64 {
    const { assert!(N.is_multiple_of(2) && N <= 12) };
    let square = x * x;
    let (mut even, mut odd) = (c[N - 2], c[N - 1]);
    // Written out, since only an innermost loop vectorises, and that has to be the one over the lanes.
    macro_rules! steps {
        ($($at:literal)*) => {$(
            if $at + 2 < N {
                (even, odd) = (even * square + c[$at % N], odd * square + c[($at + 1) % N]);
            }
        )*};
    }
    steps!(8 6 4 2 0);
    even + x * odd
}

/// 1/first!, 1/(first + step)!, ...
const fn inverse_factorials<const N: usize>(first: usize, step: usize) -> [f64; N] {
    let mut terms = [0.0; N];
    let (mut at, mut n, mut factorial) = (0, 1, 1.0);
    while at < N {
        if n == first + at * step {
            terms[at] = 1.0 / factorial;
            at += 1;
        }
        n += 1;
        factorial *= n as f64;
    }
    terms
}

/// 1/first, 1/(first + 2), ...
const fn inverse_odds<const N: usize>(first: usize) -> [f64; N] {
    let mut terms = [0.0; N];
    let mut at = 0;
    while at < N {
        terms[at] = 1.0 / (first + 2 * at) as f64;
        at += 1;
    }
    terms
}
