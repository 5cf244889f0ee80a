//! A family as a convex quadratic programme, for the factored x-step. As in Stellato and others, "OSQP: an operator
//! splitting solver for quadratic programs", its bounds and rows are left to the splitting, and an x-step solves
//!
//! ```text
//! [ P + W_x   Jᵀ    ] [x]   [ W_x t_x − q ]
//! [ J         −W⁻¹  ] [λ] = [ t − g       ]
//! ```
//!
//! for targets t and diagonal weights W. The unknowns are those of the slots: variables, parts and rows.
//!
//! A cost that is more than a quadratic is linearized. Then the x-step supplies q, and a diagonal P.

mod tables;
mod weights;

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;
pub(crate) use tables::Tables;
use tables::differentiate;

use super::work::PER_TERM;
use super::{Blocked, Derivatives, Family, Order, Problem, Start};
use crate::linalg::{Columns, Entry, Levels, Structure, fill_reducing_order};
use crate::simd::{Lanes, with_lanes};
use crate::spread::Spread;

/// Lets a Hessian that is singular but for rounding count as convex.
const ROUNDING_ALLOWANCE: f64 = 1e-9;
/// The most numbers in an agent's factor.
const MAX_STORED: usize = 200_000;
/// A linearized cost's curvature may grow this many times between two restarts.
const HEADROOM: f64 = 2.0;

pub(crate) struct QuadraticProgram {
    pub structure: Structure,
    levels: OnceLock<(Levels<3>, [Levels<2>; 2])>,
    /// Of P and J, as `structure` was given them.
    pub entries: Vec<Entry>,
    /// These two, `constants`, `low` and `high` are those of [`Tables`].
    pub coefficients: Blocked,
    pub coefficient_rows: Vec<u32>,
    /// If the cost is linearized, by variable: P over the size of the Hessian's diagonal. For a convex cost, a diagonal
    /// times the entries of each row bounds the Hessian.
    pub overlaps: Option<Blocked>,
    /// Of one block's x-step, in the cost model's unit.
    pub work: f64,
    pub constants: Blocked,
    pub low: Blocked,
    pub high: Blocked,
    /// W over the penalty: 1 / size², times [`STIFF`] or [`LOOSE`]. 0 for a row that does not bind.
    pub weights: Blocked,
    /// By coupling: Σ ln(1 / size²) over its links, and their number.
    pub link_weights: Vec<[f64; 2]>,
    /// The sum over the variables of the cost's change over a size, and their number.
    pub cost_changes: [f64; 2],
}

impl Family {
    /// After [`Problem::plan_programs`], unless a constraint or a part is not linear, a quadratic cost is not convex, or it
    /// is too large.
    pub fn program(&self) -> Option<&QuadraticProgram> {
        self.program.get()?.as_deref()
    }
}

impl Problem {
    /// Whether all parts and rows are linear, and no cost is more than a quadratic.
    pub fn is_quadratic(&self) -> bool {
        self.families.iter().all(|family| {
            let (forms, cost) = (family.forms_of_data(), family.shape.cost_slot());
            forms[cost].degree <= 2 && forms[..cost].iter().all(|form| form.degree <= 1)
        })
    }

    /// Works out [`Family::program`] for the families that have no projection.
    pub fn plan_programs(&self) {
        let each = self.families.par_iter().zip(&self.scales().starts).spread();
        each.filter(|(family, _)| family.program.get().is_none()).for_each(|(family, &start)| {
            let is_wanted = family.structure.is_none() && self.groups[family.group].custom.is_none();
            let program = is_wanted.then(|| QuadraticProgram::new(self, family, start));
            _ = family.program.set(program.flatten().map(Arc::new));
        });
    }
}

impl QuadraticProgram {
    /// A restart changes the weight of a bound or a row by at most the first factor, and keeps it between the other two
    /// times its usual one.
    pub const ADAPTATION: [f64; 3] = [2.0, 0.01, 300.0];

