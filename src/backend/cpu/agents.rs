//! Runs the x-steps of the families that are on the CPU.

mod turns;

use std::time::{Duration, Instant};

use rayon::prelude::*;

use super::interior_point::InteriorPoint;
use super::linearized::LinearizedStep;
use super::projected_newton::ProjectedNewton;
use super::task::{Outcome, Task};
use super::{closed_form, factored, gradient};
use crate::backend::{Accuracy, Factored, Failure, Movement, State, StepKind};
use crate::error::Result;
use crate::problem::{Family, Job, Problem, Scratch, split};
use crate::simd::{AlignedVec, Lanes, Mask, with_lanes};
use crate::spread::Spread;
use crate::stop;

/// After this many x-steps in a row that ran out of gradient steps, a family is solved exactly.
const PATIENCE: usize = 3;

pub(crate) struct Agents {
    /// By family; None for one that runs elsewhere.
    steppers: Vec<Option<Stepper>>,
    penalties_changed: bool,
    /// [`Accuracy::steps`] of the last call.
    steps: usize,
    /// Of the factored families, in the last step.
    pub movement: Movement,
    /// On all x-steps so far.
    pub spent: Duration,
}

struct Stepper {
    method: Method,
    /// By block.
    memory: AlignedVec,
    is_fresh: bool,
    slow_steps: usize,
}

enum Method {
    ClosedForm,
    Custom,
    Gradient,
    ProjectedNewton(ProjectedNewton),
    InteriorPoint(Box<InteriorPoint>),
    Linearized(LinearizedStep),
    Factored(Factored),
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Stepped {
    pub error: f64,
    pub failure: Option<Failure>,
}

impl Stepper {
    fn new(problem: &Problem, family: &Family, kind: StepKind) -> Result<Self> {
        let (method, rows) = match kind {
            StepKind::ClosedForm => (Method::ClosedForm, 0),
            StepKind::Custom => (Method::Custom, 0),
            StepKind::Gradient => match ProjectedNewton::new(family) {
                Some(newton) => (Method::ProjectedNewton(newton), newton.memory().max(gradient::memory(family))),
                None => (Method::Gradient, gradient::memory(family)),
            },
            StepKind::InteriorPoint => {
                let exact = InteriorPoint::new(problem, family)?;
                let rows = exact.memory();
                (Method::InteriorPoint(Box::new(exact)), rows)
            }
        };
        Ok(Self {
            method,
            memory: AlignedVec::zeros(rows * family.lanes * family.blocks),
            is_fresh: true,
            slow_steps: 0,
        })
    }

    /// Changes from gradient steps to exact ones, if it can.
    fn promote(&mut self, problem: &Problem, family: &Family) -> bool {
        matches!(self.method, Method::Gradient | Method::ProjectedNewton(_))
            && Self::new(problem, family, StepKind::InteriorPoint).map(|exact| *self = exact).is_ok()
    }
}

/// One job's share of what an x-step writes.
struct Written<'a> {
    u: &'a mut [f64],
    x: &'a mut [f64],
    multipliers: &'a mut [f64],
    memory: &'a mut [f64],
}

impl Agents {
    /// `kinds` has one for each family, or None to leave it out.
    pub fn new(problem: &Problem, kinds: impl Iterator<Item = Option<StepKind>>) -> Result<Self> {
        let chosen: Vec<_> = problem.families.iter().zip(kinds).collect();
        let each = chosen
            .into_par_iter()
            .spread()
            .map(|(family, kind)| kind.map(|kind| Stepper::new(problem, family, kind)).transpose());
        Ok(Self {
            steppers: each.collect::<Vec<_>>().into_iter().collect::<Result<_>>()?,
            penalties_changed: true,
            steps: gradient::MAX_STEPS,
            movement: Movement::default(),
            spent: Duration::ZERO,
        })
    }

    pub fn note_new_penalties(&mut self) {
        self.penalties_changed = true;
    }

    /// To be called when the state was replaced.
    pub fn forget(&mut self) {
        self.steppers.iter_mut().flatten().for_each(|stepper| stepper.is_fresh = true);
        self.penalties_changed = true;
    }

    /// To be called when `new`, of the same structure, replaces `old`. Exact steps stay warm where they can.
    pub fn renew(&mut self, old: &Problem, new: &Problem, state: &mut State) -> Result<()> {
        for (stepper, (before, family)) in self.steppers.iter_mut().zip(old.families.iter().zip(&new.families)) {
            let Some(stepper) = stepper else { continue };
            match &stepper.method {
                Method::InteriorPoint(_) if !family.has_limits_like(before) => {
                    *stepper = Stepper::new(new, family, StepKind::InteriorPoint)?;
                }
                Method::InteriorPoint(exact) => {
                    let variables = &mut state.point.variables[family.variable_range(0..family.blocks)];
                    exact.follow_limits(before, family, variables, &mut stepper.memory);
                }
                _ => stepper.is_fresh = true,
            }
        }
        self.penalties_changed = true;
        Ok(())
    }

