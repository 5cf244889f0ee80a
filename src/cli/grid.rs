//! MATPOWER cases on the command line.

use std::path::Path;
use std::sync::Arc;

use super::console::remark;
use super::summary::rounded;
use crate::error::Result;
use crate::lang::Source;
use crate::matpower::{Grid, Point};
use crate::output::write_file;
use crate::{Data, Model, Solution};

/// The name of the case, if the file is one.
pub(super) fn case_name(path: &Path) -> Option<&str> {
    let file = path.file_name()?.to_str()?;
    [".m", ".M", ".m.gz"].iter().find_map(|ending| file.strip_suffix(ending))
}

pub(super) fn read(path: &Path) -> Result<Grid> {
    let grid = Grid::read(path)?;
    grid.warnings.iter().for_each(|warning| remark(format_args!("warning: {warning}\n")));
    Ok(grid)
}

/// The model to solve, and its tables.
pub(super) fn model(grid: &Grid) -> Result<(Model, Data)> {
    let (mut text, data) = grid.model();
    let model = Model::new(&text)?;
    // A checkpoint knows its model by the text less its spacing, and earlier releases did not name the constraints.
    for name in model.program.agents.iter().flat_map(|agent| &agent.constraint_names) {
        text = text.replace(&format!(" {name}:"), &" ".repeat(name.len() + 2));
    }
    Ok((Model { source: Arc::new(Source::new(model.source.name(), &text)), ..model }, data))
}

/// Writes the model and the tables of a case. Returns what to tell the user.
pub(super) fn convert(case: &Path, folder: &Path) -> Result<String> {
    let (model, data) = read(case)?.model();
    Ok(super::advice_to_solve(&data.export(case_name(case).unwrap_or("grid"), &model, folder)?))
}

pub(super) fn describe(grid: &Grid) -> String {
    let ([buses, generators, branches], load) = (grid.counts(), rounded(grid.load(), 8));
    format!("buses: {buses}, generators: {generators}, branches: {branches}, load: {load} MW\n")
}

/// The lines that a grid adds to the summary.
pub(super) fn summary(grid: &Grid, solution: &Solution) -> Vec<(&'static str, String)> {
    let balance = grid.balance(&Point::new(solution));
    let [real, reactive] = balance.mismatch.map(|mismatch| rounded(mismatch, 2));
    vec![
        ("cost", format!("{:.2} per hour", solution.objective())),
        ("generation", format!("{} MW", rounded(balance.generation, 7))),
        ("load", format!("{} MW", rounded(grid.load(), 7))),
        ("losses", format!("{} MW", rounded(balance.losses, 5))),
        ("mismatch", format!("{real} MW and {reactive} MVAr at worst")),
    ]
}

pub(super) fn save(grid: &Grid, solution: &Solution, path: &Path) -> Result<()> {
    write_file(path, |out| grid.write_solved(solution, case_name(path).unwrap_or_default(), out))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A change to the plain model's text, beyond comments and spacing, makes earlier checkpoints of a case useless.
    #[test]
    fn the_model_keeps_the_checksum_that_checkpoints_have() {
        let grid = Grid::read(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/grid/town.m").as_ref()).unwrap();
        let (model, _) = model(&grid).unwrap();
        let code = model.text().lines().filter_map(|line| line.split('#').next());
        let meaningful: String = code.flat_map(str::split_ascii_whitespace).collect();
        assert_eq!(crc32fast::hash(meaningful.as_bytes()), 0x13f7_2b68);
    }
}
