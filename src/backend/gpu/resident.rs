//! A problem whose state lies on the device, and its iterations.

use std::mem::offset_of;
use std::sync::Arc;
use std::time::Instant;

use bytemuck::{cast_slice, pod_read_unaligned};

use super::agents::{Agents, upload_changes};
use super::coordinator::{Coordinator, pack_entries};
use super::device::{DROPPED, Device, failure};
use super::layout::{Layout, PageLayout};
use super::pack::Halves;
use super::plan::{Assignment, Method};
use super::records::{self, Control, Field, MAX_ITERATIONS, MOVEMENT_GROUPS, TALLIES, Tally, words_of};
use crate::backend::control::RISE_ON_NEW_DATA;
use crate::backend::{Batch, Movement, Plan, Report, State, cpu};
use crate::error::Result;
use crate::problem::Problem;

/// Systems reset a GPU that is busy with one submit for two seconds, so a submit is to take about this long at most.
const SUBMIT_SECONDS: f64 = 0.1;

pub(super) struct Resident {
    pub device: Arc<Device>,
    pub problem: Arc<Problem>,
    pub assignments: Vec<Assignment>,
    pub layout: Layout,
    pub coordinator: Coordinator,
    pub agents: Agents,
    /// The families on the CPU, if there are any.
    pub host: Option<cpu::Agents>,
    pub has_slack: bool,
    /// The words of the state, if they came with the last report and still hold.
    pub fetched: Option<Vec<Vec<u32>>>,
    /// A bit for each batch, the last one lowest: whether a download followed it.
    pub downloads: u8,
    /// In the last round trip. Infinite before the first.
    pub seconds_per_iteration: f64,
    /// That of the batch now running.
    serial: u32,
    halves: Halves,
    is_prepared: bool,
    /// As last read.
    control: Box<Control>,
}

/// What a batch shows besides its report.
#[derive(Default)]
pub(super) struct Signs {
    /// By iteration: the residual that rounding explains.
    pub roundings: Vec<f64>,
    /// By family.
    pub tallies: Vec<[usize; TALLIES]>,
}

impl Resident {
    pub fn new(
        device: Arc<Device>,
        problem: Arc<Problem>,
        plans: &[Plan],
        assignments: Vec<Assignment>,
        halves: Halves,
        state: &State,
    ) -> Result<Self> {
        let layout = Layout::new(&problem, &assignments, device.capacity, halves != Halves::None);
        let coordinator = Coordinator::new(&device, &problem, &layout)?;
        let mut resident = Self {
            agents: Agents::new(&device, &problem, &layout, &coordinator, halves)?,
            host: host_agents(&problem, plans, &assignments)?,
            has_slack: false,
            fetched: None,
            downloads: 0,
            seconds_per_iteration: f64::INFINITY,
            serial: 0,
            is_prepared: false,
            control: Box::default(),
            device,
            problem,
            assignments,
            layout,
            coordinator,
            halves,
        };
        resident.upload(state).map(|()| resident)
    }

    /// To be called when the state was replaced.
    pub fn clear_control(&mut self) -> Result<()> {
        (*self.control, self.is_prepared, self.fetched) = (Control::default(), false, None);
        self.device.write(&self.coordinator.control, 0, &[*self.control])
    }

    /// Forgets what held only for the old penalties or data.
    fn restart(&mut self) -> Result<()> {
        let first = offset_of!(Control, newest) / size_of::<u32>();
        (self.is_prepared, self.fetched) = (false, None);
        self.device.write(&self.coordinator.control, first, &[0_u32; words_of::<Control>()][first..])
    }

    /// Whether the family's step leaves out the multipliers of the rows that are bounds.
    pub fn is_structured(&self, family: usize) -> bool {
        match self.assignments[family] {
            Ok(step) => step.method != Method::Newton,
            Err(_) => self.host.as_ref().is_some_and(|host| host.is_structured(family)),
        }
    }

    fn host_pages(&self) -> impl Iterator<Item = (&PageLayout, &wgpu::Buffer)> {
        self.layout.pages.iter().zip(&self.coordinator.pages).filter(|(page, _)| page.is_host)
    }

