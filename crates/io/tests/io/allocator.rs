//! An allocator that counts, and can ration, the bytes that one thread holds.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

thread_local! {
    static HELD: Cell<isize> = const { Cell::new(0) };
    static PEAK: Cell<isize> = const { Cell::new(0) };
    static RATION: Cell<isize> = const { Cell::new(isize::MAX) };
}

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Runs `allocate`, which adds `bytes`, unless that passes the ration. A refused request still counts for the peak.
fn counted(bytes: isize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    let held = HELD.get().saturating_add(bytes);
    PEAK.set(PEAK.get().max(held));
    if held > RATION.get() {
        return std::ptr::null_mut();
    }
    HELD.set(held);
    allocate()
}

// SAFETY: each call is either passed to the system's allocator unchanged, or fails with a null pointer.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are the same for both allocators.
        counted(layout.size() as isize, || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`.
        counted(layout.size() as isize, || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, old: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as in `alloc`; `old` came from the system's allocator.
        counted(size as isize - layout.size() as isize, || unsafe { System.realloc(old, layout, size) })
    }

    unsafe fn dealloc(&self, old: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        // SAFETY: as in `realloc`.
        unsafe { System.dealloc(old, layout) }
    }
}

/// Runs `job` alone in a pool of one thread, where allocations fail past `ration` bytes. Also returns their peak.
pub fn with_peak<T: Send>(ration: usize, job: impl FnOnce() -> T + Send) -> (T, usize) {
    rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap().install(|| {
        HELD.set(0);
        PEAK.set(0);
        RATION.set(ration as isize);
        (job(), PEAK.get() as usize)
    })
}
