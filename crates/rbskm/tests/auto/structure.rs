//! Kinds of structure that `auto` finds by itself, in any order of the columns. The answers are known by construction.

use rbskm::{Complex64, Report, Settings, Solution, SolutionKind, Solver, Status};
use rbskm_kernels::Random;
use rbskm_problems::{Matrix, System, dense_conditioned, grid, panel, ratings, spline, table};

use crate::cases::matrix;
use crate::large::{Sparse, distance, numbers, used};

type Row = Vec<(usize, f64)>;

/// The rows of `system`, with its columns in a random order if they are `shuffled`.
fn rows_of(system: &System, shuffled: bool) -> Vec<Row> {
    let Matrix::Sparse(csr) = &system.a else { panic!("the system is dense") };
    let mut places: Vec<usize> = (0..system.cols).collect();
    if shuffled {
        Random::new(1).shuffle(&mut places);
    }
    let entry = |k: u32| (places[csr.columns[k as usize] as usize], csr.values[k as usize]);
    csr.starts.windows(2).map(|row| (row[0]..row[1]).map(entry).collect()).collect()
}

/// Solves for an x in the span of the `rows`, each of which comes twice and with opposite noise. So x is the shortest
/// least-squares solution. Asserts that the fit is right, and x too if it is to be the shortest.
#[track_caller]
fn recovers(rows: &[Row], cols: usize, settings: &Settings) -> Report {
    let a = Sparse::new(2 * rows.len(), cols, |i| rows[i / 2].clone());
    let x = a.in_row_space(2);
    let fit = a.times(&x);
    let size = 0.01 * (fit.iter().map(|fit| fit * fit).sum::<f64>() / fit.len() as f64).sqrt();
    let noise = numbers(rows.len(), 3);
    let b: Vec<f64> = (0..fit.len()).map(|i| fit[i] + [size, -size][i % 2] * noise[i / 2]).collect();
    let Solution { x: found, report, .. } = Solver::new(a.view(), settings).unwrap().solve(&b).unwrap();
    assert!(report.status == Status::LeastSquares && distance(&a.times(&found), &fit) < 1e-7, "{report:?}");
    if *settings == settings.clone().solution(SolutionKind::Shortest) {
        let error = distance(&found, &x);
        assert!(
            error < 1e-7 && report.error_estimate.is_none_or(|estimate| error < 10.0 * estimate),
            "{error} {report:?}"
        );
    }
    report
}

fn shortest(threads: usize) -> Settings {
    Settings::new().solution(SolutionKind::Shortest).threads(threads)
}

fn any() -> Settings {
    Settings::new().solution(SolutionKind::Any).tol(1e-10).threads(2)
}

fn steps(report: &Report, projector: &str) -> u64 {
    report.stages.iter().filter(|stage| stage.projector == projector).map(|stage| stage.iterations).sum()
}

#[test]
fn grids_take_an_approximate_factor_on_any_number_of_threads() {
    for (sides, shuffled, threads) in
        [(&[150, 150][..], false, 1), (&[150, 150], true, 2), (&[120, 120, 3], false, 5), (&[1500, 5, 5], false, 2)]
    {
        let system = grid(sides, 1).unwrap();
        let report = recovers(&rows_of(&system, shuffled), system.cols, &shortest(threads));
        assert!((1..90).contains(&steps(&report, "approximate cholesky")), "{sides:?} {report:?}");
        assert_eq!(report.rank, Some(system.cols - 1));
    }
}

#[test]
fn each_component_gives_a_null_vector_unless_something_holds_it() {
    // Numbered across, a strip is a narrow band.
    for (sides, factor) in [([4, 300], "approximate cholesky"), ([300, 4], "sparse cholesky")] {
        let piece = grid(&sides, 2).unwrap();
        let mut rows = Vec::new();
        // More components than probes could collect. A third have a row of one entry, and a third a sum among their
        // differences.
        let components = 3 * 50;
        for k in 0..components {
            let first = k * piece.cols;
            rows.extend(rows_of(&piece, false).iter().map(|row| row.iter().map(|&(j, a)| (first + j, a)).collect()));
            rows.extend([vec![], vec![(first, 1.0)], vec![(first, 1.0), (first + 1, 1.0)]].get(k % 3).cloned());
        }
        let report = recovers(&rows, components * piece.cols, &shortest(2));
        assert!(used(&report, factor) && !used(&report, "shorten"), "{report:?}");
        assert_eq!(report.rank, Some(components * piece.cols - components / 3));
    }
}

#[test]
fn a_panel_has_its_people_eliminated_and_its_covariates_kept_apart() {
    let system = panel(12_000, 1500, 5, 5, 3).unwrap();
    for shuffled in [false, true] {
        let mut rows = rows_of(&system, shuffled);
        let report = recovers(&rows, system.cols, &any());
        assert!(report.iterations < 150 && used(&report, "schur complement"), "{report:?}");
        // In the span of the rows, large covariates would leave the effects no share of b.
        rows.iter_mut().flat_map(|row| &mut row[..5]).for_each(|(_, value)| *value = value.sin() / 100.0);
        recovers(&rows, system.cols, &shortest(2));
    }
}

