//! The x-steps of the families that are on the GPU.

use rayon::prelude::*;
use wgpu::Buffer;

use super::coordinator::Coordinator;
use super::device::{Bindings, Device, Dispatch};
use super::layout::Layout;
use super::pack::{Packed, Source};
use super::records::TALLIES;
use crate::error::Result;
use crate::spread::Spread;

/// Changed numbers are uploaded in runs of this many words.
const RUN: usize = 256;

pub(super) struct Agents {
    /// As in the layout.
    pub launches: Vec<Launch>,
    pub tallies: Buffer,
}

pub(super) struct Launch {
    pub work: Buffer,
    /// The words at the start of `work` that hold the answers.
    pub answers: usize,
    pub is_rough: bool,
    /// The descriptors, the numbers and the words.
    tables: [Buffer; 3],
    /// One for each of the kernel's entry points.
    dispatches: Vec<Dispatch>,
}

impl Packed {
    fn tables(&self) -> [&[u32]; 3] {
        [bytemuck::cast_slice(&self.descriptors), &self.numbers, &self.words]
    }
}

/// Uploads the runs of `new` that differ from `old`, which the buffer holds.
pub(super) fn upload_changes(device: &Device, buffer: &Buffer, old: &[u32], new: &[u32]) -> Result<()> {
    let has_changed = |(at, run): (usize, &[u32])| old.get(at * RUN..at * RUN + run.len()) != Some(run);
    let (changed, mut first): (Vec<bool>, _) = (new.chunks(RUN).enumerate().map(has_changed).collect(), 0);
    for runs in changed.chunk_by(|a, b| a == b) {
        let end = new.len().min(first + runs.len() * RUN);
        if runs[0] {
            device.write(buffer, first, &new[first..end])?;
        }
        first = end;
    }
    Ok(())
}

impl Agents {
    pub fn new(device: &Device, source: Source<'_>, layout: &Layout, links: &Coordinator) -> Result<Self> {
        let problem = source.problem;
        let tallies = device.buffer(TALLIES * problem.families.len())?;
        let mut kernels = Vec::new();
        for launch in &layout.launches {
            if !kernels.contains(&launch.kernel) {
                kernels.push(launch.kernel);
            }
        }
        let compiled = kernels.par_iter().spread().map(|kernel| {
            device.compile(&kernel.source(problem, device.has_subgroups), Bindings::Task, kernel.entries())
        });
        let compiled = compiled.collect::<Result<Vec<_>>>()?;
        let launches = layout.launches.par_iter().spread().map(|launch| {
            let packed = Packed::new(source, launch, &layout.pages[launch.page]);
            let [descriptors, numbers, words] = packed.tables().map(|table| device.buffer_of(table));
            let (work, tables) = (device.buffer(packed.work)?, [descriptors?, numbers?, words?]);
            let bound = bind(device, links, launch.page, &work, &tables, &tallies)?;
            let pipelines =
                kernels.iter().zip(&compiled).filter(|(kernel, _)| **kernel == launch.kernel).flat_map(|it| it.1);
            let links: usize =
                packed.descriptors.iter().map(|it| it.agents as usize * (it.copies + it.parts) as usize).sum();
            let dispatches = pipelines.zip(launch.kernel.entries()).map(|(pipeline, &name)| Dispatch {
                name,
                pipeline: pipeline.clone(),
                bound: bound.clone(),
                groups: launch.groups,
                passes: launch.passes,
                words: 4 * links + packed.numbers.len() + packed.work,
            });
            Ok(Launch {
                work,
                answers: packed.answers,
                is_rough: packed.is_rough,
                tables,
                dispatches: dispatches.collect(),
            })
        });
        Ok(Self { launches: launches.collect::<Result<_>>()?, tallies })
    }

    /// Replaces the data that were packed from `old` by those of `new`, which has the same layout. With `old`, only
    /// the changes are uploaded. Only a table that has outgrown its buffer gets a new one.
    pub fn repack(
        &mut self,
        device: &Device,
        layout: &Layout,
        links: &Coordinator,
        old: Option<Source<'_>>,
        new: Source<'_>,
    ) -> Result<()> {
        self.launches.par_iter_mut().zip(&layout.launches).spread().try_for_each(|(launch, shape)| {
            let pack = |source| Packed::new(source, shape, &layout.pages[shape.page]);
            let (old, new) = (old.map(pack).unwrap_or_default(), pack(new));
            for (buffer, (old, new)) in launch.tables.iter_mut().zip(old.tables().into_iter().zip(new.tables())) {
                if size_of_val(new) as u64 > buffer.size() {
                    *buffer = device.buffer_of(new)?;
                } else {
                    upload_changes(device, buffer, old, new)?;
                }
            }
            let bound = bind(device, links, shape.page, &launch.work, &launch.tables, &self.tallies)?;
            launch.dispatches.iter_mut().for_each(|dispatch| dispatch.bound = bound.clone());
            launch.is_rough = new.is_rough;
            Ok(())
        })
    }

    /// Of the agents' read-only numbers.
    #[cfg(test)]
    pub fn data_bytes(&self) -> u64 {
        self.launches.iter().map(|launch| launch.tables[1].size()).sum()
    }

    pub fn steps(&self) -> impl Iterator<Item = &Dispatch> + Clone {
        self.launches.iter().filter_map(|launch| launch.dispatches.first())
    }

    /// What has to run when the penalties, the answers or the data have changed.
    pub fn preparations(&self) -> impl Iterator<Item = &Dispatch> {
        self.launches.iter().filter_map(|launch| launch.dispatches.get(1))
    }

    /// What has to run when the origin has moved to the last answers.
    pub fn moves_of_origin(&self) -> impl Iterator<Item = &Dispatch> {
        self.launches.iter().filter_map(|launch| launch.dispatches.get(2))
    }
}

fn bind(
    device: &Device,
    links: &Coordinator,
    page: usize,
    work: &Buffer,
    [descriptors, numbers, words]: &[Buffer; 3],
    tallies: &Buffer,
) -> Result<wgpu::BindGroup> {
    device.bind(
        Bindings::Task,
        &[&links.batch, &links.control, &links.pages[page], descriptors, work, numbers, words, tallies],
    )
}
