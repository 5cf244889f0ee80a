//! Splits the top-level costs into terms. A convex quadratic or `abs` of one entry becomes that entry's cost, which
//! the coordinator minimises in closed form. Any other term becomes an agent.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::context::Context;
use super::declaration::{Members, Origin};
use super::evaluate::{Evaluator, combine};
use super::expand::datum;
use super::invariants::LONG_SUM;
use super::preferences::preferences;
use super::syntax::{for_each_child, free_locals, is_additive, operands, split_scaled};
use crate::error::Result;
use crate::lang::tree::{Agent, Expr, ExprKind, Function, Indices, Local, Operator, Statement};
use crate::problem::{Entry, TopLevelCost};

/// Also sets the context's preferences.
pub(super) fn distribute(context: &mut Context, entries: &mut [Entry]) -> Result<Vec<Members>> {
    let sense = if context.program.maximize { -1.0 } else { 1.0 };
    let mut splitter =
        Splitter { entries, sense, locals: Vec::new(), agents: Vec::new(), by_term: FxHashMap::default() };
    let mut evaluator = Evaluator::new(context);
    for cost in &context.program.costs {
        splitter.split(cost, 1.0, &mut evaluator)?;
    }
    let agents = splitter.agents;
    context.preferences = preferences(context, &agents, entries);
    Ok(agents)
}

/// The sum of the top-level costs, read from the text.
pub(super) fn as_written(context: &Arc<Context>) -> TopLevelCost {
    let context = context.clone();
    Arc::new(move |entries| {
        let mut evaluator = Evaluator::new(&context);
        evaluator.entry_values = entries;
        context.program.costs.iter().map(|cost| evaluator.value(cost).unwrap_or(f64::NAN)).sum()
    })
}

struct Splitter<'a> {
    entries: &'a mut [Entry],
    sense: f64,
    /// The indices of the enclosing sums.
    locals: Vec<Local>,
    agents: Vec<Members>,
    by_term: FxHashMap<*const Expr, usize>,
}

impl Splitter<'_> {
    fn split(&mut self, expr: &Expr, factor: f64, evaluator: &mut Evaluator<'_>) -> Result<()> {
        match &expr.kind {
            _ if !expr.varying => evaluator.number(expr).map(drop),
            ExprKind::Unary(Function::Negate, inner) => self.split(inner, -factor, evaluator),
            ExprKind::If { condition, then, otherwise } => {
                self.split(if evaluator.holds(condition)? { then } else { otherwise }, factor, evaluator)
            }
            ExprKind::Sum { term, indices } if repeats_a_long_sum(term, indices, evaluator)? => {
                self.term(expr, factor, evaluator)
            }
            ExprKind::Sum { term, indices } => {
                let outer = self.locals.len();
                self.locals.extend(indices.loops.iter().map(|index| index.local));
                evaluator.each(indices, &mut |evaluator| self.split(term, factor, evaluator))?;
                self.locals.truncate(outer);
                Ok(())
            }
            ExprKind::Chain { first, steps } if is_additive(steps) => {
                operands(first, steps).try_for_each(|(sign, term)| {
                    self.split(term, if sign == Operator::Subtract { -factor } else { factor }, evaluator)
                })
            }
            ExprKind::Chain { first, steps } => match split_scaled(first, steps) {
                Some((scaled, factors)) => {
                    let mut factor = factor;
                    for (operator, data) in &factors {
                        factor = combine(*operator, factor, datum(data, evaluator)?);
                    }
                    self.split(scaled, factor, evaluator)
                }
                None => self.term(expr, factor, evaluator),
            },
            _ => self.term(expr, factor, evaluator),
        }
    }

    fn term(&mut self, term: &Expr, factor: f64, evaluator: &mut Evaluator<'_>) -> Result<()> {
        if !factor.is_finite() {
            return Err(evaluator.error(term.span, format_args!("this cost is multiplied by {factor}")));
        }
        if self.absorb(term, self.sense * factor, evaluator)? {
            return Ok(());
        }
        let weight = evaluator.context.program.locals;
        let at = *self.by_term.entry(term).or_insert_with(|| {
            let locals = self.locals.iter().copied().chain([weight]).collect();
            let origin = Origin::Cost(Arc::new(cost_agent(term, weight, evaluator.context)));
            self.agents.push(Members { origin, locals, tuples: Vec::new(), count: 0, held: None });
            self.agents.len() - 1
        });
        let members = &mut self.agents[at];
        members.tuples.extend(self.locals.iter().map(|&local| evaluator.locals[local]).chain([factor]));
        members.count += 1;
        Ok(())
    }

    /// Adds `weight × term` to an entry's cost, if it can be one.
    fn absorb(&mut self, term: &Expr, weight: f64, evaluator: &mut Evaluator<'_>) -> Result<bool> {
        let (inner, is_abs) = match &term.kind {
            ExprKind::Unary(Function::Abs, inner) => (&**inner, true),
            _ => (term, false),
        };
        let Some(Quadratic { entry: Some(entry), terms: [constant, linear, square] }) =
            Quadratic::of(inner, evaluator)?
        else {
            return Ok(false);
        };
        let entry = &mut self.entries[entry];
        if !(constant + linear + square).is_finite() {
            return Ok(false);
        }
        if is_abs {
            let kink = 0.0 - constant / linear;
            let fits =
                square == 0.0 && weight >= 0.0 && kink.is_finite() && (entry.weight == 0.0 || entry.kink == kink);
            if fits {
                (entry.weight, entry.kink) = (entry.weight + weight * linear.abs(), kink);
            }
            return Ok(fits);
        }
        let convex = weight * square >= 0.0;
        if convex {
            entry.curvature += 2.0 * weight * square;
            entry.slope += weight * linear;
        }
        Ok(convex)
    }
}

