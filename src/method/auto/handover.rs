//! When the finish takes over from ADMM, and how it is watched.
//!
//! On the CPU, work is estimated from sizes and never timed, so that the answer depends on neither the threads nor the
//! load. Only a GPU's speed is measured.

use super::attempt::{attempt, attempt_quadratic};
use super::params::factored;
use super::params::handover::*;
use crate::backend::{Plan, Report, iterations_ahead};
use crate::error::Result;
use crate::finish::{Aim, Finish};
use crate::method::driver::run::Run;
use crate::method::{Ending, Way};
use crate::problem::work::{self, PER_LINK, PER_QUADRATIC_UNKNOWN, PER_UNKNOWN, StepKind};
use crate::problem::{Problem, Role};
use crate::spread::join;
use crate::status::Placement;

pub(super) struct Handover {
    is_off: bool,
    /// How the solve that this one goes on from ended.
    pub last_way: Option<Way>,
    work: Work,
    /// The iterations that the model's shape predicts.
    predicted: f64,
    /// The least residual up to each of ADMM's iterations.
    residuals: Vec<f64>,
    not_before: usize,
    has_tried_start: bool,
    /// The iteration at which the multipliers were last tried as a certificate of infeasibility.
    refuted_at: usize,
}

/// What is known of the work before the finish is planned.
struct Work {
    /// Of an ADMM iteration: the exact x-steps, and all the rest.
    exact: f64,
    light: f64,
    /// Of a Newton step, less [`Finish::all_algebra`].
    newton: f64,
    /// The same for the predictor and corrector, if the problem is a quadratic programme and they have not failed.
    quadratic: Option<f64>,
    steps: f64,
    /// [`Engine::speed`](crate::backend::Engine::speed), as last known.
    speed: f64,
}

impl Handover {
    pub fn new(run: &mut Run<'_, '_>) -> Self {
        let settings = run.monitor.settings;
        let mut is_off = settings.finish == crate::Finish::Off;
        if let Some(cause) = Finish::obstacle(run.problem).filter(|_| !is_off) {
            run.warn(format!("the finish is off, because {cause}"));
            is_off = true;
        }
        let work = Work::new(run.problem, run.monitor.plans);
        let predicted = NETWORK_ITERATIONS * -settings.tolerance.log10();
        let is_cold = run.monitor.enough_residual.is_none();
        Self {
            is_off,
            last_way: run.monitor.way.replace(Way::Admm).filter(|_| run.monitor.iterations == 0),
            predicted: if is_cold && predicted * work.admm() > MIN_WORK && is_network(run.problem) {
                predicted
            } else {
                0.0
            },
            work,
            residuals: Vec::new(),
            not_before: 0,
            has_tried_start: false,
            refuted_at: 0,
        }
    }

    /// To be called before ADMM's first iteration, whose cold exact x-steps can cost much of a whole finish.
    pub fn open(&mut self, run: &mut Run<'_, '_>) -> Result<Option<Ending>> {
        if self.last_way == Some(Way::Finish) && !self.is_off && run.problem.ranks().is_alone() {
            return self.attempt_warm(run);
        }
        if run.monitor.settings.finish == crate::Finish::Now {
            return self.attempt_within(run, f64::INFINITY);
        }
        if 2.0 * self.work.exact <= self.work.admm() || run.engine.all_placement() != Placement::Cpu {
            return Ok(None);
        }
        // A whole finish of a quadratic programme takes as much work as a few exact x-steps.
        let is_large = EXACT_ITERATIONS * self.work.admm() > MIN_WORK && run.problem.is_coupled();
        let is_direct =
            self.work.quadratic.is_some() && is_large && run.engine.speed().is_some() && self.last_way.is_none();
        self.attempt_within(run, self.predicted.max(if is_direct { EXACT_ITERATIONS } else { 0.0 }))
    }

    /// Runs the finish from the last answer, and if that fails, afresh.
    fn attempt_warm(&mut self, run: &mut Run<'_, '_>) -> Result<Option<Ending>> {
        let Some(finish) = run.monitor.verifier.finish().filter(|finish| finish.is_direct()) else { return Ok(None) };
        let start = run.engine.point(run.problem, false)?.into_owned();
        let attempt = if self.work.quadratic.is_some() { attempt_quadratic } else { attempt };
        match attempt(&finish, Aim::NearOptimum, start, run.monitor) {
            None => self.attempt_within(run, f64::INFINITY),
            ending => Ok(ending),
        }
    }