    /// Of `state`, this keeps only the CPU's families up to date.
    pub fn run(&mut self, batch: &Batch, state: &mut State) -> Result<(Report, Signs)> {
        if batch.outer.is_some() && !self.has_slack {
            self.device.submit(self.coordinator.dispatches(&["add_slack"]))?;
        }
        self.has_slack = batch.outer.is_some();
        let mut signs = Signs { tallies: vec![[0; TALLIES]; self.assignments.len()], ..Signs::default() };
        // A method that wants the state after every batch gets it with the report, which saves a round trip.
        let (mut report, wants_state) = (Report::default(), self.downloads & 0b11 == 0b11);
        self.downloads <<= 1;
        while report.iterations.len() < batch.iterations {
            let left = batch.iterations - report.iterations.len();
            let count = left.min(if self.host.is_some() { 1 } else { MAX_ITERATIONS });
            let began = Instant::now();
            let stepped =
                self.start(&Batch { accuracy: batch.accuracy.after(report.iterations.len()), ..*batch }, count, state)?;
            let measures_movement = batch.measures_movement && count == left;
            if measures_movement {
                self.device.submit(self.coordinator.dispatches(&["measure_movement", "movement"]))?;
            }
            let movement = self.finish(count, measures_movement, wants_state && count == left, state, &mut signs)?;
            let done = &self.control.iterations[..self.control.done as usize];
            self.seconds_per_iteration = began.elapsed().as_secs_f64() / done.len() as f64;
            signs.roundings.extend(done.iter().map(|iteration| f64::from(iteration.rounding)));
            report.iterations.extend(done.iter().map(records::Iteration::widen));
            report.movement = movement.filter(|_| done.len() == count);
            if let Some(movement) = report.movement.as_mut().filter(|_| batch.accuracy.factored.is_some()) {
                let [dual, primal] = self.control.moved.map(f64::from);
                movement.push(self.host.iter().map(|host| host.movement).chain([Movement { dual, primal }]).sum());
            }
            report.failure = stepped.failure.filter(|_| done.iter().all(|iteration| iteration.rejected == 0));
            if self.control.is_running == 0 || report.failure.is_some() {
                break;
            }
        }
        Ok((report, signs))
    }

    /// Submits `count` iterations. With families on the CPU it is one, and their x-steps run beside the GPU's.
    fn start(&mut self, batch: &Batch, count: usize, state: &mut State) -> Result<cpu::Stepped> {
        let (device, coordinator) = (&*self.device, &self.coordinator);
        self.serial = device.next_serial();
        let record = records::Batch { serial: self.serial, ..records::Batch::new(batch, count, self.problem.agents()) };
        device.write(&coordinator.batch, 0, &[record])?;
        // It is running, and has done nothing.
        device.write(&coordinator.control, 0, &[1_u32, 0])?;
        let restarts = batch.accuracy.factored.is_some_and(|it| it.since_restart == Some(0));
        if !std::mem::replace(&mut self.is_prepared, true) || restarts {
            device.submit_in_parts(self.agents.preparations(), 1)?;
        }
        // Whole iterations if they are known to be short, and else one dispatch at a time.
        let iteration = self.agents.steps().chain(coordinator.iteration(batch.memory));
        let per_submit =
            (SUBMIT_SECONDS / self.seconds_per_iteration).min(count as f64) as usize * iteration.clone().count();
        let Some(host) = &mut self.host else {
            device.submit_in_parts(std::iter::repeat_n(iteration, count).flatten(), per_submit)?;
            return Ok(cpu::Stepped::default());
        };
        device.submit_in_parts(self.agents.steps(), per_submit)?;
        let tolerance = self.control.allowed_error(batch) / self.problem.agents().max(1) as f64;
        let stepped = host.step(&self.problem, state, tolerance, &batch.accuracy);
        for (page, buffer) in self.host_pages() {
            device.write(buffer, page.rows(Field::U, Field::U).start, &page.narrow(&state.u))?;
        }
        device.write(
            &coordinator.batch,
            0,
            &[records::Batch { host_error: records::limit(stepped.error), ..record }],
        )?;
        device.submit(coordinator.iteration(batch.memory)).map(|()| stepped)
    }

