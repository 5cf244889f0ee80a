//! Standard output and standard error, without the panics of `println!`.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::{Error, ErrorKind, Result};

static IS_MUTED: AtomicBool = AtomicBool::new(false);

/// For the ranks that leave the talking to the first.
pub(super) fn mute() {
    IS_MUTED.store(true, Ordering::Relaxed);
}

fn is_muted() -> bool {
    IS_MUTED.load(Ordering::Relaxed)
}

/// Writes a result to standard output.
pub(super) fn print(text: impl Display) -> Result<()> {
    if is_muted() { Ok(()) } else { printed(write!(io::stdout(), "{text}")) }
}

/// Completes a write to standard output. A reader that has left, as `head` does, is no failure.
pub(super) fn printed(written: io::Result<()>) -> Result<()> {
    match written.and_then(|()| io::stdout().flush()) {
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => {
            Err(Error::new(ErrorKind::System, format!("cannot write to standard output: {cause}")))
        }
        _ => Ok(()),
    }
}

/// Writes to standard error, whose failure must not end a solve.
pub(super) fn remark(text: impl Display) {
    if !is_muted() {
        let _ = io::stderr().write_all(text.to_string().as_bytes());
    }
}
