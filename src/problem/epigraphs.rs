//! Variables that nobody outside sees. Where a smaller `max(a, b)` is never worse, it can be a variable t with the
//! constraints a ≤ t and b ≤ t; likewise `min`, and `abs(a)` as `max(a, −a)`. Each entry of a recurrence is a variable
//! with the constraint a = t, which keeps the derivatives sparse and the passes of a pattern independent.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::{Family, Point, Problem, Scratch, Sweep, norm, split};
use crate::expr::{Graph, NodeId, Op, Pattern};
use crate::simd::{Lanes, with_lanes};
use crate::spread::Spread;

/// One such variable of a family. They follow the declared variables, the inner ones of a nest first.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Epigraph {
    pub kind: Hidden,
    /// In [`Shape::operands`](super::Shape::operands).
    pub operands: Range<u32>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Hidden {
    Piecewise(Piecewise),
    /// It equals its operand: a [cone](super::Cone)'s v, or a long sum that has a variable of its own.
    Component,
    /// A cone's t.
    Norm,
    /// Its value is in the first operand's slot. These of [`Shape::passes`](super::Shape::passes) compute that, and
    /// write to no slot beyond the second operand's.
    Recurrence(Range<u32>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Piecewise {
    Abs,
    Max,
    Min,
}

impl Hidden {
    /// Its bounds, and its start.
    pub fn interval(&self) -> [f64; 3] {
        [if *self == Self::Norm { 0.0 } else { f64::NEG_INFINITY }, f64::INFINITY, 0.0]
    }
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

    pub fn rows_per_operand(self) -> usize {
        if self == Self::Abs { 2 } else { 1 }
    }

    /// With the columns (a, t, a's rows). The rows are to be at most 0.
    pub fn pattern_of_rows(self) -> Pattern {
        let mut graph = Graph::default();
        let [a, t] = [0, 1].map(|column| graph.leaf(Op::Value, column));
        let pieces = [a, graph.negate(a)].into_iter().take(self.rows_per_operand());
        let rows = pieces.map(|it| if self == Self::Min { graph.subtract(t, it) } else { graph.subtract(it, t) });
        let outputs: Vec<_> = (2..).zip(rows).collect();
        Pattern::new(graph, 2 + outputs.len(), 0, &outputs, &[])
    }

    #[inline(always)]
    fn value<const L: usize>(self, mut operands: impl Iterator<Item = Lanes<L>>) -> Lanes<L> {
        let first = operands.next().unwrap_or(Lanes::ZERO);
        match self {
            Self::Abs => first.abs(),
            Self::Max => operands.fold(first, Lanes::max),
            Self::Min => operands.fold(first, Lanes::min),
        }
    }
}

impl Family {
    /// Gives each hidden variable in `x` the value that it stands for.
    pub fn tighten<const L: usize>(&self, sweep: &mut Sweep<'_, L>, x: &mut [Lanes<L>]) {
        let (shape, wide) = (&self.shape, |range: &Range<u32>| range.start as usize..range.end as usize);
        // Each sweep settles one more level of a nest.
        for _ in 0..shape.epigraphs.len() {
            let mut is_settled = true;
            sweep.evaluate(x);
            for (epigraph, at) in shape.epigraphs.iter().zip(shape.declared()..) {
                let operands = &shape.operands[wide(&epigraph.operands)];
                let values = operands.iter().map(|&slot| sweep.values()[slot as usize]);
                let value = match &epigraph.kind {
                    Hidden::Piecewise(kind) => kind.value(values),
                    Hidden::Component => sweep.values()[operands[0] as usize],
                    Hidden::Norm => norm(values),
                    Hidden::Recurrence(passes) => sweep
                        .evaluate_again(operands[0] as usize..operands[1] as usize + 1, &shape.passes[wide(passes)]),
                };
                let value = value.is_finite().select(value, x[at]);
                is_settled &= std::mem::replace(&mut x[at], value).equals(value).all();
                sweep.set_variable(at, value);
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
        // Those that read totals come after those that add to them.
        for of_readers in [false, true] {
            let is_chosen = |family: &Family| {
                !family.shape.epigraphs.is_empty() && self.groups[family.group].reads_totals == of_readers
            };
            if !self.ranks().anywhere(self.families.iter().any(is_chosen)) {
                continue;
            }
            let entries = match of_readers {
                true => self.true_entries(&point).0,
                false => self.shared_entries(&point),
            };
            let jobs: Vec<_> = self.jobs.iter().filter(|job| is_chosen(&self.families[job.family])).collect();
            let old = point.variables.clone();
            let pieces = split(&mut point.to_mut().variables, jobs.iter().map(|job| job.variables.clone()));
            (jobs, pieces).into_par_iter().spread().for_each_init(
                <[Scratch; 2]>::default,
                |[for_sweep, own], (job, piece)| {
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
                },
            );
        }
        point
    }
}
