//! The GPU back end: f32, a thread or a workgroup for each agent, and every decision of a batch made on the device.
//!
//! The shaders have twins in `cpu`, but for augmented_lagrangian.wgsl, whose agents take the interior-point method
//! there. Whatever the device cannot do, or fails to do, [`Gpu`] hands to the CPU.

pub(super) mod adapters;
mod agents;
mod batches;
mod convert;
mod coordinator;
mod device;
mod download;
mod layout;
mod origin;
mod pack;
mod place;
mod plan;
mod profile;
mod rank;
mod readback;
mod records;
mod resident;
mod routes;
mod schedule;
mod source;
#[cfg(test)]
mod tests;
mod turns;
mod unrolled;
mod upload;
mod watch;

use std::borrow::Cow;
use std::sync::Arc;

use batches::Signs;
use coordinator::Duties;
pub(super) use coordinator::MAX_ENTRIES;
pub(super) use device::Device;
use download::Extent;
use pack::Halves;
use place::Place;
pub(super) use plan::{Assignment, assignments, with_factored};
use watch::Watch;

use super::cpu::Stepped;
use super::{Batch, Engine, MEMORY, Plan, Report, Rules, State, Turn, pace};
use crate::error::Result;
use crate::problem::{Point, Problem};
use crate::settings::Storage;
use crate::status::Placement;

/// A readback stalls the device, so a batch has this many iterations, unless they take longer than `PATIENT_SECONDS`.
const WORTHWHILE_BATCH: usize = 50;
const PATIENT_SECONDS: f64 = 15.0;

pub(crate) struct Gpu {
    problem: Arc<Problem>,
    plans: Vec<Plan>,
    device: Arc<Device>,
    /// While the factored step is in use: the assignments from before it.
    unfactored: Option<Vec<Assignment>>,
    halves: Halves,
    duties: Duties,
    place: Place,
    /// Unless the CPU has taken over: the last good state, with the CPU's families up to date.
    state: State,
    /// How much of it is the device's.
    held: Extent,
    /// Its links are older than its point.
    has_old_links: bool,
    /// The entries of its agreed point, if they came with it.
    agreed: Vec<f64>,
    /// A method has changed `state`, and the device does not know yet.
    is_edited: bool,
    /// By coupling, until the CPU takes over.
    penalties: Vec<f64>,
    watch: Watch,
    /// On the device.
    iterations: usize,
    moves_of_origin: usize,
    /// Whether the GPU and the CPU have had a part in any iteration.
    has_run: [bool; 2],
    warnings: Vec<String>,
}

impl Gpu {
    /// The state goes to the device with the first batch, which tells what it needs there.
    pub(super) fn new(
        device: Arc<Device>,
        problem: Arc<Problem>,
        plans: &[Plan],
        assignments: Vec<Assignment>,
        storage: Storage,
        state: State,
    ) -> Self {
        Self {
            plans: plans.to_vec(),
            halves: if storage == Storage::F16 { Halves::Bulky } else { Halves::None },
            duties: Duties::default(),
            unfactored: None,
            place: Place::Waiting(assignments),
            held: Extent::State,
            has_old_links: false,
            agreed: Vec::new(),
            is_edited: false,
            penalties: state.penalties(&problem),
            watch: Watch::default(),
            iterations: 0,
            moves_of_origin: 0,
            has_run: [false; 2],
            warnings: Vec::new(),
            problem,
            device,
            state,
        }
    }

    /// Whether the CPU has taken over.
    pub(super) fn has_left(&self) -> bool {
        matches!(self.place, Place::Host(_))
    }

    /// None if the CPU has to run the batch.
    fn run_on_device(&mut self, batch: &Batch, rules: Option<Rules<'_>>) -> Result<Option<Report>> {
        let Some((report, signs)) = self.attempt(|resident, state| resident.run(batch, rules, state))? else {
            return Ok(None);
        };
        self.note_batch(&report, &signs);
        Ok(Some(report))
    }

    fn note_batch(&mut self, report: &Report, signs: &Signs) {
        self.iterations += report.iterations.len();
        self.has_run = [true, self.has_run[1] || self.resident().is_some_and(|resident| resident.host.is_some())];
        (self.held, self.agreed) = (Extent::Nothing, Vec::new());
        let growth: f64 = report.iterations.iter().filter_map(|iteration| iteration.outer_step).product();
        self.penalties.iter_mut().for_each(|penalty| *penalty *= growth);
        self.penalties.iter_mut().zip(&signs.factors).for_each(|(penalty, factor)| *penalty *= factor);
        self.watch.note(report, signs);
    }
}

impl Engine for Gpu {
    fn run(&mut self, batch: &Batch) -> Result<Report> {
        self.prepare(batch)?;
        self.run_on_device(batch, None)?.map_or_else(|| self.on_host()?.run(batch), Ok)
    }

    fn run_with(&mut self, batch: &Batch, rules: Rules<'_>) -> Result<Option<Report>> {
        let fits = |gpu: &Self| gpu.assignments().is_some_and(|all| all.iter().all(Result::is_ok));
        if let Rules::Loops(loops) = &rules {
            if !fits(self) || loops.acceleration.is_some_and(|it| it.memory > MEMORY || !it.is_by_link) {
                return Ok(None);
            }
            self.duties = Duties { has_loops: true, has_secants: loops.acceleration.is_some(), halo: None };
        }
        self.prepare(batch)?;
        if fits(self) { self.run_on_device(batch, Some(rules)) } else { Ok(None) }
    }

