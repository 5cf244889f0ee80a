//! The run of factored x-steps: its penalties, its restarts, and when it gives way. The restarts are those of Lu and
//! Yang, "Restarted Halpern PDHG for linear programming".

use super::handover::Handover;
use super::params::factored::*;
use crate::backend::{Factored, Iteration, Movement, State};
use crate::method::driver::run::{Flow, Interval, Run};
use crate::problem::{Family, Problem};

struct FactoredRun {
    penalty: f64,
    since_restart: usize,
    /// The residual at the last restart, and after the last interval.
    at_restart: f64,
    last: f64,
    /// That of the first iteration, and the least so far.
    first: f64,
    least: f64,
}

/// Takes factored x-steps for as long as they should be the shortest way. If the solve goes on after that, ADMM's state
/// is at their last point.
pub(super) fn iterate(run: &mut Run<'_, '_>, handover: &Handover) -> Flow {
    if !handover.admits_factored(run) {
        return Ok(());
    }
    let first_penalties = run.penalties.clone();
    let mut factored = FactoredRun::start(run)?;
    loop {
        factored.interval(run)?;
        // The residual falls in bursts, so its rate is taken over the whole run.
        let (done, goal, FactoredRun { first, least, .. }) =
            (run.monitor.iterations, run.checks.threshold(), &factored);
        let in_all = done as f64 * ((first / goal).ln() / (first / least).ln()).max(1.0);
        if done >= EARLIEST && in_all > handover.factored_iterations(run) || run.stall(STALL).is_some() {
            break;
        }
    }
    let point = run.engine.point(run.problem, false)?.into_owned();
    (run.accuracy.factored, run.penalties) = (None, first_penalties);
    run.checks.restart();
    Ok(run.engine.load(State::around(run.problem, point, &run.penalties))?)
}

impl FactoredRun {
    /// Gives the links the weights that the bounds and rows have.
    fn start(run: &mut Run<'_, '_>) -> Flow<Self> {
        let (problem, programs) = (run.problem, run.problem.families.iter().filter_map(Family::program));
        let add = |sums: [f64; 2], terms: [f64; 2]| [sums[0] + terms[0], sums[1] + terms[1]];
        let [changes, variables] = programs.clone().map(|it| it.cost_changes).fold([0.0; 2], add);
        let penalty = Some(changes / variables).filter(|it| it.is_normal()).unwrap_or(1.0);
        for (coupling, rho) in run.penalties.iter_mut().enumerate() {
            let [logarithms, links] = programs.clone().map(|it| it.link_weights[coupling]).fold([0.0; 2], add);
            *rho = if links > 0.0 { penalty * (logarithms / links).exp() } else { *rho };
        }
        let mut state = State::at(problem, problem.start(), &run.penalties);
        lighten_lone_parts(problem, &mut state);
        run.engine.load(state)?;
        Ok(Self {
            penalty,
            since_restart: 0,
            at_restart: f64::INFINITY,
            last: f64::INFINITY,
            first: 0.0,
            least: f64::INFINITY,
        })
    }

    /// Some iterations, and a restart if one is due.
    fn interval(&mut self, run: &mut Run<'_, '_>) -> Flow {
        run.accuracy.factored = Some(Factored { penalty: self.penalty, since_restart: Some(self.since_restart) });
        let report = run.advance(Interval { iterations: INTERVAL, ..Interval::default() })?;
        if self.since_restart == 0 {
            self.at_restart = report.iterations[0].combined_residual();
        }
        if self.least.is_infinite() {
            self.first = self.at_restart;
        }
        self.least = report.iterations.iter().map(Iteration::combined_residual).fold(self.least, f64::min);
        self.since_restart += INTERVAL;
        let now = report.iterations[INTERVAL - 1].combined_residual();
        let has_risen = now > std::mem::replace(&mut self.last, now);
        let has_fallen = |share: f64| now < share * share * self.at_restart;
        let is_long = self.since_restart as f64 >= LONGEST * run.monitor.iterations as f64;
        if has_fallen(SUFFICIENT) || has_fallen(NECESSARY) && has_risen || is_long { self.restart(run) } else { Ok(()) }
    }

    /// One plain step, and ρ ← √(ρ ‖Δy‖ / ‖Δx̄‖) since the last restart: for each coupling, and for the agents' own terms.
    fn restart(&mut self, run: &mut Run<'_, '_>) -> Flow {
        run.accuracy.factored = Some(Factored { penalty: self.penalty, since_restart: None });
        let report = run.advance(Interval { iterations: 1, measures_movement: true, ..Interval::default() })?;
        (self.since_restart, self.last) = (0, f64::INFINITY);
        let (moved, wanted) = (report.movement.unwrap_or_default(), |it: Movement| (it.dual / it.primal).powf(0.25));
        let of_all = wanted(moved.iter().copied().sum());
        if !of_all.is_normal() {
            return Ok(());
        }
        // A coupling that is all active, or all inactive, asks for infinity or for 0.
        let near = |own: f64| if own.is_nan() { of_all } else { own.clamp(of_all / MAX_SPREAD, of_all * MAX_SPREAD) };
        let mut factors: Vec<f64> =
            moved.into_iter().map(|it| near(wanted(it)).clamp(MAX_FACTOR.recip(), MAX_FACTOR)).collect();
        if factors.iter().any(|factor| factor.max(factor.recip()) > MIN_FACTOR) {
            self.penalty *= factors.pop().unwrap_or(1.0);
            run.scale_penalties(&factors)?;
        }
        Ok(())
    }
}

/// A part whose group adds few terms to its total, as a peak does beside a thousand homes, has to move as far as all
/// the others together. So its ρ falls with the root of that count.
fn lighten_lone_parts(problem: &Problem, state: &mut State) {
    let family_of = |link: u32| problem.families.partition_point(|family| family.starts.links <= link as usize) - 1;
    let same_group = |&a: &u32, &b: &u32| problem.families[family_of(a)].group == problem.families[family_of(b)].group;
    for entry in 0..problem.entries.len() {
        let groups: Vec<&[u32]> = problem.links.parts(entry).chunk_by(same_group).collect();
        let most = groups.iter().map(|parts| parts.len()).max().unwrap_or(0) as f64;
        for parts in groups {
            parts.iter().for_each(|&link| state.rho[link as usize] *= (parts.len() as f64 / most).sqrt());
        }
    }
}
