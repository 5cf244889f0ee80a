//! The first iterates of the variants with a coupled cost, a Bregman distance or blocks that rest, against the survey's
//! formulas. Each argmin is found by bisection on its derivative.

use super::*;

const RHO: f64 = 1.5;
const STEPS: usize = 5;

/// P3, with `f_i = (i + 1)/2 (x_i - 1 - i²)²`, `h = y²/2` and `Σ x_i - y = 0`.
const SEPARABLE: &str = "
    total y <= 6
    minimize y^2 / 2
    agent a[i in 0..3] { var x in [0, 4]; minimize (i + 1) / 2 * (x - 1 - i^2)^2; y += x }";
/// The same without bounds, and with `g = exp(x_0 - x_1) + (x_1 + x_2 - y/2)⁴ / 4`.
const WITH_G: &str = "
    shared x[i in 0..3]
    total y
    minimize y^2 / 2
    minimize exp(x[0] - x[1])
    minimize (x[1] + x[2] - y / 2)^4 / 4
    agent a[i in 0..3] { minimize (i + 1) / 2 * (x[i] - 1 - i^2)^2; y += x[i] }";
/// P4, with the same f_i.
const SAME: &str = "shared w\nagent a[i in 0..3] { minimize (i + 1) / 2 * (w - 1 - i^2)^2 }";

fn f_slope(i: usize, x: f64) -> f64 {
    (i + 1) as f64 * (x - 1.0 - (i * i) as f64)
}

fn g_slope(block: usize, z: [f64; 4]) -> f64 {
    let (first, second) = ((z[0] - z[1]).exp(), (z[1] + z[2] - z[3] / 2.0).powi(3));
    [first, second - first, second, -second / 2.0][block]
}

fn argmin([mut low, mut high]: [f64; 2], slope: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..100 {
        let middle = 0.5 * (low + high);
        *if slope(middle) > 0.0 { &mut high } else { &mut low } = middle;
    }
    low
}

/// `z` is (x_0, x_1, x_2, y).
#[derive(Clone, Copy, Default)]
struct P3 {
    z: [f64; 4],
    lambda: f64,
}

impl P3 {
    /// One iteration of C2 to C4. `phi` is φ's slope for a block.
    fn next(&mut self, model: &str, is_active: impl Fn(usize) -> bool, phi: impl Fn(usize, f64) -> f64) -> Vec<f64> {
        let residual = |z: [f64; 4]| z[0] + z[1] + z[2] - z[3];
        for block in (0..4).filter(|&block| is_active(block)) {
            let bounds = if model == WITH_G {
                [-50.0, 50.0]
            } else if block < 3 {
                [0.0, 4.0]
            } else {
                [-50.0, 6.0]
            };
            self.z[block] = argmin(bounds, |value| {
                let mut z = self.z;
                z[block] = value;
                let pull = self.lambda + RHO * residual(z);
                let own = if block < 3 { f_slope(block, value) + pull } else { value - pull };
                own + if model == WITH_G { g_slope(block, z) } else { 0.0 } + phi(block, value)
                    - phi(block, self.z[block])
            });
        }
        self.lambda += RHO * residual(self.z);
        self.z[..3].to_vec()
    }
}

fn iterate(model: &str, settings: &Settings, count: usize) -> Vec<f64> {
    let solution = solve(model, settings.clone().option("rho", RHO).tolerance(1e-12).max_iterations(count));
    values(
        &solution,
        if model == SAME {
            "w"
        } else if model == WITH_G {
            "x"
        } else {
            "a.x"
        },
    )
    .to_vec()
}

/// `next` takes the iteration of this number, from 0.
#[track_caller]
fn compare(model: &str, settings: Settings, mut next: impl FnMut(usize) -> Vec<f64>) {
    for k in 0..STEPS {
        assert_near(&iterate(model, &settings, k + 1), &next(k), 1e-8, &format!("iterate {}", k + 1));
    }
}

#[test]
fn coupled_classical() {
    for model in [SEPARABLE, WITH_G] {
        let mut p3 = P3::default();
        compare(model, settings("coupled-classical", &[]), |_| p3.next(model, |_| true, |_, _| 0.0));
    }
}

#[test]
fn coupled_flexible_in_a_cycle() {
    let mut p3 = P3::default();
    let settings = settings("coupled-flexible", &[("cycle", 2.0), ("seed", 1.0)]);
    compare(WITH_G, settings, |k| p3.next(WITH_G, |block| block % 2 == k % 2, |_, _| 0.0));
}

