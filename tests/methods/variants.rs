//! Every method on models of its class, and at the edges of its conditions.

use std::io::Write;

use consort::{Backend, ErrorKind, Status};

use super::*;

const THREE_BLOCKS: &str = include_str!("../../examples/papers/three-blocks.consort");
const KNOWN: [(&str, &str, &[f64]); 3] =
    [(SHARING, "plant.x", &SHARING_OPTIMUM), (CONSENSUS, "w", &CONSENSUS_OPTIMUM), (COUPLED, "x", &COUPLED_OPTIMUM)];
const SEQUENTIAL: [&str; 7] = [
    "coupled-classical",
    "coupled-flexible",
    "gauss-seidel",
    "semi-proximal",
    "back-substitution",
    "bregman",
    "networked",
];

#[test]
fn every_method_reaches_the_optimum_of_each_model_that_it_admits() {
    for name in method_names() {
        let mut admitted = 0;
        for (model, variable, optimum) in KNOWN {
            let Ok(mut solver) = solver(model, settings(&name, &[])) else { continue };
            let solution = solver.solve().unwrap();
            assert!(solution.is_solved(), "{name} on {variable}: {solution:?}");
            assert_near(values(&solution, variable), optimum, 2e-3, &name);
            admitted += 1;
        }
        assert!(admitted > 0, "{name} admits none of the models");
    }
}

#[test]
fn every_method_copes_with_models_that_have_little_to_coordinate() {
    let alone = "agent a[i in 0..3] { var x in [0, 5]; minimize (x - i)^2 + x^4 }";
    let no_agents = "shared w in [0, 3]\nminimize (w - 1)^2";
    let maximized = "total t <= 3\ntotal unread\nshared k == 2\nmaximize log(1 + t)
        agent a[i in 0..9] { var x in [0, 1]; maximize -k * x^2 * (i + 1) / 100; t += x; unread += x^2 }";
    for model in [alone, no_agents, maximized] {
        let expected = solve(model, settings("auto", &[])).objective();
        for name in method_names() {
            let Ok(mut solver) = solver(model, settings(&name, &[])) else { continue };
            let solution = solver.solve().unwrap();
            assert!(solution.is_solved(), "{name} on {model}: {solution:?}");
            assert_near(&[solution.objective()], &[expected], 1e-3, &name);
        }
    }
}

#[test]
fn every_method_runs_on_the_gpu_or_says_that_it_does_not() {
    if let Err(error) = solver(SHARING, settings("auto", &[]).backend(Backend::Gpu)) {
        assert!(std::env::var_os("CI").is_none(), "{error}");
        // The harness would hide `eprintln!`.
        return writeln!(std::io::stderr(), "SKIPPED the methods' GPU test: {error}").unwrap();
    }
    for name in method_names() {
        let on_gpu = settings(&name, &[]).backend(Backend::Gpu).tolerance(1e-3);
        let mut admitted = KNOWN.iter().filter_map(|known| Some((solver(known.0, on_gpu.clone()).ok()?, known)));
        let (mut solver, (_, variable, optimum)) = admitted.next().unwrap();
        let solution = solver.solve().unwrap();
        assert!(solution.is_solved(), "{name}: {solution:?}");
        assert_near(values(&solution, variable), optimum, 2e-2, &name);
        let is_sequential = SEQUENTIAL.contains(&name.as_str());
        assert_eq!(solution.backend() == "cpu", is_sequential, "{name}: {:?}", solution.warnings());
        assert_eq!(solution.warnings().iter().any(|warning| warning.contains("on the CPU")), is_sequential, "{name}");
        let is_resident =
            ["auto", "admm", "two-level-batched", "two-level", "ell", "ella", "ellada"].contains(&name.as_str());
        assert!(solution.backend() != "gpu" || is_resident, "{name} decides on the host");
    }
}

#[test]
fn gauss_seidel_diverges_on_three_blocks_where_its_repairs_converge() {
    let solution = solve(THREE_BLOCKS, settings("gauss-seidel", &[]));
    assert_eq!(solution.status(), Status::Stalled);
    assert!(solution.message().unwrap().contains("diverged"), "{solution:?}");
    assert!(solution.warnings()[0].contains("strongly convex"));
    let solution = solve(THREE_BLOCKS, settings("coupled-classical", &[]).max_iterations(1));
    assert!(solution.warnings()[0].contains("last block"));
    for name in ["back-substitution", "proximal-jacobian", "parallel"] {
        let solution = solve(THREE_BLOCKS, settings(name, &[]).tolerance(1e-6));
        assert!(solution.is_solved() && solution.warnings().is_empty(), "{name}: {solution:?}");
        assert_near(values(&solution, "block.x"), &[0.0; 3], 1e-4, name);
    }
}

