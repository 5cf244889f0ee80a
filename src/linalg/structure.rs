//! The symbolic analysis: where a factor's numbers are stored, and where each update lands.

use std::ops::Range;

use super::{Entry, Lists, positions};

/// The lower triangle of a factor, column by column in the order of elimination, each column's diagonal first.
///
/// Only the first `pivots` columns are eliminated. The others are left holding the Schur complement.
#[derive(Debug)]
pub(crate) struct Structure {
    pub(super) pivots: usize,
    pub(super) starts: Vec<u32>,
    /// The unknown in whose row each stored number lies.
    pub(super) rows: Vec<u32>,
    /// The bounds of the runs of columns that have the same rows below the run.
    pub(super) supernodes: Vec<u32>,
    /// For each supernode, where each number of the lower triangle of its update is subtracted.
    pub(super) targets: Vec<u32>,
    /// Where each given entry is stored.
    pub places: Vec<u32>,
    /// Where each unknown's diagonal is stored.
    pub diagonal: Vec<u32>,
}

impl Structure {
    /// `order` lists every unknown. Entries may repeat.
    pub fn new(entries: &[Entry], order: &[u32], pivots: usize) -> Self {
        let position = positions(order);
        let lower = entries.iter().map(|&(a, b)| {
            let (a, b) = (position[a as usize], position[b as usize]);
            (a.min(b), a.max(b))
        });
        let columns = fill(&Lists::group(order.len(), lower.clone()), pivots);
        let place = |(column, row): Entry| {
            crate::stop::poll();
            let column = column as usize;
            (columns.starts[column] + columns.get(column).partition_point(|&other| other < row)) as u32
        };
        let supernodes = supernodes(&columns, pivots);
        Self {
            pivots,
            starts: columns.starts.iter().map(|&start| start as u32).collect(),
            rows: columns.items.iter().map(|&row| order[row as usize]).collect(),
            targets: targets(&columns, &supernodes),
            supernodes,
            places: lower.map(place).collect(),
            diagonal: position.iter().map(|&column| columns.starts[column as usize] as u32).collect(),
        }
    }

    /// The numbers in a factor.
    pub fn stored(&self) -> usize {
        self.rows.len()
    }

    /// Those of the pivots' columns, which come before the Schur complement's.
    pub fn eliminated(&self) -> usize {
        self.starts[self.pivots] as usize
    }

    pub fn size(&self) -> usize {
        self.diagonal.len()
    }

    /// The place and the two unknowns of each number of the Schur complement.
    pub fn complement(&self) -> impl Iterator<Item = (u32, Entry)> {
        (self.pivots..self.size()).flat_map(move |column| {
            let stored = self.column(column);
            stored.clone().map(move |place| (place as u32, (self.rows[place], self.rows[stored.start])))
        })
    }

    #[inline(always)]
    pub(super) fn column(&self, column: usize) -> Range<usize> {
        self.starts[column] as usize..self.starts[column + 1] as usize
    }
}

/// The rows of each column of the factor: its own, and those of the columns that update it.
fn fill(matrix: &Lists, pivots: usize) -> Lists {
    let size = matrix.starts.len() - 1;
    let mut columns = Lists { starts: vec![0], items: Vec::new() };
    let mut children = vec![Vec::new(); size];
    let mut seen_in = vec![usize::MAX; size];
    let mut rows = Vec::new();
    for column in 0..size {
        crate::stop::poll();
        rows.clear();
        rows.push(column as u32);
        let own_children = std::mem::take(&mut children[column]);
        for list in own_children.iter().map(|&child| columns.get(child)).chain([matrix.get(column)]) {
            for &row in list {
                if row as usize > column && std::mem::replace(&mut seen_in[row as usize], column) != column {
                    rows.push(row);
                }
            }
        }
        rows.sort_unstable();
        if column < pivots {
            // A parent that is not eliminated passes nothing on, so then every row inherits directly.
            let passed_on = rows.get(1).is_some_and(|&parent| (parent as usize) < pivots);
            for &heir in if passed_on { &rows[1..2] } else { &rows[1..] } {
                children[heir as usize].push(column);
            }
        }
        columns.items.extend(&rows);
        columns.starts.push(columns.items.len());
    }
    columns
}

fn supernodes(columns: &Lists, pivots: usize) -> Vec<u32> {
    let continues = |column: usize| column > 0 && columns.get(column - 1)[1..] == *columns.get(column);
    (0..pivots).filter(|&column| !continues(column)).chain([pivots]).map(|column| column as u32).collect()
}

fn targets(columns: &Lists, supernodes: &[u32]) -> Vec<u32> {
    let mut targets = Vec::new();
    for &end in &supernodes[1..] {
        let below = &columns.get(end as usize - 1)[1..];
        for (first, &column) in below.iter().enumerate() {
            crate::stop::poll();
            let (start, rows) = (columns.starts[column as usize], columns.get(column as usize));
            let mut at = 0;
            for &row in &below[first..] {
                if rows[at] != row {
                    at += rows[at..].partition_point(|&other| other < row);
                }
                targets.push((start + at) as u32);
                at += 1;
            }
        }
    }
    targets
}
