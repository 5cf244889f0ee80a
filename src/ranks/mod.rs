//! The processes that share one solve. Each runs the same method on its own agents, and they take the same decisions
//! from the same sums.
//!
//! Every function here that talks is *collective*: all ranks have to call it, in the same order, and never from a
//! parallel loop. For a process that is alone, they do nothing.

mod launcher;
#[cfg(test)]
pub(crate) mod tests;
#[cfg(feature = "mpi")]
mod world;

use std::fmt;
use std::io::Write;

use bytemuck::{Pod, cast_slice, cast_slice_mut};
use launcher::{ALONE, Launch};

use crate::error::{Error, ErrorKind, Result};
use crate::stop;

#[derive(Clone, Copy)]
pub(crate) enum Reduction {
    Sum,
    /// Of numbers that are not NaN.
    Largest,
}

/// What is needed of MPI. One thread at a time may call it.
pub(crate) trait World: Sync {
    /// This process's position, and the number of processes.
    fn rank(&self) -> (usize, usize);

    /// The same among those on this host.
    fn on_host(&self) -> (usize, usize);

    /// Every rank gets the same bits, since all branch on them.
    fn all_reduce(&self, numbers: &mut [f64], reduction: Reduction);

    /// All ranks have room for the same number of bytes.
    fn broadcast(&self, from: usize, bytes: &mut [u8]);

    /// Sends each of some ranks a list, and replaces it by the equally long one that they send.
    fn swap(&self, lists: &mut [(usize, Vec<f64>)]);

    fn send(&self, to: usize, bytes: &[u8]);

    /// Waits for as many bytes as there is room for.
    fn receive(&self, from: usize, bytes: &mut [u8]);

    /// A rank from which something waits to be received.
    fn caller(&self) -> Option<usize>;

    fn finalize(&self);

    fn abort(&self, code: u8) -> !;
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Ranks(Option<&'static dyn World>);

impl Ranks {
    /// Joins the other processes, if there are any and this build can. [`Self::leave`] or [`Self::fail`] has to follow.
    pub fn join() -> Result<Self> {
        #[cfg(feature = "mpi")]
        if Launch::of_process() != Launch::Alone {
            let world = world::join()?;
            if world.rank().1 > 1 {
                return Ok(Self(Some(world)));
            }
            world.finalize();
        }
        Ok(Self(None))
    }

    /// Refuses processes that were launched together, but would each solve the whole model and write the same files.
    pub fn check_connected(self) -> Result<()> {
        let (None, Launch::Several(variable)) = (self.0, Launch::of_process()) else { return Ok(()) };
        let (cause, advice) = match cfg!(feature = "mpi") {
            true => (
                "MPI connects none of them",
                "use the `mpirun` of the MPI that Consort was built with, or `srun --mpi=pmix`",
            ),
            false => ("this build has no MPI", "build with `--features mpi`, or launch one process"),
        };
        let error = Error::new(
            ErrorKind::System,
            format!("`{variable}` shows that several processes were launched, but {cause}"),
        );
        Err(error.with_note(advice).with_note(format_args!("if each is to solve by itself, set {ALONE}=1")))
    }

    pub fn leave(self) {
        if let Some(world) = self.in_step() {
            world.finalize();
        }
    }

    /// Ends all ranks at their next collective call, with the message of the first that failed. It returns only if this
    /// process is alone.
    pub fn fail(self, message: &str, code: u8) {
        if let Some(world) = self.0 {
            roll_call(world, Some((message, code)));
        }
    }

    /// MPI without the roll call, for the exchanges of an iteration. A rank that fails among them has to abort.
    pub fn world(self) -> Option<&'static dyn World> {
        self.0
    }

    /// Learns of any rank's failure before talking, so that none waits for one that will not come.
    fn in_step(self) -> Option<&'static dyn World> {
        self.0.inspect(|&world| roll_call(world, None))
    }

    /// Waits for all ranks.
    pub fn meet(self) {
        self.in_step();
    }

    #[inline(always)]
    pub fn is_alone(self) -> bool {
        self.0.is_none()
    }

    pub fn index(self) -> usize {
        self.0.map_or(0, |world| world.rank().0)
    }

    pub fn count(self) -> usize {
        self.0.map_or(1, |world| world.rank().1)
    }

    /// The first rank writes the files and talks to the user.
    pub fn is_first(self) -> bool {
        self.index() == 0
    }

    /// This rank's position among those on its host, and their number.
    pub fn on_host(self) -> (usize, usize) {
        self.0.map_or((0, 1), World::on_host)
    }

    /// This rank's share of its host's cores, within those that the launcher has bound it to.
    pub fn cores(self) -> usize {
        let bound = std::thread::available_parallelism().map_or(1, usize::from);
        #[cfg(unix)]
        // SAFETY: the call takes no pointers.
        let of_host = usize::try_from(unsafe { libc::sysconf(libc::_SC_NPROCESSORS_ONLN) }).unwrap_or(bound);
        #[cfg(not(unix))]
        let of_host = bound;
        (of_host / self.on_host().1).clamp(1, bound)
    }

    pub fn reduce(self, numbers: &mut [f64], reduction: Reduction) {
        if let Some(world) = self.in_step() {
            world.all_reduce(numbers, reduction);
        }
    }

