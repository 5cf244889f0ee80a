//! What to do after a step: stop, lower the barrier, or get out of trouble.

use super::direction::{Direction, LEAST_FLATNESS};
use super::search::Step;
use super::start::scatter;
use super::{Ending, Interior, Nlp};
use crate::simd::{Lanes, Mask};

/// The elastic penalty in the cost's unit: at first, its growth, and where a constraint still missed cannot be met.
pub(super) const FIRST_PENALTY: f64 = 100.0;
const PENALTY_GROWTH: f64 = 30.0;
const LAST_PENALTY: f64 = 1e11;
/// Multipliers this large, in the cost's unit, mean that the linearised constraints have no solution.
const MOST_STRAIN: f64 = 1e9;
/// A miss, in the row's typical magnitude, that rounding does not explain.
const PLAIN_MISS: f64 = 1e-3;
const MOST_SHORT_STEPS: f64 = 10.0;
const MOST_FAILURES: f64 = 6.0;
const MOST_ESCAPES: f64 = 3.0;
/// A saddle is left if that promises this many times the accuracy.
const WORTHWHILE_GAIN: f64 = 100.0;
const DIVERGED: f64 = 1e20;
/// A step's own estimate of what it leaves is believed only if it began within this factor of the goal.
const MOST_TRUSTED_GAIN: f64 = 1e4;

