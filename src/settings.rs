//! How to solve. The command line and the bindings set these by name, through [`Settings::set`].

use std::fmt::Display;
use std::path::PathBuf;
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};
use crate::ranks::Ranks;
use crate::suggest::not_among;

/// Where the iterations run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU where it is faster, otherwise the CPU. The solve may move from one to the other.
    #[default]
    Auto,
    /// SIMD lanes on all cores, in f64.
    Cpu,
    /// Any adapter, even one in software. Having none is an error.
    Gpu,
}

/// Whether Newton steps on the whole problem may end the solve.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Finish {
    /// When the solver expects them to be quicker.
    #[default]
    Auto,
    /// Never.
    Off,
    /// From the start. If they fail, the solve goes on as under [`Self::Auto`].
    Now,
}

/// How a GPU holds the agents' bulky data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Storage {
    /// In 32 bits.
    #[default]
    F32,
    /// In 16 bits for the early iterations. The answer is still verified against the full data.
    F16,
}

pub(crate) const STORAGES: [(&str, Storage); 2] = [("f32", Storage::F32), ("f16", Storage::F16)];
pub(crate) const BACKENDS: [(&str, Backend); 3] =
    [("auto", Backend::Auto), ("cpu", Backend::Cpu), ("gpu", Backend::Gpu)];
pub(crate) const FINISHES: [(&str, Finish); 3] = [("auto", Finish::Auto), ("off", Finish::Off), ("now", Finish::Now)];
pub(crate) const NAMES: [&str; 13] = [
    "backend",
    "device",
    "storage",
    "method",
    "option",
    "graph",
    "finish",
    "tol",
    "max-iterations",
    "time-limit",
    "threads",
    "checkpoint",
    "checkpoint-every",
];

/// Far above any machine, and below what would exhaust the system's threads.
const MAX_THREADS: usize = 4096;

/// How to solve a model. The defaults need no tuning.
///
/// ```
/// use consort::{Backend, Settings};
///
/// let typed = Settings::new().backend(Backend::Cpu).tolerance(1e-6);
/// let by_name = Settings::new().set("backend", "cpu")?.set("tol", "1e-6")?;
/// assert_eq!(typed, by_name);
/// # Ok::<(), consort::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub(crate) backend: Backend,
    pub(crate) device: Option<usize>,
    pub(crate) storage: Storage,
    pub(crate) method: String,
    /// Each name occurs once. The method checks the names and their ranges.
    pub(crate) options: Vec<(String, f64)>,
    pub(crate) finish: Finish,
    pub(crate) tolerance: f64,
    pub(crate) max_iterations: usize,
    /// The user chose that limit.
    pub(crate) has_max_iterations: bool,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) threads: Option<usize>,
    pub(crate) checkpoint: Option<PathBuf>,
    pub(crate) checkpoint_interval: Option<Duration>,
    pub(crate) graph: Option<PathBuf>,
    pub(crate) is_traced: bool,
    pub(crate) is_sampled: bool,
    /// A trace takes the whole test of `solved`, with the gap's Newton system, and covers the finish.
    pub(crate) traces_gap: bool,
    /// Only the command runs on several.
    pub(crate) ranks: Ranks,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            backend: Backend::Auto,
            device: None,
            storage: Storage::F32,
            method: "auto".to_owned(),
            options: Vec::new(),
            finish: Finish::Auto,
            tolerance: 1e-4,
            max_iterations: 100_000,
            has_max_iterations: false,
            time_limit: None,
            threads: None,
            checkpoint: None,
            checkpoint_interval: None,
            graph: None,
            is_traced: false,
            is_sampled: false,
            traces_gap: false,
            ranks: Ranks::default(),
        }
    }
}

impl Settings {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Where the iterations run.
    #[must_use]
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// The GPU to use, if any is used, by its number in `consort devices`. The default is the best one.
    #[must_use]
    pub fn device(self, number: usize) -> Self {
        Self { device: Some(number), ..self }
    }

    /// How a GPU holds the agents' bulky data. It means nothing to the CPU.
    #[must_use]
    pub fn storage(self, storage: Storage) -> Self {
        Self { storage, ..self }
    }