    fn new(problem: &Problem, family: &Family, start: Start) -> Option<Self> {
        let (shape, lanes, forms) = (&family.shape, family.lanes, family.forms_of_data());
        let (variables, size) = (shape.variables(), shape.cost_slot());
        let is_linearized = forms[size].degree > 2;
        if forms[variables..size].iter().any(|form| form.degree > 1) || (is_linearized && start != Start::Ordinary) {
            return None;
        }
        let plan = family.derivatives(Order::Full)?;
        let mut entries = plan.entries(shape);
        entries.drain(..if is_linearized { plan.hessian_places.len() } else { 0 });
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

        let tables = Some(Tables::new(problem, family, plan, is_linearized)).filter(Tables::is_finite)?;
        let Tables { coefficients, coefficient_rows, constants, low, high, weights, sizes, .. } = tables;
        let of_tapes = if is_linearized { family.work() as f64 } else { 0.0 };
        let mut program = Self {
            work: 2.0 * structure.stored() as f64 + PER_TERM * size as f64 + of_tapes,
            overlaps: is_linearized.then(|| overlaps(family, plan)),
            link_weights: vec![[0.0; 2]; problem.couplings.len()],
            cost_changes: [0.0; 2],
            levels: OnceLock::new(),
            structure,
            entries,
            coefficients,
            coefficient_rows,
            constants,
            low,
            high,
            weights,
        };
        with_lanes!(lanes, L => program.tally::<L>(problem, family, plan, &sizes));
        (is_linearized || with_lanes!(lanes, L => program.is_convex::<L>(family, plan))).then_some(program)
    }

    /// Of the factorisation, and of the forward and the backward solve.
    pub fn levels(&self) -> &(Levels<3>, [Levels<2>; 2]) {
        self.levels.get_or_init(|| (self.structure.factor_levels(), self.structure.solve_levels()))
    }

    /// Puts a block's P and J at their places in a factor, and zeros elsewhere.
    #[inline(always)]
    pub fn fill<const L: usize>(&self, block: usize, factor: &mut [Lanes<L>]) {
        let coefficients = self.coefficients.rows(block);
        Lanes::clear(factor);
        for (&place, &row) in self.structure.places.iter().zip(&self.coefficient_rows) {
            factor[place as usize] = coefficients[row as usize];
        }
    }

    /// Sets `link_weights` and `cost_changes`, from the first lane of each block.
    fn tally<const L: usize>(&mut self, problem: &Problem, family: &Family, plan: &Derivatives, sizes: &Blocked) {
        let (shape, lanes, mut scratch) = (&family.shape, family.lanes, Default::default());
        for block in 0..family.blocks {
            let (count, of) =
                (family.agents_in(block) as f64, |table: &Blocked, at: usize| table.numbers(block)[at * lanes]);
            for (link, coupling) in shape.couplings().enumerate() {
                if problem.coupled_entry(family.link_range(block..block + 1).start + link * lanes).is_some() {
                    let [sum, links] = &mut self.link_weights[coupling];
                    (*sum, *links) = (*sum - 2.0 * count * of(sizes, shape.privates + link).ln(), *links + count);
                }
            }
            // By variable: the cost's slope and its curvature.
            let mut terms = vec![[0.0; 2]; shape.variables()];
            let diagonal = plan.hessian_places.iter().enumerate().filter(|(_, (a, b))| a == b);
            if self.overlaps.is_some() {
                let work = differentiate::<L>(family, plan, block, family.start.rows(block), 1.0, &mut scratch).1;
                plan.of_output(shape.cost_slot() - shape.variables())
                    .for_each(|(at, source)| terms[at][0] = work[source].0[0]);
                diagonal.for_each(|(entry, &(at, _))| terms[at as usize][1] = work[plan.hessian().start + entry].0[0]);
            } else {
                for (entry, &(at, _)) in diagonal {
                    let curvature = of(&self.coefficients, self.coefficient_rows[entry] as usize);
                    terms[at as usize] = [of(&self.constants, at as usize), curvature];
                }
            }
            for (at, terms) in terms.into_iter().enumerate() {
                let ([slope, curvature], size) =
                    (terms.map(|it| if it.is_finite() { it.abs() } else { 0.0 }), of(sizes, at));
                self.cost_changes[0] += count * (slope + curvature * size) * size;
                self.cost_changes[1] += count;
            }
        }
    }

    fn is_convex<const L: usize>(&self, family: &Family, plan: &Derivatives) -> bool {
        let (variables, structure) = (family.shape.variables(), &self.structure);
        (0..family.blocks).into_par_iter().spread().all(|block| {
            if plan.hessian_places.len() == variables {
                let curvature = |&row: &u32| self.coefficients.rows::<L>(block)[row as usize];
                return self.coefficient_rows[..variables].iter().all(|row| curvature(row).ge(Lanes::ZERO).all());
            }
            let mut factor = vec![Lanes::<L>::ZERO; structure.stored()];
            self.fill(block, &mut factor);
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

fn overlaps(family: &Family, plan: &Derivatives) -> Blocked {
    let mut counts = vec![0.0; family.shape.variables()];
    for &(a, b) in &plan.hessian_places {
        counts[a as usize] += HEADROOM;
        counts[b as usize] += if a == b { 0.0 } else { HEADROOM };
    }
    Blocked::new(1, counts.len() * family.lanes, |_, numbers| {
        numbers.chunks_mut(family.lanes).zip(&counts).for_each(|(row, &count)| row.fill(count));
    })
}
