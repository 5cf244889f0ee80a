//! Lengthens a step that a few sides block: Gondzio, "Multiple centrality corrections in a primal-dual method for
//! linear programming". Each correction costs one solve with the factor at hand.

use super::direction::{Direction, MARGIN};
use super::{Interior, Nlp};
use crate::simd::Lanes;

const MOST_CORRECTIONS: usize = 2;
/// A step that may go this far is left alone.
const LONG_ENOUGH: f64 = 0.8;

impl<const L: usize> Interior<'_, L> {
    #[inline(always)]
    pub(super) fn lengthen(&mut self, nlp: &mut dyn Nlp<L>, direction: &mut Direction<L>) {
        let mut lanes = direction.found;
        let most_slope = direction.slope + direction.energy * 0.9;
        for _ in 0..MOST_CORRECTIONS {
            lanes = lanes & direction.primal_room.min(direction.dual_room).lt(Lanes::splat(LONG_ENOUGH));
            if !lanes.any() {
                return;
            }
            self.aim(direction);
            nlp.solve(self.correction);
            let (slope, primal_room, dual_room) = self.follow();
            let gain = (primal_room * dual_room) / (direction.primal_room * direction.dual_room);
            lanes = lanes & gain.gt(Lanes::splat(1.05)) & (direction.slope + slope).le(most_slope);
            if !lanes.any() {
                return;
            }
            direction.slope += lanes.keep(slope);
            direction.primal_room = lanes.select(primal_room, direction.primal_room);
            direction.dual_room = lanes.select(dual_room, direction.dual_room);
            let (unknowns, sides) = (self.layout.variables + self.slacks, self.sides().len());
            for (steps, changes) in [
                (&mut self.steps[..unknowns], &*self.trial.unknowns),
                (&mut self.side_steps[..sides], self.trial.distances),
                (self.solution, self.correction),
            ] {
                steps.iter_mut().zip(changes).for_each(|(step, &change)| *step += lanes.keep(change));
            }
        }
    }

    /// Forms the right side that brings the products of a longer step near the barrier parameter. The trial point
    /// serves as memory, for the pushes on each side and on each unknown.
    #[inline(always)]
    fn aim(&mut self, direction: &Direction<L>) {
        let variables = self.layout.variables;
        let [primal, dual] =
            [direction.primal_room, direction.dual_room].map(|room| (room * 1.5 + 0.2).min(Lanes::ONE));
        let (low, high) = (self.barrier * 0.1, self.barrier * 10.0);
        self.trial.unknowns.fill(Lanes::ZERO);
        for (at, side) in self.sides().iter().enumerate() {
            let distance = self.now.distances[at] + primal * self.steps[side.unknown] * side.sign;
            let product = distance * (self.side_multipliers[at] + dual * self.side_steps[at]);
            let change = distance.is_finite().keep((product.clamp(low, high) - product).max(-high));
            self.trial.distances[at] = change * self.inverse_distances[at];
            self.trial.unknowns[side.unknown] += self.trial.distances[at] * side.sign;
        }
        self.correction[..variables].copy_from_slice(&self.trial.unknowns[..variables]);
        self.correction[variables..].fill(Lanes::ZERO);
        for (at, slack) in (variables..).zip(&self.layout.slacks[..self.slacks]) {
            self.correction[variables + slack.row] += self.trial.unknowns[at] * self.barrier_curvature[at] * slack.sign;
        }
    }

    /// Turns the pushes into changes of the steps. Returns the change of the slope, and the new rooms.
    #[inline(always)]
    fn follow(&mut self) -> (Lanes<L>, Lanes<L>, Lanes<L>) {
        let (variables, changes, mut slope) = (self.layout.variables, &mut *self.trial.unknowns, Lanes::ZERO);
        changes[..variables].copy_from_slice(&self.correction[..variables]);
        for (&change, &cost) in changes.iter().zip(&*self.slopes.cost) {
            slope += change * cost;
        }
        for (at, slack) in (variables..).zip(&self.layout.slacks[..self.slacks]) {
            changes[at] =
                (changes[at] + self.correction[variables + slack.row] * slack.sign) * self.barrier_curvature[at];
            slope += changes[at] * self.prices[at - variables];
        }
        let (mut primal_fall, mut dual_fall) = (Lanes::splat(1.0 - MARGIN), Lanes::splat(1.0 - MARGIN));
        for (at, side) in self.layout.sides_with(self.slacks).iter().enumerate() {
            let (inverse, multiplier) = (self.inverse_distances[at] * side.sign, self.side_multipliers[at]);
            let relative = changes[side.unknown] * inverse;
            self.trial.distances[at] -= multiplier * relative;
            slope -= self.barrier * (relative - self.damping[at] * changes[side.unknown] * side.sign);
            primal_fall = primal_fall.max(-relative - self.steps[side.unknown] * inverse);
            dual_fall = dual_fall.max(-(self.side_steps[at] + self.trial.distances[at]) / multiplier);
        }
        let [primal_fall, dual_fall] = self.maxima([primal_fall, dual_fall]);
        (self.total(slope), Lanes::splat(1.0 - MARGIN) / primal_fall, Lanes::splat(1.0 - MARGIN) / dual_fall)
    }
}
