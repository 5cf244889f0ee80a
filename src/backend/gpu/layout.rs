//! Cuts the problem into *pages* of links and *launches* of agents, each within one binding and one dispatch.

use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::device::{MAX_GROUPS, MAX_PASSES_PER_SUBMIT};
use super::pack::Footprint;
use super::plan::{Assignment, Method, Step};
use super::records::{Field, GROUP, Table};
use super::source::Kernel;
use crate::problem::{Family, Problem, Segment};
use crate::spread::Spread;

/// The numbers that are worth another thread.
const PIECE: usize = 1 << 14;

/// Some agents of one family. Their numbers lie by row and then agent, so that neighbouring threads read neighbouring
/// words. For a workgroup per agent, the same reason turns that around.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Slice {
    pub family: usize,
    pub agents: Range<usize>,
    pub step: Step,
    /// In its page.
    pub first_link: usize,
    pub first_outcome: usize,
}

/// The agents of one dispatch.
#[derive(Debug, PartialEq)]
pub(super) struct LaunchLayout {
    pub kernel: Kernel,
    pub page: usize,
    pub slices: Vec<Slice>,
    pub groups: usize,
    pub passes: usize,
    /// The most words in any of its buffers.
    words: usize,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct PageLayout {
    pub links: usize,
    /// The agents that report an error.
    pub outcomes: usize,
    /// If its agents run on the CPU: each link's position among the problem's links.
    pub of_host: Vec<u32>,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Layout {
    pub pages: Vec<PageLayout>,
    pub launches: Vec<LaunchLayout>,
}

impl Slice {
    pub fn table(&self, start: usize, rows: usize) -> Table {
        let (row, agent) = if self.step.team == 1 { (self.agents.len(), 1) } else { (1, rows) };
        Table { start: start as u32, row: row as u32, agent: agent as u32 }
    }

    /// Fills a [`Self::table`] with `number(block, place)`, where `place` is row × lanes + lane.
    pub fn gather<T: Send>(&self, lanes: usize, into: &mut [T], number: impl Fn(usize, usize) -> T + Sync) {
        let (agents, shift) = (self.agents.len(), lanes.trailing_zeros());
        let of = |agent: usize, row: usize| number(agent >> shift, row * lanes + (agent & (lanes - 1)));
        let length = if self.step.team == 1 { agents } else { (into.len() / agents).max(1) };
        into.par_chunks_mut(length).enumerate().with_min_len(PIECE / length + 1).spread().for_each(|(at, into)| {
            if self.step.team == 1 {
                into.iter_mut().zip(self.agents.clone()).for_each(|(into, agent)| *into = of(agent, at));
            } else {
                into.iter_mut().enumerate().for_each(|(row, into)| *into = of(self.agents.start + at, row));
            }
        });
    }

    /// The way back, into all blocks of the family: each number becomes `convert(block, place, number)`.
    pub fn scatter(
        &self,
        lanes: usize,
        table: &[f32],
        into: &mut [f64],
        convert: impl Fn(usize, usize, f32) -> f64 + Sync,
    ) {
        let (Range { start, end }, rows) = (self.agents.clone(), table.len() / self.agents.len());
        let (strides, size) = (self.table(0, rows), (rows * lanes).max(1));
        let blocks = into.par_chunks_mut(size).enumerate().take(end.div_ceil(lanes)).skip(start / lanes);
        blocks.with_min_len(PIECE / size + 1).spread().for_each(|(block, into)| {
            for agent in start.max(block * lanes)..end.min((block + 1) * lanes) {
                let numbers = table[(agent - start) * strides.agent as usize..].iter().step_by(strides.row as usize);
                for (row, &number) in numbers.take(rows).enumerate() {
                    let place = row * lanes + agent - block * lanes;
                    into[place] = convert(block, place, number);
                }
            }
        });
    }

    /// Its links in its page.
    pub fn links(&self, family: &Family) -> Range<usize> {
        self.first_link..self.first_link + self.agents.len() * family.shape.links()
    }

    pub fn groups(&self) -> usize {
        (self.agents.len() * self.step.team).div_ceil(GROUP)
    }
}

impl PageLayout {
    /// The words of the fields from `first` to `last`.
    pub fn rows(&self, first: Field, last: Field) -> Range<usize> {
        first as usize * self.links..(last as usize + 1) * self.links
    }

    pub fn is_host(&self) -> bool {
        !self.of_host.is_empty()
    }
}

impl Layout {
    /// `capacity` is the most words in a buffer. A page's largest has `history` words for each link.
    pub fn new(problem: &Problem, assignments: &[Assignment], capacity: usize, halves: bool, history: usize) -> Self {
        let (mut layout, max_links) = (Self::default(), capacity / history);
        let mut of_host = Vec::new();
        for (at, (family, assignment)) in problem.families.iter().zip(assignments).enumerate() {
            match *assignment {
                Ok(step) => {
                    layout.add_family(at, family, step, Kernel::new(at, family, step, halves), capacity, max_links)
                }
                Err(_) => {
                    let links = family.link_range(0..family.blocks);
                    let real = links.filter(|&link| problem.links.segments[link] != Segment::PADDING);
                    of_host.extend(real.map(|link| link as u32));
                }
            }
        }
        let of_host = of_host.chunks(max_links);
        layout.pages.extend(of_host.map(|links| PageLayout {
            links: links.len(),
            outcomes: 0,
            of_host: links.to_vec(),
        }));
        if layout.pages.is_empty() {
            layout.pages.push(PageLayout::default());
        }
        layout
    }

    pub fn slices_in(&self, page: usize) -> impl Iterator<Item = &Slice> {
        self.launches.iter().filter(move |launch| launch.page == page).flat_map(|launch| &launch.slices)
    }

    /// `number(link)` for each link of a page, where `link` is its position among the problem's.
    pub fn gather<T: Copy + Zeroable + Send>(
        &self,
        problem: &Problem,
        page: usize,
        number: impl Fn(usize) -> T + Sync,
    ) -> Vec<T> {
        let PageLayout { links, of_host, .. } = &self.pages[page];
        let mut numbers = bytemuck::zeroed_vec(*links);
        numbers.iter_mut().zip(of_host).for_each(|(into, &link)| *into = number(link as usize));
        for slice in self.slices_in(page) {
            let family = &problem.families[slice.family];
            let (first, size) = (family.starts.links, family.link_range(0..1).len());
            slice
                .gather(family.lanes, &mut numbers[slice.links(family)], |block, at| number(first + block * size + at));
        }
        numbers
    }

    /// The way back: each number becomes `convert(link, number)`.
    pub fn scatter(
        &self,
        problem: &Problem,
        page: usize,
        numbers: &[f32],
        links: &mut [f64],
        convert: impl Fn(usize, f32) -> f64 + Sync,
    ) {
        for (&link, &number) in self.pages[page].of_host.iter().zip(numbers) {
            links[link as usize] = convert(link as usize, number);
        }
        for slice in self.slices_in(page) {
            let family = &problem.families[slice.family];
            let (first, size) = (family.starts.links, family.link_range(0..1).len());
            let (numbers, links) = (&numbers[slice.links(family)], &mut links[family.link_range(0..family.blocks)]);
            slice.scatter(family.lanes, numbers, links, |block, at, number| convert(first + block * size + at, number));
        }
    }

    fn add_family(
        &mut self,
        at: usize,
        family: &Family,
        step: Step,
        kernel: Kernel,
        capacity: usize,
        max_links: usize,
    ) {
        let (links, footprint) = (family.shape.links(), Footprint::new(family, step));
        let (words, passes) = (footprint.per_agent.max(1), step.passes * step.team);
        let room_in_launch = |(groups, all_passes, all_words): (usize, usize, usize)| {
            let by_groups = (MAX_GROUPS - groups) * (GROUP / step.team);
            let by_words = capacity.saturating_sub(all_words + footprint.fixed) / words;
            by_groups.min(by_words).min(MAX_PASSES_PER_SUBMIT.saturating_sub(all_passes) / passes.max(1))
        };
        let room_in_page = |page: &PageLayout| {
            let by_links = max_links.saturating_sub(page.links).checked_div(links);
            by_links.unwrap_or(usize::MAX).min(max_links.saturating_sub(page.outcomes))
        };
        let mut first = 0;
        while first < family.agents.len() {
            if self.pages.last().is_none_or(|page| room_in_page(page) == 0) {
                self.pages.push(PageLayout::default());
            }
            let page_at = self.pages.len() - 1;
            let filled = |launch: &LaunchLayout| (launch.groups, launch.passes, launch.words);
            let is_open = |launch: &LaunchLayout| {
                (launch.kernel, launch.page) == (kernel, page_at) && room_in_launch(filled(launch)) > 0
            };
            let launch = self.launches.iter().rposition(is_open).unwrap_or_else(|| {
                self.launches.push(LaunchLayout {
                    kernel,
                    page: page_at,
                    slices: Vec::new(),
                    groups: 0,
                    passes: 0,
                    words: 0,
                });
                self.launches.len() - 1
            });
            let (page, launch) = (&mut self.pages[page_at], &mut self.launches[launch]);
            // An agent that fits nowhere gets buffers of its own, and the device refuses those.
            let count = room_in_page(page).min(room_in_launch(filled(launch))).clamp(1, family.agents.len() - first);
            let (first_link, first_outcome) = (page.links, page.outcomes);
            let slice = Slice { family: at, agents: first..first + count, step, first_link, first_outcome };
            page.links += count * links;
            page.outcomes += if step.method == Method::ClosedForm { 0 } else { count };
            launch.groups += slice.groups();
            launch.passes += count * passes;
            launch.words += count * words + footprint.fixed;
            launch.slices.push(slice);
            first += count;
        }
    }
}
