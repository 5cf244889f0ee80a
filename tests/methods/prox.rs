//! The methods of Du and others.

use super::*;

const PROX: [&str; 2] = ["cadmm-prox", "caladin-prox"];

/// f_i = (i + 1) (u - i)² + (u + (i + 1) v - 1)² + cos(u + i), whose Hessians are neither diagonal nor constant.
const WAVY: &str = "
    shared u start 2
    shared v start -1
    agent a[i in 0..3] { minimize (i + 1) * (u - i)^2 + (u + (i + 1) * v - 1)^2 + cos(u + i) }";
const ITERATIONS: usize = 12;

type Pair = nalgebra::Vector2<f64>;
type Square = nalgebra::Matrix2<f64>;

/// The value, gradient and Hessian of f_i.
fn wavy(agent: usize, x: Pair) -> (f64, Pair, Square) {
    let (i, along) = (agent as f64, Pair::new(1.0, agent as f64 + 1.0));
    let miss = along.dot(&x) - 1.0;
    (
        (i + 1.0) * (x[0] - i).powi(2) + miss * miss + (x[0] + i).cos(),
        along * 2.0 * miss + Pair::x() * (2.0 * (i + 1.0) * (x[0] - i) - (x[0] + i).sin()),
        along * along.transpose() * 2.0 + Square::new(2.0 * (i + 1.0) - (x[0] + i).cos(), 0.0, 0.0, 0.0),
    )
}

/// Φ(z,y)(y).
fn merit(gamma: f64, z: Pair, y: Pair) -> f64 {
    (0..3).map(|i| wavy(i, y).0 + gamma / 2.0 * (y - z).norm_squared()).sum()
}

#[derive(Clone, Copy)]
enum Update {
    Linearized,
    Rounds(usize),
    Exact,
}

impl Update {
    fn option(self) -> (&'static str, f64) {
        match self {
            Self::Linearized => ("linearized", 1.0),
            Self::Rounds(rounds) => ("rounds", rounds as f64),
            Self::Exact => ("linearized", 0.0),
        }
    }

    /// (12), (33), or the first line of (12) by Newton's method.
    fn x(self, i: usize, gamma: f64, b: Square, [z, y, lambda]: [Pair; 3]) -> Pair {
        let shifted = b + Square::identity() * gamma;
        let rest = |x: Pair| gamma * z + b * y - lambda - wavy(i, x).1;
        match self {
            Self::Linearized => y + b.try_inverse().unwrap() * (gamma * (z - y) - lambda - wavy(i, y).1),
            Self::Rounds(rounds) => (0..rounds).fold(y, |x, _| shifted.try_inverse().unwrap() * rest(x)),
            Self::Exact => {
                (0..30).fold(y, |x, _| x + (shifted + wavy(i, x).2).try_inverse().unwrap() * (rest(x) - shifted * x))
            }
        }
    }
}

/// Σ f_i(z) after each iteration of Algorithm 1, as printed or with the test of (27). Without ρ, the B_i are the
/// Hessians of footnote 4.
fn algorithm_1(update: Update, gamma: f64, rho: Option<f64>, beta: f64, is_test_printed: bool) -> Vec<f64> {
    let (mut z, mut y) = (Pair::new(2.0, -1.0), Pair::new(2.0, -1.0));
    let mut lambda = [0, 1, 2].map(|i| -wavy(i, z).1);
    let iteration = |_| {
        let b =
            [0, 1, 2].map(|i| rho.map_or(wavy(i, z).2 + Square::identity() * gamma, |rho| Square::identity() * rho));
        let x = [0, 1, 2].map(|i| update.x(i, gamma, b[i], [z, y, lambda[i]]));
        let g = [0, 1, 2].map(|i| b[i] * (y - x[i]) - lambda[i]);
        let inverse = (b.iter().sum::<Square>() + Square::identity() * beta).try_inverse().unwrap();
        let next = inverse * (beta * y + (0..3).map(|i| b[i] * x[i] - g[i]).sum::<Pair>());
        if merit(gamma, z, next) < merit(gamma, z, if is_test_printed { y } else { z }) {
            z = next;
        }
        (y, lambda) = (next, [0, 1, 2].map(|i| b[i] * (x[i] - next) - g[i]));
        merit(gamma, z, z)
    };
    (0..ITERATIONS).map(iteration).collect()
}

/// Likewise for Algorithm 2.
fn algorithm_2(update: Update, [gamma, rho, beta]: [f64; 3]) -> Vec<f64> {
    let (mut z, mut y) = (Pair::new(2.0, -1.0), Pair::new(2.0, -1.0));
    let (mut x, mut lambda) = ([y; 3], [Pair::zeros(); 3]);
    let iteration = |_| {
        lambda = [0, 1, 2].map(|i| lambda[i] + rho * (x[i] - y));
        x = [0, 1, 2].map(|i| update.x(i, gamma, Square::identity() * rho, [z, y, lambda[i]]));
        let next = (beta * y + (0..3).map(|i| rho * x[i] + lambda[i]).sum::<Pair>()) / (3.0 * rho + beta);
        if merit(gamma, z, next) < merit(gamma, z, y) {
            z = next;
        }
        y = next;
        merit(gamma, z, z)
    };
    (0..ITERATIONS).map(iteration).collect()
}

#[track_caller]
fn assert_merits(name: &str, options: &[(&str, f64)], expected: &[f64], tolerance: f64) {
    let (_, trace) = traced(WAVY, settings(name, options).tolerance(1e-10).max_iterations(ITERATIONS));
    let merits: Vec<f64> = trace.iter().map(|progress| progress.merit.unwrap()).collect();
    assert_near(&merits, expected, tolerance, &format!("{name} {options:?}"));
}

