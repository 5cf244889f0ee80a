//! A problem as the survey writes it: blocks of unknowns, and linear rows `Σ ± unknown + offset = 0` between them.
//!
//! An agent's unknowns are its links, which is `A_i x_i`. Its other variables are minimised out by its x-step.

use std::ops::Range;

use crate::backend::Member;

#[derive(Default)]
pub(super) struct System {
    /// The nodes, which are agents, and then the coordinator or the edges.
    pub blocks: Vec<Block>,
    pub nodes: usize,
    pub unknowns: Vec<Unknown>,
    pub rows: Vec<Row>,
    /// (unknown, row, sign), by unknown.
    terms: Vec<(u32, u32, f64)>,
    pub now: Iterate,
    /// By row, at `now`.
    pub residuals: Vec<f64>,
    /// By entry: the unknown that is its value in the answer.
    pub reported: Vec<Option<usize>>,
}

#[derive(Clone, Default)]
pub(super) struct Iterate {
    pub values: Vec<f64>,
    pub multipliers: Vec<f64>,
}

#[derive(Default)]
pub(super) struct Block {
    pub agent: Option<Member>,
    pub unknowns: Vec<usize>,
}

pub(super) struct Unknown {
    pub home: Home,
    pub entry: usize,
    /// The curvature that the penalties and the proximal terms give its step.
    pub metric: f64,
    /// The part of that which does not follow the penalties.
    pub extra: f64,
    terms: Range<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Home {
    Link(usize),
    /// The entry itself, with its cost and its bounds.
    Entry,
    /// A view of the entry, with neither.
    View,
}

pub(super) struct Row {
    pub entry: usize,
    /// Whether it is a total's sum, so that its multiplier is the total's price.
    pub is_sum: bool,
    pub offset: f64,
    pub penalty: f64,
}

impl System {
    pub fn add_block(&mut self, agent: Option<Member>) -> usize {
        self.blocks.push(Block { agent, unknowns: Vec::new() });
        self.blocks.len() - 1
    }

    pub fn add_unknown(&mut self, block: usize, home: Home, entry: usize, value: f64) -> usize {
        self.blocks[block].unknowns.push(self.unknowns.len());
        self.unknowns.push(Unknown { home, entry, metric: 0.0, extra: 0.0, terms: 0..0 });
        self.now.values.push(value);
        self.unknowns.len() - 1
    }

    pub fn add_row(&mut self, row: Row, multiplier: f64, terms: impl IntoIterator<Item = (usize, f64)>) {
        let at = self.rows.len() as u32;
        self.terms.extend(terms.into_iter().map(|(unknown, sign)| (unknown as u32, at, sign)));
        self.rows.push(row);
        self.now.multipliers.push(multiplier);
    }

    /// To be called after the last row.
    pub fn close(&mut self) {
        self.terms.sort_by_key(|term| term.0);
        let mut first = 0;
        for terms in self.terms.chunk_by(|a, b| a.0 == b.0) {
            self.unknowns[terms[0].0 as usize].terms = first..first + terms.len();
            first += terms.len();
        }
        self.measure();
    }

    /// (row, sign) wherever an unknown occurs.
    pub fn terms(&self, unknown: usize) -> impl Iterator<Item = (usize, f64)> + use<'_> {
        self.terms[self.unknowns[unknown].terms.clone()].iter().map(|&(_, row, sign)| (row as usize, sign))
    }

    /// The entry that has this unknown's value in the answer and in the coupled cost.
    pub fn reports(&self, unknown: usize) -> Option<usize> {
        Some(self.unknowns[unknown].entry).filter(|&entry| self.reported[entry] == Some(unknown))
    }

    /// By row: its unknowns.
    pub fn row_sizes(&self) -> Vec<usize> {
        let mut sizes = vec![0; self.rows.len()];
        self.terms.iter().for_each(|term| sizes[term.1 as usize] += 1);
        sizes
    }

    pub fn unknowns_of<'a>(&'a self, blocks: &'a [usize]) -> impl Iterator<Item = usize> + Clone {
        blocks.iter().flat_map(|&block| self.blocks[block].unknowns.iter().copied())
    }

    pub fn measure(&mut self) {
        self.residuals.clear();
        self.residuals.extend(self.rows.iter().map(|row| row.offset));
        for &(unknown, row, sign) in &self.terms {
            self.residuals[row as usize] += sign * self.now.values[unknown as usize];
        }
    }

    pub fn set(&mut self, unknown: usize, value: f64) {
        let change = value - std::mem::replace(&mut self.now.values[unknown], value);
        for &(_, row, sign) in &self.terms[self.unknowns[unknown].terms.clone()] {
            self.residuals[row as usize] += sign * change;
        }
    }

    /// `λ + ρ r`.
    pub fn y_estimate(&self, row: usize) -> f64 {
        self.now.multipliers[row] + self.rows[row].penalty * self.residuals[row]
    }

    /// The derivative of `λᵀr + ρ/2 ‖r‖²` by an unknown.
    pub fn slope(&self, unknown: usize) -> f64 {
        self.terms(unknown).map(|(row, sign)| sign * self.y_estimate(row)).sum()
    }

    pub fn sum_rows(&self, term: impl Fn(usize) -> f64) -> f64 {
        (0..self.rows.len()).map(term).sum()
    }

    /// `Σ ρ (r - before)²`.
    pub fn change_of_residuals(&self, before: &[f64]) -> f64 {
        self.sum_rows(|row| self.rows[row].penalty * (self.residuals[row] - before[row]).powi(2))
    }

    /// `Σ metric (value - before)²`.
    pub fn change_of_values(&self, before: &[f64]) -> f64 {
        let each = self.unknowns.iter().zip(&self.now.values).zip(before);
        each.map(|((unknown, now), before)| unknown.metric * (now - before).powi(2)).sum()
    }
}
