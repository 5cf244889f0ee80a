//! Checks a point on the model as written, in f64. docs/verification.md has the formulas.

mod agents;
mod conditions;
mod infeasibility;
mod lengths;
mod pass;
mod ray;
mod verdict;

use std::borrow::Cow;

use agents::{Check, Findings};
use conditions::{Row, Sums, Variable, Worst, complementary, kink_slope, needed_change};
pub(crate) use infeasibility::{Certificate, Refutation, Rigour};
pub(super) use lengths::Units;
use pass::Figures;
pub(crate) use ray::Leader;
pub(crate) use verdict::{Gap, Place, Verdict};

use super::{Entry, Point, Problem, Role};
use crate::expr::Form;
use crate::problem::Segment;
use crate::simd::{Lanes, Mask};

/// The share of the typical gain below which a variable passes whatever its name's length.
const NEGLIGIBLE_GAIN: f64 = 1e-6;
/// A total is held to the sizes of its parts, or to this share of its name's length.
const MIN_TOTAL: f64 = 1e-2;

/// One evaluation of the whole model.
struct Survey<'a> {
    problem: &'a Problem,
    tolerance: f64,
    ignored_excess: f64,
    with_multipliers: bool,
    /// By entry: the sum of its parts' sizes, and a total's change that would bring it within its bounds.
    magnitudes: Vec<f64>,
    changes: Vec<f64>,
    /// By segment.
    links: Vec<Figures<f64>>,
    /// Of the entries, which all ranks have.
    sums: Sums<Lanes<1>>,
    verdict: Verdict,
}

impl Problem {
    /// The tests that take one pass over the agents. The verdict's gap may still need a Newton system.
    pub fn verify(&self, point: &Point, tolerance: f64) -> Verdict {
        self.verify_beyond(point, tolerance, 0.0)
    }

    /// As [`Self::verify`], but a row whose excess is below `ignored_excess` does not count in the miss.
    fn verify_beyond(&self, point: &Point, tolerance: f64, ignored_excess: f64) -> Verdict {
        let point = self.with_tight_epigraphs(Cow::Borrowed(point));
        let (verdict, sums) = Survey::run(self, &point, [tolerance, ignored_excess], true);
        // Where the costs have no slope, 0 serves for every multiplier, and any others are noise.
        let is_level = sums.costed == 0.0 && sums.multipliers > 0.0 && !self.has_kinks();
        if is_level { Survey::run(self, &point, [tolerance, ignored_excess], false).0 } else { verdict }
    }

    fn has_kinks(&self) -> bool {
        let in_agents = self.families.iter().any(|family| family.shape.rows.iter().any(|row| row.is_kink));
        self.ranks().anywhere(in_agents) || self.entries.iter().any(|entry| entry.weight > 0.0)
    }

    /// Whether a cost is more than a quadratic.
    pub fn has_higher_terms(&self) -> bool {
        let is_higher = |forms: &Vec<Form>| forms.last().is_some_and(|cost| cost.degree > 2);
        self.ranks().anywhere(self.units().forms.iter().any(is_higher))
    }

    fn units(&self) -> &Units {
        self.units.get_or_init(|| Units::new(self))
    }

    /// The length of each of a family's variables, from a verdict's.
    pub fn lengths_in<'a>(&'a self, family: usize, lengths: &'a [f64]) -> impl Iterator<Item = f64> + Clone + 'a {
        self.units().of_variables[family].iter().map(|&name| lengths[name])
    }
}

