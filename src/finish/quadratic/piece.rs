//! One thread's share of the agents, or the border: its iterates, and what it exchanges with the coordinator.

use std::ops::Range;
use std::sync::Arc;

use super::form::Form;
use super::iterate::{Iterate, Step, Tally};
use super::start::Stage;
use crate::finish::Finish;
use crate::finish::share::Share;
use crate::finish::twins;
use crate::problem::{Point, Role, Scratch, Tables};
use crate::simd::{AlignedVec, Beside, Lanes, in_lanes, with_lanes};

/// What all pieces do at once. A slice is the coordinator's solution.
#[derive(Clone, Copy)]
pub(super) enum Task<'a> {
    Start(Stage),
    /// Takes a step, if any, factors with this proximal level, and eliminates from the predictor's right
    /// side. The sums are the Lagrangian, Σ d · z, the infeasibility, and the negative pivots less the rows.
    Linearise(Option<Step>, f64),
    /// The first sum is the infeasibility.
    Measure,
    Predict(&'a [f64]),
    /// Eliminates from the right side of the corrector for this μ.
    Aim(f64),
    Correct(&'a [f64], f64),
}

/// The arrays of an [`Iterate`] that are exchanged, in their order there.
#[derive(Clone, Copy)]
pub(super) enum Array {
    Values,
    Constants,
    Scales,
    Predictor,
    Step,
}

pub(super) struct Piece<'a> {
    form: Arc<Form>,
    blocks: Range<usize>,
    memory: AlignedVec,
    /// The border has none. It keeps its `diagonal` for the coordinator instead.
    pub share: Option<Share<'a>>,
    pub diagonal: Vec<f64>,
    /// The slots of the boundary; and by block, one of those and lane, its number in the complement. One more number
    /// stands for those that have none.
    boundary: Vec<u32>,
    pub numbers: Vec<u32>,
    /// The cost at 0.
    pub cost: f64,
}

impl<'a> Piece<'a> {
    pub fn of_agents(
        finish: &'a Finish<'a>,
        (at, blocks): (usize, Range<usize>),
        (form, tables): &(Arc<Form>, Tables),
        start: &Point,
    ) -> Self {
        let (problem, complement) = (finish.problem, &finish.symbolic.complement);
        let (family, elimination) = (&problem.families[at], &finish.symbolic.eliminations[at]);
        let (mut numbers, none) = (Vec::new(), complement.unknowns.len() as u32);
        for (block, &slot) in
            blocks.clone().flat_map(|block| elimination.boundary.iter().map(move |slot| (block, slot)))
        {
            numbers.extend((block * family.lanes..(block + 1) * family.lanes).map(|agent| {
                match agent < family.agents.len() {
                    true => {
                        complement.numbers.of(finish.numbering.unknown(problem, at, agent, slot as usize)).min(none)
                    }
                    false => none,
                }
            }));
        }
        let mut piece = Self::new(form.clone(), blocks.clone(), elimination.boundary.clone(), numbers);
        for block in blocks.clone() {
            piece.cost += tables.cost.numbers(block)[..family.agents_in(block)].iter().sum::<f64>();
            with_lanes!(family.lanes, L => {
                let mut iterate = piece.iterate::<L>(block);
                problem.agreed(at, block, &start.variables, &start.entries, &mut iterate.values[..form.variables]);
                in_lanes::<L, _>(#[inline(always)] || iterate.load(tables, family.agents_in(block)));
                // The bounds of a copy do not show that its entry is a constant total.
                let segments = &problem.links.segments[family.link_range(block..block + 1)];
                for (at, segment) in segments[..family.shape.copies.len() * L].iter().enumerate() {
                    if let Some(entry) = problem.entries.get(segment.entry()).filter(|it| it.role == Role::Settled) {
                        let (slot, lane) = (family.shape.privates + at / family.lanes, at % family.lanes);
                        (iterate.values[slot].0[lane], iterate.scales[slot].0[lane]) = (entry.start, 0.0);
                    }
                }
            });
        }
        piece.share = Some(Share::new(family, elimination, blocks));
        piece
    }

    /// `numbers` and `values` are by slot.
    pub fn of_border((form, tables): (Form, Tables), numbers: Vec<u32>, values: &[f64]) -> Self {
        let mut piece = Self::new(Arc::new(form), 0..1, (0..numbers.len() as u32).collect(), numbers);
        piece.array_mut(0, Array::Values)[..values.len()].copy_from_slice(values);
        piece.iterate::<1>(0).load(&tables, 1);
        piece
    }

    fn new(form: Arc<Form>, blocks: Range<usize>, boundary: Vec<u32>, numbers: Vec<u32>) -> Self {
        let memory = AlignedVec::zeros(blocks.len() * Iterate::<1>::rows(&form) * form.lanes);
        Self { form, blocks, memory, share: None, diagonal: Vec::new(), boundary, numbers, cost: 0.0 }
    }

    fn iterate<const L: usize>(&mut self, block: usize) -> Iterate<'_, L> {
        let first = (block - self.blocks.start) * Iterate::<L>::rows(&self.form);
        Iterate::new(&self.form, block, &mut Lanes::rows_mut(&mut self.memory)[first..])
    }

