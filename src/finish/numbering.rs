//! The whole model as one problem: its variables, its rows and their limits.

use super::border::Border;
use crate::interior::{Layout, Limits};
use crate::problem::{Cone, Entry, Family, Point, Problem, Role, Segment};
use crate::simd::Lanes;

pub(super) const NONE: u32 = u32::MAX;

/// The variables are the entries that need one, then each agent's privates. The rows are one for each total, one for
/// each entry with an `abs` cost, then each agent's. An *unknown* is a variable, or a row numbered after them.
pub(super) struct Numbering {
    /// By entry, or [`NONE`]. A total has a variable only if it has a cost or a reader, and its row then subtracts it.
    pub entry_variables: Vec<u32>,
    pub entry_rows: Vec<u32>,
    /// (entry, row) for each `abs` cost.
    pub kinks: Vec<(usize, usize)>,
    /// Each family's first private variable and first row.
    firsts: Vec<(usize, usize)>,
    pub border: Border,
    pub low: Vec<f64>,
    pub high: Vec<f64>,
    pub row_low: Vec<f64>,
    pub row_high: Vec<f64>,
    pub penalty: Vec<f64>,
}

impl Numbering {
    pub fn new(problem: &Problem) -> Self {
        let mut this = Self {
            entry_variables: Vec::new(),
            entry_rows: Vec::new(),
            kinks: Vec::new(),
            firsts: Vec::new(),
            border: Border::default(),
            low: Vec::new(),
            high: Vec::new(),
            row_low: Vec::new(),
            row_high: Vec::new(),
            penalty: Vec::new(),
        };
        for (at, entry) in problem.entries.iter().enumerate() {
            this.add_entry(at, entry, problem.links.uses(Segment::copies(at)) > 0);
        }
        let (variables, rows) = (this.variables(), this.rows());
        for family in &problem.families {
            this.firsts.push((this.variables(), this.rows()));
            for agent in 0..family.agents.len() {
                let (block, lane) = (agent / family.lanes, agent % family.lanes);
                for (list, numbers, count) in [
                    (&mut this.low, &family.low, family.shape.privates),
                    (&mut this.high, &family.high, family.shape.privates),
                    (&mut this.row_low, &family.row_low, usize::MAX),
                    (&mut this.row_high, &family.row_high, usize::MAX),
                    (&mut this.penalty, &family.penalty, usize::MAX),
                ] {
                    list.extend(numbers.numbers(block).iter().skip(lane).step_by(family.lanes).take(count));
                }
            }
        }
        this.border = Border { ranks: problem.ranks(), variables, rows, first_row: this.variables() };
        this
    }

    /// Fixes the border's variables at 0, and takes the limits off its rows.
    pub fn cede_border(&mut self) {
        let Border { variables, rows, .. } = self.border;
        self.low[..variables].fill(0.0);
        self.high[..variables].fill(0.0);
        self.row_low[..rows].fill(f64::NEG_INFINITY);
        self.row_high[..rows].fill(f64::INFINITY);
    }

    pub fn layout(&self, problem: &Problem) -> Layout {
        Layout::new(self.variables(), self.rows(), std::iter::once(self.limits())).with_cones(self.cones(problem))
    }

    fn add_entry(&mut self, at: usize, entry: &Entry, is_read: bool) {
        let settled = entry.role == Role::Settled;
        let has_variable = !entry.is_total || is_read || entry.has_cost();
        self.entry_variables.push(if has_variable { self.variables() as u32 } else { NONE });
        if has_variable {
            self.low.push(if settled { entry.start } else { entry.low });
            self.high.push(if settled { entry.start } else { entry.high });
        }
        self.entry_rows.push(if entry.is_total { self.rows() as u32 } else { NONE });
        match (entry.is_total, settled, has_variable) {
            (false, ..) => {}
            (true, true, _) => self.add_row(f64::NEG_INFINITY, f64::INFINITY, f64::INFINITY),
            (true, false, true) => self.add_row(-entry.offset, -entry.offset, f64::INFINITY),
            (true, false, false) => self.add_row(entry.low - entry.offset, entry.high - entry.offset, f64::INFINITY),
        }
        if entry.weight > 0.0 && !settled {
            self.kinks.push((at, self.rows()));
            self.add_row(0.0, 0.0, entry.weight);
        }
    }

    fn add_row(&mut self, low: f64, high: f64, penalty: f64) {
        self.row_low.push(low);
        self.row_high.push(high);
        self.penalty.push(penalty);
    }

    pub fn variables(&self) -> usize {
        self.low.len()
    }

    pub fn rows(&self) -> usize {
        self.penalty.len()
    }

