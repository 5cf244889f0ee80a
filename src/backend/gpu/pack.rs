//! Packs a launch's data and index tables for task.wgsl, and lays out its memory.

use half::f16;

use super::layout::{LaunchLayout, PageLayout, Slice};
use super::origin::{Origin, Shifted};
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
            data + constants(&mut descriptor, family, step, None).iter().map(|(_, table)| rows(table)).sum::<usize>();
        let work = memory(&mut descriptor, family, step).iter().map(|&(_, rows)| rows).sum::<usize>();
        let mut words = Vec::new();
        write_lists(&mut words, family, step, 0);
        write_cones(&mut words, family);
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
    family.program().filter(|_| step.method.is_factored())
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
    shifted: Option<&'a Shifted>,
) -> Vec<(&'a mut Table, &'a Blocked)> {
    let or_shifted = |own: &'a Blocked, pick: fn(&Shifted) -> &Blocked| shifted.map_or(own, pick);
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
        overlaps,
        ..
    } = descriptor;
    if let Some(it) = program(family, step) {
        let mut tables = vec![
            (low, or_shifted(&it.low, |it| &it.low)),
            (high, or_shifted(&it.high, |it| &it.high)),
            (penalty, &family.penalty),
            (constants, or_shifted(&it.constants, |it| &it.linear)),
            (usual_weights, &it.weights),
            (coefficients, &it.coefficients),
        ];
        if let Some(factors) = &it.overlaps {
            // A linearized cost leaves the variables' constants at 0, which is their origin until that moves.
            tables.extend([(overlaps, factors), (centre, or_shifted(&it.constants, |it| &it.offset))]);
        }
        return tables;
    }
    let Some(set) = family.structure.as_ref().filter(|_| step.method != Method::Newton) else {
        let rows = [(row_low, &family.row_low), (row_high, &family.row_high), (penalty, &family.penalty)];
        return [(low, &family.low), (high, &family.high)].into_iter().chain(rows).collect();
    };
    let mut tables = vec![
        (low, or_shifted(&set.low, |it| &it.low)),
        (high, or_shifted(&set.high, |it| &it.high)),
        (normal, &set.normal),
        (centre, &set.centre),
        (limits, or_shifted(&set.limits, |it| &it.limits)),
    ];
    if let Some(form) = &set.closed_form {
        tables.extend([(slope, or_shifted(&form.slope, |it| &it.linear)), (curvature, form.curvatures(family))]);
        tables.extend([(gain, &form.gain), (offset, or_shifted(&form.offset, |it| &it.offset))]);
    }
    tables
}

