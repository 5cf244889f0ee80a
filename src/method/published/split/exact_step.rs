//! A block's step with terms that are not quadratic: the coupled cost g, and the entropy's Bregman distance.
//!
//! The block minimises quadratic models of them, each around the last minimiser, until the model's slopes are right.

use super::block_step::Quadratic;
use super::entropy::Entropy;
use super::iteration::Split;
use crate::error::Result;
use crate::method::driver::host::Done;
use crate::method::driver::run::Run;

/// What is still wrong after so many models counts as the x-step's error.
const MAX_MODELS: usize = 200;
/// The error that a step may keep, as a share of its length, unless the tolerance is less.
const MAX_ERROR: f64 = 1e-3;
/// A model is turned down if its step meets this many times its curvature. Below 2, a quadratic cost falls.
const MAX_CURVATURE_RATIO: f64 = 1.5;
/// The most by which one model raises the curvature, since a long step says little about a short one.
const MAX_GROWTH: f64 = 10.0;
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Each list is empty if the method has no such term.
#[derive(Default)]
pub(super) struct ExactTerms {
    /// By unknown.
    pub entropies: Vec<Option<Entropy>>,
    /// By unknown: whether g depends on it.
    pub is_read: Vec<bool>,
    /// By group: the curvature that its last step met in g.
    pub curvatures: Vec<f64>,
}

impl ExactTerms {
    pub fn acts_on(&self, unknown: usize) -> bool {
        self.reads(unknown) || self.entropy(unknown).is_some()
    }

    fn reads(&self, unknown: usize) -> bool {
        self.is_read.get(unknown) == Some(&true)
    }

    fn entropy(&self, unknown: usize) -> Option<&Entropy> {
        self.entropies.get(unknown)?.as_ref()
    }
}

/// One unknown at one value.
#[derive(Clone, Copy)]
struct Trial {
    value: f64,
    /// The slopes of g and of φ, and the curvature of φ.
    of_cost: f64,
    of_entropy: f64,
    entropy_curvature: f64,
}

/// How the minimiser of a model has turned out. Each is a sum over the unknowns.
#[derive(Default)]
struct Outcome {
    /// `(true slope - model's slope)² / curvature`.
    error: f64,
    /// `curvature (u - uᵏ)²`, and the part of it that the metric leaves out.
    moved: f64,
    moved_beyond_metric: f64,
    /// `curvature Δ²`, by the model and as the slopes have changed.
    assumed: f64,
    met: f64,
    /// `Δ²` and `Δ∇g Δ`, where g reads the unknown.
    length: f64,
    met_in_cost: f64,
}

impl Split {
    /// As [`Self::minimise`], with the exact terms added to the quadratics.
    pub fn minimise_exactly(
        &mut self,
        run: &mut Run<'_, '_>,
        group: usize,
        blocks: &[usize],
        quadratics: &[Quadratic],
        done: &mut Done,
    ) -> Result<Vec<f64>> {
        let share = run.monitor.settings.tolerance.min(MAX_ERROR);
        let mut found: Vec<f64> = quadratics.iter().map(|it| it.centre).collect();
        let start = self.trials(run, quadratics, &found)?;
        let mut base = start.clone();
        for count in 1..=MAX_MODELS {
            let each = quadratics.iter().zip(&start).zip(&base);
            let models: Vec<Quadratic> = each.map(|((it, start), base)| self.model(group, it, start, base)).collect();
            let mut last = Done::default();
            found = self.minimise(run, blocks, &models, &mut last)?;
            let next = self.trials(run, quadratics, &found)?;
            let outcome = self.outcome(quadratics, &models, &base, &next);
            let is_exact = outcome.error <= (share * share * outcome.moved).max(last.iteration.error);
            // A linearized x-step is one step by definition.
            if is_exact || count == MAX_MODELS || last.failure.is_some() || self.linearized.is_some() {
                done.iteration.error += last.iteration.error + outcome.error;
                done.iteration.residual += outcome.moved_beyond_metric;
                done.failure = done.failure.or(last.failure);
                break;
            }
            let is_descent = outcome.met <= MAX_CURVATURE_RATIO * outcome.assumed;
            if outcome.length > 0.0 {
                let (curvature, most) = (&mut self.exact.curvatures[group], MAX_GROWTH * outcome.assumed);
                // Outside g's domain the slopes are NaN, and `min` takes the other number.
                *curvature =
                    (outcome.met_in_cost.min(most) / outcome.length).max(if is_descent { 0.0 } else { *curvature });
            }
            if is_descent {
                base = next;
                continue;
            }
            for (base, next) in base.iter_mut().zip(next).filter(|(base, next)| base.value != next.value) {
                let secant = (next.of_entropy - base.of_entropy) / (next.value - base.value);
                base.entropy_curvature = base.entropy_curvature.max(secant);
            }
        }
        Ok(found)
    }

