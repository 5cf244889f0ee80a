//! The only way from a problem's numbers to what its author called them.

use crate::error::Error;
use crate::span::Span;

/// A part of a problem that has a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Subject {
    /// A shared variable or a total, as in `load`; and one of its entries, as in `load[7]`.
    Coupling(usize),
    Entry(usize),
    /// As in `car`, `car[van]`, `van` and `rate`.
    Group(usize),
    Agent {
        group: usize,
        member: usize,
    },
    Label {
        group: usize,
        member: usize,
    },
    Var {
        group: usize,
        var: usize,
    },
}

pub(crate) trait Names: Send + Sync {
    fn name(&self, subject: Subject) -> String;

    /// Where it is declared.
    fn span(&self, subject: Subject) -> Span;

    /// As in `model.consort:12`.
    fn line(&self, span: Span) -> String;

    /// An error about a place, or about the whole model.
    fn error(&self, span: Option<Span>, message: String) -> Error;

    /// The first of an agent's expressions that is not finite at its `variables` and these `entries`, in words.
    fn not_finite(&self, _group: usize, _member: usize, _variables: Vec<f64>, _entries: &[f64]) -> Option<String> {
        None
    }
}
