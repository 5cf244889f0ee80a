//! Which of an agent's unknowns it eliminates, in what order, and which it leaves to the coordinator.

use super::terms::Classes;
use crate::linalg::{Columns, Entry, MAX_BYTES, Ordering, fill_reducing_order, minimum_degree, triangle};
use crate::problem::{Family, Problem};

/// A column with this many entries in the boundary is dense. Such columns are left to the coordinator if the boundary has
/// so many slots for each.
const DENSE: usize = 128;
const SLOTS_PER_DENSE: usize = 4;
/// Exact minimum degree is tried from the first count of links, up to the second count of slots.
const FOR_EXACT_DEGREES: (usize, usize) = (8, 8192);
/// A column with more numbers below is wide. Less fill than the second figure is not worth leaving such columns.
const WIDE_COLUMN: u32 = 8;
const NOTABLE_FILL: usize = 4096;
/// So few agents cannot occupy the threads. With so many operations for each number, dense kernels are faster too.
const FEW_AGENTS: usize = 16;
const OPERATIONS_PER_NUMBER: f64 = 32.0;

/// Slots.
pub(super) struct Cut {
    pub own: Vec<u32>,
    pub boundary: Vec<u32>,
    /// The equations of the boundary that get a diagonal from the agent's own variables.
    pub absorbed: Vec<u32>,
}

/// An agent's matrix, by slot.
pub(super) struct Graph<'a> {
    pub entries: &'a [Entry],
    /// No other agent has it.
    pub is_private: &'a [bool],
    pub is_equation: &'a [bool],
    /// It is the same unknown for all agents.
    pub is_common: &'a [bool],
}

impl Cut {
    pub fn new(problem: &Problem, family: &Family, graph: &Graph<'_>) -> Self {
        let (mut is_own, is_alone) = (graph.is_private.to_vec(), problem.ranks().is_alone());
        if is_alone {
            leave_dense_columns(graph.entries, &mut is_own);
        }
        let (mut cut, columns) = Self::ordered(graph, &is_own);
        if let Some(columns) = columns.filter(|_| is_alone) {
            let is_wide = columns.wider_than(WIDE_COLUMN, cut.own.len());
            if is_better_left(problem, family, graph, &columns, &is_wide) {
                cut.leave(graph, &is_wide);
            }
        }
        cut
    }

    /// The cheaper of two orders, and its columns unless they are too many.
    fn ordered(graph: &Graph<'_>, is_own: &[bool]) -> (Self, Option<Columns>) {
        let (candidates, boundary): (Vec<u32>, Vec<u32>) =
            (0..is_own.len() as u32).partition(|&at| is_own[at as usize]);
        let mut numbers = vec![0; is_own.len()];
        candidates.iter().chain(&boundary).zip(0..).for_each(|(&slot, number)| numbers[slot as usize] = number);
        let entries: Vec<Entry> =
            graph.entries.iter().map(|&(a, b)| (numbers[a as usize], numbers[b as usize])).collect();
        let is_equation = |number: usize| graph.is_equation[candidates[number] as usize];
        let counted = |ordering: Ordering| {
            let mut own: Vec<u32> = ordering.order.iter().map(|&number| candidates[number as usize]).collect();
            let boundary = boundary.iter().copied().chain(own.drain(own.len() - ordering.unmatched..)).collect();
            let cut = Self { own, boundary, absorbed: Vec::new() };
            let columns = Columns::count(graph.entries, &cut.order(), cut.own.len(), MAX_BYTES / size_of::<f64>());
            (cut, columns)
        };
        let operations =
            |(_, columns): &(Self, Option<Columns>)| columns.as_ref().map_or(f64::INFINITY, Columns::operations);
        let by_amd = counted(fill_reducing_order(candidates.len(), &entries, is_equation));
        let has_fill = operations(&by_amd) > 4.0 * entries.len() as f64;
        if !has_fill || boundary.len() < FOR_EXACT_DEGREES.0 || is_own.len() > FOR_EXACT_DEGREES.1 {
            return by_amd;
        }
        let order = minimum_degree(is_own.len(), candidates.len(), &entries);
        let exact = counted(Ordering::of(&order, candidates.len(), &entries, is_equation));
        if operations(&exact) < operations(&by_amd) { exact } else { by_amd }
    }

    pub fn order(&self) -> Vec<u32> {
        [&self.own[..], &self.boundary].concat()
    }

    /// Moves some of `own`, by position, to the boundary.
    fn leave(&mut self, graph: &Graph<'_>, is_left: &[bool]) {
        let chosen = |left: bool| self.own.iter().zip(is_left).filter(move |it| *it.1 == left).map(|it| *it.0);
        let (own, left): (Vec<u32>, Vec<u32>) = (chosen(false).collect(), chosen(true).collect());
        let mut absorbed: Vec<u32> = left.iter().copied().filter(|&slot| graph.is_equation[slot as usize]).collect();
        let order: Vec<usize> = own.iter().chain(&absorbed).map(|&slot| slot as usize).collect();
        let matching = Ordering::of(&order, graph.is_equation.len(), graph.entries, |slot| graph.is_equation[slot]);
        let mut unmatched = matching.order[order.len() - matching.unmatched..].to_vec();
        unmatched.sort_unstable();
        absorbed.retain(|slot| unmatched.binary_search(slot).is_err());
        self.boundary.extend(left);
        (self.own, self.absorbed) = (own, absorbed);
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

/// Whether the coordinator, which orders the whole problem, should take the wide columns. Left to it, they add their
/// numbers for each agent. Eliminated, they add a clique for each class of agents.
fn is_better_left(problem: &Problem, family: &Family, graph: &Graph<'_>, columns: &Columns, is_wide: &[bool]) -> bool {
    let (agents, common) = (family.agents.len(), graph.is_common.iter().filter(|&&it| it).count() as u32);
    let (mut numbers, mut operations, mut cliques) = (0, 0.0, 0);
    for at in (0..is_wide.len()).filter(|&at| is_wide[at]) {
        let (below, is_last) = columns.column(at, is_wide.len());
        numbers += below as usize + 1;
        operations += triangle(below) as f64;
        cliques += if is_last { triangle(below) - triangle(below.min(common)) } else { 0 };
    }
    if agents <= FEW_AGENTS && numbers >= NOTABLE_FILL && operations > OPERATIONS_PER_NUMBER * numbers as f64 {
        return true;
    }
    let least = NOTABLE_FILL.max(agents * numbers);
    agents * cliques >= least && Classes::new(problem, family).firsts.len() * cliques >= least
}
