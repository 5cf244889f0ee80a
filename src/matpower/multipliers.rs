//! The multipliers of a case's limits: how fast the cost falls as each is widened, in per unit and radians.
//!
//! An answer has the prices of constraints. A bound's multiplier is what they leave of the Lagrangian's derivative, in
//! which a constraint adds its price times (right side − left side).

use super::costs::steepest;
use super::flow::Point;
use super::network::Network;

/// A bound may bind within this share of its variable's range. Further off, the derivative is only the answer's error.
const NEAR: f64 = 0.01;

/// The prices of the model's named constraints, in the order of their tables.
#[derive(Default)]
pub(super) struct ConstraintPrices {
    /// Of the squared rating, at the from and at the to end.
    pub ratings: [Vec<f64>; 2],
    pub angles: Vec<f64>,
    pub segments: Vec<f64>,
    pub cuts: Vec<f64>,
    pub power_factors: Vec<f64>,
}

impl Network {
    /// For each bus, those of Vmax and Vmin.
    pub(super) fn voltage_multipliers(&self, point: &Point) -> Vec<[f64; 2]> {
        let [real, reactive] = &point.prices;
        let shunts = self.buses.iter().map(|bus| bus.shunt).enumerate();
        let mut derivatives: Vec<f64> =
            shunts.map(|(at, [gs, bs])| 2.0 * point.vm[at] * (real[at] * gs - reactive[at] * bs)).collect();
        for (at, branch) in self.branches.iter().enumerate() {
            let (ends, flows) = ([branch.from, branch.to], branch.flows(point));
            let weights: [f64; 4] = std::array::from_fn(|flow| {
                let (end, side) = (flow / 2, flow % 2);
                point.prices[side][ends[end]] - 2.0 * point.constraints.ratings[end][at] * flows[flow]
            });
            for (bus, rates) in ends.into_iter().zip(branch.flow_derivatives(point)) {
                derivatives[bus] += weights.iter().zip(rates).map(|(weight, rate)| weight * rate).sum::<f64>();
            }
        }
        let each = self.buses.iter().zip(&point.vm).zip(derivatives);
        each.map(|((bus, &vm), derivative)| by_sign(of_bounds(vm, bus.voltage, derivative))).collect()
    }

    /// For each generator, those of Pmax, Pmin, Qmax and Qmin. As in MATPOWER, they include a capability curve's.
    pub(super) fn generator_multipliers(&self, point: &Point) -> Vec<[f64; 4]> {
        let ConstraintPrices { segments, cuts, power_factors, .. } = &point.constraints;
        let (mut segments, mut cuts, mut power_factors) = (segments.iter(), cuts.iter(), power_factors.iter());
        let each = self.generators.iter().enumerate().map(|(at, unit)| {
            let mut of_curve = [0.0; 2];
            for (cut, price) in unit.cuts.iter().zip(&mut cuts) {
                of_curve = [0, 1].map(|side| of_curve[side] - price * cut[side]);
            }
            let tie = unit.ratio.iter().zip(&mut power_factors).next();
            let of_tie = tie.map_or([0.0; 2], |(ratio, price)| [price * ratio, -price]);
            let [[pmax, pmin], [qmax, qmin]] = [(0, unit.real), (1, unit.reactive)].map(|(side, limits)| {
                let (cost, power) = (&unit.costs[side], point.dispatch[side][at]);
                let (lines, scale) = (cost.lines.iter().zip(&mut segments), steepest(&cost.lines));
                let marginal = cost.derivative(power) + lines.map(|(line, price)| price * line[0] / scale).sum::<f64>();
                let derivative = marginal - point.prices[side][unit.bus] + of_curve[side] + of_tie[side];
                by_sign(of_bounds(power, limits, derivative) + of_curve[side])
            });
            [pmax, pmin, qmax, qmin]
        });
        each.collect()
    }

    /// For each branch, those of its rating at the from and at the to end, and of its least and greatest angle.
    pub(super) fn branch_multipliers(&self, point: &Point) -> Vec<[f64; 4]> {
        let ConstraintPrices { ratings, angles, .. } = &point.constraints;
        let each = self.branches.iter().enumerate().map(|(at, branch)| {
            let rating = if branch.rating.is_finite() { branch.rating } else { 0.0 };
            let [from, to] = [0, 1].map(|end| (-2.0 * rating * ratings[end][at]).max(0.0));
            let [greatest, least] = by_sign(-angles[at]);
            [from, to, least, greatest]
        });
        each.collect()
    }
}

/// The upper bound's multiplier less the lower one's.
fn of_bounds(value: f64, [low, high]: [f64; 2], derivative: f64) -> f64 {
    let range = if (high - low).is_finite() { high - low } else { value.abs().max(1.0) };
    let room = if derivative < 0.0 { high - value } else { value - low };
    if room <= NEAR * range { -derivative } else { 0.0 }
}

/// The upper limit's multiplier and the lower one's, from their difference.
fn by_sign(difference: f64) -> [f64; 2] {
    [difference.max(0.0), (-difference).max(0.0)]
}
