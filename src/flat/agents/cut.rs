//! Chooses the variables to share and the rows to make totals. What then stays connected is an agent.

use rayon::prelude::*;

use super::NONE;
use super::pieces::Pieces;
use crate::disjoint::Sets;
use crate::flat::Flat;
use crate::spread::Spread;

/// The variables, rows and tying terms of a model that is quicker as one agent.
const SMALL: usize = 500;
/// The work of a link, and that of the entries, against an agent's (variables + rows)^1.5.
const LINK_WORK: f64 = 10.0;
const ENTRY_WORK: f64 = 10.0;
/// Agents that are coupled have to be solved more than once.
const COUPLED: f64 = 2.0;
/// A cut is tried at this many of the widest gaps among the variables' degrees, and among the rows' lengths.
const GAPS: usize = 3;
/// The same of a part that is taken for a network, unless those read more variables than the second figure on average.
const LARGE: usize = 2000;
const MAX_NETWORK_ROW: usize = 16;

pub(super) struct Cut {
    pub is_shared: Vec<bool>,
    pub is_total: Vec<bool>,
    /// The variables that belong together.
    pub sets: Sets,
}

/// The least size above each of the widest gaps, and then one that is above all.
fn thresholds(sizes: &[usize]) -> Vec<usize> {
    let mut is_present = vec![false; sizes.iter().max().map_or(2, |most| most + 2)];
    sizes.iter().for_each(|&size| is_present[size] = true);
    let distinct: Vec<usize> = (1..is_present.len()).filter(|&size| size == 1 || is_present[size]).collect();
    let mut gaps: Vec<_> = distinct.windows(2).map(|pair| (pair[1] as f64 / pair[0] as f64, pair[1])).collect();
    gaps.retain(|&(_, size)| size > 2);
    gaps.sort_by(|a, b| b.0.total_cmp(&a.0));
    gaps.iter().take(GAPS).map(|&(_, size)| size).chain([usize::MAX]).collect()
}

impl Cut {
    /// One agent has everything.
    pub fn none(flat: &Flat) -> Self {
        let (is_shared, is_total) = (vec![false; flat.variables()], vec![false; flat.rows()]);
        Self { is_shared, is_total, sets: Sets::one(flat.variables()) }
    }

    pub fn choose(flat: &Flat, pieces: &Pieces) -> Self {
        let ties = pieces.of_row(pieces.objective).filter(|&piece| !pieces.is_own_cost(piece)).count();
        if flat.has_owners() {
            return Self::given(flat, pieces);
        } else if flat.variables() + flat.rows() + ties <= SMALL {
            return Self::none(flat);
        }
        let (degrees, lengths) =
            (pieces.degrees(), (0..flat.rows()).map(|row| pieces.of_row(row).len()).collect::<Vec<_>>());
        let of_rows = thresholds(&lengths);
        let tries: Vec<_> =
            thresholds(&degrees).into_iter().flat_map(|it| of_rows.iter().map(move |&row| (it, row))).collect();
        let each = tries.into_par_iter().spread().map(|(degree, length)| {
            let at_least = |sizes: &[usize], least: usize| sizes.iter().map(|&size| size >= least).collect();
            let mut cut = Self::new(pieces, at_least(&degrees, degree), at_least(&lengths, length));
            (cut.work(pieces), cut)
        });
        let best = crate::threads::in_pool(|| each.min_by(|a, b| a.0.total_cmp(&b.0)));
        let mut cut = best.map_or_else(|| Self::none(flat), |(_, cut)| cut);
        cut.open_networks(flat, pieces);
        cut
    }

    fn new(pieces: &Pieces, is_shared: Vec<bool>, is_total: Vec<bool>) -> Self {
        let mut sets = Sets::new(is_shared.len());
        for element in pieces.elements(&is_total) {
            let mut privates = pieces.variables_of(element).iter().filter(|&&it| !is_shared[it as usize]);
            let Some(&first) = privates.next() else { continue };
            privates.for_each(|&other| sets.join(first, other));
        }
        Self { is_shared, is_total, sets }
    }

    /// By the suffix. A row of several agents' variables is a total, and a term of them makes them shared.
    fn given(flat: &Flat, pieces: &Pieces) -> Self {
        let mut owners = flat.owners.clone();
        let is_mixed = |variables: &[u32], owners: &[i64]| {
            let mut each = variables.iter().map(|&it| owners[it as usize]).filter(|&owner| owner != 0);
            each.next().is_some_and(|first| each.any(|other| other != first))
        };
        for variables in (0..pieces.len()).map(|piece| pieces.variables.get(piece)) {
            if is_mixed(variables, &flat.owners) {
                variables.iter().for_each(|&it| owners[it as usize] = 0);
            }
        }
        let is_total = (0..flat.rows()).map(|row| is_mixed(pieces.variables_of(pieces.of_row(row)), &owners)).collect();
        let (mut sets, mut firsts) = (Sets::new(owners.len()), rustc_hash::FxHashMap::default());
        for (&owner, variable) in owners.iter().zip(0..).filter(|(owner, _)| **owner != 0) {
            sets.join(*firsts.entry(owner).or_insert(variable), variable);
        }
        Self { is_shared: owners.iter().map(|&owner| owner == 0).collect(), is_total, sets }
    }

