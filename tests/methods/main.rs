//! The published methods: what their papers prove, their formulas, and the commands that list and compare them.

mod blocks;
mod commands;
mod defaults;
mod iterates;
mod linearized;
mod nested;
mod papers;
mod prox;
mod variants;

use std::ops::ControlFlow;
use std::process::{Command, Output};

use consort::{Backend, Data, Model, Progress, Settings, Solution, Solver};

fn settings(method: &str, options: &[(&str, f64)]) -> Settings {
    let settings = Settings::new().backend(Backend::Cpu).threads(1).method(method);
    options.iter().fold(settings, |settings, &(name, value)| settings.option(name, value))
}

fn solver(model: &str, settings: Settings) -> Result<Solver, consort::Error> {
    Solver::new(&Model::new(model).unwrap(), &Data::new(), settings)
}

fn solve(model: &str, settings: Settings) -> Solution {
    solver(model, settings).unwrap().solve().unwrap()
}

fn traced(model: &str, settings: Settings) -> (Solution, Vec<Progress>) {
    let mut trace = Vec::new();
    let solution = solver(model, settings.trace(true)).unwrap().solve_with(|progress| {
        trace.push(progress.clone());
        ControlFlow::Continue(())
    });
    (solution.unwrap(), trace)
}

fn values<'a>(solution: &'a Solution, name: &str) -> &'a [f64] {
    solution.value(name).unwrap().numbers()
}

#[track_caller]
fn assert_near(found: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    let is_near = found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(is_near, "{what}: {found:?} is not {expected:?}");
}

fn consort(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_consort")).args(arguments).output().unwrap()
}

/// The first word of each line of `consort methods`.
fn method_names() -> Vec<String> {
    let listing = String::from_utf8(consort(&["methods"]).stdout).unwrap();
    listing.lines().map(|line| line.split(' ').next().unwrap().to_owned()).collect()
}

/// The agents' limit binds, at a price of 3.84.
const SHARING: &str = "
    total load <= 8
    agent plant[i in 0..4] { var x in [0, 10]; minimize (i + 1) * (x - 3)^2; load += x }";
const SHARING_OPTIMUM: [f64; 4] = [1.08, 2.04, 2.36, 2.52];

const CONSENSUS: &str = "
    shared w[j in 0..2]
    minimize abs(w[0])
    agent client[i in 0..5] { var own; minimize (i + 1) * (w[0] - i)^2 + (w[1] + own - i)^2 + own^2 }";
const CONSENSUS_OPTIMUM: [f64; 2] = [79.0 / 30.0, 2.0];

const COUPLED: &str = "
    shared x[i in 0..2]
    total budget == 2
    minimize (x[0] - x[1])^2
    agent part[i in 0..2] { minimize (i + 1) * x[i]^2; budget += x[i] }";
const COUPLED_OPTIMUM: [f64; 2] = [8.0 / 7.0, 6.0 / 7.0];
