//! Long sums: those that get a variable of their own, and those that are computed once.

use super::*;

fn targets(n: usize) -> Vec<f64> {
    (0..n).map(|i| (i as f64).sin() + 0.5).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// Also returns the outline of the agents.
fn solve(model: &str) -> (Solution, String) {
    let mut solver = solver(model, &Data::new(), Settings::new().tolerance(1e-7));
    (solved(&mut solver), solver.describe())
}

#[track_caller]
fn assert_values(solution: &Solution, name: &str, expected: impl IntoIterator<Item = f64>) {
    let (found, expected) = (solution.value(name).unwrap().numbers(), Vec::from_iter(expected));
    assert_eq!(found.len(), expected.len());
    found.iter().zip(expected).for_each(|(&found, expected)| assert_near(found, expected, 1e-5));
}

const PARTS: &str = "total s[k in 0..n]\nagent a[i in 0..n] { var x; minimize (x - sin(i) - 0.5)^2; s[i] += x }";

#[test]
fn a_cost_on_a_long_sum_has_one_more_variable() {
    let (solution, outline) = solve(&format!("param n = 3000\n{PARTS}\nminimize (sum(s[k] for k in 0..n) - 1)^2"));
    assert!(outline.contains("variables 3001, constraints 1"), "{outline}");
    let c = targets(3000);
    let shift = (3000.0 * mean(&c) - 1.0) / 3001.0;
    assert_values(&solution, "a.x", c.iter().map(|c| c - shift));
}

#[test]
fn a_mean_inside_a_sum_is_one_variable() {
    let spread = "minimize sum((s[k] - sum(s[j] for j in 0..n) / n)^2 for k in 0..n)";
    let (solution, outline) = solve(&format!("param n = 400\n{PARTS}\n{spread}"));
    assert!(outline.contains("× 1: variables 401, constraints 1"), "{outline}");
    let c = targets(400);
    assert_values(&solution, "a.x", c.iter().map(|own| 0.5 * (own + mean(&c))));
}

#[test]
fn a_sum_is_used_again_only_where_its_indices_and_lets_are_the_same() {
    // Each column has its own mean, and `scale` changes from pass to pass.
    let model = "agent a[g in 0..20] {
        var x[i in 0..40, j in 0..2]
        var y[p in 0..3]
        for i in 0..40, j in 0..2 {
          minimize (x[i, j] - (j + 1) * (sin(i) + 0.5))^2 + (x[i, j] - sum(x[k, j] for k in 0..40) / 40)^2
        }
        for p in 0..3 { let scale = g * p; minimize (sum(scale + y[0] * 0 for k in 0..40) - 40 * y[p])^2 }
        report level[p in 0..2] = sum(y[2] for k in 0..40) / 40
      }";
    let (solution, c) = (solve(model).0, targets(40));
    let of_agent = c.iter().flat_map(|own| [0.5, 1.0].map(|half| half * (own + mean(&c))));
    assert_values(&solution, "a.x", of_agent.collect::<Vec<_>>().repeat(20));
    assert_values(&solution, "a.y", (0..60).map(|at| f64::from(at / 3 * (at % 3))));
    assert_values(&solution, "a.level", (0..40).map(|at| f64::from(at / 2 * 2)));
}

#[test]
fn sums_of_data_follow_the_arrays_that_they_read() {
    let model = "agent a[g in 0..3] {
        let w[k in 0..40] = g + k
        var x
        minimize (x - sum(w[k] for k in 0..40) - max(k for k in 0..40))^2
      }";
    assert_values(&solve(model).0, "a.x", [819.0, 859.0, 899.0]);
}

#[test]
fn a_wide_ridge_regression_has_a_row_for_each_sample() {
    // The rows of the design are orthogonal, each with the squared norm n / 2.
    let model = "param n = 1000\nparam weight = 100
      agent fit {
        var w[j in 0..n]
        for r in 1..21 { minimize (sum(cos(2 * pi * r * j / n) * w[j] for j in 0..n) - r)^2 }
        minimize weight * sum(w[j]^2 for j in 0..n)
      }";
    let mut solver = solver(model, &Data::new(), Settings::new().tolerance(1e-7));
    assert!(solver.describe().contains("variables 1020, constraints 20"), "{}", solver.describe());
    for weight in [100.0, 700.0] {
        solver.update(&Data::new().param("weight", weight)).unwrap();
        assert_near(solved(&mut solver).objective(), 2870.0 * weight / (weight + 500.0), 1e-6);
    }
}

#[test]
fn curved_sums_keep_their_values() {
    let of = |cost: &str| {
        solve(&format!("agent a {{ var x[i in 0..600] start 1; minimize sum((x[i] - 1)^2 for i in 0..600) + {cost} }}"))
    };
    // 2 (x − 1) + 4 x (600 x² − 149.5) = 0 at x = 0.5.
    let (solution, outline) = of("(sum(x[i]^2 for i in 0..600) - 149.5)^2");
    assert!(outline.contains("variables 601"), "{outline}");
    assert_values(&solution, "a.x", [0.5; 600]);
    assert_values(&of("600 * logsumexp(x[i] for i in 0..600)").0, "a.x", [0.5; 600]);
}

#[test]
fn a_linearized_method_sees_the_model_as_written() {
    let model = "shared w[j in 0..200]\nagent a[i in 0..2] { for r in 0..2 { minimize (sum(w[j] for j in 0..200) - i - r)^2 } }";
    let mut solver = solver(model, &Data::new(), Settings::new().method("parallel").option("tau", 1000.0));
    assert_near(solved(&mut solver).objective(), 2.0, 1e-3);
}
