//! The same batches from the same state on both back ends.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::super::plan::{Method, Step};
use super::super::records::GROUP;
use super::models::{BOUNDS, GENERAL, LARGE, PLANE, SETS, SMOOTH_COST, smooth};
use super::{Case, Device, assert_close, batch, factored, open};
use crate::backend::{Batch, Engine, MEMORY, Outer, PenaltyRule, Report, Restarts, Rules};
use crate::status::Placement;

/// What f32 leaves of a closed form after a few iterations, whose roundings Anderson's weights magnify; and of an x-step
/// that iterates, and so stops where f32 can no longer see the cost fall.
const EXACT: f64 = 2e-4;
const ITERATED: f64 = 1e-3;

const OUTER: Outer = Outer { slack_penalty: 0.5, inner_share: 1e-9, rule: RULE, multiplier_limit: 1.5 };
const RULE: PenaltyRule = PenaltyRule { longest: 3, ..PenaltyRule::printed(2.0, 0.1) };

#[track_caller]
fn assert_same_reports(found: &Report, expected: &Report, scale: f64, tolerance: f64) {
    let roots = |report: &Report| -> Vec<f64> {
        report.iterations.iter().flat_map(|done| [done.residual.sqrt(), done.slack.sqrt()]).chain([scale]).collect()
    };
    assert_close("residuals and slacks", &roots(found), &roots(expected), tolerance);
    let decisions =
        |report: &Report| report.iterations.iter().map(|it| (it.rejected, it.outer_step)).collect::<Vec<_>>();
    assert_eq!(decisions(found), decisions(expected));
    let moved = |report: &Report| -> Vec<f64> {
        report
            .movement
            .iter()
            .flatten()
            .flat_map(|moved| [moved.dual.sqrt(), moved.primal.sqrt()])
            .chain([scale])
            .collect()
    };
    assert_close("movements", &moved(found), &moved(expected), tolerance);
}

/// The penalties change after each batch.
#[track_caller]
fn compare(case: &Case, device: &Arc<Device>, batches: &[Batch], tolerance: f64) {
    let (mut cpu, mut gpu) = (case.cpu(), case.gpu(device));
    let factors: Vec<f64> = (0..cpu.penalties().len()).map(|coupling| 1.5 - 0.25 * coupling as f64).collect();
    let mut first = None;
    for batch in batches {
        let (found, expected) = (gpu.run(batch).unwrap(), cpu.run(batch).unwrap());
        assert_eq!(gpu.warnings(), [""; 0]);
        // Later residuals are small differences of the same links, so they round as the first do.
        let first =
            *first.get_or_insert_with(|| expected.iterations.iter().map(|it| it.residual.sqrt()).fold(0.0, f64::max));
        assert_same_reports(&found, &expected, first, tolerance);
        gpu.scale_penalties(&factors).and(cpu.scale_penalties(&factors)).unwrap();

        let (found, expected) = (gpu.state().unwrap(), cpu.state().unwrap());
        let coupled: Vec<usize> = (0..expected.rho.len()).filter(|&link| expected.rho[link] > 0.0).collect();
        let pick = |links: &[f64]| coupled.iter().filter_map(|&link| links.get(link).copied()).collect::<Vec<_>>();
        for (name, found, expected) in [
            ("u", &found.u, &expected.u),
            ("prox centre", &found.prox_centre, &expected.prox_centre),
            ("y", &found.y, &expected.y),
            ("rho", &found.rho, &expected.rho),
            ("lambda", &found.lambda, &expected.lambda),
        ] {
            assert_close(name, &pick(found), &pick(expected), tolerance);
        }
        let [targets, expected_targets] =
            [found, expected].map(|state| [pick(&state.z), pick(&state.prox_centre)].concat());
        assert_close("z, beside the prox centres", &targets, &expected_targets, tolerance);
        assert_close("entries", &found.point.entries, &expected.point.entries, tolerance);
        assert_close("prices", &found.point.prices, &expected.point.prices, tolerance);
        let [found, expected] = [found, expected].map(|state| case.problem.verify(&state.point, 1e-4).objective);
        assert_close("objective", &[found], &[expected], tolerance);
    }
    assert_eq!(
        gpu.all_placement(),
        if case.assignments.iter().all(Result::is_ok) { Placement::Gpu } else { Placement::Hybrid }
    );
}

