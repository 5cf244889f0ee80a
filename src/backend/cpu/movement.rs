//! How far the prox centres and multipliers have moved since they were last seen.

use bytemuck::cast_slice;
use rayon::prelude::*;

use crate::backend::{Movement, State};
use crate::problem::{Job, Problem, split};
use crate::simd::{AlignedVec, Beside, Lanes, in_lanes, with_lanes};
use crate::spread::Spread;

/// The prox centres and the multipliers.
pub(super) struct Seen([Links; 2]);

/// The parts of a total have one price, and the copies of an entry one centre. So a job's blocks are often all alike, and
/// its share of `all` is then never touched.
struct Links {
    all: AlignedVec,
    /// By job: its first block if the rest are like it, and otherwise nothing.
    firsts: Vec<Vec<f64>>,
}

/// One job's share of [`Links`].
type Share<'a> = (&'a mut [f64], &'a mut Vec<f64>);

impl Seen {
    pub fn new(problem: &Problem, state: &State) -> Self {
        let links = || Links { all: AlignedVec::zeros(state.y.len()), firsts: vec![Vec::new(); problem.jobs.len()] };
        let mut this = Self([links(), links()]);
        this.jobs(problem).spread().for_each(|(job, centres, multipliers)| keep(job, state, [centres, multipliers]));
        this
    }

    fn jobs<'a>(
        &'a mut self,
        problem: &'a Problem,
    ) -> impl IndexedParallelIterator<Item = (&'a Job, Share<'a>, Share<'a>)> {
        let [centres, multipliers] = self.0.each_mut().map(|Links { all, firsts }| {
            split(all, problem.jobs.iter().map(|job| job.links.clone())).into_par_iter().zip(firsts)
        });
        (&problem.jobs, centres, multipliers).into_par_iter()
    }

    /// By coupling.
    pub fn movement(&mut self, problem: &Problem, state: &State) -> Vec<Movement> {
        let each = self.jobs(problem).spread().map(|(job, centres, multipliers)| {
            let family = &problem.families[job.family];
            let now = [&state.prox_centre, &state.y, &state.rho].map(|links| &links[job.links.clone()]);
            let seen =
                [&centres, &multipliers].map(|(all, first)| if first.is_empty() { &all[..] } else { &first[..] });
            let moved = with_lanes!(family.lanes, L => compare::<L>(family.shape.links(), now, seen));
            keep(job, state, [centres, multipliers]);
            moved
        });
        let mut all = vec![Movement::default(); problem.couplings.len()];
        for (job, moved) in problem.jobs.iter().zip(each.collect::<Vec<_>>()) {
            let couplings = problem.families[job.family].shape.couplings();
            couplings.zip(moved).for_each(|(coupling, moved)| all[coupling] += moved);
        }
        all
    }
}

fn keep(job: &Job, state: &State, shares: [Share<'_>; 2]) {
    for (now, (all, first)) in [&state.prox_centre, &state.y].into_iter().zip(shares) {
        let (now, size) = (&now[job.links.clone()], job.links.len() / job.blocks.len());
        first.clear();
        if size < now.len() && cast_slice::<_, u8>(&now[size..]) == cast_slice::<_, u8>(&now[..now.len() - size]) {
            first.extend(&now[..size]);
        } else {
            all.copy_from_slice(now);
        }
    }
}

/// By link of an agent. Each of `seen` has all blocks, or one for all.
fn compare<const L: usize>(links: usize, now: [&[f64]; 3], seen: [&[f64]; 2]) -> Vec<Movement> {
    let ([prox_centre, y, rho], seen) = (now.map(Lanes::<L>::rows), seen.map(Lanes::<L>::rows));
    let mut sums = vec![[Lanes::<L>::ZERO; 2]; links];
    in_lanes::<L, _>(
        #[inline(always)]
        || {
            for first in (0..rho.len()).step_by(links.max(1)) {
                let (old_centre, old_y) = (&seen[0][first % seen[0].len()..], &seen[1][first % seen[1].len()..]);
                for (([dual, primal], link), row) in sums.iter_mut().beside(0..).beside(first..) {
                    let (rise, shift) = (y[row] - old_y[link], prox_centre[row] - old_centre[link]);
                    *dual += rho[row].gt(Lanes::ZERO).keep(rise * rise / rho[row]);
                    *primal += rho[row].gt(Lanes::ZERO).keep(shift * shift * rho[row]);
                }
            }
        },
    );
    sums.iter().map(|[dual, primal]| Movement { dual: dual.sum(), primal: primal.sum() }).collect()
}
