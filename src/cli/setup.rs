//! Watches the reading and the set-up: shows how long they take, and ends the process at the time limit or at Ctrl-C.
//!
//! Until the solve there is no point to keep. So nothing has to poll, not even a read that blocks.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use super::console::remark;
use super::{failure, interrupt};
use crate::error::Result;
use crate::ranks::Ranks;
use crate::stop::{GLANCE, GRACE};
use crate::{Settings, Solution, Status};

/// A shorter set-up shows nothing.
const UNNOTICED: Duration = Duration::from_millis(500);
/// The launcher ends all ranks when one exits, so the others leave the first this long to write the answer.
const FIRST_RANKS_LEAD: Duration = Duration::from_secs(1);

pub(super) struct Watch {
    began: Instant,
    limit: Option<Duration>,
    method: String,
    ranks: Ranks,
    is_shown: bool,
}

impl Watch {
    /// The time limit counts from here.
    pub fn begin(settings: &Settings, is_quiet: bool) -> Self {
        interrupt::listen();
        let (limit, method, ranks) = (settings.time_limit, settings.method.clone(), settings.ranks);
        Self { began: Instant::now(), limit, method, ranks, is_shown: !is_quiet && io::stderr().is_terminal() }
    }

    pub fn time_left(&self) -> Option<Duration> {
        self.limit.map(|limit| limit.saturating_sub(self.began.elapsed()))
    }

    /// Runs `work`. If that is stopped, `answer` gets a solution without a point, and gives the process's exit code.
    pub fn during<T>(
        &self,
        phase: &str,
        work: impl FnOnce() -> Result<T>,
        answer: impl FnOnce(Solution) -> Result<u8> + Send,
    ) -> Result<T> {
        let (working, ended) = channel::<()>();
        std::thread::scope(|scope| {
            let _working = working;
            // Without a thread to spare, the work goes unwatched.
            _ = std::thread::Builder::new().spawn_scoped(scope, move || {
                let Some(status) = self.wait(phase, &ended) else { return };
                let code = match self.ranks.is_first() {
                    true => answer(self.without_point(status, phase)),
                    false => Ok(super::exit_code(status)),
                };
                let code = code.unwrap_or_else(|error| {
                    let (message, code) = failure(&error);
                    remark(message);
                    code
                });
                std::process::exit(code.into());
            });
            // No rank goes on unwatched while another may still exit.
            work().inspect(|_| self.ranks.meet())
        })
    }

    /// None if the work ended in time.
    fn wait(&self, phase: &str, ended: &Receiver<()>) -> Option<Status> {
        let grace = if self.ranks.is_first() { GRACE } else { GRACE + FIRST_RANKS_LEAD };
        let (mut line, mut status) = (String::new(), None);
        while status.is_none() && ended.recv_timeout(GLANCE) == Err(RecvTimeoutError::Timeout) {
            let elapsed = self.began.elapsed();
            if interrupt::age().is_some_and(|age| age >= grace) {
                status = Some(Status::Interrupted);
            } else if self.limit.is_some_and(|limit| elapsed >= limit.saturating_add(grace)) {
                status = Some(Status::TimeLimit);
            }
            let now = format!("{:.1} s  {phase}", elapsed.as_secs_f64());
            if self.is_shown && elapsed >= UNNOTICED && now != line {
                // The cursor goes back, so that a warning overwrites the line.
                remark(format_args!("{now}\r"));
                line = now;
            }
        }
        if !line.is_empty() {
            remark(format_args!("{:1$}\r", "", line.len()));
        }
        status
    }

    fn without_point(&self, status: Status, phase: &str) -> Solution {
        let message = Some(format!("stopped while {phase}, before there was any point"));
        let (method, setup_seconds) = (self.method.clone(), self.began.elapsed().as_secs_f64());
        Solution { status, message, method, setup_seconds, ..Solution::empty() }
    }
}
