//! Submits iterations, and reads their record.

use std::mem::offset_of;
use std::time::Instant;

use bytemuck::{cast_slice, pod_read_unaligned};

use super::coordinator::{MOVEMENT, RESTART, SUMMARY};
use super::device::{DROPPED, Dispatch, failure};
use super::download::{Extent, Fetched};
use super::readback::{Readback, Words};
use super::records::{self, Control, Field, MAX_ITERATIONS, MOVEMENT_GROUPS, TALLIES, Tally, words_of};
use super::resident::Resident;
use crate::backend::{Batch, Movement, Report, Restarts, Rules, State, cpu, restarts};
use crate::error::Result;

/// Most of an iteration is one dispatch, so it is only cut up if it takes this many times what a submit should.
const LONG_ITERATION: f64 = 5.0;
/// The ranges of a readback that hold the control record and the tallies. The caller's follow.
pub(super) const OF_RECORD: usize = 2;

/// What a batch shows besides its report.
#[derive(Default)]
pub(super) struct Signs {
    /// By iteration: the residual that rounding explains.
    pub roundings: Vec<f64>,
    /// By family.
    pub tallies: Vec<[usize; TALLIES]>,
    /// By coupling: what the device's restarts have multiplied the penalties by.
    pub factors: Vec<f64>,
}

/// By coupling, from [`super::coordinator::Coordinator::movements`].
pub(super) fn movements(sums: &[f32]) -> Vec<Movement> {
    let of_pair = |&[dual, primal]: &[f32; 2]| Movement { dual: dual.into(), primal: primal.into() };
    cast_slice(sums).chunks(MOVEMENT_GROUPS).map(|pairs| pairs.iter().map(of_pair).sum()).collect()
}

impl Resident {
    /// Of `state`, this keeps only the CPU's families up to date. `rules` need all families on the device.
    pub fn run(&mut self, batch: &Batch, mut rules: Option<Rules<'_>>, state: &mut State) -> Result<(Report, Signs)> {
        // A method that wants the point or the state after every batch gets it with the report, which saves a round trip.
        let is_usual = self.downloads[..2].iter().all(|&extent| extent > Extent::Nothing);
        let expected = self.downloads.into_iter().max().filter(|_| is_usual).unwrap_or_default();
        self.downloads.rotate_right(1);
        self.downloads[0] = Extent::Nothing;
        let (mut report, mut signs) = (Report::default(), Signs::default());
        while report.iterations.len() < batch.iterations {
            let (left, began) = (batch.iterations - report.iterations.len(), Instant::now());
            let count = left.min(if self.host.is_some() { 1 } else { MAX_ITERATIONS });
            let part = Batch { iterations: count, accuracy: batch.accuracy.after(report.iterations.len()), ..*batch };
            let (record, rounds) = self.apply(&part, rules.as_ref())?;
            let stepped = self.start(&part, record, rounds, state)?;

            let is_last = count == left;
            let (movement, extent) =
                (is_last && batch.measures_movement, if is_last { expected } else { Extent::Nothing });
            report.movement =
                self.finish(&part, movement, extent, (is_last, record.has_restarts != 0), state, &mut signs)?;
            match &mut rules {
                Some(Rules::Loops(loops)) => self.control.loops.update(loops),
                Some(Rules::Restarts(restarts)) => **restarts = self.control.restarts.widen(),
                None => {}
            }
            let done = &self.control.iterations[..self.control.done as usize];
            self.seconds_per_iteration = began.elapsed().as_secs_f64() / done.len() as f64;
            report.iterations.extend(done.iter().map(records::Iteration::widen));
            report.failure = stepped.failure.filter(|_| done.iter().all(|iteration| iteration.rejected == 0));
            if self.control.is_running == 0 || report.failure.is_some() || rules.is_some() {
                break;
            }
        }
        Ok((report, signs))
    }

