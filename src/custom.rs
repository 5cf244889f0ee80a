//! A user's own solver for the agents of one declaration.

use std::error::Error as StdError;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::error::Error;
use crate::suggest::not_among;

/// Supplies the x-step of an agent declaration, in place of Consort's own. See
/// [`Solver::set_agent_solver`](crate::Solver::set_agent_solver).
///
/// In each iteration, each agent has to minimise its own cost plus `penalty / 2 * (u - target)²` for each of its
/// [`Pull`]s, within its own bounds and constraints. For a `maximize` model, the cost is the negated objective.
///
/// The model's text still defines the problem: answers are verified on it, so a wrong x-step is never called solved.
pub trait AgentSolver: Send + Sync {
    /// Replaces the step's values by the minimiser. It is called from several threads at once, for different agents.
    ///
    /// An error, or a value that is not finite, ends the solve with an [`Error`] that names the agent.
    fn solve(&self, step: &mut AgentStep<'_>) -> Result<(), Box<dyn StdError + Send + Sync>>;
}

/// The coordinator's pull on `u`: an agent's copy of one shared entry, or all that it adds to one entry of a total.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Pull {
    /// The entry's position in its shared variable or total, as in [`Series::numbers`](crate::Series::numbers).
    pub entry: usize,
    /// Where `u` is pulled to. The entry's price is part of it.
    pub target: f64,
    /// It is 0 for an entry that needs no coordination, such as one that no other agent uses.
    pub penalty: f64,
}

/// One agent's x-step.
#[derive(Debug)]
pub struct AgentStep<'a> {
    pub(crate) position: usize,
    pub(crate) names: &'a StepNames,
    pub(crate) pulls: &'a [Pull],
    pub(crate) bounds: &'a [[f64; 2]],
    pub(crate) values: &'a mut [f64],
}

/// Where each name lies among a step's values, and among its pulls.
#[derive(Debug, Default)]
pub(crate) struct StepNames {
    pub values: Vec<(String, Range<usize>)>,
    pub pulls: Vec<(String, Range<usize>)>,
}

impl<'a> AgentStep<'a> {
    /// The agent's position in its declaration, as in [`Series::agent`](crate::Series::agent).
    pub fn position(&self) -> usize {
        self.position
    }

    /// A pull for each entry of this shared variable or total that the agent uses, by rising [`Pull::entry`].
    pub fn pulls(&self, name: &str) -> Result<&'a [Pull], Error> {
        Ok(&self.pulls[find(&self.names.pulls, name, "shared variable or total")?])
    }

    /// The low and high bound of each of [`Self::values`].
    pub fn bounds(&self, name: &str) -> Result<&'a [[f64; 2]], Error> {
        Ok(&self.bounds[find(&self.names.values, name, "var or shared variable")?])
    }

    /// A `var` in index order, or the agent's copies of a shared variable in the order of their pulls. They hold the
    /// last answer, or the start. What is left outside its bounds is moved onto them.
    pub fn values(&mut self, name: &str) -> Result<&mut [f64], Error> {
        Ok(&mut self.values[find(&self.names.values, name, "var or shared variable")?])
    }
}

fn find(known: &[(String, Range<usize>)], name: &str, what: &str) -> Result<Range<usize>, Error> {
    known.iter().find(|(known, _)| known == name).map(|(_, range)| range.clone()).ok_or_else(|| {
        let names: Vec<&str> = known.iter().map(|(name, _)| name.as_str()).collect();
        not_among(format!("there is no {what} `{name}`"), name, &names)
    })
}

/// A declaration's solver, and the first failure of the current solve.
#[derive(Clone)]
pub(crate) struct Custom {
    pub solver: Arc<dyn AgentSolver>,
    failure: Arc<Mutex<Option<Error>>>,
}

impl Custom {
    pub fn new(solver: impl AgentSolver + 'static) -> Self {
        Self { solver: Arc::new(solver), failure: Arc::default() }
    }

    pub fn failure(&self) -> MutexGuard<'_, Option<Error>> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl std::fmt::Debug for Custom {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Custom").finish_non_exhaustive()
    }
}
