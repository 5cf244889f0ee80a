//! Remembers long sums, so that one that a loop does not change is computed once: a mean inside a variance, say.

use rustc_hash::FxHashMap;

use super::syntax::free_locals;
use crate::lang::tree::{Expr, Local};

/// A shorter sum is computed about as fast as it is looked up.
pub(super) const LONG_SUM: usize = 32;
/// The results that are kept of one sum. If none of them was asked for again, it is given up.
const MAX_RESULTS: usize = 1 << 14;

#[derive(Default)]
pub(super) struct Invariants<T> {
    /// By the address of the sum's text.
    sums: FxHashMap<usize, Known<T>>,
    key: Vec<u64>,
}

struct Known<T> {
    free: Vec<Local>,
    /// By the states of the free locals.
    results: FxHashMap<Vec<u64>, T>,
    was_useful: bool,
}

impl<T> Known<T> {
    fn is_given_up(&self) -> bool {
        self.results.len() == MAX_RESULTS && !self.was_useful
    }
}

fn address(sum: &Expr) -> usize {
    std::ptr::from_ref(sum).addr()
}

impl<T: Copy> Invariants<T> {
    /// `state` must differ wherever a local's meaning does.
    #[inline]
    pub fn get(&mut self, sum: &Expr, state: impl Fn(Local) -> u64) -> Option<T> {
        let known = self.sums.get_mut(&address(sum)).filter(|known| !known.is_given_up())?;
        self.key.clear();
        self.key.extend(known.free.iter().map(|&local| state(local)));
        let result = known.results.get(&self.key).copied();
        known.was_useful |= result.is_some();
        result
    }

    pub fn insert(&mut self, sum: &Expr, state: impl Fn(Local) -> u64, result: T) {
        let new = || Known { free: free_locals(sum), results: FxHashMap::default(), was_useful: false };
        let known = self.sums.entry(address(sum)).or_insert_with(new);
        if known.is_given_up() {
            return;
        } else if known.results.len() == MAX_RESULTS {
            known.results.clear();
        }
        known.results.insert(known.free.iter().map(|&local| state(local)).collect(), result);
    }

    /// Forgets all but the locals that each sum reads, so that what is found next depends on nothing before.
    pub fn clear(&mut self) {
        for known in self.sums.values_mut() {
            known.results.clear();
            known.was_useful = false;
        }
    }
}