    /// Sends the rules' state. Returns the batch's record, and the rounds of x-steps that it needs.
    pub fn apply(&mut self, batch: &Batch, rules: Option<&Rules<'_>>) -> Result<(records::Batch, usize)> {
        let (device, coordinator, mut rounds) = (&*self.device, &self.coordinator, batch.iterations);
        self.serial = device.next_serial();
        let mut record =
            records::Batch { serial: self.serial, ..records::Batch::new(batch, self.problem.total_agents()) };
        let mut restarts = batch.accuracy.factored.map(|next| Restarts { next, ..Restarts::new(0.0) });
        match rules {
            Some(Rules::Loops(loops)) => {
                // One more round leaves room for a trial.
                (record.has_loops, rounds) = (1, rounds + usize::from(loops.acceleration.is_some()));
                let loops = records::Loops::new(loops, rounds);
                self.write_control(offset_of!(Control, loops), &[loops])?;
            }
            Some(Rules::Restarts(given)) => {
                (record.has_restarts, restarts) = (1, Some(**given));
                record.stops_at_restart = std::mem::take(&mut self.stops_at_restart).into();
                device.write(
                    &coordinator.sums,
                    coordinator.factors.start,
                    &vec![1.0_f32; coordinator.factors.len()],
                )?;
            }
            None => {}
        }
        let restarts = restarts.as_ref().map(records::Restarts::new).unwrap_or_default();
        if restarts != self.control.restarts {
            self.write_control(offset_of!(Control, restarts), &[restarts])?;
        }
        Ok((record, rounds))
    }

    /// Submits some rounds of x-steps, each with what follows it. With families on the CPU it is one, and their x-steps
    /// run beside the GPU's.
    pub fn start(
        &mut self,
        batch: &Batch,
        record: records::Batch,
        rounds: usize,
        state: &mut State,
    ) -> Result<cpu::Stepped> {
        let (device, coordinator) = (&*self.device, &self.coordinator);
        (self.fetched, self.has_summary, self.violation) = (None, false, None);
        if !std::mem::replace(&mut self.has_slack, batch.outer.is_some()) && self.has_slack {
            device.submit(coordinator.dispatches(&["add_slack"]))?;
        }
        device.write(&coordinator.batch, 0, &[record])?;
        // It is running, and has done nothing.
        device.write(&coordinator.control, 0, &[1_u32, 0])?;
        let restarts = batch.accuracy.factored.is_some_and(|it| it.since_restart == Some(0));
        if !std::mem::replace(&mut self.is_prepared, true) || restarts {
            device.submit_in_parts(self.agents.preparations(), 1)?;
        }
        // Whole iterations if they are known to be short, and else one dispatch at a time.
        let after_steps = coordinator.iteration(&record);
        let round = self.agents.steps().chain(after_steps.iter().copied());
        let fitting = device.submit_seconds / self.seconds_per_iteration;
        let whole = fitting.clamp(1.0, rounds as f64) as usize * round.clone().count();
        let per_submit = if fitting * LONG_ITERATION >= 1.0 { whole } else { 1 };
        let Some(host) = &mut self.host else {
            // The places of plain steps are known, though not whether they will be used.
            let period = restarts::INTERVAL + 1;
            let since = batch.accuracy.factored.and_then(|it| it.since_restart);
            let first = since.map_or(restarts::INTERVAL, |since| since % restarts::INTERVAL);
            let all = (first..first + rounds).flat_map(|at| {
                let is_place = record.has_restarts != 0 && (at + 1) % period == 0;
                let restart = is_place.then(|| coordinator.dispatches(RESTART).chain(self.agents.preparations()));
                round.clone().chain(restart.into_iter().flatten())
            });
            device.submit_in_parts(all, per_submit)?;
            return Ok(cpu::Stepped::default());
        };
        device.submit_in_parts(self.agents.steps(), per_submit)?;
        let tolerance = self.control.allowed_error(batch) / self.problem.total_agents().max(1) as f64;
        let stepped = host.step(&self.problem, state, tolerance, &batch.accuracy);
        for (at, page) in self.host_pages() {
            let u = self.layout.gather(&self.problem, at, |link| state.u[link] as f32);
            device.write(&coordinator.pages[at], page.rows(Field::U, Field::U).start, &u)?;
        }
        device.write(
            &coordinator.batch,
            0,
            &[records::Batch { host_error: records::limit(stepped.error), ..record }],
        )?;
        device.submit(after_steps).map(|()| stepped)
    }

