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
    let (boxed, plane, ball) = ("in [-1 - i, j]", "x[0] - 2 * x[1] + x[2] / 2", "(x[0] - 1)^2 + 4 * x[1]^2 + x[2]^2");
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
        projection.fit_metric(&mut inverse_metric);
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
