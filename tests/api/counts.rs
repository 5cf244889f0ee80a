//! Ceilings on the default method's iterations, about a third above today's counts.
//!
//! A long nonconvex run amplifies rounding, so that its count varies tenfold. Those here are short, or take the best of several.

use consort::demo::DEMOS;
use consort::{Backend, Data, Finish, Settings};

use super::{solved, solver};

/// `ceilings` are with the finish and without it.
#[track_caller]
fn assert_within(name: &str, model: &str, data: &Data, ceilings: [usize; 2]) {
    for (finish, most) in [Finish::Auto, Finish::Off].into_iter().zip(ceilings) {
        let iterations =
            solved(&mut solver(model, data, Settings::new().backend(Backend::Cpu).finish(finish))).iterations();
        assert!(iterations <= most, "{name} takes {iterations} iterations with {finish:?}, and may take {most}");
    }
}

#[test]
fn the_demos_keep_their_iteration_counts() {
    let sizes = [(300, [33, 33]), (100, [25, 25]), (400, [48, 48]), (40, [21, 21]), (8, [72, 280])];
    for (demo, (agents, ceilings)) in DEMOS.iter().zip(sizes) {
        assert_within(demo.name, demo.model, &demo.data(agents), ceilings);
    }
}

#[test]
fn the_models_from_other_fields_keep_theirs() {
    for (name, model, ceilings) in [
        ("bandwidth", include_str!("../../examples/fields/bandwidth.consort"), [48, 205]),
        ("farms", include_str!("../../examples/fields/farms.consort"), [47, 70]),
        ("patients", include_str!("../../examples/fields/patients.consort"), [8, 8]),
        ("portfolios", include_str!("../../examples/fields/portfolios.consort"), [52, 90]),
        ("water", include_str!("../../examples/fields/water.consort"), [41, 1570]),
    ] {
        assert_within(name, model, &Data::new(), ceilings);
    }
}

#[test]
fn a_large_fleet_is_not_checked_while_its_totals_are_missed() {
    let (cars, mut violations) = (&DEMOS[0], Vec::new());
    let solution = solver(cars.model, &cars.data(5000), Settings::new().backend(Backend::Cpu)).solve_with(|progress| {
        violations.extend(progress.violation);
        std::ops::ControlFlow::Continue(())
    });
    assert!(solution.unwrap().is_solved());
    assert!(!violations.is_empty() && violations.iter().all(|&violation| violation <= 1e-4), "{violations:?}");
}

/// A meshed grid that has to survive the loss of a line in each state.
const SECURE_MESH: &str = "
param side = 8
param states = 20
shared angle[k in 0..states, i in 0..side, j in 0..side] in [if i + j == 0 then 0 else -inf, if i + j == 0 then 0 else inf]
total balance[k in 0..states, i in 0..side, j in 0..side] == 0.2 + 0.15 * sin(i * j)
agent plant[i in 0..side, j in 0..side where (i + 2 * j) % 3 == 0] {
  var output[k in 0..states] in [0, 1.5 + cos(i + 3 * j)]
  minimize (2 + sin(5 * i + j * j)) * output[0]
  for k in 1..states { -0.1 <= output[k] - output[0] <= 0.1 }
  for k in 0..states { balance[k, i, j] += output[k] }
}
agent shed[k in 1..states, i in 0..side, j in 0..side] {
  var load in [0, 0.1]
  minimize 100 / states * load
  balance[k, i, j] += load
}
agent line[k in 0..states, i in 0..side, j in 0..side, down in 0..2
           where i + down < side and j + 1 - down < side and (k == 0 or down == 0 or i * side + j != 2 * k)] {
  let flow = (2 + sin(i + j)) * sin(angle[k, i, j] - angle[k, i + down, j + 1 - down])
  flow^2 <= 0.16
  balance[k, i, j] -= flow
  balance[k, i + down, j + 1 - down] += flow - 0.05 * flow^2
}";

fn steps_on_meshes(sizes: &[(u8, u8)]) -> usize {
    let data = |&(side, states): &(u8, u8)| Data::new().param("side", side.into()).param("states", states.into());
    sizes.iter().map(|size| iterations(SECURE_MESH, &data(size), Finish::Now)).sum()
}

/// Without that they take 70.
#[test]
fn blocked_newton_steps_are_stretched() {
    let steps = steps_on_meshes(&[(10, 10), (11, 30), (11, 40), (12, 15)]);
    assert!(steps <= 62, "{steps}");
}

/// Without that they take 61.
#[test]
fn steps_that_leave_curved_constraints_are_corrected() {
    let steps = steps_on_meshes(&[(6, 10), (6, 30), (6, 40)]);
    assert!(steps <= 48, "{steps}");
}

const ELECTRONS: &str = include_str!("../../examples/papers/electrons.consort");

fn iterations(model: &str, data: &Data, finish: Finish) -> usize {
    let settings = Settings::new().backend(Backend::Cpu).finish(finish).max_iterations(2000);
    solved(&mut solver(model, data, settings)).iterations()
}

/// Without it, these take thousands.
#[test]
fn extrapolation_follows_a_flat_models_drift() {
    let hvac = DEMOS.iter().find(|demo| demo.name == "hvac").unwrap();
    let settings = Settings::new().backend(Backend::Cpu).finish(Finish::Off).max_iterations(1000);
    let is_solved = |zones| solver(hvac.model, &hvac.data(zones), settings.clone()).solve().unwrap().is_solved();
    assert!([25, 35, 40, 50].into_iter().any(is_solved));
}

/// With checks at low residuals alone, this takes over 1,500.
#[test]
fn a_wandering_run_is_checked_often() {
    assert!(iterations(ELECTRONS, &Data::new().param("n", 25.0), Finish::Off) <= 900);
}

/// ADMM's rate is not measured before iteration 20.
#[test]
fn a_network_goes_to_the_finish_at_once() {
    let solution = solved(&mut solver(ELECTRONS, &Data::new().param("n", 60.0), Settings::new().backend(Backend::Cpu)));
    assert!(solution.iterations() - solution.finish_iterations() < 10, "{solution:?}");
}
