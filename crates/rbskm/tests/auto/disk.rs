//! The passes over a matrix that is on disk.

use std::sync::atomic::{AtomicU64, Ordering};

use rbskm::{Error, Matrix, Report, RowWriter, Settings, Solution, Solver, Status};
use rbskm_problems::{System, dense_conditioned, gaussian, ratings, sparse_rows, table};

use crate::cases::matrix;
use crate::large::distance;

/// The single rows that are looked at to learn about A, and that no report counts.
const GLANCES: u64 = 200;

fn solve(a: Matrix<f64>, b: &[f64]) -> Solution<f64> {
    Solver::new(a, &Settings::new().threads(2)).unwrap().solve(b).unwrap()
}

fn rows_read(report: &Report) -> u64 {
    report.stages.iter().map(|stage| stage.rows_read).sum()
}

/// Solves a sparse `system` from a source, which sees every read, also those that a report might forget. Returns the report,
/// the reads, and how many of those did not follow their neighbour.
#[track_caller]
fn watch(system: &System, b: &[f64], expected: &[f64], settings: Settings) -> (Report, u64, u64) {
    let rbskm_problems::Matrix::Sparse(csr) = &system.a else { unreachable!() };
    let [reads, jumps, next] = [0; 3].map(AtomicU64::new);
    let source = |i: usize, row: &mut RowWriter<f64>| {
        reads.fetch_add(1, Ordering::Relaxed);
        jumps.fetch_add(u64::from(next.swap(i as u64 + 1, Ordering::Relaxed) != i as u64), Ordering::Relaxed);
        let entries = csr.starts[i] as usize..csr.starts[i + 1] as usize;
        entries.for_each(|k| row.push(csr.columns[k] as usize, csr.values[k]));
        Ok(())
    };
    let a = Matrix::from_rows(system.rows, system.cols, source).unwrap().on_disk();
    let Solution { x, report, .. } = Solver::new(a, &settings).unwrap().solve(b).unwrap();
    assert!(distance(&x, expected) < 2e-8, "{:e}: {report:?}", distance(&x, expected));
    (report, reads.into_inner(), jumps.into_inner())
}

/// Solves `system` as it is and with noise, in each order that it can be stored in.
#[track_caller]
fn takes_few_passes(system: System) {
    let System { rows, cols, .. } = system;
    let by_columns: Option<Vec<f64>> = match &system.a {
        rbskm_problems::Matrix::Dense(a) => Some((0..rows * cols).map(|k| a[k % rows * cols + k / rows]).collect()),
        rbskm_problems::Matrix::Sparse(_) => None,
    };
    let noisy = system.clone().with_noise(0.01, 9).unwrap().b;
    let fitted = solve(matrix(&system), &noisy).x;
    for a in [matrix(&system)].into_iter().chain(by_columns.iter().map(|a| Matrix::col_major(rows, cols, a).unwrap())) {
        for (b, expected, status, most) in
            [(&system.b, &system.x, Status::Converged, 1.5), (&noisy, &fitted, Status::LeastSquares, 3.0)]
        {
            let Solution { x, report, .. } = solve(a.clone().on_disk(), b);
            let passes = rows_read(&report) as f64 / rows as f64;
            assert!(report.status == status && passes <= most, "{passes} passes: {report:?}");
            assert!(distance(&x, expected) < 2e-8, "{:e}: {report:?}", distance(&x, expected));
        }
    }
}

#[test]
fn dense_systems_take_few_passes() {
    takes_few_passes(gaussian(100_000, 10, 1, ..).unwrap());
    takes_few_passes(gaussian(8000, 300, 2, ..).unwrap());
    takes_few_passes(dense_conditioned(10_000, 60, 1e3, 3).unwrap());
}

#[test]
fn a_sample_that_misses_levels_costs_no_second_pass() {
    takes_few_passes(table(40_000, 5, 60, 4).unwrap());
}

#[test]
fn sparse_systems_take_few_passes() {
    takes_few_passes(sparse_rows(200_000, 500, 10, 5, ..).unwrap());
    takes_few_passes(sparse_rows(50_000, 1000, 40, 6, ..).unwrap());
    takes_few_passes(sparse_rows(200_000, 2500, 10, 7, ..).unwrap());
}

/// The rows of a factor, or those that sweeps visit again and again, are fetched once.
#[test]
fn a_large_sample_is_held_in_memory() {
    takes_few_passes(gaussian(2400, 400, 8, ..).unwrap());
    let system = sparse_rows(300_000, 20_000, 10, 9, ..).unwrap();
    let (report, reads, _) = watch(&system, &system.b, &system.x, Settings::new().threads(2));
    assert!(report.status == Status::Converged && reads <= 3 * system.rows as u64 / 2, "{reads} reads: {report:?}");
    assert!(reads.abs_diff(rows_read(&report)) <= GLANCES, "{reads} reads: {report:?}");
}

/// There is room for one Gram matrix only, which both threads add to.
#[test]
fn a_shared_gram_matrix_takes_one_pass() {
    let system = sparse_rows(60_000, 2200, 30, 10, ..).unwrap().with_noise(0.01, 11).unwrap();
    let fitted = solve(matrix(&system), &system.b).x;
    let (report, reads, _) = watch(&system, &system.b, &fitted, Settings::new().threads(4).memory_limit(100 << 20));
    assert!(reads <= rows_read(&report) + GLANCES && reads <= 3 * system.rows as u64, "{reads} reads: {report:?}");
}

/// Beside the pass for the Gram matrix and the one that verifies x, they take one for a correction or for the null vector.
#[test]
fn ill_conditioned_and_dependent_columns_take_one_more_pass() {
    for system in [dense_conditioned(30_000, 100, 1e6, 1), ratings(300_000, 500, 300, 2)] {
        let system = system.unwrap().with_noise(0.01, 3).unwrap();
        let in_memory = solve(matrix(&system), &system.b);
        let Solution { x, report, .. } = solve(matrix(&system).on_disk(), &system.b);
        let error = distance(&x, &in_memory.x);
        assert!(error < 1e-7 && error < 10.0 * report.error_estimate.unwrap(), "{error} {report:?}");
        assert!(
            report.rank == in_memory.report.rank && rows_read(&report) <= 16 * system.rows as u64 / 5,
            "{report:?}"
        );
    }
}

#[test]
fn the_report_counts_the_reads_and_samples_come_in_runs() {
    let system = sparse_rows(200_000, 500, 10, 7, ..).unwrap();
    for b in [system.b.clone(), system.clone().with_noise(0.01, 8).unwrap().b] {
        let (report, reads, jumps) = watch(&system, &b, &solve(matrix(&system), &b).x, Settings::new().threads(1));
        assert!(report.status.is_solved() && reads <= rows_read(&report) + GLANCES, "{reads} reads: {report:?}");
        assert!(jumps <= 2 * GLANCES, "{jumps} jumps: {report:?}");
    }
}

#[test]
fn bad_indices_are_refused_when_they_are_read() {
    for (starts, columns, cause) in [([0, 1, 2], [0, 2], "column 2"), ([0, 3, 2], [0, 1], "there are 2 entries")] {
        let a = Matrix::csr(2, 2, &starts, &columns, &[1.0, 1.0]).unwrap().on_disk();
        let solved = Solver::new(a, &Settings::new()).and_then(|mut solver| solver.solve(&[1.0, 1.0]));
        assert!(matches!(&solved, Err(Error::Source(message)) if message.contains(cause)), "{solved:?}");
    }
}
