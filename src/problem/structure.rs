//! Recognises, from the constraints as written, the sets that have a cheap projection.

use super::blocked::Blocked;
use super::derivatives::{Derivatives, Order};
use super::entries::{Entry, Role};
use super::family::Family;
use super::links::Links;
use super::sweep::{Scratch, Sweep};
use crate::simd::{Lanes, vectorised, with_lanes};

/// A quadratic's slope this far out gives its curvature to full precision.
const FAR: f64 = (1_u128 << 100) as f64;

/// What an agent's set is, besides bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Set {
    Bounds,
    /// `low <= Σ normal × x <= high`, from this row. It may be an `abs` cost, whose penalty caps the multiplier.
    Plane(usize),
    /// `low <= Σ normal × (x - centre)² <= high`, from this row, on variables without bounds: a ball, a sphere or a
    /// shell, perhaps stretched along the axes.
    Ball(usize),
}

#[derive(Clone)]
pub(crate) struct Structure {
    pub set: Set,
    /// By variable: its bounds, tightened by the rows that are bounds.
    pub low: Blocked,
    pub high: Blocked,
    /// (row, variable) for each row that is linear in one variable.
    pub bound_rows: Vec<(usize, usize)>,
    /// By variable, unless the set is bounds alone.
    pub normal: Blocked,
    /// By variable, for a ball.
    pub centre: Blocked,
    /// Low, high, and a plane's penalty or the sign by which a ball's row was multiplied.
    pub limits: Blocked,
    pub closed_form: Option<ClosedForm>,
    /// The agent whose set comes closest to being empty.
    pub worst: Shortfall,
}

/// The cost is `Σ curvature/2 x² + slope x`, and each part is linear in one variable, so one projection is exact.
#[derive(Clone)]
pub(crate) struct ClosedForm {
    pub slope: Blocked,
    pub curvature: Blocked,
    /// Each part is `gain × x[variable] + offset`.
    pub part_variables: Vec<u32>,
    pub gain: Blocked,
    pub offset: Blocked,
}

/// The least violation that an agent can have in a row.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Shortfall {
    pub violation: f64,
    pub agent: usize,
    pub row: usize,
}

impl Shortfall {
    fn note(&mut self, value: f64, limit: f64, agent: usize, row: usize) {
        let violation = (value - limit).abs() / value.abs().max(limit.abs()).max(1.0);
        if violation > self.violation {
            *self = Self { violation, agent, row };
        }
    }
}

/// The outputs of a family, taken as separable quadratics: their values and slopes at 0, and their curvatures.
struct Taylor<'a> {
    family: &'a Family,
    plan: &'a Derivatives,
    numbers: Blocked,
}

/// One variable's terms in an output.
#[derive(Clone, Copy)]
struct Term {
    variable: usize,
    slope: f64,
    curvature: f64,
}

impl<'a> Taylor<'a> {
    fn new(family: &'a Family) -> Option<Self> {
        let (plan, shape) = (family.derivatives(Order::JacobianOnly)?, &family.shape);
        let (outputs, entries) = (shape.variables()..shape.cost_slot(), plan.jacobian().len());
        let size = (2 * entries + outputs.len()) * family.lanes;
        let numbers = Blocked::with_scratch(family.blocks, size, |scratch: &mut [Scratch; 2], block, numbers| {
            with_lanes!(family.lanes, L => {
                let [for_sweep, own] = scratch;
                let mut sweep = Sweep::<L>::new(family, block, for_sweep);
                let [x, work] = own.pieces([shape.variables(), plan.work()]);
                let (slopes, rest) = Lanes::<L>::rows_mut(numbers).split_at_mut(entries);
                let (curvatures, values) = rest.split_at_mut(entries);
                for (at, into) in [(FAR, &mut *curvatures), (0.0, &mut *slopes)] {
                    x.fill(Lanes::splat(at));
                    values.copy_from_slice(&sweep.evaluate(x)[outputs.clone()]);
                    sweep.seed();
                    sweep.differentiate(plan, work);
                    into.copy_from_slice(&work[plan.jacobian()]);
                }
                curvatures.iter_mut().zip(slopes).for_each(|(far, near)| *far = (*far - *near) * FAR.recip());
            });
        });
        Some(Self { family, plan, numbers })
    }

    #[inline]
    fn value(&self, block: usize, lane: usize, output: usize) -> f64 {
        self.numbers.numbers(block)[(2 * self.plan.jacobian().len() + output) * self.family.lanes + lane]
    }

