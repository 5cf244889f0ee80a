//! The ways out of trouble: a cold start after a warm one, elastic mode, higher penalties, and leaving a saddle.

use super::direction::Measures;
use super::layout::Layout;
use super::reduce::Reduce;
use super::search::Step;
use super::start::scatter;
use super::workspace::{Vector, Workspace};
use super::{Ending, Interior, Nlp};
use crate::simd::{Lanes, Mask};

/// The elastic penalty in the cost's unit: at first, its growth, and where a constraint still missed cannot be met.
pub(super) const FIRST_PENALTY: f64 = 100.0;
const PENALTY_GROWTH: f64 = 30.0;
const LAST_PENALTY: f64 = 1e11;
/// Multipliers this large, in the cost's unit, mean that the linearised constraints have no solution.
const MAX_LAMBDA_NORM: f64 = 1e9;
/// A miss, in the row's typical magnitude, that rounding does not explain.
const PLAIN_MISS: f64 = 1e-3;
const MAX_SHORT_STEPS: f64 = 10.0;
const MAX_FAILURES: f64 = 6.0;
const MAX_ESCAPES: f64 = 3.0;
const INVERSE_ITERATIONS: usize = 12;
/// A saddle is left if that promises this many times the accuracy.
const WORTHWHILE_GAIN: f64 = 100.0;
const DIVERGED: f64 = 1e20;

pub(super) struct Recovery<'a, const L: usize> {
    /// Where the solve began.
    pub origin: Vector<'a, L>,
    /// By how much a constraint may be missed, in its typical magnitude.
    pub allowed_miss: Lanes<L>,
    failures: Lanes<L>,
    escapes: Lanes<L>,
}

impl<'a, const L: usize> Recovery<'a, L> {
    #[inline(always)]
    pub fn new(layout: &Layout, memory: &mut Workspace<'a, L>) -> Self {
        let zero = Lanes::ZERO;
        Self { origin: memory.take(layout.variables), allowed_miss: zero, failures: zero, escapes: zero }
    }
}

