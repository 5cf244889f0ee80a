//! The tables by which coordinator.wgsl goes from entries to links and back.

use rayon::prelude::*;

use super::layout::{Layout, PageLayout};
use crate::problem::{Problem, Role};

/// A thread sums a span of up to this many links, and a workgroup a longer one.
const SHORT: usize = 32;
/// The links of a long span, unless a segment would have more than `MOST_SPANS`: one thread adds up their sums.
const LONG: usize = 2048;
const MOST_SPANS: usize = 512;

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
type Span = [u32; 3];

/// The links' segments and the members, and the spans in the order of their segments.
fn cut(problem: &Problem, page: &PageLayout) -> (Vec<u32>, Vec<Span>) {
    let mut words: Vec<u32> = page.origins.iter().map(|&link| problem.links.segments[link as usize]).collect();
    let is_coupled = |&(segment, _): &(u32, u32)| problem.entries[segment as usize / 2].role == Role::Coupled;
    let mut members: Vec<(u32, u32)> = words.iter().copied().zip(0..).filter(is_coupled).collect();
    members.sort_unstable();
    let mut spans = Vec::new();
    for of_segment in members.chunk_by(|a, b| a.0 == b.0) {
        let segment = of_segment[0].0;
        let longest = LONG.max(problem.links.segment(segment as usize).len().div_ceil(MOST_SPANS));
        for span in of_segment.chunks(longest) {
            spans.push([words.len() as u32, (words.len() + span.len()) as u32, segment]);
            words.extend(span.iter().map(|&(_, link)| link));
        }
    }
    (words, spans)
}

impl Routes {
    pub fn new(problem: &Problem, layout: &Layout) -> Self {
        let cuts: Vec<_> = layout.pages.par_iter().map(|page| cut(problem, page)).collect();
        let mut directory = vec![0_u32; 2 * problem.entries.len() + 1];
        cuts.iter().flat_map(|(_, spans)| spans).for_each(|span| directory[span[2] as usize + 1] += 1);
        (1..directory.len()).for_each(|segment| directory[segment] += directory[segment - 1]);

        let mut next = directory.clone();
        let pages = cuts.into_iter().map(|(mut words, mut spans)| {
            for [_, _, segment] in &mut spans {
                let slot = &mut next[*segment as usize];
                *segment = 2 * *slot + *segment % 2;
                *slot += 1;
            }
            let (long, short): (Vec<Span>, Vec<Span>) =
                spans.iter().partition(|span| (span[1] - span[0]) as usize > SHORT);
            let first_span = words.len();
            words.extend(long.iter().chain(&short).flatten());
            PageRoutes { words, first_span, spans: spans.len(), long_spans: long.len() }
        });
        let pages = pages.collect();

        let spans = directory[2 * problem.entries.len()];
        let firsts: Vec<u32> = problem.couplings.iter().map(|coupling| directory[2 * coupling.start]).collect();
        directory.extend(problem.entries.iter().map(|entry| entry.coupling).chain(firsts).chain([spans]));
        Self { pages, directory, spans: spans as usize }
    }
}
