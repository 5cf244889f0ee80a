//! The agents' share of a check.

use super::Place;
use super::conditions::{
    Row, RowSums, Sums, Variable, Worst, add_row_term, complementary, faded, kink_slope, needed_change,
};
use super::lengths::Units;
use super::pass::{Agents, Visitor};
use crate::problem::{Cone, Point, norm};
use crate::ranks::Ranks;
use crate::simd::Lanes;

/// A copy's figures are its gradient, terms, cost terms and curvature. A part's are its [`RowSums`].
pub(super) struct Check<'a> {
    pub point: &'a Point,
    pub units: &'a Units,
    /// By name.
    pub lengths: &'a [f64],
    /// By entry: a total's price, and the change that would bring it within its bounds.
    pub prices: &'a [f64],
    pub changes: &'a [f64],
    pub with_multipliers: bool,
    pub tolerance: f64,
    pub ignored_excess: f64,
}

#[derive(Default)]
pub(super) struct Findings {
    pub cost: f64,
    pub sums: Sums<f64>,
    /// By the released formula, and on the row's own scale.
    pub violation: f64,
    pub miss: f64,
    /// Where the larger of those is.
    pub worst: Option<Place>,
    /// The largest in its row's own units, and one that is no miss.
    pub excess: f64,
    ignored_excess: f64,
    /// By name, for its variables; and for the slack under multipliers.
    pub stationarity: Vec<[Worst<f64>; 2]>,
    pub slackness: Worst<f64>,
    /// One job's `stationarity`, for the names of its family alone.
    of_own_names: Vec<(usize, [Worst<f64>; 2])>,
    /// (place in the point, bound) for each private variable that is all but at a bound.
    pub snaps: Vec<(usize, f64)>,
}

impl Findings {
    pub fn new(names: usize, ignored_excess: f64) -> Self {
        Self { stationarity: vec![Default::default(); names], ignored_excess, ..Self::default() }
    }

    /// `right` is what was taken off both sides to give `value` and its limits.
    #[inline]
    pub fn note_excess(&mut self, [value, right, low, high, miss]: [f64; 5], place: Place) {
        if !(low..=high).contains(&value) {
            let limit = if value < low { low } else { high };
            let excess = (value - limit).abs();
            let violation = excess / (value + right).abs().max((limit + right).abs()).max(1.0);
            self.excess = self.excess.max(excess);
            self.note(violation, if excess < self.ignored_excess { 0.0 } else { miss }, Some(place));
        }
    }

    fn note(&mut self, violation: f64, miss: f64, place: Option<Place>) {
        if self.violation.is_nan() {
            return;
        }
        if violation.is_nan() || violation.max(miss) > self.violation.max(self.miss) {
            self.worst = place;
        }
        self.violation = if violation.is_nan() { violation } else { violation.max(self.violation) };
        self.miss = miss.max(self.miss);
    }

    #[inline(always)]
    pub fn add<const L: usize>(&mut self, mut sums: Sums<Lanes<L>>) {
        self.sums.fields().into_iter().zip(sums.fields()).for_each(|(sum, lanes)| *sum += lanes.sum());
    }

    /// Takes in what the other ranks found, but for their costs.
    pub fn merge_ranks(&mut self, ranks: Ranks) {
        if ranks.is_alone() {
            return;
        }
        let sums = ranks.sum_of(self.sums.fields().map(|sum| *sum));
        self.sums.fields().into_iter().zip(sums).for_each(|(own, sum)| *own = sum);
        ranks.largest(bytemuck::cast_slice_mut(&mut self.stationarity));
        ranks.largest(bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.slackness)));
        let [violation, miss, excess, is_nan] =
            ranks.largest_of([self.violation.max(0.0), self.miss, self.excess, f64::from(self.violation.is_nan())]);
        self.excess = excess;
        self.note(if is_nan > 0.0 { f64::NAN } else { violation }, miss, Some(Place::Elsewhere));
    }

    pub fn merge(&mut self, mut other: Self) {
        self.cost += other.cost;
        self.sums.fields().into_iter().zip(other.sums.fields()).for_each(|(sum, other)| *sum += *other);
        self.excess = self.excess.max(other.excess);
        self.note(other.violation, other.miss, other.worst);
        for (name, others) in other.stationarity.into_iter().enumerate().chain(other.of_own_names) {
            self.stationarity[name].iter_mut().zip(others).for_each(|(worst, other)| worst.merge(&other.as_lanes()));
        }
        self.slackness.merge(&other.slackness.as_lanes());
        self.snaps.append(&mut other.snaps);
    }
}

