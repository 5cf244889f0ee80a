//! A nearer origin changes nothing but the digits.

use std::sync::Arc;

use super::models::{PLANE, SMOOTH_COST};
use super::{Case, Device, assert_close, batch, factored, open};
use crate::Settings;
use crate::backend::{Batch, Engine, Outer, PenaltyRule};
use crate::status::Placement;

/// Runs `before` and `after` on both back ends, and moves the GPU's origin in between.
#[track_caller]
fn compare(case: &Case, device: &Arc<Device>, before: &[Batch], after: &Batch, tolerance: f64) {
    let (mut cpu, mut gpu) = (case.cpu(), case.gpu(device));
    for _ in 0..2 {
        before.iter().for_each(|batch| _ = cpu.run(batch).and(gpu.run(batch)).unwrap());
        gpu.state().unwrap();
        gpu.attempt(|resident, state| resident.move_origin(state)).unwrap().unwrap();
        cpu.run(after).and(gpu.run(after)).unwrap();
        let (found, expected) = (gpu.state().unwrap(), cpu.state().unwrap());
        assert_close("variables", &case.answers(&found.point), &case.answers(&expected.point), tolerance);
        assert_close("prices", &found.point.prices, &expected.point.prices, tolerance);
        assert_close(
            "y and λ",
            &[&*found.y, &found.lambda].concat(),
            &[&*expected.y, &expected.lambda].concat(),
            tolerance,
        );
    }
    assert_eq!((gpu.all_placement(), gpu.warnings().len()), (Placement::Gpu, 0));
}

#[test]
fn closed_forms_go_on_as_they_would_have() {
    let Some(device) = open().map(Arc::new) else { return };
    let outer =
        Outer { slack_penalty: 0.5, inner_share: 1e-9, rule: PenaltyRule::printed(2.0, 0.1), multiplier_limit: 1e30 };
    for (agents, outer) in [(1, None), (63, None), (65, None), (65, Some(outer))] {
        let batch = Batch { outer, ..batch(3) };
        compare(&Case::sized(PLANE, agents), &device, std::slice::from_ref(&batch), &batch, 2e-4);
    }
}

/// The move itself puts s on the answer, so the two runs agree as closely as they have converged.
#[test]
fn factored_steps_go_on_to_the_same_point() {
    let Some(device) = open().map(Arc::new) else { return };
    let before = [(); 4].map(|()| [factored(20, 1.0, Some(0)), factored(1, 1.0, None)]).concat();
    for (agents, steps, cost) in [(2, 3, "0"), (65, 5, "0"), (3, 41, "0"), (63, 4, SMOOTH_COST)] {
        compare(&Case::factored(agents, steps, cost), &device, &before, &factored(10, 1.0, Some(0)), 1e-2);
    }
}

#[test]
fn quadratic_agents_reach_tolerances_far_below_f32() {
    let Some(device) = open().map(Arc::new) else { return };
    let dynamics = Case::factored(300, 8, "0");
    for (case, tolerance) in [(Case::demo("charging", 65), 1e-10), (Case::of(dynamics.problem), 1e-8)] {
        let settings = Settings::new().tolerance(tolerance);
        let ended = case.solve(&mut case.gpu(&device), settings.clone());
        assert_eq!(ended.placement, Placement::Gpu, "{:?}", ended.warnings);
        case.confirm(&ended, settings);
    }
}
