//! The finish of a linear or convex quadratic programme: Mehrotra, "On the implementation of a primal-dual interior
//! point method".
//!
//! Its matrix is constant but for the diagonal, and it needs no line search. So each agent's iterate stays in its family's
//! lanes, and a step is four passes over the agents. Only their boundaries reach the coordinator.

mod form;
mod iterate;
mod piece;
mod start;

use std::sync::Arc;

use form::Form;
use iterate::{Step, Tally};
use piece::{Array, Piece, Task};
use rayon::prelude::*;
use start::Stage;

use super::coordinator::Coordinator;
use super::{Aim, Finish, Steps, Whole};
use crate::interior::Ending;
use crate::problem::{Point, Scratch};
use crate::spread::{Spread, join};

/// A cold start's d · z is at least the first share of the mean that a whole predictor leaves, and the second of the
/// cost's unit. A warm one's is the third share of the natural residual.
const COLD_SHARES: [f64; 2] = [0.3, 0.01];
const WARM_SHARE: f64 = 0.04;
/// The proximal level is the first share of the cost's unit or the second of μ, whichever is less, but not below the third.
const LEVEL: f64 = 1e-9;
const LEVEL_PER_MU: f64 = 1e-5;
const MIN_LEVEL: f64 = 1e-11;
/// The least level rises by this factor when the inertia is wrong, up to the second figure in the cost's unit.
const LEVEL_GROWTH: f64 = 100.0;
const MAX_LEVEL: f64 = 1e-4;
/// Steps as short as this show that rounding has spoiled the factor, so the level rises too.
const COLLAPSED: f64 = 1e-3;
const MAX_SIGMA: f64 = 0.3;
/// The range of the share of the way to the nearest bound that a step goes.
const TAU: [f64; 2] = [0.99, 0.9999];
/// Among thousands of agents, a few sides block every step. So a length α is stretched to min(α + 0.3, 3 α, 0.8), and no
/// agent's d or z falls below 0.3 of itself. That leaves residuals in those few, which the next steps remove.
const STRETCH: [f64; 3] = [0.3, 3.0, 0.8];
const KEPT: f64 = 0.3;
/// The share of its goal at which the complementarity alone ends the steps.
const SETTLED: f64 = 0.1;
/// It gives up after so many steps in a row that have not cut the least error by a tenth.
const MAX_IDLE_STEPS: usize = 15;

pub(crate) struct PredictorCorrector<'a> {
    finish: &'a Finish<'a>,
    pieces: Vec<Piece<'a>>,
    /// The shared entries and totals.
    border: Piece<'a>,
    coordinator: Coordinator<'a>,
    /// In the complement's numbering, with one place for what has none.
    vector: Vec<f64>,
    /// What a variable's cost typically changes by, and the sum of the sides' weights.
    unit: f64,
    sides: f64,
    /// The proximal level of the last factor, and the least of those to come.
    level: f64,
    least_level: f64,
    /// The border's share of the last pass's.
    border_maxima: [f64; 2],
    cost: f64,
    complementarity: f64,
    infeasibility: f64,
    /// The error that may remain, as a share of the cost's size.
    share: f64,
    least_error: f64,
    idle_steps: usize,
    ending: Option<Ending>,
}

impl<'a> PredictorCorrector<'a> {
    /// For a [quadratic](crate::problem::Problem::is_quadratic) problem in one process. None if it is plainly not convex.
    pub fn new(finish: &'a Finish<'a>, aim: Aim, start: &Point, share: f64) -> Option<Self> {
        let (problem, complement) = (finish.problem, &*finish.symbolic.complement);
        let of_agents = || {
            let each = problem.families.par_iter().zip(&*finish.symbolic.eliminations);
            let forms = each.spread().map(|(family, it)| {
                Form::of_family(problem, family, it).map(|(form, tables)| (Arc::new(form), tables))
            });
            let forms: Vec<_> = forms.collect::<Option<_>>()?;
            let piece = |(at, blocks)| Piece::of_agents(finish, (at, blocks), &forms[at], start);
            Some(finish.shares().into_par_iter().spread().map(piece).collect::<Vec<_>>())
        };
        let (pieces, coordinator) = join(of_agents, || Coordinator::new(complement));
        let pieces = pieces?;
        let mut this = Self {
            border: border(finish, &pieces, start),
            vector: vec![0.0; complement.unknowns.len() + 1],
            unit: 1.0,
            sides: 0.0,
            level: 0.0,
            least_level: 0.0,
            border_maxima: [0.0; 2],
            cost: 0.0,
            complementarity: 0.0,
            infeasibility: 0.0,
            least_error: f64::INFINITY,
            idle_steps: 0,
            ending: None,
            finish,
            pieces,
            coordinator,
            share,
        };
        if aim == Aim::NearOptimum {
            this.start_near(start)
        } else {
            this.start_far()
        }
        this.linearise(None);
        Some(this)
    }

