//! The scales that every threshold is measured against: each variable's size, each row's weight and the cost's unit.

use super::{Interior, Nlp};
use crate::simd::{Lanes, Mask};

/// A row that is missed by this many times what its variables' sizes can do shows them to be too small.
const OUT_OF_REACH: f64 = 30.0;
/// Limits that are all below this share of that show them to be too large.
const TINY: f64 = 1e-3;
/// How often the nominal sizes may grow at a start, each time through one more row.
const MOST_GROWTHS: usize = 4;
/// The curvature counts towards the unit over this share of a size.
const SHORT_MOVE: f64 = 0.01;
/// The scales are taken again when the unit has drifted by this factor.
const DRIFT: f64 = 1e3;
/// κ_d of Wächter and Biegler, section 3.7. An unknown with no cost and one bound settles 1/κ_d nominal sizes from it.
pub(super) const DAMPING: f64 = 1e-2;

impl<const L: usize> Interior<'_, L> {
    /// The size of a variable with this value.
    #[inline(always)]
    pub(super) fn size(&self, at: usize, value: Lanes<L>) -> Lanes<L> {
        value.abs().max(self.nominal[at]).min(self.limits.high[at] - self.limits.low[at])
    }

    /// Moves the variables into the functions' domain, at nominal sizes that suit the rows. Returns the lanes in which
    /// that worked.
    #[inline(always)]
    pub(super) fn enter_at_scale(&mut self, nlp: &mut dyn Nlp<L>, mut lanes: Mask<L>, push: f64) -> Mask<L> {
        let variables = self.layout.variables;
        self.trial.unknowns[..variables].copy_from_slice(&self.now.unknowns[..variables]);
        self.raise_nominal_sizes(lanes);
        for round in 0..=MOST_GROWTHS {
            lanes = self.enter_domain(nlp, lanes, push);
            if round == MOST_GROWTHS || !self.anywhere(self.layout.rows > 0) {
                break;
            }
            self.measure_rows(nlp);
            let changed = if round == 0 { self.shrink(lanes) } else { Mask::NONE };
            if changed.any() {
                let pushed = self.now.unknowns.iter_mut().zip(&self.trial.unknowns[..variables]);
                pushed.for_each(|(x, &given)| *x = changed.select(given, *x));
            }
            if !(self.grow(nlp, lanes & !changed) | changed.any()) {
                break;
            }
        }
        lanes
    }

    /// Keeps the damping from holding back a variable that has grown. One that only the barrier has pushed out is
    /// too near to count.
    #[inline(always)]
    fn raise_nominal_sizes(&mut self, lanes: Mask<L>) {
        for (nominal, x) in self.nominal.iter_mut().zip(&*self.now.unknowns) {
            *nominal = nominal.max(lanes.keep(x.abs() * (0.1 * DAMPING)));
        }
    }

    /// Leaves in `compliance` each row's Σ (derivative × size)².
    #[inline(always)]
    fn measure_rows(&mut self, nlp: &mut dyn Nlp<L>) {
        let variables = self.layout.variables;
        for at in 0..variables {
            self.correction[at] = self.sizes[at] * self.sizes[at];
        }
        nlp.row_squares(&self.correction[..variables], self.compliance);
        self.compliance_age = usize::MAX;
    }

    /// If no row's limit is more than a tiny share of what its variables can do, lowers all nominal sizes to match.
    #[inline(always)]
    fn shrink(&mut self, lanes: Mask<L>) -> Mask<L> {
        let mut share = Lanes::ZERO;
        for (row, &square) in self.compliance.iter().enumerate() {
            let limit = self.limits.row_low[row].abs().min(self.limits.row_high[row].abs());
            share = share.max((self.limits.binds(row) & square.gt(Lanes::ZERO)).keep(limit / square.sqrt()));
        }
        let share = self.maximum(share);
        let lanes = lanes & share.gt(Lanes::ZERO) & share.lt(Lanes::splat(TINY)) & !self.has_shrunk;
        self.has_shrunk = self.has_shrunk | lanes;
        if lanes.any() {
            self.nominal.iter_mut().for_each(|nominal| *nominal *= lanes.select(share, Lanes::ONE));
        }
        lanes
    }

    /// Raises the nominal sizes of the variables whose rows are out of reach, each by its share in those rows.
    #[inline(always)]
    fn grow(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) -> bool {
        let (variables, mut any) = (self.layout.variables, Mask::NONE);
        for (row, square) in self.compliance.iter_mut().enumerate() {
            let value = self.now.row_values[row];
            let missed = (value - value.clamp(self.limits.row_low[row], self.limits.row_high[row])).abs();
            let is_far =
                lanes & self.limits.binds(row) & missed.gt(square.sqrt() * OUT_OF_REACH) & square.gt(Lanes::ZERO);
            *square = is_far.keep((missed / *square) * (missed / *square));
            any = any | is_far;
        }
        if !self.anywhere(any.any()) {
            return false;
        }
        nlp.column_squares(self.compliance, &mut self.correction[..variables]);
        let mut has_grown = Mask::NONE;
        for at in 0..variables {
            let wanted = self.sizes[at] * self.sizes[at] * self.correction[at].sqrt();
            let width = self.limits.high[at] - self.limits.low[at];
            let grows = wanted.is_finite() & wanted.min(width).gt(self.sizes[at] * 2.0);
            self.nominal[at] = grows.select(wanted, self.nominal[at]);
            has_grown = has_grown | grows;
        }
        self.anywhere(has_grown.any())
    }

    /// Takes the rows' weights and the cost's unit from the derivatives.
    #[inline(always)]
    pub(super) fn calibrate(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) {
        let limits = self.limits;
        self.measure_rows(nlp);
        for row in 0..self.layout.rows {
            let value = self.now.row_values[row];
            let missed = (value - value.clamp(limits.row_low[row], limits.row_high[row])).abs();
            let magnitude = self.compliance[row].sqrt().max(missed * SHORT_MOVE);
            let room = (value - limits.row_low[row]).min(limits.row_high[row] - value);
            let magnitude = magnitude.max(room.is_finite().keep(room));
            let magnitude = magnitude.gt(Lanes::ZERO).select(magnitude, Lanes::ONE);
            self.weights[row] = lanes.select(limits.binds(row).keep(Lanes::ONE / magnitude), self.weights[row]);
        }
        let [unit, _] = self.present_unit();
        self.unit = (lanes & unit.gt(Lanes::ZERO)).select(unit, self.unit);
    }

    /// The mean change of the cost over a variable's size, or over a penalised row's magnitude. NaN if there is none.
    /// The second figure leaves out the curvature, which grows with the multipliers where the rows cannot be met.
    #[inline(always)]
    fn present_unit(&self) -> [Lanes<L>; 2] {
        let (mut sum, mut curved, mut count) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
        for at in 0..self.layout.variables {
            let size = self.sizes[at];
            let (linear, quadratic) =
                (self.slopes.cost[at].abs() * size, self.slopes.curvature[at].abs() * size * size);
            sum += linear;
            curved += quadratic * SHORT_MOVE;
            count += (linear + quadratic).gt(Lanes::ZERO).keep(Lanes::ONE);
        }
        for slack in self.layout.slacks[self.layout.ranges..self.layout.usual_slacks].iter().step_by(2) {
            let penalised = self.limits.binds(slack.row) & !self.limits.is_hard(slack.row);
            sum += penalised.keep(self.limits.penalty[slack.row] / self.weights[slack.row]);
            count += penalised.keep(Lanes::ONE);
        }
        let [sum, curved, count] = self.totals([sum, curved, count]);
        [(sum + curved) / count, sum / count]
    }

    /// Takes the scales again where the iterate has left them behind. Returns whether it did anywhere.
    #[inline(always)]
    pub(super) fn follow_iterate(&mut self, nlp: &mut dyn Nlp<L>) -> bool {
        let [unit, by_slopes] = self.present_unit();
        let has_drifted = by_slopes.gt(self.unit * DRIFT) | unit.lt(self.unit / DRIFT) & by_slopes.gt(Lanes::ZERO);
        let lanes = self.running & has_drifted & unit.is_finite() & self.elastic.equals(Lanes::ZERO);
        if lanes.any() {
            self.rescale(nlp, lanes);
        }
        lanes.any()
    }

    #[cold]
    fn rescale(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) {
        self.raise_nominal_sizes(lanes);
        self.calibrate(nlp, lanes);
        self.set_limits();
        self.evaluate_now(nlp);
        self.filter.clear(lanes);
        self.filter.scale = lanes.select(self.now.infeasibility.max(Lanes::ONE), self.filter.scale);
        if self.goal.barrier.is_none() {
            self.barrier = lanes.select(self.barrier.min(self.unit).max(self.last_barrier()), self.barrier);
        }
        self.history.ceiling = lanes.select(self.unit * 20.0, self.history.ceiling);
    }
}
