//! The same iterations on both back ends, with so many agents that the device's sums take several rounds.

use consort::{Backend, Data, Finish, Model, Settings, Solver};

use crate::{assert_near, unless_no_gpu};

/// The kernels' own tests run it with fewer agents.
const MODEL: &str = include_str!("../../src/backend/gpu/tests/plane.consort");

#[test]
fn a_hundred_thousand_agents_take_the_cpus_iterates() {
    let (model, data) = (Model::new(MODEL).unwrap(), Data::new().param("n", 100_003.0));
    for (method, iterations) in [("auto", 6), ("two-level-batched", 4)] {
        let settings = Settings::new().method(method).finish(Finish::Off).max_iterations(iterations);
        let [on_gpu, on_cpu] =
            [Backend::Gpu, Backend::Cpu].map(|backend| Solver::new(&model, &data, settings.clone().backend(backend)));
        let Some(mut on_gpu) = unless_no_gpu(on_gpu) else { return };
        let (found, expected) = (on_gpu.solve().unwrap(), on_cpu.unwrap().solve().unwrap());
        assert_eq!((found.backend(), found.iterations()), ("gpu", iterations));
        for name in ["one.x", "all", "level", "some", "local"] {
            let [found, expected] = [&found, &expected].map(|solution| solution.value(name).unwrap().numbers());
            found.iter().zip(expected).for_each(|(&found, &expected)| assert_near(found, expected, 2e-4));
        }
    }
}
