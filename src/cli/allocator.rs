//! The command's allocator: huge pages for large blocks, and running out of memory as an error, not an abort.
//!
//! Over six models of a few tenths of a second, the plain system allocator takes 13% longer. mimalloc 0.1.52 takes 6%
//! longer and up to 80% more memory, and is written in C.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{self, Write};

/// The system's allocator, but the process ends when it has nothing to give.
pub struct Allocator;

// SAFETY: each method hands its arguments to `System`, and returns its result or not at all.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller has met the same conditions.
        granted(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller has met the same conditions.
        granted(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller has met the same conditions.
        granted(unsafe { System.realloc(memory, layout, size) }, size)
    }

    #[inline]
    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        // SAFETY: the caller has met the same conditions.
        unsafe { System.dealloc(memory, layout) }
    }
}

#[inline]
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
fn granted(memory: *mut u8, size: usize) -> *mut u8 {
    if memory.is_null() {
        give_up()
    }
    #[cfg(target_os = "linux")]
    if size >= LARGE {
        ask_for_huge_pages(memory, size);
    }
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if size >= HUGE {
        // SAFETY: this only hands free pages back to the system, and no call of the allocator is under way on this thread.
        unsafe { libc::malloc_trim(0) };
    }
    memory
}

#[cfg(target_os = "linux")]
const LARGE: usize = 256 << 10;
/// A solve with such blocks has no use for what its set-up has freed, which would only add to its peak.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
const HUGE: usize = 128 << 20;

/// Faults on small pages are a fifth of a short solve. The request reaches to the end of the heap that glibc reserves
/// for a thread, since smaller blocks will fill that.
#[cfg(target_os = "linux")]
fn ask_for_huge_pages(memory: *mut u8, size: usize) {
    const HUGE_PAGE: usize = 2 << 20;
    const HEAP: usize = 64 << 20;
    let first = memory.map_addr(|address| address / HUGE_PAGE * HUGE_PAGE);
    let length = (memory.addr() + size).next_multiple_of(HEAP) - first.addr();
    // SAFETY: this advice changes no memory's contents, and addresses that are not mapped are passed over.
    unsafe { libc::madvise(first.cast(), length, libc::MADV_HUGEPAGE) };
}

#[cold]
fn give_up() -> ! {
    // Standard error has no buffer, so this allocates nothing. Its lock keeps other threads from repeating it.
    let mut out = io::stderr().lock();
    let _ = out.write_all(b"error: out of memory: the problem needs more than the system allows this process\n");
    std::process::exit(super::SYSTEM_FAILURE.into())
}