impl<'a> Survey<'a> {
    fn run(
        problem: &'a Problem,
        point: &Point,
        [tolerance, ignored_excess]: [f64; 2],
        with_multipliers: bool,
    ) -> (Verdict, Sums<f64>) {
        let (entries, magnitudes) = problem.true_entries(point);
        let each = problem.entries.iter().zip(&entries);
        let changes = each.map(|(entry, &value)| needed_change(one(value), one(entry.low), one(entry.high)).sum());
        let (changes, zeros) = (changes.collect(), vec![0.0; entries.len()]);
        let verdict = Verdict {
            lengths: problem.units().lengths(problem, point, &magnitudes),
            has_multipliers: with_multipliers,
            bound_multipliers: zeros.clone(),
            kink_slopes: zeros.clone(),
            prices: zeros,
            entries,
            ..Verdict::default()
        };
        let (links, sums) = (vec![[0.0; 4]; 2 * problem.entries.len()], Sums::splat(Lanes::ZERO));
        let mut survey =
            Self { problem, tolerance, ignored_excess, with_multipliers, magnitudes, changes, links, sums, verdict };

        // The agents that read totals go first, since they are part of the totals' prices.
        let of_costs = survey.check_agents(point, true);
        survey.price_totals(point);
        let mut found = survey.check_agents(point, false);
        let [cost_of_terms] = problem.ranks().sum_of([of_costs.cost]);
        let [written_cost] = problem.ranks().sum_of([found.cost]);
        found.merge(of_costs);
        found.merge_ranks(problem.ranks());
        survey.check_entries(&mut found);
        let sums = found.sums;
        (survey.conclude(found, written_cost, cost_of_terms), sums)
    }

    /// Checks either the agents that read totals, or the others.
    fn check_agents(&mut self, point: &Point, of_readers: bool) -> Findings {
        let (problem, Verdict { lengths, prices, entries, .. }) = (self.problem, &self.verdict);
        let mut all = Findings::new(lengths.len(), self.ignored_excess);
        if !problem.groups.iter().any(|group| group.reads_totals == of_readers) {
            return all;
        }
        let (units, changes, with_multipliers) = (problem.units(), &self.changes, self.with_multipliers);
        let Self { tolerance, ignored_excess, .. } = *self;
        let check = Check { point, units, lengths, prices, changes, with_multipliers, tolerance, ignored_excess };
        let is_chosen = |family: usize| problem.group_of(family).reads_totals == of_readers;
        if !problem.ranks().is_first() {
            self.links.fill([0.0; 4]);
        }
        problem.pass(&check, (point, entries), is_chosen, &mut self.links).into_iter().for_each(|it| all.merge(it));
        problem.ranks().sum(self.links.as_flattened_mut());
        all
    }

    /// An entry as a variable, with its own smooth cost and those of its copies.
    fn variable(&self, at: usize) -> Variable<1> {
        let (entry, value) = (&self.problem.entries[at], self.verdict.entries[at]);
        let ([gradient, terms, cost_terms, curvature], slope) =
            (self.links[Segment::copies(at).index()], entry.curvature * value + entry.slope);
        Variable {
            value: one(value),
            low: one(entry.low),
            high: one(entry.high),
            length: self.verdict.lengths[entry.coupling as usize],
            gradient: one(gradient + slope),
            terms: one(terms + slope.abs() + entry.weight),
            cost_terms: one(cost_terms + slope.abs()),
            curvature: one(curvature + entry.curvature),
        }
    }

    /// The slope of an entry's `abs` cost that comes nearest to `wanted`.
    fn choose_kink_slope(&mut self, at: usize, wanted: f64, length: f64) -> f64 {
        let Entry { weight, kink, .. } = self.problem.entries[at];
        if weight > 0.0 {
            let [weight, value, length] = [weight, self.verdict.entries[at] - kink, length].map(one);
            let slope = kink_slope([weight, value, one(wanted), length]);
            self.sums.note_kink([weight, value, slope, length], Mask::ALL);
            self.verdict.kink_slopes[at] = slope.sum();
        }
        self.verdict.kink_slopes[at]
    }

    fn total_scale(&self, at: usize) -> f64 {
        let entry = &self.problem.entries[at];
        (self.magnitudes[at] + entry.least_limit()).max(MIN_TOTAL * self.verdict.lengths[entry.coupling as usize])
    }

    /// A total's price is the slope of its costs, plus what counts of the multiplier of its bounds.
    fn price_totals(&mut self, point: &Point) {
        for (at, entry) in self.problem.entries.iter().enumerate().filter(|(_, entry)| entry.is_total) {
            let (total, length) = (self.variable(at), self.total_scale(at));
            let (slope, is_priced) = (total.gradient.sum(), self.with_multipliers && entry.role == Role::Coupled);
            let claimed = if is_priced { point.prices[at] - slope } else { 0.0 };
            let of_kink = self.choose_kink_slope(at, claimed, length);
            // Away from the kink its slope is known, and the bounds have to supply the rest.
            let rest = one(if is_priced { claimed - of_kink } else { 0.0 });
            let of_bounds = complementary([rest, total.value, total.low, total.high, one(length)]).sum();
            (self.verdict.bound_multipliers[at], self.verdict.prices[at]) = (of_bounds, slope + of_kink + of_bounds);
        }
    }

