//! How the agents of a family eliminate what is theirs alone from the Newton matrix.

use super::numbering::linked_entry;
use crate::interior::Limits;
use crate::linalg::{Columns, Entry, Structure, fill_reducing_order};
use crate::problem::{Family, Order, Problem, Role};
use crate::simd::with_lanes;

/// A column with this many entries in the boundary is dense. Such columns are left to the coordinator if the boundary has
/// so many slots for each.
const DENSE: usize = 128;
const SLOTS_PER_DENSE: usize = 4;

/// An agent's unknowns are its slots: variables, parts and rows. Its *boundary*, which is left to the coordinator, is
/// its copies of coupled entries, its parts, the equations that its own variables cannot absorb, and a few dense columns.
pub(super) struct Elimination {
    pub entries: Vec<Entry>,
    pub structure: Structure,
    pub own: Vec<u32>,
    pub boundary: Vec<u32>,
    pub own_rows: usize,
    /// The multiplications that assemble and eliminate one block.
    pub operations: f64,
    /// The numbers of the Schur complement: those whose two slots are the same unknowns for every agent, and the rest.
    pub common: Vec<(u32, Entry)>,
    pub particular: Vec<(u32, Entry)>,
}

impl Elimination {
    /// None if it would not fit in memory.
    pub fn new(problem: &Problem, family: &Family) -> Option<Self> {
        let (derivatives, shape) = (family.derivatives(Order::Full)?, &family.shape);
        let slots = shape.cost_slot();
        let mut entries: Vec<Entry> = derivatives.hessian_places.clone();
        for slot in shape.variables()..slots {
            let of_slot = derivatives.of_output(slot - shape.variables());
            entries.extend(of_slot.map(|(variable, _)| (slot as u32, variable as u32)));
        }
        let linked =
            |slot: usize| (0..family.agents.len()).map(move |agent| linked_entry(problem, family, agent, slot));
        // The unknown of an entry is the first rank's, even if the only agent that uses it is on another.
        let is_its_own = |role: Role| role == Role::Settled || (role != Role::Coupled && problem.ranks().is_alone());
        let is_candidate = |slot: usize| {
            !shape.link_slots().contains(&slot)
                || slot < shape.variables() && linked(slot).all(|entry| is_its_own(problem.entries[entry].role))
        };
        let mut is_own: Vec<bool> = (0..slots).map(is_candidate).collect();
        if problem.ranks().is_alone() {
            leave_dense_columns(&entries, &mut is_own);
        }
        let (candidates, mut boundary): (Vec<u32>, Vec<u32>) =
            (0..slots as u32).partition(|&slot| is_own[slot as usize]);
        let mut numbers = vec![u32::MAX; slots];
        candidates.iter().zip(0..).for_each(|(&slot, number)| numbers[slot as usize] = number);
        let renumbered: Vec<Entry> = entries.iter().map(|&(a, b)| (numbers[a as usize], numbers[b as usize])).collect();
        let layout = with_lanes!(family.lanes, L => {
            let blocks = (0..family.blocks).map(|block| Limits::of(family.block::<L>(block)));
            crate::interior::Layout::new(shape.variables(), shape.rows.len(), blocks)
        });
        let row = |slot: u32| (slot as usize).checked_sub(shape.row_slots().start);
        let is_equation = |number: usize| row(candidates[number]).is_some_and(|row| layout.is_equation(row));
        let ordering = fill_reducing_order(candidates.len(), &renumbered, is_equation);
        let mut own: Vec<u32> = ordering.order.iter().map(|&number| candidates[number as usize]).collect();
        boundary.extend(own.drain(own.len() - ordering.unmatched..));

        let order = [&own[..], &boundary].concat();
        let columns = Columns::fitting(&entries, &order, own.len(), family.lanes)?;
        let operations = columns.operations() + derivatives.multiplications() as f64;
        let structure = Structure::new(&entries, &order, own.len());
        let is_common = |slot: usize| {
            shape.link_slots().contains(&slot) && linked(slot).all(|entry| Some(entry) == linked(slot).next())
        };
        let is_common: Vec<bool> = (0..slots).map(is_common).collect();
        let (common, particular) =
            structure.complement().partition(|&(_, (a, b))| is_common[a as usize] && is_common[b as usize]);
        let own_rows = own.iter().filter(|&&slot| row(slot).is_some()).count();
        Some(Self { entries, structure, own, boundary, own_rows, operations, common, particular })
    }

    /// What the family's batches hold, and what lists their share of the Schur complement.
    pub fn bytes(&self, family: &Family) -> usize {
        let numbers = self.kept() + self.structure.stored() + 4 * family.shape.cost_slot() + 3 * self.particular.len();
        numbers * family.blocks * family.lanes * size_of::<f64>()
    }

    /// The derivatives that an agent keeps: its Hessian, then the Jacobian of its parts and rows, as in the matrix.
    pub fn kept(&self) -> usize {
        self.entries.len()
    }
}

/// Eliminating a column with n entries in the boundary, such as the row of a long sum, would fill n² places there.
fn leave_dense_columns(entries: &[Entry], is_own: &mut [bool]) {
    let mut counts = vec![0; is_own.len()];
    for (a, b) in entries.iter().flat_map(|&(a, b)| [(a, b), (b, a)]) {
        counts[a as usize] += usize::from(is_own[a as usize] && !is_own[b as usize]);
    }
    let dense: Vec<usize> = (0..counts.len()).filter(|&slot| counts[slot] >= DENSE).collect();
    if dense.len() * SLOTS_PER_DENSE <= is_own.iter().filter(|is_own| !**is_own).count() {
        dense.into_iter().for_each(|slot| is_own[slot] = false);
    }
}
