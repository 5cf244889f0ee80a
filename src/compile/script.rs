//! What is left of an agent's text once its arithmetic on variables has gone into patterns: the steps that fill the
//! patterns' index tables and data for one agent.

use std::ops::Range;

use super::reductions::Branches;
use crate::lang::tree::{ArrayId, Definition, Expr, Indices, Local, Operator, Span};

/// Running a block adds one pass to its pattern.
#[derive(Default)]
pub(super) struct Block<'a> {
    /// None if the block computes nothing of its own.
    pub pattern: Option<usize>,
    /// For each column, whether the pattern writes to it. A sum's term and a `let` write to column 0.
    pub writes: Vec<bool>,
    pub data: usize,
    pub steps: Vec<Step<'a>>,
    /// In an agent's outermost block: the last pattern is that of the rows of [lifted sums](super::lifting).
    pub may_lift: bool,
}

pub(super) enum Step<'a> {
    /// Declares this `var` of the agent.
    Declare(usize),
    /// A `let` of data.
    Bind {
        local: Local,
        value: &'a Expr,
    },
    /// A `let` of variables that inner blocks read, so it needs a slot.
    Define {
        local: Local,
        body: Block<'a>,
    },
    /// A `let` with indices: of data, or one that is written out at each use.
    List(&'a Definition),
    /// Sets the indices of such a use.
    Enter {
        definition: &'a Definition,
        subscripts: &'a [Expr],
        span: Span,
    },
    /// A `let` of variables with a slot for each entry.
    DefineEach {
        definition: &'a Definition,
        body: Block<'a>,
        /// For a recurrence: the patterns of the body, which that of its rows follows.
        patterns: Range<usize>,
    },
    Datum {
        number: usize,
        value: Data<'a>,
    },
    ReadVariable {
        column: usize,
        array: ArrayId,
        subscripts: &'a [Expr],
        span: Span,
    },
    ReadDefined {
        column: usize,
        local: Local,
    },
    ReadEntry {
        column: usize,
        local: Local,
        subscripts: &'a [Expr],
        span: Span,
    },
    /// Reads a new slot, to which each pass of `term` adds.
    ReadSum {
        column: usize,
        /// The sum, if the slot may serve again wherever its locals are the same.
        reusable: Option<&'a Expr>,
        indices: Option<&'a Indices>,
        term: Block<'a>,
    },
    /// An `if` within an expression. The pattern computes both arms and selects one.
    Choose {
        condition: &'a Expr,
        then: Arm<'a>,
        otherwise: Arm<'a>,
    },
    Cost {
        column: usize,
    },
    /// `column` is None if the amount is data.
    Contribute {
        column: Option<usize>,
        total: usize,
        subscripts: &'a [Expr],
        amount: &'a Expr,
        span: Span,
    },
    Constrain(Row<'a>),
    Kink(Kink<'a>),
    Branches(Box<Branches<'a>>),
    For {
        indices: &'a Indices,
        body: Block<'a>,
    },
    If {
        condition: &'a Expr,
        then: Block<'a>,
        otherwise: Block<'a>,
    },
}

/// Data: an expression, or the leading part of a chain.
#[derive(Clone, Copy)]
pub(super) struct Data<'a> {
    pub first: &'a Expr,
    pub steps: &'a [(Operator, Expr)],
}

impl<'a> Data<'a> {
    pub fn of(expr: &'a Expr) -> Self {
        Self { first: expr, steps: &[] }
    }

    pub fn span(&self) -> Span {
        Span { end: self.steps.last().map_or(self.first.span.end, |step| step.1.span.end), ..self.first.span }
    }
}

pub(super) struct Arm<'a> {
    /// The datum that is 1 when this arm is taken.
    pub taken: usize,
    pub steps: Vec<Step<'a>>,
}

/// `low <= body <= high`, where the body is one side, or the left side less the right if both hold variables.
pub(super) struct Row<'a> {
    pub column: usize,
    pub limits: Limits<'a>,
    /// The body, if it is data: then the row is needed only if it fails.
    pub constant: Option<&'a Expr>,
    /// The constraint's name, and whether this is its first row.
    pub name: Option<(usize, bool)>,
    /// +1 if the rise that its price speaks of raises the row's limits, -1 if it lowers them.
    pub price_sign: i8,
    pub span: Span,
}

pub(super) enum Limits<'a> {
    Data {
        low: Option<&'a Expr>,
        high: Option<&'a Expr>,
    },
    /// The pattern writes the right side to `right_column`, since a violation is relative to the sides' sizes.
    Zero {
        low: bool,
        high: bool,
        right_column: usize,
    },
}

/// `weight × abs(body)` in a cost. With a positive weight it becomes a row whose distance from 0 is charged.
pub(super) struct Kink<'a> {
    pub column: usize,
    /// The datum that is 1 when the pattern has to charge the `abs` itself, piece by piece.
    pub piecewise: usize,
    pub weight: Weight<'a>,
    pub span: Span,
}

/// The data by which a subexpression is multiplied on its way into a cost, a constraint or a total. If their product
/// is positive, a smaller value is never worse.
#[derive(Clone)]
pub(super) struct Weight<'a> {
    pub sign: f64,
    /// Each with `Multiply` or `Divide`.
    pub factors: Vec<(Operator, Data<'a>)>,
    /// The way leads into the objective, through sums and those factors alone.
    pub is_cost: bool,
    /// It leads into this entry, whose preference is one more factor.
    pub total: Option<(usize, &'a [Expr], Span)>,
}

impl Weight<'_> {
    pub fn new(sign: f64) -> Self {
        Self { sign, factors: Vec::new(), is_cost: false, total: None }
    }

    /// For the argument of a function that rises.
    pub fn bent(self) -> Self {
        Self { is_cost: false, ..self }
    }

    pub fn negated(mut self) -> Self {
        self.sign = -self.sign;
        self
    }
}
