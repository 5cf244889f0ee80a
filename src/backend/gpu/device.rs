//! One open adapter: buffers, kernels and submits. Whatever goes wrong on it becomes an [`Error`].

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use bytemuck::Pod;
use rustc_hash::FxHashMap;
use wgpu::{Buffer, BufferBindingType, BufferUsages, ComputePipeline};

use crate::backend::Timing;
use crate::error::{Error, ErrorKind, Result};

/// The most loop passes of all threads in one submit, at worst. Systems reset a GPU that is busy for two seconds.
pub(super) const MAX_PASSES_PER_SUBMIT: usize = 1 << 32;
/// A submit is to take about this long at most. Nothing resets a software adapter, which gets the batches of a fast card.
pub(super) const SUBMIT_SECONDS: f64 = 0.1;
const SOFTWARE_SUBMIT_SECONDS: f64 = 5.0;
pub(super) const DROPPED: &str = "it dropped some of its work";
pub(super) const MAX_GROUPS: usize = 65_535;

const UNIFORM: BufferBindingType = BufferBindingType::Uniform;
const READ: BufferBindingType = BufferBindingType::Storage { read_only: true };
const WRITE: BufferBindingType = BufferBindingType::Storage { read_only: false };

/// What a shader binds, after the three buffers of numbers.wgsl.
#[derive(Clone, Copy)]
pub(super) enum Bindings {
    /// Those of page.wgsl.
    Page,
    /// Those of task.wgsl.
    Task,
}

pub(crate) struct Device {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub name: String,
    pub(super) is_software: bool,
    pub(super) submit_seconds: f64,
    pub(super) has_subgroups: bool,
    /// The most words in a buffer.
    pub(super) capacity: usize,
    pub(super) counts: Counts,
    /// While this is set, each dispatch is timed.
    pub(super) timings: Mutex<Option<Vec<Timing>>>,
    /// The first thing that went wrong. The device is of no use after it.
    fault: Arc<OnceLock<String>>,
    layouts: [wgpu::BindGroupLayout; 2],
    /// By source and number of entry points.
    pipelines: Mutex<FxHashMap<(String, usize), Vec<ComputePipeline>>>,
    /// Kept from one readback to the next.
    pub(super) staging: Arc<Mutex<Vec<Buffer>>>,
    /// Holds the number of the latest readback.
    pub(super) stamp: Buffer,
    serial: AtomicU32,
    #[cfg(test)]
    pub(super) sabotage: Option<super::tests::Sabotage>,
}

/// Since the device was opened.
#[derive(Default)]
pub(super) struct Counts {
    pub shaders: AtomicUsize,
    pub buffers: AtomicUsize,
    pub dispatches: AtomicUsize,
    pub submits: AtomicUsize,
    pub readbacks: AtomicUsize,
    pub bytes_up: AtomicUsize,
    pub bytes_down: AtomicUsize,
    pub microseconds_waited: AtomicUsize,
}

#[derive(Clone)]
pub(super) struct Dispatch {
    pub name: &'static str,
    pub pipeline: ComputePipeline,
    pub bound: wgpu::BindGroup,
    pub groups: usize,
    /// Of all threads together, at worst.
    pub passes: usize,
    /// That it reads and writes in a plain iteration, each counted once.
    pub words: usize,
}

pub(super) fn count(counter: &AtomicUsize, more: usize) {
    counter.fetch_add(more, Ordering::Relaxed);
}

pub(super) fn failure(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::System, message)
}

fn on_one_line(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ")
}

fn describe(error: &wgpu::Error) -> String {
    match error {
        wgpu::Error::OutOfMemory { .. } => "its memory is exhausted".to_owned(),
        other => on_one_line(&other.to_string()),
    }
}

impl Device {
    /// Asks for no more than wgpu's default limits.
    pub fn open(adapter: &wgpu::Adapter) -> Result<Self> {
        let (name, limits) = (adapter.get_info().name, wgpu::Limits::default().or_worse_values_from(&adapter.limits()));
        let required_features = adapter.features() & (wgpu::Features::SUBGROUP | wgpu::Features::TIMESTAMP_QUERY);
        let capacity = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size) as usize / size_of::<u32>();
        let descriptor = wgpu::DeviceDescriptor { required_features, required_limits: limits, ..Default::default() };
        let opened = pollster::block_on(adapter.request_device(&descriptor));
        let (device, queue) = opened.map_err(|error| failure(format!("cannot open {name}: {error}")))?;

