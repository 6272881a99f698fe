//! The LU factors that a square system can take. The answers are known by construction.

use rbskm::{Matrix, Report, Settings, Solver};
use rbskm_problems::{dense_conditioned, gaussian};

use crate::cases::matrix;
use crate::large::{Sparse, distance, numbers, used};

/// Large enough for a factor in single precision to be tried.
const ORDER: usize = 1000;

#[track_caller]
fn is_as_estimated(error: f64, most: f64, report: &Report) {
    assert!(
        error < most && report.error_estimate.is_some_and(|estimate| error < 10.0 * estimate),
        "{error} {report:?}"
    );
}

#[test]
fn single_precision_serves_only_where_refinement_converges() {
    for (condition, factor) in [(1e3, "single lu"), (1e9, "lu")] {
        let system = dense_conditioned(ORDER, ORDER, condition, 1).unwrap();
        let solution = rbskm::solve(matrix(&system), &system.b).unwrap();
        is_as_estimated(distance(&solution.x, &system.x), 1e-14 * condition, &solution.report);
        assert!(used(&solution.report, factor) && solution.report.rank == Some(ORDER), "{:?}", solution.report);
    }
}

/// Rounding gives the factor in single precision no zero pivot, and its refinement would find some solution.
#[test]
fn single_precision_hides_no_null_vector() {
    let rbskm_problems::Matrix::Dense(mut values) = gaussian(ORDER, ORDER, 2, ..).unwrap().a else { unreachable!() };
    values.chunks_exact_mut(ORDER).for_each(|row| row[ORDER - 1] = row[..ORDER - 1].iter().sum::<f64>() / 30.0);
    let shortest = &values[..ORDER];
    let b: Vec<f64> = values.chunks(ORDER).map(|row| rbskm_kernels::vector::dot(row, shortest)).collect();
    let solution = rbskm::solve(Matrix::row_major(ORDER, ORDER, &values).unwrap(), &b).unwrap();
    is_as_estimated(distance(&solution.x, shortest), 1e-8, &solution.report);
    assert_eq!(solution.report.rank, Some(ORDER - 1));
}

#[test]
fn many_right_hand_sides_come_to_a_factor_in_double_precision() {
    let system = gaussian(ORDER, ORDER, 3, ..).unwrap();
    let mut solver = Solver::new(matrix(&system), &Settings::new()).unwrap();
    let solutions: Vec<_> = (0..20).map(|_| solver.solve(&system.b).unwrap()).collect();
    assert!(solutions.iter().all(|solution| distance(&solution.x, &system.x) < 1e-9));
    assert!(used(&solutions[1].report, "single lu") && used(&solutions[19].report, "lu"));
}

/// Convection and diffusion on a square. Where the convection is strong, the diagonal has no pivots to offer.
#[test]
fn a_discretised_equation_takes_a_sparse_factor_whatever_its_diagonal() {
    let side = 70;
    let n = side * side;
    for convection in [0.1, 20.0, 1e4] {
        let stencil = |i: usize| {
            let mut row = vec![(i, 4.0)];
            for (place, step) in [(i / side, side), (i % side, 1)] {
                row.extend((place > 0).then(|| (i - step, -1.0 - convection)));
                row.extend((place + 1 < side).then(|| (i + step, -1.0 + convection)));
            }
            row
        };
        let (error, report) = Sparse::new(n, n, stencil).recovers(&numbers(n, 4), &Settings::new());
        is_as_estimated(error, 1e-10, &report);
        assert!(used(&report, "sparse lu") && report.rank == Some(n), "{report:?}");
    }
}
