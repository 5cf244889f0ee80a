//! The multipliers that an answer leaves out, recovered from the condition that it is stationary.
//!
//! Those of the constraints are the least-squares solution of that condition. With them, the multiplier of a copy is
//! what cancels its agent's gradient, and so holds the agent where it is.

use rayon::prelude::*;

use super::least_squares::{Balance, Freedom};
use crate::backend::State;
use crate::problem::{Family, Order, Point, Problem, Role, Scratch, Segment, Sweep, split};
use crate::simd::{AlignedVec, Lanes, with_lanes};
use crate::spread::Spread;

/// A value this near its limit, relative to its size, is taken to be held by it. An answer is no more exact.
const NEAR: f64 = 1e-3;

impl State {
    /// As [`State::at`], for a point whose multipliers and prices are right: the copies get theirs too.
    pub fn around(problem: &Problem, mut point: Point, penalties: &[f64]) -> Self {
        for_each_copy(problem, |variable, _, entry| point.variables[variable] = point.entries[entry]);
        let gradient = gradient(problem, &point);
        let mut state = Self::at(problem, point, penalties);
        for_each_copy(problem, |variable, link, entry| {
            if problem.entries[entry].role == Role::Coupled {
                state.y[link] = -gradient[variable];
            }
        });
        state
    }
}

/// Corrects the multipliers of the rows. The point's prices come in as the multipliers of the totals' bounds alone.
pub(crate) fn estimate(problem: &Problem, point: &mut Point) {
    let mut system = System::new(problem, point);
    for at in (0..problem.families.len()).filter(|&at| needs_gradient(&problem.families[at])) {
        with_lanes!(problem.families[at].lanes, L => system.add_family::<L>(problem, at, point));
    }

    let own_slope = |at: usize, value: f64| {
        let entry = &problem.entries[at];
        let is_at_kink = (value - entry.kink).abs() <= NEAR * value.abs();
        entry.curvature * value + entry.slope + if is_at_kink { 0.0 } else { entry.weight.copysign(value - entry.kink) }
    };
    let slopes = |gradient: &[f64], point: &Point| {
        let mut slopes = vec![0.0; point.entries.len()];
        for_each_copy(problem, |variable, _, entry| slopes[entry] += gradient[variable]);
        problem.ranks().sum(&mut slopes);
        slopes.iter_mut().enumerate().for_each(|(at, slope)| *slope += own_slope(at, point.entries[at]));
        slopes
    };
    // Only top-level costs and constraints read totals, so these slopes do not depend on the prices.
    for (at, slope) in slopes(&gradient(problem, point), point).into_iter().enumerate() {
        let is_priced = problem.entries[at].is_total && problem.entries[at].role == Role::Coupled;
        point.prices[at] = Some(point.prices[at] + slope).filter(|price| is_priced && price.is_finite()).unwrap_or(0.0);
    }

    let gradient = gradient(problem, point);
    let left_over = gradient.iter().copied().chain(slopes(&gradient, point));
    for (multiplier, unknown) in system.balance.solve(left_over.collect()).into_iter().zip(&system.unknowns) {
        if multiplier.is_finite() {
            point.multipliers[unknown.row] =
                (point.multipliers[unknown.row] + multiplier).clamp(unknown.least, unknown.most);
        }
    }
}

/// An agent without copies, and with a set to project on, finds its multipliers in its first step.
fn needs_gradient(family: &Family) -> bool {
    !family.shape.copies.is_empty() || family.structure.is_none()
}

/// Calls `visit` with each copy's position among the variables, its link and its entry.
fn for_each_copy(problem: &Problem, mut visit: impl FnMut(usize, usize, usize)) {
    for family in &problem.families {
        for block in 0..family.blocks {
            let copies = family.variable_range(block..block + 1).skip(family.shape.privates * family.lanes);
            for (variable, link) in copies.zip(family.link_range(block..block + 1)) {
                problem.links.entry(link).into_iter().for_each(|entry| visit(variable, link, entry));
            }
        }
    }
}

/// By variable: the gradient of each agent's cost, priced parts and weighted rows; 0 where it is not finite.
fn gradient(problem: &Problem, point: &Point) -> AlignedVec {
    let mut gradient = AlignedVec::zeros(problem.sizes.variables);
    let jobs: Vec<_> = problem.jobs.iter().filter(|job| needs_gradient(&problem.families[job.family])).collect();
    let pieces = split(&mut gradient, jobs.iter().map(|job| job.variables.clone()));
    (jobs, pieces).into_par_iter().spread().for_each_init(Scratch::default, |scratch, (job, piece)| {
        let (family, shape) = (&problem.families[job.family], &problem.families[job.family].shape);
        with_lanes!(family.lanes, L => {
            for (block, x) in job.blocks.clone().zip(Lanes::<L>::rows_mut(piece).chunks_mut(shape.variables().max(1))) {
                problem.agreed(job.family, block, &point.variables, &point.entries, x);
                let mut sweep = Sweep::new(family, block, scratch);
                sweep.evaluate(x);
                let adjoints = sweep.seed().1;
                adjoints[shape.cost_slot()] = Lanes::ONE;
                adjoints[shape.row_slots()].copy_from_slice(Lanes::rows(&point.multipliers[family.row_range(block..block + 1)]));
                let parts = family.link_range(block..block + 1).skip(shape.copies.len() * L).step_by(L);
                for (adjoint, link) in adjoints[shape.part_slots()].iter_mut().zip(parts) {
                    *adjoint = Lanes::from_fn(|lane| problem.links.entry(link + lane).map_or(0.0, |at| point.prices[at]));
                }
                x.iter_mut().zip(sweep.gradient()).for_each(|(x, &slope)| *x = slope.is_finite().keep(slope));
            }
        });
    });
    gradient
}

