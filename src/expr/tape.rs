//! A graph's needed nodes as a list of instructions over few registers.

use super::graph::{Graph, NodeId};
use super::op::Op;

/// How far ahead a run looks for more instructions. Each one that it takes early holds a register for longer.
const WINDOW: usize = 48;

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
    /// The instructions in runs of one operation, which is decoded once for each run.
    pub(super) runs: Vec<(Op, u32)>,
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

        // Until the registers are allotted, nodes stand in their place.
        let (mut tape, mut registers) = (Tape::default(), vec![0_u32; graph.len()]);
        emits.sort_by_key(|emit| emit.node);
        let mut emits = emits.into_iter().peekable();
        for id in (0..graph.len() as NodeId).filter(|&id| uses[id as usize] > 0) {
            if let Some(value) = graph.as_constant(id) {
                registers[id as usize] = tape.constants.len() as u32;
                tape.constants.push(value);
            } else {
                let (op, [a, b, c]) = (graph.node(id).op, graph.node(id).args);
                tape.instructions.push(Instruction { op, to: id, a, b, c });
            }
            while let Some(emit) = emits.next_if(|emit| emit.node == id) {
                tape.instructions.push(Instruction { op: emit.op, to: id, a: id, b: emit.target as u32, c: 0 });
            }
        }
        tape.gather_runs(graph.len());
        tape.allot_registers(registers, uses);
        tape
    }

    /// The first instruction that is left is joined by those of its operation whose operands are ready.
    fn gather_runs(&mut self, nodes: usize) {
        let mut is_ready = vec![true; nodes];
        self.instructions.iter().filter(|it| !it.op.is_emit()).for_each(|it| is_ready[it.to as usize] = false);
        let mut later = std::mem::take(&mut self.instructions).into_iter();
        let mut window: Vec<Instruction> = later.by_ref().take(WINDOW).collect();
        while let Some(&Instruction { op, .. }) = window.first() {
            let start = self.instructions.len();
            window.retain(|it| {
                let joins = it.op == op && [it.a, it.b, it.c][..op.arity()].iter().all(|&id| is_ready[id as usize]);
                if joins {
                    is_ready[it.to as usize] = true;
                    self.instructions.push(*it);
                }
                !joins
            });
            self.runs.push((op, (self.instructions.len() - start) as u32));
            window.extend(later.by_ref().take(WINDOW - window.len()));
        }
    }

    /// `registers` and `uses` are by node, and the constants have theirs.
    fn allot_registers(&mut self, mut registers: Vec<u32>, mut uses: Vec<u32>) {
        self.registers = self.constants.len();
        let mut free = Vec::new();
        for Instruction { op, to, a, b, c } in &mut self.instructions {
            for operand in [a, b, c].into_iter().take(op.arity()) {
                let node = std::mem::replace(operand, registers[*operand as usize]) as usize;
                uses[node] -= 1;
                free.extend((uses[node] == 0 && *operand as usize >= self.constants.len()).then_some(*operand));
            }
            let node = std::mem::take(to) as usize;
            if !op.is_emit() {
                *to = free.pop().unwrap_or(self.registers as u32);
                (registers[node], self.registers) = (*to, self.registers.max(*to as usize + 1));
            }
        }
    }
}
