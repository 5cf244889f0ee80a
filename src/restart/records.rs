//! One agent's share of a state, named as the model names it.
//!
//! Which rows and links an agent has, and which top-level costs become agents, is this program's choice and may
//! change. So those that a record lacks, or has in vain, are passed over: they only make the start less good.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::bytes::{Cursor, Put};
use super::fingerprint::Sites;
use crate::backend::State;
use crate::compile::Instance;
use crate::problem::{Family, Point, Segment};
use crate::spread::Spread;

/// The agents whose records one thread writes at a time.
const CHUNK: usize = 256;

/// Where one agent's numbers lie in a state.
#[derive(Clone, Copy)]
struct Places<'a> {
    family: &'a Family,
    agent: usize,
}

impl Places<'_> {
    fn variable(self, variable: usize) -> usize {
        self.family.starts.variables + self.family.place(self.agent, variable, self.family.shape.variables())
    }

    fn row(self, row: usize) -> usize {
        self.family.starts.rows + self.family.place(self.agent, row, self.family.shape.rows.len())
    }

    fn link(self, link: usize) -> usize {
        self.family.starts.links + self.family.place(self.agent, link, self.family.shape.links())
    }
}

/// (family, agent), if this process holds the agent.
type Held = Option<(u32, u32)>;

/// The model's names for a problem's agents and rows.
struct Index {
    /// By declaration: its site, and its members.
    declarations: Vec<(u32, Vec<Held>)>,
    /// By family: (site, row), sorted.
    rows: Vec<Vec<(u32, usize)>>,
}

impl Index {
    fn new(problem: &Instance) -> Self {
        let (sites, program) = (Sites::new(&problem.context), &problem.context.program);
        let each = problem.declarations.iter();
        let mut declarations: Vec<_> =
            each.map(|members| (sites.of(members.agent(program).span), vec![None; members.count])).collect();
        let mut rows = Vec::new();
        for (at, family) in problem.families.iter().enumerate() {
            for (agent, &member) in family.agents.iter().enumerate() {
                declarations[family.group].1[member as usize] = Some((at as u32, agent as u32));
            }
            let mut sorted: Vec<_> = family.shape.rows.iter().map(|row| sites.of(row.span)).zip(0..).collect();
            sorted.sort_unstable();
            rows.push(sorted);
        }
        Self { declarations, rows }
    }
}

/// The number of the link's segment.
fn link_name(problem: &Instance, places: Places<'_>, link: usize) -> Option<u32> {
    let entry = problem.links.entry(places.link(link))?;
    Some(Segment::new(entry, link >= places.family.shape.copies.len()).number())
}

/// None if a number that matters is not finite.
pub(super) fn write(problem: &Instance, state: &State) -> Option<Vec<u8>> {
    let (index, mut chunks) = (Index::new(problem), Vec::new());
    for (site, members) in &index.declarations {
        chunks.par_extend(members.par_chunks(CHUNK).enumerate().spread().map(|(chunk, members)| {
            let mut out = Vec::new();
            for (position, member) in (chunk * CHUNK..).zip(members) {
                let Some((family, agent)) = member.map(|(family, agent)| (family as usize, agent as usize)) else {
                    continue;
                };
                out.put_u32(*site);
                out.put_u32(position as u32);
                let places = Places { family: &problem.families[family], agent };
                write_agent(problem, state, places, &index.rows[family], &mut out)?;
            }
            Some(out)
        }));
    }
    Some(chunks.into_iter().collect::<Option<Vec<_>>>()?.concat())
}

fn write_agent(
    problem: &Instance,
    state: &State,
    places: Places<'_>,
    rows: &[(u32, usize)],
    out: &mut Vec<u8>,
) -> Option<()> {
    let (shape, finite) = (&places.family.shape, |number: f64| number.is_finite().then_some(number));
    out.put_u32(shape.declared() as u32);
    for variable in 0..shape.declared() {
        out.put_f64(finite(state.point.variables[places.variable(variable)])?);
    }
    out.put_u32(rows.len() as u32);
    for &(site, row) in rows {
        out.put_u32(site);
        out.put_f64(finite(state.point.multipliers[places.row(row)]).unwrap_or(0.0));
    }
    out.put_u32(shape.links() as u32);
    let arrays = [&state.u, &state.prox_centre, &state.y, &state.z, &state.lambda];
    for link in 0..shape.links() {
        out.put_u32(link_name(problem, places, link)?);
        let at = places.link(link);
        for array in &arrays[..if state.z.is_empty() { 3 } else { 5 }] {
            out.put_f64(finite(array[at])?);
        }
    }
    Some(())
}

