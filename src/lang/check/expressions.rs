//! Operators, functions, sums and choices, and the rule that some places take data only.

use super::Checker;
use super::scope::{Binding, Type};
use crate::error::{Error, Result};
use crate::lang::did_you_mean;
use crate::lang::syntax::{Form, IndexList, Node};
use crate::lang::tree::{Expr, ExprKind, Function, Operator, Span};

const FUNCTIONS: [(&str, Function); 19] = [
    ("sqrt", Function::Sqrt),
    ("exp", Function::Exp),
    ("log", Function::Log),
    ("sin", Function::Sin),
    ("cos", Function::Cos),
    ("tan", Function::Tan),
    ("tanh", Function::Tanh),
    ("atan", Function::Atan),
    ("asin", Function::Asin),
    ("acos", Function::Acos),
    ("sinh", Function::Sinh),
    ("cosh", Function::Cosh),
    ("asinh", Function::Asinh),
    ("acosh", Function::Acosh),
    ("atanh", Function::Atanh),
    ("log10", Function::Log10),
    ("softplus", Function::Softplus),
    ("abs", Function::Abs),
    ("floor", Function::Floor),
];

pub(super) fn function_names<'a>() -> impl Iterator<Item = &'a str> {
    FUNCTIONS.iter().map(|&(name, _)| name).chain(["min", "max", "sum", "len"])
}

/// What to call the operands of an operator that takes data only.
fn data_role(operator: Operator) -> Option<&'static str> {
    use Operator::*;
    match operator {
        Add | Subtract | Multiply | Divide | Power | Min | Max => None,
        Modulo => Some("`%`"),
        Equal | NotEqual | Less | AtMost | Greater | AtLeast => Some("a comparison inside an expression"),
        And | Or => Some("a condition"),
    }
}

/// The first variable, or `let` of variables, in a varying expression.
fn first_variable(expr: &Expr) -> &Expr {
    let part = match &expr.kind {
        ExprKind::Unary(_, part) | ExprKind::Sum { term: part, .. } => Some(&**part),
        ExprKind::Chain { first, .. } | ExprKind::If { then: first, .. } if first.varying => Some(&**first),
        ExprKind::Chain { steps, .. } => steps.iter().map(|(_, step)| step).find(|step| step.varying),
        ExprKind::If { otherwise, .. } => Some(&**otherwise),
        _ => None,
    };
    part.map_or(expr, first_variable)
}

