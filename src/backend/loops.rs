//! The decisions of the nested methods: when an inner loop ends, and the tolerances, the penalty and the barrier of the
//! next. These are (43) and (44) of Tang and Daoutidis. shaders/loops.wgsl is the twin.

use super::{Accuracy, PenaltyRule};

/// The first inner tolerances, as a share of the first iteration's residuals.
pub(crate) const FIRST_SHARE: f64 = 0.1;
/// While the slack is large, tolerances far below it only waste iterations. So the default ones are at least a share
/// of the slack, which each rise of the penalty multiplies by this.
pub(super) const FADING: f64 = 0.9;
/// The share of an iteration's residual that an exact x-step may leave.
const EXACT: f64 = 1e-5;

#[derive(Clone, Debug)]
pub(crate) struct Loops {
    pub rule: PenaltyRule,
    /// λ is clamped to ± this.
    pub multiplier_limit: f64,
    /// ε₁ to ε₃.
    pub last: [Option<f64>; 3],
    /// a₁.
    pub divisor: f64,
    pub approximate: Option<Approximate>,
    pub acceleration: Option<Acceleration>,
    /// c₁ to c₃. Those that are not given are set by the first iteration.
    pub first: [Option<f64>; 3],
    pub slack_share: f64,
    /// The power of a₁ for this outer iteration.
    pub divided: f64,
    /// The first test's left side in the last iteration.
    pub residual: Option<f64>,
    /// ρ, or the geometric mean of those of the couplings.
    pub rho: f64,
    /// ‖z‖ at the last outer step, and the iterations since.
    pub last_slack: f64,
    pub inner: usize,
    /// ‖Ax + Bx̄‖, once the paper's stopping rule holds.
    pub final_miss: Option<f64>,
}

/// ELLA's parameters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Approximate {
    pub c4: f64,
    pub a4: f64,
    /// ε₅ / ε₄.
    pub equation_share: Option<f64>,
    pub last_barrier: Option<f64>,
    pub a6: f64,
    pub max_barrier: f64,
}

/// ELLADA's parameters.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Acceleration {
    pub memory: usize,
    pub eta_theta: f64,
    pub eta_w: f64,
    pub sigma: f64,
    pub eta_l: f64,
    pub eta_step: f64,
    /// w is (Bx̄, z), and not (x̄, z).
    pub is_by_link: bool,
}

/// Where the couplings have different penalties, each link is measured in the unit that makes its penalty ρ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Residuals {
    /// (3.11a) to (3.11c) of Sun and Sun.
    pub tests: [f64; 3],
    /// ‖z‖ and ‖Ax + Bx̄‖.
    pub slack: f64,
    pub coupling: f64,
}

impl Loops {
    /// ε₁ᵏ, ε₂ᵏ or ε₃ᵏ.
    fn tolerance(&self, test: usize) -> Option<f64> {
        Some((self.first[test]? / self.divided).max(self.last[test].unwrap_or(0.0)))
    }

    /// ε₄ᵏʳ, for the next x-step.
    fn step_tolerance(&self) -> Option<f64> {
        let Approximate { c4, a4, .. } = self.approximate?;
        Some((c4 * self.residual?.powf(a4)).max(self.tolerance(0)?))
    }

    /// Of an inexact x-step, in units of cost: a gradient ε is worth ε² / ρ, and a missed equation ρ ε².
    pub(super) fn allowed_error(&self) -> Option<f64> {
        let (eps4, share) = (self.step_tolerance()?, self.approximate?.equation_share);
        Some((eps4 * eps4 / self.rho).min(share.map_or(f64::INFINITY, |share| self.rho * (share * eps4).powi(2))))
    }

    pub fn accuracy(&self, usual: Accuracy) -> Accuracy {
        match self.allowed_error() {
            Some(most) => Accuracy { share: 1e20, most, ..usual },
            None => Accuracy { share: EXACT, most: usual.most * EXACT / usual.share, ..usual },
        }
    }

    /// bᵏ.
    pub fn barrier(&self) -> Option<f64> {
        let Approximate { last_barrier, a6, max_barrier, .. } = self.approximate?;
        let barrier = match (last_barrier, self.tolerance(0), self.last[0]) {
            (Some(eps6), Some(now), Some(eps1)) => eps6 * (now / eps1).powf(a6),
            _ => max_barrier / self.divided.powf(a6),
        };
        Some(barrier.max(last_barrier.unwrap_or(1e-16 * max_barrier)).min(max_barrier))
    }

    /// The `divided` at which the barrier is down to ε₆, where it does not follow ε₁ᵏ.
    pub(super) fn least_divided(&self) -> f64 {
        let approximate = self.approximate.filter(|_| self.last[0].is_none());
        approximate.and_then(|it| Some((it.max_barrier / it.last_barrier?).powf(it.a6.recip()))).unwrap_or(0.0)
    }

    /// To be called once for each iteration. If the inner loop ends, returns the factor on the penalties.
    pub fn decide(&mut self, residuals: &Residuals) -> Option<f64> {
        self.inner += 1;
        let (is_met, Residuals { tests, slack, .. }) = (self.is_met(residuals), *residuals);
        let fell = slack <= self.rule.progress * self.last_slack;
        let is_largest = !self.rule.is_guarded || slack >= (tests[0] / self.rho).max(tests[2]);
        let growth = self.rule.factor(self.inner, is_met, !fell && is_largest)?;
        self.final_miss = self.is_final(residuals).then_some(residuals.coupling);
        (self.rho, self.last_slack, self.inner) = (self.rho * growth, residuals.slack, 0);
        self.divided *= self.divisor;
        self.slack_share *= if growth > 1.0 { FADING } else { 1.0 };
        Some(growth)
    }

    /// Begins a new inner loop, after the penalties were lowered by this factor.
    pub fn restart(&mut self, factor: f64) {
        (self.rho, self.last_slack, self.inner) = (self.rho * factor, f64::INFINITY, 0);
    }

    fn is_met(&mut self, residuals: &Residuals) -> bool {
        let (eps4, rho) = (self.step_tolerance(), self.rho);
        let was_exact_enough = eps4 <= self.tolerance(0) || eps4 <= Some(self.slack_share * rho * residuals.slack);
        let c1 = *self.first[0].get_or_insert(FIRST_SHARE * residuals.tests[0].max(rho * residuals.slack));
        self.first[1].get_or_insert(c1);
        self.first[2].get_or_insert(c1 / rho);
        self.residual = Some(residuals.tests[0]);
        let least = [rho, rho, 1.0].map(|unit| self.slack_share * unit * residuals.slack);
        let holds = |test: usize| residuals.tests[test] <= self.tolerance(test).unwrap_or(0.0).max(least[test]);
        was_exact_enough && (0..3).all(holds)
    }

    /// Whether the final tolerances were given and are met: (25), and for ELLA line 4 of Algorithm 2.
    fn is_final(&self, residuals: &Residuals) -> bool {
        let sizes = [residuals.tests[0], residuals.tests[1], residuals.coupling];
        let is_tight = self.last[0].is_none_or(|eps4| self.tolerance(0) <= Some(eps4));
        let is_exact_enough = self.approximate.is_none() || (is_tight && self.divided >= self.least_divided());
        let are_met = sizes.into_iter().zip(self.last).all(|(size, last)| last.is_none_or(|last| size <= last));
        self.last[2].is_some() && are_met && is_exact_enough
    }
}
