//! The nested methods, whose decisions the device makes by itself.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::models::{BOUNDS, PLANE, SETS, smooth};
use super::{Case, Device, assert_close, open};
use crate::backend::Engine;
use crate::status::Placement;
use crate::{Settings, Status};

const METHODS: [&str; 4] = ["two-level", "ell", "ella", "ellada"];

/// Returns each iteration's outer iteration and messages.
#[track_caller]
fn compare(case: &Case, device: &Arc<Device>, settings: Settings, tolerance: f64) -> Vec<[usize; 2]> {
    let (mut cpu, mut gpu) = (case.cpu(), case.gpu(device));
    let [found, expected] = [&mut gpu as &mut dyn Engine, &mut cpu].map(|engine| {
        let (mut residuals, mut counts) = (Vec::new(), Vec::new());
        let ended = case.solve_with(engine, settings.clone(), |progress| {
            residuals.push(progress.residual);
            counts.push([progress.outer, progress.messages]);
        });
        (residuals, counts, case.answers(&engine.state().unwrap().point), ended)
    });
    assert_eq!((found.3.placement, found.3.status), (Placement::Gpu, expected.3.status), "{:?}", found.3.warnings);
    assert_eq!(found.1, expected.1, "{}", settings.method);
    assert_close("residuals", &found.0, &expected.0, tolerance);
    assert_close("variables", &found.2, &expected.2, tolerance);
    found.1
}

#[test]
fn the_first_iterates_are_the_cpus() {
    let Some(device) = open().map(Arc::new) else { return };
    for (method, agents) in METHODS.into_iter().flat_map(|method| [1, 63, 65].map(|agents| (method, agents))) {
        let counts =
            compare(&Case::sized(PLANE, agents), &device, Settings::new().method(method).max_iterations(14), 2e-3);
        assert!(counts[13][0] > 0, "{method} took no outer step");
    }
    // Here the x-steps' accuracy counts.
    compare(&Case::sized(&smooth(SETS[1]), 65), &device, Settings::new().method("ell").max_iterations(8), 1e-2);
}

#[test]
fn rejected_candidates_are_tried_and_a_full_memory_restarts() {
    let Some(mut device) = open() else { return };
    (device.capacity, device.has_subgroups) = (1 << 16, false);
    let (device, case) = (Arc::new(device), Case::sized(PLANE, 1001));
    let long = Settings::new().method("ellada").option("c1", 1e-9).max_iterations(9);
    compare(&case, &device, long.clone().option("memory", 3.0), 2e-3);
    let counts = compare(&case, &device, long.option("eta-step", 0.05), 2e-3);
    assert!(counts.iter().filter(|count| count[1] == 4 * 1001).count() > 1, "{counts:?}");
}

#[test]
fn the_papers_rule_ends_a_solve_on_the_device() {
    let Some(device) = open().map(Arc::new) else { return };
    let (case, rough) =
        (Case::sized(BOUNDS, 65), Settings::new().method("ella").option("eps1", 0.3).option("eps3", 0.3));
    let [found, expected] =
        [&mut case.gpu(&device) as &mut dyn Engine, &mut case.cpu()].map(|it| case.solve(it, rough.clone()));
    assert_eq!(
        (found.status, found.iterations, found.placement),
        (Status::Stalled, expected.iterations, Placement::Gpu)
    );
}

#[test]
fn they_solve_with_few_readbacks() {
    let Some(device) = open().map(Arc::new) else { return };
    let case = Case::demo("charging", 100);
    for method in METHODS {
        device.counts.readbacks.store(0, Ordering::Relaxed);
        let settings = Settings::new().method(method).tolerance(1e-3);
        let ended = case.solve(&mut case.gpu(&device), settings.clone());
        assert_eq!(ended.placement, Placement::Gpu, "{method}: {:?}", ended.warnings);
        let readbacks = device.counts.readbacks.load(Ordering::Relaxed);
        assert!(4 * readbacks <= ended.iterations.max(60), "{method}: {readbacks} in {}", ended.iterations);
        case.confirm(&ended, settings);
    }
}
