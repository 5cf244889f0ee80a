//! The factored x-step, on programmes that are large enough for it. The independent answer is the interior-point method's.

use consort::{Backend, Data, Finish, Settings, Solution, Status};

use super::{assert_near, solved, solver};

/// A linear programme in natural units, whose orders and losses have no upper bounds. `EXTRA` stands for more.
const SHOPS: &str = "
param capacity = 105
total made[t in 0..30] <= capacity * 60
agent shop[s in 0..60] {
  var order[t in 0..30] >= 0
  var stock[t in 0..30] in [0, 400]
  var lost[t in 0..30] >= 0
  for t in 0..30 {
    let demand = 100 * (1 + 0.5 * sin(t / 3) + 0.3 * cos(s + 2 * t))
    stock[t] == (if t == 0 then 50 else 0.99 * stock[t - 1]) + order[t] + lost[t] - demand
    minimize (2 + 0.3 * sin(s * t)) * order[t] + 0.1 * stock[t] + (9 + cos(s)) * lost[t]
    made[t] += order[t]
  }
  EXTRA
}";

fn solve(extra: &str, finish: Finish) -> Solution {
    let settings = Settings::new().backend(Backend::Cpu).finish(finish).max_iterations(5000);
    solver(&SHOPS.replace("EXTRA", extra), &Data::new(), settings).solve().unwrap()
}

/// A row that is not linear, and never binds.
const NOT_A_PROGRAMME: &str = "stock[0]^3 <= 1e9";

#[test]
fn a_linear_programme_reaches_the_interior_point_methods_optimum_and_prices() {
    let (factored, exact) = (solve("", Finish::Off), solve(NOT_A_PROGRAMME, Finish::Auto));
    assert!(factored.is_solved() && exact.is_solved(), "{} {}", factored.status(), exact.status());
    assert_near(factored.objective(), exact.objective(), 1e-4);
    let [found, expected] = [&factored, &exact].map(|it| it.price("made").unwrap().numbers());
    found.iter().zip(expected).for_each(|(&found, &expected)| assert_near(found, expected, 1e-2));
}

#[test]
fn a_programme_that_cannot_be_met_is_infeasible() {
    let solution =
        solve("for t in 0..30 { lost[t] + 0.001 * order[t] <= 1; order[t] + 0.001 * lost[t] >= 110 }", Finish::Auto);
    assert_eq!(solution.status(), Status::Infeasible, "{:?}", solution.message());
}

#[test]
fn a_solver_that_ended_on_factored_steps_takes_new_data() {
    let (model, settings) = (SHOPS.replace("EXTRA", ""), Settings::new().backend(Backend::Cpu).finish(Finish::Off));
    let mut kept = solver(&model, &Data::new(), settings.clone());
    solved(&mut kept);
    let data = Data::new().param("capacity", 100.0);
    kept.update(&data).unwrap();
    assert_near(solved(&mut kept).objective(), solved(&mut solver(&model, &data, settings)).objective(), 3e-4);
}

#[test]
fn a_cost_that_is_not_quadratic_is_linearized() {
    let cost = "for t in 0..30 { minimize 20 * softplus((order[t] - 110) / 10) - 5 * log(1 + stock[t]) }";
    let (factored, exact) = (solve(cost, Finish::Off), solve(&format!("{cost}\n{NOT_A_PROGRAMME}"), Finish::Auto));
    assert!(factored.is_solved() && exact.is_solved(), "{} {}", factored.status(), exact.status());
    assert_near(factored.objective(), exact.objective(), 1e-4);
}
