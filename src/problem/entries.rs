//! The entries of shared variables and totals: what the coordinator owns.

/// Its cost, to be minimised, is `curvature/2 v² + slope v + weight |v - kink|`, which is convex.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Entry {
    pub low: f64,
    pub high: f64,
    pub start: f64,
    pub curvature: f64,
    pub slope: f64,
    pub weight: f64,
    pub kink: f64,
    /// For a total, the contributions that are data.
    pub offset: f64,
    pub coupling: u32,
    pub is_total: bool,
    pub role: Role,
}

/// Only a coupled entry needs coordination. The links of the others carry no penalty and no multiplier.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    #[default]
    Coupled,
    /// Its value is its `start`: equal bounds fix it, or no agent can change it.
    Settled,
    /// A shared entry with no cost that one agent uses: its value is that agent's copy.
    Private,
    /// A total with no bounds, no cost and no reader.
    Free,
}

impl Entry {
    pub fn has_cost(&self) -> bool {
        self.curvature != 0.0 || self.slope != 0.0 || self.weight != 0.0
    }

    /// The size of its nearer finite bound, once the contributions that are data have moved there; or 0.
    pub fn least_limit(&self) -> f64 {
        let limits = [self.low, self.high].map(|limit| (limit - self.offset).abs());
        Some(limits[0].min(limits[1])).filter(|limit| limit.is_finite()).unwrap_or(0.0)
    }

    /// The cost, less a constant.
    pub fn cost(&self, value: f64) -> f64 {
        (0.5 * self.curvature * value + self.slope) * value + self.weight * (value - self.kink).abs()
    }

    /// Minimises the cost plus `quadratic/2 x² - linear x` within the bounds.
    #[inline]
    pub fn minimiser(&self, quadratic: f64, linear: f64) -> f64 {
        let curvature = self.curvature + quadratic;
        let force = linear - self.slope;
        let at_kink = force - curvature * self.kink;
        let value = if self.weight > 0.0 && at_kink.abs() <= self.weight {
            self.kink
        } else if curvature == 0.0 && force == 0.0 {
            self.start
        } else {
            (force - self.weight.copysign(at_kink)) / curvature
        };
        if value < self.low {
            self.low
        } else if value > self.high {
            self.high
        } else {
            value
        }
    }
}
