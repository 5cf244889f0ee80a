//! The method's parts, and its iteration.

use super::barrier::{Barrier, BarrierRule, Centrality};
use super::centring::Centring;
use super::direction::{Direction, Measures};
use super::kkt::{Kkt, Linearisation};
use super::layout::{Layout, Limits};
use super::problem::BarrierProblem;
use super::progress::{Assessment, Misses, Progress, Standard};
use super::recovery::Recovery;
use super::reduce::{Local, Reduce};
use super::scales::Scales;
use super::search::{LineSearch, Step};
use super::variables::Variables;
use super::workspace::Workspace;
use super::{Ending, Goal, Gradients, Nlp};
use crate::simd::{Lanes, Mask, in_lanes};

/// The settings that suit a kind of problem.
#[derive(Clone, Copy)]
pub(crate) struct Strategy {
    /// A cold start keeps this far from a bound, relative to the bound's magnitude or the range.
    pub(super) bound_push: f64,
    /// The first μ, in the cost's unit.
    pub(super) first_mu: f64,
    barrier_rule: BarrierRule,
    /// Among thousands of bounds, a few block every step. Then corrections and stretching lengthen it.
    lengthens_steps: bool,
    /// The squared relative residual at which iterative refinement stops.
    pub(super) refined: f64,
    /// The first δ_w is at most this many times μ / unit, the curvature that the barrier gives a flat direction.
    pub(super) delta_w_per_mu: f64,
    /// The steps for which `Scales::schur` is kept. It only sets scales, and costs a pass over the Jacobian.
    max_schur_age: usize,
    /// The elastic penalty, in the cost's unit, above which an infeasible saddle is left by a restart.
    saddle_penalty: f64,
    /// It minimises the constraints' excess in elastic mode, and is done even if some remains.
    pub(super) is_restoration: bool,
}

impl Strategy {
    /// Small, and mostly started warm.
    pub const AGENT: Self = Self {
        bound_push: 0.01,
        first_mu: 0.03,
        barrier_rule: BarrierRule::Monotone,
        lengthens_steps: false,
        refined: 1e-14,
        delta_w_per_mu: f64::INFINITY,
        max_schur_age: 0,
        saddle_penalty: 0.0,
        is_restoration: false,
    };
    /// Large, started far away, always with some negative curvature, and with a factorisation that costs several solves.
    pub const WHOLE_MODEL: Self = Self {
        bound_push: 0.02,
        first_mu: 0.2,
        barrier_rule: BarrierRule::Adaptive,
        lengthens_steps: true,
        refined: 1e-10,
        delta_w_per_mu: 10.0,
        max_schur_age: 3,
        saddle_penalty: 1e7,
        is_restoration: false,
    };
    /// For a whole model without its costs.
    pub const RESTORATION: Self = Self { is_restoration: true, ..Self::WHOLE_MODEL };

    /// The rows of lanes that a solve works in.
    pub fn workspace(self, layout: &Layout) -> usize {
        let limits = Limits::<1> { low: &[], high: &[], row_low: &[], row_high: &[], penalty: &[] };
        let (goal, mut memory) = (Goal { accuracy: 0.0, barrier: None, max_iterations: 0 }, Workspace::new(&mut []));
        Interior::in_workspace(layout, limits, goal, self, Local, &mut memory);
        memory.requested
    }
}

pub(crate) struct Interior<'a, const L: usize, R> {
    pub goal: Goal,
    pub(super) strategy: Strategy,
    pub(super) problem: BarrierProblem<'a, L, R>,
    pub(super) variables: Variables<'a, L>,
    pub(super) gradients: Gradients<'a, L>,
    /// A restart has left the gradients as the next step needs them.
    pub(super) is_differentiated: bool,
    pub(super) scales: Scales<'a, L>,
    pub(super) kkt: Kkt<'a, L>,
    direction: Direction<'a, L>,
    centring: Option<Centring<'a, L>>,
    pub(super) search: LineSearch<'a, L>,
    pub(super) barrier: Barrier<L>,
    pub(super) progress: Progress<L>,
    pub(super) recovery: Recovery<'a, L>,
    pub(super) running: Mask<L>,
    pub endings: [Ending; L],
    pub iterations: usize,
}

