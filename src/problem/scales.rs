//! The model's own scales at a point, from which the first penalties come.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::{Family, Order, Point, Problem, Role, Scratch, Sweep};
use crate::problem::Segment;
use crate::ranks::Ranks;
use crate::simd::{Lanes, Mask, in_lanes, with_lanes};
use crate::spread::Spread;

/// Each figure changes with the model's units as a penalty or a cost would.
#[derive(Clone)]
pub(crate) struct Scales {
    /// By coupling.
    pub penalties: Vec<f64>,
    /// A rough size of the changes in cost that lie ahead.
    pub cost_change: f64,
    /// The size of the agents' costs.
    pub cost: f64,
    /// By family.
    pub starts: Vec<Start>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Start {
    #[default]
    Ordinary,
    /// An agent's cost has no gradient, and is not convex along each variable.
    Peak,
    NotFinite,
}

/// Sums over the coupled links of one coupling.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct OfLinks {
    count: f64,
    /// The agent's curvature along the link.
    curvature: f64,
    /// The agent's slope along the link.
    slope: f64,
    /// How far the link can move.
    reach: f64,
}

#[derive(Clone, Default)]
struct Tally {
    /// In a job's tally, by link.
    couplings: Vec<OfLinks>,
    cost_change: f64,
    cost: f64,
    variables: f64,
    start: Start,
}

impl Tally {
    fn new(size: usize) -> Self {
        Self { couplings: vec![OfLinks::default(); size], ..Self::default() }
    }

    /// Takes in a job's, whose links have these couplings.
    fn merge(&mut self, other: &Self, couplings: impl Iterator<Item = usize>) {
        for (coupling, other) in couplings.zip(&other.couplings) {
            let sum = &mut self.couplings[coupling];
            sum.count += other.count;
            sum.curvature += other.curvature;
            sum.slope += other.slope;
            sum.reach += other.reach;
        }
        self.cost_change += other.cost_change;
        self.cost += other.cost;
        self.variables += other.variables;
    }

    fn sum_over(&mut self, ranks: Ranks) {
        ranks.sum(bytemuck::cast_slice_mut(&mut self.couplings));
        [self.cost_change, self.cost, self.variables] = ranks.sum_of([self.cost_change, self.cost, self.variables]);
    }
}

/// How far a variable may move: across its bounds, but not much further than its own size suggests.
#[inline(always)]
fn reach<const L: usize>(value: Lanes<L>, low: Lanes<L>, high: Lanes<L>) -> Lanes<L> {
    let (width, size) = (high - low, value.abs());
    width.is_finite().select(size.equals(Lanes::ZERO).select(width, width.min(size * 10.0)), size)
}

/// The size of a number, or 0 if it is not finite.
#[inline(always)]
fn finite<const L: usize>(value: Lanes<L>) -> Lanes<L> {
    value.is_finite().keep(value.abs())
}

impl Problem {
    pub fn scales(&self) -> &Scales {
        self.scales.get_or_init(|| self.scales_at(self.start()))
    }

