//! What the program that rbskm is linked into allows it: how many threads, on which cores, with how much stack.
//!
//! docs/hosts.md states these rules.

mod cores;

use std::sync::Mutex;

pub use self::cores::Cores;

/// More threads than this are a mistake, and starting them would take long.
pub const MOST_THREADS: usize = 4096;
/// The first of these that holds a count sets the default number of threads.
const THREAD_VARIABLES: [&str; 3] = ["RBSKM_NUM_THREADS", "RAYON_NUM_THREADS", "OMP_NUM_THREADS"];
/// Twice what Linux gives a main thread, so that a row source which works there works on a worker.
const STACK_BYTES: usize = 16 << 20;
/// The solver's own code has always run in this much.
const LEAST_STACK_BYTES: usize = 2 << 20;

/// The positive count that the environment variable `name` begins with. OpenMP lists one for each level of nesting.
pub fn count_in(name: &str) -> Option<usize> {
    let value = std::env::var(name).ok()?;
    value.split([',', '(']).next()?.trim().parse().ok().filter(|&count| count > 0)
}

/// The number of threads that the environment asks for, if any.
pub fn requested_threads() -> Option<usize> {
    THREAD_VARIABLES.into_iter().find_map(count_in).map(|threads| threads.min(MOST_THREADS))
}

/// That, or else one for each core that the job may use now.
pub fn default_threads() -> usize {
    requested_threads().unwrap_or_else(usable_cores)
}

/// The number of the job's cores, or fewer if a container's quota of processor time says so.
pub fn usable_cores() -> usize {
    /// The quota is read from files, which takes as long as a small solve. So the count is kept with what it was for.
    static LATEST: Mutex<Option<(u32, Cores, usize)>> = Mutex::new(None);
    let process = std::process::id();
    let cores = Cores::of_job();
    // Never wait for the lock: after a fork, its holder may be a thread that no longer exists.
    let mut latest = LATEST.try_lock().ok();
    if let Some(Some((_, _, count))) =
        latest.as_deref().filter(|kept| kept.is_some_and(|kept| (kept.0, kept.1) == (process, cores)))
    {
        return *count;
    }
    let count = cores.within(|| std::thread::available_parallelism().map_or(1, usize::from));
    latest.iter_mut().for_each(|latest| **latest = Some((process, cores, count)));
    count
}

/// The stack of a worker.
pub(crate) fn stack_bytes() -> usize {
    let requested = std::env::var("OMP_STACKSIZE").ok().and_then(|size| parse_size(&size));
    requested.map_or(STACK_BYTES, |bytes| bytes.max(LEAST_STACK_BYTES))
}

/// A size as OpenMP writes it: a number with B, K, M or G, or with nothing for K.
fn parse_size(size: &str) -> Option<usize> {
    let size = size.trim().to_ascii_uppercase();
    let number = size.trim_end_matches(char::is_alphabetic);
    let power = ["B", "K", "M", "G"].iter().position(|&unit| unit == &size[number.len()..]);
    let power = power.or((number.len() == size.len()).then_some(1))?;
    number.trim().parse::<usize>().ok()?.checked_mul(1 << (10 * power))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_openmp_does() {
        let sizes = ["20000", " 10 M ", "3000 k", "1G", "2000500B", "", "M", "-1", "5MB", "99999999999999G"];
        let bytes = [20000 << 10, 10 << 20, 3000 << 10, 1 << 30, 2_000_500].map(Some);
        assert_eq!(sizes.map(parse_size)[..], [bytes, [None; 5]].concat());
    }
}