    #[inline]
    fn terms(&self, block: usize, lane: usize, output: usize) -> impl Iterator<Item = Term> {
        let (numbers, jacobian, lanes) = (self.numbers.numbers(block), self.plan.jacobian(), self.family.lanes);
        self.plan.of_output(output).map(move |(variable, at)| {
            let number = |row: usize| numbers[row * lanes + lane];
            Term {
                variable,
                slope: number(at - jacobian.start),
                curvature: number(at - jacobian.start + jacobian.len()),
            }
        })
    }

    /// `rows` numbers for each agent. `fill` gets a block, a lane, and a setter by row.
    fn table(&self, rows: usize, fill: impl Fn(usize, usize, &mut Column<'_>) + Sync) -> Blocked {
        let lanes = self.family.lanes;
        Blocked::new(self.family.blocks, rows * lanes, |block, numbers| {
            (0..lanes).for_each(|lane| fill(block, lane, &mut Column { numbers: &mut numbers[lane..], lanes }));
        })
    }

    fn by_variable(&self, output: usize, number: impl Fn(Term) -> f64 + Sync) -> Blocked {
        self.sum_terms(self.family.shape.variables(), output..output + 1, |_, variable| variable, number)
    }

    /// `rows` numbers for each agent. Each term of the outputs adds to the row that `row(output, variable)` gives.
    fn sum_terms(
        &self,
        rows: usize,
        outputs: std::ops::Range<usize>,
        row: impl Fn(usize, usize) -> usize + Sync,
        number: impl Fn(Term) -> f64 + Sync,
    ) -> Blocked {
        let (jacobian, lanes) = (self.plan.jacobian(), self.family.lanes);
        Blocked::new(self.family.blocks, rows * lanes, |block, sums| {
            let (slopes, curvatures) = self.numbers.numbers(block).split_at(jacobian.len() * lanes);
            for output in outputs.clone() {
                for (variable, at) in self.plan.of_output(output) {
                    let first = (at - jacobian.start) * lanes;
                    let terms = slopes[first..].iter().zip(&curvatures[first..]);
                    for (sum, (&slope, &curvature)) in
                        sums[row(output, variable) * lanes..][..lanes].iter_mut().zip(terms)
                    {
                        *sum += number(Term { variable, slope, curvature });
                    }
                }
            }
        })
    }

    /// (agent, block, lane) for each agent.
    fn agents(&self) -> impl Iterator<Item = (usize, usize, usize)> + use<> {
        let lanes = self.family.lanes;
        (0..self.family.agents.len()).map(move |agent| (agent, agent / lanes, agent % lanes))
    }

    /// A row's limits, less its value at 0.
    fn limits(&self, block: usize, lane: usize, row: usize) -> (f64, f64) {
        let family = self.family;
        let (at, value) = (row * family.lanes + lane, self.value(block, lane, family.shape.parts.len() + row));
        (family.row_low.numbers(block)[at] - value, family.row_high.numbers(block)[at] - value)
    }

    fn row_terms(&self, block: usize, lane: usize, row: usize) -> impl Iterator<Item = Term> {
        self.terms(block, lane, self.family.shape.parts.len() + row)
    }
}

/// One lane of a block.
struct Column<'a> {
    numbers: &'a mut [f64],
    lanes: usize,
}

impl Column<'_> {
    #[inline]
    fn at(&mut self, row: usize) -> &mut f64 {
        &mut self.numbers[row * self.lanes]
    }
}

impl Structure {
    pub fn recognise(family: &Family, links: &Links, entries: &[Entry]) -> Option<Self> {
        let (shape, forms) = (&family.shape, family.forms());
        let (mut set, mut bound_rows) = (Set::Bounds, Vec::new());
        for (row, (form, written)) in forms[shape.row_slots()].iter().zip(&shape.rows).enumerate() {
            match (form.only_variable(), set) {
                (Some(variable), _) if form.degree == 1 && !written.is_kink => bound_rows.push((row, variable)),
                (_, Set::Bounds) if form.degree <= 1 => set = Set::Plane(row),
                (_, Set::Bounds) if form.is_separable_quadratic() && !written.is_kink => set = Set::Ball(row),
                _ => return None,
            }
        }
        let may_be_closed = !matches!(set, Set::Ball(_))
            && forms[shape.cost_slot()].is_separable_quadratic()
            && forms[shape.part_slots()].iter().all(|part| part.degree == 1 && part.only_variable().is_some());
        let mut structure = Self {
            set,
            low: family.low.clone(),
            high: family.high.clone(),
            bound_rows,
            normal: Blocked::default(),
            centre: Blocked::default(),
            limits: Blocked::default(),
            closed_form: None,
            worst: Shortfall::default(),
        };
        if shape.rows.is_empty() && !may_be_closed {
            return Some(structure);
        }
        let taylor = Taylor::new(family)?;
        if !structure.bound_rows.is_empty() {
            structure.tighten(&taylor)?;
        }
        match set {
            Set::Bounds => {}
            Set::Plane(row) => structure.fit_plane(&taylor, row)?,
            Set::Ball(row) => structure.fit_ball(&taylor, row)?,
        }
        structure.closed_form = may_be_closed.then(|| structure.closed_form(&taylor, links, entries)).flatten();
        Some(structure)
    }

