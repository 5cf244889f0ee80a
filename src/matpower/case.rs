//! A case's matrices as the file leaves them, in MATPOWER's own units.

use std::fmt::Display;
use std::rc::Rc;

use super::columns::{Layout, branch, bus, cost, generator};
use super::script::{Fault, Field, Matrix, Run, Value};

/// The place of a fault that has no line.
pub(super) const WHOLE_FILE: usize = usize::MAX;

/// Fields of numbers that mean nothing to an optimal power flow.
const HARMLESS: [&str; 1] = ["areas"];
/// Fields that describe an earlier solve.
const RESULTS: [&str; 4] = ["f", "success", "et", "iterations"];
/// The columns of `gen` in version 2. Without a `version`, MATPOWER's `loadcase` takes fewer for version 1.
const SECOND_GEN_COLUMNS: usize = 21;
/// The widths of `gen` and of `branch` in version 1, without and with results.
const FIRST_WIDTHS: [&[usize]; 2] = [&[10, 14], &[11, 15, 17]];

pub(super) struct Case {
    pub base: f64,
    pub buses: Block,
    pub generators: Block,
    pub branches: Block,
    pub costs: Option<Block>,
    /// Kept for the solved case.
    pub others: Vec<Field>,
    /// It names no version, and is taken for version 1 though it has the columns of version 2.
    lacks_version: bool,
}

/// One of the matrices.
pub(super) struct Block {
    pub layout: &'static Layout,
    pub matrix: Rc<Matrix>,
    pub at: usize,
    /// The columns that count. Version 1 keeps results where version 2 has limits.
    width: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    block: &'a Block,
    pub position: usize,
    pub cells: &'a [f64],
}

impl Case {
    pub fn new(mut fields: Vec<Field>) -> Run<Self> {
        let mut take = |name: &str| fields.iter().position(|field| field.name == name).map(|at| fields.remove(at));
        let missing = |name: &str| Fault {
            at: WHOLE_FILE,
            cause: format!("the file does not set `mpc.{name}`, as a MATPOWER case must"),
        };
        let says_first = take("version").map(|version| is_first_version(&version)).transpose()?;
        let mut block =
            |layout: &'static Layout| Block::new(layout, take(layout.name).ok_or_else(|| missing(layout.name))?);
        let (buses, mut generators, mut branches) =
            (block(&bus::LAYOUT)?, block(&generator::LAYOUT)?, block(&branch::LAYOUT)?);
        let mut lacks_version = false;
        if says_first.unwrap_or(generators.width < SECOND_GEN_COLUMNS) {
            for (block, widths) in [&mut generators, &mut branches].into_iter().zip(FIRST_WIDTHS) {
                lacks_version |= says_first.is_none() && block.len() > 0 && !widths.contains(&block.width);
                block.width = block.width.min(block.layout.least);
            }
        }
        let costs = take("gencost").map(|field| Block::new(&cost::LAYOUT, field)).transpose()?;
        let base = take("baseMVA").ok_or_else(|| missing("baseMVA"))?;
        let base = match &base.value {
            Value::Numbers(value) if value.as_scalar().is_ok_and(|it| it > 0.0 && it.is_finite()) => value.nth(0),
            _ => return Err(Fault { at: base.at, cause: "`baseMVA` must be one positive number".into() }),
        };
        fields.retain(|field| !RESULTS.contains(&field.name.as_str()));
        let costs = costs.filter(|costs| costs.len() > 0);
        Ok(Self { base, buses, generators, branches, costs, others: fields, lacks_version })
    }