    pub fn sum(self, numbers: &mut [f64]) {
        self.reduce(numbers, Reduction::Sum);
    }

    pub fn largest(self, numbers: &mut [f64]) {
        self.reduce(numbers, Reduction::Largest);
    }

    pub fn sum_of<const N: usize>(self, mut numbers: [f64; N]) -> [f64; N] {
        self.sum(&mut numbers);
        numbers
    }

    pub fn largest_of<const N: usize>(self, mut numbers: [f64; N]) -> [f64; N] {
        self.largest(&mut numbers);
        numbers
    }

    pub fn anywhere(self, holds: bool) -> bool {
        self.largest_of([f64::from(holds)]) != [0.0]
    }

    pub fn everywhere(self, holds: bool) -> bool {
        !self.anywhere(!holds)
    }

    /// None if `work` was [abandoned](stop). Several ranks leave it only at an [`Self::all_abandon_in`], and so together.
    pub fn all_unless_stopped<T>(self, work: impl FnOnce() -> T) -> Option<T> {
        if self.is_alone() { stop::abandonable(work) } else { stop::catch(work) }
    }

    /// Runs `work`, which calls no collective. If any rank abandons it, all unwind to their [`Self::all_unless_stopped`].
    pub fn all_abandon_in<T>(self, work: impl FnOnce() -> T) -> T {
        if self.is_alone() {
            return work();
        }
        let done = stop::abandonable(work);
        let is_done = self.everywhere(done.is_some());
        done.filter(|_| is_done).unwrap_or_else(|| stop::unwind())
    }

    /// The text of the first rank that has one.
    pub fn first_text(self, text: Option<String>) -> Option<String> {
        match self.in_step() {
            Some(world) => first_text(world, text.as_deref()).map(|(_, text)| text),
            None => text,
        }
    }

    /// Every rank's list, by rank.
    pub fn share<T: Pod>(self, own: Vec<T>) -> Vec<Vec<T>> {
        let mut lengths = vec![0.0; self.count()];
        lengths[self.index()] = own.len() as f64;
        self.sum(&mut lengths);
        let mut lists: Vec<Vec<T>> = lengths.iter().map(|&length| vec![T::zeroed(); length as usize]).collect();
        lists[self.index()] = own;
        if let Some(world) = self.0 {
            lists.iter_mut().enumerate().for_each(|(rank, list)| world.broadcast(rank, cast_slice_mut(list)));
        }
        lists
    }

    /// On the first rank, `take` gets each rank's list in turn, so only one has to fit in memory.
    pub fn collect<T: Pod>(self, own: &[T], mut take: impl FnMut(usize, &[T])) {
        let Some(world) = self.in_step() else { return take(0, own) };
        if !self.is_first() {
            world.send(0, cast_slice(&[own.len()]));
            return world.send(0, cast_slice(own));
        }
        take(0, own);
        let (mut length, mut list) = ([0_usize], Vec::new());
        for rank in 1..self.count() {
            world.receive(rank, cast_slice_mut(&mut length));
            list.resize(length[0], T::zeroed());
            world.receive(rank, cast_slice_mut(&mut list));
            take(rank, &list);
        }
    }

    /// On the first rank, the items of all ranks in their order. On the others, none.
    pub fn collect_items<T: serde::Serialize + serde::de::DeserializeOwned>(self, own: Vec<T>) -> Vec<T> {
        if self.is_alone() {
            return own;
        }
        let (text, mut all) = (serde_json::to_vec(&own).expect("plain data can be written"), Vec::new());
        self.collect(&text, |_, text| all.extend(serde_json::from_slice::<Vec<T>>(text).expect("a rank wrote this")));
        all
    }
}

/// With the rank whose text it is.
fn first_text(world: &dyn World, text: Option<&str>) -> Option<(usize, String)> {
    let (rank, count) = world.rank();
    let mut from_end = [if text.is_some() { (count - rank) as f64 } else { 0.0 }];
    world.all_reduce(&mut from_end, Reduction::Largest);
    let first = Some(count - from_end[0] as usize).filter(|&first| first < count)?;
    let mut bytes = text.unwrap_or_default().as_bytes().to_vec();
    let mut length = [bytes.len()];
    world.broadcast(first, cast_slice_mut(&mut length));
    bytes.resize(length[0], 0);
    world.broadcast(first, &mut bytes);
    Some((first, String::from_utf8_lossy(&bytes).into_owned()))
}

/// Returns only if no rank has a failure, which is a message and an exit code.
fn roll_call(world: &dyn World, failure: Option<(&str, u8)>) {
    let Some((failed, message)) = first_text(world, failure.map(|(message, _)| message)) else { return };
    let (mut code, (rank, count)) = ([failure.map_or(0, |(_, code)| code)], world.rank());
    world.broadcast(failed, &mut code);
    if rank == 0 {
        let place = if failed > 0 { format!("  = on rank {failed} of {count}\n") } else { String::new() };
        // There is nowhere to report a failure of standard error.
        let _ = write!(std::io::stderr(), "{message}{place}");
    }
    world.finalize();
    std::process::exit(if rank == 0 { code[0].into() } else { 0 });
}

impl PartialEq for Ranks {
    fn eq(&self, other: &Self) -> bool {
        self.count() == other.count()
    }
}

impl fmt::Debug for Ranks {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}", self.count())
    }
}
