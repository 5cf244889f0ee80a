//! Any number of ranks gives the answer of one process.

use std::io::Write;

use std::time::Duration;

use crate::{Project, assert_near, signal};

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn one_two_and_four_ranks_reach_the_same_optimum() {
    for (demo, agents) in [("charging", 300), ("sensors", 800), ("scenarios", 30), ("hvac", 10)] {
        let (project, demo) = (Project::new(), format!("demo {demo} --agents {agents}"));
        let alone = project.solve(1, &demo, 0);
        for ranks in [2, 4] {
            let shared = project.solve(ranks, &demo, 0);
            assert_near(shared.objective(), alone.objective(), 1e-3);
            assert_eq!(project.text("out").matches("status").count(), 1);
            assert!(shared.prices().map(|it| it.1.numbers().len()).eq(alone.prices().map(|it| it.1.numbers().len())));

            // One process judges the values as they were written, so each has to be in its agent's place.
            let judge = format!("{demo} --warm-start a.json --max-iterations 0 --output judged.json");
            project.wait(project.start(1, &judge));
            let judged = consort::Solution::from_json(&project.text("judged.json")).unwrap();
            assert_near(judged.objective(), shared.objective(), 1e-9);
            assert!(judged.violation() <= 1e-4 && judged.warnings().is_empty(), "{demo}: {}", judged.violation());
        }
    }
}

/// Closed-form x-steps leave only rounding to differ. `chain` has entries of neighbours, and `all` is everyone's.
const CHAIN: &str = "
    param n = 41
    shared chain[i in 0..n + 1] in [0, if i % 7 == 0 then 0.4 else 5]
    shared unused in [1, 2]
    total all <= 0.3 * n
    total group[g in 0..5]
    minimize sum((group[g] - g)^2 for g in 0..5) + unused
    agent a[i in 0..n] {
      var x[j in 0..1 + i % 3] in [0, 2]
      minimize (chain[i] - sin(i))^2 + 2 * (chain[i + 1] - 1)^2 + sum((x[j] - 1)^2 for j in 0..1 + i % 3)
      all += x[0] + 0.01
      group[floor(i / 9)] += x[0]
      report twice = 2 * x[0]
    }";

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn the_iterates_are_those_of_one_process() {
    let project = Project::with_model(CHAIN);
    for method in ["auto", "admm", "two-level-batched"] {
        let args =
            format!("solve m.consort --method {method} --finish off --tol 1e-12 --max-iterations 12 --trace t.csv");
        let figures = |ranks| {
            let answer = project.solve(ranks, &args, 1);
            let trace = project.text("t.csv");
            let cells = trace.lines().skip(1).flat_map(|line| line.split(',').skip(4));
            let values = answer.values().flat_map(|(_, series)| series.numbers().to_vec());
            cells.map(|cell| cell.parse().unwrap()).chain(values).collect::<Vec<f64>>()
        };
        let (alone, shared) = (figures(1), figures(5));
        assert_eq!(alone.len(), shared.len());
        // Anderson's history is in f32.
        let is_near = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-4 * a.abs() + 1e-6;
        assert!(alone.iter().zip(&shared).all(is_near), "{method}:\n{alone:?}\n{shared:?}");
    }
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn neighbours_stay_together_and_more_ranks_than_agents_do_no_harm() {
    let project = Project::with_model(CHAIN);
    project.run(4, "check m.consort --set n=40", 0);
    let text = project.text("out");
    let rows: Vec<Vec<usize>> =
        text.lines().skip(2).take(4).map(|row| row.split_whitespace().flat_map(str::parse).collect()).collect();
    assert!(rows.iter().all(|row| (8..=12).contains(&row[1]) && (1..=2).contains(&row[3])), "{text}");
    assert_eq!(rows.iter().map(|row| row[1]).sum::<usize>(), 40);

    let few = "solve m.consort --set n=2 --report r.html";
    assert_near(project.solve(4, few, 0).objective(), project.solve(1, few, 0).objective(), 1e-4);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn the_finish_runs_across_ranks_or_says_why_not() {
    let project = Project::new();
    let grid = format!("solve {}/examples/grid/town.m", env!("CARGO_MANIFEST_DIR"));
    for model in [&grid, "demo hvac --agents 10", "demo sensors --agents 800"] {
        let tight = format!("{model} --tol 1e-8");
        let (alone, shared) = (project.solve(1, &tight, 0), project.solve(3, &tight, 0));
        assert!(shared.finish_iterations() > 0 && shared.warnings().is_empty(), "{model}");
        assert_near(shared.objective(), alone.objective(), 1e-6);
    }
    let large = project.solve(2, "demo sensors --agents 6000 --max-iterations 30", 1);
    assert_eq!((large.finish_iterations(), large.warnings().len()), (0, 1));
    assert!(large.warnings()[0].starts_with("the finish is off, because"), "{:?}", large.warnings());
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn ranks_keep_their_state_on_gpus() {
    let project = Project::with_model(CHAIN);
    project.run(1, "devices", 0);
    if project.text("out").starts_with("No GPU") {
        assert!(std::env::var_os("CI").is_none(), "CI needs a GPU adapter");
        // The harness would hide `eprintln!`.
        return writeln!(std::io::stderr(), "SKIPPED the ranks' GPU test: there is no GPU adapter").unwrap();
    }
    let on_gpus = project.solve(2, "solve m.consort --backend gpu --finish off", 0);
    assert_eq!(on_gpus.backend(), "gpu");
    assert!(on_gpus.warnings().iter().all(|warning| warning.contains("software adapter")), "{:?}", on_gpus.warnings());
    assert_near(on_gpus.objective(), project.solve(1, "solve m.consort", 0).objective(), 1e-3);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn async_reaches_the_optimum_while_a_rank_keeps_pausing() {
    let (project, demo) = (Project::new(), "demo regression --agents 200");
    let expected = project.solve(1, demo, 0).objective();
    let mut job = project.start(4, &format!("{demo} --method async --threads 1 --output a.json"));
    let slow = project.process_of(2);
    while job.try_wait().unwrap().is_none() {
        for (name, milliseconds) in [("STOP", 8), ("CONT", 4)] {
            signal(slow, name);
            std::thread::sleep(Duration::from_millis(milliseconds));
        }
    }
    assert_eq!(project.wait(job), Some(0), "{}", project.text("err"));
    assert_near(project.answer().objective(), expected, 1e-3);
}

#[test]
#[cfg_attr(not(feature = "mpi"), ignore = "skipped: it needs `--features mpi`")]
fn async_without_delays_is_plain_admm() {
    let project = Project::with_model(
        "shared s[i in 0..31] <= 0.7; shared t
         agent a[i in 0..30] { minimize (s[i] - sin(i))^2 + 3 * (s[i + 1] - 1)^2 + i * (t - cos(i))^2 }",
    );
    let last_residual = |ranks, method| {
        let args = format!("solve m.consort --method {method} --option rho=9 --max-iterations 9 --trace t.csv");
        project.solve(ranks, &args, 1);
        project.text("t.csv").lines().last().unwrap().split(',').nth(4).unwrap().parse().unwrap()
    };
    assert_near(last_residual(4, "async --option delay=1"), last_residual(1, "admm"), 1e-10);
}
