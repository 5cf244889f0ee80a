//! A problem whose state lies on the device, and the changes of its penalties, its data and its origin.

use std::mem::offset_of;
use std::sync::Arc;

use bytemuck::{Pod, cast_slice};

use super::agents::{Agents, upload_changes};
use super::coordinator::{Coordinator, Duties, pack_entries};
use super::device::Device;
use super::download::{Extent, Fetched};
use super::layout::{Layout, PageLayout};
use super::origin::Origin;
use super::pack::{Halves, Source};
use super::plan::{Assignment, Method};
use super::records::{self, Control, words_of};
use crate::backend::control::RISE_ON_NEW_DATA;
use crate::backend::{Plan, State, cpu};
use crate::error::Result;
use crate::problem::Problem;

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
    /// None for 0.
    pub origin: Option<Origin>,
    /// What came with the last report, and still holds.
    pub fetched: Option<Fetched>,
    /// What was downloaded after each of the latest batches, the last one first.
    pub downloads: [Extent; 8],
    /// Whether summary.wgsl has run since the last iteration, and the totals' violation if that has been read.
    pub has_summary: bool,
    pub violation: Option<f64>,
    /// In the last round trip. Infinite before the first.
    pub seconds_per_iteration: f64,
    /// That of the batch now running.
    pub serial: u32,
    halves: Halves,
    pub is_prepared: bool,
    /// The next batch is to end with its first restart.
    pub stops_at_restart: bool,
    /// As last read.
    pub control: Box<Control>,
}

impl Resident {
    pub fn new(
        device: Arc<Device>,
        problem: Arc<Problem>,
        plans: &[Plan],
        assignments: Vec<Assignment>,
        (halves, duties): (Halves, Duties),
        state: &State,
    ) -> Result<Self> {
        let layout = Layout::new(&problem, &assignments, device.capacity, halves != Halves::None, duties.history());
        let coordinator = Coordinator::new(&device, &problem, &layout, duties)?;
        let mut resident = Self {
            agents: Agents::new(&device, Source { problem: &problem, halves, origin: None }, &layout, &coordinator)?,
            host: host_agents(&problem, plans, &assignments)?,
            has_slack: false,
            origin: None,
            fetched: None,
            downloads: Default::default(),
            has_summary: false,
            violation: None,
            seconds_per_iteration: f64::INFINITY,
            serial: 0,
            is_prepared: false,
            stops_at_restart: false,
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

    /// Writes into the control record, from this byte on.
    pub fn write_control<T: Pod>(&self, offset: usize, contents: &[T]) -> Result<()> {
        self.device.write(&self.coordinator.control, offset / size_of::<u32>(), contents)
    }

    /// To be called when the state was replaced.
    pub fn clear_control(&mut self) -> Result<()> {
        (*self.control, self.is_prepared, self.fetched) = (Control::default(), false, None);
        (self.has_summary, self.violation) = (false, None);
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

    /// With their positions.
    pub fn host_pages(&self) -> impl Iterator<Item = (usize, &PageLayout)> {
        self.layout.pages.iter().enumerate().filter(|(_, page)| page.is_host())
    }

    pub fn scale_penalties(&mut self, factors: &[f64], state: &mut State) -> Result<()> {
        let pairs: Vec<[f32; 2]> = factors.iter().map(|&factor| [factor as f32, 0.0]).collect();
        self.device.write(&self.coordinator.sums, self.coordinator.factors.start, &pairs)?;
        self.device.submit(self.coordinator.dispatches(&["scale_penalties"]))?;
        for link in self.host_pages().flat_map(|(_, page)| &page.of_host).map(|&link| link as usize) {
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
        let [old, new] =
            [self.halves, Halves::Exact].map(|halves| Source { problem: &self.problem, halves, origin: None });
        self.agents.repack(&self.device, &self.layout, &self.coordinator, Some(old), new)?;
        self.halves = Halves::Exact;
        self.restart()
    }

    /// Makes `state`, which is that of the device, its origin. In a factored run, the last step has to be a plain one.
    pub fn move_origin(&mut self, state: &State) -> Result<()> {
        let (device, coordinator, problem) = (&*self.device, &self.coordinator, &*self.problem);
        let origin = Some(&*self.origin.insert(Origin::at(problem, state)));
        device.write(&coordinator.entries, 0, &pack_entries(problem, origin))?;
        self.agents.repack(device, &self.layout, coordinator, None, Source { problem, halves: self.halves, origin })?;
        self.write_control(offset_of!(Control, is_running), &[1_u32])?;
        device.submit(self.agents.moves_of_origin())?;
        self.upload(state)
    }

    /// Takes the numbers of a problem of the same structure, and uploads those that changed. The origin has to be 0.
    pub fn renew(&mut self, problem: &Arc<Problem>, state: &mut State) -> Result<()> {
        let (old, device) = (std::mem::replace(&mut self.problem, problem.clone()), &*self.device);
        let [before, after] = [&*old, problem].map(|problem| pack_entries(problem, None));
        upload_changes(device, &self.coordinator.entries, cast_slice(&before), cast_slice(&after))?;
        let [before, after] = [&*old, problem].map(|problem| Source { problem, halves: self.halves, origin: None });
        self.agents.repack(device, &self.layout, &self.coordinator, Some(before), after)?;
        (self.has_summary, self.violation) = (false, None);
        self.host.iter_mut().try_for_each(|host| host.renew(&old, problem, state))?;
        let combined = records::limit(RISE_ON_NEW_DATA * f64::from(self.control.combined));
        self.write_control(offset_of!(Control, combined), &[combined])?;
        self.control.combined = combined;
        self.restart()?;
        if old.entries != problem.entries && !self.has_slack { self.answer_again() } else { Ok(()) }
    }

    /// The twin of [`cpu::Coordinator::answer_again`].
    fn answer_again(&self) -> Result<()> {
        let (device, coordinator) = (&*self.device, &self.coordinator);
        device.write(&coordinator.batch, 0, &[records::Batch::default()])?;
        self.write_control(offset_of!(Control, is_completing), &[1_u32])?;
        device.submit(coordinator.dispatches(&["restore_v", "gather", "update_consensus", "update_duals"]))
    }
}

fn host_agents(problem: &Problem, plans: &[Plan], assignments: &[Assignment]) -> Result<Option<cpu::Agents>> {
    let kinds = plans.iter().zip(assignments).map(|(plan, assignment)| assignment.is_err().then_some(plan.kind));
    assignments.iter().any(Result::is_err).then(|| cpu::Agents::new(problem, kinds)).transpose()
}
