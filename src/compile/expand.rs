//! Runs a script for one agent, which gives the agent's shape and its numbers.

use std::ops::Range;

use super::context::Layout;
use super::evaluate::{Evaluator, Interval, combine, state, without_huge_limits};
use super::invariants::{Invariants, LONG_SUM};
use super::lockstep::Lockstep;
use super::script::{Arm, Block, Data, Kink, Limits, Row, Step, Weight};
use crate::error::Result;
use crate::lang::tree::{Agent, ArrayId, Definition, Expr, Indices, Local, Span};
use crate::problem::{Epigraph, Hidden, Price, Record, RowShape, Shape, SlotKind};

/// The most index-table entries of one agent and one pattern, well below what a slot's number can hold.
const LARGEST_TABLE: usize = 200_000_000;
/// A constraint between data holds if it fails by no more than rounding, relative to its size.
const ROUNDING: f64 = 1e-12;
const NO_SLOT: u32 = u32::MAX;

/// One agent, as far as it has been expanded. The buffers are reused from agent to agent.
pub(super) struct Expansion<'a> {
    pub shape: Shape,
    pub record: Record,
    /// (entry, amount) for the contributions that are data.
    pub offsets: Vec<(u32, f64)>,
    /// A constraint or an `abs` of the text became no row, because of its numbers.
    pub has_left_out_rows: bool,
    /// The agents that are expanded along with this one.
    pub lockstep: Option<Lockstep<'a>>,
    /// The slots of the operands of the reductions that are being expanded.
    pub operands: Vec<u32>,
    /// Once this row is made, an error stops the run, and leaves the indices as they were then.
    pub last_row: usize,
    /// By entry: its copy's slot and its part's slot in this agent.
    link_slots: Vec<[u32; 2]>,
    /// By local: the slot of a `let` of variables, or the count of `bindings` at one of data.
    defined: Vec<u32>,
    bindings: u32,
    /// The slots of long sums.
    sums: Invariants<u32>,
}

/// Where the current pass of a block lies in its pattern's table and data.
#[derive(Clone, Copy)]
struct Pass {
    pattern: usize,
    columns: usize,
    data: usize,
}