    fn bounds(&self, lanes: usize, block: usize, lane: usize, variable: usize) -> (f64, f64) {
        (self.low.numbers(block)[variable * lanes + lane], self.high.numbers(block)[variable * lanes + lane])
    }

    fn tighten(&mut self, taylor: &Taylor<'_>) -> Option<()> {
        let family = taylor.family;
        let (lanes, size) = (family.lanes, family.shape.variables() * family.lanes);
        let copy = |bounds: &Blocked| -> Vec<f64> {
            (0..family.blocks).flat_map(|block| bounds.numbers(block)).copied().collect()
        };
        let (mut lows, mut highs) = (copy(&self.low), copy(&self.high));
        for (agent, block, lane) in taylor.agents() {
            for &(row, variable) in &self.bound_rows {
                let slope = taylor.row_terms(block, lane, row).next().map_or(0.0, |term| term.slope);
                let (low, high) = taylor.limits(block, lane, row);
                if !slope.is_finite() || low.is_nan() || high.is_nan() {
                    return None;
                }
                if slope == 0.0 {
                    self.worst.note(0.0_f64.max(low).min(high), 0.0, agent, row);
                    continue;
                }
                let at = block * size + variable * lanes + lane;
                let (from, to) = if slope > 0.0 { (low / slope, high / slope) } else { (high / slope, low / slope) };
                (lows[at], highs[at]) = (from.clamp(lows[at], highs[at]), to.clamp(lows[at], highs[at]));
                self.worst.note(slope * lows[at].min(from), slope * from, agent, row);
                self.worst.note(slope * highs[at].max(to), slope * to, agent, row);
                if from > to {
                    self.worst.note(low, high, agent, row);
                    highs[at] = lows[at];
                }
            }
        }
        let blocked = |all: &[f64]| {
            Blocked::new(family.blocks, size, |block, into| into.copy_from_slice(&all[block * size..][..size]))
        };
        (self.low, self.high) = (blocked(&lows), blocked(&highs));
        Some(())
    }

