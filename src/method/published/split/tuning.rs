//! The parameters that depend on the model: each is the user's, or else meets the survey's conditions.

use super::axes::{BREGMAN, Correction, Coupled, GROWTH, Gradient, LG, Order, RHO, SAMPLE, TAU, Talk, Turns};
use super::iteration::Split;
use super::system::Home;
use crate::backend::Linearized;
use crate::error::Result;
use crate::method::driver::run::Run;
use crate::method::options::Options;
use crate::method::published::curvature::{Along, Curvature};
use crate::problem::Family;

pub(super) struct Tuning {
    /// Of the agents' costs along their links, at the start.
    pub curvature: Curvature,
    /// The most blocks that share a row: n, or q in ADAL.
    pub crowd: f64,
    /// The largest curvature that a linearized step has met.
    pub lipschitz: f64,
    tau: Option<f64>,
    /// The share of the costs that the next sample leaves out, and how much of that it takes back.
    left_out: f64,
    growth: f64,
}

/// The bounds on the step sizes of the Jacobian correction and of ADAL.
pub(super) fn correction_bounds(crowd: f64) -> [f64; 2] {
    [2.0 * (1.0 - (crowd / (crowd + 1.0)).sqrt()), crowd.recip()]
}

impl Tuning {
    pub fn new(run: &mut Run<'_, '_>, split: &mut Split, options: &Options) -> Result<Self> {
        let (problem, state, step) = (run.problem, run.engine.edit()?, split.axes.step);
        let is_agent = |family: &Family| split.cost.as_ref().is_none_or(|cost| !cost.has(family));
        let curvature = Curvature::over_bounds(problem, &state.point.variables, Along::Links, &is_agent);
        let cost = split.cost.as_ref().filter(|_| step.coupled == Coupled::Majorized);
        let is_read = cost.map(|cost| cost.reads(problem, &split.system));
        let lg = cost.map_or(0.0, |cost| options.or(&LG, cost.lipschitz(problem, &split.system, state)));

        let crowd = split.system.row_sizes().into_iter().max().unwrap_or(1).max(1) as f64;
        let [relaxation, adal] = correction_bounds(crowd).map(|bound| Some(0.95 * bound));
        split.axes.correction = match split.axes.correction {
            Correction::Relaxation(None) => Correction::Relaxation(relaxation),
            Correction::Adal(None) => Correction::Adal(adal),
            given => given,
        };
        set_penalties(run, split, options.get(&RHO), curvature);
        let least_weight = 0.1 * run.penalties.iter().copied().reduce(f64::min).unwrap_or(1.0);
        let bregman = if step.has_bregman_term { options.or(&BREGMAN, least_weight - curvature.least) } else { 0.0 };
        let mut more = vec![bregman; split.system.unknowns.len()];
        let read = split.system.reported.iter().zip(is_read.unwrap_or_default()).filter(|(_, is_read)| *is_read);
        read.filter_map(|(unknown, _)| *unknown).for_each(|unknown| more[unknown] += lg);
        split.stiffen(problem, |unknown| more[unknown]);

        let left_out = if step.gradient == Gradient::Sampled { 1.0 - options.or(&SAMPLE, 0.5) } else { 0.0 };
        let (tau, growth) = (options.get(&TAU), options.or(&GROWTH, 0.01));
        let mut tuning = Self { curvature, crowd, lipschitz: 0.0, tau, left_out, growth };
        if step.gradient != Gradient::Exact {
            tuning.measure(run, split, true)?;
        }
        Ok(tuning)
    }

    fn measure(&mut self, run: &mut Run<'_, '_>, split: &Split, is_first: bool) -> Result<()> {
        let (problem, state) = (run.problem, run.engine.edit()?);
        let mut rho = vec![0.0; problem.links.len()];
        for unknown in &split.system.unknowns {
            if let Home::Link(link) = unknown.home {
                rho[link] = unknown.metric;
            }
        }
        let measure = if is_first { Curvature::over_bounds } else { Curvature::at };
        let found = measure(problem, &state.point.variables, Along::Variables(&rho), &|_| true);
        self.lipschitz = self.lipschitz.max(found.lipschitz());
        Ok(())
    }

    /// Sets the linearized step of an iteration, counted from 1.
    pub fn prepare(&mut self, run: &mut Run<'_, '_>, split: &mut Split, iteration: usize) -> Result<()> {
        if split.axes.step.gradient == Gradient::Exact {
            return Ok(());
        }
        if self.tau.is_none() && (iteration.is_power_of_two() || iteration.is_multiple_of(64)) {
            self.measure(run, split, false)?;
        }
        let sample = 1.0 - self.left_out;
        // Costs without curvature allow any step, so the model's scales set it.
        let usual = run.problem.scales().penalties.iter().copied().reduce(f64::min).unwrap_or(1.0);
        let tau = self.tau.unwrap_or(if self.lipschitz > 0.0 { self.lipschitz / sample } else { usual });
        let shrinks = self.growth == 0.0 && sample < 1.0;
        split.linearized =
            Some(Linearized { tau: tau * if shrinks { (iteration as f64).sqrt() } else { 1.0 }, sample, seed: 0 });
        self.left_out *= 1.0 - self.growth;
        Ok(())
    }
}

/// A coupling's usual penalty is that of one link. The survey's ρ is that of a row, or of a link in parallel ADMM.
fn set_penalties(run: &mut Run<'_, '_>, split: &mut Split, rho: Option<f64>, curvature: Curvature) {
    let (problem, axes, system) = (run.problem, split.axes, &mut split.system);
    let is_relaxed = matches!(axes.correction, Correction::Relaxation(_) | Correction::Adal(_));
    let is_by_link = if rho.is_some() { axes.order == Order::Coordinator } else { !is_relaxed };
    // The proofs for agents that rest or are late need a penalty above their curvature.
    let least = if axes.order == Order::CoordinatorFirst { curvature.lipschitz() } else { 0.0 };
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
