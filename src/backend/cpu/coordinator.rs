//! The x̄, z and y steps: one sum for each segment, a closed form for each entry, and a broadcast.

use std::ops::Range;

use rayon::prelude::*;

use super::CHUNK;
use super::segments::{MIXED, Mix, Segments};
use crate::backend::{Outer, State};
use crate::problem::{Entry, Problem, Role, Segment, split};
use crate::simd::{Lanes, Mask, WIDE, vectorised};
use crate::spread::Spread;

type Row = Lanes<WIDE>;

pub(super) struct Coordinator {
    /// By entry: `Σ ρ` over its copies, and `Σ 1/ρ` over its parts.
    weights: Vec<[f64; 2]>,
    /// By entry: its value and its price. So by segment, it is what the segment's links are told. One more entry
    /// serves the padding.
    consensus: Vec<[f64; 2]>,
    segments: Segments,
    jobs: Vec<Range<usize>>,
}

impl Coordinator {
    pub fn new(problem: &Problem, state: &State) -> Self {
        let mut coordinator = Self {
            weights: Vec::new(),
            consensus: Vec::new(),
            segments: Segments::new(&problem.links),
            jobs: problem.links.entry_jobs(),
        };
        coordinator.load(problem, state);
        coordinator
    }

    pub fn load(&mut self, problem: &Problem, state: &State) {
        let consensus = state.point.entries.iter().zip(&state.point.prices).map(|(&value, &price)| [value, price]);
        self.consensus = consensus.chain([[0.0; 2]]).collect();
        self.update_weights(problem, state);
    }

    /// To be called when the penalties have changed.
    pub fn update_weights(&mut self, problem: &Problem, state: &State) {
        self.segments.sum_penalties(&state.rho);
        let (segments, rho) = (&self.segments, &state.rho[..]);
        self.weights = problem.links.map_entries(|at| {
            [
                segments.sum(Segment::copies(at), |link| rho[link]),
                segments.sum(Segment::parts(at), |link| rho[link].recip()),
            ]
        });
    }

    /// The x̄-update: finds the entries and prices from v, after any `mix`. The old ones move to the state's point.
    pub fn update_consensus(&mut self, problem: &Problem, state: &mut State, mix: Option<Mix<'_>>) {
        self.segments.sum_rows(&mut state.y, &state.rho, mix);
        let (links, v, rho, u) = (&problem.links, &state.y[..], &state.rho[..], &state.u[..]);
        let segments = &self.segments;
        let consensus = split(&mut self.consensus, self.jobs.iter().cloned());
        let [values, prices] =
            [&mut state.point.entries, &mut state.point.prices].map(|all| split(all, self.jobs.iter().cloned()));
        (&self.jobs, consensus, values, prices).into_par_iter().spread().for_each(
            |(job, consensus, values, prices)| {
                for (place, at) in job.clone().enumerate() {
                    let entry = &problem.entries[at];
                    [values[place], prices[place]] = consensus[place];
                    match (entry.role, links.copies(at)) {
                        (Role::Coupled, _) => {
                            let of_parts =
                                if entry.is_total { segments.sum(Segment::parts(at), |link| v[link]) } else { 0.0 };
                            let sums = [segments.sum(Segment::copies(at), |link| rho[link] * v[link]), of_parts];
                            minimise_entry(entry, self.weights[at], sums, &mut consensus[place]);
                        }
                        (Role::Private, &[copy]) => values[place] = u[copy as usize],
                        _ => {}
                    }
                }
            },
        );
    }

    /// For each of some segments, this rank's share of the sum that [`Self::update_consensus`] goes by.
    pub fn sums(&mut self, v: &mut [f64], rho: &[f64], segments: &[Segment]) -> Vec<f64> {
        self.segments.sum_rows(v, rho, None);
        let each = segments.iter().map(|&segment| match segment.is_part() {
            false => self.segments.sum(segment, |link| rho[link] * v[link]),
            true => self.segments.sum(segment, |link| v[link]),
        });
        each.collect()
    }

    /// The totals' violation, from their parts.
    pub fn violation(&mut self, problem: &Problem, state: &mut State) -> f64 {
        self.segments.sum_rows(&mut state.u, &state.rho, None);
        let totals = problem.entries.iter().enumerate().filter(|(_, it)| it.is_total && it.role == Role::Coupled);
        let each = totals.map(|(at, entry)| {
            let sum = entry.offset + self.segments.sum(Segment::parts(at), |link| state.u[link]);
            let nearest = sum.max(entry.low).min(entry.high);
            (sum - nearest).abs() / sum.abs().max(nearest.abs()).max(1.0)
        });
        each.fold(0.0, f64::max)
    }

    /// Answers the last v again after the entries' data has changed, or the next x-updates would see nothing of it.
    pub fn answer_again(&mut self, problem: &Problem, state: &mut State) {
        for ((y, prox_centre), &rho) in state.y.iter_mut().zip(state.prox_centre.iter()).zip(state.rho.iter()) {
            *y = if rho > 0.0 { prox_centre + *y / rho } else { 0.0 };
        }
        self.update_consensus(problem, state, None);
        self.update_duals(problem, state, None, None);
    }

