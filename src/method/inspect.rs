//! Evaluates every agent's cost on the host, for a method that needs more than the x-steps' answers.

use std::ops::Range;

use nalgebra::DMatrix;
use rayon::prelude::*;

use crate::backend::Member;
use crate::problem::{Derivatives, Family, Order, Problem, Scratch, Sweep};
use crate::simd::{Lanes, with_lanes};
use crate::spread::Spread;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Depth {
    Value,
    Gradient,
    Hessian,
}

/// One agent at one point.
pub(super) struct Local<'a> {
    pub member: Member,
    pub family: &'a Family,
    /// With its `abs` costs, which the derivatives leave out.
    pub cost: f64,
    pub gradient: Vec<f64>,
    plan: Option<&'a Derivatives>,
    /// The plan's work array, from the Jacobian on.
    work: Vec<f64>,
    /// The value of each row, if the Hessian was asked for.
    pub rows: Vec<f64>,
}

impl Local<'_> {
    /// (variable, variable no later, value). Only the diagonal if the whole is too large to plan.
    pub fn hessian(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let places = self.plan.map_or(&[][..], |plan| &plan.hessian_places);
        let values = &self.work[self.work.len() - places.len()..];
        places.iter().zip(values).map(|(&(row, column), &value)| (row as usize, column as usize, value))
    }

    pub fn dense_hessian(&self) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(self.gradient.len(), self.gradient.len());
        for (row, column, value) in self.hessian() {
            (matrix[(row, column)], matrix[(column, row)]) = (value, value);
        }
        matrix
    }

    /// (variable, derivative) of a copy or a part.
    pub fn link_gradient(&self, link: usize) -> Vec<(usize, f64)> {
        match (link.checked_sub(self.family.shape.copies.len()), self.plan) {
            (None, _) => vec![(self.family.shape.privates + link, 1.0)],
            (Some(part), Some(plan)) => {
                plan.of_output(part).map(|(variable, at)| (variable, self.work[at - plan.jacobian().start])).collect()
            }
            (Some(_), None) => Vec::new(),
        }
    }

    /// Likewise of a row. The rows follow the links.
    pub fn row_gradient(&self, row: usize) -> Vec<(usize, f64)> {
        self.link_gradient(self.family.shape.links() + row)
    }
}

/// Where one of an agent's links lies in the arrays that span all families.
pub(super) fn link_place(family: &Family, agent: usize, link: usize) -> usize {
    family.starts.links + family.place(agent, link, family.shape.links())
}

pub(super) fn variable_place(family: &Family, agent: usize, variable: usize) -> usize {
    family.starts.variables + family.place(agent, variable, family.shape.variables())
}

pub(super) fn bounds(family: &Family, agent: usize, variable: usize) -> Range<f64> {
    let (block, at) = (agent / family.lanes, variable * family.lanes + agent % family.lanes);
    family.low.numbers(block)[at]..family.high.numbers(block)[at]
}

/// Every agent, by family.
pub(super) fn members(problem: &Problem) -> impl Iterator<Item = Member> {
    problem.families.iter().enumerate().flat_map(|(at, family)| (0..family.agents.len()).map(move |agent| (at, agent)))
}

/// What `look` makes of each agent in the `wanted` families, in the order of [`members`].
pub(super) fn inspect<T: Send>(
    problem: &Problem,
    variables: &[f64],
    depth: Depth,
    wanted: &(dyn Fn(&Family) -> bool + Sync),
    look: &(dyn Fn(Local<'_>) -> T + Sync),
) -> Vec<T> {
    let jobs = problem.jobs.par_iter().spread().filter(|job| wanted(&problem.families[job.family]));
    let each = jobs.map_init(<[Scratch; 2]>::default, |scratch, job| {
        let (family, mut found) = (&problem.families[job.family], Vec::new());
        for block in job.blocks.clone() {
            crate::stop::poll();
            let x = &variables[family.variable_range(block..block + 1)];
            let locals = with_lanes!(family.lanes, L => evaluate::<L>(problem, job.family, block, x, depth, scratch));
            found.extend(locals.into_iter().map(look));
        }
        found
    });
    each.collect::<Vec<_>>().into_iter().flatten().collect()
}

/// The agents of one block of a family, with their gradients.
pub(super) fn inspect_block<'a>(problem: &'a Problem, variables: &[f64], at: usize, block: usize) -> Vec<Local<'a>> {
    let (family, scratch) = (&problem.families[at], &mut Default::default());
    let x = &variables[family.variable_range(block..block + 1)];
    with_lanes!(family.lanes, L => evaluate::<L>(problem, at, block, x, Depth::Gradient, scratch))
}

/// The sum of the agents' costs.
pub(super) fn cost(problem: &Problem, variables: &[f64]) -> f64 {
    inspect(problem, variables, Depth::Value, &|_| true, &|local| local.cost).iter().sum()
}

fn evaluate<'a, const L: usize>(
    problem: &'a Problem,
    at: usize,
    block: usize,
    x: &[f64],
    depth: Depth,
    [for_sweep, own]: &mut [Scratch; 2],
) -> Vec<Local<'a>> {
    let family = &problem.families[at];
    let (shape, mut sweep) = (&family.shape, Sweep::<L>::new(family, block, for_sweep));
    let values = sweep.evaluate(Lanes::rows(x));
    let mut cost = values[shape.cost_slot()];
    for (row, _) in shape.rows.iter().enumerate().filter(|(_, row)| row.is_kink) {
        cost += family.penalty.rows::<L>(block)[row] * values[shape.row_slots().start + row].abs();
    }
    let rows = if depth == Depth::Hessian { values[shape.row_slots()].to_vec() } else { Vec::new() };
    let planned = || family.derivatives(Order::Full).or_else(|| family.derivatives(Order::Diagonal));
    let plan = if depth == Depth::Hessian { planned() } else { None };
    let work = own.rows::<L>(plan.map_or(0, Derivatives::work));
    sweep.seed().1[shape.cost_slot()] = Lanes::ONE;
    let gradient = match plan {
        Some(plan) => sweep.differentiate(plan, work),
        None if depth == Depth::Value => &[],
        None => sweep.gradient(),
    };
    let work = &work[plan.map_or(0, |plan| plan.jacobian().start)..];
    let locals = (0..family.agents_in(block)).map(|lane| {
        let [gradient, work, rows] =
            [gradient, work, &rows[..]].map(|rows| rows.iter().map(|row| row.0[lane]).collect());
        Local { member: (at, block * L + lane), family, cost: cost.0[lane], gradient, plan, work, rows }
    });
    locals.collect()
}
