//! One loop body of a model, with its first and second derivatives.

use super::graph::{Graph, NodeId};
use super::op::Op;
use super::run::ABREAST;
use super::tape::{Emit, Tape};

/// The nodes that differentiation may visit: this many, and some for each node and each row of derivatives. So only
/// work that grows with the square of the text is cut short.
const SPARE_VISITS: usize = 2_000_000;
const VISITS_PER_NODE: usize = 8;
const VISITS_PER_ROW: usize = 512;

/// No pass of a pattern reads a slot that any pass of the same pattern writes, so passes may run in any order.
#[derive(Debug)]
pub(crate) struct Pattern {
    /// The slots that one pass reads or writes.
    pub columns: usize,
    /// The data that one pass reads.
    pub data: usize,
    /// Adds to the values of the output columns.
    pub value: Tape,
    /// Adds the outputs' adjoints, times the derivatives, to the inputs' adjoints.
    pub gradient: Tape,
    /// As `gradient`, and stores the partials: first those of `jacobian`, then those of `hessian`.
    pub second: Tape,
    /// The first derivatives that are not always zero, as (output column, input column).
    pub jacobian: Vec<(usize, usize)>,
    /// The second derivatives of the outputs weighted by their adjoints, as (input column, input column no later).
    pub hessian: Vec<(usize, usize)>,
    /// Differentiation was cut short, so the pattern must not be run.
    pub is_too_dense: bool,
    /// Set if the pattern is one term of a dot product, which has a faster loop.
    pub(super) dot: Option<Dot>,
}

/// `output += input`, times the pass's only datum if it has one. Those two are the pattern's only columns.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dot {
    pub input: usize,
    pub output: usize,
}

impl Pattern {
    /// `outputs` and `probes` are (column, node). A probe is only ever looked at, so it has no derivatives.
    pub fn new(
        mut graph: Graph,
        columns: usize,
        data: usize,
        outputs: &[(usize, NodeId)],
        probes: &[(usize, NodeId)],
    ) -> Self {
        let emit = |op| move |&(target, node): &(usize, NodeId)| Emit { op, node, target };
        let value = Tape::new(&graph, outputs.iter().chain(probes).map(emit(Op::AddValue)).collect());
        let dot = if probes.is_empty() && columns == 2 { Dot::recognise(&graph, data, outputs) } else { None };

        let seeded: Vec<_> = outputs.iter().map(|&(column, node)| (node, graph.leaf(Op::Adjoint, column))).collect();
        let adjoints = graph.gradient(&seeded);
        let gradient = Tape::new(&graph, adjoints.iter().map(emit(Op::AddAdjoint)).collect());

        let one = graph.constant(1.0);
        let (mut jacobian, mut hessian, mut partials) = (Vec::new(), Vec::new(), Vec::new());
        let (mut allowed, mut is_too_dense) = (SPARE_VISITS + VISITS_PER_NODE * graph.len(), false);
        for (rows, places, lower_only) in [(outputs, &mut jacobian, false), (&adjoints[..], &mut hessian, true)] {
            for &(row, node) in rows {
                allowed += VISITS_PER_ROW;
                is_too_dense |= graph.visits > allowed;
                if is_too_dense {
                    partials.clear();
                    break;
                }
                for (column, partial) in graph.gradient(&[(node, one)]) {
                    if !lower_only || column <= row {
                        places.push((row, column));
                        partials.push((partials.len(), partial));
                    }
                }
            }
        }
        let emits = adjoints.iter().map(emit(Op::AddAdjoint)).chain(partials.iter().map(emit(Op::StorePartial)));
        let second = Tape::new(&graph, emits.collect());
        Self { columns, data, value, gradient, second, jacobian, hessian, is_too_dense, dot }
    }

    /// The partials that one pass of `second` stores.
    pub fn partials(&self) -> usize {
        self.jacobian.len() + self.hessian.len()
    }

    /// The rows of lanes that its tapes work in.
    pub fn registers(&self) -> usize {
        ABREAST * self.value.registers.max(self.gradient.registers).max(self.second.registers)
    }
}

impl Dot {
    fn recognise(graph: &Graph, data: usize, outputs: &[(usize, NodeId)]) -> Option<Self> {
        let &[(output, id)] = outputs else { return None };
        let node = graph.node(id);
        let input = match (node.op, data) {
            (Op::Value, 0) => node,
            (Op::Multiply, 1) => {
                let factor = |op| node.operands().iter().map(|&id| graph.node(id)).find(|factor| factor.op == op);
                factor(Op::Datum).and(factor(Op::Value))?
            }
            _ => return None,
        };
        Some(Self { input: input.args[0] as usize, output })
    }
}
