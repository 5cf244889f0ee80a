//! The pattern of the Schur complement, which is left on the shared entries and totals, and its order of elimination.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::border::Border;
use super::elimination::Elimination;
use super::numbering::{NONE, Numbering};
use crate::linalg::{Columns, Entry, Fronts, distinct_entries, fill_reducing_order};
use crate::problem::Problem;
use crate::ranks::Ranks;

/// For each number of the factor: itself, the zeros and updates of its front, and its share of the structure.
const BYTES_PER_NUMBER: usize = 24;
/// The most unknowns that several ranks factor. They sum it in one all-reduce, and each factors all of it.
pub(super) const MAX_ON_RANKS: usize = 2000;

pub(super) struct Complement {
    /// The unknown of the whole problem that each of its own is; [`NONE`] for a row of another rank.
    pub unknowns: Vec<u32>,
    pub numbers: Numbers,
    /// Those whose diagonal this rank has.
    pub owned: Range<usize>,
    pub ranks: Ranks,
    /// The diagonal comes first.
    pub entries: Vec<Entry>,
    /// The entry that each term is added to: the coordinator's own; then for each family the common ones, and the
    /// particular ones by class and term, or by block, term and lane. Past the entries come a second diagonal, for the
    /// terms that stand for their mirror images too, and one place for the terms that belong nowhere.
    pub targets: Vec<u32>,
    pub rows: usize,
    /// The order of elimination, and the factor's columns. None if it is too large, and is solved by iterations.
    pub direct: Option<(Vec<u32>, Columns)>,
    fronts: OnceLock<Arc<Fronts>>,
}

/// The way from the whole problem's unknowns to the complement's.
pub(super) struct Numbers {
    border: Border,
    of_border: Vec<u32>,
    /// (unknown, number) for those that agents leave, rising.
    of_agents: Vec<(u32, u32)>,
}

impl Numbers {
    fn new(border: Border, unknowns: &[u32]) -> Self {
        let mut this = Self { border, of_border: vec![NONE; border.variables + border.rows], of_agents: Vec::new() };
        for (number, unknown) in known(unknowns) {
            match border.slot(unknown) {
                Some(slot) => this.of_border[slot] = number as u32,
                None => this.of_agents.push((unknown as u32, number as u32)),
            }
        }
        this
    }

    /// [`NONE`] if it is not in the complement.
    #[inline]
    pub fn of(&self, unknown: usize) -> u32 {
        let search = || self.of_agents.binary_search_by_key(&unknown, |it| it.0 as usize).ok();
        self.border
            .slot(unknown)
            .map_or_else(|| search().map_or(NONE, |at| self.of_agents[at].1), |slot| self.of_border[slot])
    }
}

impl Complement {
    /// `own_entries` are between unknowns of the whole problem. A factor may take `bytes`.
    pub fn new(
        problem: &Problem,
        numbering: &Numbering,
        eliminations: &[Elimination],
        own_entries: &[(Entry, f64)],
        bytes: usize,
    ) -> Self {
        let (ranks, border) = (problem.ranks(), numbering.border);
        let (unknowns, owned) = among_ranks(own_unknowns(problem, numbering, eliminations), &border);
        let (size, numbers) = (unknowns.len(), Numbers::new(border, &unknowns));
        let may_factor = ranks.is_alone() || size <= MAX_ON_RANKS;
        let own = own_entries.iter().map(|&((a, b), _)| (numbers.of(a as usize), numbers.of(b as usize)));
        let mut list = TermList { terms: own.collect(), mirrored: Vec::new() };
        for (at, elimination) in eliminations.iter().enumerate() {
            list.add_family(problem, at, elimination, |agent, slot| {
                numbers.of(numbering.unknown(problem, at, agent, slot))
            });
        }
        let TermList { mut terms, mirrored } = list;
        // With the same pattern in front, all ranks list the entries in the same order.
        let ahead = if may_factor { pattern_of_all(ranks, size, &terms) } else { Vec::new() };
        terms.splice(..0, ahead.iter().copied());
        let (entries, mut targets) = distinct_entries(size, &terms);
        targets.drain(..ahead.len());
        targets.iter_mut().for_each(|target| *target = ((entries.len() + size) as u32).min(*target));
        mirrored.into_iter().for_each(|term| targets[term] += entries.len() as u32);

        // By unknown: whether it is a row, and an equation that has no diagonal.
        let mut kinds = vec![[0.0; 2]; size];
        for (number, unknown) in known(&unknowns) {
            kinds[number] = [unknown >= numbering.variables(), numbering.is_equation(unknown)].map(f64::from);
        }
        for (at, elimination) in eliminations.iter().enumerate() {
            for unknown in numbering.unknowns(problem, at, &elimination.absorbed) {
                kinds.get_mut(numbers.of(unknown) as usize).into_iter().for_each(|kind| kind[1] = 0.0);
            }
        }
        ranks.largest(kinds.as_flattened_mut());
        let order = may_factor.then(|| fill_reducing_order(size, &entries, |at| kinds[at][1] > 0.0).order);
        let direct = order.and_then(|order| {
            Columns::count(&entries, &order, order.len(), bytes / BYTES_PER_NUMBER).map(|columns| (order, columns))
        });
        let rows = kinds.iter().filter(|kind| kind[0] > 0.0).count();
        Self { unknowns, numbers, owned, ranks, entries, targets, rows, direct, fronts: OnceLock::new() }
    }

