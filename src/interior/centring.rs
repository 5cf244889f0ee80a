//! Corrections of a direction, each for one solve with the factor at hand: for the few bounds that block it (Gondzio,
//! "Multiple centrality corrections in a primal-dual method for linear programming"), and for the constraints'
//! curvature (Wächter and Biegler, section 2.4).

use super::Nlp;
use super::direction::{Direction, Measures, TAU};
use super::kkt::{Kkt, Linearisation};
use super::layout::Layout;
use super::problem::BarrierProblem;
use super::reduce::Reduce;
use super::search::{LineSearch, Step};
use super::variables::Primal;
use super::workspace::{Vector, Workspace};
use crate::simd::Lanes;

const MAX_CORRECTIONS: usize = 2;
/// A step that may go this far is left alone.
const LONG_ENOUGH: f64 = 0.8;
/// The share of α_max · α_z that a second-order correction has to leave.
const LEFT_BY_SECOND_ORDER: f64 = 0.9;
/// The second-order term is the residuals' change over α², which a shorter step leaves to rounding.
const SHORTEST_FOR_SECOND_ORDER: f64 = 0.01;
/// A corrected step is kept if it is this long, relative to the plain one: where it lowers θ, and where it does not.
const KEPT_IF_NEARER: f64 = 0.8;
const KEPT_ANYWAY: f64 = 1.1;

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

    /// The line search, with stretching and both corrections.
    #[inline(never)]
    pub fn find_step<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        at: &Linearisation<'_, 'a, L, R>,
        kkt: &Kkt<'a, L>,
        direction: &mut Direction<'a, L>,
        search: &mut LineSearch<'a, L>,
    ) -> Step<L> {
        let filter = search.filter;
        let find = |nlp: &mut dyn Nlp<L>, search: &mut LineSearch<'a, L>, direction: &Direction<'a, L>| {
            search.filter = filter;
            search.find(nlp, at, direction, kkt.inverse_distances, true)
        };
        self.correct(nlp, at, kkt, direction);
        let plain = find(nlp, search, direction);
        // The next step would have to undo a rise of θ, and bounds may block that one.
        let (measures, theta) = (direction.measures, search.trial.infeasibility);
        let is_long =
            measures.alpha_max.ge(Lanes::splat(LONG_ENOUGH)) & plain.alpha.gt(Lanes::splat(SHORTEST_FOR_SECOND_ORDER));
        let has_risen = is_long & theta.gt(at.variables.primal.infeasibility) & at.problem.elastic.equals(Lanes::ZERO);
        if plain.projected.any()
            || !(has_risen.all() && self.add_second_order(nlp, at, kkt, direction, (&search.trial, plain.alpha)))
        {
            return plain;
        }
        let step = find(nlp, search, direction);
        let is_nearer = step.alpha.ge(plain.alpha * KEPT_IF_NEARER) & search.trial.infeasibility.lt(theta);
        if (is_nearer | step.alpha.gt(plain.alpha * KEPT_ANYWAY)).all() {
            return step;
        }
        self.add_to(direction, at.problem, -Lanes::ONE);
        direction.measures = measures;
        find(nlp, search, direction)
    }

    #[inline(always)]
    fn correct<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        at: &Linearisation<'_, 'a, L, R>,
        kkt: &Kkt<'a, L>,
        direction: &mut Direction<'a, L>,
    ) {
        let mut lanes = direction.measures.found;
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
            self.add_to(direction, at.problem, lanes.keep(Lanes::ONE));
        }
    }

    /// Adds the correction that cancels the residuals' second-order term, as `trial` shows it at the length `alpha`.
    /// Returns false, and leaves the direction as it is, if bounds would block that.
    #[inline(always)]
    fn add_second_order<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        at: &Linearisation<'_, 'a, L, R>,
        kkt: &Kkt<'a, L>,
        direction: &mut Direction<'a, L>,
        (trial, alpha): (&Primal<'a, L>, Lanes<L>),
    ) -> bool {
        let (Measures { alpha_max, alpha_z, .. }, now) = (direction.measures, &at.variables.primal);
        let (of_variables, of_rows) = self.system.split_at_mut(at.problem.layout.variables);
        [&mut *self.dw, self.dz, of_variables].into_iter().for_each(Lanes::clear);
        for ((side, &before), &after) in of_rows.iter_mut().zip(&*now.residuals).zip(&*trial.residuals) {
            *side = (before * (Lanes::ONE - alpha) - after) * alpha_max / (alpha * alpha);
        }
        nlp.solve(self.system);
        let (_, primal, dual) = self.recover(at, kkt, direction);
        let is_free = (primal * dual).ge(alpha_max * alpha_z * LEFT_BY_SECOND_ORDER).all();
        if is_free {
            (direction.measures.alpha_max, direction.measures.alpha_z) = (primal, dual);
            self.add_to(direction, at.problem, Lanes::ONE);
        }
        is_free
    }

    /// Adds a multiple of the last correction.
    #[inline(always)]
    fn add_to<R: Reduce>(
        &self,
        direction: &mut Direction<'a, L>,
        problem: &BarrierProblem<'a, L, R>,
        weight: Lanes<L>,
    ) {
        let counts = !weight.equals(Lanes::ZERO);
        for (steps, changes) in [
            (&mut direction.dw[..problem.unknowns()], &*self.dw),
            (&mut direction.dz[..problem.bounds().len()], self.dz),
            (direction.dlambda, &self.system[problem.layout.variables..]),
        ] {
            steps.iter_mut().zip(changes).for_each(|(step, &change)| *step += counts.keep(change * weight));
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
