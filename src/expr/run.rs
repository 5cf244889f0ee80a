//! Runs a pattern's tapes over a block of lanes.

use std::ops::Range;

use super::op::{Op, function};
use super::pattern::{Dot, Pattern};
use super::tape::Tape;
use crate::simd::{Beside, Lanes, vectorised};

/// The passes that run side by side. They share the decoding of each instruction, and hide each other's latency.
pub(super) const ABREAST: usize = 4;

/// What the tapes of one block read and write.
pub(crate) struct Memory<'a, const L: usize> {
    pub values: &'a mut [Lanes<L>],
    pub adjoints: &'a mut [Lanes<L>],
    pub registers: &'a mut [Lanes<L>],
}

impl Pattern {
    /// Adds every pass's outputs to the values. `table` and `data` hold one pass after another.
    #[inline(never)]
    pub fn add_values<const L: usize>(&self, table: &[u32], data: &[Lanes<L>], memory: &mut Memory<'_, L>) {
        vectorised(
            #[inline(always)]
            || match self.dot {
                Some(dot) => self.dot_values(dot, table, data, memory.values),
                None => self.run::<L, false>(&self.value, table, data, memory, &mut []),
            },
        );
    }

    /// Passes the outputs' adjoints back to the inputs.
    #[inline(never)]
    pub fn add_adjoints<const L: usize>(&self, table: &[u32], data: &[Lanes<L>], memory: &mut Memory<'_, L>) {
        vectorised(
            #[inline(always)]
            || match self.dot {
                Some(dot) => self.dot_adjoints(dot, table, data, memory.adjoints),
                None => self.run::<L, false>(&self.gradient, table, data, memory, &mut []),
            },
        );
    }

    /// As [`Self::add_adjoints`], with the size of each pass's share, so that nothing cancels.
    #[inline(never)]
    pub fn add_adjoint_sizes<const L: usize>(&self, table: &[u32], data: &[Lanes<L>], memory: &mut Memory<'_, L>) {
        vectorised(
            #[inline(always)]
            || self.run::<L, true>(&self.gradient, table, data, memory, &mut []),
        );
    }

    /// As [`Self::add_adjoints`], and stores every pass's partial derivatives.
    #[inline(never)]
    pub fn store_partials<const L: usize>(
        &self,
        table: &[u32],
        data: &[Lanes<L>],
        memory: &mut Memory<'_, L>,
        partials: &mut [Lanes<L>],
    ) {
        vectorised(
            #[inline(always)]
            || match self.dot {
                Some(dot) => {
                    self.dot_adjoints(dot, table, data, memory.adjoints);
                    if self.data == 0 { partials.fill(Lanes::ONE) } else { Lanes::copy(partials, data) }
                }
                None => self.run::<L, false>(&self.second, table, data, memory, partials),
            },
        );
    }

    #[inline(always)]
    fn dot_values<const L: usize>(&self, dot: Dot, table: &[u32], data: &[Lanes<L>], values: &mut [Lanes<L>]) {
        if self.data == 0 {
            add_terms(dot.slots(table), std::iter::repeat(&Lanes::ONE), values);
        } else {
            add_terms(dot.slots(table), data.iter(), values);
        }
    }

    #[inline(always)]
    fn dot_adjoints<const L: usize>(&self, dot: Dot, table: &[u32], data: &[Lanes<L>], adjoints: &mut [Lanes<L>]) {
        if self.data == 0 {
            for (input, output) in dot.slots(table) {
                adjoints[input] += adjoints[output];
            }
        } else {
            for ((input, output), &datum) in dot.slots(table).beside(data) {
                adjoints[input] += datum * adjoints[output];
            }
        }
    }

    #[inline(always)]
    fn run<const L: usize, const SIZES: bool>(
        &self,
        tape: &Tape,
        table: &[u32],
        data: &[Lanes<L>],
        memory: &mut Memory<'_, L>,
        partials: &mut [Lanes<L>],
    ) {
        let passes = table.len() / self.columns;
        let together = passes - passes % ABREAST;
        if together > 0 {
            self.run_passes::<L, SIZES, ABREAST>(tape, 0..together, table, data, memory, partials);
        }
        if together < passes {
            self.run_passes::<L, SIZES, 1>(tape, together..passes, table, data, memory, partials);
        }
    }

