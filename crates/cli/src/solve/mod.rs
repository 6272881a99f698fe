//! The command `solve`, in steps that another front can call with a solver of its own.
//!
//! [`SolveArgs::checked_settings`] and [`Outputs::check`] find what is wrong before any work is done. A [`System`] is
//! read or put together, and hands its arrays to a [`Job`]. [`Outputs::deliver`] writes and prints the [`Outcome`].

mod history;
mod json;
mod outcome;
mod outputs;
mod summary;
mod system;

use std::ops::ControlFlow;

use rbskm::{Matrix, Report, Scalar, Settings, Solver};

pub use outcome::{Outcome, Task};
pub use outputs::Outputs;
pub(crate) use summary::summary;
pub use system::{Job, System};

use crate::progress::Bar;
use crate::{Exit, Failure, SolveArgs, files, interrupt};

pub(crate) fn run(args: &SolveArgs) -> Result<Exit, Failure> {
    let mut settings = args.checked_settings()?;
    files::check_inputs(&args.inputs())?;
    let outputs = Outputs::check(args)?;
    if let Some(threads) = args.settings.threads {
        // The readers run on rayon's own pool, and must not take cores that the user held back.
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build_global();
        pool.map_err(|error| Failure(format!("--threads {threads}: {error}")))?;
    }
    let system = System::read(args, &mut settings)?;
    outputs.deliver(&solve_here(system, &settings, Task::of(args))?)
}

/// Solves in this process, with a progress bar, until it is done or the user presses Ctrl-C.
pub(crate) fn solve_here(system: System, settings: &Settings, task: Task) -> Result<Outcome, Failure> {
    interrupt::catch("stopping with the best x so far");
    system.solve(task, &mut Here { settings, bar: Bar::new("solving".into()) })
}

struct Here<'a> {
    settings: &'a Settings,
    bar: Bar,
}

impl Job for Here<'_> {
    fn solve<T: Scalar>(&mut self, a: Matrix<T>, columns: usize, b: &[T], x: &mut [T]) -> Result<Vec<Report>, Failure> {
        let reports = Solver::new(a, self.settings)?.solve_many(columns, b, x, |progress| {
            if interrupt::requested() {
                return ControlFlow::Break(());
            }
            self.bar.show_step(progress, columns);
            ControlFlow::Continue(())
        });
        Ok(reports?)
    }
}
