//! Packs a launch's data and index tables for task.wgsl, and lays out its memory.

use half::f16;

use super::layout::{LaunchLayout, PageLayout, Slice};
use super::plan::{Method, Step, set_kind};
use super::records::{self, FIELDS, KEPT, SetKind, SliceDescriptor, Table, limit, words_of};
use super::schedule::Schedule;
use crate::linalg::Levels;
use crate::problem::{Blocked, Derivatives, Family, Order, Problem, QuadraticProgram};

/// A pattern's data are worth halving from this many numbers for each agent.
const BULKY: usize = 16;

/// What a launch reads.
#[derive(Default)]
pub(super) struct Packed {
    pub descriptors: Vec<SliceDescriptor>,
    pub numbers: Vec<u32>,
    pub words: Vec<u32>,
    /// The words of `work` that hold answers, and all of them.
    pub answers: usize,
    pub work: usize,
    /// Some numbers lost digits in f16.
    pub is_rough: bool,
}

/// No buffer of a launch takes more words for a slice than this.
pub(super) struct Footprint {
    pub per_agent: usize,
    pub fixed: usize,
}

impl Footprint {
    pub fn new(family: &Family, step: Step) -> Self {
        let (shape, mut descriptor) = (&family.shape, SliceDescriptor::default());
        let rows = |blocked: &Blocked| rows_of(family, blocked);
        let data: usize = if step.method.runs_tapes() { family.data.iter().map(rows).sum() } else { 0 };
        let numbers =
            data + constants(&mut descriptor, family, step).iter().map(|(_, table)| rows(table)).sum::<usize>();
        let work = memory(&mut descriptor, family, step).iter().map(|&(_, rows)| rows).sum::<usize>();
        let mut words = Vec::new();
        write_lists(&mut words, family, step);
        // A schedule takes up to four words for each entry of a table.
        let tables = shape.tables.iter().map(|table| 5 * table.len() + 32).sum::<usize>();
        let per_agent = numbers.max(work + shape.variables() + shape.rows.len());
        Self { per_agent, fixed: words.len() + tables + words_of::<SliceDescriptor>() }
    }
}

fn newton_plan(family: &Family, step: Step) -> Option<&Derivatives> {
    (step.method == Method::Newton).then(|| family.derivatives(Order::Full))?
}

fn program(family: &Family, step: Step) -> Option<&QuadraticProgram> {
    family.program().filter(|_| step.method == Method::Factored)
}

pub(super) fn rows_of(family: &Family, blocked: &Blocked) -> usize {
    blocked.numbers(0).len() / family.lanes
}

/// A descriptor without its agents and tables.
pub(super) fn sizes(family: &Family, step: Step) -> SliceDescriptor {
    let (shape, plan) = (&family.shape, newton_plan(family, step));
    let set_row = family.structure.as_ref().and_then(|structure| structure.set.row());
    SliceDescriptor {
        variables: shape.variables() as u32,
        privates: shape.privates as u32,
        copies: shape.copies.len() as u32,
        parts: shape.parts.len() as u32,
        rows: shape.rows.len() as u32,
        slots: shape.slots() as u32,
        set_row: set_row.unwrap_or(0) as u32,
        is_kink: shape.rows.iter().any(|row| row.is_kink).into(),
        stored: program(family, step).map_or(0, |it| it.structure.stored() as u32),
        attempts: step.attempts as u32,
        first_derived: plan.map_or(0, |plan| plan.partials_end() as u32),
        derived_end: plan.map_or(0, |plan| plan.work() as u32),
        ..SliceDescriptor::default()
    }
}

