//! Writes a case again, with an operating point in it.

use std::io::{self, Write};

use super::Grid;
use super::case::Block;
use super::columns::{branch, bus, generator};
use super::flow::Point;
use super::script::{Matrix, Value};
use crate::solution::Solution;

impl Grid {
    /// A case of version 2 that MATPOWER can load from `NAME.m`, and use as a result of its own.
    pub(crate) fn write_solved(&self, solution: &Solution, name: &str, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "function mpc = {}", identifier(name))?;
        writeln!(out, "% Written by Consort. Status: {}. Cost: {}.", solution.status(), solution.objective())?;
        writeln!(out, "\nmpc.version = '2';\nmpc.baseMVA = {};", self.case.base)?;
        // `printpf` needs these.
        let (success, seconds) = (f64::from(solution.is_solved()), solution.setup_seconds() + solution.solve_seconds());
        for (field, value) in [("success", success), ("f", solution.objective()), ("et", seconds)] {
            write!(out, "mpc.{field} = ")?;
            write_number(out, value)?;
            writeln!(out, ";")?;
        }
        let blocks = [&self.case.buses, &self.case.generators, &self.case.branches];
        for (block, matrix) in blocks.into_iter().zip(self.solved_matrices(&Point::new(solution))) {
            write_matrix(out, block.layout.name, block.layout.titles, &matrix)?;
        }
        if let Some(costs) = &self.case.costs {
            write_matrix(out, costs.layout.name, costs.layout.titles, &costs.matrix)?;
        }
        self.case.others.iter().try_for_each(|field| match &field.value {
            Value::Numbers(matrix) => write_matrix(out, &field.name, &[], matrix),
            Value::Text(text) => writeln!(out, "\nmpc.{} = {text};", field.name),
        })
    }

    pub(super) fn solved_matrices(&self, point: &Point) -> [Matrix; 3] {
        let base = self.case.base;
        let mut buses = widened(&self.case.buses, |column| column >= bus::LAM_P);
        for (at, (node, [most, least])) in
            self.network.buses.iter().zip(self.network.voltage_multipliers(point)).enumerate()
        {
            let row = buses.row_mut(node.row);
            // A fixed angle keeps its digits, which the way through radians would change.
            if !node.reference {
                row[bus::VA] = point.va[at].to_degrees();
            }
            row[bus::VM] = point.vm[at];
            let [real, reactive] = [0, 1].map(|side| point.prices[side][at] / base);
            row[bus::LAM_P..].copy_from_slice(&[real, reactive, most, least]);
        }

        let is_result = |column| matches!(column, generator::PG | generator::QG | generator::MU_PMAX..);
        let mut generators = widened(&self.case.generators, is_result);
        for (at, (unit, multipliers)) in
            self.network.generators.iter().zip(self.network.generator_multipliers(point)).enumerate()
        {
            let row = generators.row_mut(unit.row);
            // The way through per unit must not carry a power past its limit.
            row[generator::PG] = (base * point.dispatch[0][at]).clamp(row[generator::PMIN], row[generator::PMAX]);
            // MATPOWER refuses a case in which a load is off its power factor, whatever our tolerance was.
            let reactive = unit.ratio.map_or(base * point.dispatch[1][at], |ratio| ratio * row[generator::PG]);
            row[generator::QG] = reactive.clamp(row[generator::QMIN], row[generator::QMAX]);
            row[generator::VG] = point.vm[unit.bus];
            row[generator::MU_PMAX..].copy_from_slice(&multipliers.map(|multiplier| multiplier / base));
        }

        let mut branches = widened(&self.case.branches, |column| column >= branch::PF);
        for (line, [from, to, least, most]) in self.network.branches.iter().zip(self.network.branch_multipliers(point))
        {
            let (row, degree) = (branches.row_mut(line.row), 1f64.to_radians());
            row[branch::PF..branch::MU_SF].copy_from_slice(&line.flows(point).map(|flow| base * flow));
            row[branch::MU_SF..].copy_from_slice(&[from / base, to / base, least * degree, most * degree]);
        }
        [buses, generators, branches]
    }
}

/// The block with just the columns of its layout, and with 0 for an earlier solve's results.
fn widened(block: &Block, is_result: impl Fn(usize) -> bool + Copy) -> Matrix {
    let columns = block.layout.titles.len();
    let cells = block.rows().flat_map(|row| (0..columns).map(move |at| if is_result(at) { 0.0 } else { row.get(at) }));
    Matrix { rows: block.len(), columns, values: cells.collect(), ..Matrix::default() }
}

fn identifier(name: &str) -> String {
    let word: String = name.chars().map(|c| if c.is_ascii_alphanumeric() { c } else { '_' }).collect();
    if word.starts_with(|c: char| c.is_ascii_alphabetic()) { word } else { format!("case_{word}") }
}

fn write_matrix(out: &mut dyn Write, name: &str, titles: &[&str], matrix: &Matrix) -> io::Result<()> {
    writeln!(out)?;
    if !titles.is_empty() {
        writeln!(out, "%\t{}", titles.join("\t"))?;
    }
    if matrix.len() == 0 {
        return writeln!(out, "mpc.{name} = zeros({}, {});", matrix.rows, matrix.columns);
    }
    writeln!(out, "mpc.{name} = [")?;
    for row in 0..matrix.rows {
        for &value in matrix.row(row) {
            write!(out, "\t")?;
            write_number(out, value)?;
        }
        writeln!(out, ";")?;
    }
    writeln!(out, "];")
}

fn write_number(out: &mut dyn Write, value: f64) -> io::Result<()> {
    match value.abs() {
        f64::INFINITY => write!(out, "{}Inf", if value < 0.0 { "-" } else { "" }),
        0.0 | 1e-5..1e16 => write!(out, "{}", value + 0.0),
        _ => write!(out, "{value:e}"),
    }
}
