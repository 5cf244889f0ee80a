//! Where a GPU engine's state is, and what moves it: the first batch, a failure, or the end of f32's digits.

use super::download::Extent;
use super::origin::Origin;
use super::pack::Halves;
use super::plan::{Assignment, Method, Step, with_factored};
use super::records::FAR;
use super::resident::Resident;
use super::watch::Watch;
use super::{Gpu, upload};
use crate::backend::cpu::{Cpu, MAX_STEPS};
use crate::backend::{Batch, State};
use crate::error::{Error, Result};

/// Each gains about five digits, or follows a drift.
const MAX_MOVES_OF_ORIGIN: usize = 16;

pub(super) enum Place {
    /// In [`Gpu::state`], until the next batch.
    Waiting(Vec<Assignment>),
    Device(Box<Resident>),
    Host(Box<Cpu>),
}

impl Gpu {
    pub(super) fn resident(&self) -> Option<&Resident> {
        if let Place::Device(resident) = &self.place { Some(resident) } else { None }
    }

    pub(super) fn assignments(&self) -> Option<&[Assignment]> {
        match &self.place {
            Place::Waiting(assignments) => Some(assignments),
            Place::Device(resident) => Some(&resident.assignments),
            Place::Host(_) => None,
        }
    }

    /// The CPU's engine, for an iteration that the device did not run.
    pub(super) fn on_host(&mut self) -> Result<&mut Cpu> {
        self.has_run[1] = true;
        if !self.has_left() {
            self.move_to_host()?;
        }
        let Place::Host(cpu) = &mut self.place else { unreachable!("the state has just moved there") };
        Ok(cpu)
    }

    /// Puts a state that is waiting on the device.
    pub(super) fn settle(&mut self) -> Result<()> {
        let Place::Waiting(assignments) = &self.place else { return Ok(()) };
        let (device, problem, setup) = (self.device.clone(), self.problem.clone(), (self.halves, self.duties.clone()));
        self.watch = Watch::default();
        match Resident::new(device, problem, &self.plans, assignments.clone(), setup, &self.state) {
            Ok(resident) => self.place = Place::Device(Box::new(resident)),
            Err(error) => self.rescue(&error)?,
        }
        Ok(())
    }

    /// Runs `action` if the state is on the device. If that fails, the state is on the CPU afterwards.
    pub(super) fn attempt<T>(
        &mut self,
        action: impl FnOnce(&mut Resident, &mut State) -> Result<T>,
    ) -> Result<Option<T>> {
        let Place::Device(resident) = &mut self.place else { return Ok(None) };
        action(resident, &mut self.state).map(Some).or_else(|error| self.rescue(&error).map(|()| None))
    }

    /// Goes on on the CPU from the last good state or point, with the penalties that the method knows.
    fn rescue(&mut self, error: &Error) -> Result<()> {
        self.warnings.push(format!("the solve goes on on the CPU, because {} failed: {error}", self.device.name));
        if self.has_old_links {
            self.state = State::around(&self.problem, std::mem::take(&mut self.state.point), &self.penalties);
        } else if self.held < Extent::State {
            for (link, rho) in self.state.rho.iter_mut().enumerate() {
                if let Some(entry) = self.problem.coupled_entry(link) {
                    *rho = self.penalties[self.problem.entries[entry].coupling as usize];
                }
            }
        }
        self.move_to_host()
    }

    pub(super) fn move_to_host(&mut self) -> Result<()> {
        // The device's memory may be the host's, so it is freed first.
        (self.place, self.is_edited) = (Place::Waiting(Vec::new()), false);
        let cpu = Cpu::new(self.problem.clone(), &self.plans, std::mem::take(&mut self.state))?;
        self.place = Place::Host(Box::new(cpu));
        Ok(())
    }

