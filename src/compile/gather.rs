//! Brings the agents' lists from all ranks to the first.

use super::Members;
use crate::ranks::Ranks;
use crate::solution::Series;

/// `numbers` has a list for each member that this rank holds, and `ends` says where they end. The first rank gets the
/// lists of all members, and the others get none.
pub(super) fn series(ranks: Ranks, members: &Members, numbers: Vec<f64>, ends: Vec<usize>) -> Series {
    let Some(held) = &members.held else { return Series { numbers, ends: Some(ends) } };
    let lengths = ends.iter().scan(0, |start, &end| Some(end - std::mem::replace(start, end)));
    let own: Vec<[usize; 2]> = held.iter().zip(lengths).map(|(&member, length)| [member as usize, length]).collect();
    let (mut by_rank, mut ends) = (Vec::new(), vec![0; if ranks.is_first() { members.count } else { 0 }]);
    ranks.collect(&own, |_, lists| by_rank.push(lists.to_vec()));
    by_rank.iter().flatten().for_each(|&[member, length]| ends[member] = length);
    (1..ends.len()).for_each(|member| ends[member] += ends[member - 1]);

    let mut all = vec![0.0; ends.last().copied().unwrap_or(0)];
    ranks.collect(&numbers, |rank, mut numbers| {
        for &[member, length] in &by_rank[rank] {
            all[ends[member] - length..ends[member]].copy_from_slice(numbers.split_off(..length).unwrap_or_default());
        }
    });
    Series { numbers: all, ends: Some(ends) }
}
