//! One thread's share of the agents: their derivatives, and their part of the factorisation.

use std::ops::Range;

use super::elimination::Elimination;
use super::numbering::Numbering;
use super::share::Share;
use super::twins;
use crate::interior::forget_fixed;
use crate::linalg::subtract_symmetric;
use crate::problem::{Derivatives, Family, Order, Problem, Scratch, Sweep};
use crate::simd::{AlignedVec, Beside, Lanes, in_lanes, with_lanes};

/// What every agent does at once. The slices are by unknown of the whole problem.
#[derive(Clone, Copy)]
pub(super) enum Task<'a> {
    /// At these variables. The result is the slots' values.
    Evaluate(&'a [f64]),
    /// At these variables and multipliers, with this factor on the cost. The results are the three kinds of
    /// [`Gradients`](crate::interior::Gradients).
    Differentiate(&'a [f64], &'a [f64], f64),
    /// With these weights of the variables.
    RowSquares(&'a [f64]),
    /// With these weights of the rows, which start at this unknown.
    ColumnSquares(&'a [f64], usize),
    /// With this diagonal.
    Factor(&'a [f64]),
    /// The result is this right side with the agent's own unknowns eliminated.
    Forward(&'a [f64]),
    /// Completes that result, given the coordinator's solution.
    Backward(&'a [f64]),
    /// The result is minus the matrix times this vector.
    Multiply(&'a [f64]),
}

pub(super) struct Batch<'a> {
    pub family: &'a Family,
    pub elimination: &'a Elimination,
    plan: &'a Derivatives,
    pub blocks: Range<usize>,
    /// By block, slot and lane.
    unknowns: Vec<u32>,
    results: [AlignedVec; 3],
    derivatives: AlignedVec,
    pub share: Share<'a>,
    /// The agents' cost, or their negative pivots less their rows.
    pub sum: f64,
}

impl<'a> Batch<'a> {
    pub fn new(
        problem: &'a Problem,
        numbering: &Numbering,
        (at, blocks): (usize, Range<usize>),
        elimination: &'a Elimination,
    ) -> Self {
        let family = &problem.families[at];
        let (agents, slots) = (blocks.len() * family.lanes, family.shape.cost_slot());
        let mut unknowns = Vec::with_capacity(agents * slots);
        for (block, slot) in blocks.clone().flat_map(|block| (0..slots).map(move |slot| (block, slot))) {
            let agents = (0..family.lanes).map(|lane| (block * family.lanes + lane).min(family.agents.len() - 1));
            unknowns.extend(agents.map(|agent| numbering.unknown(problem, at, agent, slot) as u32));
        }
        Self {
            family,
            elimination,
            plan: family.derivatives(Order::Full).expect("the elimination was planned from these"),
            blocks: blocks.clone(),
            unknowns,
            results: std::array::from_fn(|_| AlignedVec::zeros(agents * slots)),
            derivatives: AlignedVec::zeros(agents * elimination.entries.len()),
            share: Share::new(family, elimination, blocks),
            sum: 0.0,
        }
    }

    /// Hands `take` the unknown and the number of each of `slots` of each agent, in one of the results.
    #[inline(always)]
    pub fn drain(&self, result: usize, slots: impl Iterator<Item = usize> + Clone, mut take: impl FnMut(usize, f64)) {
        let (lanes, size, numbers) = (self.family.lanes, self.family.shape.cost_slot(), &self.results[result][..]);
        for (at, block) in self.blocks.clone().enumerate() {
            let real = self.family.agents_in(block);
            for first in slots.clone().map(|slot| (at * size + slot) * lanes) {
                for (&unknown, &number) in self.unknowns[first..][..real].iter().beside(&numbers[first..]) {
                    take(unknown as usize, number);
                }
            }
        }
    }

    /// Copies the variables and the rows' multipliers, each by unknown, to their places in a point's arrays.
    pub fn write(&self, x: &[f64], multipliers: &[f64], variables: &mut [f64], rows: &mut [f64]) {
        let (shape, lanes) = (&self.family.shape, self.family.lanes);
        for (block, unknowns) in self.blocks.clone().zip(self.unknowns.chunks((shape.cost_slot() * lanes).max(1))) {
            for (value, &unknown) in variables[self.family.variable_range(block..block + 1)].iter_mut().zip(unknowns) {
                *value = x[unknown as usize];
            }
            let of_rows = &unknowns[shape.row_slots().start * lanes..];
            for (value, &unknown) in rows[self.family.row_range(block..block + 1)].iter_mut().zip(of_rows) {
                *value = multipliers[unknown as usize - x.len()];
            }
        }
    }

    pub fn run(&mut self, task: Task<'_>, scratch: &mut [Scratch; 2]) {
        self.sum = 0.0;
        if matches!(task, Task::Forward(_) | Task::Backward(_)) && self.elimination.own.is_empty() {
            return;
        }
        for at in 0..self.blocks.len() {
            crate::stop::poll();
            with_lanes!(self.family.lanes, L => self.run_block::<L>(at, task, scratch));
        }
    }

    fn run_block<const L: usize>(&mut self, at: usize, task: Task<'_>, [for_sweep, own]: &mut [Scratch; 2]) {
        let (family, elimination, block) = (self.family, self.elimination, self.blocks.start + at);
        let (shape, plan, structure) = (&family.shape, self.plan, &elimination.structure);
        let (slots, variables, hessian_size) = (shape.cost_slot(), shape.variables(), plan.hessian_places.len());
        let unknowns = self.unknowns[at * slots * L..][..slots * L].as_chunks::<L>().0;
        let [result, second, third] = &mut self.results;
        let (result, second, third) =
            (piece::<L>(result, at, slots), piece(second, at, slots), piece(third, at, slots));
        let kept = piece::<L>(&mut self.derivatives, at, elimination.entries.len());
        let room = match task {
            Task::Differentiate(..) => plan.work(),
            Task::Factor(_) => elimination.complement_size(),
            _ => 0,
        };
        let ([local, work], share) = (own.pieces::<L, 2>([slots, room]), &mut self.share);
        let in_kept = |source: usize| source - plan.jacobian().start + hessian_size;
        let mut sum = Lanes::<L>::ZERO;
        in_lanes::<L, _>(
            #[inline(always)]
            || match task {
                Task::Evaluate(x) => {
                    gather(x, &unknowns[..variables], local);
                    let mut sweep = Sweep::new(family, block, for_sweep);
                    let values = sweep.evaluate(&local[..variables]);
                    Lanes::copy(result, values);
                    sum = values[slots];
                }
                Task::Differentiate(x, multipliers, cost_weight) => {
                    gather(x, &unknowns[..variables], local);
                    let mut sweep = Sweep::new(family, block, for_sweep);
                    sweep.evaluate(&local[..variables]);
                    let seeds = sweep.seed().1;
                    for slot in variables..slots {
                        seeds[slot] = Lanes::from_fn(|lane| multipliers[unknowns[slot][lane] as usize - x.len()]);
                    }
                    seeds[slots] = Lanes::splat(cost_weight);
                    Lanes::copy(second, sweep.differentiate(plan, work));
                    forget_fixed(family.block(block), plan, work);
                    let (hessian, jacobian) = kept.split_at_mut(hessian_size);
                    Lanes::copy(hessian, &work[plan.hessian()]);
                    Lanes::copy(jacobian, &work[plan.jacobian()]);
                    Lanes::clear(&mut result[..variables]);
                    for (variable, source) in plan.of_output(slots - variables) {
                        result[variable] = work[source] * cost_weight;
                    }
                    for (&(a, _), &value) in plan.hessian_places.iter().beside(&*hessian) {
                        // The places are sorted, so the diagonal is the last of each variable's.
                        third[a as usize] = value;
                    }
                }
                Task::RowSquares(weights) => {
                    gather(weights, &unknowns[..variables], local);
                    for (output, total) in result[variables..].iter_mut().enumerate() {
                        *total = Lanes::ZERO;
                        for (variable, source) in plan.of_output(output) {
                            *total += kept[in_kept(source)] * kept[in_kept(source)] * local[variable];
                        }
                    }
                }
                Task::ColumnSquares(weights, first_row) => {
                    Lanes::clear(&mut result[..variables]);
                    for (output, unknowns) in unknowns[variables..].iter().enumerate() {
                        let weight = Lanes::from_fn(|lane| weights[unknowns[lane] as usize - first_row]);
                        for (variable, source) in plan.of_output(output) {
                            result[variable] += kept[in_kept(source)] * kept[in_kept(source)] * weight;
                        }
                    }
                }
                Task::Factor(diagonal) => {
                    for &slot in &elimination.own {
                        local[slot as usize] = fetch(diagonal, &unknowns[slot as usize]);
                    }
                    sum = share.eliminate(at, (&elimination.assembly, kept), (local, &[]), work);
                }
                Task::Forward(side) => {
                    Lanes::clear(result);
                    for &slot in &elimination.own {
                        result[slot as usize] = fetch(side, &unknowns[slot as usize]);
                    }
                    structure.forward(share.factor(at), result);
                    twins::spread(&elimination.twins, result);
                }
                Task::Backward(solution) => {
                    for &slot in &elimination.boundary {
                        result[slot as usize] = fetch(solution, &unknowns[slot as usize]);
                    }
                    twins::merge(&elimination.twins, result);
                    structure.backward(share.factor(at), result);
                }
                Task::Multiply(vector) => {
                    gather(vector, unknowns, local);
                    Lanes::clear(result);
                    subtract_symmetric(&elimination.entries, kept, local, result);
                }
            },
        );
        self.sum += sum.0[..family.agents_in(block)].iter().sum::<f64>();
    }
}

#[inline(always)]
fn piece<const L: usize>(numbers: &mut [f64], block: usize, rows: usize) -> &mut [Lanes<L>] {
    Lanes::rows_mut(&mut numbers[block * rows * L..][..rows * L])
}

#[inline(always)]
fn fetch<const L: usize>(vector: &[f64], unknowns: &[u32; L]) -> Lanes<L> {
    Lanes::from_fn(
        #[inline(always)]
        |lane| vector[unknowns[lane] as usize],
    )
}

#[inline(always)]
fn gather<const L: usize>(vector: &[f64], unknowns: &[[u32; L]], into: &mut [Lanes<L>]) {
    for (into, unknowns) in into.iter_mut().beside(unknowns) {
        *into = fetch(vector, unknowns);
    }
}
