//! When the finish takes over from ADMM, and how it is watched.
//!
//! Work is estimated from sizes and never timed, so that the answer depends on neither the threads nor the load.

use super::run::Run;
use super::{Ending, Monitor};
use crate::backend::{Plan, Report, StepKind};
use crate::error::Result;
use crate::finish::{Finish, Next, Stage};
use crate::problem::{Place, Point, Problem, Role};
use crate::progress::Progress;
use crate::solution::Status;

/// ADMM's rate means nothing before this iteration.
const EARLIEST: usize = 20;
/// A model is a network if it has this many times more coupled entries than any agent has links. News then has to
/// travel from neighbour to neighbour, which takes ADMM at least so many iterations for each digit of the tolerance.
const NETWORK: usize = 8;
const NETWORK_ITERATIONS: f64 = 40.0;
/// Less work than this is over too soon to be worth a guess.
const TRIFLE: f64 = 1e7;
/// The Newton steps that an attempt is expected to take, with inequalities and without, and the most that it may.
const USUAL_STEPS: f64 = 25.0;
const USUAL_FREE_STEPS: f64 = 8.0;
const MOST_STEPS: usize = 400;
/// How often an attempt may converge to a point that fails its check.
const MOST_CHECKS: usize = 8;
/// After a failed attempt, ADMM's iterations have to grow by this factor before the next.
const RETRY: usize = 8;
/// The iterations in which ADMM may show that the attempts were wrong to find no feasible point.
const LAST_CHANCE: usize = 1000;

/// Work is counted in tape instructions on one block of lanes. These are for one link and one unknown of a Newton step.
const PER_LINK: f64 = 2.0;
const PER_UNKNOWN: f64 = 100.0;
/// How much cheaper the work is taken to be on a GPU.
const GPU_SPEED: f64 = 10.0;

pub(super) struct Handover<'m> {
    /// Planned when it may first be worth it. The inner None is a finish that is off or does not fit in memory.
    finish: Option<Option<Finish<'m>>>,
    work: Work,
    /// The iterations that the model's shape foretells.
    foretold: f64,
    /// The least energy up to each of ADMM's iterations.
    energies: Vec<f64>,
    not_before: usize,
    has_tried_start: bool,
    /// For each failed attempt, what it missed the most, if it ended where the constraints cannot be met.
    dead_ends: Vec<Option<Place>>,
}

/// What is known of the work before the finish is planned.
struct Work {
    /// Of an ADMM iteration, and the exact x-steps' part in it.
    admm: f64,
    exact: f64,
    /// Of a Newton step, less [`Finish::algebra`].
    newton: f64,
    steps: f64,
}

impl<'m> Handover<'m> {
    pub fn new(run: &mut Run<'_, 'm>) -> Self {
        let settings = run.monitor.settings;
        let mut is_off = settings.finish == crate::Finish::Off;
        if let Some(cause) = Finish::obstacle(run.problem).filter(|_| !is_off) {
            run.warn(format!("the finish is off, because {cause}"));
            is_off = true;
        }
        let work =
            Work::new(run.problem, run.monitor.plans, if run.engine.placement() == "cpu" { 1.0 } else { GPU_SPEED });
        let foretold = NETWORK_ITERATIONS * -settings.tolerance.log10();
        let is_cold = run.monitor.enough_energy.is_none();
        Self {
            finish: is_off.then_some(None),
            foretold: if is_cold && foretold * work.admm > TRIFLE && is_network(run.problem) { foretold } else { 0.0 },
            work,
            energies: Vec::new(),
            not_before: 0,
            has_tried_start: false,
            dead_ends: Vec::new(),
        }
    }

    /// To be called before ADMM's first iteration, whose cold exact x-steps can cost much of a whole finish.
    pub fn open(&mut self, run: &mut Run<'_, 'm>) -> Result<Option<Ending>> {
        let is_dear = 2.0 * self.work.exact > self.work.admm && run.engine.placement() == "cpu";
        if is_dear { self.attempt_within(run, self.foretold) } else { Ok(None) }
    }