/// The tables of `numbers` that a step reads, apart from the patterns' data.
pub(super) fn constants<'a>(
    descriptor: &'a mut SliceDescriptor,
    family: &'a Family,
    step: Step,
) -> Vec<(&'a mut Table, &'a Blocked)> {
    let SliceDescriptor {
        low,
        high,
        normal,
        centre,
        limits,
        slope,
        curvature,
        gain,
        offset,
        row_low,
        row_high,
        penalty,
        constants,
        usual_weights,
        coefficients,
        ..
    } = descriptor;
    if let Some(it) = program(family, step) {
        let limits = [(low, &it.low), (high, &it.high), (penalty, &family.penalty)];
        return [limits, [(constants, &it.constants), (usual_weights, &it.weights), (coefficients, &it.matrix)]]
            .into_iter()
            .flatten()
            .collect();
    }
    let Some(set) = family.structure.as_ref().filter(|_| step.method != Method::Newton) else {
        let rows = [(row_low, &family.row_low), (row_high, &family.row_high), (penalty, &family.penalty)];
        return [(low, &family.low), (high, &family.high)].into_iter().chain(rows).collect();
    };
    let mut tables =
        vec![(low, &set.low), (high, &set.high), (normal, &set.normal), (centre, &set.centre), (limits, &set.limits)];
    if let Some(form) = &set.closed_form {
        tables.extend([(slope, &form.slope), (curvature, &form.curvature), (gain, &form.gain), (offset, &form.offset)]);
    }
    tables
}

/// The tables of `work` that a step needs besides its answer, with their rows.
pub(super) fn memory<'a>(
    descriptor: &'a mut SliceDescriptor,
    family: &Family,
    step: Step,
) -> Vec<(&'a mut Table, usize)> {
    if let Some(QuadraticProgram { structure, .. }) = program(family, step) {
        let SliceDescriptor { matrix, kept, wanted, values, s, anchor, weights, .. } = descriptor;
        let by_unknown = [wanted, values, s, anchor, weights].map(|table| (table, structure.size()));
        return [(matrix, structure.stored()), (kept, 1)].into_iter().chain(by_unknown).collect();
    }
    let (size, rows, slots) = (family.shape.variables(), family.shape.rows.len(), family.shape.slots());
    let projected = if (step.method, set_kind(family)) == (Method::ClosedForm, SetKind::Bounds) { 0 } else { size };
    let mut tables = vec![(&mut descriptor.wanted, projected), (&mut descriptor.inverse_metric, projected)];
    if step.method != Method::ClosedForm {
        tables.extend([(&mut descriptor.slopes, size), (&mut descriptor.kept, KEPT)]);
        tables.extend([(&mut descriptor.values, slots), (&mut descriptor.adjoints, slots)]);
    }
    if step.method == Method::Gradient {
        tables.extend([
            (&mut descriptor.scaled, size),
            (&mut descriptor.gradient, size),
            (&mut descriptor.curvatures, slots),
        ]);
    }
    if let Some(plan) = newton_plan(family, step) {
        tables.extend([(&mut descriptor.partials, plan.work()), (&mut descriptor.matrix, size * (size + 1) / 2)]);
        tables.extend([(&mut descriptor.weights, rows), (&mut descriptor.estimates, rows)]);
    }
    tables
}

/// Writes where each list starts and the last one's end, and then the lists.
fn write_nested(words: &mut Vec<u32>, lists: &[Vec<u32>]) {
    let mut next = (words.len() + lists.len() + 1) as u32;
    for list in lists {
        words.push(next);
        next += list.len() as u32;
    }
    words.push(next);
    words.extend(lists.iter().flatten());
}

/// Returns where they start.
fn write_levels<const N: usize>(words: &mut Vec<u32>, Levels(levels): &Levels<N>) -> u32 {
    let mut records = Vec::new();
    for tasks in levels {
        let each = tasks.iter().flat_map(|task| {
            let first = words.len() as u32;
            words.extend(task.terms.as_flattened());
            [task.target, task.pivot, first, words.len() as u32]
        });
        records.push(each.collect());
    }
    let start = words.len() as u32;
    words.push(levels.len() as u32);
    write_nested(words, &records);
    start
}

