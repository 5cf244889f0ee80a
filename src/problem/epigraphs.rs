//! `abs`, `max` and `min` without kinks. Where a smaller `max(a, b)` is never worse, it can be a variable t with the
//! constraints a ≤ t and b ≤ t; likewise `min`, and `abs(a)` as `max(a, −a)`. Nobody outside sees t.

use std::borrow::Cow;

use rayon::prelude::*;

use super::{Family, Point, Problem, Scratch, Sweep, split};
use crate::expr::{Graph, NodeId, Op, Pattern};
use crate::simd::{Lanes, with_lanes};

/// One such variable of a family. They follow the declared variables, the inner ones of a nest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Epigraph {
    pub kind: Piecewise,
    /// The slots of a and b.
    pub operands: [u32; 2],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Piecewise {
    Abs,
    Max,
    Min,
}

impl Piecewise {
    /// Its value, with the derivative of whichever piece applies.
    pub fn node(self, graph: &mut Graph, a: NodeId, b: NodeId) -> NodeId {
        let (if_less, if_more) = match self {
            Self::Abs => return graph.unary(Op::Abs, a),
            Self::Max => (b, a),
            Self::Min => (a, b),
        };
        let is_less = graph.at_most(a, b);
        graph.select(is_less, if_less, if_more)
    }

    /// With the columns (a, b, value).
    pub fn pattern_of_pieces(self) -> Pattern {
        let mut graph = Graph::default();
        let [a, b] = [0, 1].map(|column| graph.leaf(Op::Value, column));
        let value = self.node(&mut graph, a, b);
        Pattern::new(graph, 3, 0, &[(2, value)], &[])
    }

    /// With the columns (a, b, t, first row, second row). Both rows are to be at most 0.
    pub fn pattern_of_rows(self) -> Pattern {
        let mut graph = Graph::default();
        let [a, b, t] = [0, 1, 2].map(|column| graph.leaf(Op::Value, column));
        let b = if self == Self::Abs { graph.negate(a) } else { b };
        let [first, second] =
            [a, b].map(|it| if self == Self::Min { graph.subtract(t, it) } else { graph.subtract(it, t) });
        Pattern::new(graph, 5, 0, &[(3, first), (4, second)], &[])
    }
}

impl Family {
    /// Gives each epigraph variable in `x` the value of its `abs`, `max` or `min`.
    pub fn tighten<const L: usize>(&self, sweep: &mut Sweep<'_, L>, x: &mut [Lanes<L>]) {
        // Each sweep settles one more level of a nest.
        for _ in 0..self.shape.epigraphs.len() {
            let (values, mut is_settled) = (sweep.evaluate(x), true);
            for (epigraph, variable) in self.shape.epigraphs.iter().zip(&mut x[self.shape.declared()..]) {
                let [a, b] = epigraph.operands.map(|slot| values[slot as usize]);
                let value = match epigraph.kind {
                    Piecewise::Abs => a.abs(),
                    Piecewise::Max => a.max(b),
                    Piecewise::Min => a.min(b),
                };
                let value = value.is_finite().select(value, *variable);
                is_settled &= std::mem::replace(variable, value).equals(value).all();
            }
            if is_settled {
                return;
            }
        }
    }
}

impl Problem {
    /// On this rank.
    pub fn has_epigraphs(&self) -> bool {
        self.families.iter().any(|family| !family.shape.epigraphs.is_empty())
    }

    /// The point at which the problem has the values of the model as written.
    pub fn with_tight_epigraphs<'a>(&self, mut point: Cow<'a, Point>) -> Cow<'a, Point> {
        // Top-level costs read totals, and so come after the agents that add to them.
        for of_costs in [false, true] {
            let is_chosen =
                |family: &Family| !family.shape.epigraphs.is_empty() && self.groups[family.group].is_cost == of_costs;
            if !self.ranks().anywhere(self.families.iter().any(is_chosen)) {
                continue;
            }
            let entries = match of_costs {
                true => self.true_entries(&point).0,
                false => self.shared_entries(&point),
            };
            let jobs: Vec<_> = self.jobs.iter().filter(|job| is_chosen(&self.families[job.family])).collect();
            let old = point.variables.clone();
            let pieces = split(&mut point.to_mut().variables, jobs.iter().map(|job| job.variables.clone()));
            (jobs, pieces).into_par_iter().for_each_init(<[Scratch; 2]>::default, |[for_sweep, own], (job, piece)| {
                let family = &self.families[job.family];
                let (variables, privates) = (family.shape.variables(), family.shape.privates);
                with_lanes!(family.lanes, L => {
                    for (block, kept) in job.blocks.clone().zip(Lanes::<L>::rows_mut(piece).chunks_mut(variables)) {
                        let x = own.rows(variables);
                        self.agreed(job.family, block, &old, &entries, x);
                        family.tighten(&mut Sweep::new(family, block, for_sweep), x);
                        kept[..privates].copy_from_slice(&x[..privates]);
                    }
                });
            });
        }
        point
    }
}
