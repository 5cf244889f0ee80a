//! The module `consort._native`. It passes numbers as bytes, and leaves NumPy and data frames to the Python beside it.

mod matrices;
mod solution;
mod solver;

use std::ffi::OsString;
use std::path::PathBuf;

use consort::ErrorKind;
use pyo3::prelude::*;

/// The exception of `consort._errors` that matches the error's kind.
fn raise(error: consort::Error) -> PyErr {
    let class = match error.kind() {
        ErrorKind::Model => "ModelError",
        ErrorKind::Data => "DataError",
        ErrorKind::Settings => "SettingsError",
        _ => "SystemFailure",
    };
    Python::attach(|py| {
        let arguments = (error.to_string(), error.file(), error.line());
        let exception = py.import("consort._errors").and_then(|errors| errors.call_method1(class, arguments));
        exception.map_or_else(|failure| failure, PyErr::from_value)
    })
}

fn doubles(bytes: &[u8]) -> Vec<f64> {
    bytes.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes)).collect()
}

#[pyclass(frozen, module = "consort._native")]
struct Model(consort::Model);

#[pymethods]
impl Model {
    #[new]
    fn new(text: &str) -> PyResult<Self> {
        consort::Model::new(text).map(Self).map_err(raise)
    }

    #[staticmethod]
    fn from_file(path: PathBuf) -> PyResult<Self> {
        consort::Model::from_file(path).map(Self).map_err(raise)
    }

    fn text(&self) -> &str {
        self.0.text()
    }

    fn columns_read(&self, table: &str, titles: Vec<String>) -> Vec<bool> {
        self.0.columns_read(table, &titles.iter().map(String::as_str).collect::<Vec<_>>())
    }
}

#[pyclass(module = "consort._native")]
struct Data(consort::Data);

impl Data {
    fn change(&mut self, change: impl FnOnce(consort::Data) -> consort::Data) {
        self.0 = change(std::mem::take(&mut self.0));
    }
}

#[pymethods]
impl Data {
    #[new]
    fn new() -> Self {
        Self(consort::Data::new())
    }

    fn directory(&mut self, path: PathBuf) {
        self.change(|data| data.directory(path));
    }

    fn file(&mut self, table: &str, path: PathBuf) {
        self.change(|data| data.file(table, path));
    }

    fn numbers(&mut self, table: &str, column: &str, doubles: &[u8]) {
        let numbers: Vec<f64> = doubles.as_chunks().0.iter().map(|&bytes| f64::from_ne_bytes(bytes)).collect();
        self.change(|data| data.numbers(table, column, numbers));
    }

    fn labels(&mut self, table: &str, column: &str, labels: Vec<String>) {
        self.change(|data| data.labels(table, column, labels));
    }

    fn key_type(&mut self, table: &str, column: &str, json: &str) {
        self.change(|data| data.key_type(table, column, json));
    }

    fn param(&mut self, name: &str, value: f64) {
        self.change(|data| data.param(name, value));
    }
}

/// Runs the `consort` command, and returns its exit code.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| consort::cli::run(arguments))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Model>()?;
    module.add_class::<Data>()?;
    module.add_class::<solver::Solver>()?;
    module.add_class::<matrices::MatrixSolver>()?;
    module.add_class::<solver::Progress>()?;
    module.add_class::<solution::Solution>()?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
