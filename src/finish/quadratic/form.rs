//! A family, or the shared entries and totals, as a quadratic programme.
//!
//! Its unknowns are the slots, which hold variables and then multipliers, and after them a slack for each range. With
//! K = [P Jᵀ; J 0], the conditions of optimality are K · values + constants = the forces of the bounds.

use std::ops::Range;

use crate::finish::Finish;
use crate::finish::elimination::{Assembly, Elimination};
use crate::finish::numbering::NONE;
use crate::interior::{Layout, Limits};
use crate::linalg::Entry;
use crate::problem::{Blocked, Family, Order, Problem, Tables};
use crate::simd::{Lanes, with_lanes};

/// Lets a Hessian that is singular but for rounding count as convex.
const ROUNDING_ALLOWANCE: f64 = 1e-9;

/// A bound that some agent has: the lower one if `sign` is 1, and the upper one if it is −1.
#[derive(Clone, Copy)]
pub(super) struct Side {
    pub unknown: usize,
    pub sign: f64,
    /// On the central path, d · z is this multiple of μ.
    pub weight: f64,
}

pub(super) struct Form {
    pub lanes: usize,
    /// Where the variables end, the rows start, and the slots end.
    pub variables: usize,
    pub first_row: usize,
    pub slots: usize,
    /// The row of each slack.
    pub ranges: Vec<usize>,
    /// The rows of `abs` costs. The multiplier of each lies within ± its weight.
    pub kinks: Vec<usize>,
    /// Those of the variables and slacks, and then both of each kink's multiplier.
    pub sides: Vec<Side>,
    /// By slot: whether its bounds and its condition are seen to here, and not by the coordinator.
    pub is_private: Vec<bool>,
    /// K, without what is 0 for all: [slot, coefficient] on the diagonal, and [slot, slot, coefficient] below it.
    pub diagonal: Vec<[u32; 2]>,
    pub below: Vec<[u32; 3]>,
    pub coefficients: Blocked,
    /// By slot, and by row.
    low: Blocked,
    high: Blocked,
    penalty: Blocked,
    /// Of a family: its elimination's, from the coefficients; and the private slots of its boundary.
    pub assembly: Assembly,
    pub left: Vec<u32>,
}

impl Form {
    /// None if a number is not finite, or the cost is plainly not convex.
    pub fn of_family(problem: &Problem, family: &Family, elimination: &Elimination) -> Option<(Self, Tables)> {
        let tables =
            Some(Tables::new(problem, family, family.derivatives(Order::Full)?, false)).filter(Tables::is_finite)?;
        let (shape, rows) = (&family.shape, &tables.coefficient_rows);
        let mut is_used = vec![false; tables.coefficients.numbers(0).len() / family.lanes];
        for block in tables.coefficients.stored().chunks((is_used.len() * family.lanes).max(1)) {
            let each = is_used.iter_mut().zip(block.chunks(family.lanes));
            each.filter(|(is_used, _)| !**is_used)
                .for_each(|(is_used, row)| *is_used = row.iter().any(|&it| it != 0.0));
        }
        let [of_factor, of_complement] = [&elimination.assembly.of_factor, &elimination.assembly.of_complement]
            .map(|list| list.iter().copied().filter(|it| is_used[rows[it[0] as usize] as usize]).collect::<Vec<_>>());
        let mut sources: Vec<usize> = of_factor.iter().chain(&of_complement).map(|it| it[0] as usize).collect();
        sources.sort_unstable();
        let entries = sources.iter().map(|&source| (elimination.entries[source], rows[source]));
        let counts = [shape.variables(), shape.row_slots().start];
        let mut form =
            Self::new(&tables, entries, family.penalty.clone(), counts, elimination.is_private.clone(), family);
        let by_row =
            |list: Vec<[u32; 2]>| list.into_iter().map(|[source, place]| [rows[source as usize], place]).collect();
        form.assembly = Assembly { of_factor: by_row(of_factor), of_complement: by_row(of_complement) };
        form.left = elimination.boundary.iter().copied().filter(|&slot| form.is_private[slot as usize]).collect();
        with_lanes!(family.lanes, L => form.may_be_convex::<L>(family.blocks)).then_some((form, tables))
    }

