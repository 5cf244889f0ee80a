//! The most memory that this process could get.

/// In bytes: the least of the process's limits, its container's, and the machine's memory with as much again for swap.
#[cfg(unix)]
pub(super) fn available() -> f64 {
    let of_process = [libc::RLIMIT_AS, libc::RLIMIT_DATA].map(|resource| {
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call only writes to `limit`.
        (unsafe { libc::getrlimit(resource, &mut limit) } == 0).then_some(limit.rlim_cur as f64)
    });
    // SAFETY: the call takes no pointers.
    let [pages, page_size] =
        [libc::_SC_PHYS_PAGES, libc::_SC_PAGESIZE].map(|name| unsafe { libc::sysconf(name) } as f64);
    let of_container =
        std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok().and_then(|text| text.trim().parse().ok());
    let limits = of_process.into_iter().chain([of_container, Some(2.0 * pages * page_size)]);
    limits.flatten().filter(|&bytes| bytes > 0.0).fold(f64::INFINITY, f64::min)
}

/// Elsewhere an allocation that is too large fails, rather than being promised.
#[cfg(not(unix))]
pub(super) fn available() -> f64 {
    f64::INFINITY
}
