//! What the four papers prove, and their small examples.

use consort::Status;

use super::*;

const CUBIC: &str = include_str!("../../examples/papers/cubic.consort");
const KINK: &str = include_str!("../../examples/papers/kink.consort");
const OPPOSED: &str = include_str!("../../examples/papers/opposed.consort");
const SADDLE: &str = include_str!("../../examples/papers/saddle.consort");
const TANKS: &str = include_str!("../../examples/papers/tanks.consort");
const PROX: [&str; 2] = ["cadmm-prox", "caladin-prox"];

/// Nonconvex costs on circles, with a total: agents that take projections.
const CIRCLES: &str = "
    shared x start 0.6
    total height in [1, 2]
    minimize (height - 2.5)^2
    agent circle[i in 0..3] { var y start 0.8; x^2 + y^2 == 1 + i / 4; minimize cos(3 * x + i) + x * y; height += y }";

fn merit(progress: &Progress) -> f64 {
    progress.merit.unwrap()
}

/// The merits of each inner loop. The iteration that ends one is counted with the next.
fn inner_loops(trace: &[Progress]) -> Vec<Vec<f64>> {
    let mut loops = vec![Vec::new(); trace.last().unwrap().outer + 1];
    let mut outer = 0;
    for progress in trace {
        loops[std::mem::replace(&mut outer, progress.outer)].push(merit(progress));
    }
    assert!(loops.len() > 2 && loops.iter().any(|merits| merits.len() > 3), "{loops:?}");
    loops
}

#[test]
fn the_lagrangian_never_rises_within_an_inner_loop() {
    for (name, model) in ["two-level", "ell", "ella"].into_iter().flat_map(|name| [(name, CIRCLES), (name, TANKS)]) {
        let (solution, trace) = traced(model, settings(name, &[]));
        assert!(solution.is_solved(), "{name}: {solution:?}");
        for pair in inner_loops(&trace).iter().flat_map(|merits| merits.windows(2)) {
            assert!(pair[1] <= pair[0] + 1e-8 * pair[0].abs(), "{name}: {pair:?}");
        }
    }
}

#[test]
fn ellada_rises_by_no_more_than_its_safeguard_allows_and_saves_iterations() {
    let (eta, sigma) = (5.0, 0.1);
    for model in [CIRCLES, TANKS] {
        let (solution, trace) = traced(model, settings("ellada", &[("eta-l", eta), ("sigma", sigma)]));
        assert!(solution.is_solved(), "{solution:?}");
        // A plain step from the start of an inner loop moves w by L̃₀ at most twice its residual's square, and the
        // k-th rise comes after at least k - 1 accepted steps.
        let mut residuals = trace.iter().map(|progress| progress.residual.powi(2));
        for merits in inner_loops(&trace).iter().filter(|merits| !merits.is_empty()) {
            let first = residuals.by_ref().take(merits.len()).collect::<Vec<_>>()[0];
            let rises = merits.windows(2).map(|pair| pair[1] - pair[0]).filter(|&rise| rise > 1e-8 * merits[0].abs());
            for (before, rise) in rises.enumerate() {
                assert!(rise <= 2.0 * first * eta / (before as f64 + 1.0).powf(1.0 + sigma), "{merits:?}");
            }
        }
    }
    let iterations = |name, options: &[_]| solve(TANKS, settings(name, options)).iterations();
    assert!(iterations("ellada", &[]) < iterations("ella", &[]));
    assert_eq!(iterations("ellada", &[("eta-step", 0.0)]), iterations("ella", &[]));
}

#[test]
fn two_level_solves_the_kink_on_which_admm_cycles() {
    let (solution, trace) = traced(KINK, settings("admm", &[("rho", 4.0)]).max_iterations(100));
    let last = &trace[trace.len() - 4..];
    assert!(last.iter().all(|it| it.violation > Some(0.4)), "{solution:?} {last:?}");
    assert!(solve(KINK, settings("two-level", &[("beta", 2.0)]).tolerance(1e-3)).is_solved());
}

#[test]
fn two_level_tells_couplings_that_cannot_be_met() {
    let apart =
        "shared x start 0.5\nshared y start 0.5\nagent circle[i in 0..2] { (x - 3 * i)^2 + y^2 == 1; minimize y }";
    for name in ["two-level", "ellada"] {
        assert_eq!(solve(apart, settings(name, &[])).status(), Status::Infeasible, "{name}");
    }
}

#[test]
fn a_clamped_multiplier_leaves_the_work_to_the_penalty() {
    let last_penalty = |options: &[_]| {
        let (solution, trace) = traced(SHARING, settings("two-level", options).tolerance(1e-2));
        assert!(solution.is_solved(), "{solution:?}");
        trace.last().unwrap().penalty
    };
    assert!(last_penalty(&[("lambda", 1.0)]) > 5.0 * last_penalty(&[]));
}

