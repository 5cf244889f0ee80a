//! All that the iterations need in order to go on, on any back end.

use crate::problem::{Entry, Point, Problem, Role, Segment};
use crate::ranks::Ranks;
use crate::simd::AlignedVec;

/// Apart from the point, each array is by link. A link that is not coupled has `rho` and `y` of 0.
#[derive(Clone, Debug, Default)]
pub(crate) struct State {
    /// The agents' last answers, with the entries and prices that they were answering.
    pub point: Point,
    pub u: AlignedVec,
    /// `x̄ - z`.
    pub prox_centre: AlignedVec,
    pub y: AlignedVec,
    pub rho: AlignedVec,
    /// These two are empty until an outer loop runs.
    pub z: AlignedVec,
    pub lambda: AlignedVec,
    /// If set, the interior-point x-steps solve the barrier problem of this parameter, and leave the sum of its
    /// logarithms.
    pub barrier: Option<f64>,
    pub logarithms: f64,
}

impl State {
    /// Every link agrees with `point`, and the parts carry its prices. `penalties` are by coupling.
    pub fn at(problem: &Problem, mut point: Point, penalties: &[f64]) -> Self {
        let zeros = || AlignedVec::zeros(problem.links.len());
        let (mut u, mut y, mut rho) = (zeros(), zeros(), zeros());
        for (at, (entry, value)) in problem.entries.iter().zip(problem.true_entries(&point, &mut u).0).enumerate() {
            point.entries[at] = if value.is_finite() { value.clamp(entry.low, entry.high) } else { entry.start };
        }
        for (link, &segment) in problem.links.segments.iter().enumerate() {
            let Some(at) = problem.links.entry(link) else {
                u[link] = 0.0;
                continue;
            };
            let (entry, is_part) = (&problem.entries[at], segment.is_part());
            if !is_part {
                u[link] = point.entries[at];
            } else if !u[link].is_finite() {
                u[link] = 0.0;
            }
            if entry.role == Role::Coupled {
                rho[link] = penalties[entry.coupling as usize];
                y[link] = if is_part { point.prices[at] } else { 0.0 };
            }
        }
        Self { point, prox_centre: u.clone(), u, y, rho, ..Self::default() }
    }

    /// The agents' last answers, with the shared entries that suit those answers best. While the agents drift along
    /// together, these break the constraints far less than the entries that they were given.
    pub fn agreed_point(&self, problem: &Problem) -> Point {
        let (links, u, y, rho) = (&problem.links, &self.u[..], &self.y[..], &self.rho[..]);
        let is_shared = |entry: &Entry| !entry.is_total && entry.role == Role::Coupled;
        let sums = problem.all_sum_by_entry(is_shared, |at| {
            [
                links.sum(Segment::copies(at), |link| rho[link]),
                links.sum(Segment::copies(at), |link| rho[link] * u[link] + y[link]),
            ]
        });
        let each = problem.entries.iter().zip(sums).zip(&self.point.entries);
        let entries = each.map(|((entry, [quadratic, linear]), &given)| {
            is_shared(entry)
                .then(|| entry.minimiser(quadratic, linear))
                .filter(|value| value.is_finite())
                .unwrap_or(given)
        });
        let entries = entries.collect();
        Point { entries, ..self.point.clone() }
    }

    /// The agents' last answers, with the prices that followed them. Those are the ones that the agents' multipliers
    /// balance, however far the couplings are missed.
    pub fn repriced_point(&self, problem: &Problem) -> Point {
        let sums = problem.all_sum_by_entry(
            |entry| entry.is_total,
            |at| [problem.links.sum(Segment::parts(at), |link| self.y[link])],
        );
        let prices =
            sums.into_iter().enumerate().map(|(at, [sum])| sum / problem.links.uses(Segment::parts(at)).max(1) as f64);
        Point { prices: prices.collect(), ..self.point.clone() }
    }

    /// By coupling: the penalty of its first link, or 1 if it has none.
    pub fn penalties(&self, problem: &Problem) -> Vec<f64> {
        self.penalties_among(problem, Ranks::default())
    }

    /// As [`Self::penalties`], with the links of all ranks.
    pub fn all_penalties(&self, problem: &Problem) -> Vec<f64> {
        self.penalties_among(problem, problem.ranks())
    }

    fn penalties_among(&self, problem: &Problem, ranks: Ranks) -> Vec<f64> {
        let of_entry = |entry: usize| {
            let first = problem.links.copies(entry).first().or(problem.links.parts(entry).first())?;
            Some(self.rho[*first as usize]).filter(|&rho| rho > 0.0)
        };
        let layouts = problem.couplings.iter();
        let mut penalties: Vec<f64> = layouts.map(|layout| layout.clone().find_map(of_entry).unwrap_or(0.0)).collect();
        ranks.largest(&mut penalties);
        penalties.into_iter().map(|penalty| if penalty > 0.0 { penalty } else { 1.0 }).collect()
    }

    /// Starts an outer loop here, with `z = 0` and `λ = -y`.
    pub fn add_slack(&mut self) {
        if self.z.is_empty() {
            self.z = AlignedVec::zeros(self.y.len());
            self.lambda = self.y.clone();
            self.lambda.iter_mut().for_each(|lambda| *lambda = -*lambda);
        }
    }

    pub fn set_slack(&mut self, has_slack: bool) {
        if has_slack { self.add_slack() } else { self.drop_slack() }
    }

    /// Leaves the outer loop.
    pub fn drop_slack(&mut self) {
        (self.z, self.lambda) = Default::default();
    }
}