/// None if the records are malformed, or a written agent that `problem` holds has none.
pub(super) fn read(problem: &Instance, mut input: Cursor<'_>, has_slack: bool, state: &mut State) -> Option<()> {
    let mut index = Index::new(problem);
    let by_site: FxHashMap<u32, usize> = index.declarations.iter().map(|(site, _)| *site).zip(0..).collect();
    while !input.0.is_empty() {
        let (site, position) = (input.u32()?, input.u32()? as usize);
        let (variables, rows) = (input.items(8)?, input.items(12)?);
        let links = input.items(if has_slack { 44 } else { 28 })?;
        let held = by_site.get(&site).and_then(|&at| index.declarations[at].1.get_mut(position)?.take());
        let Some((family, agent)) = held else { continue };
        let places = Places { family: &problem.families[family as usize], agent: agent as usize };
        (variables.len() == places.family.shape.declared()).then_some(())?;
        for (variable, mut stored) in variables.enumerate() {
            places.family.set_variable(places.agent, variable, stored.finite()?, &mut state.point);
        }
        let rows: Vec<_> = rows.map(|mut row| Some((row.u32()?, row.finite()?))).collect::<Option<_>>()?;
        read_rows(places, &index.rows[family as usize], &rows, state);
        read_links(problem, places, links, state)?;
    }
    let written = &index.declarations[..problem.context.program.agents.len()];
    written.iter().all(|(_, unread)| unread.iter().all(Option::is_none)).then_some(())
}

fn read_rows(places: Places<'_>, own: &[(u32, usize)], stored: &[(u32, f64)], state: &mut State) {
    for stored in stored.chunk_by(|a, b| a.0 == b.0) {
        let site = stored[0].0;
        let own = &own[own.partition_point(|row| row.0 < site)..own.partition_point(|row| row.0 <= site)];
        if own.len() == stored.len() {
            own.iter().zip(stored).for_each(|(own, stored)| state.point.multipliers[places.row(own.1)] = stored.1);
        }
    }
}

fn read_links<'a>(
    problem: &Instance,
    places: Places<'_>,
    stored: impl Iterator<Item = Cursor<'a>>,
    state: &mut State,
) -> Option<()> {
    let (shape, name_of) = (&places.family.shape, |link| link_name(problem, places, link));
    let mut by_name: Option<FxHashMap<_, _>> = None;
    for (position, mut stored) in stored.enumerate() {
        let name = Some(stored.u32()?);
        let link = match position < shape.links() && name_of(position) == name {
            true => Some(position),
            false => {
                by_name.get_or_insert_with(|| (0..shape.links()).map(name_of).zip(0..).collect()).get(&name).copied()
            }
        };
        let Some(link) = link else { continue };
        let at = places.link(link);
        state.u[at] = stored.finite()?;
        if link < shape.copies.len() {
            places.family.set_variable(places.agent, shape.privates + link, state.u[at], &mut state.point);
        }
        if problem.coupled_entry(at).is_some() {
            let arrays = [&mut state.prox_centre, &mut state.y, &mut state.z, &mut state.lambda];
            for array in arrays.into_iter().filter(|array| !array.is_empty()) {
                array[at] = stored.finite()?;
            }
        }
    }
    Some(())
}

impl Family {
    /// Sets one of an agent's variables, within its bounds.
    pub(super) fn set_variable(&self, agent: usize, variable: usize, value: f64, point: &mut Point) {
        let (block, at) = (agent / self.lanes, variable * self.lanes + agent % self.lanes);
        let value = value.clamp(self.low.numbers(block)[at], self.high.numbers(block)[at]);
        point.variables[Places { family: self, agent }.variable(variable)] = value;
    }
}
