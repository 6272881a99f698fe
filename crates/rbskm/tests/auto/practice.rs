//! Small systems of the kinds that users bring, whose answers are known exactly.

use rbskm::{Matrix, Report, Settings, Solution, SolutionKind, Solver, Status};

use crate::Scalar;
use crate::large::{Sparse, distance, numbers, used};

/// Solves the system as dense rows and as compressed ones.
fn solve_both<T: Scalar>(rows: &[Vec<T>], b: &[T], settings: &Settings) -> [Solution<T>; 2] {
    let (m, n) = (rows.len(), rows[0].len());
    let dense = rows.concat();
    let stored: Vec<usize> = (0..m * n).filter(|&k| dense[k] != T::ZERO).collect();
    let starts: Vec<usize> = (0..=m).map(|i| stored.partition_point(|&k| k < i * n)).collect();
    let columns: Vec<usize> = stored.iter().map(|k| k % n).collect();
    let values: Vec<T> = stored.iter().map(|&k| dense[k]).collect();
    [Matrix::row_major(m, n, &dense), Matrix::csr(m, n, &starts, &columns, &values)].map(|a| {
        let solution = Solver::new(a.unwrap(), settings).unwrap().solve(b).unwrap();
        assert!(solution.report.status.is_solved(), "{:?}", solution.report);
        solution
    })
}

/// Asserts that each entry is within the share `most` of its truth.
#[track_caller]
fn gives(rows: &[Vec<f64>], b: &[f64], settings: &Settings, truth: &[f64], most: f64) -> [Report; 2] {
    solve_both(rows, b, settings).map(|Solution { x, report, .. }| {
        assert!(x.iter().zip(truth).all(|(x, truth)| (x - truth).abs() <= most * truth.abs()), "{x:?} {report:?}");
        report
    })
}

fn times(rows: &[Vec<f64>], x: &[f64]) -> Vec<f64> {
    rows.iter().map(|row| row.iter().zip(x).map(|(a, x)| a * x).sum()).collect()
}

#[test]
fn a_line_through_unix_times() {
    let rows = [0.0, 60.0, 120.0].map(|t| vec![1.7e9 + t, 1.0]);
    for settings in [Settings::new(), Settings::new().tol(1e-8)] {
        gives(&rows, &[0.0, 1.0, 2.0], &settings, &[1.0 / 60.0, -1.7e9 / 60.0], 1e-6);
    }
}

#[test]
fn twins_share_alike_beside_a_column_of_any_length() {
    for length in [1e-18, 1e-12, 1.0, 1e12, 1e18] {
        let rows = [vec![1.0, 1.0, 0.3 * length], vec![1.0, 1.0, -0.3 * length], vec![0.0, 0.0, length]];
        let reports = gives(&rows, &[2.3, 1.7, 1.0], &Settings::new(), &[1.0, 1.0, 1.0 / length], 1e-12);
        assert!(reports.iter().all(|report| report.rank == Some(2)), "{reports:?}");
    }
}

#[test]
fn of_two_proportional_columns_the_long_one_takes_the_load() {
    let rows = [1.0, 2.0, 3.0].map(|t| vec![t * 2f64.powi(-60), t, 1.0]);
    gives(&rows, &[3.0, 5.0, 7.0], &Settings::new(), &[2f64.powi(-59), 2.0, 1.0], 1e-12);
}

#[test]
fn single_precision_dummies_beside_a_price() {
    let prices = numbers(200, 1).into_iter().map(|value| (2e6 + 1e6 * value).round() as f32);
    let rows: Vec<_> =
        prices.enumerate().map(|(i, price)| vec![1.0, (i % 2) as f32, (1 - i % 2) as f32, price]).collect();
    let b: Vec<f32> = rows.iter().map(|row| 5.0 + 2.0 * row[1] + row[3] / 1e6).collect();
    for Solution { x, report, .. } in solve_both(&rows, &b, &Settings::new()) {
        let truth = [4.0, 3.0, 1.0, 1e-6];
        assert!(x.iter().zip(truth).all(|(x, truth)| (x / truth - 1.0).abs() < 1e-4), "{x:?} {report:?}");
    }
}

