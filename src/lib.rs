//! Consort solves optimization problems made of thousands of small, coupled agents.
//!
//! A [`Model`] is the problem's text, and [`Data`] its tables and params. A [`Solver`] joins them under some
//! [`Settings`], and gives a [`Solution`] that has been verified on the model as written. [`Solver::update`] changes the
//! data for a warm re-solve, and an [`AgentSolver`] replaces the step of one kind of agent.

mod backend;
#[doc(hidden)]
pub mod bench;
#[doc(hidden)]
pub mod cli;
mod compile;
mod custom;
mod data;
pub mod demo;
mod disjoint;
mod error;
mod expr;
mod finish;
mod flat;
mod interior;
mod lang;
mod linalg;
mod lists;
mod matpower;
mod method;
mod model;
mod output;
mod problem;
mod progress;
mod ranks;
mod report;
mod restart;
mod rounding;
mod settings;
mod simd;
mod solution;
mod solver;
mod span;
mod spread;
mod status;
mod stop;
mod suggest;
mod threads;

pub use custom::{AgentSolver, AgentStep, Pull};
pub use data::Data;
pub use error::{Error, ErrorKind};
#[doc(hidden)]
pub use flat::matrices;
pub use model::Model;
pub use progress::Progress;
pub use settings::{Backend, Finish, Settings, Storage};
#[doc(hidden)]
pub use solution::IndexColumn;
pub use solution::{Series, Solution};
pub use solver::Solver;
pub use status::Status;
#[doc(hidden)]
pub use stop::interruptible;

#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct RustPage;
