//! The model's own scales at a point, from which the first penalties come.

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::{Family, Order, Point, Problem, Role, Scratch, Sweep};
use crate::problem::Segment;
use crate::ranks::Ranks;
use crate::simd::{Lanes, with_lanes};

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
    couplings: Vec<OfLinks>,
    cost_change: f64,
    cost: f64,
    variables: f64,
    start: Start,
}

impl Tally {
    fn merge(&mut self, other: &Self) {
        for (sum, other) in self.couplings.iter_mut().zip(&other.couplings) {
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
#[inline]
fn reach(value: f64, low: f64, high: f64) -> f64 {
    match (high - low, value.abs()) {
        (width, size) if width.is_infinite() => size,
        (width, 0.0) => width,
        (width, size) => width.min(10.0 * size),
    }
}

impl Problem {
    pub fn scales(&self) -> &Scales {
        self.scales.get_or_init(|| self.scales_at(self.start()))
    }

    pub fn scales_at(&self, mut point: Point) -> Scales {
        let totals = self.true_entries(&point, &mut vec![0.0; self.links.len()]).0;
        for ((entry, value), total) in self.entries.iter().zip(&mut point.entries).zip(totals) {
            *value = if total.is_finite() { total.clamp(entry.low, entry.high) } else { *value };
        }
        let empty = Tally { couplings: vec![OfLinks::default(); self.couplings.len()], ..Tally::default() };
        let each = self.jobs.par_iter().map_init(<[Scratch; 2]>::default, |scratch, job| {
            let mut tally = empty.clone();
            for block in job.blocks.clone() {
                with_lanes!(self.families[job.family].lanes, L => self.tally::<L>(job.family, block, &point, &mut tally, scratch));
            }
            tally
        });
        let (mut all, mut starts) = (empty.clone(), vec![Start::Ordinary; self.families.len()]);
        for (job, tally) in self.jobs.iter().zip(each.collect::<Vec<_>>()) {
            all.merge(&tally);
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
                reach(value, entry.low, entry.high)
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
        let finite = |value: f64| if value.is_finite() { value.abs() } else { 0.0 };
        for lane in 0..family.agents_in(position) {
            let reach_of =
                |variable: usize| reach(x[variable].0[lane], block.low[variable].0[lane], block.high[variable].0[lane]);
            tally.cost += finite(cost.0[lane]);
            let (mut is_finite, mut is_flat, mut bends_down) = (cost.0[lane].is_finite(), true, false);
            for variable in (0..shape.variables()).filter(|&at| block.low[at].0[lane] < block.high[at].0[lane]) {
                let (slope, curvature, reach) =
                    (gradient[variable].0[lane], curvatures[variable].0[lane], reach_of(variable));
                is_finite &= slope.is_finite();
                is_flat &= slope == 0.0;
                bends_down |= curvature < 0.0;
                let by_curvature = if curvature > 0.0 { slope * slope / curvature } else { 0.0 };
                tally.cost_change +=
                    finite(if reach > 0.0 { (slope.abs() + finite(curvature) * reach) * reach } else { by_curvature });
                tally.variables += 1.0;
            }
            for link in 0..shape.links() {
                let Some(entry) = self.coupled_entry(family.link_range(position..position + 1).start + link * L + lane)
                else {
                    continue;
                };
                let (mut inverse_sum, mut slope, mut gain, mut reach) = (0.0, 0.0, 0.0, 0.0);
                let mut add = |variable: usize, by: f64| {
                    is_finite &= by.is_finite();
                    if by != 0.0 && by.is_finite() && block.low[variable].0[lane] < block.high[variable].0[lane] {
                        inverse_sum += by * by / finite(curvatures[variable].0[lane]);
                        slope += finite(gradient[variable].0[lane]);
                        gain += by.abs();
                        reach += by.abs() * reach_of(variable);
                    }
                };
                match link.checked_sub(shape.copies.len()) {
                    None => add(shape.privates + link, 1.0),
                    Some(part) => plan.of_output(part).for_each(|(variable, by)| add(variable, work[by].0[lane])),
                }
                if gain > 0.0 {
                    let sums = &mut tally.couplings[self.entries[entry].coupling as usize];
                    sums.count += 1.0;
                    sums.curvature += finite(inverse_sum.recip());
                    sums.slope += slope / gain;
                    sums.reach += reach;
                }
            }
            let start = match (is_finite, is_flat && bends_down) {
                (false, _) => Start::NotFinite,
                (_, true) => Start::Peak,
                _ => Start::Ordinary,
            };
            tally.start = tally.start.max(start);
        }
    }
}
