//! The commands and their flags.

use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, RangedU64ValueParser};
use clap::{ArgAction, Args, Parser, ValueHint};

use super::restart::RestartFlags;
use super::{flat, grid};
use crate::demo::DEMOS;
use crate::error::{Error, ErrorKind, Result};
use crate::flat::Translation;
use crate::matpower::Grid;
use crate::settings::{BACKENDS, FINISHES, STORAGES, assignment, named};
use crate::{Data, Model, Settings};

const MAX_DEMO_AGENTS: u64 = 10_000_000;

const EXAMPLES: &str = "\
Examples:
  consort demo                     solve a built-in model of 10,000 agents
  consort demo --write fleet       save that model and its tables, to edit
  consort solve fleet/charging.consort --output answer.json";

const SOLVE_EXAMPLES: &str = "\
Examples:
  consort solve fleet.consort --output answer.json
  consort solve fleet.consort --table cars=monday.xlsx --set feeder=900 -o out/
  consort solve case118.m --tol 1e-6 --output solved.m

Exit codes: 0 solved, 1 unsolved, 2 bad input, 3 system failure, 130 interrupted";

const CONVERT_EXAMPLES: &str = "\
Examples:
  consort convert fleet.consort fleet.nl --set feeder=900
  consort convert case118.m case118/";

/// Solves optimization problems made of thousands of small, coupled agents
#[derive(Parser)]
#[command(name = "consort", bin_name = "consort", version, after_help = EXAMPLES, args_override_self = true)]
pub(super) enum Command {
    /// Solve a model
    #[command(after_help = SOLVE_EXAMPLES)]
    Solve {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        run: Run,
    },
    /// Check a model and its data, and show how it would be solved
    Check {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        settings: SettingFlags,
    },
    /// Solve a built-in model, or write it out to start from
    #[command(after_help = demo_list())]
    Demo(DemoFlags),
    /// Write a .nl file for other solvers, or a MATPOWER case as a model
    #[command(after_help = CONVERT_EXAMPLES, mut_arg("model", |it| it.help("The model's file, or a MATPOWER case")))]
    Convert {
        #[command(flatten)]
        input: Input,
        /// FILE.nl, or a folder for a case's model and tables
        #[arg(value_hint = ValueHint::AnyPath, index = 2)]
        target: PathBuf,
    },
    /// Time the iterations on each back end
    Bench(BenchFlags),
    /// Run several methods on a model, for a table and a plot
    #[command(after_help = "Each method gets 5 seconds, unless --time-limit says otherwise.")]
    Compare(super::compare::Flags),
    /// List the methods, or describe one with its options
    Methods {
        /// The method
        name: Option<String>,
    },
    /// List the GPUs
    Devices,
    /// Print the completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

impl Command {
    /// Whether all ranks have a part in it, and not just the first.
    pub fn is_shared(&self) -> bool {
        matches!(self, Self::Solve { .. } | Self::Check { .. } | Self::Demo(DemoFlags { write: None, .. }))
    }
}

#[derive(Args)]
pub(super) struct Input {
    /// The model's file, a .nl file or a MATPOWER case
    #[arg(value_hint = ValueHint::FilePath, index = 1)]
    pub model: PathBuf,
    /// Find the tables here, not beside the model
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    data: Option<PathBuf>,
    /// Read one table from this file
    #[arg(long = "table", value_name = "NAME=FILE")]
    tables: Vec<String>,
    #[command(flatten)]
    params: Params,
}

/// What a model was made from.
pub(super) enum Origin {
    Text,
    Grid(Box<Grid>),
    Flat(Box<Translation>),
}

impl Origin {
    pub fn grid(&self) -> Option<&Grid> {
        if let Self::Grid(grid) = self { Some(grid) } else { None }
    }
}

impl Input {
    pub fn has_data_flags(&self) -> bool {
        self.data.is_some() || !self.tables.is_empty() || !self.params.set.is_empty()
    }

