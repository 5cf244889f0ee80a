use std::f64::consts::FRAC_PI_2;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::simd::{Lanes, WIDE, vectorised};

fn special() -> Vec<f64> {
    let extremes = [0.0, 5e-324, 1e-310, f64::MIN_POSITIVE, 1e-200, 1e-17, 1e22, 1e300, f64::MAX, f64::INFINITY];
    let edges = [0.25, 0.5, 0.72, 1.0, 1.4, 2.0, 3.0, 4.2, 20.0, 708.4, 709.782_712_893_384, 745.13, 746.0, 1e5];
    let whole = [51, 52, 53].map(|bits| (1_u64 << bits) as f64);
    let all = [&extremes[..], &edges, &whole, &[f64::NAN]].concat();
    all.iter().flat_map(|&x| [x.next_down(), x, x.next_up()]).flat_map(|x| [x, -x]).collect()
}

fn arguments() -> Vec<f64> {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut all = special();
    for scale in [1e-3, 1.0, 5.0, 40.0, 750.0, 2e5] {
        all.extend((0..8000).map(|_| scale * random.random_range(-1.0..1.0)));
    }
    all.extend((0..8000).map(|_| f64::from_bits(random.random())));
    all.extend((0..2000).map(|_| 1.0 + random.random_range(-1e-6..1e-6)));
    // Where reducing an angle cancels most.
    all.extend((1..64_000).step_by(5).map(|n| f64::from(n) * FRAC_PI_2).flat_map(|x| [x.next_down(), x, x.next_up()]));
    all
}

/// The steps from one number to the other. NaN, infinities and signs have to match exactly.
fn ulps(found: f64, expected: f64) -> u64 {
    match (found.is_finite(), expected.is_finite()) {
        (true, true) => found.to_bits().abs_diff(expected.to_bits()),
        _ if found == expected || (found.is_nan() && expected.is_nan()) => 0,
        _ => u64::MAX,
    }
}

/// Checks the vectorised function against the reference, and that one lane alone gives the same bits.
macro_rules! check {
    ($name:ident($($argument:ident),*), $reference:expr, $allowed:expr) => {{
        let count = [$($argument.len()),*][0];
        let mut worst = 0;
        for first in (0..count).step_by(WIDE) {
            let at = |lane: usize| (first + lane) % count;
            let wide = vectorised(
                #[inline(always)]
                || Lanes::<WIDE>::$name($(Lanes::from_fn(|lane| $argument[at(lane)])),*),
            );
            for (lane, found) in wide.0.into_iter().enumerate() {
                let (given, expected) = ([$($argument[at(lane)]),*], $reference($($argument[at(lane)]),*));
                let name = stringify!($name);
                worst = worst.max(ulps(found, expected));
                assert!(ulps(found, expected) <= $allowed, "{name}{given:?} is {expected:e}, not {found:e}");
                assert_eq!(ulps(Lanes::$name($(Lanes([$argument[at(lane)]])),*).0[0], found), 0, "{name}{given:?}");
            }
        }
        println!("{}: {worst} ulp", stringify!($name));
    }};
}

#[test]
fn functions_agree_with_the_standard_library() {
    let x = arguments();
    check!(exp(x), f64::exp, 2);
    check!(ln(x), f64::ln, 2);
    check!(sin(x), f64::sin, 2);
    check!(cos(x), f64::cos, 2);
    check!(atan(x), f64::atan, 2);
    // These references round several times themselves.
    check!(tan(x), f64::tan, 3);
    check!(tanh(x), f64::tanh, 4);
    check!(asin(x), f64::asin, 4);
    check!(acos(x), f64::acos, 4);
    check!(sinh(x), f64::sinh, 6);
    check!(cosh(x), f64::cosh, 6);
    check!(log10(x), f64::log10, 4);
    let of_large = |v: f64| v.abs().ln() + std::f64::consts::LN_2;
    check!(asinh(x), |v: f64| if v.abs() > 1e20 { of_large(v).copysign(v) } else { v.asinh() }, 6);
    let by_asinh = |v: f64| if v < 1.0 { f64::NAN } else { ((v - 1.0) * (v + 1.0)).sqrt().asinh() };
    check!(acosh(x), |v: f64| if v > 1e20 { of_large(v) } else { by_asinh(v) }, 6);
    check!(atanh(x), |v: f64| v.abs().atanh().copysign(v), 6);
    check!(softplus(x), |v: f64| v.max(0.0) + (-v.abs()).exp().ln_1p(), 3);
    check!(sigmoid(x), |v: f64| if v < -40.0 { v.exp() } else { 1.0 / (1.0 + (-v).exp()) }, 4);
}

#[test]
fn powers_agree_with_the_standard_library() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let special = special();
    let mut pairs: Vec<_> = special.iter().flat_map(|&base| special.iter().map(move |&power| (base, power))).collect();
    for base in arguments() {
        pairs.push((base, f64::from(random.random_range(-9..=9))));
        pairs.push((base.abs(), random.random_range(-3.0..3.0)));
        // Results across the whole range, and a little beyond.
        pairs.push((base.abs(), random.random_range(-760.0..760.0) / base.abs().ln()));
    }
    let (base, exponent): (Vec<_>, Vec<_>) = pairs.into_iter().unzip();
    check!(powf(base, exponent), f64::powf, 2);
}