#[test]
fn coupled_flexible_at_random() {
    let settings = settings("coupled-flexible", &[("share", 0.7)]);
    // The states that explain the iterates so far, and whether an agent has rested on the way.
    let mut states = vec![(P3::default(), false)];
    for count in 1..=STEPS {
        let found = iterate(WITH_G, &settings, count);
        let draws = states.iter().flat_map(|&state| (0..16).map(move |draw| (state, draw)));
        let explaining = draws.filter_map(|((mut p3, has_rested), draw)| {
            let x = p3.next(WITH_G, |block| draw >> block & 1 == 1, |_, _| 0.0);
            x.iter().zip(&found).all(|(a, b)| (a - b).abs() < 1e-8).then_some((p3, has_rested || draw & 7 != 7))
        });
        states = explaining.collect();
        assert!(!states.is_empty(), "no choice of blocks gives iterate {count}");
    }
    assert!(states.iter().all(|state| state.1));
}

#[test]
fn bregman_with_entropy() {
    let (weight, shift, mut p3) = (2.0, 0.05, P3::default());
    let slope = |distance: f64| weight * ((distance + shift).ln() + 1.0);
    let phi = |block, value: f64| if block < 3 { slope(value) - slope(4.0 - value) } else { -slope(6.0 - value) };
    let settings = settings("bregman", &[("entropy", weight), ("entropy-shift", shift)]);
    compare(SEPARABLE, settings, |_| p3.next(SEPARABLE, |_| true, phi));
}

#[test]
fn bregman_has_an_entropy_by_default() {
    // Each bound adds ρ/10 to the curvature at that bound, and δ is a tenth of the range.
    let phi = |x: f64| 0.1 * RHO * 0.4 * ((x + 0.4).ln() - (4.4 - x).ln());
    let first = argmin([0.0, 4.0], |x| f_slope(0, x) + RHO * x + phi(x) - phi(0.0));
    assert_near(&iterate(SEPARABLE, &settings("bregman", &[]), 1)[..1], &[first], 1e-8, "x_0");
}

#[test]
fn bregman_with_a_weight_is_quadratic() {
    let mut p3 = P3::default();
    compare(SEPARABLE, settings("bregman", &[("bregman", 0.7)]), |_| p3.next(SEPARABLE, |_| true, |_, it| 0.7 * it));
    // Here x_i is two links, a copy and a part.
    let (mut p3, phi) = (P3::default(), |block, it: f64| if block < 3 { 1.4 * it } else { 0.7 * it });
    compare(WITH_G, settings("bregman", &[("bregman", 0.7)]), |_| p3.next(WITH_G, |_| true, phi));
}

#[test]
fn an_exact_step_stays_where_the_coupled_cost_is_defined() {
    let model = "shared x[i in 0..2] start 1
        minimize -log(x[0] + x[1]) / 10
        agent a[i in 0..2] { minimize (x[i] + 5)^2 / 2 }";
    let solution = solve(model, settings("coupled-classical", &[]).tolerance(1e-12).max_iterations(1));
    let first = argmin([-1.0, 1.0], |x| x + 5.0 - 0.1 / (x + 1.0));
    assert_near(&values(&solution, "x")[..1], &[first], 1e-8, "x_0");
}

/// D4 and D5 with `cycle=2`, in which the coordinator is the fourth block. `step` is an agent's, from (i, x_i, λ_i, x_0).
#[track_caller]
fn compare_flexible(method: &str, options: &[(&str, f64)], step: impl Fn(usize, f64, f64, f64) -> f64) {
    for (rests, all_move) in [(false, false), (true, false), (true, true)] {
        let settings = settings(method, options).option("cycle", 2.0);
        let settings =
            settings.option("coordinator-rests", f64::from(rests)).option("resting-dual", f64::from(all_move));
        let (mut w, mut x, mut lambda) = (0.0, [0.0; 3], [0.0; 3]);
        compare(SAME, settings, |k| {
            if !rests || k % 2 == 1 {
                w = (0..3).map(|i| x[i] + lambda[i] / RHO).sum::<f64>() / 3.0;
            }
            for i in 0..3 {
                if i % 2 == k % 2 {
                    x[i] = step(i, x[i], lambda[i], w);
                }
                if i % 2 == k % 2 || all_move {
                    lambda[i] += RHO * (x[i] - w);
                }
            }
            vec![w]
        });
    }
}

#[test]
fn flexible_in_a_cycle() {
    compare_flexible("flexible", &[], |i, _, lambda, w| {
        argmin([-50.0, 50.0], |x| f_slope(i, x) + lambda + RHO * (x - w))
    });
}

#[test]
fn flexible_linearized_at_either_point() {
    for is_at_shared in [false, true] {
        let options = [("tau", 4.0), ("linearize-at-shared", f64::from(is_at_shared))];
        compare_flexible("flexible-linearized", &options, |i, last, lambda, w| {
            let gradient = f_slope(i, if is_at_shared { w } else { last });
            argmin([-50.0, 50.0], |x| gradient + lambda + RHO * (x - w) + 4.0 * (x - last))
        });
    }
}
