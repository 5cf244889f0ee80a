//! The back end of several ranks. Each takes its own agents' x-steps on a CPU or GPU back end, and coordinates their
//! links on its host. Only the sums over the [`halo`] cross between ranks.

mod delayed;
mod halo;

use std::fmt::Write;
use std::io::Write as _;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable, cast_slice_mut};
use delayed::Delayed;
use halo::{Halo, SumHistory};

use super::admm::{Admm, Process};
use super::control::{Columns, Decision, Sums};
use super::cpu::{Coordinator, Stepped};
use super::{Accuracy, Batch, Delays, Engine, Failure, Report, State, Trouble, Turn};
use crate::error::{Error, ErrorKind, Result};
use crate::problem::Problem;
use crate::problem::Segment;
use crate::ranks::World;
use crate::status::Placement;

/// The exit code of a system failure.
const ABORTED: u8 = 3;

pub(crate) struct Cluster {
    world: &'static dyn World,
    admm: Admm,
    worker: Worker,
    delayed: Option<Delayed>,
    /// Every rank's state has the values and prices of all entries.
    is_agreed: bool,
}

/// One rank's agents, and the entries that it shares with the others.
struct Worker {
    problem: Arc<Problem>,
    inner: Box<dyn Engine>,
    halo: Halo,
    /// By segment of the halo: the sum of v over all ranks.
    halo_sums: Vec<f64>,
    past_sums: SumHistory,
    /// By coupling.
    penalties: Vec<f64>,
    keeps_penalties: bool,
}

/// A worker, with a way to replace its norms and its halo's sums by those of all ranks.
struct Connected<'a, F> {
    worker: &'a mut Worker,
    exchange: F,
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

impl<F: FnMut(&Halo, &mut [f64], &mut [f64])> Process for Connected<'_, F> {
    fn update_x(&mut self, error: f64, accuracy: &Accuracy) -> Result<Stepped> {
        let Worker { problem, inner, keeps_penalties, .. } = &mut *self.worker;
        let share = problem.agents() as f64 / problem.total_agents().max(1) as f64;
        let accuracy = Accuracy { most: share * error, ..*accuracy };
        inner.take_turn(&Turn { agents: None, accuracy, keeps_penalties: std::mem::replace(keeps_penalties, true) })
    }

    fn state(&mut self) -> Result<&mut State> {
        self.worker.inner.edit()
    }

    /// Anderson's mix is linear, so the halo's sums of the mixed v follow from those of the plain one.
    fn all_reduce(&mut self, admm: &mut Admm, batch: &Batch, sums: Sums, own: Stepped) -> Result<(Sums, Stepped)> {
        let Worker { inner, halo, halo_sums, .. } = &mut *self.worker;
        let state = inner.edit()?;
        let v = if batch.memory > 0 { admm.anderson.plain_v() } else { &mut state.y };
        *halo_sums = admm.coordinator.sums(v, &state.rho, &halo.segments);
        let troubles = TROUBLES.map(|trouble| f64::from(own.failure.is_some_and(|own| is_alike(own.trouble, trouble))));
        let mut norms = Norms { sums, error: own.error, troubles };
        (self.exchange)(halo, cast_slice_mut(std::slice::from_mut(&mut norms)), halo_sums);
        Ok((norms.sums, Stepped { error: norms.error, failure: norms.failure(own.failure) }))
    }

    fn update_halo(&mut self, coordinator: &mut Coordinator, batch: &Batch, columns: Columns, decision: &Decision) {
        let Worker { problem, halo, halo_sums, past_sums, penalties, keeps_penalties, .. } = &mut *self.worker;
        if batch.memory > 0 {
            past_sums.mix(halo_sums, columns, &decision.weights);
        }
        for (entry, sums) in halo.by_entry(halo_sums) {
            let penalty = penalties[problem.entries[entry].coupling as usize];
            let [copies, parts] = Segment::both(entry).map(|segment| problem.links.uses(segment) as f64);
            coordinator.update_entry(problem, entry, [copies * penalty, parts / penalty], sums);
        }
        if let Some(growth) = decision.iteration.outer_step {
            penalties.iter_mut().for_each(|penalty| *penalty *= growth);
            *keeps_penalties = false;
        }
    }
}

impl Cluster {
    /// `inner` is the engine of this rank's agents. For a process that is alone, it is all there is to it.
    pub fn around(problem: &Arc<Problem>, mut inner: Box<dyn Engine>) -> Result<Box<dyn Engine>> {
        let Some(world) = problem.ranks().world() else { return Ok(inner) };
        let state = inner.edit()?;
        let (admm, penalties) = (Admm::new(problem, state), state.all_penalties(problem));
        let worker = Worker {
            problem: problem.clone(),
            inner,
            halo: Halo::new(problem),
            halo_sums: Vec::new(),
            past_sums: SumHistory::default(),
            penalties,
            keeps_penalties: false,
        };
        Ok(Box::new(Self { world, admm, worker, delayed: None, is_agreed: true }))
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
        let (problem, world, worker) = (self.worker.problem.clone(), self.world, &mut self.worker);
        let ranks = problem.ranks();
        ranks.meet();
        self.is_agreed = false;
        let mut report = match &mut self.delayed {
            Some(delayed) => delayed.run(world, &mut self.admm, worker, batch),
            None => {
                let exchange = |halo: &Halo, norms: &mut [f64], sums: &mut [f64]| halo.all_sum(world, norms, sums);
                let report = self.admm.run(&problem, &mut Connected { worker, exchange }, batch);
                report.unwrap_or_else(|error| abort(world, &error))
            }
        };
        if batch.measures_movement && report.iterations.len() == batch.iterations {
            let mut movement = self.admm.coordinator.movement(&problem, worker.inner.edit()?);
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
        self.admm.scale_penalties(&worker.problem, worker.inner.edit()?, factors);
        worker.penalties.iter_mut().zip(factors).for_each(|(penalty, factor)| *penalty *= factor);
        worker.keeps_penalties = false;
        self.delayed.iter_mut().for_each(Delayed::forget);
        Ok(())
    }

    fn state(&mut self) -> Result<&State> {
        let Worker { problem, inner, halo, .. } = &mut self.worker;
        if !std::mem::replace(&mut self.is_agreed, true) {
            let point = &mut inner.edit()?.point;
            for numbers in [&mut point.entries, &mut point.prices] {
                numbers.iter_mut().zip(&halo.is_owned).filter(|(_, is_owned)| !**is_owned).for_each(|it| *it.0 = 0.0);
                problem.ranks().sum(numbers);
            }
        }
        inner.state()
    }

    fn load(&mut self, state: State) -> Result<()> {
        let worker = &mut self.worker;
        self.admm.load(&worker.problem, &state);
        worker.penalties = state.all_penalties(&worker.problem);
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