#[test]
fn ratings_and_splines_are_fitted() {
    for system in [ratings(30_000, 6000, 2000, 4).unwrap(), spline(4000, 60, 5).unwrap()] {
        for settings in [any(), shortest(2)] {
            recovers(&rows_of(&system, true), system.cols, &settings);
        }
    }
}

/// Trade between countries by year, with a factor for each pair of those three. Each country has a null vector as an
/// exporter and one as an importer, and each year has one. Those of the years add up to a sum of the others.
#[test]
fn three_factors_show_their_null_space_in_any_order() {
    let (countries, years) = (40, 12);
    let sizes = [countries * years, countries * years, countries * countries];
    for (order, is_weighted, threads) in [([0, 1, 2], false, 2), ([2, 0, 1], true, 1), ([0, 2, 1], false, 3)] {
        let random = &mut Random::new(4);
        let mut rows: Vec<Row> = Vec::new();
        for (exporter, importer) in (0..countries * countries).map(|pair| (pair / countries, pair % countries)) {
            for year in 0..years {
                let levels = [exporter * years + year, importer * years + year, exporter * countries + importer];
                let weight = if is_weighted { 0.5 + random.uniform() } else { 1.0 };
                // A treaty that the first exporters never have shares no row with their columns.
                let mut row = Vec::from_iter((exporter > 5 && random.happens(0.1)).then_some((0, weight)));
                let mut first = 1;
                for factor in order {
                    row.push((first + levels[factor], weight));
                    first += sizes[factor];
                }
                rows.push(row);
            }
        }
        let cols = 1 + sizes.iter().sum::<usize>();
        // No factor fits that could show the null space.
        let report = recovers(&rows, cols, &shortest(threads).memory_limit(12 << 20));
        assert_eq!(report.rank, Some(cols - (2 * countries + years - 1)), "{report:?}");
        assert!(used(&report, "probe") && !used(&report, "shorten"), "{report:?}");
    }
}

/// Short random rows have no dense column, and too much fill for a factor. Equal columns give them a null space.
#[test]
fn sweeps_over_the_gram_matrix_halve_the_steps() {
    let n = 20_000;
    for (copies, threads) in [(0, 1), (3, 2), (200, 2)] {
        let random = &mut Random::new(5);
        let row = |i: usize| {
            let mut row: Row = vec![(i % n, 1.0 + random.uniform())];
            row.extend((1..4).map(|k| ((i + 5000 * k - random.below(4000)) % n, 1.4 * random.uniform() - 0.7)));
            let twins: Row = row.iter().filter(|entry| entry.0 < copies).map(|&(j, a)| (n + j, 2.0 * a)).collect();
            [row, twins].concat()
        };
        let units = |row: Row| row.into_iter().map(|(j, a)| (j, a * (1 + j % 7) as f64)).collect();
        let rows: Vec<Row> = (0..n + n / 10).map(row).map(units).collect();
        let swept = recovers(&rows, n + copies, &any().threads(threads));
        let plain = recovers(&rows, n + copies, &any().memory_limit(0));
        assert!(used(&swept, "gauss-seidel") && 5 * swept.iterations < 3 * plain.iterations, "{swept:?} {plain:?}");
        recovers(&rows, n + copies, &shortest(threads));
    }
}

#[test]
fn a_table_has_its_planted_solution() {
    for (covariates, levels) in [(8, 5), (3, 120)] {
        let system = table(20_000, covariates, levels, 6).unwrap();
        let Solution { x, report, .. } = rbskm::solve(matrix(&system), &system.b).unwrap();
        assert!(distance(&x, &system.x) < 1e-8, "{report:?}");
    }
}

#[test]
fn correlated_columns_take_a_gram_matrix_in_single_precision() {
    for (condition, is_single) in [(60.0, true), (1e5, false)] {
        let half = dense_conditioned(8000, 300, condition, 7).unwrap();
        let Matrix::Dense(values) = &half.a else { unreachable!() };
        let values = values.repeat(2);
        let noise = numbers(half.rows, 8);
        let size = 1e-3 * half.b[0].abs();
        let b: Vec<f64> =
            [size, -size].iter().flat_map(|size| half.b.iter().zip(&noise).map(move |(b, e)| b + size * e)).collect();
        let a = rbskm::Matrix::row_major(2 * half.rows, half.cols, &values).unwrap();
        let Solution { x, report, .. } = rbskm::solve(a, &b).unwrap();
        assert!(distance(&x, &half.x) < 1e-8 && used(&report, "single cholesky") == is_single, "{report:?}");
    }
}