impl Expansion<'_> {
    pub fn new(agent: &Agent, patterns: usize, evaluator: &Evaluator<'_>) -> Self {
        let entries = evaluator.context.couplings.last().map_or(0, |layout| layout.range().end);
        let named = vec![0; agent.constraint_names.len()];
        Self {
            // One more of each, for blocks that have no pattern.
            shape: Shape { named, tables: vec![Vec::new(); patterns + 1], ..Shape::default() },
            record: Record { data: vec![Vec::new(); patterns + 1], ..Record::default() },
            offsets: Vec::new(),
            has_left_out_rows: false,
            lockstep: None,
            operands: Vec::new(),
            last_row: usize::MAX,
            link_slots: vec![[0; 2]; entries],
            defined: vec![0; evaluator.locals.len()],
            bindings: 0,
            sums: Invariants::default(),
        }
    }

    /// Expands the agent whose indices are set in `evaluator`.
    pub fn run(&mut self, script: &Block<'_>, evaluator: &mut Evaluator<'_>) -> Result<()> {
        self.run_with(script, evaluator, |_| {})
    }

    /// The same, and `amend` may add hidden variables and rows at the end.
    pub fn run_with(
        &mut self,
        script: &Block<'_>,
        evaluator: &mut Evaluator<'_>,
        amend: impl FnOnce(&mut Self),
    ) -> Result<()> {
        let shape = &mut self.shape;
        (shape.privates, shape.intermediates) = (0, 0);
        shape.var_sizes.clear();
        shape.epigraphs.clear();
        shape.operands.clear();
        shape.passes.clear();
        shape.cones.clear();
        shape.copies.clear();
        shape.parts.clear();
        shape.rows.clear();
        shape.named.fill(0);
        shape.tables.iter_mut().for_each(Vec::clear);
        self.record.data.iter_mut().for_each(Vec::clear);
        self.record.variables.clear();
        self.record.rows.clear();
        self.offsets.clear();
        self.operands.clear();
        self.sums.clear();
        (self.has_left_out_rows, self.bindings) = (false, 0);
        for entry in self.record.copied.drain(..).chain(self.record.added_to.drain(..)) {
            self.link_slots[entry as usize] = [0; 2];
        }
        self.block(script, NO_SLOT, evaluator)?;
        amend(self);
        self.shape.privates += self.shape.epigraphs.len();
        self.record.variables.extend(self.shape.epigraphs.iter().flat_map(|it| it.kind.interval()));
        self.shape.tables.last_mut().map(Vec::clear);
        self.record.data.last_mut().map(Vec::clear);
        Ok(())
    }

    /// Adds a pass of `block`. `output`, unless it is `NO_SLOT`, goes in column 0.
    #[inline]
    pub(super) fn block(&mut self, block: &Block<'_>, output: u32, evaluator: &mut Evaluator<'_>) -> Result<()> {
        let pattern = block.pattern.unwrap_or(self.record.data.len() - 1);
        let (table, data) = (&mut self.shape.tables[pattern], &mut self.record.data[pattern]);
        let pass = Pass { pattern, columns: table.len(), data: data.len() };
        if table.len() > LARGEST_TABLE {
            let message = format_args!("one loop of one agent may read {LARGEST_TABLE} variables at most");
            return Err(evaluator.error(block.steps.iter().find_map(Step::span).unwrap_or_default(), message));
        }
        for &writes in &block.writes {
            table.push(if writes { SlotKind::Sink } else { SlotKind::Zero }.slot(0));
        }
        (0..block.data).for_each(|_| data.push(0.0));
        if output != NO_SLOT {
            table[pass.columns] = output;
        }
        self.steps(&block.steps, pass, evaluator)
    }

    #[inline(always)]
    fn set_column(&mut self, pass: Pass, column: usize, slot: u32) {
        self.shape.tables[pass.pattern][pass.columns + column] = slot;
    }

    pub(super) fn intermediate(&mut self) -> u32 {
        self.shape.intermediates += 1;
        SlotKind::Intermediate.slot(self.shape.intermediates - 1)
    }

    fn steps(&mut self, steps: &[Step<'_>], pass: Pass, evaluator: &mut Evaluator<'_>) -> Result<()> {
        for step in steps {
            match step {
                Step::Declare(var) => self.declare(*var, evaluator)?,
                Step::Bind { local, value } => {
                    evaluator.locals[*local] = evaluator.value(value)?;
                    self.bindings += 1;
                    self.defined[*local] = self.bindings;
                    self.lockstep.iter_mut().for_each(|all| all.bind(*local, value, evaluator));
                }
                Step::Define { local, body } => {
                    self.defined[*local] = self.intermediate();
                    self.block(body, self.defined[*local], evaluator)?;
                }
                Step::List(definition) if definition.value.varying => evaluator.list(definition)?,
                Step::List(definition) => evaluator.tabulate(definition)?,
                Step::Enter { definition, subscripts, span } => evaluator.enter_entry(definition, subscripts, *span)?,
                Step::DefineEach { definition, body, patterns } => evaluator
                    .tabulate_with(definition, |evaluator| {
                        self.define_entry(definition, (body, patterns), evaluator).map(f64::from)
                    })?,
                Step::ReadEntry { column, local, subscripts, span } => {
                    self.set_column(pass, *column, evaluator.entry(*local, subscripts, *span)? as u32);
                }
                Step::Datum { number, value } => {
                    self.record.data[pass.pattern][pass.data + number] = datum(value, evaluator)?;
                    self.lockstep
                        .iter_mut()
                        .for_each(|all| all.datum((pass.pattern, pass.data + number), value, evaluator));
                }
                Step::ReadVariable { column, array, subscripts, span } => {
                    let position = evaluator.locate(*array, subscripts, *span)?;
                    let slot = match *array {
                        ArrayId::Var(_) => SlotKind::Private.slot(position),
                        ArrayId::Coupling(coupling) => {
                            self.link(SlotKind::Copy, (coupling, subscripts), position, evaluator)
                        }
                    };
                    self.set_column(pass, *column, slot);
                }
                Step::ReadDefined { column, local } => self.set_column(pass, *column, self.defined[*local]),
                Step::ReadSum { column, reusable, indices, term } => {
                    let slot = self.sum(*reusable, *indices, term, evaluator)?;
                    self.set_column(pass, *column, slot);
                }
                Step::Choose { condition, then, otherwise } => {
                    let (taken, other) =
                        if evaluator.holds(condition)? { (then, otherwise) } else { (otherwise, then) };
                    self.record.data[pass.pattern][pass.data + taken.taken] = 1.0;
                    self.steps(&taken.steps, pass, evaluator)?;
                    self.untaken(other, pass, evaluator);
                }
                Step::Cost { column } => self.set_column(pass, *column, SlotKind::Cost.slot(0)),
                Step::Contribute { column, total, subscripts, amount, span } => {
                    let entry = evaluator.locate(ArrayId::Coupling(*total), subscripts, *span)?;
                    match column {
                        Some(column) => {
                            let slot = self.link(SlotKind::Part, (*total, subscripts), entry, evaluator);
                            self.set_column(pass, *column, slot);
                        }
                        None => self.offsets.push((entry as u32, finite(amount, evaluator)?)),
                    }
                }
                Step::Constrain(row) => self.constrain(row, pass, evaluator)?,
                Step::Kink(kink) => self.kink(kink, pass, evaluator)?,
                Step::Branches(branches) => {
                    let value = self.branches(branches, evaluator)?;
                    self.set_column(pass, branches.column, value);
                }
                Step::For { indices, body } => {
                    evaluator.each(indices, &mut |evaluator| self.block(body, NO_SLOT, evaluator))?;
                }
                Step::If { condition, then, otherwise } => {
                    let chosen = if evaluator.holds(condition)? { then } else { otherwise };
                    self.block(chosen, NO_SLOT, evaluator)?;
                }
            }
            if self.shape.rows.len() > self.last_row {
                return Err(evaluator.error(Span::default(), "the row has been found"));
            }
        }
        Ok(())
    }

    /// Returns the slot of a sum.
    fn sum(
        &mut self,
        reusable: Option<&Expr>,
        indices: Option<&Indices>,
        term: &Block<'_>,
        evaluator: &mut Evaluator<'_>,
    ) -> Result<u32> {
        // A `let` counts by its binding and not its value, so that the shape does not depend on data.
        let state_of = |defined: &[u32], evaluator: &Evaluator<'_>, local: Local| match defined[local] {
            0 => state(&evaluator.locals, &evaluator.arrays, local),
            binding => binding.into(),
        };
        if let Some(slot) =
            reusable.and_then(|sum| self.sums.get(sum, |local| state_of(&self.defined, evaluator, local)))
        {
            return Ok(slot);
        }
        let (slot, mut passes) = (self.intermediate(), 0);
        evaluator.each(indices.unwrap_or(&Indices::default()), &mut |evaluator| {
            passes += 1;
            self.block(term, slot, evaluator)
        })?;
        if let Some(sum) = reusable.filter(|_| passes >= LONG_SUM) {
            self.sums.insert(sum, |local| state_of(&self.defined, evaluator, local), slot);
        }
        Ok(slot)
    }

    /// The pattern ignores what an arm that is not taken reads. Filling in the slots that the agent has anyway gives
    /// agents the same shape whichever arm they take.
    fn untaken(&mut self, arm: &Arm<'_>, pass: Pass, evaluator: &mut Evaluator<'_>) {
        for step in &arm.steps {
            match step {
                Step::ReadVariable { column, array, subscripts, span } => {
                    match (array, evaluator.locate(*array, subscripts, *span)) {
                        (ArrayId::Var(_), Ok(position)) => {
                            self.set_column(pass, *column, SlotKind::Private.slot(position))
                        }
                        (ArrayId::Coupling(_), Ok(entry)) if self.link_slots[entry][0] != 0 => {
                            self.set_column(pass, *column, self.link_slots[entry][0]);
                        }
                        _ => {}
                    }
                }
                Step::ReadDefined { column, local } => self.set_column(pass, *column, self.defined[*local]),
                // What follows has no indices to go by.
                Step::Enter { .. } => return,
                Step::Choose { then, otherwise, .. } => {
                    self.untaken(then, pass, evaluator);
                    self.untaken(otherwise, pass, evaluator);
                }
                _ => {}
            }
        }
    }

    fn declare(&mut self, var: usize, evaluator: &mut Evaluator<'_>) -> Result<()> {
        let size = evaluator.declare_var(var, self.shape.privates, |Interval { low, high, start }| {
            self.record.variables.extend([low, high, start]);
        })?;
        self.lockstep.iter_mut().for_each(|all| all.declare(var, evaluator));
        self.shape.var_sizes.push(size);
        self.shape.privates += size;
        Ok(())
    }

    /// The agent's copy of an entry, or its part of one; made at first use.
    #[inline(always)]
    fn link(
        &mut self,
        kind: SlotKind,
        (coupling, subscripts): (usize, &[Expr]),
        entry: usize,
        evaluator: &mut Evaluator<'_>,
    ) -> u32 {
        let (slot, couplings, entries) = match kind {
            SlotKind::Copy => (&mut self.link_slots[entry][0], &mut self.shape.copies, &mut self.record.copied),
            _ => (&mut self.link_slots[entry][1], &mut self.shape.parts, &mut self.record.added_to),
        };
        if *slot == 0 {
            *slot = kind.slot(entries.len());
            couplings.push(coupling as u32);
            entries.push(entry as u32);
        }
        if let Some(all) = &mut self.lockstep {
            all.link(
                (matches!(kind, SlotKind::Part), (*slot - kind.slot(0)) as usize),
                coupling,
                subscripts,
                evaluator,
            );
        }
        *slot
    }

    fn constrain(&mut self, row: &Row<'_>, pass: Pass, evaluator: &mut Evaluator<'_>) -> Result<()> {
        let price = row.name.map(|(name, is_first)| {
            self.shape.named[name] += u32::from(is_first);
            Price { name: name as u32, position: self.shape.named[name] - 1, sign: row.price_sign }
        });
        let (low, high, right_side) = match row.limits {
            Limits::Data { low, high } => {
                let mut limit = |side: Option<&Expr>, none: f64| -> Result<f64> {
                    let value = side.map_or(Ok(none), |side| evaluator.number(side))?;
                    if value == -none {
                        return Err(
                            evaluator.error(row.span, format_args!("no number can meet this: a side is {value}"))
                        );
                    }
                    Ok(value)
                };
                (limit(low, f64::NEG_INFINITY)?, limit(high, f64::INFINITY)?, None)
            }
            Limits::Zero { low, high, right_column } => {
                let slot = self.intermediate();
                self.set_column(pass, right_column, slot);
                (if low { 0.0 } else { f64::NEG_INFINITY }, if high { 0.0 } else { f64::INFINITY }, Some(slot))
            }
        };
        let needed = match row.constant {
            Some(body) => {
                let body = evaluator.number(body)?;
                body.is_finite() && (low - body).max(body - high) > ROUNDING * body.abs()
            }
            None => low.is_finite() || high.is_finite(),
        };
        self.has_left_out_rows |= !needed;
        if let (Some(all), Limits::Data { low, high }) = (&mut self.lockstep, &row.limits) {
            all.limits(needed.then_some(self.record.rows.len()), [*low, *high], evaluator);
        }
        if needed {
            let shape = RowShape { span: row.span, is_kink: false, right_side, price };
            let (low, high) = if row.constant.is_some() { (low, high) } else { without_huge_limits(low, high) };
            self.add_row(shape, [low, high, f64::INFINITY], pass, row.column);
        }
        Ok(())
    }

    fn kink(&mut self, kink: &Kink<'_>, pass: Pass, evaluator: &mut Evaluator<'_>) -> Result<()> {
        let weight = kink.weight.value(evaluator)?;
        if weight > 0.0 && weight.is_finite() {
            let shape = RowShape { span: kink.span, is_kink: true, right_side: None, price: None };
            self.add_row(shape, [0.0, 0.0, weight], pass, kink.column);
        } else {
            self.record.data[pass.pattern][pass.data + kink.piecewise] = 1.0;
            self.has_left_out_rows = true;
        }
        Ok(())
    }

    /// Adds a variable that stands for a function of the `operands`, and returns its slot.
    pub(super) fn hide(&mut self, kind: Hidden, operands: &[u32]) -> u32 {
        let shape = &mut self.shape;
        let first = shape.operands.len() as u32;
        shape.operands.extend_from_slice(operands);
        shape.epigraphs.push(Epigraph { kind, operands: first..shape.operands.len() as u32 });
        SlotKind::Epigraph.slot(shape.epigraphs.len() - 1)
    }

    /// Adds a row from `low` to 0 that the text does not have, and returns its slot.
    pub(super) fn hidden_row(&mut self, span: Span, low: f64) -> u32 {
        self.shape.rows.push(RowShape { span, is_kink: false, right_side: None, price: None });
        self.record.rows.extend([low, 0.0, f64::INFINITY]);
        SlotKind::Row.slot(self.shape.rows.len() - 1)
    }

    /// Adds one entry of a `let`, and returns the slot that stands for it.
    fn define_entry(
        &mut self,
        definition: &Definition,
        (body, patterns): (&Block<'_>, &Range<usize>),
        evaluator: &mut Evaluator<'_>,
    ) -> Result<u32> {
        let (value, first) = (self.intermediate(), self.shape.passes.len());
        if !definition.is_recursive {
            return self.block(body, value, evaluator).map(|()| value);
        }
        let Shape { passes, tables, .. } = &mut self.shape;
        passes.extend(patterns.clone().map(|at| [at, tables[at].len(), 0].map(|it| it as u32)));
        self.block(body, value, evaluator)?;
        let Shape { passes, tables, intermediates, .. } = &mut self.shape;
        passes[first..].iter_mut().for_each(|[pattern, _, end]| *end = tables[*pattern as usize].len() as u32);
        let (last, passes) = (SlotKind::Intermediate.slot(*intermediates - 1), first as u32..passes.len() as u32);
        let (variable, row) =
            (self.hide(Hidden::Recurrence(passes), &[value, last]), self.hidden_row(definition.span, 0.0));
        self.shape.tables[patterns.end].extend([value, variable, row]);
        Ok(variable)
    }

    fn add_row(&mut self, row: RowShape, numbers: [f64; 3], pass: Pass, column: usize) {
        self.set_column(pass, column, SlotKind::Row.slot(self.shape.rows.len()));
        self.shape.rows.push(row);
        self.record.rows.extend(numbers);
    }
}

