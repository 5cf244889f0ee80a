//! Measures iterations and whole solves, for `consort bench` and benches/. It is no part of the stable interface.

use std::fmt::Write;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::backend::cpu::MAX_STEPS;
use crate::backend::{Accuracy, Batch, Choice, MEMORY, Plan, Profiled, State, Timing};
use crate::compile::{Context, Instance};
use crate::error::Result;
use crate::problem::Problem;
use crate::simd::WIDE;
use crate::status::Placement;
use crate::{Backend, Data, Model, Settings, Solver};

/// The iterations of one measurement. Later ones would find the agents with little left to do.
pub const ITERATIONS: usize = 16;
/// The report takes the best of up to this many measurements, as long as they have taken less than `ROUNDS_SECONDS`.
const ROUNDS: usize = 7;
const ROUNDS_SECONDS: f64 = 1.0;
/// Of a whole solve, unless the settings have one.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// A problem on one back end.
pub struct Rig {
    problem: Arc<Problem>,
    engine: Box<dyn Profiled>,
}

/// What to time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// The agents' steps.
    XStep,
    /// The rest of a plain iteration.
    Coordinator,
    /// A plain iteration, as the host sees it.
    Iteration,
    /// An iteration with Anderson acceleration.
    Accelerated,
}

fn start(problem: &Problem) -> State {
    State::at(problem, problem.start(), &problem.scales().penalties)
}

impl Rig {
    /// On the back end that the settings choose.
    pub fn new(model: &Model, data: &Data, settings: &Settings) -> Result<Self> {
        Self::of(&expand(model, data, WIDE)?, settings)
    }

    fn of(problem: &Arc<Problem>, settings: &Settings) -> Result<Self> {
        let plans = Plan::all(problem);
        let engine = Choice::new(problem, &plans, settings)?.profiled(problem, &plans, start(problem))?;
        Ok(Self { problem: problem.clone(), engine })
    }

    /// Goes back to the start, and past the first iteration, which prepares the others.
    fn rewind(&mut self, iterations: usize, memory: usize) -> Result<Batch> {
        let accuracy = Accuracy {
            share: 1e-3,
            most: 1e-5 * self.problem.scales().cost_change,
            steps: MAX_STEPS,
            linearized: None,
            factored: None,
        };
        let batch = Batch { iterations, stop_below: -1.0, memory, outer: None, accuracy, measures_movement: false };
        self.engine.load(start(&self.problem))?;
        self.engine.run(&Batch { iterations: 1, ..batch.clone() }).map(|_| batch)
    }

    /// The mean seconds of a part, over this many iterations from the start.
    pub fn seconds(&mut self, part: Part, iterations: usize) -> Result<f64> {
        let batch = self.rewind(iterations, if part == Part::Accelerated { MEMORY } else { 0 })?;
        let began = Instant::now();
        let (ran, seconds) = match part {
            Part::Iteration | Part::Accelerated => {
                (self.engine.run(&batch)?.iterations.len(), began.elapsed().as_secs_f64())
            }
            Part::XStep | Part::Coordinator => {
                let (ran, timings) = self.engine.profile(&batch)?;
                (ran, timings.iter().filter(|it| it.is_x_step == (part == Part::XStep)).map(|it| it.seconds).sum())
            }
        };
        Ok(seconds / ran.max(1) as f64)
    }

    fn best_seconds(&mut self, part: Part) -> Result<f64> {
        rounds().try_fold(f64::INFINITY, |least, _| Ok(least.min(self.seconds(part, ITERATIONS)?)))
    }

    /// For one iteration.
    fn best_timings(&mut self) -> Result<Vec<Timing>> {
        let mut best: Vec<Timing> = Vec::new();
        for _ in rounds() {
            let batch = self.rewind(ITERATIONS, 0)?;
            let (ran, timings) = self.engine.profile(&batch)?;
            let each = timings.into_iter().map(|timing| {
                let earlier = best.iter().find(|it| it.kernel == timing.kernel).map_or(f64::INFINITY, |it| it.seconds);
                let (seconds, bytes) = (earlier.min(timing.seconds / ran as f64), timing.bytes / ran);
                Timing { seconds, bytes, dispatches: timing.dispatches / ran, ..timing }
            });
            best = each.collect();
        }
        Ok(best)
    }

