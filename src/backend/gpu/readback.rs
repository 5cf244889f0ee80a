//! Reads buffers back, in one round trip and without a copy on the host.

use std::ops::{Index, Range};
use std::sync::{Arc, Mutex, PoisonError};

use wgpu::{Buffer, BufferUsages, BufferView};

use super::device::{DROPPED, Device, Dispatch, count, failure};
use crate::error::Result;

/// Some words of a buffer.
pub(super) type Words<'a> = (&'a Buffer, Range<usize>);

/// The words of each range that was asked for, in staging buffers that go back to the device when it is dropped.
pub(super) struct Readback {
    views: Vec<BufferView>,
    /// Each range's view, and its words there.
    places: Vec<(usize, Range<usize>)>,
    stagings: Vec<Buffer>,
    home: Arc<Mutex<Vec<Buffer>>>,
}

impl Index<usize> for Readback {
    type Output = [u32];

    fn index(&self, range: usize) -> &[u32] {
        let (view, words) = self.places[range].clone();
        &bytemuck::cast_slice(&self.views[view])[words]
    }
}

impl Readback {
    pub fn numbers(&self, range: usize) -> &[f32] {
        bytemuck::cast_slice(&self[range])
    }
}

impl Drop for Readback {
    fn drop(&mut self) {
        let mapped = std::mem::take(&mut self.views).len();
        self.stagings[..mapped].iter().for_each(Buffer::unmap);
        *self.home.lock().unwrap_or_else(PoisonError::into_inner) = std::mem::take(&mut self.stagings);
    }
}

pub(super) fn bytes(words: usize) -> u64 {
    4 * words as u64
}

impl Device {
    pub(super) fn read(&self, ranges: &[Words<'_>]) -> Result<Readback> {
        self.read_after(&[], ranges)
    }

    /// Runs some short dispatches in the same submit, and waits for all that was submitted.
    ///
    /// A system may drop a submit and say nothing, which leaves the last readback in the staging buffers. So each is
    /// numbered.
    pub(super) fn read_after(&self, dispatches: &[&Dispatch], ranges: &[Words<'_>]) -> Result<Readback> {
        let number = self.next_serial();
        self.write(&self.stamp, 0, &[number])?;
        let read = self.copy_back(dispatches, &[ranges, &[(&self.stamp, 0..1)]].concat())?;
        if read[ranges.len()] == [number] { Ok(read) } else { Err(failure(DROPPED)) }
    }

    fn copy_back(&self, dispatches: &[&Dispatch], ranges: &[Words<'_>]) -> Result<Readback> {
        let (mut sizes, mut places) = (vec![0], Vec::new());
        for (_, range) in ranges {
            if sizes[sizes.len() - 1] + range.len() > self.capacity {
                sizes.push(0);
            }
            let at = sizes.len() - 1;
            places.push((at, sizes[at]..sizes[at] + range.len()));
            sizes[at] += range.len();
        }
        let mut stagings = std::mem::take(&mut *self.staging.lock().unwrap_or_else(PoisonError::into_inner));
        for (at, &words) in sizes.iter().enumerate() {
            if stagings.get(at).is_none_or(|staging| staging.size() < bytes(words)) {
                stagings.truncate(at);
                // A download varies by the records that come with it.
                let words = (words + 4096).min(self.capacity).max(words);
                stagings.push(self.allocate(words, BufferUsages::MAP_READ | BufferUsages::COPY_DST)?);
            }
        }
        self.encode(|encoder| {
            if !dispatches.is_empty() {
                let mut pass = encoder.begin_compute_pass(&Default::default());
                dispatches.iter().filter(|it| it.groups > 0).for_each(|dispatch| self.record(&mut pass, dispatch));
            }
            for ((buffer, range), (at, place)) in ranges.iter().zip(&places).filter(|(it, _)| !it.1.is_empty()) {
                let [from, to, length] = [range.start, place.start, range.len()].map(bytes);
                encoder.copy_buffer_to_buffer(buffer, from, &stagings[*at], to, length);
            }
        })?;
        count(&self.counts.readbacks, 1);
        count(&self.counts.bytes_down, 4 * sizes.iter().sum::<usize>());

        let views = self.guarded(|| {
            let used = stagings.iter().zip(sizes.iter().map(|&words| ..bytes(words.max(1))));
            used.clone().for_each(|(staging, range)| staging.map_async(wgpu::MapMode::Read, range, drop));
            self.waiting(|| self.device.poll(wgpu::PollType::wait_indefinitely())).ok()?;
            used.map(|(staging, range)| staging.get_mapped_range(range).ok()).collect::<Option<Vec<_>>>()
        })?;
        let views = views.ok_or_else(|| failure("the device was lost"))?;
        Ok(Readback { views, places, stagings, home: self.staging.clone() })
    }
}
