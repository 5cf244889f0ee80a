//! Bregman ADMM's φ for an unknown with a bound: `weight (d + δ) ln(d + δ)` for its distance d from each finite one.

use super::axes::{ENTROPY, SHIFT};
use super::system::{Home, System};
use crate::backend::State;
use crate::method::inspect::{Depth, Local, bounds, inspect, link_place, variable_place};
use crate::method::options::Options;
use crate::problem::Problem;

/// δ, as a share of the unknown's range.
const USUAL_SHIFT: f64 = 0.1;

#[derive(Clone, Copy)]
pub(super) struct Entropy {
    bounds: [f64; 2],
    weight: f64,
    /// δ, which keeps the curvature finite, so that a value on its bound can leave it.
    shift: f64,
}

impl Entropy {
    /// By unknown. Unless the options say otherwise, each bound adds `curvature` to φ at that bound.
    pub fn all(
        problem: &Problem,
        system: &System,
        state: &State,
        options: &Options,
        curvature: f64,
    ) -> Vec<Option<Self>> {
        let mut of_links = vec![[f64::NEG_INFINITY, f64::INFINITY]; problem.links.len()];
        let each = inspect(problem, &state.point.variables, Depth::Hessian, &|_| true, &|it| link_bounds(&it, state));
        each.into_iter().flatten().for_each(|(link, bounds)| of_links[link] = bounds);
        let each = system.unknowns.iter().map(|unknown| {
            let (entry, scales) = (&problem.entries[unknown.entry], problem.scales());
            let bounds @ [low, high] = match unknown.home {
                Home::Link(link) => of_links[link],
                Home::Entry => [entry.low, entry.high],
                Home::View => return None,
            };
            // With one bound, the range is the move whose penalty is the unknown's share of the change in cost.
            let usual = scales.cost_change / (system.unknowns.len() as f64 * scales.penalties[entry.coupling as usize]);
            let range = if (high - low).is_finite() { high - low } else { usual.sqrt() };
            let shift = options.or(&SHIFT, USUAL_SHIFT * range);
            let entropy = Self { bounds, weight: options.or(&ENTROPY, curvature * shift), shift };
            ((low.is_finite() || high.is_finite()) && range > 0.0).then_some(entropy)
        });
        each.collect()
    }

    /// φ's slope, less a constant, and its curvature. Beyond a bound, where momentum can lead, φ goes on as a quadratic.
    pub fn at(&self, value: f64) -> (f64, f64) {
        let (mut slope, mut curvature) = (0.0, 0.0);
        for (bound, sign) in self.bounds.into_iter().zip([1.0, -1.0]).filter(|(bound, _)| bound.is_finite()) {
            let distance = sign * (value - bound) / self.shift;
            slope += sign * if distance > 0.0 { distance.ln_1p() } else { distance };
            curvature += (1.0 + distance.max(0.0)).recip();
        }
        (self.weight * slope, self.weight / self.shift * curvature)
    }
}

/// (link, its least and largest value within the bounds of the agent's variables). The links are linear.
fn link_bounds(local: &Local<'_>, state: &State) -> Vec<(usize, [f64; 2])> {
    let (family, agent) = (local.family, local.member.1);
    let of_link = |link: usize| {
        let (place, gradient) = (link_place(family, agent, link), local.link_gradient(link));
        let mut ends = [state.u[place]; 2];
        for (variable, slope) in gradient.into_iter().filter(|term| term.1 != 0.0) {
            let (range, value) =
                (bounds(family, agent, variable), state.point.variables[variable_place(family, agent, variable)]);
            let [a, b] = [range.start, range.end].map(|bound| slope * (bound - value));
            ends = [ends[0] + a.min(b), ends[1] + a.max(b)];
        }
        (place, ends)
    };
    (0..family.shape.links()).map(of_link).collect()
}
