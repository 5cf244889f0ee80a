//! The Newton direction, with the slacks and the bound multipliers eliminated.

use super::{Interior, Nlp};
use crate::simd::{Lanes, Mask};

/// The share of the way to a bound that a step must leave.
pub(super) const MARGIN: f64 = 0.005;
pub(super) const LEAST_FLATNESS: f64 = 1e-10;
pub(super) const LEAST_LOOSENESS: f64 = 1e-12;
const MOST_LOOSENESS: f64 = 1e-7;
/// Lets a Hessian that is singular but for rounding count as convex.
const ROUNDING_ALLOWANCE: f64 = 1e-13;
const MOST_CONVEXIFICATION: f64 = 1e30;
/// The factors by which the convexification falls from step to step, and rises when it was too little.
const CONVEXIFICATION_FALL: f64 = 2.0;
const CONVEXIFICATION_RISE: f64 = 3.0;
/// It only sets scales, so a whole model saves a pass over its agents in most steps.
const OLDEST_COMPLIANCE: usize = 3;
const MOST_REFINEMENTS: usize = 6;
/// Squared relative residuals: good enough to stop refining, and too poor to use.
const REFINED: f64 = 1e-14;
const UNUSABLE: f64 = 1e-5;

/// The measures of a direction. Its components are in `steps`, `side_steps` and the rows of `solution`.
pub(super) struct Direction<const L: usize> {
    /// The derivatives were finite.
    pub defined: Mask<L>,
    /// There is a direction; elsewhere it is 0.
    pub found: Mask<L>,
    /// The multiple of `stiffness` that was added to the Hessian.
    pub convexified: Lanes<L>,
    /// The size of the numbers that the cost is summed from, which sets its rounding error.
    pub magnitude: Lanes<L>,
    /// The squared Newton decrement: the error before the step, in units of cost.
    pub energy: Lanes<L>,
    /// Of the barrier problem's cost.
    pub slope: Lanes<L>,
    /// The change of the Lagrangian, at the new multipliers and with no barrier, if all is quadratic.
    pub predicted: Lanes<L>,
    /// The largest new multiplier of a constraint, times its row's magnitude.
    pub strain: Lanes<L>,
    /// The longest steps, up to 1, that keep distances and bound multipliers positive.
    pub primal_room: Lanes<L>,
    pub dual_room: Lanes<L>,
}

