//! One agent's Newton step, within its bounds and with its `abs` costs.

use super::kinks::Kinks;
use super::quadratic::{Matrix, Vector, convexified, minimise};
use crate::method::inspect::{Local, bounds};
use crate::problem::Entry;

/// A Newton step that promises less than this share of an agent's cost is not taken.
const NEGLIGIBLE: f64 = 1e-15;
/// Where the cost is straight, a step is at most this many times the variable's size.
const LONGEST: f64 = 1e3;

/// What a local update adds to an agent's cost: `dᵀ matrix d / 2 + linearᵀ d`, with d = x_i - centre.
pub(super) struct Penalty {
    pub matrix: Matrix,
    pub linear: Vector,
    pub centre: Vector,
}

impl Penalty {
    /// The copies come first in `x`.
    pub fn cost(&self, x: &Vector) -> f64 {
        let apart = x.rows(0, self.centre.len()) - &self.centre;
        (&self.matrix * &apart * 0.5 + &self.linear).dot(&apart)
    }
}

pub(super) struct Step {
    pub from: Vector,
    pub to: Vector,
    /// At `from`, with the penalty.
    pub cost: f64,
}

pub(super) fn kinks(local: &Local<'_>) -> Kinks {
    let (family, agent, count) = (local.family, local.member.1, local.rows.len());
    let mut normals = Matrix::zeros(local.gradient.len(), count);
    for row in 0..count {
        local.row_gradient(row).into_iter().for_each(|(variable, slope)| normals[(variable, row)] = slope);
    }
    let weight = |row: usize| family.penalty.numbers(agent / family.lanes)[row * family.lanes + agent % family.lanes];
    Kinks {
        normals,
        values: Vector::from_column_slice(&local.rows),
        weights: Vector::from_fn(count, |row, _| weight(row)),
    }
}

/// The step in the `moving` variables, unless it is negligible, and the slopes that the `abs` costs have after it.
pub(super) fn step(
    local: &Local<'_>,
    moving: &[usize],
    from: Vector,
    penalty: Option<&Penalty>,
) -> (Option<Step>, Vector) {
    let kinks = kinks(local).along(moving);
    if moving.is_empty() {
        return (None, kinks.slopes());
    }
    let mut gradient = Vector::from_fn(moving.len(), |at, _| local.gradient[moving[at]]);
    let mut hessian = local.dense_hessian().select_rows(moving).select_columns(moving);
    let copies = penalty.map_or(0, |penalty| penalty.centre.len());
    if let Some(Penalty { matrix, linear, centre }) = penalty {
        let slope = matrix * (from.rows(0, copies) - centre) + linear;
        gradient.rows_mut(0, copies).zip_apply(&slope, |sum, term| *sum += term);
        hessian.view_mut((0, 0), (copies, copies)).zip_apply(matrix, |sum, term| *sum += term);
    }
    let steepness = gradient.abs() + kinks.normals.abs() * &kinks.weights;
    for own in copies..moving.len() {
        let least = steepness[own] / (LONGEST * from[own].abs().max(1.0)) + f64::MIN_POSITIVE.sqrt();
        hessian[(own, own)] += (least - hessian[(own, own)].abs()).max(0.0);
    }
    if hessian.clone().cholesky().is_none() || !hessian.norm().is_finite() {
        let straight = gradient.amax() / (LONGEST * from.amax().max(1.0));
        let least = straight.max(1e-12 * hessian.map(|it| if it.is_finite() { it } else { 0.0 }).amax());
        hessian = convexified(hessian, least + f64::MIN_POSITIVE.sqrt());
    }

    let bounds: Vec<_> = moving.iter().map(|&at| bounds(local.family, local.member.1, at)).collect();
    let limits: Vec<_> = bounds.iter().zip(&from).map(|(it, from)| [it.start - from, it.end - from]).collect();
    let (mut step, mut slopes) = (Vector::zeros(moving.len()), kinks.slopes());
    if slopes.is_empty() {
        let entries: Vec<_> = limits.iter().map(|&[low, high]| Entry { low, high, ..Entry::default() }).collect();
        minimise(&hessian, &-&gradient, &entries, &mut step);
    } else if let Some(found) = kinks.minimise(hessian, &gradient, &limits) {
        (step, slopes) = found;
    }
    let to = Vector::from_fn(moving.len(), |at, _| match step[at] {
        step if step <= limits[at][0] => bounds[at].start,
        step if step >= limits[at][1] => bounds[at].end,
        step => from[at] + step,
    });
    let gain = kinks.values.abs().dot(&kinks.weights) - kinks.cost(&step) - gradient.dot(&step);
    let cost = local.cost + penalty.map_or(0.0, |penalty| penalty.cost(&from));
    ((gain > NEGLIGIBLE * local.cost.abs()).then_some(Step { from, to, cost }), slopes)
}
