//! Estimates what a model expands to, so that one that is far too large is refused before time and memory are spent.
//!
//! A long loop is judged by the median of three of its passes, so one huge agent among small ones is not taken for
//! the rule. Bytes are counted low: what is refused here could not have been solved.

use std::ops::{Add, AddAssign};
use std::sync::OnceLock;

use super::context::Context;
use super::evaluate::{Evaluator, LARGEST_NEST, LONGEST_LOOP};
use super::memory;
use super::syntax::{for_each_child, free_locals};
use crate::error::Result;
use crate::lang::tree::{Array, Definition, Domain, Expr, ExprKind, Indices, Local, Span, Statement};

const ENTRY_BYTES: f64 = 160.0;
const AGENT_BYTES: f64 = 60.0;
const VARIABLE_BYTES: f64 = 48.0;
const NUMBER_BYTES: f64 = 8.0;
/// For each read of a variable: its place in an index table, and its derivative.
const READ_BYTES: f64 = 16.0;
/// Less than this is not worth asking the system about.
const SURELY_AVAILABLE: f64 = 2e8;

const SAMPLES: usize = 3;
/// Inside loops whose samples multiply to more than this, a loop is judged by one pass.
const MAX_SAMPLES: usize = 100;

/// Some arrays have a place for each name in each family, so the product of these two counts is limited.
const MAX_DECLARATIONS_BY_NAMES: usize = 20_000_000;

#[derive(Clone, Copy, Default)]
struct Size {
    passes: f64,
    bytes: f64,
    /// What the agents of a family need only once.
    family_bytes: f64,
}

impl Size {
    fn of_bytes(bytes: f64) -> Self {
        Self { bytes, ..Self::default() }
    }

    /// `count` passes, each like the median of `samples`.
    fn scaled(samples: &[Self], count: f64) -> Self {
        let all = |figure: fn(&Self) -> f64| {
            let mut figures: Vec<f64> = samples.iter().map(figure).collect();
            figures.sort_by(f64::total_cmp);
            if count == samples.len() as f64 { figures.iter().sum() } else { count * figures[figures.len() / 2] }
        };
        Self { passes: count + all(|it| it.passes), bytes: all(|it| it.bytes), family_bytes: all(|it| it.family_bytes) }
    }
}

impl Add for Size {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (passes, bytes) = (self.passes + other.passes, self.bytes + other.bytes);
        Self { passes, bytes, family_bytes: self.family_bytes + other.family_bytes }
    }
}

impl AddAssign for Size {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

/// Refuses a model that is beyond the limits or this machine's memory.
pub(super) fn check_model(context: &Context) -> Result<()> {
    let (program, mut census, mut all) = (&context.program, Census::new(context), Size::default());
    let mut add = |census: &Census<'_>, size: Size, span: Span| census.checked(all + size, span).map(|sum| all = sum);
    for array in program.couplings.iter().map(|coupling| &coupling.array) {
        let size = census.array(array, ENTRY_BYTES)?;
        add(&census, size, array.span)?;
    }
    for cost in &program.costs {
        // A term that becomes an entry's own cost takes no memory.
        let size = census.expr(cost, false)?;
        add(&census, size, cost.span)?;
    }
    for report in &program.reports {
        let size = census.values(&report.indices, &report.value)?;
        add(&census, size, report.value.span)?;
    }
    for agent in &program.agents {
        let mut family_bytes: f64 = 0.0;
        let size = census.each(&agent.indices, 0, agent.span, &mut |census| {
            let of_agent = std::mem::take(&mut census.loops);
            let size = census.statements(&agent.body, &agent.vars, agent.span)?;
            census.loops = of_agent;
            family_bytes = family_bytes.max(size.family_bytes);
            Ok(Size { family_bytes: 0.0, ..size } + Size::of_bytes(AGENT_BYTES))
        })?;
        add(&census, size + Size::of_bytes(family_bytes), agent.span)?;
    }
    Ok(())
}

/// Refuses data that would take too long to evaluate.
pub(super) fn check_data(context: &Context, expr: &Expr) -> Result<()> {
    Census::new(context).expr(expr, false).map(drop)
}

pub(super) fn check_definition(context: &Context, definition: &Definition) -> Result<()> {
    Census::new(context).values(&definition.indices, &definition.value).map(drop)
}

/// `declarations` are the written ones, and the terms of top-level costs that became agents.
pub(super) fn check_declarations(context: &Context, declarations: usize) -> Result<()> {
    let program = &context.program;
    let names = program.couplings.len() + program.agents.iter().map(|agent| agent.vars.len()).sum::<usize>();
    if declarations.saturating_mul(names) <= MAX_DECLARATIONS_BY_NAMES {
        return Ok(());
    }
    let message = format!(
        "{names} declared variables and totals, times {declarations} agents and costs that are written out, \
         is above the limit of {MAX_DECLARATIONS_BY_NAMES}"
    );
    let last = program.agents.last().map(|agent| agent.span).or(program.costs.last().map(|cost| cost.span));
    Err(context.source.error(last.unwrap_or_default(), message).with_note("write alike ones once, with indices"))
}

struct Census<'a> {
    evaluator: Evaluator<'a>,
    /// The product of the enclosing loops' samples.
    samples: usize,
    /// The indices of the enclosing loops within an agent.
    loops: Vec<Local>,
}

