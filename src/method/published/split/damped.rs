//! Yang, Jia, Xu, Guan and Spanos, "Damped ADMM for linearly constrained nonconvex optimization": Algorithm 1.
//!
//! The unknowns are the links, so `B_i = I` there is `B_i = A_i` on an agent's variables.

use super::axes::{Axes, Coupled, LG, Step};
use super::balance::Balance;
use super::iteration::Split;
use super::system::{Home, System};
use super::variants::{JACOBI, UNCROWDED};
use crate::error::Result;
use crate::method::driver::run::Run;
use crate::method::inspect::link_place;
use crate::method::options::{ADAPT, FROM_ZERO, Knob, Options, POSITIVE, knob};
use crate::method::published::curvature::{Along, Curvature, has_curved_set};
use crate::method::{Abilities, Class, Ending, Method};
use crate::problem::{Family, Problem};

pub(crate) const METHOD: Method = Method {
    name: "damped",
    summary: "proximal Jacobi steps with a damped multiplier, for nonconvex costs (Yang, Jia and others)",
    class: Class::Linear,
    knobs: &[RHO, ADAPT, TAU, BETA, C, LF, LG],
    run,
    abilities: Abilities::NONE,
};

const RHO: Knob = knob("rho", POSITIVE, "the penalty ρ; by default raised until the limit meets the tolerance");
const TAU: Knob =
    knob("tau", 1e-100..=0.999_999, "the damping τ; by default lowered until the limit meets the tolerance");
const BETA: Knob = knob("beta", FROM_ZERO, "the proximal weight β; by default the least that Theorem 1 allows");
const C: Knob = knob("c", FROM_ZERO, "c in the Lyapunov function (22); by default the least that Theorem 1 allows");
const LF: Knob = knob("lf", FROM_ZERO, "L_f; by default the most negative curvature of an agent's cost");

const AXES: Axes = Axes { step: Step { coupled: Coupled::Linearized, ..UNCROWDED }, ..JACOBI };
const FIRST_DAMPING: f64 = 0.1;
/// The most by which one change of the parameters cuts the limit's miss.
const LARGEST_CUT: f64 = 30.0;

#[derive(Clone, Copy)]
struct Parameters {
    rho: f64,
    tau: f64,
    beta: f64,
    c: f64,
}

/// Theorem 1's matrix conditions, as `2β ≥ excess ρ + (2c + 1)(L_f + L_g)` and `β ≥ crowd ρ`.
struct Theorem {
    excess: f64,
    crowd: f64,
    lf: f64,
    lg: f64,
    /// The penalty that suits the model where nothing asks for more.
    usual_rho: f64,
}

fn run(run: &mut Run<'_, '_>, options: &Options) -> Result<Ending> {
    let (problem, tolerance) = (run.problem, run.monitor.settings.tolerance);
    let mut split = Split::new(run, AXES, options)?;
    let mut theorem = Theorem::new(run, &split, options)?;
    let (is_held, is_fixed) =
        (held_unknowns(problem, &split.system), options.get(&RHO).and(options.get(&TAU)).is_some());
    let mut chosen = theorem.choose(options, None);
    theorem.warnings(problem, chosen).into_iter().for_each(|warning| run.warn(warning));
    apply(run, &mut split, chosen, &is_held);
    if let Some(ending) = run.limit()? {
        return Ok(ending);
    }
    // How far the steps have to die down, and the shortfall when they last had, under the same parameters.
    let (mut depth, mut last_shortfall) = (0.3, f64::INFINITY);
    let (mut iteration, is_free) = (0, options.get(&RHO).is_none() && options.get(&BETA).is_none());
    let mut balance =
        (is_free && options.is_on(&ADAPT, true)).then(|| Balance::new(vec![f64::from(has_curved_set(problem))], false));
    loop {
        iteration += 1;
        let mut done = split.iterate(run)?;
        done.figures.merit = done.figures.merit.map(|lagrangian| lyapunov(&split, lagrangian, chosen, theorem.lg));
        if let Some(ending) = run.conclude(done)? {
            return Ok(ending);
        }
        if let Some(factors) = balance.as_mut().and_then(|it| it.factors(&split.system, iteration, |_| 0)) {
            theorem.usual_rho *= factors[0];
            chosen = theorem.choose(options, Some(chosen.tau / chosen.rho / factors[0]));
            apply(run, &mut split, chosen, &is_held);
            continue;
        }
        let (miss, size) = (largest(&split.system.residuals), largest(&split.system.now.values).max(1.0));
        let (primal, dual) =
            if is_fixed { (0.01 * tolerance, 1e-4) } else { (depth * (miss / size).max(tolerance), 0.1) };
        if !is_settled(&split, primal, dual) {
            continue;
        }
        if is_fixed {
            let message = format!(
                "the damped multiplier has settled where the couplings are missed by τ‖λ‖/ρ, up to {miss:.3e}; \
                 lower `tau` or raise `rho`, or leave one of them to be chosen"
            );
            return run.settle(message);
        }
        run.check()?;
        if let Some(ending) = run.monitor.ending_of_check() {
            return Ok(ending);
        }
        let shortfall = run.verdict.shortfall();
        // Smaller misses cost shorter steps, so they are blamed only for a violation, or an error that has stayed.
        let violation = run.verdict.infeasibility() / tolerance;
        if violation <= 1.0 && shortfall < 0.9 * std::mem::replace(&mut last_shortfall, shortfall) {
            depth *= 0.3;
            continue;
        }
        let cut = 2.0 * if violation > 1.0 { violation } else { shortfall };
        let ratio = chosen.tau / chosen.rho / cut.min(LARGEST_CUT);
        (depth, last_shortfall) = (0.3, f64::INFINITY);
        if ratio * theorem.usual_rho < 1e-12 * tolerance {
            return run.stalled();
        }
        let later = Theorem::new(run, &split, options)?;
        (theorem.lf, theorem.lg) = (theorem.lf.max(later.lf), theorem.lg.max(later.lg));
        chosen = theorem.choose(options, Some(ratio));
        apply(run, &mut split, chosen, &is_held);
    }
}

