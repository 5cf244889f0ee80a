//! Whole solves, and what they cost in dispatches, readbacks and compiles.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::proptest;
use proptest::test_runner::{Config, RngSeed};

use super::models::{self, BOUNDS, PLANE};
use super::{Case, batch, context, open};
use crate::backend::{Batch, Engine, MEMORY};
use crate::status::Placement;
use crate::{Data, Settings, Status, Storage};

fn taken(counter: &AtomicUsize) -> usize {
    counter.swap(0, Ordering::Relaxed)
}

#[test]
fn solves_agree_on_awkward_sizes() {
    let Some(device) = open().map(Arc::new) else { return };
    for (model, agents) in [(PLANE, 1), (PLANE, 63), (PLANE, 65), (BOUNDS, 5003)] {
        let case = Case::sized(model, agents);
        let ended = case.solve(&mut case.gpu(&device), Settings::new());
        case.confirm(&ended, Settings::new());
        assert_eq!(ended.placement, Placement::Gpu, "{agents} agents: {:?}", ended.warnings);
    }
}

#[test]
fn the_outer_loop_solves_on_the_device() {
    let Some(device) = open().map(Arc::new) else { return };
    let (case, settings) = (Case::sized(BOUNDS, 65), Settings::new().method("two-level-batched").tolerance(1e-3));
    let ended = case.solve(&mut case.gpu(&device), settings.clone());
    case.confirm(&ended, settings);
    assert_eq!(ended.placement, Placement::Gpu);
}

#[test]
fn random_models_agree() {
    let Some(device) = open().map(Arc::new) else { return };
    let cases = std::env::var("CONSORT_RANDOM_MODELS").map_or(3, |count| count.parse().unwrap());
    let config = Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() };
    proptest!(config, |(model in models::random())| {
        let case = Case::new(&model, &Data::new());
        let ended = case.solve(&mut case.gpu(&device), Settings::new());
        case.confirm(&ended, Settings::new());
        assert!(ended.warnings.iter().all(|warning| warning.contains("f64")), "{:?}", ended.warnings);
    });
}

#[test]
fn the_cpu_goes_on_where_f32_ends() {
    let Some(device) = open().map(Arc::new) else { return };
    let (case, settings) = (Case::sized(&models::smooth(models::SETS[0]), 65), Settings::new().tolerance(1e-10));
    let ended = case.solve(&mut case.gpu(&device), settings.clone());
    case.confirm(&ended, settings);
    assert_eq!(ended.placement, Placement::Hybrid);
    assert!(matches!(&ended.warnings[..], [warning] if warning.contains("f64")), "{:?}", ended.warnings);
}

#[test]
fn only_the_links_of_the_cpus_families_cross_the_bus() {
    let Some(device) = open().map(Arc::new) else { return };
    let second = "\nagent two[i in 0..9] { var x; minimize (x - i)^2; all += x }";
    let traffic = [100, 10_000].map(|agents| {
        let mut case = Case::sized(&format!("{BOUNDS}{second}"), agents);
        case.assignments[1] = Err("it is a test");
        let (mut gpu, counts) = (case.gpu(&device), [&device.counts.bytes_up, &device.counts.bytes_down]);
        _ = counts.map(taken);
        gpu.run(&batch(3)).unwrap();
        assert_eq!(gpu.all_placement(), Placement::Hybrid);
        counts.map(taken)
    });
    assert_eq!(traffic[0], traffic[1]);
}

#[test]
fn an_iteration_takes_few_dispatches_and_no_readback() {
    let Some(device) = open().map(Arc::new) else { return };
    let (case, counts) = (Case::demo("charging", 100), &device.counts);
    let mut gpu = case.gpu(&device);
    for (memory, dispatches) in [(0, 6), (MEMORY, 7)] {
        _ = [&counts.dispatches, &counts.readbacks, &counts.buffers].map(taken);
        assert_eq!(gpu.run(&Batch { memory, ..batch(20) }).unwrap().iterations.len(), 20);
        // The summary takes two more.
        assert_eq!([&counts.dispatches, &counts.readbacks].map(taken), [20 * dispatches + 2, 1]);
    }
    assert_eq!(taken(&counts.buffers), 0);

    // Other agents need no other shader. Penalties this far off keep the run long.
    assert_eq!(taken(&counts.shaders), 2);
    let (case, settings) = (Case::demo("charging", 30), Settings::new().method("admm").option("rho", 1e3));
    let ended = case.solve(&mut case.gpu(&device), settings.max_iterations(600));
    assert_eq!((ended.status, ended.placement, taken(&counts.shaders)), (Status::IterationLimit, Placement::Gpu, 0));
    assert!(16 * taken(&counts.readbacks) <= ended.iterations);
}