#[test]
fn a_polynomial_that_few_points_fit_badly_takes_one_pass() {
    let (m, n) = (60_000, 150);
    let chebyshev = |k: usize| ((k % n) as f64 * (2.0 * (k / n) as f64 / m as f64 - 1.0).acos()).cos();
    let values: Vec<f64> = (0..m * n).map(chebyshev).collect();
    let truth = numbers(n, 9);
    let b: Vec<f64> = values.chunks(n).map(|row| rbskm_kernels::vector::dot(row, &truth)).collect();
    let a = rbskm::Matrix::row_major(m, n, &values).unwrap();
    let Solution { x, report, .. } = Solver::new(a, &Settings::new().tol(1e-8)).unwrap().solve(&b).unwrap();
    let rows_read: u64 = report.stages.iter().map(|stage| stage.rows_read).sum();
    assert!(distance(&x, &truth) < 1e-8 && rows_read < 3 * m as u64 / 2, "{report:?}");
}

/// In single precision, steps at rounding level stray far within null(A) before a factor takes over.
#[test]
fn a_weighted_panel_in_single_precision_has_the_answer_of_double() {
    for seed in 0..4 {
        let system = panel(3000, 1200, 4, 1, seed).unwrap();
        let Matrix::Sparse(csr) = &system.a else { unreachable!() };
        let weights = numbers(system.rows, seed);
        let single: Vec<f32> =
            (0..csr.values.len()).map(|k| (csr.values[k] * (2.0 * weights[k / 4]).exp()) as f32).collect();
        let double: Vec<f64> = single.iter().map(|&value| value.into()).collect();
        let b: Vec<f32> = numbers(system.rows, 9).iter().zip(&single).map(|(e, a)| a + 0.01 * *e as f32).collect();
        let a = rbskm::Matrix::csr(system.rows, system.cols, &csr.starts, &csr.columns, &double).unwrap();
        let truth = rbskm::solve(a, &Vec::from_iter(b.iter().map(|&b| f64::from(b)))).unwrap().x;
        let a = rbskm::Matrix::csr(system.rows, system.cols, &csr.starts, &csr.columns, &single).unwrap();
        let Solution { x, report, .. } = rbskm::solve(a, &b).unwrap();
        let error = distance(&Vec::from_iter(x.into_iter().map(f64::from)), &truth);
        assert!(error < 1e-2 && error < 10.0 * report.error_estimate.unwrap(), "{error} {report:?}");
    }
}

/// The counter sees only the calling thread.
#[test]
fn memory_stays_within_the_limit_and_a_few_dozen_vectors() {
    let systems = [panel(6000, 600, 5, 6, 1), grid(&[30, 30, 30], 1), spline(30_000, 70, 1), table(20_000, 3, 200, 1)];
    for system in systems.map(|system| system.unwrap().with_noise(0.01, 1).unwrap()) {
        for limit in [0, 4 << 20, 16 << 20, 32 << 20] {
            let settings = Settings::new().memory_limit(limit).threads(1).tol(1e-8).max_iter(300);
            let solve = || drop(Solver::new(matrix(&system), &settings).unwrap().solve(&system.b).unwrap());
            // A thread's first matrix product reserves faer's buffer, for good.
            solve();
            let peak = allocation_counter::measure(solve).bytes_max as usize;
            let vectors = 8 * (4 * system.rows + 32 * system.cols) + (1 << 20);
            assert!(peak <= limit + vectors, "{}x{}: {peak} over {limit} + {vectors}", system.rows, system.cols);
        }
    }
}

#[test]
fn few_rows_on_a_diagonal_take_a_factor_of_their_own_order() {
    let (k, n, per_row) = (150, 20_000, 400);
    let random = &mut Random::new(10);
    // Their lengths span two decades, which makes as many large singular values.
    let weights = numbers(k, 11).into_iter().map(|power| 10f64.powf(power));
    let mut rows: Vec<Vec<(usize, Complex64)>> = (0..n).map(|j| vec![(j, Complex64::new(0.03, 0.04))]).collect();
    for (i, weight) in weights.enumerate() {
        let entry = |e: usize| {
            (e * (n / per_row) + random.below(n / per_row), Complex64::from_polar(weight, 7.0 * random.uniform()))
        };
        rows.insert(100 * i, (0..per_row).map(entry).collect());
    }
    let starts: Vec<usize> = [0]
        .into_iter()
        .chain(rows.iter().scan(0, |end, row| Some(*end + row.len()).inspect(|&sum| *end = sum)))
        .collect();
    let (columns, values): (Vec<usize>, Vec<Complex64>) = rows.iter().flatten().copied().unzip();
    let mut truth = vec![Complex64::ZERO; n];
    random.fill(&mut truth);
    let b: Vec<Complex64> = rows.iter().map(|row| row.iter().map(|&(j, a)| a * truth[j]).sum()).collect();
    let Solution { x, report, .. } =
        rbskm::solve(rbskm::Matrix::csr(n + k, n, &starts, &columns, &values).unwrap(), &b).unwrap();
    assert!(x.iter().zip(&truth).all(|(x, truth)| (x - truth).norm() < 1e-9), "{report:?}");
    assert!((1..6).contains(&steps(&report, "woodbury")) && report.rank == Some(n), "{report:?}");
}
