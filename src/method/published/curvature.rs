//! Estimates the Lipschitz constants that the methods' conditions speak of, from the agents' Hessians.

use nalgebra::DMatrix;

use crate::method::inspect::{Depth, Local, bounds, inspect, link_place};
use crate::problem::{Family, Problem};
use crate::simd::AlignedVec;

/// Beyond this size, Gershgorin's discs stand in for the eigenvalues.
const MAX_EIGENVALUES: usize = 48;

/// The range of the eigenvalues of some agents' Hessians. It includes 0.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Curvature {
    pub least: f64,
    pub largest: f64,
    /// Whether any of the agents has no curvature at all.
    pub is_flat: bool,
}

/// What the curvature is measured along.
#[derive(Clone, Copy)]
pub(crate) enum Along<'a> {
    /// The variables. The penalties on the parts, by link, count as costs.
    Variables(&'a [f64]),
    /// The same, and so do the penalties on the copies.
    Augmented(&'a [f64]),
    /// The coupled links. Variables that none of them depends on are left out.
    Links,
}

impl Curvature {
    pub fn between(least: f64, largest: f64) -> Self {
        Self { least, largest, is_flat: false }
    }

    pub fn lipschitz(self) -> f64 {
        self.largest.max(-self.least)
    }

    pub fn is_concave(self) -> bool {
        self.least < -1e-6 * self.largest
    }

    pub fn union(self, other: Self) -> Self {
        let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
        let range = Self::between(self.least.min(finite(other.least)), self.largest.max(finite(other.largest)));
        Self { is_flat: self.is_flat || other.is_flat, ..range }
    }

    pub fn at(
        problem: &Problem,
        variables: &[f64],
        along: Along<'_>,
        wanted: &(dyn Fn(&Family) -> bool + Sync),
    ) -> Self {
        let each = inspect(problem, variables, Depth::Hessian, wanted, &|local| of_agent(problem, &local, along));
        each.into_iter().fold(Self::default(), Self::union)
    }

    /// At `variables`, and with all of them at their lower and at their upper bounds, where they have such.
    pub fn over_bounds(
        problem: &Problem,
        variables: &[f64],
        along: Along<'_>,
        wanted: &(dyn Fn(&Family) -> bool + Sync),
    ) -> Self {
        let corner = |is_high: bool| {
            let mut corner = AlignedVec::from_slice(variables);
            for family in &problem.families {
                for block in 0..family.blocks {
                    let limits = if is_high { &family.high } else { &family.low }.numbers(block);
                    let each = corner[family.variable_range(block..block + 1)].iter_mut().zip(limits);
                    each.filter(|(_, limit)| limit.is_finite()).for_each(|(value, &limit)| *value = limit);
                }
            }
            Self::at(problem, &corner, along, wanted)
        };
        Self::at(problem, variables, along, wanted).union(corner(false)).union(corner(true))
    }
}

/// Whether an agent has a nonlinear equation, so that its set is not convex.
pub(crate) fn has_curved_set(problem: &Problem) -> bool {
    problem.families.iter().any(|family| {
        let forms = family.forms();
        let limits = family.row_low.stored().chunks(family.lanes).zip(family.row_high.stored().chunks(family.lanes));
        let mut rows = family.shape.row_slots().zip(limits);
        rows.any(|(slot, (low, high))| forms[slot].degree > 1 && low[0].is_finite() && high[0].is_finite())
    })
}

/// Whether the model shows at its start or its bounds that it is not convex. On ranks, this is a collective.
pub(crate) fn all_looks_nonconvex(problem: &Problem) -> bool {
    let may_bend = |family: &Family| family.structure.as_ref().is_none_or(|it| it.closed_form.is_none());
    let is_concave = problem.ranks().anywhere(problem.families.iter().any(may_bend))
        && Curvature::over_bounds(problem, &problem.start().variables, Along::Links, &may_bend).is_concave();
    problem.ranks().anywhere(is_concave || has_curved_set(problem))
}

fn of_agent(problem: &Problem, local: &Local<'_>, along: Along<'_>) -> Curvature {
    let (family, agent, size) = (local.family, local.member.1, local.gradient.len());
    let mut weights = vec![f64::from(!matches!(along, Along::Links)); size];
    // By variable, a bound on the sum of its row of `Σ ρ ∇u ∇uᵀ`.
    let mut penalties = vec![0.0; size];
    let mut is_copy = vec![false; size];
    for link in
        (0..family.shape.links()).filter(|&link| problem.coupled_entry(link_place(family, agent, link)).is_some())
    {
        let gradient = local.link_gradient(link);
        match along {
            // A copy that is a part too may have only one row, so the two do not add up.
            Along::Links if link < family.shape.copies.len() => is_copy[gradient[0].0] = true,
            Along::Links => gradient.iter().for_each(|&(variable, slope)| weights[variable] += slope * slope),
            Along::Variables(_) if link < family.shape.copies.len() => {}
            Along::Variables(rho) | Along::Augmented(rho) => {
                let linear =
                    rho[link_place(family, agent, link)] * gradient.iter().map(|term| term.1.abs()).sum::<f64>();
                gradient.iter().for_each(|&(variable, slope)| penalties[variable] += linear * slope.abs());
            }
        }
    }
    (0..size).filter(|&at| is_copy[at]).for_each(|at| weights[at] = weights[at].max(1.0));
    let scale = |variable: usize| match weights[variable] > 0.0 && !bounds(family, agent, variable).is_empty() {
        true => weights[variable].sqrt().recip(),
        false => 0.0,
    };
    let scales: Vec<f64> = (0..size).map(scale).collect();
    let each = local.hessian().filter(|&(row, column, _)| scales[row] * scales[column] > 0.0);
    let entries: Vec<_> =
        each.map(|(row, column, value)| (row, column, value * scales[row] * scales[column])).collect();
    let found = eigenvalue_range(size, &entries);
    Curvature {
        largest: found.largest + penalties.into_iter().fold(0.0, f64::max),
        is_flat: found.lipschitz() == 0.0,
        ..found
    }
}

fn eigenvalue_range(size: usize, lower: &[(usize, usize, f64)]) -> Curvature {
    let widened = |all: Curvature, (least, largest)| all.union(Curvature::between(least, largest));
    let is_finite = lower.iter().all(|entry| entry.2.is_finite());
    if size <= MAX_EIGENVALUES && is_finite && lower.iter().any(|entry| entry.0 != entry.1) {
        let mut matrix = DMatrix::zeros(size, size);
        lower.iter().for_each(|&(row, column, value)| matrix[(row, column)] = value);
        return matrix.symmetric_eigenvalues().iter().map(|&value| (value, value)).fold(Curvature::default(), widened);
    }
    let mut discs = vec![(0.0, 0.0); size];
    for &(row, column, value) in lower {
        if row == column {
            discs[row].0 = value;
        } else {
            [row, column].into_iter().for_each(|at| discs[at].1 += value.abs());
        }
    }
    // A disc that reaches below 0 is no sign of concavity, so only its centre counts there.
    discs.into_iter().map(|(centre, radius)| (centre, centre.abs() + radius)).fold(Curvature::default(), widened)
}
