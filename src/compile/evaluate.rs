//! Evaluates the syntax tree directly: data while agents are expanded, and whole expressions at a given point.

use rustc_hash::FxHashMap;

use super::context::{Context, Layout};
use super::definitions::Tabulated;
use super::index_set::IndexSet;
use super::invariants::{Invariants, LONG_SUM};
use crate::error::{Error, Result};
use crate::lang::tree::{Array, ArrayId, Domain, Expr, ExprKind, Function, Indices, Local, Operator, Reduction, Span};
use crate::simd::Lanes;

/// The most passes of one loop, and the most entries of one array or agents of one declaration.
pub(super) const LONGEST_LOOP: f64 = 2e8;
/// The most passes of nested loops, taking the current length of each. A fuzzer would take minutes for a hang.
pub(super) const LARGEST_NEST: f64 = if cfg!(fuzzing) { 2e3 } else { 2e10 };

pub(crate) struct Evaluator<'a> {
    pub context: &'a Context,
    /// By [`Local`]. One more than the program has, for the weight of a top-level cost.
    pub locals: Vec<f64>,
    /// The current agent's `let`s that have indices.
    pub(super) arrays: FxHashMap<Local, Tabulated>,
    /// The current agent's `var`s, as far as they are declared.
    pub vars: Vec<Layout>,
    pub var_arrays: &'a [Array],
    /// The point at which variables are read. Empty while only data is evaluated.
    pub entry_values: &'a [f64],
    pub var_values: Vec<f64>,
    /// The long sums of data, and those at the point.
    sums: [Invariants<f64>; 2],
    nest: f64,
}

/// A declared entry's bounds, and its start within them.
#[derive(Clone, Copy)]
pub(super) struct Interval {
    pub low: f64,
    pub high: f64,
    pub start: f64,
}

impl<'a> Evaluator<'a> {
    pub fn new(context: &'a Context) -> Self {
        Self {
            context,
            locals: vec![0.0; context.program.locals + 1],
            arrays: FxHashMap::default(),
            vars: Vec::new(),
            var_arrays: &[],
            entry_values: &[],
            var_values: Vec::new(),
            sums: Default::default(),
            nest: 1.0,
        }
    }

    /// To be called when the point has changed.
    pub fn forget_point(&mut self) {
        self.sums[1].clear();
    }

    #[cold]
    pub fn error(&self, span: Span, message: impl std::fmt::Display) -> Error {
        self.context.source.error(span, message)
    }

    /// The leaves are inlined, since they are most of what is evaluated.
    #[inline(always)]
    pub fn value(&mut self, expr: &Expr) -> Result<f64> {
        match &expr.kind {
            ExprKind::Number(value) => Ok(*value),
            ExprKind::Local(local) => Ok(self.locals[*local]),
            ExprKind::Param(param) => Ok(self.context.params[*param]),
            ExprKind::Field { table, column, row } => match row.kind {
                ExprKind::Local(row) => {
                    Ok(self.context.tables[*table].columns[*column].values[self.locals[row] as usize])
                }
                _ => self.composite(expr),
            },
            _ => self.composite(expr),
        }
    }

    /// As [`Self::value`], but NaN is an error.
    #[inline]
    pub fn number(&mut self, expr: &Expr) -> Result<f64> {
        let value = self.value(expr)?;
        if value.is_nan() { Err(self.error(expr.span, "this is not a number (NaN)")) } else { Ok(value) }
    }

    pub fn holds(&mut self, condition: &Expr) -> Result<bool> {
        Ok(self.number(condition)? != 0.0)
    }

    #[inline(always)]
    fn whole(&mut self, expr: &Expr, role: &str) -> Result<i64> {
        let value = self.value(expr)?;
        let whole = value as i64;
        if whole as f64 == value && whole.unsigned_abs() <= 1 << 53 {
            Ok(whole)
        } else {
            Err(self.error(expr.span, format_args!("{role} must be a whole number, but this is {value:?}")))
        }
    }

