//! What the agents of one family have in common: their slots, and which of them each pass of each pattern touches.

use std::ops::Range;

use super::cones::Cone;
use super::epigraphs::Epigraph;
use crate::expr::Pattern;
use crate::span::Span;

/// The slots are, in order: private variables, copies of entries, parts of totals, rows, the cost, a zero, a sink for
/// outputs that nobody needs, and intermediate values. So variables are one range, and links (copies and parts) too.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    /// The size of each `var`.
    pub var_sizes: Vec<usize>,
    /// The entries of the `var`s, and then the epigraph variables.
    pub privates: usize,
    pub epigraphs: Vec<Epigraph>,
    /// For those: slots, and (pattern, start, end) for pieces of the tables.
    pub operands: Vec<u32>,
    pub passes: Vec<[u32; 3]>,
    /// Until the slots are numbered, their variables count from the first hidden one.
    pub cones: Vec<Cone>,
    /// For each copy, the coupling whose entry it copies.
    pub copies: Vec<u32>,
    /// For each part, the total that it adds to.
    pub parts: Vec<u32>,
    pub rows: Vec<RowShape>,
    /// How many constraints carry each of the agent's constraint names.
    pub named: Vec<u32>,
    pub intermediates: usize,
    /// For each pattern, the slot in each column of each pass.
    pub tables: Vec<Vec<u32>>,
}

/// A constraint, or a convex `abs` cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct RowShape {
    pub span: Span,
    /// The row is the argument of an `abs` cost: its limits are 0, and missing them costs its penalty per unit.
    pub is_kink: bool,
    /// The slot of the right side, if the row is the left side less the right.
    pub right_side: Option<u32>,
    pub price: Option<Price>,
}

/// The row's multiplier, times `-sign`, adds to the price of constraint number `position` of the name `name`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Price {
    pub name: u32,
    pub position: u32,
    pub sign: i8,
}

/// A slot's kind, kept in its top bits while an agent is expanded and the counts are not known yet.
#[derive(Clone, Copy)]
pub(crate) enum SlotKind {
    Private,
    Copy,
    Part,
    Row,
    Cost,
    Zero,
    Sink,
    Intermediate,
    Epigraph,
}

const KIND_SHIFT: u32 = 28;

impl SlotKind {
    pub const fn slot(self, number: usize) -> u32 {
        (self as u32) << KIND_SHIFT | number as u32
    }

    /// The number of a slot of this kind.
    pub fn number_of(self, slot: u32) -> Option<usize> {
        (slot >> KIND_SHIFT == self as u32).then_some((slot & ((1 << KIND_SHIFT) - 1)) as usize)
    }
}

impl Shape {
    /// As `==`, which calls `memcmp` even on empty lists. With AVX-512, that costs as much as expanding a small agent.
    pub fn matches(&self, other: &Self) -> bool {
        fn same<T: PartialEq>(a: &[T], b: &[T]) -> bool {
            a.len() == b.len() && (a.is_empty() || a == b)
        }
        let Self {
            var_sizes,
            privates,
            epigraphs,
            operands,
            passes,
            cones,
            copies,
            parts,
            rows,
            named,
            intermediates,
            tables,
        } = other;
        (self.privates, self.intermediates, self.tables.len()) == (*privates, *intermediates, tables.len())
            && same(&self.var_sizes, var_sizes)
            && same(&self.epigraphs, epigraphs)
            && same(&self.operands, operands)
            && same(&self.passes, passes)
            && same(&self.cones, cones)
            && same(&self.copies, copies)
            && same(&self.parts, parts)
            && same(&self.rows, rows)
            && same(&self.named, named)
            && self.tables.iter().zip(tables).all(|(a, b)| same(a, b))
    }

    /// The entries of the `var`s.
    pub fn declared(&self) -> usize {
        self.privates - self.epigraphs.len()
    }

    pub fn is_hidden(&self, variable: usize) -> bool {
        (self.declared()..self.privates).contains(&variable)
    }

    pub fn variables(&self) -> usize {
        self.privates + self.copies.len()
    }

    pub fn links(&self) -> usize {
        self.copies.len() + self.parts.len()
    }

    /// The instructions of the tapes in one evaluation with its gradient.
    pub fn instructions(&self, patterns: &[Pattern]) -> usize {
        let of_patterns = patterns.iter().zip(&self.tables).map(|(pattern, table)| {
            table.len() / pattern.columns * (pattern.value.instructions.len() + pattern.gradient.instructions.len())
        });
        of_patterns.sum()
    }

    /// The coupling of each link.
    pub fn couplings(&self) -> impl Iterator<Item = usize> + Clone {
        self.copies.iter().chain(&self.parts).map(|&coupling| coupling as usize)
    }

    pub fn link_slots(&self) -> Range<usize> {
        self.privates..self.privates + self.links()
    }

    pub fn part_slots(&self) -> Range<usize> {
        self.variables()..self.link_slots().end
    }

    pub fn row_slots(&self) -> Range<usize> {
        self.link_slots().end..self.cost_slot()
    }

    pub fn cost_slot(&self) -> usize {
        self.link_slots().end + self.rows.len()
    }

    pub fn sink_slot(&self) -> usize {
        self.cost_slot() + 2
    }

    pub fn slots(&self) -> usize {
        self.cost_slot() + 3 + self.intermediates
    }

    /// Replaces each [`SlotKind::slot`] by its place among all slots.
    pub(super) fn number_slots(&mut self) {
        let (cost, declared) = (self.cost_slot(), self.declared());
        self.cones.iter_mut().for_each(|cone| cone.first_variable += declared as u32);
        let (parts, rows) = (self.variables(), self.row_slots().start);
        let firsts = [0, self.privates, parts, rows, cost, cost + 1, cost + 2, cost + 3, declared];
        let right_sides = self.rows.iter_mut().filter_map(|row| row.right_side.as_mut());
        for slot in self.tables.iter_mut().flatten().chain(right_sides).chain(&mut self.operands) {
            *slot = firsts[(*slot >> KIND_SHIFT) as usize] as u32 + (*slot & ((1 << KIND_SHIFT) - 1));
        }
    }
}
