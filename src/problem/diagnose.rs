//! Puts into words why a model cannot be solved, naming the agent and the line.

use super::evaluate::Evaluator;
use super::syntax::for_each_child;
use super::{Entry, Place, Point, Problem, Role, Scratch, Sweep};
use crate::error::Result;
use crate::lang::tree::{Expr, ExprKind, Span, Statement};
use crate::simd::{Lanes, Mask, with_lanes};

impl Problem {
    /// As in `model.consort:12`.
    pub fn line(&self, span: Span) -> String {
        format!("{}:{}", self.context.source.name(), self.context.source.line(span))
    }

    pub fn describe_entry(&self, entry: usize) -> String {
        let array = &self.context.program.couplings[self.entries[entry].coupling as usize].array;
        format!("`{}` ({})", self.context.entry_name(entry), self.line(array.span))
    }

    pub fn describe_agent(&self, family: usize, agent: usize) -> String {
        let span = self.declarations[self.families[family].declaration].agent(&self.context.program).span;
        format!("`{}` ({})", self.agent_name(family, agent), self.line(span))
    }

    pub fn describe_row(&self, family: usize, agent: usize, row: usize) -> String {
        let line = self.line(self.families[family].shape.rows[row].span);
        format!("the constraint at {line} of `{}`", self.agent_name(family, agent))
    }

    /// All ranks have to ask.
    pub fn describe_place(&self, place: Place) -> String {
        let here = match place {
            Place::Total(entry) => Some(format!("the bounds of {}", self.describe_entry(entry))),
            Place::Row { family, agent, row } => Some(self.describe_row(family, agent, row)),
            Place::Elsewhere => None,
        };
        self.ranks().first_text(here).unwrap_or_default()
    }

    /// A shared entry that no agent uses, and whose own cost falls without end.
    pub fn endless_entry(&self) -> Option<usize> {
        let is_endless = |entry: &Entry| entry.role == Role::Settled && entry.minimiser(0.0, 0.0).is_infinite();
        self.entries.iter().position(|entry| !entry.is_total && is_endless(entry))
    }

    /// Why the model is infeasible, if its bounds alone show that.
    pub fn plain_conflict(&self, tolerance: f64) -> Option<String> {
        for (at, entry) in self.entries.iter().enumerate().filter(|(_, entry)| entry.role == Role::Settled) {
            let limit = entry.start.max(entry.low).min(entry.high);
            if (entry.start - limit).abs() > tolerance * entry.start.abs().max(limit.abs()).max(1.0) {
                let (total, value) = (self.describe_entry(at), entry.start);
                return Some(format!("no variable adds to {total}, and {value} is outside its bounds"));
            }
        }
        let here = self.families.iter().enumerate().find_map(|(family, found)| {
            let worst = found.structure.as_ref()?.worst;
            (worst.violation > tolerance).then(|| self.describe_row(family, worst.agent, worst.row))
        });
        let row = self.ranks().first_text(here)?;
        Some(format!("{row} cannot be met within that agent's bounds"))
    }

    /// Names the first expression that is not finite at the point, or else an agent whose derivatives are not.
    pub fn describe_not_finite(&self, point: &Point, entries: &[f64]) -> Option<String> {
        let here = self.first_not_finite(point, entries);
        self.ranks()
            .first_text(here.map(|(family, agent)| self.describe_agent_not_finite(point, entries, family, agent)))
    }

    pub fn describe_agent_not_finite(&self, point: &Point, entries: &[f64], family: usize, agent: usize) -> String {
        let members = &self.declarations[self.families[family].declaration];
        let mut evaluator = members.evaluator(&self.context);
        evaluator.entry_values = entries;
        self.enter(&mut evaluator, point, (family, agent));
        let mut search = Search::default();
        // An error ends the search, with what it has found.
        let _ = search.statements(&members.agent(&self.context.program).body, &mut evaluator);
        let name = self.agent_name(family, agent);
        let text = |span: Span| &self.context.source.text()[span.start as usize..span.end as usize];
        match (search.not_finite, search.steep) {
            (Some((span, value)), _) => format!("`{}` at {} is {value} in `{name}`", text(span), self.line(span)),
            (_, Some(span)) => {
                format!("the slope of `{}` at {} is not finite in `{name}`", text(span), self.line(span))
            }
            _ => format!("the derivatives of {} are not finite", self.describe_agent(family, agent)),
        }
    }

