//! The iterate and its workspace, and the loop.

use super::layout::{Layout, Limits, Side};
use super::search::Filter;
use super::{Ending, Goal, Nlp, Slopes};
use crate::ranks::Ranks;
use crate::simd::{Lanes, Mask, vectorised};

type Rows<'a, const L: usize> = &'a mut [Lanes<L>];

/// The part of the iterate that a line search moves.
pub(super) struct Primal<'a, const L: usize> {
    pub unknowns: Rows<'a, L>,
    /// From each side; infinite where there is none. Kept apart, as it can be less than a bound's last digit.
    pub distances: Rows<'a, L>,
    pub row_values: Rows<'a, L>,
    /// Of each row's equation.
    pub residuals: Rows<'a, L>,
    /// With the penalties on the slacks.
    pub cost: Lanes<L>,
    /// The weighted sum of the residuals' sizes.
    pub infeasibility: Lanes<L>,
    /// The sum of the distances' logarithms less their damping, up to a constant.
    pub logarithms: Lanes<L>,
}

/// What each lane has tried, and how it went.
pub(super) struct History<const L: usize> {
    /// The last multiple of `stiffness` that gave the right inertia, where one was needed.
    pub convexified: Lanes<L>,
    /// The share of `stiffness` that a variable with no curvature of its own is given.
    pub flatness: Lanes<L>,
    /// The share of `compliance` that keeps a redundant equation from being singular.
    pub looseness: Lanes<L>,
    /// The steps for which no factorisation without `convexified` is tried.
    pub doubt: Lanes<L>,
    /// The steps that may still cross bounds, after a warm start.
    pub bold_steps: Lanes<L>,
    /// The most that the barrier parameter may rise to.
    pub ceiling: Lanes<L>,
    pub short_steps: Lanes<L>,
    pub failures: Lanes<L>,
    pub escapes: Lanes<L>,
    /// Of the last step, and what is thought to be left after it.
    pub energy: Lanes<L>,
    pub error: Lanes<L>,
}

pub(crate) struct Interior<'a, const L: usize> {
    pub(super) layout: &'a Layout,
    pub(super) limits: Limits<'a, L>,
    pub goal: Goal,
    /// It is a whole model: large, started far away, and with a factorisation that costs several solves.
    pub(super) is_whole: bool,
    /// It minimises the excess of the constraints, in elastic mode, and is done even if that stays.
    pub(super) is_restoration: bool,
    pub(super) ranks: Ranks,
    /// A restart has left the derivatives as the next step needs them.
    pub(super) is_differentiated: bool,
    /// The steps since `compliance` was measured.
    pub(super) compliance_age: usize,
    /// How many of the layout's slacks are in use.
    pub(super) slacks: usize,
    pub(super) now: Primal<'a, L>,
    pub(super) trial: Primal<'a, L>,
    pub(super) multipliers: Rows<'a, L>,
    pub(super) side_multipliers: Rows<'a, L>,
    pub(super) slopes: Slopes<'a, L>,
    /// Where the solve began.
    pub(super) origin: Rows<'a, L>,

    /// Each side's bound times its sign; minus infinity where there is none.
    pub(super) side_limits: Rows<'a, L>,
    /// Each slack's cost per unit.
    pub(super) prices: Rows<'a, L>,
    /// By side: κ_d over its unknown's nominal size if it is the only one, and else 0.
    pub(super) damping: Rows<'a, L>,
    /// Each variable's least size, and the lanes in which those have been lowered.
    pub(super) nominal: Rows<'a, L>,
    pub(super) has_shrunk: Mask<L>,
    /// Each unknown's typical magnitude, or 0 if it is fixed.
    pub(super) sizes: Rows<'a, L>,
    /// Each variable's typical curvature, which is never 0.
    pub(super) stiffness: Rows<'a, L>,
    /// How far each row typically moves for a unit change of its multiplier.
    pub(super) compliance: Rows<'a, L>,
    /// One over each row's typical magnitude, or 0 if it does not bind.
    pub(super) weights: Rows<'a, L>,

    pub(super) inverse_distances: Rows<'a, L>,
    /// By unknown: the barrier's curvature, and the descent direction of the barrier problem's Lagrangian.
    pub(super) barrier_curvature: Rows<'a, L>,
    pub(super) forces: Rows<'a, L>,
    /// The Newton system, by variable and then by row.
    pub(super) diagonal: Rows<'a, L>,
    pub(super) right_side: Rows<'a, L>,
    pub(super) solution: Rows<'a, L>,
    pub(super) correction: Rows<'a, L>,
    pub(super) error_weights: Rows<'a, L>,
    pub(super) steps: Rows<'a, L>,
    pub(super) side_steps: Rows<'a, L>,

    pub(super) barrier: Lanes<L>,
    /// The typical change of the cost when a variable changes by its size.
    pub(super) unit: Lanes<L>,
    /// The number of sides, at least 1.
    pub(super) side_count: Lanes<L>,
    /// In elastic mode, the penalty for missing a constraint by its typical magnitude. Otherwise 0.
    pub(super) elastic: Lanes<L>,
    /// By how much a constraint may be missed, in its typical magnitude.
    pub(super) allowed_miss: Lanes<L>,
    pub(super) filter: Filter<L>,
    pub(super) history: History<L>,
    pub(super) running: Mask<L>,
    pub endings: [Ending; L],
    pub iterations: usize,
}

