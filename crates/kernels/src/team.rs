//! Parallel loops in which the calling thread takes part.
//!
//! A solve is thousands of loops of some microseconds each, and waking a rayon worker takes longer than one. So a
//! worker that has joined a team spins for the next loop, and goes back to its pool only when none comes. The solve
//! itself stays on the calling thread, as MPI, Python's signal handling and observers need.
#![allow(unsafe_code)]

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::host::{self, Cores};
use crate::tally::{self, Tally};

/// How long a worker waits for the next loop: longer than the serial gaps within a typical solve.
const LINGER: Duration = Duration::from_millis(20);
/// A worker that has waited this long naps between spins. It may have been woken on the caller's core, which an offer
/// does not always give back; from a nap it wakes on an idle one.
const RESTLESS: Duration = Duration::from_micros(100);
/// Spins between offers of the core to another thread, which matter when there are more threads than cores.
const SPINS_PER_YIELD: u32 = 512;
/// Nanoseconds for a part to be claimed, which threads do one at a time: a cache line passes between cores.
const HAND_OFF: u64 = 100;
/// The threads' own copies of vectors and sums may take this much in one loop, beside what the caller grants.
const SCRATCH_BYTES: usize = 24 << 20;

type Job<'a> = &'a (dyn Fn() + Sync);

/// Where the caller posts a loop and the workers claim its parts.
#[derive(Default)]
struct Board {
    unclaimed: CachePadded<AtomicUsize>,
    unfinished: CachePadded<AtomicUsize>,
    /// Points to a [`Job`] that does one part. Valid while a part is unfinished.
    job: AtomicPtr<()>,
    present: AtomicUsize,
    dismissed: AtomicBool,
    /// Dropping one may panic too, so none is dropped while a part is unfinished.
    panics: Mutex<Vec<Box<dyn Any + Send>>>,
}

impl Board {
    fn do_one_part(&self) -> bool {
        if self.unclaimed.fetch_update(Acquire, Relaxed, |parts| parts.checked_sub(1)).is_err() {
            return false;
        }
        // SAFETY: `Team::run` set the pointer before it offered this part, and neither returns nor unwinds until the
        // part is counted as finished below.
        let job = unsafe { *self.job.load(Relaxed).cast::<Job>() };
        self.guarded(job);
        self.unfinished.fetch_sub(1, Release);
        true
    }

    fn guarded(&self, work: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(work)) {
            self.panics.lock().unwrap_or_else(PoisonError::into_inner).push(panic);
        }
    }

    fn serve(&self) {
        let mut idle_since = Instant::now();
        while !self.dismissed.load(Relaxed) && idle_since.elapsed() < LINGER {
            if spin_until(|| self.do_one_part()) {
                idle_since = Instant::now();
            } else if idle_since.elapsed() > RESTLESS {
                std::thread::sleep(Duration::from_micros(1));
            }
        }
        self.present.fetch_sub(1, AcqRel);
    }
}

/// Spins a little. If `done` has not held by then, offers the core to other threads and returns false.
fn spin_until(done: impl Fn() -> bool) -> bool {
    for _ in 0..SPINS_PER_YIELD {
        if done() {
            return true;
        }
        std::hint::spin_loop();
    }
    std::thread::yield_now();
    false
}

/// What the workers of a pool were started with.
#[derive(Clone, Copy, PartialEq)]
struct Terms {
    process: u32,
    threads: usize,
    cores: Cores,
    stack_bytes: usize,
}

