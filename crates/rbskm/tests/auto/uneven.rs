//! Large sparse systems whose columns differ in frequency or in units. The answers are known by construction.

use std::ops::ControlFlow::Continue;

use rbskm::{Matrix, Report, Settings, Solution, Solver, StageKind, Status};
use rbskm_kernels::Random;

use crate::large::{Sparse, distance, numbers, used};

const ROWS: usize = 200_000;
const FEATURES: usize = 4;
const LEVELS: usize = 1000;
const COLS: usize = FEATURES * LEVELS;

/// A matrix in which each `row` occurs twice running, so that noise of alternating sign is orthogonal to its range.
fn doubled(cols: usize, mut row: impl FnMut(usize) -> Vec<(usize, f64)>) -> Sparse {
    let mut last = Vec::new();
    Sparse::new(ROWS, cols, |i| {
        if i % 2 == 0 {
            last = row(i / 2);
        }
        last.clone()
    })
}

/// One-hot features, whose columns add up to the same vector for each feature. A level's frequency falls as the square
/// of its number, and each occurs.
fn categories() -> Sparse {
    let random = &mut Random::new(10);
    let mut level = |i: usize| if i < LEVELS { i } else { (1_000_000 / (1 + random.below(1_000_000)) - 1) % LEVELS };
    doubled(COLS, |i| {
        let features = 0..FEATURES;
        features.map(|k| (k * LEVELS + level(if k == i % FEATURES { i / FEATURES } else { ROWS }), 1.0)).collect()
    })
}

/// Independent columns, whose lengths span four decades.
fn measurements() -> Sparse {
    let (values, random) = (numbers(FEATURES * ROWS, 6), &mut Random::new(7));
    doubled(COLS, |i| {
        let columns = (0..FEATURES).map(|k| (k, k * LEVELS + random.below(LEVELS)));
        columns.map(|(k, j)| (j, values[FEATURES * i + k] * 1e-4f64.powf((j % 97) as f64 / 96.0))).collect()
    })
}

fn with_noise(mut b: Vec<f64>) -> Vec<f64> {
    let size = 0.01 * (b.iter().map(|b| b * b).sum::<f64>() / ROWS as f64).sqrt();
    for (pair, noise) in b.chunks_mut(2).zip(numbers(ROWS / 2, 12)) {
        (pair[0], pair[1]) = (pair[0] + size * noise, pair[1] - size * noise);
    }
    b
}

/// Checks that a solve from `start` finds `truth`: in fewer than `most_passes`, and also with no memory for a factor.
fn check(a: &Sparse, b: &[f64], [start, truth]: [&[f64]; 2], ridge: f64, most_passes: u64) -> Report {
    let settings = Settings::new().tol(1e-11).ls_tol(1e-12).ridge(ridge).threads(2);
    let [with_memory, without] = [settings.clone(), settings.memory_limit(0)].map(|settings| {
        let mut x = start.to_vec();
        let report = Solver::new(a.view(), &settings).unwrap().solve_in_place(b, &mut x, |_| Continue(())).unwrap();
        assert!(report.status.is_solved() && distance(&x, truth) < 1e-7, "{} {report:?}", distance(&x, truth));
        report
    });
    let rows: u64 = with_memory.stages.iter().map(|stage| stage.rows_read).sum();
    assert!(rows < most_passes * ROWS as u64, "{with_memory:?}");
    without
}

#[test]
fn long_tailed_categories_give_the_answer_nearest_the_start() {
    let a = categories();
    let moved = a.in_row_space(11);
    for start in [vec![0.0; COLS], numbers(COLS, 13)] {
        let x = Vec::from_iter(start.iter().zip(&moved).map(|(start, moved)| start + moved));
        assert_eq!(check(&a, &a.times(&x), [&start, &x], 0.0, 20).rank, Some(COLS - FEATURES + 1));
        assert_eq!(check(&a, &with_noise(a.times(&x)), [&start, &x], 0.0, 70).status, Status::LeastSquares);
    }
}