    pub fn read(&self, restart: Option<&RestartFlags>) -> Result<(Model, Data, Origin)> {
        if flat::is_nl(&self.model) {
            if self.has_data_flags() {
                let message = "a .nl file holds all its data, so it takes no --data, --table or --set";
                return Err(Error::new(ErrorKind::Settings, message));
            }
            let earlier = restart.map(RestartFlags::earlier).transpose()?.flatten();
            let (translation, model, data) = flat::read(&self.model, earlier.as_ref().map(|(answer, _)| answer))?;
            return Ok((model, data, Origin::Flat(Box::new(translation))));
        }
        if grid::case_name(&self.model).is_some() {
            if self.data.is_some() || !self.tables.is_empty() {
                let error = Error::new(ErrorKind::Settings, "a MATPOWER case takes neither --data nor --table");
                return Err(error.with_note("`consort convert` writes its tables, which can then be replaced"));
            }
            let grid = grid::read(&self.model)?;
            let (model, data) = grid::model(&grid)?;
            return Ok((model, self.params.apply(data)?, Origin::Grid(Box::new(grid))));
        }
        let mut data = self.params.apply(Data::new())?;
        if let Some(folder) = &self.data {
            data = data.directory(folder);
        }
        for table in &self.tables {
            let (name, path) = named(table, "--table NAME=FILE")?;
            data = data.file(name, path);
        }
        Ok((Model::from_file(&self.model)?, data, Origin::Text))
    }

    /// The files that are, or may be, read for `model`.
    pub fn files(&self, model: &Model) -> Vec<PathBuf> {
        let folder = self.data.clone().or_else(|| model.folder.clone()).unwrap_or_default();
        let beside = model.program.tables.iter().filter_map(|table| crate::data::find(Some(&folder), &table.name).ok());
        beside.chain(self.named_files()).collect()
    }

    /// Those of them that the arguments name.
    pub fn named_files(&self) -> Vec<PathBuf> {
        let given = self.tables.iter().filter_map(|table| Some(table.split_once('=')?.1.into()));
        given.chain([self.model.clone()]).collect()
    }
}

#[derive(Args)]
pub(super) struct Params {
    /// Replace the value of a param
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
}

impl Params {
    pub fn apply(&self, data: Data) -> Result<Data> {
        self.set.iter().try_fold(data, |data, text| assignment(text).map(|(name, value)| data.param(name, value)))
    }
}

#[derive(Args)]
pub(super) struct DemoFlags {
    /// The model
    #[arg(default_value = DEMOS[0].name, value_parser = demo_names(), hide_possible_values = true)]
    pub name: String,
    /// The number of agents
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_DEMO_AGENTS))]
    pub agents: Option<usize>,
    /// Write the model and its tables here, and do not solve
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, conflicts_with_all = ["output", "report", "trace", "set"])]
    pub write: Option<PathBuf>,
    #[command(flatten)]
    pub params: Params,
    #[command(flatten)]
    pub run: Run,
}

#[derive(Args)]
pub(super) struct BenchFlags {
    /// The model's file, or a MATPOWER case [default: the charging demo]
    #[arg(value_hint = ValueHint::FilePath)]
    model: Option<PathBuf>,
    /// The number of the demo's agents
    #[arg(long, value_name = "N", default_value_t = 100_000, conflicts_with = "model")]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=MAX_DEMO_AGENTS))]
    agents: usize,
    /// Find the tables here, not beside the model
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath, requires = "model")]
    data: Option<PathBuf>,
    #[command(flatten)]
    params: Params,
    #[command(flatten)]
    pub settings: SettingFlags,
}

impl BenchFlags {
    pub fn read(self) -> Result<(Model, Data)> {
        let Some(model) = self.model else {
            return Ok((Model::new(DEMOS[0].model)?, self.params.apply(DEMOS[0].data(self.agents))?));
        };
        let input = Input { model, data: self.data, tables: Vec::new(), params: self.params };
        input.read(None).map(|(model, data, _)| (model, data))
    }
}

