//! Starting points: warm, cold, and afresh after trouble.

use super::reduce::Reduce;
use super::variables::{Variables, distance};
use super::{Ending, Interior, Limits, Nlp};
use crate::problem::norm;
use crate::simd::{Lanes, Mask, in_lanes};

/// A range starts this far inside its limits, in its size, or else as far as its row is outside them.
const RANGE_PUSH: f64 = 0.1;
/// A warm start that has not converged after this many projected steps gives way to a cold one.
const PROJECTED_STEPS: f64 = 12.0;
/// The points tried around one at which a function is undefined.
const MAX_GUESSES: usize = 48;
/// How often the nominal sizes may grow at a start, each time through one more row.
const MAX_GROWTHS: usize = 4;

impl<const L: usize, R: Reduce> Interior<'_, L, R> {
    /// Begins at `x` in `lanes`: warm where `warm` holds a state saved with it, and cold elsewhere.
    #[inline(never)]
    pub fn start(
        &mut self,
        nlp: &mut dyn Nlp<L>,
        lanes: Mask<L>,
        x: &[Lanes<L>],
        lambda: &[Lanes<L>],
        warm: &[Lanes<L>],
    ) {
        (self.running, self.search.projected_steps) = (lanes, Lanes::splat(PROJECTED_STEPS));
        let cold = in_lanes::<L, _>(
            #[inline(always)]
            || {
                self.load(x, lambda, warm);
                let is_warm = self.barrier.mu.gt(Lanes::ZERO);
                if !(lanes & is_warm).any() {
                    return lanes;
                }
                self.evaluate(nlp);
                let (primal, final_mu) = (&self.variables.primal, self.final_mu());
                self.barrier.mu = if self.goal.barrier.is_some() { final_mu } else { self.barrier.mu.min(final_mu) };
                lanes & !(is_warm & (primal.cost + primal.infeasibility).is_finite())
            },
        );
        if cold.any() {
            self.restart(nlp, cold);
        }
    }

    #[inline(always)]
    pub(super) fn load(&mut self, x: &[Lanes<L>], lambda: &[Lanes<L>], mut warm: &[Lanes<L>]) {
        let (layout, limits, variables) = (self.problem.layout, self.problem.limits, &mut self.variables);
        let [scalars, slacks, distances, z, weights, nominal] =
            layout.warm_pieces().map(|size| warm.split_off(..size).unwrap_or_default());
        (self.barrier.mu, self.scales.unit) = (scalars[0], scalars[1]);
        for (at, &x) in x.iter().enumerate() {
            self.recovery.origin[at] = x.clamp(limits.low[at], limits.high[at]);
            variables.primal.w[at] = self.recovery.origin[at];
            self.scales.nominal[at] = self.barrier.mu.gt(Lanes::ZERO).select(nominal[at], Lanes::ONE);
        }
        variables.primal.w[layout.variables..][..slacks.len()].copy_from_slice(slacks);
        variables.z[..z.len()].copy_from_slice(z);
        variables.lambda.copy_from_slice(lambda);
        self.scales.weights.copy_from_slice(weights);
        self.problem.update(&mut self.scales);
        for (at, &bound) in self.problem.bounds().iter().enumerate() {
            let (limit, value) = (self.problem.bound_values[at], variables.primal.w[bound.unknown]);
            variables.primal.distances[at] = distance(bound, limit, value, distances[at]);
        }
    }

    /// Keeps what the next solve needs, beside x and λ, in the lanes that ended well.
    #[inline(never)]
    pub fn save(&self, mut warm: &mut [Lanes<L>]) {
        let marks = Lanes::from_fn(|lane| match self.endings[lane] {
            Ending::Done => self.barrier.mu.0[lane],
            Ending::Infeasible(_) => warm[0].0[lane].min(0.0) - 1.0,
            Ending::Inaccurate | Ending::Diverged | Ending::NotANumber => 0.0,
        });
        let (layout, scales, Variables { primal, z, .. }) = (self.problem.layout, &self.scales, &self.variables);
        let (scalars, slacks) = ([marks, scales.unit], &primal.w[layout.variables..]);
        let sources = [&scalars, slacks, primal.distances, z, scales.weights, scales.nominal];
        for (size, source) in layout.warm_pieces().into_iter().zip(sources) {
            warm.split_off_mut(..size).unwrap_or_default().copy_from_slice(&source[..size]);
        }
    }

    /// Starts cold from the current variables, in `lanes`.
    #[inline(never)]
    pub(super) fn restart(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) {
        in_lanes::<L, _>(
            #[inline(always)]
            || {
                self.problem.add_elastic_slacks(&mut self.variables);
                let lanes = self.enter_at_scale(nlp, lanes);
                self.scales.calibrate(nlp, &self.problem, self.variables.primal.row_values, &self.gradients, lanes);
                self.problem.update(&mut self.scales);
                let final_mu = self.final_mu();
                let mu = (self.scales.unit * self.strategy.first_mu).max(self.problem.elastic * 1e-4).max(final_mu);
                let has_bounds = self.place_ranges(lanes);
                self.barrier.mu = lanes.select(has_bounds.select(mu, final_mu), self.barrier.mu);
                self.barrier.ceiling = lanes.select(mu * 100.0, self.barrier.ceiling);
                self.search.projected_steps = (!lanes).keep(self.search.projected_steps);
                self.kkt.raise_floor(lanes);
                self.recentre(nlp, lanes);
                // Only slacks give the rows multipliers.
                self.is_differentiated = !self.problem.reduce.all_any(!self.problem.slacks().is_empty());
                let filter = &mut self.search.filter;
                filter.scale = lanes.select(self.variables.primal.infeasibility.max(Lanes::ONE), filter.scale);
            },
        );
    }

    /// Moves the variables into the functions' domain, at nominal sizes that suit the rows. Returns the lanes in which
    /// that worked.
    #[inline(always)]
    pub(super) fn enter_at_scale(&mut self, nlp: &mut dyn Nlp<L>, mut lanes: Mask<L>) -> Mask<L> {
        let given = self.x().to_vec();
        let raised = self.scales.raise_nominal(&given, lanes);
        let raised = self.problem.reduce.all_max(raised.keep(Lanes::ONE)).gt(Lanes::ZERO);
        for round in 0..=MAX_GROWTHS {
            lanes = self.enter_domain(nlp, lanes);
            if round == MAX_GROWTHS || !self.problem.reduce.all_any(self.problem.layout.rows > 0) {
                break;
            }
            let (primal, squares) = (&mut self.variables.primal, self.scales.row_squares(nlp));
            let shrunk = if round == 0 { self.scales.shrink(&self.problem, &squares, lanes) } else { Mask::NONE };
            if shrunk.any() {
                primal.w.iter_mut().zip(&given).for_each(|(x, &given)| *x = shrunk.select(given, *x));
            }
            let spreads = round == 0 && (raised & !shrunk).any();
            if spreads {
                self.scales.raise_nominal_by_rows(nlp, &squares, raised & !shrunk);
            }
            let has_grown = self.scales.grow(nlp, &self.problem, primal.row_values, &squares, lanes & !shrunk);
            if !(has_grown || spreads || shrunk.any()) {
                break;
            }
        }
        lanes
    }

    /// Moves the variables off their bounds, and further if a function or a derivative is undefined there. Returns
    /// the lanes in which that worked.
    #[inline(always)]
    fn enter_domain(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) -> Mask<L> {
        let (given, limits, push) = (self.x().to_vec(), self.problem.limits, self.strategy.bound_push);
        let (scales, Variables { primal, lambda, .. }) = (&mut self.scales, &mut self.variables);
        for (row, lambda) in lambda.iter_mut().enumerate() {
            *lambda = (!lanes).keep(*lambda);
            scales.weights[row] = lanes.select(limits.binds(row).keep(Lanes::ONE), scales.weights[row]);
        }
        scales.unit = lanes.select(Lanes::ONE, scales.unit);
        let mut undefined = lanes;
        for guess in 0..MAX_GUESSES {
            scales.expire_schur();
            for (at, &x) in given.iter().enumerate() {
                let moved = x + scales.size(&limits, at, x) * displacement(guess, at);
                primal.w[at] = undefined.select(scales.inside(&limits, at, moved, push), primal.w[at]);
            }
            for &(cone, _) in &self.problem.layout.cones {
                let (at, length) = (cone.height(), norm(primal.w[cone.components()].iter().copied()));
                let inside = length + scales.size(&limits, at, length) * push;
                primal.w[at] = undefined.select(primal.w[at].max(inside), primal.w[at]);
            }
            let mut check = nlp.evaluate(&primal.w[..given.len()], primal.row_values);
            for (&value, &weight) in primal.row_values.iter().zip(&*scales.weights) {
                check += weight.gt(Lanes::ZERO).keep(value);
            }
            nlp.differentiate(lambda, &mut self.gradients);
            let has_values = self.problem.reduce.all_sum(check).is_finite();
            undefined = undefined & !(has_values & scales.update(nlp, &self.problem, primal, &mut self.gradients).0);
            if !undefined.any() {
                break;
            }
        }
        self.end(undefined, Ending::NotANumber);
        lanes & !undefined
    }

    /// Puts each range near its row's value. Returns the lanes that have any bound.
    #[inline(always)]
    fn place_ranges(&mut self, lanes: Mask<L>) -> Mask<L> {
        let (layout, limits, primal) = (self.problem.layout, self.problem.limits, &mut self.variables.primal);
        for (at, slack) in (layout.variables..).zip(&layout.slacks[..layout.ranges]) {
            let (low, high, value) =
                (limits.row_low[slack.row], limits.row_high[slack.row], primal.row_values[slack.row]);
            let missed = (low - value).max(value - high);
            let margin = (self.scales.sizes[at] * RANGE_PUSH).max(missed);
            let margin = margin.max((low.is_finite().keep(low.abs()) + high.is_finite().keep(high.abs())) * 1e-13);
            let margin = margin.min((high - low) * 0.5);
            let placed = value.clamp(low + margin, high - margin);
            primal.w[at] = lanes.select(limits.is_ranged(slack.row).keep(placed), primal.w[at]);
        }
        let mut has_bounds = Mask::NONE;
        for (at, &bound) in self.problem.bounds().iter().enumerate() {
            let (limit, value) = (self.problem.bound_values[at], primal.w[bound.unknown]);
            let distance = limit.is_finite().select(distance(bound, limit, value, Lanes::ONE), -limit);
            primal.distances[at] = lanes.select(distance, primal.distances[at]);
            has_bounds = has_bounds | limit.is_finite();
        }
        self.problem.reduce.all_max(has_bounds.keep(Lanes::ONE)).gt(Lanes::ZERO)
    }

    /// With the variables and ranges held, puts the penalised slacks and all multipliers on the central path. That
    /// meets the equation of every row that has such slacks.
    #[inline(never)]
    pub(super) fn recentre(&mut self, nlp: &mut dyn Nlp<L>, lanes: Mask<L>) {
        self.problem.update(&mut self.scales);
        let (problem, layout, mu) = (&self.problem, self.problem.layout, self.barrier.mu);
        let Variables { primal, lambda, z } = &mut self.variables;
        let penalised = layout.variables + layout.ranges..problem.unknowns();
        if problem.reduce.all_any(!penalised.is_empty()) {
            primal.w[penalised].iter_mut().for_each(|slack| *slack = (!lanes).keep(*slack));
            problem.evaluate(nlp, self.scales.weights, primal);
        }
        for (at, slack) in problem.slacks().iter().enumerate().skip(layout.ranges) {
            let (cost, bound) = (problem.slack_costs[at], layout.simple_bounds + at - layout.ranges);
            let missed = primal.residuals[slack.row] * cost * slack.sign;
            let larger = (missed * missed + mu * mu).sqrt() + missed.abs();
            let value = (mu + missed.gt(Lanes::ZERO).select(larger, mu * mu / larger)) / (cost * 2.0);
            let placed = lanes & cost.gt(Lanes::ZERO);
            primal.w[layout.variables + at] += placed.keep(value);
            primal.distances[bound] = placed.select(value, primal.distances[bound]);
        }
        for (at, bound) in problem.bounds().iter().enumerate() {
            let central = mu / primal.distances[at];
            z[at] = lanes.select(central, z[at]);
            let Some(slack) = bound.unknown.checked_sub(layout.variables) else { continue };
            let (lambda, sign) = (&mut lambda[layout.slacks[slack].row], layout.slacks[slack].sign);
            if slack < layout.ranges {
                *lambda -= (lanes & problem.elastic.equals(Lanes::ZERO)).keep(central * bound.sign);
            } else if sign < 0.0 {
                let of_excess = z[at - 1];
                *lambda = (lanes & central.gt(Lanes::ZERO)).select((central - of_excess) * 0.5, *lambda);
            }
        }
        problem.evaluate(nlp, self.scales.weights, primal);
        self.search.filter.clear(lanes);
        self.progress.short_steps = (!lanes).keep(self.progress.short_steps);
    }
}

