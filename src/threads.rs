//! The threads that do the host's work. They have names, so that a profile can tell them from a driver's.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::ThreadPoolBuilder;

/// None for one thread on each core. No two threads of the process get one name.
pub(crate) fn pool(threads: Option<usize>) -> ThreadPoolBuilder {
    static NAMED: AtomicUsize = AtomicUsize::new(0);
    let name = |_| format!("worker-{}", NAMED.fetch_add(1, Ordering::Relaxed));
    ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).thread_name(name)
}

/// The command's `--threads`, or 0 for one on each core.
static LIMIT: AtomicUsize = AtomicUsize::new(0);

/// Makes the work outside a solver keep to this many threads.
pub(crate) fn limit(threads: Option<usize>) {
    LIMIT.store(threads.unwrap_or(0), Ordering::Relaxed);
    // A program that embeds the command may have made the pool already.
    let _ = pool(threads).build_global();
}

/// Runs parallel `work` on the caller's pool, or else on one that ends with it. Rayon's global pool would hang a
/// forked process, which inherits the pool without its threads.
pub(crate) fn in_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let is_outside = rayon::current_thread_index().is_none();
    match is_outside.then(|| pool(Some(LIMIT.load(Ordering::Relaxed))).build()) {
        Some(Ok(pool)) => pool.install(work),
        _ => work(),
    }
}
