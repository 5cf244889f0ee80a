//! The x-step that a user's own solver supplies, and the multipliers that it does not.

use rayon::prelude::*;

use super::MAX_STEPS;
use super::interior_point::InteriorPoint;
use super::task::{Outcome, Task};
use crate::backend::{State, Trouble};
use crate::custom::{AgentStep, Pull, StepNames};
use crate::error::{Error, ErrorKind};
use crate::problem::{Family, Problem, Scratch, Subject, Sweep};
use crate::simd::{AlignedVec, Lanes, Mask, with_lanes};
use crate::spread::Spread;

/// The error allowed in recovering multipliers, as a share of the model's scale of costs.
const RECOVERY_ERROR: f64 = 1e-15;

pub(super) fn step<const L: usize>(problem: &Problem, task: Task<'_, L>, scratch: &mut Scratch) -> Outcome {
    let (block, family) = (task.block, task.block.family);
    let (shape, group) = (&family.shape, &problem.groups[family.group]);
    let Some(custom) = &group.custom else { unreachable!("only a custom family is planned for it") };
    let (names, first_link) = (names(problem, family), family.link_range(block.position..block.position + 1).start);
    let failed = |lane: usize| Outcome { trouble: Some((lane, Trouble::NotANumber)), ..Outcome::default() };
    if custom.failure().is_some() {
        return failed(0);
    }
    let (mut links, mut pulls, mut bounds, mut values) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for lane in (0..L).filter(|&lane| task.active.get(lane)) {
        // The copies and then the parts, each by rising entry.
        let entry = |link: usize| problem.links.segments[first_link + link * L + lane].entry();
        links.clear();
        links.extend(0..shape.links());
        links.sort_by_key(|&link| (link >= shape.copies.len(), entry(link)));
        pulls.clear();
        pulls.extend(links.iter().map(|&link| {
            let [prox_centre, y, penalty] = [task.prox_centre, task.y, task.rho].map(|all| all[link].0[lane]);
            let first = problem.couplings[problem.entries[entry(link)].coupling as usize].start;
            Pull {
                entry: entry(link) - first,
                target: if penalty > 0.0 { prox_centre - y / penalty } else { prox_centre },
                penalty,
            }
        }));
        let variables = (0..shape.privates).chain(links[..shape.copies.len()].iter().map(|link| shape.privates + link));
        bounds.clear();
        bounds.extend(variables.clone().map(|at| [block.low[at].0[lane], block.high[at].0[lane]]));
        values.clear();
        values.extend(variables.clone().map(|at| task.x[at].0[lane]));

        let position = family.agents[block.position * L + lane] as usize;
        let mut step = AgentStep { position, names: &names, pulls: &pulls, bounds: &bounds, values: &mut values };
        let cause = custom.solver.solve(&mut step).err().map(|cause| cause.to_string());
        let not_finite = || values.iter().find(|it| !it.is_finite()).map(|it| format!("it gave the value {it}"));
        if let Some(cause) = cause.or_else(not_finite) {
            let message = format!(
                "the solver for `{}` failed: {cause}",
                problem.names.name(Subject::Agent { group: family.group, member: position })
            );
            custom.failure().get_or_insert(Error::new(ErrorKind::Model, message));
            return failed(lane);
        }
        for ((at, value), [low, high]) in variables.zip(&values).zip(&bounds) {
            task.x[at].0[lane] = value.clamp(*low, *high);
        }
    }
    let mut sweep = Sweep::new(family, block.position, scratch);
    family.tighten(&mut sweep, task.x);
    for ((u, &value), &prox_centre) in
        task.u.iter_mut().zip(&sweep.evaluate(task.x)[shape.link_slots()]).zip(task.prox_centre)
    {
        *u = task.active.select(value, prox_centre);
    }
    Outcome::default()
}

fn names(problem: &Problem, family: &Family) -> StepNames {
    let (shape, mut names, mut next) = (&family.shape, StepNames::default(), 0);
    for (var, size) in shape.var_sizes.iter().enumerate() {
        names.values.push((problem.names.name(Subject::Var { group: family.group, var }), next..next + size));
        next += size;
    }
    let mut next = 0;
    for (is_total, used) in [(false, &shape.copies), (true, &shape.parts)] {
        for (at, entries) in problem.couplings.iter().enumerate() {
            // One with no entries is neither, and is listed once.
            if entries.clone().next().is_some_and(|first| problem.entries[first].is_total) != is_total {
                continue;
            }
            let (name, end) = (
                problem.names.name(Subject::Coupling(at)),
                next + used.iter().filter(|&&it| it as usize == at).count(),
            );
            names.values.extend((!is_total).then(|| (name.clone(), shape.privates + next..shape.privates + end)));
            names.pulls.push((name, next..end));
            next = end;
        }
    }
    names
}

impl State {
    /// A check needs the multipliers of the custom agents' constraints. They are those of an exact step that starts
    /// at the agents' own answers and has its prox centres there, so it ends there too if those answers are right.
    pub fn recover_custom_multipliers(&mut self, problem: &Problem) {
        let is_custom = |family: &&Family| problem.groups[family.group].custom.is_some();
        for family in problem.families.iter().filter(is_custom).filter(|family| !family.shape.rows.is_empty()) {
            // Without them the check fails, which is an honest ending.
            let Ok(exact) = InteriorPoint::new(problem, family) else { continue };
            let mut multipliers = std::mem::take(&mut self.point.multipliers);
            let blocks = multipliers[family.row_range(0..family.blocks)].par_chunks_mut(family.row_range(0..1).len());
            crate::stop::abandonable(|| {
                blocks.enumerate().spread().for_each_init(<[Scratch; 2]>::default, |scratch, (block, multipliers)| {
                with_lanes!(family.lanes, L => self.recover::<L>(problem, family, &exact, block, multipliers, scratch));
            });
            });
            self.point.multipliers = multipliers;
        }
    }

    fn recover<const L: usize>(
        &self,
        problem: &Problem,
        family: &Family,
        exact: &InteriorPoint,
        block: usize,
        multipliers: &mut [f64],
        scratch: &mut [Scratch; 2],
    ) {
        let links = family.link_range(block..block + 1);
        let [mut u, mut y] = [&self.u, &self.y].map(|all| AlignedVec::from_slice(&all[links.clone()]));
        // The check takes the prices that the agents were answering, not the next ones.
        for (y, link) in y.iter_mut().zip(links.clone()).skip(family.shape.copies.len() * L) {
            *y = problem.coupled_entry(link).map_or(0.0, |entry| self.point.prices[entry]);
        }
        let mut x = AlignedVec::from_slice(&self.point.variables[family.variable_range(block..block + 1)]);
        let mut memory = AlignedVec::zeros(exact.memory() * L);
        let task = Task::<L> {
            block: family.block(block),
            active: Mask::from_fn(|lane| lane < family.agents_in(block)),
            prox_centre: Lanes::rows(&self.u[links.clone()]),
            y: Lanes::rows(&y),
            rho: Lanes::rows(&self.rho[links]),
            u: Lanes::rows_mut(&mut u),
            x: Lanes::rows_mut(&mut x),
            multipliers: Lanes::rows_mut(multipliers),
            memory: Lanes::rows_mut(&mut memory),
            is_fresh: true,
            penalties_changed: true,
            tolerance: RECOVERY_ERROR * problem.scales().cost_change / problem.agents() as f64,
            steps: MAX_STEPS,
        };
        exact.step(task, None, scratch);
    }
}
