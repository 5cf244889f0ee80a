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
mod setup;
mod summary;

use std::ffi::OsString;
use std::path::Path;

use clap::{CommandFactory, Parser};

use crate::demo::DEMOS;
use crate::error::{Error, ErrorKind, Result};
use crate::output::write_file;
use crate::ranks::Ranks;
use crate::{Data, Model, Progress, Settings, Solution, Solver, Status};
pub use allocator::Allocator;
use args::{Command, DemoFlags, Input, Origin, Run};
use console::{print, remark};
use destination::Destination;
use monitor::Monitor;
use setup::Watch;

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
        let (message, code) = failure(&error);
        ranks.fail(&message, code);
        remark(message);
        code
    });
    ranks.leave();
    // A launcher reports each rank that fails, so the first speaks for all.
    if ranks.is_first() { code } else { SUCCESS }
}

/// The message and the exit code.
fn failure(error: &Error) -> (String, u8) {
    (format!("error: {error}\n"), if error.kind() == ErrorKind::System { SYSTEM_FAILURE } else { BAD_INPUT })
}

fn exit_code(status: Status) -> u8 {
    match status {
        Status::Solved => SUCCESS,
        Status::Interrupted => INTERRUPTED,
        _ => UNSOLVED,
    }
}

fn start(args: Vec<OsString>, ranks: Ranks) -> Result<u8> {
    if !ranks.is_first() {
        console::mute();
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
    if command.is_shared() {
        ranks.check_connected()?;
    }
    let text = match command {
        Command::Solve { input, run } => {
            let settings = on_ranks(run.settings.read()?, ranks);
            return solve(|| input.read(Some(&run.restart)), Some(&input), settings, &run);
        }
        Command::Demo(flags) => return demo(&flags, ranks),
        Command::Check { input, settings } => {
            let settings = on_ranks(settings.read()?, ranks);
            let watch = Watch::begin(&settings, false);
            let (model, data, origin) = watch.during("reading", || input.read(None), tell_stop)?;
            let solver = watch.during("setting up", || Solver::new(&model, &data, settings), tell_stop)?;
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
        Command::Compare(flags) => return interrupt::heeding(|| compare::compare(&flags)),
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
    let read = || Ok((Model::new(demo.model)?, flags.params.apply(demo.data(agents))?, Origin::Text));
    solve(read, None, settings, &flags.run)
}

fn advice_to_solve(model: &Path) -> String {
    let model = model.display().to_string();
    let quote = if model.contains(' ') { "\"" } else { "" };
    format!("Wrote the model and its tables. To solve it:\n  consort solve {quote}{model}{quote}\n")
}

/// For a command that is stopped, and has no answer to write.
fn tell_stop(stopped: Solution) -> Result<u8> {
    remark(summary::without_point(&stopped));
    Ok(exit_code(stopped.status()))
}

fn answer_without_point(stopped: &Solution, input: Option<&Input>, run: &Run) -> Result<u8> {
    let destination = Destination::without_point(run, input.map(Input::named_files).unwrap_or_default());
    let saved = destination.write(stopped);
    let summary = if run.quiet { String::new() } else { summary::without_point(stopped) };
    saved.and(destination.tell(&summary)).map(|()| exit_code(stopped.status()))
}

fn solve(
    read: impl FnOnce() -> Result<(Model, Data, Origin)>,
    input: Option<&Input>,
    settings: Settings,
    run: &Run,
) -> Result<u8> {
    run.restart.check(run.output.iter().chain(&run.trace).chain(&run.report))?;
    let (watch, is_first) = (Watch::begin(&settings, run.quiet), settings.ranks.is_first());
    let on_stop = |stopped: Solution| answer_without_point(&stopped, input, run);
    let (model, data, origin) = &watch.during("reading", read, on_stop)?;
    let (inputs, grid) = (input.map(|input| input.files(model)).unwrap_or_default(), origin.grid());
    let destination = if is_first { Destination::checked(run, model, &inputs, grid)? } else { Destination::Nowhere };
    let settings = settings.trace(run.trace.is_some()).sample(run.report.is_some());
    let mut solver = watch.during("setting up", || run.restart.solver(model, data, settings, run.quiet), on_stop)?;
    solver.set_time_limit(watch.time_left());
    let mut monitor = Monitor::new(run);
    let observer = |progress: &Progress| {
        monitor.record(progress);
        interrupt::flow()
    };
    let solution = interrupt::heeding(|| match origin {
        Origin::Flat(translation) => translation.solve(&mut solver, observer).map(|answer| translation.named(answer)),
        _ => solver.solve_with(observer),
    });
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
    saved.and(traced).and(destination.tell(&summary))?;
    Ok(exit_code(solution.status()))
}
