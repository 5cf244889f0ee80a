//! How far to go: a filter line search, or after a warm start a full step that is projected back inside the bounds.

use super::Nlp;
use super::direction::{Direction, Measures, ONE_MINUS_TAU};
use super::kkt::Linearisation;
use super::layout::Layout;
use super::problem::BarrierProblem;
use super::reduce::Reduce;
use super::variables::{Primal, Variables, distance};
use super::workspace::Workspace;
use crate::simd::{Lanes, Mask};

const FILTER_LENGTH: usize = 6;
const ARMIJO: f64 = 1e-6;
const MAX_HALVINGS: usize = 50;
/// At an infeasible point, needing more halvings than this calls for elastic mode.
const MAX_INFEASIBLE_HALVINGS: usize = 14;
/// A blocked step may be stretched if both its lengths are at least this. A shorter one points nowhere worth going.
const STRETCHABLE: f64 = 0.15;
/// The share of itself that a stretched step leaves of each d and each z.
const LEFT_BY_STRETCH: f64 = 0.2;
/// z stays within this factor of μ / d: Wächter and Biegler, equation 16.
const KAPPA_SIGMA: f64 = 1e10;

/// The latest (θ, φ) pairs that a step may not return to.
#[derive(Clone, Copy)]
pub(super) struct Filter<const L: usize> {
    pairs: [(Lanes<L>, Lanes<L>); FILTER_LENGTH],
    /// θ at the start, or 1.
    pub scale: Lanes<L>,
}

impl<const L: usize> Filter<L> {
    #[inline(always)]
    fn new() -> Self {
        Self { pairs: [(Lanes::splat(f64::INFINITY), Lanes::ZERO); FILTER_LENGTH], scale: Lanes::ONE }
    }

    #[inline(always)]
    pub fn clear(&mut self, lanes: Mask<L>) {
        for pair in &mut self.pairs {
            pair.0 = lanes.select(Lanes::splat(f64::INFINITY), pair.0);
        }
    }

    #[inline(always)]
    fn add(&mut self, lanes: Mask<L>, mut new: (Lanes<L>, Lanes<L>)) {
        for pair in &mut self.pairs {
            new = std::mem::replace(pair, (lanes.select(new.0, pair.0), lanes.select(new.1, pair.1)));
        }
    }

    #[inline(always)]
    fn admits(&self, infeasibility: Lanes<L>, cost: Lanes<L>) -> Mask<L> {
        let mut admitted = Mask::ALL;
        for pair in &self.pairs {
            admitted = admitted & (infeasibility.lt(pair.0) | cost.lt(pair.1));
        }
        admitted
    }
}

/// The outcome of a line search.
pub(super) struct Step<const L: usize> {
    /// 0 where the search failed.
    pub alpha: Lanes<L>,
    pub alpha_z: Lanes<L>,
    /// The whole Newton step was taken, multipliers included.
    pub full: Mask<L>,
    pub projected: Mask<L>,
    stretches_z: Mask<L>,
    /// The projection's squared length, in units of cost.
    pub projection: Lanes<L>,
    /// An estimate of the error after a full step, in units of cost.
    pub remaining: Lanes<L>,
    /// θ before the step.
    pub last_infeasibility: Lanes<L>,
}

pub(super) struct LineSearch<'a, const L: usize> {
    pub filter: Filter<L>,
    /// The steps that may still be projected, after a warm start. Negative once they are used up.
    pub projected_steps: Lanes<L>,
    pub trial: Primal<'a, L>,
}

impl<'a, const L: usize> LineSearch<'a, L> {
    #[inline(always)]
    pub fn new(layout: &Layout, memory: &mut Workspace<'a, L>) -> Self {
        Self { filter: Filter::new(), projected_steps: Lanes::ZERO, trial: Primal::new(layout, memory) }
    }

