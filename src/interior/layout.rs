//! Which slacks and barrier terms a set of problems needs.

use crate::problem::{Block, Cone};
use crate::simd::{Lanes, Mask};

/// The bounds of the problem in each lane.
#[derive(Clone, Copy)]
pub(crate) struct Limits<'a, const L: usize> {
    pub low: &'a [Lanes<L>],
    pub high: &'a [Lanes<L>],
    pub row_low: &'a [Lanes<L>],
    pub row_high: &'a [Lanes<L>],
    pub penalty: &'a [Lanes<L>],
}

impl<'a, const L: usize> Limits<'a, L> {
    pub fn of(block: Block<'a, L>) -> Self {
        let Block { low, high, row_low, row_high, penalty, .. } = block;
        Self { low, high, row_low, row_high, penalty }
    }

    /// Where a row has any effect.
    #[inline(always)]
    pub fn binds(&self, row: usize) -> Mask<L> {
        (self.row_low[row].is_finite() | self.row_high[row].is_finite()) & self.penalty[row].gt(Lanes::ZERO)
    }

    /// Where a row is a constraint.
    #[inline(always)]
    pub(super) fn is_hard(&self, row: usize) -> Mask<L> {
        self.binds(row) & !self.penalty[row].is_finite()
    }

    #[inline(always)]
    pub fn is_equation(&self, row: usize) -> Mask<L> {
        self.is_hard(row) & !self.is_ranged(row)
    }

    #[inline(always)]
    pub(super) fn is_ranged(&self, row: usize) -> Mask<L> {
        self.binds(row) & self.row_low[row].lt(self.row_high[row])
    }
}

/// The *unknowns* are the variables and then the slacks. Each row becomes the equation
/// `g(x) - range + shortfall - excess = 0`, where a fixed range is a constant, and the last two are not negative and
/// cost the row's penalty. A constraint has those two only in elastic mode, so they come last in both lists.
#[derive(Debug)]
pub(crate) struct Layout {
    pub variables: usize,
    pub rows: usize,
    pub(super) slacks: Vec<Slack>,
    pub(super) bounds: Vec<Bound>,
    /// How many slacks are ranges, and how many bounds belong to them or to variables. Each later slack has one bound.
    pub(super) ranges: usize,
    pub(super) simple_bounds: usize,
    /// How many slacks there are outside elastic mode.
    pub(super) usual_slacks: usize,
    equations: Vec<bool>,
    /// Each cone, with the unknown that is its row's range.
    pub(super) cones: Vec<(Cone, usize)>,
}

/// Its row's equation subtracts it, times `sign`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slack {
    pub row: usize,
    pub sign: f64,
}

/// A lower bound if `sign` is 1, an upper one if it is -1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bound {
    pub unknown: usize,
    pub sign: f64,
}

#[derive(Clone, Copy, Default)]
struct Needs {
    bounds: [bool; 2],
    equation: bool,
    penalised: bool,
    hard: bool,
}

impl Layout {
    /// Makes room for what any lane of any block needs.
    pub fn new<'a, const L: usize>(variables: usize, rows: usize, blocks: impl Iterator<Item = Limits<'a, L>>) -> Self {
        let (mut of_variables, mut of_rows) = (vec![[false; 2]; variables], vec![Needs::default(); rows]);
        let note = |bounds: &mut [bool; 2], low: Lanes<L>, high: Lanes<L>| {
            bounds[0] |= (low.lt(high) & low.is_finite()).any();
            bounds[1] |= (low.lt(high) & high.is_finite()).any();
        };
        for limits in blocks {
            for (variable, bounds) in of_variables.iter_mut().enumerate() {
                note(bounds, limits.low[variable], limits.high[variable]);
            }
            for (row, needs) in of_rows.iter_mut().enumerate() {
                note(&mut needs.bounds, limits.row_low[row], limits.row_high[row]);
                needs.equation |= limits.is_equation(row).any();
                needs.penalised |= (limits.binds(row) & !limits.is_hard(row)).any();
                needs.hard |= limits.is_hard(row).any();
            }
        }
        let rows_where = |wanted: fn(&Needs) -> bool| {
            let of_rows = &of_rows;
            (0..rows).filter(move |&row| wanted(&of_rows[row]))
        };
        let pair = |row| [1.0, -1.0].map(|sign| Slack { row, sign });
        let mut slacks: Vec<_> =
            rows_where(|row| row.bounds != [false; 2]).map(|row| Slack { row, sign: 1.0 }).collect();
        let ranges = slacks.len();
        let mut bounds = Vec::new();
        let bounded = of_variables.iter().chain(slacks.iter().map(|slack| &of_rows[slack.row].bounds));
        for (unknown, needed) in bounded.enumerate() {
            bounds.extend((0..2).filter(|&end| needed[end]).map(|end| Bound { unknown, sign: [1.0, -1.0][end] }));
        }
        let simple_bounds = bounds.len();
        slacks.extend(rows_where(|row| row.penalised).flat_map(pair));
        let usual_slacks = slacks.len();
        slacks.extend(rows_where(|row| row.hard && !row.penalised).flat_map(pair));
        bounds.extend((ranges..slacks.len()).map(|slack| Bound { unknown: variables + slack, sign: 1.0 }));
        let equations = of_rows.iter().map(|needs| needs.equation).collect();
        Self { variables, rows, slacks, bounds, ranges, simple_bounds, usual_slacks, equations, cones: Vec::new() }
    }

    pub fn with_cones(mut self, cones: impl Iterator<Item = Cone>) -> Self {
        let range = |cone: Cone| self.slacks[..self.ranges].binary_search_by_key(&cone.row(), |slack| slack.row).ok();
        self.cones = cones.filter_map(|cone| Some((cone, self.variables + range(cone)?))).collect();
        self
    }

    /// Whether a row has next to no diagonal in the KKT matrix, in some lane.
    pub fn is_equation(&self, row: usize) -> bool {
        self.equations[row]
    }

    /// The rows that have a range as a slack.
    pub fn ranged_rows(&self) -> impl Iterator<Item = usize> {
        self.slacks[..self.ranges].iter().map(|slack| slack.row)
    }

    /// The rows that may be missed at a price.
    pub fn penalised_rows(&self) -> impl Iterator<Item = usize> {
        self.slacks[self.ranges..self.usual_slacks].iter().step_by(2).map(|slack| slack.row)
    }

    /// The unknown and the sign of each bound of a variable or a range.
    pub fn simple_bounds(&self) -> impl Iterator<Item = (usize, f64)> {
        self.bounds[..self.simple_bounds].iter().map(|bound| (bound.unknown, bound.sign))
    }

    /// The bounds that are in use along with this many slacks.
    #[inline(always)]
    pub(super) fn bounds_with(&self, slacks: usize) -> &[Bound] {
        &self.bounds[..self.simple_bounds + slacks - self.ranges]
    }

    /// The sizes of the pieces of a warm state: two scalars, slacks, distances, bound multipliers, row weights and
    /// nominal sizes.
    pub(super) fn warm_pieces(&self) -> [usize; 6] {
        let bounds = self.bounds_with(self.usual_slacks).len();
        [2, self.usual_slacks, bounds, bounds, self.rows, self.variables]
    }

    /// The rows of lanes that carry a solve's state to the next. All zeros means a cold start.
    pub fn warm_rows(&self) -> usize {
        self.warm_pieces().iter().sum()
    }
}
