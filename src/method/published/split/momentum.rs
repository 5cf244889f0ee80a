//! Moves the iterate on beyond where the plain iteration left it.

use nalgebra::DVector;

use super::axes::Momentum;
use super::system::{Iterate, System};
use crate::method::published::secants::Secants;

/// The values and the multipliers, scaled so that squared lengths are in units of cost.
type Vector = DVector<f64>;

/// η of Goldstein and others, "Fast alternating direction optimization methods": the fall that avoids a restart.
const FALL: f64 = 0.999;

pub(super) struct Extrapolation {
    /// None for Nesterov's momentum.
    secants: Option<Secants>,
    /// Nesterov's a.
    weight: f64,
    /// The last iteration: where it began and ended, and its residual.
    last: Option<(Vector, Vector, f64)>,
}

impl Extrapolation {
    pub fn new(momentum: Momentum) -> Option<Self> {
        let secants = match momentum {
            Momentum::None => return None,
            Momentum::Nesterov => None,
            Momentum::Anderson(memory) => Some(Secants::new(memory, 0.01, 0.001)),
        };
        Some(Self { secants, weight: 1.0, last: None })
    }

    /// The iteration from `before` has led to the system's iterate, with this residual.
    pub fn apply(&mut self, system: &mut System, before: &Iterate, combined: f64) {
        let of_values = system.unknowns.iter().map(|unknown| unknown.metric.sqrt());
        let of_multipliers = system.rows.iter().map(|row| row.penalty.sqrt().recip());
        let scales = Vector::from_vec(of_values.chain(of_multipliers).collect());
        let [from, to] = [before, &system.now].map(|iterate| {
            Vector::from_vec([&iterate.values[..], &iterate.multipliers].concat()).component_mul(&scales)
        });
        let next = self.next(from, to, combined).component_div(&scales);
        let (values, multipliers) = next.as_slice().split_at(system.unknowns.len());
        system.now = Iterate { values: values.to_vec(), multipliers: multipliers.to_vec() };
    }

    fn next(&mut self, from: Vector, to: Vector, combined: f64) -> Vector {
        let last = self.last.replace((from.clone(), to.clone(), combined));
        let has_fallen = last.as_ref().is_none_or(|last| combined < FALL * last.2);
        if !has_fallen && let Some((_, last_to, _)) = last {
            // Only a step beyond the plain one is taken back.
            let was_plain = (&from - &last_to).norm() <= 1e-12 * from.norm();
            self.secants.iter_mut().for_each(Secants::forget);
            (self.weight, self.last) = (1.0, None);
            return if was_plain { to } else { last_to };
        }
        let weight = self.weight;
        self.weight = 0.5 + 0.5 * (1.0 + 4.0 * weight * weight).sqrt();
        let Some((last_from, last_to, _)) = last else { return to };
        let Some(secants) = &mut self.secants else { return &to + (&to - last_to) * ((weight - 1.0) / self.weight) };
        let h = &from - to;
        secants.learn(&(&from - &last_from), &(&h - last_from + last_to));
        from - secants.solve(&h)
    }
}