/// Such a run is verified after every interval, and extrapolates.
#[test]
fn a_long_nonconvex_run_has_few_readbacks() {
    let Some(device) = open().map(Arc::new) else { return };
    let case = Case::sized(include_str!("../../../../examples/papers/electrons.consort"), 25);
    let ended = case.solve(&mut case.gpu(&device), Settings::new().max_iterations(900));
    let readbacks = taken(&device.counts.readbacks);
    assert_eq!((ended.placement, ended.iterations > 200), (Placement::Gpu, true), "{}", ended.iterations);
    // The first intervals are short, so a run that ends early may have as many as one of 600 iterations.
    assert!(16 * readbacks <= ended.iterations.max(600), "{readbacks} in {}", ended.iterations);
}

#[test]
fn a_check_that_the_totals_would_fail_is_left_out() {
    let Some(device) = open().map(Arc::new) else { return };
    // With penalties this low, the total is still missed at the limit, which is then the only download.
    let (case, settings) = (Case::sized(BOUNDS, 20_000), Settings::new().method("admm").option("rho", 1e-4));
    let ended = case.solve(&mut case.gpu(&device), settings.max_iterations(150));
    assert_eq!((ended.status, ended.verdict.violation > 1e-4), (Status::IterationLimit, true));
    assert!(taken(&device.counts.bytes_down) < 2 * 4 * 20_000);
}

#[test]
fn constant_fields_are_filled_on_the_device() {
    let Some(device) = open().map(Arc::new) else { return };
    let case = Case::sized(BOUNDS, 1000);
    let mut gpu = case.gpu(&device);
    taken(&device.counts.bytes_up);
    gpu.load(case.start()).unwrap();
    assert!(taken(&device.counts.bytes_up) < size_of::<super::super::records::Control>() + 100);
    gpu.run(&batch(1)).unwrap();
    assert_eq!(gpu.state().unwrap().rho[0], f64::from(case.start().rho[0] as f32));
}

#[test]
fn data_in_f16_give_the_same_answer_from_fewer_bytes() {
    let Some(device) = open().map(Arc::new) else { return };
    let mut case = Case::sized(models::BULKY, 65);
    case.storage = Storage::F16;
    let mut gpu = case.gpu(&device);
    let bytes = |gpu: &super::Gpu| match &gpu.place {
        super::super::Place::Device(resident) => (resident.is_rough(), resident.agents.data_bytes()),
        _ => panic!("{:?}", gpu.warnings),
    };
    let before = bytes(&gpu);
    let ended = case.solve(&mut gpu, Settings::new());
    case.confirm(&ended, Settings::new());
    let after = bytes(&gpu);
    assert!(before.0 && !after.0 && 3 * before.1 < 2 * after.1, "{before:?} {after:?}");
}

#[test]
fn new_data_need_no_compile_and_no_buffer_and_only_changes_are_uploaded() {
    let Some(device) = open().map(Arc::new) else { return };
    let model = "
        param want = 0; param cap = 0.5
        total all <= cap * 5000
        agent one[i in 0..5000] {
          var x in [0, if i == 7 then 1 - want else 2]
          minimize (x - 1 - sin(i))^2 + 100 * exp(if i == 4000 then want * x else 0.01 * cos(i) * x)
          all += x
        }";
    let (first, counts) = (Case::new(model, &Data::new().param("want", 0.1)), &device.counts);
    let mut gpu = first.gpu(&device);
    first.confirm(&first.solve(&mut gpu, Settings::new()), Settings::new());

    // The staging buffer grows with the largest download.
    gpu.state().unwrap();
    let changed = context(model, &Data::new().param("want", 0.9).param("cap", 0.4));
    let second = Case::of(first.problem.renewed(changed, &[]).unwrap());
    assert!(second.problem.has_structure_of(&first.problem));
    _ = [&counts.shaders, &counts.buffers, &counts.bytes_up].map(taken);
    assert!(gpu.renew(&second.problem.problem).unwrap());
    // A single row of data is 20,000 bytes.
    assert!(taken(&counts.bytes_up) < 6000);
    let ended = second.solve(&mut gpu, Settings::new());
    second.confirm(&ended, Settings::new());
    assert_eq!((ended.placement, [&counts.shaders, &counts.buffers].map(taken)), (Placement::Gpu, [0, 0]));
}

#[test]
fn agents_with_dynamics_are_solved_on_the_device_with_few_readbacks() {
    let Some(device) = open().map(Arc::new) else { return };
    let case = Case::new(&models::DYNAMICS.replace("COST", "0"), &Data::new().param("n", 300.0).param("steps", 8.0));
    assert!(case.assignments[0].is_err());
    let ended = case.solve(&mut case.gpu(&device), Settings::new());
    assert_eq!(ended.placement, Placement::Gpu, "{:?}", ended.warnings);
    case.confirm(&ended, Settings::new());
    let readbacks = taken(&device.counts.readbacks);
    assert!(16 * readbacks <= ended.iterations.max(200), "{readbacks} in {}", ended.iterations);
}
