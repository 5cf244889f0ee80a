//! Abandons long work at a time limit or an interrupt.
//!
//! A solver's threads share one flag, which the calling thread raises while it waits for them. Long loops [`poll`] it,
//! and unwind to the nearest [`abandonable`]. So abandoned work has no result that could be taken for a finished one,
//! and leaves nothing in a `OnceLock`. In a program built with `panic = "abort"`, nothing is abandoned.

use std::cell::{OnceCell, RefCell};
use std::ops::Deref;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

/// The time that the step at hand gets to end by itself, which loses no work.
pub(crate) const GRACE: Duration = Duration::from_millis(300);
/// How often a waiting thread looks at the clock and for an interrupt.
pub(crate) const GLANCE: Duration = Duration::from_millis(20);
/// Work on fewer items is over soon enough.
const FEW_ITEMS: usize = 100_000;

/// The pools whose flag is raised. While there are none, a poll is one load.
static RAISED: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static OF_POOL: OnceCell<Arc<Flags>> = const { OnceCell::new() };
    static INTERRUPT: RefCell<Option<Rc<dyn Fn() -> bool>>> = const { RefCell::new(None) };
}

#[derive(Default)]
struct Flags {
    is_interrupted: AtomicBool,
    is_due: AtomicBool,
    has_lost_work: AtomicBool,
    /// The calls of [`abandonable`] that are under way.
    scopes: AtomicUsize,
    /// Lets a test stop at any poll. 0 is never.
    #[cfg(test)]
    polls_left: AtomicUsize,
}

impl Flags {
    fn raise(&self) {
        if !self.is_due.swap(true, SeqCst) {
            RAISED.fetch_add(1, SeqCst);
        }
    }
}

/// What unwinds.
struct Abandoned;

/// Runs its function when dropped, even by a panic.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

/// One solver's threads.
pub(crate) struct Pool {
    threads: ThreadPool,
    flags: Arc<Flags>,
}

impl Deref for Pool {
    type Target = ThreadPool;

    fn deref(&self) -> &ThreadPool {
        &self.threads
    }
}

impl Pool {
    pub fn new(builder: ThreadPoolBuilder) -> Result<Self, ThreadPoolBuildError> {
        let flags = Arc::new(Flags::default());
        let shared = flags.clone();
        let threads = builder.start_handler(move |_| OF_POOL.with(|own| _ = own.set(shared.clone()))).build()?;
        Ok(Self { threads, flags })
    }

    /// Runs `work` on the threads. Their flag is raised after `limit`, or [`GRACE`] after an interrupt.
    pub fn watch<T: Send>(&self, limit: Option<Duration>, work: impl FnOnce() -> T + Send) -> T {
        let (flags, interrupt) = (&*self.flags, INTERRUPT.with_borrow(Clone::clone));
        flags.has_lost_work.store(false, SeqCst);
        let _lower = Finally(|| {
            flags.is_interrupted.store(false, SeqCst);
            RAISED.fetch_sub(flags.is_due.swap(false, SeqCst).into(), SeqCst);
        });
        if limit.is_none() && interrupt.is_none() {
            return self.install(work);
        }
        let (began, mut limit) = (Instant::now(), limit.unwrap_or(Duration::MAX));
        let mut look = || {
            if interrupt.as_ref().is_some_and(|is_requested| is_requested()) {
                flags.is_interrupted.store(true, SeqCst);
                limit = limit.min(began.elapsed() + GRACE);
            }
            if began.elapsed() >= limit {
                flags.raise();
            }
            next_glance(began.elapsed(), limit)
        };
        let mut wait = look();
        let (sender, results) = channel();
        let result = self.in_place_scope(|scope| {
            scope.spawn(move |_| _ = sender.send(work()));
            loop {
                match results.recv_timeout(wait) {
                    Err(RecvTimeoutError::Timeout) => wait = look(),
                    received => return received,
                }
            }
        });
        result.expect("the scope passes a panic on")
    }

    /// Whether anything was abandoned in the last [`Self::watch`].
    pub fn has_lost_work(&self) -> bool {
        self.flags.has_lost_work.load(SeqCst)
    }

    #[cfg(test)]
    pub fn stop_at_poll(&self, count: usize) {
        self.flags.polls_left.store(count, SeqCst);
    }
}

/// A long solve is looked at less often: beside a GPU, waking up would be most of what the host does.
fn next_glance(elapsed: Duration, limit: Duration) -> Duration {
    (elapsed / 50).min(limit.saturating_sub(elapsed)).clamp(GLANCE, GRACE)
}

/// Runs `work`. The solvers that it calls on this thread stop once `is_requested` holds: a solve ends as `interrupted`,
/// and a long set-up with an error.
pub fn interruptible<T>(is_requested: impl Fn() -> bool + 'static, work: impl FnOnce() -> T) -> T {
    let mut outer = INTERRUPT.replace(Some(Rc::new(is_requested)));
    let _restore = Finally(|| INTERRUPT.set(outer.take()));
    work()
}

