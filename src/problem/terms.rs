//! Finds the terms of an agent's cost: the passes of the outermost loops that add to it.

use super::family::Family;

/// How the agent's outputs depend on a slot. A later one prevails.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Use {
    None,
    /// A multiple of it is added to the cost, outside any loop.
    Added,
    Other,
}

impl Family {
    /// By pattern: the column in which each of its passes writes a term.
    pub fn term_columns(&self) -> Vec<Option<usize>> {
        let shape = &self.shape;
        let mut uses = vec![Use::None; shape.slots()];
        uses[shape.variables()..shape.cost_slot()].fill(Use::Other);
        uses[shape.cost_slot()] = Use::Added;
        let mut columns = vec![None; self.patterns.len()];
        for (at, (pattern, table)) in self.patterns.iter().zip(&shape.tables).enumerate().rev() {
            let passes = table.chunks_exact(pattern.columns);
            let is_loop = passes.len() > 1;
            let is_added =
                |&output: &usize| passes.clone().map(|slots| uses[slots[output] as usize]).max() == Some(Use::Added);
            let mut outputs: Vec<usize> = pattern.jacobian.iter().map(|place| place.0).collect();
            outputs.dedup();
            columns[at] = outputs.into_iter().find(is_added).filter(|_| is_loop);

            let mut is_linear = vec![!is_loop; pattern.columns];
            pattern.hessian.iter().flat_map(|&(a, b)| [a, b]).for_each(|column| is_linear[column] = false);
            for slots in passes {
                for &(output, input) in &pattern.jacobian {
                    let through = match uses[slots[output] as usize] {
                        Use::Added if !is_linear[input] => Use::Other,
                        same => same,
                    };
                    let slot = slots[input] as usize;
                    uses[slot] = uses[slot].max(through);
                }
            }
        }
        columns
    }
}
