//! Times each kernel, by the device's own clock if it has one.

use std::sync::PoisonError;
use std::time::Instant;

use super::device::{Bindings, Device, Dispatch, failure};
use super::records::GROUP;
use super::{Gpu, source};
use crate::backend::{Batch, Engine, Profiled, Timing};
use crate::error::Result;

/// Each thread of the triad takes this many words.
const TRIAD_WORDS: usize = 16;

impl Device {
    /// Runs one dispatch, waits for it, and returns its seconds.
    fn time(&self, dispatch: &Dispatch) -> Result<f64> {
        let stamps = self.allocate(4, wgpu::BufferUsages::QUERY_RESOLVE | wgpu::BufferUsages::COPY_SRC)?;
        let queries = self.device.features().contains(wgpu::Features::TIMESTAMP_QUERY).then(|| {
            self.device.create_query_set(&wgpu::QuerySetDescriptor {
                label: None,
                ty: wgpu::QueryType::Timestamp,
                count: 2,
            })
        });
        let began = Instant::now();
        self.encode(|encoder| {
            let timestamp_writes = queries.as_ref().map(|query_set| wgpu::ComputePassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: Some(0),
                end_of_pass_write_index: Some(1),
            });
            self.record(
                &mut encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes }),
                dispatch,
            );
            queries.iter().for_each(|queries| encoder.resolve_query_set(queries, 0..2, &stamps, 0));
        })?;
        let [first, last]: [u64; 2] =
            bytemuck::pod_read_unaligned(bytemuck::cast_slice(&self.read(&[(&stamps, 0..4)])?[0]));
        // Some drivers offer timestamps and leave them at 0.
        let ticked =
            (last > first).then(|| (last - first) as f64 * f64::from(self.queue.get_timestamp_period()) * 1e-9);
        Ok(ticked.unwrap_or_else(|| began.elapsed().as_secs_f64()))
    }

    /// Adds a dispatch to its kernel's timing.
    pub(super) fn submit_timed(&self, dispatch: &Dispatch, timings: &mut Vec<Timing>) -> Result<()> {
        let at = timings.iter().position(|timing| timing.kernel == dispatch.name).unwrap_or_else(|| {
            let is_x_step = !super::coordinator::is_coordinating(dispatch.name);
            timings.push(Timing { kernel: dispatch.name, is_x_step, ..Timing::default() });
            timings.len() - 1
        });
        timings[at].seconds += self.time(dispatch)?;
        timings[at].dispatches += 1;
        timings[at].bytes += 4 * dispatch.words;
        Ok(())
    }

    fn swap_timings(&self, timings: Option<Vec<Timing>>) -> Option<Vec<Timing>> {
        std::mem::replace(&mut self.timings.lock().unwrap_or_else(PoisonError::into_inner), timings)
    }
}

impl Profiled for Gpu {
    fn hardware(&self) -> String {
        let caveat = if self.device.is_software {
            "; this adapter is software, so its times say nothing about a GPU"
        } else {
            ""
        };
        format!("{}{caveat}", self.device.name)
    }

    fn bandwidth(&self) -> Result<f64> {
        let (device, words) = (&*self.device, self.device.capacity);
        // Zeros might never leave a device that compresses its memory.
        let numbers: Vec<f32> = (0..words).map(|at| (at % 8191) as f32 * 0.37).collect();
        let (a, b, c) = (device.buffer(words)?, device.buffer_of(&numbers)?, device.buffer_of(&numbers)?);
        let (uniform, unused) = (device.uniform(0_u32)?, device.buffer(1)?);
        let dispatch = Dispatch {
            name: "triad",
            pipeline: device.compile(&source::triad(), Bindings::Task, &["triad"])?.remove(0),
            bound: device.bind(Bindings::Task, &[&uniform, &unused, &a, &b, &unused, &c, &c, &unused])?,
            groups: words.div_ceil(TRIAD_WORDS * GROUP),
            passes: words,
            words: 3 * words,
        };
        let seconds =
            (0..5).try_fold(f64::INFINITY, |least, _| device.time(&dispatch).map(|seconds| least.min(seconds)))?;
        Ok(4.0 * dispatch.words as f64 / seconds)
    }

    fn profile(&mut self, batch: &Batch) -> Result<(usize, Vec<Timing>)> {
        self.device.swap_timings(Some(Vec::new()));
        let report = self.run(batch);
        let timings = self.device.swap_timings(None).unwrap_or_default();
        if self.has_left() { Err(failure(self.warnings().join("; "))) } else { Ok((report?.iterations.len(), timings)) }
    }
}
