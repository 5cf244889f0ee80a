//! Moves the device's origin to a state, so that f32 holds only the way from there.
//!
//! A quadratic programme stays one under x = x₀ + δx and y = y₀ + δy. The host works out its new constants and limits in
//! f64, and the kernels go on as they were. It is iterative refinement, of the whole problem.

use super::plan::{Assignment, Method};
use crate::backend::State;
use crate::problem::{Blocked, Entry, Family, Point, Problem, QuadraticProgram, Role, Segment, Set, Structure};
use crate::simd::{AlignedVec, Lanes, with_lanes};

pub(super) struct Origin {
    pub point: Point,
    /// By link. A coupled copy has its entry's value, and a coupled part its total's price.
    pub u: AlignedVec,
    pub y: AlignedVec,
    pub entries: Vec<Entry>,
    pub families: Vec<Shifted>,
}

/// The tables of a family that depend on the origin.
#[derive(Default)]
pub(super) struct Shifted {
    pub low: Blocked,
    pub high: Blocked,
    /// A programme's constants, or a closed form's slopes.
    pub linear: Blocked,
    /// A closed form's offsets, or the origin of a linearized cost's variables.
    pub offset: Blocked,
    /// A closed form's.
    pub limits: Blocked,
}

/// One block's share of an origin.
struct Block<'a, const L: usize> {
    x: &'a [Lanes<L>],
    multipliers: &'a [Lanes<L>],
    u: &'a [Lanes<L>],
    y: &'a [Lanes<L>],
}

impl Origin {
    /// Whether every number that f32 would round can be shifted. The multiplier of a plane can if its sign is free.
    pub fn is_possible(problem: &Problem, assignments: &[Assignment]) -> bool {
        let is_equation = |family: &Family, set: &Structure| match set.set {
            Set::Bounds => true,
            Set::Plane(row) => {
                !family.shape.rows[row].is_kink && {
                    let mut blocks = set.limits.stored().chunks(3 * family.lanes);
                    blocks.all(|limits| limits[..family.lanes] == limits[family.lanes..2 * family.lanes])
                }
            }
            Set::Ball(_) | Set::Cones => false,
        };
        let fits = |(family, assignment): (&Family, &Assignment)| match assignment.map(|step| step.method) {
            Ok(Method::ClosedForm) => family.structure.as_ref().is_some_and(|set| is_equation(family, set)),
            method => method.is_ok_and(Method::is_factored),
        };
        problem.ranks().is_alone() && problem.families.iter().zip(assignments).all(fits)
    }

    pub fn at(problem: &Problem, state: &State) -> Self {
        let (mut point, mut u, mut y) = (state.point.clone(), state.u.clone(), state.y.clone());
        let mut entries = problem.entries.clone();
        for (at, entry) in entries.iter_mut().enumerate().filter(|(_, entry)| entry.role == Role::Coupled) {
            let (value, price) = (point.entries[at], if entry.is_total { point.prices[at] } else { 0.0 });
            problem.links.copies(at).iter().for_each(|&link| u[link as usize] = value);
            problem.links.parts(at).iter().for_each(|&link| y[link as usize] = price);
            entry.slope += entry.curvature * value - price - problem.links.sum(Segment::copies(at), |link| y[link]);
            entry.offset += problem.links.sum(Segment::parts(at), |link| u[link]) - value;
            [entry.low, entry.high, entry.kink] = [entry.low, entry.high, entry.kink].map(|it| it - value);
        }
        for family in &problem.families {
            let (privates, copies) = (family.shape.privates * family.lanes, family.shape.copies.len() * family.lanes);
            for block in 0..family.blocks {
                let x = &mut point.variables[family.variable_range(block..block + 1)][privates..];
                x.copy_from_slice(&u[family.link_range(block..block + 1)][..copies]);
            }
        }
        let mut origin = Self { point, u, y, entries, families: Vec::new() };
        let each = problem.families.iter().map(|family| {
            with_lanes!(family.lanes, L => match (&family.structure, family.program()) {
                (Some(set), _) => origin.shift_closed_form::<L>(family, set),
                (None, program) => program.map(|it| origin.shift_program::<L>(family, it)).unwrap_or_default(),
            })
        });
        origin.families = each.collect();
        origin
    }