    fn start_far(&mut self) {
        self.run(Task::Start(Stage::Enter));
        self.find_scales();
        self.run(Task::Start(Stage::Centre(self.unit)));
        self.spread_border();
        self.complementarity = self.unit * self.sides;
        if self.sides > 0.0 {
            self.linearise(None);
            self.solve(|solution| Task::Predict(solution));
            let mu = self.run(Task::Start(Stage::Leap)).sums[0] / self.sides;
            self.run(Task::Start(Stage::Balance((COLD_SHARES[0] * mu).max(COLD_SHARES[1] * self.unit))));
            self.spread_border();
        }
    }

    fn start_near(&mut self, start: &Point) {
        self.find_scales();
        self.pieces.par_iter_mut().spread().for_each(|piece| piece.read_multipliers(&start.multipliers));
        self.border.read_multipliers(&self.finish.numbering.read_all_multipliers(self.finish.problem, start));
        self.evaluate();
        let error = self.run(Task::Start(Stage::Measure(self.unit))).sums[0] / (self.unit * self.sides.max(1.0));
        let mu = self.unit * (WARM_SHARE * error.sqrt()).clamp(1e-12, 1.0);
        self.run(Task::Start(Stage::Smooth(self.unit, mu)));
        self.complementarity = mu * self.sides;
        self.spread_border();
    }

    fn find_scales(&mut self) {
        let [logarithms, costed, changes, sides] = self.evaluate().sums;
        // Halfway between the geometric mean, which negligible costs drag down, and the arithmetic one.
        let unit = (logarithms / costed).exp().sqrt() * (changes / costed).sqrt();
        (self.unit, self.sides) = (if unit.is_normal() { unit } else { 1.0 }, sides);
        self.run(Task::Start(Stage::Scale(self.unit)));
    }

    /// Leaves the residuals in each piece, the border's with the agents' terms.
    fn evaluate(&mut self) -> Tally<f64> {
        self.spread_border();
        let tally = self.run(Task::Start(Stage::Survey));
        self.complete_border();
        tally
    }

    fn spread_border(&mut self) {
        let values = self.border.array(0, Array::Values);
        self.pieces.par_iter_mut().spread().for_each(|piece| piece.follow(self.finish, values));
    }

    fn complete_border(&mut self) {
        sum(&self.pieces, Array::Step, &mut self.vector);
        let numbers = std::mem::take(&mut self.border.numbers);
        self.border
            .array_mut(0, Array::Step)
            .iter_mut()
            .zip(&numbers)
            .for_each(|(own, &at)| *own += self.vector[at as usize]);
        self.border.numbers = numbers;
    }

    fn run(&mut self, task: Task<'_>) -> Tally<f64> {
        let each = self.pieces.par_iter_mut().chain([&mut self.border]);
        let tallies: Vec<_> =
            each.spread().map_init(Scratch::default, |scratch, piece| piece.run(task, scratch)).collect();
        let mut all = Tally { sums: [0.0; 4], maxima: [0.0; 2] };
        self.border_maxima = tallies[self.pieces.len()].maxima;
        tallies.into_iter().for_each(|tally| all.add(tally));
        all
    }

    /// Solves for the right side that the last pass left, and has the pieces complete the solution.
    fn solve(&mut self, task: impl FnOnce(&[f64]) -> Task<'_>) -> Tally<f64> {
        let mut vector = std::mem::take(&mut self.vector);
        let size = vector.len() - 1;
        self.coordinator.solve(&mut vector[..size]);
        let tally = self.run(task(&vector));
        self.vector = vector;
        tally
    }

    fn collect(&mut self, array: Array) {
        sum(self.pieces.iter().chain([&self.border]), array, &mut self.vector);
    }

    /// Takes a step, if any, and factors at the new point.
    fn linearise(&mut self, mut step: Option<Step>) {
        let mu = if self.sides > 0.0 { self.complementarity / self.sides } else { 0.0 };
        let usual = (LEVEL * self.unit).min(LEVEL_PER_MU * mu).max(MIN_LEVEL * self.unit);
        loop {
            let level = usual.max(self.least_level);
            self.level = level;
            let [lagrangian, complementarity, infeasibility, surplus] =
                self.run(Task::Linearise(step.take(), level)).sums;
            self.complete_border();
            self.cost = lagrangian + self.pieces.iter().map(|piece| piece.cost).sum::<f64>();
            self.complementarity = complementarity;
            self.infeasibility = infeasibility + self.border.run(Task::Measure, &mut Scratch::default()).sums[0];
            self.vector.fill(0.0);
            self.border
                .numbers
                .iter()
                .zip(&self.border.diagonal)
                .for_each(|(&at, &term)| self.vector[at as usize] = term);
            let shares: Vec<_> = self.pieces.iter().flat_map(|piece| &piece.share).collect();
            if surplus + self.coordinator.factor(&self.finish.own_entries, &shares, |at| self.vector[at]) == 0.0 {
                break;
            }
            self.least_level = LEVEL_GROWTH * level;
            if self.least_level > MAX_LEVEL * self.unit || !self.error().is_finite() {
                self.ending = Some(Ending::Inaccurate);
                break;
            }
        }
        self.collect(Array::Predictor);
    }
}