#[test]
fn a_rod_whose_ends_are_held_by_a_penalty_is_straight() {
    const N: usize = 21;
    for weight in [1e12, 1e30] {
        let mut rows: Vec<Vec<f64>> =
            (0..N).map(|i| (0..N).map(|j| [2.0, -1.0, 0.0][i.abs_diff(j).min(2)]).collect()).collect();
        let mut b = vec![0.0; N];
        for (end, height) in [(0, 1.0), (N - 1, 2.0)] {
            rows[end][end] = weight;
            b[end] = weight * height;
        }
        let line: Vec<f64> = (0..N).map(|j| 1.0 + j as f64 / (N - 1) as f64).collect();
        let reports = gives(&rows, &b, &Settings::new(), &line, 1e-10);
        assert!(reports.iter().all(|report| report.error_estimate.is_some_and(|error| error < 1e-10)), "{reports:?}");
    }
}

#[test]
fn a_polynomial_with_exact_data_has_exact_coefficients() {
    let rows: Vec<Vec<f64>> = (0..=20).map(|t| (0..8).map(|power| f64::from(t).powi(power)).collect()).collect();
    gives(&rows, &times(&rows, &[1.0; 8]), &Settings::new(), &[1.0; 8], 1e-13);
}

#[test]
fn a_square_system_takes_lu_unless_it_is_singular() {
    let n = 5000;
    let (values, x) = (numbers(3 * n, 2), numbers(n, 3));
    // Rows of wildly different weight, in an unsymmetric band.
    let row = |i: usize| {
        let weight = 1e6f64.powf(values[3 * i]);
        vec![(i, weight), ((i + 1) % n, -0.999 * weight), ((i + 7) % n, 0.001 * values[3 * i + 1] * weight)]
    };
    let (error, report) = Sparse::new(n, n, row).recovers(&x, &Settings::new());
    assert!(error < 1e-10 && used(&report, "sparse lu") && report.rank == Some(n), "{error} {report:?}");

    let cycle = Sparse::new(n, n, |i| vec![(i, 1.0), ((i + 1) % n, -1.0)]);
    let (error, report) = cycle.recovers(&cycle.transposed().times(&x), &Settings::new());
    assert!(error < 1e-8 && report.rank == Some(n - 1), "{error} {report:?}");
}

#[test]
fn rank_tol_drops_small_singular_values() {
    // The scaled columns have the singular values √2 and about 7e-7, with the vectors (1, 1) and (1, −1).
    let rows = [vec![1.0, 1.0], vec![5e-7, -5e-7], vec![0.0, 0.0]];
    let kept = gives(&rows, &[2.0, 1.0, 1.0], &Settings::new().rank_tol(1e-7), &[1e6 + 1.0, 1.0 - 1e6], 1e-9);
    let dropped = gives(&rows, &[2.0, 1.0, 1.0], &Settings::new().rank_tol(1e-6), &[1.0, 1.0], 1e-9);
    assert_eq!(
        [kept, dropped].as_flattened().iter().map(|report| report.rank).collect::<Vec<_>>(),
        [2, 2, 1, 1].map(Some)
    );
}

#[test]
fn any_solution_has_the_fit_of_the_shortest() {
    let rows: Vec<_> = (0..9).map(|i| vec![1e3, f64::from(i % 2), f64::from(1 - i % 2)]).collect();
    let b = numbers(9, 4);
    let [any, shortest] =
        [SolutionKind::Any, SolutionKind::Shortest].map(|kind| solve_both(&rows, &b, &Settings::new().solution(kind)));
    for (any, shortest) in any.iter().zip(&shortest) {
        assert!(distance(&times(&rows, &any.x), &times(&rows, &shortest.x)) < 1e-13);
        assert!((shortest.x[0] - 1e3 * (shortest.x[1] + shortest.x[2])).abs() < 1e-12, "{:?}", shortest.x);
    }
}

#[test]
fn a_very_wide_system_of_equal_columns_is_solved() {
    const N: usize = 200_000;
    for seed in 0..6 {
        let patterns = numbers(10 * 12, seed);
        let a: Vec<f64> = (0..10 * N).map(|k| patterns[k / N * 12 + k % N % (7 + seed as usize)]).collect();
        let y = numbers(10, seed + 10);
        let truth: Vec<f64> = (0..N).map(|j| (0..10).map(|i| a[i * N + j] * y[i]).sum()).collect();
        let b: Vec<f64> = a.chunks(N).map(|row| rbskm_kernels::vector::dot(row, &truth)).collect();
        let Solution { x, report, .. } = rbskm::solve(Matrix::row_major(10, N, &a).unwrap(), &b).unwrap();
        assert!(report.status.is_solved() && distance(&x, &truth) < 1e-8, "{seed} {} {report:?}", distance(&x, &truth));
    }
}

