//! A buffer of numbers that starts on a cache line, so that no wide load straddles two.

use std::ops::{Deref, DerefMut};

use rayon::prelude::*;

use crate::spread::Spread;

const LINE: usize = 64;
/// The numbers that one thread copies at a time. Faulting in their pages is most of the work.
const PIECE: usize = 1 << 20;

#[derive(Debug, Default)]
pub(crate) struct AlignedVec {
    storage: Vec<f64>,
    start: usize,
    len: usize,
}

impl AlignedVec {
    /// Over-allocates rather than asking for the alignment, which would forgo the system's lazily zeroed pages.
    pub fn zeros(len: usize) -> Self {
        let storage = vec![0.0; len + LINE / size_of::<f64>()];
        let start = (storage.as_ptr() as usize).wrapping_neg() % LINE / size_of::<f64>();
        Self { storage, start, len }
    }

    pub fn from_slice(values: &[f64]) -> Self {
        let mut copy = Self::zeros(values.len());
        // Outside a solver's threads, this would start rayon's global pool.
        if values.len() > PIECE && rayon::current_thread_index().is_some() {
            copy.par_chunks_mut(PIECE)
                .zip(values.par_chunks(PIECE))
                .spread()
                .for_each(|(to, from)| to.copy_from_slice(from));
        } else {
            copy.copy_from_slice(values);
        }
        copy
    }
}

impl Clone for AlignedVec {
    fn clone(&self) -> Self {
        Self::from_slice(self)
    }
}

impl Deref for AlignedVec {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        &self.storage[self.start..self.start + self.len]
    }
}

impl DerefMut for AlignedVec {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[self.start..self.start + self.len]
    }
}
