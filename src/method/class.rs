//! The kinds of model that a method can solve.

use crate::problem::{Family, Order, Problem, Role};

/// Dense matrices of this many rows are still quick to factor.
const MAX_DENSE: usize = 2000;
/// The numbers that all agents together may keep, where each has its own view of every entry, or a dense matrix.
const MAX_VIEWS: usize = 20_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Any,
    /// The survey's P2 and P3.
    Linear,
    /// Its P4.
    Consensus,
    /// P4 and P2 where every agent has a view of every entry.
    ConsensusOnGraph,
    SharingOnGraph,
    /// Problem (1) of Du and others.
    BoundedConsensus,
    /// That class, with a projection for every agent.
    Projected(&'static Class),
}

impl Class {
    pub fn description(self) -> String {
        let text = match self {
            Self::Any => "any model",
            Self::Linear => "models whose agents add only linear terms to totals",
            Self::Consensus | Self::ConsensusOnGraph => "models that only shared variables couple",
            Self::SharingOnGraph => "models that only totals of linear terms couple",
            Self::BoundedConsensus => "models that only shared variables couple, and whose agents have only bounds",
            Self::Projected(class) => {
                let sets = "bounds, with at most one linear constraint or ball";
                return format!("{}, if each agent's set is {sets}", class.description());
            }
        };
        text.to_owned()
    }

    /// Why the problem is not in this class.
    pub fn misfit(self, problem: &Problem) -> Option<String> {
        let agent_that = |is_wrong: &dyn Fn(&Family) -> bool, cause: &str| {
            let family = problem.families.iter().position(is_wrong)?;
            Some(format!("{} {cause}", problem.describe_agent(family, 0)))
        };
        let coupled = || (0..problem.entries.len()).filter(|&at| problem.entries[at].role == Role::Coupled);
        let too_many_views = || {
            (coupled().count().saturating_mul(problem.agents()) > MAX_VIEWS)
                .then(|| "it is too large for every agent to keep a view of every shared entry and total".to_owned())
        };
        match self {
            Self::Any => None,
            Self::Linear => {
                agent_that(&|family| has_nonlinear_part(problem, family), "adds a nonlinear term to a total")
            }
            Self::Consensus => {
                let total = coupled().find(|&at| problem.entries[at].is_total)?;
                Some(format!("{} couples its agents, and is a total", problem.describe_entry(total)))
            }
            Self::ConsensusOnGraph => Self::Consensus.misfit(problem).or_else(too_many_views),
            Self::SharingOnGraph => {
                let copied = coupled().find(|&at| !problem.links.copies(at).is_empty());
                let cause = copied.map(|at| format!("several agents or costs read {}", problem.describe_entry(at)));
                cause.or_else(|| Self::Linear.misfit(problem)).or_else(too_many_views)
            }
            Self::BoundedConsensus => {
                let has_constraint = |family: &Family| family.shape.rows.iter().any(|row| !row.is_kink);
                let dense = |Family { shape, agents, .. }: &Family| {
                    shape.variables() * (shape.variables() + shape.rows.len()) * agents.len()
                };
                let is_large = coupled().count() > MAX_DENSE
                    || problem.families.iter().map(dense).sum::<usize>() > MAX_VIEWS
                    || problem.families.iter().any(|family| family.shape.variables() > MAX_DENSE);
                let no_hessian = |family: &Family| family.derivatives(Order::Full).is_none();
                (Self::Consensus.misfit(problem))
                    .or_else(|| agent_that(&has_constraint, "has a constraint"))
                    .or_else(|| is_large.then(|| "it is too large for dense matrices".to_owned()))
                    .or_else(|| agent_that(&no_hessian, "has a Hessian that is too large"))
            }
            Self::Projected(class) => class.misfit(problem).or_else(|| {
                agent_that(&|family| family.structure.is_none(), "has constraints that no projection can meet")
            }),
        }
    }
}

fn has_nonlinear_part(problem: &Problem, family: &Family) -> bool {
    let (shape, forms) = (&family.shape, family.forms());
    shape.part_slots().filter(|&slot| forms[slot].degree > 1).any(|slot| {
        let link = |agent: usize| family.starts.links + family.place(agent, slot - shape.privates, shape.links());
        (0..family.agents.len()).any(|agent| problem.coupled_entry(link(agent)).is_some())
    })
}

/// A published method for the problem's narrowest class.
pub(super) fn fitting(problem: &Problem) -> &'static str {
    let narrow = [(Class::BoundedConsensus, "cadmm-prox"), (Class::SharingOnGraph, "parallel")];
    narrow.into_iter().find(|(class, _)| class.misfit(problem).is_none()).map_or("two-level", |(_, name)| name)
}