/// A pool of at least so many `workers` for a team of `threads`, which this process started on the cores that the job has
/// now. The latest pool is kept for the next solver.
///
/// It has no more workers than have been needed. Any of them may take a part, and each that does reserves a buffer of
/// faer's, for which a data limit may have no room.
fn pool(threads: usize, workers: usize) -> Option<Arc<ThreadPool>> {
    static LATEST: Mutex<Option<(Terms, Arc<ThreadPool>)>> = Mutex::new(None);
    let terms =
        Terms { process: std::process::id(), threads, cores: Cores::of_job(), stack_bytes: host::stack_bytes() };
    let build = || {
        let builder = ThreadPoolBuilder::new().num_threads(workers).stack_size(terms.stack_bytes);
        let builder = builder.thread_name(|k| format!("rbskm-{k}")).start_handler(move |_| terms.cores.bind());
        builder.build().ok().map(Arc::new)
    };
    // Never wait for the lock: after a fork, its holder may be a thread that no longer exists.
    let Ok(mut latest) = LATEST.try_lock() else { return build() };
    match latest.take() {
        Some((its, pool)) if its.process != terms.process => std::mem::forget(pool),
        Some((its, pool)) if its == terms && pool.current_num_threads() >= workers => *latest = Some((terms, pool)),
        _ => {}
    }
    if latest.is_none() {
        *latest = Some((terms, build()?));
    }
    latest.as_ref().map(|(_, pool)| pool.clone())
}

/// Runs `work` in the `pool`, and waits for it.
///
/// A worker of another rayon pool would run that pool's tasks while it waits, and one of those may want a lock that the
/// caller holds. So a plain thread waits in its place. `None` if that cannot be started.
fn install<R: Send>(pool: &ThreadPool, work: impl FnOnce() -> R + Send) -> Option<R> {
    if rayon::current_thread_index().is_none() {
        return Some(pool.install(work));
    }
    std::thread::scope(|scope| {
        let waiting = std::thread::Builder::new().spawn_scoped(scope, || pool.install(work)).ok()?;
        Some(waiting.join().unwrap_or_else(|panic| resume_unwind(panic)))
    })
}

/// The threads of one solver. Results depend on their number, never on which thread does which part.
pub struct Team {
    threads: usize,
    scratch_bytes: usize,
    /// What [`Team::SMALLEST_PART`] is divided by.
    eagerness: f64,
    /// Set by the first loop that is worth sharing, and cleared by [`Team::dismiss`].
    joined: Option<(Arc<ThreadPool>, Arc<Board>)>,
}

impl Team {
    /// A part must hold this much work, in nanoseconds, to repay its hand-off.
    pub(crate) const SMALLEST_PART: f64 = 30_000.0;

    /// A team of `threads` threads with the caller, or of the default number if that is zero. None is started yet.
    pub fn new(threads: usize) -> Self {
        let threads = if threads == 0 { host::default_threads() } else { threads };
        Self { threads, scratch_bytes: SCRATCH_BYTES, eagerness: 1.0, joined: None }
    }

    /// Lets each thread have `bytes_each` of its own, if that takes at most `most_bytes` more than the team has anyway.
    /// Returns what it takes.
    pub fn grant_scratch(&mut self, bytes_each: usize, most_bytes: usize) -> usize {
        let granted = bytes_each.saturating_mul(self.threads - 1).saturating_sub(SCRATCH_BYTES).min(most_bytes);
        self.scratch_bytes = SCRATCH_BYTES + granted;
        granted
    }

    /// How many parts of a loop can each have `bytes_each` of their own. The first needs that anyway.
    pub fn room_for(&self, bytes_each: usize) -> usize {
        1 + self.scratch_bytes / bytes_each.max(1)
    }

    /// The number of threads.
    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Into how many parts to split work that takes one thread about `nanoseconds`.
    pub fn parts(&self, nanoseconds: f64) -> usize {
        ((self.eagerness * nanoseconds / Self::SMALLEST_PART) as usize).clamp(1, self.threads)
    }

    /// Shares loops of half the usual size, until the team is dismissed. Waking the workers is most of what such a loop
    /// must repay, and a long iteration pays that once.
    pub fn expect_many_loops(&mut self) {
        self.eagerness = 2.0;
    }

