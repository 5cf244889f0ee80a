//! The numbers of a family whose parts and rows are linear.

use std::sync::atomic::{AtomicBool, Ordering};

use rustc_hash::FxHashMap;

use super::weights::weigh;
use crate::problem::{Block, Blocked, Derivatives, Family, Problem, Scratch, Sweep};
use crate::simd::{Lanes, in_lanes, with_lanes};

/// Its cost is ½ xᵀPx + qᵀx + c, and its parts and rows are Jx + g.
#[derive(Clone)]
pub(crate) struct Tables {
    /// The values of P and J, in the order of [`Derivatives::entries`]. Entries that are equal for every agent, as those
    /// of a model's time steps are, share a row.
    pub coefficients: Blocked,
    pub coefficient_rows: Vec<u32>,
    /// These five are by slot. −q for a variable, and −g for a part. A row's g is taken off its limits.
    pub constants: Blocked,
    /// A coupled copy and a part have none, since the coordinator sees to them.
    pub low: Blocked,
    pub high: Blocked,
    /// How far a variable may move, and the largest term of a part or a row.
    pub sizes: Blocked,
    /// As [`QuadraticProgram::weights`](super::QuadraticProgram::weights).
    pub weights: Blocked,
    /// c.
    pub cost: Blocked,
}

impl Tables {
    /// If the cost `is_linearized`, P and q are left out.
    pub fn new(problem: &Problem, family: &Family, plan: &Derivatives, is_linearized: bool) -> Self {
        let outputs = family.shape.cost_slot() - family.shape.variables();
        let of_jacobian = (0..outputs).flat_map(|output| plan.of_output(output).map(|(_, source)| source));
        let sources: Vec<usize> = plan.hessian().filter(|_| !is_linearized).chain(of_jacobian).collect();
        with_lanes!(family.lanes, L => tabulate::<L>(problem, family, plan, &sources, is_linearized))
    }

    pub fn is_finite(&self) -> bool {
        let is_finite = |table: &Blocked| table.stored().iter().fold(true, |all, it| all & it.is_finite());
        [&self.coefficients, &self.constants, &self.weights].into_iter().all(is_finite)
    }
}

/// The `sources` are rows of the derivatives' work array.
fn tabulate<const L: usize>(
    problem: &Problem,
    family: &Family,
    plan: &Derivatives,
    sources: &[usize],
    is_linearized: bool,
) -> Tables {
    let (size, zeros) = (family.shape.cost_slot(), vec![Lanes::<L>::ZERO; family.shape.variables()]);
    let of_cost = f64::from(!is_linearized);
    let fill = |rows: Vec<u32>| {
        let (distinct, holds) = (rows.iter().max().map_or(0, |&last| last as usize + 1), AtomicBool::new(true));
        let lengths = [distinct, size, size, size, size, size, 1].map(|rows| rows * L);
        let tables = Blocked::several(family.blocks, lengths, |scratch: &mut [Scratch; 2], block, tables| {
            let [coefficients, constants, low, high, weights, sizes, cost] = tables.map(Lanes::<L>::rows_mut);
            let (sweep, work) = differentiate(family, plan, block, &zeros, of_cost, scratch);
            cost[0] = sweep.values()[size];
            limits(family.block(block), sweep.values(), [constants, low, high]);
            for (variable, at) in plan.of_output(size - zeros.len()).filter(|_| !is_linearized) {
                constants[variable] = -work[at];
            }
            rows.iter().zip(sources).for_each(|(&row, &source)| coefficients[row as usize] = work[source]);
            if !rows.iter().zip(sources).all(|(&row, &source)| coefficients[row as usize].equals(work[source]).all()) {
                holds.store(false, Ordering::Relaxed);
            }
            in_lanes::<L, _>(
                #[inline(always)]
                || weigh(problem, family, plan, block, work, [low, high, weights, sizes]),
            );
        });
        let [coefficients, constants, low, high, weights, sizes, cost] = tables;
        (
            Tables { coefficients, coefficient_rows: rows, constants, low, high, sizes, weights, cost },
            holds.into_inner(),
        )
    };
    // Two blocks tell which entries seem equal, and the others show whether they are.
    let ([mut first, mut last], mut known) = (<[[Scratch; 2]; 2]>::default(), FxHashMap::default());
    let samples = [(0, &mut first), (family.blocks - 1, &mut last)]
        .map(|(block, scratch)| differentiate(family, plan, block, &zeros, of_cost, scratch).1);
    let rows = sources.iter().map(|&source| {
        let next = known.len() as u32;
        *known.entry(samples.map(|work| work[source].0.map(f64::to_bits))).or_insert(next)
    });
    if let (tables, true) = fill(rows.collect()) {
        return tables;
    }
    fill((0..sources.len() as u32).collect()).0
}

/// Returns the derivatives' work array, with the Hessian of `of_cost` times the cost.
pub(super) fn differentiate<'s, const L: usize>(
    family: &'s Family,
    plan: &Derivatives,
    position: usize,
    x: &[Lanes<L>],
    of_cost: f64,
    [for_sweep, own]: &'s mut [Scratch; 2],
) -> (Sweep<'s, L>, &'s [Lanes<L>]) {
    let (mut sweep, work) = (Sweep::new(family, position, for_sweep), own.rows(plan.work()));
    sweep.evaluate(x);
    sweep.seed().1[family.shape.cost_slot()] = Lanes::splat(of_cost);
    sweep.differentiate(plan, work);
    (sweep, work)
}

/// Fills a block's limits, and its parts' constants, from its `values` at 0.
fn limits<const L: usize>(block: Block<'_, L>, values: &[Lanes<L>], [constants, lows, highs]: [&mut [Lanes<L>]; 3]) {
    let shape = &block.family.shape;
    let (variables, size) = (shape.variables(), shape.cost_slot());
    for at in 0..size {
        let infinite = Lanes::splat(f64::INFINITY);
        let (constant, low, high) = match at.checked_sub(shape.row_slots().start) {
            _ if at < variables => (Lanes::ZERO, block.low[at], block.high[at]),
            None => (-values[at], -infinite, infinite),
            Some(row) => (Lanes::ZERO, block.row_low[row] - values[at], block.row_high[row] - values[at]),
        };
        [constants[at], lows[at], highs[at]] = [constant, low, high];
    }
}
