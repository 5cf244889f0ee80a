//! `gencost`, as functions of power in per unit.

use super::case::{Case, Row, WHOLE_FILE};
use super::columns::cost;
use super::network::Generator;
use super::script::{Fault, Run};

/// A slope may fall by this share of the curve's steepest, since files round their points.
const ROUNDING: f64 = 1e-3;

/// A polynomial, plus the highest of some lines. A case gives one or the other.
#[derive(Clone, Debug, Default)]
pub(super) struct Cost {
    /// From degree 0 up.
    pub coefficients: Vec<f64>,
    /// Slope and intercept.
    pub lines: Vec<[f64; 2]>,
}

impl Cost {
    /// From degree 2 down.
    pub fn quadratic(&self) -> [f64; 3] {
        [2, 1, 0].map(|degree| self.coefficients.get(degree).copied().unwrap_or(0.0))
    }

    /// Of the polynomial alone.
    pub fn derivative(&self, power: f64) -> f64 {
        let terms = self.coefficients.iter().enumerate().skip(1).rev();
        terms.fold(0.0, |sum, (degree, coefficient)| sum * power + degree as f64 * coefficient)
    }
}

pub(super) fn read_costs(case: &Case, generators: &mut [Generator], warnings: &mut Vec<Fault>) -> Run<()> {
    let Some(costs) = &case.costs else {
        let cause = "there is no `mpc.gencost`, so any operating point within the limits is an answer".into();
        warnings.push(Fault { at: WHOLE_FILE, cause });
        return Ok(());
    };
    let (rows, count) = (costs.len(), case.generators.len());
    if rows != count && rows != 2 * count {
        let cause = format!("`mpc.gencost` has {rows} rows, and needs one or two for each of the {count} generators");
        return Err(Fault { at: costs.at, cause });
    }
    for generator in generators {
        for (cost, row) in generator.costs.iter_mut().zip((generator.row..rows).step_by(count)) {
            *cost = read_cost(costs.row(row), case.base)?;
        }
    }
    Ok(())
}

fn read_cost(row: Row, base: f64) -> Run<Cost> {
    let (model, count) = (row.get(cost::MODEL), row.get(cost::COUNT));
    if model != cost::PIECEWISE_LINEAR && model != cost::POLYNOMIAL {
        return Err(row.bad_cell(cost::MODEL, "1 (piecewise linear) or 2 (polynomial)"));
    }
    if count < 0.0 || count.fract() != 0.0 {
        return Err(row.bad_cell(cost::COUNT, "a whole number from 0"));
    }
    let needed = if model == cost::POLYNOMIAL { count } else { 2.0 * count };
    let given = row.cells.len() - cost::FIRST;
    if needed > given as f64 {
        return Err(row.fault(format!("n = {count} needs {needed} values after it, but there are {given}")));
    }
    let values = (cost::FIRST..).take(needed as usize).map(|column| row.finite(column)).collect::<Run<Vec<_>>>()?;
    let cost = if model == cost::POLYNOMIAL { polynomial(&values, base) } else { piecewise(row, &values, base)? };
    if cost.coefficients.iter().chain(cost.lines.as_flattened()).any(|value| !value.is_finite()) {
        return Err(row.fault("the cost is too large to express in per unit"));
    }
    Ok(cost)
}

fn polynomial(highest_first: &[f64], base: f64) -> Cost {
    let scaled = |(&value, degree): (&f64, i32)| if value == 0.0 { 0.0 } else { value * base.powi(degree) };
    Cost { coefficients: highest_first.iter().rev().zip(0..).map(scaled).collect(), lines: Vec::new() }
}

fn piecewise(row: Row, values: &[f64], base: f64) -> Run<Cost> {
    let mut points = values.as_chunks::<2>().0.to_vec();
    points.dedup();
    // A unit of fixed power, such as a synchronous condenser, is often given one point several times.
    if let ([[_, cost]], true) = (&points[..], values.len() > 2) {
        return Ok(Cost { coefficients: vec![*cost], lines: Vec::new() });
    }
    if points.len() < 2 || points.windows(2).any(|pair| pair[0][0] >= pair[1][0]) {
        return Err(row.fault("a piecewise-linear cost needs two or more points, by rising power"));
    }
    let line = |pair: &[[f64; 2]]| {
        let slope = (pair[1][1] - pair[0][1]) / (pair[1][0] - pair[0][0]);
        [slope * base, pair[0][1] - slope * pair[0][0]]
    };
    let mut lines: Vec<[f64; 2]> = points.windows(2).map(line).collect();
    let allowed = ROUNDING * steepest(&lines);
    if let Some(at) = lines.windows(2).position(|pair| pair[1][0] < pair[0][0] - allowed) {
        let ([before, after], power) = ([at, at + 1].map(|at| lines[at][0] / base), points[at + 1][0]);
        return Err(row.fault(format!("the cost is not convex: its slope falls from {before} to {after} at {power}")));
    }
    // Twin constraints would leave their multipliers undetermined.
    lines.dedup_by(|next, line| (next[0] - line[0]).abs() <= 1e-12 * line[0].abs());
    Ok(match lines[..] {
        [[slope, intercept]] => Cost { coefficients: vec![intercept, slope], lines: Vec::new() },
        _ => Cost { coefficients: Vec::new(), lines },
    })
}

pub(super) fn steepest(lines: &[[f64; 2]]) -> f64 {
    lines.iter().map(|line| line[0].abs()).fold(0.0, f64::max)
}