    /// The set of the first private variable among these.
    pub fn set_of(&mut self, variables: &[u32]) -> Option<u32> {
        variables.iter().find(|&&it| !self.is_shared[it as usize]).map(|&it| self.sets.root(it))
    }

    /// By set: its variables and rows. Rows beyond the variables' count are eliminated at little cost.
    fn weights(&mut self, pieces: &Pieces) -> Vec<usize> {
        let mut weights = vec![0; self.is_shared.len()];
        let rows = (0..self.is_total.len()).filter(|&row| !self.is_total[row]).collect::<Vec<_>>();
        for variable in 0..weights.len() as u32 {
            self.set_of(&[variable]).into_iter().for_each(|set| weights[set as usize] += 1);
        }
        let variables = weights.clone();
        for set in rows.into_iter().filter_map(|row| self.set_of(pieces.variables_of(pieces.of_row(row)))) {
            weights[set as usize] = (weights[set as usize] + 1).min(2 * variables[set as usize]);
        }
        weights
    }

    /// An estimate of the work of a solve.
    fn work(&mut self, pieces: &Pieces) -> f64 {
        let weights = self.weights(pieces);
        let (is_total, mut homes) = (self.is_total.clone(), vec![NONE; pieces.len()]);
        // An element without private variables is an agent too, numbered after the sets.
        for element in pieces.elements(&is_total) {
            let alone = (weights.len() + element.start) as u32;
            homes[element.clone()].fill(self.set_of(pieces.variables_of(element)).unwrap_or(alone));
        }
        let (mut last_entry, mut entries, mut links) = (vec![0; weights.len() + pieces.len()], 0, 0_usize);
        let mut count = |users: &mut dyn Iterator<Item = usize>| {
            entries += 1;
            for home in users.map(|piece| homes[piece]).filter(|&home| home != NONE) {
                links += usize::from(std::mem::replace(&mut last_entry[home as usize], entries) != entries);
            }
        };
        for variable in (0..weights.len()).filter(|&it| self.is_shared[it]) {
            count(&mut pieces.readers.get(variable).iter().map(|&piece| piece as usize));
        }
        (0..is_total.len()).filter(|&row| is_total[row]).for_each(|row| count(&mut pieces.of_row(row)));
        let work = |size: f64| size * size.sqrt();
        let agents: f64 = weights.iter().map(|&weight| work(weight as f64)).sum();
        let rounds = if entries > 0 { COUPLED } else { 1.0 };
        rounds * (agents + ENTRY_WORK * work(f64::from(entries)) + LINK_WORK * links as f64)
    }

    /// A part that is most of the model, and has short rows, has no hubs to cut at. All its variables are shared, so each
    /// row and each term is an agent. A row that adds up functions of different variables is a total.
    fn open_networks(&mut self, flat: &Flat, pieces: &Pieces) {
        let weights = self.weights(pieces);
        let Some((set, &weight)) = (0..).zip(&weights).max_by_key(|(_, weight)| **weight) else { return };
        if 2 * weight < weights.iter().sum() {
            return;
        }
        let (is_total, mut elements, mut uses) = (self.is_total.clone(), 0, 0);
        let (mut sums, mut size) = (Vec::new(), 0);
        for element in pieces.elements(&is_total) {
            if self.set_of(pieces.variables_of(element.clone())) != Some(set) {
                continue;
            }
            size += 1;
            let mut all = pieces.variables_of(element.clone()).to_vec();
            all.sort_unstable();
            all.dedup();
            let functions = element.clone().filter(|&piece| !flat.graph.is_variable(pieces.terms[piece].node));
            let sizes: Vec<usize> = functions.map(|piece| pieces.variables.get(piece).len()).collect();
            if sizes.len() > 1 && sizes.iter().all(|&size| size < all.len()) && sizes.iter().any(|&size| size > 1) {
                sums.push(pieces.rows[element.start] as usize);
                (elements, uses) = (elements + element.len(), uses + pieces.variables_of(element).len());
            } else {
                (elements, uses) = (elements + 1, uses + all.len());
            }
        }
        size += (0..weights.len() as u32).filter(|&it| self.sets.root(it) == set).count();
        if size >= LARGE && uses <= MAX_NETWORK_ROW * elements {
            sums.into_iter().for_each(|row| self.is_total[row] = true);
            for variable in 0..weights.len() {
                self.is_shared[variable] |= self.sets.root(variable as u32) == set;
            }
        }
    }
}