    fn composite(&mut self, expr: &Expr) -> Result<f64> {
        let context = self.context;
        Ok(match &expr.kind {
            ExprKind::Number(_) | ExprKind::Local(_) | ExprKind::Param(_) => self.value(expr)?,
            ExprKind::Row { table, position } => {
                let (row, rows) = (self.whole(position, "a row's position")?, context.tables[*table].rows);
                if !(0..rows as i64).contains(&row) {
                    let name = &context.program.tables[*table].name;
                    let message = format_args!("`{name}` has no row {row}: it has {rows} rows, counted from 0");
                    return Err(self.error(position.span, message));
                }
                row as f64
            }
            ExprKind::Keyed { table, keys } => self.keyed(*table, keys, expr.span)? as f64,
            ExprKind::Label { table, column, label } => self.label(*table, *column, label, expr.span)? as f64,
            ExprKind::Entry { local, subscripts } => self.entry(*local, subscripts, expr.span)?,
            ExprKind::Field { table, column, row } => {
                context.tables[*table].columns[*column].values[self.value(row)? as usize]
            }
            ExprKind::Element { table, column, row, index } => {
                let (row, at) = (self.value(row)? as usize, self.whole(index, "a subscript")?);
                let vector = &context.tables[*table].columns[*column];
                if !(0..vector.width as i64).contains(&at) {
                    let (name, width) = (&context.program.tables[*table].columns[*column].name, vector.width);
                    let message = format_args!("`{name}` has no entry {at}: it has {width} entries, counted from 0");
                    return Err(self.error(index.span, message));
                }
                vector.values[row * vector.width + at as usize]
            }
            ExprKind::RowCount { table } => context.tables[*table].rows as f64,
            ExprKind::Width { table, column } => context.tables[*table].columns[*column].width as f64,
            ExprKind::Variable { array, subscripts } => {
                let position = self.locate(*array, subscripts, expr.span)?;
                match array {
                    ArrayId::Coupling(_) => self.entry_values[position],
                    ArrayId::Var(_) => self.var_values[position],
                }
            }
            ExprKind::Unary(Function::Threshold, argument) => match self.value(argument)? {
                value if value < 0.0 => {
                    let message = format_args!("the threshold of `huber` cannot be negative, but this is {value}");
                    return Err(self.error(expr.span, message));
                }
                value => value,
            },
            ExprKind::Sum { .. } | ExprKind::Reduce { .. } => self.reduction(expr)?,
            ExprKind::Unary(function, argument) => apply(*function, self.value(argument)?),
            ExprKind::Chain { first, steps } => self.chain(first, steps)?,
            ExprKind::If { condition, then, otherwise } => {
                let chosen = if self.holds(condition)? { then } else { otherwise };
                self.value(chosen)?
            }
        })
    }

    /// A sum or another reduction, which is looked up if it is long and its locals have had these values before.
    #[inline(never)]
    fn reduction(&mut self, expr: &Expr) -> Result<f64> {
        let kind = usize::from(expr.varying);
        if let Some(value) = self.sums[kind].get(expr, |local| state(&self.locals, &self.arrays, local)) {
            return Ok(value);
        }
        let (mut value, mut passes) = (0.0, 0);
        match &expr.kind {
            ExprKind::Reduce { kind, terms, indices } => {
                (value, passes) = self.reduce(*kind, terms, indices, expr.span)?
            }
            ExprKind::Sum { term, indices } => self.each(indices, &mut |this| {
                passes += 1;
                this.value(term).map(|term| value += term)
            })?,
            _ => unreachable!("only reductions come here"),
        }
        if passes >= LONG_SUM {
            self.sums[kind].insert(expr, |local| state(&self.locals, &self.arrays, local), value);
        }
        Ok(value)
    }

    /// Also returns the number of terms.
    fn reduce(&mut self, kind: Reduction, terms: &[Expr], indices: &Indices, span: Span) -> Result<(f64, usize)> {
        let mut values = Vec::new();
        self.each(indices, &mut |this| terms.iter().try_for_each(|term| this.value(term).map(|it| values.push(it))))?;
        let pick = if kind == Reduction::Min { f64::min } else { f64::max };
        let extreme = values.iter().copied().reduce(pick).ok_or_else(|| self.no_terms(span))?;
        let value = match kind {
            _ if values.iter().any(|value| value.is_nan()) => f64::NAN,
            Reduction::LogSumExp if extreme.is_finite() => {
                extreme + values.iter().map(|value| (value - extreme).exp()).sum::<f64>().ln()
            }
            _ => extreme,
        };
        Ok((value, values.len()))
    }

    #[cold]
    pub(super) fn no_terms(&self, span: Span) -> Error {
        self.error(span, "this has no terms, and so no value").with_note("guard it with an `if`")
    }

    #[inline]
    pub fn chain(&mut self, first: &Expr, steps: &[(Operator, Expr)]) -> Result<f64> {
        let mut left = self.value(first)?;
        for (operator, operand) in steps {
            left = match operator {
                Operator::And if left == 0.0 => 0.0,
                Operator::Or if left != 0.0 => 1.0,
                Operator::Add | Operator::Subtract | Operator::Multiply | Operator::Divide => {
                    combine(*operator, left, self.value(operand)?)
                }
                // These could turn a NaN into a plausible number.
                _ => {
                    let right = self.value(operand)?;
                    if left.is_nan() || right.is_nan() { f64::NAN } else { combine(*operator, left, right) }
                }
            };
        }
        Ok(left)
    }

