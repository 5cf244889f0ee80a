//! The finish: Newton steps on the whole model, with the interior-point method of the exact x-step.
//!
//! Each agent eliminates its own unknowns in its family's batch, and the coordinator factors the Schur complement that
//! is left on the shared entries and totals. All that crosses between agents is in `whole` and `coordinator`,
//! and on several ranks in `border`.

mod batch;
mod border;
mod coordinator;
mod elimination;
mod numbering;
#[cfg(test)]
mod tests;
mod whole;

use coordinator::{Complement, MOST_ON_RANKS};
use elimination::Elimination;
use numbering::Numbering;
use rayon::prelude::*;
use whole::Whole;

use crate::interior::{Ending, Goal, Interior, Layout};
use crate::linalg::{Entry, MOST_BYTES};
use crate::problem::{Point, Problem, Role};
use crate::simd::{Lanes, Mask};

/// A multiplication in the coordinator's factor, in tape instructions.
const PER_DENSE_OPERATION: f64 = 0.1;

/// The symbolic work, which serves any number of attempts.
pub(crate) struct Finish<'a> {
    problem: &'a Problem,
    numbering: Numbering,
    layout: Layout,
    eliminations: Vec<Elimination<'a>>,
    own_entries: Vec<(Entry, f64)>,
    complement: Complement,
}

/// Where a Newton step has led.
pub(crate) struct Stage<'a> {
    /// What is thought to be left to gain, in units of cost.
    pub error: f64,
    /// Set if the steps have gone as far as was asked, or as far as they can.
    pub point: Option<&'a Point>,
}

pub(crate) enum Next {
    Go,
    /// Multiplies the error that may remain by this.
    Tighten(f64),
    Stop,
}

impl<'a> Finish<'a> {
    /// Why it cannot run on the problem's ranks, if that is plain without a plan.
    pub fn obstacle(problem: &Problem) -> Option<String> {
        let entries = problem.entries.iter().filter(|entry| entry.role != Role::Settled).count();
        (!problem.ranks().is_alone() && entries > MOST_ON_RANKS).then(|| {
            format!(
                "each rank would have to factor a Schur complement on {entries} shared entries and totals, \
                 and the limit on several ranks is {MOST_ON_RANKS}"
            )
        })
    }

    /// None if the factors would not fit in memory.
    pub fn plan(problem: &'a Problem) -> Option<Self> {
        let (each, ranks) =
            (problem.families.par_iter().map(|family| Elimination::new(problem, family)), problem.ranks());
        let (eliminations, mut numbering) =
            rayon::join(|| each.collect::<Option<Vec<_>>>(), || Numbering::new(problem));
        let eliminations = ranks.everywhere(eliminations.is_some()).then_some(eliminations)??;
        let mut layout = numbering.layout();
        let of_agents =
            problem.families.iter().zip(&eliminations).map(|(family, elimination)| elimination.bytes(family));
        let bytes = of_agents.sum::<usize>() + Interior::<1>::workspace(&layout) * size_of::<f64>();
        let room = MOST_BYTES.checked_sub(ranks.largest_of([bytes as f64])[0] as usize)?;
        let own_entries = if ranks.is_first() { whole::own_entries(problem, &numbering) } else { Vec::new() };
        let complement = Complement::new(problem, &numbering, &layout, &eliminations, &own_entries, room)?;
        if !ranks.is_first() {
            numbering.cede_border();
            layout = numbering.layout();
        }
        Some(Self { problem, numbering, layout, eliminations, own_entries, complement })
    }

    /// The work of assembling and factoring the Newton matrix, in tape instructions on one block of lanes.
    pub fn algebra(&self) -> f64 {
        let each = self.problem.families.iter().zip(&self.eliminations);
        let of_agents: f64 = each.map(|(family, elimination)| elimination.operations * family.blocks as f64).sum();
        self.problem.ranks().sum_of([of_agents])[0] + PER_DENSE_OPERATION * self.complement.columns.operations()
    }

    /// Steps from `point`, whose entries hold the totals too, until `supervisor` says to stop or no step helps.
    /// `point` is left at the last iterate. At first, `share` of the cost's size may remain as error.
    /// Returns whether the constraints cannot be met from there.
    pub fn run(&self, point: &mut Point, share: f64, supervisor: &mut dyn FnMut(Stage<'_>) -> Next) -> bool {
        let mut whole = Whole::new(self);
        let mut memory = vec![0.0; Interior::<1>::workspace(&self.layout)];
        let goal = Goal { accuracy: 0.0, barrier: None, most_iterations: usize::MAX };
        let mut interior =
            Interior::new(&self.layout, self.numbering.limits(), goal, Mask::ALL, Lanes::rows_mut(&mut memory));
        interior.start_whole(&mut whole, Lanes::rows(&self.numbering.read(self.problem, point)), self.problem.ranks());
        let mut share = share;
        while interior.is_running() {
            // A goal that fell with the cost in every step would always be just out of reach.
            let accuracy = share * interior.cost_size().0[0];
            if !(0.5 * accuracy..=1.5 * accuracy).contains(&interior.goal.accuracy) {
                interior.goal.accuracy = accuracy;
            }
            interior.iterate(&mut whole);
            let has_ended = !interior.is_running();
            if has_ended {
                whole.write(interior.x(), interior.multipliers(), point);
            }
            match supervisor(Stage { error: interior.error().0[0], point: has_ended.then_some(&*point) }) {
                Next::Go => {}
                Next::Tighten(factor) if interior.endings[0] == Ending::Done => {
                    share *= factor;
                    interior.resume();
                }
                Next::Tighten(_) | Next::Stop => break,
            }
        }
        whole.write(interior.x(), interior.multipliers(), point);
        matches!(interior.endings[0], Ending::Infeasible(_))
    }
}
