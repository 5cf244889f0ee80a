//! A pass over the agents that differentiates each block at a point, and sums figures by entry.

use rayon::prelude::*;

use crate::problem::segment_sums::{SegmentSums, Terms, add_terms};
use crate::problem::{Block, Cone, Derivatives, Job, Order, Point, Problem, Scratch, Segment, Sweep};
use crate::simd::{Lanes, Mask, in_lanes, with_lanes};
use crate::spread::Spread;

/// The figures that a link adds to its segment.
pub(super) type Figures<T> = [T; 4];

/// What a pass does with each block.
pub(super) trait Visitor: Sync {
    /// What one job finds.
    type Found: Send;
    /// The rows of lanes that it works in, for each variable.
    const ARRAYS: usize;

    fn nothing(&self) -> Self::Found;

    fn visit<const L: usize>(&self, agents: Agents<'_, L>, found: &mut Self::Found);
}

/// A block of agents, in which every copy has its entry's value.
pub(super) struct Agents<'a, const L: usize> {
    pub family: usize,
    pub block: Block<'a, L>,
    pub is_real: Mask<L>,
    pub x: &'a [Lanes<L>],
    /// Evaluated at `x`.
    pub sweep: Sweep<'a, L>,
    /// With the Hessian's diagonal. None if it would not fit in memory.
    pub plan: Option<&'a Derivatives>,
    pub work: &'a mut [Lanes<L>],
    /// One for each part and row.
    pub weights: &'a mut [Lanes<L>],
    pub arrays: &'a mut [Lanes<L>],
    /// By link: its figures, which begin as 0.
    pub links: &'a mut [Figures<Lanes<L>>],
    segments: &'a [Segment],
}

impl<const L: usize> Agents<'_, L> {
    /// A number of each lane's entry.
    #[inline(always)]
    pub fn of_entry(&self, link: usize, numbers: &[f64]) -> Lanes<L> {
        let segments = &self.segments[link * L..][..L];
        Lanes::from_fn(|lane| numbers.get(segments[lane].entry()).copied().unwrap_or(0.0))
    }

    /// Fills `work` with the Jacobian, and with the Hessian's diagonal of the `weights`' sum plus `cost` times the cost.
    #[inline(always)]
    pub fn differentiate(&mut self, cost: f64) {
        self.seed(cost);
        if let Some(plan) = self.plan {
            self.sweep.differentiate(plan, self.work);
        }
    }

    /// Takes the cones' rows out of the `weights`. Each is replaced by its supporting plane yᵀv − ‖y‖ t ≤ 0, where y are
    /// the multipliers of its equations. That holds at the apex too, and leaves v without a gradient.
    #[inline(always)]
    pub fn drop_cones(&mut self) {
        let shape = &self.block.family.shape;
        shape.cones.iter().for_each(|cone| self.weights[shape.parts.len() + cone.row()] = Lanes::ZERO);
    }

    /// A cone's y.
    #[inline(always)]
    pub fn subgradient(&mut self, cone: Cone) -> &mut [Lanes<L>] {
        &mut self.weights[self.block.family.shape.parts.len()..][cone.equations()]
    }

    /// Adds a cone's plane, with ‖y‖ at most `steepness`, to a gradient and the sizes of its terms. Returns its slack.
    #[inline(always)]
    pub fn add_plane(&mut self, cone: Cone, steepness: Lanes<L>, [gradient, terms]: [&mut [Lanes<L>]; 2]) -> Lanes<L> {
        let (x, mut slack) = (self.x, steepness * self.x[cone.height()]);
        for (at, &y) in cone.components().zip(&*self.subgradient(cone)) {
            (gradient[at], terms[at]) = (Lanes::ZERO, Lanes::ZERO);
            slack -= y * x[at];
        }
        gradient[cone.height()] -= steepness;
        terms[cone.height()] += steepness;
        slack
    }

    #[inline(always)]
    pub fn seed(&mut self, cost: f64) {
        let (shape, adjoints) = (&self.block.family.shape, self.sweep.seed().1);
        adjoints[shape.variables()..shape.cost_slot()].copy_from_slice(self.weights);
        adjoints[shape.cost_slot()] = Lanes::splat(cost);
    }

    /// (variable, derivative) for a part, a row or the cost, in that order.
    #[inline(always)]
    pub fn slopes(&self, output: usize) -> impl Iterator<Item = (usize, Lanes<L>)> {
        let each = self.plan.into_iter().flat_map(move |plan| plan.of_output(output));
        each.map(|(variable, at)| (variable, self.work[at]))
    }

    /// The Hessian's diagonal, where it is finite.
    #[inline(always)]
    pub fn curvature(&self, variable: usize) -> Lanes<L> {
        let value = self.plan.map_or(Lanes::ZERO, |plan| self.work[plan.hessian().start + variable]);
        value.is_finite().keep(value)
    }
}

impl Problem {
    /// Visits the agents of the `chosen` families, and adds this rank's figures to `sums`, which is by segment.
    pub(super) fn pass<V: Visitor>(
        &self,
        visitor: &V,
        (point, entries): (&Point, &[f64]),
        chosen: impl Fn(usize) -> bool,
        sums: &mut [Figures<f64>],
    ) -> Vec<V::Found> {
        let jobs: Vec<&Job> = self.jobs.iter().filter(|job| chosen(job.family)).collect();
        let each = jobs.into_par_iter().spread().map_init(<[Scratch; 2]>::default, |scratch, job| {
            with_lanes!(self.families[job.family].lanes, L => {
                in_lanes::<L, _>(#[inline(always)] || self.visit_job::<V, L>(visitor, job, (point, entries), scratch))
            })
        });
        let add = |(found, terms): (V::Found, Terms<4>)| {
            add_terms(terms, sums);
            found
        };
        each.collect::<Vec<_>>().into_iter().map(add).collect()
    }

    #[inline(always)]
    fn visit_job<V: Visitor, const L: usize>(
        &self,
        visitor: &V,
        job: &Job,
        (point, entries): (&Point, &[f64]),
        [for_sweep, own]: &mut [Scratch; 2],
    ) -> (V::Found, Terms<4>) {
        let family = &self.families[job.family];
        let (shape, plan) = (&family.shape, family.derivatives(Order::Diagonal));
        let (variables, links, outputs) = (shape.variables(), shape.links(), shape.cost_slot() - shape.variables());
        let sizes =
            [variables, plan.map_or(0, Derivatives::work), outputs, V::ARRAYS * variables, 4 * links, 4 * links];
        let [x, work, weights, arrays, figures, common] = own.pieces::<L, 6>(sizes);
        let (figures, mut found, mut sums) =
            (figures.as_chunks_mut::<4>().0, visitor.nothing(), SegmentSums::new(self, job, common));
        for position in job.blocks.clone() {
            let (real, segments) =
                (family.agents_in(position), &self.links.segments[family.link_range(position..position + 1)]);
            let is_real = Mask::from_fn(|lane| lane < real);
            self.agreed(job.family, position, &point.variables, entries, x);
            let mut sweep = Sweep::new(family, position, for_sweep);
            sweep.evaluate(x);
            Lanes::clear(figures.as_flattened_mut());
            let (block, links) = (family.block(position), &mut *figures);
            let agents =
                Agents { family: job.family, block, is_real, x, sweep, plan, work, weights, arrays, links, segments };
            visitor.visit(agents, &mut found);
            for (link, &figures) in figures.iter().enumerate() {
                sums.add((position - job.blocks.start, real), link, figures);
            }
        }
        (found, sums.into_terms())
    }
}
