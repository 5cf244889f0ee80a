//! Turns an agent's statements into patterns, and a script that fills their tables. Runs once for each declaration.

mod block;
mod kinks;

use block::OpenBlock;
use rustc_hash::FxHashMap;

use super::evaluate::Evaluator;
use super::lets::{Let, Lets, Placement, TERMS_PER_PATTERN, is_cut};
use super::script::{Arm, Block, Data, Kink, Limits, Row, Step, Weight};
use super::syntax::{
    Steps, is_additive, is_global, is_never_negative, operands, signature, split_leading_data, split_scaled,
};
use crate::expr::{NodeId, Op, Pattern};
use crate::lang::tree::{
    Agent, Constraint, Definition, Expr, ExprKind, Function, Indices, Local, Operator, Relation, Statement,
};
use crate::problem::Piecewise;

/// Returns the patterns in an order in which each reads only what earlier ones wrote. Costs are to be minimised.
pub(super) fn lower<'a>(agent: &'a Agent, evaluator: Evaluator<'a>) -> (Vec<Pattern>, Block<'a>) {
    let mut lowering = Lowering {
        evaluator,
        lets: Lets::default(),
        in_slots: Vec::new(),
        patterns: Vec::new(),
        has_sums: false,
        open: OpenBlock::default(),
    };
    loop {
        let known = lowering.in_slots.len();
        lowering.lets = Lets::new(&agent.body, &lowering.in_slots);
        let script = lowering.statements(&agent.body);
        if lowering.in_slots.len() == known {
            lowering.patterns.extend(lowering.has_sums.then(|| Piecewise::Max.pattern_of_rows()));
            return (lowering.patterns, Block { may_lift: lowering.has_sums, ..script });
        }
        lowering.patterns.clear();
    }
}

struct Lowering<'a> {
    evaluator: Evaluator<'a>,
    lets: Lets<'a>,
    /// The `let`s that a norm's components have turned out to read. Each of those is a block of its own.
    in_slots: Vec<Local>,
    patterns: Vec<Pattern>,
    has_sums: bool,
    open: OpenBlock<'a>,
}

