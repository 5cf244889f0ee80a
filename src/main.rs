//! The `consort` command.

#[global_allocator]
static ALLOCATOR: consort::cli::Allocator = consort::cli::Allocator;

fn main() -> std::process::ExitCode {
    keep_freed_memory();
    consort::cli::run(std::env::args_os()).into()
}

/// By default glibc hands large freed blocks back to the system, and the next ones have to be faulted in again. It
/// also grows a thread's heap in steps that are too small for huge pages, unless the padding covers all its 64 MiB.
fn keep_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: these calls only set thresholds of the allocator, and no other thread exists yet.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 16 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
        libc::mallopt(libc::M_TOP_PAD, 64 << 20);
    }
}
