//! Reverse-mode differentiation that writes its result into the same graph, so it can be applied twice.

use std::collections::BTreeMap;

use super::graph::{Graph, Node, NodeId};
use super::op::Op;

impl Graph {
    /// The derivative of Σ seed × node by each column that it depends on, in the order of the columns. The work is
    /// in proportion to the nodes reached, not to the graph.
    pub(super) fn gradient(&mut self, seeded: &[(NodeId, NodeId)]) -> Vec<(usize, NodeId)> {
        let mut adjoints = BTreeMap::new();
        for &(node, seed) in seeded {
            self.accumulate(&mut adjoints, node, seed);
        }
        let mut by_column = Vec::new();
        while let Some((id, adjoint)) = adjoints.pop_last() {
            let node = self.node(id);
            self.visits += 1;
            if node.op == Op::Value && self.as_constant(adjoint) != Some(0.0) {
                by_column.push((node.args[0] as usize, adjoint));
            }
            for (place, &operand) in node.operands().iter().enumerate() {
                if self.is_varying(operand)
                    && let Some(share) = self.pull_back(id, place, adjoint)
                {
                    self.accumulate(&mut adjoints, operand, share);
                }
            }
        }
        by_column.sort_unstable();
        by_column
    }

    fn accumulate(&mut self, adjoints: &mut BTreeMap<NodeId, NodeId>, node: NodeId, share: NodeId) {
        if self.is_varying(node) {
            let sum = adjoints.get(&node).map_or(share, |&earlier| self.add(earlier, share));
            adjoints.insert(node, sum);
        }
    }

    /// `adjoint` times the derivative of the node `result` by its operand at `place`.
    fn pull_back(&mut self, result: NodeId, place: usize, adjoint: NodeId) -> Option<NodeId> {
        let Node { op, args: [a, b, _] } = self.node(result);
        let (zero, one) = (self.constant(0.0), self.constant(1.0));
        let slope = match (op, place) {
            (Op::Add, _) | (Op::Subtract, 0) => one,
            (Op::Negate | Op::Subtract, _) => self.constant(-1.0),
            (Op::Multiply, 0) => b,
            (Op::Multiply, _) => a,
            // One reciprocal serves every derivative of every order.
            (Op::Divide, 0) => self.divide(one, b),
            (Op::Divide, _) => {
                let reciprocal = self.divide(one, b);
                let quotient = self.multiply(result, reciprocal);
                self.negate(quotient)
            }
            (Op::Power, 0) => {
                let lower = self.subtract(b, one);
                let power = self.power(a, lower);
                let slope = self.multiply(b, power);
                // With an exponent of 0 from the data, the product is 0 × ∞ at a base of 0.
                if self.as_constant(b).is_some() { slope } else { self.guard(b, slope) }
            }
            (Op::Power, _) => {
                let log = self.unary(Op::Log, a);
                self.multiply(result, log)
            }
            (Op::Sqrt, _) => {
                let (half, reciprocal) = (self.constant(0.5), self.divide(one, result));
                self.multiply(half, reciprocal)
            }
            (Op::Exp, _) => result,
            (Op::Log, _) => self.divide(one, a),
            (Op::Sin, _) => self.unary(Op::Cos, a),
            (Op::Cos, _) => {
                let sine = self.unary(Op::Sin, a);
                self.negate(sine)
            }
            (Op::Tan | Op::Tanh, _) => {
                let square = self.multiply(result, result);
                if op == Op::Tan { self.add(one, square) } else { self.subtract(one, square) }
            }
            (Op::Atan, _) => {
                let square = self.multiply(a, a);
                let divisor = self.add(one, square);
                self.divide(one, divisor)
            }
            (Op::Asin | Op::Acos | Op::Acosh | Op::Atanh, _) => {
                // |1 − a²| as a product, which keeps its digits near 1.
                let near = if op == Op::Acosh { self.subtract(a, one) } else { self.subtract(one, a) };
                let far = self.add(one, a);
                let product = self.multiply(near, far);
                let divisor = if op == Op::Atanh { product } else { self.unary(Op::Sqrt, product) };
                let slope = self.divide(one, divisor);
                if op == Op::Acos { self.negate(slope) } else { slope }
            }
            (Op::Sinh, _) => self.unary(Op::Cosh, a),
            (Op::Cosh, _) => self.unary(Op::Sinh, a),
            (Op::Asinh, _) => {
                let square = self.multiply(a, a);
                let sum = self.add(one, square);
                let root = self.unary(Op::Sqrt, sum);
                self.divide(one, root)
            }
            (Op::Log10, _) => {
                let factor = self.constant(std::f64::consts::LOG10_E);
                self.divide(factor, a)
            }
            (Op::Softplus, _) => self.unary(Op::Sigmoid, a),
            (Op::Sigmoid, _) => {
                let rest = self.subtract(one, result);
                self.multiply(result, rest)
            }
            // At the kink, the right-hand piece: a slope of 0 would make the peak of -|x| look stationary.
            (Op::Abs, _) => {
                let (rising, minus_one) = (self.at_most(zero, a), self.constant(-1.0));
                self.select(rising, one, minus_one)
            }
            (Op::Select, 1) => return Some(self.select(a, adjoint, zero)),
            (Op::Select, 2) => return Some(self.select(a, zero, adjoint)),
            (Op::Select | Op::AtMost | Op::Constant | Op::Value | Op::Adjoint | Op::Datum, _)
            | (Op::AddValue | Op::AddAdjoint | Op::StorePartial, _) => return None,
        };
        Some(self.multiply(adjoint, slope))
    }
}