#[test]
fn defaults_meet_the_conditions_and_other_values_are_warned_of() {
    for name in method_names() {
        let solution = KNOWN.iter().find_map(|known| solver(known.0, settings(&name, &[]).max_iterations(1)).ok());
        assert_eq!(solution.unwrap().solve().unwrap().warnings(), [""; 0], "{name}");
    }
    for (name, option, value, condition) in [
        ("classical", "dual-step", 1.7, "below 1.618"),
        ("symmetric", "half-step", 1.1, "r ≤ 1"),
        ("proximal-jacobian", "crowding", 0.5, "proximal matrix"),
        ("block-wise", "crowding", 0.1, "proximal matrix"),
        ("jacobian-correction", "relax", 0.5, "relaxation below"),
        ("adal", "relax-primal", 0.5, "1/q"),
        ("back-substitution", "back-substitute", 1.5, "below 1"),
        ("linearized", "tau", 0.1, "Lipschitz"),
        ("tracking", "nesterov", 1.0, "combination"),
        ("coupled-flexible", "cycle", 4.0, "dual step below"),
        ("damped", "beta", 0.1, "Theorem 1"),
    ] {
        let solution = solve(SHARING, settings(name, &[(option, value)]).max_iterations(1));
        assert!(solution.warnings().iter().any(|it| it.contains(condition)), "{name}: {:?}", solution.warnings());
    }
}

#[test]
fn the_axes_combine() {
    let options = [("groups", 3.0), ("back-substitute", 0.8), ("tau", 60.0), ("proximal", 0.2)];
    let solution = solve(SHARING, settings("parallel", &options));
    assert!(solution.is_solved());
    assert_near(values(&solution, "plant.x"), &SHARING_OPTIMUM, 2e-3, "combined");
}

#[test]
fn a_model_outside_the_class_is_refused_with_a_method_that_fits() {
    let curved = "total area == 2\nagent square[i in 0..2] { var side start 1; minimize (side - i)^2; area += side^2 }";
    let constrained = "shared w start 1\nagent a[i in 0..2] { var x start 1; x * w == i + 1; minimize x^2 + w^2 }";
    for (name, model) in [
        ("cadmm-prox", SHARING),
        ("async", SHARING),
        ("tracking", CONSENSUS),
        ("damped", curved),
        ("caladin-prox", constrained),
        ("linearized", constrained),
    ] {
        let error = solver(model, settings(name, &[])).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Settings);
        let text = error.to_string();
        let fitting = text.split("= `").nth(1).and_then(|rest| rest.split('`').next()).unwrap();
        assert!(solve(model, settings(fitting, &[])).is_solved(), "{text}");
    }
}

#[test]
fn random_choices_follow_the_seed() {
    for name in ["stochastic", "coupled-flexible", "flexible", "edge-flexible", "async"] {
        let run = |seed| values(&solve(CONSENSUS, settings(name, &[("seed", seed)]).max_iterations(8)), "w").to_vec();
        assert_eq!(run(1.0), run(1.0), "{name}");
        assert_ne!(run(1.0), run(2.0), "{name}");
    }
}

#[test]
fn exact_steps_cope_with_many_terms_and_with_a_cost_that_has_no_slope_at_the_start() {
    let chain = "shared x[i in 0..12] in [0, 5]\ntotal t == 24
        for i in 0..11 { minimize 3 * (x[i] - x[i + 1])^2 + exp(x[i] - x[i + 1]) }
        agent a[i in 0..12] { minimize (1 + i % 3) * (x[i] - 2 - 2 * sin(i))^2; t += x[i] }";
    let steep = "total t\nminimize -log(t)\nagent a[i in 0..3] { var x >= 0; minimize (i + 1) * x^2; t += x }";
    for model in [chain, steep] {
        let expected = solve(model, settings("auto", &[])).objective();
        for name in ["coupled-classical", "coupled-flexible", "bregman"] {
            let solution = solve(model, settings(name, &[]));
            assert!(solution.is_solved(), "{name} on {model}: {solution:?}");
            assert_near(&[solution.objective() / expected], &[1.0], 1e-3, name);
        }
    }
}
