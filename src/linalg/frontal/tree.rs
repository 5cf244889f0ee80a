//! Merges columns into fronts, and cuts their tree into branches.

use crate::linalg::Lists;
use crate::linalg::effort::{Columns, ROOT};

/// The work of a multiplication in a dense front, of a stored number, of a number passed to a parent, and of a front.
const PER_OPERATION: f64 = 0.1;
const PER_STORED: f64 = 0.8;
const PER_PASSED: f64 = 1.0;
const PER_FRONT: f64 = 150.0;
/// The most work in a branch of the first level, as a share of all; and less work than is worth another thread.
const BRANCH_SHARE: f64 = 0.125;
const MIN_BRANCH: f64 = 50_000.0;

/// Fronts in the order of elimination: branch by branch, and children just before their parents.
pub(super) struct Tree {
    /// Each front's columns.
    pub pivots: Lists,
    pub children: Lists,
    /// The first front of each branch, and the end.
    pub branches: Vec<usize>,
    /// The first branch of each level, and the end. A level's branches depend on those of earlier levels alone.
    pub levels: Vec<usize>,
}

fn work(width: usize, below: usize) -> f64 {
    let (width, below) = (width as f64, below as f64);
    let operations = width * (below * (below + width) / 2.0 + width * width / 6.0);
    PER_FRONT + PER_OPERATION * operations + PER_STORED * width * (width + below) + PER_PASSED * below * below / 2.0
}

impl Tree {
    pub fn new(columns: &Columns) -> Self {
        let (owners, widths) = merge(columns);
        let size = owners.len();
        // A front goes by its last column. All roots hang from one more, `size`.
        let fronts = (0..size).filter(|&column| owners[column] == column);
        let parent =
            |front: usize| if columns.parents[front] == ROOT { size } else { owners[columns.parents[front] as usize] };
        let mut works = vec![0.0; size + 1];
        for front in fronts.clone() {
            works[front] += work(widths[front], columns.below[front] as usize);
            works[parent(front)] += works[front];
        }
        let children = Lists::gather(size + 1, fronts.map(|front| (parent(front) as u32, front as u32)));
        let most = (BRANCH_SHARE * works[size]).max(MIN_BRANCH);

        let (mut sequence, mut trunk, mut branches, mut load) = (Vec::new(), Vec::new(), vec![0], 0.0);
        let mut path = vec![(size, children.get(size))];
        while let Some((front, left)) = path.last_mut() {
            let front = *front;
            if let Some(&child) = left.split_off_first() {
                path.push((child as usize, children.get(child as usize)));
                continue;
            }
            path.pop();
            let Some(&(parent, _)) = path.last() else { break };
            if works[front] > most {
                trunk.push(front);
                continue;
            }
            sequence.push(front);
            if parent == size || works[parent] > most {
                load += works[front];
                if load > most / 2.0 {
                    branches.push(sequence.len());
                    load = 0.0;
                }
            }
        }
        branches.extend((load > 0.0).then_some(sequence.len()));
        let mut levels = vec![0, branches.len() - 1];
        for level in chains(&trunk, parent) {
            for mut chain in level {
                sequence.append(&mut chain);
                branches.push(sequence.len());
            }
            levels.push(branches.len() - 1);
        }

        let mut numbers = vec![0; size];
        sequence.iter().zip(0..).for_each(|(&front, number)| numbers[front] = number);
        let hanging = sequence.iter().filter(|&&front| parent(front) < size);
        Self {
            pivots: Lists::gather(sequence.len(), owners.iter().map(|&owner| numbers[owner]).zip(0..)),
            children: Lists::gather(sequence.len(), hanging.map(|&front| (numbers[parent(front)], numbers[front]))),
            branches,
            levels,
        }
    }
}

/// By level: the runs of the `trunk`'s fronts, which come children first, from one fork to the next.
fn chains(trunk: &[usize], parent: impl Fn(usize) -> usize) -> Vec<Vec<Vec<usize>>> {
    // The last front of each chain whose parent is still to come, its level, and its place in that.
    let (mut levels, mut open): (Vec<Vec<Vec<usize>>>, Vec<[usize; 3]>) = (Vec::new(), Vec::new());
    for &front in trunk {
        let children = open.split_off(open.iter().rposition(|it| parent(it[0]) != front).map_or(0, |at| at + 1));
        let (level, place) = if let [[_, level, place]] = children[..] {
            (level, place)
        } else {
            let level = children.iter().map(|it| it[1] + 1).max().unwrap_or(0);
            levels.resize(levels.len().max(level + 1), Vec::new());
            levels[level].push(Vec::new());
            (level, levels[level].len() - 1)
        };
        levels[level][place].push(front);
        open.push([front, level, place]);
    }
    levels
}

/// The last column of each column's front, and the widths by those. Columns that share their rows merge first, and
/// then any child whose zeros would cost less than a front of its own.
fn merge(Columns { parents, below }: &Columns) -> (Vec<usize>, Vec<usize>) {
    let size = parents.len();
    let (mut owners, mut widths): (Vec<_>, _) = ((0..size).collect(), vec![1; size]);
    for only_free in [true, false] {
        for child in (0..size).filter(|&child| parents[child] != ROOT) {
            if owners[child] != child {
                continue;
            }
            let parent = owners[parents[child] as usize];
            let (of_child, of_parent) = (below[child] as usize, below[parent] as usize);
            let apart = || work(widths[child], of_child) + work(widths[parent], of_parent);
            if of_child == widths[parent] + of_parent
                || !only_free && work(widths[child] + widths[parent], of_parent) <= apart()
            {
                owners[child] = parent;
                widths[parent] += widths[child];
            }
        }
        (0..size).rev().for_each(|column| owners[column] = owners[owners[column]]);
    }
    (owners, widths)
}
