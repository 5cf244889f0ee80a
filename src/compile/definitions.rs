//! The entries of a `let` or a `param` that has indices.

use super::context::{Context, subscripted};
use super::evaluate::Evaluator;
use super::index_set::IndexSet;
use crate::error::Result;
use crate::lang::tree::{Definition, Expr, Local, Span};

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Tabulated {
    /// The place of its name.
    span: Span,
    pub indices: IndexSet,
    /// As far as they are computed. While agents are expanded, an entry that depends on variables has its slot here.
    pub values: Vec<f64>,
    /// How often it has been listed.
    pub version: u64,
}

impl<'a> Evaluator<'a> {
    /// Lists a definition's entries, which have no values yet.
    pub(super) fn list(&mut self, definition: &Definition) -> Result<()> {
        let mut array = self.arrays.remove(&definition.local).unwrap_or_default();
        (array.span, array.version) = (definition.span, array.version + 1);
        array.values.clear();
        self.list_tuples(&definition.indices, definition.span, &mut array.indices, |_| Ok(()))?;
        self.arrays.insert(definition.local, array);
        Ok(())
    }

    /// Gives the entries their values in order, so that each can read the earlier ones.
    pub(super) fn tabulate_with(
        &mut self,
        definition: &Definition,
        mut value: impl FnMut(&mut Self) -> Result<f64>,
    ) -> Result<()> {
        self.list(definition)?;
        for position in 0..self.arrays[&definition.local].indices.len() {
            self.move_to(definition, position);
            let value = value(self).map_err(|error| {
                let label = self.context.label(&definition.indices, self.tuple(&definition.indices));
                error
                    .with_note(format_args!("in {}", subscripted(self.context.source.snippet(definition.span), &label)))
            })?;
            self.arrays.entry(definition.local).and_modify(|array| array.values.push(value));
        }
        Ok(())
    }

    pub(super) fn tabulate(&mut self, definition: &Definition) -> Result<()> {
        self.tabulate_with(definition, |this| this.value(&definition.value))
    }

    fn move_to(&mut self, definition: &Definition, position: usize) {
        let tuple = self.arrays[&definition.local].indices.tuple(position);
        definition.indices.loops.iter().zip(tuple).for_each(|(index, &at)| self.locals[index.local] = at as f64);
    }

    /// Sets a definition's indices to those of one of its entries.
    pub(super) fn enter_entry(&mut self, definition: &Definition, subscripts: &[Expr], span: Span) -> Result<()> {
        let position = self.position_in(definition.local, subscripts, span)?;
        self.move_to(definition, position);
        Ok(())
    }

    pub(super) fn array(&self, local: Local) -> Option<&Tabulated> {
        self.arrays.get(&local).or_else(|| self.context.param_arrays.get(&local))
    }

    fn position_in(&mut self, local: Local, subscripts: &[Expr], span: Span) -> Result<usize> {
        self.with_tuple(subscripts, |this, tuple| {
            let array = this.array(local).ok_or_else(|| this.error(span, "this has no value yet"))?;
            let name = || this.context.source.snippet(array.span);
            array.indices.position(tuple).ok_or_else(|| this.missing(name(), &array.indices, tuple, span))
        })
    }

    pub(super) fn entry(&mut self, local: Local, subscripts: &[Expr], span: Span) -> Result<f64> {
        let position = self.position_in(local, subscripts, span)?;
        self.array(local).and_then(|array| array.values.get(position).copied()).ok_or_else(|| {
            let error = self.error(span, "this entry has no value yet");
            error.with_note("an entry can read only earlier ones, in the order of the indices")
        })
    }
}

impl Context {
    pub(super) fn add_param_array(&mut self, definition: &Definition) -> Result<()> {
        super::census::check_definition(self, definition)?;
        let mut evaluator = Evaluator::new(self);
        evaluator.tabulate_with(definition, |evaluator| evaluator.number(&definition.value))?;
        let arrays = evaluator.arrays;
        self.param_arrays.extend(arrays);
        Ok(())
    }
}
