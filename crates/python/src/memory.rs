//! The allocator of this module.
//!
//! glibc gives the arrays of a solve back to the system as they are freed, and takes new ones in pages of 4 kB. Those
//! faults took up to half of the time of a sparse solve. mimalloc reuses its memory, and asks for huge pages.

use std::time::{Duration, Instant};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A shorter solve keeps its memory for the next one, which would notice the faults.
const LONG_SOLVE: Duration = Duration::from_millis(100);

/// Does `work`. If that took long, the memory that it has freed goes back to the system.
pub fn releasing<R>(work: impl FnOnce() -> R) -> R {
    let started = Instant::now();
    let result = work();
    if started.elapsed() > LONG_SOLVE {
        mimalloc::collect(true);
    }
    result
}
