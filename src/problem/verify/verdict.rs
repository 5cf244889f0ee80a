//! What a check has found, and whether that is good enough.

use super::conditions::Sums;
use crate::problem::Point;

/// The gap may be this many tolerances of the objective's scale.
const TOLERANCES: f64 = 3.0;
/// An objective within this many gaps of 0 cannot be told from it, and has no scale. It gets a share of its variation.
const NEAR_ZERO: f64 = 10.0;
const AT_ZERO: f64 = 1e-4;
/// Costs that vary by less have died out, as exp(−x) does, and their infimum is as good as reached.
const MIN_VARIATION: f64 = 1e-20;
/// The gap that rounding explains, relative to Σ terms × |value|.
const ROUNDING: f64 = 4e-15;

#[derive(Clone, Debug, Default)]
pub(crate) struct Verdict {
    /// In the model's own sense.
    pub objective: f64,
    pub violation: f64,
    /// The largest excess of a row over its own scale.
    pub miss: f64,
    /// The largest excess in a row's own units.
    pub(in crate::problem) excess: f64,
    pub stationarity: f64,
    pub gap: Gap,
    /// Where the larger of `violation` and `miss` is.
    pub worst: Option<Place>,
    /// The variable that is least stationary, as it was declared. None if a multiplier with slack is worse.
    pub least_stationary: Option<String>,
    /// The shared entries, and the totals as their parts add up.
    pub entries: Vec<f64>,
    /// By entry: a total's price; the multiplier of its bounds, positive at the upper one; the slope of an `abs` cost.
    pub prices: Vec<f64>,
    pub bound_multipliers: Vec<f64>,
    pub kink_slopes: Vec<f64>,
    /// Otherwise the point's multipliers were taken as 0.
    pub has_multipliers: bool,
    /// By name.
    pub lengths: Vec<f64>,
    /// (place, bound) for the private variables and the shared entries that are all but at a bound.
    pub(in crate::problem) snaps: Vec<(usize, f64)>,
    pub(in crate::problem) entry_snaps: Vec<(usize, f64)>,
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

/// How far the objective may be from the optimum, in its own units.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Gap {
    /// Σ |multiplier| × slack.
    pub complementarity: f64,
    /// What the violations have bought.
    pub bought: f64,
    /// What a step of the variables can gain.
    pub gain: f64,
    /// Otherwise `gain` comes from the Hessian's diagonal, which does not tell here.
    pub is_known: bool,
    /// The objective's size, and that without its constant.
    size: f64,
    pub scale: f64,
    /// How much the costs change over the variables' own sizes.
    pub variation: f64,
    /// What one variable's share of the objective typically is.
    pub typical: f64,
    /// The gap that is allowed if the scale cannot be told from 0, and that which rounding explains.
    at_zero: f64,
    rounding: f64,
    tolerance: f64,
}

impl Gap {
    pub(super) fn new(objective: f64, sums: &Sums<f64>, tolerance: f64) -> Self {
        let scale = objective.abs().min(sums.variation);
        let least_scale = AT_ZERO * sums.variation.max(sums.wide_variation.clamp(MIN_VARIATION, 1.0));
        // One outsized agent sets a mean, but hardly moves a geometric mean.
        let mean = scale.max(least_scale) / sums.variables.max(1.0);
        let geometric_mean = if sums.costed > 0.0 { (sums.logarithms / sums.costed).exp2() } else { mean };
        Self {
            complementarity: sums.complementarity,
            bought: sums.bought,
            gain: sums.gain,
            is_known: sums.doubtful == 0.0,
            size: objective.abs(),
            scale,
            variation: sums.variation,
            typical: mean.min(geometric_mean.max(AT_ZERO * mean)),
            at_zero: tolerance * least_scale,
            rounding: ROUNDING * sums.magnitude,
            tolerance,
        }
    }

    pub fn value(&self) -> f64 {
        self.complementarity + self.bought + self.gain
    }

    /// The most that passes, if the gap is `value`.
    pub fn allowed(&self, value: f64) -> f64 {
        let share = TOLERANCES * self.tolerance;
        let floor = if self.size <= NEAR_ZERO * value { self.at_zero } else { self.at_zero.min(share * self.size) };
        (share * self.scale).max(self.rounding).max(floor)
    }

    /// The most that passes with any gap.
    pub fn max_allowed(&self) -> f64 {
        self.allowed(self.at_zero)
    }

    /// `value` over what is allowed.
    pub fn ratio(&self, value: f64) -> f64 {
        match value {
            0.0 => 0.0,
            _ if value.is_nan() => f64::INFINITY,
            _ => value / self.allowed(value),
        }
    }
}

impl Verdict {
    /// A verdict that holds nothing but the entries' values.
    pub fn of_entries(entries: Vec<f64>) -> Self {
        Self { entries, ..Self::default() }
    }

    /// The larger of the violation and the miss.
    pub fn infeasibility(&self) -> f64 {
        if self.violation.is_nan() { f64::INFINITY } else { self.violation.max(self.miss) }
    }

    /// The largest of the relative figures; infinite if anything is not a number.
    pub fn error(&self) -> f64 {
        let is_defined = self.objective.is_finite() && !self.stationarity.is_nan();
        if is_defined { self.infeasibility().max(self.stationarity) } else { f64::INFINITY }
    }

    /// The factor by which the errors still have to fall, as far as they are known.
    pub fn shortfall(&self) -> f64 {
        (self.error() / self.gap.tolerance).max(self.gap.ratio(self.gap.value()))
    }

    pub fn is_solved(&self) -> bool {
        self.gap.is_known && self.shortfall() <= 1.0
    }

    pub fn is_feasible(&self) -> bool {
        self.infeasibility() <= self.gap.tolerance
    }

    pub fn passes_all_but_gap(&self) -> bool {
        !self.is_solved() && self.error() <= self.gap.tolerance
    }

    /// Whether only a Newton system can tell if the point is solved.
    pub fn awaits_gap(&self) -> bool {
        self.passes_all_but_gap() && self.gap.complementarity + self.gap.bought <= self.gap.max_allowed()
    }

    /// Whether this rank has a variable that is all but at a bound.
    pub fn can_snap(&self) -> bool {
        !(self.snaps.is_empty() && self.entry_snaps.is_empty())
    }

    /// Puts the variables that are all but at a bound on it.
    pub fn snap(&self, point: &mut Point) {
        self.snaps.iter().for_each(|&(at, bound)| point.variables[at] = bound);
        self.entry_snaps.iter().for_each(|&(at, bound)| point.entries[at] = bound);
    }
}
