//! The `consort` command. It is in the library so that the Python package can ship it too.

mod allocator;
mod ampl;
mod args;
mod compare;
mod console;
mod convert;
mod destination;
mod flat;
mod grid;
mod interrupt;
mod monitor;
mod restart;
mod summary;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::{CommandFactory, Parser};

use crate::demo::DEMOS;
use crate::error::{ErrorKind, Result};
use crate::output::write_file;
use crate::ranks::Ranks;
use crate::{Data, Model, Progress, Settings, Solver, Status};
pub use allocator::Allocator;
use args::{Command, DemoFlags, Origin, Run};
use console::{print, remark};
use destination::Destination;
use monitor::Monitor;

const SUCCESS: u8 = 0;
const UNSOLVED: u8 = 1;
const BAD_INPUT: u8 = 2;
const SYSTEM_FAILURE: u8 = 3;
const INTERRUPTED: u8 = 130;

/// Runs the command and returns its exit code. The first of `args` is the program's name.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString> + Clone>) -> u8 {
    interrupt::survive_large_files();
    let mut ranks = Ranks::default();
    let outcome = Ranks::join().and_then(|joined| {
        ranks = joined;
        start(args.into_iter().map(Into::into).collect(), ranks)
    });
    let code = outcome.unwrap_or_else(|error| {
        let (message, code) =
            (format!("error: {error}\n"), if error.kind() == ErrorKind::System { SYSTEM_FAILURE } else { BAD_INPUT });
        ranks.fail(&message, code);
        remark(message);
        code
    });
    ranks.leave();
    // A launcher reports each rank that fails, so the first speaks for all.
    if ranks.is_first() { code } else { SUCCESS }
}

fn start(args: Vec<OsString>, ranks: Ranks) -> Result<u8> {
    if !ranks.is_first() {
        console::mute();
    } else if ranks.is_alone() && Ranks::launched() > 1 {
        remark("warning: this build has no MPI, so each process works alone; build with `--features mpi`\n");
    }
    if let Some(call) = ampl::Call::recognise(&args) {
        return call.run(ranks);
    }
    match Command::try_parse_from(args) {
        Ok(command) if ranks.is_first() || command.is_shared() => execute(command, ranks),
        Ok(_) => Ok(SUCCESS),
        Err(_) if !ranks.is_first() => Ok(SUCCESS),
        Err(usage) if usage.use_stderr() => {
            // There is nowhere to report a failure of standard error.
            let _ = usage.print();
            Ok(BAD_INPUT)
        }
        Err(help) => console::printed(help.print()).map(|()| SUCCESS),
    }
}

fn execute(command: Command, ranks: Ranks) -> Result<u8> {
    let text = match command {
        Command::Solve { input, run } => {
            let settings = on_ranks(run.settings.read()?, ranks);
            let (model, data, origin) = input.read(Some(&run.restart))?;
            return solve(&model, &data, &origin, settings, &run, &input.files(&model));
        }
        Command::Demo(flags) => return demo(&flags, ranks),
        Command::Check { input, settings } => {
            let settings = on_ranks(settings.read()?, ranks);
            let (model, data, origin) = input.read(None)?;
            let solver = Solver::new(&model, &data, settings)?;
            solver.problem().context.warnings().for_each(|it| remark(format_args!("warning: {it}\n")));
            let source = match &origin {
                Origin::Text => String::new(),
                Origin::Grid(grid) => grid::describe(grid),
                Origin::Flat(translation) => translation.describe(),
            };
            source + &solver.describe()
        }
        Command::Bench(flags) => {
            let settings = with_threads(flags.settings.read()?);
            let (model, data) = flags.read()?;
            return crate::bench::report(&model, &data, &settings, print).map(|()| SUCCESS);
        }
        Command::Convert { input, target } => convert::convert(&input, &target)?,
        Command::Compare(flags) => return compare::compare(&flags),
        Command::Methods { name } => crate::method::describe(name.as_deref())?,
        Command::Devices => match crate::backend::devices() {
            none if none.is_empty() => "No GPU was found, so solves run on the CPU.".to_owned(),
            devices => devices.join("\n"),
        },
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "consort", &mut script);
            String::from_utf8_lossy(&script).into_owned()
        }
    };
    print(format_args!("{}\n", text.trim_end())).map(|()| SUCCESS)
}

