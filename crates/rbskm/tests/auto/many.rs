//! Several right-hand sides give what each gives alone, in fewer passes.

use std::ops::ControlFlow::Continue;

use faer::Col;
use rbskm::{Complex32, Complex64, Report, Settings, Solver, Status};
use rbskm_problems::gaussian;

use crate::Scalar;
use crate::case::{Case, Storage, default_tolerances};
use crate::cases::matrix;
use crate::large::numbers;
use crate::properties::{Dice, case, run};

fn check<T: Scalar>(seed: u64) -> Result<(), String> {
    let (dice, is_double) = (&mut Dice::new(seed, T::COMPLEX), T::EPSILON == f64::EPSILON);
    let first = case(dice, if is_double { &[10.0, 1e5, 1e8] } else { &[10.0] }).rounded::<T>();
    let (m, n) = first.a.shape();
    let mut cases = vec![first.clone()];
    for noise in [0.0, 0.0, 1e-7, 0.1, 0.1, 0.0] {
        let b = &first.a * dice.column(n) + dice.column(m) * faer::Scale(Complex64::from(noise * first.a.norm_max()));
        cases.insert(dice.below(cases.len() + 1), Case { b, x0: Col::zeros(n), ..first.clone() }.rounded::<T>());
    }
    let storage = dice.pick("storage", &[Storage::RowMajor, Storage::ColMajor, Storage::Csr]);
    let (tol, ls_tol) = default_tolerances::<T>();
    for (case, (x, report)) in cases.iter().zip(Case::solve_all::<T>(&cases, storage, Settings::new(), (1.0, 1.0))) {
        let fail = |why: String| format!("{} {why}\n  {} {:?}", dice.story, report.status, report.stages);
        case.judge(&x, &report, [tol, ls_tol, T::EPSILON], f64::INFINITY).map_err(fail)?;
    }
    Ok(())
}

#[test]
fn every_column_is_solved() {
    run(0.15, check::<f64>);
    run(0.05, check::<Complex32>);
}

#[test]
fn a_value_that_is_not_finite_is_placed_within_its_column() {
    let system = gaussian(6, 2, 1, ..).unwrap();
    let refusal = |b: &[f64], x0: &mut [f64]| {
        let mut solver = Solver::new(matrix(&system), &Settings::new()).unwrap();
        solver.solve_many(3, b, x0, |_| Continue(())).unwrap_err().to_string()
    };
    let mut b = system.b.repeat(3);
    let of_guess = refusal(&b, &mut [0.0, 0.0, 0.0, f64::NAN, 0.0, 0.0]);
    assert_eq!(of_guess, "x0 has NaN at entry 1 of column 1 (counting from 0)");
    b[2 * 6 + 4] = f64::INFINITY;
    for guess in [0.0, 1.0] {
        assert_eq!(refusal(&b, &mut [guess; 6]), "b has inf at entry 4 of column 2 (counting from 0)");
    }
}

#[test]
fn columns_share_their_passes() {
    let system = gaussian(20_000, 100, 1, ..).unwrap();
    for (noise, status, most_passes) in [(0.0, Status::Converged, 2.2), (0.01, Status::LeastSquares, 4.2)] {
        let b: Vec<f64> = (0..8).flat_map(|seed| system.clone().with_noise(noise, seed).unwrap().b).collect();
        let mut solver = Solver::new(matrix(&system), &Settings::new()).unwrap();
        let reports = solver.solve_many(8, &b, &mut [0.0; 800], |_| Continue(())).unwrap();
        let rows = |report: &Report| report.stages.iter().map(|stage| stage.rows_read).sum::<u64>();
        assert!((rows(&reports[0]) as f64) < most_passes * 20_000.0, "{:?}", reports[0]);
        assert!(reports.iter().all(|report| report.status == status && rows(report) == rows(&reports[0])));
    }
}

/// At the minimum, no entry's gradient points into the box.
#[test]
fn a_thousand_mixtures_are_unmixed_together() {
    let (m, n, sides) = (60, 4, 1000);
    let spectra: Vec<f64> = numbers(m * n, 1).into_iter().map(f64::abs).collect();
    let b: Vec<f64> = numbers(m * sides, 2).iter().map(|noise| 1.0 + 2.0 * noise).collect();
    let (lower, upper) = ([0.0, 0.0, 0.2, f64::NEG_INFINITY], [f64::INFINITY, 0.7, 0.9, 0.6]);
    let settings = Settings::new().lower(lower).upper(upper);
    let mut solver = Solver::new(rbskm::Matrix::row_major(m, n, &spectra).unwrap(), &settings).unwrap();
    let mut x = vec![0.0; n * sides];
    let reports = solver.solve_many(sides, &b, &mut x, |_| Continue(())).unwrap();
    assert!(reports.iter().all(|report| report.status == Status::LeastSquares && report.iterations <= 3));
    let mut held = 0;
    for (x, b) in x.chunks(n).zip(b.chunks(m)) {
        let r: Vec<f64> = spectra.chunks(n).zip(b).map(|(row, b)| b - rbskm_kernels::vector::dot(row, x)).collect();
        for j in 0..n {
            let pull: f64 = spectra.chunks(n).zip(&r).map(|(row, r)| row[j] * r).sum();
            assert!((lower[j]..=upper[j]).contains(&x[j]), "{x:?}");
            assert!((pull < 1e-11 || x[j] == upper[j]) && (pull > -1e-11 || x[j] == lower[j]), "{x:?} {j} {pull}");
            held += usize::from(pull.abs() > 1e-11);
        }
    }
    assert!((sides..(n - 1) * sides).contains(&held), "{held}");
}
