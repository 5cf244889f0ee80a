//! The parts of a case that are in service, checked, in per unit and radians.

use crate::disjoint::Sets;
use rustc_hash::FxHashMap;

use super::case::{Case, Row};
use super::columns::{branch, bus, generator};
use super::costs::{Cost, read_costs};
use super::script::{Fault, Run};

/// MATPOWER takes a rating of this many MVA for none.
const UNLIMITED_RATING: f64 = 1e10;

pub(super) struct Network {
    pub buses: Vec<Bus>,
    pub generators: Vec<Generator>,
    pub branches: Vec<Branch>,
}

pub(super) struct Bus {
    /// In the case's matrix, from 0.
    pub row: usize,
    pub number: f64,
    pub reference: bool,
    /// A reference's own angle; for another bus, that of its island's reference.
    pub angle: f64,
    /// Real and reactive.
    pub demand: [f64; 2],
    /// Conductance and susceptance.
    pub shunt: [f64; 2],
    pub voltage: [f64; 2],
}

pub(super) struct Generator {
    pub row: usize,
    /// A position in `Network::buses`.
    pub bus: usize,
    pub real: [f64; 2],
    pub reactive: [f64; 2],
    /// Of real and of reactive power.
    pub costs: [Cost; 2],
    /// `[a, b, c]` for `a p + b q <= c`.
    pub cuts: Vec<[f64; 3]>,
    /// Reactive over real power, for a dispatchable load that keeps its power factor.
    pub ratio: Option<f64>,
}

impl Generator {
    /// A dispatchable load that may have reactive power.
    fn is_reactive_load(&self) -> bool {
        self.real[0] < 0.0 && self.real[1] == 0.0 && self.reactive != [0.0; 2]
    }

    /// The limits of a dispatchable load give its power factor, if one of the reactive ones is 0.
    fn hold_power_factor(&mut self) {
        let ([0.0, limit] | [limit, 0.0]) = self.reactive else { return };
        let ratio = limit / self.real[0];
        if self.is_reactive_load() && ratio.is_normal() {
            // The real limits now imply the reactive ones, and twins would leave their multipliers undetermined.
            (self.ratio, self.reactive) = (Some(ratio), [f64::NEG_INFINITY, f64::INFINITY]);
        }
    }
}

pub(super) struct Branch {
    pub row: usize,
    pub from: usize,
    pub to: usize,
    pub r: f64,
    pub x: f64,
    pub charging: f64,
    pub tap: f64,
    pub shift: f64,
    pub rating: f64,
    pub angle: [f64; 2],
}

/// Each bus number's position in `Network::buses`, or `None` if it is isolated.
struct Numbers(FxHashMap<u64, Option<usize>>);

impl Numbers {
    fn find(&self, row: Row, column: usize) -> Run<Option<usize>> {
        let number = row.get(column);
        let found = whole(number).and_then(|number| self.0.get(&number)).copied();
        found.ok_or_else(|| row.fault(format!("there is no bus {number}")))
    }
}

fn whole(number: f64) -> Option<u64> {
    (number.fract() == 0.0 && (0.0..1e15).contains(&number)).then_some(number as u64)
}

impl Network {
    pub fn new(case: &Case, warnings: &mut Vec<Fault>) -> Run<Self> {
        let (buses, numbers) = read_buses(case)?;
        let mut network = Self { buses, generators: Vec::new(), branches: Vec::with_capacity(case.branches.len()) };
        for row in case.generators.rows() {
            if let (Some(bus), true) = (numbers.find(row, generator::BUS)?, row.finite(generator::STATUS)? > 0.0) {
                network.generators.push(read_generator(row, bus, case.base)?);
            }
        }
        if network.generators.is_empty() {
            return Err(Fault { at: case.generators.at, cause: "no generator is in service".into() });
        }
        for row in case.branches.rows() {
            let ends = numbers.find(row, branch::FROM)?.zip(numbers.find(row, branch::TO)?);
            if let (Some(ends), true) = (ends, row.finite(branch::STATUS)? != 0.0) {
                network.branches.push(read_branch(row, ends, case.base)?);
            }
        }
        read_costs(case, &mut network.generators, warnings)?;
        network.warn_of_generators(case, warnings);
        network.anchor_islands(case, warnings)?;
        Ok(network)
    }

