//! Who takes part in an iteration.

use rand::Rng;
use rand_chacha::ChaCha8Rng;

use super::axes::{ANSWERS, Axes, DELAY, Rest, Turns, USUAL_DELAY};
use super::graph::Graph;
use super::system::{Iterate, System};
use crate::backend::Quorum;
use crate::method::options::Options;

pub(super) struct Attendance {
    turns: Turns,
    rest: Rest,
    /// The iterations so far.
    drawn: usize,
    /// By block.
    pub is_active: Vec<bool>,
    delays: Option<Delays>,
}

/// Simulates workers of different speeds. An agent answers at once, and its answer is held back until it would arrive.
struct Delays {
    quorum: Quorum,
    /// By agent: its usual time for an x-step, and when its answer arrives.
    slowness: Vec<f64>,
    arrivals: Vec<f64>,
    held: Iterate,
}

impl Attendance {
    pub fn new(Axes { turns, rest, .. }: Axes, system: &System, options: &Options, random: &mut ChaCha8Rng) -> Self {
        let workers = system.nodes;
        let delays = (turns == Turns::Delayed).then(|| {
            let answers = options.get(&ANSWERS).map_or(workers.div_ceil(2), |answers| answers as usize);
            Delays {
                quorum: Quorum::new(workers, answers, options.or(&DELAY, USUAL_DELAY) as usize),
                slowness: (0..workers).map(|_| random.random_range(1.0..3.0)).collect(),
                arrivals: vec![0.0; workers],
                held: system.now.clone(),
            }
        });
        Self { turns, rest, drawn: 0, is_active: vec![true; system.blocks.len()], delays }
    }

    pub fn draw(&mut self, system: &mut System, graph: Option<&Graph>, random: &mut ChaCha8Rng) {
        let (cycle, drawn) = (self.rest.cycle, self.drawn);
        self.drawn += 1;
        let mut choose = |blocks: &mut [bool], share: f64| {
            for (at, is_active) in blocks.iter_mut().enumerate() {
                *is_active = random.random_bool(share) || cycle.is_some_and(|cycle| at % cycle == drawn % cycle);
            }
        };
        let (nodes, helpers) = self.is_active.split_at_mut(system.nodes);
        match (self.turns, graph, &mut self.delays) {
            (Turns::Agents(share), None, _) if self.rest.includes_coordinator => choose(&mut self.is_active, share),
            (Turns::Agents(share), ..) => choose(nodes, share),
            (Turns::Edges(share), Some(graph), _) => {
                nodes.fill(graph.edges.is_empty());
                choose(helpers, share);
                let chosen = graph.edges.iter().zip(helpers).filter(|(_, is_chosen)| **is_chosen);
                chosen.flat_map(|(ends, _)| ends).for_each(|&end| nodes[end] = true);
            }
            (.., Some(delays)) => {
                nodes.fill(false);
                delays.wait(random).into_iter().for_each(|worker| nodes[worker] = true);
                delays.exchange(system, nodes, |known, held| *known = *held);
            }
            _ => {}
        }
    }

    /// To be called after the dual step.
    pub fn hold_back(&mut self, system: &mut System) {
        if let Some(delays) = &mut self.delays {
            delays.exchange(system, &self.is_active[..system.nodes], std::mem::swap);
        }
    }

    /// By row: whether its multiplier stays, because its agent or its edge does.
    pub fn resting_rows(&self, system: &System) -> Vec<bool> {
        let blocks = if matches!(self.turns, Turns::Edges(_)) { system.blocks.len() } else { system.nodes };
        // A late answer brings its own multiplier.
        let all_move = self.rest.takes_dual_step && self.delays.is_none();
        let resting: Vec<usize> = (0..blocks).filter(|&block| !self.is_active[block] && !all_move).collect();
        let mut rests = vec![false; system.rows.len()];
        for (row, _) in system.unknowns_of(&resting).flat_map(|unknown| system.terms(unknown)) {
            rests[row] = !system.rows[row].is_sum;
        }
        rests
    }

    /// Two for each agent that takes part, or on a graph for each edge.
    pub fn messages(&self, system: &System, graph: Option<&Graph>) -> usize {
        let (nodes, helpers) = self.is_active.split_at(system.nodes);
        let count = |flags: &[bool]| flags.iter().filter(|&&flag| flag).count();
        2 * graph.map_or(count(nodes), |graph| if helpers.is_empty() { graph.edges.len() } else { count(helpers) })
    }
}

impl Delays {
    /// Lets the time pass until the coordinator may go on. Returns the workers that it has heard.
    fn wait(&mut self, random: &mut ChaCha8Rng) -> Vec<usize> {
        let mut queue: Vec<usize> = (0..self.arrivals.len()).collect();
        queue.sort_by(|&a, &b| self.arrivals[a].total_cmp(&self.arrivals[b]));
        let mut time = 0.0;
        for worker in queue {
            if self.quorum.is_ready() && self.arrivals[worker] > time {
                break;
            }
            time = self.arrivals[worker];
            self.quorum.receive(worker);
        }
        let heard = self.quorum.proceed();
        heard.iter().for_each(|&it| self.arrivals[it] = time + self.slowness[it] * random.random_range(0.5..1.5));
        heard
    }

    /// Calls `pass` with each number that the coordinator knows of these agents, and the one that is on its way.
    fn exchange(&mut self, system: &mut System, is_active: &[bool], pass: fn(&mut f64, &mut f64)) {
        let mut now = std::mem::take(&mut system.now);
        let active: Vec<usize> = (0..is_active.len()).filter(|&block| is_active[block]).collect();
        for unknown in system.unknowns_of(&active) {
            pass(&mut now.values[unknown], &mut self.held.values[unknown]);
            for (row, _) in system.terms(unknown) {
                pass(&mut now.multipliers[row], &mut self.held.multipliers[row]);
            }
        }
        system.now = now;
    }
}
