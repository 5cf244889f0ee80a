//! The defaults, on models from several fields whose starts say little about their answers.

use consort::Status;

use super::*;

const FLOWS: &str = include_str!("../../examples/methods/flows.consort");
const MODELS: [&str; 5] = [
    FLOWS,
    include_str!("../../examples/methods/plants.consort"),
    include_str!("../../examples/methods/clinics.consort"),
    include_str!("../../examples/methods/stations.consort"),
    include_str!("../../examples/fields/patients.consort"),
];

fn rough(method: &str, options: &[(&str, f64)]) -> Settings {
    settings(method, options).tolerance(1e-3)
}

#[test]
fn the_outer_loops_solve_five_models() {
    for model in MODELS {
        let best = solve(model, settings("auto", &[])).objective();
        for name in ["two-level", "two-level-batched", "ell", "ella", "ellada"] {
            let solution = solve(model, rough(name, &[]).max_iterations(3000));
            assert!(solution.is_solved() && solution.warnings().is_empty(), "{name} on {model}: {solution:?}");
            assert_near(&[solution.objective() / best], &[1.0], 3e-3, name);
        }
    }
}

#[test]
fn the_first_penalty_is_corrected_unless_it_is_given() {
    let few = FLOWS.replace("links = 60", "links = 8").replace("flows = 500", "flows = 40");
    for name in ["parallel", "proximal-jacobian", "bregman", "dual-consensus", "tracking", "damped", "ell"] {
        let with = |options: &[_]| solve(&few, rough(name, options).max_iterations(3000)).is_solved();
        assert!(with(&[]) && !with(&[("adapt", 0.0)]), "{name}");
    }
    let (_, trace) = traced(&few, rough("parallel", &[("rho", 100.0)]).max_iterations(50));
    assert!(trace.iter().all(|progress| progress.penalty == trace[0].penalty));
}

#[test]
fn the_default_graph_mixes_faster_than_a_ring() {
    let model = "shared w\nagent a[i in 0..200] { minimize (w - i)^2 }";
    let [rings, ring] = [8.0, 2.0].map(|degree| solve(model, rough("consensus", &[("degree", degree)])));
    assert!(rings.is_solved() && 3 * rings.iterations() < ring.iterations(), "{rings:?} {ring:?}");
    assert_eq!(solve(model, rough("consensus", &[])).iterations(), rings.iterations());
}

#[test]
fn a_slow_method_goes_on_and_one_that_cycles_stalls_unless_it_has_a_limit() {
    let slow = solve(SHARING, rough("parallel", &[("rho", 3e4)]));
    assert!(slow.is_solved() && slow.iterations() > 20_000, "{slow:?}");
    let (kink, cycling) = (include_str!("../../examples/papers/kink.consort"), rough("parallel", &[("rho", 4.0)]));
    let stalled = solve(kink, cycling.clone());
    assert_eq!(stalled.status(), Status::Stalled);
    assert_eq!(solve(kink, cycling.max_iterations(stalled.iterations() + 100)).status(), Status::IterationLimit);
}
