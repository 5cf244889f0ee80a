//! The method as the exact x-step, through whole solves with no finish.

use crate::{Backend, Data, Finish, Model, Settings, Solution, Solver, Status};

fn solve(text: &str) -> Solution {
    let settings = Settings::new().backend(Backend::Cpu).finish(Finish::Off).threads(1);
    let model = Model::new(text).unwrap();
    Solver::new(&model, &Data::new(), settings.tolerance(1e-7).max_iterations(300)).unwrap().solve().unwrap()
}

fn solve_alone(body: &str) -> Solution {
    solve(&format!("agent one {{\n{body}\n}}"))
}

/// What is wrong, if the agent does not reach `optimum` both alone and in every lane of two blocks.
fn miss(body: &str, optimum: f64) -> Option<String> {
    [1, 11].into_iter().find_map(|agents| {
        let solution = solve(&format!("agent each[k in 0..{agents}] {{\n{body}\n}}"));
        let cost = solution.objective() / f64::from(agents);
        let is_right = solution.is_solved() && (cost - optimum).abs() <= 1e-6 * optimum.abs().max(1.0);
        let (status, message) = (solution.status(), solution.message());
        (!is_right).then(|| format!("{agents} agents: {status} {message:?} at {cost}, not {optimum}"))
    })
}

#[track_caller]
fn assert_reaches(cases: &[(&str, f64)]) {
    let misses = cases.iter().filter_map(|&(body, optimum)| Some(format!("{body}\n  {}", miss(body, optimum)?)));
    let misses: Vec<_> = misses.collect();
    assert!(misses.is_empty(), "{}", misses.join("\n"));
}

#[test]
fn hock_schittkowski_problems_reach_their_published_optima() {
    let problems = include_str!("hock_schittkowski.txt").split("\n\n").skip(1).map(|paragraph| {
        let (title, body) = paragraph.split_once('\n').unwrap();
        (body, title.split_once(' ').unwrap().1.parse().unwrap())
    });
    let problems: Vec<_> = problems.collect();
    assert!(problems.len() >= 40);
    assert_reaches(&problems);
}

#[test]
fn fixed_variables_are_data_even_where_their_derivatives_are_infinite() {
    assert_reaches(&[
        ("var a == 0; var b; var c; minimize sqrt(a) + b^2 + c^2; b * exp(a) + c == 2; b^3 <= 8", 2.0),
        ("var a == 1; var b == 2; minimize a * b; a^2 + b^2 == 5; a * b <= 2", 2.0),
    ]);
}

#[test]
fn a_set_may_have_no_interior() {
    assert_reaches(&[
        ("var a; var b; minimize (a - 2)^2 + b^2; a + b <= 1; a + b >= 1", 0.5),
        ("var a >= 0; var b >= 0; var c; minimize (a - 1)^2 + b + (c - 1)^2; a + b <= 0; c^3 <= 8", 1.0),
        ("var a in [0, 1]; var b in [0, 1]; minimize a + 3 * b; a * b >= 1", 4.0),
        ("var a >= 0 start 1; var b >= 0 start 0.5; minimize (a - 1)^2 + (b - 0.5)^2; a * b <= 0", 0.25),
    ]);
}

#[test]
fn equations_may_be_redundant_or_lose_rank() {
    assert_reaches(&[
        ("var a; var b; minimize a^2 + b^2; a + b == 2; 2 * a + 2 * b == 4; 3 * a == 6 - 3 * b", 2.0),
        ("var a start 1; var b; minimize a + b; a^2 + b^2 == 2; (a^2 + b^2)^2 == 4", -2.0),
        ("var a; var b; minimize a * b; a + b == 3; a - b == -1; a^2 + b^2 == 5", 2.0),
        (
            "var f[i in 0..3] >= 0; minimize f[0] + f[1] + 3 * f[2]; f[0] + f[2] == 1; f[0] == f[1]; f[1] + f[2] == 1",
            2.0,
        ),
    ]);
}

#[test]
fn a_start_may_lie_outside_a_domain() {
    assert_reaches(&[
        ("var a; minimize a - log(a)", 1.0),
        ("var a; var b; minimize a + b; sqrt(a - 3) + log(b - 1) >= 1; b <= 2", 6.0),
        ("var a; var b; minimize a - b - log(a - b)", 1.0),
    ]);
}