/// Borrows the parts that a step reads, and leaves the others free to be written.
macro_rules! linearisation {
    ($interior:ident) => {
        Linearisation {
            problem: &$interior.problem,
            variables: &$interior.variables,
            gradients: &$interior.gradients,
            scales: &$interior.scales,
            mu: $interior.barrier.mu,
        }
    };
}

impl<'a, const L: usize, R: Reduce> Interior<'a, L, R> {
    /// `memory` has [`Strategy::workspace`] rows. A start comes next.
    #[inline]
    pub fn new(
        layout: &'a Layout,
        limits: Limits<'a, L>,
        goal: Goal,
        strategy: Strategy,
        reduce: R,
        memory: &'a mut [Lanes<L>],
    ) -> Self {
        Self::in_workspace(layout, limits, goal, strategy, reduce, &mut Workspace::new(memory))
    }

    #[inline(always)]
    fn in_workspace(
        layout: &'a Layout,
        limits: Limits<'a, L>,
        goal: Goal,
        strategy: Strategy,
        reduce: R,
        memory: &mut Workspace<'a, L>,
    ) -> Self {
        let [cost, lagrangian, hessian] = [(); 3].map(|()| memory.take(layout.variables));
        Self {
            goal,
            strategy,
            problem: BarrierProblem::new(layout, limits, reduce, memory),
            variables: Variables::new(layout, memory),
            gradients: Gradients { cost, lagrangian, hessian },
            is_differentiated: false,
            scales: Scales::new(layout, strategy.max_schur_age, memory),
            kkt: Kkt::new(layout, memory),
            direction: Direction::new(layout, memory),
            centring: strategy.lengthens_steps.then(|| Centring::new(layout, memory)),
            search: LineSearch::new(layout, memory),
            barrier: Barrier { mu: Lanes::ZERO, ceiling: Lanes::ZERO },
            progress: Progress::new(),
            recovery: Recovery::new(layout, memory),
            running: Mask::ALL,
            endings: [Ending::Inaccurate; L],
            iterations: 0,
        }
    }

    pub fn is_running(&self) -> bool {
        self.running.any() && self.iterations < self.goal.max_iterations
    }