fn largest(numbers: &[f64]) -> f64 {
    numbers.iter().fold(0.0, |largest, number| number.abs().max(largest))
}

/// Whether the last steps were these shares of what the rows' pulls and misses alone would cause.
fn is_settled(split: &Split, primal: f64, dual: f64) -> bool {
    let system = &split.system;
    let of_misses = system.sum_rows(|row| system.rows[row].penalty * system.residuals[row].powi(2));
    let of_pulls = |at: usize| {
        system.terms(at).map(|(row, _)| system.y_estimate(row).powi(2)).sum::<f64>() / system.unknowns[at].metric
    };
    split.dual_residual() < dual * dual * of_misses
        && system.change_of_values(&split.before.0.values)
            <= primal * primal * (0..system.unknowns.len()).map(of_pulls).sum::<f64>()
}

fn apply(run: &mut Run<'_, '_>, split: &mut Split, Parameters { rho, tau, beta, .. }: Parameters, is_held: &[bool]) {
    split.system.rows.iter_mut().for_each(|row| row.penalty = rho);
    split.axes.dual.damping = tau;
    split.stiffen(run.problem, |unknown| if is_held[unknown] { 0.0 } else { beta });
    run.penalties.fill(rho);
}

/// By unknown: whether it is in no row, and its variable has a proximal term already as a part.
fn held_unknowns(problem: &Problem, system: &System) -> Vec<bool> {
    let only_variables = |family: &Family| {
        let forms = family.forms();
        family.shape.part_slots().map(|slot| forms[slot].only_variable()).collect::<Vec<_>>()
    };
    let (of_parts, mut is_held): (Vec<_>, _) =
        (problem.families.iter().map(only_variables).collect(), vec![false; problem.links.len()]);
    for (at, agent) in system.blocks.iter().filter_map(|block| block.agent) {
        let (family, shape) = (&problem.families[at], &problem.families[at].shape);
        for (part, variable) in of_parts[at].iter().enumerate() {
            if let Some(copy) = variable.and_then(|variable| variable.checked_sub(shape.privates)) {
                is_held[link_place(family, agent, copy)] |=
                    problem.coupled_entry(link_place(family, agent, shape.copies.len() + part)).is_some();
            }
        }
    }
    let of_unknown = |at: usize| {
        matches!(system.unknowns[at].home, Home::Link(link) if is_held[link]) && system.terms(at).next().is_none()
    };
    (0..system.unknowns.len()).map(of_unknown).collect()
}

/// T_c of (22). Its last term is on the latest step, as the proof of Proposition 1 needs.
fn lyapunov(split: &Split, lagrangian: f64, Parameters { rho, tau, c, .. }: Parameters, lg: f64) -> f64 {
    let (system, (before, residuals)) = (&split.system, &split.before);
    let apart = |now: &[f64], before: &[f64]| now.iter().zip(before).map(|(a, b)| (a - b).powi(2)).sum::<f64>();
    let in_q = system.change_of_values(&before.values) - system.change_of_residuals(residuals);
    let read = system.reported.iter().flatten().map(|&at| (system.now.values[at] - before.values[at]).powi(2));
    let of_multipliers = (1.0 - 2.0 * tau * tau) / rho * apart(&system.now.multipliers, &before.multipliers);
    lagrangian - 0.5 * tau / rho * system.sum_rows(|row| system.now.multipliers[row].powi(2))
        + 0.5 * c * (of_multipliers + in_q + lg * read.sum::<f64>())
}

