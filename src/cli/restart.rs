//! The flags for checkpoints and warm starts.

use std::path::{self, Path, PathBuf};

use clap::{Args, ValueHint};

use super::console::remark;
use crate::error::{ErrorKind, Result};
use crate::output::cannot_write;
use crate::{Data, Model, Settings, Solution, Solver};

#[derive(Args)]
pub(super) struct RestartFlags {
    /// Save the state at intervals, and at the end
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    checkpoint: Option<PathBuf>,
    /// The interval in seconds [default: 1 to 60]
    #[arg(long, value_name = "S", requires = "checkpoint", hide_short_help = true)]
    checkpoint_every: Option<String>,
    /// Go on from a checkpoint
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    resume: Option<PathBuf>,
    /// Start from an earlier answer in JSON
    #[arg(long, value_name = "ANSWER", value_hint = ValueHint::AnyPath)]
    warm_start: Option<PathBuf>,
}

impl RestartFlags {
    /// Refuses `outputs` that would replace a checkpoint.
    pub fn check<'a>(&self, outputs: impl Iterator<Item = &'a PathBuf>) -> Result<()> {
        let mut clashes = outputs.filter(|output| is_same(output, &self.checkpoint) || is_same(output, &self.resume));
        clashes
            .next()
            .map_or(Ok(()), |path| Err(cannot_write(path, "it is the checkpoint").with_kind(ErrorKind::Settings)))
    }

    pub fn earlier_file(&self) -> Option<PathBuf> {
        self.warm_start.as_ref().map(|it| if it.is_dir() { it.join("answer.json") } else { it.clone() })
    }

    /// The answer of `--warm-start`, and its file.
    pub fn earlier(&self) -> Result<Option<(Solution, PathBuf)>> {
        self.earlier_file().map(|path| Ok((Solution::from_file(&path)?, path))).transpose()
    }

    pub fn solver(&self, model: &Model, data: &Data, mut settings: Settings, is_quiet: bool) -> Result<Solver> {
        if let Some(path) = &self.checkpoint {
            settings = settings.checkpoint(path);
        }
        if let Some(seconds) = &self.checkpoint_every {
            settings = settings.set("checkpoint-every", seconds)?;
        }
        let ranks = settings.ranks;
        let mut solver = Solver::new(model, data, settings)?;
        if let Some(path) = &self.resume {
            // Its own checkpoint may be missing, so that one command serves a job's first run and all its restarts.
            if ranks.anywhere(path.exists()) || !is_same(path, &self.checkpoint) {
                return solver.resume(path).map(|()| solver);
            } else if !is_quiet {
                remark(format_args!("{} does not exist yet, so there is nothing to resume\n", path.display()));
            }
        }
        // A flat model has taken it as its start.
        if let Some((answer, path)) = (!model.source.is_generated).then(|| self.earlier()).transpose()?.flatten() {
            solver.warm_start(&answer).map_err(|error| error.with_note(format_args!("it is {}", path.display())))?;
        }
        Ok(solver)
    }
}

fn is_same(path: &Path, other: &Option<PathBuf>) -> bool {
    let whole = |path: &Path| path.canonicalize().or_else(|_| path::absolute(path)).ok();
    other.as_ref().is_some_and(|other| whole(path) == whole(other))
}
