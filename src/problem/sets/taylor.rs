//! The coefficients from which the sets are recognised.

use rayon::prelude::*;

use crate::problem::{Blocked, Derivatives, Family, Order, Scratch, Sweep};
use crate::simd::{Lanes, with_lanes};
use crate::spread::Spread;

/// A quadratic's slope this far out gives its curvature to full precision.
const FAR: f64 = (1_u128 << 100) as f64;

/// The outputs of a family, taken as separable quadratics: their values and slopes at 0, and their curvatures.
pub(super) struct Taylor<'a> {
    pub family: &'a Family,
    pub plan: &'a Derivatives,
    /// Of the parts, of the rows and of the cost, which often differ in whether all agents have the same.
    slopes: [Blocked; 3],
    curvatures: [Blocked; 3],
    /// Where each of those starts in the Jacobian.
    firsts: [usize; 3],
    pub part_values: Blocked,
    row_values: Blocked,
}

/// One variable's terms in an output.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub variable: usize,
    pub slope: f64,
    pub curvature: f64,
}

impl<'a> Taylor<'a> {
    pub fn new(family: &'a Family) -> Option<Self> {
        let (plan, shape) = (family.derivatives(Order::JacobianOnly)?, &family.shape);
        let (parts, rows) = (shape.parts.len(), shape.rows.len());
        let ends = [0, parts, parts + rows, parts + rows + 1].map(|output| plan.output_starts[output] as usize);
        let [a, b, c] = [0, 1, 2].map(|kind| ends[kind + 1] - ends[kind]);
        let sizes = [a, b, c, a, b, c, parts, rows].map(|rows| rows * family.lanes);
        let tables = Blocked::several(family.blocks, sizes, |[for_sweep, own]: &mut [Scratch; 2], block, tables| {
            with_lanes!(family.lanes, L => {
                let mut sweep = Sweep::<L>::new(family, block, for_sweep);
                let [x, work] = own.pieces([shape.variables(), plan.work()]);
                let mut tables = tables.map(Lanes::<L>::rows_mut);
                for (at, first) in [(FAR, 3), (0.0, 0)] {
                    x.fill(Lanes::splat(at));
                    sweep.evaluate(x);
                    sweep.seed();
                    sweep.differentiate(plan, work);
                    (0..3).for_each(|kind| tables[first + kind].copy_from_slice(&work[plan.jacobian()][ends[kind]..ends[kind + 1]]));
                }
                let curvatures = tables[3..6].iter_mut().flat_map(|table| table.iter_mut());
                curvatures.zip(&work[plan.jacobian()]).for_each(|(far, near)| *far = (*far - *near) * FAR.recip());
                tables[6].copy_from_slice(&sweep.values()[shape.part_slots()]);
                tables[7].copy_from_slice(&sweep.values()[shape.row_slots()]);
            });
        });
        let [slopes, curvatures] = [0, 3].map(|first| [0, 1, 2].map(|kind| tables[first + kind].clone()));
        let ([.., part_values, row_values], firsts) =
            (tables, [0, 1, 2].map(|kind| plan.jacobian().start + ends[kind]));
        Some(Self { family, plan, slopes, curvatures, firsts, part_values, row_values })
    }

    /// 0 for a part, 1 for a row and 2 for the cost.
    fn kind(&self, output: usize) -> usize {
        let shape = &self.family.shape;
        usize::from(output >= shape.parts.len()) + usize::from(output >= shape.parts.len() + shape.rows.len())
    }

    #[inline]
    pub fn terms(&self, block: usize, lane: usize, output: usize) -> impl Iterator<Item = Term> {
        let (kind, lanes) = (self.kind(output), self.family.lanes);
        let [slopes, curvatures] = [&self.slopes, &self.curvatures].map(|tables| tables[kind].numbers(block));
        self.plan.of_output(output).map(move |(variable, at)| {
            let place = (at - self.firsts[kind]) * lanes + lane;
            Term { variable, slope: slopes[place], curvature: curvatures[place] }
        })
    }

