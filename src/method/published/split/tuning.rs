//! The parameters that depend on the model: each is the user's, or else meets the survey's conditions.

use super::axes::{BREGMAN, Correction, Coupled, LG, RHO};
use super::iteration::Split;
use super::penalties::set_penalties;
use super::step_size::StepSize;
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
    pub more: Vec<f64>,
    pub step_size: StepSize,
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

        Ok(Self { curvature, crowd, more, step_size: StepSize::new(run, split, options)? })
    }
}