    /// Runs ADMM's `opening`. Planning a finish is mostly one thread's work, so a foretold one is planned meanwhile.
    pub fn plan_during<T: Send>(&mut self, problem: &'m Problem, opening: impl FnOnce() -> T + Send) -> T {
        // Ranks talk while they plan, which only one thread may do.
        if self.finish.is_some() || !problem.ranks().is_alone() || self.per_step(self.foretold) <= self.work.newton {
            return opening();
        }
        let (opened, finish) = rayon::join(opening, || Finish::plan(problem));
        self.finish = Some(finish);
        opened
    }

    /// The work that a Newton step may take, if the finish is to replace this many of ADMM's iterations.
    fn per_step(&self, iterations: f64) -> f64 {
        iterations * self.work.admm / self.work.steps
    }

    /// To be called after each stretch. Runs the finish if that should be the shorter way, and returns the solve's
    /// ending if it came to one. ADMM's state is left as it was.
    pub fn consider(&mut self, run: &mut Run<'_, 'm>, report: &Report) -> Result<Option<Ending>> {
        for iteration in &report.iterations {
            self.energies.push(self.energies.last().map_or(f64::INFINITY, |&least| least).min(iteration.energy()));
        }
        let done = self.energies.len();
        if let Some(ending) = self.infeasibility(run).filter(|_| done >= LAST_CHANCE) {
            return Ok(Some(ending));
        }
        if done < self.not_before {
            return Ok(None);
        }
        let measured = if done < EARLIEST { 0.0 } else { iterations_ahead(&self.energies, run.checks.threshold()) };
        self.attempt_within(run, measured.max(self.foretold - done as f64))
    }

    /// Runs the finish whatever it costs, for when ADMM has failed.
    pub fn insist(&mut self, run: &mut Run<'_, 'm>) -> Result<Option<Ending>> {
        if self.energies.len() < self.not_before {
            return Ok(None);
        }
        self.attempt_within(run, f64::INFINITY)
    }

    /// Gives a stall its cause, if the attempts have found one.
    pub fn explain(&self, run: &Run<'_, 'm>, ending: Ending) -> Ending {
        self.infeasibility(run).filter(|_| ending.status == Status::Stalled).unwrap_or(ending)
    }

    fn infeasibility(&self, run: &Run<'_, 'm>) -> Option<Ending> {
        let place = run.problem.describe_place((*self.dead_ends.last()?)?);
        let was_met =
            run.monitor.best.as_ref().is_some_and(|(_, best)| best.violation <= run.monitor.settings.tolerance);
        let message = format!("the couplings and constraints cannot all be met from here, least of all {place}");
        (!was_met && self.dead_ends.iter().all(Option::is_some)).then(|| Ending::new(Status::Infeasible, message))
    }

    /// Runs the finish if it should take less work than this many of ADMM's iterations.
    fn attempt_within(&mut self, run: &mut Run<'_, 'm>, iterations: f64) -> Result<Option<Ending>> {
        let per_step = self.per_step(iterations);
        if per_step <= self.work.newton {
            return Ok(None);
        }
        let planned = self.finish.get_or_insert_with(|| {
            let finish = Finish::plan(run.problem);
            if finish.is_none() && !run.problem.ranks().is_alone() {
                run.warn("the finish is off, because its factors would be too large for several ranks".to_owned());
            }
            finish
        });
        let Some(finish) = planned else { return Ok(None) };
        if per_step <= self.work.newton + finish.algebra() {
            return Ok(None);
        }
        self.not_before = (RETRY * self.energies.len()).max(EARLIEST);
        let reached = if self.energies.is_empty() { None } else { Some(run.engine.state()?.point.clone()) };
        // What leads the steps astray may be the point that ADMM has reached.
        let start = (!std::mem::replace(&mut self.has_tried_start, true)).then(|| run.problem.start());
        for mut point in reached.into_iter().chain(start) {
            let (ending, is_infeasible) = attempt(finish, &mut point, run.monitor);
            if ending.as_ref().is_some_and(|ending| ending.status == Status::Solved) {
                return Ok(ending);
            }
            let worst = run.monitor.check(&point).worst;
            if ending.is_some() {
                return Ok(ending);
            }
            self.dead_ends.push(worst.filter(|_| is_infeasible));
        }
        Ok(None)
    }
}