    /// Each instruction is carried out for `N` passes.
    #[inline(always)]
    fn run_passes<const L: usize, const SIZES: bool, const N: usize>(
        &self,
        tape: &Tape,
        passes: Range<usize>,
        table: &[u32],
        data: &[Lanes<L>],
        memory: &mut Memory<'_, L>,
        partials: &mut [Lanes<L>],
    ) {
        let (values, adjoints) = (&mut *memory.values, &mut *memory.adjoints);
        let registers = memory.registers.as_chunks_mut::<N>().0;
        for (register, &constant) in registers.iter_mut().beside(&tape.constants) {
            *register = [Lanes::splat(constant); N];
        }
        let (columns, partials_per_pass) = (self.columns, self.partials());
        for first in passes.step_by(N) {
            let slot = |pass: usize, column: usize| table[(first + pass) * columns + column] as usize;
            let mut rest = &tape.instructions[..];
            for &(op, length) in &tape.runs {
                let run;
                (run, rest) = rest.split_at(length as usize);
                // Each arm stores its own result: one store after the match would merge the arms lane by lane.
                macro_rules! each {
                    ($pass:ident, $to:pat, $a:pat, $b:pat, $c:pat => $step:expr) => {
                        for instruction in run {
                            let ($to, $a) = (instruction.to as usize, instruction.a as usize);
                            let ($b, $c) = (instruction.b as usize, instruction.c as usize);
                            for $pass in 0..N {
                                $step;
                            }
                        }
                    };
                }
                macro_rules! set {
                    ($pass:ident, $a:pat, $b:pat => $value:expr) => {
                        each!($pass, to, $a, $b, _ => registers[to][$pass] = $value)
                    };
                }
                match op {
                    Op::Value => set!(at, a, _ => values[slot(at, a)]),
                    Op::Adjoint => set!(at, a, _ => adjoints[slot(at, a)]),
                    Op::Datum => set!(at, a, _ => data[(first + at) * self.data + a]),
                    Op::Negate => set!(at, a, _ => -registers[a][at]),
                    Op::Sqrt => set!(at, a, _ => registers[a][at].sqrt()),
                    Op::Abs => set!(at, a, _ => registers[a][at].abs()),
                    Op::Add => set!(at, a, b => registers[a][at] + registers[b][at]),
                    Op::Subtract => set!(at, a, b => registers[a][at] - registers[b][at]),
                    Op::Multiply => set!(at, a, b => registers[a][at] * registers[b][at]),
                    Op::Divide => set!(at, a, b => registers[a][at] / registers[b][at]),
                    Op::AtMost => set!(at, a, b => registers[a][at].le(registers[b][at]).keep(Lanes::ONE)),
                    Op::Select => each!(at, to, a, b, c => {
                        let is_zero = registers[a][at].equals(Lanes::ZERO);
                        registers[to][at] = is_zero.select(registers[c][at], registers[b][at]);
                    }),
                    Op::AddValue => each!(at, _, a, b, _ => values[slot(at, b)] += registers[a][at]),
                    Op::AddAdjoint => each!(at, _, a, b, _ => {
                        adjoints[slot(at, b)] += if SIZES { registers[a][at].abs() } else { registers[a][at] };
                    }),
                    Op::StorePartial => {
                        each!(at, _, a, b, _ => partials[(first + at) * partials_per_pass + b] = registers[a][at]);
                    }
                    Op::Constant => {}
                    function!() | Op::Power => op.call(run, registers.as_flattened_mut(), N),
                }
            }
        }
    }
}

impl Dot {
    /// (input, output) for each pass.
    #[inline(always)]
    fn slots(self, table: &[u32]) -> impl Iterator<Item = (usize, usize)> + Clone {
        let (input, output) = (self.input % 2, self.output % 2);
        table.as_chunks::<2>().0.iter().map(move |slots| (slots[input] as usize, slots[output] as usize))
    }
}

/// Keeps a run of terms with one output in a register: adding through memory would wait on each store.
#[inline(always)]
fn add_terms<'a, const L: usize>(
    slots: impl Iterator<Item = (usize, usize)> + Clone,
    weights: impl Iterator<Item = &'a Lanes<L>>,
    values: &mut [Lanes<L>],
) {
    let Some((_, mut target)) = slots.clone().next() else { return };
    let mut sum = values[target];
    for ((input, output), &weight) in slots.beside(weights) {
        if output != target {
            values[target] = sum;
            (target, sum) = (output, values[output]);
        }
        sum += weight * values[input];
    }
    values[target] = sum;
}