    /// The method, by name. The default is `auto`.
    #[must_use]
    pub fn method(self, name: impl Into<String>) -> Self {
        Self { method: name.into(), ..self }
    }

    /// One of the method's own parameters. What is given twice keeps its later value.
    #[must_use]
    pub fn option(mut self, name: impl Into<String>, value: f64) -> Self {
        let name = name.into();
        self.options.retain(|(known, _)| *known != name);
        self.options.push((name, value));
        self
    }

    /// For a method without a coordinator: a table with the columns `from` and `to`, which says which agents talk to
    /// each other. By default they form four rings.
    #[must_use]
    pub fn graph(self, edges: impl Into<PathBuf>) -> Self {
        Self { graph: Some(edges.into()), ..self }
    }

    /// Whether every figure of [`Progress`](crate::Progress) is computed in every iteration, which takes time.
    #[must_use]
    pub fn trace(self, is_traced: bool) -> Self {
        Self { is_traced, ..self }
    }

    /// As [`Self::trace`], but only in a few iterations of each doubling: enough to plot in a report.
    #[must_use]
    pub fn sample(self, is_sampled: bool) -> Self {
        Self { is_sampled, ..self }
    }

    /// Whether Newton steps on the whole problem may end the solve.
    #[must_use]
    pub fn finish(self, finish: Finish) -> Self {
        Self { finish, ..self }
    }

    /// The most violation and stationarity, and a third of the relative gap, that count as solved. The default is 1e-4.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// Ends the solve after this many iterations. The default is 100,000.
    #[must_use]
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self { max_iterations, has_max_iterations: true, ..self }
    }

    /// Ends each solve after this time, which does not include the set-up. By default there is no limit.
    ///
    /// A step that is still running 0.3 s later is abandoned. Each time that loses work, later solves wait twice as
    /// long, so that repeated short solves get past any step.
    #[must_use]
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// The CPU threads to use. The default is one for each core.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Saves the state in this file at intervals and when a solve ends, for [`Solver::resume`](crate::Solver::resume).
    #[must_use]
    pub fn checkpoint(self, path: impl Into<PathBuf>) -> Self {
        Self { checkpoint: Some(path.into()), ..self }
    }

    /// The time between checkpoints. By default it grows from a second to a minute as the solve goes on.
    #[must_use]
    pub fn checkpoint_every(self, interval: Duration) -> Self {
        Self { checkpoint_interval: Some(interval), ..self }
    }

    /// Changes a setting as the command line's `--NAME VALUE` does. In `name`, `_` and `-` are the same.
    ///
    /// The names are `backend`, `method`, `option` (whose value is `NAME=NUMBER`), `graph`, `finish`, `tol` or
    /// `tolerance`, `max-iterations`, `time-limit` (in seconds), `threads`, `device`, `storage`, `checkpoint` and
    /// `checkpoint-every` (in seconds).
    pub fn set(self, name: &str, value: &str) -> Result<Self> {
        let value = value.trim();
        let expected = |what: &str| invalid(format!("`{name}` must be {what}, not `{value}`"));
        // More time than a `Duration` holds is None.
        let duration = || match number(value) {
            Some(seconds @ 0.0..) => Ok(Duration::try_from_secs_f64(seconds).ok()),
            _ => Err(expected("a number of seconds")),
        };
        let changed = match name.replace('_', "-").as_str() {
            "backend" => self.backend(choice(name, value, &BACKENDS)?),
            "device" => self.device(count(value).ok_or_else(|| expected("a number from `consort devices`"))?),
            "storage" => self.storage(choice(name, value, &STORAGES)?),
            "method" => self.method(value),
            "option" => assignment(value).map(|(name, value)| self.option(name, value))?,
            "graph" => self.graph(value),
            "finish" => self.finish(choice(name, value, &FINISHES)?),
            "tol" | "tolerance" => self.tolerance(number(value).ok_or_else(|| expected("a number such as 1e-6"))?),
            "max-iterations" => self.max_iterations(count(value).ok_or_else(|| expected("a whole number"))?),
            "time-limit" => Self { time_limit: duration()?, ..self },
            "checkpoint" => self.checkpoint(value),
            "checkpoint-every" => self.checkpoint_every(duration()?.unwrap_or(Duration::MAX)),
            "threads" => self.threads(count(value).ok_or_else(|| expected("a whole number"))?),
            _ => return Err(not_among(format!("there is no setting `{name}`"), name, &NAMES)),
        };
        changed.validate().map(|()| changed)
    }

    /// Checks the ranges, as making a solver does. The method's name and options are checked only then.
    pub fn validate(&self) -> Result<()> {
        if !(self.tolerance > 0.0 && self.tolerance.is_finite()) {
            return Err(invalid(format!("the tolerance must be finite and above 0, not {}", self.tolerance)));
        }
        if let Some(threads) = self.threads.filter(|threads| !(1..=MAX_THREADS).contains(threads)) {
            return Err(invalid(format!("`threads` must be from 1 to {MAX_THREADS}, not {threads}")));
        }
        match self.options.iter().find(|(_, value)| value.is_nan()) {
            Some((name, _)) => Err(invalid(format!("the option `{name}` must be a number, not NaN"))),
            None => Ok(()),
        }
    }
}

