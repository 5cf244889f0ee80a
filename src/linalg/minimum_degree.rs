//! Exact minimum degree, for a small matrix of which some unknowns are never eliminated.
//!
//! AMD cannot count such neighbours. Along a chain whose every link has one, it goes from end to end and drags them all
//! along. Counting them gives a nested dissection.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Entry;

/// Orders the first `pivots` of `size` unknowns. It takes size² bits.
pub(crate) fn minimum_degree(size: usize, pivots: usize, entries: &[Entry]) -> Vec<usize> {
    let words = size.div_ceil(64);
    let mut rows = vec![0_u64; pivots * words];
    let both_ways = entries.iter().flat_map(|&(a, b)| [(a as usize, b as usize), (b as usize, a as usize)]);
    for (a, b) in both_ways.chain((0..pivots).map(|at| (at, at))).filter(|&(a, _)| a < pivots) {
        rows[a * words + b / 64] |= 1 << (b % 64);
    }
    let degree = |row: &[u64]| row.iter().filter(|&&word| word != 0).map(|word| word.count_ones()).sum::<u32>();
    let mut degrees: Vec<u32> = rows.chunks(words).map(degree).collect();
    let mut queue: BinaryHeap<_> = degrees.iter().copied().zip(0..pivots).map(Reverse).collect();
    let (mut order, mut clique) = (Vec::with_capacity(pivots), vec![0; words]);
    while let Some(Reverse((queued, pivot))) = queue.pop() {
        if queued != degrees[pivot] {
            continue;
        }
        crate::stop::poll();
        order.push(pivot);
        degrees[pivot] = 0;
        clique.copy_from_slice(&rows[pivot * words..][..words]);
        for other in members(&clique).take_while(|&other| other < pivots).filter(|&other| other != pivot) {
            let row = &mut rows[other * words..][..words];
            row.iter_mut().zip(&clique).for_each(|(word, new)| *word |= new);
            row[pivot / 64] &= !(1 << (pivot % 64));
            if std::mem::replace(&mut degrees[other], degree(row)) != degrees[other] {
                queue.push(Reverse((degrees[other], other)));
            }
        }
    }
    order
}

fn members(bits: &[u64]) -> impl Iterator<Item = usize> {
    bits.iter().enumerate().flat_map(|(at, &word)| {
        let rests = std::iter::successors(Some(word), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(move |rest| 64 * at + rest.trailing_zeros() as usize)
    })
}
