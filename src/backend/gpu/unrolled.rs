//! Lays a tiny agent out in its thread's own memory, for shaders/unrolled.wgsl.

use std::fmt::Write;

use super::pack::{constants, memory, rows_of, sizes};
use super::plan::Step;
use super::records::{Field, SliceDescriptor, Table, Wgsl, constant};
use crate::problem::Family;

/// More would not fit a GPU's registers, and would take long to compile.
const MAX_WORDS: usize = 192;
const MAX_INSTRUCTIONS: usize = 600;

pub(super) struct Unrolled {
    descriptor: SliceDescriptor,
    /// By pattern: where its data start, and the last one's end.
    data: Vec<usize>,
}

impl Unrolled {
    /// None if the family's agents are too large.
    pub fn new(family: &Family, step: Step) -> Option<Self> {
        let (shape, mut words) = (&family.shape, 0);
        let mut reserve = |rows: usize| {
            words += rows;
            Table { start: (words - rows) as u32, row: 1, agent: 0 }
        };
        let mut descriptor = SliceDescriptor {
            page_links: shape.links() as u32,
            links: reserve((Field::Rho as usize + 1) * shape.links()),
            x: reserve(shape.variables()),
            multipliers: reserve(shape.rows.len()),
            ..sizes(family, step)
        };
        memory(&mut descriptor, family, step).into_iter().for_each(|(table, rows)| *table = reserve(rows));
        for (table, blocked) in constants(&mut descriptor, family, step, None) {
            *table = reserve(rows_of(family, blocked));
        }
        let rows = family.data.iter().map(|data| rows_of(family, data)).chain([0]);
        let data = rows.map(|rows| reserve(rows).start as usize).collect();
        (words <= MAX_WORDS && family.work() <= MAX_INSTRUCTIONS).then_some(Self { descriptor, data })
    }

    /// Where a pattern's data start.
    pub fn data(&self, pattern: usize) -> usize {
        self.data[pattern]
    }

    pub fn declare(&self, text: &mut String) {
        constant(text, "LOCAL_WORDS", self.data[self.data.len() - 1]);
        let _ = writeln!(text, "const slice: SliceDescriptor = {};", self.descriptor.literal());
        let each = self.data.windows(2).enumerate().filter(|(_, ends)| ends[0] < ends[1]);
        let calls: String =
            each.map(|(at, ends)| format!("fetch_pattern({at}u, {}u, {}u); ", ends[0], ends[1])).collect();
        let _ = writeln!(text, "fn fetch_data() {{ {calls}}}");
    }
}