    /// The same for a pass in which each part has sums of so many `cols`. A long one has several parts for each thread, so
    /// that one on a busy core does not hold up the others.
    pub(crate) fn balanced_parts(&self, nanoseconds: f64, cols: usize) -> usize {
        /// Nanoseconds in each of those parts, at least. Rows that take less are found in cache by the same thread.
        const LONG_PART: f64 = 1e6;
        let threads = self.parts(nanoseconds);
        let each = (nanoseconds / threads as f64 / LONG_PART.max(100.0 * cols as f64)) as usize;
        if threads > 1 { threads * each.clamp(1, 8) } else { 1 }
    }

    /// Calls `work` on every item, in parallel. The caller takes the first.
    pub fn run<I: ExactSizeIterator + Send>(&mut self, mut items: I, work: impl Fn(I::Item) + Sync) {
        if items.len() > 1 && self.threads > 1 && self.joined.is_none() {
            self.joined = pool(self.threads, self.threads - 1).map(|pool| (pool, Arc::default()));
        }
        let (Some((pool, board)), 2..) = (&self.joined, items.len()) else { return items.for_each(work) };
        let (first, others) = (items.next(), items.len());
        let items = Mutex::new(items);
        let total = AtomicU64::new(0);
        let longest = AtomicU64::new(0);
        let work = |item| {
            let part = tally::of(|| work(item));
            total.fetch_add(part.work, Relaxed);
            longest.fetch_max(part.span, Relaxed);
        };
        let job: Job = &|| {
            let item = items.lock().unwrap_or_else(PoisonError::into_inner).next();
            item.map(&work);
        };
        for _ in board.present.load(Acquire)..others.min(self.threads - 1) {
            board.present.fetch_add(1, AcqRel);
            let board = board.clone();
            pool.spawn(move || board.serve());
        }
        board.job.store(std::ptr::from_ref(&job).cast_mut().cast(), Relaxed);
        board.unfinished.store(others, Relaxed);
        board.unclaimed.store(others, Release);
        board.guarded(|| first.into_iter().for_each(&work));
        while board.do_one_part() {}
        while !spin_until(|| board.unfinished.load(Acquire) == 0) {}
        let mut panics = std::mem::take(&mut *board.panics.lock().unwrap_or_else(PoisonError::into_inner)).into_iter();
        if let Some(first) = panics.next() {
            // A second panic while the first unwinds would end the process.
            panics.for_each(|later| std::mem::forget(catch_unwind(AssertUnwindSafe(|| drop(later)))));
            resume_unwind(first);
        }
        let work = total.into_inner();
        let span = longest.into_inner().max(work / self.threads as u64) + HAND_OFF * others as u64;
        tally::add(Tally { work, span });
    }

    /// Runs a faer routine that takes one thread about `nanoseconds`, in the pool if that repays waking it. It counts as serial.
    pub fn with_faer<R: Send>(&mut self, nanoseconds: f64, routine: impl FnOnce(faer::Par) -> R + Send) -> R {
        /// faer's own hand-offs put the workers to sleep between its many short loops.
        const SMALLEST_ROUTINE: f64 = 5e6;
        tally::count(nanoseconds);
        let mut routine = Some(routine);
        let mut run = |par| routine.take().expect("a routine that has run has given its result")(par);
        let par = faer::Par::rayon(self.threads);
        let pool =
            (self.threads > 1 && nanoseconds > SMALLEST_ROUTINE).then(|| pool(self.threads, self.threads)).flatten();
        let shared = pool.and_then(|pool| {
            self.dismiss();
            install(&pool, || run(par))
        });
        shared.unwrap_or_else(|| run(faer::Par::Seq))
    }

    /// Sends the workers back to their pool, where they sleep.
    pub fn dismiss(&mut self) {
        self.eagerness = 1.0;
        if let Some((_, board)) = self.joined.take() {
            board.dismissed.store(true, Relaxed);
        }
    }
}

impl Drop for Team {
    fn drop(&mut self) {
        self.dismiss();
    }
}
