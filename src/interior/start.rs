//! Starting points: warm, cold, and afresh after trouble.

use super::direction::{LEAST_FLATNESS, LEAST_LOOSENESS};
use super::scales::DAMPING;
use super::state::distance;
use super::{Ending, Interior, Limits, Nlp};
use crate::simd::{Lanes, Mask, vectorised};

/// A cold start keeps this far from a bound, relative to the bound's magnitude or the range.
const PUSH: f64 = 0.01;
/// The first barrier parameter, in the cost's unit.
const FIRST_BARRIER: f64 = 0.03;
/// The same for a whole model.
pub(super) const WHOLE_PUSH: f64 = 0.02;
const WHOLE_BARRIER: f64 = 0.2;
/// A range starts this far inside its limits, in its size, or else as far as its row is outside them.
const RANGE_PUSH: f64 = 0.1;
const BOLD_STEPS: f64 = 12.0;
/// The points tried around one at which a function is undefined.
const MOST_GUESSES: usize = 48;

impl<const L: usize> Interior<'_, L> {
    /// Begins at `x`: warm in the lanes where `warm` holds a state saved with it, and cold in the others.
    #[inline(never)]
    pub fn start(&mut self, nlp: &mut dyn Nlp<L>, x: &[Lanes<L>], multipliers: &[Lanes<L>], warm: &[Lanes<L>]) {
        let cold = vectorised(
            #[inline(always)]
            || {
                self.load(x, multipliers, warm);
                if !(self.running & self.barrier.gt(Lanes::ZERO)).any() {
                    return self.running;
                }
                self.evaluate_now(nlp);
                let cold = self.running
                    & !(self.barrier.gt(Lanes::ZERO) & (self.now.cost + self.now.infeasibility).is_finite());
                let last = self.last_barrier();
                self.barrier = if self.goal.barrier.is_some() { last } else { self.barrier.min(last) };
                cold
            },
        );
        if cold.any() {
            self.restart(nlp, cold);
        }
    }

    #[inline(always)]
    pub(super) fn load(&mut self, x: &[Lanes<L>], multipliers: &[Lanes<L>], mut warm: &[Lanes<L>]) {
        let (variables, pieces) = (self.layout.variables, self.layout.warm_pieces());
        let [scalars, slacks, distances, side_multipliers, weights, nominal] =
            pieces.map(|size| warm.split_off(..size).unwrap_or_default());
        (self.barrier, self.unit) = (scalars[0], scalars[1]);
        for (at, &x) in x.iter().enumerate() {
            self.origin[at] = x.clamp(self.limits.low[at], self.limits.high[at]);
            self.now.unknowns[at] = self.origin[at];
            self.nominal[at] = self.barrier.gt(Lanes::ZERO).select(nominal[at], Lanes::ONE);
        }
        self.now.unknowns[variables..][..slacks.len()].copy_from_slice(slacks);
        self.side_multipliers[..distances.len()].copy_from_slice(side_multipliers);
        self.multipliers.copy_from_slice(multipliers);
        self.weights.copy_from_slice(weights);
        self.set_limits();
        for (at, &side) in self.sides().iter().enumerate() {
            self.now.distances[at] =
                distance(side, self.side_limits[at], self.now.unknowns[side.unknown], distances[at]);
        }
        self.history.bold_steps = Lanes::splat(BOLD_STEPS);
        self.history.flatness = Lanes::splat(LEAST_FLATNESS);
        self.history.looseness = Lanes::splat(LEAST_LOOSENESS);
    }

    /// Keeps what the next solve needs, beside x and the multipliers, in the lanes that ended well.
    #[inline(never)]
    pub fn save(&self, mut warm: &mut [Lanes<L>]) {
        let marks = Lanes::from_fn(|lane| match self.endings[lane] {
            Ending::Done => self.barrier.0[lane],
            Ending::Infeasible(_) => warm[0].0[lane].min(0.0) - 1.0,
            _ => 0.0,
        });
        let scalars = [marks, self.unit];
        let slacks = &self.now.unknowns[self.layout.variables..];
        let sources = [&scalars, slacks, self.now.distances, self.side_multipliers, self.weights, self.nominal];
        for (size, source) in self.layout.warm_pieces().into_iter().zip(sources) {
            warm.split_off_mut(..size).unwrap_or_default().copy_from_slice(&source[..size]);
        }
    }

    /// Where the solves that saved `warm` found no feasible point, the constraints may have been missed the least
    /// only locally. There `x` becomes a guess near `start`, and another one each time.
    pub fn guess_anew(limits: Limits<'_, L>, warm: &[Lanes<L>], start: &[Lanes<L>], x: &mut [Lanes<L>]) {
        for lane in (0..L).filter(|&lane| warm[0].0[lane] < 0.0) {
            let guess = 6 + (-warm[0].0[lane]) as usize % 12;
            for (at, (x, start)) in x.iter_mut().zip(start).enumerate() {
                let size = start.abs().max(Lanes::ONE).min(limits.high[at] - limits.low[at]);
                x.0[lane] = start.0[lane] + size.0[lane] * displacement(guess, at);
            }
        }
    }

    /// Sets the sides' limits and damping, and the slacks' prices and sizes.
    #[inline(always)]
    pub(super) fn set_limits(&mut self) {
        let (layout, limits, absent) = (self.layout, self.limits, Lanes::splat(f64::NEG_INFINITY));
        for (at, slack) in layout.slacks[..self.slacks].iter().enumerate() {
            let (row, weight) = (slack.row, self.weights[slack.row]);
            let mut size = Lanes::ONE / weight;
            if at < layout.ranges {
                self.prices[at] = Lanes::ZERO;
                size = size.min(limits.row_high[row] - limits.row_low[row]);
            } else {
                let price = limits.is_hard(row).select(self.elastic * weight, limits.penalty[row]);
                self.prices[at] = limits.binds(row).keep(price);
            }
            self.sizes[layout.variables + at] = size;
        }
        let mut count = Lanes::ZERO;
        for (at, side) in self.sides().iter().enumerate() {
            let (present, low, high) = match side.unknown.checked_sub(layout.variables) {
                None => {
                    let (low, high) = (limits.low[side.unknown], limits.high[side.unknown]);
                    (low.lt(high), low, high)
                }
                Some(slack) if slack < layout.ranges => {
                    let row = layout.slacks[slack].row;
                    (limits.is_ranged(row), limits.row_low[row], limits.row_high[row])
                }
                Some(slack) => (self.prices[slack].gt(Lanes::ZERO), Lanes::ZERO, Lanes::ZERO),
            };
            self.side_limits[at] = present.select(if side.sign > 0.0 { low } else { -high }, absent);
            count += self.side_limits[at].is_finite().keep(Lanes::ONE);
            if at < layout.bound_sides {
                let nominal = self.nominal.get(side.unknown).copied().unwrap_or(self.sizes[side.unknown]);
                let is_alone = self.side_limits[at].is_finite() & !(high - low).is_finite() & nominal.gt(Lanes::ZERO);
                self.damping[at] = is_alone.keep(Lanes::splat(DAMPING) / nominal);
            } else {
                self.damping[at] = Lanes::ZERO;
            }
        }
        self.side_count = self.total(count).max(Lanes::ONE);
    }

    /// Starts cold from the current variables, in `lanes`.
    #[inline(never)]
    pub(super) fn restart(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) {
        let (push, first_barrier) = if self.is_whole { (WHOLE_PUSH, WHOLE_BARRIER) } else { (PUSH, FIRST_BARRIER) };
        vectorised(
            #[inline(always)]
            || {
                self.make_room_for_elastic_slacks();
                let lanes = self.enter_at_scale(nlp, lanes, push);
                self.calibrate(nlp, lanes);
                self.set_limits();
                let last = self.last_barrier();
                let barrier = (self.unit * first_barrier).max(self.elastic * 1e-4).max(last);
                let has_sides = self.place_ranges(lanes);
                self.barrier = lanes.select(has_sides.select(barrier, last), self.barrier);
                self.history.bold_steps = (!lanes).keep(self.history.bold_steps);
                self.history.ceiling = lanes.select(barrier * 100.0, self.history.ceiling);
                self.history.flatness = lanes.select(Lanes::ONE, self.history.flatness);
                self.recentre(nlp, lanes);
                // Only slacks give the rows multipliers.
                self.is_differentiated = !self.anywhere(self.slacks > 0);
                self.filter.scale = lanes.select(self.now.infeasibility.max(Lanes::ONE), self.filter.scale);
            },
        );
    }

    fn make_room_for_elastic_slacks(&mut self) {
        let (layout, sides) = (self.layout, self.sides().len());
        if self.elastic.gt(Lanes::ZERO).any() {
            self.now.unknowns[layout.variables + self.slacks..].fill(Lanes::ZERO);
            self.now.distances[sides..].fill(Lanes::splat(f64::INFINITY));
            self.side_multipliers[sides..].fill(Lanes::ZERO);
            self.slacks = layout.slacks.len();
        }
    }

    /// Moves the variables off their bounds, and further if a function or a derivative is undefined there. Returns
    /// the lanes in which that worked.
    #[inline(always)]
    pub(super) fn enter_domain(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>, push: f64) -> Mask<L> {
        let variables = self.layout.variables;
        for row in 0..self.layout.rows {
            self.multipliers[row] = (!lanes).keep(self.multipliers[row]);
            self.weights[row] = lanes.select(self.limits.binds(row).keep(Lanes::ONE), self.weights[row]);
        }
        self.unit = lanes.select(Lanes::ONE, self.unit);
        self.steps[..variables].copy_from_slice(&self.now.unknowns[..variables]);
        let mut undefined = lanes;
        for guess in 0..MOST_GUESSES {
            self.compliance_age = usize::MAX;
            for at in 0..variables {
                let x = self.steps[at];
                let moved = x + self.size(at, x) * displacement(guess, at);
                self.now.unknowns[at] = undefined.select(self.inside(at, moved, push), self.now.unknowns[at]);
            }
            let mut check = nlp.evaluate(&self.now.unknowns[..variables], self.now.row_values);
            for (&value, &weight) in self.now.row_values.iter().zip(&*self.weights) {
                check += weight.gt(Lanes::ZERO).keep(value);
            }
            nlp.differentiate(self.multipliers, &mut self.slopes);
            undefined = undefined & !(self.total(check).is_finite() & self.measure(nlp).0);
            if !undefined.any() {
                break;
            }
        }
        self.end(undefined, Ending::NotANumber);
        lanes & !undefined
    }

    /// Puts each range near its row's value. Returns the lanes that have any side.
    #[inline(always)]
    fn place_ranges(&mut self, lanes: Mask<L>) -> Mask<L> {
        let (layout, limits) = (self.layout, self.limits);
        for (at, slack) in layout.slacks[..layout.ranges].iter().enumerate() {
            let (low, high) = (limits.row_low[slack.row], limits.row_high[slack.row]);
            let value = self.now.row_values[slack.row];
            let missed = (low - value).max(value - high);
            let margin = (self.sizes[layout.variables + at] * RANGE_PUSH).max(missed);
            let margin = margin.max((low.is_finite().keep(low.abs()) + high.is_finite().keep(high.abs())) * 1e-13);
            let margin = margin.min((high - low) * 0.5);
            let placed = self.now.row_values[slack.row].clamp(low + margin, high - margin);
            let range = &mut self.now.unknowns[layout.variables + at];
            *range = lanes.select(limits.is_ranged(slack.row).keep(placed), *range);
        }
        let mut has_sides = Mask::NONE;
        for (at, &side) in self.sides().iter().enumerate() {
            let (limit, value) = (self.side_limits[at], self.now.unknowns[side.unknown]);
            let distance = limit.is_finite().select(distance(side, limit, value, Lanes::ONE), -limit);
            self.now.distances[at] = lanes.select(distance, self.now.distances[at]);
            has_sides = has_sides | limit.is_finite();
        }
        self.maximum(has_sides.keep(Lanes::ONE)).gt(Lanes::ZERO)
    }

    /// With the variables and ranges held, puts the penalised slacks and all multipliers on the central path. That
    /// meets the equation of every row that has such slacks.
    #[inline(never)]
    pub(super) fn recentre(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) {
        let (layout, barrier) = (self.layout, self.barrier);
        self.set_limits();
        let penalised = layout.variables + layout.ranges..layout.variables + self.slacks;
        if self.anywhere(!penalised.is_empty()) {
            self.now.unknowns[penalised].iter_mut().for_each(|slack| *slack = (!lanes).keep(*slack));
            self.evaluate_now(nlp);
        }
        for (at, slack) in layout.slacks[..self.slacks].iter().enumerate().skip(layout.ranges) {
            let (price, side) = (self.prices[at], layout.bound_sides + at - layout.ranges);
            let missed = self.now.residuals[slack.row] * price * slack.sign;
            let larger = (missed * missed + barrier * barrier).sqrt() + missed.abs();
            let value = (barrier + missed.gt(Lanes::ZERO).select(larger, barrier * barrier / larger)) / (price * 2.0);
            let placed = lanes & price.gt(Lanes::ZERO);
            self.now.unknowns[layout.variables + at] += placed.keep(value);
            self.now.distances[side] = placed.select(value, self.now.distances[side]);
        }
        for (at, side) in self.sides().iter().enumerate() {
            let central = barrier / self.now.distances[at];
            self.side_multipliers[at] = lanes.select(central, self.side_multipliers[at]);
            let Some(slack) = side.unknown.checked_sub(layout.variables) else { continue };
            let (row, sign) = (layout.slacks[slack].row, layout.slacks[slack].sign);
            let multiplier = &mut self.multipliers[row];
            if slack < layout.ranges {
                *multiplier -= (lanes & self.elastic.equals(Lanes::ZERO)).keep(central * side.sign);
            } else if sign < 0.0 {
                let of_excess = self.side_multipliers[at - 1];
                *multiplier = (lanes & central.gt(Lanes::ZERO)).select((central - of_excess) * 0.5, *multiplier);
            }
        }
        self.evaluate_now(nlp);
        self.filter.clear(lanes);
        self.history.short_steps = (!lanes).keep(self.history.short_steps);
    }

    /// `x`, at least `push` of a bound's size away from it.
    #[inline(always)]
    pub(super) fn inside(&self, at: usize, x: Lanes<L>, push: f64) -> Lanes<L> {
        let (low, high) = (self.limits.low[at], self.limits.high[at]);
        let (above, below) = (self.size(at, low), self.size(at, high));
        x.clamp(low + low.is_finite().keep(above * push), high - high.is_finite().keep(below * push))
    }
}

/// How far a guess moves a variable, in its size: not at all, then ever further up, down and both ways at random.
fn displacement(guess: usize, variable: usize) -> f64 {
    let Some(guess) = guess.checked_sub(1) else { return 0.0 };
    let (reach, noise) = (0.03 * 4.0_f64.powi((guess / 6) as i32), scatter(guess, variable));
    match guess % 6 {
        0 => reach * (1.0 + 0.5 * noise),
        1 => -reach * (1.0 + 0.5 * noise),
        _ => 2.0 * reach * noise,
    }
}

/// A reproducible number in [-1, 1) with no pattern.
pub(crate) fn scatter(seed: usize, position: usize) -> f64 {
    let mut bits = ((seed as u64) << 32 | position as u64).wrapping_add(1);
    for _ in 0..2 {
        bits = bits.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bits ^= bits >> 29;
    }
    (bits >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
}
