//! The left sides of the inner tests (3.11). The agents' block is their links, so A is the identity.

use crate::backend::State;
use crate::backend::loops::Residuals;
use crate::method::driver::lagrangian::SLACK_PENALTY;
use crate::problem::Problem;
use crate::simd::AlignedVec;

/// w = (x̄, z), by link.
#[derive(Clone)]
pub(super) struct Targets {
    pub prox_centre: AlignedVec,
    pub z: AlignedVec,
}

impl Targets {
    pub fn of(state: &State) -> Self {
        Self { prox_centre: state.prox_centre.clone(), z: state.z.clone() }
    }

    /// Also sets y such that `λ + βz + y = 0`.
    pub fn impose(&self, state: &mut State) {
        (state.prox_centre, state.z) = (self.prox_centre.clone(), self.z.clone());
        for link in 0..state.z.len() {
            state.y[link] = -state.lambda[link] - SLACK_PENALTY * state.rho[link] * state.z[link];
        }
    }
}

pub(super) fn residuals(problem: &Problem, state: &State, before: &Targets, rho: f64) -> Residuals {
    let mut sums = [0.0; 5];
    let change = |link: usize| state.z[link] - before.z[link];
    for at in 0..problem.entries.len() {
        let (copies, parts) = (problem.links.copies(at), problem.links.parts(at));
        let Some(weight) = copies.iter().chain(parts).next().map(|&link| state.rho[link as usize] / rho) else {
            continue;
        };
        if weight == 0.0 {
            continue;
        }
        // The copies of an entry have one x̄, and each part has its own.
        let of_copies: f64 = copies.iter().map(|&link| change(link as usize)).sum();
        sums[1] += weight * parts.iter().fold(of_copies.powi(2), |sum, &link| sum + change(link as usize).powi(2));
        for link in copies.iter().chain(parts).map(|&link| link as usize) {
            let (miss, z) = (state.u[link] - state.prox_centre[link], state.z[link]);
            let terms = [state.prox_centre[link] - before.prox_centre[link], 0.0, miss, z, miss - z];
            sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += weight * term * term);
        }
    }
    let [moved, of_slack, miss, slack, coupling] = sums.map(f64::sqrt);
    Residuals { tests: [rho * moved, rho * of_slack, miss], slack, coupling }
}
