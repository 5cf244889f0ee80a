//! Du, Wang, Zhou and Mao, "A bi-level globalization strategy for non-convex consensus ADMM and ALADIN".
//!
//! The lower level works on costs that `γ/2 ‖x - z‖²` makes convex. This file is the upper level, which moves z to y
//! whenever that lowers the merit function. Both points are in consensus, so the merit's σ_i never enter its test.

mod lower;
mod quadratic;
mod reduced;

use lower::{LocalUpdate, Lower, Metric};
use quadratic::{Matrix, Vector};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use reduced::Reduced;

use super::curvature::Curvature;
use crate::backend::Iteration;
use crate::error::Result;
use crate::method::driver::checks::Checks;
use crate::method::driver::run::Run;
use crate::method::inspect::{bounds, members};
use crate::method::options::{FROM_ZERO, Knob, Options, POSITIVE, SEED, knob};
use crate::method::{Abilities, Class, Ending, Method};
use crate::problem::{Problem, Role};
use crate::simd::AlignedVec;
use crate::status::Status;

pub(crate) const CADMM: Method = Method {
    name: "cadmm-prox",
    summary: "consensus ADMM on convexified costs, under a merit test (Du and others)",
    class: Class::SmoothConsensus,
    knobs: &[RHO, GAMMA, BETA, LINEARIZED, ROUNDS, PERTURB, SEED],
    run: |run, options| iterate(run, options, Metric::Admm),
    abilities: Abilities::NONE,
};
pub(crate) const CALADIN: Method = Method {
    name: "caladin-prox",
    summary: "consensus ALADIN on convexified costs, under a merit test (Du and others)",
    knobs: &[RHO, GAMMA, BETA, LINEARIZED, ROUNDS, PERTURB, SEED, QUASI_NEWTON],
    run: |run, options| {
        iterate(run, options, if options.or(&QUASI_NEWTON, 0.0) > 0.0 { Metric::QuasiNewton } else { Metric::Exact })
    },
    ..CADMM
};

const RHO: Knob =
    knob("rho", POSITIVE, "the penalty ρ, or the first quasi-Newton B_i; by default from the model's scales");
const GAMMA: Knob =
    knob("gamma", POSITIVE, "γ: the weight that makes the costs convex; by default from their Hessians");
const BETA: Knob = knob("beta", FROM_ZERO, "β: a proximal weight on the consensus step; by default 0");
const LINEARIZED: Knob = knob("linearized", 0.0..=1.0, "1 for the local update (12) or (13); by default it is exact");
const ROUNDS: Knob = knob("rounds", 1.0..=1e6, "so many rounds of the local update (33) or (35); 1 is (32) or (34)");
const PERTURB: Knob =
    knob("perturb", FROM_ZERO, "the relative size of the restart that tests for a saddle; by default 0.01");
const QUASI_NEWTON: Knob = knob("quasi-newton", 0.0..=1.0, "1 for BFGS matrices B_i; by default they are exact");

/// Unless it was given, γ doubles after so many iterations of ADMM or of ALADIN without a move of z.
const PATIENCE: [usize; 2] = [100, 5];
/// γ, as a multiple of the most negative curvature, and at least as a share of the largest.
const MARGIN: f64 = 1.1;
const MIN_GAMMA: f64 = 1e-3;

/// z, the agents' variables there, and Φ(z,z)(z).
#[derive(Clone)]
struct Upper {
    z: Vector,
    variables: AlignedVec,
    merit: f64,
}