type Body<'a, 'b> = &'b mut dyn FnMut(&mut Census<'a>) -> Result<Size>;

impl<'a> Census<'a> {
    fn new(context: &'a Context) -> Self {
        Self { evaluator: Evaluator::new(context), samples: 1, loops: Vec::new() }
    }

    fn checked(&self, size: Size, span: Span) -> Result<Size> {
        static AVAILABLE: OnceLock<f64> = OnceLock::new();
        let (passes, bytes) = (size.passes, size.bytes + size.family_bytes);
        let ranks = self.evaluator.context.ranks.count() as f64;
        let message = if passes > LARGEST_NEST {
            format!("this makes about {passes:.1e} passes of loops, and the limit is {LARGEST_NEST:e}")
        } else if bytes > SURELY_AVAILABLE && bytes > ranks * AVAILABLE.get_or_init(memory::available) {
            let [needed, available] = [bytes, ranks * memory::available()].map(|bytes| bytes / 1e9);
            format!("this needs more than {needed:.1} GB of memory, and {available:.1} GB is available")
        } else {
            return Ok(size);
        };
        Err(self.evaluator.error(span, message))
    }

    /// Adds what it takes to evaluate data. None if that fails, which the expansion will report in its place.
    fn value(&mut self, expr: &Expr, size: &mut Size) -> Result<Option<f64>> {
        *size += self.expr(expr, false)?;
        Ok(self.evaluator.number(expr).ok())
    }

    /// The loops of `indices` from number `depth` on, around `body`. `span` is blamed for a loop over a table.
    fn each(&mut self, indices: &Indices, depth: usize, mut span: Span, body: Body<'a, '_>) -> Result<Size> {
        let (context, mut size) = (self.evaluator.context, Size::default());
        let Some(index) = indices.loops.get(depth) else {
            let holds =
                indices.condition.as_ref().map_or(Ok(Some(1.0)), |condition| self.value(condition, &mut size))?;
            return if holds.is_some_and(|holds| holds != 0.0) { Ok(size + body(self)?) } else { Ok(size) };
        };
        let (first, count, rows) = match &index.domain {
            Domain::Range { first, end } => {
                span = end.span;
                let range = self.value(first, &mut size)?.zip(self.value(end, &mut size)?);
                let (first, end) =
                    range.filter(|range| range.0.fract() == 0.0 && range.1.fract() == 0.0).unwrap_or_default();
                (first, (end - first).max(0.0), None)
            }
            Domain::Rows { table } => (0.0, context.tables[*table].rows as f64, None),
            Domain::Matching { table, any_of } => {
                for (_, value) in any_of.iter().flat_map(|look_up| &look_up.columns) {
                    size += self.expr(value, false)?;
                }
                let rows = self.evaluator.matching(*table, any_of).unwrap_or_default();
                (0.0, rows.len() as f64, Some(rows))
            }
        };
        if count > LONGEST_LOOP {
            let message = format_args!("this loop makes {count:e} passes, and the limit for one is {LONGEST_LOOP:e}");
            return Err(self.evaluator.error(span, message));
        }
        let (outer, taken) = (self.samples, (count as usize).min(if self.samples > MAX_SAMPLES { 1 } else { SAMPLES }));
        self.samples *= taken;
        self.loops.push(index.local);
        // Samples at round positions, or at the same one in two loops, would meet conditions that few passes meet.
        let offset = ((index.local + 1) as f64 * std::f64::consts::SQRT_2).fract();
        let sampled = (0..taken).map(|sample| {
            let at = (count * (sample as f64 + offset) / taken as f64).floor();
            self.evaluator.locals[index.local] =
                rows.as_deref().map_or(first + at, |rows| f64::from(rows[at as usize]));
            self.each(indices, depth + 1, span, body)
        });
        let sampled = sampled.collect::<Result<Vec<_>>>()?;
        self.samples = outer;
        self.loops.pop();
        self.checked(size + Size::scaled(&sampled, count), span)
    }