impl<const L: usize> Interior<'_, L> {
    #[inline(always)]
    pub(super) fn direction(&mut self, nlp: &mut dyn Nlp<L>) -> Direction<L> {
        let (mut defined, mut magnitude) = self.measure(nlp);
        if self.follow_iterate(nlp) {
            (defined, magnitude) = self.measure(nlp);
        }
        self.add_barrier();
        self.eliminate_slacks();
        let (found, convexified) = self.solve_convexified(nlp, self.running & defined);
        let zero = Lanes::ZERO;
        let mut direction = Direction {
            defined,
            found,
            convexified,
            magnitude,
            energy: zero,
            slope: zero,
            predicted: zero,
            strain: zero,
            primal_room: zero,
            dual_room: zero,
        };
        self.recover(&mut direction);
        if self.is_whole && self.has_sides() {
            self.lengthen(nlp, &mut direction);
        }
        direction
    }

    /// Updates the scales from the derivatives. Returns where those are finite, and the cost's magnitude.
    #[inline(always)]
    pub(super) fn measure(&mut self, nlp: &mut dyn Nlp<L>) -> (Mask<L>, Lanes<L>) {
        let (mut check, mut magnitude) = (Lanes::ZERO, self.once(self.now.cost.abs()));
        // At a high price, the cost is mostly that of the missed constraints.
        let unit = self.unit.max(self.elastic * 0.01);
        for at in 0..self.layout.variables {
            let x = self.now.unknowns[at].abs();
            let size = self.size(at, x);
            let free = size.gt(Lanes::ZERO);
            let (slope, force) = (free.keep(self.slopes.cost[at]), free.keep(-self.slopes.lagrangian[at]));
            let curvature = free.keep(self.slopes.curvature[at]);
            let stiffness = (unit / (size * size)).max(curvature.abs());
            (self.slopes.cost[at], self.forces[at], self.slopes.curvature[at]) = (slope, force, curvature);
            (self.sizes[at], self.stiffness[at]) = (size, stiffness);
            self.correction[at] = Lanes::ONE / stiffness;
            check += force + curvature;
            magnitude += (slope.abs() + (slope + force).abs()) * x;
        }
        if self.is_whole && self.compliance_age < OLDEST_COMPLIANCE {
            self.compliance_age += 1;
            let [check, magnitude] = self.totals([check, magnitude]);
            return (check.is_finite(), magnitude);
        }
        self.compliance_age = 0;
        nlp.row_squares(&self.correction[..self.layout.variables], self.compliance);
        for (compliance, &weight) in self.compliance.iter_mut().zip(&*self.weights) {
            check += weight.gt(Lanes::ZERO).keep(*compliance);
            let flat = compliance.equals(Lanes::ZERO);
            if flat.any() {
                *compliance = flat.select(Lanes::ONE / (weight * weight * unit), *compliance);
            }
        }
        let [check, magnitude] = self.totals([check, magnitude]);
        (check.is_finite(), magnitude)
    }

    #[inline(always)]
    fn add_barrier(&mut self) {
        let layout = self.layout;
        self.barrier_curvature[..layout.variables + self.slacks].fill(Lanes::ZERO);
        for (at, slack) in layout.slacks[..self.slacks].iter().enumerate() {
            let mut slope = self.prices[at] - self.multipliers[slack.row] * slack.sign;
            if at >= layout.ranges {
                // A multiplier next to its penalty leaves only rounding here, but the side's multiplier has the digits.
                let exact = self.side_multipliers[layout.bound_sides + at - layout.ranges];
                slope = (slope - exact).abs().le(self.prices[at] * 1e-14).select(exact, slope);
            }
            self.forces[layout.variables + at] = -slope;
        }
        for (at, side) in self.sides().iter().enumerate() {
            let inverse = Lanes::ONE / self.now.distances[at];
            self.inverse_distances[at] = inverse;
            self.barrier_curvature[side.unknown] += self.side_multipliers[at] * inverse;
            self.forces[side.unknown] += self.barrier * (inverse - self.damping[at]) * side.sign;
        }
    }

    /// Forms the right side. Leaves the slacks' `barrier_curvature` inverted, and their sum by row in `correction`.
    #[inline(always)]
    fn eliminate_slacks(&mut self) {
        let variables = self.layout.variables;
        self.right_side[..variables].copy_from_slice(&self.forces[..variables]);
        for row in 0..self.layout.rows {
            self.right_side[variables + row] = -self.now.residuals[row];
        }
        for (at, slack) in self.layout.slacks[..self.slacks].iter().enumerate() {
            let curvature = self.barrier_curvature[variables + at];
            let give = curvature.gt(Lanes::ZERO).keep(Lanes::ONE / curvature);
            self.barrier_curvature[variables + at] = give;
            self.right_side[variables + slack.row] += self.forces[variables + at] * give * slack.sign;
        }
    }

    #[inline(always)]
    fn set_diagonal(&mut self, convexified: Lanes<L>) {
        let (variables, infinite) = (self.layout.variables, Lanes::splat(f64::INFINITY));
        for at in 0..variables {
            let (curvature, stiffness) = (self.slopes.curvature[at], self.stiffness[at]);
            let least = curvature.equals(Lanes::ZERO).keep(stiffness * self.history.flatness);
            let added = self.barrier_curvature[at].max(least) + curvature.abs() * ROUNDING_ALLOWANCE;
            self.diagonal[at] = self.sizes[at].gt(Lanes::ZERO).select(added + stiffness * convexified, infinite);
            self.error_weights[at] = Lanes::ONE / (self.diagonal[at] + stiffness);
        }
        let of_rows = &mut self.diagonal[variables..];
        of_rows.fill(Lanes::ZERO);
        for (at, slack) in self.layout.slacks[..self.slacks].iter().enumerate() {
            of_rows[slack.row] += self.barrier_curvature[variables + at];
        }
        for (row, diagonal) in of_rows.iter_mut().enumerate() {
            let (binds, compliance) = (self.weights[row].gt(Lanes::ZERO), self.compliance[row]);
            self.error_weights[variables + row] = binds.keep(Lanes::ONE / (*diagonal + compliance));
            *diagonal = -binds.select(diagonal.max(compliance * self.history.looseness), infinite);
        }
    }

    /// Adds to the Hessian until the inertia is that of a minimum and the system can be solved accurately.
    #[inline(always)]
    fn solve_convexified(&mut self, nlp: &mut dyn Nlp<L>, mut wanted: Mask<L>) -> (Mask<L>, Lanes<L>) {
        let last = self.history.convexified;
        let lower = (last / CONVEXIFICATION_FALL).max(Lanes::splat(1e-14));
        let hopeful = self.history.doubt.gt(Lanes::ZERO).keep(lower);
        let first = last.gt(Lanes::ZERO).select(lower, Lanes::splat(1e-3));
        let mut rise = last.gt(Lanes::ZERO).select(Lanes::splat(CONVEXIFICATION_RISE), Lanes::splat(20.0));
        let mut convexified = hopeful;
        loop {
            self.set_diagonal(convexified);
            let surplus = nlp.factor(self.diagonal);
            let mut wrong = wanted & !surplus.equals(Lanes::ZERO);
            let mut unstable = wanted & !surplus.ge(Lanes::ZERO);
            if !wrong.any() {
                unstable = self.solve_refined(nlp, wanted);
                wrong = unstable;
            }
            if !wrong.any() {
                self.history.convexified = convexified.gt(Lanes::ZERO).select(convexified, last);
                let rose = convexified.gt(hopeful);
                self.history.doubt = rose.select(Lanes::splat(2.0), self.history.doubt - Lanes::ONE);
                return (wanted, convexified);
            }
            let loosen = unstable & self.history.looseness.lt(Lanes::splat(MOST_LOOSENESS));
            self.history.looseness = loosen.select(self.history.looseness * 1e3, self.history.looseness);
            let is_begun = convexified.gt(Lanes::ZERO);
            convexified = (wrong & !loosen).select(is_begun.select(convexified * rise, first), convexified);
            rise = (wrong & is_begun).select((rise * 2.0).min(Lanes::splat(20.0)), rise);
            wanted = wanted & convexified.lt(Lanes::splat(MOST_CONVEXIFICATION));
        }
    }

    /// Returns the lanes in which refinement did not reach a usable solution.
    #[inline(always)]
    fn solve_refined(&mut self, nlp: &mut dyn Nlp<L>, wanted: Mask<L>) -> Mask<L> {
        self.solution.copy_from_slice(self.right_side);
        nlp.solve(self.solution);
        let (mut refining, mut last_error) = (wanted, Lanes::splat(f64::INFINITY));
        let mut round = 0;
        loop {
            self.correction.copy_from_slice(self.right_side);
            nlp.subtract_product(self.solution, self.correction);
            let (mut error, mut scale) = (Lanes::ZERO, Lanes::ZERO);
            for at in 0..self.solution.len() {
                let (weight, side) = (self.error_weights[at], self.right_side[at]);
                let counts = weight.gt(Lanes::ZERO);
                let residual = counts.keep(self.correction[at] - self.diagonal[at] * self.solution[at]);
                self.correction[at] = residual;
                error += residual * residual * weight;
                scale += side * side * weight;
            }
            let [error, scale] = self.totals([error, scale]);
            refining = refining & error.gt(scale * REFINED) & error.lt(last_error * 0.25);
            round += 1;
            if !refining.any() || round > MOST_REFINEMENTS {
                return wanted & !error.le(scale * UNUSABLE);
            }
            last_error = error;
            nlp.solve(self.correction);
            for (solution, &correction) in self.solution.iter_mut().zip(&*self.correction) {
                *solution += refining.keep(correction);
            }
        }
    }

    /// Finds the steps of what was eliminated, and measures the direction.
    #[inline(always)]
    fn recover(&mut self, direction: &mut Direction<L>) {
        let (variables, found) = (self.layout.variables, direction.found);
        let (mut descent, mut slope, mut repair, mut strain) = (Lanes::ZERO, Lanes::ZERO, Lanes::ZERO, Lanes::ZERO);
        for at in 0..variables {
            let step = found.keep(self.solution[at]);
            self.steps[at] = step;
            descent += step * self.forces[at];
            slope += step * self.slopes.cost[at];
        }
        for row in 0..self.layout.rows {
            let step = found.keep(self.solution[variables + row]);
            self.solution[variables + row] = step;
            repair += step * self.now.residuals[row];
            let multiplier = self.limits.is_hard(row).keep((self.multipliers[row] + step).abs());
            strain = strain.max(multiplier / self.weights[row]);
        }
        for (at, slack) in self.layout.slacks[..self.slacks].iter().enumerate() {
            let (force, pull) = (self.forces[variables + at], self.solution[variables + slack.row] * slack.sign);
            let step = found.keep((force + pull) * self.barrier_curvature[variables + at]);
            self.steps[variables + at] = step;
            descent += step * force;
            slope += step * self.prices[at];
        }
        let (mut growth, mut bending) = (Lanes::ZERO, Lanes::ZERO);
        let (mut primal_fall, mut dual_fall) = (Lanes::splat(1.0 - MARGIN), Lanes::splat(1.0 - MARGIN));
        for (at, side) in self.sides().iter().enumerate() {
            let (step, multiplier) = (self.steps[side.unknown] * side.sign, self.side_multipliers[at]);
            let relative = step * self.inverse_distances[at];
            let change = found.keep(self.barrier * self.inverse_distances[at] - multiplier - multiplier * relative);
            self.side_steps[at] = change;
            growth += relative - self.damping[at] * step;
            bending += multiplier * relative * step;
            primal_fall = primal_fall.max(-relative);
            dual_fall = dual_fall.max(-change / multiplier);
        }
        let [descent, slope, repair, growth, bending] = self.totals([descent, slope, repair, growth, bending]);
        let [strain, primal_fall, dual_fall] = self.maxima([strain, primal_fall, dual_fall]);
        let curvature = descent + repair;
        direction.energy = curvature.abs() + repair.abs();
        direction.slope = slope - self.barrier * growth;
        direction.predicted = self.barrier * growth - (curvature + bending) * 0.5;
        direction.strain = strain;
        direction.primal_room = Lanes::splat(1.0 - MARGIN) / primal_fall;
        direction.dual_room = Lanes::splat(1.0 - MARGIN) / dual_fall;
    }
}