/// The equations are the variables and then the entries. Each row that is at its limit has a multiplier to find.
struct System {
    balance: Balance,
    unknowns: Vec<Unknown>,
}

struct Unknown {
    /// Its position among the point's multipliers.
    row: usize,
    least: f64,
    most: f64,
}

/// `typical` is the size of the values around it, for bounds that give no size.
fn freedom(value: f64, low: f64, high: f64, typical: f64) -> Freedom {
    let reach = NEAR * typical.min(high - low);
    Freedom { can_fall: value - low > reach, can_rise: high - value > reach }
}

impl System {
    fn new(problem: &Problem, point: &Point) -> Self {
        let mut balance = Balance::default();
        balance.freedoms.resize(problem.sizes.variables, Freedom::default());
        for layout in &problem.couplings {
            let values = &point.entries[layout.clone()];
            let typical = values.iter().map(|value| value.abs()).sum::<f64>() / values.len() as f64;
            balance.freedoms.extend(layout.clone().zip(values).map(|(at, &value)| {
                let entry = &problem.entries[at];
                // No rank can solve the equation of an entry that others have multipliers in.
                let spans_ranks = problem.links.copies(at).len() < problem.links.uses(Segment::copies(at));
                let is_at_kink = entry.weight > 0.0 && (value - entry.kink).abs() <= NEAR * typical;
                if entry.is_total || is_at_kink || spans_ranks {
                    Freedom::default()
                } else {
                    freedom(value, entry.low, entry.high, typical)
                }
            }));
        }
        Self { balance, unknowns: Vec::new() }
    }

    /// Also sets the multipliers that need no solving for: those of `abs` costs away from their kinks.
    fn add_family<const L: usize>(&mut self, problem: &Problem, at: usize, point: &mut Point) {
        let (family, shape) = (&problem.families[at], &problem.families[at].shape);
        let Some(plan) = (!shape.rows.is_empty()).then(|| family.derivatives(Order::JacobianOnly)).flatten() else {
            return;
        };
        let [mut for_sweep, mut own] = <[Scratch; 2]>::default();
        for position in 0..family.blocks {
            let (block, blocks) = (family.block::<L>(position), position..position + 1);
            let [x, work] = own.pieces::<L, 2>([shape.variables(), plan.work()]);
            problem.agreed(at, position, &point.variables, &point.entries, x);
            let mut sweep = Sweep::new(family, position, &mut for_sweep);
            sweep.evaluate(x);
            sweep.seed();
            sweep.differentiate(plan, work);
            let [first_variable, first_row, first_link] =
                [family.variable_range(blocks.clone()), family.row_range(blocks.clone()), family.link_range(blocks)]
                    .map(|range| range.start);
            for lane in 0..family.agents_in(position) {
                let typical = x[..shape.privates].iter().map(|x| x.0[lane].abs()).sum::<f64>() / shape.privates as f64;
                for (variable, &value) in x[..shape.privates].iter().enumerate() {
                    let [value, low, high] =
                        [value, block.low[variable], block.high[variable]].map(|lanes| lanes.0[lane]);
                    self.balance.freedoms[first_variable + variable * L + lane] = freedom(value, low, high, typical);
                }
                let equation = |variable: usize| match variable.checked_sub(shape.privates) {
                    None => Some(first_variable + variable * L + lane),
                    Some(copy) => {
                        problem.links.entry(first_link + copy * L + lane).map(|entry| problem.sizes.variables + entry)
                    }
                };
                for (row, value) in sweep.values()[shape.row_slots()].iter().enumerate() {
                    let [value, low, high, penalty] =
                        [*value, block.row_low[row], block.row_high[row], block.penalty[row]]
                            .map(|lanes| lanes.0[lane]);
                    let slopes =
                        || plan.of_output(shape.parts.len() + row).map(|(variable, by)| (variable, work[by].0[lane]));
                    let size: f64 = slopes().map(|(variable, slope)| (slope * x[variable].0[lane]).abs()).sum();
                    let (place, reach) = (first_row + row * L + lane, NEAR * (size + value.abs()));
                    let (is_low, is_high) = (low == high || value - low <= reach, low == high || high - value <= reach);
                    if shape.rows[row].is_kink && value.abs() > reach {
                        point.multipliers[place] = penalty.copysign(value);
                    } else if reach.is_finite() && (is_low || is_high) {
                        self.balance.add_multiplier(
                            slopes().filter_map(|(variable, slope)| Some((equation(variable)?, slope))),
                        );
                        let (least, most) = (if is_low { -penalty } else { 0.0 }, if is_high { penalty } else { 0.0 });
                        self.unknowns.push(Unknown { row: place, least, most });
                    }
                }
            }
        }
    }
}