impl<'a> Lowering<'a> {
    fn block(&mut self, fill: impl FnOnce(&mut Self)) -> Block<'a> {
        let fresh = OpenBlock { leaves: vec![FxHashMap::default()], ..OpenBlock::default() };
        let outer = std::mem::replace(&mut self.open, fresh);
        fill(self);
        if let Some(cost) = self.open.cost {
            let column = self.open.output(cost);
            self.open.block.steps.push(Step::Cost { column });
        }
        let OpenBlock { mut block, graph, outputs, probes, .. } = std::mem::replace(&mut self.open, outer);
        if !outputs.is_empty() {
            block.pattern = Some(self.patterns.len());
            self.patterns.push(Pattern::new(graph, block.writes.len(), block.data, &outputs, &probes));
        }
        block
    }

    /// A block that writes one value, to column 0.
    fn term(&mut self, value: impl FnOnce(&mut Self) -> NodeId) -> Block<'a> {
        self.block(|this| {
            let column = this.open.column(true);
            let node = value(this);
            this.open.outputs.push((column, node));
        })
    }

    fn statements(&mut self, body: &'a [Statement]) -> Block<'a> {
        self.block(|this| body.iter().for_each(|statement| this.statement(statement)))
    }

    fn statement(&mut self, statement: &'a Statement) {
        let step = match statement {
            Statement::Var(var) => Step::Declare(*var),
            Statement::Let { local, value } if !value.varying => Step::Bind { local: *local, value },
            Statement::Let { local, value } => match self.lets.get(*local).placement {
                Placement::Slot => Step::Define { local: *local, body: self.term(|this| this.expr(value, None)) },
                Placement::Node => {
                    let node = self.expr(value, None);
                    self.open.let_nodes.insert(*local, node);
                    return;
                }
                Placement::Unused | Placement::Inlined => return,
            },
            Statement::LetEach(definition) if !definition.value.varying => Step::List(definition),
            Statement::LetEach(definition) => match self.lets.get(definition.local).placement {
                Placement::Unused => return,
                Placement::Inlined => Step::List(definition),
                Placement::Node | Placement::Slot => self.define_each(definition),
            },
            Statement::Cost(cost) => {
                let maximize = self.evaluator.context.program.maximize;
                let node =
                    self.expr(cost, Some(Weight { is_cost: true, ..Weight::new(if maximize { -1.0 } else { 1.0 }) }));
                let earlier = self.open.cost.unwrap_or_else(|| self.open.graph.constant(0.0));
                let operator = if maximize { Operator::Subtract } else { Operator::Add };
                self.open.cost = Some(self.open.combine(operator, earlier, node));
                return;
            }
            Statement::Constraint(constraint) => return self.constraint(constraint),
            Statement::Report { .. } => return,
            Statement::Contribute { total, subscripts, amount, span } => {
                let column = amount.varying.then(|| {
                    let node = self
                        .expr(amount, Some(Weight { total: Some((*total, subscripts, *span)), ..Weight::new(1.0) }));
                    self.open.output(node)
                });
                Step::Contribute { column, total: *total, subscripts, amount, span: *span }
            }
            Statement::For { indices, body } => Step::For { indices, body: self.statements(body) },
            Statement::If { condition, then, otherwise } => {
                Step::If { condition, then: self.statements(then), otherwise: self.statements(otherwise) }
            }
        };
        self.open.block.steps.push(step);
    }

    fn define_each(&mut self, definition: &'a Definition) -> Step<'a> {
        let first = self.patterns.len();
        let body = self.term(|this| this.expr(&definition.value, None));
        let patterns = first..self.patterns.len();
        self.patterns.extend(definition.is_recursive.then(|| Piecewise::Max.pattern_of_rows()));
        Step::DefineEach { definition, body, patterns }
    }

    fn constraint(&mut self, constraint: &'a Constraint) {
        let relation = constraint.relation;
        // Which limits `relation` puts on its left side.
        let (low, high) = (relation != Relation::AtMost, relation != Relation::AtLeast);
        let on_left = (low != high).then(|| Weight::new(if high { 1.0 } else { -1.0 }));
        let on_right = on_left.clone().map(Weight::negated);
        let mut first_row = true;
        let mut push = |open: &mut OpenBlock<'a>, body: NodeId, constant, limits, price_sign| {
            let name = constraint.name.map(|name| (name, std::mem::take(&mut first_row)));
            let row = Row { column: open.output(body), limits, constant, name, price_sign, span: constraint.span };
            open.block.steps.push(Step::Constrain(row));
        };
        if let [left, middle, right] = &constraint.sides[..]
            && middle.varying
            && !left.varying
            && !right.varying
        {
            let (low, high) = if high { (left, right) } else { (right, left) };
            // In `0 <= abs(x) <= 1`, only the upper limit can bind.
            let is_capped = matches!(low.kind, ExprKind::Number(low) if low <= 0.0) && is_never_negative(middle);
            let body = self.expr(middle, is_capped.then(|| Weight::new(1.0)));
            return push(&mut self.open, body, None, Limits::Data { low: Some(low), high: Some(high) }, 1);
        }
        for (place, pair) in constraint.sides.windows(2).enumerate() {
            let (left, right) = (&pair[0], &pair[1]);
            // A price is for a rise of the right side, except in the first half of a chain.
            let sign = if constraint.sides.len() == 3 && place == 0 { -1 } else { 1 };
            if !right.varying {
                let limits = Limits::Data { low: low.then_some(right), high: high.then_some(right) };
                let body = self.expr(left, on_left.clone());
                push(&mut self.open, body, (!left.varying).then_some(left), limits, sign);
            } else if !left.varying {
                let limits = Limits::Data { low: high.then_some(left), high: low.then_some(left) };
                let body = self.expr(right, on_right.clone());
                push(&mut self.open, body, None, limits, -sign);
            } else {
                let (left, right) = (self.expr(left, on_left.clone()), self.expr(right, on_right.clone()));
                let (body, right_column) = (self.open.graph.subtract(left, right), self.open.column(true));
                self.open.probes.push((right_column, right));
                push(&mut self.open, body, None, Limits::Zero { low, high, right_column }, sign);
            }
        }
    }

    /// `weight` is set while the cost, constraint or total that holds the expression is monotonic in it.
    fn expr(&mut self, expr: &'a Expr, weight: Option<Weight<'a>>) -> NodeId {
        if !expr.varying {
            return self.open.datum(Data::of(expr));
        } else if let Some(norm) = self.norm(expr, &weight) {
            return norm;
        }
        let read = match &expr.kind {
            ExprKind::Unary(function, argument) => return self.function(*function, argument, expr, weight),
            ExprKind::Chain { first, steps } => {
                return match (&steps[..], self.for_epigraph(&weight)) {
                    ([(Operator::Max, second)], Some(it)) => self.of_list(Piecewise::Max, &[first, second], expr, it),
                    ([(Operator::Min, second)], Some(it)) => self.of_list(Piecewise::Min, &[first, second], expr, it),
                    ([(Operator::Power, exponent)], Some(it)) => self.power(first, exponent, it),
                    ([(Operator::Guard, value)], _) => self.guard(first, value),
                    _ => self.chain(first, steps, weight),
                };
            }
            ExprKind::If { condition, then, otherwise } => return self.choice(condition, then, otherwise, weight),
            ExprKind::Sum { term, indices } => {
                // A kink becomes rows or not by the weight of each use.
                let reusable = (!self.lets.has_kink(expr)).then_some(expr);
                return self.sum(Some(indices), reusable, |this| this.expr(term, weight));
            }
            ExprKind::Reduce { kind, terms, indices } => return self.reduce(*kind, terms, indices, expr.span, &weight),
            &ExprKind::Entry { local, ref subscripts } => match self.lets.get(local) {
                &Let { placement: Placement::Inlined, definition: Some(definition), .. } => {
                    self.open.block.steps.push(Step::Enter { definition, subscripts, span: expr.span });
                    // What is read here depends on this use's subscripts.
                    self.open.leaves.push(FxHashMap::default());
                    let value = self.expr(&definition.value, weight);
                    self.open.leaves.pop();
                    return value;
                }
                _ => self.open.leaf(signature(expr, &[]), |open| {
                    open.input(|column| Step::ReadEntry { column, local, subscripts, span: expr.span })
                }),
            },
            &ExprKind::Local(local) => match self.lets.get(local).placement {
                Placement::Inlined => return self.expr(self.lets.get(local).value, weight),
                Placement::Slot => self
                    .open
                    .leaf(signature(expr, &[]), |open| open.input(|column| Step::ReadDefined { column, local })),
                Placement::Node | Placement::Unused => self.open.let_nodes.get(&local).copied().unwrap_or_else(|| {
                    self.in_slots.push(local);
                    self.open.graph.constant(0.0)
                }),
            },
            ExprKind::Variable { array, subscripts } => self.open.leaf(signature(expr, &[]), |open| {
                open.input(|column| Step::ReadVariable { column, array: *array, subscripts, span: expr.span })
            }),
            _ => unreachable!("the other kinds are data"),
        };
        self.open.guarded(read)
    }

    fn sum(
        &mut self,
        indices: Option<&'a Indices>,
        reusable: Option<&'a Expr>,
        term: impl FnOnce(&mut Self) -> NodeId,
    ) -> NodeId {
        let term = self.term(term);
        self.has_sums = true;
        let read = self.open.input(|column| Step::ReadSum { column, reusable, indices, term });
        self.open.guarded(read)
    }

    fn function(&mut self, function: Function, argument: &'a Expr, call: &Expr, weight: Option<Weight<'a>>) -> NodeId {
        let op = match function {
            Function::Negate => {
                let inner = self.expr(argument, weight.map(Weight::negated));
                return self.open.graph.negate(inner);
            }
            Function::Sqrt => Op::Sqrt,
            Function::Exp => Op::Exp,
            Function::Log => Op::Log,
            Function::Sin => Op::Sin,
            Function::Cos => Op::Cos,
            Function::Tan => Op::Tan,
            Function::Tanh => Op::Tanh,
            Function::Atan => Op::Atan,
            Function::Asin => Op::Asin,
            Function::Acos => Op::Acos,
            Function::Sinh => Op::Sinh,
            Function::Cosh => Op::Cosh,
            Function::Asinh => Op::Asinh,
            Function::Acosh => Op::Acosh,
            Function::Atanh => Op::Atanh,
            Function::Log10 => Op::Log10,
            Function::Softplus => Op::Softplus,
            Function::Abs => Op::Abs,
            Function::Not | Function::Floor | Function::Threshold => {
                unreachable!("the checker allows {function:?} on data only")
            }
        };
        let (is_cost, bent) = (weight.as_ref().is_some_and(|weight| weight.is_cost), self.for_epigraph(&weight));
        let inner = match (op, bent) {
            (Op::Abs, Some(bent)) if !is_cost => return self.of_list(Piecewise::Abs, &[argument], call, bent),
            (Op::Sqrt | Op::Exp | Op::Log | Op::Tanh | Op::Atan | Op::Softplus, bent) => self.expr(argument, bent),
            (Op::Asin | Op::Sinh | Op::Asinh | Op::Acosh | Op::Atanh | Op::Log10, bent) => self.expr(argument, bent),
            _ => self.expr(argument, None),
        };
        let node = self.open.graph.unary(op, inner);
        let Some(weight) = weight.filter(|_| op == Op::Abs && is_cost) else { return node };
        let (column, (piecewise, is_piecewise)) = (self.open.output(inner), self.open.new_datum());
        self.open.block.steps.push(Step::Kink(Kink { column, piecewise, weight, span: call.span }));
        self.open.graph.guard(is_piecewise, node)
    }

    fn chain(&mut self, first: &'a Expr, steps: &'a Steps, weight: Option<Weight<'a>>) -> NodeId {
        if is_cut(steps) {
            let mut total = self.open.graph.constant(0.0);
            for terms in operands(first, steps).collect::<Vec<_>>().chunks(TERMS_PER_PATTERN) {
                let part = self.sum(None, None, |this| {
                    let zero = this.open.graph.constant(0.0);
                    this.fold(zero, terms.iter().copied(), &weight)
                });
                total = self.open.graph.add(total, part);
            }
            return total;
        }
        let weight = weight.and_then(|mut weight| {
            weight.is_cost &= !matches!(steps, [(Operator::Max, _)]);
            if !is_additive(steps) && !matches!(steps, [(Operator::Max, _)]) {
                weight.factors.extend(split_scaled(first, steps)?.1);
            }
            Some(weight)
        });
        let (start, rest) = match split_leading_data(first, steps) {
            Some((leading, rest)) => (self.open.datum(leading), rest),
            None => (self.expr(first, weight.clone()), steps),
        };
        self.fold(start, rest.iter().map(|(operator, operand)| (*operator, operand)), &weight)
    }

    fn fold(
        &mut self,
        start: NodeId,
        steps: impl Iterator<Item = (Operator, &'a Expr)>,
        weight: &Option<Weight<'a>>,
    ) -> NodeId {
        steps.fold(start, |left, (operator, operand)| {
            // An exponent that is known now can make the power a polynomial.
            let known = (operator == Operator::Power && is_global(operand)).then(|| self.evaluator.value(operand));
            let right = match known {
                Some(Ok(exponent)) if exponent.is_finite() => self.open.graph.constant(exponent),
                _ if operator == Operator::Subtract => self.expr(operand, weight.clone().map(Weight::negated)),
                _ => self.expr(operand, weight.clone()),
            };
            self.open.combine(operator, left, right)
        })
    }

    fn choice(
        &mut self,
        condition: &'a Expr,
        then: &'a Expr,
        otherwise: &'a Expr,
        weight: Option<Weight<'a>>,
    ) -> NodeId {
        let (then, taken, if_taken) = self.arm(then, weight.clone());
        let (otherwise, _, if_not) = self.arm(otherwise, weight);
        self.open.block.steps.push(Step::Choose { condition, then, otherwise });
        self.open.graph.select(taken, if_taken, if_not)
    }

    /// As an arm whose condition is varying.
    fn guard(&mut self, condition: &'a Expr, value: &'a Expr) -> NodeId {
        let condition = self.expr(condition, None);
        let condition = self.open.guarded(condition);
        let outer = self.open.arm.replace(condition);
        let value = self.expr(value, None);
        self.open.arm = outer;
        self.open.graph.guard(condition, value)
    }

    /// Returns the arm, its condition and its value.
    fn arm(&mut self, expr: &'a Expr, weight: Option<Weight<'a>>) -> (Arm<'a>, NodeId, NodeId) {
        let (taken, condition) = self.open.new_datum();
        let (outer_steps, outer_arm) = (std::mem::take(&mut self.open.block.steps), self.open.arm.replace(condition));
        self.open.leaves.push(FxHashMap::default());
        let value = self.expr(expr, weight);
        self.open.leaves.pop();
        self.open.arm = outer_arm;
        (Arm { taken, steps: std::mem::replace(&mut self.open.block.steps, outer_steps) }, condition, value)
    }
}