    fn first_not_finite(&self, point: &Point, entries: &[f64]) -> Option<(usize, usize)> {
        let (mut for_sweep, mut own) = (Scratch::default(), Scratch::default());
        let blocks =
            self.families.iter().enumerate().flat_map(|(at, family)| (0..family.blocks).map(move |block| (at, block)));
        for (at, block) in blocks {
            let (family, shape) = (&self.families[at], &self.families[at].shape);
            let lane = with_lanes!(family.lanes, L => {
                let all_finite = |rows: &[Lanes<L>]| rows.iter().fold(Mask::ALL, |finite, row| finite & row.is_finite());
                let (x, outputs) = (own.rows::<L>(shape.variables()), shape.variables()..=shape.cost_slot());
                self.agreed(at, block, &point.variables, entries, x);
                let mut sweep = Sweep::new(family, block, &mut for_sweep);
                let values = all_finite(&sweep.evaluate(x)[outputs.clone()]);
                sweep.seed().1[outputs].fill(Lanes::ONE);
                let finite = values & all_finite(sweep.gradient());
                (0..family.agents_in(block)).find(|&lane| !finite.get(lane))
            });
            if let Some(lane) = lane {
                return Some((at, block * family.lanes + lane));
            }
        }
        None
    }
}

#[derive(Default)]
struct Search {
    /// The first expression that is not finite although its operands are.
    not_finite: Option<(Span, f64)>,
    /// The first root or power of 0.
    steep: Option<Span>,
}

impl Search {
    fn statements(&mut self, body: &[Statement], evaluator: &mut Evaluator<'_>) -> Result<()> {
        for statement in body {
            evaluator.define(statement)?;
            match statement {
                Statement::Let { value, .. } | Statement::Cost(value) | Statement::Contribute { amount: value, .. } => {
                    self.expr(value, evaluator)?;
                }
                Statement::Constraint(constraint) => {
                    constraint.sides.iter().try_for_each(|side| self.expr(side, evaluator))?
                }
                Statement::For { indices, body } => {
                    evaluator.each(indices, &mut |evaluator| self.statements(body, evaluator))?
                }
                Statement::If { condition, then, otherwise } => {
                    self.statements(if evaluator.holds(condition)? { then } else { otherwise }, evaluator)?;
                }
                Statement::Var(_) | Statement::Report { .. } => {}
            }
        }
        Ok(())
    }

    fn expr(&mut self, expr: &Expr, evaluator: &mut Evaluator<'_>) -> Result<()> {
        use crate::lang::tree::{Function, Operator};
        if !expr.varying || self.not_finite.is_some() {
            return Ok(());
        }
        match &expr.kind {
            ExprKind::Sum { term, indices } => evaluator.each(indices, &mut |evaluator| self.expr(term, evaluator))?,
            ExprKind::If { condition, then, otherwise } => {
                self.expr(if evaluator.holds(condition)? { then } else { otherwise }, evaluator)?;
            }
            _ => {
                let mut children = Vec::new();
                for_each_child(expr, &mut |child| children.push(child));
                children.into_iter().try_for_each(|child| self.expr(child, evaluator))?;
            }
        }
        let value = evaluator.value(expr)?;
        let is_root = match &expr.kind {
            ExprKind::Chain { steps, .. } => match &steps[..] {
                [(Operator::Power, exponent)] => evaluator.value(exponent)? < 1.0,
                _ => false,
            },
            kind => matches!(kind, ExprKind::Unary(Function::Sqrt, _)),
        };
        if !value.is_finite() {
            self.not_finite.get_or_insert((expr.span, value));
        } else if value == 0.0 && is_root {
            self.steep.get_or_insert(expr.span);
        }
        Ok(())
    }
}
