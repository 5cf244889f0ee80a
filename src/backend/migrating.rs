//! The engine of `--backend auto` where there may be a GPU: it goes where the iterations ahead take less time.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Instant;

use super::choice::Card;
use super::cpu::{Cpu, Stepped};
use super::gpu::{self, Assignment, Gpu};
use super::pace::{self, Pace};
use super::{Batch, Engine, Plan, Report, Rules, State, Turn};
use crate::error::Result;
use crate::problem::{Point, Problem};
use crate::status::Placement;

/// The iterations of an easy solve and of a factored run. They are expected until a rate is known, after this many.
const USUAL_ITERATIONS: [usize; 2] = [50, 500];
const FIRST_RATE: usize = 6;
/// A move loses what the factored steps have learnt, so it comes early or not at all.
const LAST_FACTORED_MOVE: usize = 100;

pub(super) struct Migrating {
    problem: Arc<Problem>,
    plans: Vec<Plan>,
    card: Arc<Card>,
    place: Place,
    /// There is no GPU, or it has failed.
    is_settled: bool,
    is_factored: bool,
    pace: Pace,
    /// Found when a GPU first looks worthwhile.
    assignments: Option<Vec<Assignment>>,
    /// The least residual up to each iteration.
    residuals: Vec<f64>,
    /// The batches since the last move. The first one allocates and compiles, so its time does not count.
    batches: usize,
    has_run: [bool; 2],
    warnings: Vec<String>,
}

enum Place {
    Cpu(Box<Cpu>),
    Gpu(Box<Gpu>),
}

impl Migrating {
    pub fn new(problem: &Arc<Problem>, plans: &[Plan], card: Arc<Card>, state: State) -> Result<Self> {
        let mut engine = Self {
            problem: problem.clone(),
            plans: plans.to_vec(),
            card,
            place: Place::Cpu(Box::new(Cpu::new(problem.clone(), plans, state)?)),
            is_settled: false,
            is_factored: false,
            pace: Pace::default(),
            assignments: None,
            residuals: Vec::new(),
            batches: 0,
            has_run: [false; 2],
            warnings: Vec::new(),
        };
        engine.begin(false);
        Ok(engine)
    }

    fn inner(&self) -> &dyn Engine {
        match &self.place {
            Place::Cpu(cpu) => &**cpu,
            Place::Gpu(gpu) => &**gpu,
        }
    }

    fn inner_mut(&mut self) -> &mut dyn Engine {
        match &mut self.place {
            Place::Cpu(cpu) => &mut **cpu,
            Place::Gpu(gpu) => &mut **gpu,
        }
    }

    /// Starts on another kind of iteration.
    fn begin(&mut self, is_factored: bool) {
        (self.is_factored, self.pace) = (is_factored, Pace::new(&self.problem, &self.plans, is_factored));
        (self.assignments, self.residuals, self.batches) = (None, Vec::new(), 0);
    }

    fn iterations_ahead(&self, goal: f64) -> f64 {
        match self.residuals.len() {
            done if done < FIRST_RATE || self.is_factored => {
                USUAL_ITERATIONS[usize::from(self.is_factored)].saturating_sub(done) as f64
            }
            _ => pace::iterations_ahead(&self.residuals, goal),
        }
    }

    fn cost_of_move(&self) -> f64 {
        pace::SECONDS_PER_LINK * self.problem.links.count() as f64 / rayon::current_num_threads() as f64
    }

    fn cost_of_opening(&self) -> f64 {
        if self.card.is_open() { 0.0 } else { pace::OPENING_SECONDS }
    }

    /// Moves the state if that pays.
    fn choose(&mut self, batch: &Batch) -> Result<()> {
        if batch.accuracy.factored.is_some() != self.is_factored {
            self.begin(!self.is_factored);
        }
        let is_early = self.residuals.len() <= LAST_FACTORED_MOVE;
        if self.is_settled || batch.accuracy.factored.is_some_and(|it| !(is_early && it.since_restart == Some(0))) {
            return Ok(());
        }
        let (ahead, of_move) = (self.iterations_ahead(batch.stop_below), self.cost_of_move());
        match &self.place {
            Place::Gpu(gpu) if gpu.has_left() => self.is_settled = true,
            Place::Gpu(_) if self.pace.favours_cpu(ahead, of_move, self.card.is_discrete()) => {
                let state = self.inner_mut().state()?.clone();
                self.move_to(Place::Cpu(Box::new(Cpu::new(self.problem.clone(), &self.plans, state)?)));
            }
            Place::Gpu(_) => {}
            Place::Cpu(_) => {
                let cost = of_move + self.cost_of_opening();
                if self.pace.favours_gpu(ahead, cost) && self.assignments.is_none() {
                    self.assign();
                }
                if self.pace.favours_gpu(ahead, cost) {
                    self.try_gpu()?;
                }
            }
        }
        Ok(())
    }

