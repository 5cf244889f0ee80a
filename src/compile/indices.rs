//! What tells the entries of each of the answer's lists apart: their labels, and a column for each index.

use rayon::prelude::*;

use super::answer::Named;
use super::evaluate::Evaluator;
use super::keys::Columns;
use super::passes::{Passes, Sought};
use super::{Instance, Members};
use crate::lang::tree::{Agent, Indices, Local, Statement};
use crate::solution::{Index, constraint_key};
use crate::spread::Spread;

impl Instance {
    /// `listed` gives the members to label: [`Members::all`] or [`Members::held`].
    pub fn labels(&self, listed: fn(&Members) -> Vec<u32>) -> Named<Vec<String>> {
        let (context, mut labels) = (&*self.context, Named::new());
        for (coupling, layout) in context.program.couplings.iter().zip(&context.couplings) {
            let label = |at: usize| context.label(&coupling.array.indices, layout.indices.tuple(at).iter().copied());
            let each = (0..layout.indices.len()).into_par_iter().with_min_len(4096).spread().map(label);
            labels.push((coupling.array.name.clone(), each.collect()));
        }
        for report in &context.program.reports {
            let mut list = Vec::new();
            self.each_at_top(&report.indices, |at| {
                list.push(context.label(&report.indices, at.tuple(&report.indices)))
            });
            labels.push((report.name.clone(), list));
        }
        for (name, sites) in self.top_level_constraints() {
            let each = sites.iter().flat_map(|(members, passes)| self.label_passes(members, &members.all(), passes));
            labels.push((name.to_owned(), each.collect()));
        }
        for (members, agent) in self.named_agents() {
            let listed = listed(members);
            let each =
                listed.par_iter().with_min_len(4096).spread().map(|&member| members.label(context, member as usize));
            labels.push((agent.name.clone(), each.collect()));
            for (name, passes) in indexed(agent) {
                labels.push((name, self.label_passes(members, passes.representatives(&listed), &passes)));
            }
        }
        labels
    }

    /// See [`Solution::columns`](crate::solution::Solution::columns).
    pub(super) fn columns(&self) -> Named<Vec<Index>> {
        let (context, mut all) = (&*self.context, Named::new());
        for (coupling, layout) in context.program.couplings.iter().zip(&context.couplings) {
            let indices = &coupling.array.indices;
            let columns =
                self.columns_of_tuples(indices, layout.indices.len(), |at, index| layout.indices.tuple(at)[index]);
            all.push((coupling.array.name.clone(), columns));
        }
        for report in &context.program.reports {
            let (columns, mut cells) = (Columns::new(context, [&report.indices.loops], false), Vec::new());
            let indices = columns.beside_labels(|| {
                self.each_at_top(&report.indices, |at| columns.note(&mut cells, 0, |local| at.locals[local] as i64));
                cells
            });
            all.push((report.name.clone(), indices));
        }
        for (name, statements) in self.top_level_constraints() {
            let may_overlap = statements.len() > 1 || statements.iter().any(|(_, passes)| passes.may_overlap());
            let sites = statements.iter().flat_map(|(_, passes)| passes.sites.iter().cloned());
            let columns = Columns::new(context, sites, may_overlap);
            let indices = columns.beside_labels(|| {
                let (mut cells, mut first) = (Vec::new(), 0);
                for (members, passes) in &statements {
                    cells.extend(self.cells(&columns, first, members, &members.all(), passes));
                    first += passes.sites.len();
                }
                cells
            });
            all.push((name.to_owned(), indices));
        }
        for (members, agent) in self.named_agents() {
            let columns =
                self.columns_of_tuples(&agent.indices, members.count, |at, index| members.tuple(at)[index] as i64);
            all.push((agent.name.clone(), columns));
            let listed = members.all();
            let columns_of = |passes: &Passes<'_>| Columns::new(context, passes.sites.clone(), passes.may_overlap());
            let cells = |columns: &Columns<'_>, passes: &Passes<'_>| {
                self.cells(columns, 0, members, passes.representatives(&listed), passes)
            };
            for (name, passes) in indexed(agent) {
                let columns = columns_of(&passes);
                all.push((name, columns.beside_labels(|| cells(&columns, &passes))));
            }
            for (at, name) in agent.constraint_names.iter().enumerate() {
                let passes = Passes::new(agent, Sought::Constraints(at));
                let columns = columns_of(&passes);
                if !columns.is_empty() {
                    let key = constraint_key(&format!("{}.{name}", agent.name));
                    all.push((key, columns.listed(&cells(&columns, &passes))));
                }
            }
        }
        all
    }

