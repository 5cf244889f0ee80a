//! The upper level's point z.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::quadratic::Vector;
use super::reduced::Reduced;
use crate::error::Result;
use crate::method::driver::run::Run;
use crate::method::inspect::{bounds, link_place, members};
use crate::problem::{Point, Problem, Role};

/// z, the agents' variables there, and Φ(z,z)(z).
pub(super) struct Upper {
    pub z: Vector,
    pub point: Point,
    pub merit: f64,
}

impl Upper {
    pub fn at(problem: &Problem, reduced: &Reduced<'_>, z: Vector, mut point: Point) -> Self {
        let of_entries: f64 = reduced.entries.iter().zip(&z).map(|(&at, &value)| problem.entries[at].cost(value)).sum();
        let merit = reduced.go_to(&reduced.views(&z), &mut point) + of_entries;
        // Any point is better than a start outside a function's domain.
        Self { z, point, merit: if merit.is_nan() { f64::INFINITY } else { merit } }
    }

    pub fn perturbed(mut self, problem: &Problem, reduced: &Reduced<'_>, share: f64, random: &mut ChaCha8Rng) -> Self {
        let typical = if self.z.amax() > 0.0 { self.z.norm() / (self.z.len() as f64).sqrt() } else { 1.0 };
        let mut perturb = |value: &mut f64, low: f64, high: f64| {
            let size = share * value.abs().max(typical).min(high - low) * random.random_range(0.5..1.0);
            let moved = |sign: f64| (*value + sign * size).clamp(low, high);
            let sign = if random.random_bool(0.5) { 1.0 } else { -1.0 };
            *value = if moved(sign) == *value { moved(-sign) } else { moved(sign) };
        };
        for (value, &at) in self.z.iter_mut().zip(&reduced.entries) {
            perturb(value, problem.entries[at].low, problem.entries[at].high);
        }
        for ((family, member), agent) in members(problem).zip(&reduced.agents) {
            for &own in &agent.own {
                let bounds = bounds(&problem.families[family], member, own);
                perturb(&mut self.point.variables[agent.places[own]], bounds.start, bounds.end);
            }
        }
        Self::at(problem, reduced, self.z, self.point)
    }

    /// Makes this the engine's point, with these slopes for the `abs` costs.
    pub fn publish(&self, run: &mut Run<'_, '_>, reduced: &Reduced<'_>, slopes: &[f64]) -> Result<()> {
        let (problem, point) = (run.problem, &mut run.engine.edit()?.point);
        point.variables.copy_from_slice(&self.point.variables);
        point.multipliers.copy_from_slice(slopes);
        reduced.entries.iter().zip(&self.z).for_each(|(&at, &value)| point.entries[at] = value);
        for ((at, member), agent) in members(problem).zip(&reduced.agents) {
            let family = &problem.families[at];
            for (copy, &place) in agent.places[family.shape.privates..].iter().enumerate() {
                let entry = problem.links.entry(link_place(family, member, copy));
                if let Some(entry) = entry.filter(|&entry| problem.entries[entry].role == Role::Private) {
                    point.entries[entry] = self.point.variables[place];
                }
            }
        }
        Ok(())
    }
}
