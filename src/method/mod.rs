//! The algorithms. A method is a policy: it sets penalties and tolerances, and leaves the arithmetic to a back end.

mod admm;
mod attempt;
mod auto;
mod checks;
mod class;
mod curvature;
mod endings;
mod evidence;
mod handover;
mod host;
mod inspect;
mod lagrangian;
mod leaps;
mod listing;
mod monitor;
mod nested;
mod on_ranks;
mod options;
mod penalties;
mod prox;
mod rescaling;
mod run;
mod secants;
mod split;
mod two_level;
mod verifier;

use class::Class;
pub(crate) use endings::Ending;
pub(crate) use listing::describe;
pub(crate) use monitor::{Checkpoints, Monitor};
use options::{Knob, Options};
use run::Run;

use crate::backend::{Choice, Engine, Plan, State};
use crate::error::{Error, ErrorKind, Result};
use crate::problem::Problem;
use crate::settings::{Backend, Settings};
use crate::status::Status;
use crate::suggest::not_among;

pub(crate) struct Method {
    pub name: &'static str,
    pub summary: &'static str,
    class: Class,
    pub knobs: &'static [Knob],
    run: fn(&mut Run<'_, '_>, &Options) -> Result<Ending>,
}

impl Method {
    pub fn fits(&self, problem: &Problem) -> bool {
        self.class.misfit(problem).is_none()
    }

    pub fn takes_graph(&self) -> bool {
        split::takes_graph(self.name)
    }
}

/// How often a method is started again beside a saddle or a peak.
const MOST_ESCAPES: usize = 8;

const RANKS_ON_HOST: &str = "ranks coordinate on their hosts, so a GPU's links would cross the bus in every iteration";

/// The survey's variants follow these.
const METHODS: &[Method] = &[
    auto::METHOD,
    admm::METHOD,
    two_level::METHOD,
    two_level::BATCHED,
    nested::ELL,
    nested::ELLA,
    nested::ELLADA,
    split::DAMPED,
    prox::CADMM,
    prox::CALADIN,
];

pub(crate) fn methods() -> impl Iterator<Item = &'static Method> {
    METHODS.iter().chain(split::VARIANTS.iter().map(|variant| &variant.method))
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
            on_ranks::admit(method, settings)?;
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
        split::admit(name, &self.options, problem, settings)
    }

    /// Chooses the back end.
    pub fn place(&self, problem: &Problem, plans: &[Plan], settings: &Settings) -> Result<Choice> {
        let stays_on_device = [auto::METHOD.name, admm::METHOD.name].contains(&self.method.name);
        match settings.backend {
            _ if split::is_sequential(self.method.name, &self.options) => Ok(Choice::Cpu(split::SEQUENTIAL)),
            Backend::Auto if !settings.ranks.is_alone() => Ok(Choice::Cpu(RANKS_ON_HOST)),
            Backend::Auto if !stays_on_device => Ok(Choice::Cpu("the method reads the state after every iteration")),
            _ => Choice::new(problem, plans, settings),
        }
    }

    /// Iterates from the engine's state until the solve ends.
    pub fn run(&self, engine: &mut dyn Engine, monitor: &mut Monitor<'_>) -> Result<Ending> {
        let is_really_late = self.method.name == on_ranks::ASYNC && !monitor.problem.ranks().is_alone();
        let run = if is_really_late { on_ranks::run_async } else { self.method.run };
        let mut escapes = 0;
        let ending = loop {
            if let Some(better) = monitor.verifier.escape.take() {
                engine.load(State::around(monitor.problem, better, &engine.penalties()))?;
                (monitor.enough_energy, escapes) = (None, escapes + 1);
            }
            let ending = match monitor.verifier.is_solved() {
                true => Ending::SOLVED,
                false => run(&mut Run::new(engine, monitor, &self.options)?, &self.options)?,
            };
            match ending.status {
                Status::Stalled if monitor.verifier.escape.is_none() && !monitor.verifier.is_solved() => {
                    break monitor.examine(ending, &engine.state()?.point);
                }
                Status::Stalled if escapes < MOST_ESCAPES => {}
                _ => break ending,
            }
        };
        monitor.save_last(engine).map(|()| ending)
    }
}
