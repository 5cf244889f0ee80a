//! The survey's conditions for convergence, as warnings where they are not met.

use super::axes::{Axes, BREGMAN, Correction, Coupled, Dual, Gradient, Momentum, Order, RHO, TAU, Talk, Turns};
use super::iteration::Split;
use super::tuning::{Tuning, correction_bounds};
use super::variants::{Needs, Variant};
use crate::method::options::Options;

/// Fortin and Glowinski's bound on the dual step size.
const GOLDEN: f64 = 1.618_033_988_749_895;

pub(super) fn warnings(variant: &Variant, split: &Split, tuning: &Tuning, options: &Options) -> Vec<String> {
    let (axes, curvature) = (split.axes, tuning.curvature);
    let Dual { step: s, half: r, damping } = axes.dual;
    let is_crowded = tuning.crowd > 2.0 || (axes.order == Order::Groups(1) && tuning.crowd > 1.0);
    let is_relaxed = matches!(axes.correction, Correction::Relaxation(_) | Correction::Adal(_));
    let groups = split.groups.iter().filter(|group| split.system.unknowns_of(group).next().is_some()).count();
    let [max_relaxation, max_adal] = correction_bounds(tuning.crowd);
    let mut unmet = Vec::new();
    let mut require = |holds: bool, condition: String| unmet.extend((!holds).then_some(condition));

    if r == 0.0 {
        require(s < GOLDEN, format!("a dual step below {GOLDEN:.3}, not {s}"));
    } else if is_crowded {
        let holds = r + s > 0.0 && r <= 1.0 && 1.0 + r + s > r * r + r * s + s * s;
        require(
            holds,
            format!("dual steps with r + s > 0, r ≤ 1 and r² + rs + s² < 1 + r + s, not r = {r} and s = {s}"),
        );
    } else {
        let holds = s < GOLDEN && r.abs() < 1.0 && r + s > 0.0 && r.abs() < 1.0 + s - s * s;
        require(holds, format!("dual steps with r + s > 0 and |r| < min(1, 1 + s - s²), not r = {r} and s = {s}"));
    }
    require(damping == 0.0, "no damping, which leaves the couplings missed; `damped` allows for that".to_owned());
    if is_crowded && !is_relaxed && axes.order != Order::GaussSeidel {
        // Deng and others need P ≥ (n / (2 - τ) - 1) ρ AᵀA in Jacobi's order.
        let needed = if axes.order == Order::Groups(1) { tuning.crowd / (2.0 - s).max(1e-9) } else { tuning.crowd };
        let own = 1.0 + axes.step.proximal + axes.step.crowding * (tuning.crowd - 1.0);
        require(
            own >= needed,
            format!("a proximal matrix of at least {:.3} ρ AᵀA, not {:.3}", needed - 1.0, own - 1.0),
        );
    }
    match axes.correction {
        Correction::Relaxation(Some(size)) => {
            require(size < max_relaxation, format!("a relaxation below {max_relaxation:.3e}, not {size}"));
        }
        Correction::Adal(Some(size)) => require(size < max_adal, format!("τ below 1/q = {max_adal:.3e}, not {size}")),
        Correction::BackSubstitution(size) => require(size < 1.0, format!("a correction step below 1, not {size}")),
        _ => {}
    }
    let lipschitz = tuning.step_size.lipschitz;
    if let Some(tau) = options.get(&TAU) {
        require(tau >= lipschitz, format!("τ at least the Lipschitz constant, about {lipschitz:.3e}, not {tau}"));
    }
    if let Some(weight) = options.get(&BREGMAN) {
        require(
            weight >= -curvature.least,
            format!("a Bregman weight of about {:.3e}, not {weight}", -curvature.least),
        );
    }
    if let Some(rho) = options.get(&RHO).filter(|_| axes.order == Order::CoordinatorFirst && curvature.is_concave()) {
        let needed = curvature.lipschitz();
        require(rho >= needed, format!("ρ above the agents' curvature, about {needed:.3e}, not {rho}"));
    }
    require(variant.needs == Needs::Smooth || !curvature.is_concave(), "convex costs, and some are not".to_owned());
    if groups > 2 && !matches!(axes.correction, Correction::BackSubstitution(_)) && variant.needs != Needs::Smooth {
        let condition = "strongly convex costs with more than two blocks in turn; `back-substitution` does not";
        require(!curvature.is_flat, condition.to_owned());
    }
    if groups > 2 && axes.step.coupled == Coupled::Exact && !tuning.is_last_block_smooth {
        let condition = "strongly convex costs, or a last block without bounds or kinks in every coupling";
        require(!curvature.is_flat, condition.to_owned());
    }
    if let (Turns::Agents(share), true) = (axes.turns, axes.rest.takes_dual_step) {
        // Where a cost is flat, the m dual steps between two turns multiply the multiplier's error by 1 - m s. This
        // keeps the mean square of that below 1.
        let most = (2.0 * share / (2.0 - share)).max(axes.rest.cycle.map_or(0.0, |cycle| 2.0 / cycle as f64));
        require(s < most, format!("a dual step below {most:.3} while blocks that rest take it, not {s}"));
    }
    require(!is_new(axes, variant.axes), "a proof, which the survey does not give for this combination".to_owned());
    let name = options.method.name;
    unmet.into_iter().map(|condition| format!("`{name}` may not converge: it needs {condition}")).collect()
}

/// Whether the options have changed more than step sizes.
fn is_new(axes: Axes, own: Axes) -> bool {
    use std::mem::discriminant;
    let is_on_plain = own.talk == Talk::Coordinator && own.turns == Turns::All && own.momentum == Momentum::None;
    discriminant(&axes.momentum) != discriminant(&own.momentum) && axes.momentum != Momentum::None
        || discriminant(&axes.turns) != discriminant(&own.turns)
        || discriminant(&axes.order) != discriminant(&own.order) && !is_on_plain
        || discriminant(&axes.correction) != discriminant(&own.correction)
        || axes.step.gradient != own.step.gradient && (axes.step.gradient == Gradient::Sampled || !is_on_plain)
}
