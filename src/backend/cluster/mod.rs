//! The back end of several ranks. Each keeps its own agents and their links on a CPU or GPU back end, and makes the
//! decisions on its host. Only the sums over the [`halo`] cross between ranks.

mod delayed;
mod halo;

use std::fmt::Write;
use std::io::Write as _;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable, cast_slice_mut};
use delayed::Delayed;
use halo::{Halo, SumHistory};

use super::control::Sums;
use super::cpu::Stepped;
use super::cpu::minimise_entry;
use super::halves::{self, HaloEntry, Halves, Measured};
use super::{Batch, Control, Delays, Engine, Failure, Iteration, Report, State, Trouble, Turn};
use crate::error::{Error, ErrorKind, Result};
use crate::problem::Problem;
use crate::problem::Segment;
use crate::ranks::World;
use crate::status::Placement;

/// The exit code of a system failure.
const ABORTED: u8 = 3;

pub(super) struct Cluster {
    world: &'static dyn World,
    worker: Worker,
    delayed: Option<Delayed>,
    /// Every rank's state has the values and prices of all entries.
    is_agreed: bool,
}

/// One rank's agents, and the entries that it shares with the others.
struct Worker {
    problem: Arc<Problem>,
    inner: Box<dyn Halves>,
    control: Control,
    halo: Halo,
    past_sums: SumHistory,
    /// By coupling.
    penalties: Vec<f64>,
}

/// What the ranks add up in each iteration, besides the halo's sums.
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
    /// `exchange` replaces its norms and its halo's sums by those of all ranks.
    fn iterate(
        &mut self,
        batch: &Batch,
        exchange: impl FnOnce(&Halo, &mut [f64], &mut [f64]),
    ) -> Result<(Iteration, Option<Failure>)> {
        let (problem, columns, error) = (&*self.problem, self.control.columns, self.control.allowed_error(batch));
        let Measured { sums, stepped: own, halo: mut halo_sums } =
            self.inner.measure(batch, error, columns, &self.halo.segments)?;
        let troubles = TROUBLES.map(|trouble| f64::from(own.failure.is_some_and(|own| is_alike(own.trouble, trouble))));
        let mut norms = Norms { sums, error: own.error, troubles };
        exchange(&self.halo, cast_slice_mut(std::slice::from_mut(&mut norms)), &mut halo_sums);

        let decision = self.control.decide(batch, &norms.sums, norms.error);
        // Anderson's mix is linear, so the halo's sums of the mixed v follow from those of the plain one.
        if batch.memory > 0 {
            self.past_sums.mix(&mut halo_sums, columns, &decision.weights);
        }
        let each = self.halo.by_entry(&halo_sums).map(|(entry, segments, sums)| {
            let (penalty, mut consensus) = (self.penalties[problem.entries[entry].coupling as usize], [0.0; 2]);
            let [copies, parts] = Segment::both(entry).map(|segment| problem.links.uses(segment) as f64);
            minimise_entry(&problem.entries[entry], [copies * penalty, parts / penalty], sums, &mut consensus);
            HaloEntry { entry, segments, consensus }
        });
        self.inner.complete(batch, &decision, &each.collect::<Vec<_>>())?;
        self.penalties.iter_mut().for_each(|penalty| *penalty *= decision.iteration.outer_step.unwrap_or(1.0));
        Ok((decision.iteration, norms.failure(own.failure)))
    }
}

impl Cluster {
    /// `inner` is the engine of this rank's agents. For a process that is alone, it is all there is to it.
    pub(super) fn around(problem: &Arc<Problem>, mut inner: Box<dyn Halves>) -> Result<Box<dyn Engine>> {
        let Some(world) = problem.ranks().world() else { return Ok(inner) };
        let worker = Worker {
            problem: problem.clone(),
            penalties: inner.state()?.all_penalties(problem),
            inner,
            control: Control::default(),
            halo: Halo::new(problem),
            past_sums: SumHistory::default(),
        };
        Ok(Box::new(Self { world, worker, delayed: None, is_agreed: true }))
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
        let (ranks, world, worker) = (self.worker.problem.ranks(), self.world, &mut self.worker);
        ranks.meet();
        self.is_agreed = false;
        let mut report = match &mut self.delayed {
            Some(delayed) => delayed.run(world, worker, batch),
            None => {
                let exchange = |halo: &Halo, norms: &mut [f64], sums: &mut [f64]| halo.all_sum(world, norms, sums);
                halves::run(batch, |batch| worker.iterate(batch, exchange)).unwrap_or_else(|error| abort(world, &error))
            }
        };
        if batch.measures_movement && report.iterations.len() == batch.iterations {
            let mut movement = worker.inner.movement()?;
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
        worker.inner.scale_penalties(factors)?;
        worker.penalties.iter_mut().zip(factors).for_each(|(penalty, factor)| *penalty *= factor);
        worker.control.restart();
        self.delayed.iter_mut().for_each(Delayed::forget);
        Ok(())
    }

    fn state(&mut self) -> Result<&State> {
        let Worker { problem, inner, halo, .. } = &mut self.worker;
        if !std::mem::replace(&mut self.is_agreed, true) {
            let point = inner.last_point()?;
            for numbers in [&mut point.entries, &mut point.prices] {
                numbers.iter_mut().zip(&halo.is_owned).filter(|(_, is_owned)| !**is_owned).for_each(|it| *it.0 = 0.0);
                problem.ranks().sum(numbers);
            }
        }
        inner.state()
    }

    fn load(&mut self, state: State) -> Result<()> {
        let worker = &mut self.worker;
        worker.penalties = state.all_penalties(&worker.problem);
        (worker.control, self.is_agreed) = (Control::default(), true);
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
        let (problem, own) = (&self.worker.problem, self.worker.inner.all_placement());
        let has_run = [own != Placement::Cpu, own != Placement::Gpu && problem.agents() > 0];
        Placement::of(has_run.map(|has_run| problem.ranks().anywhere(has_run)))
    }

    fn shortest_batch(&self) -> usize {
        self.delayed.as_ref().map_or(1, Delayed::worthwhile_batch)
    }

    fn raise_precision(&mut self) -> Result<bool> {
        Ok(self.worker.problem.ranks().anywhere(self.worker.inner.raise_precision()?))
    }

    fn allow_delays(&mut self, delays: Delays) {
        self.delayed = Some(Delayed::new(self.worker.problem.ranks(), &self.worker.halo, delays));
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
    let (halo, number) = (Halo::new(problem), size_of::<f64>());
    let with_neighbours: usize = halo.neighbours.iter().map(|(_, places)| places.len()).sum();
    let own = [problem.agents(), problem.links.count(), halo.neighbours.len(), number * with_neighbours];
    let mut text = format!("In an iteration, the ranks all-reduce {} bytes.\n", number * (NORMS + halo.wide));
    text += "rank    agents      links  neighbours  bytes to them\n";
    problem.ranks().collect(&[own], |rank, figures| {
        let [agents, links, neighbours, bytes] = figures[0];
        let _ = writeln!(text, "{rank:4}{agents:10}{links:11}{neighbours:12}{bytes:15}");
    });
    text
}