    fn block<const L: usize>(&self, family: &Family, block: usize) -> Block<'_, L> {
        let [u, y] = [&self.u, &self.y].map(|links| Lanes::rows(&links[family.link_range(block..block + 1)]));
        let x = Lanes::rows(&self.point.variables[family.variable_range(block..block + 1)]);
        Block { x, multipliers: Lanes::rows(&self.point.multipliers[family.row_range(block..block + 1)]), u, y }
    }

    /// A copy of `table`, with each block changed by `shift`.
    fn shifted<const L: usize>(
        &self,
        family: &Family,
        table: &Blocked,
        shift: impl Fn(usize, Block<'_, L>, &mut [Lanes<L>]) + Sync,
    ) -> Blocked {
        Blocked::new(family.blocks, table.numbers(0).len(), |block, numbers| {
            numbers.copy_from_slice(table.numbers(block));
            shift(block, self.block(family, block), Lanes::rows_mut(numbers));
        })
    }

    fn shift_closed_form<const L: usize>(&self, family: &Family, set: &Structure) -> Shifted {
        let (shape, Some(form)) = (&family.shape, &set.closed_form) else { return Shifted::default() };
        let parts = || form.part_variables.iter().map(|&variable| variable as usize).enumerate();
        let [low, high] = [&set.low, &set.high].map(|bounds| {
            self.shifted::<L>(family, bounds, |_, own, bounds| {
                bounds.iter_mut().zip(own.x).for_each(|(it, &x)| *it -= x)
            })
        });
        let linear = self.shifted::<L>(family, &form.slope, |block, own, slopes| {
            let (curvatures, gains) = (form.curvatures(family).rows::<L>(block), form.gain.rows::<L>(block));
            (0..slopes.len()).for_each(|at| slopes[at] += curvatures[at] * own.x[at]);
            slopes[shape.privates..].iter_mut().zip(own.y).for_each(|(slope, &y)| *slope += y);
            parts().for_each(|(part, at)| slopes[at] += gains[part] * own.y[shape.copies.len() + part]);
            if let Some(row) = set.set.row() {
                slopes
                    .iter_mut()
                    .zip(set.normal.rows(block))
                    .for_each(|(it, &normal)| *it += own.multipliers[row] * normal);
            }
        });
        let offset = self.shifted::<L>(family, &form.offset, |block, own, offsets| {
            let (gains, u) = (form.gain.rows::<L>(block), &own.u[shape.copies.len()..]);
            parts().for_each(|(part, at)| offsets[part] += gains[part] * own.x[at] - u[part]);
        });
        let limits = self.shifted::<L>(family, &set.limits, |block, own, limits| {
            let value =
                set.normal.rows(block).iter().zip(own.x).fold(Lanes::ZERO, |sum, (&normal, &x)| sum + x * normal);
            limits[..2].iter_mut().for_each(|limit| *limit -= value);
        });
        Shifted { low, high, linear, offset, limits }
    }

    fn shift_program<const L: usize>(&self, family: &Family, program: &QuadraticProgram) -> Shifted {
        let (shape, size) = (&family.shape, program.structure.size());
        // [P Jᵀ; J 0] times the origin's unknowns.
        let products = Blocked::new(family.blocks, size * L, |block, products| {
            let (own, matrix) = (self.block::<L>(family, block), program.coefficients.rows::<L>(block));
            let unknowns = [own.x, &own.y[shape.copies.len()..], own.multipliers].concat();
            let products = Lanes::<L>::rows_mut(products);
            for (&(a, b), &row) in program.entries.iter().zip(&program.coefficient_rows) {
                products[a as usize] += matrix[row as usize] * unknowns[b as usize];
                if a != b {
                    products[b as usize] += matrix[row as usize] * unknowns[a as usize];
                }
            }
        });
        let [low, high] = [&program.low, &program.high].map(|limits| {
            self.shifted::<L>(family, limits, |block, own, limits| {
                let values = own.x.iter().chain(&products.rows(block)[own.x.len()..]);
                limits.iter_mut().zip(values).for_each(|(limit, &value)| *limit -= value);
            })
        });
        let linear = self.shifted::<L>(family, &program.constants, |block, own, constants| {
            (0..shape.row_slots().start).for_each(|at| constants[at] -= products.rows(block)[at]);
            for (link, at) in shape.link_slots().enumerate() {
                constants[at] += if link < shape.copies.len() { -own.y[link] } else { own.u[link] };
            }
        });
        let offset =
            program.overlaps.as_ref().map(|like| self.shifted::<L>(family, like, |_, own, x| x.copy_from_slice(own.x)));
        Shifted { low, high, linear, offset: offset.unwrap_or_default(), ..Shifted::default() }
    }
}
