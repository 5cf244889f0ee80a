//! Linearized and sampled x-steps.

use std::io::Write;

use super::*;

const RHO: f64 = 1.5;
const SAME: &str = "shared w\nagent a[i in 0..3] { minimize (i + 1) / 2 * (w - 1 - i^2)^2 }";
const FLOWS: &str = "
    total traffic[l in 0..3] <= 100 * (l + 1)
    agent flow[f in 0..12] {
      var rate in [0.01, 200]
      maximize (1 + f % 4) * log(rate)
      for hop in 0..1 + f % 2 { traffic[(f + hop) % 3] += rate }
    }";
const PLANTS: &str = "
    total supply[t in 0..3] == 300 + 100 * t
    agent plant[p in 0..5] {
      var output[t in 0..3] in [0, 200]
      sum(output[t] for t in 0..3) <= 250 + 20 * p
      for t in 0..3 { minimize (30 + 3 * p) * output[t] + 0.02 * (p + 1) * output[t]^2; supply[t] += output[t] }
    }";

fn clinics(records: usize) -> String {
    format!(
        "shared w[j in 0..3]
        agent clinic[c in 0..4] {{
          minimize sum(log(1 + exp(sum(w[j] * sin((c + 4 * r + 1) * (j + 1.3)^2) for j in 0..3))) for r in 0..{records})
        }}"
    )
}

fn iterate(model: &str, settings: Settings, count: usize, name: &str) -> Vec<f64> {
    values(&solve(model, settings.tolerance(1e-12).max_iterations(count)), name).to_vec()
}

#[test]
fn a_linearized_penalty_gives_the_step_as_printed() {
    let (tau, mut x, mut w, mut lambda) = (5.0, [0.0; 3], 0.0, [0.0; 3]);
    let printed = settings("linearized", &[("rho", RHO), ("tau", tau), ("linearize-penalty", 1.0)]);
    for count in 1..=4 {
        for (i, (a, c)) in [(1.0, 1.0), (2.0, 2.0), (3.0, 5.0)].into_iter().enumerate() {
            x[i] -= (a * (x[i] - c) + lambda[i] + RHO * (x[i] - w)) / tau;
        }
        w = (0..3).map(|i| x[i] + lambda[i] / RHO).sum::<f64>() / 3.0;
        lambda = std::array::from_fn(|i| lambda[i] + RHO * (x[i] - w));
        assert_near(&iterate(SAME, printed.clone(), count, "w"), &[w], 1e-12, &format!("iterate {count}"));
    }
}

#[test]
fn a_linearized_penalty_counts_as_curvature() {
    // The costs' curvature is at most 3.
    let warnings = |tau, whole| {
        let options = [("rho", RHO), ("tau", tau), ("linearize-penalty", whole)];
        solve(SAME, settings("linearized", &options).max_iterations(1)).warnings().concat()
    };
    assert_eq!([warnings(4.0, 0.0), warnings(4.6, 1.0)], ["", ""]);
    assert!(warnings(4.0, 1.0).contains("about 4.500e0"));
    let solution = solve(SAME, settings("linearized", &[("rho", 30.0), ("linearize-penalty", 1.0)]));
    assert!(solution.is_solved(), "{solution:?}");
    assert_near(values(&solution, "w"), &[20.0 / 6.0], 2e-3, "w");
}

/// In each, the slope of term r at x = 0 is -2^r, and the rest of the cost has none.
const FOUR_TERMS: [&str; 5] = [
    "for r in 0..4 { minimize (x - 2^r)^2 / 2 }",
    "minimize sum((x - 2^r)^2 / 2 for r in 0..4)",
    "minimize x^2 + sum((x - 2^r)^2 for r in 0..4) / 2",
    "let loss[r in 0..4] = (x - 2^r)^2\nlet all = sum(loss[r] for r in 0..4)\nminimize all / 2",
    "for r in 0..4 { minimize (sum(x / 3 for j in 0..3) - 2^r)^2 / 2 }",
];
const AGENTS: usize = 10;

/// By agent, the first step's sampled slope, negated and times the chance: a bit for each term in the sample.
fn first_samples(cost: &str, options: &[(&str, f64)]) -> Vec<u32> {
    let (tau, chance) = (20.0, 0.4);
    let model = format!("agent a[i in 0..{AGENTS}] {{ var x\n{cost} }}");
    let settings = settings("stochastic", options).option("tau", tau).option("sample", chance);
    let sums: Vec<f64> = iterate(&model, settings, 1, "a.x").iter().map(|x| x * tau * chance).collect();
    assert!(sums.iter().all(|sum| (sum - sum.round()).abs() < 1e-12 && (0.0..15.5).contains(sum)), "{cost}: {sums:?}");
    sums.iter().map(|sum| sum.round() as u32).collect()
}