    fn penalties(&self) -> Vec<f64> {
        match &self.place {
            Place::Host(cpu) => cpu.penalties(),
            _ if self.is_edited => self.state.penalties(&self.problem),
            _ => self.penalties.clone(),
        }
    }

    fn scale_penalties(&mut self, factors: &[f64]) -> Result<()> {
        self.upload_edits()?;
        let scaled: Vec<f64> = self.penalties.iter().zip(factors).map(|(penalty, factor)| penalty * factor).collect();
        if !scaled.iter().all(|penalty| upload::PENALTIES.contains(penalty)) {
            self.leave()?;
        }
        if self.attempt(|resident, state| resident.scale_penalties(factors, state))?.is_some() {
            self.held = self.held.min(Extent::Point);
        }
        self.penalties = scaled;
        match &mut self.place {
            Place::Waiting(_) => self.state.scale_penalties(&self.problem, factors),
            Place::Device(_) => {}
            Place::Host(cpu) => cpu.scale_penalties(factors)?,
        }
        Ok(())
    }

    fn state(&mut self) -> Result<&State> {
        self.download(Extent::State)?;
        self.watch.note_check();
        if let Place::Host(cpu) = &mut self.place { cpu.state() } else { Ok(&self.state) }
    }

    fn point(&mut self, problem: &Problem, is_agreed: bool) -> Result<Cow<'_, Point>> {
        self.download(Extent::Point)?;
        self.watch.note_check();
        let is_agreed = is_agreed && problem.has_shared_entries();
        if self.has_left() || (is_agreed && self.agreed.is_empty()) {
            return self.state().map(|state| state.point_to_check(problem, is_agreed));
        }
        let point = &self.state.point;
        Ok(if is_agreed {
            Cow::Owned(Point { entries: self.agreed.clone(), ..point.clone() })
        } else {
            Cow::Borrowed(point)
        })
    }

    fn screen(&mut self) -> Option<f64> {
        self.watch.note_check();
        self.resident()?.violation.filter(|_| self.held == Extent::Nothing)
    }

    fn has_slack(&mut self) -> Result<bool> {
        match self.resident().filter(|_| !self.is_edited) {
            Some(resident) => Ok(resident.has_slack),
            None => Ok(!self.state()?.z.is_empty()),
        }
    }

    fn load(&mut self, state: State) -> Result<()> {
        if let Place::Host(cpu) = &mut self.place {
            return cpu.load(state);
        }
        (self.penalties, self.watch) = (state.penalties(&self.problem), Watch::default());
        (self.state, self.held, self.has_old_links, self.agreed) = (state, Extent::State, false, Vec::new());
        // The device has the factored agents' multipliers, and the origin may be far from this state.
        match self.resident().filter(|resident| self.unfactored.is_some() || resident.origin.is_some()) {
            Some(resident) => self.place = Place::Waiting(resident.assignments.clone()),
            None => _ = self.attempt(|resident, state| resident.upload(state))?,
        }
        Ok(())
    }

    /// A solve that ended on the CPU leaves the next to a new engine, which tries the device again.
    fn renew(&mut self, problem: &Arc<Problem>) -> Result<bool> {
        let is_hybrid = self.resident().is_some_and(|resident| resident.host.is_some());
        self.download(if is_hybrid { Extent::State } else { Extent::Point })?;
        self.upload_edits()?;
        if self.unfactored.is_some() || self.resident().is_none_or(|resident| resident.origin.is_some()) {
            return Ok(false);
        }
        (self.problem, self.watch) = (problem.clone(), Watch::default());
        (self.has_run, self.iterations) = ([false; 2], 0);
        self.attempt(|resident, state| resident.renew(problem, state))?;
        // The CPU's families read their links from the host's state.
        self.held = Extent::Nothing;
        if is_hybrid {
            self.download(Extent::State)?;
        }
        Ok(true)
    }

    fn edit(&mut self) -> Result<&mut State> {
        self.edited_state()
    }

    fn take_turn(&mut self, turn: &Turn<'_>) -> Result<Stepped> {
        self.step_alone(turn)
    }

    fn all_placement(&self) -> Placement {
        if self.has_run == [false; 2] && !self.has_left() { Placement::Gpu } else { Placement::of(self.has_run) }
    }

    fn shortest_batch(&self) -> usize {
        let resident = self.resident().filter(|resident| resident.host.is_none());
        let seconds = resident.map_or(f64::INFINITY, |resident| resident.seconds_per_iteration);
        ((PATIENT_SECONDS / seconds) as usize).clamp(1, WORTHWHILE_BATCH)
    }

    /// A software adapter is there to be tested, so its time does not count.
    fn speed(&self) -> Option<f64> {
        if self.device.is_software || self.has_left() {
            return Some(1.0);
        }
        let resident = self.resident().filter(|resident| resident.seconds_per_iteration.is_finite())?;
        let [on_device, on_host] =
            pace::predict(&self.problem, &self.plans, &resident.assignments, self.unfactored.is_some());
        Some(
            (on_device / (resident.seconds_per_iteration - on_host).max(0.1 * resident.seconds_per_iteration)).max(1.0),
        )
    }

    fn raise_precision(&mut self) -> Result<bool> {
        match &mut self.place {
            Place::Host(cpu) => cpu.raise_precision(),
            _ => self.leave().map(|()| true),
        }
    }

    fn warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}
