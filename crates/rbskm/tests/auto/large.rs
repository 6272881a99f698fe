//! Sparse systems too large for an SVD or a dense factor, whose answers are known by construction.

use rbskm::{Matrix, Report, Settings, Solver};
use rbskm_kernels::Random;

/// Compressed rows.
pub struct Sparse {
    cols: usize,
    starts: Vec<usize>,
    columns: Vec<usize>,
    values: Vec<f64>,
}

impl Sparse {
    pub fn new(rows: usize, cols: usize, mut row: impl FnMut(usize) -> Vec<(usize, f64)>) -> Self {
        let mut a = Self { cols, starts: vec![0], columns: Vec::new(), values: Vec::new() };
        for i in 0..rows {
            for (j, value) in row(i) {
                a.columns.push(j);
                a.values.push(value);
            }
            a.starts.push(a.values.len());
        }
        a
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        self.starts.windows(2).map(|row| (row[0]..row[1]).map(|k| self.values[k] * x[self.columns[k]]).sum()).collect()
    }

    pub fn transposed(&self) -> Self {
        let mut rows = vec![Vec::new(); self.cols];
        for (i, row) in self.starts.windows(2).enumerate() {
            (row[0]..row[1]).for_each(|k| rows[self.columns[k]].push((i, self.values[k])));
        }
        Self::new(self.cols, self.starts.len() - 1, |j| std::mem::take(&mut rows[j]))
    }

    /// A random vector without a part in null(A), and so the shortest solution for its own image.
    pub fn in_row_space(&self, seed: u64) -> Vec<f64> {
        self.transposed().times(&numbers(self.starts.len() - 1, seed))
    }

    pub fn view(&self) -> Matrix<'_, f64> {
        Matrix::csr(self.starts.len() - 1, self.cols, &self.starts, &self.columns, &self.values).unwrap()
    }

    /// Solves for Ax, and returns the error relative to `x`.
    pub fn recovers(&self, x: &[f64], settings: &Settings) -> (f64, Report) {
        let solution = Solver::new(self.view(), settings).unwrap().solve(&self.times(x)).unwrap();
        assert!(solution.report.status.is_solved(), "{:?}", solution.report);
        (distance(&solution.x, x), solution.report)
    }
}

pub fn distance(x: &[f64], truth: &[f64]) -> f64 {
    let error: f64 = x.iter().zip(truth).map(|(x, truth)| (x - truth).powi(2)).sum();
    (error / truth.iter().map(|truth| truth * truth).sum::<f64>()).sqrt()
}

pub fn numbers(count: usize, seed: u64) -> Vec<f64> {
    let mut values = vec![0.0; count];
    Random::new(seed).fill(&mut values);
    values
}

fn second_differences(n: usize) -> impl Fn(usize) -> Vec<(usize, f64)> {
    move |i| (i.saturating_sub(1)..n.min(i + 2)).map(|j| (j, if i == j { 2.0 } else { -1.0 })).collect()
}

pub fn used(report: &Report, projector: &str) -> bool {
    report.stages.iter().any(|stage| stage.projector == projector)
}

#[test]
fn a_condition_number_of_1e9_is_not_squared() {
    let n = 50_000;
    // An empty row makes the system tall.
    for (rows, factor) in [(n, "sparse cholesky"), (n + 1, "sparse qr")] {
        let a = Sparse::new(rows, n, |i| if i < n { second_differences(n)(i) } else { Vec::new() });
        let (error, report) = a.recovers(&numbers(n, 1), &Settings::new().tol(1e-14));
        assert!(error < 1e-5 && used(&report, factor), "{error} {report:?}");
    }
}

#[test]
fn a_dense_row_or_column_does_not_fill_the_factor() {
    let (n, settings) = (30_000, Settings::new().tol(1e-13).memory_limit(64 << 20));
    let first_differences = |i: usize| vec![(i, 1.0), (i + 1, -1.0)];
    let row = Sparse::new(n, n, |i| if i + 1 < n { first_differences(i) } else { (0..n).map(|j| (j, 0.01)).collect() });
    let wide = Sparse::new(n - 2, n, |i| [first_differences(i), vec![(n - 1, 0.01 * (i % 7) as f64)]].concat());
    let cases = [(numbers(n, 2), &row), (numbers(n, 3), &row.transposed()), (wide.in_row_space(4), &wide)];
    for (x, a) in cases {
        let (error, report) = a.recovers(&x, &settings);
        assert!(error < 1e-7 && report.iterations < 2000, "{error} {report:?}");
    }
}

#[test]
fn a_singular_grid_gives_the_shortest_answer() {
    let side = 120;
    let edges = Sparse::new(2 * side * (side - 1), side * side, |edge| {
        let (line, at) = (edge / 2 / (side - 1), edge / 2 % (side - 1));
        let (from, step) = if edge % 2 == 0 { (line * side + at, 1) } else { (at * side + line, side) };
        vec![(from, 1.0), (from + step, -1.0)]
    });
    for a in [edges.transposed(), edges] {
        let x = a.in_row_space(5);
        let (error, report) = a.recovers(&x, &Settings::new().tol(1e-12));
        assert!(error < 1e-8, "{error} {report:?}");
    }
}

#[test]
fn a_large_graph_takes_approximate_cholesky() {
    let side = 200;
    let weights = numbers(2 * side * side, 6);
    // Sums and differences alike, as the signs of the columns alternate along one axis.
    let grid = Sparse::new(2 * side * (side - 1), side * side, |edge| {
        let (line, at) = (edge / 2 / (side - 1), edge / 2 % (side - 1));
        let (from, step, sign) =
            if edge % 2 == 0 { (line * side + at, 1, 1.0) } else { (at * side + line, side, -1.0) };
        let weight = (2.0 * weights[edge]).exp();
        vec![(from, weight), (from + step, sign * weight)]
    });
    let x = grid.in_row_space(7);
    let (error, report) = grid.recovers(&x, &Settings::new().threads(2));
    let last = report.stages.iter().rfind(|stage| stage.iterations > 0).unwrap();
    assert!(error < 1e-8 && last.projector == "approximate cholesky" && report.iterations < 300, "{error} {report:?}");
    assert_eq!(report.rank, Some(side * side - 1));
}

#[test]
fn a_symmetric_matrix_takes_cholesky_only_if_it_is_definite() {
    let n = 20_000;
    for (shift, factor) in [(0.0, "sparse cholesky"), (-1e-5, "sparse lu")] {
        let shifted =
            |i: usize| second_differences(n)(i).into_iter().map(|(j, a)| (j, a + f64::from(i == j) * shift)).collect();
        let (error, report) = Sparse::new(n, n, shifted).recovers(&numbers(n, 8), &Settings::new());
        assert!(error < 1e-8 && used(&report, factor) && report.rank == Some(n), "{error} {report:?}");
    }
}
