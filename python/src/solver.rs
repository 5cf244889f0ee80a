//! A solver that works without the GIL, while the calling thread watches for Ctrl-C and runs the callback.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, TryLockError};
use std::thread;
use std::time::Duration;

use consort::Settings;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::solution::Solution;
use crate::{Data, Model, doubles, raise};

const BETWEEN_SIGNAL_CHECKS: Duration = Duration::from_millis(50);

/// The state after one iteration.
#[pyclass(frozen, get_all, module = "consort")]
#[derive(Debug)]
pub struct Progress {
    iteration: usize,
    seconds: f64,
    residual: f64,
    penalty: f64,
    outer: usize,
    objective: Option<f64>,
    violation: Option<f64>,
    stationarity: Option<f64>,
    finishing: bool,
}

#[pymethods]
impl Progress {
    fn __repr__(&self) -> String {
        format!("Progress(iteration={}, seconds={:.3}, residual={:e})", self.iteration, self.seconds, self.residual)
    }
}

impl From<&consort::Progress> for Progress {
    fn from(progress: &consort::Progress) -> Self {
        let consort::Progress { iteration, seconds, residual, penalty, outer, finishing, .. } = *progress;
        let consort::Progress { objective, violation, stationarity, .. } = *progress;
        Self { iteration, seconds, residual, penalty, outer, objective, violation, stationarity, finishing }
    }
}

#[pyclass(frozen, module = "consort._native")]
pub struct Solver(Mutex<consort::Solver>);

/// Waiting for the lock would hang a callback that calls its own solver.
pub fn detached<S: Send, T: Send>(
    solver: &Mutex<S>,
    py: Python<'_>,
    work: impl FnOnce(&mut S) -> T + Send,
) -> PyResult<T> {
    py.detach(|| match solver.try_lock() {
        Ok(mut solver) => Ok(work(&mut solver)),
        Err(TryLockError::WouldBlock) => Err(PyRuntimeError::new_err("this solver is busy with another call")),
        Err(TryLockError::Poisoned(_)) => Err(PyRuntimeError::new_err("this solver has crashed: make a new one")),
    })
}

/// From pairs of text, as the command line gives them.
pub fn settings_of(pairs: &[(String, String)]) -> PyResult<Settings> {
    pairs.iter().try_fold(Settings::new(), |all, (name, value)| all.set(name, value)).map_err(raise)
}

#[pymethods]
impl Solver {
    #[new]
    fn new(
        py: Python<'_>,
        model: &Model,
        data: &Data,
        settings: Vec<(String, String)>,
        sample: bool,
    ) -> PyResult<Self> {
        let settings = settings_of(&settings)?.sample(sample);
        let made = py.detach(|| watched(|_| consort::Solver::new(&model.0, &data.0, settings), None));
        made.map(|solver| Self(Mutex::new(solver)))
    }

    fn solve(&self, py: Python<'_>, callback: Option<Py<PyAny>>) -> PyResult<Solution> {
        detached(&self.0, py, |solver| watched(|observer| solver.solve_with(observer), callback.as_ref()))?
            .map(Solution)
    }

    fn update(&self, py: Python<'_>, changes: &Data) -> PyResult<()> {
        detached(&self.0, py, |solver| watched(|_| solver.update(&changes.0), None))?
    }

    fn reset(&self, py: Python<'_>) -> PyResult<()> {
        detached(&self.0, py, consort::Solver::reset)
    }

    fn warm_start(&self, py: Python<'_>, answer: &Solution) -> PyResult<()> {
        detached(&self.0, py, |solver| solver.warm_start(&answer.0))?.map_err(raise)
    }

    fn outline(&self, py: Python<'_>) -> PyResult<Solution> {
        detached(&self.0, py, |solver| solver.outline())?.map(Solution).map_err(raise)
    }

    fn start_from(
        &self,
        py: Python<'_>,
        outline: &Solution,
        values: Vec<(String, Bound<'_, PyBytes>)>,
    ) -> PyResult<()> {
        let values = values.into_iter().map(|(name, bytes)| (name, doubles(bytes.as_bytes()))).collect();
        detached(&self.0, py, |solver| solver.start_from(&outline.0, values))?.map_err(raise)
    }

    fn resume(&self, py: Python<'_>, checkpoint: PathBuf) -> PyResult<()> {
        detached(&self.0, py, |solver| solver.resume(checkpoint))?.map_err(raise)
    }

    fn describe(&self, py: Python<'_>) -> PyResult<String> {
        detached(&self.0, py, |solver| solver.describe())
    }

    fn save_report(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(&self.0, py, |solver| solver.save_report(path))?.map_err(raise)
    }
}

type Observer<'a> = &'a mut (dyn FnMut(&consort::Progress) -> ControlFlow<()> + Send);

/// Python handles signals only on its main thread, so the solve gets a thread of its own.
pub fn watched<T: Send>(
    solve: impl FnOnce(Observer) -> Result<T, consort::Error> + Send,
    callback: Option<&Py<PyAny>>,
) -> PyResult<T> {
    let must_stop = &Arc::new(AtomicBool::new(false));
    let ((reporter, reports), (replier, replies)) = (mpsc::channel::<Progress>(), mpsc::channel::<()>());
    thread::scope(|scope| {
        let worker = scope.spawn(move || {
            let mut observer = move |progress: &consort::Progress| {
                if callback.is_some() && !must_stop.load(Ordering::Relaxed) && reporter.send(progress.into()).is_ok() {
                    let _ = replies.recv();
                }
                if must_stop.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            let flag = must_stop.clone();
            consort::interruptible(move || flag.load(Ordering::Relaxed), || solve(&mut observer))
        });
        // The loop ends when the solve does, and drops the reporter.
        let stopped = loop {
            let progress = match reports.recv_timeout(BETWEEN_SIGNAL_CHECKS) {
                Err(RecvTimeoutError::Disconnected) => break Ok(()),
                received => received.ok(),
            };
            let is_awaited = progress.is_some();
            let wants_to_stop = Python::attach(|py| {
                py.check_signals()?;
                callback
                    .zip(progress)
                    .map_or(Ok(false), |(call, progress)| call.bind(py).call1((progress,))?.is_truthy())
            });
            match wants_to_stop {
                Ok(false) if is_awaited => replier.send(()).unwrap_or_default(),
                Ok(false) => {}
                outcome => break outcome.map(drop),
            }
        };
        must_stop.store(true, Ordering::Relaxed);
        drop(replier);
        let solution = worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        stopped.and_then(|()| solution.map_err(raise))
    })
}
