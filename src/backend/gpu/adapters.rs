//! Finds the system's adapters.

use std::sync::OnceLock;

use wgpu::{Adapter, DeviceType};

use crate::error::{Error, ErrorKind, Result};

/// Keeps only the adapters whose name contains its value.
const NAME_VARIABLE: &str = "WGPU_ADAPTER_NAME";
/// Of the memory that the system allows this process on a device.
const MEMORY_PERCENT: u8 = 95;

/// The best one first. Starting the drivers is slow, so it happens once.
fn all() -> &'static [Adapter] {
    static ADAPTERS: OnceLock<Vec<Adapter>> = OnceLock::new();
    ADAPTERS.get_or_init(|| {
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        descriptor.flags = wgpu::InstanceFlags::empty();
        // An allocation that would page fails instead, so that the CPU takes over.
        descriptor.memory_budget_thresholds.for_resource_creation = Some(MEMORY_PERCENT);
        let instance = wgpu::Instance::new(descriptor.with_env());
        let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
        let wanted = std::env::var(NAME_VARIABLE).unwrap_or_default().to_lowercase();
        adapters.retain(|adapter| {
            adapter.get_info().name.to_lowercase().contains(&wanted)
                && adapter.get_downlevel_capabilities().flags.contains(wgpu::DownlevelFlags::COMPUTE_SHADERS)
        });
        adapters.sort_by_key(|adapter| kind(adapter).0);
        adapters
    })
}

/// Its rank and its name.
fn kind(adapter: &Adapter) -> (u8, &'static str) {
    match adapter.get_info().device_type {
        DeviceType::DiscreteGpu => (0, "discrete GPU"),
        DeviceType::IntegratedGpu => (1, "integrated GPU"),
        DeviceType::VirtualGpu => (2, "virtual GPU"),
        DeviceType::Other => (3, "GPU"),
        DeviceType::Cpu => (4, "software"),
    }
}

pub(in crate::backend) fn is_software(adapter: &Adapter) -> bool {
    adapter.get_info().device_type == DeviceType::Cpu
}

pub(in crate::backend) fn is_discrete(adapter: &Adapter) -> bool {
    adapter.get_info().device_type == DeviceType::DiscreteGpu
}

/// On Linux every driver of a real GPU needs one of these nodes, so without them no driver has to be started.
pub(in crate::backend) fn may_have_hardware() -> bool {
    let nodes = ["/dev/dri", "/dev/nvidiactl", "/dev/dxg", "/dev/mali0", "/dev/kgsl-3d0", "/dev/nvgpu"];
    !cfg!(target_os = "linux") || nodes.iter().any(|node| std::path::Path::new(node).exists())
}

pub(in crate::backend) fn hardware() -> Option<&'static Adapter> {
    may_have_hardware().then(all)?.iter().find(|adapter| !is_software(adapter))
}

/// The ranks of a host take turns among the adapters that are like `best`. Other APIs list the same cards again.
pub(in crate::backend) fn for_rank(best: &'static Adapter, on_host: usize) -> &'static Adapter {
    let sort = |adapter: &Adapter| (kind(adapter).0, adapter.get_info().backend);
    all().iter().filter(|adapter| sort(adapter) == sort(best)).cycle().nth(on_host).unwrap_or(best)
}

/// The adapter with this number in [`devices`], or else the best.
pub(in crate::backend) fn chosen(number: Option<usize>) -> Result<&'static Adapter> {
    let best = best()?;
    let Some(number) = number else { return Ok(best) };
    all().get(number).ok_or_else(|| {
        let error = Error::new(ErrorKind::Settings, format!("there is no device {number}"));
        devices().into_iter().fold(error, |error, device| error.with_note(device))
    })
}

/// For an adapter that is software, what the user should know.
pub(in crate::backend) fn software_warning(adapter: &Adapter) -> Option<String> {
    let advice = if hardware().is_some() {
        "`consort devices` lists the real GPU's number"
    } else if std::path::Path::new("/dev/dxg").exists() {
        "under WSL2, install Mesa's `dzn` driver and set WGPU_ALLOW_UNDERLYING_NONCOMPLIANT_ADAPTER=1"
    } else if std::path::Path::new("/dev/nvidiactl").exists() {
        "to reach the NVIDIA card, install its Vulkan driver; a container also needs NVIDIA_DRIVER_CAPABILITIES=all"
    } else {
        "install your GPU's Vulkan driver, or use the back end `cpu`"
    };
    let name = adapter.get_info().name;
    is_software(adapter)
        .then(|| format!("{name} is a software adapter, and far slower than the CPU back end: {advice}"))
}

fn best() -> Result<&'static Adapter> {
    all().first().ok_or_else(|| {
        let advice = match std::env::var(NAME_VARIABLE) {
            Ok(name) => format!("{NAME_VARIABLE} admits only adapters with `{name}` in their name"),
            _ if cfg!(target_os = "macos") => {
                "Metal needs macOS 10.13 or later, and most virtual machines lack it".into()
            }
            _ if cfg!(windows) => "install the Vulkan or DirectX 12 driver from your GPU's maker".into(),
            _ => "install your GPU's Vulkan driver. On Debian or Ubuntu, `apt install libvulkan1 mesa-vulkan-drivers` \
                  covers AMD, Intel and a software adapter"
                .into(),
        };
        let error = Error::new(ErrorKind::System, "the back end `gpu` was asked for, but no adapter was found");
        error.with_note(advice).with_note("the back end `cpu` needs no driver")
    })
}

/// One line for each adapter.
pub(crate) fn devices() -> Vec<String> {
    let each = all().iter().enumerate().map(|(at, adapter)| {
        let info = adapter.get_info();
        let driver = format!("{} {}", info.driver, info.driver_info);
        let taken = match at {
            0 if is_software(adapter) => "; taken by --backend gpu, never by auto",
            0 => "; taken by --backend gpu, and by auto where it is faster",
            _ => "",
        };
        format!("{at}  {}: {}, {:?}, {}{taken}", info.name, kind(adapter).1, info.backend, driver.trim())
    });
    each.collect()
}