    /// The position of an entry: among all entries for a coupling, among the agent's variables for a `var`.
    #[inline]
    pub fn locate(&mut self, array: ArrayId, subscripts: &[Expr], span: Span) -> Result<usize> {
        self.with_tuple(subscripts, |this, tuple| {
            let (layout, declared) = match array {
                ArrayId::Coupling(at) => (&this.context.couplings[at], &this.context.program.couplings[at].array),
                ArrayId::Var(at) => (&this.vars[at], &this.var_arrays[at]),
            };
            let position = layout.indices.position(tuple);
            Ok(layout.first + position.ok_or_else(|| this.missing(&declared.name, &layout.indices, tuple, span))?)
        })
    }

    /// Passes the values of `subscripts` to `then`.
    #[inline(always)]
    pub(super) fn with_tuple<S: Copy + Default + TryFrom<i64>, T>(
        &mut self,
        subscripts: &[Expr],
        then: impl FnOnce(&Self, &[S]) -> Result<T>,
    ) -> Result<T> {
        let (mut short, mut long) = ([S::default(); 4], Vec::new());
        let tuple = short.get_mut(..subscripts.len()).unwrap_or_else(|| {
            long.resize(subscripts.len(), S::default());
            &mut long
        });
        for (at, subscript) in tuple.iter_mut().zip(subscripts) {
            *at = S::try_from(self.whole(subscript, "a subscript")?).unwrap_or_default();
        }
        then(self, tuple)
    }

    #[cold]
    pub(super) fn missing(&self, name: &str, declared: &IndexSet, tuple: &[i64], span: Span) -> Error {
        self.error(span, format_args!("`{name}{tuple:?}` does not exist: {}", declared.describe()))
    }

    /// Calls `visit` with the indices set to each of their tuples in turn.
    #[inline]
    pub fn each(&mut self, indices: &Indices, visit: &mut impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let nest = self.nest;
        let outcome = if indices.loops.is_empty() { visit(self) } else { self.descend(indices, 0, visit) };
        self.nest = nest;
        outcome
    }

    fn descend(
        &mut self,
        indices: &Indices,
        depth: usize,
        visit: &mut impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        let index = &indices.loops[depth];
        let (range, rows, span) = match &index.domain {
            Domain::Range { first, end } => {
                (self.whole(first, "a range's start")?..self.whole(end, "a range's end")?, None, Some(end.span))
            }
            Domain::Rows { table } => (0..self.context.tables[*table].rows as i64, None, None),
            Domain::Matching { table, any_of } => {
                let rows = self.matching(*table, any_of)?;
                (0..rows.len() as i64, Some(rows), None)
            }
        };
        let (outer, passes) = (self.nest, (range.end - range.start).max(1) as f64);
        if passes > LONGEST_LOOP || outer * passes > LARGEST_NEST {
            return Err(self.too_long(&index.domain, span, outer * passes));
        }
        let innermost = depth + 1 == indices.loops.len();
        for at in range {
            crate::stop::poll();
            self.nest = outer * passes;
            self.locals[index.local] = rows.as_deref().map_or(at as f64, |rows| f64::from(rows[at as usize]));
            if !innermost {
                self.descend(indices, depth + 1, visit)?;
            } else if indices.condition.as_ref().map_or(Ok(true), |condition| self.holds(condition))? {
                visit(self)?;
            }
        }
        Ok(())
    }

    #[cold]
    fn too_long(&self, domain: &Domain, span: Option<Span>, passes: f64) -> Error {
        let limits = format!("the limits are {LONGEST_LOOP:e} for one loop and {LARGEST_NEST:e} for nested loops");
        match (domain, span) {
            (Domain::Rows { table } | Domain::Matching { table, .. }, _) => {
                let (file, name) = (self.context.source.name(), &self.context.program.tables[*table].name);
                let message = format!("{file}: nested loops over `{name}` would make {passes:e} passes; {limits}");
                Error::new(crate::ErrorKind::Model, message).at(file, None)
            }
            (_, span) => self.error(span.unwrap_or_default(), format_args!("this makes {passes:e} passes; {limits}")),
        }
    }

    /// Lists an array's entries into `layout`, and passes each one's bounds and start to `visit`.
    pub(super) fn declare(
        &mut self,
        array: &Array,
        layout: &mut Layout,
        mut visit: impl FnMut(Interval),
    ) -> Result<()> {
        self.list_tuples(&array.indices, array.span, &mut layout.indices, |this| this.interval(array).map(&mut visit))
    }

    /// Lists the tuples of the array that is declared at `span`, and calls `visit` at each.
    #[inline]
    pub(super) fn list_tuples(
        &mut self,
        indices: &Indices,
        span: Span,
        tuples: &mut IndexSet,
        mut visit: impl FnMut(&mut Self) -> Result<()>,
    ) -> Result<()> {
        tuples.restart(indices.loops.len());
        self.each(indices, &mut |this| {
            if tuples.len() as f64 >= LONGEST_LOOP {
                return Err(this.error(span, format_args!("an array may have {LONGEST_LOOP:e} entries at most")));
            }
            tuples.push(this.tuple(indices));
            visit(this)
        })?;
        tuples.seal();
        Ok(())
    }

