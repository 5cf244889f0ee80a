//! The quick way to a problem with new data: only the arrays that the changes reach are computed again.
//!
//! Every function here gives up with `None` at the first doubt. The caller then expands the model afresh, which also
//! finds the errors.

use rayon::prelude::*;

use super::changes::{Changes, Stale};
use super::expand::Expansion;
use super::lower::lower;
use super::script::Block;
use super::{Context, Instance, Members, costs, entries};
use crate::problem::{Blocked, Entry, Family, Structure, split, transpose};
use crate::spread::Spread;

/// The agents that one thread takes at a time.
const CHUNK: usize = 256;

impl Instance {
    pub(super) fn refreshed(&self, context: &mut Context) -> Option<(Vec<Entry>, Vec<Family>)> {
        let (changes, program) = (Changes::between(&self.context, context)?, context.program.clone());
        let of_couplings = program.couplings.iter().map(|coupling| &coupling.array.indices);
        if of_couplings.chain(program.agents.iter().map(|agent| &agent.indices)).any(|it| changes.reach_indices(it)) {
            return None;
        }
        let mut entries = entries::declare(context).ok()?;
        let of_costs = costs::distribute(context, &mut entries).ok()?;
        let context = Some(&*context).filter(|new| new.preferences == self.context.preferences)?;
        let identity = |members: &Members| (members.agent(&program).span, members.tuples.clone());
        if !of_costs.iter().map(identity).eq(self.declarations[program.agents.len()..].iter().map(identity)) {
            return None;
        }

        let mut families = Vec::with_capacity(self.families.len());
        for alike in self.families.chunk_by(|a, b| a.group == b.group) {
            let members = &self.declarations[alike[0].group];
            let (patterns, mut script) = lower(members.agent(&program), members.evaluator(context));
            if !alike[0].has_tapes_of(&patterns) {
                return None;
            }
            let stale = changes.prune(members.agent(&program), &mut script, patterns.len())?;
            let refresh = Refresh { problem: self, context, changes: &changes, entries: &entries, script, stale };
            families
                .extend(alike.par_iter().spread().map(|family| refresh.family(family)).collect::<Option<Vec<_>>>()?);
        }

        entries.iter_mut().zip(&self.entries).for_each(|(new, old)| new.offset = old.offset);
        self.links.assign_roles(&mut entries);
        let has_same_roles = entries.iter().zip(&self.entries).all(|(new, old)| new.role == old.role);
        let families = families.into_par_iter().spread().map(|(mut family, has_changed)| {
            if has_changed || !has_same_roles {
                family.structure = Structure::recognise(&family, &self.links, &entries);
            }
            family
        });
        let families = families.collect();
        Some((entries, families))
    }
}

/// For the families of one declaration.
struct Refresh<'a> {
    problem: &'a Instance,
    context: &'a Context,
    changes: &'a Changes,
    entries: &'a [Entry],
    script: Block<'a>,
    stale: Stale,
}

impl Refresh<'_> {
    /// Also returns whether any of its numbers may have changed.
    fn family(&self, old: &Family) -> Option<(Family, bool)> {
        let (shape, stale, couplings) = (&old.shape, &self.stale, &self.context.program.couplings);
        let has_stale_copies = shape.copies.iter().any(|&at| self.changes.reach_bounds(&couplings[at as usize].array));
        let mut new = old.clone();
        if stale.is_empty() && !has_stale_copies {
            return Some((new, false));
        }
        let of_patterns = old.data.iter().map(|data| data.numbers(0).len() / old.lanes);
        let sizes = [3 * shape.privates, 3 * shape.rows.len()].into_iter().chain(of_patterns);
        let is_stale = [stale.variables, stale.rows].into_iter().chain(stale.data.iter().copied());
        let sizes: Vec<usize> = sizes.zip(is_stale).map(|(size, is_stale)| if is_stale { size } else { 0 }).collect();
        let (numbers, width) = (self.expand(old, &sizes)?, sizes.iter().sum::<usize>());
        let padded = (0..old.blocks * old.lanes).map(|agent| agent.min(old.agents.len() - 1));
        let records: Vec<(usize, &[f64])> = padded.map(|agent| (agent, &numbers[agent * width..][..width])).collect();

        if stale.variables || has_stale_copies {
            let of_variables = |field: usize, kept: &Blocked| {
                transpose(&records, old.lanes, shape.variables(), |&(agent, record), row| {
                    match row.checked_sub(shape.privates) {
                        None if stale.variables => record[3 * row + field],
                        None => kept.numbers(agent / old.lanes)[row * old.lanes + agent % old.lanes],
                        Some(copy) => {
                            let link = old.starts.links + old.place(agent, copy, shape.links());
                            let entry = &self.entries[self.problem.links.segments[link].entry()];
                            [entry.low, entry.high, entry.start][field]
                        }
                    }
                })
            };
            (new.low, new.high) = (of_variables(0, &old.low), of_variables(1, &old.high));
            new.start = of_variables(2, &old.start);
        }
        if stale.rows {
            let of_rows =
                |field| transpose(&records, old.lanes, shape.rows.len(), |it, row| it.1[sizes[0] + 3 * row + field]);
            [new.row_low, new.row_high, new.penalty] = [0, 1, 2].map(of_rows);
        }
        let mut first = sizes[0] + sizes[1];
        for (data, &size) in new.data.iter_mut().zip(&sizes[2..]).filter(|(_, size)| **size > 0) {
            *data = transpose(&records, old.lanes, size, |it, row| it.1[first + row]);
            first += size;
        }
        Some((new, true))
    }

    /// For one agent after another: its variables, rows and data, each in full or, where `sizes` has 0, not at all.
    fn expand(&self, family: &Family, sizes: &[usize]) -> Option<Vec<f64>> {
        let (members, width) = (&self.problem.declarations[family.group], sizes.iter().sum::<usize>());
        let mut numbers = vec![0.0; family.agents.len() * width];
        if self.stale.is_empty() {
            return Some(numbers);
        }
        let tools = || {
            let evaluator = members.evaluator(self.context);
            (Expansion::new(members.agent(&self.context.program), family.patterns.len(), &evaluator), evaluator)
        };
        let ranges =
            (0..family.agents.len()).step_by(CHUNK).map(|at| at * width..family.agents.len().min(at + CHUNK) * width);
        let chunks = family.agents.par_chunks(CHUNK).zip(split(&mut numbers, ranges)).spread();
        chunks.try_for_each_init(tools, |(expansion, evaluator), (agents, mut numbers)| {
            for &member in agents {
                members.enter(member as usize, evaluator);
                expansion.run(&self.script, evaluator).ok()?;
                // With none left out and as many as before, they are the same rows.
                if self.stale.rows && (expansion.has_left_out_rows || expansion.record.rows.len() != sizes[1]) {
                    return None;
                }
                let arrays =
                    [&expansion.record.variables, &expansion.record.rows].into_iter().chain(&expansion.record.data);
                for (array, &size) in arrays.zip(sizes).filter(|(_, size)| **size > 0) {
                    numbers.split_off_mut(..size).filter(|_| array.len() == size)?.copy_from_slice(array);
                }
            }
            Some(())
        })?;
        Some(numbers)
    }
}