/// What [`SliceDescriptor::lists`] points to. Each method's shader says what it needs.
fn write_lists(words: &mut Vec<u32>, family: &Family, step: Step) {
    if let Some(QuadraticProgram { structure, entries, .. }) = program(family, step) {
        let (first, [forward, backward]) = (words.len(), structure.solve_levels());
        words.extend([0; 5]);
        let factor = write_levels(words, &structure.factor_levels());
        let starts = [factor, write_levels(words, &forward), write_levels(words, &backward), words.len() as u32];
        words[first..][..starts.len()].copy_from_slice(&starts);
        words.extend(&structure.diagonal);
        let mut neighbours = vec![Vec::new(); structure.size()];
        for (&(a, b), &place) in entries.iter().zip(&structure.places) {
            neighbours[a as usize].extend([place, b]);
            neighbours[b as usize].extend([place, a].into_iter().filter(|_| a != b));
        }
        words[first + starts.len()] = words.len() as u32;
        write_nested(words, &neighbours);
    } else if let Some(plan) = newton_plan(family, step) {
        let cells = plan.hessian_places.iter().map(|&(row, column)| row * (row + 1) / 2 + column);
        let places = cells.zip(plan.hessian()).flat_map(|(cell, at)| [cell, at as u32]).collect();
        let of_output =
            |output| plan.of_output(output).flat_map(|(variable, at)| [variable as u32, at as u32]).collect();
        let outputs: Vec<Vec<u32>> = (0..plan.output_starts.len() - 1).map(of_output).collect();
        write_nested(words, &[plan.products.concat(), plan.sums.concat(), plan.triples().flatten().collect(), places]);
        write_nested(words, &outputs);
    } else if let Some(form) = family.structure.as_ref().and_then(|structure| structure.closed_form.as_ref()) {
        let mut parts = vec![Vec::new(); family.shape.variables()];
        form.part_variables.iter().zip(0..).for_each(|(&variable, part)| parts[variable as usize].push(part));
        write_nested(words, &parts);
    }
}

/// A table's numbers for a slice, each stored once if all agents or all rows have the same.
fn compact(family: &Family, slice: &Slice, blocked: &Blocked) -> (Table, Vec<f64>) {
    let (rows, first) = (rows_of(family, blocked), slice.agents.start);
    // Lanes are 1 or a power of two.
    let (shift, lanes) = (family.lanes.trailing_zeros(), family.lanes);
    let number = |agent: usize, row: usize| blocked.numbers(agent >> shift)[row * lanes + (agent & (lanes - 1))];
    let is_one_block = blocked.stored().len() == rows * lanes;
    let distinct = if is_one_block { first..slice.agents.end.min(first + lanes) } else { slice.agents.clone() };
    let all =
        |holds: &dyn Fn(usize, usize) -> bool| distinct.clone().all(|agent| (0..rows).all(|row| holds(agent, row)));
    if all(&|agent, row| number(agent, row) == number(first, row)) {
        (Table { start: 0, row: 1, agent: 0 }, (0..rows).map(|row| number(first, row)).collect())
    } else if all(&|agent, row| number(agent, row) == number(agent, 0)) {
        (Table { start: 0, row: 0, agent: 1 }, slice.agents.clone().map(|agent| number(agent, 0)).collect())
    } else {
        let mut numbers = Vec::with_capacity(rows * slice.agents.len());
        slice.each(rows, |agent, row| numbers.push(number(agent, row)));
        (slice.table(0, rows), numbers)
    }
}

/// Whether f16 holds the numbers exactly, or None if one is outside its normal range.
fn fit_in_halves(numbers: &[f64]) -> Option<bool> {
    let largest = numbers.iter().fold(0.0, |largest: f64, number| largest.max(number.abs()));
    let in_range = (1e-2..=f16::MAX.to_f64()).contains(&largest) && !numbers.iter().any(|number| number.is_nan());
    in_range.then(|| numbers.iter().all(|&number| f16::from_f64(number).to_f64() == number))
}

/// Which of the patterns' data go into f16.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Halves {
    None,
    /// Those that lose nothing by it.
    Exact,
    Bulky,
}

