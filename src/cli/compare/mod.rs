//! `consort compare`: runs several methods on one model.

mod output;
mod trial;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueHint};
use output::{errors_by_iteration, table};
use trial::Trial;

use super::args::{Input, SettingFlags};
use super::console::{print, remark};
use super::{INTERRUPTED, SUCCESS, UNSOLVED, interrupt, with_threads};
use crate::error::{Error, ErrorKind, Result};
use crate::method::{Method, methods, named};
use crate::output::{check_file, write_file};
use crate::{Data, Model, Settings, Solver};

const USUAL_TIME_LIMIT: Duration = Duration::from_secs(5);
/// The plot has this many colours.
const MAX_LINES: usize = 9;
/// The gaps are measured from a solve that is this much more exact.
const REFERENCE_SHARE: f64 = 0.01;

#[derive(Args)]
pub(super) struct Flags {
    #[command(flatten)]
    input: Input,
    /// The methods [default: all that fit the model]
    #[arg(long, value_name = "A,B,...", value_delimiter = ',', conflicts_with = "method")]
    methods: Vec<String>,
    /// Where to write the plot [default: comparison.svg]
    #[arg(long, value_name = "FILE.svg", value_hint = ValueHint::FilePath)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    settings: SettingFlags,
}

pub(super) fn compare(flags: &Flags) -> Result<u8> {
    let mut common = with_threads(flags.settings.read()?);
    common.time_limit = common.time_limit.or(Some(USUAL_TIME_LIMIT));
    let plot = flags.plot.clone().unwrap_or_else(|| "comparison.svg".into());
    if !plot.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("svg")) {
        return Err(Error::new(
            ErrorKind::Settings,
            format!("--plot writes SVG, so `{}` must end in .svg", plot.display()),
        ));
    }
    check_file(&plot)?;
    let (model, data, _) = flags.input.read(None)?;
    let candidates = candidates(flags, &common, &model, &data)?;
    interrupt::listen();

    let mut trials = Vec::new();
    for settings in candidates.into_iter().take_while(|_| !interrupt::requested()) {
        let Some(trial) = unless_interrupted(Trial::run(&model, &data, settings))? else { break };
        remark(format_args!("{}: {}\n", trial.solution.method(), trial.solution.status()));
        trial.solution.warnings().iter().for_each(|warning| remark(format_args!("  warning: {warning}\n")));
        trials.push(trial);
    }
    trials.sort_by(Trial::order);

    // A low limit on the methods' iterations should not cost them their reference.
    let max_iterations = common.max_iterations.max(Settings::new().max_iterations);
    let exact = Settings { options: Vec::new(), graph: None, max_iterations, ..common.clone() };
    let exact = exact.method("auto").finish(crate::Finish::Auto);
    let solver = Solver::new(&model, &data, exact.tolerance(common.tolerance * REFERENCE_SHARE));
    let exact = unless_interrupted(solver.and_then(|mut solver| solver.solve_with(|_| interrupt::flow())))?;
    let reference = exact.iter().chain(trials.iter().map(|trial| &trial.solution)).find(|it| it.is_solved());
    print(table(&trials, reference, if model.program.maximize { -1.0 } else { 1.0 }))?;
    if interrupt::requested() {
        return Ok(INTERRUPTED);
    }
    let svg = errors_by_iteration(&trials[..trials.len().min(MAX_LINES)], common.tolerance).svg();
    write_file(&plot, |out| out.write_all(svg.as_bytes()))?;
    let which = if trials.len() > MAX_LINES { format!("the first {MAX_LINES}") } else { "them".to_owned() };
    print(format_args!("{} plots {which}.\n", plot.display()))?;
    Ok(if trials.iter().any(|trial| trial.solution.is_solved()) { SUCCESS } else { UNSOLVED })
}

/// None for a set-up that Ctrl-C has ended.
fn unless_interrupted<T>(result: Result<T>) -> Result<Option<T>> {
    result.map(Some).or_else(|error| if interrupt::requested() { Ok(None) } else { Err(error) })
}

/// The settings of each method that is to run. An option or a graph goes to those that take it.
fn candidates(flags: &Flags, common: &Settings, model: &Model, data: &Data) -> Result<Vec<Settings>> {
    let asked = if flags.settings.has_method() { std::slice::from_ref(&common.method) } else { &flags.methods };
    let mut chosen = asked.iter().map(|name| named(name.trim())).collect::<Result<Vec<_>>>()?;
    if chosen.is_empty() {
        let solver = Solver::new(model, data, Settings::new().backend(crate::Backend::Cpu))?;
        chosen = methods().filter(|method| method.fits(solver.problem())).collect();
    }
    let takes = |method: &Method, name: &str| method.knobs.iter().any(|knob| knob.name == name);
    let unused = |what: String| Err(Error::new(ErrorKind::Settings, format!("none of these methods takes {what}")));
    if let Some((name, _)) = common.options.iter().find(|(name, _)| !chosen.iter().any(|method| takes(method, name))) {
        return unused(format!("an option `{name}`"));
    }
    if common.graph.is_some() && !chosen.iter().any(|method| method.takes_graph()) {
        return unused("a graph".to_owned());
    }
    let each = chosen.into_iter().map(|method| {
        let mut settings = common.clone().method(method.name);
        settings.options.retain(|(name, _)| takes(method, name));
        settings.graph.take_if(|_| !method.takes_graph());
        // A refusal should come before any time is spent.
        Solver::new(model, data, settings.clone()).map(|_| settings)
    });
    each.collect()
}