/// Makes reading and writing files keep to `--threads` too.
fn with_threads(settings: Settings) -> Settings {
    crate::threads::limit(settings.threads);
    settings
}

/// As [`with_threads`], for a command that all ranks share. By default, those of a host share its cores.
fn on_ranks(settings: Settings, ranks: Ranks) -> Settings {
    let threads = settings.threads.or_else(|| (!ranks.is_alone()).then(|| ranks.cores()));
    with_threads(Settings { threads, ranks, ..settings })
}

fn demo(flags: &DemoFlags, ranks: Ranks) -> Result<u8> {
    let settings = on_ranks(flags.run.settings.read()?, ranks);
    let demo = DEMOS.iter().find(|demo| demo.name == flags.name).expect("clap admits only the demos' names");
    let agents = flags.agents.unwrap_or(demo.default_agents);
    if let Some(folder) = &flags.write {
        print(advice_to_solve(&demo.write(agents, folder)?))?;
        return Ok(SUCCESS);
    }
    if !flags.run.quiet {
        remark(format_args!("{}, {agents} agents: {}\n", demo.name, demo.summary));
    }
    solve(&Model::new(demo.model)?, &flags.params.apply(demo.data(agents))?, &Origin::Text, settings, &flags.run, &[])
}

fn advice_to_solve(model: &Path) -> String {
    let model = model.display().to_string();
    let quote = if model.contains(' ') { "\"" } else { "" };
    format!("Wrote the model and its tables. To solve it:\n  consort solve {quote}{model}{quote}\n")
}

fn solve(model: &Model, data: &Data, origin: &Origin, settings: Settings, run: &Run, inputs: &[PathBuf]) -> Result<u8> {
    let (is_first, grid) = (settings.ranks.is_first(), origin.grid());
    let destination = if is_first { Destination::checked(run, model, inputs, grid)? } else { Destination::Nowhere };
    run.restart.check(run.output.iter().chain(&run.trace).chain(&run.report))?;
    interrupt::listen();
    let settings = settings.trace(run.trace.is_some()).sample(run.report.is_some());
    let mut solver = run.restart.solver(model, data, settings, run.quiet)?;
    let mut monitor = Monitor::new(run);
    let observer = |progress: &Progress| {
        monitor.record(progress);
        interrupt::flow()
    };
    let solution = match origin {
        Origin::Flat(translation) => translation.solve(&mut solver, observer).map(|answer| translation.named(answer)),
        _ => solver.solve_with(observer),
    };
    let trace = monitor.finish();
    let solution = solution?;
    for warning in solution.warnings() {
        remark(format_args!("warning: {warning}\n"));
    }

    // Each output is tried even if one before it failed.
    let saved = destination.write(&solution);
    let traced = run
        .trace
        .as_ref()
        .filter(|_| is_first)
        .map_or(Ok(()), |path| write_file(path, |out| out.write_all(trace.as_bytes())));
    let traced = traced.and(run.report.as_ref().map_or(Ok(()), |path| solver.save_report(path)));
    let summary = if run.quiet || !is_first { String::new() } else { summary::summary(&solution, grid, &destination) };
    if matches!(destination, Destination::Stdout) {
        remark(summary);
        saved.and(traced)?;
    } else {
        saved.and(traced).and(print(summary))?;
    }
    Ok(match solution.status() {
        Status::Solved => SUCCESS,
        Status::Interrupted => INTERRUPTED,
        _ => UNSOLVED,
    })
}
