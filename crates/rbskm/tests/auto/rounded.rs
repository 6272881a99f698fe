//! Noisy dense systems whose steps may read a rounded copy of A. The answer must be that of A itself.

use rbskm::{Complex64, Matrix, Settings, Solver, Status};
use rbskm_kernels::{Random, tally, vector};
use rbskm_problems::dense_conditioned;

use crate::Scalar;

/// Each row comes twice, with opposite noise. So the noise is orthogonal to all columns, and x is the least-squares solution.
struct Noisy<T> {
    a: Vec<T>,
    b: Vec<T>,
    x: Vec<T>,
}

impl<T: Scalar> Noisy<T> {
    /// x is a combination of the rows, and so the shortest solution too.
    fn new(rows: Vec<T>, n: usize) -> Self {
        let random = &mut Random::new(1);
        let mut x = vec![T::ZERO; n];
        for row in rows.chunks(n).take(n) {
            let weight = random.uniform() - 0.5;
            x.iter_mut().zip(row).for_each(|(x, a)| *x += a.conjugate().times(weight));
        }
        let fit: Vec<T> =
            rows.chunks(n).map(|row| row.iter().zip(&x).fold(T::ZERO, |sum, (&a, &x)| sum + a * x)).collect();
        let mut noise = fit.clone();
        random.fill(&mut noise);
        let level = 0.01 * vector::norm(&fit) / vector::norm(&noise);
        let with_noise = |sign: f64| fit.iter().zip(&noise).map(move |(&fit, noise)| fit + noise.times(sign * level));
        Self { a: rows.repeat(2), b: with_noise(1.0).chain(with_noise(-1.0)).collect(), x }
    }

    /// The relative error of x, and the counted work.
    fn solve(&self, is_col_major: bool, settings: Settings) -> (f64, f64) {
        let (m, n) = (self.b.len(), self.x.len());
        let by_columns: Vec<T> = (0..m * n).filter(|_| is_col_major).map(|k| self.a[k % m * n + k / m]).collect();
        let a = if is_col_major { Matrix::col_major(m, n, &by_columns) } else { Matrix::row_major(m, n, &self.a) };
        let mut error = f64::NAN;
        let counted = tally::of(|| {
            let mut solution = Solver::new(a.unwrap(), &settings.threads(2)).unwrap().solve(&self.b).unwrap();
            vector::axpy(-1.0, &self.x, &mut solution.x);
            error = vector::norm(&solution.x) / vector::norm(&self.x);
            assert_eq!(solution.report.status, Status::LeastSquares, "{:?}", solution.report);
            assert!(solution.report.error_estimate.is_none_or(|estimate| error < 10.0 * estimate), "{error}");
        });
        (error, counted.work as f64)
    }
}

fn random_rows<T: Scalar>(m: usize, n: usize) -> Vec<T> {
    let mut rows = vec![T::ZERO; m * n];
    Random::new(2).fill(&mut rows);
    rows
}

fn given() -> Settings {
    Settings::new().tol(1e-8).ls_tol(1e-10)
}

/// With room for a copy, the solve must count less work than with room for its factors only.
#[track_caller]
fn gains<T: Scalar>(system: &Noisy<T>, most_error: f64) {
    let (error, work) = system.solve(false, given());
    let (_, without) = system.solve(false, given().memory_limit(size_of_val(&system.a[..]) / 4));
    assert!(error < most_error && work < 0.9 * without, "{error}, {work} against {without}");
}

#[test]
fn a_copy_saves_work_and_costs_no_accuracy() {
    let n = 400;
    let system = Noisy::new(random_rows::<f64>(20_000, n), n);
    gains(&system, 1e-10);
    assert!(system.solve(true, given()).0 < 1e-10);
    assert!(system.solve(false, Settings::new()).0 < 1e-8);
    gains(&Noisy::new(random_rows::<Complex64>(10_000, 200), 200), 1e-10);
    let rbskm_problems::Matrix::Dense(rows) = dense_conditioned(20_000, n, 1e4, 3).unwrap().a else { panic!() };
    gains(&Noisy::new(rows, n), 1e-6);
}

#[test]
fn dependent_columns_still_give_the_shortest_solution() {
    let n = 400;
    let mut rows = random_rows::<f64>(20_000, n);
    rows.chunks_mut(n).for_each(|row| row[0] = row[1] + row[2]);
    let (error, _) = Noisy::new(rows, n).solve(false, given());
    assert!(error < 1e-10, "{error}");
}

/// The block that chooses the copy does not meet these rows.
#[test]
fn a_few_huge_rows_do_no_harm() {
    let n = 400;
    for weight in [1e3, 1e6] {
        let mut rows = random_rows::<f64>(20_000, n);
        rows[12_345 * n..12_348 * n].iter_mut().for_each(|a| *a *= weight);
        let (error, _) = Noisy::new(rows, n).solve(false, Settings::new());
        assert!(error < 1e-7, "{weight}: {error}");
    }
}
