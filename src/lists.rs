//! Lists of numbers, stored end to end.

use std::ops::Range;

pub(crate) struct Lists {
    /// Where each list starts in `items`, and the last one's end.
    pub starts: Vec<usize>,
    pub items: Vec<u32>,
}

impl Lists {
    /// Groups (list, item) pairs, and keeps their order.
    pub fn gather(lists: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        Self::gather_runs(lists, pairs.map(|(list, item)| (list, std::iter::once(item))))
    }

    /// As [`Self::gather`], with several items at a time.
    pub fn gather_runs<R: ExactSizeIterator<Item = u32>>(
        lists: usize,
        runs: impl Iterator<Item = (u32, R)> + Clone,
    ) -> Self {
        let mut starts = vec![0; lists + 2];
        runs.clone().for_each(|(list, run)| starts[list as usize + 2] += run.len());
        (2..starts.len()).for_each(|list| starts[list] += starts[list - 1]);
        let mut items = vec![0; starts[lists + 1]];
        runs.for_each(|(list, run)| {
            let first = starts[list as usize + 1];
            starts[list as usize + 1] += run.len();
            items[first..][..run.len()].iter_mut().zip(run).for_each(|(place, item)| *place = item);
        });
        starts.pop();
        Self { starts, items }
    }

    /// As [`Self::gather`], but each list is sorted and holds no item twice.
    pub fn group(lists: usize, pairs: impl Iterator<Item = (u32, u32)> + Clone) -> Self {
        let mut unsorted = Self::gather(lists, pairs);
        let mut grouped = Self { starts: vec![0], items: Vec::with_capacity(unsorted.items.len()) };
        for bounds in unsorted.starts.windows(2) {
            crate::stop::poll();
            let list = &mut unsorted.items[bounds[0]..bounds[1]];
            list.sort_unstable();
            grouped.items.extend(list.chunk_by(|a, b| a == b).map(|run| run[0]));
            grouped.starts.push(grouped.items.len());
        }
        grouped
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn range(&self, list: usize) -> Range<usize> {
        self.starts[list]..self.starts[list + 1]
    }

    #[inline(always)]
    pub fn get(&self, list: usize) -> &[u32] {
        &self.items[self.range(list)]
    }
}