#[test]
fn damped_ends_example_34_where_the_paper_says_and_says_why() {
    let printed = [("rho", 5.0), ("tau", 0.1), ("beta", 6.0), ("c", 8.7), ("lg", 0.2)];
    let solution = solve(CUBIC, settings("damped", &printed));
    // The paper stops at (0.4981, 0.4997), on its way to a symmetric limit with the same sum.
    assert_near(values(&solution, "x"), &[(0.4981 + 0.4997) / 2.0; 2], 5e-5, "x");
    assert_near(&[solution.violation()], &[0.0022], 1e-4, "residual");
    assert_eq!(solution.status(), Status::Stalled);
    assert!(solution.message().unwrap().contains("τ‖λ‖/ρ"));
    assert!(solution.warnings()[0].contains("12.0000") && solution.warnings()[0].contains("14.7200"));
    assert!(solve(CUBIC, settings("damped", &[])).is_solved());
}

#[test]
fn the_lyapunov_function_falls_under_theorem_1() {
    let lopsided = CUBIC.replace("in [-1, 1]", "in [-1, 1] start 0.9 - 1.5 * i");
    for model in [&lopsided, SHARING, COUPLED] {
        let (solution, trace) = traced(model, settings("damped", &[("rho", 5.0), ("tau", 0.1)]));
        assert!(solution.warnings().is_empty() && trace.len() > 20, "{solution:?}");
        for pair in trace.windows(2) {
            assert!(merit(&pair[1]) <= merit(&pair[0]) + 1e-10, "{pair:?}");
        }
    }
}

#[test]
fn the_merit_falls_with_each_accepted_z_whatever_the_local_update() {
    let wavy = "shared w[j in 0..2] start 2\nminimize abs(w[1]) / 10
        agent a[i in 0..4] { var own; minimize log(1 + (w[0] + i * w[1] + own - i)^2) + cos(w[0] + i) / 2 + own^2 }";
    let updates = [("perturb", 0.0), ("linearized", 1.0), ("rounds", 1.0), ("rounds", 3.0), ("beta", 1.0)];
    let runs = PROX.into_iter().flat_map(|name| updates.map(|update| (name, update)));
    for (name, update) in runs.chain([("caladin-prox", ("quasi-newton", 1.0))]) {
        let (solution, trace) = traced(wavy, settings(name, &[("perturb", 0.0), update]));
        assert!(solution.is_solved(), "{name} {update:?}: {solution:?}");
        for pair in trace.windows(2) {
            let has_moved = pair[1].stationarity != pair[0].stationarity;
            assert!(
                merit(&pair[1]) < merit(&pair[0]) || (merit(&pair[1]) == merit(&pair[0]) && !has_moved),
                "{pair:?}"
            );
            assert_near(&[merit(&pair[1])], &[pair[1].objective.unwrap()], 1e-12, "Φ(z,z)(z) is the objective");
        }
    }
}

#[test]
fn both_prox_methods_converge_where_admm_fails() {
    let with = |name| solve(OPPOSED, settings(name, &[("rho", 2.5)]).max_iterations(1000));
    assert!(!with("admm").is_solved());
    for name in PROX {
        assert!(with(name).is_solved(), "{name}");
        assert_near(values(&with(name), "x"), &[1.0], 1e-3, name);
    }
}

#[test]
fn a_perturbed_restart_leaves_a_saddle_and_confirms_a_minimum() {
    for name in PROX {
        let stuck = solve(SADDLE, settings(name, &[("linearized", 1.0), ("perturb", 0.0)]));
        assert_eq!(stuck.objective(), 2.0);
        for linearized in [0.0, 1.0] {
            let freed = solve(SADDLE, settings(name, &[("linearized", linearized)]));
            assert!(freed.is_solved() && freed.objective().abs() < 1e-6, "{name}: {freed:?}");
            assert!(freed.warnings().len() == 1 || linearized == 0.0, "{:?}", freed.warnings());
        }
    }
}

#[test]
fn a_trace_has_every_figure_and_changes_nothing() {
    for name in method_names() {
        let settings = settings(&name, &[]).finish(consort::Finish::Off).max_iterations(12);
        let model = if solver(SHARING, settings.clone()).is_ok() { SHARING } else { CONSENSUS };
        let (solution, trace) = traced(model, settings.clone());
        assert_eq!(solution.objective(), solve(model, settings).objective(), "{name}");
        for it in trace {
            let figures = [it.objective, it.violation, it.stationarity, it.merit, Some(it.residual), Some(it.penalty)];
            assert!(figures.iter().all(|figure| figure.is_some_and(f64::is_finite)), "{name}: {it:?}");
        }
    }
}
