//! One round of x-steps, for a method that coordinates the agents itself.

use super::Accuracy;

/// A family, and a position among its agents.
pub(crate) type Member = (usize, usize);

#[derive(Clone, Copy, Debug)]
pub(crate) struct Turn<'a> {
    /// The agents that step, sorted. None for all.
    pub agents: Option<&'a [Member]>,
    /// All agents together may leave its `most` as error.
    pub accuracy: Accuracy,
}

/// Replaces the x-step by one projected-gradient step of a fixed length. Every family needs a set with a projection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Linearized {
    /// τ: a variable moves by its slope over τ, or a copy by its slope over τ + ρ.
    pub tau: f64,
    /// The chance that an agent's cost is in the sample. If it is, it counts for the reciprocal of that.
    pub sample: f64,
    pub seed: u32,
}

impl Linearized {
    /// The weight of an agent's cost. shaders/linearized.wgsl has the same hash.
    pub fn weight(&self, family: usize, agent: usize) -> f64 {
        let mix = |word: u32| {
            let word = (word ^ (word >> 16)).wrapping_mul(0x7feb_352d);
            let word = (word ^ (word >> 15)).wrapping_mul(0x846c_a68b);
            word ^ (word >> 16)
        };
        let drawn = mix(mix(self.seed ^ family as u32).wrapping_add(agent as u32)) >> 8;
        if f64::from(drawn) < self.sample * f64::from(1 << 24) { self.sample.recip() } else { 0.0 }
    }
}
