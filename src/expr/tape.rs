//! A graph's needed nodes as a list of instructions over few registers.

use super::graph::{Graph, NodeId};
use super::op::Op;

/// `registers[to] = op(a, b, c)`. See [`Op`] for which arguments are registers, and which operations write none.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Instruction {
    pub op: Op,
    pub to: u32,
    pub a: u32,
    pub b: u32,
    pub c: u32,
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Tape {
    /// The first registers, which no instruction overwrites.
    pub constants: Vec<f64>,
    pub instructions: Vec<Instruction>,
    pub registers: usize,
}

/// One result of a tape: `op` is `AddValue`, `AddAdjoint` or `StorePartial`.
pub(super) struct Emit {
    pub op: Op,
    pub node: NodeId,
    pub target: usize,
}

impl Tape {
    pub(super) fn new(graph: &Graph, mut emits: Vec<Emit>) -> Self {
        let mut uses = vec![0_u32; graph.len()];
        for emit in &emits {
            uses[emit.node as usize] += 1;
        }
        for id in (0..graph.len()).rev() {
            if uses[id] > 0 {
                graph.node(id as NodeId).operands().iter().for_each(|&operand| uses[operand as usize] += 1);
            }
        }
        let needed: Vec<NodeId> = (0..graph.len() as NodeId).filter(|&id| uses[id as usize] > 0).collect();

        let mut tape = Tape::default();
        let mut register = vec![0_u32; graph.len()];
        for &id in &needed {
            if let Some(value) = graph.as_constant(id) {
                register[id as usize] = tape.constants.len() as u32;
                tape.constants.push(value);
            }
        }
        tape.registers = tape.constants.len();

        let mut free: Vec<u32> = Vec::new();
        let mut read = |id: NodeId, register: &[u32], free: &mut Vec<u32>| {
            uses[id as usize] -= 1;
            if uses[id as usize] == 0 && graph.as_constant(id).is_none() {
                free.push(register[id as usize]);
            }
            register[id as usize]
        };
        emits.sort_by_key(|emit| emit.node);
        let mut emits = emits.into_iter().peekable();
        for &id in &needed {
            let node = graph.node(id);
            if node.op != Op::Constant {
                let mut args = node.args;
                args[..node.op.arity()].iter_mut().for_each(|arg| *arg = read(*arg, &register, &mut free));
                let to = free.pop().unwrap_or_else(|| {
                    tape.registers += 1;
                    tape.registers as u32 - 1
                });
                register[id as usize] = to;
                tape.instructions.push(Instruction { op: node.op, to, a: args[0], b: args[1], c: args[2] });
            }
            while let Some(emit) = emits.next_if(|emit| emit.node == id) {
                let a = read(id, &register, &mut free);
                tape.instructions.push(Instruction { op: emit.op, to: 0, a, b: emit.target as u32, c: 0 });
            }
        }
        tape
    }
}
