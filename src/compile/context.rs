//! A model together with its data: all that an expression needs, apart from indices and variables.

use std::sync::{Arc, OnceLock};

use rustc_hash::FxHashMap;

use super::definitions::Tabulated;
use super::evaluate::Evaluator;
use super::index_set::IndexSet;
use super::rows::RowsByValues;
use crate::data::Table;
use crate::error::{Error, ErrorKind, Result};
use crate::lang::Source;
use crate::lang::tree::{Domain, Indices, Local, Loop, Program};
use crate::ranks::Ranks;
use crate::suggest::nearest;

pub(crate) struct Context {
    pub source: Arc<Source>,
    pub program: Arc<Program>,
    pub tables: Vec<Table>,
    pub params: Vec<f64>,
    pub(super) param_arrays: FxHashMap<Local, Tabulated>,
    /// One for each of the program's couplings, once they are declared.
    pub couplings: Vec<Layout>,
    /// Whether an `abs`, `max` or `min` may become an [epigraph](crate::problem::Epigraph).
    pub allows_epigraphs: bool,
    /// Whether a long sum may [get a variable of its own](super::lifting).
    pub lifts_sums: bool,
    /// By entry, once the costs are distributed: 1 if a smaller part of it is never worse, -1 if a larger one is, or 0.
    pub preferences: Vec<i8>,
    /// Each holds some of the agents, and knows all the tables and entries.
    pub ranks: Ranks,
    /// By a look-up's number. Built when a `where` first asks.
    pub(super) look_ups: Vec<OnceLock<RowsByValues>>,
}

/// Where an array's entries lie: among all entries for a coupling, among the agent's variables for a `var`.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    pub first: usize,
    pub indices: IndexSet,
}

impl Layout {
    pub fn range(&self) -> std::ops::Range<usize> {
        self.first..self.first + self.indices.len()
    }
}

impl Context {
    /// The same model, with other tables and params.
    pub fn with_data(&self, tables: Vec<Table>, set: &[(String, f64)]) -> Result<Self> {
        let mut context = Self::new(self.source.clone(), self.program.clone(), tables, set)?;
        (context.allows_epigraphs, context.lifts_sums) = (self.allows_epigraphs, self.lifts_sums);
        Ok(context)
    }

    pub fn new(source: Arc<Source>, program: Arc<Program>, tables: Vec<Table>, set: &[(String, f64)]) -> Result<Self> {
        let names = || program.params.iter().map(|param| param.name.as_str());
        for (name, value) in set {
            let fault = if program.param_arrays.iter().any(|(_, array)| source.snippet(array.span) == name) {
                format!("the param `{name}` has indices, so one number cannot replace it; put its values in a table")
            } else if !names().any(|known| known == name) {
                let hint = nearest(name, names()).map_or(String::new(), |near| format!("; did you mean `{near}`?"));
                format!("{} has no param `{name}`{hint}", source.name())
            } else if value.is_nan() {
                format!("the value given for param `{name}` is not a number")
            } else {
                continue;
            };
            return Err(Error::new(ErrorKind::Settings, fault));
        }
        let mut context = Self {
            source,
            program: program.clone(),
            tables,
            params: Vec::new(),
            param_arrays: FxHashMap::default(),
            couplings: Vec::new(),
            allows_epigraphs: true,
            lifts_sums: true,
            preferences: Vec::new(),
            ranks: Ranks::default(),
            look_ups: (0..program.look_ups).map(|_| OnceLock::new()).collect(),
        };
        let mut arrays = program.param_arrays.iter().peekable();
        for (at, param) in program.params.iter().enumerate() {
            while let Some((_, array)) = arrays.next_if(|(above, _)| *above == at) {
                context.add_param_array(array)?;
            }
            let value = match set.iter().rfind(|(name, _)| *name == param.name) {
                Some(&(_, value)) => value,
                None => {
                    super::census::check_data(&context, &param.value)?;
                    Evaluator::new(&context).number(&param.value)?
                }
            };
            context.params.push(value);
        }
        arrays.try_for_each(|(_, array)| context.add_param_array(array))?;
        Ok(context)
    }

    /// What is doubtful in the text and in the tables.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.program.warnings.iter().chain(self.tables.iter().flat_map(|table| &table.warnings)).cloned()
    }

    /// An index tuple as the answer gives it: joined by commas, with a row's key where it has one.
    pub fn label(&self, indices: &Indices, tuple: impl Iterator<Item = i64>) -> String {
        self.label_loops(indices.loops.iter(), tuple)
    }

    pub fn label_loops<'a>(&self, loops: impl Iterator<Item = &'a Loop>, tuple: impl Iterator<Item = i64>) -> String {
        let mut label = String::new();
        for (place, (index, at)) in loops.zip(tuple).enumerate() {
            let keys = match index.domain {
                Domain::Rows { table } | Domain::Matching { table, .. } => self.tables[table].keys.as_deref(),
                Domain::Range { .. } => None,
            };
            if place > 0 {
                label.push(',');
            }
            match keys {
                Some(keys) => label.push_str(&keys[at as usize]),
                None => label.push_str(&at.to_string()),
            }
        }
        label
    }

    /// The coupling that an entry belongs to.
    pub fn coupling_of(&self, entry: usize) -> usize {
        self.couplings.partition_point(|layout| layout.range().end <= entry)
    }

    /// As in `load[7]`.
    pub fn entry_name(&self, entry: usize) -> String {
        let coupling = self.coupling_of(entry);
        let (layout, array) = (&self.couplings[coupling], &self.program.couplings[coupling].array);
        let tuple = layout.indices.tuple(entry - layout.first);
        subscripted(&array.name, &self.label(&array.indices, tuple.iter().copied()))
    }
}

pub(super) fn subscripted(name: &str, label: &str) -> String {
    if label.is_empty() { name.to_owned() } else { format!("{name}[{label}]") }
}
