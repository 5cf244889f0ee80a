//! Ctrl-C and SIGTERM. The first ends the solve with its answer, and a later one ends the process.

use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

/// Tools such as `timeout` send one signal twice, to the process and to its group.
const SAME_REQUEST: Duration = Duration::from_millis(500);

static REQUESTED: OnceLock<Instant> = OnceLock::new();

pub(super) fn listen() {
    keeping_nohup(|| {
        // A program that embeds the command may have a handler already, which then stays.
        let _ = ctrlc::set_handler(|| {
            if REQUESTED.get_or_init(Instant::now).elapsed() > SAME_REQUEST {
                std::process::exit(super::INTERRUPTED.into());
            }
        });
    });
}

/// Makes a file that outgrows its quota a failed write, which cleans up after itself, and not the end of the process.
pub(super) fn survive_large_files() {
    #[cfg(unix)]
    // SAFETY: ignoring a signal installs no code to run.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
    }
}

pub(super) fn requested() -> bool {
    REQUESTED.get().is_some()
}

/// The time since the first request.
pub(super) fn age() -> Option<Duration> {
    REQUESTED.get().map(Instant::elapsed)
}

/// Lets a request stop the solvers of `work` within a step.
pub(super) fn heeding<T>(work: impl FnOnce() -> T) -> T {
    crate::stop::interruptible(requested, work)
}

/// `ctrlc` takes SIGHUP as well, even where `nohup` has asked for it to be ignored.
#[cfg(unix)]
fn keeping_nohup(install: impl FnOnce()) {
    // SAFETY: ignoring a signal installs no code to run.
    let ignore_hangups = || unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
    let was_ignored = ignore_hangups() == libc::SIG_IGN;
    install();
    if was_ignored {
        ignore_hangups();
    }
}

#[cfg(not(unix))]
fn keeping_nohup(install: impl FnOnce()) {
    install();
}

/// What a solve's observer returns.
pub(super) fn flow() -> ControlFlow<()> {
    if requested() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}
