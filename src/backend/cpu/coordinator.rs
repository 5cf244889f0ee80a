//! The x̄, z and y steps: one sum for each segment, a closed form for each entry, and a broadcast.

use std::ops::Range;

use rayon::prelude::*;

use super::CHUNK;
use super::segments::{MIXED, Segments};
use crate::backend::{Movement, Outer, State};
use crate::problem::{Entry, Problem, Role, Segment, Shape, split};
use crate::simd::{AlignedVec, Lanes, Mask, WIDE, vectorised, with_lanes};

type Row = Lanes<WIDE>;

pub(in crate::backend) struct Coordinator {
    /// By entry: `Σ ρ` over its copies, and `Σ 1/ρ` over its parts.
    weights: Vec<[f64; 2]>,
    /// By entry: its value and its price. So by segment, it is what the segment's links are told. One more entry
    /// serves the padding.
    news: Vec<[f64; 2]>,
    segments: Segments,
    jobs: Vec<Range<usize>>,
    /// The anchors and multipliers at the last look.
    seen: [AlignedVec; 2],
}

impl Coordinator {
    pub fn new(problem: &Problem, state: &State) -> Self {
        let mut coordinator = Self {
            weights: Vec::new(),
            news: Vec::new(),
            segments: Segments::new(&problem.links),
            jobs: problem.links.entry_jobs(),
            seen: Default::default(),
        };
        coordinator.load(problem, state);
        coordinator
    }

    pub fn load(&mut self, problem: &Problem, state: &State) {
        let news = state.point.entries.iter().zip(&state.point.prices).map(|(&value, &price)| [value, price]);
        self.news = news.chain([[0.0; 2]]).collect();
        self.weights = weights(problem, state);
        self.seen = [state.anchor.clone(), state.y.clone()];
    }

    /// To be called when the penalties were changed from outside.
    pub fn weigh(&mut self, problem: &Problem, state: &State) {
        self.weights = weights(problem, state);
    }

    /// Finds the entries and prices that best meet the wishes. The old ones move to the state's point. `prepare` may
    /// rewrite each chunk's wishes just before they are summed.
    pub fn agree(&mut self, problem: &Problem, state: &mut State, prepare: impl Fn(usize, &mut [f64]) + Sync) {
        self.segments.sum_rows(&mut state.y, &state.rho, prepare);
        let (links, wishes, rho, u) = (&problem.links, &state.y[..], &state.rho[..], &state.u[..]);
        let segments = &self.segments;
        let news = split(&mut self.news, self.jobs.iter().cloned());
        let [values, prices] =
            [&mut state.point.entries, &mut state.point.prices].map(|all| split(all, self.jobs.iter().cloned()));
        (&self.jobs, news, values, prices).into_par_iter().for_each(|(job, news, values, prices)| {
            for (place, at) in job.clone().enumerate() {
                let entry = &problem.entries[at];
                [values[place], prices[place]] = news[place];
                match (entry.role, links.copies(at)) {
                    (Role::Coupled, _) => {
                        let of_parts =
                            if entry.is_total { segments.sum(Segment::parts(at), |link| wishes[link]) } else { 0.0 };
                        let sums = [segments.sum(Segment::copies(at), |link| rho[link] * wishes[link]), of_parts];
                        settle(entry, self.weights[at], sums, &mut news[place]);
                    }
                    (Role::Private, &[copy]) => values[place] = u[copy as usize],
                    _ => {}
                }
            }
        });
    }

    /// For each of some segments, this rank's share of the sum that [`Self::agree`] goes by.
    pub fn sums(&mut self, wishes: &mut [f64], rho: &[f64], segments: &[Segment]) -> Vec<f64> {
        self.segments.sum_rows(wishes, rho, |_, _| {});
        let each = segments.iter().map(|&segment| match segment.is_part() {
            false => self.segments.sum(segment, |link| rho[link] * wishes[link]),
            true => self.segments.sum(segment, |link| wishes[link]),
        });
        each.collect()
    }