#[test]
fn a_start_may_have_no_gradient() {
    assert_reaches(&[
        ("var a; var b; minimize (a^2 - 1)^2 + (b^2 - 4)^2", 0.0),
        ("var a; var b; minimize a^2 + 2 * b^2; a * b == 2", 32.0_f64.sqrt()),
        ("var a; var b; minimize a * b; a^2 + 4 * b^2 <= 4", -1.0),
        ("var a; var b; minimize a + b; a^2 + 4 * b^2 == 5", -2.5),
    ]);
}

#[test]
fn variables_may_be_eight_orders_apart() {
    for (big, small, cost) in [(1e4, 1e-4, 1.0), (1e8, 1.0, 1e6), (1.0, 1e-8, 1e-6)] {
        let solution = solve_alone(&format!(
            "var p in [{big}, 5 * {big}]; var q in [{small}, 5 * {small}] start 5 * {small}
             var c in [1, 5] start 5; var d in [1, 5]
             let a = p / {big}; let b = q / {small}
             minimize {cost} * (a * d * (a + b + c) + c)
             a * b * c * d >= 25; a^2 + b^2 + c^2 + d^2 == 40"
        ));
        assert!(solution.is_solved() && (solution.objective() / cost - 17.0140173).abs() < 1e-5, "{solution:?}");
    }
    assert_reaches(&[("var p; var q; minimize (p / 1e4 - 2)^2 + (q * 1e4 - 2)^2; p * q <= 1; p >= 0", 2.0)]);
}

#[test]
fn convex_abs_terms_are_solved_to_the_kink() {
    assert_reaches(&[
        ("var a start 3; var b; minimize 3 * abs(a - 1) + (a - b)^2; b^3 == 8", 1.0),
        ("var a; minimize sum(abs(a - i^2) for i in 0..5)", 24.0),
        ("var a; var b; minimize abs(a) + 2 * abs(b); a + b == 3; a^3 <= 8", 4.0),
    ]);
}

#[test]
fn multipliers_are_the_cost_of_moving_a_limit() {
    let solve = |product: f64, square: f64| {
        solve_alone(&format!(
            "var x[i in 1..5] in [1, 5] start if i == 1 or i == 4 then 1 else 5
             minimize x[1] * x[4] * (x[1] + x[2] + x[3]) + x[3]
             product: x[1] * x[2] * x[3] * x[4] >= {product}
             square: sum(x[i]^2 for i in 1..5) == {square}"
        ))
    };
    for (name, product, square) in [("one.product", 0.05, 0.0), ("one.square", 0.0, 0.05)] {
        let rise = solve(25.0 + product, 40.0 + square).objective() - solve(25.0 - product, 40.0 - square).objective();
        let price = solve(25.0, 40.0).price(name).unwrap().numbers()[0];
        assert!((price - rise / 0.1).abs() < 1e-4, "{name}: {price} against {}", rise / 0.1);
    }
}

#[test]
fn trouble_is_named() {
    let infeasible = solve("agent each[k in 0..9] {\nvar a; var b\nminimize a\nb^3 <= 9\na^2 + b^2 <= 6.5 - k\n}");
    assert_eq!(infeasible.status(), Status::Infeasible);
    let message = infeasible.message().unwrap();
    assert!(message.contains("model:5 of `each[7]`"), "{message}");
    for (body, status) in [
        ("var a in [0, 1]; var b in [0, 1]; minimize a; a * b >= 2", Status::Infeasible),
        ("var a; var b; minimize a^2; a + b == 1; a + b == 2", Status::Infeasible),
        ("var a; var b; minimize a; b >= a^2", Status::Unbounded),
        ("var a; var b >= 0; minimize -a - b; a - b == 1; a + b >= 0", Status::Unbounded),
        ("var a; minimize log(-1 - a^2)", Status::Stalled),
    ] {
        assert_eq!(solve_alone(body).status(), status, "{body}");
    }
}

#[test]
fn a_few_large_agents_agree() {
    // The cheapest way from 0 to the shared end is in equal steps.
    let solution = solve(
        "shared last
         minimize (last - 9)^2
         agent chain[k in 0..4] {
           var x[i in 0..500] >= -1; var step[i in 1..500] in [-1, 1]
           x[0] == 0; x[499] == last
           for i in 1..500 { x[i] == x[i - 1] + tanh(step[i]); minimize 499 * tanh(step[i])^2 / 2 }
         }",
    );
    assert!(solution.is_solved() && (solution.objective() - 54.0).abs() < 1e-4, "{:?}", solution.status());
}