    /// Backtracks to an acceptable trial point. [`Self::accept`] comes next.
    #[inline(always)]
    pub fn find<R: Reduce>(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        at: &Linearisation<'_, 'a, L, R>,
        direction: &Direction<'a, L>,
        inverse_distances: &[Lanes<L>],
        may_stretch: bool,
    ) -> Step<L> {
        let (now, measures) = (&at.variables.primal, &direction.measures);
        let blocked = measures.alpha_max.min(measures.alpha_z).lt(Lanes::ONE);
        let mut projected = measures.found & blocked & self.projected_steps.gt(Lanes::ZERO);
        let mut alpha = measures.found.keep(projected.select(Lanes::ONE, measures.alpha_max));
        let stretchable = Mask::from_fn(|_| may_stretch)
            & measures.found
            & !projected
            & at.problem.elastic.equals(Lanes::ZERO)
            & measures.alpha_max.min(measures.alpha_z).ge(Lanes::splat(STRETCHABLE));
        let mut stretched = stretchable & stretch(alpha).gt(alpha);
        alpha = stretched.select(stretch(alpha), alpha);
        let (mut searching, mut halvings) = (measures.found, 0);
        let infeasible = now.infeasibility.gt(self.filter.scale * 1e-6);
        let max_projected_infeasibility = now.infeasibility * 2.0 + 0.5 * (at.problem.layout.rows as f64).sqrt();
        let (projection, lagrangian_change) = loop {
            let projection = self.place_trial(at, direction, inverse_distances, alpha, [projected, stretched]);
            at.problem.evaluate(nlp, at.scales.weights, &mut self.trial);
            let lagrangian_change = self.lagrangian_change(at, direction);
            let sane = self.trial.cost.is_finite() & self.trial.infeasibility.lt(self.filter.scale * 1e3);
            let (acceptable, augments) = self.judge(at, measures, alpha, lagrangian_change);
            let projects_well = self.trial.infeasibility.le(max_projected_infeasibility);
            let accepted = searching & sane & (projected & projects_well | !projected & acceptable);
            let augments = accepted & augments & !projected;
            if augments.any() {
                self.filter.add(augments, (now.infeasibility, now.barrier_cost(at.mu)));
            }
            searching = searching & !accepted;
            let rejected = searching;
            if !rejected.any() {
                break (projection, lagrangian_change);
            }
            halvings += 1;
            if halvings > MAX_INFEASIBLE_HALVINGS {
                searching = if halvings > MAX_HALVINGS { Mask::NONE } else { searching & !(infeasible & sane) };
            }
            let shorter = alpha * sane.select(Lanes::splat(0.5), Lanes::splat(0.2));
            alpha = rejected.select(searching.keep((projected | stretched).select(measures.alpha_max, shorter)), alpha);
            (projected, stretched) = (projected & !rejected, stretched & !rejected);
        };
        let alpha_z = alpha.gt(Lanes::ZERO).keep(projected.select(Lanes::ONE, measures.alpha_z));
        let stretches_z = stretchable & alpha.ge(measures.alpha_max) & stretch(alpha_z).gt(alpha_z);
        Step {
            alpha,
            alpha_z: stretches_z.select(stretch(alpha_z), alpha_z),
            full: alpha.min(alpha_z).ge(Lanes::splat(0.99)),
            projected,
            stretches_z,
            projection,
            remaining: (lagrangian_change - measures.predicted).abs(),
            last_infeasibility: now.infeasibility,
        }
    }

