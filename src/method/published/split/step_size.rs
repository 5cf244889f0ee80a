//! τ and the sample of a linearized x-step.

use super::axes::{GROWTH, Gradient, SAMPLE, TAU};
use super::iteration::Split;
use super::system::Home;
use crate::backend::Linearized;
use crate::error::Result;
use crate::method::driver::run::Run;
use crate::method::options::Options;
use crate::method::published::curvature::{Along, Curvature};

pub(super) struct StepSize {
    /// The largest curvature that a linearized step has met.
    pub lipschitz: f64,
    tau: Option<f64>,
    /// The share of the costs that the next sample leaves out, and how much of that it takes back.
    left_out: f64,
    growth: f64,
}

impl StepSize {
    pub fn new(run: &mut Run<'_, '_>, split: &Split, options: &Options) -> Result<Self> {
        let gradient = split.axes.step.gradient;
        let left_out = if gradient == Gradient::Sampled { 1.0 - options.or(&SAMPLE, 0.5) } else { 0.0 };
        let mut size = Self { lipschitz: 0.0, tau: options.get(&TAU), left_out, growth: options.or(&GROWTH, 0.01) };
        if gradient != Gradient::Exact {
            size.measure(run, split, true)?;
        }
        Ok(size)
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
