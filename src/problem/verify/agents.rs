//! The agents' share of a check.

use rayon::prelude::*;

use super::names::{Balance, Balances, Names};
use super::{Place, complementary, displacement, kink_slope};
use crate::problem::{Job, Order, Point, Problem, Scratch, Sweep, split};
use crate::ranks::Ranks;
use crate::simd::{Lanes, Mask, vectorised, with_lanes};

pub(super) struct Pass<'a> {
    pub problem: &'a Problem,
    pub point: &'a Point,
    pub names: &'a Names,
    pub entries: &'a [f64],
    pub prices: &'a [f64],
    /// By name.
    pub lengths: &'a [f64],
    pub with_multipliers: bool,
}

#[derive(Default)]
pub(super) struct Findings {
    pub cost: f64,
    pub cost_size: f64,
    pub gap: f64,
    pub violation: f64,
    pub worst: Option<Place>,
    /// By name.
    pub balances: Vec<Balance>,
}

impl Findings {
    pub fn new(names: usize) -> Self {
        Self { balances: vec![Balance::default(); names], ..Self::default() }
    }

    /// `right` is what was taken off both sides to give `value` and its limits.
    #[inline]
    pub fn note_excess(&mut self, value: f64, right: f64, low: f64, high: f64, place: Place) {
        if !(low..=high).contains(&value) {
            let limit = if value < low { low } else { high };
            self.note((value - limit).abs() / (value + right).abs().max((limit + right).abs()).max(1.0), Some(place));
        }
    }

    fn note(&mut self, violation: f64, place: Option<Place>) {
        if violation > self.violation || (violation.is_nan() && !self.violation.is_nan()) {
            (self.violation, self.worst) = (violation, place);
        }
    }

    /// Takes in what the other ranks found, but for their costs.
    pub fn merge_ranks(&mut self, ranks: Ranks) {
        if ranks.is_alone() {
            return;
        }
        [self.cost_size, self.gap] = ranks.sum_of([self.cost_size, self.gap]);
        ranks.largest(bytemuck::cast_slice_mut(&mut self.balances));
        let [largest, is_nan] = ranks.largest_of([self.violation.max(0.0), f64::from(self.violation.is_nan())]);
        self.note(if is_nan > 0.0 { f64::NAN } else { largest }, Some(Place::Elsewhere));
    }

    pub fn merge(&mut self, other: &Self) {
        self.cost += other.cost;
        self.cost_size += other.cost_size;
        self.gap += other.gap;
        self.note(other.violation, other.worst);
        self.balances.iter_mut().zip(&other.balances).for_each(|(balance, other)| balance.merge(other));
    }
}

