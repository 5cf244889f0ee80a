//! Threads in place of ranks, so that a build without MPI can test that all of them call the same collectives.

use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, channel};

use bytemuck::{cast_slice, cast_slice_mut};

use super::{Ranks, Reduction, World};

/// By the other rank. A rank that has ended drops its senders, so one that still waits for it panics.
struct Threads {
    rank: usize,
    senders: Mutex<Vec<Sender<Vec<u8>>>>,
    receivers: Vec<Mutex<Receiver<Vec<u8>>>>,
}

/// The results of `work`, by rank.
pub(crate) fn on_threads<T: Send>(count: usize, work: impl Fn(Ranks) -> T + Sync) -> Vec<T> {
    let world = |rank| Threads { rank, senders: Mutex::default(), receivers: Vec::new() };
    let mut worlds: Vec<Threads> = (0..count).map(world).collect();
    for (from, to) in (0..count * count).map(|pair| (pair / count, pair % count)) {
        let (sender, receiver) = channel();
        worlds[from].senders.get_mut().unwrap().push(sender);
        worlds[to].receivers.push(Mutex::new(receiver));
    }
    let run = |world: &'static Threads| {
        let result = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(Ranks(Some(world)))));
        world.finalize();
        result.unwrap()
    };
    let worlds: &'static [Threads] = worlds.leak();
    std::thread::scope(|scope| {
        let threads: Vec<_> = worlds.iter().map(|world| scope.spawn(move || run(world))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

impl World for Threads {
    fn rank(&self) -> (usize, usize) {
        (self.rank, self.receivers.len())
    }

    fn on_host(&self) -> (usize, usize) {
        self.rank()
    }

    fn all_reduce(&self, numbers: &mut [f64], reduction: Reduction) {
        (0..self.rank().1).for_each(|to| self.send(to, cast_slice(numbers)));
        self.receive(0, cast_slice_mut(numbers));
        let mut terms = numbers.to_vec();
        for from in 1..self.rank().1 {
            self.receive(from, cast_slice_mut(&mut terms));
            numbers.iter_mut().zip(&terms).for_each(|(all, &term)| match reduction {
                Reduction::Sum => *all += term,
                Reduction::Largest => *all = all.max(term),
            });
        }
    }

    fn broadcast(&self, from: usize, bytes: &mut [u8]) {
        (0..self.rank().1).filter(|_| from == self.rank).for_each(|to| self.send(to, bytes));
        self.receive(from, bytes);
    }

    fn swap(&self, lists: &mut [(usize, Vec<f64>)]) {
        lists.iter().for_each(|(rank, list)| self.send(*rank, cast_slice(list)));
        lists.iter_mut().for_each(|(rank, list)| self.receive(*rank, cast_slice_mut(list)));
    }

    fn send(&self, to: usize, bytes: &[u8]) {
        self.senders.lock().unwrap()[to].send(bytes.to_vec()).unwrap();
    }

    fn receive(&self, from: usize, bytes: &mut [u8]) {
        bytes.copy_from_slice(&self.receivers[from].lock().unwrap().recv().unwrap());
    }

    fn caller(&self) -> Option<usize> {
        panic!("`async` needs MPI")
    }

    fn finalize(&self) {
        self.senders.lock().unwrap().clear();
    }

    fn abort(&self, code: u8) -> ! {
        panic!("aborted with {code}")
    }
}