/// At the least residual with x ≥ 0, r is orthogonal to the columns that are used, and has no
/// positive product with the others.
#[test]
fn exponential_decays_with_no_negative_amplitude() {
    let rate = |j: usize| 200f64.powf(-(j as f64) / 39.0);
    let rows: Vec<Vec<f64>> = (1..=32).map(|t| (0..40).map(|j| (-f64::from(t) * rate(j)).exp()).collect()).collect();
    for seed in 0..10 {
        let b: Vec<f64> = rows
            .iter()
            .zip(numbers(32, seed))
            .map(|(row, noise)| 0.15 * row[5] + 0.85 * row[16] + 0.01 * noise)
            .collect();
        for Solution { x, report, .. } in solve_both(&rows, &b, &Settings::new().lower(0.0)) {
            let r: Vec<f64> = b.iter().zip(times(&rows, &x)).map(|(b, fit)| b - fit).collect();
            let pull = |j: usize| rows.iter().zip(&r).map(|(row, r)| row[j] * r).sum::<f64>();
            assert!((0..40).all(|j| x[j] >= 0.0 && pull(j) < 1e-13 && (x[j] == 0.0 || pull(j) > -1e-13)), "{x:?}");
            assert!(report.status == Status::LeastSquares && report.iterations < 20, "{report:?}");
        }
    }
}

#[test]
fn shares_that_a_heavy_row_sums_to_one() {
    for weight in [1e4, 1e8, 1e12] {
        let rows = [vec![1.0, 0.0, 0.0], vec![0.0, 1.0, 0.0], vec![0.0, 0.0, 1.0], vec![weight; 3]];
        gives(&rows, &[0.8, 0.6, -0.3, weight], &Settings::new().lower(0.0), &[0.6, 0.4, 0.0], 1e-7);
    }
}

/// Its Gram matrix is singular to working precision many times over, and the Cholesky factor of that overflows.
#[test]
fn a_smooth_kernel_is_fitted_to_rounding_level() {
    let kernel = |i: usize, j: usize| (-100.0 * (i as f64 / 299.0 - j as f64 / 199.0).powi(2)).exp();
    let rows: Vec<Vec<f64>> = (0..300).map(|i| (0..200).map(|j| kernel(i, j)).collect()).collect();
    let b = times(&rows, &Vec::from_iter(numbers(200, 5).into_iter().map(f64::abs)));
    for settings in [Settings::new(), Settings::new().lower(0.0)] {
        for Solution { x, report, .. } in solve_both(&rows, &b, &settings) {
            assert!(distance(&times(&rows, &x), &b) < 1e-12, "{report:?}");
        }
    }
}

#[test]
fn a_table_of_dummies_gives_the_same_in_either_order() {
    const ROWS: usize = 3001;
    const COLS: usize = 67;
    let covariate = numbers(ROWS, 6);
    let entry =
        |i: usize, j: usize| if j == 0 { covariate[i] } else { f64::from(j == 1 + i * i % 31 || j == 32 + i % 35) };
    let by_rows = Vec::from_iter((0..ROWS * COLS).map(|k| entry(k / COLS, k % COLS)));
    let by_columns = Vec::from_iter((0..ROWS * COLS).map(|k| entry(k % ROWS, k / ROWS)));
    let y = numbers(ROWS, 7);
    let truth = Vec::from_iter(by_columns.chunks(ROWS).map(|column| rbskm_kernels::vector::dot(column, &y)));
    let b = Vec::from_iter(by_rows.chunks(COLS).map(|row| rbskm_kernels::vector::dot(row, &truth)));
    for a in [Matrix::row_major(ROWS, COLS, &by_rows), Matrix::col_major(ROWS, COLS, &by_columns)] {
        let Solution { x, report, .. } = rbskm::solve(a.unwrap(), &b).unwrap();
        assert!(distance(&x, &truth) < 1e-12, "{report:?}");
    }
}