impl Weight<'_> {
    pub(super) fn value(&self, evaluator: &mut Evaluator<'_>) -> Result<f64> {
        let mut weight = self.sign;
        for (operator, factor) in &self.factors {
            weight = combine(*operator, weight, datum(factor, evaluator)?);
        }
        if let Some((total, subscripts, span)) = self.total {
            let entry = evaluator.locate(ArrayId::Coupling(total), subscripts, span)?;
            weight *= f64::from(evaluator.context.preferences[entry]);
        }
        Ok(weight)
    }
}

impl Step<'_> {
    fn span(&self) -> Option<Span> {
        match self {
            Step::ReadVariable { span, .. } | Step::Contribute { span, .. } => Some(*span),
            Step::Constrain(row) => Some(row.span),
            Step::Datum { value, .. } => Some(value.span()),
            _ => None,
        }
    }
}

impl Evaluator<'_> {
    /// Declares a `var` whose entries start at `first` among the agent's variables, and returns its size.
    pub(super) fn declare_var(&mut self, var: usize, first: usize, visit: impl FnMut(Interval)) -> Result<usize> {
        self.vars.resize_with(self.var_arrays.len(), Layout::default);
        let mut layout = Layout { first, ..std::mem::take(&mut self.vars[var]) };
        self.declare(&self.var_arrays[var], &mut layout, visit)?;
        self.vars[var] = layout;
        Ok(self.vars[var].indices.len())
    }
}

#[inline(always)]
pub(super) fn datum(data: &Data<'_>, evaluator: &mut Evaluator<'_>) -> Result<f64> {
    let value =
        if data.steps.is_empty() { evaluator.value(data.first)? } else { evaluator.chain(data.first, data.steps)? };
    if value.is_nan() { Err(evaluator.error(data.span(), "this is not a number (NaN)")) } else { Ok(value) }
}

pub(super) fn finite(expr: &Expr, evaluator: &mut Evaluator<'_>) -> Result<f64> {
    let value = evaluator.number(expr)?;
    if value.is_finite() { Ok(value) } else { Err(evaluator.error(expr.span, "this is infinite")) }
}
