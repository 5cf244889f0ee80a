//! The augmented Lagrangian of a state: (3.10) of Sun and Sun, with the barrier (28) of Tang and Daoutidis.

use crate::backend::State;
use crate::method::inspect;
use crate::problem::{Entry, Problem, Role, Segment};

/// β / ρ, wherever there are slacks.
pub(crate) const SLACK_PENALTY: f64 = 0.5;

pub(crate) fn lagrangian(problem: &Problem, state: &State) -> f64 {
    let barrier = state.barrier.map_or(0.0, |barrier| barrier * state.logarithms);
    let [of_agents] = problem.ranks().sum_of([inspect::cost(problem, &state.point.variables) - barrier]);
    of_agents + coupling_terms(problem, state)
}

/// All of it that depends on x̄, z or y.
pub(crate) fn coupling_terms(problem: &Problem, state: &State) -> f64 {
    let of_link = |link: usize| {
        let (miss, rho) = (state.u[link] - state.prox_centre[link], state.rho[link]);
        let of_slack = state.z.get(link).map_or(0.0, |z| (state.lambda[link] + 0.5 * SLACK_PENALTY * rho * z) * z);
        (state.y[link] + 0.5 * rho * miss) * miss + of_slack
    };
    let is_coupled = |entry: &Entry| entry.role == Role::Coupled;
    let sums = problem.all_sum_by_entry(is_coupled, |at| {
        let of_links = problem.links.sum(Segment::copies(at), of_link) + problem.links.sum(Segment::parts(at), of_link);
        [of_links, share_of_value(problem, state, at)]
    });
    let each = problem.entries.iter().zip(sums).filter(|(entry, _)| is_coupled(entry));
    each.map(|(entry, [links, value])| entry.cost(entry.offset + value) + links).sum()
}

/// The value of a coupled entry, as the links' targets x̄ imply it.
pub(crate) fn entry_value(problem: &Problem, state: &State, at: usize) -> f64 {
    problem.entries[at].offset + share_of_value(problem, state, at)
}

/// This rank's term of that value, less a total's offset.
fn share_of_value(problem: &Problem, state: &State, at: usize) -> f64 {
    let (links, target) = (&problem.links, |link: usize| state.prox_centre[link] + state.z.get(link).unwrap_or(&0.0));
    match links.copies(at) {
        _ if problem.entries[at].is_total => links.sum(Segment::parts(at), target),
        [] => 0.0,
        copies => target(copies[0] as usize) * (copies.len() as f64 / links.uses(Segment::copies(at)) as f64),
    }
}
