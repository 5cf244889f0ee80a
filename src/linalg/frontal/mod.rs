//! The multifrontal LDLᵀ factorisation of one large matrix, after Duff and Reid.
//!
//! With a single matrix there are no lanes to fill, so the vector instructions run down the columns of dense *fronts*
//! instead, and threads take separate branches of the elimination tree. A dense matrix is one front.
//!
//! faer 0.24 was measured on the finish's matrices, with the same order. Its LDLᵀ takes 2.3 to 4 times as long on grids
//! and buildings, and 0.5 to 1.3 times as long where the fronts are large and dense. This one also gives the same bits on
//! any threads and processors.

mod dense;
mod numeric;
mod tree;

use std::ops::Range;

pub(crate) use numeric::Factor;
use tree::Tree;

use super::effort::Columns;
use super::{Entry, Lists, positions};
use crate::simd::WIDE;

/// Some consecutive pivots, and the rows that they reach.
#[derive(Clone, Debug, Default)]
struct Front {
    width: usize,
    height: usize,
    /// Where its rows start in [`Fronts::rows`], the pivots first.
    rows: usize,
    /// In [`Fronts::children`] and [`Fronts::assembly`].
    children: Range<usize>,
    assembly: Range<usize>,
    branch: usize,
    /// Where its pivots' columns lie in the branch's factor, and its update on one of the branch's two stacks.
    panel: usize,
    stack: usize,
    update: usize,
}

/// Fronts that are eliminated in turn: whole subtrees in the first level, and after it chains of large fronts.
#[derive(Clone, Debug, Default)]
struct Branch {
    fronts: Range<usize>,
    /// In [`Fronts::order`].
    pivots: Range<usize>,
    /// Where the pivots of the next level start there.
    later: usize,
    /// In tiles.
    factor: usize,
    stacks: [usize; 2],
}

/// The symbolic analysis.
#[derive(Debug, Default)]
pub(crate) struct Fronts {
    order: Vec<u32>,
    fronts: Vec<Front>,
    branches: Vec<Branch>,
    /// As in [`Tree`].
    levels: Vec<usize>,
    children: Vec<u32>,
    /// Numbered by branch: its own pivots, then those of later levels.
    rows: Vec<u32>,
    /// For each of `rows` that is not a pivot, its row in the parent front.
    in_parent: Vec<u32>,
    /// An entry, and its place in its front's panel.
    assembly: Vec<[u32; 2]>,
}

impl Front {
    /// A column's length, in tiles of [`WIDE`] numbers.
    fn tiles(&self) -> usize {
        self.height.div_ceil(WIDE)
    }

    /// The update's columns lack the tiles that hold only pivots' rows.
    fn update_tiles(&self) -> usize {
        self.tiles() - self.width / WIDE
    }

    fn panel(&self) -> Range<usize> {
        self.panel * WIDE..(self.panel + self.width * self.tiles()) * WIDE
    }

    fn update(&self) -> Range<usize> {
        self.update * WIDE..(self.update + (self.height - self.width) * self.update_tiles()) * WIDE
    }

    fn below(&self) -> Range<usize> {
        self.rows + self.width..self.rows + self.height
    }
}

impl Fronts {
    /// `entries` must not repeat, and `columns` are those of `order`. The pivots keep the values they have in `order`.
    pub fn new(entries: &[Entry], order: &[u32], columns: &Columns) -> Self {
        let tree = Tree::new(columns);
        let order: Vec<u32> = tree.pivots.items.iter().map(|&column| order[column as usize]).collect();
        let position = positions(&order);
        let first = |&(a, b): &Entry| position[a as usize].min(position[b as usize]);
        let by_column = Lists::gather(order.len(), entries.iter().map(first).zip(0..));
        let mut this = Self { order, ..Self::default() };

        let (mut seen_in, mut row_here) = (vec![usize::MAX; position.len()], vec![0; position.len()]);
        let last =
            |entry: u32| position[entries[entry as usize].0 as usize].max(position[entries[entry as usize].1 as usize]);
        let mut below = Vec::new();
        for at in 0..tree.pivots.len() {
            crate::stop::poll();
            let (pivots, children) = (tree.pivots.range(at), tree.children.get(at));
            let own = &by_column.items[by_column.starts[pivots.start]..by_column.starts[pivots.end]];
            let inherited = children.iter().flat_map(|&child| &this.rows[this.fronts[child as usize].below()]);
            let reached = own.iter().map(|&entry| last(entry)).chain(inherited.copied());
            below.clear();
            below.extend(
                reached.filter(|&row| {
                    row as usize >= pivots.end && std::mem::replace(&mut seen_in[row as usize], at) != at
                }),
            );
            below.sort_unstable();
            let front = Front {
                width: pivots.len(),
                height: pivots.len() + below.len(),
                rows: this.rows.len(),
                children: tree.children.range(at),
                assembly: this.assembly.len()..this.assembly.len() + own.len(),
                ..Front::default()
            };
            this.rows.extend((pivots.start as u32..pivots.end as u32).chain(below.iter().copied()));
            this.in_parent.resize(this.rows.len(), 0);
            this.rows[front.rows..].iter().zip(0..).for_each(|(&row, here)| row_here[row as usize] = here);
            for at in children.iter().flat_map(|&child| this.fronts[child as usize].below()) {
                this.in_parent[at] = row_here[this.rows[at] as usize];
            }
            for (count, column) in pivots.enumerate() {
                let top = (count * front.tiles() * WIDE) as u32;
                this.assembly
                    .extend(by_column.get(column).iter().map(|&entry| [entry, top + row_here[last(entry) as usize]]));
            }
            this.fronts.push(front);
        }
        this.children.clone_from(&tree.children.items);
        this.lay_out(&tree);
        this
    }

    #[cfg(test)]
    pub fn levels(&self) -> usize {
        self.levels.len() - 1
    }

    /// Places the panels and updates. A front and its children use different stacks, so nothing has to be moved.
    fn lay_out(&mut self, tree: &Tree) {
        for at in (0..self.fronts.len()).rev() {
            for &child in tree.children.get(at) {
                self.fronts[child as usize].stack = 1 - self.fronts[at].stack;
            }
        }
        self.levels.clone_from(&tree.levels);
        for (number, bounds) in tree.branches.windows(2).enumerate() {
            let pivots = tree.pivots.starts[bounds[0]]..tree.pivots.starts[bounds[1]];
            let (first, end) = (pivots.start as u32, pivots.end as u32);
            let next_level = tree.levels[tree.levels.partition_point(|&start| start <= number)];
            let (fronts, later) = (bounds[0]..bounds[1], tree.pivots.starts[tree.branches[next_level]]);
            let (mut branch, mut tops) = (Branch { fronts, pivots, later, ..Branch::default() }, [0; 2]);
            for at in branch.fronts.clone() {
                let front = &mut self.fronts[at];
                (front.branch, front.panel, front.update) = (number, branch.factor, tops[front.stack]);
                (branch.factor, tops[front.stack]) = (front.panel().end / WIDE, front.update().end / WIDE);
                branch.stacks[front.stack] = branch.stacks[front.stack].max(tops[front.stack]);
                for row in &mut self.rows[front.rows..][..front.height] {
                    *row = if *row < end { *row - first } else { *row - later as u32 + end - first };
                }
                let children = tree.children.get(at).iter().map(|&child| &self.fronts[child as usize]);
                for child in children.filter(|child| child.branch == number) {
                    tops[child.stack] = tops[child.stack].min(child.update);
                }
            }
            self.branches.push(branch);
        }
    }
}
