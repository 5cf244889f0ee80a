//! The coupled cost g, for the methods that linearize it: the top-level costs that are not one entry's own.

use super::system::{Home, System};
use crate::backend::State;
use crate::method::inspect::{Depth, inspect, link_place, members, variable_place};
use crate::method::published::curvature::{Along, Curvature};
use crate::problem::{Family, Problem, Role};

pub(super) struct CoupledCost {
    /// By declaration: whether it is a term of g.
    is_term: Vec<bool>,
    /// (entry, place among the variables) for each copy that a term reads.
    copies: Vec<(usize, usize)>,
    /// By entry, at the last point.
    pub gradient: Vec<f64>,
}

impl CoupledCost {
    pub fn new(problem: &Problem) -> Self {
        let mut is_term: Vec<bool> = problem.groups.iter().map(|group| group.is_cost).collect();
        // A term stays an agent if it has a kink, or an entry that nobody else could move.
        for family in &problem.families {
            let mut entries = family.link_range(0..family.blocks).filter_map(|link| problem.links.entry(link));
            is_term[family.group] &=
                family.shape.rows.is_empty() && entries.all(|at| problem.entries[at].role != Role::Private);
        }
        let mut copies = Vec::new();
        for (at, agent) in members(problem).filter(|&(at, _)| is_term[problem.families[at].group]) {
            let family = &problem.families[at];
            copies.extend((0..family.shape.copies.len()).filter_map(|copy| {
                Some((problem.links.entry(link_place(family, agent, copy))?, variable_place(family, agent, copy)))
            }));
        }
        Self { is_term, copies, gradient: vec![0.0; problem.entries.len()] }
    }

    pub fn has(&self, family: &Family) -> bool {
        self.is_term[family.group]
    }

    /// The entries that belong to an agent. Their own costs are part of g.
    fn owned(system: &System) -> impl Iterator<Item = usize> {
        let is_owned = |&at: &usize| system.reported[at].is_some_and(|it| system.unknowns[it].home != Home::Entry);
        (0..system.reported.len()).filter(is_owned)
    }

    /// Moves the terms to the state's entries.
    pub fn follow(&self, state: &mut State) {
        self.copies.iter().for_each(|&(entry, place)| state.point.variables[place] = state.point.entries[entry]);
    }

    pub fn differentiate(&mut self, problem: &Problem, system: &System, state: &State) {
        let each =
            inspect(problem, &state.point.variables, Depth::Gradient, &|family| self.has(family), &|it| it.gradient);
        self.gradient.fill(0.0);
        self.copies.iter().zip(each.concat()).for_each(|(&(entry, _), slope)| self.gradient[entry] += slope);
        for at in Self::owned(system) {
            self.gradient[at] += problem.entries[at].curvature * state.point.entries[at] + problem.entries[at].slope;
        }
    }

    /// By entry: whether g depends on it.
    pub fn reads(&self, problem: &Problem, system: &System) -> Vec<bool> {
        let mut is_read = vec![false; problem.entries.len()];
        let with_costs = Self::owned(system).filter(|&at| problem.entries[at].has_cost());
        self.copies.iter().map(|copy| copy.0).chain(with_costs).for_each(|at| is_read[at] = true);
        is_read
    }

    /// A bound on L_g.
    pub fn lipschitz(&self, problem: &Problem, system: &System, state: &State) -> f64 {
        let of_term = Curvature::over_bounds(problem, &state.point.variables, Along::Links, &|family| self.has(family));
        let mut bounds = vec![0.0; problem.entries.len()];
        self.copies.iter().for_each(|&(entry, _)| bounds[entry] += of_term.lipschitz());
        Self::owned(system).for_each(|at| bounds[at] += problem.entries[at].curvature);
        bounds.into_iter().fold(0.0, f64::max)
    }
}
