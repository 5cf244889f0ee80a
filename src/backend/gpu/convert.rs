//! Between the host's types and the shaders' records.

use super::records::{Batch, Control, Iteration, Loops, PenaltyRule, Restarts, Splitting, limit};
use crate::backend::{self, loops};

impl Batch {
    pub fn new(batch: &backend::Batch, agents: usize) -> Self {
        let plain = Self {
            iterations: batch.iterations as u32,
            stop_below: limit(batch.stop_below),
            memory: batch.memory as u32,
            error_share: batch.accuracy.share as f32,
            max_error: limit(batch.accuracy.most),
            steps: batch.accuracy.steps.min(u32::MAX as usize) as u32,
            agents: agents.max(1) as f32,
            tau: batch.accuracy.linearized.map_or(0.0, |linearized| limit(linearized.tau)),
            tau_fall: batch.accuracy.linearized.and_then(|linearized| linearized.fall).unwrap_or(0.0) as f32,
            shortening: batch.accuracy.linearized.map_or(1.0, |linearized| linearized.shortening as f32),
            linearizes_penalty: batch.accuracy.linearized.is_some_and(|it| it.linearizes_penalty).into(),
            samples_agents: batch.accuracy.linearized.is_some_and(|it| it.samples_agents).into(),
            sampled: batch.accuracy.linearized.map_or(1.0, |linearized| linearized.sample as f32),
            seed: batch.accuracy.linearized.map_or(0, |linearized| linearized.seed),
            ..Self::default()
        };
        let Some(outer) = batch.outer else { return plain };
        let PenaltyRule { growth, progress, is_guarded, longest } = PenaltyRule::new(outer.rule);
        Self {
            has_outer: 1,
            slack_penalty: limit(outer.slack_penalty),
            inner_share: outer.inner_share as f32,
            growth,
            progress,
            is_guarded,
            longest,
            multiplier_limit: limit(outer.multiplier_limit),
            ..plain
        }
    }
}

impl PenaltyRule {
    fn new(rule: backend::PenaltyRule) -> Self {
        Self {
            growth: rule.growth as f32,
            progress: rule.progress as f32,
            is_guarded: rule.is_guarded.into(),
            longest: rule.longest.min(u32::MAX as usize) as u32,
        }
    }
}

impl Iteration {
    pub fn widen(&self) -> backend::Iteration {
        backend::Iteration {
            residual: self.residual.into(),
            error: self.error.into(),
            slack: self.slack.into(),
            rose: self.rose != 0,
            rejected: self.rejected != 0,
            outer_step: (self.growth != 0.0).then_some(self.growth.into()),
            follows_trial: self.follows_trial != 0,
        }
    }
}

impl Control {
    /// As `allowed_error` in numbers.wgsl.
    pub fn allowed_error(&self, batch: &backend::Batch) -> f64 {
        let of_residual =
            if self.has_combined == 0 { f64::INFINITY } else { batch.accuracy.share * f64::from(self.combined) };
        of_residual.min(batch.accuracy.most)
    }
}

impl Restarts {
    pub fn new(restarts: &backend::Restarts) -> Self {
        let backend::Factored { penalty, since_restart, .. } = restarts.next;
        Self {
            splitting: if since_restart.is_some() { Splitting::HalpernStep } else { Splitting::PlainStep } as u32,
            penalty: limit(penalty),
            since_restart: since_restart.unwrap_or(0) as u32,
            iterations: restarts.iterations as u32,
            at_restart: limit(restarts.at_restart),
            last: limit(restarts.last),
            ..Self::default()
        }
    }

    pub fn widen(&self) -> backend::Restarts {
        let since_restart = (self.splitting == Splitting::HalpernStep as u32).then_some(self.since_restart as usize);
        let next = backend::Factored { penalty: self.penalty.into(), since_restart, is_warm: false };
        backend::Restarts {
            next,
            iterations: self.iterations as usize,
            at_restart: self.at_restart.into(),
            last: self.last.into(),
            least_factor: 0.0,
        }
    }
}

fn or_negative(value: Option<f64>) -> f32 {
    value.map_or(-1.0, limit)
}

fn unless_negative(value: f32) -> Option<f64> {
    (value >= 0.0).then_some(value.into())
}

impl Loops {
    pub fn new(loops: &backend::Loops, rounds: usize) -> Self {
        let (approximate, acceleration) = (loops.approximate, loops.acceleration.unwrap_or_default());
        Self {
            rule: PenaltyRule::new(loops.rule),
            multiplier_limit: limit(loops.multiplier_limit),
            last: loops.last.map(or_negative),
            divisor: loops.divisor as f32,
            fading: loops::FADING as f32,
            first_share: loops::FIRST_SHARE as f32,
            c4: or_negative(approximate.map(|it| it.c4)),
            a4: or_negative(approximate.map(|it| it.a4)),
            equation_share: or_negative(approximate.and_then(|it| it.equation_share)),
            least_divided: limit(loops.least_divided()),
            memory: acceleration.memory as u32,
            eta_theta: acceleration.eta_theta as f32,
            eta_w: acceleration.eta_w as f32,
            sigma: limit(acceleration.sigma),
            eta_l: limit(acceleration.eta_l),
            eta_step: limit(acceleration.eta_step),
            first: loops.first.map(or_negative),
            slack_share: loops.slack_share as f32,
            divided: limit(loops.divided),
            residual: or_negative(loops.residual),
            rho: limit(loops.rho),
            last_slack: limit(loops.last_slack),
            inner: loops.inner as u32,
            final_miss: -1.0,
            allowed_error: or_negative(loops.allowed_error()),
            rounds: rounds as u32,
        }
    }

    /// Hands back what has changed.
    pub fn update(&self, loops: &mut backend::Loops) {
        (loops.first, loops.residual) = (self.first.map(unless_negative), unless_negative(self.residual));
        [loops.slack_share, loops.divided, loops.rho, loops.last_slack] =
            [self.slack_share, self.divided, self.rho, self.last_slack].map(f64::from);
        (loops.inner, loops.final_miss) = (self.inner as usize, unless_negative(self.final_miss));
    }
}