/// Whether the many terms of a sum each hold a long sum of variables that some of their indices do not change. As agents,
/// each would have its own copy of that.
fn repeats_a_long_sum(term: &Expr, indices: &Indices, evaluator: &mut Evaluator<'_>) -> Result<bool> {
    fn find<'a>(expr: &'a Expr, outer: &Indices, found: &mut Vec<&'a Indices>) {
        match &expr.kind {
            _ if !expr.varying => {}
            ExprKind::Sum { indices, .. } => {
                let free = free_locals(expr);
                found.extend(outer.loops.iter().any(|index| !free.contains(&index.local)).then_some(indices));
            }
            ExprKind::If { .. } | ExprKind::Reduce { .. } => {}
            _ => for_each_child(expr, &mut |child| find(child, outer, found)),
        }
    }
    let (mut inner, mut terms, mut longest) = (Vec::new(), 0, 0);
    find(term, indices, &mut inner);
    if inner.is_empty() {
        return Ok(false);
    }
    evaluator.each(indices, &mut |evaluator| {
        terms += 1;
        for indices in inner.iter().filter(|_| terms == 1) {
            let mut passes = 0;
            evaluator.each(indices, &mut |_| {
                passes += 1;
                Ok(())
            })?;
            longest = longest.max(passes);
        }
        Ok(())
    })?;
    Ok(terms.min(longest) >= LONG_SUM)
}

/// An agent whose only statement is the cost `weight × term`.
fn cost_agent(term: &Expr, weight: Local, context: &Context) -> Agent {
    let span = term.span;
    let first = Box::new(Expr { kind: ExprKind::Local(weight), span, varying: false });
    let kind = ExprKind::Chain { first, steps: vec![(Operator::Multiply, term.clone())] };
    Agent {
        name: format!("cost on line {}", context.source.line(span)),
        span,
        indices: Indices::default(),
        vars: Vec::new(),
        reports: Vec::new(),
        constraint_names: Vec::new(),
        is_top_level: false,
        body: vec![Statement::Cost(Expr { kind, span, varying: true })],
    }
}

/// A polynomial in at most one entry, by rising power.
#[derive(Clone, Copy)]
struct Quadratic {
    entry: Option<usize>,
    terms: [f64; 3],
}

impl Quadratic {
    fn constant(value: f64) -> Self {
        Self { entry: None, terms: [value, 0.0, 0.0] }
    }

    fn of(expr: &Expr, evaluator: &mut Evaluator<'_>) -> Result<Option<Self>> {
        Ok(match &expr.kind {
            _ if !expr.varying => Some(Self::constant(evaluator.number(expr)?)),
            ExprKind::Variable { array, subscripts } => {
                Some(Self { entry: Some(evaluator.locate(*array, subscripts, expr.span)?), terms: [0.0, 1.0, 0.0] })
            }
            ExprKind::Unary(Function::Negate, inner) => {
                Self::of(inner, evaluator)?.and_then(|inner| Self::constant(0.0).combine(Operator::Subtract, inner))
            }
            ExprKind::Chain { first, steps } => {
                let mut left = Self::of(first, evaluator)?;
                for (operator, operand) in steps {
                    let Some(so_far) = left else { break };
                    left = Self::of(operand, evaluator)?.and_then(|right| so_far.combine(*operator, right));
                }
                left
            }
            _ => None,
        })
    }

    fn combine(self, operator: Operator, other: Self) -> Option<Self> {
        let entry = self.entry.or(other.entry);
        if other.entry.is_some_and(|other| Some(other) != entry) {
            return None;
        }
        let ([a0, a1, a2], [b0, b1, b2]) = (self.terms, other.terms);
        let terms = match operator {
            _ if entry.is_none() => [combine(operator, a0, b0), 0.0, 0.0],
            Operator::Add => [a0 + b0, a1 + b1, a2 + b2],
            Operator::Subtract => [a0 - b0, a1 - b1, a2 - b2],
            Operator::Multiply if a1 * b2 == 0.0 && a2 * b1 == 0.0 && a2 * b2 == 0.0 => {
                [a0 * b0, a0 * b1 + a1 * b0, a0 * b2 + a1 * b1 + a2 * b0]
            }
            Operator::Divide if other.entry.is_none() => self.terms.map(|term| term / b0),
            Operator::Power if other.entry.is_none() && b0 == 2.0 => return self.combine(Operator::Multiply, self),
            Operator::Power if other.entry.is_none() && b0 == 1.0 => self.terms,
            _ => return None,
        };
        Some(Self { entry, terms })
    }
}