impl Theorem {
    fn new(run: &mut Run<'_, '_>, split: &Split, options: &Options) -> Result<Self> {
        let (problem, state, system) = (run.problem, run.engine.edit()?, &split.system);
        // By entry: the unknowns in its sum, and its copies. AᵀA has a block for each entry.
        let mut sizes = vec![[0.0_f64; 2]; problem.entries.len()];
        let mut usual_rho = f64::INFINITY;
        for (row, size) in system.rows.iter().zip(system.row_sizes()) {
            sizes[row.entry][usize::from(!row.is_sum)] += if row.is_sum { size as f64 } else { 1.0 };
            let of_link = problem.scales().penalties[problem.entries[row.entry].coupling as usize];
            usual_rho = usual_rho.min(of_link / size.max(1) as f64);
        }
        let is_agent = |family: &Family| split.cost.as_ref().is_none_or(|cost| !cost.has(family));
        // The x-steps are exact, so the proof uses L_f only in ⟨∇f(x) − ∇f(y), x − y⟩ ≥ −L_f ‖x − y‖².
        let of_agents = Curvature::over_bounds(problem, &state.point.variables, Along::Links, &is_agent).least;
        let kept = system.unknowns.iter().filter(|unknown| unknown.home == Home::Entry);
        let least = kept.fold(of_agents, |least, unknown| least.min(problem.entries[unknown.entry].curvature));
        Ok(Self {
            excess: sizes.iter().fold(0.0, |most, [sum, _]| most.max(sum - 2.0)),
            crowd: sizes.iter().fold(0.0, |most, [sum, copies]| most.max((sum - 1.0).max(0.0) + copies.sqrt())),
            lf: options.or(&LF, least.abs()),
            lg: options.or(&LG, split.cost.as_ref().map_or(0.0, |cost| cost.lipschitz(problem, system, state))),
            usual_rho: if usual_rho.is_finite() { usual_rho } else { 1.0 },
        })
    }

    fn least_c(tau: f64) -> f64 {
        (2.0 - tau) / (2.0 * tau * (1.0 + tau))
    }

    /// The user's parameters, and for the rest those that give the longest steps with `τ / ρ = ratio`.
    fn choose(&self, options: &Options, ratio: Option<f64>) -> Parameters {
        // With c near 1/τ, the two conditions on β meet where ρ τ is this.
        let product = 2.0 * (self.lf + self.lg) / (2.0 * self.crowd - self.excess).max(1.0);
        let (rho, tau) = match (options.get(&RHO), options.get(&TAU), ratio) {
            (Some(rho), Some(tau), _) => (rho, tau),
            (Some(rho), None, _) => (rho, ratio.map_or(FIRST_DAMPING, |ratio| ratio * rho)),
            (None, Some(tau), Some(ratio)) => (tau / ratio, tau),
            (None, tau, None) => {
                (self.usual_rho.max(product / tau.unwrap_or(FIRST_DAMPING)), tau.unwrap_or(FIRST_DAMPING))
            }
            (None, None, Some(ratio)) => {
                let rho = self.usual_rho.max((product / ratio).sqrt());
                (rho, ratio * rho)
            }
        };
        let c = options.or(&C, Self::least_c(tau));
        let least_beta = (self.crowd * rho).max(0.5 * (self.excess * rho + (2.0 * c + 1.0) * (self.lf + self.lg)));
        Parameters { rho, tau, beta: options.or(&BETA, 1.01 * least_beta), c }
    }

    fn warnings(&self, problem: &Problem, Parameters { rho, tau, beta, c }: Parameters) -> Vec<String> {
        let (least, needed) = (2.0 * beta - self.excess * rho, (2.0 * c + 1.0) * (self.lf + self.lg));
        let conditions = [
            (
                least >= needed,
                format!(
                    "the least eigenvalue of 2ρG_A + 2βG_B - ρAᵀA, {least:.4}, is below (2c + 1)(L_f + L_g) = {needed:.4}"
                ),
            ),
            (
                beta >= self.crowd * rho,
                format!("Q is not positive semidefinite, which needs β ≥ {:.4}", self.crowd * rho),
            ),
            (c >= Self::least_c(tau), format!("c is below (2 - τ) / (2τ(1 + τ)) = {:.4}", Self::least_c(tau))),
            (!has_curved_set(problem), "an agent has a nonlinear equation, so its set is not convex".to_owned()),
        ];
        let unmet = conditions.into_iter().filter(|(holds, _)| !holds);
        unmet.map(|(_, cause)| format!("`damped` may not converge, since Theorem 1 does not apply: {cause}")).collect()
    }
}
