//! The buffers and dispatches of everything in an iteration but the x-steps.

use std::ops::Range;

use wgpu::Buffer;

use super::device::{Bindings, Device, Dispatch, MAX_GROUPS, failure};
use super::layout::Layout;
use super::origin::Origin;
use super::records::{self, Batch, Control, Entry, FIELDS, GROUP, MOVEMENT_GROUPS, OUTCOMES, Page, limit, words_of};
use super::routes::Routes;
use super::source;
use crate::backend::MEMORY;
use crate::error::{Error, Result};
use crate::problem::{Problem, Segment};
use crate::spread::join;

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
    Halo,
    /// [`records::SUMMARY_GROUPS`] workgroups.
    Summary,
    /// One workgroup.
    All,
}

type Kernels = &'static [(&'static str, Over)];

const KERNELS: Kernels = &[
    ("measure", Over::Links),
    ("control_step", Over::All),
    ("anderson_mix", Over::Links),
    ("gather", Over::Spans),
    ("update_consensus", Over::Entries),
    ("update_duals", Over::Links),
    ("measure_movement", Over::Spans),
    ("movement", Over::Couplings),
    ("gather_answers", Over::Spans),
    ("summarise", Over::Summary),
    ("scale_penalties", Over::Links),
    ("adapt_penalties", Over::All),
    ("follow_penalties", Over::Links),
    ("fill", Over::Links),
    ("note_seen", Over::Links),
    ("add_slack", Over::Links),
    ("restore_v", Over::Links),
    ("gather_plain", Over::Spans),
    ("collect_halo", Over::Halo),
    ("impose_halo", Over::Halo),
];
/// Those of [`KERNELS`] that only a rank needs.
const OF_HALO: usize = 3;

/// In the order in which they follow a plain iteration.
const NESTED: Kernels = &[
    ("gather_slack_change", Over::Spans),
    ("measure_loops", Over::Links),
    ("loops_step", Over::All),
    ("outer_step", Over::Links),
    ("measure_secant", Over::Links),
    ("add_products", Over::All),
    ("orthogonalise", Over::Links),
    ("update_secants", Over::All),
    ("propose", Over::Links),
    ("gather_proposal", Over::Spans),
    ("project_proposal", Over::Entries),
    ("judge_proposal", Over::Links),
    ("safeguard", Over::All),
    ("adopt_proposal", Over::Links),
];
/// Those of [`NESTED`] that need no secants.
const OF_LOOPS: usize = 4;

/// What follows the plain step of a restart.
pub(super) const RESTART: &[&str] = &["measure_movement", "movement", "adapt_penalties", "follow_penalties"];
/// What may precede a readback.
pub(super) const MOVEMENT: &[&str] = &["measure_movement", "movement"];
pub(super) const SUMMARY: &[&str] = &["gather_answers", "summarise"];

pub(super) fn is_coordinating(kernel: &str) -> bool {
    KERNELS.iter().chain(NESTED).any(|it| it.0 == kernel)
}

/// What a method asks of the coordinator, besides ADMM's iterations.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Duties {
    pub has_loops: bool,
    pub has_secants: bool,
    /// On a rank.
    pub halo: Option<Vec<Segment>>,
}

impl Duties {
    /// The words for each link.
    pub fn history(&self) -> usize {
        if self.has_secants { records::SECANT_WORDS } else { records::ANDERSON_WORDS }
    }