impl<const L: usize, R: Reduce> Interior<'_, L, R> {
    #[inline(always)]
    fn has_last_penalty(&self) -> Mask<L> {
        self.problem.elastic.ge(self.scales.unit * LAST_PENALTY)
    }

    /// Where a constraint is missed by more than the barrier accounts for.
    #[cold]
    pub(super) fn needs_higher_penalty(&self, finished: Mask<L>, direction: &Measures<L>) -> Mask<L> {
        // The barrier alone can press a multiplier to its penalty, and the verdict at the last penalty is final.
        let (elastic, margin) =
            (self.problem.elastic, self.has_last_penalty().select(Lanes::splat(30.0), Lanes::splat(2.0)));
        let is_missed = (self.misses().all_sum() * elastic).gt(self.barrier.mu * self.problem.bound_count * margin);
        elastic.gt(Lanes::ZERO) & (finished | is_missed & direction.lambda_norm.gt(elastic * 0.9))
    }

    #[cold]
    pub(super) fn raise_penalty(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) {
        let worst = self.misses().all_max();
        self.end_infeasible(lanes & self.has_last_penalty());
        let lanes = lanes & self.running;
        self.problem.elastic = lanes.select(self.problem.elastic * PENALTY_GROWTH, self.problem.elastic);
        let mean = self.misses().all_sum() / self.problem.bound_count;
        let mu = self.barrier.mu.max((mean * 0.1).max(worst * 0.01) * self.problem.elastic);
        self.barrier.ceiling = self.barrier.ceiling.max(mu * 100.0);
        self.barrier.mu = lanes.select(mu, self.barrier.mu);
        self.recentre(nlp, lanes);
    }

    #[cold]
    fn end_infeasible(&mut self, lanes: Mask<L>) {
        let worst = self.misses().all_max();
        for lane in (0..L).filter(|&lane| lanes.get(lane)) {
            let row = (0..self.problem.layout.rows).find(|&row| self.misses().of_row(row).0[lane] == worst.0[lane]);
            self.end(Mask::from_fn(|other| other == lane), Ending::Infeasible(row.unwrap_or(0)));
        }
    }

    #[inline(always)]
    pub(super) fn check_for_failure(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        lanes: Mask<L>,
        feasible: Mask<L>,
        direction: &Measures<L>,
        step: &Step<L>,
    ) {
        let (unit, cost) = (self.scales.unit, self.variables.primal.cost);
        let diverged = lanes & (self.all_max_norm().gt(Lanes::splat(DIVERGED)) | cost.lt(unit * -1e40));
        let strict = self.problem.elastic.equals(Lanes::ZERO);
        let inconsistent = strict & !feasible & direction.lambda_norm.gt(unit * MAX_LAMBDA_NORM);
        let is_slow = self.progress.short_steps.ge(Lanes::splat(MAX_SHORT_STEPS));
        let failed = lanes & (step.alpha.equals(Lanes::ZERO) | inconsistent | is_slow & !feasible);
        let was_warm = lanes & self.search.projected_steps.ge(Lanes::ZERO);
        let warm_start_expired = lanes & self.search.projected_steps.equals(Lanes::ZERO);
        if (diverged | failed | warm_start_expired).any() {
            self.recover(nlp, diverged, failed, was_warm, feasible | !direction.defined);
        }
    }

    /// A warm start is followed by a cold one, that by elastic mode, and that by higher penalties.
    #[cold]
    fn recover(&mut self, nlp: &mut dyn Nlp<L>, diverged: Mask<L>, failed: Mask<L>, warm: Mask<L>, met: Mask<L>) {
        let goes_cold = warm & (diverged | failed | self.search.projected_steps.equals(Lanes::ZERO));
        let (diverged, failed) = (diverged & !warm, failed & !warm & !diverged);
        let (worst, is_last) = (self.misses().all_max(), self.has_last_penalty());
        // Far out, rounding alone misses a constraint by a share of the variables.
        let feasibly = worst.le(self.all_max_norm().max(Lanes::ONE) * 1e-9);
        self.end(diverged & (feasibly | is_last), Ending::Diverged);
        self.end_infeasible(failed & !met & is_last & worst.gt(Lanes::splat(PLAIN_MISS)));
        self.recovery.failures += failed.keep(Lanes::ONE);
        self.end(failed & self.recovery.failures.gt(Lanes::splat(MAX_FAILURES)), Ending::Inaccurate);

        let (rewound, failed) = ((diverged | goes_cold & !met) & self.running, failed & self.running);
        for (x, &origin) in self.variables.primal.w.iter_mut().zip(&*self.recovery.origin) {
            *x = rewound.select(origin, *x);
        }
        let higher = (self.problem.elastic * PENALTY_GROWTH).max(self.scales.unit * FIRST_PENALTY);
        self.problem.elastic = (rewound & !goes_cold | failed & !met).select(higher, self.problem.elastic);
        if (rewound | failed | goes_cold).any() {
            self.restart(nlp, rewound | failed | goes_cold);
        }
    }

    /// Looks for negative curvature by inverse iteration with the corrected KKT matrix, and restarts some way along
    /// it. Returns the lanes that did.
    #[cold]
    pub(super) fn leave_saddle(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>, delta_w: Lanes<L>) -> Mask<L> {
        let (layout, reduce, scales) = (self.problem.layout, &self.problem.reduce, &self.scales);
        let mut dx: Vec<_> = (0..layout.variables).map(|at| scales.sizes[at] * scatter(0, at)).collect();
        let mut solution = vec![Lanes::ZERO; layout.variables + layout.rows];
        let (mut curvature, mut norm) = (Lanes::ZERO, Lanes::ZERO);
        for _ in 0..INVERSE_ITERATIONS {
            let right_side = |at: usize| scales.sizes[at].gt(Lanes::ZERO).keep(dx[at] * scales.hessian[at]);
            solution.fill(Lanes::ZERO);
            (0..layout.variables).for_each(|at| solution[at] = right_side(at));
            nlp.solve(&mut solution);
            let (mut overlap, mut square, mut largest) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
            for (at, &new) in solution[..layout.variables].iter().enumerate() {
                overlap += new * right_side(at);
                square += scales.sizes[at].gt(Lanes::ZERO).keep(new * new * scales.hessian[at]);
                largest = largest.max(new.abs() / scales.sizes[at]);
            }
            let ([overlap, square], largest) = (reduce.all_sums([overlap, square]), reduce.all_max(largest));
            dx.iter_mut().zip(&solution).for_each(|(dx, &new)| *dx = new * 0.1 / largest);
            (curvature, norm) = (overlap / square - delta_w, square * 0.01 / (largest * largest));
        }
        let worthwhile = curvature.lt(Lanes::splat(-1e-6))
            & (-curvature * norm).gt(Lanes::splat(self.goal.accuracy * WORTHWHILE_GAIN));
        let lanes = lanes & worthwhile & self.recovery.escapes.lt(Lanes::splat(MAX_ESCAPES));
        if lanes.any() {
            self.recovery.escapes += lanes.keep(Lanes::ONE);
            self.variables.primal.w.iter_mut().zip(dx).for_each(|(x, dx)| *x += lanes.keep(dx));
            self.restart(nlp, lanes);
        }
        lanes
    }
}
