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

/// Replaces the x-step by one projected-gradient step. Every family needs a set with a projection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Linearized {
    /// τ: a variable moves by its slope over τ, or a copy by its slope over τ + ρ.
    pub tau: f64,
    /// If set, each agent keeps its own τ, which starts as `tau`. It rises until the gradient changes by at most τ times
    /// the step, and afterwards falls towards that ratio, to no less than this share of itself.
    pub fall: Option<f64>,
    /// The step is taken with this multiple of τ.
    pub shortening: f64,
    /// A copy too moves by its slope over τ.
    pub linearizes_penalty: bool,
    /// The chance that a term of a cost is in the sample. If it is, it counts for the reciprocal of that.
    pub sample: f64,
    /// An agent's whole cost is one term. It is anyway if no loop adds to it.
    pub samples_agents: bool,
    pub seed: u32,
}

/// shaders/linearized.wgsl makes the same draws.
impl Linearized {
    pub fn draw(&self, family: usize, agent: usize) -> u32 {
        mix(mix(self.seed ^ family as u32).wrapping_add(agent as u32))
    }

    /// From its agent's draw, for the pass that has this start in a pattern's table.
    pub fn draw_term(of_agent: u32, pattern: usize, start: usize) -> u32 {
        mix(mix(of_agent.wrapping_add(pattern as u32)).wrapping_add(start as u32))
    }

    pub fn weight(&self, draw: u32) -> f64 {
        if ((draw >> 8) as f32) < self.sample as f32 * (1 << 24) as f32 { self.sample.recip() } else { 0.0 }
    }
}

fn mix(word: u32) -> u32 {
    let word = (word ^ (word >> 16)).wrapping_mul(0x7feb_352d);
    let word = (word ^ (word >> 15)).wrapping_mul(0x846c_a68b);
    word ^ (word >> 16)
}