#[test]
fn the_sample_is_of_terms_and_unbiased() {
    for cost in FOUR_TERMS {
        let samples: Vec<u32> = (0..60).flat_map(|seed| first_samples(cost, &[("seed", seed.into())])).collect();
        assert!((0..16).all(|subset| samples.contains(&subset)), "{cost}");
        // Each bound is four standard deviations.
        let count = samples.len() as f64;
        let shares = [1, 2, 4, 8].map(|bit| samples.iter().filter(|&it| it & bit != 0).count() as f64 / count);
        assert_near(&shares, &[0.4; 4], 0.08, cost);
        assert_near(&[f64::from(samples.iter().sum::<u32>()) / count / 0.4], &[15.0], 1.85, cost);
    }
}

#[test]
fn whole_agents_are_sampled_on_request_or_for_want_of_a_loop() {
    let not_a_sum = "minimize (sum(x / 4 for r in 0..4) - 15)^2 / 2";
    for (cost, of_agents) in [(FOUR_TERMS[0], 1.0), (FOUR_TERMS[1], 1.0), (not_a_sum, 0.0)] {
        let mut samples = first_samples(cost, &[("sample-agents", of_agents)]);
        samples.sort_unstable();
        samples.dedup();
        assert_eq!(samples, [0, 15], "{cost}");
    }
}

#[test]
fn a_sample_leaves_the_penalty_whole() {
    // The terms have no slope at the start, and each part is pulled to its share of 8.
    let model = "total all == 8\nagent a[i in 0..2] { var x; for r in 0..4 { minimize x^2; all += x / 4 } }";
    let settings = settings("stochastic", &[("rho", RHO), ("tau", 20.0)]);
    assert_near(&iterate(model, settings, 1, "a.x"), &[RHO * 4.0 / 20.0; 2], 1e-12, "x");
}

#[test]
fn the_default_step_keeps_up_with_the_exact_one() {
    let clinics = clinics(10);
    for (model, rho, linearized, exact) in [
        (FLOWS, 0.003, "linearized", "parallel"),
        (FLOWS, 100.0, "inexact-dual-consensus", "dual-consensus"),
        (PLANTS, 0.1, "linearized", "parallel"),
        (&clinics, 1.0, "inexact-consensus", "consensus"),
        (&clinics, 2.0, "flexible-linearized", "flexible"),
    ] {
        let [found, twin] = [linearized, exact].map(|it| solve(model, settings(it, &[("rho", rho)]).tolerance(1e-3)));
        assert!(found.is_solved() && twin.is_solved(), "{linearized}: {found:?}");
        assert!(found.iterations() <= 4 * twin.iterations(), "{linearized}: {found:?} against {twin:?}");
        assert_near(&[found.objective() / twin.objective()], &[1.0], 3e-3, linearized);
    }
}

#[test]
fn the_default_step_stays_where_the_cost_is_defined() {
    let model = "agent a[i in 0..3] { var x start 50; minimize 100 * (i + 1) * x - log(x) }";
    let solution = solve(model, settings("linearized", &[]).tolerance(1e-6));
    assert!(solution.is_solved(), "{solution:?}");
    assert_near(values(&solution, "a.x"), &[0.01, 0.005, 0.01 / 3.0], 1e-5, "x");
}

#[test]
fn the_default_step_leaves_an_infinite_slope() {
    let model = "agent a[i in 0..3] { var x in [0, 10] start 0; maximize (i + 1) * log(x) - x }";
    let solution = solve(model, settings("linearized", &[]).tolerance(1e-6).max_iterations(500));
    assert!(solution.is_solved(), "{solution:?}");
    assert_near(values(&solution, "a.x"), &[1.0, 2.0, 3.0], 1e-3, "x");
}

#[test]
fn the_gpu_takes_the_same_steps() {
    if let Err(error) = solver(SAME, settings("auto", &[]).backend(Backend::Gpu)) {
        assert!(std::env::var_os("CI").is_none(), "{error}");
        // The harness would hide `eprintln!`.
        return writeln!(std::io::stderr(), "SKIPPED the linearized steps' GPU test: {error}").unwrap();
    }
    // With many records, an agent gets a workgroup.
    let (small, large) = (clinics(10), clinics(600));
    for (model, name, method, options) in [
        (SAME, "w", "linearized", &[("tau", 5.0), ("linearize-penalty", 1.0)][..]),
        (SAME, "w", "linearized", &[("linearize-penalty", 1.0)]),
        (FLOWS, "flow.rate", "linearized", &[]),
        (PLANTS, "plant.output", "stochastic", &[("tau", 2.0), ("seed", 3.0)]),
        (&small, "w", "stochastic", &[("tau", 9.0), ("sample-agents", 1.0)]),
        (&small, "w", "stochastic", &[("sample-growth", 0.0)]),
        (&large, "w", "stochastic", &[]),
    ] {
        let [on_cpu, on_gpu] = [Backend::Cpu, Backend::Gpu]
            .map(|it| solve(model, settings(method, options).backend(it).tolerance(1e-4).max_iterations(5)));
        assert_eq!(on_gpu.backend(), "hybrid", "{:?}", on_gpu.warnings());
        let size = values(&on_cpu, name).iter().fold(0.0, |size: f64, value| size.max(value.abs()));
        assert!(size > 0.0);
        assert_near(values(&on_gpu, name), values(&on_cpu, name), 1e-3 * size, &format!("{method} {options:?}"));
    }
}
