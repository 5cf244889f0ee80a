//! The library, used as another crate uses it.

mod awkward;
mod counts;
mod custom;
mod defaults;
mod disguises;
mod endings;
mod factored;
mod gpu;
mod keys;
mod language;
mod long_sums;
mod norms;
mod report;
mod rolling;
mod update;

use consort::{Data, Model, Settings, Solution, Solver};

/// With the costs 1, 2 and 4, the plants make 4, 2 and 1 at a cost of 28.
const PLANTS: &str = "\
table plants(key name, cost, most)
param demand = 7
total supply >= demand
agent plant[p in plants] {
  var output in [0, p.most]
  minimize p.cost * output^2
  supply += output
}";

fn plants(names: &[&str], costs: &[f64]) -> Data {
    let data = Data::new().labels("plants", "name", names.iter().copied());
    data.numbers("plants", "cost", costs).numbers("plants", "most", vec![10.0; costs.len()])
}

fn solver(model: &str, data: &Data, settings: Settings) -> Solver {
    Solver::new(&Model::new(model).unwrap(), data, settings.threads(2)).unwrap()
}

#[track_caller]
fn solved(solver: &mut Solver) -> Solution {
    let solution = solver.solve().unwrap();
    assert!(solution.is_solved(), "{}: {:?}", solution.status(), solution.message());
    solution
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!((found - expected).abs() <= tolerance * expected.abs().max(1.0), "{found} is not {expected}");
}

/// None, and the test is skipped, if there is no adapter outside CI.
fn unless_no_gpu(solver: Result<Solver, consort::Error>) -> Option<Solver> {
    match solver {
        Err(error) if std::env::var_os("CI").is_none() => skip(error),
        solver => return Some(solver.unwrap()),
    }
    None
}

/// Unlike `eprintln!`, this is shown for a test that passes.
fn skip(reason: impl std::fmt::Display) {
    use std::io::Write;
    std::io::stderr().write_all(format!("skipped: {reason}\n").as_bytes()).unwrap();
}
