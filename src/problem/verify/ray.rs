//! Evidence of unboundedness: a path from a feasible point on which the constraints hold and the objective keeps falling.

use crate::problem::{Point, Problem};

/// The path is followed from this distance, in steps of this factor.
const FIRST: f64 = 1e15;
const STRIDE: f64 = 1e3;
const STEPS: i32 = 9;
/// A cost that mixes variables, as (x − y)², is all rounding error beyond this step.
const STEPS_OF_MIXED_COSTS: i32 = 4;
/// A variable that has moved by less than one of these shares of the leading one, each in its length, is held still.
const STILL: [f64; 3] = [1e-14, 1e-9, 1e-4];
/// The miss that the direction's own error may cause, and the least fall relative to the costs' variation.
const DRIFT: f64 = 1e-10;
/// The slow variables are sped up tenfold this often. A miss that then sets in below `FAINT` was there all along.
const SPEED_UPS: i32 = 16;
const FAINT: f64 = 1e-6;

/// The variable that moves fastest on the path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Leader {
    Entry(usize),
    Agent {
        family: usize,
        agent: usize,
    },
    /// A variable that another rank holds.
    Elsewhere,
}

/// A variable that no bound stops.
struct Move {
    owner: Leader,
    /// In the point's entries or variables.
    place: usize,
    change: f64,
    /// The change over its length.
    growth: f64,
}

impl Problem {
    /// Whether the objective falls without end from `origin`, on a ray or a parabola in the direction from `near` to `far`.
    pub fn follow_ray(&self, origin: &Point, [near, far]: [&Point; 2], tolerance: f64) -> Option<Leader> {
        let at_origin = self.verify(origin, tolerance);
        if !at_origin.is_feasible() {
            return None;
        }
        let moves = self.moves(near, far, &self.verify(near, tolerance).lengths);
        let most = |figure: fn(&Move) -> f64| moves.iter().map(figure).fold(0.0, f64::max);
        let [growth, change] = self.ranks().largest_of([most(|it| it.growth), most(|it| it.change.abs())]);
        let first = at_origin.lengths.iter().copied().fold(FIRST, f64::max) / change;
        let is_mixed = self.units().forms.iter().any(|forms| forms.last().is_some_and(|cost| !cost.is_separable()));
        let steps_of_costs = if self.ranks().anywhere(is_mixed) { STEPS_OF_MIXED_COSTS } else { STEPS };

        let moving = |still: f64| moves.iter().filter(move |it| it.growth > still * growth);
        let is_slow = |it: &Move| it.growth < STILL[2] * growth || it.change.abs() < STILL[2] * change;
        let verify_at = |(still, is_parabola): (f64, bool), along: f64, speed_up: f64| {
            let mut point = origin.clone();
            for it in moving(still) {
                let factor = if is_parabola && it.growth < STILL[2] * growth { along.sqrt() } else { along };
                let shift = factor * it.change * if is_slow(it) { speed_up } else { 1.0 };
                match it.owner {
                    Leader::Entry(_) => point.entries[it.place] += shift,
                    _ => point.variables[it.place] += shift,
                }
            }
            // A row may keep the origin's excess, but not its miss, which would be an excess without end.
            self.verify_beyond(&point, tolerance, 10.0 * at_origin.excess)
        };
        // ‖(x, y)‖ ≤ y forbids any move of x, but one of 10⁻⁶ y misses it by only 10⁻¹².
        let hides_miss = |path: (f64, bool)| {
            let mut misses = (1..=SPEED_UPS).map(|power| verify_at(path, first, 10f64.powi(power)).miss);
            self.ranks().anywhere(moving(path.0).any(is_slow))
                && misses.find(|&miss| miss > DRIFT).is_some_and(|miss| miss < FAINT)
        };
        let falls = |path: (f64, bool)| {
            let (mut cost, mut fall) = (self.sense() * at_origin.objective, 0.0);
            (0..STEPS).all(|step| {
                let found = verify_at(path, first * STRIDE.powi(step), 1.0);
                let now = std::mem::replace(&mut cost, self.sense() * found.objective) - cost;
                let before = std::mem::replace(&mut fall, if step == 0 { 0.0 } else { now });
                let has_fallen = now >= 0.999 * before && now > DRIFT * found.gap.variation;
                !found.violation.is_nan() && found.miss <= DRIFT && (has_fallen || step >= steps_of_costs)
            })
        };
        let mut paths = STILL.map(|still| (still, false)).into_iter().chain([(STILL[0], true)]);
        let leader = moves.iter().find(|it| it.growth == growth).map_or(Leader::Elsewhere, |it| it.owner);
        (growth > 0.0 && growth.is_finite() && paths.any(|path| falls(path) && !hides_miss(path))).then_some(leader)
    }

    fn moves(&self, origin: &Point, far: &Point, lengths: &[f64]) -> Vec<Move> {
        let mut moves = Vec::new();
        let mut add = |owner: Leader, place: usize, change: f64, [low, high, length]: [f64; 3]| {
            if (change > 0.0 && high == f64::INFINITY) || (change < 0.0 && low == f64::NEG_INFINITY) {
                moves.push(Move { owner, place, change, growth: change.abs() / length });
            }
        };
        for (at, entry) in self.entries.iter().enumerate().filter(|(_, entry)| !entry.is_total) {
            let limits = [entry.low, entry.high, lengths[entry.coupling as usize]];
            add(Leader::Entry(at), at, far.entries[at] - origin.entries[at], limits);
        }
        for (at, family) in self.families.iter().enumerate() {
            for agent in 0..family.agents.len() {
                let (low, high) = (family.low.numbers(agent / family.lanes), family.high.numbers(agent / family.lanes));
                for (variable, length) in self.lengths_in(at, lengths).take(family.shape.privates).enumerate() {
                    let place = family.starts.variables + family.place(agent, variable, family.shape.variables());
                    let in_block = variable * family.lanes + agent % family.lanes;
                    let change = far.variables[place] - origin.variables[place];
                    add(Leader::Agent { family: at, agent }, place, change, [low[in_block], high[in_block], length]);
                }
            }
        }
        moves
    }
}