    /// Moves to the trial point and steps the multipliers. What remains of the complementarity error joins `step`.
    #[inline(always)]
    pub fn accept<R: Reduce>(
        &mut self,
        problem: &BarrierProblem<'a, L, R>,
        Variables { primal, lambda, z }: &mut Variables<'a, L>,
        direction: &Direction<'a, L>,
        mu: Lanes<L>,
        step: &mut Step<L>,
    ) {
        std::mem::swap(primal, &mut self.trial);
        let (layout, before, alpha, alpha_z) = (problem.layout, &self.trial, step.alpha, step.alpha_z);
        let least_left = step.stretches_z.keep(Lanes::splat(LEFT_BY_STRETCH));
        for (lambda, &change) in lambda.iter_mut().zip(&*direction.dlambda) {
            *lambda += alpha * change;
        }
        // An inequality's multiplier is that of its range's bounds, which keeps its sign right.
        let strict = problem.elastic.equals(Lanes::ZERO) & alpha.gt(Lanes::ZERO);
        for slack in &layout.slacks[..layout.ranges] {
            lambda[slack.row] = (!(strict & problem.limits.is_ranged(slack.row))).keep(lambda[slack.row]);
        }
        let mut complementarity_error = Lanes::ZERO;
        for (at, bound) in problem.bounds().iter().enumerate() {
            let (distance, old) = (primal.distances[at], z[at]);
            let (central, stepped) = (mu / distance, old + alpha_z * direction.dz[at]);
            let reached = before.distances[at] + direction.dw[bound.unknown] * bound.sign;
            let crossed = reached.lt(before.distances[at] * ONE_MINUS_TAU) | stepped.lt(old * ONE_MINUS_TAU);
            let kept = stepped.max(old * least_left).clamp(central * (1.0 / KAPPA_SIGMA), central * KAPPA_SIGMA);
            let new = alpha.gt(Lanes::ZERO).select((step.projected & crossed).select(central, kept), old);
            z[at] = new;
            complementarity_error += distance.is_finite().keep((new * distance - mu).abs());
            if at < layout.simple_bounds && bound.unknown >= layout.variables {
                lambda[layout.slacks[bound.unknown - layout.variables].row] -= strict.keep(new * bound.sign);
            }
        }
        step.remaining = step.remaining + problem.reduce.all_sum(complementarity_error) + step.projection;
    }

    /// Where the trial point is acceptable, and where the current one should then augment the filter.
    #[inline(always)]
    fn judge<R>(
        &self,
        at: &Linearisation<'_, 'a, L, R>,
        direction: &Measures<L>,
        alpha: Lanes<L>,
        lagrangian_change: Lanes<L>,
    ) -> (Mask<L>, Mask<L>) {
        let (now, trial, unit) = (&at.variables.primal, &self.trial, at.scales.unit);
        let barrier_change = at.mu * (now.logarithms - trial.logarithms);
        let noise = direction.magnitude * 1e-14;
        let change = trial.cost - now.cost + barrier_change - noise;
        let promised = alpha * direction.slope;
        let theta_min = self.filter.scale * 1e-4;
        let switching = now.infeasibility.le(theta_min) & (-promised).gt(now.infeasibility * unit);
        let armijo = change.le(promised * ARMIJO);
        let decreases =
            trial.infeasibility.lt(now.infeasibility * (1.0 - 1e-5)) | change.le(-now.infeasibility * unit * 1e-8);
        let admitted = self.filter.admits(trial.infeasibility, trial.barrier_cost(at.mu) - noise);
        // A curved constraint can make a good step raise both θ and φ (the Maratos effect), but not the Lagrangian.
        let second_order = trial.infeasibility.le(theta_min)
            & (lagrangian_change + barrier_change).le(direction.decrement * alpha * -0.1);
        let unmeasurable = direction.decrement.le(noise * 10.0) & change.le(noise * 1e3);
        let acceptable = admitted & (switching & armijo | !switching & decreases | second_order) | unmeasurable;
        // A pair that the trial point does not improve on would shut out every short step from there.
        (acceptable, decreases & !(switching & armijo))
    }

    /// From the current point to the trial one, at the new multipliers and with no barrier.
    #[inline(always)]
    fn lagrangian_change<R: Reduce>(&self, at: &Linearisation<'_, 'a, L, R>, direction: &Direction<'a, L>) -> Lanes<L> {
        let (Variables { primal: now, lambda, .. }, reduce) = (at.variables, &at.problem.reduce);
        let mut change = reduce.once(self.trial.cost - now.cost);
        for (row, &step) in direction.dlambda.iter().enumerate() {
            change += (lambda[row] + step) * (self.trial.residuals[row] - now.residuals[row]);
        }
        reduce.all_sum(change)
    }

