//! Models that come as plain variables and rows, with no agents: AMPL's .nl files, and CVXPY's matrices.
//!
//! A [`Flat`] model is put in `normal` form, its `agents` are found, and `text` writes them as a model with tables. The
//! `answer` is taken back to the variables and rows, and checked on them.

mod agents;
mod answer;
mod graph;
pub mod matrices;
pub(crate) mod nl;
mod normal;
pub(crate) mod sol;
#[cfg(test)]
mod tests;
mod text;

pub(crate) use answer::{Answer, Translation};
use graph::{Graph, Id};

use crate::error::{Error, ErrorKind};

/// A limit of this size or more is none, as in the language.
const HUGE: f64 = 1e20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    const FREE: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    fn new(low: f64, high: f64) -> Self {
        let (low, high) = crate::compile::without_huge_limits(low, high);
        Self { low, high }
    }

    fn nearest(self, value: f64) -> f64 {
        value.max(self.low).min(self.high)
    }
}

/// Minimise or maximise the objective, with each variable within its bounds and each row within its limits.
#[derive(Clone, Debug)]
pub(crate) struct Flat {
    /// The file, for messages.
    pub name: String,
    graph: Graph,
    bounds: Vec<Interval>,
    pub start: Vec<f64>,
    /// The rows and the objective are sums.
    rows: Vec<Id>,
    limits: Vec<Interval>,
    objective: Id,
    maximize: bool,
    /// By variable, or empty: the agent that the author has given it to. 0 is none.
    owners: Vec<i64>,
    /// Each is complete or empty.
    variable_names: Vec<String>,
    row_names: Vec<String>,
    pub warnings: Vec<String>,
}

impl Flat {
    /// Free variables, with no rows. The objective is yet to be set.
    fn new(name: &str, variables: usize) -> Self {
        Self {
            name: name.to_owned(),
            graph: Graph::new(variables),
            bounds: vec![Interval::FREE; variables],
            start: vec![0.0; variables],
            rows: Vec::new(),
            limits: Vec::new(),
            objective: 0,
            maximize: false,
            owners: Vec::new(),
            variable_names: Vec::new(),
            row_names: Vec::new(),
            warnings: Vec::new(),
        }
    }

    pub fn variables(&self) -> usize {
        self.bounds.len()
    }

    pub fn rows(&self) -> usize {
        self.rows.len()
    }

    fn has_owners(&self) -> bool {
        self.owners.iter().any(|&owner| owner != 0)
    }

    fn variable_name(&self, at: usize) -> String {
        self.variable_names.get(at).cloned().unwrap_or_else(|| format!("v{at}"))
    }

    fn row_name(&self, at: usize) -> String {
        self.row_names.get(at).cloned().unwrap_or_else(|| format!("c{at}"))
    }

    fn error(&self, cause: impl std::fmt::Display) -> Error {
        Error::new(ErrorKind::Model, format!("{}: {cause}", self.name)).at(&self.name, None)
    }
}
