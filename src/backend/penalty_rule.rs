//! Lines 11 to 15 of Sun and Sun's Algorithm 3.2. `penalty_factor` in shaders/page.wgsl is the twin.

/// What the end of an inner loop does to β and ρ.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PenaltyRule {
    /// γ: the factor on the penalties, unless ‖z‖ fell by `progress`, which is ω.
    pub growth: f64,
    pub progress: f64,
    /// They rise only after an inner loop that met its test.
    pub is_guarded: bool,
    /// An inner loop ends after so many iterations without its test.
    pub longest: usize,
}

impl PenaltyRule {
    /// The rule as printed, with no end to an inner loop but its test.
    pub const fn printed(growth: f64, progress: f64) -> Self {
        Self { growth, progress, is_guarded: false, longest: u32::MAX as usize }
    }

    /// The factor on the penalties, if the inner loop ends with its iteration number `inner`.
    pub fn factor(&self, inner: usize, is_met: bool, is_slack_slow: bool) -> Option<f64> {
        let rises = is_slack_slow && (is_met || !self.is_guarded);
        (is_met || inner >= self.longest).then_some(if rises { self.growth } else { 1.0 })
    }
}
