//! How a solve ends, and why.

use super::inspect;
use crate::backend::{Failure, State, Trouble};
use crate::problem::{Point, Problem, Verdict};
use crate::solution::Status;

/// The couplings that a message names.
const NAMED: usize = 5;

#[derive(Clone, Debug)]
pub(crate) struct Ending {
    pub status: Status,
    pub message: Option<String>,
}

impl Ending {
    pub const SOLVED: Self = Self { status: Status::Solved, message: None };

    pub fn new(status: Status, message: String) -> Self {
        Self { status, message: Some(message) }
    }

    pub(super) fn of_failure(problem: &Problem, state: &State, Failure { family, agent, trouble }: Failure) -> Self {
        let here = (family != Failure::ELSEWHERE).then(|| match trouble {
            Trouble::Infeasible(row) => {
                let row = problem.describe_row(family, agent, row);
                format!("{row} cannot be met together with that agent's bounds and other constraints")
            }
            Trouble::Unbounded => {
                format!("the objective of {} improves without end", problem.describe_agent(family, agent))
            }
            Trouble::NotANumber => problem.describe_agent_not_finite(&state.point, &state.point.entries, family, agent),
        });
        let status = match trouble {
            Trouble::Infeasible(_) => Status::Infeasible,
            Trouble::Unbounded => Status::Unbounded,
            Trouble::NotANumber => Status::Stalled,
        };
        Self { status, message: problem.ranks().first_text(here) }
    }

    /// The slack stays while its penalty grows without bound, so the point is stationary for the distance to
    /// feasibility: Theorem 4.10 of Sun and Sun. `misses` is by link.
    pub(super) fn of_couplings(problem: &Problem, misses: &[f64], rho: &[f64]) -> Self {
        let sum = |entry: usize, term: &(dyn Fn(usize) -> f64 + Sync)| {
            problem.links.sum(2 * entry, term) + problem.links.sum(2 * entry + 1, term)
        };
        let energies = problem.sum_by_entry(|_| true, |at| [sum(at, &|link| rho[link] * misses[link] * misses[link])]);
        let mut entries: Vec<(f64, usize)> = energies.into_iter().map(|[energy]| energy).zip(0..).collect();
        entries.sort_by(|a, b| b.0.total_cmp(&a.0));
        let worst = entries.first().map_or(0.0, |entry| entry.0);
        entries.retain(|entry| entry.0 > 1e-4 * worst);
        let named = entries.iter().take(NAMED).map(|&(_, at)| {
            let copies = problem.links.copies(at).iter().map(|&link| misses[link as usize].abs());
            let [of_parts] = problem.ranks().sum_of([problem.links.sum(2 * at + 1, |link| misses[link])]);
            let [miss] = problem.ranks().largest_of([copies.fold(of_parts.abs(), f64::max)]);
            format!("{} by {miss:.3e}", problem.describe_entry(at))
        });
        let more =
            entries.len().checked_sub(NAMED + 1).map_or(String::new(), |more| format!(", and {} more", more + 1));
        let list = named.collect::<Vec<_>>().join(", ");
        Self::new(Status::Infeasible, format!("the couplings cannot be met from here: the agents miss {list}{more}"))
    }

    pub(super) fn of_runaway(problem: &Problem, point: &Point, verdict: &Verdict) -> Self {
        let entries = verdict.entries.iter().enumerate().map(|(at, &value)| (value, (None, at)));
        let privates = inspect::members(problem).flat_map(|(family, agent)| {
            problem.privates(point, (family, agent)).map(move |value| (value, (Some(family), agent)))
        });
        let here = entries.chain(privates).max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()));
        let [largest] = problem.ranks().largest_of([here.map_or(0.0, |(value, _)| value.abs().max(0.0))]);
        let cause = here.filter(|(value, _)| value.abs() >= largest).map(|(value, owner)| match owner {
            (None, entry) => format!(": {} has reached {value:.3e}", problem.describe_entry(entry)),
            (Some(family), agent) => {
                format!(": a variable of {} has reached {value:.3e}", problem.describe_agent(family, agent))
            }
        });
        let cause = problem.ranks().first_text(cause).unwrap_or_default();
        Self::new(Status::Unbounded, format!("the objective improves without end{cause}"))
    }

    pub(super) fn of_stall(problem: &Problem, state: &State, verdict: &Verdict) -> Self {
        let not_finite =
            verdict.error().is_infinite().then(|| problem.describe_not_finite(&state.point, &verdict.entries));
        let message = not_finite.flatten().unwrap_or_else(|| match (verdict.worst, &verdict.least_stationary) {
            (Some(place), _) if verdict.violation >= verdict.stationarity => {
                format!(
                    "the violation stopped falling at {:.1e}, in {}",
                    verdict.violation,
                    problem.describe_place(place)
                )
            }
            (_, Some(name)) => format!("the stationarity stopped falling at {:.1e}, in `{name}`", verdict.stationarity),
            _ => "the iterations diverged".to_owned(),
        });
        Self::new(Status::Stalled, message)
    }
}
