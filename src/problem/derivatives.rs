//! A family's sparse Jacobian and Hessian, as lists of products of its patterns' partial derivatives.

use std::ops::Range;

use super::family::Family;
use super::shape::Shape;
use crate::simd::{Beside, Lanes, in_lanes};

/// The most products in a plan: about a gigabyte.
const MAX_PRODUCTS: usize = 60_000_000;
/// The row of the work array that holds 1, the derivative of a variable by itself.
const ONE: u32 = 0;

/// How much of the Hessian a plan computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    JacobianOnly,
    Diagonal,
    Full,
}

/// The work array holds 1, the partials, the gradient of each output and intermediate slot, and the Hessian.
#[derive(Debug)]
pub(crate) struct Derivatives {
    /// Where each output's entries start in the Jacobian, and the last one's end. The outputs are the parts, the rows
    /// and the cost, in the order of their slots.
    pub output_starts: Vec<u32>,
    /// The variable of each entry of the Jacobian, rising within an output.
    pub jacobian_variables: Vec<u32>,
    /// (variable, variable no later) for each entry of the Hessian, sorted. The whole diagonal is there.
    pub hessian_places: Vec<(u32, u32)>,
    /// `work[to] += work[a] * work[b]`, in order.
    pub products: Vec<[u32; 3]>,
    /// Then `work[to] += work[a]`.
    pub sums: Vec<[u32; 2]>,
    /// Then [`Self::triples`].
    stretches: Vec<Stretch>,
    gradients: usize,
    hessian: usize,
}

/// Triples with the same `a` and `b`, whose `to` and `c` count up: as a rule, a row of an outer product.
#[derive(Clone, Copy, Debug)]
struct Stretch {
    first: [u32; 4],
    length: u32,
}

impl Stretch {
    fn triple(self, at: u32) -> [u32; 4] {
        let [to, a, b, c] = self.first;
        [to + at, a, b, c + at]
    }
}

/// The variables that each slot depends on, and where its derivatives lie in the work array.
struct Supports {
    variables: Vec<Vec<u32>>,
    firsts: Vec<u32>,
}

impl Supports {
    fn of(&self, slot: u32) -> impl Iterator<Item = (u32, u32)> + Clone {
        self.variables[slot as usize].iter().copied().zip(self.firsts[slot as usize]..)
    }

    fn find(&self, slot: u32, variable: u32) -> Option<u32> {
        let place = self.variables[slot as usize].binary_search(&variable).ok()?;
        Some(self.firsts[slot as usize] + place as u32)
    }
}

/// A partial derivative: its row of the work array, and the slots of its two columns.
type Partial = (u32, u32, u32);

impl Derivatives {
    pub(super) fn plan(family: &Family, order: Order) -> Option<Self> {
        let shape = &family.shape;
        let (first, second, gradients) = partials(family);
        let mut supports = supports(family, &first)?;
        let mut next = gradients;
        for slot in shape.variables()..shape.slots() {
            supports.firsts[slot] = next as u32;
            next += supports.variables[slot].len();
        }
        let outputs = shape.variables()..shape.cost_slot() + 1;
        let mut plan = Self {
            output_starts: (outputs.start..=outputs.end).map(|slot| supports.firsts[slot] - gradients as u32).collect(),
            jacobian_variables: supports.variables[outputs].concat(),
            hessian_places: Vec::new(),
            products: Vec::new(),
            sums: Vec::new(),
            stretches: Vec::new(),
            gradients,
            hessian: next,
        };
        for &(partial, output, input) in &first {
            for (variable, inner) in supports.of(input) {
                crate::stop::poll();
                plan.products.push([supports.find(output, variable)?, partial, inner]);
            }
        }
        if order != Order::JacobianOnly {
            plan.plan_hessian(&second, &supports, shape.variables() as u32, order)?;
        }
        Some(plan)
    }

    fn plan_hessian(
        &mut self,
        second: &[(Partial, bool)],
        supports: &Supports,
        variables: u32,
        order: Order,
    ) -> Option<()> {
        let size = |slot: u32| supports.variables[slot as usize].len();
        let pairs = |&((_, a, b), _): &(Partial, bool)| size(a) * if order == Order::Full { size(b) } else { 1 };
        if second.iter().map(pairs).sum::<usize>() > MAX_PRODUCTS {
            return None;
        }
        let mut terms: Vec<((u32, u32), [u32; 3])> = Vec::new();
        for &((partial, a, b), same_column) in second {
            for (v, by_v) in supports.of(a) {
                crate::stop::poll();
                // A mixed partial stands for its mirror image too, which on the diagonal is the same place.
                let mut add = |w: u32, by_w: u32| {
                    let times = if same_column { usize::from(w <= v) } else { 1 + usize::from(w == v) };
                    terms.extend(std::iter::repeat_n(((v.max(w), v.min(w)), [partial, by_v, by_w]), times));
                };
                match order {
                    Order::Full => supports.of(b).for_each(|(w, by_w)| add(w, by_w)),
                    _ => supports.find(b, v).into_iter().for_each(|by_w| add(v, by_w)),
                }
            }
        }
        let places: Vec<_> = terms.iter().map(|term| term.0).chain((0..variables).map(|v| (v, v))).collect();
        self.hessian_places = crate::stop::polling_beside(places.len(), places, |mut places| {
            places.sort_unstable();
            places.dedup();
            places
        });
        for (place, [partial, a, b]) in terms {
            crate::stop::poll();
            let to = (self.hessian + self.hessian_places.binary_search(&place).ok()?) as u32;
            let triple = [to, partial, a, b];
            match self.stretches.last_mut() {
                _ if a == ONE && b == ONE => self.sums.push([to, partial]),
                Some(last) if last.triple(last.length) == triple => last.length += 1,
                _ => self.stretches.push(Stretch { first: triple, length: 1 }),
            }
        }
        Some(())
    }

