//! Prices, and every way of ending unsolved.

use consort::{Backend, Data, Finish, Settings, Solution, Status};

use super::{assert_near, solved, solver};

fn both_ways() -> [Settings; 2] {
    [Finish::Auto, Finish::Off].map(|finish| Settings::new().backend(Backend::Cpu).finish(finish))
}

/// Each param is the right side of one constraint, and the agents take each kind of x-step.
const PRICED: &str = "
param cap = 0; param need = 0; param budget = 0; param least = 0; param ball = 0; param curve = 0; param band = 0
total used <= 5 + cap
total made == 3 + need
agent plain[i in 0..3] {
  var x[j in 0..2] >= 0
  budget: x[0] + x[1] <= 1.5 + (if i == 1 then budget else 0)
  SENSE ((x[0] - 2 - i)^2 + (x[1] - 1)^2)
  used += x[0]
}
agent round {
  var x[j in 0..2]
  var y
  ball: 1 >= x[0]^2 + x[1]^2 + ball
  least: 2 * y >= 3 + least
  SENSE (exp(-x[0] - 2 * x[1]) + y^2)
  made += x[0]
}
agent general {
  var x[j in 0..3] start 1
  curve: x[0] * x[1] == 2 + curve
  band: 4 + band <= x[1] + x[2]^2 <= 5 + band
  SENSE (x[0]^2 + x[1]^2 + x[2]^4)
  used += x[0]; made += x[1]
}";

#[test]
fn a_price_is_the_change_in_the_objective_as_its_bound_rises() {
    const STEP: f64 = 1e-2;
    for (sense, settings) in ["minimize", "maximize -"].into_iter().flat_map(|sense| both_ways().map(|it| (sense, it)))
    {
        let model = PRICED.replace("SENSE", sense);
        let solve = |data: Data| solved(&mut solver(&model, &data, settings.clone().tolerance(1e-7)));
        let plain = solve(Data::new());
        for (param, name, at) in [
            ("cap", "used", 0),
            ("need", "made", 0),
            ("budget", "plain.budget", 1),
            ("least", "round.least", 0),
            ("ball", "round.ball", 0),
            ("curve", "general.curve", 0),
            ("band", "general.band", 0),
        ] {
            let [above, below] = [STEP, -STEP].map(|step| solve(Data::new().param(param, step)).objective());
            let price = plain.price(name).unwrap().numbers()[at];
            assert!(price.abs() > 0.01, "{name} should bind");
            assert_near(price, (above - below) / (2.0 * STEP), 2e-3);
        }
    }
}

#[track_caller]
fn assert_ends(model: &str, status: Status, words: &[&str]) -> Solution {
    let [_, last] = both_ways().map(|settings| {
        let solution = solver(model, &Data::new(), settings).solve().unwrap();
        let message = solution.message().unwrap_or_default();
        assert_eq!(solution.status(), status, "{message}");
        assert!(words.iter().all(|word| message.contains(word)), "{message}");
        solution
    });
    last
}

#[test]
fn couplings_that_cannot_be_met_are_named() {
    let solution = assert_ends(
        "total load[t in 0..3] >= if t == 1 then 9 else 1
         agent a[i in 0..4] { var x[t in 0..3] in [0, 2]; for t in 0..3 { minimize x[t]^2; load[t] += x[t] } }",
        Status::Infeasible,
        &["load[1]"],
    );
    assert!(!solution.message().unwrap().contains("load[0]"));
    assert_near(solution.value("load").unwrap().numbers()[1], 8.0, 1e-3);
}

#[test]
fn an_agent_that_cannot_meet_its_constraints_is_named_with_the_line() {
    for constraint in ["x + y >= i", "x * y >= i / 2"] {
        let model = format!(
            "shared y in [0, 1]\nagent a[i in 0..4] {{\nvar x in [0, 1.2]\n{constraint}\nminimize x^2 + y^2\n}}"
        );
        assert_ends(&model, Status::Infeasible, &["a[3]", ":4"]);
    }
}

#[test]
fn an_objective_without_a_bound_is_told() {
    assert_ends(
        "shared s\nagent a[i in 0..3] { var x; minimize (s - i)^2 - (i == 2) * x }",
        Status::Unbounded,
        &["a[2]"],
    );
    assert_ends("shared s\nagent a[i in 0..3] { var x; minimize (x - s)^2 - x }", Status::Unbounded, &[]);
    // A point that is merely feasible may cost so much that the fall is lost in rounding.
    assert_ends(
        "total supply >= 5; shared w; minimize w^2
         agent a[i in 0..2] {
           var x[j in 0..2] in [0.5, 1e9]
           x[0] + cos(3 * i) * x[1] + sin(i + 1) * w <= 3
           minimize x[0] + exp(x[0] / 2) + x[1] + exp(x[1] / 2)
           supply += x[0] + x[1]
         }
         agent leak { var v >= 0; minimize -0.1 * v; supply += v }",
        Status::Unbounded,
        &["leak"],
    );
}

#[test]
fn a_nan_is_traced_to_its_agent_and_line() {
    let model = "shared s\nagent a[i in 0..4] {\nvar x in [0, 1]\nminimize (x - s)^2\nminimize log(2.5 - i - x / 9)\n}";
    assert_ends(model, Status::Stalled, &["a[3]", ":5"]);
}

#[test]
fn a_limit_returns_the_best_point() {
    let demo = &consort::demo::DEMOS[0];
    let solution = solver(demo.model, &demo.data(50), Settings::new().max_iterations(8)).solve().unwrap();
    assert_eq!((solution.status(), solution.iterations()), (Status::IterationLimit, 8));
    assert_near(
        solution.objective(),
        solved(&mut solver(demo.model, &demo.data(50), Settings::new())).objective(),
        0.05,
    );
}

/// No point that a method reaches meets u² = 0 exactly, and the ray leaves that row as it is.
#[test]
fn a_ray_may_start_within_the_tolerance() {
    let model = "shared s\nagent a[i in 0..3] { var x; var u; minimize x + (u - i)^2; u^2 == 0; x <= u + s^2 }";
    let settings = Settings::new().backend(Backend::Cpu).tolerance(1e-2);
    assert_eq!(solver(model, &Data::new(), settings).solve().unwrap().status(), Status::Unbounded);
}

/// Only x = 0 is feasible, but any x is within rounding of that if y is large enough.
#[test]
fn a_cone_without_an_interior_has_no_ray() {
    let model = "shared y\nagent a[i in 0..3] { var x; minimize x; norm((i + 1) * x, y) <= y }";
    for (tolerance, finish) in [(1e-3, Finish::Auto), (1e-4, Finish::Auto), (1e-6, Finish::Now), (1e-12, Finish::Now)] {
        let settings = Settings::new().backend(Backend::Cpu).tolerance(tolerance).finish(finish);
        let solution = solver(model, &Data::new(), settings).solve().unwrap();
        assert_ne!(solution.status(), Status::Unbounded, "{tolerance}");
    }
}