/// By variable.
struct Gradient<'a, const L: usize> {
    values: &'a mut [Lanes<L>],
    terms: &'a mut [Lanes<L>],
    cost_terms: &'a mut [Lanes<L>],
}

impl Visitor for Check<'_> {
    type Found = Findings;
    const ARRAYS: usize = 3;

    fn nothing(&self) -> Findings {
        Findings::new(0, self.ignored_excess)
    }

    #[inline(always)]
    fn visit<const L: usize>(&self, mut agents: Agents<'_, L>, found: &mut Findings) {
        let (values, rest) = std::mem::take(&mut agents.arrays).split_at_mut(agents.x.len());
        let (terms, cost_terms) = rest.split_at_mut(agents.x.len());
        let (mut gradient, mut sums) = (Gradient { values, terms, cost_terms }, Sums::splat(Lanes::ZERO));
        let cost = self.weigh(&mut agents, &mut sums);
        found.cost += agents.is_real.keep(cost).sum();
        let steepnesses = self.align_subgradients(&mut agents);
        gradient.compute(&mut agents);
        for (&cone, steepness) in agents.block.family.shape.cones.iter().zip(steepnesses) {
            let slack = agents.add_plane(cone, steepness, [gradient.values, gradient.terms]);
            sums.complementarity += agents.is_real.keep(slack.max(Lanes::ZERO));
        }
        self.judge_variables(&mut agents, &gradient, &mut sums, found);
        self.judge_rows(&mut agents, &gradient, &mut sums, found);
        found.add(sums);
    }
}

impl<const L: usize> Gradient<'_, L> {
    #[inline(always)]
    fn compute(&mut self, agents: &mut Agents<'_, L>) {
        agents.sweep.seed().1[agents.block.family.shape.cost_slot()] = Lanes::ONE;
        for (terms, &size) in self.cost_terms.iter_mut().zip(agents.sweep.gradient_sizes()) {
            *terms = size.is_finite().keep(size);
        }
        if agents.plan.is_none() {
            agents.seed(1.0);
            Lanes::copy(self.terms, agents.sweep.gradient_sizes());
            agents.seed(1.0);
            return Lanes::copy(self.values, agents.sweep.gradient());
        }
        Lanes::copy(self.terms, self.cost_terms);
        Lanes::clear(self.values);
        for (variable, slope) in agents.slopes(agents.weights.len()) {
            self.values[variable] = slope;
        }
        // The Jacobian keeps a row without a multiplier out of the gradient, even where its slope is infinite.
        for (output, &weight) in agents.weights.iter().enumerate() {
            for (variable, slope) in agents.slopes(output) {
                let term = (!weight.equals(Lanes::ZERO)).keep(weight * slope);
                self.values[variable] += term;
                self.terms[variable] += term.is_finite().keep(term.abs());
            }
        }
    }
}