impl<'a, const L: usize> Interior<'a, L> {
    /// `memory` has [`Self::workspace`] rows. [`Self::start`] comes next.
    #[inline]
    pub fn new(
        layout: &'a Layout,
        limits: Limits<'a, L>,
        goal: Goal,
        running: Mask<L>,
        mut memory: Rows<'a, L>,
    ) -> Self {
        let (variables, rows, slacks, sides) = (layout.variables, layout.rows, layout.slacks.len(), layout.sides.len());
        let (unknowns, system) = (variables + slacks, variables + rows);
        let mut take = |size: usize| memory.split_off_mut(..size).expect("the workspace is counted in full");
        let mut primal = || Primal {
            unknowns: take(unknowns),
            distances: take(sides),
            row_values: take(rows),
            residuals: take(rows),
            cost: Lanes::ZERO,
            infeasibility: Lanes::ZERO,
            logarithms: Lanes::ZERO,
        };
        let (now, trial, zero) = (primal(), primal(), Lanes::ZERO);
        Self {
            layout,
            limits,
            goal,
            is_whole: false,
            is_restoration: false,
            ranks: Ranks::default(),
            is_differentiated: false,
            compliance_age: usize::MAX,
            slacks: layout.usual_slacks,
            now,
            trial,
            multipliers: take(rows),
            side_multipliers: take(sides),
            slopes: Slopes { cost: take(variables), lagrangian: take(variables), curvature: take(variables) },
            origin: take(variables),
            side_limits: take(sides),
            prices: take(slacks),
            damping: take(sides),
            nominal: take(variables),
            has_shrunk: Mask::NONE,
            sizes: take(unknowns),
            stiffness: take(variables),
            compliance: take(rows),
            weights: take(rows),
            inverse_distances: take(sides),
            barrier_curvature: take(unknowns),
            forces: take(unknowns),
            diagonal: take(system),
            right_side: take(system),
            solution: take(system),
            correction: take(system),
            error_weights: take(system),
            steps: take(unknowns),
            side_steps: take(sides),
            barrier: zero,
            unit: Lanes::ONE,
            side_count: Lanes::ONE,
            elastic: zero,
            allowed_miss: zero,
            filter: Filter::new(),
            history: History {
                convexified: zero,
                flatness: zero,
                looseness: zero,
                bold_steps: zero,
                doubt: zero,
                ceiling: zero,
                short_steps: zero,
                failures: zero,
                escapes: zero,
                energy: Lanes::splat(f64::INFINITY),
                error: zero,
            },
            running,
            endings: [Ending::Inaccurate; L],
            iterations: 0,
        }
    }

    /// The rows of lanes that a solve works in.
    pub fn workspace(layout: &Layout) -> usize {
        17 * layout.variables + 12 * layout.rows + 7 * layout.slacks.len() + 7 * layout.sides.len()
    }

    pub fn is_running(&self) -> bool {
        self.running.any() && self.iterations < self.goal.most_iterations
    }

    /// One Newton step in every lane that has not ended. The problem is left evaluated at the new point.
    #[inline(never)]
    pub fn iterate(&mut self, nlp: &mut dyn Nlp<L>) {
        self.iterations += 1;
        if !std::mem::take(&mut self.is_differentiated) {
            nlp.differentiate(self.multipliers, &mut self.slopes);
        }
        vectorised(
            #[inline(always)]
            || {
                let direction = self.direction(nlp);
                let step = self.search(nlp, &direction);
                self.review(nlp, &direction, &step);
            },
        );
    }

