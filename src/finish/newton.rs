//! A run of the interior-point method on the whole model, one step at a time.

use super::{Finish, Whole};
use crate::interior::{Ending, Goal, Interior, Limits, Strategy};
use crate::problem::Point;
use crate::ranks::Ranks;
use crate::simd::Lanes;
use crate::spread::join;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aim {
    Optimum,
    /// The same, from the optimum of a similar problem and its multipliers.
    NearOptimum,
    /// The least sum of the rows' excesses, each over its typical magnitude. The costs are left out.
    Feasibility,
}

pub(crate) struct Newton<'a, 'm> {
    whole: Whole<'a>,
    interior: Interior<'m, 1, Ranks>,
    /// The error that may remain, as a share of the cost's size.
    share: f64,
}

impl<'a> Finish<'a> {
    /// Begins near `start`, whose entries hold the totals too, and lets `drive` take the steps.
    pub fn run<R>(&'a self, aim: Aim, start: &Point, share: f64, drive: impl FnOnce(&mut Newton<'a, '_>) -> R) -> R {
        let cost_weight = if aim == Aim::Feasibility { 0.0 } else { 1.0 };
        let (mut whole, _) = join(|| Whole::weighted(self, cost_weight), || self.layout());
        let (numbering, ranks) = (&self.numbering, self.problem.ranks());
        // An `abs` cost is a row with a finite penalty.
        let without_costs = |&penalty: &f64| if penalty.is_finite() { 0.0 } else { penalty };
        let penalties: Option<Vec<f64>> =
            (aim == Aim::Feasibility).then(|| numbering.penalty.iter().map(without_costs).collect());
        let limits =
            Limits { penalty: Lanes::rows(penalties.as_ref().unwrap_or(&numbering.penalty)), ..numbering.limits() };
        let strategy = if aim == Aim::Feasibility { Strategy::RESTORATION } else { Strategy::WHOLE_MODEL };
        let mut memory = vec![0.0; strategy.workspace(self.layout())];
        let goal = Goal { accuracy: 0.0, barrier: None, max_iterations: usize::MAX };
        let mut interior = Interior::new(self.layout(), limits, goal, strategy, ranks, Lanes::rows_mut(&mut memory));
        let x = numbering.read(self.problem, start, &start.entries);
        if aim == Aim::NearOptimum {
            let lambda = numbering.read_all_multipliers(self.problem, start);
            interior.start_near(&mut whole, Lanes::rows(&x), Lanes::rows(&lambda));
        } else {
            interior.start_far(&mut whole, Lanes::rows(&x));
        }
        drive(&mut Newton { whole, interior, share })
    }
}

/// A method on the whole model.
pub(crate) trait Steps<'a> {
    /// None while there is another step to take.
    fn ending(&self) -> Option<Ending>;

    fn step(&mut self);

    /// Multiplies the error that may remain by `factor`, and goes on if it was [`Ending::Done`]. This has to come
    /// before the next step if [`Self::whole`] was used for something else.
    fn tighten(&mut self, factor: f64);

    /// What is thought to be left to gain, in units of cost.
    fn error(&self) -> f64;

    /// Writes the iterate over `point`.
    fn write(&self, point: &mut Point);

    /// Memory in which a check can solve the gap's Newton system.
    fn whole(&mut self) -> Option<&mut Whole<'a>>;
}

impl<'a> Steps<'a> for Newton<'a, '_> {
    fn ending(&self) -> Option<Ending> {
        (!self.interior.is_running()).then_some(self.interior.endings[0])
    }

    fn step(&mut self) {
        // A goal that fell with the cost in every step would always be just out of reach.
        let accuracy = self.share * self.interior.cost_size().sum();
        if !(0.5 * accuracy..=1.5 * accuracy).contains(&self.interior.goal.accuracy) {
            self.interior.goal.accuracy = accuracy;
        }
        self.interior.iterate(&mut self.whole);
    }

    fn tighten(&mut self, factor: f64) {
        self.share *= factor;
        self.interior.goal.accuracy *= factor;
        self.interior.evaluate(&mut self.whole);
        if self.ending().is_some() {
            self.interior.resume();
        }
    }

    fn error(&self) -> f64 {
        self.interior.error().sum()
    }

    fn write(&self, point: &mut Point) {
        self.whole.write(self.interior.x(), self.interior.multipliers(), point);
    }

    fn whole(&mut self) -> Option<&mut Whole<'a>> {
        Some(&mut self.whole)
    }
}

impl Newton<'_, '_> {
    /// Whether the steps have trouble in meeting the constraints.
    pub fn seems_infeasible(&self) -> bool {
        self.interior.seems_infeasible()
    }

    /// Whether the last step shows that a cold start would be no further from the central path.
    pub fn is_far_from_path(&self) -> bool {
        self.interior.is_far_from_path()
    }

    /// max |x| on all ranks.
    pub fn all_max_norm(&self) -> f64 {
        self.interior.all_max_norm().sum()
    }
}
