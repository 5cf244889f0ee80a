//! Chooses the back end.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use super::cluster::Cluster;
use super::cpu::Cpu;
use super::gpu::{self, Assignment, Device, Gpu, adapters};
use super::migrating::Migrating;
use super::{Engine, Plan, Profiled, State, pace};
use crate::error::Result;
use crate::problem::Problem;
use crate::settings::{Backend, Settings, Storage};

const NO_HARDWARE: &str = "there is no hardware GPU";

/// Where a problem's iterations run.
pub(crate) enum Choice {
    /// With the reason.
    Cpu(&'static str),
    /// With an assignment for each family.
    Gpu(Arc<Card>, Vec<Assignment>),
    /// Where they turn out to be faster.
    Measured(Arc<Card>),
}

/// A GPU, whose driver starts when it is first needed. It keeps its compiled shaders for later solves.
#[derive(Default)]
pub(crate) struct Card {
    pub(super) adapter: OnceLock<Option<&'static wgpu::Adapter>>,
    pub(super) device: OnceLock<Result<Arc<Device>>>,
    pub(super) storage: Storage,
    /// Whether it passes for discrete, and what a batch passes for on the CPU and on it, in seconds.
    #[cfg(test)]
    pub(super) injected: Option<(bool, [f64; 2])>,
}

impl Card {
    fn new(adapter: Option<&'static wgpu::Adapter>, storage: Storage) -> Arc<Self> {
        Arc::new(Self { adapter: adapter.map_or_else(OnceLock::new, |it| Some(it).into()), storage, ..Self::default() })
    }

    fn adapter(&self) -> Option<&'static wgpu::Adapter> {
        *self.adapter.get_or_init(adapters::hardware)
    }

    pub(super) fn exists(&self) -> bool {
        self.adapter().is_some()
    }

    pub(super) fn is_discrete(&self) -> bool {
        #[cfg(test)]
        if let Some((is_discrete, _)) = self.injected {
            return is_discrete;
        }
        self.adapter().is_some_and(adapters::is_discrete)
    }

    pub(super) fn is_open(&self) -> bool {
        self.device.get().is_some()
    }

    pub(super) fn device(&self) -> Result<Arc<Device>> {
        let open = || Device::open(self.adapter().map_or_else(|| adapters::chosen(None), Ok)?).map(Arc::new);
        self.device.get_or_init(open).clone()
    }

    /// Of a batch that `began` then.
    #[cfg_attr(not(test), expect(unused_variables))]
    pub(super) fn seconds(&self, is_on_gpu: bool, began: Instant) -> f64 {
        #[cfg(test)]
        if let Some((_, seconds)) = self.injected {
            return seconds[usize::from(is_on_gpu)];
        }
        began.elapsed().as_secs_f64()
    }

    fn name(&self) -> String {
        self.adapter().map(|adapter| adapter.get_info().name).unwrap_or_default()
    }
}

impl Choice {
    /// Under `auto`, this starts no driver.
    pub fn new(problem: &Problem, plans: &[Plan], settings: &Settings) -> Result<Self> {
        match settings.backend {
            Backend::Cpu => Ok(Self::Cpu("that was asked for")),
            _ if problem.families.is_empty() && !problem.ranks().is_alone() => Ok(Self::Cpu("it has no agents")),
            Backend::Gpu => {
                let best = adapters::chosen(settings.device)?;
                let on_host = problem.ranks().on_host().0;
                let adapter = if settings.device.is_some() { best } else { adapters::for_rank(best, on_host) };
                Ok(Self::Gpu(Card::new(Some(adapter), settings.storage), gpu::assignments(problem, plans)))
            }
            Backend::Auto => {
                let named = settings.device.map(|number| adapters::chosen(Some(number))).transpose()?;
                Ok(if pace::Pace::new(problem, plans, false).predicted < pace::LEAST_SECONDS {
                    Self::Cpu("the problem is too small to gain from a GPU")
                } else if problem.entries.len() > gpu::MAX_ENTRIES {
                    Self::Cpu("it has more shared entries and totals than the GPU's kernels take")
                } else if named.is_some_and(adapters::is_software) {
                    Self::Cpu("the chosen device is software")
                } else if named.is_some() || adapters::may_have_hardware() {
                    Self::Measured(Card::new(named, settings.storage))
                } else {
                    Self::Cpu(NO_HARDWARE)
                })
            }
        }
    }

    /// Chooses again for other data. An open device stays open.
    pub fn renew(&mut self, new: Self) {
        let old = std::mem::replace(self, new);
        if let (Self::Gpu(new, _) | Self::Measured(new), Self::Gpu(old, _) | Self::Measured(old)) = (self, old) {
            *new = old;
        }
    }

    /// A GPU that cannot be opened leaves a warning, and the work to the CPU. On ranks, this is a collective.
    pub fn engine(
        &self,
        problem: &Arc<Problem>,
        plans: &[Plan],
        state: State,
        warnings: &mut Vec<String>,
    ) -> Result<Box<dyn Engine>> {
        match self {
            Self::Cpu(_) => {}
            Self::Measured(card) => return Ok(Box::new(Migrating::new(problem, plans, card.clone(), state)?)),
            Self::Gpu(card, assignments) => {
                warnings.extend(card.adapter().and_then(adapters::software_warning));
                match card.device() {
                    Ok(device) => {
                        let gpu = Gpu::new(device, problem.clone(), plans, assignments.clone(), card.storage, state);
                        return Cluster::around(problem, Box::new(gpu));
                    }
                    Err(error) => warnings.push(format!("the solve runs on the CPU: {error}")),
                }
            }
        }
        Cluster::around(problem, Box::new(Cpu::new(problem.clone(), plans, state)?))
    }

    pub fn profiled(&self, problem: &Arc<Problem>, plans: &[Plan], state: State) -> Result<Box<dyn Profiled>> {
        let Self::Gpu(card, assignments) = self else { return Ok(Box::new(Cpu::new(problem.clone(), plans, state)?)) };
        Ok(Box::new(Gpu::new(card.device()?, problem.clone(), plans, assignments.clone(), card.storage, state)))
    }

    /// [`Device::waits`], if a GPU has been opened.
    pub fn waits(&self) -> Option<(usize, f64)> {
        let (Self::Gpu(card, _) | Self::Measured(card)) = self else { return None };
        Some(card.device.get()?.as_ref().ok()?.waits())
    }

    /// A family's x-step and back end, a line for each with its reason.
    pub fn describe(&self, problem: &Problem, family: usize, plan: &Plan) -> String {
        let on_cpu = super::cpu::step_name(&problem.families[family], plan.kind);
        let (step, place, reason) = match self {
            Self::Cpu(reason) => (on_cpu, "cpu".to_owned(), *reason),
            Self::Measured(card) if !card.exists() => (on_cpu, "cpu".to_owned(), NO_HARDWARE),
            Self::Measured(card) => {
                (on_cpu, format!("cpu or gpu ({})", card.name()), "the solve measures which is faster")
            }
            Self::Gpu(card, assignments) => match &assignments[family] {
                Ok(step) => (step.name(), format!("gpu ({})", card.name()), step.reason()),
                Err(reason) => (on_cpu, "cpu, while the GPU coordinates".to_owned(), *reason),
            },
        };
        format!("  x-step: {step}, because {}\n  back end: {place}, because {reason}", plan.reason)
    }
}
