//! The declared names, whose entries share a unit. A name's *length* is the magnitude of its values.

use crate::expr::Form;
use crate::problem::{Blocked, Point, Problem, Subject};

/// The names are the couplings, and then each agent's `var`s and its epigraph variables.
pub(in crate::problem) struct Units {
    /// By family and variable.
    pub of_variables: Vec<Vec<usize>>,
    /// By family: the form of each part, each row and the cost.
    pub forms: Vec<Vec<Form>>,
    /// (group, var) for each name after the couplings.
    vars: Vec<(usize, usize)>,
    /// The largest finite bound or limit, up to 1; 0 if there is none.
    largest_limit: f64,
}

impl Units {
    pub fn new(problem: &Problem) -> Self {
        let (couplings, mut vars, mut firsts) = (problem.couplings.len(), Vec::new(), Vec::new());
        for (at, group) in problem.groups.iter().enumerate() {
            firsts.push(couplings + vars.len());
            vars.extend((0..=group.vars).map(|var| (at, var)));
        }
        let of_variables = problem.families.iter().map(|family| {
            let shape = &family.shape;
            let sizes = shape.var_sizes.iter().copied().chain([shape.privates - shape.declared()]).enumerate();
            let privates = sizes.flat_map(|(var, size)| std::iter::repeat_n(firsts[family.group] + var, size));
            privates.chain(shape.copies.iter().map(|&coupling| coupling as usize)).collect()
        });
        let forms = problem.families.iter().map(|it| it.forms()[it.shape.variables()..=it.shape.cost_slot()].to_vec());
        Self {
            of_variables: of_variables.collect(),
            forms: forms.collect(),
            vars,
            largest_limit: largest_limit(problem),
        }
    }

    pub fn text(&self, problem: &Problem, name: usize) -> String {
        let Some(at) = name.checked_sub(problem.couplings.len()) else {
            return format!("`{}`", problem.names.name(Subject::Coupling(name)));
        };
        let (group, var) = self.vars[at];
        let agent = problem.names.name(Subject::Group(group));
        match var < problem.groups[group].vars {
            true => format!("`{agent}.{}`", problem.names.name(Subject::Var { group, var })),
            false => format!("a long sum, recurrence, norm, `abs`, `min` or `max` of `{agent}`"),
        }
    }

    /// By name: its largest value. Values near 0 say nothing about a unit, so a length is at least 1, unless the
    /// model's limits and values are all smaller. `of_entries` are the entries' magnitudes.
    pub fn lengths(&self, problem: &Problem, point: &Point, of_entries: &[f64]) -> Vec<f64> {
        let couplings = problem.couplings.len();
        let (mut sizes, mut has_limit) = (vec![0.0_f64; couplings + self.vars.len()], vec![false; couplings]);
        for (entry, &size) in problem.entries.iter().zip(of_entries) {
            let (name, limit) = (entry.coupling as usize, if entry.is_total { entry.least_limit() } else { 0.0 });
            sizes[name] = sizes[name].max(size).max(limit);
            has_limit[name] |= limit > 0.0;
        }
        for (family, names) in problem.families.iter().zip(&self.of_variables) {
            for block in (0..family.blocks).take_while(|_| family.shape.privates > 0) {
                let rows = point.variables[family.variable_range(block..block + 1)].chunks(family.lanes);
                for (row, &name) in rows.zip(&names[..family.shape.privates]) {
                    let larger = |size: f64, value: &f64| if value.abs() > size { value.abs() } else { size };
                    sizes[name] = row[..family.agents_in(block)].iter().fold(sizes[name], larger);
                }
            }
        }
        problem.ranks().largest(&mut sizes);
        let least = match self.largest_limit {
            0.0 => 1.0,
            limit => sizes.iter().copied().fold(limit, f64::max).min(1.0),
        };
        for (name, size) in sizes.iter_mut().enumerate() {
            *size = if has_limit.get(name) == Some(&true) { *size } else { size.max(least) };
        }
        sizes
    }
}

fn largest_limit(problem: &Problem) -> f64 {
    let of_families = problem.families.iter().flat_map(|it| [&it.low, &it.high, &it.row_low, &it.row_high]);
    let of_entries = problem.entries.iter().flat_map(|entry| [entry.low, entry.high, entry.offset]);
    let mut largest = 0.0_f64;
    for limit in of_entries.chain(of_families.flat_map(Blocked::stored).copied()).filter(|limit| limit.is_finite()) {
        largest = largest.max(limit.abs().min(1.0));
        if largest == 1.0 {
            break;
        }
    }
    problem.ranks().largest_of([largest])[0]
}
