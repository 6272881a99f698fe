//! The allocator of this module.
//!
//! glibc gives the arrays of a solve back to the system as they are freed, and takes new ones in pages of 4 kB. Those
//! faults took up to half of the time of a sparse solve. mimalloc reuses its memory, and asks for huge pages.

use std::cell::Cell;
use std::time::{Duration, Instant};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A shorter solve keeps its memory for the next one, which would notice the faults.
const LONG_SOLVE: Duration = Duration::from_millis(100);
/// In a series of solves, each of which begins within this time of the last, only a longer one is long. Fresh pages cost a
/// virtual machine up to 0.1 s in a solve of 0.06 s, which would make that one long too, and so all that follow.
const SERIES: Duration = Duration::from_secs(1);

thread_local! {
    static LAST_END: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Does `work`. If that took long, the memory that it has freed goes back to the system.
pub fn releasing<R>(work: impl FnOnce() -> R) -> R {
    let started = Instant::now();
    let is_in_series = LAST_END.get().is_some_and(|end| started - end < SERIES);
    let result = work();
    if started.elapsed() > if is_in_series { SERIES } else { LONG_SOLVE } {
        mimalloc::collect(true);
    }
    LAST_END.set(Some(Instant::now()));
    result
}
