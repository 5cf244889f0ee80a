//! Decides where each `let` of variables is computed.

use rustc_hash::FxHashMap;

use super::norms::squares;
use super::syntax::{Steps, for_each_child, is_additive, is_piecewise};
use crate::lang::tree::{Definition, Expr, ExprKind, Local, Statement};

/// A written sum of more terms is cut into patterns of this many, so that no pattern has a huge Hessian.
pub(super) const TERMS_PER_PATTERN: usize = 32;
/// The most nodes that a `let` may have, its own `let`s written out, and still be written out at each use.
const LARGEST_INLINED: usize = 400;

pub(super) fn is_cut(steps: &Steps) -> bool {
    steps.len() > TERMS_PER_PATTERN && is_additive(steps)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Placement {
    /// Read by reports at most.
    Unused,
    /// A node in its block's pattern.
    Node,
    /// In a slot, since another pattern reads it.
    Slot,
    /// Written out at each use, since only the use tells whether its kink is convex.
    Inlined,
}

pub(super) struct Let<'a> {
    pub value: &'a Expr,
    /// If it has indices.
    pub definition: Option<&'a Definition>,
    pub placement: Placement,
    /// How many blocks enclose it.
    depth: usize,
    size: usize,
}

#[derive(Default)]
pub(super) struct Lets<'a>(FxHashMap<Local, Let<'a>>);

impl<'a> Lets<'a> {
    /// Those that are `in_slots` get one, wherever they are read.
    pub fn new(body: &'a [Statement], in_slots: &[Local]) -> Self {
        let mut lets = Self::default();
        lets.collect(body, 0);
        for &local in in_slots {
            lets.0.entry(local).and_modify(|it| it.placement = Placement::Slot);
        }
        lets.mark_statements(body, 0);
        lets
    }

    pub fn get(&self, local: Local) -> &Let<'a> {
        &self.0[&local]
    }

    fn collect(&mut self, body: &'a [Statement], depth: usize) {
        for statement in body {
            match statement {
                Statement::Let { local, value } if value.varying => self.add(*local, value, None, depth),
                Statement::LetEach(it) if it.value.varying => self.add(it.local, &it.value, Some(it), depth),
                Statement::For { body, .. } => self.collect(body, depth + 1),
                Statement::If { then, otherwise, .. } => {
                    self.collect(then, depth + 1);
                    self.collect(otherwise, depth + 1);
                }
                _ => {}
            }
        }
    }

    fn add(&mut self, local: Local, value: &'a Expr, definition: Option<&'a Definition>, depth: usize) {
        let (size, is_recursive) = (self.size(value), definition.is_some_and(|it| it.is_recursive));
        let is_inlined = !is_recursive && size <= LARGEST_INLINED && self.has_kink(value);
        let placement = if is_inlined { Placement::Inlined } else { Placement::Unused };
        self.0.insert(local, Let { value, definition, placement, depth, size });
    }

    /// Whether it holds an `abs`, `min`, `max` or norm of variables.
    pub fn has_kink(&self, expr: &'a Expr) -> bool {
        let mut found = match expr.local() {
            _ if !expr.varying => return false,
            Some(local) => self.inlined(local).is_some(),
            None => is_piecewise(expr) || squares(expr, self).is_some(),
        };
        for_each_child(expr, &mut |child| found = found || self.has_kink(child));
        found
    }

    fn inlined(&self, local: Local) -> Option<&Let<'a>> {
        self.0.get(&local).filter(|it| it.placement == Placement::Inlined)
    }

    fn size(&self, expr: &Expr) -> usize {
        let mut size = 1 + expr.local().and_then(|local| self.inlined(local)).map_or(0, |it| it.size);
        for_each_child(expr, &mut |child| size += self.size(child));
        size
    }

    /// Goes backwards, so that all uses of a `let` are seen before it.
    fn mark_statements(&mut self, body: &'a [Statement], depth: usize) {
        for statement in body.iter().rev() {
            match statement {
                Statement::Let { local, value } if value.varying => match self.get(*local).placement {
                    Placement::Node => self.mark(value, depth),
                    Placement::Slot => self.mark(value, depth + 1),
                    Placement::Unused | Placement::Inlined => {}
                },
                Statement::LetEach(it) if it.value.varying && self.get(it.local).placement == Placement::Slot => {
                    self.mark(&it.value, depth + 1);
                }
                Statement::Cost(expr) | Statement::Contribute { amount: expr, .. } => self.mark(expr, depth),
                Statement::Constraint(constraint) => constraint.sides.iter().for_each(|side| self.mark(side, depth)),
                Statement::For { body, .. } => self.mark_statements(body, depth + 1),
                Statement::If { then, otherwise, .. } => {
                    self.mark_statements(then, depth + 1);
                    self.mark_statements(otherwise, depth + 1);
                }
                Statement::Let { .. } | Statement::LetEach(_) | Statement::Var(_) | Statement::Report { .. } => {}
            }
        }
    }

    fn mark(&mut self, expr: &'a Expr, depth: usize) {
        match &expr.kind {
            _ if !expr.varying => {}
            ExprKind::Local(local) | ExprKind::Entry { local, .. } => {
                let Some(used) = self.0.get_mut(local) else { return };
                let is_read_elsewhere = depth > used.depth || used.definition.is_some();
                let (value, needed) = (used.value, if is_read_elsewhere { Placement::Slot } else { Placement::Node });
                used.placement = used.placement.max(needed);
                if used.placement == Placement::Inlined {
                    self.mark(value, depth);
                }
            }
            kind => {
                let nested = expr.indices().is_some()
                    || is_piecewise(expr)
                    || matches!(kind, ExprKind::Chain { steps, .. } if is_cut(steps));
                for_each_child(expr, &mut |child| self.mark(child, depth + usize::from(nested)));
            }
        }
    }
}
