//! How far to go: a filter line search, or after a warm start a bold step across the bounds.

use super::direction::{Direction, MARGIN};
use super::state::distance;
use super::{Interior, Nlp};
use crate::simd::{Lanes, Mask};

const FILTER_LENGTH: usize = 6;
const ARMIJO: f64 = 1e-6;
const MOST_HALVINGS: usize = 50;
/// At an infeasible point, needing more halvings than this calls for elastic mode.
const MOST_INFEASIBLE_HALVINGS: usize = 14;
/// How far a bound multiplier may stray from the central path, as a factor.
const MOST_OFF_CENTRE: f64 = 1e10;

/// The latest (infeasibility, barrier cost) pairs that a step may not return to.
pub(super) struct Filter<const L: usize> {
    pairs: [(Lanes<L>, Lanes<L>); FILTER_LENGTH],
    /// The infeasibility at the start, or 1.
    pub scale: Lanes<L>,
}

impl<const L: usize> Filter<L> {
    #[inline(always)]
    pub fn new() -> Self {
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

/// A step that was taken.
pub(super) struct Step<const L: usize> {
    /// 0 where the search failed.
    pub length: Lanes<L>,
    /// The whole Newton step was taken, multipliers included.
    pub full: Mask<L>,
    /// The energy of moving back inside the bounds after a bold step.
    pub retraction: Lanes<L>,
    /// An estimate of the error after a full step, in units of cost.
    pub remaining: Lanes<L>,
}

impl<const L: usize> Interior<'_, L> {
    #[inline(always)]
    pub(super) fn search(&mut self, nlp: &mut dyn Nlp<L>, direction: &Direction<L>) -> Step<L> {
        let blocked = direction.primal_room.min(direction.dual_room).lt(Lanes::ONE);
        let mut bold = direction.found & blocked & self.history.bold_steps.gt(Lanes::ZERO);
        let mut length = direction.found.keep(bold.select(Lanes::ONE, direction.primal_room));
        let (mut searching, mut halvings) = (direction.found, 0);
        let infeasible = self.now.infeasibility.gt(self.filter.scale * 1e-6);
        let most_bold = self.now.infeasibility * 2.0 + 0.5 * (self.layout.rows as f64).sqrt();
        let (retraction, lagrangian_change) = loop {
            let retraction = self.place_trial(length, bold);
            self.evaluate_trial(nlp);
            let lagrangian_change = self.lagrangian_change();
            let sane = self.trial.cost.is_finite() & self.trial.infeasibility.lt(self.filter.scale * 1e3);
            let (acceptable, remember) = self.judge(direction, length, lagrangian_change);
            let accepted = searching & sane & (bold & self.trial.infeasibility.le(most_bold) | !bold & acceptable);
            let remember = remember & !bold;
            if (accepted & remember).any() {
                let cost = self.now.cost - self.barrier * self.now.logarithms;
                self.filter.add(accepted & remember, (self.now.infeasibility, cost));
            }
            searching = searching & !accepted;
            let rejected = searching;
            if !rejected.any() {
                break (retraction, lagrangian_change);
            }
            halvings += 1;
            if halvings > MOST_INFEASIBLE_HALVINGS {
                searching = if halvings > MOST_HALVINGS { Mask::NONE } else { searching & !(infeasible & sane) };
            }
            let shorter =
                bold.select(direction.primal_room, length * sane.select(Lanes::splat(0.5), Lanes::splat(0.2)));
            length = rejected.select(searching.keep(shorter), length);
            bold = bold & !rejected;
        };
        std::mem::swap(&mut self.now, &mut self.trial);
        let dual_length = length.gt(Lanes::ZERO).keep(bold.select(Lanes::ONE, direction.dual_room));
        let off_centre = self.move_multipliers(length, dual_length, bold);
        Step {
            length,
            full: length.min(dual_length).ge(Lanes::splat(0.99)),
            retraction,
            remaining: (lagrangian_change - direction.predicted).abs() + off_centre + retraction,
        }
    }

    /// Where the trial point is acceptable, and where the filter should then remember the current one.
    #[inline(always)]
    fn judge(&self, direction: &Direction<L>, length: Lanes<L>, lagrangian_change: Lanes<L>) -> (Mask<L>, Mask<L>) {
        let (now, trial) = (&self.now, &self.trial);
        let barrier_change = self.barrier * (now.logarithms - trial.logarithms);
        let noise = direction.magnitude * 1e-14;
        let change = trial.cost - now.cost + barrier_change - noise;
        let promised = length * direction.slope;
        let nearly_feasible = self.filter.scale * 1e-4;
        let seeks_cost = now.infeasibility.le(nearly_feasible) & (-promised).gt(now.infeasibility * self.unit);
        let armijo = change.le(promised * ARMIJO);
        let either =
            trial.infeasibility.lt(now.infeasibility * (1.0 - 1e-5)) | change.le(-now.infeasibility * self.unit * 1e-8);
        let admitted = self.filter.admits(trial.infeasibility, trial.cost - self.barrier * trial.logarithms - noise);
        // A curved constraint can make a good step raise both measures (the Maratos effect), but not the Lagrangian.
        let second_order = trial.infeasibility.le(nearly_feasible)
            & (lagrangian_change + barrier_change).le(direction.energy * length * -0.1);
        let unmeasurable = direction.energy.le(noise * 10.0) & change.le(noise * 1e3);
        let acceptable = admitted & (seeks_cost & armijo | !seeks_cost & either | second_order) | unmeasurable;
        (acceptable, !(seeks_cost & armijo))
    }

    /// From the current point to the trial one, at the new multipliers and with no barrier.
    #[inline(always)]
    fn lagrangian_change(&self) -> Lanes<L> {
        let mut change = self.once(self.trial.cost - self.now.cost);
        for (row, &step) in self.solution[self.layout.variables..].iter().enumerate() {
            change += (self.multipliers[row] + step) * (self.trial.residuals[row] - self.now.residuals[row]);
        }
        self.total(change)
    }

    /// Returns the energy of the retraction.
    #[inline(always)]
    fn place_trial(&mut self, length: Lanes<L>, bold: Mask<L>) -> Lanes<L> {
        for at in 0..self.layout.variables + self.slacks {
            self.trial.unknowns[at] = self.now.unknowns[at] + length * self.steps[at];
        }
        for (at, side) in self.sides().iter().enumerate() {
            self.trial.distances[at] = self.now.distances[at] + length * self.steps[side.unknown] * side.sign;
        }
        let retraction = if bold.any() { self.retract(bold) } else { Lanes::ZERO };
        let (mut product, mut logarithms) = (Lanes::ONE, self.once(self.now.logarithms));
        for (at, &side) in self.sides().iter().enumerate() {
            let limit = self.side_limits[at];
            let value = (self.trial.unknowns[side.unknown] * side.sign).max(limit) * side.sign;
            self.trial.unknowns[side.unknown] = value;
            let distance = distance(side, limit, value, self.trial.distances[at]);
            self.trial.distances[at] = distance;
            logarithms -= self.damping[at] * limit.is_finite().keep(distance - self.now.distances[at]);
            product *= limit.is_finite().select(distance * self.inverse_distances[at], Lanes::ONE);
            if at % 4 == 3 && (product.gt(Lanes::splat(1e100)) | product.lt(Lanes::splat(1e-100))).any() {
                logarithms += std::mem::replace(&mut product, Lanes::ONE).ln();
            }
        }
        self.trial.logarithms =
            self.total(if self.sides().is_empty() { logarithms } else { logarithms + product.ln() });
        retraction
    }

    /// Puts each side that the full step crosses, or lets go of, back on the central path: overshoot turns into
    /// multiplier, and a negative multiplier into distance. So any number of bounds can change sides in one step.
    #[inline(always)]
    fn retract(&mut self, bold: Mask<L>) -> Lanes<L> {
        let mut energy = Lanes::ZERO;
        for (at, side) in self.sides().iter().enumerate() {
            let (distance, multiplier) = (self.trial.distances[at], self.side_multipliers[at] + self.side_steps[at]);
            let crossed = bold
                & (distance.lt(self.now.distances[at] * MARGIN) | multiplier.lt(self.side_multipliers[at] * MARGIN));
            if !crossed.any() {
                continue;
            }
            let give = match side.unknown.checked_sub(self.layout.variables) {
                None => Lanes::ONE / self.stiffness[side.unknown],
                Some(slack) => self.compliance[self.layout.slacks[slack].row],
            };
            let (balance, product) = (distance - multiplier * give, self.barrier * give);
            let larger = ((balance * balance + product * 4.0).sqrt() + balance.abs()) * 0.5;
            let centred = balance.gt(Lanes::ZERO).select(larger, product / larger);
            let centred = centred.min(distance.max(self.sizes[side.unknown] * 0.1));
            // A side that is merely left far behind need not move its unknown.
            let moves = crossed & centred.gt(distance * 1.1) | crossed & balance.lt(Lanes::ZERO);
            energy += moves.keep((centred - distance) * (centred - distance) / give);
            self.trial.distances[at] = moves.select(centred, distance);
            let value = &mut self.trial.unknowns[side.unknown];
            *value = moves.select((self.side_limits[at] + centred) * side.sign, *value);
        }
        energy
    }

    /// Returns the energy of the distance from the central path. The old point is in `trial`.
    #[inline(always)]
    fn move_multipliers(&mut self, length: Lanes<L>, dual_length: Lanes<L>, bold: Mask<L>) -> Lanes<L> {
        let layout = self.layout;
        for (multiplier, &step) in self.multipliers.iter_mut().zip(&self.solution[layout.variables..]) {
            *multiplier += length * step;
        }
        // An inequality's multiplier is that of its range's bounds, which keeps its sign right.
        let strict = self.elastic.equals(Lanes::ZERO) & length.gt(Lanes::ZERO);
        for slack in &layout.slacks[..layout.ranges] {
            let follows = strict & self.limits.is_ranged(slack.row);
            self.multipliers[slack.row] = (!follows).keep(self.multipliers[slack.row]);
        }
        let mut off_centre = Lanes::ZERO;
        for (at, side) in self.sides().iter().enumerate() {
            let (distance, old) = (self.now.distances[at], self.side_multipliers[at]);
            let (central, stepped) = (self.barrier / distance, old + dual_length * self.side_steps[at]);
            let reached = self.trial.distances[at] + self.steps[side.unknown] * side.sign;
            let crossed = bold & (reached.lt(self.trial.distances[at] * MARGIN) | stepped.lt(old * MARGIN));
            let kept = stepped.clamp(central * (1.0 / MOST_OFF_CENTRE), central * MOST_OFF_CENTRE);
            let multiplier = length.gt(Lanes::ZERO).select(crossed.select(central, kept), old);
            self.side_multipliers[at] = multiplier;
            off_centre += distance.is_finite().keep((multiplier * distance - self.barrier).abs());
            if at < layout.bound_sides && side.unknown >= layout.variables {
                let row = layout.slacks[side.unknown - layout.variables].row;
                self.multipliers[row] -= strict.keep(multiplier * side.sign);
            }
        }
        self.total(off_centre)
    }
}
