//! The buffers and dispatches of everything in an iteration but the x-steps.

use std::ops::Range;

use wgpu::Buffer;

use super::device::{Bindings, Device, Dispatch, MAX_GROUPS, failure};
use super::layout::Layout;
use super::records::{Batch, Control, Entry, FIELDS, GROUP, MOVEMENT_GROUPS, OUTCOMES, Page, limit, words_of};
use super::routes::Routes;
use super::source;
use crate::backend::MEMORY;
use crate::error::Result;
use crate::problem::Problem;

/// One dispatch has a thread for each.
pub(in crate::backend) const MAX_ENTRIES: usize = MAX_GROUPS * GROUP;
/// Enough links for each thread to outweigh its workgroup's sums.
const LINKS_PER_THREAD: usize = 8;
const MAX_GROUPS_PER_PAGE: usize = 1024;
/// One workgroup adds up the measurements of these.
const MAX_MEASURING_GROUPS: usize = 1 << 18;

/// What a kernel has its threads for.
#[derive(Clone, Copy)]
enum Over {
    Links,
    Spans,
    Entries,
    Couplings,
    /// One workgroup.
    All,
}

pub(super) const KERNELS: [&str; 11] = [
    "measure",
    "control_step",
    "anderson_mix",
    "gather",
    "update_consensus",
    "update_duals",
    "measure_movement",
    "movement",
    "scale_penalties",
    "add_slack",
    "restore_v",
];

fn over(kernel: &str) -> Over {
    match kernel {
        "control_step" => Over::All,
        "gather" | "measure_movement" => Over::Spans,
        "update_consensus" => Over::Entries,
        "movement" => Over::Couplings,
        _ => Over::Links,
    }
}

pub(super) struct Coordinator {
    pub batch: Buffer,
    pub control: Buffer,
    /// Each page's links.
    pub pages: Vec<Buffer>,
    pub entries: Buffer,
    pub consensus: Buffer,
    pub sums: Buffer,
    /// Words of `sums`. The factors follow.
    pub movements: Range<usize>,
    dispatches: Vec<Dispatch>,
}

pub(super) fn pack_entries(problem: &Problem) -> Vec<Entry> {
    let each = problem.entries.iter().map(|entry| Entry {
        low: limit(entry.low),
        high: limit(entry.high),
        curvature: entry.curvature as f32,
        slope: entry.slope as f32,
        weight: entry.weight as f32,
        kink: entry.kink as f32,
        offset: entry.offset as f32,
    });
    // A binding cannot be empty.
    each.chain([Entry::default()]).collect()
}

impl Coordinator {
    pub fn new(device: &Device, problem: &Problem, layout: &Layout) -> Result<Self> {
        let (entry_count, couplings) = (problem.entries.len(), problem.couplings.len());
        let threads = layout.pages.iter().map(|page| page.origins.len().max(page.outcomes).div_ceil(LINKS_PER_THREAD));
        let groups: Vec<usize> = threads.map(|threads| threads.div_ceil(GROUP).min(MAX_GROUPS_PER_PAGE)).collect();
        let all_groups: usize = groups.iter().sum();
        if entry_count > MAX_ENTRIES || all_groups > MAX_MEASURING_GROUPS || couplings * MOVEMENT_GROUPS > MAX_GROUPS {
            return Err(failure("the problem has more entries or links than its kernels can take"));
        }
        let (pipelines, routes) = rayon::join(
            || device.compile(&source::coordinator(device.has_subgroups), Bindings::Page, &KERNELS),
            || Routes::new(problem, layout),
        );
        let (pipelines, movements) = (pipelines?, routes.spans + (2 + MEMORY) * all_groups);
        let factors = movements + MOVEMENT_GROUPS * couplings;
        let mut coordinator = Self {
            batch: device.uniform(Batch::default())?,
            control: device.buffer(words_of::<Control>())?,
            pages: Vec::new(),
            entries: device.buffer_of(&pack_entries(problem))?,
            consensus: device.buffer(4 * entry_count.max(1))?,
            sums: device.buffer(2 * (factors + couplings + 1))?,
            movements: 2 * movements..2 * factors,
            dispatches: Vec::new(),
        };
        let (directory, mut first_group) = (device.buffer_of(&routes.directory)?, 0);
        for ((page, own), groups) in layout.pages.iter().zip(&routes.pages).zip(groups) {
            let count = page.origins.len();
            let record = device.uniform(Page {
                links: count as u32,
                outcomes: page.outcomes as u32,
                groups: groups as u32,
                first_group: first_group as u32,
                all_groups: all_groups as u32,
                spans: own.spans as u32,
                long_spans: own.long_spans as u32,
                first_span: own.first_span as u32,
                entries: entry_count as u32,
                measurements: routes.spans as u32,
                movements: movements as u32,
                factors: factors as u32,
            })?;
            let links = device.buffer(FIELDS * count + OUTCOMES * page.outcomes)?;
            let (history, words) = (device.buffer(2 * MEMORY * count)?, device.buffer_of(&own.words)?);
            let Self { batch, control, sums, entries, consensus, .. } = &coordinator;
            let buffers = [batch, control, &links, &record, &history, &words, sums, entries, &directory, consensus];
            let bound = device.bind(Bindings::Page, &buffers)?;
            for (name, pipeline) in KERNELS.into_iter().zip(&pipelines) {
                let (groups, passes) = match over(name) {
                    Over::Links => (groups, 2 * MEMORY * count),
                    Over::Spans => (own.long_spans + (own.spans - own.long_spans).div_ceil(GROUP), count),
                    _ if !coordinator.pages.is_empty() => continue,
                    Over::Entries => (entry_count.div_ceil(GROUP), routes.spans + entry_count),
                    Over::Couplings => (MOVEMENT_GROUPS * couplings, routes.spans),
                    Over::All => (1, MEMORY * all_groups),
                };
                let words = match name {
                    "measure" => 5 * count + 2 * page.outcomes,
                    "control_step" => 4 * all_groups,
                    "gather" => 3 * count + 5 * own.spans,
                    "update_consensus" => (words_of::<Entry>() + 8) * entry_count + 2 * routes.spans,
                    "update_duals" => 5 * count + 4 * entry_count / layout.pages.len(),
                    _ => 0,
                };
                let (pipeline, bound) = (pipeline.clone(), bound.clone());
                coordinator.dispatches.push(Dispatch { name, pipeline, bound, groups, passes, words });
            }
            coordinator.pages.push(links);
            first_group += groups;
        }
        Ok(coordinator)
    }

    /// Each kernel on all pages, one kernel after another.
    pub fn dispatches(&self, kernels: &'static [&'static str]) -> impl Iterator<Item = &Dispatch> + Clone {
        kernels.iter().flat_map(|&name| self.dispatches.iter().filter(move |dispatch| dispatch.name == name))
    }

    /// What follows the x-steps.
    pub fn iteration(&self, memory: usize) -> impl Iterator<Item = &Dispatch> + Clone {
        self.dispatches(match memory {
            0 => &["measure", "control_step", "gather", "update_consensus", "update_duals"],
            _ => &["measure", "control_step", "anderson_mix", "gather", "update_consensus", "update_duals"],
        })
    }
}
