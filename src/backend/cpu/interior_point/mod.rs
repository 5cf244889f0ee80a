//! The exact x-step, for any smooth constraints: the interior-point method, with one agent in each lane.

mod agent;
mod plan;

use agent::{Agents, Augmentation};
pub(super) use plan::InteriorPoint;

use super::task::{Outcome, Task};
use crate::backend::Trouble;
use crate::interior::{Ending, Goal, Interior, Limits, Local, Strategy, guess_anew};
use crate::problem::Scratch;
use crate::simd::Mask;
use crate::stop;

/// A step that needs more goes on in the next iteration.
const MAX_ITERATIONS: usize = 500;

impl InteriorPoint {
    /// With a `barrier`, solves the barrier problem of that parameter.
    pub fn step<const L: usize>(
        &self,
        task: Task<'_, L>,
        barrier: Option<f64>,
        [for_sweep, own]: &mut [Scratch; 2],
    ) -> Outcome {
        let Task { block, active, prox_centre, y, rho, u, x, multipliers, memory, .. } = task;
        if task.is_fresh {
            memory.fill(crate::simd::Lanes::ZERO);
        }
        guess_anew(Limits::of(block), memory, block.family.start.rows(block.position), x);
        let [for_agents, for_interior] = own.pieces([self.workspace, self.interior_workspace]);
        let mut agents = Agents::new(self, block, Augmentation { prox_centre, y, rho }, for_sweep, for_agents);
        let goal = Goal { accuracy: task.tolerance, barrier, max_iterations: MAX_ITERATIONS };
        let mut interior = Interior::new(&self.layout, Limits::of(block), goal, Strategy::AGENT, Local, for_interior);
        interior.start(&mut agents, active, x, multipliers, memory);
        // One large agent's step can take minutes, so a stop keeps the Newton steps that it has taken.
        while interior.is_running() && !(interior.iterations > 0 && stop::is_due()) {
            if stop::catch(|| interior.iterate(&mut agents)).is_none() {
                if interior.iterations == 1 {
                    stop::unwind();
                }
                agents.sweep.evaluate(interior.x());
            }
        }
        interior.save(memory);

        let troubles = interior.endings.map(|ending| match ending {
            Ending::Done | Ending::Inaccurate => None,
            Ending::Infeasible(row) => Some(Trouble::Infeasible(row)),
            Ending::Diverged => Some(Trouble::Unbounded),
            Ending::NotANumber => Some(Trouble::NotANumber),
        });
        let lost = Mask::from_fn(|lane| matches!(troubles[lane], Some(Trouble::Unbounded | Trouble::NotANumber)));
        if lost.any() {
            for (old, new) in [(&mut *x, interior.x()), (multipliers, interior.multipliers())] {
                old.iter_mut().zip(new).for_each(|(old, &new)| *old = lost.select(*old, new));
            }
            agents.sweep.evaluate(x);
        } else {
            x.copy_from_slice(interior.x());
            multipliers.copy_from_slice(interior.multipliers());
        }
        u.copy_from_slice(&agents.sweep.values()[block.family.shape.link_slots()]);
        if lost.any() || !active.all() {
            u.iter_mut().zip(prox_centre).for_each(|(u, &prox_centre)| *u = u.is_finite().select(*u, prox_centre));
        }
        Outcome {
            error: (Mask::from_fn(|lane| troubles[lane].is_none()) & active).keep(interior.error()).sum(),
            logarithms: barrier.map_or(0.0, |_| active.keep(interior.logarithms()).sum()),
            is_slow: interior.iterations == MAX_ITERATIONS,
            trouble: troubles.iter().enumerate().find_map(|(lane, trouble)| Some((lane, (*trouble)?))),
            ..Outcome::default()
        }
    }
}
