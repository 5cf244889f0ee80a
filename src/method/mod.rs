//! The algorithms: the default in `auto`, those of the papers in `published`, and what they share in `driver`.

mod auto;
mod class;
mod driver;
mod inspect;
mod listing;
mod options;
mod published;
#[cfg(test)]
mod tests;

use class::Class;
pub(crate) use driver::endings::Ending;
pub(crate) use driver::monitor::{Checkpoints, Monitor, Way};
use driver::run::Run;
pub(crate) use listing::describe;
use options::{Knob, Options};
use published::nested;
use published::split::{self, Variant};

use crate::backend::{Choice, Engine, Plan, State};
use crate::error::{Error, ErrorKind, Result};
use crate::problem::Problem;
use crate::settings::{Backend, Settings};
use crate::status::Status;
use crate::suggest::not_among;

type Iterate = fn(&mut Run<'_, '_>, &Options) -> Result<Ending>;

pub(crate) struct Method {
    pub name: &'static str,
    pub summary: &'static str,
    class: Class,
    pub knobs: &'static [Knob],
    run: Iterate,
    pub abilities: Abilities,
}

pub(crate) struct Abilities {
    /// It runs many iterations without reading the state, so `--backend auto` may give it a GPU.
    stays_on_device: bool,
    on_ranks: OnRanks,
    /// Its penalties are those of ADMM, so a later solve may go on from them.
    pub has_admm_penalties: bool,
    /// It looks for good penalties, so the answer records them.
    pub adapts_penalties: bool,
    /// Its place among the survey's variants.
    variant: Option<Variant>,
}

impl Abilities {
    const NONE: Self = Self {
        stays_on_device: false,
        on_ranks: OnRanks::Never,
        has_admm_penalties: false,
        adapts_penalties: false,
        variant: None,
    };
}

/// How a method runs on several ranks.
enum OnRanks {
    Never,
    AsAlone,
    Otherwise { run: Iterate, knobs: &'static [Knob] },
}

impl Method {
    pub fn fits(&self, problem: &Problem) -> bool {
        self.class.misfit(problem).is_none()
    }

    pub fn takes_any_model(&self) -> bool {
        self.class == Class::Any
    }

    pub fn takes_graph(&self) -> bool {
        self.abilities.variant.as_ref().is_some_and(Variant::takes_graph)
    }

    /// Refuses a method, or an option, that works in one process only.
    fn admit_on_ranks(&self, options: &[(String, f64)]) -> Result<()> {
        let (message, choices): (String, Vec<&str>) = match self.abilities.on_ranks {
            OnRanks::AsAlone => return Ok(()),
            OnRanks::Never => {
                let able = methods().filter(|method| !matches!(method.abilities.on_ranks, OnRanks::Never));
                (format!("the method `{}` runs in one process only", self.name), able.map(|it| it.name).collect())
            }
            OnRanks::Otherwise { knobs, .. } => {
                let known: Vec<&str> = knobs.iter().map(|knob| knob.name).collect();
                let Some((name, _)) = options.iter().find(|(name, _)| !known.contains(&name.as_str())) else {
                    return Ok(());
                };
                (format!("`{}` has the option `{name}` in one process only", self.name), known)
            }
        };
        let note = format!("on several ranks, the choices are {}", choices.join(", "));
        Err(Error::new(ErrorKind::Settings, message).with_note(note))
    }
}

/// How often a method is started again beside a saddle or a peak.
const MAX_ESCAPES: usize = 8;

const RANKS_ON_HOST: &str = "ranks take a GPU only when it is asked for";

pub(crate) fn methods() -> impl Iterator<Item = &'static Method> {
    [&auto::METHOD].into_iter().chain(published::methods())
}

pub(crate) fn named(name: &str) -> Result<&'static Method> {
    methods().find(|method| method.name == name).ok_or_else(|| {
        let names: Vec<&str> = methods().map(|method| method.name).collect();
        not_among(format!("there is no method `{name}`"), name, &names)
    })
}

/// A method with its options checked.
pub(crate) struct Chosen {
    pub method: &'static Method,
    options: Options,
}

impl Chosen {
    pub fn new(settings: &Settings) -> Result<Self> {
        let method = named(&settings.method)?;
        let options = Options::new(method, &settings.options)?;
        if !settings.ranks.is_alone() {
            method.admit_on_ranks(&settings.options)?;
        }
        Ok(Self { method, options })
    }

    /// Refuses a model outside the method's class, and a graph that it cannot use.
    pub fn admit(&self, problem: &Problem, settings: &Settings) -> Result<()> {
        let name = self.method.name;
        if let Some(cause) = self.method.class.misfit(problem) {
            let error =
                Error::new(ErrorKind::Settings, format!("the method `{name}` cannot solve this model: {cause}"));
            return Err(error.with_note(format_args!("`{}` can, and so can `auto`", class::fitting(problem))));
        }
        split::admit(&self.options, problem, settings)
    }

    /// Chooses each family's x-step.
    pub fn plans(&self, problem: &Problem) -> Vec<Plan> {
        let plans = Plan::all(problem).into_iter();
        plans.map(|plan| if nested::has_barrier_for_all(&self.options) { plan.with_barrier() } else { plan }).collect()
    }

    /// Chooses the back end.
    pub fn place(&self, problem: &Problem, plans: &[Plan], settings: &Settings) -> Result<Choice> {
        match settings.backend {
            _ if split::is_sequential(&self.options) => Ok(Choice::Cpu(split::SEQUENTIAL)),
            _ if nested::has_barrier_for_all(&self.options) => Ok(Choice::Cpu(nested::BARRIER_ON_HOST)),
            Backend::Auto if !settings.ranks.is_alone() => Ok(Choice::Cpu(RANKS_ON_HOST)),
            Backend::Auto if !self.method.abilities.stays_on_device => {
                Ok(Choice::Cpu("the method reads the state after every iteration"))
            }
            _ => Choice::new(problem, plans, settings),
        }
    }

    /// Iterates from the engine's state until the solve ends.
    pub fn run(&self, engine: &mut dyn Engine, monitor: &mut Monitor<'_>) -> Result<Ending> {
        let run = match self.method.abilities.on_ranks {
            OnRanks::Otherwise { run, .. } if !monitor.problem.ranks().is_alone() => run,
            _ => self.method.run,
        };
        let mut escapes = 0;
        let ending = loop {
            if let Some(better) = monitor.verifier.escape.take() {
                engine.load(State::around(monitor.problem, better, &engine.penalties()))?;
                (monitor.enough_residual, escapes) = (None, escapes + 1);
            }
            let ending = match monitor.verifier.is_solved() {
                true => Ending::SOLVED,
                false => run(&mut Run::new(engine, monitor, &self.options)?, &self.options)?,
            };
            match ending.status {
                Status::Stalled if monitor.verifier.escape.is_none() && !monitor.verifier.is_solved() => {
                    break monitor.examine(ending, &engine.state()?.point);
                }
                Status::Stalled if escapes < MAX_ESCAPES => {}
                _ => break ending,
            }
        };
        monitor.save_last(engine).map(|()| ending)
    }
}