impl Checker<'_> {
    /// A number, a row or a vector.
    pub(super) fn typed(&mut self, node: &Node) -> Result<(Expr, Type)> {
        let span = node.span;
        let number = match &*node.form {
            Form::Name(_) | Form::Path { .. } => return self.complete(node),
            Form::If { condition, then, otherwise } => return self.choice(condition, then, otherwise, span),
            Form::Number(value) => Ok(Expr { kind: ExprKind::Number(*value), span, varying: false }),
            Form::Prefix(function, operand) => self.unary(*function, operand, span),
            Form::Chain { first, steps } => self.chain(first, steps.iter().map(|(sign, step)| (*sign, step)), span),
            Form::Call { function, arguments } => self.call(*function, arguments, span),
            Form::Sum { term, indices } => self.sum(term, indices, span),
        };
        number.map(|number| (number, Type::Number))
    }

    /// A number or a row.
    pub(super) fn scalar(&mut self, node: &Node) -> Result<(Expr, Type)> {
        let typed = self.typed(node);
        if let Ok((_, Type::Vector { .. })) = typed { Err(self.bare_vector(node.span)) } else { typed }
    }

    fn bare_vector(&self, span: Span) -> Error {
        self.source.error(span, format!("{} is a vector, and needs a subscript", self.quote(span)))
    }

    pub(super) fn number(&mut self, node: &Node) -> Result<Expr> {
        self.scalar(node).map(|(expr, _)| expr)
    }

    /// A number that depends on no variable. `role` names its place in the error.
    pub(super) fn data(&mut self, node: &Node, role: &str) -> Result<Expr> {
        let expr = self.number(node)?;
        self.require_data(&expr, role)?;
        Ok(expr)
    }

    pub(super) fn require_data(&self, expr: &Expr, role: &str) -> Result<()> {
        if !expr.varying {
            return Ok(());
        }
        let culprit = first_variable(expr);
        let does = if matches!(culprit.kind, ExprKind::Local(_)) { "depends on" } else { "is" };
        let message = format!("{role} must depend on data only, but {} {does} a variable", self.quote(culprit.span));
        Err(self.source.error(culprit.span, message))
    }

    fn unary(&mut self, function: Function, operand: &Node, span: Span) -> Result<Expr> {
        self.descend(1, span)?;
        let operand = Box::new(self.number(operand)?);
        self.depth -= 1;
        match function {
            Function::Not => self.require_data(&operand, "a condition")?,
            Function::Floor => self.require_data(&operand, "`floor`")?,
            _ => {}
        }
        Ok(Expr { varying: operand.varying, kind: ExprKind::Unary(function, operand), span })
    }

    fn chain<'n>(
        &mut self,
        first: &Node,
        nodes: impl ExactSizeIterator<Item = (Operator, &'n Node)>,
        span: Span,
    ) -> Result<Expr> {
        let first = Box::new(self.number(first)?);
        let mut steps = Vec::with_capacity(nodes.len());
        for (operator, node) in nodes {
            steps.push((operator, self.number(node)?));
        }
        // An operator's left operand is all of the chain before it.
        let mut varying = first.varying.then_some(&*first);
        for (operator, step) in &steps {
            varying = varying.or(step.varying.then_some(step));
            if let (Some(operand), Some(role)) = (varying, data_role(*operator)) {
                self.require_data(operand, role)?;
            }
        }
        Ok(Expr { varying: varying.is_some(), kind: ExprKind::Chain { first, steps }, span })
    }

    fn call(&mut self, name: Span, arguments: &[Node], span: Span) -> Result<Expr> {
        let text = self.text(name);
        let function = FUNCTIONS.iter().find(|(known, _)| *known == text);
        match (function, text, arguments) {
            (Some(&(_, function)), _, [operand]) => self.unary(function, operand, span),
            (_, "len", [argument]) => self.length(argument).map(|kind| Expr { kind, span, varying: false }),
            (_, "min", [first, second]) => self.chain(first, [(Operator::Min, second)].into_iter(), span),
            (_, "max", [first, second]) => self.chain(first, [(Operator::Max, second)].into_iter(), span),
            _ => Err(self.bad_call(name, arguments.len(), span)),
        }
    }

    fn bad_call(&self, name: Span, given: usize, span: Span) -> Error {
        let text = self.text(name);
        if function_names().any(|known| known == text) {
            let takes = if matches!(text, "min" | "max") { "2 arguments" } else { "1 argument" };
            return self.source.error(span, format!("`{text}` takes {takes}, but has {given}"));
        }
        let hint = match (self.scope.get(text), text) {
            (Some(Binding::Array { rank: 1.., .. } | Binding::Table(_)), _) => "; subscripts go in `[ ]`".to_owned(),
            (Some(_), _) => "; to multiply, write `*`".to_owned(),
            (None, "ln") => "; the natural logarithm is `log`".to_owned(),
            (None, "pow") => "; write a power with `^`".to_owned(),
            (None, _) => did_you_mean(text, function_names()),
        };
        let known = function_names().collect::<Vec<_>>().join(", ");
        let error = self.source.error(name, format!("unknown function {}{hint}", self.quote(name)));
        error.with_note(format!("the functions are {known}"))
    }

    fn sum(&mut self, term: &Node, indices: &IndexList, span: Span) -> Result<Expr> {
        let (indices, term) = self.within(indices, |checker| checker.number(term).map(Box::new))?;
        Ok(Expr { varying: term.varying, kind: ExprKind::Sum { term, indices }, span })
    }

    fn choice(&mut self, condition: &Node, first: &Node, second: &Node, span: Span) -> Result<(Expr, Type)> {
        self.descend(1, span)?;
        let condition = Box::new(self.data(condition, "a condition")?);
        let ((then, then_type), (otherwise, otherwise_type)) = (self.typed(first)?, self.typed(second)?);
        self.depth -= 1;
        let of = match (then_type, otherwise_type) {
            _ if then_type == otherwise_type => then_type,
            (Type::Vector { .. }, _) => return Err(self.bare_vector(first.span)),
            (_, Type::Vector { .. }) => return Err(self.bare_vector(second.span)),
            _ => Type::Number,
        };
        let varying = then.varying || otherwise.varying;
        let kind = ExprKind::If { condition, then: Box::new(then), otherwise: Box::new(otherwise) };
        Ok((Expr { kind, span, varying }, of))
    }
}