    /// The shared entries and totals, as one agent. By slot, `sizes` and `constants` are the sums of their links'. A
    /// variable that `is_taken` by an agent is fixed here.
    pub fn of_border(finish: &Finish<'_>, [sizes, constants]: [Vec<f64>; 2], is_taken: &[bool]) -> (Self, Tables) {
        let (problem, numbering, border) = (finish.problem, &finish.numbering, finish.numbering.border);
        let (variables, mut sizes, mut constants) = (border.variables, sizes, constants);
        let mut low = [&numbering.low[..variables], &numbering.row_low[..border.rows]].concat();
        let mut high = [&numbering.high[..variables], &numbering.row_high[..border.rows]].concat();
        for (at, variable) in numbering.entries_with_variables() {
            let (entry, copies) = (&problem.entries[at], problem.links.copies(at).len() as f64);
            let of_parts = if entry.is_total { sizes[variables + numbering.entry_rows[at] as usize] } else { 0.0 };
            let choices = [of_parts, sizes[variable] / copies, high[variable] - low[variable], entry.start.abs()];
            let size = choices.into_iter().find(|size| size.is_normal()).unwrap_or(1.0);
            (sizes[variable], constants[variable]) = (size.min(high[variable] - low[variable]), -entry.slope);
            if is_taken[variable] {
                (low[variable], high[variable]) = (entry.start, entry.start);
            }
        }
        for &(entry, row) in &numbering.kinks {
            constants[variables + row] = -problem.entries[entry].kink;
            sizes[variables + row] = sizes[numbering.entry_variables[entry] as usize];
        }
        for row in variables..low.len() {
            let constant = std::mem::take(&mut constants[row]);
            (low[row], high[row]) = (low[row] - constant, high[row] - constant);
            sizes[row] = Some(sizes[row]).filter(|size| size.is_normal()).unwrap_or(1.0);
        }
        let table = |numbers: &[f64]| Blocked::new(1, numbers.len(), |_, table| table.copy_from_slice(numbers));
        let tables = Tables {
            coefficients: table(&finish.own_entries.iter().map(|it| it.1).collect::<Vec<_>>()),
            coefficient_rows: Vec::new(),
            constants: table(&constants),
            low: table(&low),
            high: table(&high),
            sizes: table(&sizes),
            weights: Blocked::default(),
            cost: table(&[0.0]),
        };
        let slot = |unknown: u32| border.slot(unknown as usize).unwrap_or_default() as u32;
        let entries = finish.own_entries.iter().map(|&((a, b), _)| (slot(a), slot(b))).zip(0..);
        let penalty = table(&numbering.penalty[..border.rows]);
        let mut form = Self::new(&tables, entries, penalty, [variables; 2], vec![true; low.len()], None);
        form.weigh_sides(finish);
        (form, tables)
    }

    /// A bound on an entry with n links weighs √n. With 1, the agents' many bounds would press it nearly shut from the start.
    fn weigh_sides(&mut self, Finish { problem, numbering, .. }: &Finish<'_>) {
        let of_rows = numbering.entry_rows.iter().enumerate().filter(|(_, row)| **row != NONE);
        let of_rows = of_rows.map(|(entry, &row)| (entry, row as usize)).chain(numbering.kinks.iter().copied());
        let mut links = vec![1; self.slots];
        for (entry, slot) in
            numbering.entries_with_variables().chain(of_rows.map(|(at, row)| (at, self.first_row + row)))
        {
            links[slot] = problem.links.copies(entry).len().max(problem.links.parts(entry).len()).max(1);
        }
        for side in &mut self.sides {
            let slot = side.unknown.checked_sub(self.slots).map_or(side.unknown, |at| self.ranges[at]);
            side.weight = (links[slot] as f64).sqrt();
        }
    }

