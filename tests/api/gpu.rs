//! The same iterations on both back ends, with so many agents that the device's sums take several rounds.

use consort::{Backend, Data, Finish, Model, Settings, Solver};

use crate::{assert_near, unless_no_gpu};

/// `all` and `level` have a link in each agent, and the other entries 1, 2, 4, 8, ... links.
const COUPLINGS: &str = "
param n = 100003
total all <= 0.3 * n
shared level in [-1, 2]
total some[g in 0..17] <= 0.2 * 2^g
shared local[g in 0..17]
minimize 0.1 * n * abs(level) + 0.5 / n * all^2 + sum(0.1 * (local[g] - 1)^2 for g in 0..17)
agent one[i in 0..n] {
  let g = floor(log(i + 1.5) / log(2))
  var x[k in 0..3] in [0, 0.6 + 0.3 * sin(i + k)^2]
  minimize sum((1.2 + sin(3 * i + k)) * (x[k] - 1)^2 for k in 0..3) + (level - cos(i)^2)^2 + (local[g] - sin(i))^2
  all += x[0]
  some[g] += 0.5 * x[1]
  MORE
}";
const PLANE: &str = "x[0] + 2 * x[1] + x[2] == 1.5 + 0.4 * cos(i)";

#[test]
fn a_hundred_thousand_agents_take_the_cpus_iterates() {
    for (more, method, iterations, tolerance) in [
        (PLANE, "auto", 6, 1e-3),
        (PLANE, "two-level-batched", 4, 1e-3),
        ("minimize softplus(x[0] - x[1] + level)", "admm", 2, 2e-2),
    ] {
        let model = Model::new(&COUPLINGS.replace("MORE", more)).unwrap();
        let settings = Settings::new().method(method).finish(Finish::Off).max_iterations(iterations);
        let [on_gpu, on_cpu] = [Backend::Gpu, Backend::Cpu]
            .map(|backend| Solver::new(&model, &Data::new(), settings.clone().backend(backend)));
        let Some(mut on_gpu) = unless_no_gpu(on_gpu) else { return };
        let (found, expected) = (on_gpu.solve().unwrap(), on_cpu.unwrap().solve().unwrap());
        assert_eq!((found.backend(), found.iterations()), ("gpu", iterations));
        for name in ["one.x", "all", "level", "some", "local"] {
            let [found, expected] = [&found, &expected].map(|solution| solution.value(name).unwrap().numbers());
            found.iter().zip(expected).for_each(|(&found, &expected)| assert_near(found, expected, tolerance));
        }
    }
}
