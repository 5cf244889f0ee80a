//! Expands the agents of one declaration, and sorts them into families by their shapes.

use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::context::{Context, subscripted};
use super::evaluate::{Evaluator, LONGEST_LOOP};
use super::expand::Expansion;
use super::lockstep::{Lockstep, differing_locals};
use super::lower::lower;
use crate::error::Result;
use crate::expr::Pattern;
use crate::lang::tree::{Agent, Local, Program};
use crate::problem::{Group, ProblemBuilder, Records, Shape};
use crate::spread::Spread;

/// Fewer agents are quicker one by one.
const FEWEST_IN_LOCKSTEP: usize = 12;

#[derive(Clone, Debug)]
pub(crate) enum Origin {
    /// A position among the program's agents.
    Written(usize),
    /// A term of a top-level cost.
    Cost(Arc<Agent>),
}

/// The agents that one piece of text stands for.
#[derive(Clone, Debug)]
pub(crate) struct Members {
    pub origin: Origin,
    /// The locals that tell one agent from another, and their values for one agent after another.
    pub(super) locals: Vec<Local>,
    pub(super) tuples: Vec<f64>,
    pub count: usize,
    /// Those that this rank holds, rising, unless it is alone.
    pub(super) held: Option<Vec<u32>>,
}

impl Members {
    pub(super) fn of_agent(context: &Context, at: usize) -> Result<Self> {
        let agent = &context.program.agents[at];
        let locals: Vec<Local> = agent.indices.loops.iter().map(|index| index.local).collect();
        let (mut tuples, mut count) = (Vec::new(), 0);
        Evaluator::new(context).each(&agent.indices, &mut |evaluator| {
            tuples.extend(locals.iter().map(|&local| evaluator.locals[local]));
            count += 1;
            if count as f64 > LONGEST_LOOP {
                return Err(
                    evaluator.error(agent.span, format_args!("there may be {LONGEST_LOOP:e} such agents at most"))
                );
            }
            Ok(())
        })?;
        Ok(Self { origin: Origin::Written(at), locals, tuples, count, held: None })
    }

    pub fn agent<'a>(&'a self, program: &'a Program) -> &'a Agent {
        match &self.origin {
            Origin::Written(at) => &program.agents[*at],
            Origin::Cost(agent) => agent,
        }
    }

    pub fn all(&self) -> Vec<u32> {
        (0..self.count as u32).collect()
    }

    pub fn held(&self) -> Vec<u32> {
        self.held.clone().unwrap_or_else(|| self.all())
    }

    pub fn is_cost(&self) -> bool {
        matches!(self.origin, Origin::Cost(_))
    }

    pub(super) fn tuple(&self, member: usize) -> &[f64] {
        &self.tuples[member * self.locals.len()..][..self.locals.len()]
    }

    /// An evaluator for the text of these agents.
    pub(super) fn evaluator<'a>(&'a self, context: &'a Context) -> Evaluator<'a> {
        let mut evaluator = Evaluator::new(context);
        evaluator.var_arrays = &self.agent(&context.program).vars;
        evaluator
    }

    /// Sets the indices to those of one agent.
    pub(super) fn enter(&self, member: usize, evaluator: &mut Evaluator<'_>) {
        for (&local, &value) in self.locals.iter().zip(self.tuple(member)) {
            evaluator.locals[local] = value;
        }
    }

    pub fn label(&self, context: &Context, member: usize) -> String {
        context.label(&self.agent(&context.program).indices, self.tuple(member).iter().map(|&at| at as i64))
    }

    /// As in `car[van]`.
    pub fn name(&self, context: &Context, member: usize) -> String {
        subscripted(&self.agent(&context.program).name, &self.label(context, member))
    }
}

/// Some agents in a row, by shape.
#[derive(Default)]
pub(super) struct Chunk {
    pub members: Vec<u32>,
    shapes: Vec<(Shape, Records)>,
    offsets: Vec<(u32, f64)>,
    /// Positions in `shapes`: of each, and of the last agent's.
    known: FxHashMap<Shape, usize>,
    last: usize,
}

impl Chunk {
    pub fn add(&mut self, member: usize, _: &[Pattern], expansion: &Expansion<'_>) {
        self.members.push(member as u32);
        if self.shapes.get(self.last).is_none_or(|(shape, _)| !shape.matches(&expansion.shape)) {
            self.last = self.known.get(&expansion.shape).copied().unwrap_or_else(|| {
                self.known.insert(expansion.shape.clone(), self.shapes.len());
                self.shapes.push((expansion.shape.clone(), Records::default()));
                self.shapes.len() - 1
            });
        }
        self.shapes[self.last].1.push(member, &expansion.record);
        self.offsets.extend_from_slice(&expansion.offsets);
    }

