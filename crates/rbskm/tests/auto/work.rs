//! Counted work on fixed seeds, which holds the speed of `auto` without a clock.

use rbskm::{Settings, Solver, StageKind};
use rbskm_problems::{Scan, System, dense_conditioned, gaussian, sparse_rows};

use crate::cases::matrix;

/// Asserts that `system` is solved to `tol` in at most `most` passes, and that a stage of kind `last` ends it.
#[track_caller]
fn takes(system: &System, tol: f64, most: f64, last: StageKind) {
    let report =
        Solver::new(matrix(system), &Settings::new().tol(tol).threads(2)).unwrap().solve(&system.b).unwrap().report;
    let passes = report.stages.iter().map(|stage| stage.rows_read).sum::<u64>() as f64 / system.rows as f64;
    let ended_by = report.stages.last().map(|stage| stage.kind);
    assert!(report.status.is_solved() && passes <= most && ended_by == Some(last), "{passes} passes: {report:?}");
}

#[test]
fn consistent_tall_systems_take_little_more_than_the_verifying_pass() {
    takes(&gaussian(40_000, 600, 1, ..).unwrap(), 1e-8, 1.75, StageKind::Sweeps);
    takes(&sparse_rows(400_000, 4000, 10, 2, ..).unwrap(), 1e-8, 1.55, StageKind::Sweeps);
    takes(&dense_conditioned(30_000, 200, 1e6, 3).unwrap(), 1e-8, 1.2, StageKind::Block);
    takes(&gaussian(200_000, 10, 4, ..).unwrap(), 1e-8, 1.1, StageKind::Block);
}

#[test]
fn noisy_systems_take_few_passes_whatever_their_condition() {
    let noisy = |system: System| system.with_noise(0.01, 5).unwrap();
    takes(&noisy(gaussian(30_000, 300, 6, ..).unwrap()), 1e-8, 6.5, StageKind::AllRows);
    takes(&noisy(dense_conditioned(30_000, 300, 1e6, 7).unwrap()), 1e-8, 13.0, StageKind::AllRows);
}

#[test]
fn tomography_takes_a_few_dozen_sweeps() {
    takes(&Scan::new(64, 180).unwrap().system(..).unwrap(), 1e-4, 50.0, StageKind::Sweeps);
}