#[derive(Args)]
#[command(disable_help_flag = true)]
pub(super) struct Run {
    #[command(flatten)]
    pub settings: SettingFlags,
    /// Write the answer: FILE.json, DIR/, CASE.m, or -
    #[arg(short, long, value_name = "PATH", value_hint = ValueHint::AnyPath)]
    pub output: Option<PathBuf>,
    /// With --output DIR/, give each table a column for each index
    #[arg(long, requires = "output", hide_short_help = true)]
    pub by_index: bool,
    /// Write a page of plots and tables about the solve
    #[arg(long, value_name = "FILE.html", value_hint = ValueHint::FilePath)]
    pub report: Option<PathBuf>,
    /// Write the figures of every iteration
    #[arg(long, value_name = "FILE.csv", value_hint = ValueHint::FilePath, hide_short_help = true)]
    pub trace: Option<PathBuf>,
    #[command(flatten)]
    pub restart: RestartFlags,
    /// Show a table of iterations; -vv shows them all
    #[arg(short, long, action = ArgAction::Count)]
    pub verbose: u8,
    /// Show no progress and no summary
    #[arg(short, long, conflicts_with = "verbose")]
    pub quiet: bool,
    /// Show the common flags
    #[arg(short, long, action = ArgAction::HelpShort)]
    help: Option<bool>,
    /// Show all flags
    #[arg(long, action = ArgAction::HelpLong)]
    help_all: Option<bool>,
}

/// Kept as text, which [`Settings::set`] reads.
#[derive(Args)]
#[command(allow_negative_numbers = true)]
pub(super) struct SettingFlags {
    /// Where to iterate: auto, cpu or gpu
    #[arg(long, value_name = "NAME", value_parser = words(&BACKENDS), hide_possible_values = true, ignore_case = true)]
    backend: Option<String>,
    /// The method [default: auto]
    #[arg(long, value_name = "NAME")]
    method: Option<String>,
    /// Set one of the method's parameters
    #[arg(long = "option", value_name = "NAME=VALUE", hide_short_help = true)]
    options: Vec<String>,
    /// Who talks to whom [default: four rings]
    #[arg(long, value_name = "EDGES.csv", value_hint = ValueHint::FilePath, hide_short_help = true)]
    graph: Option<String>,
    /// End with Newton steps: auto, off or now
    #[arg(long, value_name = "WHEN", value_parser = words(&FINISHES), hide_possible_values = true, ignore_case = true)]
    #[arg(hide_short_help = true)]
    finish: Option<String>,
    #[arg(long, help = format!("What counts as solved [default: {:e}]", Settings::new().tolerance))]
    tol: Option<String>,
    #[arg(long, value_name = "N", help = format!("Stop after N iterations [default: {}]", Settings::new().max_iterations))]
    #[arg(hide_short_help = true)]
    max_iterations: Option<String>,
    /// Stop after this time
    #[arg(long, value_name = "SECONDS")]
    time_limit: Option<String>,
    /// CPU threads [default: one per core]
    #[arg(long, value_name = "N")]
    threads: Option<String>,
    /// The GPU, by its number in `consort devices`
    #[arg(long, value_name = "N", hide_short_help = true)]
    device: Option<String>,
    /// Bulky data on a GPU: f32 or f16
    #[arg(long, value_name = "TYPE", value_parser = words(&STORAGES), hide_possible_values = true, ignore_case = true)]
    #[arg(hide_short_help = true)]
    storage: Option<String>,
}

impl SettingFlags {
    pub fn has_method(&self) -> bool {
        self.method.is_some()
    }

    pub fn read(&self) -> Result<Settings> {
        let flags = [
            ("backend", self.backend.as_slice()),
            ("method", self.method.as_slice()),
            ("option", self.options.as_slice()),
            ("graph", self.graph.as_slice()),
            ("finish", self.finish.as_slice()),
            ("tol", self.tol.as_slice()),
            ("max-iterations", self.max_iterations.as_slice()),
            ("time-limit", self.time_limit.as_slice()),
            ("threads", self.threads.as_slice()),
            ("device", self.device.as_slice()),
            ("storage", self.storage.as_slice()),
        ];
        let mut given = flags.into_iter().flat_map(|(name, values)| values.iter().map(move |value| (name, value)));
        given.try_fold(Settings::new(), |settings, (name, value)| settings.set(name, value))
    }
}

fn words<T>(choices: &[(&'static str, T)]) -> PossibleValuesParser {
    PossibleValuesParser::new(choices.iter().map(|&(word, _)| word))
}

fn demo_names() -> PossibleValuesParser {
    PossibleValuesParser::new(DEMOS.iter().map(|demo| demo.name))
}

fn demo_list() -> String {
    DEMOS.iter().fold("Models:".to_owned(), |list, demo| format!("{list}\n  {:11} {}", demo.name, demo.summary))
}