#[test]
fn noisy_categories_take_no_factors_of_growing_samples() {
    const LEVELS: [usize; 6] = [4, 7, 12, 24, 365, 2000];
    let random = &mut Random::new(15);
    let a = doubled(LEVELS.iter().sum(), |_| {
        Vec::from_iter((0..6).map(|k| (LEVELS[..k].iter().sum::<usize>() + random.below(LEVELS[k]), 1.0)))
    });
    let truth = a.in_row_space(16);
    let mut solver = Solver::new(a.view(), &Settings::new().ls_tol(1e-12).threads(2)).unwrap();
    // The second solve starts with what the first has kept.
    for _ in 0..2 {
        let Solution { x, report, .. } = solver.solve(&with_noise(a.times(&truth))).unwrap();
        assert!(report.status == Status::LeastSquares && distance(&x, &truth) < 1e-7, "{report:?}");
        let is_sampled = |stage: &&rbskm::Stage| stage.kind == StageKind::AllRows && stage.delta < ROWS;
        assert_eq!(report.stages.iter().find(is_sampled), None);
    }
}

#[test]
fn columns_in_different_units_are_scaled() {
    let (a, x) = (measurements(), numbers(COLS, 8));
    check(&a, &a.times(&x), [&[0.0; COLS], &x], 0.0, 40);
    check(&a, &with_noise(a.times(&x)), [&[0.0; COLS], &x], 0.0, 40);
}

#[test]
fn a_ridge_needs_no_probe_unless_it_is_too_weak_to_settle_the_null_space() {
    let (a, direction) = (categories(), numbers(ROWS, 14));
    // x = Aᵀr / ridge is the answer for b = Ax + r.
    let x = a.transposed().times(&direction);
    for (ridge, is_weak) in [(1.0, false), (1e-11, true)] {
        let b = a.times(&x).iter().zip(&direction).map(|(ax, direction)| ax + ridge * direction).collect();
        let report = check(&a, &with_noise(b), [&[0.0; COLS], &x], ridge, 80);
        assert_eq!(used(&report, "probe"), is_weak, "{report:?}");
    }
}

#[test]
fn a_probe_in_single_precision_sees_a_null_vector_whatever_the_seed() {
    const N: usize = 40;
    // A diagonal matrix, but that the last column is half the one before, and so gets half as much of the shortest answer.
    let (mut a, mut b) = ([[0.0f32; N]; N], [0.0; N]);
    for i in 0..N - 1 {
        b[i] = 0.87f32.powi(i as i32);
        a[i][i] = b[i];
    }
    a[N - 2][N - 1] = 0.5 * b[N - 2];
    let a = Matrix::row_major(N, N, a.as_flattened()).unwrap();
    for seed in 0..300 {
        let settings = Settings::new().memory_limit(0).threads(1).seed(seed);
        let Solution { x, report, .. } = Solver::new(&a, &settings).unwrap().solve(&b).unwrap();
        assert!((x[N - 1] - 0.4).abs() < 1e-2 && used(&report, "probe"), "{seed} {x:?} {report:?}");
    }
}

#[test]
fn scaled_steps_with_no_factor_give_the_shortest_answer() {
    let (m, n, settings) = (20_000, 2000, Settings::new().tol(1e-12).memory_limit(0));
    let (values, random) = (numbers(5 * m, 6), &mut Random::new(7));
    let mut row = |i: usize, spread: f64| -> Vec<(usize, f64)> {
        let columns = (0..5).map(|k| (k, k * n / 5 + random.below(n / 5)));
        columns.map(|(k, j)| (j, values[5 * i + k] * spread.powf((j % 97) as f64 / 96.0))).collect()
    };
    let (error, report) = Sparse::new(m, n, |i| row(i, 1e-5)).recovers(&numbers(n, 8), &settings);
    assert!(error < 1e-6 && used(&report, "scaled cgls"), "{error} {report:?}");

    let with_twin = |mut row: Vec<(usize, f64)>| {
        row.extend((row[0].0 == 0).then_some((n, 0.1 * row[0].1)));
        row
    };
    let singular = Sparse::new(m, n + 1, |i| with_twin(row(i, 1e-2)));
    let (error, report) = singular.recovers(&singular.in_row_space(9), &settings);
    assert!(error < 1e-8 && report.status == Status::Converged, "{error} {report:?}");
}