    fn fit_plane(&mut self, taylor: &Taylor<'_>, row: usize) -> Option<()> {
        let (family, lanes) = (taylor.family, taylor.family.lanes);
        self.normal = taylor.by_variable(family.shape.parts.len() + row, |term| term.slope);
        self.limits = taylor.table(3, |block, lane, column| {
            (*column.at(0), *column.at(1)) = taylor.limits(block, lane, row);
            *column.at(2) = family.penalty.numbers(block)[row * lanes + lane];
        });
        if self.normal.stored().iter().any(|slope| !slope.is_finite())
            || self.limits.stored().iter().any(|limit| limit.is_nan())
        {
            return None;
        }
        if !family.shape.rows[row].is_kink {
            with_lanes!(lanes, L => vectorised(#[inline(always)] || self.note_reach::<L>(family, row)));
        }
        Some(())
    }

    /// Notes by how much the bounds keep an agent from its plane.
    #[inline(always)]
    fn note_reach<const L: usize>(&mut self, family: &Family, row: usize) {
        for block in 0..family.blocks {
            let (lows, highs) = (self.low.rows::<L>(block), self.high.rows::<L>(block));
            let (mut least, mut most) = (Lanes::<L>::ZERO, Lanes::ZERO);
            for (variable, &slope) in self.normal.rows::<L>(block).iter().enumerate() {
                let (rises, counts) = (slope.gt(Lanes::ZERO), !slope.equals(Lanes::ZERO));
                least += counts.keep(slope * rises.select(lows[variable], highs[variable]));
                most += counts.keep(slope * rises.select(highs[variable], lows[variable]));
            }
            let [low, high] = [0, 1].map(|at| self.limits.rows::<L>(block)[at]);
            for lane in 0..family.agents_in(block) {
                for (less, more) in [(low, most), (least, high), (low, high)] {
                    if less.0[lane] > more.0[lane] {
                        self.worst.note(less.0[lane], more.0[lane], block * L + lane, row);
                    }
                }
            }
        }
    }

    fn fit_ball(&mut self, taylor: &Taylor<'_>, row: usize) -> Option<()> {
        let (family, lanes) = (taylor.family, taylor.family.lanes);
        let sign = |block, lane| taylor.row_terms(block, lane, row).map(|term| term.curvature).sum::<f64>().signum();
        self.limits = taylor.table(3, |block, lane, column| {
            let members = taylor.row_terms(block, lane, row).filter(|term| term.curvature != 0.0);
            let depth: f64 = members.map(|term| 0.5 * term.slope * term.slope / term.curvature).sum();
            let ((low, high), sign) = (taylor.limits(block, lane, row), sign(block, lane));
            let (low, high) = if sign > 0.0 { (low + depth, high + depth) } else { (-high - depth, -low - depth) };
            (*column.at(0), *column.at(1), *column.at(2)) = (low, high, sign);
        });
        for (_, block, lane) in taylor.agents() {
            let (sign, limits) = (sign(block, lane), self.limits.numbers(block));
            let fits = |term: Term| {
                let unbounded = self.bounds(lanes, block, lane, term.variable) == (f64::NEG_INFINITY, f64::INFINITY);
                (term.curvature == 0.0 && term.slope == 0.0) || (term.curvature * sign > 0.0 && unbounded)
            };
            let (low, high) = (limits[lane], limits[lanes + lane]);
            let is_round = taylor.row_terms(block, lane, row).all(fits)
                && taylor.row_terms(block, lane, row).any(|term| term.curvature != 0.0);
            if !(is_round && high > 0.0 && low <= high) {
                return None;
            }
        }
        let output = family.shape.parts.len() + row;
        self.normal = taylor.by_variable(output, |term| 0.5 * term.curvature.abs());
        self.centre =
            taylor.by_variable(output, |term| if term.curvature == 0.0 { 0.0 } else { -term.slope / term.curvature });
        Some(())
    }

    fn closed_form(&self, taylor: &Taylor<'_>, links: &Links, entries: &[Entry]) -> Option<ClosedForm> {
        let (family, shape, lanes) = (taylor.family, &taylor.family.shape, taylor.family.lanes);
        let (parts, cost) = (shape.parts.len(), shape.parts.len() + shape.rows.len());
        let part_variables =
            (0..parts).map(|part| taylor.plan.of_output(part).next().map(|(variable, _)| variable as u32));
        let form = ClosedForm {
            part_variables: part_variables.collect::<Option<_>>()?,
            slope: taylor.by_variable(cost, |term| term.slope),
            curvature: taylor.by_variable(cost, |term| term.curvature),
            gain: taylor.sum_terms(parts, 0..parts, |part, _| part, |term| term.slope),
            offset: Blocked::new(family.blocks, parts * lanes, |block, values| {
                values.copy_from_slice(
                    &taylor.numbers.numbers(block)[2 * taylor.plan.jacobian().len() * lanes..][..parts * lanes],
                );
            }),
        };
        let tables = [&form.slope, &form.curvature, &form.gain, &form.offset];
        if !tables.iter().all(|table| table.stored().iter().all(|number| number.is_finite())) {
            return None;
        }
        if form.curvature.stored().iter().all(|&curvature| curvature > 0.0) {
            return Some(form);
        }
        // A variable without curvature needs a link's penalty to give it some.
        let mut held = vec![false; shape.variables()];
        for (agent, block, lane) in taylor.agents() {
            held.fill(false);
            for link in 0..shape.links() {
                let entry = links.entry(family.starts.links + family.place(agent, link, shape.links()))?;
                let (variable, gain) = match link.checked_sub(shape.copies.len()) {
                    None => (shape.privates + link, 1.0),
                    Some(part) => (form.part_variables[part] as usize, form.gain.numbers(block)[part * lanes + lane]),
                };
                held[variable] |= gain != 0.0 && entries[entry].role == Role::Coupled;
            }
            for (variable, &held) in held.iter().enumerate() {
                let curvature = form.curvature.numbers(block)[variable * lanes + lane];
                let (low, high) = self.bounds(lanes, block, lane, variable);
                if !(curvature > 0.0 || low == high || (curvature == 0.0 && held)) {
                    return None;
                }
            }
        }
        Some(form)
    }
}
