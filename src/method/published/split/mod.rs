//! Yang, Guan, Jia, Yu, Xu and Spanos, "A survey of ADMM variants for distributed optimization", and damped ADMM.
//!
//! A variant is a row of [`VARIANTS`], which makes a choice on each of the [`axes`]. The host keeps the rows and their
//! multipliers in f64, and the back end takes the x-steps.

mod axes;
mod balance;
mod block_step;
mod build;
mod conditions;
mod coupled;
mod damped;
mod entropy;
mod exact_step;
mod graph;
mod iteration;
mod metric;
mod momentum;
mod penalties;
mod step_size;
mod system;
mod tuning;
mod turns;
mod variants;

pub(crate) use axes::{ANSWERS, DELAY, USUAL_DELAY};
use axes::{Axes, Gradient, Order, Talk};
pub(crate) use damped::METHOD as DAMPED;
use graph::Graph;
use iteration::Split;
use tuning::Tuning;
pub(crate) use variants::{VARIANTS, Variant};

use crate::error::{Error, ErrorKind, Result};
use crate::method::driver::run::Run;
use crate::method::options::Options;
use crate::method::{Class, Ending};
use crate::problem::Problem;
use crate::settings::{Backend, Settings};

/// The iterations have diverged when their residual is this many times what it was in the first few.
const DIVERGED: f64 = 1e12;
const FIRST_FEW: usize = 10;

pub(crate) const SEQUENTIAL: &str = "the method's agents step one after another";

fn axes_of(options: &Options) -> Option<Axes> {
    Some(options.method.abilities.variant.as_ref()?.axes.with(options))
}

/// Whether the method has its agents step one after another.
pub(crate) fn is_sequential(options: &Options) -> bool {
    axes_of(options).is_some_and(|axes| axes.order == Order::GaussSeidel)
}

/// Checks the graph, and what the options ask of the model, for any method.
pub(crate) fn admit(options: &Options, problem: &Problem, settings: &Settings) -> Result<()> {
    let (name, axes) = (options.method.name, axes_of(options));
    let refusal = |cause: String| Error::new(ErrorKind::Settings, format!("the method `{name}` {cause}"));
    if axes.is_some_and(|axes| axes.step.gradient != Gradient::Exact)
        && let Some(cause) = Class::Projected(&Class::Any).misfit(problem)
    {
        return Err(refusal(format!("cannot linearize its x-steps on this model: {cause}")));
    }
    match &settings.graph {
        None => Ok(()),
        Some(file) if axes.is_some_and(|axes| axes.talk != Talk::Coordinator) => {
            Graph::new(problem, Some(file), options).map(drop)
        }
        Some(_) => Err(refusal("has a coordinator, and takes no graph".to_owned())
            .with_note("`consensus` and `tracking` are among those that take one")),
    }
}

fn run(run: &mut Run<'_, '_>, options: &Options) -> Result<Ending> {
    let Some(variant) = &options.method.abilities.variant else { unreachable!("only variants run this") };
    let mut split = Split::new(run, variant.axes.with(options), options)?;
    if split.axes.order == Order::GaussSeidel && run.monitor.settings.backend == Backend::Gpu {
        run.warn(format!("the solve runs on the CPU, because {SEQUENTIAL}"));
    }
    let mut tuning = Tuning::new(run, &mut split, options)?;
    conditions::warnings(variant, &split, &tuning, options).into_iter().for_each(|it| run.warn(it));
    let mut balance = penalties::balance(run, split.axes.talk, tuning.curvature, options);
    let (mut ending, mut first_residual, mut iteration) = (run.limit()?, 0.0_f64, 0);
    loop {
        if let Some(ending) = ending {
            return Ok(ending);
        }
        iteration += 1;
        tuning.step_size.prepare(run, &mut split, iteration)?;
        let done = split.iterate(run)?;
        let combined = done.iteration.combined_residual();
        if iteration <= FIRST_FEW {
            first_residual = first_residual.max(combined);
        }
        ending = run.conclude(done)?;
        let coupling = |entry: usize| run.problem.entries[entry].coupling as usize;
        if let Some(factors) = balance.as_mut().and_then(|it| it.factors(&split.system, iteration, coupling)) {
            tuning.scale(run, &mut split, options, &factors)?;
        }
        if ending.is_none() && combined > DIVERGED * first_residual.max(run.problem.scales().cost_change) {
            let growth = (combined / first_residual).sqrt();
            let message = format!("the iterations diverged: the residual has grown {growth:.0e} times");
            ending = Some(Ending::stalled(message));
        }
    }
}