    /// One Newton step in every lane that has not ended. The problem is left evaluated at the new point.
    #[inline(never)]
    pub fn iterate(&mut self, nlp: &mut dyn Nlp<L>) {
        self.iterations += 1;
        if !std::mem::take(&mut self.is_differentiated) {
            nlp.differentiate(self.variables.lambda, &mut self.gradients);
        }
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                let (defined, magnitude) = self.update_scales(nlp);
                let at = linearisation!(self);
                self.kkt.assemble(&at);
                let (found, delta_w) = self.kkt.solve(nlp, &at, &self.strategy, self.running & defined);
                self.direction.measures = Measures { defined, found, delta_w, magnitude, ..self.direction.measures };
                self.direction.recover(&at, &self.kkt);
                let mut step = match &mut self.centring {
                    Some(centring) if const { L == 1 } && self.problem.has_bounds => {
                        centring.find_step(nlp, &at, &self.kkt, &mut self.direction, &mut self.search)
                    }
                    _ => self.search.find(nlp, &at, &self.direction, self.kkt.inverse_distances, false),
                };
                self.search.accept(&self.problem, &mut self.variables, &self.direction, self.barrier.mu, &mut step);
                self.decide(nlp, self.direction.measures, &step);
            },
        );
    }

    /// As [`Scales::update`], after calibrating again where the iterate has left the scales behind.
    #[inline(always)]
    fn update_scales(&mut self, nlp: &mut dyn Nlp<L>) -> (Mask<L>, Lanes<L>) {
        let measured = self.scales.update(nlp, &self.problem, &self.variables.primal, &mut self.gradients);
        let is_strict = self.problem.elastic.equals(Lanes::ZERO);
        let drifted = self.running & is_strict & self.scales.has_drifted(&self.problem, &self.gradients);
        if drifted.any() { self.rescale(nlp, drifted) } else { measured }
    }

    #[cold]
    fn rescale(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) -> (Mask<L>, Lanes<L>) {
        self.scales.raise_nominal(self.variables.primal.w, lanes);
        self.scales.calibrate(nlp, &self.problem, self.variables.primal.row_values, &self.gradients, lanes);
        self.problem.update(&mut self.scales);
        self.evaluate(nlp);
        let (filter, unit) = (&mut self.search.filter, self.scales.unit);
        filter.clear(lanes);
        filter.scale = lanes.select(self.variables.primal.infeasibility.max(Lanes::ONE), filter.scale);
        if self.goal.barrier.is_none() {
            self.barrier.mu = lanes.select(self.barrier.mu.min(unit).max(self.final_mu()), self.barrier.mu);
        }
        self.barrier.ceiling = lanes.select(unit * 20.0, self.barrier.ceiling);
        self.scales.update(nlp, &self.problem, &self.variables.primal, &mut self.gradients)
    }

    /// After a step, each lane ends, leaves a saddle, raises its penalty, or updates μ.
    #[inline(always)]
    fn decide(&mut self, nlp: &mut dyn Nlp<L>, direction: Measures<L>, step: &Step<L>) {
        let final_mu = self.final_mu();
        if !self.problem.has_bounds {
            self.barrier.mu = final_mu;
        }
        let assessment = self.assess(&direction, step);
        let Assessment { feasible, converged, centred, tiny_step } = assessment;
        let is_final = self.barrier.mu.le(final_mu);
        let finished = self.running & self.kkt.floor_is_gone().0 & converged & is_final;
        let lacks_curvature = self.gradients.hessian.iter().any(|curvature| curvature.equals(Lanes::ZERO).any());
        self.kkt.lower_floor(self.problem.reduce.all_any(lacks_curvature));
        self.search.projected_steps -= Lanes::ONE;

        let mut penalty_too_low = Mask::NONE;
        if self.problem.elastic.gt(Lanes::ZERO).any() && !self.strategy.is_restoration {
            let is_long = step.alpha.ge(Lanes::splat(0.7)) | converged | tiny_step;
            penalty_too_low = centred & is_long & !feasible & self.needs_higher_penalty(finished, &direction);
        }
        let stuck = penalty_too_low & self.problem.elastic.gt(self.scales.unit * self.strategy.saddle_penalty);
        let may_be_saddle = (finished & feasible | stuck) & direction.delta_w.gt(Lanes::ZERO);
        let escaped =
            if may_be_saddle.any() { self.leave_saddle(nlp, may_be_saddle, direction.delta_w) } else { Mask::NONE };
        self.end(finished & feasible & !escaped, Ending::Done);
        self.end(tiny_step & is_final & !escaped, Ending::Inaccurate);
        if (penalty_too_low & !escaped).any() {
            self.raise_penalty(nlp, penalty_too_low & !escaped);
        }
        let going = self.running & !penalty_too_low & !escaped;
        if going.any() {
            self.update_mu(going, final_mu, assessment, &direction, step);
            self.check_for_failure(nlp, going & !tiny_step, feasible, &direction, step);
        }
    }

    #[inline(always)]
    fn assess(&mut self, direction: &Measures<L>, step: &Step<L>) -> Assessment<L> {
        let accuracy = Lanes::splat(self.goal.accuracy);
        self.recovery.allowed_miss = ((accuracy / self.scales.unit).sqrt() * 0.03).min(Lanes::splat(1e-4));
        let feasible = match self.strategy.is_restoration {
            true => self.variables.primal.infeasibility.le(self.search.filter.scale * 1e-6),
            false => self.misses().all_sum().equals(Lanes::ZERO),
        };
        let is_cold = self.search.projected_steps.le(Lanes::ZERO);
        let standard = Standard { accuracy, running: self.running, feasible, is_cold };
        self.progress.assess(&linearisation!(self), &self.kkt, direction, step, standard)
    }

    #[inline(always)]
    fn update_mu(
        &mut self,
        lanes: Mask<L>,
        final_mu: Lanes<L>,
        at: Assessment<L>,
        direction: &Measures<L>,
        step: &Step<L>,
    ) {
        let changed = match self.strategy.barrier_rule {
            BarrierRule::Monotone => {
                let lanes = lanes & at.centred & self.barrier.mu.gt(final_mu);
                self.barrier.lower(lanes, self.scales.unit, final_mu);
                lanes
            }
            BarrierRule::Adaptive => {
                let (own, count) =
                    (self.variables.complementarity(self.problem.bounds().len()), self.problem.bound_count);
                let centrality = Centrality {
                    complementarity: self.problem.reduce.all_sum(own) / count,
                    decrement: direction.decrement / count,
                    is_solved: at.converged | at.tiny_step,
                };
                self.barrier.adapt(lanes, [self.scales.unit, self.final_mu()], centrality, direction, step)
            }
        };
        self.begin_barrier_problem(changed);
    }

    #[inline(always)]
    fn begin_barrier_problem(&mut self, lanes: Mask<L>) {
        self.progress.forget_decrement(lanes);
        self.search.filter.clear(lanes);
    }

    /// Lets the lanes that are done go on, towards a goal that is now tighter.
    pub fn resume(&mut self) {
        self.running = Mask::from_fn(|lane| self.endings[lane] == Ending::Done);
        self.barrier.lower(self.running, self.scales.unit, self.final_mu() * 0.1);
        self.begin_barrier_problem(self.running);
    }

    /// Whether the steps have trouble in meeting the constraints.
    pub fn seems_infeasible(&self) -> bool {
        (self.problem.elastic.gt(Lanes::ZERO) | self.progress.short_steps.gt(Lanes::ONE)).any()
    }

    /// Whether the last step was blocked, with a decrement per bound of the order of a cold start's μ.
    pub fn is_far_from_path(&self) -> bool {
        let Measures { alpha_max, alpha_z, decrement, .. } = self.direction.measures;
        let of_cold_start = self.scales.unit * self.problem.bound_count * self.strategy.first_mu;
        (alpha_max.min(alpha_z).lt(Lanes::splat(0.1)) & decrement.gt(of_cold_start * 0.25)).any()
    }

    /// The size against which the cost's error is small or large.
    pub fn cost_size(&self) -> Lanes<L> {
        self.variables.primal.cost.abs().max(self.scales.unit * 1e-3)
    }

    /// The variables, which lie within their bounds exactly.
    pub fn x(&self) -> &[Lanes<L>] {
        &self.variables.primal.w[..self.problem.layout.variables]
    }

    /// max |x| on all ranks.
    #[inline(always)]
    pub fn all_max_norm(&self) -> Lanes<L> {
        let mut largest = Lanes::ZERO;
        for x in self.x() {
            largest = largest.max(x.abs());
        }
        self.problem.reduce.all_max(largest)
    }

    pub fn multipliers(&self) -> &[Lanes<L>] {
        self.variables.lambda
    }

    /// What is left to gain, in units of cost. The barrier counts unless it was asked for.
    pub fn error(&self) -> Lanes<L> {
        let share = if self.goal.barrier.is_none() && self.problem.has_bounds { 0.1 } else { 0.0 };
        let error = self.progress.error + self.barrier.mu * self.problem.bound_count * share;
        error.is_finite().select(error, self.scales.unit)
    }

    /// Σ ln d.
    pub fn logarithms(&self) -> Lanes<L> {
        let distances = &self.variables.primal.distances[..self.problem.bounds().len()];
        distances.iter().fold(Lanes::ZERO, |sum, it| sum + it.is_finite().keep(it.ln()))
    }

    /// Evaluates the iterate, after something other than a step has changed it.
    #[inline(always)]
    pub fn evaluate(&mut self, nlp: &mut dyn Nlp<L>) {
        self.problem.evaluate(nlp, self.scales.weights, &mut self.variables.primal);
    }

    #[inline(always)]
    pub(super) fn misses(&self) -> Misses<'_, 'a, L, R> {
        let (row_values, weights) = (&*self.variables.primal.row_values, &*self.scales.weights);
        Misses { problem: &self.problem, row_values, weights, allowed: self.recovery.allowed_miss }
    }

    #[inline(always)]
    pub(super) fn end(&mut self, lanes: Mask<L>, ending: Ending) {
        if (lanes & self.running).any() {
            (0..L).filter(|&lane| (lanes & self.running).get(lane)).for_each(|lane| self.endings[lane] = ending);
            self.running = self.running & !lanes;
        }
    }

    /// The μ at which to stop.
    #[inline(always)]
    pub(super) fn final_mu(&self) -> Lanes<L> {
        match self.goal.barrier {
            Some(mu) => Lanes::splat(mu),
            None => (Lanes::splat(self.goal.accuracy) / self.problem.bound_count).max(self.scales.unit * 1e-24),
        }
    }
}
