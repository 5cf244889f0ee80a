//! Which processor is the faster way through the iterations that lie ahead.

use super::Plan;
use super::gpu::Assignment;
use crate::problem::Problem;
use crate::problem::work::{NANOSECONDS, PER_LINK};

/// No GPU takes less for the dispatches of an iteration, with its share of a readback.
pub(super) const LEAST_SECONDS: f64 = 1e-4;
/// To start a driver and compile, and for one thread to move a link's state and data.
pub(super) const OPENING_SECONDS: f64 = 0.3;
pub(super) const SECONDS_PER_LINK: f64 = 4e-8;
/// A move has to promise this many times what it costs, since the iterations ahead are only estimated.
const MARGIN: f64 = 2.0;

/// By family: the seconds that the cost model gives its share of an iteration on the CPU.
fn seconds(problem: &Problem, plans: &[Plan], is_factored: bool) -> Vec<f64> {
    let each = problem.families.iter().zip(plans).map(|(family, plan)| {
        let program = family.program().filter(|_| is_factored);
        let step = program.map_or(plan.work(family), |program| program.work * family.blocks as f64);
        let work = step + PER_LINK * (family.shape.links() * family.agents.len()) as f64;
        1e-9 * NANOSECONDS * work / rayon::current_num_threads().min(family.blocks) as f64
    });
    each.collect()
}

/// Their sums over the families that go to the device, and over the others.
pub(super) fn predict(problem: &Problem, plans: &[Plan], assignments: &[Assignment], is_factored: bool) -> [f64; 2] {
    let mut sums = [0.0; 2];
    let each = seconds(problem, plans, is_factored).into_iter().zip(assignments);
    each.for_each(|(seconds, assignment)| sums[usize::from(assignment.is_err())] += seconds);
    sums
}

/// What is known of one kind of iteration. Times are seconds for one.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pace {
    /// On the CPU, by the cost model; and the share of that which a GPU can take.
    pub predicted: f64,
    pub share: f64,
    /// As measured.
    pub on_cpu: Option<f64>,
    pub on_gpu: Option<f64>,
}

impl Pace {
    /// Before anything is measured, and as if all the work fitted a GPU.
    pub fn new(problem: &Problem, plans: &[Plan], is_factored: bool) -> Self {
        Self { predicted: seconds(problem, plans, is_factored).iter().sum(), share: 1.0, ..Self::default() }
    }

    fn cpu(&self) -> f64 {
        self.on_cpu.unwrap_or(self.predicted)
    }

    /// Whether to move to the GPU, at a `cost` in seconds. One that has not been measured gets its chance if an infinitely
    /// fast one would pay.
    pub fn favours_gpu(&self, iterations: f64, cost: f64) -> bool {
        let gpu = self.on_gpu.unwrap_or((1.0 - self.share) * self.cpu() + LEAST_SECONDS);
        (self.cpu() - gpu) * iterations > MARGIN * cost
    }

    /// Whether to move back. An integrated GPU shares the CPU's memory and power, so it has to have been faster.
    pub fn favours_cpu(&self, iterations: f64, cost: f64, is_discrete: bool) -> bool {
        self.on_gpu.is_some_and(|gpu| (gpu - self.cpu()) * iterations > if is_discrete { MARGIN * cost } else { 0.0 })
    }
}

/// The iterations until the residual is down to `goal`, at the rate of the later half of those so far. A rate that is
/// next to 0 may pick up, so it counts for a bounded multiple of the past.
pub(crate) fn iterations_ahead(residuals: &[f64], goal: f64) -> f64 {
    let (done, now) = (residuals.len(), residuals[residuals.len() - 1]);
    let rate = (residuals[done / 2] / now).ln() / (done - 1 - done / 2) as f64;
    let (ahead, most) = ((now / goal).ln() / rate, 20.0 * done as f64);
    // Being at the goal and not done, after all these iterations, shows that the residual misleads.
    if ahead.is_nan() { most } else { ahead.clamp(0.5 * done as f64, most) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gpu_is_tried_if_the_work_ahead_that_fits_it_outweighs_the_move() {
        let pace = |predicted, share| Pace { predicted, share, ..Pace::default() };
        assert!(pace(0.02, 1.0).favours_gpu(50.0, 0.4));
        assert!(!pace(0.002, 1.0).favours_gpu(50.0, 0.4) && pace(0.002, 1.0).favours_gpu(500.0, 0.4));
        assert!(!pace(0.02, 0.3).favours_gpu(50.0, 0.4));
        assert!(!pace(5e-5, 1.0).favours_gpu(1e9, 0.0));
        assert!(!Pace { on_cpu: Some(0.005), ..pace(0.02, 1.0) }.favours_gpu(50.0, 0.4));
    }

    #[test]
    fn a_slower_gpu_is_left_unless_it_is_discrete_and_the_end_is_near() {
        let pace = Pace { on_cpu: Some(0.02), on_gpu: Some(0.021), ..Pace::default() };
        assert!(pace.favours_cpu(1000.0, 0.1, true) && !pace.favours_cpu(10.0, 0.1, true));
        assert!(pace.favours_cpu(10.0, 0.1, false) && !pace.favours_gpu(1e6, 0.0));
    }
}
