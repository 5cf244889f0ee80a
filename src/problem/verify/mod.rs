//! Checks a point on the model as written, in f64. docs/verification.md has the formulas.

mod agents;
mod names;

use agents::{Findings, Pass};
use names::{Balance, Balances, Names};

use super::evaluate::Evaluator;
use super::{Point, Problem, Role};
use crate::simd::{AlignedVec, Lanes, Mask};

/// The share of the start's gradient, and of the other names' terms, below which no divisor falls.
const FLOOR: f64 = 1e-3;
/// How far a probe moves each variable, as a share of its name's size.
const PROBE: f64 = 0.1;

#[derive(Clone, Debug, Default)]
pub(crate) struct Verdict {
    /// In the model's own sense.
    pub objective: f64,
    pub violation: f64,
    pub stationarity: f64,
    /// To first order, how much the violations and the slack under multipliers change the objective.
    pub gap: f64,
    /// The sum of the costs' sizes, by which to judge `gap`.
    pub cost_size: f64,
    /// Where the violation is.
    pub worst: Option<Place>,
    /// The variable that is least stationary, as it was declared.
    pub least_stationary: Option<String>,
    /// The shared entries, and the totals as their parts add up.
    pub entries: Vec<f64>,
    /// By entry: the multiplier of a total's bounds, positive at the upper one.
    pub bound_multipliers: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Row {
        family: usize,
        agent: usize,
        row: usize,
    },
    Total(usize),
    /// A row that another rank holds.
    Elsewhere,
}

impl Verdict {
    /// The figure that the tolerance applies to; infinite if anything is not a number.
    pub fn error(&self) -> f64 {
        let finite = self.objective.is_finite() && !self.violation.is_nan() && !self.stationarity.is_nan();
        if finite { self.violation.max(self.stationarity) } else { f64::INFINITY }
    }
}

/// What the start tells about each name.
#[derive(Clone)]
pub(super) struct AtStart {
    sizes: Vec<f64>,
    gradients: Vec<f64>,
}

/// One evaluation of the whole model.
struct Survey {
    verdict: Verdict,
    sizes: Vec<f64>,
    balances: Vec<Balance>,
}

impl Problem {
    pub fn verify(&self, point: &Point) -> Verdict {
        let names = Names::new(self);
        let at_start = self.at_start.get_or_init(|| {
            let survey = self.survey(&self.start(), &names, &vec![0.0; names.len()], false);
            AtStart { gradients: survey.gradients(), sizes: survey.sizes }
        });
        let survey = self.survey(point, &names, &at_start.sizes, true);
        let mut verdict = survey.verdict;
        if !self.has_objective() {
            return verdict;
        }
        // A start with no gradient says nothing about the objective's size, so a point nearby has to.
        let probed = at_start.gradients.iter().all(|&gradient| gradient == 0.0).then(|| {
            self.survey(&self.probe(point, &names, &survey.sizes, &at_start.sizes), &names, &survey.sizes, false)
                .gradients()
        });
        let gradients = probed.as_ref().unwrap_or(&at_start.gradients);
        let force = |name: usize| survey.balances[name].terms.max(gradients[name]);
        let energy = names.mean(|name| survey.sizes[name] * force(name));
        for (name, balance) in survey.balances.iter().enumerate() {
            let reach = names.reach(name, survey.sizes[name], at_start.sizes[name]);
            let divisor = balance.terms.max(FLOOR * gradients[name]).max(FLOOR * energy / reach);
            let ratio = match balance.residual {
                0.0 => 0.0,
                residual if residual.is_finite() => (residual / divisor).min(balance.gain / energy),
                _ => f64::NAN,
            };
            if ratio > verdict.stationarity || ratio.is_nan() {
                (verdict.stationarity, verdict.least_stationary) = (ratio, Some(names.text(self, name)));
            }
        }
        verdict
    }

