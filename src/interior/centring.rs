//! Lengthens a step that a few bounds block: Gondzio, "Multiple centrality corrections in a primal-dual method for
//! linear programming". Each correction costs one solve with the factor at hand.

use super::Nlp;
use super::direction::{Direction, TAU};
use super::kkt::{Kkt, Linearisation};
use super::layout::Layout;
use super::reduce::Reduce;
use super::workspace::{Vector, Workspace};
use crate::simd::Lanes;

const MAX_CORRECTIONS: usize = 2;
/// A step that may go this far is left alone.
const LONG_ENOUGH: f64 = 0.8;

/// A correction of the direction. Each vector holds a right side, and then the change that answers it.
pub(super) struct Centring<'a, const L: usize> {
    dw: Vector<'a, L>,
    dz: Vector<'a, L>,
    /// By variable and then by row.
    system: Vector<'a, L>,
}

impl<'a, const L: usize> Centring<'a, L> {
    pub fn new(layout: &Layout, memory: &mut Workspace<'a, L>) -> Self {
        Self {
            dw: memory.take(layout.variables + layout.slacks.len()),
            dz: memory.take(layout.bounds.len()),
            system: memory.take(layout.variables + layout.rows),
        }
    }

    #[inline(always)]
    pub fn correct<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        at: &Linearisation<'_, 'a, L, R>,
        kkt: &Kkt<'a, L>,
        direction: &mut Direction<'a, L>,
    ) {
        let (problem, mut lanes) = (at.problem, direction.measures.found);
        let max_slope = direction.measures.slope + direction.measures.decrement * 0.9;
        for _ in 0..MAX_CORRECTIONS {
            lanes = lanes & direction.measures.alpha_max.min(direction.measures.alpha_z).lt(Lanes::splat(LONG_ENOUGH));
            if !lanes.any() {
                return;
            }
            self.form_right_side(at, kkt, direction);
            nlp.solve(self.system);
            let (slope, alpha_max, alpha_z) = self.recover(at, kkt, direction);
            let measures = &mut direction.measures;
            let gain = (alpha_max * alpha_z) / (measures.alpha_max * measures.alpha_z);
            lanes = lanes & gain.gt(Lanes::splat(1.05)) & (measures.slope + slope).le(max_slope);
            if !lanes.any() {
                return;
            }
            measures.slope += lanes.keep(slope);
            measures.alpha_max = lanes.select(alpha_max, measures.alpha_max);
            measures.alpha_z = lanes.select(alpha_z, measures.alpha_z);
            for (steps, changes) in [
                (&mut direction.dw[..problem.unknowns()], &*self.dw),
                (&mut direction.dz[..problem.bounds().len()], self.dz),
                (direction.dlambda, &self.system[problem.layout.variables..]),
            ] {
                steps.iter_mut().zip(changes).for_each(|(step, &change)| *step += lanes.keep(change));
            }
        }
    }

    /// Aims to bring each d · z after a longer step into [μ / 10, 10 μ].
    #[inline(always)]
    fn form_right_side<R: Reduce>(
        &mut self,
        at: &Linearisation<'_, 'a, L, R>,
        kkt: &Kkt<'a, L>,
        direction: &Direction<'a, L>,
    ) {
        let Linearisation { problem, variables: iterate, mu, .. } = *at;
        let (variables, measures) = (problem.layout.variables, &direction.measures);
        let [primal, dual] = [measures.alpha_max, measures.alpha_z].map(|alpha| (alpha * 1.5 + 0.2).min(Lanes::ONE));
        let (low, high) = (mu * 0.1, mu * 10.0);
        self.dw.fill(Lanes::ZERO);
        for (at, bound) in problem.bounds().iter().enumerate() {
            let distance = iterate.primal.distances[at] + primal * direction.dw[bound.unknown] * bound.sign;
            let product = distance * (iterate.z[at] + dual * direction.dz[at]);
            let change = distance.is_finite().keep((product.clamp(low, high) - product).max(-high));
            self.dz[at] = change * kkt.inverse_distances[at];
            self.dw[bound.unknown] += self.dz[at] * bound.sign;
        }
        self.system[..variables].copy_from_slice(&self.dw[..variables]);
        self.system[variables..].fill(Lanes::ZERO);
        for (at, slack) in (variables..).zip(problem.slacks()) {
            self.system[variables + slack.row] += self.dw[at] * kkt.sigma[at] * slack.sign;
        }
    }

    /// Finds the changes of what was eliminated. Returns the change of the slope, and the new α_max and α_z.
    #[inline(always)]
    fn recover<R: Reduce>(
        &mut self,
        at: &Linearisation<'_, 'a, L, R>,
        kkt: &Kkt<'a, L>,
        direction: &Direction<'a, L>,
    ) -> (Lanes<L>, Lanes<L>, Lanes<L>) {
        let Linearisation { problem, variables: iterate, gradients, mu, .. } = *at;
        let (variables, mut slope) = (problem.layout.variables, Lanes::ZERO);
        self.dw[..variables].copy_from_slice(&self.system[..variables]);
        for (&change, &cost) in self.dw.iter().zip(&*gradients.cost) {
            slope += change * cost;
        }
        for (at, slack) in (variables..).zip(problem.slacks()) {
            self.dw[at] = (self.dw[at] + self.system[variables + slack.row] * slack.sign) * kkt.sigma[at];
            slope += self.dw[at] * problem.slack_costs[at - variables];
        }
        let (mut primal_fall, mut dual_fall) = (Lanes::splat(TAU), Lanes::splat(TAU));
        for (at, bound) in problem.bounds().iter().enumerate() {
            let (inverse, z) = (kkt.inverse_distances[at] * bound.sign, iterate.z[at]);
            let relative = self.dw[bound.unknown] * inverse;
            self.dz[at] -= z * relative;
            slope -= mu * (relative - problem.damping[at] * self.dw[bound.unknown] * bound.sign);
            primal_fall = primal_fall.max(-relative - direction.dw[bound.unknown] * inverse);
            dual_fall = dual_fall.max(-(direction.dz[at] + self.dz[at]) / z);
        }
        let [primal_fall, dual_fall] = problem.reduce.all_maxima([primal_fall, dual_fall]);
        (problem.reduce.all_sum(slope), Lanes::splat(TAU) / primal_fall, Lanes::splat(TAU) / dual_fall)
    }
}