        let fault = Arc::new(OnceLock::new());
        let (of_error, of_loss) = (fault.clone(), fault.clone());
        device.on_uncaptured_error(Arc::new(move |error| _ = of_error.set(describe(&error))));
        device.set_device_lost_callback(move |_, _| _ = of_loss.set("the device was lost".to_owned()));
        let layouts = [&[UNIFORM, WRITE, READ, WRITE, READ, READ, WRITE][..], &[READ, WRITE, READ, READ, WRITE]];
        let layouts = layouts.map(|own| {
            let each = [UNIFORM, WRITE, WRITE].iter().chain(own).zip(0..).map(|(&ty, binding)| {
                let ty = wgpu::BindingType::Buffer { ty, has_dynamic_offset: false, min_binding_size: None };
                wgpu::BindGroupLayoutEntry { binding, visibility: wgpu::ShaderStages::COMPUTE, ty, count: None }
            });
            let entries: Vec<_> = each.collect();
            device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries })
        });
        let is_software = super::adapters::is_software(adapter);
        Ok(Self {
            has_subgroups: required_features.contains(wgpu::Features::SUBGROUP),
            is_software,
            submit_seconds: if is_software { SOFTWARE_SUBMIT_SECONDS } else { SUBMIT_SECONDS },
            counts: Counts::default(),
            timings: Mutex::default(),
            pipelines: Mutex::default(),
            serial: AtomicU32::new(0),
            staging: Arc::default(),
            stamp: device.create_buffer(&wgpu::BufferDescriptor {
                label: None,
                size: size_of::<u32>() as u64,
                usage: BufferUsages::COPY_SRC | BufferUsages::COPY_DST,
                mapped_at_creation: false,
            }),
            #[cfg(test)]
            sabotage: None,
            device,
            queue,
            name,
            capacity,
            fault,
            layouts,
        })
    }

    /// Since it was opened: its readbacks, and the seconds that the host has spent in submits and in waiting.
    pub fn waits(&self) -> (usize, f64) {
        let [readbacks, waited] =
            [&self.counts.readbacks, &self.counts.microseconds_waited].map(|it| it.load(Ordering::Relaxed));
        (readbacks, waited as f64 * 1e-6)
    }

    pub(super) fn waiting<T>(&self, call: impl FnOnce() -> T) -> T {
        let (began, result) = (Instant::now(), call());
        count(&self.counts.microseconds_waited, began.elapsed().as_micros() as usize);
        result
    }

    pub(super) fn health(&self) -> Result<()> {
        self.fault.get().map_or(Ok(()), |fault| Err(failure(fault.clone())))
    }

    /// wgpu panics on some of the driver's errors.
    pub(super) fn guarded<T>(&self, call: impl FnOnce() -> T) -> Result<T> {
        self.health()?;
        let result = catch_unwind(AssertUnwindSafe(call));
        let result = result.map_err(|_| failure(self.fault.get_or_init(|| "its driver failed".to_owned()).clone()));
        self.health().and(result)
    }

    pub(super) fn allocate(&self, words: usize, usage: BufferUsages) -> Result<Buffer> {
        if words > self.capacity {
            return Err(failure(format!(
                "one of the problem's tables exceeds a buffer of {} bytes",
                4 * self.capacity
            )));
        }
        count(&self.counts.buffers, 1);
        #[cfg(test)]
        if let Some(error) = self.sabotage.and_then(|it| it.allocation(&self.counts)) {
            _ = self.fault.set(describe(&error));
        }
        let size = (words.max(1) * size_of::<u32>()) as u64;
        let descriptor = wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false };
        self.guarded(|| self.device.create_buffer(&descriptor))
    }

    /// Full of zeros.
    pub(super) fn buffer(&self, words: usize) -> Result<Buffer> {
        self.allocate(words, BufferUsages::STORAGE | BufferUsages::COPY_DST | BufferUsages::COPY_SRC)
    }

    pub(super) fn buffer_of<T: Pod>(&self, contents: &[T]) -> Result<Buffer> {
        let buffer = self.buffer(size_of_val(contents) / size_of::<u32>())?;
        self.write(&buffer, 0, contents).map(|()| buffer)
    }

    pub(super) fn buffer_of_parts(&self, parts: &[Vec<u32>]) -> Result<Buffer> {
        let buffer = self.buffer(parts.iter().map(Vec::len).sum())?;
        parts.iter().try_fold(0, |first, part| self.write(&buffer, first, part).map(|()| first + part.len()))?;
        Ok(buffer)
    }

    pub(super) fn uniform<T: Pod>(&self, contents: T) -> Result<Buffer> {
        let words = size_of::<T>().next_multiple_of(16) / size_of::<u32>();
        let buffer = self.allocate(words, BufferUsages::UNIFORM | BufferUsages::COPY_DST)?;
        self.write(&buffer, 0, &[contents]).map(|()| buffer)
    }

    /// Takes effect before the next submit.
    pub(super) fn write<T: Pod>(&self, buffer: &Buffer, word: usize, contents: &[T]) -> Result<()> {
        if contents.is_empty() {
            return Ok(());
        }
        count(&self.counts.bytes_up, size_of_val(contents));
        self.guarded(|| self.queue.write_buffer(buffer, 4 * word as u64, bytemuck::cast_slice(contents)))
    }

    pub(super) fn bind(&self, bindings: Bindings, buffers: &[&Buffer]) -> Result<wgpu::BindGroup> {
        let each = buffers.iter().zip(0..);
        let entries: Vec<_> = each
            .map(|(buffer, binding)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
            .collect();
        let layout = &self.layouts[bindings as usize];
        self.guarded(|| {
            self.device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries })
        })
    }

    /// One pipeline for each entry point. They are kept, so a source's entry points have to come in one order.
    pub(super) fn compile(&self, source: &str, bindings: Bindings, entries: &[&str]) -> Result<Vec<ComputePipeline>> {
        let known = || self.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (source.to_owned(), entries.len());
        if let Some(pipelines) = known().get(&key) {
            return Ok(pipelines.clone());
        }
        count(&self.counts.shaders, 1);
        #[cfg(test)]
        let source = self.sabotage.map_or(source, |it| it.shader(source));
        let mut complaint = None;
        let compiled = self.guarded(|| {
            let descriptor =
                wgpu::ShaderModuleDescriptor { label: None, source: wgpu::ShaderSource::Wgsl(source.into()) };
            let checks =
                wgpu::ShaderRuntimeChecks { force_loop_bounding: false, ..wgpu::ShaderRuntimeChecks::checked() };
            // SAFETY: Every loop in the shaders counts up to a bound, so none is endless. All other checks stay on.
            let module = unsafe { self.device.create_shader_module_trusted(descriptor, checks) };
            let messages = pollster::block_on(module.get_compilation_info()).messages;
            complaint = messages.into_iter().find(|it| it.message_type == wgpu::CompilationMessageType::Error);
            let bind_group_layouts = &[Some(&self.layouts[bindings as usize])];
            let layout = self
                .device
                .create_pipeline_layout(&wgpu::PipelineLayoutDescriptor { bind_group_layouts, ..Default::default() });
            let each = entries.iter().map(|&entry| {
                self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                    label: Some(entry),
                    layout: Some(&layout),
                    module: &module,
                    entry_point: Some(entry),
                    compilation_options: wgpu::PipelineCompilationOptions {
                        zero_initialize_workgroup_memory: false,
                        ..Default::default()
                    },
                    cache: None,
                })
            });
            each.collect::<Vec<_>>()
        });
        let pipelines = compiled.map_err(|error| {
            let cause = complaint.map_or_else(|| error.to_string(), |complaint| on_one_line(&complaint.message));
            failure(format!("it rejected a shader: {cause}"))
        })?;
        known().insert(key, pipelines.clone());
        Ok(pipelines)
    }

    /// Starts the dispatches, in order, and does not wait for them.
    pub(super) fn submit<'a>(&self, dispatches: impl IntoIterator<Item = &'a Dispatch>) -> Result<()> {
        self.submit_in_parts(dispatches, usize::MAX)
    }

    /// As [`Self::submit`], with at most `length` of them in one submit.
    pub(super) fn submit_in_parts<'a>(
        &self,
        dispatches: impl IntoIterator<Item = &'a Dispatch>,
        length: usize,
    ) -> Result<()> {
        let mut dispatches = dispatches.into_iter().filter(|dispatch| dispatch.groups > 0).peekable();
        if let Some(timings) = &mut *self.timings.lock().unwrap_or_else(PoisonError::into_inner) {
            return dispatches.try_for_each(|dispatch| self.submit_timed(dispatch, timings));
        }
        while dispatches.peek().is_some() {
            self.encode(|encoder| {
                let (mut pass, mut passes) = (encoder.begin_compute_pass(&Default::default()), 0);
                for _ in 0..length.max(1) {
                    let fits = |it: &&Dispatch| passes == 0 || passes + it.passes <= MAX_PASSES_PER_SUBMIT;
                    let Some(next) = dispatches.next_if(fits) else { break };
                    self.record(&mut pass, next);
                    passes += next.passes;
                }
            })?;
        }
        Ok(())
    }

    pub(super) fn record(&self, pass: &mut wgpu::ComputePass<'_>, dispatch: &Dispatch) {
        count(&self.counts.dispatches, 1);
        pass.set_pipeline(&dispatch.pipeline);
        pass.set_bind_group(0, &dispatch.bound, &[]);
        pass.dispatch_workgroups(dispatch.groups as u32, 1, 1);
    }

    /// One submit.
    pub(super) fn encode(&self, fill: impl FnOnce(&mut wgpu::CommandEncoder)) -> Result<()> {
        count(&self.counts.submits, 1);
        #[cfg(test)]
        if self.sabotage.is_some_and(|it| it.drops_submit(&self.counts)) {
            return self.guarded(|| fill(&mut self.device.create_command_encoder(&Default::default())));
        }
        let submitted = self.guarded(|| {
            let mut encoder = self.device.create_command_encoder(&Default::default());
            fill(&mut encoder);
            let commands = encoder.finish();
            // Some drivers wait here for the submit before.
            self.waiting(|| self.queue.submit([commands]))
        })?;
        submitted.map(drop).ok_or_else(|| failure("the device was lost"))
    }

    /// A number that no earlier call has returned.
    pub(super) fn next_serial(&self) -> u32 {
        self.serial.fetch_add(1, Ordering::Relaxed).wrapping_add(1)
    }
}