    /// Finds the share of the work that fits a GPU.
    fn assign(&mut self) {
        let (problem, own) = (&*self.problem, gpu::assignments(&self.problem, &self.plans));
        let now = if self.is_factored { gpu::with_factored(problem, &own) } else { own.clone() };
        let [on_device, on_host] = pace::predict(problem, &self.plans, &now, self.is_factored);
        (self.pace.share, self.assignments) = (on_device / (on_device + on_host), Some(own));
    }

    fn try_gpu(&mut self) -> Result<()> {
        self.is_settled = !self.card.exists();
        if self.is_settled || !(self.card.is_discrete() || self.pace.on_cpu.is_some()) {
            return Ok(());
        }
        match self.card.device() {
            Ok(device) => {
                let (state, assignments) =
                    (self.inner_mut().state()?.clone(), self.assignments.clone().unwrap_or_default());
                let gpu = Gpu::new(device, self.problem.clone(), &self.plans, assignments, self.card.storage, state);
                self.move_to(Place::Gpu(Box::new(gpu)));
            }
            Err(error) => {
                self.warnings.push(format!("the solve runs on the CPU: {error}"));
                self.is_settled = true;
            }
        }
        Ok(())
    }

    fn move_to(&mut self, place: Place) {
        let warnings = self.inner_mut().warnings();
        self.warnings.extend(warnings);
        (self.place, self.batches) = (place, 0);
    }

    fn note(&mut self, report: &Report, began: Instant) {
        let (is_on_gpu, placement) = (matches!(self.place, Place::Gpu(_)), self.inner().all_placement());
        self.has_run = [self.has_run[0] || placement != Placement::Cpu, self.has_run[1] || placement != Placement::Gpu];
        for iteration in &report.iterations {
            let least = self.residuals.last().copied().unwrap_or(f64::INFINITY);
            self.residuals.push(least.min(iteration.combined_residual()));
        }
        self.batches += 1;
        if self.batches > 1 {
            let seconds = self.card.seconds(is_on_gpu, began) / report.iterations.len().max(1) as f64;
            let measured = if is_on_gpu { &mut self.pace.on_gpu } else { &mut self.pace.on_cpu };
            // Other work on the machine only ever adds time.
            *measured = Some(measured.map_or(seconds, |least| least.min(seconds)));
        }
    }
}

impl Engine for Migrating {
    fn run(&mut self, batch: &Batch) -> Result<Report> {
        self.choose(batch)?;
        let began = Instant::now();
        self.inner_mut().run(batch).inspect(|report| self.note(report, began))
    }

    fn run_with(&mut self, batch: &Batch, rules: Rules<'_>) -> Result<Option<Report>> {
        self.choose(batch)?;
        let began = Instant::now();
        Ok(self.inner_mut().run_with(batch, rules)?.inspect(|report| self.note(report, began)))
    }

    fn penalties(&self) -> Vec<f64> {
        self.inner().penalties()
    }

    fn scale_penalties(&mut self, factors: &[f64]) -> Result<()> {
        self.inner_mut().scale_penalties(factors)
    }

    fn state(&mut self) -> Result<&State> {
        self.inner_mut().state()
    }

    fn point(&mut self, problem: &Problem, is_agreed: bool) -> Result<Cow<'_, Point>> {
        self.inner_mut().point(problem, is_agreed)
    }

    fn screen(&mut self) -> Option<f64> {
        self.inner_mut().screen()
    }

    fn has_slack(&mut self) -> Result<bool> {
        self.inner_mut().has_slack()
    }

    fn load(&mut self, state: State) -> Result<()> {
        self.inner_mut().load(state)
    }

    /// The measured times still hold.
    fn renew(&mut self, problem: &Arc<Problem>) -> Result<bool> {
        (self.problem, self.residuals, self.has_run) = (problem.clone(), Vec::new(), [false; 2]);
        self.inner_mut().renew(problem)
    }

    fn edit(&mut self) -> Result<&mut State> {
        self.inner_mut().edit()
    }

    fn take_turn(&mut self, turn: &Turn<'_>) -> Result<Stepped> {
        self.inner_mut().take_turn(turn)
    }

    fn all_placement(&self) -> Placement {
        Placement::of(self.has_run)
    }

    fn shortest_batch(&self) -> usize {
        self.inner().shortest_batch()
    }

    /// A factored run that would start on a GPU has no speed yet.
    fn speed(&self) -> Option<f64> {
        let is_new = matches!(self.place, Place::Cpu(_)) && !self.is_settled && self.residuals.is_empty();
        let moves_at_once = || {
            let pace = Pace::new(&self.problem, &self.plans, true);
            pace.favours_gpu(USUAL_ITERATIONS[1] as f64, self.cost_of_move() + self.cost_of_opening())
                && self.card.is_discrete()
        };
        if is_new && moves_at_once() { None } else { self.inner().speed() }
    }

    fn raise_precision(&mut self) -> Result<bool> {
        self.inner_mut().raise_precision()
    }

    fn release(&mut self) {
        self.inner_mut().release();
    }

    fn warnings(&mut self) -> Vec<String> {
        [std::mem::take(&mut self.warnings), self.inner_mut().warnings()].concat()
    }
}
