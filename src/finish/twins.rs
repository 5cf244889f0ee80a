//! Parts that are multiples of one another, as when a home's load goes into its feeder's total and the whole grid's.
//!
//! With J_twin = ratio · J_main, the agent feels λ_main + ratio · λ_twin alone. So it eliminates against one column,
//! for a quarter of the Schur complement.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::problem::{Derivatives, Family, Order, Scratch, Sweep};
use crate::simd::{Beside, Lanes, with_lanes};
use crate::spread::Spread;

/// With fewer parts, the search would cost more than it saves.
const FEWEST_PARTS: usize = 16;
/// The relative difference that rounding explains.
const ROUNDING: f64 = 1e-15;

/// Two slots.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Twin {
    pub slot: u32,
    pub main: u32,
    pub ratio: f64,
}

/// The linear parts that are one multiple of an earlier part in all agents.
pub(super) fn find(family: &Family) -> Vec<Twin> {
    let shape = &family.shape;
    let plan = (shape.parts.len() >= FEWEST_PARTS).then(|| family.derivatives(Order::Full)).flatten();
    let Some(plan) = plan else { return Vec::new() };
    let (mut firsts, mut pairs) = (FxHashMap::default(), Vec::new());
    for part in 0..shape.parts.len() {
        let support =
            &plan.jacobian_variables[plan.output_starts[part] as usize..plan.output_starts[part + 1] as usize];
        let main = *firsts.entry(support).or_insert(part);
        pairs.extend((main != part && !support.is_empty()).then_some([part, main]));
    }
    let forms = if pairs.is_empty() { Vec::new() } else { family.forms() };
    pairs.retain(|pair| pair.iter().all(|part| forms[shape.variables() + part].degree <= 1));
    if pairs.is_empty() {
        return Vec::new();
    }
    let of_blocks = (0..family.blocks).into_par_iter().spread().map_init(<[Scratch; 2]>::default, |scratch, block| {
        crate::stop::poll();
        with_lanes!(family.lanes, L => ratios::<L>(family, plan, block, &pairs, scratch))
    });
    let agreed = |a: Vec<f64>, b: Vec<f64>| a.iter().zip(b).map(|(&a, b)| if a == b { a } else { f64::NAN }).collect();
    let each = pairs.iter().zip(of_blocks.reduce_with(agreed).unwrap_or_default());
    let slot = |part: usize| (shape.variables() + part) as u32;
    let twins = each.map(|(&[twin, main], ratio)| Twin { slot: slot(twin), main: slot(main), ratio });
    twins.filter(|twin| twin.ratio.is_normal()).collect()
}

/// By pair of parts: the one ratio of their derivatives in a block, or NaN.
fn ratios<const L: usize>(
    family: &Family,
    plan: &Derivatives,
    block: usize,
    pairs: &[[usize; 2]],
    [for_sweep, own]: &mut [Scratch; 2],
) -> Vec<f64> {
    let (mut sweep, work) = (Sweep::<L>::new(family, block, for_sweep), own.rows(plan.work()));
    sweep.evaluate(family.start.rows(block));
    sweep.seed();
    sweep.differentiate(plan, work);
    let ratio = |&[twin, main]: &[usize; 2]| {
        let slopes = || plan.of_output(twin).beside(plan.of_output(main)).map(|(a, b)| (work[a.1], work[b.1]));
        let ratio = slopes().map(|(twin, main)| twin.0[0] / main.0[0]).find(|it| !it.is_nan()).unwrap_or(f64::NAN);
        let holds = |(twin, main): (Lanes<L>, Lanes<L>)| (twin - main * ratio).abs().le(twin.abs() * ROUNDING).all();
        if slopes().all(holds) { ratio } else { f64::NAN }
    };
    pairs.iter().map(ratio).collect()
}

/// Gives each twin its multiple of what the main part has.
#[inline(always)]
pub(super) fn spread<const L: usize>(twins: &[Twin], by_slot: &mut [Lanes<L>]) {
    for twin in twins {
        by_slot[twin.slot as usize] = by_slot[twin.main as usize] * twin.ratio;
    }
}

/// Moves each twin's multiplier to the main part.
#[inline(always)]
pub(super) fn merge<const L: usize>(twins: &[Twin], by_slot: &mut [Lanes<L>]) {
    for twin in twins {
        let multiplier = std::mem::replace(&mut by_slot[twin.slot as usize], Lanes::ZERO);
        by_slot[twin.main as usize] += multiplier * twin.ratio;
    }
}