    /// Lets the lanes that are done go on, towards a goal that is now tighter.
    pub fn resume(&mut self) {
        self.running = Mask::from_fn(|lane| self.endings[lane] == Ending::Done);
        self.lower_barrier(self.running, self.last_barrier() * 0.1);
    }

    /// Whether the steps have trouble in meeting the constraints.
    pub fn is_strained(&self) -> bool {
        (self.elastic.gt(Lanes::ZERO) | self.history.short_steps.gt(Lanes::ONE)).any()
    }

    /// The size against which the cost's error is small or large.
    pub fn cost_size(&self) -> Lanes<L> {
        self.now.cost.abs().max(self.unit * 1e-3)
    }

    /// The variables, which lie within their bounds exactly.
    pub fn x(&self) -> &[Lanes<L>] {
        &self.now.unknowns[..self.layout.variables]
    }

    /// What is left to gain, in units of cost. The barrier counts unless it was asked for.
    pub fn error(&self) -> Lanes<L> {
        let has_sides = self.goal.barrier.is_none() && self.has_sides();
        let error = self.history.error + self.barrier * self.side_count * if has_sides { 0.1 } else { 0.0 };
        error.is_finite().select(error, self.unit)
    }

    /// The sum of the logarithms of the distances from all sides.
    pub fn logarithms(&self) -> Lanes<L> {
        self.now.distances[..self.sides().len()].iter().fold(Lanes::ZERO, |sum, it| sum + it.is_finite().keep(it.ln()))
    }

    pub fn multipliers(&self) -> &[Lanes<L>] {
        self.multipliers
    }

    #[inline(always)]
    pub(super) fn sides(&self) -> &'a [Side] {
        self.layout.sides_with(self.slacks)
    }

    #[inline(always)]
    pub(super) fn end(&mut self, lanes: Mask<L>, ending: Ending) {
        if (lanes & self.running).any() {
            (0..L).filter(|&lane| (lanes & self.running).get(lane)).for_each(|lane| self.endings[lane] = ending);
            self.running = self.running & !lanes;
        }
    }

    /// Evaluates the trial point.
    #[inline(always)]
    pub(super) fn evaluate_trial(&mut self, nlp: &mut dyn Nlp<L>) {
        let cost = nlp.evaluate(&self.trial.unknowns[..self.layout.variables], self.trial.row_values);
        self.trial.cost = self.once(cost);
        let (trial, limits) = (&mut self.trial, &self.limits);
        for row in 0..self.layout.rows {
            let (low, high) = (limits.row_low[row], limits.row_high[row]);
            trial.residuals[row] = trial.row_values[row] - low.ge(high).keep(low);
        }
        for (at, slack) in self.layout.slacks[..self.slacks].iter().enumerate() {
            let value = trial.unknowns[self.layout.variables + at];
            trial.residuals[slack.row] -= value * slack.sign;
            trial.cost += value * self.prices[at];
        }
        trial.infeasibility = Lanes::ZERO;
        for (residual, &weight) in trial.residuals.iter_mut().zip(&*self.weights) {
            *residual = weight.gt(Lanes::ZERO).keep(*residual);
            trial.infeasibility += residual.abs() * weight;
        }
        [self.trial.cost, self.trial.infeasibility] = self.totals([self.trial.cost, self.trial.infeasibility]);
    }

    /// Evaluates the iterate, after something other than a step has changed it.
    #[inline(always)]
    pub fn evaluate_now(&mut self, nlp: &mut dyn Nlp<L>) {
        std::mem::swap(&mut self.now, &mut self.trial);
        self.evaluate_trial(nlp);
        std::mem::swap(&mut self.now, &mut self.trial);
    }

    /// The barrier parameter at which to stop.
    #[inline(always)]
    pub(super) fn last_barrier(&self) -> Lanes<L> {
        match self.goal.barrier {
            Some(barrier) => Lanes::splat(barrier),
            None => (Lanes::splat(self.goal.accuracy) / self.side_count).max(self.unit * 1e-24),
        }
    }
}

/// The distance of `value` from a side, or `tracked` where the subtraction has too few digits left.
#[inline(always)]
pub(super) fn distance<const L: usize>(side: Side, limit: Lanes<L>, value: Lanes<L>, tracked: Lanes<L>) -> Lanes<L> {
    let (measured, blur) = (value * side.sign - limit, limit.abs() * 1e-14 + f64::MIN_POSITIVE);
    measured.ge(blur).select(measured, tracked.min(blur * 2.0))
}
