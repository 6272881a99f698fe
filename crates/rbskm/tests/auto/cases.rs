//! Starting guesses, limits and reuse.

use std::ops::ControlFlow::{Break, Continue};

use rbskm::{Matrix, Settings, Solver, Status};
use rbskm_problems::{System, dense_conditioned, gaussian};

use crate::large::distance;

pub fn matrix(system: &System) -> Matrix<'_, f64> {
    match &system.a {
        rbskm_problems::Matrix::Dense(values) => Matrix::row_major(system.rows, system.cols, values),
        rbskm_problems::Matrix::Sparse(a) => Matrix::csr(system.rows, system.cols, &a.starts, &a.columns, &a.values),
    }
    .unwrap()
}

#[test]
fn an_answer_given_as_the_guess_comes_back_unchanged() {
    for noise in [0.0, 1e-7, 1e-2] {
        let system = gaussian(600, 40, 1, ..).unwrap().with_noise(noise, 2).unwrap();
        let first = rbskm::solve(matrix(&system), &system.b).unwrap();
        let mut x = first.x.clone();
        let mut solver = Solver::new(matrix(&system), &Settings::new()).unwrap();
        let report = solver.solve_in_place(&system.b, &mut x, |_| Continue(())).unwrap();
        assert_eq!((report.status, report.iterations, &x), (first.report.status, 0, &first.x), "{noise}");
    }
}

#[test]
fn a_solver_keeps_its_factor() {
    let system = dense_conditioned(6000, 100, 1e6, 3).unwrap();
    let mut solver = Solver::new(matrix(&system), &Settings::new()).unwrap();
    let [first, second] = [(); 2].map(|()| solver.solve(&system.b).unwrap());
    let rows = |report: &rbskm::Report| report.stages.iter().map(|stage| stage.rows_read).sum::<u64>();
    assert!(distance(&second.x, &system.x) < 1e-4);
    assert!(second.report.stages.len() == 1 && rows(&second.report) < rows(&first.report), "{:?}", second.report);
}

#[test]
fn a_limit_ends_any_stage_with_the_best_x() {
    let system = dense_conditioned(4000, 300, 1e4, 4).unwrap().with_noise(0.01, 5).unwrap();
    let whole = rbskm::solve(matrix(&system), &system.b).unwrap().report;
    for steps in (0..whole.iterations - 2).step_by(3) {
        let report =
            Solver::new(matrix(&system), &Settings::new().max_iter(steps)).unwrap().solve(&system.b).unwrap().report;
        assert_eq!((report.status, report.iterations), (Status::IterationLimit, steps));
        // At x = 0 the residual is b, but its norm is summed in another order.
        assert!(report.relative_residual <= 1.0 + 1e-14 && report.advice.is_some(), "{report:?}");
    }
    let mut solver = Solver::new(matrix(&system), &Settings::new()).unwrap();
    let report = solver
        .solve_in_place(&system.b, &mut [0.0; 300], |now| if now.iteration < 2 { Continue(()) } else { Break(()) });
    assert_eq!(report.unwrap().status, Status::Cancelled);
    let report =
        Solver::new(matrix(&system), &Settings::new().time_limit(0.0)).unwrap().solve(&system.b).unwrap().report;
    assert_eq!(report.status, Status::TimeLimit);
}

#[test]
fn a_value_that_is_not_finite_is_found_in_any_row() {
    for (rows, cols) in [(5000, 400), (5000, 10), (30, 30), (20, 300)] {
        let mut system = gaussian(rows, cols, 6, ..).unwrap();
        for (row, value) in [(rows - 1, f64::NAN), (rows / 3, f64::INFINITY)] {
            let rbskm_problems::Matrix::Dense(values) = &mut system.a else { unreachable!() };
            values[row * cols + 2] = value;
            let error = rbskm::solve(matrix(&system), &system.b).unwrap_err().to_string();
            assert!(error.contains(&format!("row {row}, column 2")), "{error}");
        }
    }
}

#[test]
fn a_seed_gives_the_same_bits() {
    let system = gaussian(20_000, 600, 7, ..).unwrap();
    let solve = |seed| {
        Solver::new(matrix(&system), &Settings::new().seed(seed).threads(2)).unwrap().solve(&system.b).unwrap().x
    };
    assert_eq!(solve(1), solve(1));
    assert_ne!(solve(1), solve(2));
}

#[test]
fn a_solver_that_was_interrupted_anywhere_still_solves() {
    let tall = dense_conditioned(3000, 150, 1e9, 8).unwrap();
    let square = rbskm_problems::sparse_rows(1500, 1500, 12, 9, ..).unwrap();
    for system in [tall, square] {
        let whole = rbskm::solve(matrix(&system), &system.b).unwrap();
        let mut solver = Solver::new(matrix(&system), &Settings::new()).unwrap();
        for most_calls in 0..40 {
            let mut calls = 0..most_calls;
            let mut x = vec![0.0; system.cols];
            solver.solve_in_place(&system.b, &mut x, |_| calls.next().map_or(Break(()), |_| Continue(()))).unwrap();
        }
        let last = solver.solve(&system.b).unwrap();
        assert!(last.report.status.is_solved() && distance(&last.x, &whole.x) < 1e-5, "{:?}", last.report);
    }
}