    pub fn scales_at(&self, mut point: Point) -> Scales {
        let totals = self.true_entries(&point).0;
        for ((entry, value), total) in self.entries.iter().zip(&mut point.entries).zip(totals) {
            *value = if total.is_finite() { total.clamp(entry.low, entry.high) } else { *value };
        }
        let each = self.jobs.par_iter().spread().map_init(<[Scratch; 2]>::default, |scratch, job| {
            let mut tally = Tally::new(self.families[job.family].shape.links());
            for block in job.blocks.clone() {
                with_lanes!(self.families[job.family].lanes, L => in_lanes::<L, _>(#[inline(always)] || self.tally::<L>(job.family, block, &point, &mut tally, scratch)));
            }
            tally
        });
        let (mut all, mut starts) = (Tally::new(self.couplings.len()), vec![Start::Ordinary; self.families.len()]);
        for (job, tally) in self.jobs.iter().zip(each.collect::<Vec<_>>()) {
            all.merge(&tally, self.families[job.family].shape.couplings());
            starts[job.family] = starts[job.family].max(tally.start);
        }
        all.sum_over(self.ranks());

        for (at, entry) in self.entries.iter().enumerate().filter(|(_, entry)| entry.role == Role::Coupled) {
            let (sums, value) = (&mut all.couplings[entry.coupling as usize], point.entries[at]);
            let slope = (entry.curvature * value + entry.slope).abs() + entry.weight;
            let parts = self.links.uses(Segment::parts(at)) as f64;
            // Each part feels a total's whole price, which moves with all parts at once.
            sums.curvature += entry.curvature * parts.powi(2).max(1.0);
            sums.slope += slope * parts.max(1.0);
            let reach = if entry.is_total {
                sums.reach / sums.count.max(1.0) * parts
            } else {
                reach(Lanes([value]), Lanes([entry.low]), Lanes([entry.high])).sum()
            };
            all.cost_change += slope * reach;
        }
        let cost_change = if all.cost_change > 0.0 && all.cost_change.is_finite() { all.cost_change } else { 1.0 };
        let penalties = all.couplings.iter().map(|sums| {
            let reach = if sums.reach > 0.0 { sums.reach / sums.count } else { 1.0 };
            let of_slope = sums.slope / sums.count / reach;
            let own = if sums.reach > 0.0 {
                (sums.curvature / sums.count).max(of_slope)
            } else {
                sums.curvature / sums.count
            };
            let choices = [own, of_slope, cost_change / all.variables.max(1.0) / (reach * reach)];
            choices.into_iter().find(|penalty| penalty.is_normal()).unwrap_or(1.0)
        });
        Scales { penalties: penalties.collect(), cost_change, cost: all.cost, starts }
    }

    #[inline(always)]
    fn tally<const L: usize>(
        &self,
        at: usize,
        position: usize,
        point: &Point,
        tally: &mut Tally,
        [for_sweep, own]: &mut [Scratch; 2],
    ) {
        let family: &Family = &self.families[at];
        let (shape, block) = (&family.shape, family.block::<L>(position));
        let Some(plan) = family.derivatives(Order::Diagonal) else { return };
        let [x, work] = own.pieces::<L, 2>([shape.variables(), plan.work()]);
        self.agreed(at, position, &point.variables, &point.entries, x);
        let mut sweep = Sweep::new(family, position, for_sweep);
        let cost = sweep.evaluate(x)[shape.cost_slot()];
        sweep.seed().1[shape.cost_slot()] = Lanes::ONE;
        let gradient = sweep.differentiate(plan, work);
        let curvatures = &work[plan.hessian()];
        let (zero, real) = (Lanes::ZERO, family.agents_in(position));
        let (is_real, mut changes, mut variables) = (Mask::from_fn(|lane| lane < real), zero, zero);
        let (mut is_finite, mut is_flat, mut bends_down) = (cost.is_finite(), Mask::ALL, !Mask::ALL);
        for variable in 0..shape.variables() {
            let (low, high) = (block.low[variable], block.high[variable]);
            let (slope, curvature, reach) = (gradient[variable], curvatures[variable], reach(x[variable], low, high));
            let is_free = low.lt(high);
            is_finite = is_finite & (slope.is_finite() | !is_free);
            is_flat = is_flat & (slope.equals(zero) | !is_free);
            bends_down = bends_down | (curvature.lt(zero) & is_free);
            let by_curvature = curvature.gt(zero).keep(slope * slope / curvature);
            changes += is_free
                .keep(finite(reach.gt(zero).select((slope.abs() + finite(curvature) * reach) * reach, by_curvature)));
            variables += is_free.keep(Lanes::ONE);
        }
        tally.cost += is_real.keep(finite(cost)).sum();
        tally.cost_change += is_real.keep(changes).sum();
        tally.variables += is_real.keep(variables).sum();

        let first_link = family.link_range(position..position + 1).start;
        for link in 0..shape.links() {
            let is_coupled = Mask::from_fn(|lane| self.coupled_entry(first_link + link * L + lane).is_some());
            let [mut inverse_sum, mut slope, mut gain, mut moves] = [zero; 4];
            let of_part = link.checked_sub(shape.copies.len()).into_iter().flat_map(|part| plan.of_output(part));
            let of_copy = (link < shape.copies.len()).then_some((shape.privates + link, Lanes::ONE));
            for (variable, by) in of_part.map(|(variable, by)| (variable, work[by])).chain(of_copy) {
                let (low, high) = (block.low[variable], block.high[variable]);
                let counts = !by.equals(zero) & by.is_finite() & low.lt(high);
                is_finite = is_finite & (by.is_finite() | !is_coupled);
                inverse_sum += counts.keep(by * by / finite(curvatures[variable]));
                slope += counts.keep(finite(gradient[variable]));
                gain += counts.keep(by.abs());
                moves += counts.keep(by.abs() * reach(x[variable], low, high));
            }
            let (counts, sums) = (is_coupled & gain.gt(zero), &mut tally.couplings[link]);
            sums.count += counts.keep(Lanes::ONE).sum();
            sums.curvature += counts.keep(finite(Lanes::ONE / inverse_sum)).sum();
            sums.slope += counts.keep(slope / gain).sum();
            sums.reach += counts.keep(moves).sum();
        }
        let starts = [(!is_finite, Start::NotFinite), (is_flat & bends_down, Start::Peak)];
        let start = starts.into_iter().find(|&(lanes, _)| (lanes & is_real).any()).map(|it| it.1);
        tally.start = tally.start.max(start.unwrap_or_default());
    }
}