    /// The one readback: the record, the movement, the totals' violation, what the CPU's families are told, and `extent`.
    fn finish(
        &mut self,
        batch: &Batch,
        measures_movement: bool,
        extent: Extent,
        (is_last, has_restarts): (bool, bool),
        state: &mut State,
        signs: &mut Signs,
    ) -> Result<Option<Vec<Movement>>> {
        self.has_summary = extent != Extent::State && (is_last || self.host.is_none());
        let coordinator = &self.coordinator;
        let kernels = [(measures_movement, MOVEMENT), (self.has_summary, SUMMARY)].into_iter().filter(|it| it.0);
        let dispatches: Vec<_> = kernels.flat_map(|it| coordinator.dispatches(it.1)).collect();
        let mut ranges = vec![
            (&coordinator.sums, if measures_movement { coordinator.movements.clone() } else { 0..0 }),
            (&coordinator.sums, coordinator.violations.clone()),
            (&coordinator.sums, coordinator.factors.clone()),
        ];
        ranges.extend(self.host_ranges());
        let first = OF_RECORD + ranges.len();
        ranges.extend(if extent == Extent::Nothing { Vec::new() } else { self.state_ranges(extent) });
        let read = self.read_record(&dispatches, &ranges)?;
        let last = self.take_record(&read, batch.iterations, signs)?;
        self.tell_host_families(&read, OF_RECORD + 3, last.widen().outer_step, state);
        self.violation =
            self.has_summary.then(|| read.numbers(OF_RECORD + 1).iter().fold(0.0, |a, &b| b.max(a)).into());

        if has_restarts {
            signs.factors = read.numbers(OF_RECORD + 2).chunks(2).map(|pair| pair[1].into()).collect();
        }
        let has_movement = measures_movement && self.control.done as usize == batch.iterations;
        let mut movement = has_movement.then(|| movements(read.numbers(OF_RECORD)));
        if let Some(movement) = movement.as_mut().filter(|_| batch.accuracy.factored.is_some()) {
            let [dual, primal] = self.control.moved.map(f64::from);
            movement.push(self.host.iter().map(|host| host.movement).chain([Movement { dual, primal }]).sum());
        }
        self.fetched = (extent != Extent::Nothing).then_some(Fetched { read, first, extent });
        Ok(movement)
    }

    pub fn read_record(&self, dispatches: &[&Dispatch], more: &[Words<'_>]) -> Result<Readback> {
        let tallies = (&self.agents.tallies, 0..TALLIES * self.assignments.len());
        self.device
            .read_after(dispatches, &[&[(&self.coordinator.control, 0..words_of::<Control>()), tallies], more].concat())
    }

    /// Checks the record of `count` iterations, and returns the last.
    pub fn take_record(&mut self, read: &Readback, count: usize, signs: &mut Signs) -> Result<records::Iteration> {
        *self.control = pod_read_unaligned(cast_slice(&read[0]));
        // A system that gives up on a submit may say nothing about it.
        let (done, has_stopped) = (self.control.done as usize, self.control.is_running == 0);
        let skipped = self.control.restarts.skipped as usize;
        if self.control.serial != self.serial || done == 0 || done > count || (done + skipped < count && !has_stopped) {
            return Err(failure(DROPPED));
        }
        signs.roundings.extend(self.control.iterations[..done].iter().map(|iteration| f64::from(iteration.rounding)));
        signs.tallies.resize(self.assignments.len(), [0; TALLIES]);
        for (sums, counts) in signs.tallies.iter_mut().zip(read[1].chunks(TALLIES)) {
            if counts[Tally::CutShort as usize] > 0 {
                return Err(failure("its driver cut a kernel's loops short"));
            }
            sums.iter_mut().zip(counts).for_each(|(sum, &count)| *sum += count as usize);
        }
        if read[1].iter().any(|&count| count > 0) {
            self.device.write(&self.agents.tallies, 0, &vec![0_u32; read[1].len()])?;
        }
        let last = self.control.iterations[done - 1];
        if last.rejected == 0 && !last.widen().combined_residual().is_finite() {
            return Err(failure("the iterations left the range of f32"));
        }
        Ok(last)
    }

    /// The prox centres and multipliers of the CPU's families.
    pub fn host_ranges(&self) -> Vec<Words<'_>> {
        self.host_pages()
            .map(|(at, page)| (&self.coordinator.pages[at], page.rows(Field::ProxCentre, Field::Y)))
            .collect()
    }

    /// `read` has the [`Self::host_ranges`] from `first` on.
    pub fn tell_host_families(&self, read: &Readback, first: usize, growth: Option<f64>, state: &mut State) {
        for ((at, page), range) in self.host_pages().zip(first..) {
            let (prox_centre, y) = read.numbers(range).split_at(page.links);
            self.take_links(at, Field::ProxCentre, prox_centre, state);
            self.take_links(at, Field::Y, y, state);
            if let Some(growth) = growth {
                page.of_host.iter().for_each(|&link| state.rho[link as usize] *= growth);
            }
        }
    }
}
