//! The tolerances and the barrier, from one outer iteration to the next: (43) and (44) of Tang and Daoutidis.

use super::knobs;
use super::residuals::Residuals;
use crate::backend::Accuracy;
use crate::method::driver::run::Run;
use crate::method::options::Options;

/// The first inner tolerances, as a share of the first iteration's residuals.
const FIRST_SHARE: f64 = 0.1;
/// While the slack is large, tolerances far below it only waste iterations. So the default ones are at least a share
/// of the slack, which each outer iteration multiplies by this.
const FADING: f64 = 0.9;
/// The share of an iteration's residual that an exact x-step may leave.
const EXACT: f64 = 1e-5;
/// The first barrier parameter, as a share of the model's scale of costs for each variable.
const FIRST_BARRIER: f64 = 1e-3;

pub(super) struct Schedule {
    /// c₁ to c₃. Those that are not given are set by the first iteration.
    first: [Option<f64>; 3],
    slack_share: f64,
    /// ε₁ to ε₃.
    last: [Option<f64>; 3],
    /// a₁, and its power for this outer iteration.
    divisor: f64,
    divided: f64,
    approximate: Option<Approximate>,
}

/// ELLA's parameters.
struct Approximate {
    c4: f64,
    a4: f64,
    /// ε₅ / ε₄.
    equation_share: Option<f64>,
    last_barrier: Option<f64>,
    a6: f64,
    max_barrier: f64,
    /// The first residual of the last iteration.
    residual: Option<f64>,
}

impl Schedule {
    pub fn new(run: &Run<'_, '_>, options: &Options, is_approximate: bool) -> Self {
        let last = [knobs::EPS1, knobs::EPS2, knobs::EPS3].map(|knob| options.get(&knob));
        let is_usual = [knobs::C1, knobs::C2, knobs::C3, knobs::LAMBDA].iter().all(|knob| options.get(knob).is_none());
        let variables = run.problem.sizes.variables.max(1) as f64;
        let approximate = Approximate {
            c4: options.or(&knobs::C4, 0.1),
            a4: options.or(&knobs::A4, 1.0),
            equation_share: options.get(&knobs::EPS5).zip(last[0]).map(|(eps5, eps4)| eps5 / eps4),
            last_barrier: options.get(&knobs::EPS6),
            a6: options.or(&knobs::A6, 2.0),
            max_barrier: options.or(&knobs::BARRIER, FIRST_BARRIER * run.problem.scales().cost_change / variables),
            residual: None,
        };
        Self {
            first: [knobs::C1, knobs::C2, knobs::C3].map(|knob| options.get(&knob)),
            slack_share: if is_usual { FIRST_SHARE } else { 0.0 },
            last: [last[0], last[1].or(last[0]), last[2]],
            divisor: options.or(&knobs::A1, 1.5),
            divided: 1.0,
            approximate: is_approximate.then_some(approximate),
        }
    }

    /// ε₁ᵏ, ε₂ᵏ or ε₃ᵏ.
    fn tolerance(&self, test: usize) -> Option<f64> {
        Some((self.first[test]? / self.divided).max(self.last[test].unwrap_or(0.0)))
    }

    /// ε₄ᵏʳ, for the next x-step.
    fn step_tolerance(&self) -> Option<f64> {
        let Approximate { c4, a4, residual, .. } = self.approximate.as_ref()?;
        Some((c4 * (*residual)?.powf(*a4)).max(self.tolerance(0)?))
    }

    /// A back end counts errors in units of cost: a gradient ε is worth ε² / ρ, and a missed equation ρ ε².
    pub fn accuracy(&self, usual: Accuracy, rho: f64) -> Accuracy {
        let (Some(approximate), Some(eps4)) = (&self.approximate, self.step_tolerance()) else {
            return Accuracy { share: EXACT, most: usual.most * EXACT / usual.share, ..usual };
        };
        let of_equations = approximate.equation_share.map_or(f64::INFINITY, |share| rho * (share * eps4).powi(2));
        Accuracy { share: 1e20, most: (eps4 * eps4 / rho).min(of_equations), ..usual }
    }

    /// bᵏ.
    pub fn barrier(&self) -> Option<f64> {
        let Approximate { last_barrier, a6, max_barrier, .. } = *self.approximate.as_ref()?;
        let barrier = match (last_barrier, self.tolerance(0), self.last[0]) {
            (Some(eps6), Some(now), Some(eps1)) => eps6 * (now / eps1).powf(a6),
            _ => max_barrier / self.divided.powf(a6),
        };
        Some(barrier.max(last_barrier.unwrap_or(1e-16 * max_barrier)).min(max_barrier))
    }

    /// Whether the inner loop ends with these residuals. To be called once for each iteration.
    pub fn is_met(&mut self, residuals: &Residuals, rho: f64) -> bool {
        let was_exact_enough = self.step_tolerance() <= self.tolerance(0);
        let size = residuals.tests[0].max(rho * residuals.slack);
        let c1 = *self.first[0].get_or_insert(FIRST_SHARE * size);
        self.first[1].get_or_insert(c1);
        self.first[2].get_or_insert(c1 / rho);
        if let Some(approximate) = &mut self.approximate {
            approximate.residual = Some(residuals.tests[0]);
        }
        let least = [rho, rho, 1.0].map(|unit| self.slack_share * unit * residuals.slack);
        let holds = |test: usize| residuals.tests[test] <= self.tolerance(test).unwrap_or(0.0).max(least[test]);
        was_exact_enough && (0..3).all(holds)
    }

    /// Whether the final tolerances were given and are met: (25), and for ELLA line 4 of Algorithm 2.
    pub fn is_final(&self, residuals: &Residuals) -> bool {
        let sizes = [residuals.tests[0], residuals.tests[1], residuals.coupling];
        let is_exact_enough = self.approximate.as_ref().is_none_or(|approximate| {
            self.last[0].is_none_or(|eps4| self.tolerance(0) <= Some(eps4))
                && approximate.last_barrier.is_none_or(|eps6| self.barrier() <= Some(eps6))
        });
        let are_met = sizes.into_iter().zip(self.last).all(|(size, last)| last.is_none_or(|last| size <= last));
        self.last[2].is_some() && are_met && is_exact_enough
    }

    pub fn tighten(&mut self) {
        self.divided *= self.divisor;
        self.slack_share *= FADING;
    }
}
