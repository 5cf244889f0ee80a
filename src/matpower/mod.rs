//! MATPOWER case files as a built-in model and its tables, so that no solver code knows about grids.
//!
//! `script` runs the file, `case` takes its matrices, `network` checks them and keeps what is in service, and `tables`
//! fills the model. On the way back, `flow`, `multipliers` and `solved` put an answer in the case's own terms.

mod case;
mod columns;
mod costs;
mod flow;
mod multipliers;
mod network;
mod script;
mod solved;
mod tables;
#[cfg(test)]
mod tests;

use std::path::Path;

use crate::data::{Data, quoted, read_text};
use crate::error::{Error, ErrorKind, Result};
use case::{Case, WHOLE_FILE};
pub(crate) use flow::{Balance, Point};
use network::Network;
use script::Fault;

/// A case that was read and checked.
pub(crate) struct Grid {
    case: Case,
    network: Network,
    /// What the model leaves out or decides, each with its file and line.
    pub warnings: Vec<String>,
}

impl Grid {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&path.display().to_string(), &read_text(path)?)
    }

    fn parse(file: &str, text: &str) -> Result<Self> {
        let refused = |fault: Fault| {
            let line = line_of(text, &fault);
            let error = Error::new(ErrorKind::Data, message(file, line, &fault)).at(file, line);
            match line.and_then(|line| text.lines().nth(line - 1)) {
                Some(source) => error.with_note(format!("the line is {}", quoted(&source.trim().replace('\t', " ")))),
                None => error,
            }
        };
        let case = script::run(text).and_then(Case::new).map_err(refused)?;
        let mut warnings: Vec<Fault> = case.ignored().take(MAX_IGNORED).collect();
        let network = Network::new(&case, &mut warnings).map_err(refused)?;
        let warnings = warnings.iter().map(|warning| message(file, line_of(text, warning), warning)).collect();
        Ok(Self { case, network, warnings })
    }

    /// The model's text, and its tables.
    pub fn model(&self) -> (String, Data) {
        tables::fill(&self.network)
    }

    /// How many buses, generators and branches are in service.
    pub fn counts(&self) -> [usize; 3] {
        [self.network.buses.len(), self.network.generators.len(), self.network.branches.len()]
    }

    /// In MW.
    pub fn load(&self) -> f64 {
        self.network.buses.iter().map(|bus| self.case.buses.row(bus.row).get(columns::bus::PD)).sum()
    }

    pub fn balance(&self, point: &Point) -> Balance {
        self.network.balance(point, self.case.base)
    }
}

/// More warnings than this would not be read.
const MAX_IGNORED: usize = 100;

fn line_of(text: &str, fault: &Fault) -> Option<usize> {
    (fault.at != WHOLE_FILE).then(|| 1 + memchr::memchr_iter(b'\n', &text.as_bytes()[..fault.at]).count())
}

fn message(file: &str, line: Option<usize>, fault: &Fault) -> String {
    match line {
        Some(line) => format!("{file}, line {line}: {}", fault.cause),
        None => format!("{file}: {}", fault.cause),
    }
}