    /// The work of the shorter way without factored steps.
    fn unfactored_work(&self) -> f64 {
        let work = &self.work;
        let by_finish = EARLIEST as f64 * work.admm() + factored::FINISH_STEPS * work.steps * work.newton;
        (factored::EXACT_ITERATIONS * work.admm()).min(if self.is_off { f64::INFINITY } else { by_finish })
    }

    /// Whether factored steps are worth a try. A GPU that is yet to be measured gets one if that risks little.
    pub fn admits_factored(&self, run: &Run<'_, '_>) -> bool {
        let (problem, is_first) = (run.problem, self.last_way != Some(Way::Admm) && run.monitor.iterations == 0);
        let is_worth_planning = self.work.exact > 0.0 && self.unfactored_work() >= factored::MIN_WORK;
        if !(is_first && problem.is_coupled() && problem.ranks().is_alone() && is_worth_planning) {
            return false;
        }
        problem.plan_programs();
        let least = if run.engine.speed().is_some() { factored::USUAL_ITERATIONS } else { factored::EARLIEST as f64 };
        problem.families.iter().any(|family| family.program().is_some()) && self.factored_iterations(run) >= least
    }

    /// How many factored iterations take as much work as the other ways.
    pub fn factored_iterations(&self, run: &Run<'_, '_>) -> f64 {
        let (mut light, mut exact) = (self.work.light, self.work.exact);
        for (family, plan) in run.problem.families.iter().zip(run.monitor.plans) {
            if let Some(program) = family.program() {
                (light, exact) = (light + program.work * family.blocks as f64, exact - plan.work(family));
            }
        }
        self.unfactored_work() / (light / run.engine.speed().unwrap_or(1.0) + exact.max(0.0))
    }

    /// Runs ADMM's `opening`. Planning a finish is mostly one thread's work, so a predicted one is planned meanwhile.
    pub fn plan_during<'a, 'm, T: Send>(
        &self,
        run: &mut Run<'a, 'm>,
        opening: impl FnOnce(&mut Run<'a, 'm>) -> T + Send,
    ) -> T {
        let problem = run.problem;
        // Ranks talk while they plan, which only one thread may do.
        let is_needless = self.is_off || run.monitor.verifier.is_planned() || !problem.ranks().is_alone();
        if is_needless || self.per_step(self.predicted) <= self.work.newton {
            return opening(run);
        }
        let (opened, finish) = join(|| opening(run), || Finish::plan(problem).map(Finish::prepared));
        run.monitor.verifier.adopt(finish);
        opened
    }

    /// To be called after the opening. A GPU first runs an interval, by which its speed is known.
    pub fn follow_prediction(&mut self, run: &mut Run<'_, '_>) -> Result<Option<Ending>> {
        let is_due = self.not_before == 0 && run.engine.all_placement() == Placement::Cpu;
        if is_due { self.attempt_within(run, self.predicted) } else { Ok(None) }
    }

    /// The work that a Newton step may take, if the finish is to replace this many of ADMM's iterations.
    fn per_step(&self, iterations: f64) -> f64 {
        iterations * self.work.admm() / self.work.steps
    }

    /// To be called after each interval. Runs the finish if that should be the shorter way, and returns the solve's
    /// ending if it came to one. ADMM's state is left as it was.
    pub fn consider(&mut self, run: &mut Run<'_, '_>, report: &Report) -> Result<Option<Ending>> {
        for iteration in &report.iterations {
            self.residuals
                .push(self.residuals.last().map_or(f64::INFINITY, |&least| least).min(iteration.combined_residual()));
        }
        let done = self.residuals.len();
        self.work.speed = run.engine.speed().unwrap_or(1.0);
        if let Some(ending) = (done >= LAST_CHANCE).then(|| run.monitor.conflict()).flatten() {
            return Ok(Some(ending));
        }
        // Where the constraints cannot be met, the residual stays, and the multipliers grow along a certificate.
        if self.residuals[done - 1] > STEADY * self.residuals[done / 2]
            && 2 * done >= 3 * self.refuted_at
            && run.monitor.may_refute()
        {
            self.refuted_at = done;
            if let Some(ending) = run.monitor.refute(&run.engine.state()?.repriced_point(run.problem), !self.is_off) {
                return Ok(Some(ending));
            }
        }
        if done < self.not_before {
            return Ok(None);
        }
        let measured = if done < EARLIEST { 0.0 } else { iterations_ahead(&self.residuals, run.checks.threshold()) };
        // A residual that is small while the gap is large shows a problem too ill-conditioned for ADMM.
        let measured = if run.monitor.verifier.misled > 1 { f64::INFINITY } else { measured };
        self.attempt_within(run, measured.max(self.predicted - done as f64))
    }