    /// Answers the last v again after the entries' data has changed, or the next x-updates would see nothing of it.
    pub fn answer_again(&mut self, problem: &Problem, state: &mut State) {
        for ((y, anchor), &rho) in state.y.iter_mut().zip(state.anchor.iter()).zip(state.rho.iter()) {
            *y = if rho > 0.0 { anchor + *y / rho } else { 0.0 };
        }
        self.agree(problem, state, |_, _| {});
        self.deal(problem, state, None, None);
    }

    /// Settles an entry again after [`Self::agree`], by the weights and sums of all ranks.
    pub fn overrule(&mut self, problem: &Problem, entry: usize, weights: [f64; 2], sums: [f64; 2]) {
        settle(&problem.entries[entry], weights, sums, &mut self.news[entry]);
    }

    /// Turns the wishes into anchors and multipliers. `growth` is set at the end of an inner loop.
    pub fn deal(&mut self, problem: &Problem, state: &mut State, outer: Option<Outer>, growth: Option<f64>) {
        let news = self.news.as_flattened();
        let (anchors, wishes) = (state.anchor.par_chunks_mut(CHUNK), state.y.par_chunks_mut(CHUNK));
        let segments = problem.links.segments.par_chunks(CHUNK).zip(self.segments.of_rows.par_chunks(CHUNK / WIDE));
        let Some(outer) = outer else {
            let chunks = (anchors, wishes, state.rho.par_chunks(CHUNK), segments).into_par_iter();
            return chunks.with_min_len(4).for_each(|(anchor, y, rho, (segments, of_rows))| {
                vectorised(
                    #[inline(always)]
                    || {
                        let links = Row::rows_mut(anchor).iter_mut().zip(Row::rows_mut(y)).zip(Row::rows(rho));
                        for (((anchor, y), &rho), segments) in links.zip(segments.as_chunks().0.iter().zip(of_rows)) {
                            (*anchor, *y) = target_and_pull(news, segments, *y, rho);
                        }
                    },
                );
            });
        };
        let [rho, z, lambda] =
            [&mut state.rho, &mut state.z, &mut state.lambda].map(|links| links.par_chunks_mut(CHUNK));
        (anchors, wishes, rho, z, lambda, segments).into_par_iter().with_min_len(4).for_each(
            |(anchor, y, rho, z, lambda, (segments, of_rows))| {
                let [anchor, y, rho, z, lambda] = [anchor, y, rho, z, lambda].map(Row::rows_mut);
                let limit = Row::splat(outer.multiplier_limit);
                vectorised(
                    #[inline(always)]
                    || {
                        for (row, segments) in segments.as_chunks().0.iter().zip(of_rows).enumerate() {
                            let (target, pull) = target_and_pull(news, segments, y[row], rho[row]);
                            let beta = rho[row] * outer.slack_penalty;
                            // `pull - ρ z` is y + ρ (u - x̄).
                            z[row] = rho[row]
                                .gt(Row::ZERO)
                                .keep((rho[row] * z[row] - pull - lambda[row]) / (rho[row] + beta));
                            y[row] = -lambda[row] - beta * z[row];
                            if let Some(growth) = growth {
                                lambda[row] = (-y[row]).clamp(-limit, limit);
                                (y[row], z[row], rho[row]) = (-lambda[row], Row::ZERO, rho[row] * growth);
                            }
                            anchor[row] = target - z[row];
                        }
                    },
                );
            },
        );
        if growth.is_some_and(|growth| growth != 1.0) {
            self.weights = weights(problem, state);
        }
    }

    pub fn scale_penalties(&mut self, problem: &Problem, state: &mut State, factors: &[f64]) {
        let pieces = split(&mut state.rho, problem.jobs.iter().map(|job| job.links.clone()));
        (&problem.jobs, pieces).into_par_iter().for_each(|(job, rho)| {
            let family = &problem.families[job.family];
            for (row, coupling) in rho.chunks_mut(family.lanes).zip(family.shape.couplings().cycle()) {
                row.iter_mut().for_each(|rho| *rho *= factors[coupling]);
            }
        });
        self.weights = weights(problem, state);
    }

