//! The tables by which coordinator.wgsl goes from entries to links and back.

use rayon::prelude::*;

use super::layout::Layout;
use crate::lists::Lists;
use crate::problem::{Problem, Role, Segment};
use crate::spread::Spread;

/// A thread sums a span of up to this many links, and a workgroup a longer one.
const SHORT: usize = 32;
/// The links of a long span, unless a segment would have more than `MAX_SPANS`: one thread adds up their sums.
const LONG: usize = 2048;
const MAX_SPANS: usize = 512;

pub(super) struct Routes {
    pub pages: Vec<PageRoutes>,
    /// `directory` of page.wgsl.
    pub directory: Vec<u32>,
    pub first_halo: usize,
    pub spans: usize,
}

pub(super) struct PageRoutes {
    /// The three parts of `routes` of page.wgsl.
    pub words: [Vec<u32>; 3],
    pub first_span: usize,
    pub spans: usize,
    pub long_spans: usize,
}

/// The start and end of its members in `routes`, and its segment.
type Span = (u32, u32, Segment);

/// The links' segments and the members, and the spans in the order of their segments.
fn cut(problem: &Problem, layout: &Layout, page: usize) -> ([Vec<u32>; 2], Vec<Span>) {
    let segments = layout.gather(problem, page, |link| problem.links.segments[link].number());
    let members = Lists::gather(Segment::count(problem.entries.len()), segments.iter().copied().zip(0..));
    let mut spans = Vec::new();
    let coupled = (0..problem.entries.len()).filter(|&entry| problem.entries[entry].role == Role::Coupled);
    for segment in coupled.flat_map(Segment::both) {
        let longest = LONG.max(problem.links.segment(segment).len().div_ceil(MAX_SPANS));
        let range = members.range(segment.index());
        let [start, end] = [range.start, range.end].map(|member| segments.len() + member);
        spans.extend(
            (start..end).step_by(longest).map(|first| (first as u32, end.min(first + longest) as u32, segment)),
        );
    }
    ([segments, members.items], spans)
}

impl Routes {
    pub fn new(problem: &Problem, layout: &Layout, halo: &[Segment]) -> Self {
        let cuts: Vec<_> =
            (0..layout.pages.len()).into_par_iter().spread().map(|page| cut(problem, layout, page)).collect();
        let mut directory = vec![0_u32; Segment::count(problem.entries.len()) + 1];
        cuts.iter().flat_map(|(_, spans)| spans).for_each(|span| directory[span.2.index() + 1] += 1);
        (1..directory.len()).for_each(|segment| directory[segment] += directory[segment - 1]);

        let mut next = directory.clone();
        let pages = cuts.into_iter().map(|([segments, members], spans)| {
            // The shader is told where a span's sum goes, and in the last bit whether it is of parts.
            let encoded = spans.iter().map(|&(start, end, segment)| {
                let slot = next[segment.index()];
                next[segment.index()] += 1;
                [start, end, slot << 1 | u32::from(segment.is_part())]
            });
            let (long, short): (Vec<_>, Vec<_>) = encoded.partition(|span| (span[1] - span[0]) as usize > SHORT);
            let first_span = segments.len() + members.len();
            let words = [segments, members, long.iter().chain(&short).flatten().copied().collect()];
            PageRoutes { words, first_span, spans: spans.len(), long_spans: long.len() }
        });
        let pages = pages.collect();

        let spans = directory[Segment::count(problem.entries.len())];
        let firsts: Vec<u32> =
            problem.couplings.iter().map(|coupling| directory[Segment::copies(coupling.start).index()]).collect();
        directory.extend(problem.entries.iter().map(|entry| entry.coupling).chain(firsts).chain([spans]));
        let first_halo = directory.len();
        directory.extend(halo.iter().map(|segment| segment.number()));
        Self { pages, directory, first_halo, spans: spans as usize }
    }
}
