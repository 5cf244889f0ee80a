//! Who talks to whom where there is no coordinator, and how neighbours mix their prices.

use std::path::Path;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::axes::Talk;
use super::build::{agents_in_order, needs_keeper};
use super::system::System;
use crate::data::{ColumnKind, ColumnSchema, Data, TableSchema};
use crate::error::{Error, ErrorKind, Result};
use crate::method::options::{Knob, Options, knob};
use crate::problem::{Problem, Subject};

pub(super) const DEGREE: Knob =
    knob("degree", 2.0..=1e3, "the most neighbours of a node, without --graph: 2 is a ring; by default 8");

/// Its nodes are the written agents in order, then the agents made of top-level costs, then the entries' keeper.
pub(super) struct Graph {
    /// The lower node first.
    pub edges: Vec<[usize; 2]>,
    pub neighbours: Vec<Vec<usize>>,
}

impl Graph {
    /// The file's edges, with each node that is not a written agent joined to the first that is; or else some rings.
    pub fn new(problem: &Problem, file: Option<&Path>, options: &Options) -> Result<Self> {
        let nodes = problem.agents() + usize::from(needs_keeper(problem));
        let Some(file) = file else { return Ok(Self::rings(nodes, options.or(&DEGREE, 8.0) as usize / 2)) };
        let names = names(problem);
        let graph = Self::of(nodes, read(file, &names)?.into_iter().chain((names.len()..nodes).map(|node| [0, node])));
        let Some(apart) = graph.first_apart() else { return Ok(graph) };
        let (file, first, apart) = (file.display().to_string(), &names[0], &names[apart]);
        let message = format!("{file}: the graph must be connected, but no path leads from `{first}` to `{apart}`");
        Err(Error::new(ErrorKind::Data, message).at(&file, None))
    }

    /// One ring in the nodes' order, and the others in fixed random orders. That makes an expander, over which an average
    /// spreads in about log n steps, where one ring takes n².
    fn rings(nodes: usize, count: usize) -> Self {
        let (mut order, mut random, mut pairs) = (Vec::from_iter(0..nodes), ChaCha8Rng::seed_from_u64(0), Vec::new());
        for _ in 0..count {
            pairs.extend((0..nodes).map(|at| [order[at], order[(at + 1) % nodes]]));
            order.shuffle(&mut random);
        }
        Self::of(nodes, pairs.into_iter())
    }

    fn of(nodes: usize, pairs: impl Iterator<Item = [usize; 2]>) -> Self {
        let mut edges: Vec<_> = pairs.filter(|[a, b]| a != b).map(|[a, b]| [a.min(b), a.max(b)]).collect();
        edges.sort_unstable();
        edges.dedup();
        let mut neighbours = vec![Vec::new(); nodes];
        for &[a, b] in &edges {
            neighbours[a].push(b);
            neighbours[b].push(a);
        }
        Self { edges, neighbours }
    }

    fn first_apart(&self) -> Option<usize> {
        let mut is_reached = vec![false; self.neighbours.len()];
        let mut open = Vec::from_iter(0..is_reached.len().min(1));
        while let Some(node) = open.pop() {
            if !std::mem::replace(&mut is_reached[node], true) {
                open.extend(&self.neighbours[node]);
            }
        }
        is_reached.iter().position(|is_reached| !is_reached)
    }

    /// At least 1.
    pub fn degree(&self, node: usize) -> f64 {
        self.neighbours[node].len().max(1) as f64
    }

    /// Before the x-steps of tracking and dual consensus ADMM, each node's rows take in those of its neighbours.
    pub fn gossip(&self, system: &mut System, talk: Talk) {
        if !matches!(talk, Talk::Tracking | Talk::DualConsensus) || system.rows.is_empty() {
            return;
        }
        let (totals, prices) = (system.rows.len() / system.nodes, system.now.multipliers.clone());
        for (at, row) in system.rows.iter_mut().enumerate() {
            let node = at / totals;
            for &other in &self.neighbours[node] {
                let theirs = other * totals + at % totals;
                let apart = prices[theirs] - prices[at];
                // Half of Metropolis's weights, which makes W positive semidefinite; or the plain mean of the midpoints.
                let degree =
                    if talk == Talk::Tracking { self.degree(node).max(self.degree(other)) } else { self.degree(node) };
                let miss = if talk == Talk::Tracking {
                    system.residuals[theirs] - system.residuals[at]
                } else {
                    apart / row.penalty
                };
                system.now.multipliers[at] += apart / (2.0 * degree);
                row.offset += miss / (2.0 * degree);
            }
        }
    }
}

/// The written agents' labels, or their whole names if several declarations make labels ambiguous.
fn names(problem: &Problem) -> Vec<String> {
    let is_one_kind = problem.groups.iter().filter(|group| !group.is_cost).count() == 1;
    let each = agents_in_order(problem).into_iter().filter_map(|(at, agent)| {
        let family = &problem.families[at];
        let label = problem.names.name(Subject::Label { group: family.group, member: family.agents[agent] as usize });
        (!problem.group_of(at).is_cost)
            .then(|| if is_one_kind && !label.is_empty() { label } else { problem.agent_name(at, agent) })
    });
    each.collect()
}

fn read(file: &Path, names: &[String]) -> Result<Vec<[usize; 2]>> {
    let table = |name: &str, columns: &[&str], kind| {
        TableSchema::new(name, columns.iter().map(|name| ColumnSchema::new(name, kind)).collect())
    };
    let schemas =
        [table("agents", &["name"], ColumnKind::Key), table("edges", &["from", "to"], ColumnKind::Reference(0))];
    let tables = Data::new().labels("agents", "name", names).file("edges", file).load(&schemas, None)?;
    let [from, to] = [0, 1].map(|column| &tables[1].columns[column].values);
    Ok(from.iter().zip(to).map(|(&from, &to)| [from as usize, to as usize]).collect())
}
