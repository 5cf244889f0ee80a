//! The factor's numbers, and the walks over the tree that compute and use them.

use std::sync::Arc;

use rayon::prelude::*;

use super::dense::{self, Tile};
use super::{Branch, Front, Fronts};
use crate::simd::{AlignedVec, Beside, Lanes, WIDE, vectorised};
use crate::spread::Spread;

pub(crate) struct Factor {
    fronts: Arc<Fronts>,
    /// By branch.
    stores: Vec<Store>,
    /// A right side, in the order of elimination.
    side: Vec<f64>,
}

struct Store {
    panels: AlignedVec,
    stacks: [AlignedVec; 2],
    /// Of the pivots. That of an infinite one is 0, which takes its unknown out of the system.
    inverses: Vec<f64>,
    /// A right side, in the branch's numbering, and one front's rows of it.
    side: Vec<f64>,
    gathered: AlignedVec,
}

impl Factor {
    pub fn new(fronts: Arc<Fronts>) -> Self {
        let stores = fronts.branches.iter().map(|branch| {
            let tallest = fronts.fronts[branch.fronts.clone()].iter().map(Front::tiles).max();
            Store {
                panels: AlignedVec::zeros(branch.factor * WIDE),
                stacks: branch.stacks.map(|tiles| AlignedVec::zeros(tiles * WIDE)),
                inverses: vec![0.0; branch.pivots.len()],
                side: vec![0.0; branch.pivots.len() + fronts.order.len() - branch.later],
                gathered: AlignedVec::zeros(tallest.unwrap_or(0) * WIDE),
            }
        });
        Self { stores: stores.collect(), side: vec![0.0; fronts.order.len()], fronts }
    }

    /// `values` has one for each entry. Returns the number of negative pivots, or NaN if the elimination broke down.
    pub fn factor(&mut self, values: &[f64]) -> f64 {
        let fronts = &self.fronts;
        for level in fronts.levels.windows(2) {
            let (earlier, stores) = self.stores[..level[1]].split_at_mut(level[0]);
            in_parallel(stores, &fronts.branches[level[0]..], &|store, branch| {
                store.factor(fronts, branch, earlier, values);
            });
        }
        let inverses = || self.stores.iter().flat_map(|store| &store.inverses);
        let is_finite = inverses().fold(true, |all, inverse| all & inverse.is_finite());
        if is_finite { inverses().filter(|inverse| inverse.is_sign_negative()).count() as f64 } else { f64::NAN }
    }

    pub fn solve(&mut self, side: &mut [f64]) {
        let (fronts, ordered) = (&self.fronts, &mut self.side);
        ordered.fill(0.0);
        for level in fronts.levels.windows(2) {
            let (stores, branches) = (&mut self.stores[level[0]..level[1]], &fronts.branches[level[0]..]);
            in_parallel(stores, branches, &|store, branch| {
                store.load(fronts, branch, side, ordered);
                store.forward(fronts, branch);
            });
            for (store, branch) in stores.iter().zip(branches) {
                let parts = &store.side[branch.pivots.len()..];
                ordered[branch.later..].iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
            }
        }
        for level in fronts.levels.windows(2).rev() {
            let (stores, branches) = (&mut self.stores[level[0]..level[1]], &fronts.branches[level[0]..]);
            in_parallel(stores, branches, &|store, branch| {
                store.side[branch.pivots.len()..].copy_from_slice(&ordered[branch.later..]);
                store.backward(fronts, branch);
            });
            for (store, branch) in stores.iter().zip(branches) {
                ordered[branch.pivots.clone()].copy_from_slice(&store.side[..branch.pivots.len()]);
            }
        }
        fronts.order.iter().zip(ordered).for_each(|(&unknown, value)| side[unknown as usize] = *value);
    }
}

fn in_parallel(stores: &mut [Store], branches: &[Branch], work: &(dyn Fn(&mut Store, &Branch) + Sync)) {
    stores.par_iter_mut().zip(branches).with_max_len(1).spread().for_each(|(store, branch)| work(store, branch));
}