/// The iterations until the energy is down to `goal`, at the rate of the later half of those so far. A rate that is
/// next to 0 may pick up, so it counts for a bounded multiple of the past.
fn iterations_ahead(energies: &[f64], goal: f64) -> f64 {
    let (done, now) = (energies.len(), energies[energies.len() - 1]);
    let rate = (energies[done / 2] / now).ln() / (done - 1 - done / 2) as f64;
    let (ahead, most) = ((now / goal).ln() / rate, 20.0 * done as f64);
    // Being at the goal and not done, after all these iterations, shows that the energy misleads.
    if ahead.is_nan() { most } else { ahead.clamp(0.5 * done as f64, most) }
}

fn is_network(problem: &Problem) -> bool {
    let links = problem.families.iter().map(|family| family.shape.links()).max().unwrap_or(0);
    let links = problem.ranks().largest_of([links as f64])[0] as usize;
    problem.entries.iter().filter(|entry| entry.role == Role::Coupled).count() > NETWORK * links
}

impl Work {
    /// `speed` is that of the device on which all but the exact x-steps run.
    fn new(problem: &Problem, plans: &[Plan], speed: f64) -> Self {
        let (mut light, mut exact) = (PER_LINK * problem.links.len() as f64, 0.0);
        let mut newton = if problem.ranks().is_first() { PER_UNKNOWN * problem.entries.len() as f64 } else { 0.0 };
        let is_range = |low: f64, high: f64| low < high && (low.is_finite() || high.is_finite());
        let mut has_sides = problem.entries.iter().any(|entry| is_range(entry.low, entry.high) || entry.weight > 0.0);
        for (family, plan) in problem.families.iter().zip(plans) {
            let (shape, sweep) = (&family.shape, (family.work() * family.blocks) as f64);
            match plan.kind {
                StepKind::ClosedForm => light += sweep,
                StepKind::Gradient | StepKind::Custom => light += 5.0 * sweep,
                StepKind::Exact => {
                    exact += 2.0 * (3.0 * sweep + PER_UNKNOWN * (shape.cost_slot() * family.blocks) as f64)
                }
            }
            let unknowns = (shape.privates + shape.rows.len()) as f64 + 0.2 * shape.links() as f64;
            newton += 5.0 * sweep + PER_UNKNOWN * unknowns * family.agents.len() as f64;
            // The first block speaks for its family.
            let ranges = [(&family.low, &family.high), (&family.row_low, &family.row_high)];
            let mut ranges = ranges.iter().flat_map(|(low, high)| low.numbers(0).iter().zip(high.numbers(0)));
            has_sides |= ranges.any(|(&low, &high)| is_range(low, high));
        }
        let [light, exact, newton, sides] = problem.ranks().sum_of([light, exact, newton, f64::from(has_sides)]);
        Self {
            admm: light / speed + exact,
            exact,
            newton,
            steps: if sides > 0.0 { USUAL_STEPS } else { USUAL_FREE_STEPS },
        }
    }
}

/// The solve's ending, if it has come to one, and whether the constraints cannot be met from where `point` is left.
fn attempt(finish: &Finish<'_>, point: &mut Point, monitor: &mut Monitor<'_>) -> (Option<Ending>, bool) {
    let (mut steps, mut checks, mut ending) = (0, 0, monitor.limit());
    if ending.is_some() {
        return (ending, false);
    }
    let is_infeasible = finish.run(point, 0.3 * monitor.settings.tolerance, &mut |Stage { error, point }| {
        let verdict = point.map(|point| monitor.check(point));
        monitor.count(Progress { residual: error.sqrt(), finishing: true, ..Progress::default() }, verdict.as_ref());
        let shortfall = verdict.as_ref().map(|verdict| monitor.shortfall(verdict));
        ending =
            if shortfall.is_some_and(|shortfall| shortfall <= 1.0) { Some(Ending::SOLVED) } else { monitor.limit() };
        (steps, checks) = (steps + 1, checks + usize::from(verdict.is_some()));
        match shortfall {
            _ if ending.is_some() || steps >= MOST_STEPS || checks >= MOST_CHECKS => Next::Stop,
            Some(shortfall) => Next::Tighten((0.2 / shortfall).clamp(1e-3, 0.1)),
            None => Next::Go,
        }
    });
    (ending, is_infeasible)
}