    /// Found at the first call. None without a factor.
    pub fn fronts(&self) -> Option<Arc<Fronts>> {
        let (order, columns) = self.direct.as_ref()?;
        Some(self.fronts.get_or_init(|| Arc::new(Fronts::new(&self.entries, order, columns))).clone())
    }
}

/// The live unknowns that this rank's agents do not eliminate, rising.
fn own_unknowns(problem: &Problem, numbering: &Numbering, eliminations: &[Elimination]) -> Vec<u32> {
    let mut is_eliminated = vec![false; numbering.border.variables];
    let mut unknowns: Vec<usize> = numbering.border.unknowns().collect();
    for (at, (family, elimination)) in problem.families.iter().zip(eliminations).enumerate() {
        let chosen = |slots: &[u32], is_link: bool| -> Vec<u32> {
            slots
                .iter()
                .copied()
                .filter(|&slot| family.shape.link_slots().contains(&(slot as usize)) == is_link)
                .collect()
        };
        numbering.unknowns(problem, at, &chosen(&elimination.own, true)).for_each(|copy| is_eliminated[copy] = true);
        unknowns.extend(numbering.unknowns(problem, at, &chosen(&elimination.boundary, false)));
    }
    unknowns.retain(|&unknown| numbering.is_live(unknown) && is_eliminated.get(unknown) != Some(&true));
    unknowns.sort_unstable();
    unknowns.into_iter().map(|unknown| unknown as u32).collect()
}

/// The terms' places in the complement, and which of them stand for their mirror images too.
struct TermList {
    terms: Vec<Entry>,
    mirrored: Vec<usize>,
}

impl TermList {
    /// `number` is of an agent's slot.
    fn add_family(
        &mut self,
        problem: &Problem,
        at: usize,
        elimination: &Elimination,
        number: impl Fn(usize, usize) -> u32,
    ) {
        let (family, terms) = (&problem.families[at], &elimination.terms);
        let mut of_slots = vec![NONE; family.shape.cost_slot() * family.lanes];
        self.terms.reserve(terms.common.terms.len() + terms.particular.terms.len() * terms.repeats(family));
        let mut add = |list: &[super::terms::Term], first: usize, lanes: usize| {
            for slot in elimination.boundary.iter().map(|&slot| slot as usize).take_while(|_| !list.is_empty()) {
                for (agent, of_slot) in (first..).zip(&mut of_slots[slot * lanes..][..lanes]) {
                    *of_slot = if agent < family.agents.len() { number(agent, slot) } else { NONE };
                }
            }
            for (a, b) in list.iter().map(|term| term.slots) {
                crate::stop::poll();
                for lane in 0..lanes {
                    let term = (of_slots[a as usize * lanes + lane], of_slots[b as usize * lanes + lane]);
                    self.mirrored.extend((a != b && term.0 == term.1 && term.0 != NONE).then_some(self.terms.len()));
                    self.terms.push(term);
                }
            }
        };
        add(&terms.common.terms, 0, 1);
        match &terms.classes {
            Some(classes) => classes.firsts.iter().for_each(|&agent| add(&terms.particular.terms, agent, 1)),
            None => {
                (0..family.blocks).for_each(|block| add(&terms.particular.terms, block * family.lanes, family.lanes))
            }
        }
    }
}

/// (number in the complement, unknown of the whole problem) for those that this rank has.
pub(super) fn known(unknowns: &[u32]) -> impl Iterator<Item = (usize, usize)> {
    unknowns.iter().map(|&unknown| unknown as usize).enumerate().filter(|&(_, unknown)| unknown != NONE as usize)
}

/// The border's unknowns, and then the equations that each rank's agents leave; and which of all those are this rank's.
fn among_ranks(own: Vec<u32>, border: &Border) -> (Vec<u32>, Range<usize>) {
    let ranks = border.ranks;
    let (mut all, left): (Vec<u32>, Vec<u32>) =
        own.iter().partition(|&&unknown| border.slot(unknown as usize).is_some());
    let mut owned = 0..0;
    for (rank, count) in ranks.share(vec![left.len()]).concat().into_iter().enumerate() {
        if rank == ranks.index() {
            owned = if rank == 0 { 0 } else { all.len() }..all.len() + count;
            all.extend(&left);
        } else {
            all.resize(all.len() + count, NONE);
        }
    }
    (all, owned)
}

/// The places below the diagonal that any rank's `terms` name. Empty for a process that is alone.
fn pattern_of_all(ranks: Ranks, size: usize, terms: &[Entry]) -> Vec<Entry> {
    if ranks.is_alone() {
        return Vec::new();
    }
    let place = |(a, b): Entry| a.max(b) as usize * (a.max(b) as usize + 1) / 2 + a.min(b) as usize;
    let mut is_used = vec![0.0; size * (size + 1) / 2];
    terms.iter().filter(|&&(a, b)| (a.max(b) as usize) < size).for_each(|&term| is_used[place(term)] = 1.0);
    ranks.largest(&mut is_used);
    let below = (0..size as u32).flat_map(|row| (0..row).map(move |column| (row, column)));
    below.filter(|&entry| is_used[place(entry)] > 0.0).collect()
}