    /// Returns the projection's squared length.
    #[inline(always)]
    fn place_trial<R: Reduce>(
        &mut self,
        at: &Linearisation<'_, 'a, L, R>,
        direction: &Direction<'a, L>,
        inverse_distances: &[Lanes<L>],
        alpha: Lanes<L>,
        [projected, stretched]: [Mask<L>; 2],
    ) -> Lanes<L> {
        let (problem, now) = (at.problem, &at.variables.primal);
        for at in 0..problem.unknowns() {
            self.trial.w[at] = now.w[at] + alpha * direction.dw[at];
        }
        for (at, bound) in problem.bounds().iter().enumerate() {
            self.trial.distances[at] = now.distances[at] + alpha * direction.dw[bound.unknown] * bound.sign;
        }
        if stretched.any() {
            self.hold_back(at, stretched);
        }
        let projection = if projected.any() { self.project(at, direction, projected) } else { Lanes::ZERO };
        self.follow_cones(at, direction, alpha);
        let (mut product, mut logarithms) = (Lanes::ONE, problem.reduce.once(now.logarithms));
        for (at, &bound) in problem.bounds().iter().enumerate() {
            let limit = problem.bound_values[at];
            let value = (self.trial.w[bound.unknown] * bound.sign).max(limit) * bound.sign;
            self.trial.w[bound.unknown] = value;
            let distance = distance(bound, limit, value, self.trial.distances[at]);
            self.trial.distances[at] = distance;
            logarithms -= problem.damping[at] * limit.is_finite().keep(distance - now.distances[at]);
            product *= limit.is_finite().select(distance * inverse_distances[at], Lanes::ONE);
            if at % 4 == 3 && (product.gt(Lanes::splat(1e100)) | product.lt(Lanes::splat(1e-100))).any() {
                logarithms += std::mem::replace(&mut product, Lanes::ONE).ln();
            }
        }
        self.trial.logarithms =
            problem.reduce.all_sum(if problem.bounds().is_empty() { logarithms } else { logarithms + product.ln() });
        projection
    }

    /// Holds back the unknowns that a stretched step would take to their bounds. Later steps remove the residuals.
    #[inline(never)]
    fn hold_back<R: Reduce>(&mut self, at: &Linearisation<'_, 'a, L, R>, lanes: Mask<L>) {
        let (problem, now) = (at.problem, &at.variables.primal);
        for (at, bound) in problem.bounds().iter().enumerate() {
            let least = now.distances[at] * LEFT_BY_STRETCH;
            let held = lanes & self.trial.distances[at].lt(least);
            if held.any() {
                self.trial.distances[at] = held.select(least, self.trial.distances[at]);
                let value = &mut self.trial.w[bound.unknown];
                *value = held.select((problem.bound_values[at] + least) * bound.sign, *value);
            }
        }
    }

    /// Sets each cone's t so that its row, ‖v‖² / t − t, has the value g that the linear model gives it. Otherwise a step
    /// towards the apex would leave ‖v‖ far above t, where the row is steep.
    #[inline(always)]
    fn follow_cones<R>(&mut self, at: &Linearisation<'_, 'a, L, R>, direction: &Direction<'a, L>, alpha: Lanes<L>) {
        let (now, w) = (&at.variables.primal, &mut *self.trial.w);
        let moves = alpha.gt(Lanes::ZERO) & at.problem.elastic.equals(Lanes::ZERO);
        for &(cone, range) in &at.problem.layout.cones {
            let g = w[range] + now.residuals[cone.row()] * (Lanes::ONE - alpha);
            let square = w[cone.components()].iter().fold(Lanes::ZERO, |sum, &v| sum + v * v);
            let larger = ((g * g + square * 4.0).sqrt() + g.abs()) * 0.5;
            let height = g.gt(Lanes::ZERO).select(square / larger, larger);
            let least = (now.w[cone.height()] + alpha * direction.dw[cone.height()]).min(now.w[cone.height()]);
            w[cone.height()] = moves.select(height.max(least * ONE_MINUS_TAU), w[cone.height()]);
        }
    }

