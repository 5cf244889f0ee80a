//! The whole model, as the interior-point method sees it.

use bytemuck::{cast_slice, cast_slice_mut};
use rayon::prelude::*;

use super::batch::{Batch, Task};
use super::border::{Border, By};
use super::coordinator::Coordinator;
use super::numbering::{NONE, Numbering};
use super::{Finish, Symbolic};
use crate::interior::{Gradients, Nlp};
use crate::linalg::Entry;
use crate::problem::{Point, Problem, Scratch};
use crate::simd::Lanes;
use crate::spread::{Spread, join};

pub(crate) struct Whole<'a> {
    pub(super) finish: &'a Finish<'a>,
    /// 1, or 0 to seek any feasible point.
    cost_weight: f64,
    /// The finish's, with that weight.
    own_entries: Vec<(Entry, f64)>,
    batches: Vec<Batch<'a>>,
    coordinator: Coordinator<'a>,
    border: Border,
    /// The variables last evaluated.
    x: Vec<f64>,
}

/// The entries of the Newton matrix that belong to no agent, all constant: the entries' curvatures, and the
/// derivatives of rows by the variables of totals and of `abs` costs.
pub(super) fn own_entries(problem: &Problem, numbering: &Numbering) -> Vec<(Entry, f64)> {
    let (first_row, mut entries) = (numbering.variables() as u32, Vec::new());
    for (entry, variable) in numbering.entries_with_variables() {
        let (variable, row) = (variable as u32, numbering.entry_rows[entry]);
        let curvature = problem.entries[entry].curvature;
        entries.extend((curvature != 0.0).then_some(((variable, variable), curvature)));
        entries.extend((row != NONE).then(|| ((first_row + row, variable), -1.0)));
    }
    let kinks = numbering.kinks.iter();
    entries.extend(kinks.map(|&(entry, row)| ((first_row + row as u32, numbering.entry_variables[entry]), 1.0)));
    entries
}

impl<'a> Whole<'a> {
    pub fn new(finish: &'a Finish<'a>) -> Self {
        Self::weighted(finish, 1.0)
    }

    pub(super) fn weighted(finish: &'a Finish<'a>, cost_weight: f64) -> Self {
        let Finish { problem, numbering, symbolic: Symbolic { eliminations, complement, .. }, .. } = finish;
        let batches = finish
            .shares()
            .into_par_iter()
            .spread()
            .map(|(at, blocks)| Batch::new(problem, numbering, (at, blocks), &eliminations[at]));
        let (batches, coordinator) = join(|| batches.collect(), || Coordinator::new(complement));
        let weighted = |&((a, b), value): &(Entry, f64)| ((a, b), if a == b { cost_weight * value } else { value });
        let (own_entries, x) = (finish.own_entries.iter().map(weighted).collect(), vec![0.0; numbering.variables()]);
        Self { finish, cost_weight, own_entries, batches, coordinator, border: numbering.border, x }
    }

    pub(super) fn write(&self, x: &[Lanes<1>], multipliers: &[Lanes<1>], point: &mut Point) {
        let (numbering, x) = (&self.finish.numbering, &self.border.spread(cast_slice(x), By::Variable));
        let multipliers = &self.border.spread(cast_slice(multipliers), By::Row);
        self.batches.iter().for_each(|batch| batch.write(x, multipliers, &mut point.variables, &mut point.multipliers));
        numbering.write_entries(|variable| x[variable], |row| multipliers[row], point);
    }

    /// (row, variable, derivative) for the rows' terms that belong to no agent.
    fn own_terms(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let each = self.own_entries.iter().filter(|((a, b), _)| a != b);
        each.map(|&((row, variable), value)| (row as usize - self.x.len(), variable as usize, value))
    }

    /// (entry, variable) for each entry that has one, on the rank that answers for them.
    fn own_variables(&self) -> impl Iterator<Item = (usize, usize)> {
        let count = if self.border.ranks.is_first() { usize::MAX } else { 0 };
        self.finish.numbering.entries_with_variables().take(count)
    }

    /// Adds the agents' results for their parts and rows to `rows`.
    fn add_rows(&self, rows: &mut [f64]) {
        for batch in &self.batches {
            let shape = &batch.family.shape;
            batch
                .drain(0, shape.variables()..shape.cost_slot(), |unknown, value| rows[unknown - self.x.len()] += value);
        }
    }
}

