//! The rows' penalties.

use super::axes::{Correction, Order, RHO, Talk, Turns};
use super::balance::Balance;
use super::iteration::Split;
use crate::method::driver::run::Run;
use crate::method::options::{ADAPT, Options};
use crate::method::published::curvature::{Curvature, has_curved_set};

/// A coupling's usual penalty is that of one link. The survey's ρ is that of a row, or of a link in parallel ADMM.
pub(super) fn set_penalties(run: &mut Run<'_, '_>, split: &mut Split, rho: Option<f64>, curvature: Curvature) {
    let (problem, axes, system) = (run.problem, split.axes, &mut split.system);
    let is_relaxed = matches!(axes.correction, Correction::Relaxation(_) | Correction::Adal(_));
    let is_by_link = if rho.is_some() { axes.order == Order::Coordinator } else { !is_relaxed };
    // On nonconvex costs, the proofs for agents that rest or are late need a penalty above their curvature.
    let least =
        if axes.order == Order::CoordinatorFirst && curvature.is_concave() { curvature.lipschitz() } else { 0.0 };
    run.penalties = problem.scales().penalties.iter().map(|usual| rho.unwrap_or(usual.max(least))).collect();
    let rows_of_node = (system.rows.len() / system.nodes.max(1)).max(1);
    for (at, row) in system.rows.iter_mut().enumerate() {
        let penalty = run.penalties[problem.entries[row.entry].coupling as usize];
        row.penalty = match (axes.talk, &split.graph) {
            (Talk::Coordinator, _) if row.is_sum && is_by_link => penalty / problem.links.parts(row.entry).len() as f64,
            // (P4-3) has each edge in both directions.
            (Talk::Midpoints, _) if rho.is_some() && !matches!(axes.turns, Turns::Edges(_)) => 2.0 * penalty,
            (Talk::DualConsensus, Some(graph)) => {
                let degree = graph.degree(at / rows_of_node);
                if rho.is_some() { (2.0 * penalty * degree).recip() } else { 2.0 * penalty / degree }
            }
            _ => penalty,
        };
    }
}

/// None if the penalties are to stay. Those of a nonconvex model may only rise.
pub(super) fn balance(run: &Run<'_, '_>, talk: Talk, curvature: Curvature, options: &Options) -> Option<Balance> {
    let floor = f64::from(curvature.is_concave() || has_curved_set(run.problem));
    let has_node_prices = matches!(talk, Talk::Tracking | Talk::DualConsensus);
    options
        .is_on(&ADAPT, options.get(&RHO).is_none())
        .then(|| Balance::new(vec![floor; run.penalties.len()], has_node_prices))
}
