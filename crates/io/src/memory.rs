//! Allocation that fails with an error, not an abort, and that asks for huge pages.

use bytemuck::Zeroable;

use crate::error::{Error, Result, invalid};

/// Smaller requests are not worth asking the operating system about.
const CHECKED_BYTES: f64 = 32e6;

fn exhausted(bytes: f64) -> Error {
    invalid!("it needs {:.3} GB of memory, more than is available", bytes / 1e9)
}

/// Checks that `bytes` more can be used. A successful allocation does not show that where memory is overcommitted.
///
/// Sizes that come from files are passed as floats, so that their products cannot wrap.
///
/// # Errors
/// If they cannot.
pub fn check(bytes: f64) -> Result<()> {
    if bytes > CHECKED_BYTES && bytes > available() { Err(exhausted(bytes)) } else { Ok(()) }
}

/// Free memory and swap, capped by the limits of this process's control groups. Only Linux tells.
fn available() -> f64 {
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    let meminfo = read("/proc/meminfo");
    let field =
        |name| meminfo.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next()?.parse().ok());
    let free = field("MemAvailable:").map(|kib: f64| 1024.0 * (kib + field("SwapFree:").unwrap_or(0.0)));

    let groups = read("/proc/self/cgroup");
    let own = groups.lines().filter_map(|line| Some(line.split_once("::").or(line.split_once(":memory:"))?.1));
    own.flat_map(|group| std::path::Path::new(group).ancestors())
        .flat_map(|group| {
            let group = group.display();
            [format!("/sys/fs/cgroup{group}/memory.max"), format!("/sys/fs/cgroup/memory{group}/memory.limit_in_bytes")]
        })
        .filter_map(|path| read(&path).trim().parse().ok())
        .fold(free.unwrap_or(isize::MAX as f64), f64::min)
}

/// A zeroed vector whose pages are not touched yet.
pub(crate) fn zeroed<T: Zeroable>(len: usize) -> Result<Vec<T>> {
    let bytes = len as f64 * size_of::<T>() as f64;
    check(bytes)?;
    let values = bytemuck::allocation::try_zeroed_vec(len).map_err(|()| exhausted(bytes))?;
    #[cfg(target_os = "linux")]
    advise_huge_pages(&values);
    Ok(values)
}

/// Makes room for `more` items in a vector that grows as a file is read.
pub(crate) fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    if values.capacity() - values.len() < more {
        let bytes = more.max(values.len()) as f64 * size_of::<T>() as f64;
        check(bytes)?;
        values.try_reserve(more).map_err(|_| exhausted(bytes))?;
    }
    Ok(())
}

/// A solver that samples rows misses the address translation cache on nearly every row of a matrix in 4 KiB pages.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn advise_huge_pages<T>(values: &[T]) {
    /// The size of a huge page on x86-64, and a multiple of the base page size everywhere.
    const HUGE_PAGE: usize = 2 << 20;
    let start = values.as_ptr().cast::<u8>();
    let skipped = start.align_offset(HUGE_PAGE);
    let len = size_of_val(values).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if len > 0 {
        // SAFETY: the range lies within `values`, and this advice changes neither its contents nor its protection.
        // A kernel without huge pages returns an error, which leaves ordinary pages.
        unsafe { libc::madvise(start.wrapping_add(skipped).cast_mut().cast(), len, libc::MADV_HUGEPAGE) };
    }
}
