//! Keeps a low-rank term low-rank. A function of a sum of n variables has a dense Hessian of n² entries. With a hidden
//! variable t for the sum, and the row sum = t, it has one, and the Jacobian has n more.

use super::expand::Expansion;
use crate::expr::Pattern;
use crate::lang::tree::Span;
use crate::problem::{Hidden, Shape, SlotKind};

/// A sum that is multiplied by itself, or by a like one, is lifted if it has so many variables. Unless it is linear, its
/// row is not convex, which only a far larger saving is worth.
const WIDE: u32 = 128;
const WIDE_AND_CURVED: u32 = 512;
/// So is one with this many variables that as many passes read, since each would have all of them in its derivatives.
const OFTEN_READ: u32 = 32;
/// Rows cost an agent its gradient steps, which are worth most where there are many agents. So an agent needs this many
/// variables for each lifted sum, if there are many and if there are few.
const VARIABLES_PER_SUM: [usize; 2] = [16, 2];
const FEW_AGENTS: usize = 8;

/// What is known of an intermediate slot.
#[derive(Clone, Copy, Default)]
struct Slot {
    /// Its variables, or more.
    width: u32,
    reads: u32,
    is_curved: bool,
    /// It reads a number whose derivatives are left out, as the shift of `logsumexp` is. No row could follow that.
    is_shifted: bool,
    /// It, or something that reads it, is multiplied by a wide slot.
    is_squared: bool,
}

/// Calls `visit` with the pattern, the output and the input of each first derivative.
fn each_partial<'a>(
    passes: impl Iterator<Item = (&'a Pattern, &'a Vec<u32>)>,
    mut visit: impl FnMut(&Pattern, u32, u32),
) {
    for (pattern, table) in passes {
        for slots in table.chunks_exact(pattern.columns) {
            pattern.jacobian.iter().for_each(|&(output, input)| visit(pattern, slots[output], slots[input]));
        }
    }
}

/// Sets the widths, in an order in which inputs come first. `is_lifted` is asked once for each slot, when it is first
/// read; such a slot then counts as one variable. Returns those.
fn measure(shape: &Shape, patterns: &[Pattern], slots: &mut [Slot], is_lifted: impl Fn(&Slot) -> bool) -> Vec<usize> {
    let firsts = [0, shape.privates, shape.privates + shape.copies.len()];
    let variables = firsts[2] + shape.epigraphs.len();
    let number = |slot: u32| {
        let mut kinds = [SlotKind::Private, SlotKind::Copy, SlotKind::Epigraph].into_iter().zip(firsts);
        kinds.find_map(|(kind, first)| Some(first + kind.number_of(slot)?))
    };
    // By variable and then by slot: the last slot that took it in.
    let (mut taken_by, mut lifted) = (vec![usize::MAX; variables + slots.len()], Vec::new());
    let mut as_inputs: Vec<Option<Slot>> = vec![None; slots.len()];
    slots
        .iter_mut()
        .for_each(|slot| *slot = Slot { reads: slot.reads, is_squared: slot.is_squared, ..Slot::default() });
    let variable = Slot { width: 1, ..Slot::default() };
    each_partial(patterns.iter().zip(&shape.tables), |pattern, output, input| {
        let (place, read) = match (SlotKind::Intermediate.number_of(input), number(input)) {
            (Some(at), _) => {
                let read = as_inputs[at].get_or_insert_with(|| match is_lifted(&slots[at]) {
                    true => {
                        lifted.push(at);
                        variable
                    }
                    false => Slot { is_shifted: slots[at].is_shifted || slots[at].width == 0, ..slots[at] },
                });
                (variables + at, *read)
            }
            (_, Some(place)) => (place, variable),
            _ => return,
        };
        let Some(at) = SlotKind::Intermediate.number_of(output) else { return };
        let (slot, is_new) = (&mut slots[at], std::mem::replace(&mut taken_by[place], at) != at);
        slot.width = (slot.width + if is_new { read.width } else { 0 }).min(variables as u32);
        slot.is_curved |= read.is_curved || !pattern.hessian.is_empty();
        slot.is_shifted |= read.is_shifted;
    });
    lifted
}

/// The intermediate slots to lift, the inner ones of a nest first.
fn choose(shape: &Shape, patterns: &[Pattern]) -> Vec<usize> {
    let mut slots = vec![Slot::default(); shape.intermediates];
    measure(shape, patterns, &mut slots, |_| false);
    if slots.iter().all(|slot| slot.width < OFTEN_READ) {
        return Vec::new();
    }
    let number = |slot: u32| SlotKind::Intermediate.number_of(slot);
    for (pattern, table) in patterns.iter().zip(&shape.tables).rev() {
        for columns in table.chunks_exact(pattern.columns) {
            for &(a, b) in &pattern.hessian {
                let pair = number(columns[a]).zip(number(columns[b]));
                if let Some((a, b)) = pair.filter(|&(a, b)| slots[a].width.min(slots[b].width) >= WIDE) {
                    (slots[a].is_squared, slots[b].is_squared) = (true, true);
                }
            }
        }
        each_partial([(pattern, table)].into_iter(), |_, output, input| {
            let Some(at) = number(input) else { return };
            slots[at].is_squared |= number(output).is_some_and(|output| slots[output].is_squared);
            slots[at].reads += 1;
        });
    }
    measure(shape, patterns, &mut slots, |slot| {
        let is_dense = slot.is_squared && slot.width >= if slot.is_curved { WIDE_AND_CURVED } else { WIDE };
        let is_repeated = slot.width.min(slot.reads) >= if slot.is_curved { WIDE } else { OFTEN_READ };
        !slot.is_shifted && (is_dense || is_repeated)
    })
}

impl Expansion<'_> {
    /// To be called when the script has run. The last of the `patterns` has the columns (sum, t, row).
    pub(super) fn lift_sums(&mut self, patterns: &[Pattern], agents: usize, span: Span) {
        let (shape, Some((_, patterns))) = (&self.shape, patterns.split_last()) else { return };
        let variables = shape.privates + shape.copies.len() + shape.epigraphs.len();
        // A recurrence's entries are variables already, and are set in one sweep.
        if variables < OFTEN_READ as usize || !shape.passes.is_empty() {
            return;
        }
        let lifted = choose(shape, patterns);
        if lifted.is_empty() || lifted.len() * VARIABLES_PER_SUM[usize::from(agents < FEW_AGENTS)] > variables {
            return;
        }
        let mut replacements = vec![None; shape.intermediates];
        for at in lifted {
            let sum = SlotKind::Intermediate.slot(at);
            let (variable, row) = (self.hide(Hidden::Component, &[sum]), self.hidden_row(span, 0.0));
            self.shape.tables[patterns.len()].extend([sum, variable, row]);
            replacements[at] = Some(variable);
        }
        for (pattern, table) in patterns.iter().zip(&mut self.shape.tables) {
            for columns in table.chunks_exact_mut(pattern.columns) {
                for &(_, input) in &pattern.jacobian {
                    let at = SlotKind::Intermediate.number_of(columns[input]);
                    columns[input] = at.and_then(|at| replacements[at]).unwrap_or(columns[input]);
                }
            }
        }
    }
}