    fn named_agents(&self) -> impl Iterator<Item = (&Members, &Agent)> {
        self.declarations.iter().zip(&self.context.program.agents).filter(|(_, agent)| !agent.is_top_level)
    }

    /// Each name of constraints at the top, with the statements that carry it.
    fn top_level_constraints(&self) -> Vec<(&str, Vec<(&Members, Passes<'_>)>)> {
        let mut names: Vec<(&str, Vec<_>)> = Vec::new();
        for (members, agent) in self.declarations.iter().zip(&self.context.program.agents) {
            for (at, name) in agent.constraint_names.iter().enumerate().filter(|_| agent.is_top_level) {
                let statement = (members, Passes::new(agent, Sought::Constraints(at)));
                match names.iter_mut().find(|(known, _)| known == name) {
                    Some((_, statements)) => statements.push(statement),
                    None => names.push((name, vec![statement])),
                }
            }
        }
        names
    }

    fn each_at_top(&self, indices: &Indices, mut visit: impl FnMut(&Evaluator<'_>)) {
        // These indices have been evaluated before, so they cannot fail now.
        let _ = Evaluator::new(&self.context).each(indices, &mut |evaluator| {
            visit(evaluator);
            Ok(())
        });
    }

    fn label_passes(&self, members: &Members, listed: &[u32], passes: &Passes<'_>) -> Vec<String> {
        passes.collect(&self.context, members, listed, |labels, site, locals| {
            let loops = passes.sites[site].iter().copied();
            labels.push(self.context.label_loops(loops.clone(), loops.map(|index| locals[index.local] as i64)));
        })
    }

    /// `first` is the number that `columns` has for the first site of `passes`.
    fn cells(
        &self,
        columns: &Columns<'_>,
        first: usize,
        members: &Members,
        listed: &[u32],
        passes: &Passes<'_>,
    ) -> Vec<i64> {
        passes.collect(&self.context, members, listed, |cells, site, locals| {
            columns.note(cells, first + site, |local| locals[local] as i64);
        })
    }

    /// `value` gives one index of one of the `count` tuples.
    fn columns_of_tuples(&self, indices: &Indices, count: usize, value: impl Fn(usize, usize) -> i64) -> Vec<Index> {
        let columns = Columns::new(&self.context, [&indices.loops], false);
        let place = |local: Local| indices.loops.iter().take_while(|index| index.local != local).count();
        columns.beside_labels(|| {
            let mut cells = Vec::new();
            (0..count).for_each(|at| columns.note(&mut cells, 0, |local| value(at, place(local))));
            cells
        })
    }
}

/// The `var`s and `report`s that have indices, each as `AGENT.NAME`.
fn indexed(agent: &Agent) -> impl Iterator<Item = (String, Passes<'_>)> {
    agent.body.iter().filter_map(move |statement| {
        let (name, indices, sought) = match statement {
            Statement::Var(var) => (&agent.vars[*var].name, &agent.vars[*var].indices, Sought::Var(*var)),
            Statement::Report { report, indices, .. } => (&agent.reports[*report], indices, Sought::Report(*report)),
            _ => return None,
        };
        (!indices.loops.is_empty()).then(|| (format!("{}.{name}", agent.name), Passes::new(agent, sought)))
    })
}
