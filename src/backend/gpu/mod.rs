//! The GPU back end: f32, a thread or a workgroup for each agent, and every decision of a batch made on the device.
//!
//! The shaders have twins in `cpu`, but for augmented_lagrangian.wgsl, whose agents take the interior-point method
//! there. Whatever the device cannot do, or fails to do, [`Gpu`] hands to the CPU.

pub(super) mod adapters;
mod agents;
mod coordinator;
mod device;
mod layout;
mod pack;
mod plan;
mod profile;
mod records;
mod resident;
mod routes;
mod schedule;
mod source;
#[cfg(test)]
mod tests;
mod transfer;
mod turns;
mod unrolled;
mod watch;

use std::sync::Arc;
use std::time::Instant;

pub(super) use coordinator::MAX_ENTRIES;
pub(super) use device::Device;
use pack::Halves;
pub(super) use plan::{Assignment, assignments};
use plan::{Method, Step};
use resident::Resident;
use watch::Watch;

use super::cpu::{Cpu, MAX_STEPS, Stepped};
use super::{Batch, Engine, Plan, Report, State, Turn};
use crate::error::{Error, Result};
use crate::problem::Problem;
use crate::settings::Storage;
use crate::status::Placement;

/// A readback stalls the device, so a batch has this many iterations, unless they take longer than `PATIENT_SECONDS`.
const WORTHWHILE_BATCH: usize = 32;
const PATIENT_SECONDS: f64 = 5.0;

pub(crate) struct Gpu {
    problem: Arc<Problem>,
    plans: Vec<Plan>,
    device: Arc<Device>,
    /// While the factored step is in use: the assignments from before it.
    unfactored: Option<Vec<Assignment>>,
    halves: Halves,
    place: Place,
    /// While on the device: the last good state, with the CPU's families up to date.
    state: State,
    is_downloaded: bool,
    /// A method has changed `state`, and the device does not know yet.
    is_edited: bool,
    /// By coupling, while on the device.
    penalties: Vec<f64>,
    watch: Watch,
    /// On the device.
    iterations: usize,
    seconds_per_iteration: f64,
    /// Whether the GPU and the CPU have had a part in any iteration.
    has_run: [bool; 2],
    warnings: Vec<String>,
}

enum Place {
    /// Between the other two.
    Nowhere,
    Device(Box<Resident>),
    Host(Box<Cpu>),
}

impl Gpu {
    pub(super) fn new(
        device: Arc<Device>,
        problem: Arc<Problem>,
        plans: &[Plan],
        assignments: Vec<Assignment>,
        storage: Storage,
        state: State,
    ) -> Result<Self> {
        let mut gpu = Self {
            plans: plans.to_vec(),
            halves: if storage == Storage::F16 { Halves::Bulky } else { Halves::None },
            unfactored: None,
            place: Place::Nowhere,
            is_downloaded: true,
            is_edited: false,
            penalties: state.penalties(&problem),
            watch: Watch::default(),
            iterations: 0,
            seconds_per_iteration: 0.0,
            has_run: [false; 2],
            warnings: Vec::new(),
            problem,
            device,
            state,
        };
        gpu.settle(assignments).map(|()| gpu)
    }

    /// Puts the state on the device.
    fn settle(&mut self, assignments: Vec<Assignment>) -> Result<()> {
        (self.place, self.watch) = (Place::Nowhere, Watch::default());
        match Resident::new(
            self.device.clone(),
            self.problem.clone(),
            &self.plans,
            assignments,
            self.halves,
            &self.state,
        ) {
            Ok(resident) => self.place = Place::Device(Box::new(resident)),
            Err(error) => self.rescue(&error)?,
        }
        Ok(())
    }

    /// Runs `action` if the state is on the device. If that fails, the state is on the CPU afterwards.
    fn attempt<T>(&mut self, action: impl FnOnce(&mut Resident, &mut State) -> Result<T>) -> Result<Option<T>> {
        let Place::Device(resident) = &mut self.place else { return Ok(None) };
        action(resident, &mut self.state).map(Some).or_else(|error| self.rescue(&error).map(|()| None))
    }

    /// Goes on on the CPU from the last good state, with the penalties that the method knows.
    fn rescue(&mut self, error: &Error) -> Result<()> {
        self.warnings.push(format!("the solve goes on on the CPU, because {} failed: {error}", self.device.name));
        for (link, rho) in self.state.rho.iter_mut().enumerate() {
            if let Some(entry) = self.problem.coupled_entry(link).filter(|_| !self.is_edited) {
                *rho = self.penalties[self.problem.entries[entry].coupling as usize];
            }
        }
        self.move_to_host()
    }

    fn move_to_host(&mut self) -> Result<()> {
        (self.place, self.is_edited) = (Place::Nowhere, false);
        self.place =
            Place::Host(Box::new(Cpu::new(self.problem.clone(), &self.plans, std::mem::take(&mut self.state))?));
        Ok(())
    }

    fn download(&mut self) -> Result<()> {
        if !std::mem::replace(&mut self.is_downloaded, true) {
            let problem = self.problem.clone();
            self.attempt(|resident, state| {
                resident.download(state)?;
                state.complete_multipliers(&problem, |family| resident.is_structured(family));
                Ok(())
            })?;
        }
        Ok(())
    }

    /// Goes on in f64.
    fn leave(&mut self) -> Result<()> {
        self.download()?;
        if !matches!(self.place, Place::Device(_)) {
            return Ok(());
        }
        let done = self.iterations;
        self.warnings
            .push(format!("f32 could go no further after {done} iterations on the GPU, so the CPU went on in f64"));
        self.move_to_host()
    }

