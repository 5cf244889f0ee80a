//! Where `--output` sends the answer.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{self, Path, PathBuf};

use super::args::Run;
use super::console::{print, printed, remark};
use crate::error::{Error, ErrorKind, Result};
use crate::matpower::Grid;
use crate::output::{cannot_write, check_file, check_folder};
use crate::solution::table_files;
use crate::{Model, Solution};

pub(super) enum Destination<'a> {
    Nowhere,
    Stdout,
    Json(PathBuf),
    /// With `--by-index` or without.
    Folder(PathBuf, bool),
    Case(PathBuf, &'a Grid),
}

impl<'a> Destination<'a> {
    /// Refuses, before any time is spent, outputs that cannot be written or would replace one of the `inputs`.
    pub fn checked(run: &Run, model: &Model, inputs: &[PathBuf], grid: Option<&'a Grid>) -> Result<Self> {
        let destination = run.output.as_deref().map_or(Self::Nowhere, |path| Self::new(path, run.by_index, grid));
        let checked = destination.check(model, run, inputs);
        checked.map(|()| destination).map_err(|error| error.with_kind(ErrorKind::Settings))
    }

    /// For an answer that is only a status. That makes no case, and is not worth the answer that a warm start needs.
    pub fn without_point(run: &Run, mut inputs: Vec<PathBuf>) -> Self {
        inputs.extend(run.restart.earlier_file());
        let is_free = |path: &Path| !path.exists() || check_replaceable(path, &inputs).is_ok();
        match run.output.as_deref().map_or(Self::Nowhere, |path| Self::new(path, false, None)) {
            Self::Json(path) if is_case(&path) || is_csv(&path) || !is_free(&path) => Self::Nowhere,
            Self::Folder(path, _) if !is_free(&path.join("answer.json")) => Self::Nowhere,
            destination => destination,
        }
    }

    fn new(path: &Path, by_index: bool, grid: Option<&'a Grid>) -> Self {
        let text = path.to_string_lossy();
        match &*text {
            "-" | "/dev/stdout" => Self::Stdout,
            _ if text.ends_with(path::is_separator) || path.is_dir() => Self::Folder(path.to_owned(), by_index),
            _ => match grid.filter(|_| is_case(path)) {
                Some(grid) => Self::Case(path.to_owned(), grid),
                None => Self::Json(path.to_owned()),
            },
        }
    }

    fn check(&self, model: &Model, run: &Run, inputs: &[PathBuf]) -> Result<()> {
        match self {
            Self::Stdout | Self::Json(_) | Self::Case(..) if run.by_index => {
                let message = "--by-index shapes tables, so --output has to name a folder, as in `--output answer/`";
                return Err(Error::new(ErrorKind::Settings, message));
            }
            Self::Json(path) if is_csv(path) => {
                let note = format!("name a folder, as in `--output {}/`", path.with_extension("").display());
                return Err(cannot_write(path, "an answer takes several CSV files").with_note(note));
            }
            Self::Json(path) if is_case(path) => {
                return Err(cannot_write(path, "only the answer to a MATPOWER case can be written as one"));
            }
            Self::Json(path) | Self::Case(path, _) => check_replaceable(path, inputs)?,
            Self::Folder(path, _) => {
                check_folder(path)?;
                let files = table_files(names(model)).chain(["answer.json".to_owned()]).map(|file| path.join(file));
                files.filter(|file| file.exists()).try_for_each(|file| check_replaceable(&file, inputs))?;
            }
            Self::Nowhere | Self::Stdout => {}
        }
        let outputs = [("answer", &run.output), ("trace", &run.trace), ("report", &run.report)];
        for (at, (what, path)) in outputs.iter().enumerate().skip(1) {
            let Some(path) = path else { continue };
            if let Some((other, _)) = outputs[..at].iter().find(|(_, other)| other.as_ref() == Some(path)) {
                return Err(cannot_write(path, format!("it is given for both the {other} and the {what}")));
            }
            // The answer's folder is made before the others are written.
            if !matches!(self, Self::Folder(folder, _) if path.parent() == Some(folder) && !folder.exists()) {
                check_replaceable(path, inputs)?;
            }
        }
        Ok(())
    }

    /// Prints the summary where it does not mix with the answer.
    pub fn tell(&self, summary: &str) -> Result<()> {
        if !matches!(self, Self::Stdout) {
            return print(summary);
        }
        remark(summary);
        Ok(())
    }

    pub fn write(&self, solution: &Solution) -> Result<()> {
        match self {
            Self::Nowhere => Ok(()),
            Self::Stdout => {
                let mut out = BufWriter::new(io::stdout().lock());
                printed(solution.write_json(&mut out).and_then(|()| out.flush()))
            }
            Self::Json(path) => solution.save_json(path),
            Self::Folder(path, false) => solution.save_csv(path),
            Self::Folder(path, true) => solution.save_csv_by_index(path),
            Self::Case(path, grid) => super::grid::save(grid, solution, path),
        }
    }
}

/// The names under which the answer has values or prices.
fn names(model: &Model) -> impl Iterator<Item = String> {
    let of_agents = model.program.agents.iter().flat_map(|agent| {
        let own = agent.vars.iter().map(|var| &var.name).chain(&agent.reports).chain(&agent.constraint_names);
        own.map(|name| if agent.is_top_level { name.clone() } else { format!("{}.{name}", agent.name) })
    });
    let reports = model.program.reports.iter().map(|report| report.name.clone());
    model.program.couplings.iter().map(|coupling| coupling.array.name.clone()).chain(reports).chain(of_agents)
}

fn is_csv(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv"))
}

fn is_case(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("m"))
}

fn check_replaceable(path: &Path, inputs: &[PathBuf]) -> Result<()> {
    let is_input = |real: PathBuf| inputs.iter().filter_map(|input| fs::canonicalize(input).ok()).any(|it| it == real);
    if path.is_file() && fs::canonicalize(path).is_ok_and(is_input) {
        return Err(cannot_write(path, "it is the model or one of its tables"));
    }
    check_file(path)
}