    /// `first` is the expansion of the first of the `members`, who all have its shape.
    fn alike(members: &[u32], first: &Expansion<'_>, records: Records) -> Self {
        let (shapes, offsets) = (vec![(first.shape.clone(), records)], first.offsets.repeat(members.len()));
        Self { members: members.to_vec(), shapes, offsets, ..Self::default() }
    }
}

/// Adds the members' families in the order of their first agents, and the contributions that are data. `ready` has those
/// of the held members that are expanded already.
pub(super) fn expand(
    context: &Context,
    members: &Members,
    group: Group,
    ready: Vec<Chunk>,
    builder: &mut ProblemBuilder,
) -> Result<()> {
    let (mut listed, mut done) = (members.held(), ready.iter().flat_map(|chunk| &chunk.members).peekable());
    listed.retain(|member| done.next_if_eq(&member).is_none());
    let (patterns, chunks) = expand_each(context, members, &listed, Chunk::add, Some(Chunk::alike))?;
    let mut known: FxHashMap<Shape, (usize, Vec<Records>)> = FxHashMap::default();
    for chunk in ready.into_iter().chain(chunks) {
        chunk.offsets.iter().for_each(|&(entry, amount)| builder.add_offset(entry as usize, amount));
        for (shape, records) in chunk.shapes {
            let next = known.len();
            known.entry(shape).or_insert((next, Vec::new())).1.push(records);
        }
    }
    let mut families: Vec<_> = known.into_iter().collect();
    families.sort_unstable_by_key(|(_, (order, _))| *order);
    builder.add_group(group, &patterns, families.into_iter().map(|(shape, (_, records))| (shape, records)).collect());
    Ok(())
}

/// Makes a `T` of members that have the shape of one expansion.
type Alike<T> = fn(&[u32], &Expansion<'_>, Records) -> T;

/// Expands the `listed` members, and lets `add` note each in the `T` of its chunk of the list. With `alike`, a chunk is
/// expanded in lockstep where it can be.
pub(super) fn expand_each<T: Default + Send>(
    context: &Context,
    members: &Members,
    listed: &[u32],
    add: impl Fn(&mut T, usize, &[Pattern], &Expansion<'_>) + Sync,
    alike: Option<Alike<T>>,
) -> Result<(Arc<[Pattern]>, Vec<T>)> {
    let agent = members.agent(&context.program);
    let (patterns, script) = lower(agent, members.evaluator(context));
    if patterns.iter().any(|pattern| pattern.is_too_dense) {
        let error =
            context.source.error(agent.span, "an expression here ties too many variables together to differentiate");
        return Err(error.with_note("write it with `sum`, or give its parts variables of their own"));
    }
    let differing = alike.zip(differing_locals(agent, &script, &members.locals, context.program.locals + 1));
    let lift = |expansion: &mut Expansion<'_>| {
        if script.may_lift && context.lifts_sums {
            expansion.lift_sums(&patterns, members.count, agent.span);
        }
    };
    let tools = || {
        let evaluator = members.evaluator(context);
        (Expansion::new(agent, patterns.len(), &evaluator), evaluator)
    };
    let chunks = listed.par_chunks((listed.len() / 16).clamp(1, 1024)).spread().map_init(
        tools,
        |(expansion, evaluator), listed| {
            if let Some((alike, differing)) = differing.as_ref().filter(|_| listed.len() >= FEWEST_IN_LOCKSTEP) {
                let of_index = |at: usize| listed.iter().map(|&member| members.tuple(member as usize)[at]).collect();
                let indices = members.locals.iter().enumerate().map(|(at, &local)| (local, of_index(at)));
                expansion.lockstep = Some(Lockstep::new(listed.len(), differing, indices));
                members.enter(listed[0] as usize, evaluator);
                let is_expanded = expansion.run_with(&script, evaluator, lift).is_ok();
                let lockstep = expansion.lockstep.take().filter(|_| is_expanded);
                if let Some(records) = lockstep.and_then(|all| all.into_records(listed, &expansion.record)) {
                    return Ok(alike(listed, expansion, records));
                }
            }
            let mut chunk = T::default();
            for member in listed.iter().map(|&member| member as usize) {
                members.enter(member, evaluator);
                expansion
                    .run_with(&script, evaluator, lift)
                    .map_err(|error| error.with_note(format_args!("in {}", members.name(context, member))))?;
                add(&mut chunk, member, &patterns, expansion);
            }
            Ok(chunk)
        },
    );
    // The error is the first agent's, whichever thread is quickest.
    let chunks = chunks.collect::<Vec<Result<T>>>().into_iter().collect::<Result<_>>()?;
    Ok((patterns.into(), chunks))
}
