//! Partitions the agents among the ranks: equal costs, and neighbours together.
//!
//! Each rank expands a slice of the agents, and tells the others their costs and entries. With those of all slices, it halves
//! the agents again and again along a breadth-first order (George and Liu, "Computer solution of large sparse positive
//! definite systems"), and follows the half that it belongs to.

use std::ops::Range;

use super::context::Context;
use super::declaration::{Chunk, Members, expand_each};
use super::expand::Expansion;
use crate::error::Result;
use crate::expr::Pattern;
use crate::lists::Lists;
use crate::problem::work::{PER_LINK, StepKind};
use crate::simd::WIDE;

/// Some agents in a row.
#[derive(Default)]
struct Surveyed {
    chunk: Chunk,
    /// Each one's cost, its number of entries, and those.
    words: Vec<u32>,
}

impl Surveyed {
    fn add(&mut self, member: usize, patterns: &[Pattern], expansion: &Expansion<'_>) {
        self.chunk.add(member, patterns, expansion);
        let shape = &expansion.shape;
        // The sets are not recognised yet, and none has more than one row.
        let kind = if shape.rows.len() > 1 { StepKind::InteriorPoint } else { StepKind::Gradient };
        let of_block =
            kind.work(shape.instructions(patterns), shape.cost_slot()) + PER_LINK * (WIDE * shape.links()) as f64;
        self.words.extend([(1.0 + of_block) as u32, shape.links() as u32]);
        self.words.extend(expansion.record.copied.iter().chain(&expansion.record.added_to));
    }
}

fn agents_of(mut words: &[u32]) -> impl Iterator<Item = (u32, &[u32])> + Clone {
    std::iter::from_fn(move || {
        let ([cost, count], rest) = words.split_first_chunk()?;
        let entries;
        (entries, words) = rest.split_at(*count as usize);
        Some((*cost, entries))
    })
}

/// Sets the members that this rank holds. Returns, by declaration, the chunks of its slice that stay with it whole.
pub(super) fn assign(context: &Context, declarations: &mut [Members], entries: usize) -> Result<Vec<Vec<Chunk>>> {
    let (ranks, mut all) = (context.ranks, 0);
    if ranks.is_alone() {
        return Ok(declarations.iter().map(|_| Vec::new()).collect());
    }
    let spans: Vec<Range<usize>> = (declarations.iter())
        .map(|members| {
            all += members.count;
            all - members.count..all
        })
        .collect();
    let slice = all * ranks.index() / ranks.count()..all * (ranks.index() + 1) / ranks.count();
    let mut surveyed = Vec::new();
    for (members, span) in declarations.iter().zip(&spans) {
        let own = span.start.max(slice.start)..span.end.min(slice.end);
        let listed: Vec<u32> = own.map(|agent| (agent - span.start) as u32).collect();
        surveyed.push(expand_each(context, members, &listed, Surveyed::add, None)?.1);
    }
    let own = || surveyed.iter().flatten().flat_map(|it| agents_of(&it.words));

    let mut users = vec![0.0; entries];
    own().flat_map(|(_, entries)| entries).for_each(|&entry| users[entry as usize] += 1.0);
    ranks.sum(&mut users);
    // The users of any other entry are one agent, or more than one rank could hold.
    let ties = |entry: &&u32| (2.0..=(all / ranks.count()).max(4) as f64).contains(&users[**entry as usize]);
    let mut words = Vec::new();
    for (cost, entries) in own() {
        words.extend([cost, entries.iter().filter(ties).count() as u32]);
        words.extend(entries.iter().filter(ties));
    }
    let slices = ranks.share(words);
    let graph = Graph::new(slices.iter().flat_map(|words| agents_of(words)), entries);

    // Where nothing ties the agents, each rank gets its share of each declaration, and errors in the costs cancel.
    let mut order: Vec<u32> = (0..all as u32).collect();
    if spans.len() > 1 {
        order.sort_by_cached_key(|&agent| {
            let span = &spans[spans.partition_point(|span| span.end <= agent as usize)];
            ((agent as u64 - span.start as u64) << 32) / span.len() as u64
        });
    }
    let held = graph.part(order, ranks.index(), ranks.count());
    let each = declarations.iter_mut().zip(spans).zip(surveyed).map(|((members, span), surveyed)| {
        let [first, end] = [span.start, span.end].map(|bound| held.partition_point(|&agent| (agent as usize) < bound));
        let held = members.held.insert(held[first..end].iter().map(|&agent| agent - span.start as u32).collect());
        let stays =
            |chunk: &Chunk| held[held.partition_point(|&it| it < chunk.members[0])..].starts_with(&chunk.members);
        surveyed.into_iter().map(|it| it.chunk).filter(stays).collect()
    });
    Ok(each.collect())
}

