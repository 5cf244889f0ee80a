//! Writes a problem as a [`System`], in the form that those who talk allow. The penalties are left to be set.

use super::axes::Talk;
use super::coupled::CoupledCost;
use super::graph::Graph;
use super::system::{Home, Row, System};
use crate::backend::{Member, State};
use crate::method::inspect::{link_place, members};
use crate::problem::{Problem, Role};

/// Every agent, in the order of the model's text and tables.
pub(super) fn agents_in_order(problem: &Problem) -> Vec<Member> {
    let mut agents: Vec<Member> = members(problem).collect();
    agents.sort_by_key(|&(at, agent)| (problem.families[at].group, problem.families[at].agents[agent]));
    agents
}

fn coupled(problem: &Problem) -> impl Iterator<Item = usize> + Clone {
    (0..problem.entries.len()).filter(|&at| problem.entries[at].role == Role::Coupled)
}

/// Whether a graph needs a node for the entries' own costs, or for the room within a total's bounds.
pub(super) fn needs_keeper(problem: &Problem) -> bool {
    let mut entries = coupled(problem).map(|at| &problem.entries[at]);
    entries.any(|entry| entry.low < entry.high && (entry.is_total || entry.has_cost()))
}

fn row(entry: usize, is_sum: bool, offset: f64) -> Row {
    Row { entry, is_sum, offset, penalty: 0.0 }
}

/// A system of the agents alone, and the unknown of each link.
fn of_agents(problem: &Problem, state: &State, agents: &[Member]) -> (System, Vec<Option<usize>>) {
    let (mut system, mut of_links) = (System::default(), vec![None; problem.links.len()]);
    for &(at, agent) in agents {
        let (family, block) = (&problem.families[at], system.add_block(Some((at, agent))));
        for link in (0..family.shape.links()).map(|link| link_place(family, agent, link)) {
            let add = |entry| system.add_unknown(block, Home::Link(link), entry, state.u[link]);
            of_links[link] = problem.coupled_entry(link).map(add);
        }
    }
    (system.nodes, system.reported) = (agents.len(), vec![None; problem.entries.len()]);
    (system, of_links)
}

/// A row `copy = entry` for each copy, and a row `Σ parts = entry` for each total.
pub(super) fn star(problem: &Problem, state: &State, cost: Option<&CoupledCost>) -> System {
    let mut agents = agents_in_order(problem);
    agents.retain(|&(family, _)| cost.is_none_or(|cost| !cost.has(&problem.families[family])));
    let (mut system, of_links) = of_agents(problem, state, &agents);
    let coordinator = system.add_block(None);
    for at in coupled(problem) {
        let entry = &problem.entries[at];
        let [copies, parts] = [problem.links.copies(at), problem.links.parts(at)].map(|links| {
            links.iter().filter_map(|&link| Some((link as usize, of_links[link as usize]?))).collect::<Vec<_>>()
        });
        // Where the costs that read it are no agents, an entry can belong to its only user.
        if let ([(_, only)], true) = (&copies[..], cost.is_some() && !entry.is_total && entry.weight == 0.0) {
            system.reported[at] = Some(*only);
            continue;
        }
        let value = state.point.entries[at];
        let own = (entry.low < entry.high).then(|| system.add_unknown(coordinator, Home::Entry, at, value));
        let (right, fixed) = (own.map(|own| (own, -1.0)), if own.is_some() { 0.0 } else { entry.low });
        system.reported[at] = own;
        for (link, unknown) in copies {
            system.add_row(row(at, false, -fixed), state.y[link], [(unknown, 1.0)].into_iter().chain(right));
        }
        if entry.is_total {
            let terms = parts.iter().map(|&(_, unknown)| (unknown, 1.0)).chain(right);
            system.add_row(row(at, true, entry.offset - fixed), state.point.prices[at], terms);
        }
    }
    system.close();
    system
}

/// Every node has a view of every coupled entry. For totals, the rows are by node and then by entry.
pub(super) fn network(problem: &Problem, state: &State, graph: &Graph, talk: Talk) -> System {
    let (mut system, _) = of_agents(problem, state, &agents_in_order(problem));
    let entries: Vec<usize> = coupled(problem).collect();
    if needs_keeper(problem) {
        let keeper = system.add_block(None);
        system.nodes += 1;
        for &at in &entries {
            system.reported[at] = Some(system.add_unknown(keeper, Home::Entry, at, state.point.entries[at]));
        }
    }
    let mut views = vec![vec![None; entries.len()]; system.nodes];
    for (views, block) in views.iter_mut().zip(&system.blocks) {
        for &unknown in &block.unknowns {
            let entry = system.unknowns[unknown].entry;
            views[entries.partition_point(|&at| at < entry)] = Some(unknown);
        }
    }
    match talk {
        Talk::Tracking | Talk::DualConsensus => add_shares(&mut system, problem, state, &entries, &views),
        _ => add_edges(&mut system, state, &entries, views, graph, talk),
    }
    system.close();
    system
}

/// Each node's row is its part of the total, plus an equal share of what is fixed.
fn add_shares(system: &mut System, problem: &Problem, state: &State, entries: &[usize], views: &[Vec<Option<usize>>]) {
    for (&at, &view) in views.iter().flat_map(|views| entries.iter().zip(views)) {
        let entry = &problem.entries[at];
        let fixed = entry.offset - if system.reported[at].is_some() { 0.0 } else { entry.low };
        let term = view.map(|unknown| (unknown, if system.unknowns[unknown].home == Home::Entry { -1.0 } else { 1.0 }));
        system.add_row(row(at, true, fixed / views.len() as f64), state.point.prices[at], term);
    }
}

fn add_edges(
    system: &mut System,
    state: &State,
    entries: &[usize],
    views: Vec<Vec<Option<usize>>>,
    graph: &Graph,
    talk: Talk,
) {
    let complete = |(node, views): (usize, Vec<Option<usize>>)| {
        let each = views.into_iter().zip(entries).map(|(view, &at)| {
            system.reported[at] = system.reported[at].or(view);
            view.unwrap_or_else(|| system.add_unknown(node, Home::View, at, state.point.entries[at]))
        });
        each.collect()
    };
    let views: Vec<Vec<usize>> = views.into_iter().enumerate().map(complete).collect();
    for &[from, to] in &graph.edges {
        let edge = system.add_block(None);
        for ((&at, &from), &to) in entries.iter().zip(&views[from]).zip(&views[to]) {
            if talk == Talk::Differences {
                system.add_row(row(at, false, 0.0), 0.0, [(from, 1.0), (to, -1.0)]);
                continue;
            }
            let middle = 0.5 * (system.now.values[from] + system.now.values[to]);
            let middle = system.add_unknown(edge, Home::View, at, middle);
            for end in [from, to] {
                system.add_row(row(at, false, 0.0), 0.0, [(end, 1.0), (middle, -1.0)]);
            }
        }
    }
}