    /// Runs the finish whatever it costs, for when ADMM has failed.
    pub fn force(&mut self, run: &mut Run<'_, '_>) -> Result<Option<Ending>> {
        if self.residuals.len() < self.not_before {
            return Ok(None);
        }
        self.attempt_within(run, f64::INFINITY)
    }

    /// As [`Self::force`], when ADMM has given up.
    pub fn rescue(&mut self, run: &mut Run<'_, '_>) -> Result<Option<Ending>> {
        if self.not_before > 0 { Ok(None) } else { self.attempt_within(run, f64::INFINITY) }
    }

    /// Runs the finish if it should take less work than this many of ADMM's iterations.
    fn attempt_within(&mut self, run: &mut Run<'_, '_>, iterations: f64) -> Result<Option<Ending>> {
        let per_step = self.per_step(iterations);
        if self.is_off || per_step <= self.work.quadratic.unwrap_or(self.work.newton) {
            return Ok(None);
        }
        let Some(finish) = run.monitor.verifier.finish().filter(|finish| finish.is_direct()) else {
            if !run.problem.ranks().is_alone() {
                run.warn("the finish is off, because its factors would be too large for several ranks".to_owned());
            }
            self.is_off = true;
            return Ok(None);
        };
        let algebra = finish.all_algebra();
        if self.work.quadratic.take_if(|work| per_step > *work + algebra).is_some()
            && let Some(ending) = attempt_quadratic(&finish, Aim::Optimum, run.problem.start(), run.monitor)
        {
            return Ok(Some(ending));
        }
        if per_step <= self.work.newton + algebra {
            return Ok(None);
        }
        self.not_before = (RETRY * self.residuals.len()).max(EARLIEST);
        let reached =
            if run.monitor.iterations == 0 { None } else { Some(run.engine.point(run.problem, false)?.into_owned()) };
        // What leads the steps astray may be the point that ADMM has reached.
        let (problem, has_tried_start) = (run.problem, std::mem::replace(&mut self.has_tried_start, true));
        let start = std::iter::once_with(|| problem.start()).take(usize::from(!has_tried_start));
        Ok(reached.into_iter().chain(start).find_map(|point| attempt(&finish, Aim::Optimum, point, run.monitor)))
    }
}

fn is_network(problem: &Problem) -> bool {
    let links = problem.families.iter().map(|family| family.shape.links()).max().unwrap_or(0);
    let links = problem.ranks().largest_of([links as f64])[0] as usize;
    problem.entries.iter().filter(|entry| entry.role == Role::Coupled).count() > NETWORK * links
}

impl Work {
    /// Of an iteration.
    fn admm(&self) -> f64 {
        self.light / self.speed + self.exact
    }

    fn new(problem: &Problem, plans: &[Plan]) -> Self {
        let (mut light, mut exact) = (PER_LINK * problem.links.len() as f64, 0.0);
        let mut newton = if problem.ranks().is_first() { PER_UNKNOWN * problem.entries.len() as f64 } else { 0.0 };
        let mut quadratic = PER_QUADRATIC_UNKNOWN * problem.entries.len() as f64;
        let is_range = |low: f64, high: f64| low < high && (low.is_finite() || high.is_finite());
        let mut has_bounds = problem.entries.iter().any(|entry| is_range(entry.low, entry.high) || entry.weight > 0.0);
        for (family, plan) in problem.families.iter().zip(plans) {
            let shape = &family.shape;
            *if plan.kind == StepKind::InteriorPoint { &mut exact } else { &mut light } += plan.work(family);
            let unknowns = (shape.privates + shape.rows.len()) as f64 + 0.2 * shape.links() as f64;
            newton +=
                work::of_hessian(family.work() * family.blocks) + PER_UNKNOWN * unknowns * family.agents.len() as f64;
            quadratic += PER_QUADRATIC_UNKNOWN * (shape.cost_slot() * family.blocks) as f64
                + (shape.links() * family.agents.len()) as f64;
            // The first block speaks for its family.
            let ranges = [(&family.low, &family.high), (&family.row_low, &family.row_high)];
            let mut ranges = ranges.iter().flat_map(|(low, high)| low.numbers(0).iter().zip(high.numbers(0)));
            has_bounds |= ranges.any(|(&low, &high)| is_range(low, high));
        }
        let [light, exact, newton, sides] = problem.ranks().sum_of([light, exact, newton, f64::from(has_bounds)]);
        let quadratic = (problem.ranks().is_alone() && problem.is_quadratic()).then_some(quadratic);
        Self {
            light,
            exact,
            newton,
            quadratic,
            speed: 1.0,
            steps: if sides > 0.0 { USUAL_STEPS } else { USUAL_FREE_STEPS },
        }
    }
}
