//! The tables by which coordinator.wgsl goes from entries to links and back.

use rayon::prelude::*;

use super::layout::{Layout, PageLayout};
use crate::problem::{Problem, Role, Segment};

/// A thread sums a span of up to this many links, and a workgroup a longer one.
const SHORT: usize = 32;
/// The links of a long span, unless a segment would have more than `MAX_SPANS`: one thread adds up their sums.
const LONG: usize = 2048;
const MAX_SPANS: usize = 512;

pub(super) struct Routes {
    pub pages: Vec<PageRoutes>,
    /// `directory` of page.wgsl.
    pub directory: Vec<u32>,
    pub spans: usize,
}

pub(super) struct PageRoutes {
    /// `routes` of page.wgsl.
    pub words: Vec<u32>,
    pub first_span: usize,
    pub spans: usize,
    pub long_spans: usize,
}

/// The start and end of its members in `routes`, and its segment.
type Span = (u32, u32, Segment);

/// The links' segments and the members, and the spans in the order of their segments.
fn cut(problem: &Problem, page: &PageLayout) -> (Vec<u32>, Vec<Span>) {
    let segments = page.origins.iter().map(|&link| problem.links.segments[link as usize]);
    let is_coupled = |&(segment, _): &(Segment, u32)| problem.entries[segment.entry()].role == Role::Coupled;
    let mut words: Vec<u32> = segments.clone().map(Segment::number).collect();
    let mut members: Vec<(Segment, u32)> = segments.zip(0..).filter(is_coupled).collect();
    members.sort_unstable();
    let mut spans = Vec::new();
    for of_segment in members.chunk_by(|a, b| a.0 == b.0) {
        let segment = of_segment[0].0;
        let longest = LONG.max(problem.links.segment(segment).len().div_ceil(MAX_SPANS));
        for span in of_segment.chunks(longest) {
            spans.push((words.len() as u32, (words.len() + span.len()) as u32, segment));
            words.extend(span.iter().map(|&(_, link)| link));
        }
    }
    (words, spans)
}

impl Routes {
    pub fn new(problem: &Problem, layout: &Layout) -> Self {
        let cuts: Vec<_> = layout.pages.par_iter().map(|page| cut(problem, page)).collect();
        let mut directory = vec![0_u32; Segment::count(problem.entries.len()) + 1];
        cuts.iter().flat_map(|(_, spans)| spans).for_each(|span| directory[span.2.index() + 1] += 1);
        (1..directory.len()).for_each(|segment| directory[segment] += directory[segment - 1]);

        let mut next = directory.clone();
        let pages = cuts.into_iter().map(|(mut words, spans)| {
            // The shader is told where a span's sum goes, and in the last bit whether it is of parts.
            let encoded = spans.iter().map(|&(start, end, segment)| {
                let slot = next[segment.index()];
                next[segment.index()] += 1;
                [start, end, slot << 1 | u32::from(segment.is_part())]
            });
            let (long, short): (Vec<_>, Vec<_>) = encoded.partition(|span| (span[1] - span[0]) as usize > SHORT);
            let first_span = words.len();
            words.extend(long.iter().chain(&short).flatten());
            PageRoutes { words, first_span, spans: spans.len(), long_spans: long.len() }
        });
        let pages = pages.collect();

        let spans = directory[Segment::count(problem.entries.len())];
        let firsts: Vec<u32> =
            problem.couplings.iter().map(|coupling| directory[Segment::copies(coupling.start).index()]).collect();
        directory.extend(problem.entries.iter().map(|entry| entry.coupling).chain(firsts).chain([spans]));
        Self { pages, directory, spans: spans as usize }
    }
}
