//! A run of the interior-point method on the whole model, one step at a time.

use bytemuck::{cast_slice, cast_slice_mut};

use super::{Finish, Whole};
use crate::interior::{Ending, Goal, Interior, Layout, Limits, Nlp, Slopes};
use crate::problem::Point;
use crate::simd::{Lanes, Mask};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aim {
    Optimum,
    /// The least sum of the rows' excesses, each over its typical magnitude. The costs are left out.
    Feasibility,
}

pub(crate) struct Newton<'a, 'm> {
    pub whole: Whole<'a>,
    interior: Interior<'m, 1>,
    /// The error that may remain, as a share of the cost's size.
    share: f64,
}

impl<'a> Finish<'a> {
    /// Begins near `start`, whose entries hold the totals too, and lets `drive` take the steps.
    pub fn run<R>(&'a self, aim: Aim, start: &Point, share: f64, drive: impl FnOnce(&mut Newton<'a, '_>) -> R) -> R {
        let mut whole = Whole::weighted(self, if aim == Aim::Optimum { 1.0 } else { 0.0 });
        let (x, mut limits) = (self.numbering.read(self.problem, start, &start.entries), self.numbering.limits());
        let penalties = (aim == Aim::Feasibility).then(|| self.penalties_of_excess(&mut whole, &x));
        let elastic_layout = penalties.as_ref().map(|penalties| {
            limits = Limits { penalty: Lanes::rows(penalties), ..limits };
            Layout::new(self.layout.variables, self.layout.rows, std::iter::once(limits))
        });
        let layout = elastic_layout.as_ref().unwrap_or(&self.layout);
        let mut memory = vec![0.0; Interior::<1>::workspace(layout)];
        let goal = Goal { accuracy: 0.0, barrier: None, most_iterations: usize::MAX };
        let mut interior = Interior::new(layout, limits, goal, Mask::ALL, Lanes::rows_mut(&mut memory));
        interior.start_whole(&mut whole, Lanes::rows(&x), self.problem.ranks());
        drive(&mut Newton { whole, interior, share })
    }

    /// By row: one over its typical magnitude near `x`, or 0 for an `abs` cost.
    fn penalties_of_excess(&self, whole: &mut Whole<'_>, x: &[f64]) -> Vec<f64> {
        let numbering = &self.numbering;
        let (mut values, mut squares) = (vec![0.0; numbering.rows()], vec![0.0_f64; numbering.rows()]);
        let mut arrays = [(); 3].map(|()| vec![0.0; x.len()]);
        whole.evaluate(cast_slice(x), cast_slice_mut(&mut values));
        let [cost, lagrangian, curvature] = arrays.each_mut().map(|array| cast_slice_mut(array));
        whole.differentiate(cast_slice(&squares), &mut Slopes { cost, lagrangian, curvature });
        for (at, size) in arrays[0].iter_mut().enumerate() {
            *size = x[at].abs().max(1.0).min(numbering.high[at] - numbering.low[at]).powi(2);
        }
        whole.row_squares(cast_slice(&arrays[0]), cast_slice_mut(&mut squares));
        let each = (0..numbering.rows()).map(|row| {
            let excess = (numbering.row_low[row] - values[row]).max(values[row] - numbering.row_high[row]);
            let magnitude = Some(squares[row].sqrt().max(excess)).filter(|it| it.is_normal()).unwrap_or(1.0);
            if numbering.penalty[row].is_finite() { 0.0 } else { magnitude.recip() }
        });
        each.collect()
    }
}

impl Newton<'_, '_> {
    /// None while there is another step to take.
    pub fn ending(&self) -> Option<Ending> {
        (!self.interior.is_running()).then_some(self.interior.endings[0])
    }

    pub fn step(&mut self) {
        // A goal that fell with the cost in every step would always be just out of reach.
        let accuracy = self.share * self.interior.cost_size().sum();
        if !(0.5 * accuracy..=1.5 * accuracy).contains(&self.interior.goal.accuracy) {
            self.interior.goal.accuracy = accuracy;
        }
        self.interior.iterate(&mut self.whole);
    }

    /// Goes on from [`Ending::Done`], with the error that may remain multiplied by `factor`.
    pub fn tighten(&mut self, factor: f64) {
        self.share *= factor;
        self.interior.goal.accuracy *= factor;
        self.evaluate();
        self.interior.resume();
    }

    /// Has to come before the next step, if `whole` was used for something else.
    pub fn evaluate(&mut self) {
        self.interior.evaluate_now(&mut self.whole);
    }

    /// What is thought to be left to gain, in units of cost.
    pub fn error(&self) -> f64 {
        self.interior.error().sum()
    }

    /// Whether the steps have trouble in meeting the constraints.
    pub fn is_strained(&self) -> bool {
        self.interior.is_strained()
    }

    /// The largest size of a variable.
    pub fn reach(&self) -> f64 {
        self.interior.maximum(self.interior.x().iter().fold(Lanes::ZERO, |largest, x| largest.max(x.abs()))).sum()
    }

    /// Writes the iterate over `point`.
    pub fn write(&self, point: &mut Point) {
        self.whole.write(self.interior.x(), self.interior.multipliers(), point);
    }
}
