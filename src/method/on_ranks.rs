//! The methods that run on several ranks: those that leave the iterations to a back end, and async ADMM.

use super::curvature::{Along, Curvature};
use super::options::{Options, PENALTY};
use super::run::{Run, Stretch};
use super::split::{ANSWERS, DELAY, USUAL_DELAY};
use super::{Ending, Method, admm, auto, two_level};
use crate::backend::Delays;
use crate::error::{Error, ErrorKind, Result};
use crate::settings::Settings;

pub(super) const ASYNC: &str = "async";
const NAMES: [&str; 4] = [auto::METHOD.name, admm::METHOD.name, two_level::BATCHED.name, ASYNC];

pub(super) fn admit(method: &Method, settings: &Settings) -> Result<()> {
    let refusal = |message: String, note: String| Err(Error::new(ErrorKind::Settings, message).with_note(note));
    if !NAMES.contains(&method.name) {
        let message = format!("the method `{}` runs in one process only", method.name);
        return refusal(message, format!("on several ranks, the choices are {}", NAMES.join(", ")));
    }
    let known = [PENALTY.name, ANSWERS.name, DELAY.name];
    match settings.options.iter().find(|(name, _)| method.name == ASYNC && !known.contains(&name.as_str())) {
        Some((name, _)) => refusal(
            format!("`{ASYNC}` has the option `{name}` in one process only"),
            format!("on several ranks, the choices are {}", known.join(", ")),
        ),
        None => Ok(()),
    }
}

/// Async ADMM whose workers are the ranks, at the speeds that they really have.
pub(super) fn run_async(run: &mut Run<'_, '_>, options: &Options) -> Result<Ending> {
    let (problem, ranks) = (run.problem, run.problem.ranks());
    if options.get(&PENALTY).is_none() {
        // The proof for late workers needs a penalty above their curvature.
        let curvature = Curvature::over_bounds(problem, &problem.start().variables, Along::Links, &|_| true);
        let [least] = ranks.largest_of([curvature.lipschitz()]);
        let each = problem.scales().penalties.iter().zip(&run.penalties);
        run.scale_penalties(&each.map(|(usual, penalty)| usual.max(least) / penalty).collect::<Vec<_>>())?;
    }
    let answers = options.get(&ANSWERS).map_or(ranks.count().div_ceil(2), |answers| answers as usize);
    run.engine.allow_delays(Delays { answers, longest: options.or(&DELAY, USUAL_DELAY) as usize });
    run.checks_agreed = true;
    let stretch = Stretch { iterations: run.engine.shortest_batch(), ..Stretch::default() };
    loop {
        if let Some(ending) = run.advance(stretch)?.ending() {
            return Ok(ending);
        }
    }
}
