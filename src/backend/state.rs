//! All that the iterations need in order to go on, on any back end.

use std::borrow::Cow;

use rayon::prelude::*;

use crate::problem::{Entry, Point, Problem, Role, Segment, split};
use crate::ranks::Ranks;
use crate::simd::AlignedVec;
use crate::spread::Spread;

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
        for (at, (entry, value)) in
            problem.entries.iter().zip(problem.true_entries_and_parts(&point, &mut u).0).enumerate()
        {
            point.entries[at] = if value.is_finite() { value.clamp(entry.low, entry.high) } else { entry.start };
        }
        let mut prox_centre = zeros();
        let links = (&mut u[..], &mut prox_centre[..], &mut y[..], &mut rho[..], &problem.links.segments);
        links.into_par_iter().with_min_len(1 << 14).spread().for_each(|(u, prox_centre, y, rho, &segment)| {
            let (at, is_part) = (segment.entry(), segment.is_part());
            let Some(entry) = problem.entries.get(at) else { return *u = 0.0 };
            if !is_part {
                *u = point.entries[at];
            } else if !u.is_finite() {
                *u = 0.0;
            }
            *prox_centre = *u;
            if entry.role == Role::Coupled {
                (*rho, *y) = (penalties[entry.coupling as usize], if is_part { point.prices[at] } else { 0.0 });
            }
        });
        Self { point, u, prox_centre, y, rho, ..Self::default() }
    }

    /// The point, or [`Self::agreed_point`].
    pub fn point_to_check(&self, problem: &Problem, is_agreed: bool) -> Cow<'_, Point> {
        if is_agreed && problem.has_shared_entries() {
            Cow::Owned(self.agreed_point(problem))
        } else {
            Cow::Borrowed(&self.point)
        }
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

    /// By coupling: the penalty of its links, or 1 if it has none. A factored run gives lone parts a lower one.
    pub fn penalties(&self, problem: &Problem) -> Vec<f64> {
        self.penalties_among(problem, Ranks::default())
    }

    /// As [`Self::penalties`], with the links of all ranks.
    pub fn all_penalties(&self, problem: &Problem) -> Vec<f64> {
        self.penalties_among(problem, problem.ranks())
    }

    fn penalties_among(&self, problem: &Problem, ranks: Ranks) -> Vec<f64> {
        let of_entry = |entry: usize| {
            let links = || problem.links.copies(entry).iter().chain(problem.links.parts(entry));
            let ends = [links().next()?, links().next_back()?].map(|&link| self.rho[link as usize]);
            Some(ends[0].max(ends[1])).filter(|&rho| rho > 0.0)
        };
        let layouts = problem.couplings.iter();
        let mut penalties: Vec<f64> = layouts.map(|layout| layout.clone().find_map(of_entry).unwrap_or(0.0)).collect();
        ranks.largest(&mut penalties);
        penalties.into_iter().map(|penalty| if penalty > 0.0 { penalty } else { 1.0 }).collect()
    }

    /// `factors` are by coupling.
    pub fn scale_penalties(&mut self, problem: &Problem, factors: &[f64]) {
        let pieces = split(&mut self.rho, problem.jobs.iter().map(|job| job.links.clone()));
        (&problem.jobs, pieces).into_par_iter().spread().for_each(|(job, rho)| {
            let family = &problem.families[job.family];
            for (row, coupling) in rho.chunks_mut(family.lanes).zip(family.shape.couplings().cycle()) {
                row.iter_mut().for_each(|rho| *rho *= factors[coupling]);
            }
        });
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