    /// MATPOWER refuses these, but they have a plain meaning, and some of PGLib's cases have such loads.
    fn warn_of_generators(&self, case: &Case, warnings: &mut Vec<Fault>) {
        let row = |unit: &Generator| case.generators.row(unit.row);
        let free = self.generators.iter().filter(|unit| unit.is_reactive_load() && unit.ratio.is_none());
        let cause = "a dispatchable load's power factor is left free; to hold it, make one of Qmin and Qmax 0, and the \
                     other and Pmin finite";
        warnings.extend(first_of(free.map(row), cause));

        let [p1, p2, ..] = generator::CAPABILITY;
        let flat = self.generators.iter().map(row).filter(|row| row.get(p1) == row.get(p2) && row.get(p1) != 0.0);
        warnings.extend(first_of(flat, "the capability curve is ignored, since Pc1 equals Pc2"));
    }

    /// Gives each island a reference, and starts its other angles there.
    fn anchor_islands(&mut self, case: &Case, warnings: &mut Vec<Fault>) -> Run<()> {
        let island = self.islands();
        let mut angles = vec![None; island.len()];
        for (bus, &island) in self.buses.iter().zip(&island).filter(|(bus, _)| bus.reference) {
            angles[island].get_or_insert(bus.angle);
        }
        let mut chosen = Vec::new();
        for (bus, &island) in self.buses.iter_mut().zip(&island).filter(|(bus, _)| !bus.reference) {
            if angles[island].is_none() {
                let row = case.buses.row(bus.row);
                (bus.reference, angles[island]) = (true, Some(row.finite(bus::VA)?.to_radians()));
                chosen.push(row);
            }
            bus.angle = angles[island].unwrap_or_default();
        }
        warnings.extend(first_of(chosen.into_iter(), "its island has no reference bus, so this bus's angle is fixed"));

        let mut supplied = vec![false; island.len()];
        self.generators.iter().for_each(|unit| supplied[island[unit.bus]] = true);
        let dark = self.buses.iter().zip(&island).filter(|(bus, island)| !supplied[**island] && bus.demand[0] > 0.0);
        let cause = "the bus has load, but no path to a generator in service; type 4 would leave it out";
        warnings.extend(first_of(dark.map(|(bus, _)| case.buses.row(bus.row)), cause));
        Ok(())
    }

    /// For each bus, the first bus of its island.
    fn islands(&self) -> Vec<usize> {
        let mut islands = Sets::new(self.buses.len());
        self.branches.iter().for_each(|branch| islands.join(branch.from as u32, branch.to as u32));
        (0..self.buses.len() as u32).map(|bus| islands.root(bus) as usize).collect()
    }
}

/// One warning for all these rows.
fn first_of<'a>(mut rows: impl Iterator<Item = Row<'a>>, cause: &str) -> Option<Fault> {
    let first = rows.next()?;
    Some(match rows.count() {
        0 => first.fault(cause),
        more => first.fault(format!("{cause} (and {more} more like it)")),
    })
}

fn read_buses(case: &Case) -> Run<(Vec<Bus>, Numbers)> {
    let mut buses = Vec::with_capacity(case.buses.len());
    let mut numbers = FxHashMap::with_capacity_and_hasher(case.buses.len(), Default::default());
    for row in case.buses.rows() {
        let (number, kind) = (row.get(bus::NUMBER), row.get(bus::TYPE));
        let key = whole(number).ok_or_else(|| row.bad_cell(bus::NUMBER, "a whole number from 0"))?;
        if ![1.0, 2.0, bus::REFERENCE, bus::ISOLATED].contains(&kind) {
            return Err(row.bad_cell(bus::TYPE, "1, 2, 3 or 4"));
        }
        if numbers.insert(key, (kind != bus::ISOLATED).then_some(buses.len())).is_some() {
            return Err(row.fault(format!("an earlier row is bus {number} too")));
        }
        if kind == bus::ISOLATED {
            continue;
        }
        let power = |column| row.finite(column).map(|power| power / case.base);
        let reference = kind == bus::REFERENCE;
        buses.push(Bus {
            row: row.position,
            number,
            reference,
            angle: if reference { row.finite(bus::VA)?.to_radians() } else { 0.0 },
            demand: [power(bus::PD)?, power(bus::QD)?],
            shunt: [power(bus::GS)?, power(bus::BS)?],
            voltage: row.interval(bus::VMIN, bus::VMAX)?,
        });
    }
    Ok((buses, Numbers(numbers)))
}

