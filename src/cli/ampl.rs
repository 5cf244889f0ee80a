//! `consort STUB -AMPL`, as Pyomo, JuMP and AMPL call a solver.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use super::console::{print, remark};
use super::monitor::Monitor;
use super::setup::Watch;
use super::summary::rounded;
use super::{SUCCESS, flat, interrupt, on_ranks, tell_stop};
use crate::error::{Error, ErrorKind, Result};
use crate::flat::{Answer, Translation, nl, sol};
use crate::output::{check_file, write_file};
use crate::ranks::Ranks;
use crate::{Settings, Solution, Solver, settings};

const OPTIONS_VARIABLE: &str = "consort_options";
const NAME: &str = concat!("Consort ", env!("CARGO_PKG_VERSION"));
const IPOPT_OPTIONS: [(&str, &str); 3] =
    [("max_iter", "max_iterations"), ("max_cpu_time", "time_limit"), ("max_wall_time", "time_limit")];

/// The words after the program's name, if they are such a call.
pub(super) struct Call(Vec<OsString>);

#[derive(Default)]
struct Options {
    settings: Settings,
    /// Ipopt's: 0 is silent, and from 5 there is a table of iterations.
    print_level: Option<u8>,
}

impl Call {
    pub fn recognise(args: &[OsString]) -> Option<Self> {
        let words = args.get(1..)?;
        let is_flag = |word: &OsString| word.as_encoded_bytes().starts_with(b"-");
        let is_call = match words.iter().find(|word| !is_flag(word)) {
            None => matches!(words, [only] if only == "-v" || only == "-="),
            Some(stub) => flat::is_nl(Path::new(stub)) || words.iter().any(|word| word == "-AMPL"),
        };
        is_call.then(|| Self(words.to_vec()))
    }

    pub fn run(self, ranks: Ranks) -> Result<u8> {
        let (mut stub, mut output, mut words) =
            (None, None, split(&std::env::var(OPTIONS_VARIABLE).unwrap_or_default()));
        for word in &self.0 {
            let text = word.to_string_lossy();
            match &*text {
                "-v" => return print(format_args!("{NAME}\n")).map(|()| SUCCESS),
                "-=" => return print(option_list()).map(|()| SUCCESS),
                "-AMPL" | "-s" | "" => {}
                _ if text.starts_with("-o") && text.len() > 2 => output = Some(PathBuf::from(&text[2..])),
                _ if stub.is_some() && !text.starts_with("--") => words.push(text.into_owned()),
                _ if text.starts_with('-') => {
                    let error = Error::new(ErrorKind::Settings, format!("`{text}` is no flag of the AMPL interface"));
                    return Err(error.with_note("write options as NAME=VALUE, or use `consort solve FILE.nl`"));
                }
                _ => stub = Some(word.as_os_str()),
            }
        }
        let path = nl_path(stub.unwrap_or_default());
        let Options { settings, print_level } = Options::read(&words)?;
        let (settings, output) = (on_ranks(settings, ranks), output.unwrap_or_else(|| nl::beside(&path, "sol")));
        // The caller may be an MPI program, each of whose processes has its own model.
        if ranks.check_connected().is_err() {
            remark("warning: several processes were launched, but MPI does not connect them, so each works alone\n");
        }
        let watch = Watch::begin(&settings, true);
        let (flat, request) = watch.during("reading", || nl::read(&path), tell_stop)?;
        check_file(&output)?;
        let deliver = |answer: &Answer, agents: usize| {
            answer.outcome.warnings().iter().for_each(|warning| remark(format_args!("warning: {warning}\n")));
            let message = message(answer, agents);
            if ranks.is_first() {
                write_file(&output, |out| sol::write(out, &request, &message, answer))?;
            }
            if print_level != Some(0)
                && let Err(error) = print(format_args!("{message}\n"))
            {
                remark(format_args!("warning: {error}\n"));
            }
            // Callers take any other code for a crash, so the status is in the file alone.
            Ok(SUCCESS)
        };
        let (x, duals) = (flat.start.clone(), vec![0.0; flat.rows()]);
        let at_start = |outcome: Solution| deliver(&Answer { outcome, x, duals, bound_prices: Default::default() }, 0);
        let set_up = || {
            let (translation, model, data) = Translation::new(flat)?;
            Ok((translation, Solver::new(&model, &data, settings)?))
        };
        let (translation, mut solver) = watch.during("setting up", set_up, at_start)?;
        solver.set_time_limit(watch.time_left());
        let mut monitor = Monitor::with(print_level.map_or(0, |level| u8::from(level >= 5)), true, false);
        let observer = |progress: &crate::Progress| {
            monitor.record(progress);
            interrupt::flow()
        };
        let answer = interrupt::heeding(|| translation.solve(&mut solver, observer));
        monitor.finish();
        deliver(&answer?, solver.problem().agents())
    }
}

