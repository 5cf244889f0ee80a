//! A family as a convex quadratic programme, for the factored x-step. As in Stellato and others, "OSQP: an operator
//! splitting solver for quadratic programs", its bounds and rows are left to the splitting, and an x-step solves
//!
//! ```text
//! [ P + W_x   Jᵀ    ] [x]   [ W_x t_x − q ]
//! [ J         −W⁻¹  ] [λ] = [ t − g       ]
//! ```
//!
//! for targets t and diagonal weights W. The unknowns are those of the slots: variables, parts and rows.

use std::sync::Arc;

use rayon::prelude::*;

use super::work::PER_TERM;
use super::{Blocked, Derivatives, Family, Order, Problem, Scratch, Sweep};
use crate::linalg::{Columns, Entry, Structure, fill_reducing_order};
use crate::simd::{Lanes, Mask, vectorised, with_lanes};

/// The factors on the weight of an equation or a fixed variable, and of what has no limit.
const STIFF: f64 = 1e4;
const LOOSE: f64 = 1e-4;
/// A size is at most this many times the move that changes one of its rows by that row's least term.
const MAX_SIZE: f64 = 4.0;
/// The rows through which a size reaches a variable that has no bounds.
const PROPAGATIONS: usize = 3;
/// Lets a Hessian that is singular but for rounding count as convex.
const ROUNDING_ALLOWANCE: f64 = 1e-9;
/// The most numbers in an agent's factor.
const MAX_STORED: usize = 200_000;

pub(crate) struct QuadraticProgram {
    pub structure: Structure,
    /// Of P and J, as `structure` was given them.
    pub entries: Vec<Entry>,
    /// P and J, at their places in the factor.
    pub matrix: Blocked,
    /// These four are by unknown. −q for a variable, and −g for a part. A row's g is taken off its limits.
    pub constants: Blocked,
    /// A coupled copy and a part have none, since the coordinator sees to them.
    pub low: Blocked,
    pub high: Blocked,
    /// W over the penalty: 1 / size², times [`STIFF`] or [`LOOSE`]. 0 for a row that does not bind.
    pub weights: Blocked,
    /// By coupling: Σ ln(1 / size²) over its links, and their number.
    pub link_weights: Vec<[f64; 2]>,
    /// The sum over the variables of the cost's change over a size, and their number.
    pub cost_changes: [f64; 2],
}

/// The positions of the tables in what one block is reduced to.
const CONSTANTS: usize = 0;
const LOW: usize = 1;
const HIGH: usize = 2;
const WEIGHTS: usize = 3;
const SIZES: usize = 4;
const TABLES: usize = 5;

impl Family {
    /// After [`Problem::plan_programs`], unless it is no convex quadratic programme, or too large.
    pub fn program(&self) -> Option<&QuadraticProgram> {
        self.program.get()?.as_deref()
    }

    /// Whether its constraints and parts are linear, and its cost at most quadratic.
    fn is_quadratic(&self) -> bool {
        let (forms, shape) = (self.forms_of_data(), &self.shape);
        forms[shape.variables()..shape.cost_slot()].iter().all(|form| form.degree <= 1)
            && forms[shape.cost_slot()].degree <= 2
    }
}

impl Problem {
    /// Works out [`Family::program`] for the families that have no projection.
    pub fn plan_programs(&self) {
        self.families.par_iter().filter(|family| family.program.get().is_none()).for_each(|family| {
            let is_wanted = family.structure.is_none() && self.groups[family.group].custom.is_none();
            _ = family.program.set(is_wanted.then(|| QuadraticProgram::new(self, family)).flatten().map(Arc::new));
        });
    }
}

impl QuadraticProgram {
    /// A restart changes the weight of a bound or a row by at most the first factor, and keeps it between the other two
    /// times its usual one.
    pub const ADAPTATION: [f64; 3] = [2.0, 0.01, 300.0];

