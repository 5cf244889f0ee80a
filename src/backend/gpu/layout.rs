//! Cuts the problem into *pages* of links and *launches* of agents, each within one binding and one dispatch.

use std::ops::Range;

use super::device::{MAX_GROUPS, MAX_PASSES_PER_SUBMIT};
use super::pack::Footprint;
use super::plan::{Assignment, Method, Step};
use super::records::{GROUP, Table};
use super::source::Kernel;
use crate::backend::MEMORY;
use crate::problem::{Family, Problem, Segment};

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
    /// Each link's position among the problem's links.
    pub origins: Vec<u32>,
    /// The agents that report an error.
    pub outcomes: usize,
    /// Its agents run on the CPU.
    pub is_host: bool,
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

    /// Visits (agent, row) in the order of [`Self::table`].
    #[inline]
    pub fn each(&self, rows: usize, mut visit: impl FnMut(usize, usize)) {
        if self.step.team == 1 {
            (0..rows).for_each(|row| self.agents.clone().for_each(|agent| visit(agent, row)));
        } else {
            self.agents.clone().for_each(|agent| (0..rows).for_each(|row| visit(agent, row)));
        }
    }

    pub fn groups(&self) -> usize {
        (self.agents.len() * self.step.team).div_ceil(GROUP)
    }
}

impl Layout {
    /// `capacity` is the most words in a buffer.
    pub fn new(problem: &Problem, assignments: &[Assignment], capacity: usize, halves: bool) -> Self {
        // Anderson's history is a page's largest buffer.
        let (mut layout, max_links) = (Self::default(), capacity / (2 * MEMORY));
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
        layout.pages.extend(of_host.map(|links| PageLayout { origins: links.to_vec(), outcomes: 0, is_host: true }));
        if layout.pages.is_empty() {
            layout.pages.push(PageLayout::default());
        }
        layout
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
            let by_links = max_links.saturating_sub(page.origins.len()).checked_div(links);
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
            let (first_link, first_outcome) = (page.origins.len(), page.outcomes);
            let slice = Slice { family: at, agents: first..first + count, step, first_link, first_outcome };
            slice.each(links, |agent, link| {
                page.origins.push((family.starts.links + family.place(agent, link, links)) as u32)
            });
            page.outcomes += if step.method == Method::ClosedForm { 0 } else { count };
            launch.groups += slice.groups();
            launch.passes += count * passes;
            launch.words += count * words + footprint.fixed;
            launch.slices.push(slice);
            first += count;
        }
    }
}