    /// Whether the family's step leaves out the multipliers of the rows that are bounds.
    pub fn is_structured(&self, family: usize) -> bool {
        self.steppers[family]
            .as_ref()
            .is_none_or(|stepper| !matches!(stepper.method, Method::InteriorPoint(_) | Method::Custom))
    }

    /// Returns whether any family changed from gradient steps to exact ones.
    pub fn promote_all(&mut self, problem: &Problem) -> bool {
        let each = self.steppers.iter_mut().zip(&problem.families);
        each.filter_map(|(stepper, family)| stepper.as_mut()?.promote(problem, family).then_some(())).count() > 0
    }

    /// Changes the quadratic programmes between the interior-point step and the factored one.
    fn set_factored(&mut self, problem: &Problem, factored: Option<Factored>) {
        for (stepper, family) in self.steppers.iter_mut().zip(&problem.families) {
            let Some(stepper) = stepper else { continue };
            match (&mut stepper.method, factored) {
                (Method::Factored(last), Some(factored)) if !stepper.is_fresh => *last = factored,
                // New data may have left it without a programme.
                (Method::Factored(_), _) if factored.is_none() || family.program().is_none() => {
                    // It had that step before.
                    _ = Stepper::new(problem, family, StepKind::InteriorPoint).map(|exact| *stepper = exact);
                }
                (Method::InteriorPoint(_) | Method::Factored(_), Some(factored)) => {
                    if let Some(program) = family.program() {
                        let memory =
                            AlignedVec::zeros(factored::memory(program, &family.shape) * family.lanes * family.blocks);
                        *stepper =
                            Stepper { method: Method::Factored(factored), memory, is_fresh: true, slow_steps: 0 };
                    }
                }
                _ => {}
            }
        }
    }

    /// Reads the prox centres, multipliers and penalties of the state's links, and writes `u` and the agents' answers.
    pub fn step(&mut self, problem: &Problem, state: &mut State, tolerance: f64, accuracy: &Accuracy) -> Stepped {
        // Gradient and Newton steps keep different things in the same memory.
        if std::mem::replace(&mut self.steps, accuracy.steps) != accuracy.steps {
            self.forget();
        }
        self.linearize(problem, accuracy.linearized);
        self.set_factored(problem, accuracy.factored);
        let began = Instant::now();
        let jobs: Vec<&Job> = problem.jobs.iter().filter(|job| self.steppers[job.family].is_some()).collect();
        let (mut methods, mut memories) = (Vec::new(), Vec::new());
        let steppers = self
            .steppers
            .iter_mut()
            .zip(&problem.families)
            .filter_map(|(stepper, family)| Some((stepper.as_mut()?, family)));
        for ((stepper, family), jobs) in steppers.zip(jobs.chunk_by(|a, b| a.family == b.family)) {
            let size = stepper.memory.len() / family.blocks;
            methods.extend(std::iter::repeat_n((&stepper.method, stepper.is_fresh), jobs.len()));
            memories.extend(split(
                &mut stepper.memory,
                jobs.iter().map(|job| job.blocks.start * size..job.blocks.end * size),
            ));
        }
        let u = split(&mut state.u, jobs.iter().map(|job| job.links.clone()));
        let x = split(&mut state.point.variables, jobs.iter().map(|job| job.variables.clone()));
        let multipliers = split(&mut state.point.multipliers, jobs.iter().map(|job| job.rows.clone()));
        let augmentations = [&state.prox_centre[..], &state.y, &state.rho];
        let (barrier, penalties_changed) = (state.barrier, self.penalties_changed);
        let call = Call { problem, augmentations, barrier, tolerance, accuracy, penalties_changed };
        let each = (&jobs, methods, u, x, multipliers, memories).into_par_iter();
        let outcomes =
            each.spread().map_init(<[Scratch; 2]>::default, |scratch, (job, method, u, x, multipliers, memory)| {
                let written = Written { u, x, multipliers, memory };
                with_lanes!(problem.families[job.family].lanes, L => call.job::<L>(job, method, written, scratch))
            });
        let outcomes: Vec<(usize, Outcome)> =
            jobs.iter().map(|job| job.family).zip(outcomes.collect::<Vec<_>>()).collect();

        // A stop may have left blocks out, which still have to learn what is new.
        let is_whole = !stop::is_due();
        self.penalties_changed &= !is_whole;
        self.movement = outcomes.iter().map(|(_, outcome)| outcome.movement).sum();
        state.logarithms = outcomes.iter().map(|(_, outcome)| outcome.logarithms).sum();
        let mut stepped = Stepped { error: outcomes.iter().map(|(_, outcome)| outcome.error).sum(), failure: None };
        for outcomes in outcomes.chunk_by(|a, b| a.0 == b.0) {
            let family = outcomes[0].0;
            let Some(stepper) = &mut self.steppers[family] else { continue };
            let trouble = outcomes.iter().find_map(|(_, outcome)| outcome.trouble);
            let slow = outcomes.iter().filter(|(_, outcome)| outcome.is_slow).count();
            stepper.slow_steps = if 4 * slow > outcomes.len() && accuracy.steps >= gradient::MAX_STEPS {
                stepper.slow_steps + 1
            } else {
                0
            };
            stepper.is_fresh &= !is_whole;
            if is_whole
                && (trouble.is_some() || stepper.slow_steps >= PATIENCE)
                && stepper.promote(problem, &problem.families[family])
            {
                continue;
            }
            stepped.failure = stepped.failure.or(trouble.map(|(agent, trouble)| Failure { family, agent, trouble }));
        }
        self.spent += began.elapsed();
        stepped
    }
}