    /// The one readback: the control record, the tallies, the movement, and what the CPU's families are told.
    fn finish(
        &mut self,
        count: usize,
        measures_movement: bool,
        with_state: bool,
        state: &mut State,
        signs: &mut Signs,
    ) -> Result<Option<Vec<Movement>>> {
        let (coordinator, tallies) = (&self.coordinator, &self.agents.tallies);
        let mut ranges = vec![
            (&coordinator.control, 0..words_of::<Control>()),
            (tallies, 0..TALLIES * self.assignments.len()),
            (&coordinator.sums, if measures_movement { coordinator.movements.clone() } else { 0..0 }),
        ];
        ranges.extend(self.host_pages().map(|(page, buffer)| (buffer, page.rows(Field::ProxCentre, Field::Y))));
        let of_report = ranges.len();
        ranges.extend(if with_state { self.state_ranges() } else { Vec::new() });
        let mut read = self.device.read(&ranges)?;
        self.fetched = with_state.then(|| read.split_off(of_report));
        *self.control = pod_read_unaligned(cast_slice(&read[0]));
        // A system that gives up on a submit may say nothing about it.
        let done = self.control.done as usize;
        if self.control.serial != self.serial
            || done == 0
            || done > count
            || (done < count && self.control.is_running != 0)
        {
            return Err(failure(DROPPED));
        }
        for (sums, counts) in signs.tallies.iter_mut().zip(read[1].chunks(TALLIES)) {
            if counts[Tally::CutShort as usize] > 0 {
                return Err(failure("its driver cut a kernel's loops short"));
            }
            sums.iter_mut().zip(counts).for_each(|(sum, &count)| *sum += count as usize);
        }
        if read[1].iter().any(|&count| count > 0) {
            self.device.write(tallies, 0, &vec![0_u32; read[1].len()])?;
        }
        let last = self.control.iterations[done - 1].widen();
        if !last.rejected && !last.combined_residual().is_finite() {
            return Err(failure("the iterations left the range of f32"));
        }
        for ((page, _), words) in self.host_pages().zip(&read[3..]) {
            let (prox_centre, y) = words.split_at(page.origins.len());
            page.widen(prox_centre, &mut state.prox_centre);
            page.widen(y, &mut state.y);
            if let Some(growth) = last.outer_step {
                page.origins.iter().for_each(|&link| state.rho[link as usize] *= growth);
            }
        }
        let of_coupling = |sums: &[[f32; 2]]| {
            let [dual, primal] = [0, 1].map(|at| sums.iter().map(|pair| f64::from(pair[at])).sum());
            Movement { dual, primal }
        };
        Ok(measures_movement.then(|| cast_slice(&read[2]).chunks(MOVEMENT_GROUPS).map(of_coupling).collect()))
    }

    pub fn scale_penalties(&mut self, factors: &[f64], state: &mut State) -> Result<()> {
        let pairs: Vec<[f32; 2]> = factors.iter().map(|&factor| [factor as f32, 0.0]).collect();
        self.device.write(&self.coordinator.sums, self.coordinator.movements.end, &pairs)?;
        self.device.submit(self.coordinator.dispatches(&["scale_penalties"]))?;
        for link in self.host_pages().flat_map(|(page, _)| &page.origins).map(|&link| link as usize) {
            if let Some(entry) = self.problem.links.entry(link) {
                state.rho[link] *= factors[self.problem.entries[entry].coupling as usize];
            }
        }
        self.host.iter_mut().for_each(cpu::Agents::note_new_penalties);
        self.restart()
    }

    /// Whether some of the data have lost digits in f16.
    pub fn is_rough(&self) -> bool {
        self.agents.launches.iter().any(|launch| launch.is_rough)
    }

    /// Goes on with those data in f32.
    pub fn refine(&mut self) -> Result<()> {
        let versions = [self.halves, Halves::Exact].map(|halves| (&*self.problem, halves));
        self.agents.repack(&self.device, &self.layout, &self.coordinator, versions)?;
        self.halves = Halves::Exact;
        self.restart()
    }

    /// Takes the numbers of a problem of the same structure, and uploads those that changed.
    pub fn renew(&mut self, problem: &Arc<Problem>, state: &mut State) -> Result<()> {
        let (old, device) = (std::mem::replace(&mut self.problem, problem.clone()), &*self.device);
        let [before, after] = [&*old, problem].map(pack_entries);
        upload_changes(device, &self.coordinator.entries, cast_slice(&before), cast_slice(&after))?;
        self.agents.repack(device, &self.layout, &self.coordinator, [(&old, self.halves), (problem, self.halves)])?;
        self.host.iter_mut().try_for_each(|host| host.renew(&old, problem, state))?;
        let combined = records::limit(RISE_ON_NEW_DATA * f64::from(self.control.combined));
        device.write(&self.coordinator.control, offset_of!(Control, combined) / size_of::<u32>(), &[combined])?;
        self.control.combined = combined;
        self.restart()?;
        if old.entries != problem.entries && !self.has_slack { self.answer_again() } else { Ok(()) }
    }

    /// The twin of [`cpu::Coordinator::answer_again`].
    fn answer_again(&self) -> Result<()> {
        let (device, coordinator) = (&*self.device, &self.coordinator);
        device.write(&coordinator.batch, 0, &[records::Batch::default()])?;
        device.write(&coordinator.control, offset_of!(Control, is_completing) / size_of::<u32>(), &[1_u32])?;
        device.submit(coordinator.dispatches(&["restore_v", "gather", "update_consensus", "update_duals"]))
    }
}

fn host_agents(problem: &Problem, plans: &[Plan], assignments: &[Assignment]) -> Result<Option<cpu::Agents>> {
    let kinds = plans.iter().zip(assignments).map(|(plan, assignment)| assignment.is_err().then_some(plan.kind));
    assignments.iter().any(Result::is_err).then(|| cpu::Agents::new(problem, kinds)).transpose()
}
