//! The agents as functions f_i of the shared entries alone, with their other variables minimised out.

use super::newton::{self, Penalty, kinks};
use super::quadratic::{Matrix, Vector, solve};
use crate::method::inspect::{Depth, Local, bounds, inspect, link_place, members, variable_place};
use crate::problem::{Point, Problem, Role};

const MAX_NEWTON_STEPS: usize = 50;
const MAX_HALVINGS: usize = 30;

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
    /// By `abs` cost: the place of its slope among the multipliers.
    rows: Vec<usize>,
}

/// The curvature of one f_i.
pub(super) struct Hessian {
    /// Between the kinks.
    pub smooth: Matrix,
    /// What the kinks add over a step that crosses them, as in reweighted least squares.
    pub of_kinks: Matrix,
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
            let rows = family.shape.rows.len();
            agent.rows = (0..rows).map(|row| family.starts.rows + family.place(member, row, rows)).collect();
            agent
        });
        let firsts =
            problem.families.iter().scan(0, |next, family| Some(std::mem::replace(next, *next + family.agents.len())));
        Self { problem, agents: agents.collect(), firsts: firsts.collect(), entries }
    }

    pub fn has_kinks(&self) -> bool {
        self.agents.iter().any(|agent| !agent.rows.is_empty())
    }

    /// `look` gets the agent's position too.
    fn each<T: Send>(
        &self,
        point: &Point,
        depth: Depth,
        look: impl Fn(usize, &Agent, Local<'_>) -> T + Sync,
    ) -> Vec<T> {
        inspect(self.problem, &point.variables, depth, &|_| true, &|local| {
            let at = self.firsts[local.member.0] + local.member.1;
            look(at, &self.agents[at], local)
        })
    }

    /// Each agent's view of y.
    pub fn views(&self, y: &Vector) -> Vec<Vector> {
        self.agents.iter().map(|agent| y.select_rows(&agent.positions)).collect()
    }

    pub fn costs(&self, point: &Point) -> Vec<f64> {
        self.each(point, Depth::Value, |_, _, local| local.cost)
    }

    /// Sets each agent's copies, and minimises its cost over its own variables. Returns the sum of the costs.
    pub fn go_to(&self, views: &[Vector], point: &mut Point) -> f64 {
        for (agent, view) in self.agents.iter().zip(views) {
            agent.write(&agent.copies, view, point);
        }
        if self.has_kinks() || self.agents.iter().any(|agent| !agent.own.is_empty()) {
            self.descend(None, point);
        }
        self.costs(point).iter().sum()
    }

    /// Minimises each agent's cost and penalty over all of its variables. Returns the x_i.
    pub fn minimise(&self, penalties: &[Penalty], point: &mut Point) -> Vec<Vector> {
        self.descend(Some(penalties), point);
        self.agents.iter().map(|agent| agent.read(&agent.copies, point)).collect()
    }

    /// Newton's method with a line search, for all agents at once. The copies move only if they have penalties.
    fn descend(&self, penalties: Option<&[Penalty]>, point: &mut Point) {
        let moving = |agent: &Agent| [if penalties.is_some() { &agent.copies[..] } else { &[] }, &agent.own].concat();
        let moving: Vec<Vec<usize>> = self.agents.iter().map(moving).collect();
        let mut is_moving = vec![true; self.agents.len()];
        for _ in 0..MAX_NEWTON_STEPS {
            let found = self.each(point, Depth::Hessian, |at, agent, local| {
                let (from, penalty) = (agent.read(&moving[at], point), penalties.map(|all| &all[at]));
                is_moving[at].then(|| newton::step(&local, &moving[at], from, penalty))
            });
            let mut steps = Vec::new();
            for (at, (step, slopes)) in found.into_iter().enumerate().filter_map(|(at, it)| Some((at, it?))) {
                self.agents[at].rows.iter().zip(&slopes).for_each(|(&row, &slope)| point.multipliers[row] = slope);
                steps.extend(step.map(|step| (at, step)));
            }
            is_moving.fill(false);
            for halving in 0..=MAX_HALVINGS {
                if steps.is_empty() {
                    break;
                }
                for (at, step) in &mut steps {
                    match halving {
                        0 => {}
                        MAX_HALVINGS => step.to.copy_from(&step.from),
                        _ => step.to = step.from.lerp(&step.to, 0.5),
                    }
                    self.agents[*at].write(&moving[*at], &step.to, point);
                }
                let costs = self.costs(point);
                steps.retain(|&(at, ref step)| {
                    let cost = costs[at] + penalties.map_or(0.0, |all| all[at].cost(&step.to));
                    is_moving[at] = cost < step.cost;
                    !is_moving[at] && cost != step.cost
                });
            }
            if !is_moving.contains(&true) {
                break;
            }
        }
    }

    /// ∇f_i or a subgradient, after [`Self::go_to`].
    pub fn gradients(&self, point: &Point) -> Vec<Vector> {
        self.each(point, if self.has_kinks() { Depth::Hessian } else { Depth::Gradient }, |_, agent, local| {
            let slopes = Vector::from_fn(agent.rows.len(), |row, _| point.multipliers[agent.rows[row]]);
            (kinks(&local).normals * slopes + Vector::from_vec(local.gradient)).select_rows(&agent.copies)
        })
    }

    /// ∇²f_i, after [`Self::go_to`]: the Schur complement of the own variables that are not on a bound.
    pub fn hessians(&self, point: &Point) -> Vec<Hessian> {
        let typical = self.typical_kink(point);
        self.each(point, Depth::Hessian, |_, agent, local| {
            let is_free = |&own: &usize| {
                let (bounds, value) = (bounds(local.family, local.member.1, own), point.variables[agent.places[own]]);
                bounds.start < value && value < bounds.end
            };
            let free: Vec<usize> = agent.own.iter().copied().filter(is_free).collect();
            let complement = |whole: &Matrix| {
                let part = |rows: &[usize], columns: &[usize]| whole.select_rows(rows).select_columns(columns);
                let (kept, across) = (part(&agent.copies, &agent.copies), part(&free, &agent.copies));
                let solved = solve(part(&free, &free), &across);
                solved.map_or(kept.clone(), |solved| kept - across.transpose() * solved)
            };
            let (whole, mut kinks) = (local.dense_hessian(), kinks(&local));
            let smooth = complement(&whole);
            let mut of_kinks = Matrix::zeros(smooth.nrows(), smooth.nrows());
            if typical > 0.0 {
                for (row, mut normal) in kinks.normals.column_iter_mut().enumerate() {
                    normal *= kinks.weights[row] / (kinks.weights[row] * kinks.values[row].abs()).max(typical).sqrt();
                }
                of_kinks = complement(&(whole + &kinks.normals * kinks.normals.transpose())) - &smooth;
            }
            Hessian { smooth, of_kinks }
        })
    }

    /// The mean of the `abs` costs, or 0.
    fn typical_kink(&self, point: &Point) -> f64 {
        if !self.has_kinks() {
            return 0.0;
        }
        let costs = self.each(point, Depth::Hessian, |_, _, local| {
            let kinks = kinks(&local);
            kinks.values.abs().dot(&kinks.weights)
        });
        costs.iter().sum::<f64>() / self.agents.iter().map(|agent| agent.rows.len()).sum::<usize>() as f64
    }
}

impl Agent {
    fn read(&self, variables: &[usize], point: &Point) -> Vector {
        Vector::from_fn(variables.len(), |at, _| point.variables[self.places[variables[at]]])
    }

    fn write(&self, variables: &[usize], values: &Vector, point: &mut Point) {
        variables.iter().zip(values).for_each(|(&at, &value)| point.variables[self.places[at]] = value);
    }
}
