//! Ctrl-C. Until [`catch`] is called it ends the process at once, which loses nothing while files are only read.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::exit::tell;

/// Signals closer together than this are one request: `timeout` signals the process, and then its group.
const ONE_REQUEST: Duration = Duration::from_millis(500);
/// The exit code that a shell gives a process which Ctrl-C ended.
const INTERRUPTED: i32 = 130;

static REQUESTED: AtomicBool = AtomicBool::new(false);

/// From now on a first Ctrl-C only sets [`requested`], and says that the command is `finishing`. A second one quits.
pub(crate) fn catch(finishing: &'static str) {
    static IS_CAUGHT: AtomicBool = AtomicBool::new(false);
    if IS_CAUGHT.swap(true, Ordering::Relaxed) {
        return;
    }
    let mut first: Option<Instant> = None;
    let installed = ctrlc::set_handler(move || match first {
        None => {
            first = Some(Instant::now());
            REQUESTED.store(true, Ordering::Relaxed);
            tell(format_args!("\n{finishing}; press Ctrl-C again to quit at once"));
        }
        Some(first) if first.elapsed() < ONE_REQUEST => {}
        Some(_) => std::process::exit(INTERRUPTED),
    });
    if let Err(error) = installed {
        tell(format_args!("note: Ctrl-C will quit at once, since it cannot be caught: {error}"));
    }
}

/// Whether the user has asked to stop.
pub(crate) fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}