    /// Puts each (d, z) that the full step takes past the boundary back on the central path, keeping d − z / D. So any
    /// number of bounds can become active or inactive in one step.
    #[inline(always)]
    fn project<R: Reduce>(
        &mut self,
        at: &Linearisation<'_, 'a, L, R>,
        direction: &Direction<'a, L>,
        lanes: Mask<L>,
    ) -> Lanes<L> {
        let Linearisation { problem, variables, scales, mu, .. } = *at;
        let mut square = Lanes::ZERO;
        for (at, bound) in problem.bounds().iter().enumerate() {
            let (distance, z) = (self.trial.distances[at], variables.z[at] + direction.dz[at]);
            let crossed = lanes
                & (distance.lt(variables.primal.distances[at] * ONE_MINUS_TAU) | z.lt(variables.z[at] * ONE_MINUS_TAU));
            if !crossed.any() {
                continue;
            }
            let inverse_curvature = match bound.unknown.checked_sub(problem.layout.variables) {
                None => Lanes::ONE / scales.hessian[bound.unknown],
                Some(slack) => scales.schur[problem.layout.slacks[slack].row],
            };
            let (balance, product) = (distance - z * inverse_curvature, mu * inverse_curvature);
            let larger = ((balance * balance + product * 4.0).sqrt() + balance.abs()) * 0.5;
            let centred = balance.gt(Lanes::ZERO).select(larger, product / larger);
            let centred = centred.min(distance.max(scales.sizes[bound.unknown] * 0.1));
            // A bound that is merely left far behind need not move its unknown.
            let moves = crossed & centred.gt(distance * 1.1) | crossed & balance.lt(Lanes::ZERO);
            square += moves.keep((centred - distance) * (centred - distance) / inverse_curvature);
            self.trial.distances[at] = moves.select(centred, distance);
            let value = &mut self.trial.w[bound.unknown];
            *value = moves.select((problem.bound_values[at] + centred) * bound.sign, *value);
        }
        square
    }
}

#[inline(always)]
fn stretch<const L: usize>(alpha: Lanes<L>) -> Lanes<L> {
    (alpha + 0.3).min(Lanes::splat(0.8))
}

#[cfg(test)]
mod tests {
    use super::super::scales::Scales;
    use super::super::{Gradients, Limits, Local};
    use super::*;

    #[test]
    fn the_filter_gains_no_pair_that_would_shut_out_the_accepted_point() {
        let limits = Limits::<1> { low: &[], high: &[], row_low: &[], row_high: &[], penalty: &[] };
        let (layout, memory) = (Layout::new(0, 0, [limits].into_iter()), &mut Workspace::new(&mut []));
        let (mut variables, mut search) = (Variables::new(&layout, memory), LineSearch::new(&layout, memory));
        variables.primal.infeasibility = Lanes([1e-6]);
        let at = Linearisation {
            problem: &BarrierProblem::new(&layout, limits, Local, memory),
            variables: &variables,
            gradients: &Gradients { cost: &mut [], lagrangian: &mut [], hessian: &mut [] },
            scales: &Scales::new(&layout, 0, memory),
            mu: Lanes::ZERO,
        };
        let measures = Measures { decrement: Lanes([1e-7]), ..Direction::new(&layout, memory).measures };
        // The cost rises, and the Lagrangian falls.
        for (infeasibility, augments) in [(1e-7, true), (1e-5, false)] {
            (search.trial.infeasibility, search.trial.cost) = (Lanes([infeasibility]), Lanes([1e-7]));
            let (acceptable, found) = search.judge(&at, &measures, Lanes::ONE, Lanes([-1e-7]));
            assert_eq!((acceptable.any(), found.any()), (true, augments));
        }
    }
}
