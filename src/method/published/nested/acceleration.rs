//! Lines 13 to 26 of ELLADA's Algorithm 3: Anderson's candidate for w = (x̄, z), and its two safeguards.

use nalgebra::DVector;

use super::residuals::Targets;
use super::step;
use crate::backend::{self, Accuracy, State};
use crate::error::Result;
use crate::method::driver::lagrangian::{SLACK_PENALTY, coupling_terms, entry_value};
use crate::method::driver::run::Run;
use crate::method::published::secants::Secants;
use crate::problem::{Problem, Role};

/// w, with each link scaled by √β, so that squared lengths are in units of cost.
type Vector = DVector<f64>;

pub(super) struct Acceleration {
    secants: Secants,
    given: backend::Acceleration,
    /// By link: the factor on its x̄ in w. An entry's n copies have 1/√n each, if it is to count once.
    shares: Vec<f64>,
    /// L̃₀ and R₊.
    first_fall: f64,
    accepted: usize,
    /// w and h(w) of the last iteration.
    last: Option<(Vector, Vector)>,
    /// A candidate that was not taken, and then it and its h.
    rejected: Option<Targets>,
    tried: Option<(Vector, Vector)>,
}

impl Acceleration {
    pub fn new(problem: &Problem, given: backend::Acceleration) -> Self {
        let mut shares = vec![1.0; problem.links.len()];
        for copies in (0..problem.entries.len()).filter(|_| !given.is_by_link).map(|at| problem.links.copies(at)) {
            copies.iter().for_each(|&link| shares[link as usize] = (copies.len() as f64).sqrt().recip());
        }
        Self {
            shares,
            secants: Secants::new(given.memory, given.eta_theta, given.eta_w),
            given,
            first_fall: 0.0,
            accepted: 0,
            last: None,
            rejected: None,
            tried: None,
        }
    }

    pub fn restart(&mut self) {
        self.secants.forget();
        (self.accepted, self.last, self.rejected, self.tried) = (0, None, None, None);
    }

    /// Whether the agents have stepped twice in this iteration.
    pub fn has_tried(&self) -> bool {
        self.tried.is_some()
    }

    /// Lines 13 to 16. A candidate that was taken needs no trial, since the plain step starts from it.
    pub fn try_candidate(&mut self, run: &mut Run<'_, '_>, accuracy: Accuracy) -> Result<()> {
        let Some(candidate) = self.rejected.take() else { return Ok(()) };
        let state = run.engine.edit()?;
        let plain = state.clone();
        candidate.impose(state);
        step(run, accuracy, false)?;
        let state = run.engine.edit()?;
        let from = vector(&candidate, state, &self.shares);
        self.tried = Some((from.clone(), from - vector(&Targets::of(state), state, &self.shares)));
        *state = plain;
        Ok(())
    }

    /// Lines 17 to 25, after the plain step from `before`.
    pub fn suggest(&mut self, run: &mut Run<'_, '_>, before: Targets) -> Result<()> {
        let (problem, state) = (run.problem, run.engine.edit()?);
        let plain = Targets::of(state);
        let from = vector(&before, state, &self.shares);
        let h = &from - vector(&plain, state, &self.shares);
        let (tried, tried_h) = self.tried.take().unwrap_or_else(|| (from.clone(), h.clone()));
        let Some((last, last_h)) = self.last.replace((from.clone(), h.clone())) else {
            let links = state.z.len();
            let of_x_bar: f64 = h.iter().zip(&self.shares).map(|(h, share)| (h / share).powi(2)).sum();
            self.first_fall = of_x_bar + 0.5 * h.rows(links, links).norm_squared();
            return Ok(());
        };
        self.secants.learn(&(tried - last), &(tried_h - last_h));
        let change = -self.secants.solve(&h);
        if !change.norm().is_finite() {
            self.secants.forget();
            return Ok(());
        }

        before.impose(state);
        let reference = coupling_terms(problem, state);
        targets(&(from + &change), state, &self.shares).impose(state);
        project(problem, state);
        let count = self.accepted as f64 + 1.0;
        let is_safe = coupling_terms(problem, state) - reference
            <= self.first_fall * self.given.eta_l / count.powf(1.0 + self.given.sigma)
            && change.norm_squared() <= self.first_fall * self.given.eta_step / count.sqrt();
        if is_safe {
            self.accepted += 1;
        } else {
            self.rejected = Some(Targets::of(state));
            plain.impose(state);
        }
        Ok(())
    }
}

fn scale(state: &State, link: usize) -> f64 {
    (SLACK_PENALTY * state.rho[link]).sqrt()
}

fn vector(Targets { prox_centre, z }: &Targets, state: &State, shares: &[f64]) -> Vector {
    let links = z.len();
    Vector::from_fn(2 * links, |at, _| match at.checked_sub(links) {
        None => (prox_centre[at] + z[at]) * scale(state, at) * shares[at],
        Some(link) => z[link] * scale(state, link),
    })
}

fn targets(vector: &Vector, state: &State, shares: &[f64]) -> Targets {
    let (mut targets, links) = (Targets::of(state), state.z.len());
    for link in (0..links).filter(|&link| state.rho[link] > 0.0) {
        targets.z[link] = vector[links + link] / scale(state, link);
        targets.prox_centre[link] = vector[link] / (scale(state, link) * shares[link]) - targets.z[link];
    }
    targets
}

/// Moves x̄ into its bounds, outside which the Lagrangian is infinite.
fn project(problem: &Problem, state: &mut State) {
    for (at, entry) in problem.entries.iter().enumerate().filter(|(_, entry)| entry.role == Role::Coupled) {
        let value = entry_value(problem, state, at);
        let (shift, parts) = (value.max(entry.low).min(entry.high) - value, problem.links.parts(at));
        problem.links.copies(at).iter().for_each(|&link| state.prox_centre[link as usize] += shift);
        parts.iter().for_each(|&link| state.prox_centre[link as usize] += shift / parts.len() as f64);
    }
}