    fn nested(&self) -> Kernels {
        &NESTED[..if self.has_secants { NESTED.len() } else { OF_LOOPS * usize::from(self.has_loops) }]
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
    /// Words of `sums`.
    pub movements: Range<usize>,
    pub violations: Range<usize>,
    pub factors: Range<usize>,
    pub halo: Range<usize>,
    pub duties: Duties,
    dispatches: Vec<Dispatch>,
}

pub(super) fn pack_entries(problem: &Problem, origin: Option<&Origin>) -> Vec<Entry> {
    let each = origin.map_or(&problem.entries, |origin| &origin.entries).iter().enumerate().map(|(at, entry)| Entry {
        low: limit(entry.low),
        high: limit(entry.high),
        curvature: entry.curvature as f32,
        slope: entry.slope as f32,
        weight: entry.weight as f32,
        kink: entry.kink as f32,
        offset: entry.offset as f32,
        origin: origin.map_or(0.0, |origin| origin.point.entries[at] as f32),
    });
    // A binding cannot be empty.
    each.chain([Entry::default()]).collect()
}

impl Coordinator {
    pub fn new(device: &Device, problem: &Problem, layout: &Layout, duties: Duties) -> Result<Self> {
        let (entry_count, couplings) = (problem.entries.len(), problem.couplings.len());
        let threads = layout.pages.iter().map(|page| page.links.max(page.outcomes).div_ceil(LINKS_PER_THREAD));
        let groups: Vec<usize> = threads.map(|threads| threads.div_ceil(GROUP).min(MAX_GROUPS_PER_PAGE)).collect();
        let all_groups: usize = groups.iter().sum();
        if entry_count > MAX_ENTRIES || all_groups > MAX_MEASURING_GROUPS || couplings * MOVEMENT_GROUPS > MAX_GROUPS {
            return Err(failure("the problem has more entries or links than its kernels can take"));
        }
        let halo = duties.halo.as_deref().unwrap_or_default();
        let (own, nested) =
            (&KERNELS[..KERNELS.len() - if duties.halo.is_some() { 0 } else { OF_HALO }], duties.nested());
        let compile = |source: fn(bool) -> String, kernels: Kernels| {
            let names: Vec<&str> = kernels.iter().map(|it| it.0).collect();
            let compiled =
                (!names.is_empty()).then(|| device.compile(&source(device.has_subgroups), Bindings::Page, &names));
            compiled.unwrap_or(Ok(Vec::new()))
        };
        let (pipelines, routes) = join(
            || Ok::<_, Error>([compile(source::coordinator, own)?, compile(source::nested, nested)?].concat()),
            || Routes::new(problem, layout, halo),
        );
        let (pipelines, movements) = (pipelines?, routes.spans + records::MEASURED * all_groups);
        let violations = movements + MOVEMENT_GROUPS * couplings;
        let factors = violations + records::SUMMARY_GROUPS;
        let (first_halo, end) = (factors + couplings, factors + couplings + halo.len());
        let mut coordinator = Self {
            batch: device.uniform(Batch::default())?,
            control: device.buffer(words_of::<Control>())?,
            pages: Vec::new(),
            entries: device.buffer_of(&pack_entries(problem, None))?,
            consensus: device.buffer(8 * entry_count.max(1))?,
            sums: device.buffer(2 * end)?,
            movements: 2 * movements..2 * violations,
            violations: 2 * violations..2 * factors,
            factors: 2 * factors..2 * first_halo,
            halo: 2 * first_halo..2 * end,
            duties: duties.clone(),
            dispatches: Vec::new(),
        };
        let (directory, mut first_group) = (device.buffer_of(&routes.directory)?, 0);
        for ((page, of_page), groups) in layout.pages.iter().zip(&routes.pages).zip(groups) {
            let count = page.links;
            let record = device.uniform(Page {
                links: count as u32,
                outcomes: page.outcomes as u32,
                groups: groups as u32,
                first_group: first_group as u32,
                all_groups: all_groups as u32,
                spans: of_page.spans as u32,
                long_spans: of_page.long_spans as u32,
                first_span: of_page.first_span as u32,
                entries: entry_count as u32,
                couplings: couplings as u32,
                halo_segments: halo.len() as u32,
                first_halo: routes.first_halo as u32,
                measurements: routes.spans as u32,
                movements: movements as u32,
                violations: violations as u32,
                factors: factors as u32,
                halo: first_halo as u32,
            })?;
            let links = device.buffer(FIELDS * count + OUTCOMES * page.outcomes)?;
            let (history, words) = (device.buffer(duties.history() * count)?, device.buffer_of_parts(&of_page.words)?);
            let Self { batch, control, sums, entries, consensus, .. } = &coordinator;
            let buffers = [batch, control, &links, &record, &history, &words, sums, entries, &directory, consensus];
            let bound = device.bind(Bindings::Page, &buffers)?;
            for (&(name, over), pipeline) in own.iter().chain(nested).zip(&pipelines) {
                let (groups, passes) = match over {
                    Over::Links => (groups, 2 * MEMORY * count),
                    Over::Spans => (of_page.long_spans + (of_page.spans - of_page.long_spans).div_ceil(GROUP), count),
                    _ if !coordinator.pages.is_empty() => continue,
                    Over::Entries => (entry_count.div_ceil(GROUP), routes.spans + entry_count),
                    Over::Couplings => (MOVEMENT_GROUPS * couplings, routes.spans),
                    Over::Halo => (halo.len().div_ceil(GROUP), routes.spans),
                    Over::Summary => (records::SUMMARY_GROUPS, routes.spans + entry_count),
                    Over::All => (1, MEMORY * all_groups),
                };
                let words = match name {
                    "measure" => 5 * count + 2 * page.outcomes,
                    "control_step" => 4 * all_groups,
                    "gather" => 3 * count + 5 * of_page.spans,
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

    fn on_all_pages(&self, kernel: &'static str) -> impl Iterator<Item = &Dispatch> + Clone {
        self.dispatches.iter().filter(move |dispatch| dispatch.name == kernel)
    }

    /// One kernel after another.
    pub fn dispatches(&self, kernels: &'static [&'static str]) -> impl Iterator<Item = &Dispatch> + Clone {
        kernels.iter().flat_map(|&name| self.on_all_pages(name))
    }

    /// What follows the x-steps.
    pub fn iteration(&self, batch: &Batch) -> Vec<&Dispatch> {
        let kernels: &[&str] = match (batch.is_rank, batch.memory) {
            (0, 0) => &["measure", "control_step", "gather", "update_consensus", "update_duals"],
            (0, _) => &["measure", "control_step", "anderson_mix", "gather", "update_consensus", "update_duals"],
            (_, 0) => &["measure", "control_step", "gather", "collect_halo"],
            _ => &["measure", "control_step", "gather_plain", "collect_halo"],
        };
        let nested = self.duties.nested().iter().filter(|_| batch.has_loops != 0);
        self.dispatches(kernels).chain(nested.flat_map(|it| self.on_all_pages(it.0))).collect()
    }
}