impl Check<'_> {
    /// Differentiates, and leaves in `weights` the prices and what counts of the multipliers. Returns the cost.
    #[inline(always)]
    fn weigh<const L: usize>(&self, agents: &mut Agents<'_, L>, sums: &mut Sums<Lanes<L>>) -> Lanes<L> {
        let (block, family) = (agents.block, agents.block.family);
        let (shape, parts) = (&family.shape, family.shape.parts.len());
        for part in 0..parts {
            agents.weights[part] = agents.of_entry(shape.copies.len() + part, self.prices);
        }
        let claimed = Lanes::rows(&self.point.multipliers[family.row_range(block.position..block.position + 1)]);
        for (weight, &claimed) in agents.weights[parts..].iter_mut().zip(claimed) {
            *weight = if self.with_multipliers { agents.is_real.keep(claimed) } else { Lanes::ZERO };
        }
        agents.drop_cones();
        agents.differentiate(1.0);

        let mut cost = agents.sweep.values()[shape.cost_slot()];
        for (row, written) in shape.rows.iter().enumerate() {
            let (claimed, value) = (agents.weights[parts + row], agents.sweep.values()[shape.row_slots().start + row]);
            let (low, high, weight) = (block.row_low[row], block.row_high[row], block.penalty[row]);
            if written.is_kink {
                let length = self.row_sums(agents, parts + row)[1];
                agents.weights[parts + row] = kink_slope([weight, value, claimed, length]);
                sums.note_kink([weight, value, agents.weights[parts + row], length], agents.is_real);
                cost += weight * value.abs();
            } else if !(low.equals(high) | claimed.equals(Lanes::ZERO)).all() {
                let length = self.row_sums(agents, parts + row)[1];
                agents.weights[parts + row] = complementary([claimed, value, low, high, length]);
            }
        }
        let weights = agents.weights.iter().chain([&Lanes::ONE]);
        let mut mixed = self.units.forms[agents.family].iter().zip(weights).filter(|(form, _)| !form.is_separable());
        if agents.plan.is_none() || mixed.any(|(_, weight)| !weight.equals(Lanes::ZERO).all()) {
            sums.doubtful += Lanes::ONE;
        }
        cost
    }

    /// A norm may take any subgradient at the apex, and that choice fades to ‖y‖ v / ‖v‖ as an `abs`'s does. Returns
    /// each ‖y‖ from before that.
    #[inline(always)]
    fn align_subgradients<const L: usize>(&self, agents: &mut Agents<'_, L>) -> Vec<Lanes<L>> {
        let (shape, x) = (&agents.block.family.shape, agents.x);
        let align = |&cone: &Cone| {
            let length = norm(cone.equations().map(|row| self.row_sums(agents, shape.parts.len() + row)[1]));
            let (height, subgradient) = (x[cone.height()], agents.subgradient(cone));
            let (steepness, share) = (norm(subgradient.iter().copied()), faded(height / length));
            for (y, &v) in subgradient.iter_mut().zip(&x[cone.components()]) {
                *y += height.gt(Lanes::ZERO).keep((steepness * v / height - *y) * share);
            }
            steepness
        };
        shape.cones.iter().map(align).collect()
    }

    #[inline(always)]
    fn row_sums<const L: usize>(&self, agents: &Agents<'_, L>, output: usize) -> RowSums<L> {
        let (block, names, mut sums) = (agents.block, &self.units.of_variables[agents.family], [Lanes::ZERO; 4]);
        if agents.plan.is_none() {
            let size = agents.sweep.values()[agents.x.len() + output].abs();
            return [size, size.max(Lanes::ONE), Lanes::ZERO, Lanes::ZERO];
        }
        for (at, slope) in agents.slopes(output) {
            add_row_term(&mut sums, slope, [agents.x[at], block.low[at], block.high[at]], self.lengths[names[at]]);
        }
        sums
    }

    #[inline(always)]
    fn variable<const L: usize>(&self, agents: &Agents<'_, L>, gradient: &Gradient<'_, L>, at: usize) -> Variable<L> {
        Variable {
            value: agents.x[at],
            low: agents.block.low[at],
            high: agents.block.high[at],
            length: self.lengths[self.units.of_variables[agents.family][at]],
            gradient: gradient.values[at],
            terms: gradient.terms[at],
            cost_terms: gradient.cost_terms[at],
            curvature: agents.curvature(at),
        }
    }

    #[inline(always)]
    fn judge_variables<const L: usize>(
        &self,
        agents: &mut Agents<'_, L>,
        gradient: &Gradient<'_, L>,
        sums: &mut Sums<Lanes<L>>,
        found: &mut Findings,
    ) {
        let (family, position) = (agents.block.family, agents.block.position);
        let (privates, names) = (family.shape.privates, &self.units.of_variables[agents.family]);
        let (first, mut worst) = (family.variable_range(position..position + 1).start, [Worst::NONE; 2]);
        let has_higher_terms = self.units.forms[agents.family].last().is_some_and(|cost| cost.degree > 2);
        let mut own_names = 0;
        for at in 0..privates {
            let variable = self.variable(agents, gradient, at);
            sums.note_variable(&variable, agents.is_real, &mut worst, self.tolerance);
            if has_higher_terms {
                let is_level = variable.gradient.equals(Lanes::ZERO) & variable.curvature.equals(Lanes::ZERO);
                sums.doubtful += (agents.is_real & is_level & variable.low.lt(variable.high)).keep(Lanes::ONE);
            }
            let snaps = agents.is_real & variable.is_nearly_at_bound(self.tolerance);
            if snaps.any() {
                let bound = variable.gradient.gt(Lanes::ZERO).select(variable.low, variable.high);
                let lanes = (0..L).filter(|&lane| snaps.get(lane));
                found.snaps.extend(lanes.map(|lane| (first + at * L + lane, bound.0[lane])));
            }
            if at + 1 == privates || names[at + 1] != names[at] {
                if found.of_own_names.len() == own_names {
                    found.of_own_names.push((names[at], Default::default()));
                }
                found.of_own_names[own_names].1.iter_mut().zip(&worst).for_each(|(all, worst)| all.merge(worst));
                (worst, own_names) = ([Worst::NONE; 2], own_names + 1);
            }
        }
        for at in privates..agents.x.len() {
            agents.links[at - privates] =
                [gradient.values[at], gradient.terms[at], gradient.cost_terms[at], agents.curvature(at)];
        }
    }

    /// With the fourth sum, for a row that needs `change`.
    #[inline(always)]
    fn sums_of_rows<const L: usize>(
        &self,
        agents: &Agents<'_, L>,
        gradient: &Gradient<'_, L>,
        output: usize,
        change: Lanes<L>,
    ) -> RowSums<L> {
        let mut sums = self.row_sums(agents, output);
        if !change.equals(Lanes::ZERO).all() {
            for (at, slope) in agents.slopes(output).filter(|&(at, _)| at < agents.block.family.shape.privates) {
                sums[3] += self.variable(agents, gradient, at).inverse_price_square(slope, change);
            }
        }
        sums
    }

    #[inline(always)]
    fn judge_rows<const L: usize>(
        &self,
        agents: &mut Agents<'_, L>,
        gradient: &Gradient<'_, L>,
        sums: &mut Sums<Lanes<L>>,
        found: &mut Findings,
    ) {
        let (block, shape) = (agents.block, &agents.block.family.shape);
        let (copies, parts, mut slackness) = (shape.copies.len(), shape.parts.len(), Worst::NONE);
        for part in 0..parts {
            let change = agents.of_entry(copies + part, self.changes);
            agents.links[copies + part] = self.sums_of_rows(agents, gradient, part, change);
        }
        for (row, written) in shape.rows.iter().enumerate().filter(|(_, row)| !row.is_kink) {
            let values = agents.sweep.values();
            let right = written.right_side.map_or(Lanes::ZERO, |slot| values[slot as usize]);
            let (value, low, high) = (values[shape.row_slots().start + row], block.row_low[row], block.row_high[row]);
            let change = needed_change(value, low, high);
            let judged = Row {
                value,
                low,
                high,
                multiplier: agents.weights[parts + row],
                other_terms: Lanes::ZERO,
                magnitude: value.abs() + right.abs(),
                max_scale: Lanes::splat(f64::INFINITY),
                sums: self.sums_of_rows(agents, gradient, parts + row, change),
            };
            let miss = sums.note_row(&judged, agents.is_real, &mut slackness, self.tolerance);
            // A violation is at most the plain excess, so most rows cannot be the worst.
            let is_no_worse = change.abs().le(Lanes::splat(found.violation)) & miss.le(Lanes::splat(found.miss));
            if (agents.is_real & !is_no_worse).any() {
                for lane in (0..L).filter(|&lane| agents.is_real.get(lane)) {
                    let place = Place::Row { family: agents.family, agent: block.position * L + lane, row };
                    found.note_excess([value, right, low, high, miss].map(|it| it.0[lane]), place);
                }
            }
        }
        found.slackness.merge(&slackness);
    }
}
