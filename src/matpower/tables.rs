//! A network as the built-in model and its tables.

use super::costs::steepest;
use super::network::{Branch, Bus, Generator, Network};
use crate::Data;

/// A line that ends in the name of a feature is left out for a grid that does not have it.
const MODEL: &str = include_str!("grid.consort");

/// The model's text and its data.
pub(super) fn fill(network: &Network) -> (String, Data) {
    let mut data = components(network);
    let extras = Extras::new(&network.generators);
    let mut unused = Vec::new();
    let mut used = |feature: &'static str, rows: usize| {
        unused.extend((rows == 0).then_some(feature));
        rows > 0
    };
    if used("# reactive costs", extras.reactive.len()) {
        data = data.rows("reactive_costs", ["generator", "c2", "c1", "c0"], &extras.reactive);
    }
    if used("# costs above degree 2", extras.terms.len()) {
        data = data.rows("terms", ["generator", "reactive", "degree", "coefficient"], &extras.terms);
    }
    if used("# piecewise-linear costs", extras.curves.len()) {
        data = data.rows("curves", ["id", "generator", "reactive", "scale"], &extras.curves);
        data = data.rows("segments", ["curve", "slope", "intercept"], &extras.segments);
    }
    if used("# capability curves", extras.cuts.len()) {
        data = data.rows("cuts", ["generator", "p", "q", "limit"], &extras.cuts);
    }
    if used("# dispatchable loads", extras.loads.len()) {
        data = data.rows("loads", ["generator", "ratio"], &extras.loads);
    }
    let lines = MODEL.lines().filter(|line| !unused.iter().any(|feature| line.ends_with(feature)));
    (lines.flat_map(|line| [line, "\n"]).collect(), data)
}

fn id(row: usize) -> f64 {
    (row + 1) as f64
}

fn components(network: &Network) -> Data {
    let number = |bus: usize| network.buses[bus].number;
    let bus = |bus: &Bus| {
        let Bus { demand: [pd, qd], shunt: [gs, bs], voltage: [vmin, vmax], .. } = *bus;
        [bus.number, f64::from(bus.reference), bus.angle, pd, qd, gs, bs, vmin, vmax]
    };
    let generator = |unit: &Generator| {
        let ([pmin, pmax], [qmin, qmax], [c2, c1, c0]) = (unit.real, unit.reactive, unit.costs[0].quadratic());
        [id(unit.row), number(unit.bus), pmin, pmax, qmin, qmax, c2, c1, c0]
    };
    let branch = |&Branch { row, from, to, r, x, charging, tap, shift, rating, angle: [low, high] }| {
        [id(row), number(from), number(to), r, x, charging, tap, shift, rating, low, high]
    };
    let buses: Vec<_> = network.buses.iter().map(bus).collect();
    let generators: Vec<_> = network.generators.iter().map(generator).collect();
    let branches: Vec<_> = network.branches.iter().map(branch).collect();
    let titles = ["id", "from", "to", "r", "x", "charging", "tap", "shift", "rating", "angle_min", "angle_max"];
    Data::new()
        .rows("buses", ["id", "reference", "angle", "pd", "qd", "gs", "bs", "vmin", "vmax"], &buses)
        .rows("generators", ["id", "bus", "pmin", "pmax", "qmin", "qmax", "c2", "c1", "c0"], &generators)
        .rows("branches", titles, &branches)
}

/// The rows of the tables that PGLib's model does not have.
#[derive(Default)]
struct Extras {
    reactive: Vec<[f64; 4]>,
    terms: Vec<[f64; 4]>,
    curves: Vec<[f64; 4]>,
    segments: Vec<[f64; 3]>,
    cuts: Vec<[f64; 4]>,
    loads: Vec<[f64; 2]>,
}

impl Extras {
    fn new(generators: &[Generator]) -> Self {
        let mut extras = Self::default();
        for unit in generators {
            let generator = id(unit.row);
            let [c2, c1, c0] = unit.costs[1].quadratic();
            if [c2, c1, c0] != [0.0; 3] {
                extras.reactive.push([generator, c2, c1, c0]);
            }
            for (cost, reactive) in unit.costs.iter().zip([0.0, 1.0]) {
                let higher = cost.coefficients.iter().enumerate().skip(3).filter(|(_, value)| **value != 0.0);
                extras.terms.extend(higher.map(|(degree, &value)| [generator, reactive, degree as f64, value]));
                if !cost.lines.is_empty() {
                    // Divided by its steepest slope, a curve's height is of the size of the power.
                    let (curve, scale) = (id(extras.curves.len()), steepest(&cost.lines));
                    extras.curves.push([curve, generator, reactive, scale]);
                    extras.segments.extend(cost.lines.iter().map(|line| [curve, line[0] / scale, line[1] / scale]));
                }
            }
            extras.cuts.extend(unit.cuts.iter().map(|&[p, q, limit]| [generator, p, q, limit]));
            extras.loads.extend(unit.ratio.map(|ratio| [generator, ratio]));
        }
        extras
    }
}