    /// Returns the x-step's seconds.
    fn describe(&mut self, text: &mut String) -> Result<f64> {
        let (bandwidth, timings) = (self.engine.bandwidth()?, self.best_timings()?);
        let _ = writeln!(text, "  streaming triad: {:.1} GB/s", bandwidth / 1e9);
        let _ = writeln!(text, "  {:24}{:>11}{:>11}{:>9}{:>10}", "in one iteration", "ms", "MB", "GB/s", "of triad");
        for Timing { kernel, dispatches, seconds, bytes, .. } in &timings {
            let name = if *dispatches > 1 { format!("{kernel} × {dispatches}") } else { (*kernel).to_owned() };
            let (megabytes, rate) = (*bytes as f64 / 1e6, *bytes as f64 / seconds);
            let (milliseconds, share) = (seconds * 1e3, 100.0 * rate / bandwidth);
            let _ = writeln!(text, "  {name:24}{milliseconds:11.3}{megabytes:11.2}{:9.1}{share:9.0}%", rate / 1e9);
        }
        for (name, part) in [("all, plain", Part::Iteration), ("all, with Anderson", Part::Accelerated)] {
            let seconds = self.best_seconds(part)?;
            let steps = self.problem.agents() as f64 / seconds;
            let _ = writeln!(text, "  {name:24}{:11.3}   {steps:.2e} agent-steps a second", seconds * 1e3);
        }
        if self.engine.all_placement() == Placement::Hybrid {
            *text += "  Some agents ran on the CPU. Their time is only in the last two lines.\n";
        }
        Ok(timings.iter().filter(|timing| timing.is_x_step).map(|timing| timing.seconds).sum())
    }
}

fn rounds() -> impl Iterator<Item = usize> {
    let began = Instant::now();
    (0..ROUNDS).take_while(move |&round| round == 0 || began.elapsed().as_secs_f64() < ROUNDS_SECONDS)
}

fn expand(model: &Model, data: &Data, lanes: usize) -> Result<Arc<Problem>> {
    let tables = data.load(&model.program.tables, model.folder.as_deref())?;
    let context = Context::new(model.source.clone(), model.program.clone(), tables, data.params())?;
    Ok(Instance::with_lanes(context, lanes)?.problem)
}

/// Adds a line on the set-up and the solve together. Returns their seconds, if it was solved.
fn time_solve(
    model: &Model,
    data: &Data,
    settings: Settings,
    on_cpu: Option<f64>,
    text: &mut String,
) -> Result<Option<f64>> {
    let (began, limit) = (Instant::now(), settings.time_limit.unwrap_or(TIME_LIMIT));
    let mut solver = Solver::new(model, data, settings.time_limit(limit))?;
    let (solution, seconds) = (solver.solve()?, began.elapsed().as_secs_f64());
    let (status, iterations, backend) = (solution.status(), solution.iterations(), solution.backend());
    let _ =
        writeln!(text, "  a whole solve: {seconds:.2} s, {status} after {iterations} iterations, backend {backend}");
    if let Some((readbacks, waited)) = solver.choice().waits() {
        let (host, share) = (seconds - waited, 100.0 * (1.0 - waited / seconds));
        let _ = writeln!(
            text,
            "  the host's share: {host:.2} s, or {share:.0}%; it waited for the rest, with {readbacks} readbacks"
        );
        if let Some(on_cpu) = on_cpu.filter(|_| solution.is_solved()) {
            let _ = writeln!(
                text,
                "  with an infinitely fast device, it would be {:.1} times as fast as the cpu",
                on_cpu / host
            );
        }
    }
    Ok(solution.is_solved().then_some(seconds))
}

/// Hands `show` a paragraph for each back end that the settings admit. `Auto` admits both.
pub(crate) fn report(
    model: &Model,
    data: &Data,
    settings: &Settings,
    show: impl Fn(String) -> Result<()>,
) -> Result<()> {
    let problem = expand(model, data, WIDE)?;
    show(format!("agents: {}, links: {}\n", problem.agents(), problem.links.count()))?;
    let mut cpu_seconds = None;
    if settings.backend != Backend::Gpu {
        let on_cpu = settings.clone().backend(Backend::Cpu);
        let mut rig = Rig::of(&problem, &on_cpu)?;
        let mut text = format!("\ncpu: {}\n", rig.engine.hardware());
        let wide = rig.describe(&mut text)?;
        drop(rig);
        let narrow = Rig::of(&expand(model, data, 1)?, &on_cpu)?.best_seconds(Part::XStep)?;
        let (name, ratio) = ("x-step on one lane", narrow / wide);
        let _ = writeln!(text, "  {name:24}{:11.3}   SIMD is {ratio:.1} times as fast", narrow * 1e3);
        cpu_seconds = time_solve(model, data, on_cpu, None, &mut text)?;
        show(text)?;
    }
    if settings.backend == Backend::Auto && crate::backend::devices().is_empty() {
        return show("\ngpu: no adapter was found\n".to_owned());
    }
    if settings.backend != Backend::Cpu {
        let began = Instant::now();
        let mut rig = Rig::of(&problem, &settings.clone().backend(Backend::Gpu))?;
        let mut text = format!("\ngpu: {}\n", rig.engine.hardware());
        rig.rewind(1, MEMORY)?;
        let _ =
            writeln!(text, "  opening, compiling, uploading and one iteration: {:.2} s", began.elapsed().as_secs_f64());
        rig.describe(&mut text)?;
        drop(rig);
        time_solve(model, data, settings.clone().backend(Backend::Gpu), cpu_seconds, &mut text)?;
        show(text)?;
    }
    Ok(())
}