    fn place(&self, block: usize, array: Array) -> Range<usize> {
        let first =
            (block - self.blocks.start) * Iterate::<1>::rows(&self.form) + array as usize * self.form.unknowns();
        first * self.form.lanes..(first + self.form.slots) * self.form.lanes
    }

    /// By slot and lane.
    pub fn array(&self, block: usize, array: Array) -> &[f64] {
        &self.memory[self.place(block, array)]
    }

    pub fn array_mut(&mut self, block: usize, array: Array) -> &mut [f64] {
        let place = self.place(block, array);
        &mut self.memory[place]
    }

    /// Adds an array's boundary to `sums`, which are in the complement's numbering.
    pub fn deliver(&self, array: Array, sums: &mut [f64]) {
        let mut numbers = self.numbers.chunks_exact(self.form.lanes);
        for terms in self.blocks.clone().map(|block| self.array(block, array)) {
            for (&slot, numbers) in self.boundary.iter().beside(&mut numbers) {
                for (&number, term) in numbers.iter().beside(&terms[slot as usize * self.form.lanes..]) {
                    sums[number as usize] += term;
                }
            }
        }
    }

    /// Gives the links the `border`'s values, which are by slot, and takes the parts' constants for delivered.
    pub fn follow(&mut self, finish: &Finish<'_>, border: &[f64]) {
        let Some(Share { family, elimination, .. }) = self.share else { return };
        let (form, numbering, shape) = (self.form.clone(), &finish.numbering, &family.shape);
        for block in self.blocks.clone() {
            let segments = finish.problem.links.segments[family.link_range(block..block + 1)].chunks(family.lanes);
            let values = self.array_mut(block, Array::Values);
            for (slot, segments) in shape.link_slots().zip(segments).filter(|&(slot, _)| !form.is_private[slot]) {
                for (value, segment) in
                    values[slot * family.lanes..].iter_mut().zip(&segments[..family.agents_in(block)])
                {
                    *value = match segment.is_part() {
                        true => border[numbering.border.variables + numbering.entry_rows[segment.entry()] as usize],
                        false => border[numbering.entry_variables[segment.entry()] as usize],
                    };
                }
            }
            with_lanes!(family.lanes, L => twins::merge::<L>(&elimination.twins, Lanes::rows_mut(values)));
            self.array_mut(block, Array::Constants)[form.variables * form.lanes..form.first_row * form.lanes].fill(0.0);
        }
    }

    /// Takes the agents' multipliers from a point, as far as their rows allow them.
    pub fn read_multipliers(&mut self, multipliers: &[f64]) {
        for block in self.blocks.clone() {
            let given =
                self.share.as_ref().map_or(multipliers, |it| &multipliers[it.family.row_range(block..block + 1)]);
            with_lanes!(self.form.lanes, L => {
                let Iterate { form, values, scales, .. } = self.iterate::<L>(block);
                let limits = form.limits::<L>(block);
                for ((row, at), given) in (form.first_row..form.slots).enumerate().zip(Lanes::<L>::rows(given)) {
                    let most = |limit: Lanes<L>| (limit.is_finite() & scales[at].gt(Lanes::ZERO)).keep(limits.penalty[row]);
                    values[at] = given.clamp(-most(limits.row_low[row]), most(limits.row_high[row]));
                }
            });
        }
    }

    /// Writes the agents' variables and multipliers, and the entries that are theirs alone.
    pub fn write(&self, finish: &Finish<'_>, point: &mut Point) {
        let Some(Share { family, .. }) = self.share else { return };
        let (form, shape) = (&self.form, &family.shape);
        for block in self.blocks.clone() {
            let values = self.array(block, Array::Values);
            point.multipliers[family.row_range(block..block + 1)]
                .copy_from_slice(&values[form.first_row * form.lanes..]);
            let variables = &mut point.variables[family.variable_range(block..block + 1)];
            let bounds = family.low.numbers(block).iter().zip(family.high.numbers(block));
            for ((variable, value), (&low, &high)) in variables.iter_mut().zip(values).zip(bounds) {
                *variable = value.max(low).min(high);
            }
            let links = family.link_range(block..block + 1).start;
            for copy in (0..shape.copies.len()).filter(|copy| form.is_private[shape.privates + copy]) {
                for at in copy * form.lanes..copy * form.lanes + family.agents_in(block) {
                    point.entries[finish.problem.links.segments[links + at].entry()] =
                        variables[shape.privates * form.lanes + at];
                }
            }
        }
    }

