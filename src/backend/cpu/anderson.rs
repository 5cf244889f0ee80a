//! Measures the residual, and keeps the history from which Anderson's method mixes v.
//!
//! From here until the coordinator has updated the duals, the state's `y` holds v.

use rayon::prelude::*;

use super::CHUNK;
use crate::backend::State;
use crate::backend::control::{Columns, MEMORY, Sums};
use crate::simd::{AlignedVec, Beside, Lanes, WIDE, vectorised};
use crate::spread::Spread;

type Row = Lanes<WIDE>;
type Narrow = [f32; WIDE];

const ROWS: usize = CHUNK / WIDE;
/// Chunks that are worth another thread.
const FEWEST_CHUNKS: usize = 4;

#[derive(Default)]
pub(super) struct Anderson {
    /// By chunk: the last `f`, then for each column the differences of `f` and of the plain v. Differences lose
    /// nothing that matters in f32, and the history is most of what an iteration reads.
    ///
    /// The plain v changes by the new residual less what the last mix took off. So the mix leaves that in the next column.
    narrow: AlignedVec,
    memory: usize,
    next: usize,
}

/// The weighted residual and the plain v, without `z`.
#[inline(always)]
fn residual_and_v(u: Row, prox_centre: Row, y: Row, rho: Row) -> (Row, Row) {
    let is_coupled = rho.gt(Row::ZERO);
    (is_coupled.keep(u - prox_centre), is_coupled.keep(u + y / rho))
}

impl Anderson {
    /// Sets the plain v.
    pub fn measure(&mut self, state: &mut State, columns: Columns, memory: usize) -> Sums {
        let parts: Vec<Sums> =
            if memory == 0 { measure_plain(state) } else { self.measure_and_store(state, columns, memory) };
        parts.iter().fold(Sums::default(), |mut all, part| {
            all.residual += part.residual;
            all.slack += part.slack;
            for column in 0..MEMORY {
                all.with_residual[column] += part.with_residual[column];
                all.with_newest[column] += part.with_newest[column];
            }
            all
        })
    }

    fn chunk_size(&self) -> usize {
        (1 + 2 * self.memory) * ROWS
    }

    fn measure_and_store(&mut self, state: &mut State, columns: Columns, memory: usize) -> Vec<Sums> {
        if memory > self.memory {
            (self.memory, self.narrow) = (memory, AlignedVec::default());
            self.narrow = AlignedVec::zeros(state.u.len().div_ceil(CHUNK) * self.chunk_size() * WIDE / 2);
        }
        self.next = columns.next(memory);
        let size = self.chunk_size();
        let narrow: &mut [Narrow] = bytemuck::cast_slice_mut(&mut self.narrow);
        let chunks = state.y.par_chunks_mut(CHUNK).zip(narrow.par_chunks_mut(size)).enumerate();
        let each = chunks.with_min_len(FEWEST_CHUNKS).spread().map(|(chunk, (y, narrow))| {
            let [u, prox_centre, rho] =
                [&state.u, &state.prox_centre, &state.rho].map(|links| Row::rows(&links[chunk * CHUNK..][..y.len()]));
            let (y, (last, history)) = (Row::rows_mut(y), narrow.split_at_mut(ROWS));
            vectorised(
                #[inline(always)]
                || {
                    let (mut sums, mut residual, newest) =
                        (Sums::default(), Row::ZERO, 2 * ROWS * columns.newest.unwrap_or(0));
                    for row in 0..y.len() {
                        let (miss, v) = residual_and_v(u[row], prox_centre[row], y[row], rho[row]);
                        let weighted = miss * rho[row].sqrt();
                        residual += weighted * weighted;
                        history[newest + row] = (weighted - Row::widen(last[row])).narrow();
                        history[newest + ROWS + row] = (miss - Row::widen(history[newest + ROWS + row])).narrow();
                        (last[row], y[row]) = (weighted.narrow(), v);
                    }
                    sums.residual = residual.sum();
                    let (last, newest) = (&last[..y.len()], &history[newest..][..y.len()]);
                    for column in 0..columns.count {
                        let (mut with_residual, mut with_newest) = (Row::ZERO, Row::ZERO);
                        for ((&past, &last), &newest) in history[2 * ROWS * column..].iter().zip(last).zip(newest) {
                            with_residual += Row::widen(past) * Row::widen(last);
                            with_newest += Row::widen(past) * Row::widen(newest);
                        }
                        (sums.with_residual[column], sums.with_newest[column]) =
                            (with_residual.sum(), with_newest.sum());
                    }
                    sums
                },
            )
        });
        each.collect()
    }

    /// The history of each `links`, which are whole chunks.
    pub fn stretches(&mut self, links: usize) -> Vec<Stretch<'_>> {
        let (size, next) = (self.chunk_size(), self.next);
        let narrow: &mut [Narrow] = bytemuck::cast_slice_mut(&mut self.narrow);
        narrow.chunks_mut(size * (links / CHUNK)).map(|narrow| Stretch { narrow, size, next }).collect()
    }
}

/// The history of some chunks.
pub(super) struct Stretch<'a> {
    narrow: &'a mut [Narrow],
    size: usize,
    next: usize,
}

impl Stretch<'_> {
    /// Turns their plain v into the mixed one.
    pub fn mix(self, v: &mut [f64], weights: &[f64; MEMORY]) {
        let weights = &weights[..weights.iter().rposition(|&weight| weight != 0.0).map_or(0, |last| last + 1)];
        vectorised(
            #[inline(always)]
            || {
                for (v, narrow) in v.chunks_mut(CHUNK).beside(self.narrow.chunks_mut(self.size)) {
                    // All columns are read side by side, which keeps more of memory's loads in flight.
                    for (row, v) in Row::rows_mut(v).iter_mut().enumerate() {
                        let mut taken = Row::ZERO;
                        for (column, &weight) in weights.iter().enumerate() {
                            if weight != 0.0 {
                                taken += Row::widen(narrow[2 * ROWS * (column + 1) + row]) * weight;
                            }
                        }
                        narrow[2 * ROWS * (self.next + 1) + row] = taken.narrow();
                        *v -= taken;
                    }
                }
            },
        );
    }
}

fn measure_plain(state: &mut State) -> Vec<Sums> {
    let each = state.y.par_chunks_mut(CHUNK).enumerate().with_min_len(FEWEST_CHUNKS).spread().map(|(chunk, y)| {
        let range = chunk * CHUNK..chunk * CHUNK + y.len();
        let [u, prox_centre, rho] =
            [&state.u, &state.prox_centre, &state.rho].map(|links| Row::rows(&links[range.clone()]));
        let z = state.z.get(range).map(Row::rows);
        vectorised(
            #[inline(always)]
            || {
                let (mut residual, mut slack) = (Row::ZERO, Row::ZERO);
                for (row, y) in Row::rows_mut(y).iter_mut().enumerate() {
                    let (miss, v) = residual_and_v(u[row], prox_centre[row], *y, rho[row]);
                    let z = z.map_or(Row::ZERO, |z| z[row]);
                    residual += rho[row] * miss * miss;
                    slack += rho[row] * z * z;
                    *y = v + z;
                }
                Sums { residual: residual.sum(), slack: slack.sum(), ..Sums::default() }
            },
        )
    });
    each.collect()
}
