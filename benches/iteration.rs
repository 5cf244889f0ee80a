//! The x-step, the coordinator and a whole iteration, by back end and agent count. Throughput is in agent-steps.
//!
//! `cargo bench --features bench -- 'cpu/charging/.*/10000$'` picks some of them.

#![allow(missing_docs, reason = "criterion's macros define functions without any")]

use std::time::Duration;

use consort::bench::{ITERATIONS, Part, Rig};
use consort::demo::{DEMOS, Demo};
use consort::{Backend, Model, Settings, Solver};
use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput, criterion_group, criterion_main};

const AGENTS: [usize; 4] = [1_000, 10_000, 100_000, 1_000_000];
const PARTS: [(&str, Part); 4] = [
    ("x-step", Part::XStep),
    ("coordinator", Part::Coordinator),
    ("iteration", Part::Iteration),
    ("accelerated", Part::Accelerated),
];

fn of_demo(criterion: &mut Criterion, backend: &str, demo: &Demo, settings: &Settings) {
    let model = Model::new(demo.model).unwrap();
    if let Err(error) = Solver::new(&model, &demo.data(10), settings.clone()) {
        return eprintln!("skipped {backend}/{}: {error}", demo.name);
    }
    let mut group = criterion.benchmark_group(format!("{backend}/{}", demo.name));
    group.sample_size(10).sampling_mode(SamplingMode::Flat);
    group.warm_up_time(Duration::from_millis(200)).measurement_time(Duration::from_secs(1));
    for agents in AGENTS {
        // Only built if the filter picks one of its benchmarks.
        let mut rig = None;
        group.throughput(Throughput::Elements(agents as u64));
        for (name, part) in PARTS {
            group.bench_function(BenchmarkId::new(name, agents), |bencher| {
                let rig = rig.get_or_insert_with(|| Rig::new(&model, &demo.data(agents), settings).unwrap());
                bencher.iter_custom(|count| {
                    let runs = (count as usize).div_ceil(ITERATIONS);
                    let seconds: f64 = (0..runs).map(|_| rig.seconds(part, ITERATIONS).unwrap()).sum();
                    Duration::from_secs_f64(seconds / runs as f64 * count as f64)
                });
            });
        }
    }
    group.finish();
}

/// Charging has a closed form and long segments. Sensors take gradient steps, and have short ones.
fn iterations(criterion: &mut Criterion) {
    for (name, backend) in [("cpu", Backend::Cpu), ("gpu", Backend::Gpu)] {
        for demo in DEMOS.iter().filter(|demo| ["charging", "sensors"].contains(&demo.name)) {
            of_demo(criterion, name, demo, &Settings::new().backend(backend));
        }
    }
}

criterion_group!(benches, iterations);
criterion_main!(benches);
