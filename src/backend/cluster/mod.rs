//! The back end of several ranks. Each takes its own agents' x-steps on a CPU or GPU back end, and coordinates their
//! links on its host. Only the sums along the [`seams`] cross between ranks.

mod delayed;
mod seams;

use std::fmt::Write;
use std::io::Write as _;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable, cast_slice_mut};
use delayed::Delayed;
use seams::{Seams, SumHistory};

use super::control::{Decision, Sums};
use super::cpu::{Coordinator, History, Stepped};
use super::{Accuracy, Batch, Control, Delays, Engine, Failure, Report, State, Trouble, Turn};
use crate::error::{Error, ErrorKind, Result};
use crate::problem::Problem;
use crate::ranks::World;
use crate::status::Placement;

/// The exit code of a system failure.
const ABORTED: u8 = 3;

pub(crate) struct Cluster {
    world: &'static dyn World,
    worker: Worker,
    past_sums: SumHistory,
    delayed: Option<Delayed>,
    /// Every rank's state has the values and prices of all entries.
    is_agreed: bool,
}

/// One rank's half of an iteration, before and after the sums are exchanged.
struct Worker {
    problem: Arc<Problem>,
    inner: Box<dyn Engine>,
    seams: Seams,
    coordinator: Coordinator,
    history: History,
    control: Control,
    /// By coupling.
    penalties: Vec<f64>,
    keeps_penalties: bool,
}

/// What the ranks add up in each iteration, besides the seams' sums.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Norms {
    sums: Sums,
    error: f64,
    /// The ranks on which an agent failed, by [`TROUBLES`].
    troubles: [f64; 3],
}

const TROUBLES: [Trouble; 3] = [Trouble::Infeasible(0), Trouble::Unbounded, Trouble::NotANumber];
const NORMS: usize = size_of::<Norms>() / size_of::<f64>();

fn is_alike(a: Trouble, b: Trouble) -> bool {
    std::mem::discriminant(&a) == std::mem::discriminant(&b)
}

impl Norms {
    /// The same kind of failure on every rank, which is `own` where that is of this kind.
    fn failure(&self, own: Option<Failure>) -> Option<Failure> {
        let trouble = TROUBLES[self.troubles.iter().position(|&ranks| ranks > 0.0)?];
        let own = own.filter(|own| is_alike(own.trouble, trouble));
        own.or(Some(Failure { family: Failure::ELSEWHERE, agent: 0, trouble }))
    }
}

impl Worker {
    /// Takes the x-steps. Returns this rank's norms, its share of the seams' sums of plain wishes, and its failure.
    fn answer(&mut self, batch: &Batch) -> Result<(Norms, Vec<f64>, Option<Failure>)> {
        let share = self.problem.agents() as f64 / self.problem.all_agents().max(1) as f64;
        let accuracy = Accuracy { most: share * self.control.allowed_error(batch), ..batch.accuracy };
        let keeps_penalties = std::mem::replace(&mut self.keeps_penalties, true);
        let Stepped { error, failure } = self.inner.take_turn(&Turn { agents: None, accuracy, keeps_penalties })?;
        let state = self.inner.edit()?;
        let sums = self.history.measure(state, self.control.columns, batch.memory);
        let wishes = if batch.memory > 0 { self.history.plain_wishes() } else { &mut state.y };
        let of_seams = self.coordinator.sums(wishes, &state.rho, &self.seams.segments);
        let troubles = TROUBLES.map(|trouble| f64::from(failure.is_some_and(|own| is_alike(own.trouble, trouble))));
        Ok((Norms { sums, error, troubles }, of_seams, failure))
    }

    /// The x̄, z and y steps, given the seams' sums of the wishes as `weights` mix them.
    fn coordinate(&mut self, batch: &Batch, decision: &Decision, of_seams: &[f64]) -> Result<()> {
        let (problem, state) = (&*self.problem, self.inner.edit()?);
        self.coordinator.agree(problem, state, |chunk, wishes| {
            if batch.memory > 0 {
                self.history.mix(chunk, wishes, &decision.weights);
            }
        });
        for (entry, sums) in self.seams.by_entry(of_seams) {
            let penalty = self.penalties[problem.entries[entry].coupling as usize];
            let [copies, parts] = [2 * entry, 2 * entry + 1].map(|segment| problem.links.uses(segment) as f64);
            self.coordinator.overrule(problem, entry, [copies * penalty, parts / penalty], sums);
        }
        let growth = decision.iteration.outer_step;
        self.coordinator.deal(problem, state, batch.outer, growth);
        if let Some(growth) = growth {
            self.penalties.iter_mut().for_each(|penalty| *penalty *= growth);
            self.keeps_penalties = false;
        }
        Ok(())
    }
}

impl Cluster {
    /// `inner` is the engine of this rank's agents. For a process that is alone, it is all there is to it.
    pub fn around(problem: &Arc<Problem>, mut inner: Box<dyn Engine>) -> Result<Box<dyn Engine>> {
        let Some(world) = problem.ranks().world() else { return Ok(inner) };
        let state = inner.edit()?;
        let worker = Worker {
            problem: problem.clone(),
            seams: Seams::new(problem),
            coordinator: Coordinator::new(problem, state),
            history: History::default(),
            control: Control::default(),
            penalties: state.penalties_of_all(problem),
            keeps_penalties: false,
            inner,
        };
        Ok(Box::new(Self { world, worker, past_sums: SumHistory::default(), delayed: None, is_agreed: true }))
    }

