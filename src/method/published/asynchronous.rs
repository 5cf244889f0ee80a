//! Async ADMM whose workers are the ranks, at the speeds that they really have.

use super::curvature::{Along, Curvature};
use super::split::{ANSWERS, DELAY, USUAL_DELAY};
use crate::backend::Delays;
use crate::error::Result;
use crate::method::driver::run::{Interval, Run, until_end};
use crate::method::options::{Options, PENALTY};
use crate::method::{Ending, OnRanks};

pub(super) const ON_RANKS: OnRanks = OnRanks::Otherwise { run, knobs: &[PENALTY, ANSWERS, DELAY] };

fn run(run: &mut Run<'_, '_>, options: &Options) -> Result<Ending> {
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
    let interval = Interval { iterations: run.engine.shortest_batch(), ..Interval::default() };
    until_end(|| run.advance(interval).map(drop))
}