fn read_generator(row: Row, bus: usize, base: f64) -> Run<Generator> {
    let limits = |low, high| row.interval(low, high).map(|limits| limits.map(|limit| limit / base));
    let mut unit = Generator {
        row: row.position,
        bus,
        real: limits(generator::PMIN, generator::PMAX)?,
        reactive: limits(generator::QMIN, generator::QMAX)?,
        costs: Default::default(),
        cuts: read_capability(row, base)?,
        ratio: None,
    };
    unit.hold_power_factor();
    Ok(unit)
}

/// The sloped sides of a capability curve, where they cut into the box of limits.
fn read_capability(row: Row, base: f64) -> Run<Vec<[f64; 3]>> {
    let [p1, p2, min1, max1, min2, max2] = generator::CAPABILITY.map(|column| row.finite(column));
    let (p1, p2) = (p1?, p2?);
    if p1 == p2 {
        return Ok(Vec::new());
    }
    let [min1, max1, min2, max2] = [min1?, max1?, min2?, max2?];
    // A curve may repeat that the reactive power is fixed.
    if [min1, max1, min2, max2, row.get(generator::QMAX)] == [row.get(generator::QMIN); 5] {
        return Ok(Vec::new());
    }
    if p1 > p2 {
        return Err(row.fault("a capability curve needs Pc1 below Pc2"));
    }
    if max1 <= min1 && max2 <= min2 {
        return Err(row.fault("the capability curve is empty: it needs Qc1min below Qc1max, or Qc2min below Qc2max"));
    }
    let mut cuts = Vec::new();
    for (side, q1, q2, limit) in [(1.0, max1, max2, generator::QMAX), (-1.0, min1, min2, generator::QMIN)] {
        let slope = (q2 - q1) / (p2 - p1);
        let line = |p: f64| if slope == 0.0 { q1 } else { q1 + slope * (p - p1) };
        if [generator::PMIN, generator::PMAX].iter().any(|&end| side * line(row.get(end)) < side * row.get(limit)) {
            cuts.push([-slope, 1.0, line(0.0) / base].map(|term| side * term / slope.hypot(1.0)));
        }
    }
    Ok(cuts)
}

fn read_branch(row: Row, (from, to): (usize, usize), base: f64) -> Run<Branch> {
    let (r, x) = (row.finite(branch::R)?, row.finite(branch::X)?);
    if r * r + x * x == 0.0 {
        return Err(row.fault("r and x are both 0; give it a small impedance, or merge its two buses"));
    }
    let (tap, rating) = (row.finite(branch::TAP)?, row.limit(branch::RATE_A)?.abs());
    let [low, high] = match row.interval(branch::ANGMIN, branch::ANGMAX)? {
        [0.0, 0.0] => [-360.0, 360.0],
        limits => limits,
    };
    Ok(Branch {
        row: row.position,
        from,
        to,
        r,
        x,
        charging: row.finite(branch::B)?,
        tap: if tap == 0.0 { 1.0 } else { tap },
        shift: row.finite(branch::SHIFT)?.to_radians(),
        rating: if rating == 0.0 || rating >= UNLIMITED_RATING { f64::INFINITY } else { rating / base },
        angle: [
            if low <= -360.0 { f64::NEG_INFINITY } else { low.to_radians() },
            if high >= 360.0 { f64::INFINITY } else { high.to_radians() },
        ],
    })
}