fn sum<'p>(pieces: impl IntoIterator<Item = &'p Piece<'p>>, array: Array, vector: &mut [f64]) {
    vector.fill(0.0);
    pieces.into_iter().for_each(|piece| piece.deliver(array, vector));
    vector[vector.len() - 1] = 0.0;
}

fn border<'a>(finish: &Finish<'_>, pieces: &[Piece<'_>], start: &Point) -> Piece<'a> {
    let (problem, numbering, complement) = (finish.problem, &finish.numbering, &finish.symbolic.complement);
    let none = complement.unknowns.len();
    let mut numbers: Vec<u32> =
        numbering.border.unknowns().map(|it| complement.numbers.of(it).min(none as u32)).collect();
    let mut is_taken = vec![false; numbering.border.variables];
    for (at, (family, elimination)) in problem.families.iter().zip(&*finish.symbolic.eliminations).enumerate() {
        let copies: Vec<u32> =
            family.shape.link_slots().filter(|&slot| elimination.is_private[slot]).map(|it| it as u32).collect();
        numbering
            .unknowns(problem, at, &copies)
            .for_each(|taken| (is_taken[taken], numbers[taken]) = (true, none as u32));
    }
    let of_links = [Array::Scales, Array::Constants].map(|array| {
        let mut sums = vec![0.0; none + 1];
        sum(pieces, array, &mut sums);
        numbers.iter().map(|&number| sums[number as usize]).collect()
    });
    let values: Vec<f64> = numbering.entries_with_variables().map(|(entry, _)| start.entries[entry]).collect();
    Piece::of_border(Form::of_border(finish, of_links, &is_taken), numbers, &values)
}

impl<'a> Steps<'a> for PredictorCorrector<'a> {
    fn ending(&self) -> Option<Ending> {
        self.ending
    }

    fn step(&mut self) {
        let Tally { sums: [by_primal, by_dual, by_both, _], maxima } = self.solve(|solution| Task::Predict(solution));
        let [primal, dual] = maxima.map(|fall| fall.max(1.0).recip());
        let predicted = self.complementarity + primal * by_primal + dual * by_dual + primal * dual * by_both;
        let sigma = (predicted / self.complementarity).max(0.0).powi(3).min(MAX_SIGMA);
        let mu = sigma * self.complementarity / self.sides.max(1.0);
        self.run(Task::Aim(mu));
        self.collect(Array::Step);
        let falls = self.solve(|solution| Task::Correct(solution, mu)).maxima;
        let tau = (1.0 - sigma).clamp(TAU[0], TAU[1]);
        let [blocked, most] = [falls, self.border_maxima].map(|falls| falls.map(|fall| tau / fall.max(tau)));
        if blocked[0].max(blocked[1]) < COLLAPSED && self.level < LEVEL * self.unit {
            self.least_level = LEVEL_GROWTH * self.level;
            return self.linearise(None);
        }
        let [added, factor, longest] = STRETCH;
        let stretched = |at: usize| (blocked[at] + added).min(blocked[at] * factor).min(longest).min(most[at]);
        let lengths = [0, 1].map(|at| stretched(at).max(blocked[at]));
        self.linearise(Some(Step { lengths, mu, kept: if lengths == blocked { 0.0 } else { KEPT } }));

        let error = self.error();
        (self.idle_steps, self.least_error) =
            if error < 0.9 * self.least_error { (0, error) } else { (self.idle_steps + 1, self.least_error) };
        let goal = self.share * self.cost.abs().max(1e-3 * self.unit);
        // The infeasibility is an overestimate, which rounding may keep above a tight goal. The check decides then.
        if error <= goal || self.sides > 0.0 && self.complementarity <= SETTLED * goal {
            self.ending = self.ending.or(Some(Ending::Done));
        } else if self.idle_steps >= MAX_IDLE_STEPS || !error.is_finite() {
            self.ending = Some(Ending::Inaccurate);
        }
    }

    fn tighten(&mut self, factor: f64) {
        self.share *= factor;
        self.ending = self.ending.filter(|&ending| ending != Ending::Done);
    }

    fn error(&self) -> f64 {
        self.complementarity + self.infeasibility
    }

    fn write(&self, point: &mut Point) {
        let (numbering, values) = (&self.finish.numbering, self.border.array(0, Array::Values));
        numbering.write_entries(|variable| values[variable], |row| values[numbering.border.variables + row], point);
        self.pieces.iter().for_each(|piece| piece.write(self.finish, point));
    }

    fn whole(&mut self) -> Option<&mut Whole<'a>> {
        None
    }
}
