//! Systems with no rows, no columns or no right-hand sides.

use std::ops::ControlFlow;

use rbskm::{Complex32, Error, Matrix, Method, Report, RowWriter, Scalar, Settings, Solver, Status};

const SHAPES: [(usize, usize); 3] = [(0, 3), (3, 0), (0, 0)];

fn empty(rows: usize, cols: usize) -> Matrix<'static, f64> {
    Matrix::row_major(rows, cols, &[]).unwrap()
}

fn solve_many(a: Matrix<f64>, settings: &Settings, columns: usize, b: &[f64], x: &mut [f64]) -> Vec<Report> {
    Solver::new(a, settings).unwrap().solve_many(columns, b, x, |_| ControlFlow::Continue(())).unwrap()
}

/// The answer of a system with no rows.
fn from_guess(settings: &Settings, mut x: [f64; 3]) -> [f64; 3] {
    assert_eq!(solve_many(empty(0, 3), settings, 1, &[], &mut x)[0].status, Status::Converged);
    x
}

/// x is zero, and all of `b` is the residual.
#[track_caller]
fn assert_zero_answer<T: Scalar + PartialEq + std::fmt::Debug>(a: Matrix<T>, settings: &Settings, b: &[T]) -> Report {
    let zeros = vec![T::default(); a.cols()];
    let solution = Solver::new(a, settings).unwrap().solve(b).unwrap();
    let report = solution.report;
    let expected = if b.is_empty() { (Status::Converged, 0.0) } else { (Status::LeastSquares, 1.0) };
    assert_eq!(solution.x, zeros);
    assert_eq!((report.status, report.relative_residual), expected);
    assert_eq!((report.iterations, report.rank, report.error_estimate), (0, Some(0), Some(0.0)));
    report
}

#[test]
fn every_view_gives_the_zero_answer() {
    for (m, n) in SHAPES {
        let starts = [0; 4];
        let dense = faer::Mat::<f64>::zeros(m, n);
        let sparse = sprs::CsMat::<f64>::zero((m, n));
        let views = [
            Matrix::row_major(m, n, &[]),
            Matrix::col_major(m, n, &[]),
            Matrix::row_major_strided(m, n, 5, &[]),
            Matrix::col_major_strided(m, n, 5, &[]),
            Matrix::csr(m, n, &starts[..=m], &[], &[]),
            Matrix::csc(m, n, &starts[..=n], &[], &[]),
            Matrix::from_rows(m, n, |_: usize, _: &mut RowWriter<f64>| Ok(())),
            (&dense).try_into(),
            (&sparse).try_into(),
        ];
        for view in views {
            assert_zero_answer(view.unwrap(), &Settings::new(), &vec![2.0; m]);
        }
        let complex = Matrix::<f32>::row_major(m, n, &[]).unwrap().into_complex().unwrap();
        assert_zero_answer(complex, &Settings::new(), &vec![Complex32::I; m]);
    }
}

#[test]
fn every_method_gives_it_under_its_own_name() {
    for (m, n) in SHAPES {
        for &method in Method::ALL {
            let report = assert_zero_answer(empty(m, n), &Settings::new().method(method), &vec![2.0; m]);
            assert_eq!(report.method, method);
        }
    }
}

#[test]
fn the_size_of_b_or_of_a_ridge_does_not_matter() {
    for (m, n) in SHAPES {
        for size in [1e-300, 1.0, 1e300] {
            assert_zero_answer(empty(m, n), &Settings::new(), &vec![size; m]);
            assert_zero_answer(empty(m, n), &Settings::new().ridge(size), &vec![2.0; m]);
        }
    }
}

#[test]
fn without_rows_x_is_the_guess_within_its_bounds() {
    let guess = [-1.0, 2.0, 3.0];
    assert_eq!(from_guess(&Settings::new(), guess), guess);
    assert_eq!(from_guess(&Settings::new().lower(0.0).upper(vec![9.0, 9.0, 2.5]), guess), [0.0, 2.0, 2.5]);
    assert_eq!(from_guess(&Settings::new().lower(1.0), [0.0; 3]), [1.0; 3]);
}

#[test]
fn a_ridge_takes_x_to_the_shortest_within_its_bounds() {
    let guess = [-1.0, 2.0, 3.0];
    assert_eq!(from_guess(&Settings::new().ridge(0.5), guess), [0.0; 3]);
    assert_eq!(from_guess(&Settings::new().ridge(0.5).lower(vec![-5.0, 1.0, 0.0]), guess), [0.0, 1.0, 0.0]);
}

#[test]
fn without_columns_only_violated_inequalities_count() {
    let reports = solve_many(empty(2, 0), &Settings::new().inequality(true), 2, &[3.0, 4.0, 3.0, -4.0], &mut []);
    assert_eq!((reports[0].status, reports[0].relative_residual), (Status::Converged, 0.0));
    assert_eq!((reports[1].status, reports[1].relative_residual), (Status::LeastSquares, 0.8));

    let mixed = Settings::new().inequality(true).equalities(1);
    assert_eq!(solve_many(empty(2, 0), &mixed, 1, &[3.0, 4.0], &mut [])[0].relative_residual, 0.6);
}

#[test]
fn each_right_hand_side_has_its_own_answer() {
    let reports = solve_many(empty(2, 0), &Settings::new(), 2, &[0.0, 0.0, 1.0, 0.0], &mut []);
    assert_eq!(Vec::from_iter(reports.iter().map(|report| report.status)), [Status::Converged, Status::LeastSquares]);

    let mut x = [1.0, 5.0, 7.0, 2.0];
    assert_eq!(solve_many(empty(0, 2), &Settings::new().upper(3.0), 2, &[], &mut x).len(), 2);
    assert_eq!(x, [1.0, 3.0, 3.0, 2.0]);
}

#[test]
fn no_right_hand_sides_give_no_reports() {
    for a in [Matrix::row_major(1, 2, &[1.0, 2.0]).unwrap(), empty(0, 3), empty(3, 0)] {
        for method in [Method::Auto, Method::Rk] {
            assert_eq!(solve_many(a.clone(), &Settings::new().method(method), 0, &[], &mut []), []);
        }
    }
}

#[test]
fn bad_input_is_still_refused() {
    assert!(matches!(rbskm::solve(empty(0, 3), &[1.0]), Err(Error::Shape(_))));
    assert!(matches!(rbskm::solve(empty(2, 0), &[1.0, f64::NAN]), Err(Error::NotFinite(_))));
    assert!(Solver::new(empty(0, 3), &Settings::new().lower(vec![0.0])).is_err());
    let mut solver = Solver::new(empty(0, 1), &Settings::new()).unwrap();
    let outcome = solver.solve_in_place(&[], &mut [f64::INFINITY], |_| ControlFlow::Continue(()));
    assert!(matches!(outcome, Err(Error::NotFinite(_))));
}