/// Plain, accelerated and two-level iterations.
fn every_kind() -> [Batch; 4] {
    [
        Batch { measures_movement: true, ..batch(2) },
        Batch { measures_movement: true, memory: MEMORY, ..batch(4) },
        Batch { outer: Some(OUTER), ..batch(7) },
        Batch { outer: Some(Outer { rule: PenaltyRule { is_guarded: true, ..RULE }, ..OUTER }), ..batch(7) },
    ]
}

fn steps(case: &Case) -> Vec<(Method, usize)> {
    case.assignments.iter().map(|assignment| assignment.map(|step| (step.method, step.team)).unwrap()).collect()
}

#[test]
fn the_coordinator_and_closed_forms_agree_on_awkward_sizes() {
    let Some(device) = open().map(Arc::new) else { return };
    for agents in [1, 63, 65, 5003] {
        let case = Case::sized(PLANE, agents);
        assert_eq!(steps(&case), [(Method::ClosedForm, 1)]);
        let batches = every_kind().map(|batch| if agents > 100 { Batch { iterations: 2, ..batch } } else { batch });
        compare(&case, &device, &batches, EXACT);
        compare(&Case::sized(BOUNDS, agents), &device, &[batch(2)], EXACT);
    }
}

#[test]
fn andersons_memory_wraps_around() {
    let Some(device) = open().map(Arc::new) else { return };
    compare(&Case::sized(PLANE, 65), &device, &[Batch { memory: 3, ..batch(8) }], ITERATED);
}

#[test]
fn a_batch_stops_on_the_device() {
    let Some(device) = open().map(Arc::new) else { return };
    let case = Case::sized(PLANE, 65);
    let residuals: Vec<f64> =
        case.cpu().run(&batch(6)).unwrap().iterations.iter().map(|it| it.combined_residual()).collect();
    let early = Batch { stop_below: (residuals[4] * residuals[5]).sqrt(), measures_movement: true, ..batch(20) };
    assert_eq!(case.gpu(&device).run(&early).unwrap().iterations.len(), 6);
    compare(&case, &device, &[early], EXACT);
}

#[test]
fn gradient_steps_agree_on_each_set() {
    let Some(device) = open().map(Arc::new) else { return };
    for (set, agents) in SETS.into_iter().flat_map(|set| [1, 63, 65].map(|agents| (set, agents))) {
        let mut case = Case::sized(&smooth(set), agents);
        assert!(case.assignments[0].is_ok_and(|step| step.is_unrolled));
        compare(&case, &device, &[batch(2), batch(2)], ITERATED);
        if set == SETS[2] {
            case.assignments[0] = Step::with_team(&case.problem.families[0], Method::Gradient, 1).ok_or("");
            compare(&case, &device, &[batch(2), batch(2)], ITERATED);
        }
    }
    compare(&Case::sized(&smooth(SETS[0]), 100_003), &device, &[batch(1)], ITERATED);
}

#[test]
fn newton_steps_agree_with_the_interior_point_method() {
    let Some(device) = open().map(Arc::new) else { return };
    for agents in [1, 63, 65] {
        let case = Case::sized(&smooth(GENERAL), agents);
        assert_eq!(steps(&case), [(Method::Newton, 1)]);
        compare(&case, &device, &[batch(2), batch(2)], ITERATED);
    }
}

#[test]
fn a_workgroup_can_share_an_agent() {
    let Some(device) = open().map(Arc::new) else { return };
    let case = Case::sized(LARGE, 3);
    assert_eq!(steps(&case), [(Method::Gradient, GROUP)]);
    compare(&case, &device, &[batch(2)], ITERATED);
    let mut case = Case::sized(PLANE, 5);
    case.assignments[0] = Step::with_team(&case.problem.families[0], Method::ClosedForm, GROUP).ok_or("");
    compare(&case, &device, &[batch(2)], EXACT);
}

#[test]
fn families_on_the_cpu_take_part() {
    let Some(device) = open().map(Arc::new) else { return };
    let second = "\nagent two[i in 0..9] { var x; minimize (x - i)^2 + (level - 1)^2; all += x }";
    let mut case = Case::sized(&format!("{PLANE}{second}"), 65);
    case.assignments[1] = Err("it is a test");
    compare(&case, &device, &every_kind(), EXACT);
}