fn nl_path(stub: &OsStr) -> PathBuf {
    let mut path = stub.to_owned();
    if !flat::is_nl(Path::new(stub)) {
        path.push(".nl");
    }
    path.into()
}

fn message(Answer { outcome, .. }: &Answer, agents: usize) -> String {
    let cause = outcome.message().map(|cause| format!(": {}", cause.replace('\n', " "))).unwrap_or_default();
    let (objective, iterations) = (rounded(outcome.objective(), 10), outcome.iterations());
    let figures = format!("objective {objective}, agents {agents}, iterations {iterations}");
    format!("{NAME}: {}{cause}\n{figures}, backend {}", outcome.status(), outcome.backend())
}

fn option_list() -> String {
    let own = settings::NAMES.iter().map(|name| name.replace('-', "_") + "\n");
    let ipopts = IPOPT_OPTIONS.iter().map(|(name, ours)| format!("{name} (the same as {ours})\n"));
    own.chain(ipopts).chain(["print_level\n".to_owned()]).collect()
}

/// At spaces outside quotes.
fn split(text: &str) -> Vec<String> {
    let mut quote = None;
    let words = text.split(|letter: char| {
        if matches!(letter, '"' | '\'') && quote.is_none_or(|open| open == letter) {
            quote = quote.xor(Some(letter));
        }
        letter.is_whitespace() && quote.is_none()
    });
    words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

fn unquoted(value: &str) -> &str {
    ['"', '\''].into_iter().find_map(|quote| value.strip_prefix(quote)?.strip_suffix(quote)).unwrap_or(value)
}

impl Options {
    /// `name=value`, `name value` or `name = value`. Pyomo gives each twice.
    fn read(words: &[String]) -> Result<Self> {
        let (mut options, mut unknown) = (Self::default(), Vec::new());
        let mut words = words.iter().filter(|word| *word != "=").peekable();
        while let Some(word) = words.next() {
            let (name, value) = word.split_once('=').unwrap_or((word, ""));
            let follows = |next: &&String| value.is_empty() && !next.trim_start_matches('=').contains('=');
            let value = unquoted(words.next_if(follows).map_or(value, |next| next.trim_start_matches('=')));
            let name = IPOPT_OPTIONS.iter().find(|(theirs, _)| *theirs == name).map_or(name, |&(_, ours)| ours);
            if name == "print_level" {
                let wrong =
                    |_| Error::new(ErrorKind::Settings, format!("`{name}` must be from 0 to 12, not `{value}`"));
                options.print_level = Some(value.parse().map_err(wrong)?);
            } else if name == "tolerance" || settings::NAMES.contains(&name.replace('_', "-").as_str()) {
                options.settings = options.settings.set(name, value)?;
            } else if !unknown.contains(&name) {
                remark(format_args!(
                    "warning: there is no option `{name}`, so it is ignored; `consort -=` lists them\n"
                ));
                unknown.push(name);
            }
        }
        Ok(options)
    }
}
