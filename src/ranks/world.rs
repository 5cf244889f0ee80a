//! The system's MPI, through the `mpi` crate.

use std::sync::Mutex;

use mpi::Threading;
use mpi::collective::SystemOperation;
use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Root, Source};

use super::{Reduction, World};
use crate::error::{Error, ErrorKind, Result};

/// MPI counts in 32 bits, so longer lists go in pieces.
const MAX_ITEMS: usize = 1 << 27;

/// It is never dropped: a rank that panics must not wait for the others in `MPI_Finalize`.
struct Mpi {
    universe: Mutex<Option<Universe>>,
    rank: (usize, usize),
    on_host: (usize, usize),
}

pub(super) fn join() -> Result<&'static dyn World> {
    let failure = |cause: &str| Error::new(ErrorKind::System, format!("cannot start MPI: {cause}"));
    let started = mpi::initialize_with_threading(Threading::Serialized);
    let (universe, threading) = started.ok_or_else(|| failure("this process has started it before"))?;
    let (all, place) = (universe.world(), |group: &SimpleCommunicator| (group.rank() as usize, group.size() as usize));
    let (rank, on_host) = (place(&all), place(&all.split_shared(all.rank())));
    let world = Box::leak(Box::new(Mpi { universe: Mutex::new(Some(universe)), rank, on_host }));
    if threading < Threading::Serialized {
        return Err(failure("it does not support MPI_THREAD_SERIALIZED"));
    }
    Ok(world)
}

impl World for Mpi {
    fn rank(&self) -> (usize, usize) {
        self.rank
    }

    fn on_host(&self) -> (usize, usize) {
        self.on_host
    }

    fn all_reduce(&self, numbers: &mut [f64], reduction: Reduction) {
        let all = SimpleCommunicator::world();
        let first = all.process_at_rank(0);
        for piece in numbers.chunks_mut(MAX_ITEMS) {
            match reduction {
                // MPI's all-reduce may add in another order on each rank, so one rank's sum goes to all.
                Reduction::Sum => {
                    match self.rank.0 {
                        0 => first.reduce_into_root(&piece.to_owned()[..], piece, SystemOperation::sum()),
                        _ => first.reduce_into(&*piece, SystemOperation::sum()),
                    }
                    first.broadcast_into(piece);
                }
                // The order cannot matter once −0 has become 0.
                Reduction::Largest => {
                    let own: Vec<f64> = piece.iter().map(|number| number + 0.0).collect();
                    all.all_reduce_into(&own[..], piece, SystemOperation::max());
                }
            }
        }
    }

    fn broadcast(&self, from: usize, bytes: &mut [u8]) {
        let all = SimpleCommunicator::world();
        bytes.chunks_mut(MAX_ITEMS).for_each(|piece| all.process_at_rank(from as i32).broadcast_into(piece));
    }

    fn swap(&self, lists: &mut [(usize, Vec<f64>)]) {
        let (all, own) = (SimpleCommunicator::world(), lists.to_vec());
        mpi::request::scope(|scope| {
            let sends =
                own.iter().map(|(rank, list)| all.process_at_rank(*rank as i32).immediate_send(scope, &list[..]));
            let sends: Vec<_> = sends.collect();
            for (rank, list) in lists {
                all.process_at_rank(*rank as i32).receive_into(&mut list[..]);
            }
            sends.into_iter().for_each(|send| send.wait_without_status());
        });
    }

    fn send(&self, to: usize, bytes: &[u8]) {
        let all = SimpleCommunicator::world();
        bytes.chunks(MAX_ITEMS).for_each(|piece| all.process_at_rank(to as i32).send(piece));
    }

    fn receive(&self, from: usize, bytes: &mut [u8]) {
        let all = SimpleCommunicator::world();
        bytes.chunks_mut(MAX_ITEMS).for_each(|piece| _ = all.process_at_rank(from as i32).receive_into(piece));
    }

    fn caller(&self) -> Option<usize> {
        SimpleCommunicator::world().any_process().immediate_probe().map(|status| status.source_rank() as usize)
    }

    fn finalize(&self) {
        drop(self.universe.lock().map(|mut universe| universe.take()));
    }

    fn abort(&self, code: u8) -> ! {
        SimpleCommunicator::world().abort(code.into())
    }
}
