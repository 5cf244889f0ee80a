//! The unknowns of the shared entries and totals, on several ranks.
//!
//! All ranks number them alike. To the interior-point method they are the first rank's, and the others hold them fixed
//! at 0. So they are spread before the agents work, and the agents' terms in them are delivered afterwards.

use std::borrow::Cow;
use std::ops::Range;

use crate::ranks::Ranks;

#[derive(Clone, Copy, Default)]
pub(super) struct Border {
    pub ranks: Ranks,
    /// How many of the variables and of the rows it has. They come first.
    pub variables: usize,
    pub rows: usize,
    /// Where the rows start among all unknowns.
    pub first_row: usize,
}

/// What a vector has a number for.
#[derive(Clone, Copy)]
pub(super) enum By {
    Variable,
    Row,
    Unknown,
}

impl Border {
    fn places(&self, by: By) -> impl Iterator<Item = usize> + Clone + use<> {
        let [a, b]: [Range<usize>; 2] = match by {
            By::Variable => [0..self.variables, 0..0],
            By::Row => [0..self.rows, 0..0],
            By::Unknown => [0..self.variables, self.first_row..self.first_row + self.rows],
        };
        a.chain(b)
    }

    pub fn unknowns(&self) -> impl Iterator<Item = usize> + use<> {
        self.places(By::Unknown)
    }

    /// An unknown's position among [`Self::unknowns`].
    #[inline]
    pub fn slot(&self, unknown: usize) -> Option<usize> {
        match unknown.checked_sub(self.first_row) {
            None => (unknown < self.variables).then_some(unknown),
            Some(row) => (row < self.rows).then_some(self.variables + row),
        }
    }

    /// Leaves its numbers to the first rank.
    pub fn cede(&self, vector: &mut [f64], by: By) {
        if !self.ranks.is_first() {
            self.places(by).for_each(|at| vector[at] = 0.0);
        }
    }

    fn pool(&self, vector: &mut [f64], by: By) {
        let mut sums: Vec<f64> = self.places(by).map(|at| vector[at]).collect();
        self.ranks.sum(&mut sums);
        self.places(by).zip(sums).for_each(|(at, sum)| vector[at] = sum);
    }

    /// The vector, with the first rank's numbers for the border.
    pub fn spread<'a>(&self, vector: &'a [f64], by: By) -> Cow<'a, [f64]> {
        let mut spread = Cow::Borrowed(vector);
        if !self.ranks.is_alone() {
            self.cede(spread.to_mut(), by);
            self.pool(spread.to_mut(), by);
        }
        spread
    }

    /// Gives the first rank the sum of all ranks' numbers for the border.
    pub fn deliver(&self, vector: &mut [f64], by: By) {
        if !self.ranks.is_alone() {
            self.pool(vector, by);
            self.cede(vector, by);
        }
    }
}
