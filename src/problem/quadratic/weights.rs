//! The usual weights of a programme's bounds and rows, from the sizes of its unknowns.

use crate::problem::{Derivatives, Family, Problem};
use crate::simd::{Lanes, Mask};

/// The factors on the weight of an equation or a fixed variable, and of what has no limit.
const STIFF: f64 = 1e4;
const LOOSE: f64 = 1e-4;
/// A size is at most this many times the move that changes one of its rows by that row's least term.
const MAX_SIZE: f64 = 4.0;
/// The rows through which a size reaches a variable that has no bounds.
const PROPAGATIONS: usize = 3;

/// Fills a block's sizes: for a variable its bounds' width or what its rows imply, and for a part or a row its
/// largest term.
#[inline(always)]
fn find_sizes<const L: usize>(
    plan: &Derivatives,
    start: &[Lanes<L>],
    work: &[Lanes<L>],
    [low, high]: [&[Lanes<L>]; 2],
    sizes: &mut [Lanes<L>],
) {
    let (variables, infinite) = (start.len(), Lanes::splat(f64::INFINITY));
    let positive_or = |value: Lanes<L>, other: Lanes<L>| value.gt(Lanes::ZERO).select(value, other);
    let finite = |value: Lanes<L>| value.is_finite().keep(value.abs());
    let slopes = |at: usize| plan.of_output(at - variables).map(|(variable, source)| (variable, work[source].abs()));
    let term = |sizes: &[Lanes<L>], (at, slope): (usize, Lanes<L>)| low[at].lt(high[at]).keep(slope * sizes[at]);
    for at in 0..variables {
        sizes[at] = positive_or(finite(high[at] - low[at]), start[at].abs());
    }
    for round in 0..PROPAGATIONS {
        let mut implied = vec![infinite; variables];
        for at in variables..sizes.len() {
            let least = slopes(at).fold(infinite, |least, it| least.min(positive_or(term(sizes, it), infinite)));
            let magnitude = positive_or(finite(least).max(finite(low[at])).max(finite(high[at])), infinite);
            slopes(at).for_each(|(variable, slope)| implied[variable] = implied[variable].min(magnitude / slope));
        }
        for (size, implied) in sizes.iter_mut().zip(implied) {
            *size = positive_or(if round == 0 { size.min(implied * MAX_SIZE) } else { *size }, finite(implied));
        }
    }
    for at in 0..sizes.len() {
        let size =
            if at < variables { sizes[at] } else { slopes(at).fold(Lanes::ZERO, |most, it| most.max(term(sizes, it))) };
        sizes[at] = positive_or(size, Lanes::ONE);
    }
}

/// Fills a block's sizes and weights, and leaves the bounds of its coupled copies to the coordinator.
#[inline(always)]
pub(super) fn weigh<const L: usize>(
    problem: &Problem,
    family: &Family,
    plan: &Derivatives,
    position: usize,
    work: &[Lanes<L>],
    [low, high, weights, sizes]: [&mut [Lanes<L>]; 4],
) {
    let (shape, penalty) = (&family.shape, family.penalty.rows::<L>(position));
    let (variables, size) = (shape.variables(), shape.cost_slot());
    find_sizes(plan, family.start.rows(position), work, [low, high], sizes);
    let first_link = family.link_range(position..position + 1).start;
    for at in 0..size {
        if (shape.privates..variables).contains(&at) {
            let is_coupled =
                Mask::from_fn(|lane| problem.coupled_entry(first_link + (at - shape.privates) * L + lane).is_some());
            let infinite = Lanes::splat(f64::INFINITY);
            (low[at], high[at]) = (is_coupled.select(-infinite, low[at]), is_coupled.select(infinite, high[at]));
        }
        let cap = at.checked_sub(shape.row_slots().start).map_or(Lanes::splat(f64::INFINITY), |row| penalty[row]);
        let has_limit = low[at].is_finite() | high[at].is_finite();
        let is_equation = low[at].ge(high[at]) & !cap.is_finite();
        let without_limit = Lanes::splat(if at < variables { LOOSE } else { 0.0 });
        let factor = is_equation
            .select(Lanes::splat(STIFF), (has_limit & cap.gt(Lanes::ZERO)).select(Lanes::ONE, without_limit));
        weights[at] = factor / (sizes[at] * sizes[at]);
    }
}
