//! Drives rayon's iterators through one `join` that is compiled once.
//!
//! Rayon's own driver instantiates a hundred functions for each loop, which came to a fifth of this crate's.

use rayon::iter::plumbing::{Consumer, Folder, Producer, ProducerCallback, Reducer, UnindexedConsumer};
use rayon::prelude::*;

pub(crate) trait Spread: IndexedParallelIterator {
    /// It belongs after `zip`, `enumerate` and `with_min_len`, which bring their own driver, and before `map`.
    fn spread(self) -> Driven<Self> {
        Driven(self)
    }
}

impl<I: IndexedParallelIterator> Spread for I {}

pub(crate) struct Driven<I>(I);

impl<I: IndexedParallelIterator> ParallelIterator for Driven<I> {
    type Item = I::Item;

    fn drive_unindexed<C: UnindexedConsumer<I::Item>>(self, consumer: C) -> C::Result {
        self.drive(consumer)
    }

    fn opt_len(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

impl<I: IndexedParallelIterator> IndexedParallelIterator for Driven<I> {
    fn len(&self) -> usize {
        self.0.len()
    }

    fn drive<C: Consumer<I::Item>>(self, consumer: C) -> C::Result {
        let length = self.0.len();
        self.0.with_producer(Start { length, consumer })
    }

    fn with_producer<B: ProducerCallback<I::Item>>(self, callback: B) -> B::Output {
        self.0.with_producer(callback)
    }
}

struct Start<C> {
    length: usize,
    consumer: C,
}

impl<T, C: Consumer<T>> ProducerCallback<T> for Start<C> {
    type Output = C::Result;

    fn callback<P: Producer<Item = T>>(self, producer: P) -> C::Result {
        let cuts = rayon::current_num_threads().max(self.length / producer.max_len().max(1));
        halve(producer, self.consumer, self.length, cuts, false)
    }
}

/// `cuts` halves with the range. A thread that has stolen its range cuts it anew, for others that may be idle.
fn halve<P: Producer, C: Consumer<P::Item>>(from: P, to: C, length: usize, cuts: usize, is_stolen: bool) -> C::Result {
    let half = length / 2;
    if to.full() {
        return to.into_folder().complete();
    }
    if half < from.min_len().max(1) || cuts == 0 && !is_stolen {
        return from.fold_with(to.into_folder()).complete();
    }
    let cuts = (cuts / 2).max(if is_stolen { rayon::current_num_threads() } else { 0 });
    let ((from_left, from_right), (to_left, to_right, reducer)) = (from.split_at(half), to.split_at(half));
    let (mut halves, mut results) =
        ([Some((from_left, to_left, half)), Some((from_right, to_right, length - half))], [None, None]);
    let mut each = halves.iter_mut().zip(&mut results).map(|(half, result)| {
        move |is_stolen| *result = half.take().map(|(from, to, length)| halve(from, to, length, cuts, is_stolen))
    });
    if let (Some(mut left), Some(mut right)) = (each.next(), each.next()) {
        both(&mut left, &mut right);
    }
    let [Some(left), Some(right)] = results else { unreachable!("both halves have run") };
    reducer.reduce(left, right)
}

/// As [`rayon::join`].
pub(crate) fn join<A: Send, B: Send>(left: impl FnOnce() -> A + Send, right: impl FnOnce() -> B + Send) -> (A, B) {
    let (mut left, mut right, mut a, mut b) = (Some(left), Some(right), None, None);
    both(&mut |_| a = left.take().map(|left| left()), &mut |_| b = right.take().map(|right| right()));
    a.zip(b).expect("both halves have run")
}

/// Each is told whether another thread has stolen it.
fn both(left: &mut (dyn FnMut(bool) + Send), right: &mut (dyn FnMut(bool) + Send)) {
    rayon::join_context(|it| left(it.migrated()), |it| right(it.migrated()));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_keep_their_order_and_pieces_their_limits() {
        for length in [0, 1, 2, 7, 1000] {
            let all: Vec<usize> = (0..length).into_par_iter().spread().collect();
            assert_eq!(all, (0..length).collect::<Vec<_>>());
        }
        let pieces = |least, most| {
            let each = (0..1024).into_par_iter().with_min_len(least).with_max_len(most).spread();
            each.fold(|| 0, |count, _| count + 1).collect::<Vec<usize>>()
        };
        assert_eq!(pieces(512, 1024), [512; 2]);
        assert_eq!(pieces(1, 1), [1; 1024]);
    }
}