/// Returns the sum of the batches' sums.
fn run(batches: &mut [Batch<'_>], task: Task<'_>) -> f64 {
    batches.par_iter_mut().spread().for_each_init(<[Scratch; 2]>::default, |scratch, batch| batch.run(task, scratch));
    batches.iter().map(|batch| batch.sum).sum()
}

impl Nlp<1> for Whole<'_> {
    fn evaluate(&mut self, x: &[Lanes<1>], rows: &mut [Lanes<1>]) -> Lanes<1> {
        let (Finish { problem, numbering, .. }, rows) = (self.finish, cast_slice_mut::<_, f64>(rows));
        self.x.copy_from_slice(&self.border.spread(cast_slice(x), By::Variable));
        let mut cost = run(&mut self.batches, Task::Evaluate(&self.x));
        rows.fill(0.0);
        self.add_rows(rows);
        self.own_terms().for_each(|(row, variable, slope)| rows[row] += slope * self.x[variable]);
        self.border.deliver(rows, By::Row);
        numbering.kinks.iter().for_each(|&(entry, row)| rows[row] -= problem.entries[entry].kink);
        for (entry, variable) in self.own_variables() {
            let (entry, value) = (&problem.entries[entry], self.x[variable]);
            cost += (0.5 * entry.curvature * value + entry.slope) * value;
        }
        Lanes(self.border.ranks.sum_of([self.cost_weight * cost]))
    }

    fn differentiate(&mut self, multipliers: &[Lanes<1>], gradients: &mut Gradients<'_, 1>) {
        let multipliers = &self.border.spread(cast_slice(multipliers), By::Row);
        run(&mut self.batches, Task::Differentiate(&self.x, multipliers, self.cost_weight));
        let mut sums = [&mut *gradients.cost, gradients.lagrangian, gradients.hessian].map(cast_slice_mut::<_, f64>);
        sums.par_iter_mut().enumerate().spread().for_each(|(result, sums)| {
            sums.fill(0.0);
            for batch in &self.batches {
                batch.drain(result, 0..batch.family.shape.variables(), |variable, value| sums[variable] += value);
            }
        });
        sums.iter_mut().for_each(|sums| self.border.deliver(sums, By::Variable));
        let [cost, lagrangian, curvature] = sums;
        for (entry, variable) in self.own_variables() {
            let entry = &self.finish.problem.entries[entry];
            let slope = self.cost_weight * (entry.curvature * self.x[variable] + entry.slope);
            cost[variable] += slope;
            lagrangian[variable] += slope;
            curvature[variable] += self.cost_weight * entry.curvature;
        }
        self.own_terms().for_each(|(row, variable, slope)| lagrangian[variable] += slope * multipliers[row]);
    }

    fn row_squares(&mut self, weights: &[Lanes<1>], sums: &mut [Lanes<1>]) {
        let (weights, sums) = (&self.border.spread(cast_slice(weights), By::Variable), cast_slice_mut::<_, f64>(sums));
        if self.border.ranks.everywhere(sums.is_empty()) {
            return;
        }
        run(&mut self.batches, Task::RowSquares(weights));
        sums.fill(0.0);
        self.add_rows(sums);
        self.own_terms().for_each(|(row, variable, _)| sums[row] += weights[variable]);
        self.border.deliver(sums, By::Row);
    }

    fn column_squares(&mut self, weights: &[Lanes<1>], sums: &mut [Lanes<1>]) {
        let (weights, sums) = (&self.border.spread(cast_slice(weights), By::Row), cast_slice_mut::<_, f64>(sums));
        run(&mut self.batches, Task::ColumnSquares(weights, self.x.len()));
        sums.fill(0.0);
        for batch in &self.batches {
            batch.drain(0, 0..batch.family.shape.variables(), |variable, value| sums[variable] += value);
        }
        self.own_terms().for_each(|(row, variable, _)| sums[variable] += weights[row]);
        self.border.deliver(sums, By::Variable);
    }

    fn factor(&mut self, diagonal: &[Lanes<1>]) -> Lanes<1> {
        let own = self.border.ranks.all_abandon_in(|| run(&mut self.batches, Task::Factor(cast_slice(diagonal))));
        let [of_agents] = self.border.ranks.sum_of([own]);
        let shares: Vec<_> = self.batches.iter().map(|batch| &batch.share).collect();
        let of_number = |number: usize| diagonal[self.finish.symbolic.complement.unknowns[number] as usize].0[0];
        Lanes([of_agents + self.coordinator.factor(&self.own_entries, &shares, of_number)])
    }

    fn solve(&mut self, side: &mut [Lanes<1>]) {
        let side: &mut [f64] = cast_slice_mut(side);
        self.border.cede(side, By::Unknown);
        run(&mut self.batches, Task::Forward(side));
        for batch in self.batches.iter().filter(|batch| !batch.elimination.own.is_empty()) {
            let boundary = batch.elimination.boundary.iter().map(|&slot| slot as usize);
            batch.drain(0, boundary, |unknown, value| side[unknown] += value);
        }
        self.coordinator.solve_by_unknown(side);
        run(&mut self.batches, Task::Backward(side));
        for batch in &self.batches {
            batch.drain(0, batch.elimination.own.iter().map(|&slot| slot as usize), |unknown, value| {
                side[unknown] = value
            });
        }
        self.border.cede(side, By::Unknown);
    }

    fn subtract_product(&mut self, vector: &[Lanes<1>], from: &mut [Lanes<1>]) {
        run(&mut self.batches, Task::Multiply(&self.border.spread(cast_slice(vector), By::Unknown)));
        self.border.cede(cast_slice_mut(from), By::Unknown);
        for batch in &self.batches {
            batch.drain(0, 0..batch.family.shape.cost_slot(), |unknown, value| from[unknown].0[0] += value);
        }
        for &(entry, value) in &self.own_entries {
            crate::linalg::subtract_symmetric(&[entry], &[Lanes([value])], vector, from);
        }
        self.border.deliver(cast_slice_mut(from), By::Unknown);
    }
}
