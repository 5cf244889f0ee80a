//! What a family adds to the coordinator's matrix, and which of those terms its agents can sum first.

use rustc_hash::FxHashMap;

use super::twins::Twin;
use crate::linalg::{Entry, Structure};
use crate::problem::{Family, Problem, Segment};

/// With fewer terms for each agent, classes are not worth finding.
const FEWEST_FOR_CLASSES: usize = 64;

/// Agents whose links all go to the same entries.
pub(super) struct Classes {
    pub of_agents: Vec<u32>,
    /// Each one's first agent.
    pub firsts: Vec<usize>,
}

impl Classes {
    pub fn new(problem: &Problem, family: &Family) -> Self {
        let (mut known, mut firsts, mut key) = (FxHashMap::<Vec<Segment>, u32>::default(), Vec::new(), Vec::new());
        let of_agents = (0..family.agents.len()).map(|agent| {
            let block = agent / family.lanes;
            let segments = problem.links.segments[family.link_range(block..block + 1)].iter();
            key.clear();
            key.extend(segments.skip(agent % family.lanes).step_by(family.lanes));
            known.get(&key).copied().unwrap_or_else(|| {
                known.insert(key.clone(), firsts.len() as u32);
                firsts.push(agent);
                firsts.len() as u32 - 1
            })
        });
        Self { of_agents: of_agents.collect(), firsts }
    }
}

/// By slot: whether it is a link that goes to the same entry in all agents.
pub(super) fn common_slots(problem: &Problem, family: &Family) -> Vec<bool> {
    let (shape, segments) = (&family.shape, &problem.links.segments[family.link_range(0..family.blocks)]);
    let is_common = |link: usize| {
        let (rows, first) = (segments.chunks(family.lanes).skip(link), segments[link * family.lanes]);
        rows.step_by(shape.links()).flatten().all(|&segment| segment == first || segment == Segment::PADDING)
    };
    (0..shape.cost_slot()).map(|slot| shape.link_slots().contains(&slot) && is_common(slot - shape.privates)).collect()
}

/// A multiple of one of a [`Group`]'s numbers, which lands between two slots.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub source: u32,
    pub slots: Entry,
    pub weight: f64,
}

/// Some numbers of an agent's Schur complement, by their places in it, and the terms that they give.
#[derive(Default)]
pub(super) struct Group {
    pub places: Vec<u32>,
    pub terms: Vec<Term>,
}

pub(super) struct Terms {
    /// Those between the same unknowns for every agent, and the rest.
    pub common: Group,
    pub particular: Group,
    /// If there are any, the particular ones are summed by class.
    pub classes: Option<Classes>,
}

impl Terms {
    pub fn new(problem: &Problem, family: &Family, structure: &Structure, twins: &[Twin], is_common: &[bool]) -> Self {
        let mut multiples: Vec<Vec<(u32, f64)>> = vec![Vec::new(); structure.size()];
        for (_, (slot, _)) in structure.complement().filter(|(_, (a, b))| a == b) {
            multiples[slot as usize].push((slot, 1.0));
        }
        for twin in twins {
            multiples[twin.slot as usize].clear();
            multiples[twin.main as usize].push((twin.slot, twin.ratio));
        }
        let (mut common, mut particular, mut has_own) = (Group::default(), Group::default(), false);
        for (place, (a, b)) in structure.complement().filter(|&(_, (a, _))| !multiples[a as usize].is_empty()) {
            crate::stop::poll();
            let (of_a, of_b) = (&multiples[a as usize], &multiples[b as usize]);
            let is_common = of_a.iter().chain(of_b).all(|&(slot, _)| is_common[slot as usize]);
            let Group { places, terms } = if is_common { &mut common } else { &mut particular };
            for (at, &(row, ratio)) in of_a.iter().enumerate() {
                for &(column, other) in if a == b { &of_b[..=at] } else { of_b } {
                    terms.push(Term { source: places.len() as u32, slots: (row, column), weight: ratio * other });
                }
            }
            places.push(place - structure.eliminated() as u32);
            has_own |= !family.shape.link_slots().contains(&(a as usize));
        }
        let may_be_alike = !has_own && particular.terms.len() >= FEWEST_FOR_CLASSES;
        let classes = may_be_alike.then(|| Classes::new(problem, family));
        Self { common, particular, classes: classes.filter(|it| 2 * it.firsts.len() <= family.agents.len()) }
    }

    /// How many times the particular terms reach the coordinator.
    pub fn repeats(&self, family: &Family) -> usize {
        self.classes.as_ref().map_or(family.blocks * family.lanes, |classes| classes.firsts.len())
    }
}
