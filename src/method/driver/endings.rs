//! How a solve ends, and why.

use crate::backend::{Failure, State, Trouble};
use crate::problem::{Certificate, Leader, Place, Problem, Verdict};
use crate::status::Status;

/// The totals that a message names.
const NAMED: usize = 5;
/// Beyond this infeasibility, more time is unlikely to be what is missing.
const FAR_FROM_FEASIBLE: f64 = 1e-2;

#[derive(Clone, Debug)]
pub(crate) struct Ending {
    pub status: Status,
    pub message: Option<String>,
}

impl Ending {
    pub const SOLVED: Self = Self { status: Status::Solved, message: None };

    pub fn stalled(message: String) -> Self {
        Self { status: Status::Stalled, message: Some(message) }
    }

    pub fn infeasible(message: String) -> Self {
        Self { status: Status::Infeasible, message: Some(message) }
    }

    pub(crate) fn unbounded(message: String) -> Self {
        Self { status: Status::Unbounded, message: Some(message) }
    }

    pub(crate) fn of_certificate(problem: &Problem, certificate: &Certificate) -> Self {
        let place = problem.all_describe_place(certificate.worst);
        if !problem.ranks().anywhere(matches!(certificate.worst, Place::Total(_))) {
            let total = certificate.partner.map(|at| format!("the bounds of {}", problem.describe_entry(at)));
            let others = total.as_deref().unwrap_or("the other constraints and bounds");
            return Self::infeasible(format!("{place} cannot be met together with {others}"));
        }
        let named = certificate.totals.iter().take(NAMED);
        let list: Vec<_> =
            named.map(|&(at, excess)| format!("{} by {excess:.3e}", problem.describe_entry(at))).collect();
        let more = certificate.totals.len() - list.len();
        let more = if more > 0 { format!(", and {more} more") } else { String::new() };
        Self::infeasible(format!("the couplings cannot be met: the agents miss {}{more}", list.join(", ")))
    }

    pub(crate) fn of_ray(problem: &Problem, leader: Leader) -> Self {
        let here = match leader {
            Leader::Entry(entry) => Some(problem.describe_entry(entry)),
            Leader::Agent { family, agent } => Some(format!("a variable of {}", problem.describe_agent(family, agent))),
            Leader::Elsewhere => None,
        };
        let leader = problem.ranks().first_text(here).unwrap_or_default();
        Self::unbounded(format!("the objective improves without end, and nothing limits {leader}"))
    }

    pub(crate) fn of_saddle() -> Self {
        Self::stalled("the iterations came to rest at a saddle or a peak".to_owned())
    }

    pub(crate) fn of_failure(problem: &Problem, state: &State, Failure { family, agent, trouble }: Failure) -> Self {
        let here = (family != Failure::ELSEWHERE).then(|| match trouble {
            Trouble::Infeasible(row) => {
                format!("no point was found that meets {}", problem.describe_row(family, agent, row))
            }
            Trouble::Unbounded => {
                format!("the variables of {} grew without end", problem.describe_agent(family, agent))
            }
            Trouble::NotANumber => problem.describe_agent_not_finite(&state.point, &state.point.entries, family, agent),
        });
        Self { status: Status::Stalled, message: problem.ranks().first_text(here) }
    }

    pub(crate) fn of_stall(problem: &Problem, state: &State, verdict: &Verdict) -> Self {
        let not_finite =
            verdict.error().is_infinite().then(|| problem.describe_not_finite(&state.point, &verdict.entries));
        let (infeasibility, stationarity) = (verdict.infeasibility(), verdict.stationarity);
        Self::stalled(not_finite.flatten().unwrap_or_else(|| match (verdict.worst, &verdict.least_stationary) {
            _ if verdict.error().is_infinite() => "the iterations diverged".to_owned(),
            _ if verdict.passes_all_but_gap() => format!("the gap stopped falling at {:.1e}", verdict.gap.value()),
            (Some(place), _) if infeasibility >= stationarity => {
                format!(
                    "the violation stopped falling at {infeasibility:.1e}, in {}",
                    problem.all_describe_place(place)
                )
            }
            (_, Some(name)) => format!("the stationarity stopped falling at {stationarity:.1e}, in {name}"),
            _ => format!("the complementarity stopped falling at {stationarity:.1e}"),
        }))
    }

    /// Gives a limit's ending a cause, if the best point is still far from feasible.
    pub fn with_cause(self, problem: &Problem, verdict: &Verdict) -> Self {
        let is_limit = matches!(self.status, Status::TimeLimit | Status::IterationLimit);
        let is_far = is_limit && !verdict.is_feasible() && verdict.infeasibility() > FAR_FROM_FEASIBLE;
        let Some(place) = verdict.worst.filter(|_| is_far) else { return self };
        let place = problem.all_describe_place(place);
        Self { message: Some(format!("no point came near to meeting {place}, so the model may be infeasible")), ..self }
    }
}