struct Graph {
    /// By agent.
    costs: Vec<u32>,
    entries: Lists,
    /// By entry.
    users: Lists,
}

impl Graph {
    fn new<'a>(agents: impl Iterator<Item = (u32, &'a [u32])> + Clone, entries: usize) -> Self {
        let costs: Vec<u32> = agents.clone().map(|(cost, _)| cost).collect();
        let uses = agents.zip(0..).flat_map(|((_, entries), agent)| entries.iter().map(move |&entry| (agent, entry)));
        let users = Lists::gather(entries, uses.clone().map(|(agent, entry)| (entry, agent)));
        Self { entries: Lists::gather(costs.len(), uses), users, costs }
    }

    /// Part number `index` of `parts`, sorted.
    fn part(&self, mut agents: Vec<u32>, mut index: usize, mut parts: usize) -> Vec<u32> {
        while parts > 1 {
            if !self.users.items.is_empty() {
                // A sweep ends at the rim, and the second one starts there.
                agents = self.sweep(self.sweep(agents.iter().copied()).into_iter().rev());
            }
            let (lower, cost) = (parts / 2, |agent: &u32| f64::from(self.costs[*agent as usize]));
            let mut left = agents.iter().map(cost).sum::<f64>() * lower as f64 / parts as f64;
            let is_beyond = |agent: &u32| {
                left -= cost(agent);
                left < -0.5 * cost(agent)
            };
            let upper = agents.split_off(agents.iter().position(is_beyond).unwrap_or(agents.len()));
            (agents, index, parts) =
                if index < lower { (agents, index, lower) } else { (upper, index - lower, parts - lower) };
        }
        agents.sort_unstable();
        agents
    }

    /// The same agents breadth first, each connected piece from the first of them that is in it.
    fn sweep(&self, agents: impl Iterator<Item = u32> + Clone) -> Vec<u32> {
        let (mut is_waiting, mut is_passed) = (vec![false; self.costs.len()], vec![false; self.users.len()]);
        agents.clone().for_each(|agent| is_waiting[agent as usize] = true);
        let (mut order, mut next) = (Vec::new(), 0);
        let mut reaches = |agent: &u32| std::mem::take(&mut is_waiting[*agent as usize]);
        for seed in agents {
            order.extend(Some(seed).filter(&mut reaches));
            while let Some(&agent) = order.get(next) {
                next += 1;
                for &entry in self.entries.get(agent as usize) {
                    if !std::mem::replace(&mut is_passed[entry as usize], true) {
                        order.extend(self.users.get(entry as usize).iter().copied().filter(&mut reaches));
                    }
                }
            }
        }
        order
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::seq::SliceRandom;
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// The agents are the edges of a square grid, in random order and of unequal costs.
    #[test]
    fn parts_have_equal_costs_and_short_borders() {
        const SIDE: u32 = 40;
        let inner = (0..SIDE * SIDE).filter(|node| node % SIDE + 1 < SIDE).map(|node| [node, node + 1]);
        let mut edges: Vec<[u32; 2]> = inner.chain((0..SIDE * (SIDE - 1)).map(|node| [node, node + SIDE])).collect();
        edges.shuffle(&mut ChaCha8Rng::seed_from_u64(1));
        let graph = Graph::new(edges.iter().map(|ends| (1 + ends[0] / 400, &ends[..])), (SIDE * SIDE) as usize);
        let whole: u32 = graph.costs.iter().sum();
        for parts in [2, 3, 4, 7] {
            let mut owners = vec![None; edges.len()];
            for index in 0..parts {
                let part = graph.part((0..edges.len() as u32).collect(), index, parts);
                assert!(part.iter().all(|&agent| owners[agent as usize].replace(index).is_none()));
                let cost: u32 = part.iter().map(|&agent| graph.costs[agent as usize]).sum();
                assert!(cost.abs_diff(whole / parts as u32) <= 6, "{cost} of {whole} in {parts}");
            }
            assert!(owners.iter().all(Option::is_some));
            let is_cut = |&node: &usize| {
                graph.users.get(node).windows(2).any(|two| owners[two[0] as usize] != owners[two[1] as usize])
            };
            let border = (0..graph.users.len()).filter(is_cut).count();
            assert!(border < parts * SIDE as usize, "{border} nodes between {parts} parts");
        }
    }
}
