//! What all experiments have in common: x⁰ = 0, RR < 1e-6 or 200,000 steps, and the mean of 10 trials.

use rbskm::{Matrix, Report, Settings, Solver, Status};
use rbskm_cli::Failure;

/// The paper's RR is the square of the relative residual.
const TOL: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct Protocol {
    pub quick: bool,
}

impl Protocol {
    pub fn trials(self) -> u64 {
        if self.quick { 2 } else { 10 }
    }

    /// One thread makes the elapsed time the paper's CPU time, and the steps the same on any number of cores.
    pub fn settings(self) -> Settings {
        Settings::new().tol(TOL).max_iter(if self.quick { 2000 } else { 200_000 }).threads(1)
    }

    /// Solves from scratch with each of the seeds 0, 1, …
    pub fn repeat(self, a: &Matrix<f64>, b: &[f64], settings: &Settings) -> Result<Trials, Failure> {
        let trial = |seed| Ok(Solver::new(a.clone(), &settings.clone().seed(seed))?.solve(b)?.report);
        (0..self.trials()).map(trial).collect::<Result<_, _>>().map(Trials)
    }

    /// The line under a figure's title.
    pub fn subtitle(self) -> String {
        format!("Mean of {} trials{}", self.trials(), if self.quick { " (quick run)" } else { "" })
    }
}

pub struct Trials(pub Vec<Report>);

impl Trials {
    /// The CSV columns of [`Trials::cells`].
    pub const COLUMNS: &str = "trials,converged,steps,rr,seconds,least_seconds,most_seconds";

    pub fn mean(&self, value: impl Fn(&Report) -> f64) -> f64 {
        self.0.iter().map(value).sum::<f64>() / self.0.len() as f64
    }

    pub fn converged(&self) -> usize {
        self.0.iter().filter(|report| report.status == Status::Converged).count()
    }

    /// The mean time, or NaN if a trial fell short: its time is no time to an answer.
    pub fn seconds_to_answer(&self) -> f64 {
        if self.converged() == self.0.len() { self.mean(|report| report.solve_seconds) } else { f64::NAN }
    }

    pub fn cells(&self) -> String {
        let seconds = || self.0.iter().map(|report| report.solve_seconds);
        format!(
            "{},{},{:.1},{:.3e},{:.3e},{:.3e},{:.3e}",
            self.0.len(),
            self.converged(),
            self.mean(|report| report.iterations as f64),
            self.mean(|report| report.relative_residual.powi(2)),
            self.mean(|report| report.solve_seconds),
            seconds().fold(f64::INFINITY, f64::min),
            seconds().fold(0.0, f64::max),
        )
    }
}

/// The numbers 1, 2, 5, 10, 20, … between `first` and `last`, with those two.
pub fn ladder(first: usize, last: usize) -> Vec<usize> {
    let round = (0..=last.ilog10()).flat_map(|power| [1, 2, 5].map(|digit| digit * 10usize.pow(power)));
    [first].into_iter().chain(round.filter(|&size| first < size && size < last)).chain([last]).collect()
}