fn iterate(run: &mut Run<'_, '_>, options: &Options, metric: Metric) -> Result<Ending> {
    let (problem, reduced) = (run.problem, Reduced::new(run.problem));
    let point = &run.engine.edit()?.point;
    let z = Vector::from_iterator(reduced.entries.len(), reduced.entries.iter().map(|&at| point.entries[at]));
    let mut upper = Upper::at(problem, &reduced, z, point.variables.clone());
    let mut lower = start(run, options, metric, &reduced, &upper);
    let mut random = ChaCha8Rng::seed_from_u64(options.or(&SEED, 0.0) as u64);
    let (is_gamma_free, perturbation) = (options.get(&GAMMA).is_none(), options.or(&PERTURB, 0.01));
    // The merit below which the restart from a stationary point has shown it to be a saddle.
    let mut saddle_below: Option<f64> = None;
    let mut refusals = 0;
    if let Some(ending) = run.limit()? {
        return Ok(ending);
    }
    loop {
        let mut done = lower.iterate(run, &reduced, &upper.z, &upper.variables)?;
        // Φ(z,y)(y) against Φ(z,z)(z), as in (27).
        let trial = Upper::at(problem, &reduced, lower.y.clone(), upper.variables.clone());
        let apart: f64 = reduced.views(&(&trial.z - &upper.z)).iter().map(Vector::norm_squared).sum();
        let is_accepted = trial.merit + 0.5 * lower.gamma * apart < upper.merit;
        refusals = if is_accepted { 0 } else { refusals + 1 };
        if is_accepted {
            upper = trial;
        }
        let is_lost = !done.iteration.combined_residual().is_finite() && upper.merit.is_finite();
        let is_stuck = is_gamma_free && (is_lost || refusals >= PATIENCE[usize::from(metric != Metric::Admm)]);
        if is_stuck {
            (lower.gamma, refusals) = (2.0 * lower.gamma, 0);
            if options.get(&RHO).is_none() && lower.update != LocalUpdate::Exact {
                lower.matrices.iter_mut().for_each(|matrix| *matrix *= 2.0);
            }
            lower.restart(&upper.z, reduced.gradients(&upper.variables));
            done.iteration = Iteration { residual: problem.scales().cost_change, ..Iteration::default() };
        }
        let is_due = is_gamma_free && (run.monitor.iterations + 1).is_power_of_two();
        if is_stuck || is_due || (is_accepted && metric == Metric::Exact) {
            let hessians = reduced.hessians(&upper.variables);
            if is_gamma_free && is_due {
                lower.gamma = lower.gamma.max(-MARGIN * curvature(&hessians).least);
            }
            if metric == Metric::Exact {
                lower.take_hessians(hessians);
            }
        }
        if saddle_below.take_if(|below| upper.merit < *below).is_some() {
            run.monitor.verifier.best = None;
            run.warn("the iterations came to rest at a saddle point, which a perturbed restart has left".to_owned());
        }

        upper.publish(run, &reduced)?;
        done.figures.merit = Some(upper.merit);
        let ending = run.conclude(done)?;
        // The paper has its own way off a saddle.
        let is_saddle = run.monitor.verifier.escape.take().is_some();
        match ending {
            Some(ending)
                if (ending.status == Status::Solved || is_saddle) && perturbation > 0.0 && saddle_below.is_none() =>
            {
                let tolerance = run.monitor.settings.tolerance;
                saddle_below =
                    Some(upper.merit - tolerance * upper.merit.abs().max(1e-3 * problem.scales().cost_change));
                upper = upper.perturbed(problem, &reduced, perturbation, &mut random);
                lower.restart(&upper.z, reduced.gradients(&upper.variables));
                run.checks = Checks::new(tolerance, None);
                if let Some(ending) = run.limit()? {
                    return Ok(ending);
                }
            }
            Some(ending) => return Ok(ending),
            None => {}
        }
    }
}

