//! From a model's text and its tables to a [`Problem`], and from a point back to the model's names.

mod answer;
mod census;
mod changes;
mod columns;
mod context;
mod costs;
mod declaration;
mod definitions;
mod entries;
mod evaluate;
mod expand;
mod flatten;
mod gather;
mod index_set;
mod indices;
mod invariants;
mod keys;
mod lets;
mod lifting;
mod lockstep;
mod lower;
mod memory;
mod names;
mod norms;
mod partition;
mod passes;
mod preferences;
mod reductions;
mod refresh;
mod row_names;
mod rows;
mod script;
mod syntax;
#[cfg(test)]
pub(crate) mod tests;

use std::ops::Deref;
use std::sync::Arc;

pub(crate) use context::Context;
pub(crate) use declaration::Members;
pub(crate) use evaluate::{apply, combine, without_huge_limits};
pub(crate) use flatten::FlatBuilder;
use names::TextNames;

use crate::custom::Custom;
use crate::error::Result;
use crate::problem::{Family, Group, Problem, ProblemBuilder};
use crate::simd::WIDE;

/// A problem, with the text and the data that it was made of.
#[derive(Clone)]
pub(crate) struct Instance {
    pub context: Arc<Context>,
    /// By group: the written agents, in order, and then the terms of top-level costs that became agents.
    pub declarations: Arc<[Members]>,
    pub problem: Arc<Problem>,
}

impl Deref for Instance {
    type Target = Problem;

    fn deref(&self) -> &Problem {
        &self.problem
    }
}

impl Instance {
    pub fn new(context: Context) -> Result<Self> {
        Self::with_lanes(context, WIDE)
    }

    /// `widest` is [`WIDE`], or 1 to do without SIMD.
    pub fn with_lanes(context: Context, widest: usize) -> Result<Self> {
        Self::build(context, widest, &[], &[])
    }

    /// This model with the data of `context`. `solvers` has the user's own solver, or None, for each written agent.
    pub fn renewed(&self, mut context: Context, solvers: &[Option<Custom>]) -> Result<Self> {
        let Some((entries, families)) = self.refreshed(&mut context) else {
            context.couplings.clear();
            return Self::build(context, WIDE, &self.families, solvers);
        };
        let (context, declarations) = (Arc::new(context), self.declarations.clone());
        let names = TextNames::new(&context, &declarations);
        let mut problem = self.problem.with_numbers(entries, families, names, costs::as_written(&context));
        problem.groups.iter_mut().zip(solvers).for_each(|(group, solver)| group.custom.clone_from(solver));
        Ok(Self { context, declarations, problem: Arc::new(problem) })
    }

    fn build(mut context: Context, widest: usize, earlier: &[Family], solvers: &[Option<Custom>]) -> Result<Self> {
        census::check_model(&context)?;
        let mut entries = entries::declare(&mut context)?;
        let written = (0..context.program.agents.len()).map(|at| Members::of_agent(&context, at));
        let mut declarations = written.collect::<Result<Vec<_>>>()?;
        declarations.extend(costs::distribute(&mut context, &mut entries)?);
        census::check_declarations(&context, declarations.len())?;
        let ready = partition::assign(&context, &mut declarations, entries.len())?;

        let (context, declarations): (_, Arc<[Members]>) = (Arc::new(context), declarations.into());
        let mut builder = ProblemBuilder::new(TextNames::new(&context, &declarations))
            .ranks(context.ranks)
            .maximised(context.program.maximize)
            .lanes(widest)
            .top_level_cost(costs::as_written(&context));
        for layout in &context.couplings {
            builder.add_coupling(entries[layout.range()].iter().copied());
        }
        drop(entries);
        for (at, (members, ready)) in declarations.iter().zip(ready).enumerate() {
            let group = Group {
                agents: members.count,
                vars: members.agent(&context.program).vars.len(),
                is_cost: members.is_cost(),
                reads_totals: members.is_cost() || preferences::reads_totals(members.agent(&context.program), &context),
                custom: solvers.get(at).cloned().flatten(),
            };
            declaration::expand(&context, members, group, ready, &mut builder)?;
        }
        Ok(Self { context, declarations, problem: Arc::new(builder.build(earlier)?) })
    }
}