    pub fn has_objective(&self) -> bool {
        use crate::lang::tree::Statement;
        fn has_cost(body: &[Statement]) -> bool {
            body.iter().any(|statement| match statement {
                Statement::For { body, .. } => has_cost(body),
                Statement::If { then, otherwise, .. } => has_cost(then) || has_cost(otherwise),
                other => matches!(other, Statement::Cost(_)),
            })
        }
        let program = &self.context.program;
        !program.costs.is_empty() || program.agents.iter().any(|agent| has_cost(&agent.body))
    }

    /// Without `with_multipliers`, the gradient is that of the objective alone.
    fn survey(&self, point: &Point, names: &Names, least_sizes: &[f64], with_multipliers: bool) -> Survey {
        let (mut pulls, mut terms) = (AlignedVec::zeros(self.links.len()), AlignedVec::zeros(self.links.len()));
        let (entries, magnitudes) = self.true_entries(point, &mut pulls);
        let sizes = names.sizes(self, point, &magnitudes, least_sizes);
        let lengths: Vec<f64> = (0..names.len()).map(|name| names.length(name, sizes[name])).collect();
        let mut prices = vec![0.0; entries.len()];

        // The costs that read totals go first, since they are part of the totals' prices.
        let pass =
            Pass { problem: self, point, names, entries: &entries, prices: &[], lengths: &lengths, with_multipliers };
        let of_costs = Pass { prices: &prices, ..pass }.run(true, &mut pulls, &mut terms);
        let mut totals = Findings::new(names.len());
        let of_readers = self.sum_by_entry(|entry| entry.is_total, |at| [self.links.sum(2 * at, |link| pulls[link])]);
        let mut bound_multipliers = vec![0.0; entries.len()];
        for (at, entry) in self.entries.iter().enumerate().filter(|(_, entry)| entry.is_total) {
            let (value, length) = (entries[at], lengths[entry.coupling as usize]);
            let slope = entry.curvature * value + entry.slope + of_readers[at][0];
            let claimed = if with_multipliers && entry.role == Role::Coupled { point.prices[at] - slope } else { 0.0 };
            let of_kink =
                kink_slope(claimed.clamp(-entry.weight, entry.weight), entry.weight, value - entry.kink, length);
            // Away from the kink its slope is known, and the bounds have to supply the rest.
            let of_bounds = if with_multipliers && entry.role == Role::Coupled { claimed - of_kink } else { 0.0 };
            let [of_bounds, sum, low, high, length] =
                [of_bounds, value, entry.low, entry.high, length].map(|it| Lanes([it]));
            let multiplier = complementary(of_bounds, sum, low, high, length);
            bound_multipliers[at] = multiplier.sum();
            prices[at] = slope + of_kink + bound_multipliers[at];
            totals.note_excess(value, 0.0, entry.low, entry.high, Place::Total(at));
            totals.gap += displacement(multiplier, sum, low, high).sum();
        }
        let mut found = Pass { prices: &prices, ..pass }.run(false, &mut pulls, &mut terms);
        let [written_cost] = self.ranks().sum_of([found.cost]);
        found.merge(&of_costs);
        found.merge_ranks(self.ranks());
        found.merge(&totals);

        let of_copies = |at| [self.links.sum(2 * at, |link| pulls[link]), self.links.sum(2 * at, |link| terms[link])];
        let sums = self.sum_by_entry(|entry| !entry.is_total, of_copies);
        for ((entry, &value), [pull, terms]) in self.entries.iter().zip(&entries).zip(sums) {
            if !entry.is_total && entry.low < entry.high {
                let (slope, length) = (entry.curvature * value + entry.slope, lengths[entry.coupling as usize]);
                let best = if with_multipliers { (-pull - slope).clamp(-entry.weight, entry.weight) } else { 0.0 };
                let gradient = pull + slope + kink_slope(best, entry.weight, value - entry.kink, length);
                let [gradient, terms, value, low, high] =
                    [gradient, terms + slope.abs() + entry.weight, value, entry.low, entry.high].map(|it| Lanes([it]));
                let mut balances = Balances::NONE;
                balances.note(Mask::ALL, gradient, terms, [value, low, high], length);
                found.balances[entry.coupling as usize].merge(&balances.worst());
            }
        }

        // The top-level costs are read from the text, where nothing cancels that the user did not write.
        let mut evaluator = Evaluator::new(&self.context);
        evaluator.entry_values = &entries;
        let top: f64 = self.context.program.costs.iter().map(|cost| evaluator.value(cost).unwrap_or(f64::NAN)).sum();
        let verdict = Verdict {
            objective: top + self.sense() * written_cost + 0.0,
            violation: found.violation,
            gap: found.gap,
            cost_size: found.cost_size + top.abs(),
            worst: found.worst,
            entries,
            bound_multipliers,
            ..Verdict::default()
        };
        Survey { verdict, sizes, balances: found.balances }
    }

