//! The finish: Newton steps on the whole model, with the interior-point method of the exact x-step.
//!
//! Each agent eliminates its own unknowns in its family's batch, and the coordinator factors the Schur complement that
//! is left on the shared entries and totals. All that crosses between agents is in `whole` and `coordinator`,
//! and on several ranks in `border`.

mod batch;
mod border;
mod complement;
mod coordinator;
mod cut;
mod elimination;
mod gap;
mod kkt;
mod newton;
mod numbering;
mod quadratic;
mod saddle;
mod share;
mod symbolic;
mod terms;
#[cfg(test)]
mod tests;
mod twins;
mod whole;

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use complement::{Complement, MAX_ON_RANKS};
use elimination::Elimination;
pub(crate) use gap::Estimate;
pub(crate) use newton::{Aim, Newton, Steps};
use numbering::Numbering;
pub(crate) use quadratic::PredictorCorrector;
use rayon::prelude::*;
use symbolic::Pattern;
pub(crate) use symbolic::Symbolic;
pub(crate) use whole::Whole;

use crate::interior::Layout;
use crate::linalg::{Entry, MAX_BYTES};
use crate::problem::work::PER_DENSE_OPERATION;
use crate::problem::{Family, Order, Problem, Role};
use crate::spread::{Spread, join};

/// About as many numbers as the interior-point method keeps for a variable, and for a row.
const WORKSPACE: [usize; 2] = [36, 56];

/// The plan, which serves any number of attempts.
pub(crate) struct Finish<'a> {
    problem: &'a Problem,
    numbering: Numbering,
    layout: OnceLock<Layout>,
    own_entries: Vec<(Entry, f64)>,
    pub symbolic: Symbolic,
}

impl<'a> Finish<'a> {
    /// Why it cannot run on the problem's ranks, if that is plain without a plan.
    pub fn obstacle(problem: &Problem) -> Option<String> {
        let entries = problem.entries.iter().filter(|entry| entry.role != Role::Settled).count();
        (!problem.ranks().is_alone() && entries > MAX_ON_RANKS).then(|| {
            format!(
                "each rank would have to factor a Schur complement on {entries} shared entries and totals, \
                 and the limit on several ranks is {MAX_ON_RANKS}"
            )
        })
    }

    /// None if the agents' factors would not fit in memory.
    pub fn plan(problem: &'a Problem) -> Option<Self> {
        let (each, ranks) =
            (problem.families.par_iter().spread().map(|family| Elimination::new(problem, family)), problem.ranks());
        let (eliminations, mut numbering) =
            ranks.all_abandon_in(|| join(|| each.collect::<Option<Vec<_>>>(), || Numbering::new(problem)));
        let eliminations = ranks.everywhere(eliminations.is_some()).then_some(eliminations)??;
        let workspace = WORKSPACE[0] * numbering.variables() + WORKSPACE[1] * numbering.rows();
        let of_agents =
            problem.families.iter().zip(&eliminations).map(|(family, elimination)| elimination.bytes(family));
        let bytes = of_agents.sum::<usize>() + workspace * size_of::<f64>();
        let room = MAX_BYTES.checked_sub(ranks.largest_of([bytes as f64])[0] as usize)?;
        let own_entries = if ranks.is_first() { whole::own_entries(problem, &numbering) } else { Vec::new() };
        let complement = Complement::new(problem, &numbering, &eliminations, &own_entries, room);
        if !ranks.is_first() {
            numbering.cede_border();
        }
        let pattern = Arc::new(Pattern::new(&numbering, &own_entries));
        let symbolic = Symbolic { eliminations: eliminations.into(), complement: Arc::new(complement), pattern };
        Some(Self { problem, numbering, layout: OnceLock::new(), own_entries, symbolic })
    }

    /// As [`Self::plan`], with the symbolic work for a problem of the same structure if that still fits.
    pub fn replan(problem: &'a Problem, earlier: Option<Symbolic>) -> Option<Self> {
        let renewed = earlier.filter(|_| problem.ranks().is_alone()).and_then(|symbolic| {
            let numbering = Numbering::new(problem);
            let own_entries = whole::own_entries(problem, &numbering);
            let mut each = problem.families.iter().zip(symbolic.eliminations.iter());
            let fits = *symbolic.pattern == Pattern::new(&numbering, &own_entries)
                && each.all(|(family, it)| it.twins.is_empty() || it.twins == twins::find(family));
            fits.then_some(Self { problem, numbering, layout: OnceLock::new(), own_entries, symbolic })
        });
        renewed.or_else(|| Self::plan(problem))
    }

    /// Does now what the first attempt would do on one thread.
    pub fn prepared(self) -> Self {
        self.symbolic.complement.fronts();
        self.layout();
        self
    }

    fn layout(&self) -> &Layout {
        self.layout.get_or_init(|| self.numbering.layout(self.problem))
    }

    /// The blocks of each thread's share, with its family's number.
    fn shares(&self) -> Vec<(usize, Range<usize>)> {
        let each = self.symbolic.eliminations.iter().enumerate();
        each.flat_map(|(at, it)| it.shares(self.problem, at).map(move |blocks| (at, blocks))).collect()
    }

    /// Whether its Newton systems are factored. Otherwise they serve the gap alone.
    pub fn is_direct(&self) -> bool {
        self.symbolic.complement.direct.is_some()
    }

    /// The work of assembling and factoring the Newton matrix, in tape instructions on one block of lanes.
    pub fn all_algebra(&self) -> f64 {
        let each = self.problem.families.iter().zip(self.symbolic.eliminations.iter());
        let assembling =
            |family: &Family| family.derivatives(Order::Full).map_or(0, |plan| plan.multiplications()) as f64;
        let of_agents: f64 = each.map(|(family, it)| (it.operations + assembling(family)) * family.blocks as f64).sum();
        self.problem.ranks().sum_of([of_agents])[0]
            + PER_DENSE_OPERATION
                * self.symbolic.complement.direct.as_ref().map_or(f64::INFINITY, |it| it.1.operations())
    }
}