    /// Replaces an entry's value and price after [`Self::update_consensus`].
    pub fn impose(&mut self, entry: usize, consensus: [f64; 2]) {
        self.consensus[entry] = consensus;
    }

    /// The z-update and the dual update, from v and x̄. `growth` is set at the end of an inner loop.
    pub fn update_duals(&mut self, problem: &Problem, state: &mut State, outer: Option<Outer>, growth: Option<f64>) {
        let consensus = self.consensus.as_flattened();
        let (centres, v) = (state.prox_centre.par_chunks_mut(CHUNK), state.y.par_chunks_mut(CHUNK));
        let segments = problem.links.segments.par_chunks(CHUNK).zip(self.segments.of_rows.par_chunks(CHUNK / WIDE));
        let Some(outer) = outer else {
            let chunks = (centres, v, state.rho.par_chunks(CHUNK), segments).into_par_iter();
            return chunks.with_min_len(4).spread().for_each(|(prox_centre, y, rho, (segments, of_rows))| {
                vectorised(
                    #[inline(always)]
                    || {
                        let links = Row::rows_mut(prox_centre).iter_mut().zip(Row::rows_mut(y)).zip(Row::rows(rho));
                        for (((prox_centre, y), &rho), segments) in
                            links.zip(segments.as_chunks().0.iter().zip(of_rows))
                        {
                            (*prox_centre, *y) = x_bar_and_y(consensus, segments, *y, rho);
                        }
                    },
                );
            });
        };
        let [rho, z, lambda] =
            [&mut state.rho, &mut state.z, &mut state.lambda].map(|links| links.par_chunks_mut(CHUNK));
        (centres, v, rho, z, lambda, segments).into_par_iter().with_min_len(4).spread().for_each(
            |(prox_centre, y, rho, z, lambda, (segments, of_rows))| {
                let [prox_centre, y, rho, z, lambda] = [prox_centre, y, rho, z, lambda].map(Row::rows_mut);
                let limit = Row::splat(outer.multiplier_limit);
                vectorised(
                    #[inline(always)]
                    || {
                        for (row, segments) in segments.as_chunks().0.iter().zip(of_rows).enumerate() {
                            let (target, linear) = x_bar_and_y(consensus, segments, y[row], rho[row]);
                            let beta = rho[row] * outer.slack_penalty;
                            // `linear - ρ z` is y + ρ (u - x̄).
                            z[row] = rho[row]
                                .gt(Row::ZERO)
                                .keep((rho[row] * z[row] - linear - lambda[row]) / (rho[row] + beta));
                            y[row] = -lambda[row] - beta * z[row];
                            if let Some(growth) = growth {
                                lambda[row] = (-y[row]).clamp(-limit, limit);
                                y[row] = -lambda[row] - beta * growth * z[row];
                                rho[row] = rho[row] * growth;
                            }
                            prox_centre[row] = target - z[row];
                        }
                    },
                );
            },
        );
        if growth.is_some_and(|growth| growth != 1.0) {
            self.update_weights(problem, state);
        }
    }
}

/// Sets an entry's value, and a total's price. The sums are of `ρ v` over its copies, and of its parts' v.
#[inline(always)]
pub(in crate::backend) fn minimise_entry(
    entry: &Entry,
    [quadratic, inverse_sum]: [f64; 2],
    [linear, of_parts]: [f64; 2],
    consensus: &mut [f64; 2],
) {
    if entry.is_total {
        let sum = entry.offset + of_parts;
        let value = entry.minimiser(quadratic + inverse_sum.recip(), linear + sum / inverse_sum);
        *consensus = [value, (sum - value) / inverse_sum];
    } else {
        consensus[0] = entry.minimiser(quadratic, linear);
    }
}

/// x̄, and `ρ (v - x̄)`: a copy's x̄ is its entry's value, and a part's y is its total's price.
#[inline(always)]
fn x_bar_and_y(consensus: &[f64], (segments, &of_row): (&[Segment; WIDE], &Segment), v: Row, rho: Row) -> (Row, Row) {
    let is_coupled = rho.gt(Row::ZERO);
    if of_row != MIXED {
        let value_or_price = Row::splat(consensus[of_row.index()]);
        return match of_row.is_part() {
            false => (is_coupled.keep(value_or_price), is_coupled.keep(rho * (v - value_or_price))),
            true => (is_coupled.keep(v - value_or_price / rho), is_coupled.keep(value_or_price)),
        };
    }
    let value_or_price = Row::from_fn(|lane| consensus[segments[lane].index().min(consensus.len() - 1)]);
    let is_part = Mask::from_fn(|lane| segments[lane].is_part());
    (
        is_coupled.keep(is_part.select(v - value_or_price / rho, value_or_price)),
        is_coupled.keep(is_part.select(value_or_price, rho * (v - value_or_price))),
    )
}
