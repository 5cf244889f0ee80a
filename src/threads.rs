//! Names for the threads that do the host's work, so that a profile can tell them from a driver's.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::ThreadPoolBuilder;

/// None for one thread on each core. No two threads of the process get one name.
pub(crate) fn pool(threads: Option<usize>) -> ThreadPoolBuilder {
    static NAMED: AtomicUsize = AtomicUsize::new(0);
    let name = |_| format!("worker-{}", NAMED.fetch_add(1, Ordering::Relaxed));
    ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).thread_name(name)
}
