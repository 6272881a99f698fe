//! Draws a flamegraph of the solver on a system from files.

use std::ops::ControlFlow;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use clap::Parser;
use rbskm::{Matrix, Report, Scalar, Settings, Solver};
use rbskm_benches::flamegraph::Recording;
use rbskm_cli::solve::{Job, Outputs, System, Task};
use rbskm_cli::{Exit, Failure, SolveArgs, conclude};
use rbskm_io::Output;

/// Solves as `rbskm solve` does, and draws where the time went. Reading the files is left out.
#[derive(Parser)]
#[command(name = "profile", about, long_about = None, after_help = "")]
struct Args {
    /// Where the flamegraph goes
    #[arg(long, value_name = "FILE.svg", default_value = "flamegraph.svg")]
    flamegraph: PathBuf,
    /// Repeat a short solve from scratch for this many seconds, to gather enough samples
    #[arg(long, value_name = "S", default_value_t = 5)]
    profile_time: u64,
    #[command(flatten)]
    solve: SolveArgs,
}

struct Profiled {
    settings: Settings,
    time: Duration,
    title: String,
    output: Output,
    /// The last solve's time, which is reported in place of that of all repeats.
    seconds: f64,
}

impl Job for Profiled {
    fn solve<T: Scalar>(&mut self, a: Matrix<T>, columns: usize, b: &[T], x: &mut [T]) -> Result<Vec<Report>, Failure> {
        let (guess, recording, started) = (x.to_vec(), Recording::start()?, Instant::now());
        loop {
            let before = Instant::now();
            let mut solver = Solver::new(a.clone(), &self.settings)?;
            let reports = solver.solve_many(columns, b, x, |_| ControlFlow::Continue(()))?;
            self.seconds = before.elapsed().as_secs_f64();
            if started.elapsed() >= self.time {
                recording.finish(&self.title, &self.output)?;
                return Ok(reports);
            }
            x.copy_from_slice(&guess);
        }
    }
}

fn run(Args { flamegraph, profile_time, solve }: Args) -> Result<Exit, Failure> {
    let mut settings = solve.checked_settings()?;
    let outputs = Outputs::check(&solve)?;
    let output = Output::new(&flamegraph, &solve.inputs())?;
    for other in [&solve.output, &solve.history, &solve.plot].into_iter().flatten() {
        if output.collides_with(&Output::new(other, &[])?) {
            return Err(Failure(format!("--flamegraph: {} is already another output", flamegraph.display())));
        }
    }
    let system = System::read(&solve, &mut settings)?;
    let (time, title) = (Duration::from_secs(profile_time), solve.a.display().to_string());
    let mut job = Profiled { settings, time, title, output, seconds: 0.0 };
    let mut outcome = system.solve(Task::of(&solve), &mut job)?;
    outcome.solve_seconds = job.seconds;
    eprintln!("Wrote {}", flamegraph.display());
    outputs.deliver(&outcome)
}

fn main() -> ExitCode {
    conclude(run(Args::parse()))
}