    fn array(&mut self, array: &Array, bytes: f64) -> Result<Size> {
        self.each(&array.indices, 0, array.span, &mut |census| {
            let mut given = [&array.low, &array.high, &array.start].into_iter().flatten();
            given.try_fold(Size::of_bytes(bytes), |size, expr| Ok(size + census.expr(expr, false)?))
        })
    }

    /// A number for each tuple of the indices.
    fn values(&mut self, indices: &Indices, value: &Expr) -> Result<Size> {
        self.each(indices, 0, value.span, &mut |census| Ok(census.expr(value, false)? + Size::of_bytes(NUMBER_BYTES)))
    }

    fn statements(&mut self, body: &[Statement], vars: &[Array], span: Span) -> Result<Size> {
        let mut all = Size::default();
        for statement in body {
            let size = match statement {
                Statement::Var(var) => self.array(&vars[*var], VARIABLE_BYTES)?,
                Statement::Let { local, value } if !value.varying => {
                    // What follows a `let` that fails cannot be evaluated.
                    let Some(value) = self.value(value, &mut all)? else { break };
                    self.evaluator.locals[*local] = value;
                    continue;
                }
                // A `let` that only a report reads is not stored.
                Statement::Let { value, .. } => self.expr(value, false)?,
                Statement::LetEach(definition) => {
                    all += self.values(&definition.indices, &definition.value)?;
                    if !definition.value.varying && self.evaluator.tabulate(definition).is_err() {
                        break;
                    }
                    continue;
                }
                Statement::Cost(value) => self.stored(value)?,
                Statement::Contribute { subscripts, amount, .. } => subscripts
                    .iter()
                    .chain([amount])
                    .try_fold(Size::default(), |size, expr| self.expr(expr, true).map(|more| size + more))?,
                Statement::Constraint(constraint) => {
                    let row =
                        Size::of_bytes(NUMBER_BYTES * f64::from(constraint.sides.iter().any(|side| side.varying)));
                    constraint.sides.iter().try_fold(row, |size, side| self.expr(side, true).map(|more| size + more))?
                }
                Statement::Report { indices, value, .. } => self.values(indices, value)?,
                Statement::For { indices, body } => {
                    self.each(indices, 0, span, &mut |census| census.statements(body, vars, span))?
                }
                Statement::If { condition, then, otherwise } => match self.value(condition, &mut all)? {
                    Some(holds) => self.statements(if holds != 0.0 { then } else { otherwise }, vars, span)?,
                    None => break,
                },
            };
            all += size;
        }
        Ok(all)
    }

    /// An expression that is a pass of a pattern, and so has a place for its data.
    fn stored(&mut self, expr: &Expr) -> Result<Size> {
        Ok(self.expr(expr, true)? + Size::of_bytes(NUMBER_BYTES * f64::from(expr.varying && has_data(expr))))
    }

    /// Only one that `is_expanded` takes memory.
    fn expr(&mut self, expr: &Expr, is_expanded: bool) -> Result<Size> {
        let (is_expanded, mut size) = (is_expanded && expr.varying, Size::default());
        match &expr.kind {
            ExprKind::Sum { term, indices } => {
                // One that a loop does not change may be stored only once.
                let free = free_locals(expr);
                let is_stored = is_expanded && self.loops.iter().all(|index| free.contains(index));
                self.each(indices, 0, expr.span, &mut |census| {
                    if is_stored { census.stored(term) } else { census.expr(term, false) }
                })
            }
            ExprKind::Reduce { terms, indices, .. } => terms.iter().try_fold(size, |size, term| {
                Ok(size + self.each(indices, 0, expr.span, &mut |census| census.expr(term, is_expanded))?)
            }),
            ExprKind::If { condition, then, otherwise } => match self.value(condition, &mut size)? {
                Some(holds) => Ok(size + self.expr(if holds != 0.0 { then } else { otherwise }, is_expanded)?),
                None => Ok(size),
            },
            kind => {
                size.family_bytes = READ_BYTES * f64::from(is_expanded && matches!(kind, ExprKind::Variable { .. }));
                let mut sum = Ok(size);
                for_each_child(expr, &mut |child| {
                    if let Ok(size) = sum {
                        sum = self.expr(child, is_expanded).map(|more| size + more);
                    }
                });
                sum
            }
        }
    }
}

/// Whether its arithmetic has an operand that is data and not a written number.
fn has_data(expr: &Expr) -> bool {
    match expr.kind {
        ExprKind::Number(_) | ExprKind::Param(_) => false,
        _ if !expr.varying => true,
        ExprKind::Chain { .. } | ExprKind::Unary(..) => {
            let mut found = false;
            for_each_child(expr, &mut |child| found = found || has_data(child));
            found
        }
        _ => false,
    }
}