    /// `work[to] += work[a] * work[b] * work[c]`, after the sums.
    pub fn triples(&self) -> impl Iterator<Item = [u32; 4]> {
        self.stretches.iter().flat_map(|&stretch| (0..stretch.length).map(move |at| stretch.triple(at)))
    }

    /// The number of products and triples.
    pub fn multiplications(&self) -> usize {
        self.products.len() + self.stretches.iter().map(|stretch| stretch.length as usize).sum::<usize>()
    }

    /// The rows of the work array.
    pub fn work(&self) -> usize {
        self.hessian + self.hessian_places.len()
    }

    /// Where the Jacobian lies in the work array.
    pub fn jacobian(&self) -> Range<usize> {
        self.gradients..self.gradients + self.jacobian_variables.len()
    }

    /// Where the Hessian lies in the work array.
    pub fn hessian(&self) -> Range<usize> {
        self.hessian..self.work()
    }

    /// (variable, row of the work array) for each derivative of an output.
    #[inline(always)]
    pub fn of_output(&self, output: usize) -> impl Iterator<Item = (usize, usize)> {
        let entries = self.output_starts[output] as usize..self.output_starts[output + 1] as usize;
        entries.map(|entry| (self.jacobian_variables[entry] as usize, self.gradients + entry))
    }

    /// By slot: the places of the Hessian, and then those of the Jacobian of the parts and rows.
    pub fn entries(&self, shape: &Shape) -> Vec<(u32, u32)> {
        let mut entries = self.hessian_places.clone();
        for slot in shape.variables()..shape.cost_slot() {
            entries
                .extend(self.of_output(slot - shape.variables()).map(|(variable, _)| (slot as u32, variable as u32)));
        }
        entries
    }

    /// The partials fill the work array from row 1 to here: by pattern, then pass.
    pub fn partials_end(&self) -> usize {
        self.gradients
    }

    #[inline(never)]
    pub(super) fn assemble<const L: usize>(&self, work: &mut [Lanes<L>]) {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                work[ONE as usize] = Lanes::ONE;
                work[self.gradients..self.work()].fill(Lanes::ZERO);
                for &[to, a, b] in &self.products {
                    work[to as usize] += work[a as usize] * work[b as usize];
                }
                for &[to, a] in &self.sums {
                    work[to as usize] += work[a as usize];
                }
                let (known, hessian) = work.split_at_mut(self.hessian);
                for &Stretch { first: [to, a, b, c], length } in &self.stretches {
                    let scale = known[a as usize] * known[b as usize];
                    let targets = &mut hessian[to as usize - self.hessian..][..length as usize];
                    for (target, &slope) in targets.iter_mut().beside(&known[c as usize..][..length as usize]) {
                        *target += scale * slope;
                    }
                }
            },
        );
    }
}

/// The first partials, the second ones with whether both columns are the same, and the row after the last.
fn partials(family: &Family) -> (Vec<Partial>, Vec<(Partial, bool)>, usize) {
    let sink = family.shape.sink_slot() as u32;
    let (mut first, mut second, mut next) = (Vec::new(), Vec::new(), ONE + 1);
    for (pattern, table) in family.patterns.iter().zip(&family.shape.tables) {
        for slots in table.chunks_exact(pattern.columns) {
            for &(output, input) in &pattern.jacobian {
                if slots[output] != sink {
                    first.push((next, slots[output], slots[input]));
                }
                next += 1;
            }
            for &(a, b) in &pattern.hessian {
                second.push(((next, slots[a], slots[b]), a == b));
                next += 1;
            }
        }
    }
    (first, second, next as usize)
}

fn supports(family: &Family, first: &[Partial]) -> Option<Supports> {
    let slots = family.shape.slots();
    let mut variables: Vec<Vec<u32>> = (0..family.shape.variables() as u32).map(|variable| vec![variable]).collect();
    variables.resize(slots, Vec::new());
    let tidy = |support: &mut Vec<u32>| {
        support.sort_unstable();
        support.dedup();
    };
    let (mut complete, mut products) = (vec![false; slots], 0);
    for &(_, output, input) in first {
        crate::stop::poll();
        // A slot is complete by the time that it is first read.
        let mut inner = std::mem::take(&mut variables[input as usize]);
        if !std::mem::replace(&mut complete[input as usize], true) {
            tidy(&mut inner);
        }
        products += inner.len();
        if products > MAX_PRODUCTS {
            return None;
        }
        variables[output as usize].extend_from_slice(&inner);
        variables[input as usize] = inner;
    }
    variables.iter_mut().for_each(tidy);
    Some(Supports { variables, firsts: vec![ONE; slots] })
}
