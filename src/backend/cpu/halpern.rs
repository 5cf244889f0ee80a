//! Measures the residual, and takes Halpern's step on the links. Like Anderson's, it leaves v in the state's `y`.

use rayon::prelude::*;

use super::CHUNK;
use crate::backend::control::Sums;
use crate::backend::{Factored, State};
use crate::simd::{AlignedVec, Lanes, WIDE, vectorised};
use crate::spread::Spread;

type Row = Lanes<WIDE>;

#[derive(Default)]
pub(super) struct Halpern {
    /// v at the last restart.
    anchor: AlignedVec,
}

impl Halpern {
    pub fn measure(&mut self, state: &mut State, factored: Factored) -> Sums {
        // An engine that takes over between two restarts has no anchor yet.
        let restarts = factored.since_restart == Some(0) || self.anchor.is_empty();
        if self.anchor.is_empty() {
            self.anchor = AlignedVec::zeros(state.y.len());
        }
        let (reflection, share) = factored.coefficients();
        let chunks = state.y.par_chunks_mut(CHUNK).zip(self.anchor.par_chunks_mut(CHUNK)).enumerate();
        let each = chunks.with_min_len(4).spread().map(|(chunk, (y, anchor))| {
            let [u, centre, rho] =
                [&state.u, &state.prox_centre, &state.rho].map(|links| Row::rows(&links[chunk * CHUNK..][..y.len()]));
            vectorised(
                #[inline(always)]
                || {
                    let mut residual = Row::ZERO;
                    for (row, (y, anchor)) in Row::rows_mut(y).iter_mut().zip(Row::rows_mut(anchor)).enumerate() {
                        let is_coupled = rho[row].gt(Row::ZERO);
                        let (v, d) =
                            (is_coupled.keep(centre[row] + *y / rho[row]), is_coupled.keep(u[row] - centre[row]));
                        if restarts {
                            *anchor = v;
                        }
                        let reflected = v + d * reflection;
                        *y = reflected + (*anchor - reflected) * share;
                        residual += rho[row] * d * d;
                    }
                    residual.sum()
                },
            )
        });
        Sums { residual: each.collect::<Vec<_>>().iter().sum(), ..Sums::default() }
    }
}
