//! Asynchronous iterations (Zhang and Kwok, "Asynchronous distributed ADMM for consensus optimization").
//!
//! Each rank is a worker. A thread of the first rank is the coordinator: it keeps every worker's latest sums, and when
//! a [`Quorum`] has answered, it sends those workers the totals. A batch ends with an iteration that waits for all.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use bytemuck::{cast_slice, cast_slice_mut};

use super::halo::Halo;
use super::{NORMS, Norms, Worker, abort};
use crate::backend::{Batch, Delays, Failure, Iteration, Quorum, Report};
use crate::problem::Segment;
use crate::ranks::{Ranks, World};

/// How long the coordinator listens for its own rank before it looks for the others again.
const GLANCE: Duration = Duration::from_micros(100);
/// The longest delays in a batch, so that the wait for all at its end counts for little.
const DELAYS_PER_BATCH: usize = 8;
const LONGEST_BATCH: usize = 256;

pub(super) struct Delayed {
    delays: Delays,
    /// On the first rank, by worker: where each of its segments is among all that there are.
    places: Vec<Vec<usize>>,
    segments: usize,
    /// Likewise: its last answer, which is its [`Norms`] and its sums. Empty if it has to be waited for.
    latest: Vec<Vec<f64>>,
}

impl Delayed {
    pub fn new(ranks: Ranks, halo: &Halo, delays: Delays) -> Self {
        let mut by_worker = Vec::new();
        ranks.collect(&halo.segments, |_, segments| by_worker.push(segments.to_vec()));
        let mut all = by_worker.concat();
        all.sort_unstable();
        all.dedup();
        let place = |segment: &Segment| all.partition_point(|other| other < segment);
        let places: Vec<Vec<usize>> = by_worker.iter().map(|segments| segments.iter().map(place).collect()).collect();
        Self { delays, segments: all.len(), latest: vec![Vec::new(); places.len()], places }
    }

    /// To be called when the workers' last answers no longer hold.
    pub fn forget(&mut self) {
        self.latest.iter_mut().for_each(Vec::clear);
    }

    pub fn worthwhile_batch(&self) -> usize {
        (DELAYS_PER_BATCH * self.delays.longest).min(LONGEST_BATCH)
    }

    pub fn run(&mut self, world: &dyn World, worker: &mut Worker, batch: &Batch) -> Report {
        let (mut norms, failure) = if world.rank().0 == 0 {
            let ((to_coordinator, answers), (to_worker, replies)) = (channel(), channel());
            std::thread::scope(|scope| {
                let coordinator = scope.spawn(move || self.coordinate(world, batch, &answers, &to_worker));
                // A channel closes only when the thread at its other end has panicked.
                let failure = work(world, worker, batch, move |answer| {
                    to_coordinator.send(answer).ok().and_then(|()| replies.recv().ok()).expect("the coordinator runs")
                });
                (coordinator.join().expect("the coordinator has ended"), failure)
            })
        } else {
            let failure = work(world, worker, batch, |mut packet| {
                world.send(0, cast_slice(&packet));
                packet.push(0.0);
                world.receive(0, cast_slice_mut(&mut packet));
                packet
            });
            (Vec::new(), failure)
        };
        norms = worker.problem.ranks().share(norms).swap_remove(0);
        let failure = norms.last().and_then(|last| last.failure(failure));
        Report { iterations: norms.iter().map(iteration).collect(), movement: None, failure }
    }

    /// Returns the norms of each iteration. A reply is the totals of an answer's numbers, and then 1 if more follow.
    fn coordinate(
        &mut self,
        world: &dyn World,
        batch: &Batch,
        answers: &Receiver<Vec<f64>>,
        replies: &Sender<Vec<f64>>,
    ) -> Vec<Norms> {
        let workers = self.places.len();
        let mut quorum = Quorum::new(workers, self.delays.answers, self.delays.longest);
        let (mut history, mut is_last) = (Vec::new(), batch.iterations <= 1);
        loop {
            // Answers that are already here count too.
            loop {
                let is_ready = match is_last || self.latest.iter().any(Vec::is_empty) {
                    true => quorum.is_complete(),
                    false => quorum.is_ready(),
                };
                if let Some(rank) = world.caller() {
                    self.latest[rank].resize(NORMS + self.places[rank].len(), 0.0);
                    world.receive(rank, cast_slice_mut(&mut self.latest[rank]));
                    quorum.receive(rank);
                    continue;
                }
                match answers.recv_timeout(if is_ready { Duration::ZERO } else { GLANCE }) {
                    Ok(answer) => {
                        self.latest[0] = answer;
                        quorum.receive(0);
                    }
                    Err(RecvTimeoutError::Disconnected) => return history,
                    Err(RecvTimeoutError::Timeout) if is_ready => break,
                    Err(RecvTimeoutError::Timeout) => {}
                }
            }
            let (mut norms, mut sums) = ([0.0; NORMS], vec![0.0; self.segments]);
            for (answer, places) in self.latest.iter().zip(&self.places) {
                norms.iter_mut().zip(answer).for_each(|(sum, term)| *sum += term);
                places.iter().zip(&answer[NORMS..]).for_each(|(&at, term)| sums[at] += term);
            }
            let now: Norms = bytemuck::cast(norms);
            history.push(now);
            let combined = iteration(&now).combined_residual();
            let is_over = now.failure(None).is_some() || combined <= batch.stop_below || !combined.is_finite();
            let goes_on = !(is_last || (is_over && quorum.is_complete()));
            for rank in quorum.proceed() {
                let totals = self.places[rank].iter().map(|&at| sums[at]);
                let reply: Vec<f64> = norms.into_iter().chain(totals).chain([f64::from(goes_on)]).collect();
                if rank == 0 { _ = replies.send(reply) } else { world.send(rank, cast_slice(&reply)) }
            }
            if !goes_on {
                return history;
            }
            is_last = is_over || history.len() + 1 >= batch.iterations;
        }
    }
}

fn iteration(norms: &Norms) -> Iteration {
    Iteration { residual: norms.sums.residual, error: norms.error, ..Iteration::default() }
}

/// Answers until the coordinator says that the batch is over. Returns the last x-steps' failure.
fn work(
    world: &dyn World,
    worker: &mut Worker,
    batch: &Batch,
    mut ask: impl FnMut(Vec<f64>) -> Vec<f64>,
) -> Option<Failure> {
    loop {
        let mut goes_on = true;
        let exchange = |_: &Halo, norms: &mut [f64], sums: &mut [f64]| {
            let mut reply = ask([&*norms, &*sums].concat());
            goes_on = reply.pop() == Some(1.0);
            norms.iter_mut().chain(sums).zip(reply).for_each(|(own, total)| *own = total);
        };
        let (_, failure) = worker.iterate(batch, exchange).unwrap_or_else(|error| abort(world, &error));
        if !goes_on {
            return failure;
        }
    }
}