    pub fn limits(&self) -> Limits<'_, 1> {
        let [low, high, row_low, row_high, penalty] =
            [&self.low, &self.high, &self.row_low, &self.row_high, &self.penalty].map(|list| Lanes::rows(list));
        Limits { low, high, row_low, row_high, penalty }
    }

    /// Whether an unknown is neither a fixed variable nor a row without effect.
    pub fn is_live(&self, unknown: usize) -> bool {
        match unknown.checked_sub(self.variables()) {
            None => self.low[unknown] < self.high[unknown],
            Some(row) => self.limits().binds(row).any(),
        }
    }

    pub fn is_equation(&self, unknown: usize) -> bool {
        unknown.checked_sub(self.variables()).is_some_and(|row| self.limits().is_equation(row).any())
    }

    /// Those that some `slots` stand for, in all agents of a family.
    pub fn unknowns<'s>(
        &'s self,
        problem: &'s Problem,
        family: usize,
        slots: &'s [u32],
    ) -> impl Iterator<Item = usize> + 's {
        let agents = if slots.is_empty() { 0 } else { problem.families[family].agents.len() };
        (0..agents)
            .flat_map(move |agent| slots.iter().map(move |&slot| self.unknown(problem, family, agent, slot as usize)))
    }

    /// The unknown that an agent's variable, part or row stands for.
    pub fn unknown(&self, problem: &Problem, family: usize, agent: usize, slot: usize) -> usize {
        let ((first_variable, first_row), family) = (self.firsts[family], &problem.families[family]);
        let shape = &family.shape;
        if slot < shape.privates {
            first_variable + agent * shape.privates + slot
        } else if slot < shape.variables() {
            self.entry_variables[linked_entry(problem, family, agent, slot)] as usize
        } else if slot < shape.row_slots().start {
            self.variables() + self.entry_rows[linked_entry(problem, family, agent, slot)] as usize
        } else {
            self.variables() + first_row + agent * shape.rows.len() + slot - shape.row_slots().start
        }
    }

    /// The agents' cones, by the whole model's variables and rows.
    pub fn cones<'a>(&'a self, problem: &'a Problem) -> impl Iterator<Item = Cone> + 'a {
        let each = problem.families.iter().zip(&self.firsts).filter(|(family, _)| !family.shape.cones.is_empty());
        each.flat_map(|(family, &(variable, row))| {
            let shape = &family.shape;
            (0..family.agents.len()).flat_map(move |agent| {
                shape.cones.iter().map(move |&cone| Cone {
                    first_variable: cone.first_variable + (variable + agent * shape.privates) as u32,
                    first_row: cone.first_row + (row + agent * shape.rows.len()) as u32,
                    ..cone
                })
            })
        })
    }

    /// (entry, variable) for each entry that has one.
    pub fn entries_with_variables(&self) -> impl Iterator<Item = (usize, usize)> {
        let each = self.entry_variables.iter().enumerate().filter(|(_, variable)| **variable != NONE);
        each.map(|(entry, &variable)| (entry, variable as usize))
    }

    /// The variables at a point, with `entries` for the shared entries and totals.
    pub fn read(&self, problem: &Problem, point: &Point, entries: &[f64]) -> Vec<f64> {
        let mut x = Vec::with_capacity(self.variables() + self.rows());
        x.extend(self.entries_with_variables().map(|(entry, _)| entries[entry]));
        for family in &problem.families {
            let (shape, variables) = (&family.shape, &point.variables[family.starts.variables..]);
            by_agent(family, variables, shape.privates, shape.variables(), &mut x);
        }
        x
    }

    /// Writes a point's entries and prices from the border's variables and its rows' multipliers.
    pub fn write_entries(&self, value: impl Fn(usize) -> f64, multiplier: impl Fn(usize) -> f64, point: &mut Point) {
        self.entries_with_variables().for_each(|(entry, variable)| point.entries[entry] = value(variable));
        for (price, &row) in point.prices.iter_mut().zip(&self.entry_rows).filter(|(_, row)| **row != NONE) {
            *price = multiplier(row as usize);
        }
    }

    /// By row: the multipliers of the agents' rows, and 0 for the others.
    pub fn read_multipliers(&self, problem: &Problem, point: &Point) -> Vec<f64> {
        let mut multipliers = vec![0.0; self.border.rows];
        for family in &problem.families {
            let rows = family.shape.rows.len();
            by_agent(family, &point.multipliers[family.starts.rows..], rows, rows, &mut multipliers);
        }
        multipliers
    }

    /// As [`Self::read_multipliers`], with the totals' prices and the slopes of the entries' `abs` costs.
    pub fn read_all_multipliers(&self, problem: &Problem, point: &Point) -> Vec<f64> {
        let mut multipliers = self.read_multipliers(problem, point);
        for (&row, &price) in self.entry_rows.iter().zip(&point.prices).filter(|(row, _)| **row != NONE) {
            multipliers[row as usize] = price;
        }
        for &(at, row) in &self.kinks {
            let (entry, value) = (&problem.entries[at], point.entries[at]);
            multipliers[row] = match entry.is_total {
                true => point.prices[at] - entry.curvature * value - entry.slope,
                false if value == entry.kink => 0.0,
                false => entry.weight.copysign(value - entry.kink),
            };
        }
        multipliers
    }

    /// By variable: the length of its name.
    pub fn lengths(&self, problem: &Problem, by_name: &[f64]) -> Vec<f64> {
        let of_entries = self.entries_with_variables().map(|(at, _)| by_name[problem.entries[at].coupling as usize]);
        let mut lengths: Vec<f64> = of_entries.collect();
        for (at, family) in problem.families.iter().enumerate() {
            let of_agent: Vec<f64> = problem.lengths_in(at, by_name).take(family.shape.privates).collect();
            family.agents.iter().for_each(|_| lengths.extend_from_slice(&of_agent));
        }
        lengths
    }
}

/// Appends the first `count` of each agent's `rows` numbers.
fn by_agent(family: &Family, numbers: &[f64], count: usize, rows: usize, list: &mut Vec<f64>) {
    for agent in (0..family.agents.len()).take_while(|_| count > 0) {
        list.extend(numbers[family.place(agent, 0, rows)..].iter().step_by(family.lanes).take(count));
    }
}

pub(super) fn linked_entry(problem: &Problem, family: &Family, agent: usize, slot: usize) -> usize {
    let link = family.starts.links + family.place(agent, slot - family.shape.privates, family.shape.links());
    problem.links.segments[link].entry()
}
