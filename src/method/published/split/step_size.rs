//! τ and the sample of a linearized x-step.

use super::axes::{GROWTH, Gradient, OF_AGENTS, SAMPLE, TAU, WHOLE};
use super::iteration::Split;
use super::system::Home;
use crate::backend::Linearized;
use crate::error::Result;
use crate::method::driver::run::Run;
use crate::method::options::Options;
use crate::method::published::curvature::{Along, Curvature};

/// In iteration k an agent's τ may fall by the factor `1 + η`, with `η = (1 + k / FADING)⁻²`. The sum of these is
/// finite, as He, Liao, Han and Yang's proof for varying proximal terms needs.
const FADING: f64 = 100.0;

pub(super) struct StepSize {
    /// What a given τ should be at least: the largest curvature of what is linearized, at the start and at the bounds.
    pub lipschitz: f64,
    tau: Option<f64>,
    linearizes_penalty: bool,
    samples_agents: bool,
    /// The share of the terms that the next sample leaves out, and how much of that it takes back.
    left_out: f64,
    growth: f64,
}

impl StepSize {
    pub fn new(run: &mut Run<'_, '_>, split: &Split, options: &Options) -> Result<Self> {
        let (tau, linearizes_penalty) = (options.get(&TAU), options.or(&WHOLE, 0.0) >= 0.5);
        let is_sampled = split.axes.step.gradient == Gradient::Sampled;
        Ok(Self {
            lipschitz: if tau.is_some() { lipschitz(run, split, linearizes_penalty)? } else { 0.0 },
            tau,
            linearizes_penalty,
            samples_agents: options.or(&OF_AGENTS, 0.0) >= 0.5,
            left_out: if is_sampled { 1.0 - options.or(&SAMPLE, 0.5) } else { 0.0 },
            growth: options.or(&GROWTH, 0.01),
        })
    }

    /// Sets the linearized step of an iteration, counted from 1.
    pub fn prepare(&mut self, run: &mut Run<'_, '_>, split: &mut Split, iteration: usize) -> Result<()> {
        if split.axes.step.gradient == Gradient::Exact {
            return Ok(());
        }
        let (sample, iteration) = (1.0 - self.left_out, iteration as f64);
        // Backtracking starts here. Costs without curvature allow any step, so they stay here.
        let usual = || run.problem.scales().penalties.iter().copied().reduce(f64::min).unwrap_or(1.0);
        split.linearized = Some(Linearized {
            tau: self.tau.unwrap_or_else(usual),
            fall: self.tau.is_none().then(|| (1.0 + (1.0 + iteration / FADING).powi(-2)).recip()),
            shortening: if self.growth == 0.0 && sample < 1.0 { iteration.sqrt() } else { 1.0 },
            linearizes_penalty: self.linearizes_penalty,
            sample,
            samples_agents: self.samples_agents,
            seed: 0,
        });
        self.left_out *= 1.0 - self.growth;
        Ok(())
    }
}

fn lipschitz(run: &mut Run<'_, '_>, split: &Split, linearizes_penalty: bool) -> Result<f64> {
    let (problem, state) = (run.problem, run.engine.edit()?);
    let mut rho = vec![0.0; problem.links.len()];
    for unknown in &split.system.unknowns {
        if let Home::Link(link) = unknown.home {
            rho[link] = unknown.metric;
        }
    }
    let along = if linearizes_penalty { Along::Augmented(&rho) } else { Along::Variables(&rho) };
    Ok(Curvature::over_bounds(problem, &state.point.variables, along, &|_| true).lipschitz())
}