    pub fn movement(&mut self, problem: &Problem, state: &State) -> Vec<Movement> {
        let still = vec![Movement::default(); problem.couplings.len()];
        let [anchors, multipliers] =
            self.seen.each_mut().map(|seen| split(seen, problem.jobs.iter().map(|job| job.links.clone())));
        let each = (&problem.jobs, anchors, multipliers).into_par_iter().map(|(job, old_anchor, old_y)| {
            let (family, mut moved) = (&problem.families[job.family], still.clone());
            let now = [&state.anchor, &state.y, &state.rho].map(|links| &links[job.links.clone()]);
            with_lanes!(family.lanes, L => add_movement::<L>(&family.shape, now, [old_anchor, old_y], &mut moved));
            moved
        });
        each.collect::<Vec<_>>().iter().fold(still, |mut all, moved| {
            for (sum, moved) in all.iter_mut().zip(moved) {
                sum.dual += moved.dual;
                sum.primal += moved.primal;
            }
            all
        })
    }
}

/// Sets an entry's value, and a total's price. The sums are of `ρ wish` over its copies, and of its parts' wishes.
#[inline(always)]
fn settle(entry: &Entry, [stiffness, softness]: [f64; 2], [pull, of_parts]: [f64; 2], news: &mut [f64; 2]) {
    if entry.is_total {
        let sum = entry.offset + of_parts;
        let value = entry.minimiser(stiffness + softness.recip(), pull + sum / softness);
        *news = [value, (sum - value) / softness];
    } else {
        news[0] = entry.minimiser(stiffness, pull);
    }
}

/// Compares the anchors and multipliers of some blocks with those `seen`, which they then replace.
fn add_movement<const L: usize>(shape: &Shape, now: [&[f64]; 3], seen: [&mut [f64]; 2], moved: &mut [Movement]) {
    let ([anchor, y, rho], [old_anchor, old_y]) = (now.map(Lanes::<L>::rows), seen.map(Lanes::<L>::rows_mut));
    vectorised(
        #[inline(always)]
        || {
            for (link, coupling) in shape.couplings().enumerate() {
                let (mut dual, mut primal) = (Lanes::ZERO, Lanes::ZERO);
                for row in (link..rho.len()).step_by(shape.links()) {
                    let (rise, shift) = (y[row] - old_y[row], anchor[row] - old_anchor[row]);
                    dual += rho[row].gt(Lanes::ZERO).keep(rise * rise / rho[row]);
                    primal += rho[row].gt(Lanes::ZERO).keep(shift * shift * rho[row]);
                    (old_y[row], old_anchor[row]) = (y[row], anchor[row]);
                }
                moved[coupling].dual += dual.sum();
                moved[coupling].primal += primal.sum();
            }
        },
    );
}

/// x̄, and `ρ (wish - x̄)`: a copy is told its entry's value, and a part its total's price.
#[inline(always)]
fn target_and_pull(news: &[f64], (segments, &of_row): (&[Segment; WIDE], &Segment), wish: Row, rho: Row) -> (Row, Row) {
    let is_coupled = rho.gt(Row::ZERO);
    if of_row != MIXED {
        let told = Row::splat(news[of_row.index()]);
        return match of_row.is_part() {
            false => (is_coupled.keep(told), is_coupled.keep(rho * (wish - told))),
            true => (is_coupled.keep(wish - told / rho), is_coupled.keep(told)),
        };
    }
    let told = Row::from_fn(|lane| news[segments[lane].index().min(news.len() - 1)]);
    let is_part = Mask::from_fn(|lane| segments[lane].is_part());
    (
        is_coupled.keep(is_part.select(wish - told / rho, told)),
        is_coupled.keep(is_part.select(told, rho * (wish - told))),
    )
}

fn weights(problem: &Problem, state: &State) -> Vec<[f64; 2]> {
    let (links, rho) = (&problem.links, &state.rho[..]);
    links.map_entries(|at| {
        [links.sum(Segment::copies(at), |link| rho[link]), links.sum(Segment::parts(at), |link| rho[link].recip())]
    })
}
