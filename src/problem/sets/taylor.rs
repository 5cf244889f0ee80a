//! The coefficients from which the sets are recognised.

use crate::problem::{Blocked, Derivatives, Family, Order, Scratch, Sweep};
use crate::simd::{Lanes, with_lanes};

/// A quadratic's slope this far out gives its curvature to full precision.
const FAR: f64 = (1_u128 << 100) as f64;

/// The outputs of a family, taken as separable quadratics: their values and slopes at 0, and their curvatures.
pub(super) struct Taylor<'a> {
    pub family: &'a Family,
    pub plan: &'a Derivatives,
    pub numbers: Blocked,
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
        let (outputs, entries) = (shape.variables()..shape.cost_slot(), plan.jacobian().len());
        let size = (2 * entries + outputs.len()) * family.lanes;
        let numbers = Blocked::with_scratch(family.blocks, size, |scratch: &mut [Scratch; 2], block, numbers| {
            with_lanes!(family.lanes, L => {
                let [for_sweep, own] = scratch;
                let mut sweep = Sweep::<L>::new(family, block, for_sweep);
                let [x, work] = own.pieces([shape.variables(), plan.work()]);
                let (slopes, rest) = Lanes::<L>::rows_mut(numbers).split_at_mut(entries);
                let (curvatures, values) = rest.split_at_mut(entries);
                for (at, into) in [(FAR, &mut *curvatures), (0.0, &mut *slopes)] {
                    x.fill(Lanes::splat(at));
                    values.copy_from_slice(&sweep.evaluate(x)[outputs.clone()]);
                    sweep.seed();
                    sweep.differentiate(plan, work);
                    into.copy_from_slice(&work[plan.jacobian()]);
                }
                curvatures.iter_mut().zip(slopes).for_each(|(far, near)| *far = (*far - *near) * FAR.recip());
            });
        });
        Some(Self { family, plan, numbers })
    }

    #[inline]
    pub fn value(&self, block: usize, lane: usize, output: usize) -> f64 {
        self.numbers.numbers(block)[(2 * self.plan.jacobian().len() + output) * self.family.lanes + lane]
    }

    #[inline]
    pub fn terms(&self, block: usize, lane: usize, output: usize) -> impl Iterator<Item = Term> {
        let (numbers, jacobian, lanes) = (self.numbers.numbers(block), self.plan.jacobian(), self.family.lanes);
        self.plan.of_output(output).map(move |(variable, at)| {
            let number = |row: usize| numbers[row * lanes + lane];
            Term {
                variable,
                slope: number(at - jacobian.start),
                curvature: number(at - jacobian.start + jacobian.len()),
            }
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

    /// `rows` numbers for each agent. Each term of the outputs adds to the row that `row(output, variable)` gives.
    pub fn sum_terms(
        &self,
        rows: usize,
        outputs: std::ops::Range<usize>,
        row: impl Fn(usize, usize) -> usize + Sync,
        number: impl Fn(Term) -> f64 + Sync,
    ) -> Blocked {
        let (jacobian, lanes) = (self.plan.jacobian(), self.family.lanes);
        Blocked::new(self.family.blocks, rows * lanes, |block, sums| {
            let (slopes, curvatures) = self.numbers.numbers(block).split_at(jacobian.len() * lanes);
            for output in outputs.clone() {
                for (variable, at) in self.plan.of_output(output) {
                    let first = (at - jacobian.start) * lanes;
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
        let (at, value) = (row * family.lanes + lane, self.value(block, lane, family.shape.parts.len() + row));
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