    fn new(problem: &Problem, family: &Family) -> Option<Self> {
        let plan = family.is_quadratic().then(|| family.derivatives(Order::Full))??;
        let (shape, lanes) = (&family.shape, family.lanes);
        let (variables, size) = (shape.variables(), shape.cost_slot());
        let (mut entries, mut sources): (Vec<Entry>, Vec<usize>) =
            (plan.hessian_places.clone(), plan.hessian().collect());
        for unknown in variables..size {
            for (variable, source) in plan.of_output(unknown - variables) {
                entries.push((unknown as u32, variable as u32));
                sources.push(source);
            }
        }
        let rows = shape.row_slots();
        let is_equation = |at: usize| {
            rows.contains(&at)
                && (0..family.blocks).any(|block| {
                    let [low, high] = [&family.row_low, &family.row_high]
                        .map(|it| &it.numbers(block)[(at - rows.start) * lanes..][..lanes]);
                    low.iter().zip(high).any(|(low, high)| low == high)
                })
        };
        let order = fill_reducing_order(size, &entries, is_equation).order;
        Columns::count(&entries, &order, size, MAX_STORED)?;
        let structure = Structure::new(&entries, &order, size);
        let stored = structure.stored();

        let all = Blocked::with_scratch(
            family.blocks,
            (stored + TABLES * size) * lanes,
            |scratch: &mut [Scratch; 2], block, numbers| {
                with_lanes!(lanes, L => {
                    let (matrix, tables) = Lanes::<L>::rows_mut(numbers).split_at_mut(stored);
                    let work = expand(family, plan, block, scratch, tables);
                    structure.places.iter().zip(&sources).for_each(|(&place, &source)| matrix[place as usize] += work[source]);
                    vectorised(#[inline(always)] || weigh(problem, family, plan, block, work, tables));
                });
            },
        );
        let part = |first: usize, rows: usize| {
            Blocked::new(family.blocks, rows * lanes, |block, into| {
                into.copy_from_slice(&all.numbers(block)[first * lanes..][..rows * lanes])
            })
        };
        let [constants, low, high, weights, sizes] =
            [CONSTANTS, LOW, HIGH, WEIGHTS, SIZES].map(|table| part(stored + table * size, size));
        let (matrix, link_weights) = (part(0, stored), vec![[0.0; 2]; problem.couplings.len()]);
        let mut program =
            Self { structure, entries, matrix, constants, low, high, weights, link_weights, cost_changes: [0.0; 2] };
        let is_finite = [&program.matrix, &program.constants, &program.weights]
            .iter()
            .all(|it| it.stored().iter().all(|it| it.is_finite()));
        program.tally(problem, family, &sizes);
        (is_finite && with_lanes!(lanes, L => program.is_convex::<L>(family, plan))).then_some(program)
    }

    /// Of one block's x-step, in the cost model's unit.
    pub fn work(&self) -> f64 {
        2.0 * self.structure.stored() as f64 + PER_TERM * self.structure.size() as f64
    }

    /// Sets `link_weights` and `cost_changes`, from the first lane of each block.
    fn tally(&mut self, problem: &Problem, family: &Family, sizes: &Blocked) {
        let (shape, lanes) = (&family.shape, family.lanes);
        for block in 0..family.blocks {
            let (count, of) =
                (family.agents_in(block) as f64, |table: &Blocked, at: usize| table.numbers(block)[at * lanes]);
            for (link, coupling) in shape.couplings().enumerate() {
                if problem.coupled_entry(family.link_range(block..block + 1).start + link * lanes).is_some() {
                    let [sum, links] = &mut self.link_weights[coupling];
                    (*sum, *links) = (*sum - 2.0 * count * of(sizes, shape.privates + link).ln(), *links + count);
                }
            }
            for at in 0..shape.variables() {
                let (size, curvature) = (of(sizes, at), of(&self.matrix, self.structure.diagonal[at] as usize));
                self.cost_changes[0] += count * (of(&self.constants, at).abs() + curvature * size) * size;
                self.cost_changes[1] += count;
            }
        }
    }

    fn is_convex<const L: usize>(&self, family: &Family, plan: &Derivatives) -> bool {
        let (variables, structure) = (family.shape.variables(), &self.structure);
        (0..family.blocks).into_par_iter().all(|block| {
            let matrix = self.matrix.rows::<L>(block);
            let diagonal = structure.diagonal[..variables].iter().map(|&place| matrix[place as usize]);
            if plan.hessian_places.len() == variables {
                return diagonal.into_iter().all(|curvature| curvature.ge(Lanes::ZERO).all());
            }
            let mut factor = matrix.to_vec();
            for (at, &place) in structure.diagonal.iter().enumerate() {
                let own = &mut factor[place as usize];
                *own = if at < variables {
                    *own + own.abs() * ROUNDING_ALLOWANCE + 1e-150
                } else {
                    Lanes::splat(f64::INFINITY)
                };
            }
            structure.factor(&mut factor, &mut vec![Lanes::ZERO; structure.size()]).equals(Lanes::ZERO).all()
        })
    }
}

/// Differentiates a block at 0, and fills its constants and limits. Returns the derivatives' work array.
fn expand<'s, const L: usize>(
    family: &Family,
    plan: &Derivatives,
    position: usize,
    [for_sweep, own]: &'s mut [Scratch; 2],
    tables: &mut [Lanes<L>],
) -> &'s [Lanes<L>] {
    let (shape, block, mut sweep) =
        (&family.shape, family.block::<L>(position), Sweep::new(family, position, for_sweep));
    let (variables, size) = (shape.variables(), shape.cost_slot());
    let [x, work] = own.pieces([variables, plan.work()]);
    Lanes::clear(x);
    let values = sweep.evaluate(x);
    for at in 0..size {
        let infinite = Lanes::splat(f64::INFINITY);
        let (constant, low, high) = match at.checked_sub(shape.row_slots().start) {
            _ if at < variables => (Lanes::ZERO, block.low[at], block.high[at]),
            None => (-values[at], -infinite, infinite),
            Some(row) => (Lanes::ZERO, block.row_low[row] - values[at], block.row_high[row] - values[at]),
        };
        [tables[CONSTANTS * size + at], tables[LOW * size + at], tables[HIGH * size + at]] = [constant, low, high];
    }
    sweep.seed().1[size] = Lanes::ONE;
    sweep.differentiate(plan, work);
    plan.of_output(size - variables).for_each(|(variable, at)| tables[CONSTANTS * size + variable] = -work[at]);
    work
}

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
fn weigh<const L: usize>(
    problem: &Problem,
    family: &Family,
    plan: &Derivatives,
    position: usize,
    work: &[Lanes<L>],
    tables: &mut [Lanes<L>],
) {
    let (shape, penalty) = (&family.shape, family.penalty.rows::<L>(position));
    let (variables, size) = (shape.variables(), shape.cost_slot());
    let mut tables = tables.chunks_mut(size);
    let [_, low, high, weights, sizes] = [(); TABLES].map(|()| tables.next().unwrap_or_default());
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