    /// Acts on what the last batches have shown.
    fn adapt(&mut self, batch: &Batch) -> Result<()> {
        let Place::Device(resident) = &self.place else { return Ok(()) };
        if resident.is_rough() && (self.watch.needs_f32(batch.stop_below) || self.watch.needs_f64(batch.stop_below)) {
            (self.halves, self.watch) = (Halves::Exact, Watch::default());
            return self.attempt(|resident, _| resident.refine()).map(drop);
        }
        if self.watch.needs_f64(batch.stop_below) || !self.penalties.iter().all(|it| transfer::PENALTIES.contains(it)) {
            return self.leave();
        }
        let each =
            resident.assignments.iter().zip(&self.problem.families).enumerate().map(|(at, (&assignment, family))| {
                let is_slow = batch.accuracy.steps >= MAX_STEPS && self.watch.is_slow(at, family.agents.len());
                match assignment? {
                    _ if self.watch.is_troubled(at) => Err("an agent failed in f32"),
                    step if batch.accuracy.linearized.is_some() => step.linearized(family),
                    step if is_slow && step.method == Method::Gradient => Step::newton(family),
                    _ if is_slow => Err("its Newton steps were slow"),
                    step => Ok(step),
                }
            });
        let mut assignments: Vec<Assignment> = each.collect();
        if batch.accuracy.factored.is_none() {
            assignments = self.unfactored.take().unwrap_or(assignments);
        } else if self.unfactored.is_none() {
            self.unfactored = Some(assignments.clone());
            for (assignment, family) in assignments.iter_mut().zip(&self.problem.families) {
                *assignment = family.program().map_or(*assignment, |program| Step::factored(family, program));
            }
        }
        if assignments != resident.assignments {
            self.download()?;
            if matches!(self.place, Place::Device(_)) {
                self.settle(assignments)?;
            }
        }
        Ok(())
    }

    fn host(&mut self) -> Option<&mut Cpu> {
        if let Place::Host(cpu) = &mut self.place { Some(cpu) } else { None }
    }
}

impl Engine for Gpu {
    fn run(&mut self, batch: &Batch) -> Result<Report> {
        self.upload_edits()?;
        self.adapt(batch)?;
        let began = Instant::now();
        let ran = self.attempt(|resident, state| Ok((resident.run(batch, state)?, resident.host.is_some())))?;
        let Some(((report, signs), is_hybrid)) = ran else {
            self.has_run[1] = true;
            return self.host().map_or_else(|| Ok(Report::default()), |cpu| cpu.run(batch));
        };
        self.seconds_per_iteration = began.elapsed().as_secs_f64() / report.iterations.len().max(1) as f64;
        self.iterations += report.iterations.len();
        (self.has_run, self.is_downloaded) = ([true, self.has_run[1] || is_hybrid], false);
        let growth: f64 = report.iterations.iter().filter_map(|iteration| iteration.outer_step).product();
        self.penalties.iter_mut().for_each(|penalty| *penalty *= growth);
        self.watch.note(&report, &signs);
        Ok(report)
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
        if !scaled.iter().all(|penalty| transfer::PENALTIES.contains(penalty)) {
            self.leave()?;
        }
        if self.attempt(|resident, state| resident.scale_penalties(factors, state))?.is_some() {
            (self.penalties, self.is_downloaded) = (scaled, false);
        }
        self.host().map_or(Ok(()), |cpu| cpu.scale_penalties(factors))
    }

    fn state(&mut self) -> Result<&State> {
        self.download()?;
        self.watch.note_download();
        if let Place::Host(cpu) = &mut self.place { cpu.state() } else { Ok(&self.state) }
    }

    fn load(&mut self, state: State) -> Result<()> {
        if let Some(cpu) = self.host() {
            return cpu.load(state);
        }
        (self.penalties, self.is_downloaded, self.watch) = (state.penalties(&self.problem), true, Watch::default());
        self.state = state;
        self.attempt(|resident, state| resident.upload(state)).map(drop)
    }

    /// A solve that ended on the CPU leaves the next to a new engine, which tries the device again.
    fn renew(&mut self, problem: &Arc<Problem>) -> Result<bool> {
        self.download()?;
        self.upload_edits()?;
        if self.host().is_some() || self.unfactored.is_some() {
            return Ok(false);
        }
        (self.problem, self.watch) = (problem.clone(), Watch::default());
        (self.has_run, self.iterations) = ([false; 2], 0);
        self.attempt(|resident, state| resident.renew(problem, state))?;
        // The CPU's families read their links from the host's state.
        self.is_downloaded = false;
        if matches!(&self.place, Place::Device(resident) if resident.host.is_some()) {
            self.download()?;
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
        match self.has_run {
            [true, true] => Placement::Hybrid,
            [false, true] => Placement::Cpu,
            [false, false] if matches!(self.place, Place::Host(_)) => Placement::Cpu,
            _ => Placement::Gpu,
        }
    }

    fn shortest_batch(&self) -> usize {
        match &self.place {
            Place::Device(resident) if resident.host.is_none() => {
                ((PATIENT_SECONDS / self.seconds_per_iteration) as usize).clamp(1, WORTHWHILE_BATCH)
            }
            _ => 1,
        }
    }

    fn raise_precision(&mut self) -> Result<bool> {
        match self.host() {
            Some(cpu) => cpu.raise_precision(),
            None => self.leave().map(|()| true),
        }
    }

    fn warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }
}
