//! Questions about expressions that their text alone answers.

use super::script::Data;
use crate::lang::tree::{ArrayId, Expr, ExprKind, Function, Label, Local, Operator, Reduction};
pub(super) use crate::lang::walk::{for_each_child, for_each_in_indices};

pub(super) type Steps = [(Operator, Expr)];

pub(super) fn is_additive(steps: &Steps) -> bool {
    steps.iter().all(|step| matches!(step.0, Operator::Add | Operator::Subtract))
}

/// A chain's operands, the first being added.
pub(super) fn operands<'a>(first: &'a Expr, steps: &'a Steps) -> impl Iterator<Item = (Operator, &'a Expr)> {
    std::iter::once((Operator::Add, first)).chain(steps.iter().map(|(operator, operand)| (*operator, operand)))
}

/// The chain's leading data, if it starts with data, and the steps after that.
pub(super) fn split_leading_data<'a>(first: &'a Expr, steps: &'a Steps) -> Option<(Data<'a>, &'a Steps)> {
    let (leading, rest) = steps.split_at(steps.iter().take_while(|step| !step.1.varying).count());
    (!first.varying).then_some((Data { first, steps: leading }, rest))
}

/// If the chain is one operand with variables, multiplied and divided by data: that operand and the data.
pub(super) fn split_scaled<'a>(first: &'a Expr, steps: &'a Steps) -> Option<(&'a Expr, Vec<(Operator, Data<'a>)>)> {
    let (scaled, mut factors, rest) = match split_leading_data(first, steps) {
        Some((leading, [(Operator::Multiply, scaled), rest @ ..])) => {
            (scaled, vec![(Operator::Multiply, leading)], rest)
        }
        Some(_) => return None,
        None => (first, Vec::new(), steps),
    };
    for (operator, factor) in rest {
        if factor.varying || !matches!(operator, Operator::Multiply | Operator::Divide) {
            return None;
        }
        factors.push((*operator, Data::of(factor)));
    }
    Some((scaled, factors))
}

/// Whether it has the same value throughout the model: no index or `let` occurs in it.
pub(super) fn is_global(expr: &Expr) -> bool {
    !expr.varying && !expr.contains(&|part| part.local().is_some())
}

/// The indices and `let`s from outside that it reads, each once.
pub(super) fn free_locals(expr: &Expr) -> Vec<Local> {
    fn collect(expr: &Expr, read: &mut Vec<Local>, own: &mut Vec<Local>) {
        read.extend(expr.local());
        own.extend(expr.indices().iter().flat_map(|indices| &indices.loops).map(|index| index.local));
        for_each_child(expr, &mut |child| collect(child, read, own));
    }
    let (mut read, mut own) = (Vec::new(), Vec::new());
    collect(expr, &mut read, &mut own);
    [&mut read, &mut own].into_iter().for_each(|locals| locals.sort_unstable());
    read.dedup();
    read.retain(|local| own.binary_search(local).is_err());
    read
}

/// Whether it is an `abs`, `min` or `max`.
pub(super) fn is_piecewise(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Chain { steps, .. } => matches!(steps[..], [(Operator::Min | Operator::Max, _)]),
        ExprKind::Reduce { kind, .. } => *kind != Reduction::LogSumExp,
        kind => matches!(kind, ExprKind::Unary(Function::Abs, _)),
    }
}

/// Whether the text alone shows that it is at least 0.
pub(super) fn is_never_negative(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Number(number) => *number >= 0.0,
        ExprKind::Unary(Function::Abs | Function::Exp | Function::Cosh | Function::Sqrt | Function::Softplus, _) => {
            true
        }
        ExprKind::Sum { term, .. } => is_never_negative(term),
        ExprKind::Reduce { kind: Reduction::Min, terms, .. } => terms.iter().all(is_never_negative),
        ExprKind::Reduce { terms, .. } => terms.iter().any(is_never_negative),
        ExprKind::If { then, otherwise, .. } => is_never_negative(then) && is_never_negative(otherwise),
        ExprKind::Chain { first, steps } => {
            steps.iter().fold(is_never_negative(first), |left, (operator, right)| match operator {
                Operator::Add | Operator::Multiply | Operator::Divide | Operator::Min => {
                    left && is_never_negative(right)
                }
                Operator::Huber => true,
                Operator::Max => left || is_never_negative(right),
                Operator::Power => left || matches!(right.kind, ExprKind::Number(power) if power % 2.0 == 0.0),
                _ => false,
            })
        }
        _ => false,
    }
}

/// A key that is equal for expressions written alike, which therefore have one value in one pass of a block.
pub(super) fn signature(first: &Expr, steps: &Steps) -> Vec<u64> {
    fn write(expr: &Expr, key: &mut Vec<u64>) {
        let pair = |table: &usize, column: &usize| (*table as u64) << 32 | *column as u64;
        key.extend(match &expr.kind {
            ExprKind::Number(value) => [0, value.to_bits()],
            ExprKind::Param(param) => [1, *param as u64],
            ExprKind::Local(local) => [2, *local as u64],
            ExprKind::Row { table, .. } => [3, *table as u64],
            ExprKind::Field { table, column, .. } => [4, pair(table, column)],
            ExprKind::Element { table, column, .. } => [5, pair(table, column)],
            ExprKind::RowCount { table } => [6, *table as u64],
            ExprKind::Width { table, column } => [7, pair(table, column)],
            ExprKind::Variable { array: ArrayId::Coupling(array), .. } => [8, *array as u64],
            ExprKind::Variable { array: ArrayId::Var(array), .. } => [9, *array as u64],
            ExprKind::Unary(function, _) => [10, *function as u64],
            ExprKind::Chain { steps, .. } => [11, steps.len() as u64],
            ExprKind::If { .. } => [12, 0],
            ExprKind::Sum { .. } => [13, 0],
            ExprKind::Reduce { kind, terms, .. } => [14, pair(&(*kind as usize), &terms.len())],
            ExprKind::Keyed { table, .. } => [15, *table as u64],
            ExprKind::Entry { local, .. } => [16, *local as u64],
            ExprKind::Label { table, column, label: Label::Number(_) } => [17, pair(table, column)],
            ExprKind::Label { label: Label::Text(text), .. } => [18, text.as_ptr() as u64],
        });
        // An index belongs to one list.
        key.extend(expr.indices().and_then(|indices| indices.loops.first()).map(|index| index.local as u64));
        if let ExprKind::Chain { steps, .. } = &expr.kind {
            key.extend(steps.iter().map(|step| step.0 as u64));
        }
        for_each_child(expr, &mut |child| write(child, key));
    }
    let mut key = Vec::new();
    for (operator, operand) in operands(first, steps) {
        key.push(operator as u64);
        write(operand, &mut key);
    }
    key
}