    fn new<'f>(
        tables: &Tables,
        entries: impl Iterator<Item = (Entry, u32)> + Clone,
        penalty: Blocked,
        [variables, first_row]: [usize; 2],
        is_private: Vec<bool>,
        family: impl Into<Option<&'f Family>>,
    ) -> Self {
        let (lanes, blocks) = family.into().map_or((1, 1), |family| (family.lanes, family.blocks));
        let mut form = Self {
            slots: is_private.len(),
            ranges: Vec::new(),
            kinks: Vec::new(),
            sides: Vec::new(),
            diagonal: entries.clone().filter(|((a, b), _)| a == b).map(|((a, _), row)| [a, row]).collect(),
            below: entries.filter(|((a, b), _)| a != b).map(|((a, b), row)| [a, b, row]).collect(),
            coefficients: tables.coefficients.clone(),
            low: tables.low.clone(),
            high: tables.high.clone(),
            assembly: Assembly { of_factor: Vec::new(), of_complement: Vec::new() },
            left: Vec::new(),
            lanes,
            variables,
            first_row,
            is_private,
            penalty,
        };
        let rows = form.slots - first_row;
        let layout = with_lanes!(lanes, L => Layout::new(variables, rows, (0..blocks).map(|at| form.limits::<L>(at))));
        form.ranges = layout.ranged_rows().map(|row| first_row + row).collect();
        form.kinks = layout.penalised_rows().map(|row| first_row + row).collect();
        let unknown = |at: usize| if at < variables { at } else { at - variables + form.slots };
        let simple = layout.simple_bounds().filter(|&(at, _)| at >= variables || form.is_private[at]);
        let of_kinks =
            form.kinks.iter().flat_map(|&unknown| [1.0, -1.0].map(|sign| Side { unknown, sign, weight: 1.0 }));
        form.sides =
            simple.map(|(at, sign)| Side { unknown: unknown(at), sign, weight: 1.0 }).chain(of_kinks).collect();
        form
    }

    /// Whether every minor of P up to 2 × 2 is. The factors' inertia shows the rest.
    fn may_be_convex<const L: usize>(&self, blocks: usize) -> bool {
        let mut curvatures = vec![Lanes::<L>::ZERO; self.variables];
        (0..if self.coefficients.is_uniform() { 1 } else { blocks }).all(|block| {
            let values = self.coefficients.rows::<L>(block);
            self.diagonal.iter().for_each(|&[at, row]| curvatures[at as usize] = values[row as usize]);
            let mut of_hessian = self.below.iter().take_while(|it| (it[0] as usize) < self.variables);
            self.diagonal.iter().all(|&[_, row]| values[row as usize].ge(Lanes::ZERO).all())
                && of_hessian.all(|&[a, b, row]| {
                    let most = curvatures[a as usize] * curvatures[b as usize] * (1.0 + ROUNDING_ALLOWANCE);
                    (values[row as usize] * values[row as usize]).le(most).all()
                })
        })
    }

    pub fn unknowns(&self) -> usize {
        self.slots + self.ranges.len()
    }

    /// The sides of the variables and slacks, and those of the multipliers.
    #[inline(always)]
    pub fn primal_and_dual_sides(&self) -> [Range<usize>; 2] {
        let split = self.sides.len() - 2 * self.kinks.len();
        [0..split, split..self.sides.len()]
    }

    #[inline(always)]
    pub fn limits<const L: usize>(&self, block: usize) -> Limits<'_, L> {
        let (low, high) = (self.low.rows(block), self.high.rows(block));
        let (row_low, row_high) = (&low[self.first_row..], &high[self.first_row..]);
        Limits {
            low: &low[..self.variables],
            high: &high[..self.variables],
            row_low,
            row_high,
            penalty: self.penalty.rows(block),
        }
    }

    /// The bounds of a variable, a kink's multiplier or a slack.
    #[inline(always)]
    pub fn bounds<const L: usize>(&self, limits: &Limits<'_, L>, unknown: usize) -> [Lanes<L>; 2] {
        if unknown < self.variables {
            [limits.low[unknown], limits.high[unknown]]
        } else if unknown < self.slots {
            [-limits.penalty[unknown - self.first_row], limits.penalty[unknown - self.first_row]]
        } else {
            let row = self.ranges[unknown - self.slots] - self.first_row;
            [limits.row_low[row], limits.row_high[row]]
        }
    }
}
