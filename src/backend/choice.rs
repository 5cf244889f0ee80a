//! Chooses the back end.

use std::sync::{Arc, OnceLock};

use super::cpu::Cpu;
use super::gpu::{self, Assignment, Device, Gpu, adapters};
use super::{Engine, Plan, Profiled, State};
use crate::error::Result;
use crate::problem::work::{NANOSECONDS, PER_LINK};
use crate::problem::{Family, Problem};
use crate::settings::{Backend, Settings, Storage};

/// Starting a driver and compiling take some tenths of a second. Over the fifty iterations of an easy solve, a GPU
/// wins that back if each thread of the CPU would spend this long on an iteration.
const WORTHWHILE_NANOSECONDS: f64 = 8e6;

/// Where a problem's iterations start out.
pub(crate) enum Choice {
    /// With the reason.
    Cpu(&'static str),
    Gpu(Box<OnGpu>),
}

pub(crate) struct OnGpu {
    adapter: &'static wgpu::Adapter,
    /// Opened by the first solve. It keeps its compiled shaders for the later ones.
    device: OnceLock<Result<Arc<Device>>>,
    /// By family.
    assignments: Vec<Assignment>,
    storage: Storage,
}

impl OnGpu {
    fn device(&self) -> Result<Arc<Device>> {
        self.device.get_or_init(|| Device::open(self.adapter).map(Arc::new)).clone()
    }

    fn engine(&self, device: Arc<Device>, problem: &Arc<Problem>, plans: &[Plan], state: State) -> Result<Gpu> {
        Gpu::new(device, problem.clone(), plans, self.assignments.clone(), self.storage, state)
    }
}

impl Choice {
    pub fn new(problem: &Problem, plans: &[Plan], settings: &Settings) -> Result<Self> {
        let on_gpu = |best, assignments| {
            let adapter =
                if settings.device.is_some() { best } else { adapters::for_rank(best, problem.ranks().on_host().0) };
            Self::Gpu(Box::new(OnGpu { adapter, device: OnceLock::new(), assignments, storage: settings.storage }))
        };
        match settings.backend {
            Backend::Cpu => Ok(Self::Cpu("that was asked for")),
            _ if problem.families.is_empty() && !problem.ranks().is_alone() => Ok(Self::Cpu("it has no agents")),
            Backend::Gpu => Ok(on_gpu(adapters::chosen(settings.device)?, gpu::assignments(problem, plans))),
            Backend::Auto => {
                let named = settings.device.map(|number| adapters::chosen(Some(number))).transpose()?;
                Ok(match gain(problem, plans, rayon::current_num_threads()) {
                    Err(reason) => Self::Cpu(reason),
                    Ok(assignments) => match named.or_else(adapters::hardware) {
                        None => Self::Cpu("there is no hardware GPU"),
                        Some(adapter) if adapters::is_software(adapter) => Self::Cpu("the chosen device is software"),
                        Some(adapter) => on_gpu(adapter, assignments),
                    },
                })
            }
        }
    }

    /// Chooses again for other data. An open device stays open.
    pub fn renew(&mut self, problem: &Problem, plans: &[Plan], settings: &Settings) -> Result<()> {
        let old = std::mem::replace(self, Self::new(problem, plans, settings)?);
        if let (Self::Gpu(new), Self::Gpu(old)) = (self, old) {
            new.device = old.device;
        }
        Ok(())
    }

    /// A GPU that cannot be opened leaves a warning, and the work to the CPU.
    pub fn engine(
        &self,
        problem: &Arc<Problem>,
        plans: &[Plan],
        state: State,
        warnings: &mut Vec<String>,
    ) -> Result<Box<dyn Engine>> {
        if let Self::Gpu(on) = self {
            warnings.extend(adapters::software_warning(on.adapter));
            match on.device() {
                Ok(device) => return Ok(Box::new(on.engine(device, problem, plans, state)?)),
                Err(error) => warnings.push(format!("the solve runs on the CPU: {error}")),
            }
        }
        Ok(Box::new(Cpu::new(problem.clone(), plans, state)?))
    }

    pub fn profiled(&self, problem: &Arc<Problem>, plans: &[Plan], state: State) -> Result<Box<dyn Profiled>> {
        Ok(match self {
            Self::Cpu(_) => Box::new(Cpu::new(problem.clone(), plans, state)?),
            Self::Gpu(on) => Box::new(on.engine(on.device()?, problem, plans, state)?),
        })
    }

    /// A family's x-step and back end, a line for each with its reason.
    pub fn describe(&self, problem: &Problem, family: usize, plan: &Plan) -> String {
        let on_cpu = super::cpu::step_name(&problem.families[family], plan.kind);
        let (step, place, reason) = match self {
            Self::Cpu(reason) => (on_cpu, "cpu".to_owned(), *reason),
            Self::Gpu(on) => match &on.assignments[family] {
                Ok(step) => (step.name(), format!("gpu ({})", on.adapter.get_info().name), step.reason()),
                Err(reason) => (on_cpu, "cpu, while the GPU coordinates".to_owned(), *reason),
            },
        };
        format!("  x-step: {step}, because {}\n  back end: {place}, because {reason}", plan.reason)
    }
}

/// The families' assignments on a GPU, or why it would gain nothing. This starts no driver.
fn gain(problem: &Problem, plans: &[Plan], threads: usize) -> Result<Vec<Assignment>, &'static str> {
    let time = |(family, plan): (&Family, &Plan)| {
        NANOSECONDS * (plan.work(family) + PER_LINK * (family.shape.links() * family.agents.len()) as f64)
    };
    let times: Vec<f64> = problem.families.iter().zip(plans).map(time).collect();
    let all: f64 = times.iter().sum();
    if all < WORTHWHILE_NANOSECONDS * threads as f64 {
        return Err("the problem is too small to gain from a GPU");
    }
    if problem.entries.len() > gpu::MAX_ENTRIES {
        return Err("it has more shared entries and totals than the GPU's kernels take");
    }
    let assignments = gpu::assignments(problem, plans);
    let on_gpu: f64 =
        times.iter().zip(&assignments).filter(|(_, assignment)| assignment.is_ok()).map(|(time, _)| time).sum();
    if on_gpu < 0.5 * all { Err("most of the work is in agents that do not fit a GPU") } else { Ok(assignments) }
}
