//! Lines 11 to 15 of Sun and Sun's Algorithm 3.2, with safeguards. `penalty_factor` in shaders/page.wgsl is the twin.

/// What the end of an inner loop does to β and ρ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PenaltyRule {
    /// γ: the factor on the penalties, unless ‖z‖ fell by `progress`, which is ω.
    pub growth: f64,
    pub progress: f64,
    /// If set, they rise only after an inner loop that met its test within so many iterations.
    pub quick: Option<usize>,
    /// An inner loop ends after so many iterations without its test, and the penalties then fall by `lowering`.
    pub longest: usize,
    pub lowering: f64,
}

impl PenaltyRule {
    /// The rule as printed, with no end to an inner loop but its test.
    pub const fn printed(growth: f64, progress: f64) -> Self {
        Self { growth, progress, quick: None, longest: u32::MAX as usize, lowering: 1.0 }
    }

    /// The factor on the penalties, if the inner loop ends with its iteration number `inner`.
    pub fn factor(&self, inner: usize, is_met: bool, is_slack_slow: bool) -> Option<f64> {
        let may_rise = is_slack_slow && self.quick.is_none_or(|quick| is_met && inner <= quick);
        match is_met {
            false if inner < self.longest => None,
            false if self.lowering < 1.0 => Some(self.lowering),
            _ => Some(if may_rise { self.growth } else { 1.0 }),
        }
    }
}