impl<const L: usize> Interior<'_, L> {
    #[inline(always)]
    pub(super) fn review(&mut self, nlp: &mut dyn Nlp<L>, direction: &Direction<L>, step: &Step<L>) {
        let (accuracy, last) = (Lanes::splat(self.goal.accuracy), self.last_barrier());
        let energy = direction.energy + step.retraction;
        if !self.has_sides() {
            self.barrier = last;
        }
        let plain = direction.convexified.equals(Lanes::ZERO) & self.history.flatness.le(Lanes::splat(LEAST_FLATNESS));
        let predictable = plain & step.remaining.le(accuracy) & energy.le(accuracy * MOST_TRUSTED_GAIN);
        let rounding = direction.magnitude * step.full.select(Lanes::splat(1e-13), Lanes::splat(1e-15));
        let at_rounding = energy.le(rounding) & energy.ge(self.history.energy * 0.5);
        let converged = step.full & (energy.le(accuracy) | predictable) | at_rounding & direction.found;
        let settled = self.running & self.history.flatness.lt(Lanes::splat(1e-5));
        self.allowed_miss = ((accuracy / self.unit).sqrt() * 0.03).min(Lanes::splat(1e-4));
        let feasible = match self.is_restoration {
            true => self.now.infeasibility.le(self.filter.scale * 1e-6),
            false => self.total_miss().equals(Lanes::ZERO),
        };
        let finished = settled & converged & self.barrier.le(last);
        let centred = step.length.ge(Lanes::splat(0.3)) & energy.le(self.barrier * self.side_count * 5.0);
        // No descent at a feasible point: a kink that is not a row, or the limit of rounding.
        let roomy = direction.primal_room.gt(Lanes::splat(1e-6));
        let cold = self.history.bold_steps.le(Lanes::ZERO);
        let blunted = cold & feasible & direction.found & step.length.lt(Lanes::splat(1e-9)) & roomy;
        let centred = self.running & (centred | converged | blunted);

        let has_flat = self.anywhere(self.slopes.curvature.iter().any(|curvature| curvature.equals(Lanes::ZERO).any()));
        let history = &mut self.history;
        history.energy = energy;
        history.error = self.running.select(predictable.select(step.remaining.min(energy), energy), history.error);
        history.flatness = (history.flatness * 1e-3).max(Lanes::splat(LEAST_FLATNESS));
        if !has_flat {
            history.flatness = Lanes::splat(LEAST_FLATNESS);
        }
        let (infeasibility, before) = (self.now.infeasibility, self.trial.infeasibility);
        let stuck = self.elastic.equals(Lanes::ZERO) & (infeasibility - before).abs().le(before * 0.01);
        history.short_steps = (step.length.lt(Lanes::splat(0.01)) | stuck & !feasible).keep(history.short_steps + 1.0);
        history.bold_steps -= Lanes::ONE;

        let mut pressed = Mask::NONE;
        if self.elastic.gt(Lanes::ZERO).any() && !self.is_restoration {
            let is_long = step.length.ge(Lanes::splat(0.7)) | converged | blunted;
            pressed = centred & is_long & !feasible & self.needs_higher_penalty(finished, direction);
        }
        // A large problem always has some negative curvature, and starting it afresh is a last resort.
        let stuck = pressed & self.elastic.gt(self.unit * if self.is_whole { 1e7 } else { 0.0 });
        let doubtful = (finished & feasible | stuck) & direction.convexified.gt(Lanes::ZERO);
        let escaped = if doubtful.any() { self.leave_saddle(nlp, doubtful, direction) } else { Mask::NONE };
        self.end(finished & feasible & !escaped, Ending::Done);
        self.end(blunted & self.barrier.le(last) & !escaped, Ending::Inaccurate);
        if (pressed & !escaped).any() {
            self.raise_penalty(nlp, pressed & !escaped);
        }
        let going = self.running & !pressed & !escaped;
        if going.any() {
            if self.is_whole {
                self.adapt_barrier(going, converged | blunted, direction, step);
            } else {
                self.lower_barrier(going & centred & self.barrier.gt(last), last);
            }
            self.handle_trouble(nlp, going & !blunted, feasible, direction, step);
        }
    }

    /// How much a constraint is missed by, in its typical magnitude; 0 if that is within the goal.
    #[inline(always)]
    fn miss(&self, row: usize) -> Lanes<L> {
        let (value, weight) = (self.now.row_values[row], self.weights[row]);
        let missed = (self.limits.row_low[row] - value).max(value - self.limits.row_high[row]) * weight;
        let allowed = self.allowed_miss.max((value.abs() * weight + 1.0) * 1e-13);
        (self.limits.is_hard(row) & missed.gt(allowed)).keep(missed)
    }

    #[inline(always)]
    fn total_miss(&self) -> Lanes<L> {
        let mut sum = Lanes::ZERO;
        for row in 0..self.layout.rows {
            sum += self.miss(row);
        }
        self.total(sum)
    }

    fn worst_miss(&self) -> Lanes<L> {
        self.maximum((0..self.layout.rows).fold(Lanes::ZERO, |worst, row| worst.max(self.miss(row))))
    }

    /// Where a constraint is missed by more than the barrier accounts for.
    #[cold]
    fn needs_higher_penalty(&self, finished: Mask<L>, direction: &Direction<L>) -> Mask<L> {
        // The barrier alone can press a multiplier to its price, and the verdict at the last price is final.
        let margin = self.elastic.ge(self.unit * LAST_PENALTY).select(Lanes::splat(30.0), Lanes::splat(2.0));
        let is_missed = (self.total_miss() * self.elastic).gt(self.barrier * self.side_count * margin);
        let is_held_back = is_missed & direction.strain.gt(self.elastic * 0.9);
        self.elastic.gt(Lanes::ZERO) & (finished | is_held_back)
    }

    #[cold]
    fn end_infeasible(&mut self, lanes: Mask<L>) {
        let worst = self.worst_miss();
        for lane in (0..L).filter(|&lane| lanes.get(lane)) {
            let row = (0..self.layout.rows).find(|&row| self.miss(row).0[lane] == worst.0[lane]);
            self.end(Mask::from_fn(|other| other == lane), Ending::Infeasible(row.unwrap_or(0)));
        }
    }

    #[cold]
    fn raise_penalty(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) {
        let worst = self.worst_miss();
        self.end_infeasible(lanes & self.elastic.ge(self.unit * LAST_PENALTY));
        let lanes = lanes & self.running;
        self.elastic = lanes.select(self.elastic * PENALTY_GROWTH, self.elastic);
        let mean = self.total_miss() / self.side_count;
        let barrier = self.barrier.max((mean * 0.1).max(worst * 0.01) * self.elastic);
        self.history.ceiling = self.history.ceiling.max(barrier * 100.0);
        self.barrier = lanes.select(barrier, self.barrier);
        self.recentre(nlp, lanes);
    }

    #[inline(always)]
    fn handle_trouble(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        lanes: Mask<L>,
        feasible: Mask<L>,
        direction: &Direction<L>,
        step: &Step<L>,
    ) {
        let mut largest = Lanes::ZERO;
        for x in self.x() {
            largest = largest.max(x.abs());
        }
        let diverged = lanes & (self.maximum(largest).gt(Lanes::splat(DIVERGED)) | self.now.cost.lt(self.unit * -1e40));
        let strict = self.elastic.equals(Lanes::ZERO);
        let strained = strict & !feasible & direction.strain.gt(self.unit * MOST_STRAIN);
        let crawling = self.history.short_steps.ge(Lanes::splat(MOST_SHORT_STEPS));
        let failed = lanes & (step.length.equals(Lanes::ZERO) | strained | crawling & !feasible);
        let was_warm = lanes & self.history.bold_steps.ge(Lanes::ZERO);
        let out_of_bold_steps = lanes & self.history.bold_steps.equals(Lanes::ZERO);
        if (diverged | failed | out_of_bold_steps).any() {
            self.recover_from(nlp, diverged, failed, was_warm, feasible | !direction.defined);
        }
    }

    /// A warm start is followed by a cold one, that by elastic mode, and that by higher penalties.
    #[cold]
    fn recover_from(&mut self, nlp: &mut dyn Nlp<L>, diverged: Mask<L>, failed: Mask<L>, warm: Mask<L>, met: Mask<L>) {
        let cooled = warm & (diverged | failed | self.history.bold_steps.equals(Lanes::ZERO));
        let (diverged, failed) = (diverged & !warm, failed & !warm & !diverged);
        let largest = self.maximum(self.x().iter().fold(Lanes::ONE, |largest, x| largest.max(x.abs())));
        // Far out, rounding alone misses a constraint by a share of the variables.
        let feasibly = self.worst_miss().le(largest * 1e-9);
        let hopeless = self.elastic.ge(self.unit * LAST_PENALTY);
        self.end(diverged & (feasibly | hopeless), Ending::Diverged);
        self.end_infeasible(failed & !met & hopeless & self.worst_miss().gt(Lanes::splat(PLAIN_MISS)));
        self.history.failures += failed.keep(Lanes::ONE);
        self.end(failed & self.history.failures.gt(Lanes::splat(MOST_FAILURES)), Ending::Inaccurate);

        let (rewound, failed) = ((diverged | cooled & !met) & self.running, failed & self.running);
        for at in 0..self.layout.variables {
            self.now.unknowns[at] = rewound.select(self.origin[at], self.now.unknowns[at]);
        }
        let higher = (self.elastic * PENALTY_GROWTH).max(self.unit * FIRST_PENALTY);
        self.elastic = (rewound & !cooled | failed & !met).select(higher, self.elastic);
        if (rewound | failed | cooled).any() {
            self.restart(nlp, rewound | failed | cooled);
        }
    }

    /// Looks for negative curvature by inverse iteration with the convexified matrix, and restarts some way along
    /// it. Returns the lanes that did.
    #[cold]
    fn leave_saddle(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>, direction: &Direction<L>) -> Mask<L> {
        let variables = self.layout.variables;
        for at in 0..variables {
            self.steps[at] = self.sizes[at] * scatter(0, at);
        }
        let (mut curvature, mut norm) = (Lanes::ZERO, Lanes::ZERO);
        for _ in 0..12 {
            self.solution.fill(Lanes::ZERO);
            for at in 0..variables {
                self.solution[at] = self.sizes[at].gt(Lanes::ZERO).keep(self.steps[at] * self.stiffness[at]);
            }
            self.correction.copy_from_slice(self.solution);
            nlp.solve(self.solution);
            let (mut overlap, mut square, mut reach) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
            for (at, &new) in self.solution[..variables].iter().enumerate() {
                overlap += new * self.correction[at];
                square += self.sizes[at].gt(Lanes::ZERO).keep(new * new * self.stiffness[at]);
                reach = reach.max(new.abs() / self.sizes[at]);
            }
            let ([overlap, square], reach) = (self.totals([overlap, square]), self.maximum(reach));
            (0..variables).for_each(|at| self.steps[at] = self.solution[at] * 0.1 / reach);
            (curvature, norm) = (overlap / square - direction.convexified, square * 0.01 / (reach * reach));
        }
        let worthwhile = curvature.lt(Lanes::splat(-1e-6))
            & (-curvature * norm).gt(Lanes::splat(self.goal.accuracy * WORTHWHILE_GAIN));
        let lanes = lanes & worthwhile & self.history.escapes.lt(Lanes::splat(MOST_ESCAPES));
        if lanes.any() {
            self.history.escapes += lanes.keep(Lanes::ONE);
            (0..variables).for_each(|at| self.now.unknowns[at] += lanes.keep(self.steps[at]));
            self.restart(nlp, lanes);
        }
        lanes
    }
}