impl Pass<'_> {
    /// Checks either the written agents or those made of top-level costs. For each of their copies, writes the
    /// gradient to `pulls` and the size of its terms to `terms`.
    pub fn run(&self, of_costs: bool, pulls: &mut [f64], terms: &mut [f64]) -> Findings {
        let problem = self.problem;
        let is_chosen =
            |job: &&Job| problem.declarations[problem.families[job.family].declaration].is_cost() == of_costs;
        let jobs: Vec<&Job> = problem.jobs.iter().filter(is_chosen).collect();
        let [pulls, terms] = [pulls, terms].map(|links| split(links, jobs.iter().map(|job| job.links.clone())));
        let each =
            (jobs, pulls, terms).into_par_iter().map_init(<[Scratch; 2]>::default, |scratch, (job, pulls, terms)| {
                let (family, mut found) = (&problem.families[job.family], Findings::new(self.names.len()));
                with_lanes!(family.lanes, L => {
                    let (pulls, terms) = (Lanes::<L>::rows_mut(pulls), Lanes::rows_mut(terms));
                    for (at, block) in job.blocks.clone().enumerate() {
                        let first = at * family.shape.links();
                        let links = [&mut pulls[first..], &mut terms[first..]];
                        vectorised(#[inline(always)] || self.block(job.family, block, links, &mut found, scratch));
                    }
                });
                found
            });
        let mut all = Findings::new(self.names.len());
        each.collect::<Vec<_>>().iter().for_each(|found| all.merge(found));
        all
    }

    #[inline(always)]
    fn block<const L: usize>(
        &self,
        at: usize,
        position: usize,
        [pulls, link_terms]: [&mut [Lanes<L>]; 2],
        found: &mut Findings,
        [for_sweep, own]: &mut [Scratch; 2],
    ) {
        let (problem, family, names) = (self.problem, &self.problem.families[at], &self.names.of_variables[at]);
        let (shape, block, real) = (&family.shape, family.block::<L>(position), family.agents_in(position));
        let (variables, parts, outputs) = (shape.variables(), shape.parts.len(), shape.parts.len() + shape.rows.len());
        let plan = (outputs > 0).then(|| family.derivatives(Order::JacobianOnly)).flatten();
        let [x, gradient, terms, weights, work] =
            own.pieces::<L, 5>([variables, variables, variables, outputs, plan.map_or(0, |plan| plan.work())]);
        problem.agreed(at, position, &self.point.variables, self.entries, x);
        let (mut sweep, is_real) = (Sweep::new(family, position, for_sweep), Mask::from_fn(|lane| lane < real));
        let mut cost = sweep.evaluate(x)[shape.cost_slot()];
        if let Some(plan) = plan {
            sweep.seed();
            sweep.differentiate(plan, work);
        }

        let segments = &problem.links.segments[family.link_range(position..position + 1)][shape.copies.len() * L..];
        for (weight, segments) in weights.iter_mut().zip(segments.chunks(L)) {
            *weight = Lanes::from_fn(|lane| self.prices[segments[lane.min(real - 1)] as usize / 2]);
        }
        let multipliers = Lanes::<L>::rows(&self.point.multipliers[family.row_range(position..position + 1)]);
        let mut gap = Lanes::ZERO;
        for (row, written) in shape.rows.iter().enumerate() {
            let values = sweep.values();
            let right = written.right_side.map_or(Lanes::ZERO, |slot| values[slot as usize]);
            let mut length = Lanes::ZERO;
            for (variable, slope) in plan.iter().flat_map(|plan| plan.of_output(parts + row)) {
                length += work[slope].is_finite().keep(work[slope].abs()) * self.lengths[names[variable]];
            }
            let (value, low, high) = (values[shape.row_slots().start + row], block.row_low[row], block.row_high[row]);
            let (claimed, penalty) =
                (if self.with_multipliers { multipliers[row] } else { Lanes::ZERO }, block.penalty[row]);
            let weight = if written.is_kink {
                let slope = Lanes::from_fn(|lane| {
                    let [claimed, penalty, value, length] = [claimed, penalty, value, length].map(|it| it.0[lane]);
                    kink_slope(claimed.clamp(-penalty, penalty), penalty, value, length)
                });
                cost += penalty * value.abs();
                gap += penalty * value.abs() - slope * value;
                slope
            } else {
                // A violation is at most the plain excess, so most rows cannot be the worst.
                let excess = (low - value).max(value - high);
                if (is_real & !(excess.le(Lanes::splat(found.violation)) & value.is_finite())).any() {
                    for lane in 0..real {
                        let place = Place::Row { family: at, agent: position * L + lane, row };
                        found.note_excess(value.0[lane], right.0[lane], low.0[lane], high.0[lane], place);
                    }
                }
                let multiplier = complementary(claimed, value, low, high, length);
                gap += displacement(multiplier, value, low, high);
                multiplier
            };
            weights[parts + row] = is_real.keep(weight);
        }
        found.gap += is_real.keep(gap).sum();
        found.cost += cost.0[..real].iter().sum::<f64>();
        found.cost_size += cost.abs().0[..real].iter().sum::<f64>();

        // The Jacobian keeps a row without a multiplier out of the gradient, even where its slope is infinite.
        let seed = |sweep: &mut Sweep<'_, L>| {
            let adjoints = sweep.seed().1;
            adjoints[shape.cost_slot()] = Lanes::ONE;
            if plan.is_none() {
                adjoints[variables..shape.cost_slot()].copy_from_slice(weights);
            }
        };
        seed(&mut sweep);
        terms.copy_from_slice(sweep.gradient_sizes());
        match plan {
            None => {
                seed(&mut sweep);
                gradient.copy_from_slice(sweep.gradient());
            }
            Some(plan) => {
                gradient.fill(Lanes::ZERO);
                terms.iter_mut().for_each(|size| *size = size.is_finite().keep(*size));
                plan.of_output(outputs).for_each(|(variable, slope)| gradient[variable] = work[slope]);
                for (output, &weight) in weights.iter().enumerate() {
                    for (variable, slope) in plan.of_output(output) {
                        let pull = (!weight.equals(Lanes::ZERO)).keep(weight * work[slope]);
                        gradient[variable] += pull;
                        terms[variable] += pull.abs();
                    }
                }
            }
        }
        let mut first = 0;
        for &size in shape.var_sizes.iter().filter(|&&size| size > 0) {
            let (name, mut balances) = (names[first], Balances::NONE);
            for variable in first..first + size {
                let (x, low, high) = (x[variable], block.low[variable], block.high[variable]);
                balances.note(is_real, gradient[variable], terms[variable], [x, low, high], self.lengths[name]);
            }
            found.balances[name].merge(&balances.worst());
            first += size;
        }
        pulls[..shape.copies.len()].copy_from_slice(&gradient[shape.privates..]);
        link_terms[..shape.copies.len()].copy_from_slice(&terms[shape.privates..]);
    }
}
