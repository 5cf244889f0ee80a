//! The outer loops: their first iterates against the papers' formulas, and their limits.

use consort::Status;

use super::*;

/// `f_i(w) = (i + 1)/2 (w - 1 - i²)²`.
const SAME: &str = "shared w\nagent a[i in 0..3] { minimize (i + 1) / 2 * (w - 1 - i^2)^2 }";
const APART: &str = "shared x\nagent a[i in 0..2] { var y in [3 * i, 3 * i + 1]; x == y; minimize y^2 }";

type Three = [f64; 3];

fn each(value: impl FnMut(usize) -> f64) -> Three {
    std::array::from_fn(value)
}

fn square(values: Three) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// Algorithm 3.1's iterate on `SAME`, with y = −λ − βz and ρ = 2β.
#[derive(Clone, Copy, Default)]
struct Inner {
    x_bar: f64,
    z: Three,
}

impl Inner {
    /// Also returns `ρ ‖x − x̄ + z‖²` and `ρ ‖z‖²`, with the new x and the old x̄ and z.
    fn step(self, lambda: Three, beta: f64) -> (Self, [f64; 2]) {
        let (rho, y) = (2.0 * beta, each(|i| -lambda[i] - beta * self.z[i]));
        let x = each(|i| {
            let (a, c) = (i as f64 + 1.0, 1.0 + (i * i) as f64);
            (a * c - y[i] + rho * (self.x_bar - self.z[i])) / (a + rho)
        });
        let x_bar = each(|i| x[i] + self.z[i] + y[i] / rho).iter().sum::<f64>() / 3.0;
        let z = each(|i| -(lambda[i] + y[i] + rho * (x[i] - x_bar)) / (beta + rho));
        (Self { x_bar, z }, [rho * square(each(|i| x[i] - self.x_bar + self.z[i])), rho * square(self.z)])
    }
}

fn residuals(method: &str, options: &[(&str, f64)], count: usize) -> Vec<f64> {
    let (_, trace) = traced(SAME, settings(method, options).tolerance(1e-12).max_iterations(count));
    trace.iter().map(|progress| progress.residual).collect()
}

#[test]
fn two_level_batched_goes_on_from_the_last_slack_as_line_7_says() {
    let (mut now, mut lambda, mut beta) = (Inner::default(), [0.0; 3], 0.25);
    let (mut expected, mut inner, mut last_slack, mut rises) = (Vec::new(), 0, f64::INFINITY, 0);
    for _ in 0..20 {
        let (next, [residual, slack]) = now.step(lambda, beta);
        (now, inner) = (next, inner + 1);
        expected.push((residual + slack).sqrt());
        if inner > 1 && residual <= 0.25 * slack {
            let norm = (slack / beta).sqrt();
            lambda = each(|i| lambda[i] + beta * now.z[i]);
            if norm > 0.5 * last_slack {
                (beta, rises) = (3.0 * beta, rises + 1);
            }
            (last_slack, inner) = (norm, 0);
        }
    }
    assert!(rises > 0);
    let options = [("rho", 0.5), ("omega", 0.5), ("gamma", 3.0), ("inner-share", 0.5), ("guard", 0.0)];
    assert_near(&residuals("two-level-batched", &options, 20), &expected, 1e-10, "residuals");
}

#[test]
fn ellada_accelerates_either_vector() {
    // In ‖(Bx̄, z)‖², x̄ counts once for each of its three copies.
    for (by_link, weight) in [(0.0, 1.0), (1.0, 3.0)] {
        let flat = |it: Inner| [it.x_bar, it.z[0], it.z[1], it.z[2]];
        let less = |a: [f64; 4], b: [f64; 4]| -> [f64; 4] { std::array::from_fn(|at| a[at] - b[at]) };
        let dot = |a: [f64; 4], b: [f64; 4]| weight * a[0] * b[0] + (1..4).map(|at| a[at] * b[at]).sum::<f64>();
        let step = |it: Inner| it.step([0.0; 3], 2.0);
        let (one, first) = step(Inner::default());
        let (two, second) = step(one);
        // (39) with one secant: H⁻¹ = I + (δw − δh) δwᵀ / (δwᵀ δh).
        let (of_w, h) = (flat(one), less(flat(one), flat(two)));
        let of_h = less(h, of_w.map(|it| -it));
        let correction = less(of_w, of_h).map(|it| it * dot(of_w, h) / dot(of_w, of_h));
        let [x_bar, z @ ..] = less(flat(two), correction);
        let expected = [first, second, step(Inner { x_bar, z }).1].map(|[residual, slack]| (residual + slack).sqrt());
        let options = [("beta", 2.0), ("c1", 1e-9), ("by-link", by_link)];
        assert_near(&residuals("ellada", &options, 3), &expected, 1e-10, "residuals");
    }
}

#[test]
fn ella_can_give_every_agent_the_barrier() {
    let model = "total t == 2\nagent a[i in 0..2] { var x >= 0 start 1; minimize 3 * x + x^2 / 2; t += x }";
    let first = |barrier: f64| {
        let options = [("beta", 0.5), ("bmax", 0.3), ("barrier", barrier)];
        values(&solve(model, settings("ella", &options).max_iterations(1)), "a.x")[0]
    };
    // (32): 3 + x − b/x + ρ (x − 1) = 0.
    assert_near(&[first(1.0), first(0.0)], &[(6.4_f64.sqrt() - 2.0) / 4.0, 0.0], 1e-3, "x");
    assert!(solve(model, settings("ella", &[("barrier", 1.0)])).is_solved());
}

#[test]
fn an_inner_loop_that_is_cut_off_is_reported_and_raises_the_penalty_only_as_printed() {
    for (name, strict) in [("two-level-batched", ("inner-share", 1e-9)), ("ell", ("c1", 1e-12))] {
        for guard in [0.0, 1.0] {
            let options = [strict, ("longest", 2.0), ("omega", 0.0), ("guard", guard)];
            let (solution, trace) = traced(SHARING, settings(name, &options).max_iterations(30));
            assert_eq!(trace[9].penalty > trace[0].penalty, guard == 0.0, "{name}");
            assert!(solution.warnings().iter().any(|it| it.contains("cut off after 2 iterations")), "{name}");
        }
    }
}

#[test]
fn the_penalty_stops_at_its_bound_and_says_so() {
    for name in ["two-level-batched", "ell"] {
        let (solution, trace) =
            traced(APART, settings(name, &[("max-growth", 10.0), ("omega", 0.0)]).max_iterations(300));
        let most = trace.iter().map(|progress| progress.penalty).fold(0.0, f64::max);
        assert_near(&[most / trace[0].penalty], &[8.0], 1e-9, name);
        assert!(solution.warnings().iter().any(|it| it.contains("reached its bound")), "{solution:?}");
        assert_eq!(solve(APART, settings(name, &[])).status(), Status::Infeasible, "{name}");
    }
}