impl Store {
    /// `earlier` are the stores of the earlier levels.
    #[inline(never)]
    fn factor(&mut self, fronts: &Fronts, branch: &Branch, earlier: &[Self], values: &[f64]) {
        vectorised(
            #[inline(always)]
            || {
                for front in &fronts.fronts[branch.fronts.clone()] {
                    crate::stop::poll();
                    let [even, odd] = &mut self.stacks;
                    let (own, other) = if front.stack == 0 { (even, odd) } else { (odd, even) };
                    let (panel, update) = (&mut self.panels[front.panel()], &mut own[front.update()]);
                    Tile::clear(Tile::rows_mut(panel));
                    for (column, row) in
                        Tile::rows_mut(update).chunks_mut(front.update_tiles().max(1)).beside(front.width % WIDE..)
                    {
                        Tile::clear(&mut column[row / WIDE..]);
                    }
                    for &[entry, place] in &fronts.assembly[front.assembly.clone()] {
                        panel[place as usize] = values[entry as usize];
                    }
                    for child in fronts.children[front.children.clone()].iter().map(|&at| &fronts.fronts[at as usize]) {
                        let stack = earlier.get(child.branch).map_or(&*other, |store| &store.stacks[child.stack]);
                        inherit(child, &stack[child.update()], &fronts.in_parent[child.below()], front, panel, update);
                    }
                    let inverses = &mut self.inverses[fronts.rows[front.rows] as usize..][..front.width];
                    dense::eliminate(Tile::rows_mut(panel), Tile::rows_mut(update), inverses);
                }
            },
        );
    }

    /// `parts` are what earlier levels add to `side`, in the order of elimination.
    fn load(&mut self, fronts: &Fronts, branch: &Branch, side: &[f64], parts: &[f64]) {
        let (own, later) = self.side.split_at_mut(branch.pivots.len());
        for (own, at) in own.iter_mut().zip(branch.pivots.clone()) {
            *own = side[fronts.order[at] as usize] + parts[at];
        }
        later.fill(0.0);
    }

    #[inline(never)]
    fn forward(&mut self, fronts: &Fronts, branch: &Branch) {
        vectorised(
            #[inline(always)]
            || {
                for front in &fronts.fronts[branch.fronts.clone()] {
                    let rows = &fronts.rows[front.rows..][..front.height];
                    let gathered = gather(&self.side, rows, &mut self.gathered);
                    let inverses = &self.inverses[rows[0] as usize..][..front.width];
                    dense::forward(Tile::rows(&self.panels[front.panel()]), inverses, gathered);
                    for (&row, &value) in rows.iter().beside(&*self.gathered) {
                        self.side[row as usize] = value;
                    }
                }
            },
        );
    }

    #[inline(never)]
    fn backward(&mut self, fronts: &Fronts, branch: &Branch) {
        vectorised(
            #[inline(always)]
            || {
                for front in fronts.fronts[branch.fronts.clone()].iter().rev() {
                    let rows = &fronts.rows[front.rows..][..front.height];
                    let pivots = rows[0] as usize..rows[0] as usize + front.width;
                    let gathered = gather(&self.side, rows, &mut self.gathered);
                    dense::backward(Tile::rows(&self.panels[front.panel()]), &self.inverses[pivots.clone()], gathered);
                    self.side[pivots].copy_from_slice(&self.gathered[..front.width]);
                }
            },
        );
    }
}

#[inline(always)]
fn gather<'a>(side: &[f64], rows: &[u32], memory: &'a mut [f64]) -> &'a mut [Tile] {
    let tiles = rows.len().div_ceil(WIDE);
    Tile::rows_mut(memory)[tiles - 1] = Tile::ZERO;
    for (value, &row) in memory.iter_mut().beside(rows) {
        *value = side[row as usize];
    }
    &mut Tile::rows_mut(memory)[..tiles]
}

/// Adds a child's update to its parent, whose `rows` it has.
#[inline(always)]
fn inherit(child: &Front, passed: &[f64], rows: &[u32], parent: &Front, panel: &mut [f64], update: &mut [f64]) {
    let (length, first) = (child.update_tiles() * WIDE, child.width % WIDE);
    for (at, &column) in rows.iter().enumerate() {
        let (target, skipped) = match (column as usize).checked_sub(parent.width) {
            None => (&mut panel[column as usize * parent.tiles() * WIDE..], 0),
            Some(later) => (&mut update[later * parent.update_tiles() * WIDE..], parent.width / WIDE * WIDE),
        };
        let (rows, values) = (&rows[at..], &passed[at * length + first..][at..rows.len()]);
        let ((loose_rows, rows), (loose, values)) = (rows.as_rchunks::<WIDE>(), values.as_rchunks::<WIDE>());
        scatter(loose_rows, loose, skipped, target);
        for (rows, values) in rows.iter().beside(values) {
            // The rows rise, and in a large front most follow one another.
            match target[rows[0] as usize - skipped..].first_chunk_mut::<WIDE>() {
                Some(run) if rows[WIDE - 1] - rows[0] < WIDE as u32 => *run = (Lanes(*run) + Lanes(*values)).0,
                _ => scatter(rows, values, skipped, target),
            }
        }
    }
}

#[inline(always)]
fn scatter(rows: &[u32], values: &[f64], skipped: usize, target: &mut [f64]) {
    for (&row, &value) in rows.iter().beside(values) {
        target[(row as usize).wrapping_sub(skipped)] += value;
    }
}