/// What all jobs of one x-step share.
struct Call<'a> {
    problem: &'a Problem,
    /// The prox centres, multipliers and penalties.
    augmentations: [&'a [f64]; 3],
    barrier: Option<f64>,
    tolerance: f64,
    accuracy: &'a Accuracy,
    penalties_changed: bool,
}

impl Call<'_> {
    /// The outcome's trouble is by agent, not by lane. After a stop, the blocks that are left keep their last answers,
    /// so that ranks can complete the iteration.
    fn job<const L: usize>(
        &self,
        job: &Job,
        method: (&Method, bool),
        written: Written<'_>,
        scratch: &mut [Scratch; 2],
    ) -> Outcome {
        stop::abandonable(|| self.blocks::<L>(job, method, written, scratch)).unwrap_or_default()
    }

    fn blocks<const L: usize>(
        &self,
        job: &Job,
        (method, is_fresh): (&Method, bool),
        written: Written<'_>,
        scratch: &mut [Scratch; 2],
    ) -> Outcome {
        let (family, mut all) = (&self.problem.families[job.family], Outcome::default());
        let [u, x, multipliers, memory] =
            [written.u, written.x, written.multipliers, written.memory].map(Lanes::<L>::rows_mut);
        let [links, variables, rows, kept] = [&u, &x, &multipliers, &memory].map(|all| all.len() / job.blocks.len());
        let [prox_centre, y, rho] = self.augmentations.map(|links| Lanes::rows(&links[job.links.clone()]));
        for (at, block) in job.blocks.clone().enumerate() {
            stop::poll();
            let (u, x) = (&mut u[at * links..][..links], &mut x[at * variables..][..variables]);
            let (multipliers, memory) = (&mut multipliers[at * rows..][..rows], &mut memory[at * kept..][..kept]);
            let own = at * links..(at + 1) * links;
            let (prox_centre, y, rho) = (&prox_centre[own.clone()], &y[own.clone()], &rho[own]);
            let real = family.agents_in(block);
            let task = Task {
                block: family.block(block),
                active: Mask::from_fn(|lane| lane < real),
                prox_centre,
                y,
                rho,
                u,
                x,
                multipliers,
                memory,
                is_fresh,
                penalties_changed: self.penalties_changed,
                tolerance: self.tolerance,
                steps: self.accuracy.steps,
            };
            let outcome = match method {
                Method::Custom => super::custom::step(self.problem, task, &mut scratch[0]),
                Method::ClosedForm => closed_form::step(task, &mut scratch[0]),
                Method::ProjectedNewton(newton) if self.accuracy.steps >= gradient::MAX_STEPS => {
                    newton.step(task, scratch)
                }
                Method::Gradient | Method::ProjectedNewton(_) => gradient::step(task, scratch),
                Method::InteriorPoint(exact) => exact.step(task, self.barrier, scratch),
                Method::Linearized(linearized) => linearized.step(task, job.family, scratch),
                Method::Factored(factored) => match family.program() {
                    Some(program) => factored::step(task, program, *factored, scratch),
                    None => unreachable!("only a quadratic programme is given this step"),
                },
            };
            all.movement += outcome.movement;
            all.error += outcome.error;
            all.logarithms += outcome.logarithms;
            all.is_slow |= outcome.is_slow;
            all.trouble = all.trouble.or(outcome.trouble.map(|(lane, trouble)| (block * L + lane, trouble)));
        }
        all
    }
}