    /// The point, moved a little in a fixed direction that has no symmetry.
    fn probe(&self, point: &Point, names: &Names, sizes: &[f64], start_sizes: &[f64]) -> Point {
        let moved = |value: f64, at: usize, name: usize, low: f64, high: f64| {
            let share = 2.0 * ((at + 1) as f64 * std::f64::consts::SQRT_2).fract() - 1.0;
            let size = if sizes[name] > 0.0 { sizes[name] } else { names.reach(name, 0.0, start_sizes[name]) };
            (value + PROBE * share * size).max(low).min(high)
        };
        let mut probe = point.clone();
        for (at, (entry, value)) in self.entries.iter().zip(&mut probe.entries).enumerate() {
            *value = moved(*value, at, entry.coupling as usize, entry.low, entry.high);
        }
        for (family, of_variables) in self.families.iter().zip(&names.of_variables) {
            for block in 0..family.blocks {
                let (range, low, high) =
                    (family.variable_range(block..block + 1), family.low.numbers(block), family.high.numbers(block));
                for (place, at) in range.enumerate() {
                    let name = of_variables[place / family.lanes];
                    probe.variables[at] =
                        moved(probe.variables[at], at + self.entries.len(), name, low[place], high[place]);
                }
            }
        }
        probe
    }
}

impl Survey {
    fn gradients(&self) -> Vec<f64> {
        self.balances.iter().map(|balance| balance.gradient).collect()
    }
}

/// The slope of `weight |excess|`: `claimed` at the kink, and fading to the true slope within `length` of it.
fn kink_slope(claimed: f64, weight: f64, excess: f64, length: f64) -> f64 {
    if excess == 0.0 {
        claimed
    } else {
        claimed + (weight.copysign(excess) - claimed) * (excess.abs() / length).min(1.0)
    }
}

/// What counts of the multiplier of `low <= value <= high`: it fades to 0 within `length` of its limit.
#[inline(always)]
fn complementary<const L: usize>(
    multiplier: Lanes<L>,
    value: Lanes<L>,
    low: Lanes<L>,
    high: Lanes<L>,
    length: Lanes<L>,
) -> Lanes<L> {
    let slack = multiplier.gt(Lanes::ZERO).select(high - value, value - low);
    (slack.le(Lanes::ZERO) | low.equals(high))
        .select(multiplier, multiplier * (Lanes::ONE - at_most_one(slack / length)))
}

/// How much the objective would change if the value moved to the limit that its multiplier belongs to.
#[inline(always)]
fn displacement<const L: usize>(multiplier: Lanes<L>, value: Lanes<L>, low: Lanes<L>, high: Lanes<L>) -> Lanes<L> {
    (!multiplier.equals(Lanes::ZERO)).keep(multiplier * (multiplier.gt(Lanes::ZERO).select(high, low) - value))
}

/// 1 for NaN too.
#[inline(always)]
fn at_most_one<const L: usize>(share: Lanes<L>) -> Lanes<L> {
    share.lt(Lanes::ONE).select(share, Lanes::ONE)
}