    /// One all-reduce in each iteration. Anderson's mix is linear, so its sums follow from those of the plain wishes.
    fn run_in_step(&mut self, batch: &Batch) -> Result<Report> {
        let (worker, mut report, mut goes_on) = (&mut self.worker, Report::default(), batch.iterations > 0);
        while goes_on {
            let (mut norms, mut sums, failure) = worker.answer(batch)?;
            worker.seams.add_up(self.world, cast_slice_mut(std::slice::from_mut(&mut norms)), &mut sums);
            let columns = worker.control.columns;
            let decision = worker.control.decide(batch, &norms.sums, norms.error);
            if batch.memory > 0 {
                self.past_sums.mix(&mut sums, columns, &decision.weights);
            }
            worker.coordinate(batch, &decision, &sums)?;
            goes_on = report.add(batch, decision.iteration, norms.failure(failure));
        }
        Ok(report)
    }
}

/// The other ranks are waiting within an iteration, where they cannot be told.
fn abort(world: &dyn World, error: &Error) -> ! {
    let (rank, count) = world.rank();
    // There is nowhere to report a failure of standard error.
    let _ = writeln!(std::io::stderr(), "error: {error}\n  = on rank {rank} of {count}");
    world.abort(ABORTED)
}

impl Engine for Cluster {
    fn run(&mut self, batch: &Batch) -> Result<Report> {
        self.worker.inner.edit()?.set_slack(batch.outer.is_some());
        let ranks = self.worker.problem.ranks();
        ranks.meet();
        self.is_agreed = false;
        let mut report = match &mut self.delayed {
            Some(delayed) => delayed.run(self.world, &mut self.worker, batch),
            None => self.run_in_step(batch).unwrap_or_else(|error| abort(self.world, &error)),
        };
        if batch.look && report.iterations.len() == batch.iterations {
            let Worker { problem, inner, coordinator, .. } = &mut self.worker;
            let mut movement = coordinator.movement(problem, inner.edit()?);
            ranks.sum(cast_slice_mut(&mut movement));
            report.movement = Some(movement);
        }
        Ok(report)
    }

    fn penalties(&self) -> Vec<f64> {
        self.worker.penalties.clone()
    }

    fn scale_penalties(&mut self, factors: &[f64]) -> Result<()> {
        let worker = &mut self.worker;
        worker.coordinator.scale_penalties(&worker.problem, worker.inner.edit()?, factors);
        worker.penalties.iter_mut().zip(factors).for_each(|(penalty, factor)| *penalty *= factor);
        worker.keeps_penalties = false;
        worker.control.restart();
        self.delayed.iter_mut().for_each(Delayed::forget);
        Ok(())
    }

    fn state(&mut self) -> Result<&State> {
        let Worker { problem, inner, seams, .. } = &mut self.worker;
        if !std::mem::replace(&mut self.is_agreed, true) {
            let point = &mut inner.edit()?.point;
            for numbers in [&mut point.entries, &mut point.prices] {
                numbers.iter_mut().zip(&seams.is_owned).filter(|(_, is_owned)| !**is_owned).for_each(|it| *it.0 = 0.0);
                problem.ranks().sum(numbers);
            }
        }
        inner.state()
    }

    fn load(&mut self, state: State) -> Result<()> {
        let worker = &mut self.worker;
        worker.coordinator.load(&worker.problem, &state);
        (worker.penalties, worker.control) = (state.penalties_of_all(&worker.problem), Control::default());
        (worker.keeps_penalties, self.is_agreed) = (false, true);
        self.delayed.iter_mut().for_each(Delayed::forget);
        worker.inner.load(state)
    }

    fn edit(&mut self) -> Result<&mut State> {
        Err(not_on_ranks())
    }

    fn take_turn(&mut self, _: &Turn<'_>) -> Result<Stepped> {
        Err(not_on_ranks())
    }

    fn all_placement(&self) -> Placement {
        let has_gpu = self.worker.problem.ranks().anywhere(self.worker.inner.all_placement() != Placement::Cpu);
        if has_gpu { Placement::Hybrid } else { Placement::Cpu }
    }

    fn shortest_batch(&self) -> usize {
        self.delayed.as_ref().map_or(1, Delayed::worthwhile_batch)
    }

    fn sharpen(&mut self) -> Result<bool> {
        Ok(self.worker.problem.ranks().anywhere(self.worker.inner.sharpen()?))
    }

    fn allow_delays(&mut self, delays: Delays) {
        self.delayed = Some(Delayed::new(self.worker.problem.ranks(), &self.worker.seams, delays));
    }

    fn warnings(&mut self) -> Vec<String> {
        self.worker.inner.warnings()
    }
}

fn not_on_ranks() -> Error {
    Error::new(ErrorKind::Settings, "a method that coordinates the agents itself cannot run on several ranks")
}

/// On the first rank, a table of what each holds, and of what it sends in an iteration.
pub(crate) fn describe_ranks(problem: &Problem) -> String {
    let (seams, number) = (Seams::new(problem), size_of::<f64>());
    let with_neighbours: usize = seams.neighbours.iter().map(|(_, places)| places.len()).sum();
    let own = [problem.agents(), problem.links.count(), seams.neighbours.len(), number * with_neighbours];
    let mut text = format!("In an iteration, the ranks all-reduce {} bytes.\n", number * (NORMS + seams.wide));
    text += "rank    agents      links  neighbours  bytes to them\n";
    problem.ranks().collect(&[own], |rank, figures| {
        let [agents, links, neighbours, bytes] = figures[0];
        let _ = writeln!(text, "{rank:4}{agents:10}{links:11}{neighbours:12}{bytes:15}");
    });
    text
}
