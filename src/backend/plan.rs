//! Chooses each family's x-step.

use crate::problem::work::StepKind;
use crate::problem::{Family, Problem, Set, Start};

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub kind: StepKind,
    pub reason: &'static str,
}

impl Plan {
    /// One for each family.
    pub fn all(problem: &Problem) -> Vec<Self> {
        let each = problem.families.iter().zip(&problem.scales().starts);
        each.map(|(family, &start)| Self::new(problem, family, start)).collect()
    }

    /// The interior-point method, unless the user's solver takes the steps.
    pub fn with_barrier(self) -> Self {
        let exact = Self { kind: StepKind::InteriorPoint, reason: "a barrier was asked for" };
        if matches!(self.kind, StepKind::Custom | StepKind::InteriorPoint) { self } else { exact }
    }

    /// Of the family's x-update, in the cost model's unit.
    pub fn work(&self, family: &Family) -> f64 {
        self.kind.work(family.work(), family.shape.cost_slot()) * family.blocks as f64
    }

    fn new(problem: &Problem, family: &Family, start: Start) -> Self {
        if problem.groups[family.group].custom.is_some() {
            return Self { kind: StepKind::Custom, reason: "a solver was given for it" };
        }
        let exact = |reason| Self { kind: StepKind::InteriorPoint, reason };
        let Some(structure) = &family.structure else { return exact("its constraints are general") };
        let reason = match structure.set {
            Set::Bounds => "its set is bounds",
            Set::Plane(_) => "its set is bounds and one linear constraint",
            Set::Ball(_) => "its set is a ball or a sphere",
            Set::Cones => "its norms have no variable in common",
        };
        let is_coupled = || family.link_range(0..family.blocks).any(|link| problem.coupled_entry(link).is_some());
        match start {
            _ if structure.closed_form.is_some() => Self { kind: StepKind::ClosedForm, reason },
            Start::NotFinite => exact("its start is outside a function's domain"),
            Start::Peak => exact("it starts at a peak or a saddle"),
            Start::Ordinary if !is_coupled() => exact("nothing couples it, so one exact solve is enough"),
            Start::Ordinary => Self { kind: StepKind::Gradient, reason },
        }
    }
}
