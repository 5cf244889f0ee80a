//! An arena of operations in which equal subexpressions are one node. Arguments come before their users.

use rustc_hash::FxHashMap;

use super::op::Op;

pub(crate) type NodeId = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Node {
    pub op: Op,
    pub args: [u32; 3],
}

impl Node {
    pub fn operands(&self) -> &[NodeId] {
        &self.args[..self.op.arity()]
    }
}

#[derive(Debug, Default)]
pub(crate) struct Graph {
    nodes: Vec<Node>,
    varying: Vec<bool>,
    known: FxHashMap<Node, NodeId>,
    /// The nodes that differentiation has passed through.
    pub(super) visits: usize,
}

/// Above this a chain of products rounds worse, and runs no faster, than a power.
const LARGEST_MULTIPLIED_EXPONENT: f64 = 64.0;

impl Graph {
    pub(super) fn node(&self, id: NodeId) -> Node {
        self.nodes[id as usize]
    }

    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Whether the node depends on the value of a slot.
    pub(super) fn is_varying(&self, id: NodeId) -> bool {
        self.varying[id as usize]
    }

    pub(super) fn as_constant(&self, id: NodeId) -> Option<f64> {
        let Node { op, args: [low, high, _] } = self.node(id);
        (op == Op::Constant).then(|| f64::from_bits(u64::from(high) << 32 | u64::from(low)))
    }

    fn intern(&mut self, op: Op, args: [u32; 3]) -> NodeId {
        let node = Node { op, args };
        *self.known.entry(node).or_insert_with(|| {
            let varying = op == Op::Value || node.operands().iter().any(|&arg| self.varying[arg as usize]);
            self.varying.push(varying);
            self.nodes.push(node);
            self.nodes.len() as NodeId - 1
        })
    }

    pub fn constant(&mut self, value: f64) -> NodeId {
        let bits = value.to_bits();
        self.intern(Op::Constant, [bits as u32, (bits >> 32) as u32, 0])
    }

    /// A `Value`, an `Adjoint` or a `Datum`.
    pub fn leaf(&mut self, op: Op, number: usize) -> NodeId {
        self.intern(op, [number as u32, 0, 0])
    }

    pub fn unary(&mut self, op: Op, a: NodeId) -> NodeId {
        if op == Op::Negate { self.negate(a) } else { self.intern(op, [a, 0, 0]) }
    }

    pub fn negate(&mut self, a: NodeId) -> NodeId {
        match (self.as_constant(a), self.negated(a)) {
            (Some(value), _) => self.constant(0.0 - value),
            (_, Some(inner)) => inner,
            _ => self.intern(Op::Negate, [a, 0, 0]),
        }
    }

    fn negated(&self, id: NodeId) -> Option<NodeId> {
        let node = self.node(id);
        (node.op == Op::Negate).then_some(node.args[0])
    }

    pub fn add(&mut self, a: NodeId, b: NodeId) -> NodeId {
        match (self.as_constant(a), self.as_constant(b)) {
            (Some(a), Some(b)) => self.constant(a + b),
            (Some(0.0), _) => b,
            (_, Some(0.0)) => a,
            _ => match (self.negated(a), self.negated(b)) {
                (_, Some(b)) => self.subtract(a, b),
                (Some(a), _) => self.subtract(b, a),
                _ => self.intern(Op::Add, [a.min(b), a.max(b), 0]),
            },
        }
    }

    pub fn subtract(&mut self, a: NodeId, b: NodeId) -> NodeId {
        match (self.as_constant(a), self.as_constant(b), self.negated(b)) {
            (Some(a), Some(b), _) => self.constant(a - b),
            (Some(0.0), ..) => self.negate(b),
            (_, Some(0.0), _) => a,
            (.., Some(b)) => self.add(a, b),
            _ => self.intern(Op::Subtract, [a, b, 0]),
        }
    }

    pub fn multiply(&mut self, a: NodeId, b: NodeId) -> NodeId {
        match (self.as_constant(a), self.as_constant(b)) {
            (Some(a), Some(b)) => self.constant(a * b),
            (Some(0.0), _) | (_, Some(1.0)) => a,
            (_, Some(0.0)) | (Some(1.0), _) => b,
            (Some(-1.0), _) => self.negate(b),
            (_, Some(-1.0)) => self.negate(a),
            // Signs move outward, where sums absorb them and equal products meet.
            _ => match (self.negated(a), self.negated(b)) {
                (None, None) => self.intern(Op::Multiply, [a.min(b), a.max(b), 0]),
                (Some(a), Some(b)) => self.multiply(a, b),
                (inner_a, inner_b) => {
                    let product = self.multiply(inner_a.unwrap_or(a), inner_b.unwrap_or(b));
                    self.negate(product)
                }
            },
        }
    }

    pub fn divide(&mut self, a: NodeId, b: NodeId) -> NodeId {
        match (self.as_constant(a), self.as_constant(b)) {
            (Some(a), Some(b)) if b != 0.0 => self.constant(a / b),
            (_, Some(1.0)) => a,
            _ => self.intern(Op::Divide, [a, b, 0]),
        }
    }

    pub fn power(&mut self, base: NodeId, exponent: NodeId) -> NodeId {
        match self.as_constant(exponent) {
            Some(0.5) => self.unary(Op::Sqrt, base),
            Some(whole) if whole.fract() == 0.0 && whole.abs() <= LARGEST_MULTIPLIED_EXPONENT => {
                let one = self.constant(1.0);
                let (mut product, mut square, mut bits) = (one, base, whole.abs() as u32);
                while bits > 0 {
                    if bits & 1 == 1 {
                        product = self.multiply(product, square);
                    }
                    square = self.multiply(square, square);
                    bits >>= 1;
                }
                if whole < 0.0 { self.divide(one, product) } else { product }
            }
            _ => self.intern(Op::Power, [base, exponent, 0]),
        }
    }

    pub fn at_most(&mut self, a: NodeId, b: NodeId) -> NodeId {
        self.intern(Op::AtMost, [a, b, 0])
    }

    pub fn select(&mut self, condition: NodeId, then: NodeId, otherwise: NodeId) -> NodeId {
        if then == otherwise { then } else { self.intern(Op::Select, [condition, then, otherwise]) }
    }

    /// `value` where `condition` holds, else 0. Its derivative stops a NaN from the side of an `if` that is not taken.
    pub fn guard(&mut self, condition: NodeId, value: NodeId) -> NodeId {
        let zero = self.constant(0.0);
        self.select(condition, value, zero)
    }
}
