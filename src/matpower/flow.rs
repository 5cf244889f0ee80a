//! The power that flows at an operating point.

use nalgebra::Complex;

use super::multipliers::ConstraintPrices;
use super::network::{Branch, Network};
use crate::solution::{Series, Solution};

/// An answer's values and prices, in per unit, for the buses and generators in service.
pub(crate) struct Point {
    pub vm: Vec<f64>,
    pub va: Vec<f64>,
    /// Real and reactive, by generator.
    pub dispatch: [Vec<f64>; 2],
    /// Real and reactive, by bus.
    pub prices: [Vec<f64>; 2],
    pub(super) constraints: ConstraintPrices,
}

impl Point {
    /// From an answer to the built-in model.
    pub fn new(solution: &Solution) -> Self {
        let numbers = |series: Option<&Series>| series.map(|series| series.numbers().to_vec()).unwrap_or_default();
        let (values, prices) = (|name| numbers(solution.value(name)), |name| numbers(solution.price(name)));
        Self {
            vm: values("vm"),
            va: values("va"),
            dispatch: ["generator.pg", "generator.qg"].map(values),
            prices: ["p", "q"].map(prices),
            constraints: ConstraintPrices {
                ratings: ["branch.from_limit", "branch.to_limit"].map(prices),
                angles: prices("branch.angle_limit"),
                segments: prices("generator.segment"),
                cuts: prices("generator.capability"),
                power_factors: prices("generator.power_factor"),
            },
        }
    }
}

/// In MW, and in MVAr where there is a second number.
#[derive(Debug)]
pub(crate) struct Balance {
    pub generation: f64,
    /// In the branches.
    pub losses: f64,
    /// The most by which the power into any bus differs from the power out of it.
    pub mismatch: [f64; 2],
}

impl Branch {
    /// The real and reactive power that enters at the from end, and at the to end.
    pub(super) fn flows(&self, point: &Point) -> [f64; 4] {
        let magnitudes = [point.vm[self.from], point.vm[self.to]];
        self.powers(point, magnitudes, magnitudes)
    }

    /// The derivatives of the flows by the voltage magnitude at the from end, and by that at the to end.
    pub(super) fn flow_derivatives(&self, point: &Point) -> [[f64; 4]; 2] {
        let magnitudes = [point.vm[self.from], point.vm[self.to]];
        [[1.0, 0.0], [0.0, 1.0]].map(|unit| {
            let (first, second) = (self.powers(point, unit, magnitudes), self.powers(point, magnitudes, unit));
            std::array::from_fn(|flow| first[flow] + second[flow])
        })
    }

    /// V I* at the point's angles, with V of the first magnitudes and I driven by the second. It is linear in each.
    fn powers(&self, point: &Point, of_voltage: [f64; 2], of_current: [f64; 2]) -> [f64; 4] {
        let phasors = |[from, to]: [f64; 2]| {
            let from = Complex::from_polar(from / self.tap, point.va[self.from] - self.shift);
            [from, Complex::from_polar(to, point.va[self.to])]
        };
        let (voltage, [from, to]) = (phasors(of_voltage), phasors(of_current));
        let (series, charging) = ((from - to) / Complex::new(self.r, self.x), Complex::new(0.0, self.charging / 2.0));
        let [from, to] = [voltage[0] * (series + charging * from).conj(), voltage[1] * (charging * to - series).conj()];
        [from.re, from.im, to.re, to.im]
    }
}

impl Network {
    pub(super) fn balance(&self, point: &Point, base: f64) -> Balance {
        let drawn = self.buses.iter().zip(&point.vm);
        let mut excess: Vec<[f64; 2]> = drawn
            .map(|(bus, vm)| [-bus.demand[0] - bus.shunt[0] * vm * vm, -bus.demand[1] + bus.shunt[1] * vm * vm])
            .collect();
        let mut add = |bus: usize, p: f64, q: f64| excess[bus] = [excess[bus][0] + p, excess[bus][1] + q];
        for (at, unit) in self.generators.iter().enumerate() {
            add(unit.bus, point.dispatch[0][at], point.dispatch[1][at]);
        }
        let mut losses = 0.0;
        for branch in &self.branches {
            let [pf, qf, pt, qt] = branch.flows(point);
            add(branch.from, -pf, -qf);
            add(branch.to, -pt, -qt);
            losses += pf + pt;
        }
        // In the total order, NaN is the worst of all.
        let worst = |side: usize| excess.iter().map(|excess| excess[side].abs()).max_by(f64::total_cmp).unwrap_or(0.0);
        Balance {
            generation: base * point.dispatch[0].iter().sum::<f64>(),
            losses: base * losses,
            mismatch: [base * worst(0), base * worst(1)],
        }
    }
}