/// Where the solves that saved `warm` found no feasible point, the constraints may have been missed the least only
/// locally. There `x` becomes a guess near `start`, and another one each time.
pub(crate) fn guess_anew<const L: usize>(
    limits: Limits<'_, L>,
    warm: &[Lanes<L>],
    start: &[Lanes<L>],
    x: &mut [Lanes<L>],
) {
    for lane in (0..L).filter(|&lane| warm[0].0[lane] < 0.0) {
        let guess = 6 + (-warm[0].0[lane]) as usize % 12;
        for (at, (x, start)) in x.iter_mut().zip(start).enumerate() {
            let size = start.abs().max(Lanes::ONE).min(limits.high[at] - limits.low[at]);
            x.0[lane] = start.0[lane] + size.0[lane] * displacement(guess, at);
        }
    }
}

/// How far a guess moves a variable, in its size: not at all, then ever further up, down and both ways at random.
fn displacement(guess: usize, variable: usize) -> f64 {
    let Some(guess) = guess.checked_sub(1) else { return 0.0 };
    let (reach, noise) = (0.03 * 4.0_f64.powi((guess / 6) as i32), scatter(guess, variable));
    match guess % 6 {
        0 => reach * (1.0 + 0.5 * noise),
        1 => -reach * (1.0 + 0.5 * noise),
        _ => 2.0 * reach * noise,
    }
}

/// A reproducible number in [-1, 1) with no pattern.
pub(crate) fn scatter(seed: usize, position: usize) -> f64 {
    let mut bits = ((seed as u64) << 32 | position as u64).wrapping_add(1);
    for _ in 0..2 {
        bits = bits.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        bits ^= bits >> 29;
    }
    (bits >> 11) as f64 / (1_u64 << 52) as f64 - 1.0
}