fn start(run: &mut Run<'_, '_>, options: &Options, metric: Metric, reduced: &Reduced<'_>, upper: &Upper) -> Lower {
    let (problem, hessians) = (run.problem, reduced.hessians(&upper.variables));
    let (curvature, usual) = (curvature(&hessians), &problem.scales().penalties);
    let least_gamma = MIN_GAMMA * usual.iter().copied().fold(curvature.largest, f64::max).max(f64::MIN_POSITIVE.sqrt());
    let gamma = options.or(&GAMMA, least_gamma.max(-MARGIN * curvature.least));
    if gamma < -curvature.least {
        let (name, needed) = (&run.monitor.settings.method, -curvature.least);
        run.warn(format!(
            "`{name}` may not converge: it needs γ above {needed:.3e} to make the costs convex, not {gamma}"
        ));
    }
    let update = match (options.get(&ROUNDS), options.or(&LINEARIZED, 0.0) > 0.0) {
        (Some(rounds), _) => LocalUpdate::Rounds(rounds as usize),
        (None, true) => LocalUpdate::Linearized,
        (None, false) => LocalUpdate::Exact,
    };
    // A linearized update overshoots unless ρ is above the curvature.
    let least_rho = if update == LocalUpdate::Exact { gamma } else { 2.0 * (curvature.largest + gamma) };
    run.penalties = usual.iter().map(|usual| options.or(&RHO, usual.max(least_rho))).collect();
    let entries: Vec<_> = reduced.entries.iter().map(|&at| problem.entries[at]).collect();
    let rho = Vector::from_iterator(entries.len(), entries.iter().map(|entry| run.penalties[entry.coupling as usize]));
    let views = reduced.views(&rho);
    let mut lower = Lower {
        beta: options.or(&BETA, 0.0),
        y: upper.z.clone(),
        matrices: views.iter().map(Matrix::from_diagonal).collect(),
        multipliers: views.iter().map(|view| Vector::zeros(view.len())).collect(),
        last: None,
        combined: f64::INFINITY,
        metric,
        update,
        gamma,
        entries,
    };
    if metric != Metric::Admm {
        lower.restart(&upper.z, reduced.gradients(&upper.variables));
    }
    if metric == Metric::Exact {
        lower.take_hessians(hessians);
    }
    lower
}

fn curvature(hessians: &[Matrix]) -> Curvature {
    let each = hessians.iter().filter(|it| !it.is_empty() && it.norm().is_finite()).map(Matrix::symmetric_eigenvalues);
    each.map(|values| Curvature::between(values.min(), values.max())).fold(Curvature::default(), Curvature::union)
}

impl Upper {
    fn at(problem: &Problem, reduced: &Reduced<'_>, z: Vector, mut variables: AlignedVec) -> Self {
        let of_entries: f64 = reduced.entries.iter().zip(&z).map(|(&at, &value)| problem.entries[at].cost(value)).sum();
        let merit = reduced.go_to(&reduced.views(&z), &mut variables) + of_entries;
        // Any point is better than a start outside a function's domain.
        Self { z, variables, merit: if merit.is_nan() { f64::INFINITY } else { merit } }
    }

    fn perturbed(mut self, problem: &Problem, reduced: &Reduced<'_>, share: f64, random: &mut ChaCha8Rng) -> Self {
        let typical = if self.z.amax() > 0.0 { self.z.norm() / (self.z.len() as f64).sqrt() } else { 1.0 };
        let mut perturb = |value: &mut f64, low: f64, high: f64| {
            let size = share * value.abs().max(typical).min(high - low) * random.random_range(0.5..1.0);
            let moved = |sign: f64| (*value + sign * size).clamp(low, high);
            let sign = if random.random_bool(0.5) { 1.0 } else { -1.0 };
            *value = if moved(sign) == *value { moved(-sign) } else { moved(sign) };
        };
        for (value, &at) in self.z.iter_mut().zip(&reduced.entries) {
            perturb(value, problem.entries[at].low, problem.entries[at].high);
        }
        for ((family, member), agent) in members(problem).zip(&reduced.agents) {
            for &own in &agent.own {
                let bounds = bounds(&problem.families[family], member, own);
                perturb(&mut self.variables[agent.places[own]], bounds.start, bounds.end);
            }
        }
        Self::at(problem, reduced, self.z, self.variables)
    }

    /// Makes this the engine's point.
    fn publish(&self, run: &mut Run<'_, '_>, reduced: &Reduced<'_>) -> Result<()> {
        let (problem, point) = (run.problem, &mut run.engine.edit()?.point);
        point.variables.copy_from_slice(&self.variables);
        reduced.entries.iter().zip(&self.z).for_each(|(&at, &value)| point.entries[at] = value);
        for ((at, member), agent) in members(problem).zip(&reduced.agents) {
            let family = &problem.families[at];
            for (copy, &place) in agent.places[family.shape.privates..].iter().enumerate() {
                let entry = problem.links.entry(crate::method::inspect::link_place(family, member, copy));
                if let Some(entry) = entry.filter(|&entry| problem.entries[entry].role == Role::Private) {
                    point.entries[entry] = self.variables[place];
                }
            }
        }
        Ok(())
    }
}