    /// The current values of the indices.
    pub fn tuple(&self, indices: &Indices) -> impl Iterator<Item = i64> {
        indices.loops.iter().map(|index| self.locals[index.local] as i64)
    }

    #[inline]
    fn interval(&mut self, array: &Array) -> Result<Interval> {
        let mut given = |expr: &Option<Expr>, default| expr.as_ref().map_or(Ok(default), |expr| self.number(expr));
        let (low, high) = (given(&array.low, f64::NEG_INFINITY)?, given(&array.high, f64::INFINITY)?);
        let start = given(&array.start, 0.0)?.max(low).min(high);
        if low <= high && start.is_finite() {
            let (low, high) = without_huge_limits(low, high);
            return Ok(Interval { low, high, start });
        }
        let name =
            super::context::subscripted(&array.name, &self.context.label(&array.indices, self.tuple(&array.indices)));
        Err(if low > high || low == f64::INFINITY || high == f64::NEG_INFINITY {
            self.error(array.span, format_args!("no number lies within the bounds [{low}, {high}] of `{name}`"))
        } else {
            self.error(array.span, format_args!("the start of `{name}` is infinite"))
        })
    }
}

/// A local's value, or how often an array has been listed.
pub(super) fn state(locals: &[f64], arrays: &FxHashMap<Local, Tabulated>, local: Local) -> u64 {
    arrays.get(&local).map_or(locals[local].to_bits(), |array| array.version)
}

/// A limit of 10²⁰ or more stands for none, unless the other one is that large too.
#[inline]
pub(crate) fn without_huge_limits(low: f64, high: f64) -> (f64, f64) {
    const HUGE: f64 = 1e20;
    (
        if low <= -HUGE && high > -HUGE { f64::NEG_INFINITY } else { low },
        if high >= HUGE && low < HUGE { f64::INFINITY } else { high },
    )
}

pub(crate) fn apply(function: Function, value: f64) -> f64 {
    match function {
        Function::Negate => -value,
        Function::Not if value.is_nan() => value,
        Function::Not => f64::from(value == 0.0),
        Function::Sqrt => value.sqrt(),
        Function::Exp => value.exp(),
        Function::Log => value.ln(),
        Function::Sin => value.sin(),
        Function::Cos => value.cos(),
        Function::Tan => value.tan(),
        Function::Tanh => value.tanh(),
        Function::Atan => value.atan(),
        Function::Asin => value.asin(),
        Function::Acos => value.acos(),
        Function::Sinh => value.sinh(),
        Function::Cosh => value.cosh(),
        Function::Log10 => value.log10(),
        // The standard library's lose digits at the ends of their domains.
        Function::Asinh => Lanes([value]).asinh().0[0],
        Function::Acosh => Lanes([value]).acosh().0[0],
        Function::Atanh => Lanes([value]).atanh().0[0],
        Function::Softplus => value.max(0.0) + (-value.abs()).exp().ln_1p(),
        Function::Abs => value.abs(),
        Function::Floor => value.floor(),
        Function::Threshold if value < 0.0 => f64::NAN,
        Function::Threshold => value,
    }
}

#[inline(always)]
pub(crate) fn combine(operator: Operator, left: f64, right: f64) -> f64 {
    match operator {
        Operator::Add => left + right,
        Operator::Subtract => left - right,
        Operator::Multiply => left * right,
        Operator::Divide => left / right,
        Operator::Modulo => {
            let rest = left % right;
            if rest != 0.0 && (rest < 0.0) != (right < 0.0) { rest + right } else { rest }
        }
        Operator::Power if right == 2.0 => left * left,
        Operator::Power => left.powf(right),
        Operator::Min => left.min(right),
        Operator::Max => left.max(right),
        // Adding zero gives -0 the angle of 0, as the tapes do.
        Operator::Atan2 => (left + 0.0).atan2(right + 0.0),
        Operator::Huber => {
            let slope = left.max(-right).min(right);
            slope * (left - 0.5 * slope)
        }
        Operator::Equal => f64::from(left == right),
        Operator::NotEqual => f64::from(left != right),
        Operator::Less => f64::from(left < right),
        Operator::AtMost | Operator::Indicator => f64::from(left <= right),
        Operator::Guard if left == 0.0 => 0.0,
        Operator::Guard => right,
        Operator::Greater => f64::from(left > right),
        Operator::AtLeast => f64::from(left >= right),
        Operator::And => f64::from(left != 0.0 && right != 0.0),
        Operator::Or => f64::from(left != 0.0 || right != 0.0),
    }
}