/// This is also the test of the sums that do without subgroups.
#[test]
fn what_exceeds_a_binding_is_split() {
    let Some(mut device) = open() else { return };
    (device.capacity, device.has_subgroups) = (1 << 14, false);
    let (device, case) = (Arc::new(device), Case::sized(PLANE, 751));
    assert!(
        super::super::layout::Layout::new(&case.problem, &case.assignments, device.capacity, false, 2 * MEMORY)
            .pages
            .len()
            > 3
    );
    compare(&case, &device, &every_kind(), EXACT);
}

#[test]
fn the_models_functions_are_as_accurate_as_f32() {
    let Some(device) = open().map(Arc::new) else { return };
    type Function = (&'static str, fn(f64) -> f64);
    let functions: [Function; 18] = [
        ("sin(x)", f64::sin),
        ("cos(x)", f64::cos),
        ("tan(x / 128)", |x| (x / 128.0).tan()),
        ("atan(x)", f64::atan),
        ("tanh(x)", f64::tanh),
        ("asin(x / 256)", |x| (x / 256.0).asin()),
        ("acos(x / 256)", |x| (x / 256.0).acos()),
        ("sinh(x / 64)", |x| (x / 64.0).sinh()),
        ("cosh(x / 64)", |x| (x / 64.0).cosh()),
        ("asinh(x)", f64::asinh),
        ("acosh(1 + abs(x))", |x| (1.0 + x.abs()).acosh()),
        ("atanh(x / 256)", |x| (x / 256.0).atanh()),
        ("log10(x^2 + 2)", |x| (x * x + 2.0).log10()),
        ("softplus(x / 16)", |x| (x / 16.0).exp().ln_1p()),
        ("exp(x / 64)", |x| (x / 64.0).exp()),
        ("log(x^2 + 2)", |x| (x * x + 2.0).ln()),
        ("sqrt(abs(x))", |x| x.abs().sqrt()),
        ("(x / 128)^(2 + i % 2)", |x| (x / 128.0).powi(2 + i32::from((x * 4.0 + 600.5) % 2.0 == 1.0))),
    ];
    // The cost holds each `x` at its lower bound, which f32 holds exactly. The totals are free, so they do not pull.
    let parts: String = functions.iter().zip(0..).map(|((text, _), at)| format!("t[{at}] += {text}\n")).collect();
    let model = format!(
        "shared w; total t[k in 0..18]
         agent one[i in 0..1201] {{ var x >= (i - 600.5) / 4 start -1000; minimize x + w^2\n{parts} }}"
    );
    let case = Case::new(&model, &crate::Data::new());
    let (mut gpu, family) = (case.gpu(&device), &case.problem.families[0]);
    gpu.run(&batch(1)).unwrap();
    assert_eq!((gpu.all_placement(), case.problem.families.len()), (Placement::Gpu, 1));
    let u = &gpu.state().unwrap().u;
    for (agent, (at, (text, exact))) in
        (0..1201).flat_map(|agent| functions.iter().enumerate().map(move |it| (agent, it)))
    {
        let x = (agent as f64 - 600.5) / 4.0;
        let (found, expected) = (u[family.place(agent, 1 + at, family.shape.links())], exact(x));
        let size = if at < 2 { 1.0 } else { expected.abs() };
        assert!((found - expected).abs() <= 5e-6 * size, "{text} at {x} is {found}, not {expected}");
    }
}

#[test]
fn both_back_ends_update_the_consensus_for_a_new_limit() {
    let Some(device) = open().map(Arc::new) else { return };
    let on_gpu =
        "param cap = 9; total all <= cap; agent one[i in 0..20] { var x; minimize (x - sin(i) - 1)^2; all += x }";
    let on_cpu = "agent two { var x[k in 0..30]; for k in 0..30 { minimize (x[k] - 1)^2; x[k]^3 <= 8 }; all += x[0] }";
    for model in [on_gpu.to_owned(), format!("{on_gpu}\n{on_cpu}")] {
        let case = Case::new(&model, &crate::Data::new());
        let renewed = case.problem.renewed(super::context(&model, &crate::Data::new().param("cap", 2.0)), &[]).unwrap();
        let after = |engine: &mut dyn Engine| {
            engine.run(&batch(4)).unwrap();
            assert!(engine.renew(&renewed.problem).unwrap());
            engine.run(&batch(1)).unwrap();
            engine.state().unwrap().point.clone()
        };
        let (found, expected) = (after(&mut case.gpu(&device)), after(&mut case.cpu()));
        assert_eq!(found.entries, [2.0]);
        assert_close("prices", &found.prices, &expected.prices, 1e-3);
        assert_close("variables", &found.variables[..20], &expected.variables[..20], 1e-3);
    }
}

#[test]
fn factored_steps_agree_on_awkward_sizes() {
    let Some(device) = open().map(Arc::new) else { return };
    let batches =
        [factored(5, 1.0, Some(0)), factored(1, 1.0, None), factored(70, 2.0, Some(0)), factored(1, 2.0, None)];
    // The last has a workgroup for each agent.
    for (agents, steps, team) in [(2, 3, 1), (63, 4, 1), (65, 5, 1), (3, 41, GROUP)] {
        for (cost, method) in [("0", Method::Factored), (SMOOTH_COST, Method::FactoredSmooth)] {
            let case = Case::factored(agents, steps, cost);
            assert_eq!(self::steps(&case), [(method, team)]);
            compare(&case, &device, &batches, 2e-3);
        }
    }
}

#[test]
fn a_check_needs_no_links() {
    let Some(device) = open().map(Arc::new) else { return };
    for agents in [1, 63, 65, 5003] {
        let case = Case::sized(PLANE, agents);
        let (mut cpu, mut gpu, problem) = (case.cpu(), case.gpu(&device), &*case.problem);
        cpu.run(&batch(2)).and(gpu.run(&batch(2))).unwrap();
        let (expected, screened) = (cpu.point(problem, true).unwrap(), gpu.screen().unwrap());
        let totals = problem.entries.iter().zip(problem.true_entries(&expected).0).filter(|it| it.0.is_total);
        let violations = totals.map(|(entry, sum)| (sum - entry.high) / sum.abs().max(entry.high.abs()).max(1.0));
        assert_close("violation", &[screened], &[violations.fold(0.0, f64::max)], EXACT);

        let before = device.counts.bytes_down.load(Ordering::Relaxed);
        let found = gpu.point(problem, true).unwrap();
        assert_close("agreed entries", &found.entries, &expected.entries, EXACT);
        assert_close("variables", &case.answers(&found), &case.answers(&expected), EXACT);
        let words = found.variables.len() + found.multipliers.len() + 8 * found.entries.len() + 1;
        assert!(device.counts.bytes_down.load(Ordering::Relaxed) - before <= 4 * words);
    }
}

#[test]
fn the_device_restarts_as_the_host_would() {
    let Some(device) = open().map(Arc::new) else { return };
    for (agents, steps, length) in [(2, 3, 1), (65, 5, 50), (3, 41, 37)] {
        // So late in a run, only some of the tests lead to a restart.
        let (case, first) = (Case::factored(agents, steps, "0"), Restarts { iterations: 500, ..Restarts::new(1e-3) });
        let (mut cpu, mut gpu, mut on_host, mut on_device) = (case.cpu(), case.gpu(&device), first, first);
        let (mut found, mut expected, mut skipped) = (Vec::new(), Vec::new(), 0);
        while on_host.iterations < 620 {
            let report = cpu.run(&factored(on_host.ahead(), on_host.next.penalty, on_host.next.since_restart)).unwrap();
            let factors = on_host.decide(&report.iterations, report.movement.unwrap_or_default());
            factors.into_iter().for_each(|factors| cpu.scale_penalties(&factors).unwrap());
            expected.extend(report.iterations.iter().map(|it| it.combined_residual().sqrt()));
            skipped += usize::from(on_host.next.since_restart > Some(0));
        }
        while found.len() < expected.len() {
            let batch = factored(
                length.min(expected.len() - found.len()),
                on_device.next.penalty,
                on_device.next.since_restart,
            );
            let batch = Batch { measures_movement: false, ..batch };
            let report = gpu.run_with(&batch, Rules::Restarts(&mut on_device)).unwrap().unwrap();
            found.extend(report.iterations.iter().map(|it| it.combined_residual().sqrt()));
        }
        assert!(skipped > 0 && on_host.next.penalty != 1e-3, "{agents} agents: {on_host:?}");
        assert_eq!(on_device.next.since_restart, on_host.next.since_restart);
        assert_close("residuals", &found, &expected, 1e-2);
        assert_close("penalty", &[on_device.next.penalty], &[on_host.next.penalty], 2e-2);
        assert_close("penalties", &gpu.penalties(), &cpu.penalties(), 2e-2);
        assert_close("rho", &gpu.state().unwrap().rho, &cpu.state().unwrap().rho, 2e-2);
    }
}
