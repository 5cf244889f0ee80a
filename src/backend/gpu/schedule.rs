//! Assigns a pattern's passes to the members of a workgroup. shaders/stages.wgsl follows the result.

use super::records::GROUP;
use crate::expr::{Op, Pattern, Tape};
use crate::problem::Shape;

pub(super) struct Schedule {
    stages: Vec<Stage>,
}

/// The passes by the slot that they have in one column.
struct Stage {
    column: u32,
    /// (slot, pass), sorted.
    passes: Vec<(u32, u32)>,
}

impl Stage {
    fn slots(&self) -> impl Iterator<Item = &[(u32, u32)]> {
        self.passes.chunk_by(|a, b| a.0 == b.0)
    }

    /// The members that share a slot.
    fn width(&self) -> usize {
        let longest = self.slots().map(<[_]>::len).max().unwrap_or(1);
        (GROUP / self.slots().count()).clamp(1, longest)
    }
}

/// The columns that a tape adds to.
pub(super) fn written_columns(tape: &Tape) -> Vec<u32> {
    let adds = tape.instructions.iter().filter(|it| matches!(it.op, Op::AddValue | Op::AddAdjoint));
    let mut columns: Vec<u32> = adds.map(|instruction| instruction.b).collect();
    columns.sort_unstable();
    columns.dedup();
    columns
}

impl Schedule {
    /// Forward and backward.
    pub fn both(pattern: &Pattern, table: &[u32], shape: &Shape) -> [Self; 2] {
        [&pattern.value, &pattern.gradient].map(|tape| {
            let stages = written_columns(tape).into_iter().filter_map(|column| {
                let slots = table.chunks_exact(pattern.columns).map(|slots| slots[column as usize]);
                let mut passes: Vec<_> =
                    slots.zip(0..).filter(|&(slot, _)| slot as usize != shape.sink_slot()).collect();
                passes.sort_unstable();
                (!passes.is_empty()).then_some(Stage { column, passes })
            });
            Self { stages: stages.collect() }
        })
    }

    /// The loop passes of members that run in lockstep.
    pub fn passes(&self) -> usize {
        let of_stage = |stage: &Stage| {
            let width = stage.width();
            let lengths: Vec<usize> = stage.slots().map(|passes| passes.len().div_ceil(width)).collect();
            lengths.chunks(GROUP).map(|round| round.iter().max().unwrap_or(&0) + 2).sum::<usize>() + width + 3
        };
        self.stages.iter().map(of_stage).sum::<usize>() + 1
    }

    /// Returns where it starts.
    pub fn write(&self, words: &mut Vec<u32>) -> u32 {
        let start = words.len() as u32;
        for stage in &self.stages {
            let slots = stage.slots().count();
            let mut next = (words.len() + 4 + 3 * slots) as u32;
            words.extend([stage.column, slots as u32, stage.width() as u32, next + stage.passes.len() as u32]);
            for passes in stage.slots() {
                words.extend([passes[0].0, next, next + passes.len() as u32]);
                next += passes.len() as u32;
            }
            words.extend(stage.passes.iter().map(|&(_, pass)| pass));
        }
        words.extend([0; 4]);
        start
    }
}