/// None on a thread of no [`Pool`].
fn with_flags<T>(read: impl FnOnce(&Flags) -> T) -> Option<T> {
    OF_POOL.with(|flags| flags.get().map(|flags| read(flags)))
}

pub(crate) fn is_interrupted() -> bool {
    with_flags(|flags| flags.is_interrupted.load(SeqCst)) == Some(true)
}

/// For a loop that can end early and keep what it has.
#[inline(always)]
pub(crate) fn is_due() -> bool {
    #[cold]
    #[inline(never)]
    fn is_own() -> bool {
        with_flags(|flags| flags.is_due.load(SeqCst)) == Some(true)
    }
    #[cfg(test)]
    with_flags(|flags| {
        (flags.polls_left.fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1)) == Ok(1)).then(|| flags.raise())
    });
    RAISED.load(Relaxed) > 0 && is_own()
}

/// Unwinds if the flag is raised, and the pool is within an [`abandonable`].
#[inline(always)]
pub(crate) fn poll() {
    #[cold]
    #[inline(never)]
    fn leave() {
        if cfg!(panic = "unwind") && with_flags(|flags| flags.scopes.load(SeqCst) > 0) == Some(true) {
            unwind();
        }
    }
    if is_due() {
        leave();
    }
}

/// Prints nothing, unlike a panic.
pub(crate) fn unwind() -> ! {
    resume_unwind(Box::new(Abandoned))
}

/// None if `work` was abandoned, which may leave what it writes half done. It must not call a collective.
pub(crate) fn abandonable<T>(work: impl FnOnce() -> T) -> Option<T> {
    with_flags(|flags| flags.scopes.fetch_add(1, SeqCst));
    let _close = Finally(|| _ = with_flags(|flags| flags.scopes.fetch_sub(1, SeqCst)));
    let done = catch(work);
    if done.is_none() {
        with_flags(|flags| flags.has_lost_work.store(true, SeqCst));
    }
    done
}

/// Ends the unwinding, but does not itself let polls start it.
pub(crate) fn catch<T>(work: impl FnOnce() -> T) -> Option<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(done) => Some(done),
        Err(payload) if payload.is::<Abandoned>() => None,
        Err(payload) => resume_unwind(payload),
    }
}

/// For work on this many `items` that cannot poll, such as another crate's. It gets a thread of its own, which runs on
/// to its end if it is abandoned.
pub(crate) fn polling_beside<I: Send + 'static, T: Send + 'static>(items: usize, input: I, work: fn(I) -> T) -> T {
    if items < FEW_ITEMS {
        return work(input);
    }
    poll();
    let ((giver, inputs), (sender, results)) = (channel(), channel());
    let run = move || _ = inputs.recv().map(|input| sender.send(work(input)));
    let Ok(thread) = std::thread::Builder::new().spawn(run) else { return work(input) };
    _ = giver.send(input);
    loop {
        match results.recv_timeout(GLANCE) {
            Ok(done) => return done,
            Err(RecvTimeoutError::Timeout) => poll(),
            Err(RecvTimeoutError::Disconnected) => resume_unwind(thread.join().expect_err("it sent nothing")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pool() -> Pool {
        Pool::new(ThreadPoolBuilder::new().num_threads(2)).unwrap()
    }

    fn endless() {
        loop {
            poll();
        }
    }

    #[test]
    fn a_limit_stops_all_threads_of_its_own_pool_for_that_call_only() {
        let (stopped, other) = (pool(), pool());
        stopped.watch(Some(Duration::ZERO), || {
            assert_eq!(abandonable(|| rayon::join(endless, endless)), None);
            // Outside a scope, this returns.
            poll();
            std::thread::scope(|scope| _ = scope.spawn(|| assert!(other.watch(None, || abandonable(poll)).is_some())));
        });
        assert!(stopped.has_lost_work() && !other.has_lost_work());
        assert_eq!(stopped.watch(None, || abandonable(poll)), Some(()));
    }

    #[test]
    fn a_long_solve_is_looked_at_seldom_but_at_its_limit() {
        let [second, minute] = [1, 60].map(Duration::from_secs);
        assert_eq!(next_glance(second / 2, Duration::MAX), GLANCE);
        assert_eq!(next_glance(minute, Duration::MAX), GRACE);
        assert_eq!(next_glance(minute, minute + second / 10), second / 10);
        assert_eq!(next_glance(minute, second), GLANCE);
    }

    #[test]
    fn an_interrupt_leaves_work_that_cannot_poll() {
        let wait = |until: std::sync::mpsc::Receiver<()>| until.recv();
        let (_held, until) = channel();
        let work = || (abandonable(|| polling_beside(FEW_ITEMS, until, wait)), is_interrupted());
        assert_eq!(interruptible(|| true, || pool().watch(None, work)), (None, true));
        assert!(!pool().watch(None, is_interrupted));
    }

    #[test]
    #[should_panic(expected = "a fault")]
    fn a_panic_is_not_taken_for_a_stop() {
        pool().watch(Some(Duration::ZERO), || abandonable::<()>(|| panic!("a fault")));
    }
}
