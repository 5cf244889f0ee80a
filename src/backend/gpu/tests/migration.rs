//! `--backend auto`, with injected speeds.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::models::PLANE;
use super::{Case, Device, Sabotage, adapters, assert_close, batch, open};
use crate::Settings;
use crate::backend::choice::Card;
use crate::backend::migrating::Migrating;
use crate::backend::{Batch, Engine};
use crate::status::Placement;

fn engine(case: &Case, device: &Arc<Device>, is_discrete: bool, seconds: [f64; 2]) -> Migrating {
    let (adapter, device) = (adapters::chosen(None).ok().into(), Ok(device.clone()).into());
    let card = Card { adapter, device, injected: Some((is_discrete, seconds)), ..Card::default() };
    Migrating::new(&case.problem.problem, &case.plans, Arc::new(card), case.start()).unwrap()
}

/// Runs eight batches, and returns a `g` for each that the device ran, the placement and the warnings.
fn run(is_discrete: bool, seconds: [f64; 2], sabotage: Option<Sabotage>) -> Option<(String, Placement, Vec<String>)> {
    let mut device = open()?;
    device.sabotage = sabotage;
    let (device, case) = (Arc::new(device), Case::sized(PLANE, 65));
    let mut engine = engine(&case, &device, is_discrete, seconds);
    let (mut cpu, batch) = (case.cpu(), Batch { stop_below: 1e-9, ..batch(2) });
    let each = (0..8).map(|_| {
        engine.run(&batch).and(cpu.run(&batch)).unwrap();
        if device.counts.dispatches.swap(0, Ordering::Relaxed) > 0 { 'g' } else { 'c' }
    });
    let places = each.collect();
    let [found, expected] = [engine.state(), cpu.state()].map(|state| case.answers(&state.unwrap().point));
    assert_close("variables", &found, &expected, 1e-3);
    Some((places, engine.all_placement(), engine.warnings()))
}

#[test]
fn the_iterations_go_where_they_are_faster() {
    for (is_discrete, seconds, expected, placement) in [
        (true, [1e-5, 1e-6], "cccccccc", Placement::Cpu),
        (true, [1.0, 0.1], "ccgggggg", Placement::Hybrid),
        (true, [1.0, 3.0], "ccggcccc", Placement::Hybrid),
        (false, [1.0, 0.5], "ccgggggg", Placement::Hybrid),
        (false, [1.0, 1.01], "ccggcccc", Placement::Hybrid),
    ] {
        let Some(found) = run(is_discrete, seconds, None) else { return };
        assert_eq!(found, (expected.to_owned(), placement, Vec::new()), "{seconds:?}");
    }
}

#[test]
fn a_device_that_lacks_the_memory_is_left_alone() {
    let Some((places, placement, warnings)) = run(true, [1.0, 0.1], Some(Sabotage::Memory(3))) else { return };
    assert_eq!((&*places, placement), ("cccccccc", Placement::Cpu));
    assert!(matches!(&warnings[..], [warning] if warning.contains("memory is exhausted")), "{warnings:?}");
}

#[test]
fn solves_that_move_there_and_back_reach_the_optimum() {
    let Some(device) = open().map(Arc::new) else { return };
    let (cars, dynamics) = (Case::demo("charging", 30), Case::factored(300, 8, "0"));
    for (case, method) in [(&cars, "auto"), (&cars, "two-level-batched"), (&cars, "ellada"), (&dynamics, "auto")] {
        let settings = Settings::new().method(method).tolerance(1e-3);
        let reference = case.solve(&mut case.cpu(), settings.clone());
        for on_gpu in [1e-3, 1e3] {
            device.counts.dispatches.store(0, Ordering::Relaxed);
            let ended = case.solve(&mut engine(case, &device, true, [1.0, on_gpu]), settings.clone());
            assert!(ended.warnings.is_empty() && device.counts.dispatches.load(Ordering::Relaxed) > 0, "{method}");
            ended.assert_agrees(&reference, settings.tolerance);
        }
    }
}
