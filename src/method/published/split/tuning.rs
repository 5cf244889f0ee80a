//! The parameters that depend on the model: each is the user's, or else meets the survey's conditions.

use super::axes::{BREGMAN, Correction, Coupled, Distance, LG, RHO};
use super::entropy::Entropy;
use super::iteration::Split;
use super::momentum::Extrapolation;
use super::penalties::set_penalties;
use super::step_size::StepSize;
use crate::error::Result;
use crate::method::driver::run::Run;
use crate::method::options::Options;
use crate::method::published::curvature::{Along, Curvature};
use crate::problem::{Family, Problem};

pub(super) struct Tuning {
    /// Of the agents' costs along their links, at the start.
    pub curvature: Curvature,
    /// The most blocks that share a row: n, or q in ADAL.
    pub crowd: f64,
    /// Whether the coordinator is free and smooth in every row, which the proofs for P3 ask of the last block.
    pub is_last_block_smooth: bool,
    pub step_size: StepSize,
    /// L_g, where g is majorized.
    lg: f64,
}

/// The bounds on the step sizes of the Jacobian correction and of ADAL.
pub(super) fn correction_bounds(crowd: f64) -> [f64; 2] {
    [2.0 * (1.0 - (crowd / (crowd + 1.0)).sqrt()), crowd.recip()]
}

impl Tuning {
    pub fn new(run: &mut Run<'_, '_>, split: &mut Split, options: &Options) -> Result<Self> {
        let (problem, state, step) = (run.problem, run.engine.edit()?, split.axes.step);
        // An exact step meets g's curvature as it does an agent's.
        let linearized = split.cost.as_ref().filter(|_| step.coupled != Coupled::Exact);
        let is_agent = |family: &Family| linearized.is_none_or(|cost| !cost.has(family));
        let curvature = Curvature::over_bounds(problem, &state.point.variables, Along::Links, &is_agent);
        let cost = split.cost.as_ref().filter(|_| step.coupled == Coupled::Majorized);
        let lg = cost.map_or(0.0, |cost| options.or(&LG, cost.lipschitz(problem, &split.system, state)));

        let crowd = split.system.row_sizes().into_iter().max().unwrap_or(1).max(1) as f64;
        let [relaxation, adal] = correction_bounds(crowd).map(|bound| Some(0.95 * bound));
        split.axes.correction = match split.axes.correction {
            Correction::Relaxation(None) => Correction::Relaxation(relaxation),
            Correction::Adal(None) => Correction::Adal(adal),
            given => given,
        };
        set_penalties(run, split, options.get(&RHO), curvature);
        set_metrics(run, split, options, curvature, lg)?;

        let mut entries = split.system.rows.iter().map(|row| &problem.entries[row.entry]);
        let is_last_block_smooth = entries.all(|it| it.low.is_infinite() && it.high.is_infinite() && it.weight == 0.0);
        Ok(Self { curvature, crowd, is_last_block_smooth, step_size: StepSize::new(run, split, options)?, lg })
    }

    /// Multiplies each coupling's penalty by its factor, and sets all that follows from the penalties.
    pub fn scale(&self, run: &mut Run<'_, '_>, split: &mut Split, options: &Options, factors: &[f64]) -> Result<()> {
        let entries = &run.problem.entries;
        split.system.rows.iter_mut().for_each(|row| row.penalty *= factors[entries[row.entry].coupling as usize]);
        run.penalties.iter_mut().zip(factors).for_each(|(penalty, factor)| *penalty *= factor);
        split.extrapolation = Extrapolation::new(split.axes.momentum);
        set_metrics(run, split, options, self.curvature, self.lg)
    }
}

fn set_metrics(
    run: &mut Run<'_, '_>,
    split: &mut Split,
    options: &Options,
    curvature: Curvature,
    lg: f64,
) -> Result<()> {
    let mut extra = bregman_weights(run, split, options, curvature)?;
    let is_read = read_unknowns(run.problem, split);
    extra.iter_mut().zip(&is_read).filter(|(_, is_read)| **is_read).for_each(|(extra, _)| *extra += lg);
    split.stiffen(run.problem, |unknown| extra[unknown]);
    if split.axes.step.coupled == Coupled::Exact {
        (split.exact.is_read, split.exact.curvatures) = (is_read, vec![least_penalty(run); split.groups.len()]);
    }
    Ok(())
}

fn least_penalty(run: &Run<'_, '_>) -> f64 {
    run.penalties.iter().copied().reduce(f64::min).unwrap_or(1.0)
}

/// By unknown: whether the coupled cost depends on it. Empty if there is none.
fn read_unknowns(problem: &Problem, split: &Split) -> Vec<bool> {
    let Some(cost) = &split.cost else { return Vec::new() };
    let (system, is_read) = (&split.system, cost.reads(problem, &split.system));
    (0..system.unknowns.len()).map(|at| system.reports(at).is_some_and(|entry| is_read[entry])).collect()
}

/// Sets the entropies, and returns the weight of φ's quadratic part by unknown. That part offsets a concave cost, and
/// φ's strong convexity comes from the entropy where there is one.
fn bregman_weights(
    run: &mut Run<'_, '_>,
    split: &mut Split,
    options: &Options,
    curvature: Curvature,
) -> Result<Vec<f64>> {
    let (distance, margin) = (split.axes.step.distance, 0.1 * least_penalty(run));
    if distance == Distance::Entropy {
        split.exact.entropies = Entropy::all(run.problem, &split.system, run.engine.edit()?, options, margin);
    }
    let weight = |unknown: usize| match (distance, split.exact.entropies.get(unknown)) {
        (Distance::None, _) => 0.0,
        (_, Some(Some(_))) => options.or(&BREGMAN, -curvature.least),
        _ => options.or(&BREGMAN, margin - curvature.least),
    };
    Ok((0..split.system.unknowns.len()).map(weight).collect())
}