    fn check_entries(&mut self, found: &mut Findings) {
        let mut slackness = Worst::NONE;
        for (at, entry) in self.problem.entries.iter().enumerate() {
            let mut variable = self.variable(at);
            if !entry.is_total {
                variable.gradient += one(self.choose_kink_slope(at, -variable.gradient.sum(), variable.length));
                let mut worst = [Worst::NONE; 2];
                self.sums.note_variable(&variable, Mask::ALL, &mut worst, self.tolerance);
                let of_name = &mut found.stationarity[entry.coupling as usize];
                of_name.iter_mut().zip(&worst).for_each(|(all, worst)| all.merge(worst));
                let is_level = variable.gradient.sum() == 0.0 && variable.curvature.sum() == 0.0;
                self.sums.doubtful += one(f64::from(is_level && entry.role != Role::Settled));
                if variable.is_nearly_at_bound(self.tolerance).any() {
                    let bound = if variable.gradient.sum() > 0.0 { entry.low } else { entry.high };
                    self.verdict.entry_snaps.push((at, bound));
                }
                continue;
            }
            let row = Row {
                value: variable.value,
                low: variable.low,
                high: variable.high,
                multiplier: one(self.verdict.bound_multipliers[at]),
                other_terms: variable.terms,
                magnitude: one(self.magnitudes[at] + entry.offset.abs()),
                max_scale: one(self.total_scale(at)),
                sums: self.links[Segment::parts(at).index()].map(one),
            };
            let miss = self.sums.note_row(&row, Mask::ALL, &mut slackness, self.tolerance).sum();
            found.note_excess([row.value.sum(), 0.0, entry.low, entry.high, miss], Place::Total(at));
            let has_costs =
                (entry.has_cost() || self.problem.links.uses(Segment::copies(at)) > 0) && entry.role != Role::Settled;
            if has_costs {
                let (value, length) = (one(self.magnitudes[at]), one(variable.length));
                let unbounded = Variable { value, low: one(f64::NEG_INFINITY), high: one(f64::INFINITY), ..variable };
                self.sums.note_costs(&unbounded, Mask::ALL, length);
                self.sums.doubtful += variable.curvature.lt(Lanes::ZERO).keep(Lanes::ONE);
            }
        }
        found.slackness.merge(&slackness);
        found.add(self.sums);
    }

    fn conclude(self, found: Findings, written_cost: f64, cost_of_terms: f64) -> Verdict {
        let (problem, mut verdict, sums) = (self.problem, self.verdict, found.sums);
        let of_entries =
            || problem.entries.iter().zip(&verdict.entries).map(|(entry, &value)| entry.cost(value)).sum::<f64>();
        let top = match &problem.top_level_cost {
            Some(cost) => cost(&verdict.entries),
            None => problem.sense() * (of_entries() + cost_of_terms),
        };
        verdict.objective = top + problem.sense() * written_cost + 0.0;
        verdict.gap = Gap::new(verdict.objective, &sums, self.tolerance);

        let typical = verdict.gap.typical;
        verdict.stationarity = found.slackness.figure(typical);
        for (name, [by_length, by_gain]) in found.stationarity.iter().enumerate() {
            let figure = by_length.figure(NEGLIGIBLE_GAIN * typical).max(by_gain.figure(typical));
            if figure > verdict.stationarity {
                (verdict.stationarity, verdict.least_stationary) = (figure, Some(problem.units().text(problem, name)));
            }
        }
        if sums.undefined > 0.0 {
            verdict.stationarity = f64::NAN;
        }
        let Findings { violation, miss, excess, worst, snaps, .. } = found;
        Verdict { violation, miss, excess, worst, snaps, ..verdict }
    }
}

fn one(value: f64) -> Lanes<1> {
    Lanes([value])
}
