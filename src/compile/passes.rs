//! The passes in which an agent's text makes the entries of one `var`, one `report` or one name of constraints.

use rayon::prelude::*;

use super::evaluate::Evaluator;
use super::syntax::for_each_in_indices;
use super::{Context, Members};
use crate::error::Result;
use crate::lang::tree::{Agent, Expr, Indices, Local, Loop, Statement};
use crate::spread::Spread;

/// Agents that one thread takes at a time.
const CHUNK: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Sought {
    Var(usize),
    Report(usize),
    Constraints(usize),
}

/// An agent's text, cut down to what decides those passes.
pub(super) struct Passes<'a> {
    sought: Sought,
    steps: Vec<Step<'a>>,
    /// For each statement that makes entries, the loops around it.
    pub sites: Vec<Vec<&'a Loop>>,
}

enum Step<'a> {
    Define(&'a Statement),
    For(&'a Indices, Vec<Step<'a>>),
    If(&'a Expr, [Vec<Step<'a>>; 2]),
    /// A position in [`Passes::sites`].
    Entry(usize),
}

impl<'a> Passes<'a> {
    pub fn new(agent: &'a Agent, sought: Sought) -> Self {
        let mut passes = Self { sought, steps: Vec::new(), sites: Vec::new() };
        let outer: Vec<_> = agent.indices.loops.iter().filter(|_| agent.is_top_level).collect();
        passes.steps = passes.cut(agent, &agent.body, &outer);
        passes
    }

    fn cut(&mut self, agent: &'a Agent, body: &'a [Statement], outer: &[&'a Loop]) -> Vec<Step<'a>> {
        let inside = |indices: &'a Indices| outer.iter().copied().chain(&indices.loops).collect::<Vec<_>>();
        let (sought, mut steps) = (self.sought, Vec::new());
        for statement in body {
            let sites = self.sites.len();
            let step = match statement {
                _ if statement.names_data() => {
                    steps.push(Step::Define(statement));
                    continue;
                }
                Statement::Var(var) if sought == Sought::Var(*var) => {
                    let indices = &agent.vars[*var].indices;
                    Step::For(indices, vec![self.site(inside(indices))])
                }
                Statement::Report { report, indices, .. } if sought == Sought::Report(*report) => {
                    Step::For(indices, vec![self.site(inside(indices))])
                }
                Statement::Constraint(it) if it.name.map(Sought::Constraints) == Some(sought) => {
                    self.site(outer.to_vec())
                }
                Statement::For { indices, body } => Step::For(indices, self.cut(agent, body, &inside(indices))),
                Statement::If { condition, then, otherwise } => {
                    Step::If(condition, [then, otherwise].map(|body| self.cut(agent, body, outer)))
                }
                _ => continue,
            };
            if self.sites.len() > sites {
                steps.push(step);
            }
        }
        while steps.pop_if(|step| matches!(step, Step::Define(_))).is_some() {}
        steps
    }

    fn site(&mut self, loops: Vec<&'a Loop>) -> Step<'a> {
        self.sites.push(loops);
        Step::Entry(self.sites.len() - 1)
    }

    /// The first of the `listed` members if the text gives all of them the same passes, and otherwise all.
    pub fn representatives<'b>(&self, listed: &'b [u32]) -> &'b [u32] {
        // In format 1, a `var` or `report` whose indices use any `let` has `indices` for each agent.
        let steps = match self.sought {
            Sought::Constraints(_) => &self.steps[..],
            _ => self.steps.last().map_or(&[][..], std::slice::from_ref),
        };
        if are_uniform(steps, &mut Vec::new()) { &listed[..listed.len().min(1)] } else { listed }
    }

    /// Whether one agent may run two of the statements, so that their indices alone may not tell entries apart.
    pub fn may_overlap(&self) -> bool {
        fn most(steps: &[Step<'_>]) -> usize {
            let each = steps.iter().map(|step| match step {
                Step::Define(_) => 0,
                Step::For(_, body) => most(body),
                Step::If(_, [then, otherwise]) => most(then).max(most(otherwise)),
                Step::Entry(_) => 1,
            });
            each.sum()
        }
        most(&self.steps) > 1
    }

    /// What `note` adds for each entry of the `listed` members in turn, given the entry's site and the locals.
    pub fn collect<T: Send>(
        &self,
        context: &Context,
        members: &Members,
        listed: &[u32],
        note: impl Fn(&mut Vec<T>, usize, &[f64]) + Sync,
    ) -> Vec<T> {
        let chunks = listed.par_chunks(CHUNK).spread().map(|listed| {
            let (mut evaluator, mut noted) = (members.evaluator(context), Vec::new());
            for &member in listed {
                members.enter(member as usize, &mut evaluator);
                // All this has been evaluated before, so it cannot fail now.
                let _ = run(&self.steps, &mut evaluator, &mut |site, locals| note(&mut noted, site, locals));
            }
            noted
        });
        chunks.collect::<Vec<_>>().into_iter().flatten().collect()
    }
}

fn run(steps: &[Step<'_>], evaluator: &mut Evaluator<'_>, visit: &mut impl FnMut(usize, &[f64])) -> Result<()> {
    for step in steps {
        match step {
            Step::Define(statement) => evaluator.define(statement)?,
            Step::For(indices, body) => evaluator.each(indices, &mut |evaluator| run(body, evaluator, visit))?,
            Step::If(condition, arms) => run(&arms[usize::from(!evaluator.holds(condition)?)], evaluator, visit)?,
            Step::Entry(site) => visit(*site, &evaluator.locals),
        }
    }
    Ok(())
}

/// `alike` has the locals whose values are the same for all agents.
fn are_uniform(steps: &[Step<'_>], alike: &mut Vec<Local>) -> bool {
    steps.iter().all(|step| match step {
        Step::Define(Statement::Let { local, value }) if uses_only(value, alike) => {
            alike.push(*local);
            true
        }
        Step::Define(_) | Step::Entry(_) => true,
        Step::For(indices, body) => {
            alike.extend(indices.loops.iter().map(|index| index.local));
            let mut only = true;
            for_each_in_indices(indices, &mut |expr| only = only && uses_only(expr, alike));
            only && are_uniform(body, alike)
        }
        Step::If(condition, arms) => uses_only(condition, alike) && arms.iter().all(|arm| are_uniform(arm, alike)),
    })
}

fn uses_only(expr: &Expr, locals: &[Local]) -> bool {
    !expr.contains(&|part| part.local().is_some_and(|local| !locals.contains(&local)))
}
