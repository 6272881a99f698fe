//! Tall fits in which a few rows hold most of the matrix. The answers are known by construction.

use std::ops::ControlFlow::Continue;

use rbskm::{Matrix, Settings, Solver, StageKind};

use crate::large::{distance, numbers};

const ROWS: usize = 40_000;
const COLS: usize = 450;

/// A vector of the row space: its entries beyond the `free` ones follow from those.
fn completed(free: &[f64]) -> Vec<f64> {
    let bound = free.chunks(21).map(|some| 0.3 * some.iter().sum::<f64>());
    free.iter().copied().chain(bound).take(COLS).collect()
}

/// A row-major matrix of this `rank` and of poor condition. Each row occurs twice running, so that noise of alternating
/// sign is orthogonal to the range.
fn weighted(rank: usize, weight: fn(usize) -> f64) -> Vec<f64> {
    let (values, mut a) = (numbers(ROWS / 2 * rank, 1), Vec::with_capacity(ROWS * COLS));
    for (i, row) in values.chunks(rank).enumerate() {
        let mut row = Vec::from_iter(row.iter().map(|value| value * weight(i)));
        (1..rank).for_each(|j| row[j] += row[j - 1]);
        a.extend(completed(&row).repeat(2));
    }
    a
}

/// The shortest answer for a matrix `a` of this `rank`, and a right-hand side for each level of noise.
fn planted(a: &[f64], rank: usize) -> (Vec<f64>, impl Fn(f64) -> Vec<f64>) {
    let truth = completed(&numbers(rank, 2));
    let exact = Vec::from_iter(a.chunks(COLS).map(|row| rbskm_kernels::vector::dot(row, &truth)));
    let noise = Vec::from_iter(numbers(ROWS / 2, 3).into_iter().flat_map(|noise| [noise, -noise]));
    (truth, move |level| exact.iter().zip(&noise).map(|(b, noise)| b + level * noise).collect())
}

/// One sample must serve a noisy b, and then a consistent and another noisy one, alone and together.
fn check(rank: usize, weight: fn(usize) -> f64) {
    let a = weighted(rank, weight);
    let (truth, rhs) = planted(&a, rank);
    let mut solver =
        Solver::new(Matrix::row_major(ROWS, COLS, &a).unwrap(), &Settings::new().tol(1e-8).threads(2)).unwrap();
    let mut factors = Vec::new();
    for (level, most_passes) in [(0.1, 22.0), (0.0, 2.5), (1.0, 20.0)] {
        let solution = solver.solve(&rhs(level)).unwrap();
        let (report, error) = (solution.report, distance(&solution.x, &truth));
        let passes = report.stages.iter().map(|stage| stage.rows_read).sum::<u64>() as f64 / ROWS as f64;
        assert!(report.status.is_solved() && error < 1e-6 && passes < most_passes, "{error} {passes} {report:?}");
        let factored = report.stages.iter().filter(|s| s.kind == StageKind::AllRows && s.projector == "cholesky");
        factors.extend(factored.map(|stage| stage.delta));
    }
    assert!(matches!(factors[..], [first, .., last] if first == last && last < ROWS / 2), "{factors:?}");
    let mut x = vec![0.0; 2 * COLS];
    let reports = solver.solve_many(2, &[rhs(0.0), rhs(0.1)].concat(), &mut x, |_| Continue(())).unwrap();
    assert!(x.chunks(COLS).all(|x| distance(x, &truth) < 1e-6), "{reports:?}");
    assert!(reports[0].stages.iter().all(|stage| stage.kind == StageKind::Block), "{reports:?}");
}

#[test]
fn weights_over_six_decades() {
    check(COLS, |i| 1e-6f64.powf((i * 7919 % 1000) as f64 / 1000.0));
}

#[test]
fn a_few_heavy_rows() {
    check(COLS, |i| if i % 97 == 7 { 100.0 } else { 1.0 });
}

#[test]
fn sorted_weights_and_dependent_columns() {
    check(COLS - 20, |i| 1e-6f64.powf(2.0 * i as f64 / ROWS as f64));
}

#[test]
fn a_sample_that_misses_directions_gives_way_to_all_rows() {
    const RARE: usize = 30;
    // Each of the last columns differs from the first ones in one pair of rows only, which is no heavier than the rest.
    let mut a = weighted(COLS, |_| 1.0);
    for (i, row) in a.chunks_mut(COLS).enumerate() {
        for k in (0..RARE).filter(|k| i / 2 != 601 * k) {
            row[COLS - 1 - k] = row[k];
        }
    }
    let (truth, rhs) = planted(&a, COLS);
    let solution = rbskm::solve(Matrix::row_major(ROWS, COLS, &a).unwrap(), &rhs(0.1)).unwrap();
    assert!(distance(&solution.x, &truth) < 1e-8 && solution.report.rank == Some(COLS), "{:?}", solution.report);
}