    pub(super) fn download(&mut self, extent: Extent) -> Result<()> {
        if self.held >= extent {
            return Ok(());
        }
        let problem = self.problem.clone();
        let downloaded = self.attempt(|resident, state| {
            let downloaded = resident.download(state, extent)?;
            state.complete_multipliers(&problem, |family| resident.is_structured(family));
            Ok(downloaded)
        })?;
        (self.held, self.agreed) = downloaded.unwrap_or((Extent::State, Vec::new()));
        self.has_old_links = self.held < Extent::State;
        Ok(())
    }

    /// Goes on in f64.
    pub(super) fn leave(&mut self) -> Result<()> {
        self.download(Extent::State)?;
        if self.has_left() {
            return Ok(());
        }
        let done = self.iterations;
        self.warnings
            .push(format!("f32 could go no further after {done} iterations on the GPU, so the CPU went on in f64"));
        self.move_to_host()
    }

    /// Acts on what the last batches have shown, and on what this one needs.
    pub(super) fn prepare(&mut self, batch: &Batch) -> Result<()> {
        self.upload_edits()?;
        self.keep_digits(batch)?;
        let Some(assignments) = self.assignments_for(batch) else { return Ok(()) };
        if self.resident().is_none_or(|it| it.assignments != assignments || it.coordinator.duties != self.duties) {
            self.download(Extent::State)?;
            if !self.has_left() {
                self.place = Place::Waiting(assignments);
            }
        }
        self.settle()
    }

    /// Goes from f16 to f32, to a nearer origin, or to f64.
    fn keep_digits(&mut self, batch: &Batch) -> Result<()> {
        let (Some(resident), wanted) = (self.resident(), batch.stop_below) else { return Ok(()) };
        if resident.is_rough() && (self.watch.needs_f32(wanted) || self.watch.needs_f64(wanted)) {
            (self.halves, self.watch) = (Halves::Exact, Watch::default());
            return self.attempt(|resident, _| resident.refine()).map(drop);
        }
        let are_in_range = self.penalties.iter().all(|penalty| upload::PENALTIES.contains(penalty));
        let may_move = are_in_range
            && self.watch.needs_nearer_origin(wanted)
            && self.moves_of_origin < MAX_MOVES_OF_ORIGIN
            && batch.outer.is_none_or(|outer| outer.multiplier_limit >= 0.5 * f64::from(FAR))
            && Origin::is_possible(&self.problem, &resident.assignments);
        if !may_move {
            return if are_in_range && !self.watch.needs_f64(wanted) { Ok(()) } else { self.leave() };
        }
        if batch.accuracy.factored.is_none_or(|factored| factored.since_restart == Some(0)) {
            self.download(Extent::State)?;
            self.attempt(|resident, state| resident.move_origin(state))?;
            (self.moves_of_origin, self.watch) = (self.moves_of_origin + 1, Watch::default());
        } else if let Place::Device(resident) = &mut self.place {
            resident.stops_at_restart = true;
        }
        Ok(())
    }

    /// None if the CPU has taken over.
    fn assignments_for(&mut self, batch: &Batch) -> Option<Vec<Assignment>> {
        let each =
            self.assignments()?.iter().zip(&self.problem.families).enumerate().map(|(at, (&assignment, family))| {
                let is_slow = batch.accuracy.steps >= MAX_STEPS && self.watch.is_slow(at, family.agents.len());
                match assignment? {
                    _ if self.watch.is_troubled(at) => Err("an agent failed in f32"),
                    step if batch.accuracy.linearized.is_some() => step.linearized(family),
                    step if is_slow && step.method == Method::Gradient => Step::newton(family),
                    _ if is_slow => Err("its Newton steps were slow"),
                    step => Ok(step),
                }
            });
        let assignments: Vec<Assignment> = each.collect();
        Some(match (batch.accuracy.factored, &self.unfactored) {
            (None, _) => self.unfactored.take().unwrap_or(assignments),
            (Some(_), None) => with_factored(&self.problem, self.unfactored.insert(assignments)),
            (Some(_), Some(_)) => assignments,
        })
    }
}