/// The tables of `work` that a step needs besides its answer, with their rows.
pub(super) fn memory<'a>(
    descriptor: &'a mut SliceDescriptor,
    family: &Family,
    step: Step,
) -> Vec<(&'a mut Table, usize)> {
    let (size, rows, slots) = (family.shape.variables(), family.shape.rows.len(), family.shape.slots());
    if let Some(QuadraticProgram { structure, .. }) = program(family, step) {
        let SliceDescriptor { matrix, kept, wanted, solution, s, anchor, weights, estimates, .. } = descriptor;
        let mut tables = vec![(matrix, structure.stored()), (kept, 1)];
        tables.extend([wanted, solution, s, anchor, weights, estimates].map(|table| (table, structure.size())));
        if step.method.runs_tapes() {
            tables.extend(
                [&mut descriptor.values, &mut descriptor.adjoints, &mut descriptor.curvatures].map(|it| (it, slots)),
            );
            tables.extend([(&mut descriptor.slopes, size), (&mut descriptor.scaled, size)]);
        }
        return tables;
    }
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
fn write_lists(words: &mut Vec<u32>, family: &Family, step: Step, first_agent: usize) {
    if let Some(program @ QuadraticProgram { structure, entries, coefficient_rows, .. }) = program(family, step) {
        let (first, (factor, [forward, backward])) = (words.len(), program.levels());
        words.extend([0; 6]);
        let factor = write_levels(words, factor);
        let starts = [factor, write_levels(words, forward), write_levels(words, backward), words.len() as u32];
        words[first..][..starts.len()].copy_from_slice(&starts);
        words.extend(&structure.diagonal);
        words[first + starts.len()] = words.len() as u32;
        words.extend(structure.places.iter().zip(coefficient_rows).flat_map(|(&place, &row)| [place, row]));
        let mut neighbours = vec![Vec::new(); structure.size()];
        for (&(a, b), &row) in entries.iter().zip(coefficient_rows) {
            neighbours[a as usize].extend([row, b]);
            neighbours[b as usize].extend([row, a].into_iter().filter(|_| a != b));
        }
        words[first + starts.len() + 1] = words.len() as u32;
        write_nested(words, &neighbours);
    } else if let Some(plan) = newton_plan(family, step) {
        let cells = plan.hessian_places.iter().map(|&(row, column)| row * (row + 1) / 2 + column);
        let places = cells.zip(plan.hessian()).flat_map(|(cell, at)| [cell, at as u32]).collect();
        let of_output =
            |output| plan.of_output(output).flat_map(|(variable, at)| [variable as u32, at as u32]).collect();
        let outputs: Vec<Vec<u32>> = (0..plan.output_starts.len() - 1).map(of_output).collect();
        write_nested(words, &[plan.products.concat(), plan.sums.concat(), plan.triples().flatten().collect(), places]);
        write_nested(words, &outputs);
    } else if step.method == Method::Linearized {
        let columns = family.term_columns();
        words.extend([first_agent as u32, columns.iter().any(Option::is_some).into()]);
        words.extend(columns.iter().map(|column| column.map_or(u32::MAX, |column| column as u32)));
    } else if let Some(form) = family.structure.as_ref().and_then(|structure| structure.closed_form.as_ref()) {
        let mut parts = vec![Vec::new(); family.shape.variables()];
        form.part_variables.iter().zip(0..).for_each(|(&variable, part)| parts[variable as usize].push(part));
        write_nested(words, &parts);
    }
}

/// What [`SliceDescriptor::cones`] points to. Returns where it starts.
fn write_cones(words: &mut Vec<u32>, family: &Family) -> u32 {
    let start = words.len() as u32;
    if let Some((cones, members)) = family.structure.as_ref().and_then(|structure| structure.cones.as_deref()) {
        words.push(cones.len() as u32);
        words.extend(cones.iter().flat_map(|cone| [cone.first_variable, cone.height() as u32]));
        write_nested(words, &(0..members.len()).map(|v| members.get(v).to_vec()).collect::<Vec<_>>());
    }
    start
}

/// The strides of a table for a slice, and its length. Numbers that all agents or all rows share are stored once.
fn compact(family: &Family, slice: &Slice, blocked: &Blocked) -> (Table, usize) {
    let (rows, lanes, agents) = (rows_of(family, blocked), family.lanes, &slice.agents);
    let blocks =
        agents.start / lanes..if blocked.is_uniform() { agents.start / lanes + 1 } else { agents.end.div_ceil(lanes) };
    let first = blocked.numbers(blocks.start);
    let agents_agree = |block: usize| {
        let mut rows = blocked.numbers(block).chunks(lanes).zip(first.chunks(lanes));
        rows.all(|(row, first)| row.iter().all(|&number| number == first[0]))
    };
    let rows_agree = |block: usize| blocked.numbers(block)[lanes..] == blocked.numbers(block)[..(rows - 1) * lanes];
    if blocks.clone().all(agents_agree) {
        (Table { start: 0, row: 1, agent: 0 }, rows)
    } else if blocks.clone().all(rows_agree) {
        (Table { start: 0, row: 0, agent: 1 }, agents.len())
    } else {
        (slice.table(0, rows), rows * agents.len())
    }
}

/// Fills a table of [`compact`]'s strides.
fn fill<T: Send>(
    (family, slice): (&Family, &Slice),
    blocked: &Blocked,
    strides: Table,
    into: &mut [T],
    convert: impl Fn(f64) -> T + Sync,
) {
    if strides.agent == 0 {
        let first = blocked.numbers(slice.agents.start / family.lanes).iter().step_by(family.lanes);
        into.iter_mut().zip(first).for_each(|(into, &number)| *into = convert(number));
    } else {
        slice.gather(family.lanes, into, |block, at| convert(blocked.numbers(block)[at]));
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

/// What the agents' numbers are packed from.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    pub problem: &'a Problem,
    pub halves: Halves,
    pub origin: Option<&'a Origin>,
}

impl Packed {
    pub fn new(Source { problem, halves, origin }: Source<'_>, launch: &LaunchLayout, page: &PageLayout) -> Self {
        let (mut packed, mut first_group) = (Self::default(), 0);
        for slice in &launch.slices {
            let (family, step) = (&problem.families[slice.family], slice.step);
            let shape = &family.shape;
            let first_outcome = (FIELDS * page.links + slice.first_outcome) as u32;
            let mut descriptor = SliceDescriptor {
                family: slice.family as u32,
                agents: slice.agents.len() as u32,
                first_group,
                page_links: page.links as u32,
                links: slice.table(slice.first_link, shape.links()),
                outcomes: Table { start: first_outcome, row: page.outcomes as u32, agent: 1 },
                x: packed.reserve(slice, shape.variables()),
                multipliers: packed.reserve(slice, shape.rows.len()),
                lists: packed.words.len() as u32,
                ..sizes(family, step)
            };
            write_lists(&mut packed.words, family, step, slice.agents.start);
            descriptor.cones = write_cones(&mut packed.words, family);
            let shifted = origin.map(|origin| &origin.families[slice.family]);
            for (table, blocked) in constants(&mut descriptor, family, step, shifted) {
                *table = packed.add_table((family, slice), blocked, limit);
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

    fn add_table(&mut self, agents: (&Family, &Slice), blocked: &Blocked, narrow: impl Fn(f64) -> f32 + Sync) -> Table {
        let ((strides, length), start) = (compact(agents.0, agents.1, blocked), self.numbers.len());
        self.numbers.resize(start + length, 0);
        fill(agents, blocked, strides, &mut self.numbers[start..], |number| narrow(number).to_bits());
        Table { start: start as u32, ..strides }
    }

    /// Also returns whether they are in f16.
    fn add_data(&mut self, family: &Family, slice: &Slice, data: &Blocked, halves: Halves) -> (Table, bool) {
        let compacted = (halves != Halves::None).then(|| compact(family, slice, data));
        if let Some((strides, length)) = compacted.filter(|it| it.1 >= BULKY * slice.agents.len()) {
            let (mut numbers, start) = (vec![0.0; length], self.numbers.len() as u32);
            fill((family, slice), data, strides, &mut numbers, |number| number);
            if let Some(is_exact) = fit_in_halves(&numbers).filter(|&is_exact| is_exact || halves == Halves::Bulky) {
                let bits =
                    |number: Option<&f64>| number.map_or(0, |&number| u32::from(f16::from_f64(number).to_bits()));
                self.numbers.extend(numbers.chunks(2).map(|pair| bits(pair.first()) | bits(pair.get(1)) << 16));
                self.is_rough |= !is_exact;
                return (Table { start: 2 * start, ..strides }, true);
            }
        }
        (self.add_table((family, slice), data, |number| number as f32), false)
    }
}