impl Packed {
    pub fn new(problem: &Problem, launch: &LaunchLayout, page: &PageLayout, halves: Halves) -> Self {
        let (mut packed, mut first_group) = (Self::default(), 0);
        for slice in &launch.slices {
            let (family, step) = (&problem.families[slice.family], slice.step);
            let shape = &family.shape;
            let first_outcome = (FIELDS * page.origins.len() + slice.first_outcome) as u32;
            let mut descriptor = SliceDescriptor {
                family: slice.family as u32,
                agents: slice.agents.len() as u32,
                first_group,
                page_links: page.origins.len() as u32,
                links: slice.table(slice.first_link, shape.links()),
                outcomes: Table { start: first_outcome, row: page.outcomes as u32, agent: 1 },
                x: packed.reserve(slice, shape.variables()),
                multipliers: packed.reserve(slice, shape.rows.len()),
                lists: packed.words.len() as u32,
                ..sizes(family, step)
            };
            write_lists(&mut packed.words, family, step);
            for (table, blocked) in constants(&mut descriptor, family, step) {
                let (strides, numbers) = compact(family, slice, blocked);
                *table = Table { start: packed.numbers.len() as u32, ..strides };
                packed.numbers.extend(numbers.into_iter().map(|number| limit(number).to_bits()));
            }
            if step.method.runs_tapes() {
                descriptor.patterns = packed.add_patterns(family, slice, halves);
            }
            first_group += slice.groups() as u32;
            packed.descriptors.push(descriptor);
        }
        packed.answers = packed.work;
        for (at, slice) in launch.slices.iter().enumerate() {
            let mut descriptor = packed.descriptors[at];
            for (table, rows) in memory(&mut descriptor, &problem.families[slice.family], slice.step) {
                *table = packed.reserve(slice, rows);
            }
            packed.descriptors[at] = descriptor;
        }
        packed
    }

    fn reserve(&mut self, slice: &Slice, rows: usize) -> Table {
        let table = slice.table(self.work, rows);
        self.work += rows * slice.agents.len();
        table
    }

    /// Returns where their records start.
    fn add_patterns(&mut self, family: &Family, slice: &Slice, halves: Halves) -> u32 {
        let (mut records, mut partials) = (Vec::new(), 1);
        for ((pattern, table), data) in family.patterns.iter().zip(&family.shape.tables).zip(&family.data) {
            let (passes, slots) = ((table.len() / pattern.columns) as u32, self.words.len() as u32);
            self.words.extend(table);
            let [forward, backward] = match slice.step.team {
                1 => [0, 0],
                _ => Schedule::both(pattern, table, &family.shape).map(|schedule| schedule.write(&mut self.words)),
            };
            let (data, is_half) = self.add_data(family, slice, data, halves);
            records.push(records::Pattern {
                passes,
                slots,
                data,
                is_half: is_half.into(),
                partials,
                forward,
                backward,
            });
            partials += passes * pattern.partials() as u32;
        }
        let start = self.words.len() as u32;
        self.words.extend(bytemuck::cast_slice::<_, u32>(&records));
        start
    }

    fn add_data(&mut self, family: &Family, slice: &Slice, data: &Blocked, halves: Halves) -> (Table, bool) {
        let ((strides, numbers), start) = (compact(family, slice, data), self.numbers.len() as u32);
        let is_bulky = halves != Halves::None && numbers.len() >= BULKY * slice.agents.len();
        match is_bulky.then(|| fit_in_halves(&numbers)).flatten() {
            Some(is_exact) if is_exact || halves == Halves::Bulky => {
                let bits =
                    |number: Option<&f64>| number.map_or(0, |&number| u32::from(f16::from_f64(number).to_bits()));
                self.numbers.extend(numbers.chunks(2).map(|pair| bits(pair.first()) | bits(pair.get(1)) << 16));
                self.is_rough |= !is_exact;
                (Table { start: 2 * start, ..strides }, true)
            }
            _ => {
                self.numbers.extend(numbers.into_iter().map(|number| (number as f32).to_bits()));
                (Table { start, ..strides }, false)
            }
        }
    }
}
