//! The coupled cost g, for the methods that do not make agents of it: the top-level costs that are not one entry's own.

use std::ops::Range;

use super::axes::Coupled;
use super::system::{Home, System};
use crate::backend::State;
use crate::method::inspect::{Depth, Local, inspect, inspect_block, link_place, members, variable_place};
use crate::method::published::curvature::{Along, Curvature};
use crate::problem::{Family, Problem, Role};

pub(super) struct CoupledCost {
    /// By declaration: whether it is a term of g.
    is_term: Vec<bool>,
    /// (entry, place among the variables) for each copy that a term reads.
    copies: Vec<(usize, usize)>,
    /// (family, block, its range of `copies`) for the terms that are evaluated together.
    blocks: Vec<(usize, usize, Range<usize>)>,
    /// By entry: its positions in `copies`.
    readers: Vec<Vec<usize>>,
    /// By entry, at the last point.
    pub gradient: Vec<f64>,
}

impl CoupledCost {
    /// None if the terms are agents, or if an exact step would have none to minimise.
    pub fn new(problem: &Problem, state: &State, coupled: Coupled) -> Option<Self> {
        if coupled == Coupled::Agents {
            return None;
        }
        let mut is_term: Vec<bool> = problem.groups.iter().map(|group| group.is_cost).collect();
        // A term stays an agent if it has a kink, or an entry that nobody else could move.
        for family in &problem.families {
            let mut entries = family.link_range(0..family.blocks).filter_map(|link| problem.links.entry(link));
            is_term[family.group] &=
                family.shape.rows.is_empty() && entries.all(|at| problem.entries[at].role != Role::Private);
        }
        if coupled != Coupled::Exact {
            return Some(Self::of_terms(problem, is_term));
        }
        // An exact step also needs a slope to start from, which `log(total)` lacks at 0.
        let (all, mut variables) = (Self::of_terms(problem, is_term.clone()), state.point.variables.clone());
        all.copies.iter().for_each(|&(entry, place)| variables[place] = state.point.entries[entry]);
        let has_slope = |it: Local<'_>| (it.family.group, (it.cost + it.gradient.iter().sum::<f64>()).is_finite());
        for (group, has_slope) in inspect(problem, &variables, Depth::Gradient, &|it| all.has(it), &has_slope) {
            is_term[group] &= has_slope;
        }
        Some(Self::of_terms(problem, is_term)).filter(|cost| !cost.copies.is_empty())
    }

    fn of_terms(problem: &Problem, is_term: Vec<bool>) -> Self {
        let (mut copies, mut blocks, mut first) = (Vec::new(), Vec::new(), 0);
        for (at, agent) in members(problem).filter(|&(at, _)| is_term[problem.families[at].group]) {
            let family = &problem.families[at];
            copies.extend((0..family.shape.copies.len()).filter_map(|copy| {
                Some((problem.links.entry(link_place(family, agent, copy))?, variable_place(family, agent, copy)))
            }));
            if (agent + 1) % family.lanes == 0 || agent + 1 == family.agents.len() {
                blocks.push((at, agent / family.lanes, first..copies.len()));
                first = copies.len();
            }
        }
        let mut readers = vec![Vec::new(); problem.entries.len()];
        copies.iter().enumerate().for_each(|(at, &(entry, _))| readers[entry].push(at));
        Self { is_term, copies, blocks, readers, gradient: vec![0.0; problem.entries.len()] }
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

    /// g's slope by each (unknown, value), with all others held. It evaluates only the terms that read one of them, and
    /// is NaN outside their domain.
    pub fn slopes(&self, problem: &Problem, system: &System, state: &mut State, moved: &[(usize, f64)]) -> Vec<f64> {
        let readers = |unknown: usize| self.readers[system.unknowns[unknown].entry].iter().copied();
        let block_of = |copy: usize| self.blocks.partition_point(|block| block.2.end <= copy);
        let mut blocks: Vec<usize> = moved.iter().flat_map(|it| readers(it.0)).map(block_of).collect();
        blocks.sort_unstable();
        blocks.dedup();
        let variables = &mut state.point.variables;
        for &(entry, place) in blocks.iter().flat_map(|&block| &self.copies[self.blocks[block].2.clone()]) {
            variables[place] = system.reported[entry].map_or(state.point.entries[entry], |at| system.now.values[at]);
        }
        for &(unknown, value) in moved {
            readers(unknown).for_each(|copy| variables[self.copies[copy].1] = value);
        }
        let of_block = |&block: &usize| -> Vec<f64> {
            let terms = inspect_block(problem, variables, self.blocks[block].0, self.blocks[block].1).into_iter();
            let each = terms.flat_map(|it| {
                it.gradient.into_iter().map(move |slope| if it.cost.is_finite() { slope } else { f64::NAN })
            });
            each.collect()
        };
        let gradients: Vec<Vec<f64>> = blocks.iter().map(of_block).collect();
        let of_copy = |copy: usize| {
            let block = block_of(copy);
            gradients[blocks.partition_point(|&it| it < block)][copy - self.blocks[block].2.start]
        };
        let each = moved.iter().map(|&(at, value)| {
            let (unknown, of_terms) = (&system.unknowns[at], readers(at).map(of_copy).sum::<f64>());
            let entry = &problem.entries[unknown.entry];
            let slope =
                of_terms + if unknown.home == Home::Entry { 0.0 } else { entry.curvature * value + entry.slope };
            if slope.is_finite() { slope } else { f64::NAN }
        });
        each.collect()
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
