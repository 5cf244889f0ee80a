//! The agents as functions f_i of the shared entries alone, with their other variables minimised out.

use super::quadratic::{Matrix, Vector, convexified, minimise, solve};
use crate::method::inspect::{Depth, Local, bounds, inspect, link_place, members, variable_place};
use crate::problem::{Entry, Problem, Role};

const MAX_NEWTON_STEPS: usize = 50;
const MAX_HALVINGS: usize = 30;
/// A Newton step that promises less than this share of an agent's cost is not taken.
const NEGLIGIBLE: f64 = 1e-15;

pub(super) struct Reduced<'a> {
    problem: &'a Problem,
    /// The coupled entries, which are the paper's y.
    pub entries: Vec<usize>,
    pub agents: Vec<Agent>,
    /// By family: its first agent among all.
    firsts: Vec<usize>,
}

/// Variables are counted within the agent.
#[derive(Default)]
pub(super) struct Agent {
    /// For each coupled copy: its variable, its link, and its position in y.
    pub copies: Vec<usize>,
    pub links: Vec<usize>,
    pub positions: Vec<usize>,
    /// The variables that it alone moves.
    pub own: Vec<usize>,
    /// By variable: its place among those of all agents.
    pub places: Vec<usize>,
}

/// An agent's Newton step in its own variables.
struct Step {
    from: Vector,
    to: Vector,
    cost: f64,
}

impl<'a> Reduced<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let entries: Vec<usize> =
            (0..problem.entries.len()).filter(|&at| problem.entries[at].role == Role::Coupled).collect();
        let agents = members(problem).map(|(at, member)| {
            let (family, mut agent) = (&problem.families[at], Agent::default());
            for variable in 0..family.shape.variables() {
                agent.places.push(variable_place(family, member, variable));
                let link = variable.checked_sub(family.shape.privates).map(|copy| link_place(family, member, copy));
                if let Some((link, entry)) = link.and_then(|link| Some((link, problem.coupled_entry(link)?))) {
                    agent.copies.push(variable);
                    agent.links.push(link);
                    agent.positions.push(entries.partition_point(|&at| at < entry));
                } else if !bounds(family, member, variable).is_empty() {
                    agent.own.push(variable);
                }
            }
            agent
        });
        let firsts =
            problem.families.iter().scan(0, |next, family| Some(std::mem::replace(next, *next + family.agents.len())));
        Self { problem, agents: agents.collect(), firsts: firsts.collect(), entries }
    }

    fn each<T: Send>(&self, variables: &[f64], depth: Depth, look: impl Fn(&Agent, Local<'_>) -> T + Sync) -> Vec<T> {
        inspect(self.problem, variables, depth, &|_| true, &|local| {
            look(&self.agents[self.firsts[local.member.0] + local.member.1], local)
        })
    }

    /// Each agent's view of y.
    pub fn views(&self, y: &Vector) -> Vec<Vector> {
        self.agents.iter().map(|agent| y.select_rows(&agent.positions)).collect()
    }

    /// Sets each agent's copies, and minimises its cost over its own variables. Returns the sum of the costs.
    pub fn go_to(&self, views: &[Vector], variables: &mut [f64]) -> f64 {
        for (agent, view) in self.agents.iter().zip(views) {
            agent.copies.iter().zip(view).for_each(|(&copy, &value)| variables[agent.places[copy]] = value);
        }
        let costs = |variables: &[f64]| self.each(variables, Depth::Value, |_, local| local.cost);
        let has_own = self.agents.iter().any(|agent| !agent.own.is_empty());
        for _ in 0..if has_own { MAX_NEWTON_STEPS } else { 0 } {
            let mut steps = self.each(variables, Depth::Hessian, |agent, local| newton_step(agent, &local, variables));
            let mut has_moved = false;
            for halving in 0..=MAX_HALVINGS {
                if steps.iter().all(Option::is_none) {
                    break;
                }
                let length = if halving < MAX_HALVINGS { 0.5_f64.powi(halving as i32) } else { 0.0 };
                for (agent, step) in
                    self.agents.iter().zip(&steps).filter_map(|(agent, step)| Some((agent, step.as_ref()?)))
                {
                    let trial = step.from.lerp(&step.to, length);
                    agent.own.iter().zip(&trial).for_each(|(&own, &value)| variables[agent.places[own]] = value);
                }
                for (step, cost) in steps.iter_mut().zip(costs(variables)) {
                    has_moved |= step.take_if(|step| cost <= step.cost).is_some_and(|step| cost < step.cost);
                }
            }
            if !has_moved {
                break;
            }
        }
        costs(variables).iter().sum()
    }

    /// ∇f_i, after [`Self::go_to`].
    pub fn gradients(&self, variables: &[f64]) -> Vec<Vector> {
        self.each(variables, Depth::Gradient, |agent, local| {
            Vector::from_vec(local.gradient).select_rows(&agent.copies)
        })
    }

    /// ∇²f_i, after [`Self::go_to`]: the Schur complement of the own variables that are not on a bound.
    pub fn hessians(&self, variables: &[f64]) -> Vec<Matrix> {
        self.each(variables, Depth::Hessian, |agent, local| {
            let is_free = |&own: &usize| {
                let (bounds, value) = (bounds(local.family, local.member.1, own), variables[agent.places[own]]);
                bounds.start < value && value < bounds.end
            };
            let (whole, free) = (local.dense_hessian(), agent.own.iter().copied().filter(is_free).collect::<Vec<_>>());
            let part = |rows: &[usize], columns: &[usize]| whole.select_rows(rows).select_columns(columns);
            let (kept, across) = (part(&agent.copies, &agent.copies), part(&free, &agent.copies));
            let solved = solve(part(&free, &free), &across);
            solved.map_or(kept.clone(), |solved| kept - across.transpose() * solved)
        })
    }
}

fn newton_step(agent: &Agent, local: &Local<'_>, variables: &[f64]) -> Option<Step> {
    let from = Vector::from_iterator(agent.own.len(), agent.own.iter().map(|&own| variables[agent.places[own]]));
    let gradient = Vector::from_iterator(agent.own.len(), agent.own.iter().map(|&own| local.gradient[own]));
    let hessian = local.dense_hessian().select_rows(&agent.own).select_columns(&agent.own);
    // Where the cost is straight, the step is at most a thousand times the variables' size.
    let least = 1e-3 * gradient.amax() / from.amax().max(1.0) + f64::MIN_POSITIVE.sqrt();
    let (hessian, mut to) = (convexified(hessian, least), from.clone());
    let limits = agent.own.iter().map(|&own| bounds(local.family, local.member.1, own));
    let entries: Vec<Entry> = limits.map(|it| Entry { low: it.start, high: it.end, ..Entry::default() }).collect();
    minimise(&hessian, &(&hessian * &from - &gradient), &entries, &mut to);
    (gradient.dot(&(&from - &to)) > NEGLIGIBLE * local.cost.abs()).then_some(Step { from, to, cost: local.cost })
}
