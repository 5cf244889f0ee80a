//! A factorisation and its solves as levels of independent sums, for threads that meet at a barrier between levels.

use super::Structure;

/// In each task, `target` is reduced by the products of its terms. A task reads only what earlier levels wrote.
pub(crate) struct Levels<const N: usize>(pub Vec<Vec<Task<N>>>);

#[derive(Clone)]
pub(crate) struct Task<const N: usize> {
    pub target: u32,
    /// The place of the pivot of the target's column.
    pub pivot: u32,
    pub terms: Vec<[u32; N]>,
}

impl<const N: usize> Levels<N> {
    fn gather(tasks: impl Iterator<Item = (usize, Task<N>)>) -> Self {
        let mut levels = Vec::new();
        for (level, task) in tasks {
            levels.resize(levels.len().max(level + 1), Vec::new());
            levels[level].push(task);
        }
        // Neighbouring threads then have like amounts of work.
        levels.iter_mut().for_each(|tasks| tasks.sort_by_key(|task| std::cmp::Reverse(task.terms.len())));
        Self(levels)
    }

    /// The loop passes of one of `threads`, at worst.
    pub fn passes(&self, threads: usize) -> usize {
        self.0
            .iter()
            .map(|tasks| 2 + tasks.iter().step_by(threads).map(|task| task.terms.len() + 2).sum::<usize>())
            .sum()
    }
}

impl Structure {
    /// By unknown: the longest path to it in the elimination tree.
    fn heights(&self) -> Vec<usize> {
        let mut heights = vec![0; self.size()];
        for column in 0..self.size() {
            if let [own, parent, ..] = self.rows[self.column(column)] {
                heights[parent as usize] = heights[parent as usize].max(heights[own as usize] + 1);
            }
        }
        heights
    }

    /// How many terms [`Self::factor_levels`] has.
    pub fn products(&self) -> usize {
        (0..self.size()).map(|column| self.column(column).len() * (self.column(column).len() - 1) / 2).sum()
    }

    /// The targets and the three factors of each term are places. A target that is its own pivot is then inverted.
    pub fn factor_levels(&self) -> Levels<3> {
        let (heights, mut terms) = (self.heights(), vec![Vec::new(); self.stored()]);
        let columns = || (0..self.size()).map(|column| self.column(column));
        for column in columns() {
            for right in column.start + 1..column.end {
                let mut target = self.diagonal[self.rows[right] as usize] as usize;
                for left in right..column.end {
                    target += self.rows[target..].iter().take_while(|&&row| row != self.rows[left]).count();
                    terms[target].push([left, right, column.start].map(|place| place as u32));
                }
            }
        }
        let places = columns().flat_map(|column| column.clone().map(move |place| (place, column.start)));
        let tasks = places.zip(terms).filter(|((place, pivot), terms)| place == pivot || !terms.is_empty());
        Levels::gather(tasks.map(|((place, pivot), terms)| {
            (heights[self.rows[pivot] as usize], Task { target: place as u32, pivot: pivot as u32, terms })
        }))
    }

    /// The forward and the backward solve. A target is an unknown, and a term is a place and an unknown. Forward,
    /// x ← (x − Σ) / pivot. Backward, x ← x − Σ / pivot.
    pub fn solve_levels(&self) -> [Levels<2>; 2] {
        let (heights, mut forward, mut backward) =
            (self.heights(), vec![Vec::new(); self.size()], vec![Vec::new(); self.size()]);
        for column in (0..self.size()).map(|column| self.column(column)) {
            let own = self.rows[column.start];
            for place in column.start + 1..column.end {
                forward[self.rows[place] as usize].push([place as u32, own]);
                backward[own as usize].push([place as u32, self.rows[place]]);
            }
        }
        let [forward, mut backward] = [forward, backward].map(|terms| {
            let each = terms.into_iter().enumerate();
            Levels::gather(
                each.map(|(at, terms)| (heights[at], Task { target: at as u32, pivot: self.diagonal[at], terms })),
            )
        });
        backward.0.reverse();
        [forward, backward]
    }
}
