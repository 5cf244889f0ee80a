//! The halves of an iteration, as a rank runs them.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::models::PLANE;
use super::{Case, assert_close, batch, open};
use crate::backend::halves::{HaloEntry, Halves};
use crate::backend::{Batch, Control, Engine, MEMORY};
use crate::problem::Segment;

/// The CPU's sums make the decisions for both, and other ranks are taken to have settled the first two entries.
#[test]
fn only_sums_cross_the_bus_and_they_are_the_cpus() {
    let Some(device) = open().map(Arc::new) else { return };
    let halo = [Segment::parts(0), Segment::copies(1)];
    let settled =
        [(0, [0.3, 0.2]), (1, [0.4, 0.0])].map(|(entry, consensus)| HaloEntry { entry, segments: 1, consensus });
    let second = "\nagent two[i in 0..9] { var x; minimize (x - i)^2 + (level - 1)^2; all += x }";
    for (agents, memory, is_hybrid) in [(2, 0, false), (63, MEMORY, false), (65, MEMORY, true), (5003, 3, false)] {
        let mut case = Case::sized(&format!("{PLANE}{second}"), agents);
        if is_hybrid {
            case.assignments[1] = Err("it is a test");
        }
        let (mut cpu, mut gpu, mut control) = (case.cpu(), case.gpu(&device), Control::default());
        let (batch, mut scale) = (Batch { memory, ..batch(1) }, 0.0);
        for iteration in 0..4 {
            let traffic =
                || [&device.counts.bytes_up, &device.counts.bytes_down].map(|it| it.swap(0, Ordering::Relaxed));
            traffic();
            let [found, expected] = [&mut gpu as &mut dyn Halves, &mut cpu]
                .map(|it| it.measure(&batch, 0.0, control.columns, &halo).unwrap());
            assert_close("halo", &found.halo, &expected.halo, 1e-3);
            scale = expected.sums.residual.max(scale);
            let [found_sums, sums] =
                [found.sums, expected.sums].map(|it| [bytemuck::cast_slice(&[it]), &[scale]].concat());
            assert_close("sums", &found_sums, &sums, 1e-3);
            let decision = control.decide(&batch, &expected.sums, 0.0);
            gpu.complete(&batch, &decision, &settled).and(cpu.complete(&batch, &decision, &settled)).unwrap();
            assert!(iteration == 0 || traffic().iter().all(|&bytes| bytes < 5000));
        }
        let [found, expected] = [&mut gpu as &mut dyn Halves, &mut cpu].map(|it| it.movement().unwrap());
        assert_close("movement", bytemuck::cast_slice(&found), bytemuck::cast_slice(&expected), 1e-3);
        assert_close("y", &gpu.state().unwrap().y, &cpu.state().unwrap().y, 1e-3);
        assert_eq!(gpu.warnings(), [""; 0]);
    }
}