    fn trials(&self, run: &mut Run<'_, '_>, quadratics: &[Quadratic], values: &[f64]) -> Result<Vec<Trial>> {
        let each = quadratics.iter().map(|it| it.unknown).zip(values.iter().copied());
        let read: Vec<(usize, f64)> = each.clone().filter(|&(unknown, _)| self.exact.reads(unknown)).collect();
        let mut of_cost = match &self.cost {
            Some(cost) => cost.slopes(run.problem, &self.system, run.engine.edit()?, &read).into_iter(),
            None => Default::default(),
        };
        let trials = each.map(|(unknown, value)| {
            let (of_entropy, entropy_curvature) = self.exact.entropy(unknown).map_or((0.0, 0.0), |it| it.at(value));
            let of_cost = if self.exact.reads(unknown) { of_cost.next() } else { None }.unwrap_or(0.0);
            Trial { value, of_cost, of_entropy, entropy_curvature }
        });
        Ok(trials.collect())
    }

    /// The metric, unless it is only there because an x-step needs some.
    fn true_metric(&self, unknown: usize) -> f64 {
        let own = &self.system.unknowns[unknown];
        if self.system.terms(unknown).next().is_some() { own.metric } else { own.extra }
    }

    fn model(&self, group: usize, quadratic: &Quadratic, start: &Trial, base: &Trial) -> Quadratic {
        let (unknown, metric) = (quadratic.unknown, self.true_metric(quadratic.unknown));
        let of_cost = if self.exact.reads(unknown) { self.exact.curvatures[group] } else { 0.0 };
        let of_distance = metric * (base.value - start.value) + (base.of_entropy - start.of_entropy);
        Quadratic {
            unknown,
            centre: base.value,
            slope: quadratic.slope + of_distance + base.of_cost,
            curvature: (metric + of_cost + base.entropy_curvature).max(quadratic.curvature),
        }
    }

    fn outcome(&self, quadratics: &[Quadratic], models: &[Quadratic], base: &[Trial], next: &[Trial]) -> Outcome {
        let mut sums = Outcome::default();
        for (((quadratic, model), base), next) in quadratics.iter().zip(models).zip(base).zip(next) {
            let (step, of_cost) = (next.value - base.value, next.of_cost - base.of_cost);
            let change = self.true_metric(model.unknown) * step + of_cost + (next.of_entropy - base.of_entropy);
            let size = model.curvature * base.value.abs() + base.of_cost.abs() + base.of_entropy.abs();
            let miss = (change - model.curvature * step).abs();
            sums.error += if miss <= ROUNDING * size { 0.0 } else { miss * miss / model.curvature };
            let squared = (next.value - quadratic.centre).powi(2);
            sums.moved += model.curvature * squared;
            sums.moved_beyond_metric += (model.curvature - quadratic.curvature) * squared;
            sums.assumed += model.curvature * step * step;
            sums.met += change * step;
            if self.exact.reads(model.unknown) {
                sums.length += step * step;
                sums.met_in_cost += of_cost * step;
            }
        }
        sums
    }
}