    pub fn run(&mut self, task: Task<'_>, scratch: &mut Scratch) -> Tally<f64> {
        let mut all = Tally { sums: [0.0; 4], maxima: [0.0; 2] };
        for block in self.blocks.clone() {
            crate::stop::poll();
            let real = self.share.as_ref().map_or(1, |share| share.family.agents_in(block));
            with_lanes!(self.form.lanes, L => {
                let tally = self.run_block::<L>(block, task, scratch);
                (0..real).for_each(|lane| all.add(Tally { sums: tally.sums.map(|it| it.0[lane]), maxima: tally.maxima.map(|it| it.0[lane]) }));
            });
        }
        all
    }

    fn run_block<const L: usize>(&mut self, block: usize, task: Task<'_>, scratch: &mut Scratch) -> Tally<Lanes<L>> {
        let (form, at, boundary) = (&*self.form, block - self.blocks.start, &self.boundary[..]);
        let mut iterate =
            Iterate::<L>::new(form, block, &mut Lanes::rows_mut(&mut self.memory)[at * Iterate::<L>::rows(form)..]);
        let numbers = &self.numbers.as_chunks::<L>().0[at * boundary.len()..];
        let twins = self.share.as_ref().map_or(&[][..], |share| &share.elimination.twins);
        if let Task::Start(stage) = task {
            let tally = iterate.start(stage);
            twins::spread(twins, iterate.step);
            return tally;
        }
        let (share, kept_diagonal) = (&mut self.share, &mut self.diagonal);
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                let mut tally = Tally::ZERO;
                match task {
                    Task::Start(_) => {}
                    Task::Linearise(step, level) => {
                        if let Some(step) = step {
                            // The agents' copies follow the border's whole step.
                            iterate.advance(if share.is_some() { step } else { Step { kept: 0.0, ..step } });
                        }
                        let room = share.as_ref().map_or(0, |share| share.elimination.complement_size());
                        let [diagonal, complement] = scratch.pieces::<L, 2>([form.unknowns(), room]);
                        [tally.sums[0], tally.sums[1]] = iterate.linearise(level, diagonal);
                        let Some(share) = share else {
                            *kept_diagonal = bytemuck::cast_slice(diagonal).to_vec();
                            return tally;
                        };
                        tally.sums[2] = iterate.infeasibility();
                        twins::spread(twins, iterate.step);
                        let matrix = (&form.assembly, form.coefficients.rows(block));
                        tally.sums[3] = share.eliminate(at, matrix, (diagonal, &form.left), complement);
                        forward(Some(share), at, iterate.predictor);
                    }
                    Task::Measure => tally.sums[0] = iterate.infeasibility(),
                    Task::Predict(solution) => {
                        backward(share.as_ref(), at, (boundary, numbers), solution, iterate.predictor);
                        tally = iterate.predict();
                    }
                    Task::Aim(mu) => {
                        iterate.aim(mu);
                        forward(share.as_ref(), at, iterate.step);
                    }
                    Task::Correct(solution, mu) => {
                        backward(share.as_ref(), at, (boundary, numbers), solution, iterate.step);
                        tally = iterate.correct(mu);
                    }
                }
                tally
            },
        )
    }
}

impl Tally<f64> {
    pub fn add(&mut self, other: Self) {
        self.sums.iter_mut().zip(other.sums).for_each(|(sum, term)| *sum += term);
        self.maxima.iter_mut().zip(other.maxima).for_each(|(most, other)| *most = most.max(other));
    }
}

#[inline(always)]
fn forward<const L: usize>(share: Option<&Share<'_>>, at: usize, side: &mut [Lanes<L>]) {
    if let Some(share) = share {
        share.elimination.structure.forward(share.factor(at), side);
        twins::spread(&share.elimination.twins, side);
    }
}

#[inline(always)]
fn backward<const L: usize>(
    share: Option<&Share<'_>>,
    at: usize,
    (boundary, numbers): (&[u32], &[[u32; L]]),
    solution: &[f64],
    side: &mut [Lanes<L>],
) {
    for (&slot, numbers) in boundary.iter().beside(numbers) {
        side[slot as usize] = Lanes::from_fn(
            #[inline(always)]
            |lane| solution[numbers[lane] as usize],
        );
    }
    if let Some(share) = share {
        twins::merge(&share.elimination.twins, side);
        share.elimination.structure.backward(share.factor(at), side);
    }
}
