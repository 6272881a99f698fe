//! Flamegraphs of this process, sampled by pprof.

use std::path::Path;

use pprof::{Frames, ProfilerGuard, ProfilerGuardBuilder, Symbol};
use rbskm_cli::Failure;
use rbskm_io::Output;

/// A prime, so that the samples do not keep step with a loop. The kernel's tick may allow fewer.
const SAMPLES_PER_SECOND: i32 = 997;
/// Unwinding from within these can deadlock, so pprof drops the samples that land there.
const NOT_UNWOUND: [&str; 4] = ["libc", "libgcc", "pthread", "vdso"];
/// Frames that only hand on a call. They would bury the solver's under dozens of rows.
const PLUMBING: &[&str] = &[
    "std::",
    "core::ops::",
    "core::iter::",
    "criterion::",
    "alloca::",
    "c_with_alloca",
    "pulp::",
    "rayon_core::",
    "__rust",
    "__libc",
    "_start",
    "start_thread",
    "clone",
];
/// faer's dense matrix products on x86-64 are assembly with neither symbols nor tables for unwinding.
const NO_STACK: &str = "[assembly without a stack: faer's matrix products]";

/// Samples the stacks of all threads while it lives.
pub struct Recording(ProfilerGuard<'static>);

impl Recording {
    /// Starts to sample.
    pub fn start() -> Result<Self, Failure> {
        let guard = ProfilerGuardBuilder::default().frequency(SAMPLES_PER_SECOND).blocklist(&NOT_UNWOUND).build();
        guard.map(Self).map_err(failure)
    }

    /// Writes the flamegraph as SVG.
    pub fn finish(self, title: &str, output: &Output) -> Result<(), Failure> {
        let report = self.0.report().frames_post_processor(tidy).build().map_err(failure)?;
        if report.data.is_empty() {
            return Err(Failure("the run was too short for the profiler to take a sample".into()));
        }
        let mut options = pprof::flamegraph::Options::default();
        (options.title, options.deterministic) = (title.into(), true);
        let mut svg = Vec::new();
        report.flamegraph_with_options(&mut svg, &mut options).map_err(failure)?;
        Ok(output.write_bytes(&svg)?)
    }
}

fn failure(error: pprof::Error) -> Failure {
    Failure(format!("the profiler failed: {error}"))
}

fn tidy(stack: &mut Frames) {
    let mut names: Vec<_> = stack.frames.iter().flatten().map(Symbol::name).collect();
    if names.is_empty() {
        names.push(NO_STACK.into());
    }
    names.retain(|name| !PLUMBING.iter().any(|start| name.trim_start_matches('<').starts_with(start)));
    let symbol = |name: &String| {
        let name = name.replace("rbskm_", "").into_bytes();
        Symbol { name: Some(name), addr: None, lineno: None, filename: None }
    };
    stack.frames = vec![names.iter().map(symbol).collect()];
}

/// Writes `flamegraph.svg` for each benchmark that criterion runs with `--profile-time`.
#[derive(Default)]
pub struct Flamegraphs(Option<Recording>);

impl criterion::profiler::Profiler for Flamegraphs {
    fn start_profiling(&mut self, _: &str, _: &Path) {
        self.0 = Some(Recording::start().expect("criterion profiles one benchmark at a time"));
    }

    fn stop_profiling(&mut self, benchmark: &str, folder: &Path) {
        let (recording, path) = (self.0.take().expect("profiling has started"), folder.join("flamegraph.svg"));
        let write = || {
            std::fs::create_dir_all(folder).map_err(|error| Failure(format!("{}: {error}", folder.display())))?;
            recording.finish(benchmark, &Output::new(&path, &[])?)
        };
        match write() {
            Ok(()) => println!("\nWrote {}", path.display()),
            Err(failure) => {
                eprintln!("error: {failure}");
                std::process::exit(2);
            }
        }
    }
}
