//! Writes the checkpoints of one solve.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::{Duration, Instant};

use super::Checkpoint;
use super::checkpoint::MAGIC;
use super::fingerprint::Fingerprint;
use crate::backend::State;
use crate::compile::Instance;
use crate::error::{ErrorKind, Result};
use crate::method::Checkpoints;
use crate::output::{cannot_write, check_file, remove_leftovers};
use crate::settings::Settings;

/// By default a crash costs a tenth of the time so far, within these bounds.
const SHORTEST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// And the wait is at least this many times as long as the last save took.
const WORK_PER_SAVE: u32 = 20;

pub(crate) struct Saver<'a> {
    problem: &'a Instance,
    path: &'a Path,
    interval: Option<Duration>,
    fingerprint: Fingerprint,
    earlier_iterations: u64,
    began: Instant,
    /// The time since `began` at which the next save is due.
    due: Duration,
    has_warned: bool,
}

impl<'a> Saver<'a> {
    /// Refuses a checkpoint that could not be written, or would replace a file of another kind.
    pub fn check(settings: &Settings) -> Result<()> {
        let Some(path) = settings.checkpoint.as_ref().filter(|_| settings.ranks.is_first()) else { return Ok(()) };
        let mut start = Vec::new();
        let is_foreign = path.is_file()
            && File::open(path).and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start)).is_ok()
            && !MAGIC.starts_with(&start);
        let checked = match is_foreign {
            true => Err(cannot_write(path, "it would replace a file that is not a checkpoint")),
            false => check_file(path),
        };
        checked.map_err(|error| error.with_kind(ErrorKind::Settings))
    }

    /// None if the settings ask for no checkpoints.
    pub fn new(problem: &'a Instance, settings: &'a Settings, earlier_iterations: u64) -> Option<Self> {
        let path = settings.checkpoint.as_deref()?;
        if problem.ranks().is_first() {
            remove_leftovers(path);
        }
        Some(Self {
            problem,
            path,
            interval: settings.checkpoint_interval,
            fingerprint: Fingerprint::new(&problem.context),
            earlier_iterations,
            began: Instant::now(),
            due: Duration::ZERO,
            has_warned: false,
        })
    }
}

impl Checkpoints for Saver<'_> {
    fn is_due(&self) -> bool {
        self.problem.ranks().everywhere(self.began.elapsed() >= self.due)
    }

    /// A failure must not cost the solve, so it gives a warning: one, until a save succeeds again.
    fn save(&mut self, state: &State, iterations: usize) -> Option<String> {
        let (before, iterations) = (self.began.elapsed(), self.earlier_iterations.saturating_add(iterations as u64));
        let checkpoint = Checkpoint::new(self.problem, self.fingerprint.clone(), state, iterations);
        let failure = checkpoint.and_then(|checkpoint| checkpoint.save(self.path, self.problem.ranks()).err());
        let now = self.began.elapsed();
        let usual = (now / 10).clamp(SHORTEST_WAIT, LONGEST_WAIT).max((now - before) * WORK_PER_SAVE);
        self.due = now.saturating_add(self.interval.unwrap_or(usual));
        let had_warned = std::mem::replace(&mut self.has_warned, failure.is_some());
        failure.filter(|_| !had_warned).map(|error| format!("a checkpoint was not saved: {error}"))
    }
}
