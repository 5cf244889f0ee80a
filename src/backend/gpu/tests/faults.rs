//! Whatever happens to the device, the solve warns and ends on the CPU.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::super::device::Counts;
use super::models::PLANE;
use super::{Case, Ended, batch, open};
use crate::Settings;
use crate::backend::{Batch, Engine};
use crate::status::Placement;

#[derive(Clone, Copy)]
pub(in super::super) enum Sabotage {
    /// Memory runs out at the buffer with this number.
    Memory(usize),
    /// No shader compiles.
    Shader,
    /// The submit with this number vanishes.
    Dropped(usize),
}

impl Sabotage {
    pub fn allocation(self, counts: &Counts) -> Option<wgpu::Error> {
        matches!(self, Self::Memory(first) if counts.buffers.load(Ordering::Relaxed) >= first)
            .then(|| wgpu::Error::OutOfMemory { source: "injected".into() })
    }

    pub fn drops_submit(self, counts: &Counts) -> bool {
        matches!(self, Self::Dropped(number) if counts.submits.load(Ordering::Relaxed) == number)
    }

    pub fn shader(self, source: &str) -> &str {
        if matches!(self, Self::Shader) { "this is no shader" } else { source }
    }
}

#[track_caller]
fn confirm(case: &Case, ended: &Ended, placement: Placement, cause: &str) {
    case.confirm(ended, Settings::new());
    assert_eq!(ended.placement, placement);
    assert!(matches!(&ended.warnings[..], [warning] if warning.contains(cause)), "{:?}", ended.warnings);
}

#[test]
fn a_lost_device_leaves_the_solve_to_the_cpu() {
    let Some(device) = open().map(Arc::new) else { return };
    let case = Case::sized(PLANE, 65);
    let (mut solving, mut watched) = (case.gpu(&device), case.gpu(&device));
    watched.run(&batch(5)).unwrap();
    let good = watched.state().unwrap().clone();
    watched.run(&batch(5)).unwrap();

    let ended = case.solve_with(&mut solving, Settings::new(), |progress| {
        if progress.iteration == 3 {
            device.device.destroy();
        }
    });
    confirm(&case, &ended, Placement::Hybrid, "the device was lost");
    assert_eq!(watched.state().unwrap().y[..], good.y[..]);
}

#[test]
fn exhausted_memory_leaves_the_solve_to_the_cpu() {
    let case = Case::sized(PLANE, 65);
    let Some(mut device) = open() else { return };
    device.sabotage = Some(Sabotage::Memory(3));
    confirm(
        &case,
        &case.solve(&mut case.gpu(&Arc::new(device)), Settings::new()),
        Placement::Cpu,
        "memory is exhausted",
    );

    // Now at the first download, which needs a larger buffer than the batches before it.
    let (case, Some(counted)) = (Case::sized(PLANE, 1000), open().map(Arc::new)) else { return };
    case.gpu(&counted).run(&Batch { measures_movement: true, ..batch(1) }).unwrap();
    let Some(mut device) = open() else { return };
    device.sabotage = Some(Sabotage::Memory(counted.counts.buffers.load(Ordering::Relaxed) + 1));
    confirm(
        &case,
        &case.solve(&mut case.gpu(&Arc::new(device)), Settings::new()),
        Placement::Hybrid,
        "memory is exhausted",
    );
}

#[test]
fn a_rejected_shader_leaves_the_solve_to_the_cpu() {
    let (case, Some(mut device)) = (Case::sized(PLANE, 65), open()) else { return };
    device.sabotage = Some(Sabotage::Shader);
    confirm(&case, &case.solve(&mut case.gpu(&Arc::new(device)), Settings::new()), Placement::Cpu, "rejected a shader");
}

fn set_speed(gpu: &mut super::Gpu, seconds_per_iteration: f64) {
    let super::super::Place::Device(resident) = &mut gpu.place else { panic!("{:?}", gpu.warnings) };
    resident.seconds_per_iteration = seconds_per_iteration;
}

/// Each batch here is one submit and one readback, which the state then follows with another.
#[test]
fn a_dropped_submit_does_not_pass_for_a_result() {
    let case = Case::sized(PLANE, 65);
    let mut cpu = case.cpu();
    let expected = [(); 2].map(|()| cpu.run(&batch(3)).unwrap().iterations[2].residual)[1];
    for dropped in 4..=6 {
        let Some(mut device) = open() else { return };
        device.sabotage = Some(Sabotage::Dropped(100 + dropped));
        let device = Arc::new(device);
        let mut gpu = case.gpu(&device);
        device.counts.submits.store(100, Ordering::Relaxed);
        set_speed(&mut gpu, 1e-6);
        gpu.run(&batch(3)).and_then(|_| gpu.state().map(drop)).unwrap();
        set_speed(&mut gpu, 1e-6);
        let found = gpu.run(&batch(3)).unwrap().iterations[2].residual;
        gpu.state().unwrap();
        assert!((found / expected - 1.0).abs() < 1e-2, "submit {dropped}: {found} is not {expected}");
        let warnings = gpu.warnings();
        assert!(matches!(&warnings[..], [warning] if warning.contains("dropped")), "submit {dropped}: {warnings:?}");
    }
}

#[test]
fn a_submit_is_cut_to_a_tenth_of_a_second() {
    let Some(mut device) = open() else { return };
    device.submit_seconds = super::super::device::SUBMIT_SECONDS;
    let device = Arc::new(device);
    let mut gpu = Case::sized(PLANE, 65).gpu(&device);
    // An iteration has six dispatches, and the readback is one more submit.
    for (seconds, submits) in [(None, 61), (Some(1e-3), 2), (Some(0.03), 5), (Some(0.3), 11), (Some(3.0), 61)] {
        seconds.into_iter().for_each(|seconds| set_speed(&mut gpu, seconds));
        device.counts.submits.store(0, Ordering::Relaxed);
        assert_eq!(gpu.run(&batch(10)).unwrap().iterations.len(), 10);
        assert_eq!(device.counts.submits.load(Ordering::Relaxed), submits, "{seconds:?}");
    }
}
