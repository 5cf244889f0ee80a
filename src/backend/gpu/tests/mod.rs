//! The CPU's f64 is the reference for the GPU's f32.

mod faults;
mod kernels;
mod migration;
mod models;
mod nested;
mod origin;
mod rank;
mod runs;
mod shaders;

use std::io::Write;
use std::ops::ControlFlow;
use std::sync::Arc;

pub(super) use faults::Sabotage;

use super::{Assignment, Device, Gpu, adapters, assignments};
use crate::backend::cpu::{Cpu, MAX_STEPS};
use crate::backend::{Accuracy, Batch, Engine, Plan, State};
use crate::compile::{Context, Instance};
use crate::method::{Chosen, Monitor};
use crate::problem::{Point, Verdict};
use crate::status::Placement;
use crate::{Data, Finish, Model, Progress, Settings, Status, Storage};

/// Fails under CI. The harness would hide `eprintln!`.
fn skip(reason: impl std::fmt::Display) {
    assert!(std::env::var_os("CI").is_none(), "{reason}");
    let test = std::thread::current().name().unwrap_or_default().to_owned();
    writeln!(std::io::stderr(), "SKIPPED {test}: {reason}").unwrap();
}

/// A device of the test's own. Without an adapter the test is skipped.
fn open() -> Option<Device> {
    adapters::chosen(None).map(|adapter| Device::open(adapter).unwrap()).map_err(skip).ok()
}

struct Case {
    problem: Instance,
    plans: Vec<Plan>,
    assignments: Vec<Assignment>,
    storage: Storage,
}

struct Ended {
    status: Status,
    verdict: Verdict,
    iterations: usize,
    placement: Placement,
    warnings: Vec<String>,
}

fn context(model: &str, data: &Data) -> Context {
    let model = Model::new(model).unwrap_or_else(|error| panic!("{error}"));
    let tables = data.load(&model.program.tables, None).unwrap();
    Context::new(model.source.clone(), model.program.clone(), tables, data.params())
        .unwrap_or_else(|error| panic!("{error}"))
}

impl Case {
    fn new(model: &str, data: &Data) -> Self {
        Self::of(Instance::new(context(model, data)).unwrap())
    }

    fn of(problem: Instance) -> Self {
        let plans = Plan::all(&problem);
        Self { assignments: assignments(&problem, &plans), problem, plans, storage: Storage::F32 }
    }

    fn sized(model: &str, agents: usize) -> Self {
        Self::new(model, &Data::new().param("n", agents as f64))
    }

    /// [`models::DYNAMICS`] with one more cost, and the factored step.
    fn factored(agents: usize, steps: usize, cost: &str) -> Self {
        let data = Data::new().param("n", agents as f64).param("steps", steps as f64);
        let case = Self::new(&models::DYNAMICS.replace("COST", cost), &data);
        case.problem.plan_programs();
        Self { assignments: super::with_factored(&case.problem, &case.assignments), ..case }
    }

    fn demo(name: &str, agents: usize) -> Self {
        let demo = crate::demo::DEMOS.iter().find(|demo| demo.name == name).unwrap();
        Self::new(demo.model, &demo.data(agents))
    }

    fn start(&self) -> State {
        State::at(&self.problem, self.problem.start(), &self.problem.scales().penalties)
    }

    fn cpu(&self) -> Cpu {
        Cpu::new(self.problem.problem.clone(), &self.plans, self.start()).unwrap()
    }

    fn gpu(&self, device: &Arc<Device>) -> Gpu {
        let (problem, assignments) = (self.problem.problem.clone(), self.assignments.clone());
        let mut gpu = Gpu::new(device.clone(), problem, &self.plans, assignments, self.storage, self.start());
        gpu.settle().unwrap();
        gpu
    }

    /// The variables, without the padding.
    fn answers(&self, point: &Point) -> Vec<f64> {
        let each = self.problem.families.iter().flat_map(|family| {
            let (size, first) = (family.shape.variables(), family.starts.variables);
            (0..family.agents.len() * size).map(move |at| first + family.place(at / size, at % size, size))
        });
        each.map(|at| point.variables[at]).collect()
    }

    fn solve(&self, engine: &mut dyn Engine, settings: Settings) -> Ended {
        self.solve_with(engine, settings, |_| ())
    }

    fn solve_with(&self, engine: &mut dyn Engine, settings: Settings, mut see: impl FnMut(&Progress) + Send) -> Ended {
        let settings = settings.finish(Finish::Off);
        let mut observer = |progress: &Progress| {
            see(progress);
            ControlFlow::Continue(())
        };
        let mut monitor = Monitor::new(&self.problem, &self.plans, &settings, &mut observer);
        let status = Chosen::new(&settings).unwrap().run(engine, &mut monitor).unwrap().status;
        let (verdict, warnings) = (monitor.verifier.best.unwrap().1, [monitor.warnings, engine.warnings()].concat());
        Ended { status, verdict, iterations: monitor.iterations, placement: engine.all_placement(), warnings }
    }

    /// Asserts that the solve ended at the CPU's optimum.
    #[track_caller]
    fn confirm(&self, ended: &Ended, settings: Settings) {
        let (tolerance, reference) = (settings.tolerance, self.solve(&mut self.cpu(), settings));
        ended.assert_agrees(&reference, tolerance);
    }
}

impl Ended {
    #[track_caller]
    fn assert_agrees(&self, reference: &Self, tolerance: f64) {
        assert_eq!((self.status, reference.status), (Status::Solved, Status::Solved), "{:?}", self.warnings);
        let (found, expected) = (self.verdict.objective, reference.verdict.objective);
        assert!((found - expected).abs() <= 10.0 * tolerance * expected.abs().max(1.0), "{found} is not {expected}");
    }
}

/// Plain iterations with x-steps as exact as they go.
fn batch(iterations: usize) -> Batch {
    let accuracy = Accuracy { share: 0.0, most: 0.0, steps: MAX_STEPS, linearized: None, factored: None };
    Batch { iterations, stop_below: -1.0, memory: 0, outer: None, accuracy, measures_movement: false }
}

/// The worst entry may miss by `tolerance` of the largest.
#[track_caller]
fn assert_close(name: &str, found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len(), "{name}");
    let allowed = tolerance * expected.iter().fold(1e-3, |largest: f64, number| largest.max(number.abs()));
    for (at, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= allowed, "{name}[{at}] is {found}, not {expected} ± {allowed:e}");
    }
}

fn factored(iterations: usize, penalty: f64, since_restart: Option<usize>) -> Batch {
    let mut batch = Batch { measures_movement: since_restart.is_none(), ..batch(iterations) };
    batch.accuracy.factored = Some(crate::backend::Factored { penalty, since_restart, is_warm: false });
    batch
}