    /// `rows` numbers for each agent. `fill` gets a block, a lane, and a setter by row.
    pub fn table(&self, rows: usize, fill: impl Fn(usize, usize, &mut Column<'_>) + Sync) -> Blocked {
        let lanes = self.family.lanes;
        Blocked::new(self.family.blocks, rows * lanes, |block, numbers| {
            (0..lanes).for_each(|lane| fill(block, lane, &mut Column { numbers: &mut numbers[lane..], lanes }));
        })
    }

    pub fn by_variable(&self, output: usize, number: impl Fn(Term) -> f64 + Sync) -> Blocked {
        self.sum_terms(self.family.shape.variables(), output..output + 1, |_, variable| variable, number)
    }

    /// By variable, or one row if each agent has the same for all its variables.
    pub fn cost_curvatures(&self) -> Blocked {
        let (shape, lanes, table) = (&self.family.shape, self.family.lanes, &self.curvatures[2]);
        let size = shape.variables() * lanes;
        let is_level = |block: &[f64]| block[lanes..] == block[..size - lanes];
        if size > 0
            && table.numbers(0).len() == size
            && !table.is_uniform()
            && table.stored().par_chunks(size).spread().all(is_level)
        {
            return Blocked::new(self.family.blocks, lanes, |block, row| {
                row.copy_from_slice(&table.numbers(block)[..lanes])
            });
        }
        self.by_variable(shape.parts.len() + shape.rows.len(), |term| term.curvature)
    }

    /// `rows` numbers for each agent. Each term of the outputs, which are of one kind, adds to the row that `row(output, variable)` gives.
    pub fn sum_terms(
        &self,
        rows: usize,
        outputs: std::ops::Range<usize>,
        row: impl Fn(usize, usize) -> usize + Sync,
        number: impl Fn(Term) -> f64 + Sync,
    ) -> Blocked {
        let (kind, lanes) = (self.kind(outputs.start), self.family.lanes);
        let tables = [&self.slopes[kind], &self.curvatures[kind]];
        let blocks = if tables.iter().all(|table| table.is_uniform()) { 1 } else { self.family.blocks };
        Blocked::new(blocks, rows * lanes, |block, sums| {
            let [slopes, curvatures] = tables.map(|table| table.numbers(block));
            for output in outputs.clone() {
                for (variable, at) in self.plan.of_output(output) {
                    let first = (at - self.firsts[kind]) * lanes;
                    let terms = slopes[first..].iter().zip(&curvatures[first..]);
                    for (sum, (&slope, &curvature)) in
                        sums[row(output, variable) * lanes..][..lanes].iter_mut().zip(terms)
                    {
                        *sum += number(Term { variable, slope, curvature });
                    }
                }
            }
        })
    }

    /// (agent, block, lane) for each agent.
    pub fn agents(&self) -> impl Iterator<Item = (usize, usize, usize)> + use<> {
        let lanes = self.family.lanes;
        (0..self.family.agents.len()).map(move |agent| (agent, agent / lanes, agent % lanes))
    }

    /// A row's limits, less its value at 0.
    pub fn limits(&self, block: usize, lane: usize, row: usize) -> (f64, f64) {
        let family = self.family;
        let at = row * family.lanes + lane;
        let value = self.row_values.numbers(block)[at];
        (family.row_low.numbers(block)[at] - value, family.row_high.numbers(block)[at] - value)
    }

    pub fn row_terms(&self, block: usize, lane: usize, row: usize) -> impl Iterator<Item = Term> {
        self.terms(block, lane, self.family.shape.parts.len() + row)
    }
}

/// One lane of a block.
pub(super) struct Column<'a> {
    numbers: &'a mut [f64],
    lanes: usize,
}

impl Column<'_> {
    #[inline]
    pub fn at(&mut self, row: usize) -> &mut f64 {
        &mut self.numbers[row * self.lanes]
    }
}
