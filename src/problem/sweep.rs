//! Evaluates a block of agents: forward for the values, then backward for a gradient.

use std::ops::Range;

use super::derivatives::Derivatives;
use super::family::Family;
use crate::expr::{Memory, Pattern};
use crate::simd::{AlignedVec, Lanes};

/// Memory that a thread reuses from block to block.
#[derive(Default)]
pub(crate) struct Scratch(AlignedVec);

impl Scratch {
    /// `rows` rows of lanes, with whatever was left in them.
    #[inline]
    pub fn rows<const L: usize>(&mut self, rows: usize) -> &mut [Lanes<L>] {
        if self.0.len() < rows * L {
            self.0 = AlignedVec::zeros(rows * L);
        }
        Lanes::rows_mut(&mut self.0[..rows * L])
    }

    /// As [`Self::rows`], cut into pieces.
    #[inline(always)]
    pub fn pieces<const L: usize, const N: usize>(&mut self, sizes: [usize; N]) -> [&mut [Lanes<L>]; N] {
        let mut rest = self.rows(sizes.iter().sum());
        let mut pieces: [&mut [Lanes<L>]; N] = std::array::from_fn(|_| Default::default());
        for (piece, size) in pieces.iter_mut().zip(sizes) {
            (*piece, rest) = rest.split_at_mut(size);
        }
        pieces
    }
}

/// Values and adjoints are indexed by the slots of the family's [`Shape`](super::Shape).
pub(crate) struct Sweep<'a, const L: usize> {
    family: &'a Family,
    block: usize,
    memory: Memory<'a, L>,
}

impl<'a, const L: usize> Sweep<'a, L> {
    #[inline]
    pub fn new(family: &'a Family, block: usize, scratch: &'a mut Scratch) -> Self {
        let (slots, registers) = (family.shape.slots(), family.patterns.iter().map(Pattern::registers).max());
        let [values, adjoints, registers] = scratch.pieces([slots, slots, registers.unwrap_or(0)]);
        Self { family, block, memory: Memory { values, adjoints, registers } }
    }

    /// Computes every slot's value at `x`. The cost slot leaves out the `abs` costs that are rows.
    #[inline(always)]
    pub fn evaluate(&mut self, x: &[Lanes<L>]) -> &[Lanes<L>] {
        let (variables, rest) = self.memory.values.split_at_mut(x.len());
        Lanes::copy(variables, x);
        Lanes::clear(rest);
        for at in 0..self.family.patterns.len() {
            if let Some((pattern, table, data)) = self.pattern(at) {
                pattern.add_values(table, data, &mut self.memory);
            }
        }
        self.memory.values
    }

    /// Changes a variable after an evaluation, for [`Self::evaluate_again`].
    pub fn set_variable(&mut self, variable: usize, value: Lanes<L>) {
        self.memory.values[variable] = value;
    }

    /// Computes some `slots` anew, by (pattern, start, end) of the pieces of tables that write them. Returns the first.
    pub fn evaluate_again(&mut self, slots: Range<usize>, passes: &[[u32; 3]]) -> Lanes<L> {
        Lanes::clear(&mut self.memory.values[slots.clone()]);
        for [at, start, end] in passes.iter().map(|it| it.map(|number| number as usize)) {
            let Some((pattern, table, data)) = self.pattern(at) else { continue };
            let [first, last] = [start, end].map(|place| place / pattern.columns * pattern.data);
            pattern.add_values(&table[start..end], &data[first..last], &mut self.memory);
        }
        self.memory.values[slots.start]
    }

    #[inline(always)]
    pub fn values(&self) -> &[Lanes<L>] {
        self.memory.values
    }

    /// Clears the adjoints, and returns the values and them, so that the caller can set each output's weight.
    #[inline(always)]
    pub fn seed(&mut self) -> (&[Lanes<L>], &mut [Lanes<L>]) {
        Lanes::clear(self.memory.adjoints);
        (self.memory.values, self.memory.adjoints)
    }

    /// The gradient of the seeded sum at the last point evaluated.
    #[inline(always)]
    pub fn gradient(&mut self) -> &[Lanes<L>] {
        for at in (0..self.family.patterns.len()).rev() {
            if let Some((pattern, table, data)) = self.pattern(at) {
                pattern.add_adjoints(table, data, &mut self.memory);
            }
        }
        self.last_gradient()
    }

    /// As [`Self::gradient`], with a weight on what each pass writes in its pattern's entry of `columns`. `weight` gets
    /// the pattern, and the pass's start in its table.
    pub fn weighted_gradient(&mut self, columns: &[Option<usize>], weight: impl Fn(usize, usize) -> Lanes<L>) {
        for (at, &column) in columns.iter().enumerate().rev() {
            let Some((pattern, table, data)) = self.pattern(at) else { continue };
            let Some(column) = column else {
                pattern.add_adjoints(table, data, &mut self.memory);
                continue;
            };
            for (pass, slots) in table.chunks_exact(pattern.columns).enumerate() {
                let slot = slots[column] as usize;
                let whole = self.memory.adjoints[slot];
                self.memory.adjoints[slot] = whole * weight(at, pass * pattern.columns);
                pattern.add_adjoints(slots, &data[pass * pattern.data..][..pattern.data], &mut self.memory);
                self.memory.adjoints[slot] = whole;
            }
        }
    }

    /// The result of the last backward sweep.
    #[inline(always)]
    pub fn last_gradient(&self) -> &[Lanes<L>] {
        &self.memory.adjoints[..self.family.shape.variables()]
    }

    /// As [`Self::gradient`], but each pass of each loop adds the size of its share.
    pub fn gradient_sizes(&mut self) -> &[Lanes<L>] {
        for at in (0..self.family.patterns.len()).rev() {
            let Some((pattern, table, data)) = self.pattern(at) else { continue };
            pattern.add_adjoint_sizes(table, data, &mut self.memory);
        }
        self.last_gradient()
    }

    /// As [`Self::gradient`], and fills `work`, of [`Derivatives::work`] rows, with the Jacobian of all outputs and
    /// the Hessian of the seeded sum.
    pub fn differentiate(&mut self, derivatives: &Derivatives, work: &mut [Lanes<L>]) -> &[Lanes<L>] {
        let mut end = derivatives.partials_end();
        for at in (0..self.family.patterns.len()).rev() {
            let Some((pattern, table, data)) = self.pattern(at) else { continue };
            let start = end - table.len() / pattern.columns * pattern.partials();
            pattern.store_partials(table, data, &mut self.memory, &mut work[start..end]);
            end = start;
        }
        derivatives.assemble(work);
        self.last_gradient()
    }

    /// A pattern with its index table and this block's data, unless it has no passes.
    #[inline(always)]
    fn pattern(&self, at: usize) -> Option<(&'a Pattern, &'a [u32], &'a [Lanes<L>])> {
        let (family, table) = (self.family, &self.family.shape.tables[at]);
        if table.is_empty() { None } else { Some((&family.patterns[at], table, family.data[at].rows(self.block))) }
    }
}