/// Reads `NAME=NUMBER`.
pub(crate) fn assignment(text: &str) -> Result<(&str, f64)> {
    let (name, value) = named(text, "NAME=NUMBER")?;
    let parsed = number(value.trim()).ok_or_else(|| invalid(format!("`{name}` must be a number, not `{value}`")))?;
    Ok((name, parsed))
}

/// Splits `text`, which should look like `form`, at its first `=`.
pub(crate) fn named<'a>(text: &'a str, form: &str) -> Result<(&'a str, &'a str)> {
    let parts = text.split_once('=').map(|(name, value)| (name.trim(), value));
    let parts = parts.filter(|(name, value)| !name.is_empty() && !value.is_empty());
    parts.ok_or_else(|| invalid(format!("expected {form}, found `{text}`")))
}

fn choice<T: Copy>(name: &str, value: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(value));
    found.map(|&(_, chosen)| chosen).ok_or_else(|| {
        let words: Vec<&str> = choices.iter().map(|&(word, _)| word).collect();
        not_among(format!("`{name}` cannot be `{value}`"), value, &words)
    })
}

fn number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|value: &f64| !value.is_nan())
}

/// Takes `1e6` too.
fn count(text: &str) -> Option<usize> {
    number(text).filter(|value| *value >= 0.0 && value.fract() == 0.0).map(|value| value as usize)
}

fn invalid(message: impl Display) -> Error {
    Error::new(ErrorKind::Settings, message.to_string())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_setting_has_a_name() {
        let values =
            ["GPU", "1", "f16", "admm", "rho = 2.5", "edges.csv", "off", "1e-7", "1e3", "1.5", "3", "state", "2"];
        let by_name = NAMES.iter().zip(values).try_fold(Settings::new(), |all, (name, value)| all.set(name, value));
        let typed = Settings::new().backend(Backend::Gpu).method("admm").option("rho", 1.0).option("rho", 2.5);
        let typed = typed.graph("edges.csv").finish(Finish::Off).tolerance(1e-7).max_iterations(1000).threads(3);
        let typed = typed.device(1).storage(Storage::F16).checkpoint("state").checkpoint_every(Duration::from_secs(2));
        assert_eq!(by_name.unwrap(), typed.time_limit(Duration::from_millis(1500)));
        assert_eq!(Settings::new().set("time_limit", "inf").unwrap(), Settings::new());
    }

    #[test]
    fn a_bad_value_is_explained() {
        for (name, value, cause) in [
            ("backend", "cuda", "auto, cpu, gpu"),
            ("finish", "of", "did you mean `off`?"),
            ("tol", "0", "above 0"),
            ("tol", "nan", "a number"),
            ("tol", "0,001", "not `0,001`"),
            ("max_iterations", "2.5", "whole number"),
            ("time-limit", "-1", "seconds"),
            ("threads", "0", "from 1"),
            ("option", "rho", "NAME=NUMBER"),
            ("option", "rho=big", "`rho` must be a number"),
            ("thread", "1", "did you mean `threads`?"),
        ] {
            let error = Settings::new().set(name, value).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Settings);
            assert!(error.to_string().contains(cause), "{error}");
        }
    }
}