#[test]
fn algorithm_1_runs_as_printed() {
    let printed = [("printed-test", 1.0), ("printed-gradient", 1.0), ("gamma", 2.0), ("beta", 0.5)];
    for update in [Update::Linearized, Update::Rounds(1), Update::Rounds(3)] {
        let options = [&printed[..], &[("hessians", 0.0), ("rho", 30.0), update.option()]].concat();
        assert_merits("caladin-prox", &options, &algorithm_1(update, 2.0, Some(30.0), 0.5, true), 1e-9);
    }
    assert_merits("caladin-prox", &printed, &algorithm_1(Update::Exact, 2.0, None, 0.5, true), 1e-7);
}

#[test]
fn algorithm_2_runs_as_printed() {
    for (update, tolerance) in [(Update::Linearized, 1e-9), (Update::Rounds(2), 1e-9), (Update::Exact, 2e-2)] {
        let options = [("printed-test", 1.0), ("gamma", 2.0), ("rho", 25.0), ("beta", 0.5), update.option()];
        assert_merits("cadmm-prox", &options, &algorithm_2(update, [2.0, 25.0, 0.5]), tolerance);
    }
}

#[test]
fn only_the_printed_test_can_move_z_to_a_worse_point() {
    for is_printed in [false, true] {
        let expected = algorithm_1(Update::Exact, 2.0, Some(1.0), 0.5, is_printed);
        assert_eq!(expected.windows(2).any(|pair| pair[1] > pair[0]), is_printed, "{expected:?}");
        let given = [("gamma", 2.0), ("rho", 1.0), ("beta", 0.5), ("hessians", 0.0), ("diagonal", 0.0)];
        assert_merits(
            "caladin-prox",
            &[&given[..], &[("printed-test", f64::from(is_printed))]].concat(),
            &expected,
            1e-4,
        );
    }
}

#[test]
fn abs_costs_of_agents_reach_their_known_minima() {
    let median = "shared m\nagent a[i in 0..5] { minimize abs(m - i^2) }";
    let lasso = "shared w[j in 0..2]
        agent a[i in 0..3] { minimize (w[0] - i - 2)^2 + (w[1] - i / 10)^2 + abs(w[0]) + abs(w[1]) }";
    // Each own variable follows w to its bound, which leaves (w - 3)² + |w - 1| + 1/2 for each agent.
    let own = "shared w
        agent a[i in 0..3] { var x in [-1, 1]; minimize (w - 2 - i)^2 + abs(w - x) + abs(x) / 2 }";
    let line = "shared w[j in 0..2]
        agent a[i in 0..7] { minimize abs(w[0] + w[1] * i - 1 - 2 * i - (if i == 2 then 9 else 0)) }";
    let known: [(&str, &str, &[f64]); 4] =
        [(median, "m", &[4.0]), (lasso, "w", &[2.5, 0.0]), (own, "w", &[2.5]), (line, "w", &[1.0, 2.0])];
    for (name, (model, variable, optimum)) in PROX.into_iter().flat_map(|name| known.map(|it| (name, it))) {
        let solution = solve(model, settings(name, &[]).max_iterations(1000));
        assert!(solution.is_solved(), "{name} on {model}: {solution:?}");
        assert_near(values(&solution, variable), optimum, 1e-2, name);
    }
    assert!(
        solve(median, settings("cadmm-prox", &[("linearized", 1.0)]).max_iterations(1)).warnings()[0].contains("kink")
    );
}

/// Prices against areas and ages, with no start.
fn houses(loss: &str, unit: f64) -> String {
    format!(
        "shared base\nshared per_area\nshared per_year
        agent town[t in 0..4] {{ for h in 0..5 {{
            let area = 120 + 60 * sin(7 * t + 3 * h^2)
            let age = 30 + 25 * cos(5 * t^2 + 11 * h)
            let price = 50000 + 2500 * area - 900 * age + 20000 * sin(13 * t * h + t + h)
            let miss = base + per_area * area * {unit} + per_year * age - price
            minimize {loss}
        }} }}"
    )
}

#[test]
fn the_defaults_solve_models_in_natural_units() {
    let saturation = "shared top\nshared half >= 0
        agent lab[l in 0..4] { for s in 1..6 {
            let dose = 40 * s^2 + 10 * l
            minimize (top * dose / (half + dose) - 0.02 * dose / (300 + dose) - 0.0005 * sin(5 * l + 3 * s))^2
        } }";
    for model in [&houses("miss^2", 1.0), &houses("abs(miss)", 1.0), &houses("huber(miss, 5000)", 1.0), saturation] {
        let best = solve(model, settings("auto", &[])).objective();
        for name in PROX {
            let solution = solve(model, settings(name, &[]).tolerance(1e-3).max_iterations(1000));
            assert!(solution.is_solved(), "{name} on {model}: {solution:?}");
            assert_near(&[solution.objective() / best], &[1.0], 5e-3, name);
        }
    }
}

#[test]
fn the_default_iterates_do_not_depend_on_units() {
    for loss in ["miss^2", "abs(miss)"] {
        let [metres, millimetres] = [1.0, 1e6]
            .map(|unit| solve(&houses(loss, unit), settings("caladin-prox", &[]).max_iterations(2)).objective());
        assert_near(&[metres / millimetres], &[1.0], 1e-6, loss);
    }
}