    /// A warning for each part that could bear on the answer, and is not in the model.
    pub fn ignored(&self) -> impl Iterator<Item = Fault> {
        let bears = |field: &&Field| match &field.value {
            Value::Numbers(numbers) => numbers.len() > 0 && !HARMLESS.contains(&field.name.as_str()),
            // PowerModels keeps its components in cell arrays too, but those of MATPOWER hold only names.
            Value::Text(text) => text.starts_with('{') && !text.contains(['\'', '"']) && text.len() > 2,
        };
        let columns = self.lacks_version.then(|| Fault {
            at: self.generators.at,
            cause:
                "with no `mpc.version` and under 21 columns in `mpc.gen`, this is a case of version 1, so angle limits \
                    and capability curves are ignored; `mpc.version = '2';` would keep them"
                    .into(),
        });
        columns.into_iter().chain(self.others.iter().filter(bears).map(|field| Fault {
            at: field.at,
            cause: match field.name.as_str() {
                "dcline" => "`mpc.dcline` is ignored, as MATPOWER does by default: the DC lines carry no power".into(),
                name => format!("`mpc.{name}` is ignored"),
            },
        }))
    }
}

fn is_first_version(version: &Field) -> Run<bool> {
    let written = match &version.value {
        Value::Text(text) => text.trim_matches(['\'', '"']).to_owned(),
        Value::Numbers(number) => number.as_scalar().map(|number| number.to_string()).unwrap_or_default(),
    };
    match written.as_str() {
        "1" | "2" => Ok(written == "1"),
        _ => Err(Fault { at: version.at, cause: "only versions 1 and 2 of the case format are known".into() }),
    }
}

impl Block {
    fn new(layout: &'static Layout, field: Field) -> Run<Self> {
        let fault = |cause| Err(Fault { at: field.at, cause: format!("`mpc.{}` {cause}", layout.name) });
        match field.value {
            Value::Text(_) => fault("must be a matrix of numbers".to_owned()),
            Value::Numbers(matrix) if matrix.rows > 0 && matrix.columns < layout.least => {
                fault(format!("has {} columns, and needs at least {}", matrix.columns, layout.least))
            }
            Value::Numbers(matrix) => Ok(Self { layout, width: matrix.columns, matrix, at: field.at }),
        }
    }

    pub fn len(&self) -> usize {
        self.matrix.rows
    }

    pub fn row(&self, position: usize) -> Row<'_> {
        Row { block: self, position, cells: &self.matrix.row(position)[..self.width] }
    }

    pub fn rows(&self) -> impl Iterator<Item = Row<'_>> {
        (0..self.len()).map(|position| self.row(position))
    }
}

impl Row<'_> {
    pub fn fault(&self, cause: impl Display) -> Fault {
        let at = self.block.matrix.spots.get(self.position).copied().unwrap_or(self.block.at);
        Fault { at, cause: format!("row {} of `mpc.{}`: {cause}", self.position + 1, self.block.layout.name) }
    }

    /// A column that the matrix leaves out is 0.
    pub fn get(&self, column: usize) -> f64 {
        self.cells.get(column).copied().unwrap_or(0.0)
    }

    pub fn finite(&self, column: usize) -> Run<f64> {
        let value = self.get(column);
        if value.is_finite() { Ok(value) } else { Err(self.bad_cell(column, "a finite number")) }
    }

    /// A number, or `Inf` for no limit.
    pub fn limit(&self, column: usize) -> Run<f64> {
        let value = self.get(column);
        if value.is_nan() { Err(self.bad_cell(column, "a number or Inf")) } else { Ok(value) }
    }

    /// A lower and an upper limit with something between them.
    pub fn interval(&self, low: usize, high: usize) -> Run<[f64; 2]> {
        let [least, most] = [self.limit(low)?, self.limit(high)?];
        if least > most || least == f64::INFINITY || most == f64::NEG_INFINITY {
            let titles = self.block.layout.titles;
            return Err(
                self.fault(format!("nothing lies between {} = {least} and {} = {most}", titles[low], titles[high]))
            );
        }
        Ok([least, most])
    }

    pub fn bad_cell(&self, column: usize, wanted: &str) -> Fault {
        let title = self.block.layout.titles.get(column).map(|title| format!(" ({title})")).unwrap_or_default();
        self.fault(format!("column {}{title} is {}, and must be {wanted}", column + 1, self.get(column)))
    }
}
