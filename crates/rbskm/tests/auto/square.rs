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

/// The five-point Laplacian on a square with this `side`, less `shift` times the identity.
fn helmholtz(side: usize, shift: f64, i: usize) -> Vec<(usize, f64)> {
    let mut row = vec![(i, 4.0 - shift)];
    for (place, step) in [(i / side, side), (i % side, 1)] {
        row.extend((place > 0).then(|| (i - step, -1.0)));
        row.extend((place + 1 < side).then(|| (i + step, -1.0)));
    }
    row
}

/// The last factor of the `report`, which must have refined x in a few steps.
#[track_caller]
fn final_factor(report: &Report) -> &'static str {
    let last = report.stages.last().unwrap();
    assert!(last.iterations <= 8, "{report:?}");
    last.projector
}

/// Only a symmetric matrix has a Cholesky factor, so that shows that its rows were put back.
#[test]
fn equations_in_another_order_than_their_unknowns_find_their_diagonal() {
    let side = 70;
    let n = side * side;
    for (shift, factor) in [(0.0, "sparse cholesky"), (0.3, "sparse lu")] {
        let system = Sparse::new(n, n, |i| helmholtz(side, shift, (i * 1009 + 5) % n));
        let (error, report) = system.recovers(&numbers(n, 5), &Settings::new());
        is_as_estimated(error, 1e-10, &report);
        assert!(final_factor(&report) == factor && report.rank == Some(n), "{report:?}");
    }
}

/// The last shifts leave the diagonal small, and then tiny.
#[test]
fn an_indefinite_system_is_solved_whatever_its_pivots() {
    let side = 70;
    let n = side * side;
    for shift in [0.3, 2.1, 3.99, 3.99999] {
        let (error, report) =
            Sparse::new(n, n, |i| helmholtz(side, shift, i)).recovers(&numbers(n, 6), &Settings::new());
        is_as_estimated(error, 1e-8, &report);
        assert!(final_factor(&report) == "sparse lu" && report.rank == Some(n), "{shift} {report:?}");
    }
}

/// Each constraint ties two neighbours, and is weak or strong beside the Laplacian. If the first two are the same, the
/// shortest solution has equal multipliers for them.
#[test]
fn a_saddle_point_system_is_solved_with_or_without_a_repeated_constraint() {
    let side = 60;
    let unknowns = side * side;
    let n = unknowns + unknowns / 3;
    for (weight, is_repeated) in [(1.0, false), (1e-3, false), (1e3, false), (1.0, true), (1e3, true)] {
        let ties = |k: usize| {
            let first = if is_repeated && k == 1 { 0 } else { 3 * k };
            [(first, 0.7 * weight), (first + 1, -weight)]
        };
        let mut rows: Vec<_> = (0..unknowns).map(|i| helmholtz(side, 0.0, i)).collect();
        for k in 0..n - unknowns {
            ties(k).into_iter().for_each(|(i, value)| rows[i].push((unknowns + k, value)));
            rows.push(ties(k).to_vec());
        }
        let mut x = numbers(n, 7);
        x[unknowns + 1] = x[unknowns];
        let (error, report) = Sparse::new(n, n, |i| rows[i].clone()).recovers(&x, &Settings::new());
        is_as_estimated(error, 1e-8, &report);
        assert_eq!(report.rank, Some(n - usize::from(is_repeated)), "{weight} {report:?}");
        assert!(is_repeated || final_factor(&report) == "sparse lu", "{weight} {report:?}");
    }
}

/// Upwind transport, with its rows and columns in their own order and in others.
#[test]
fn a_triangular_system_is_solved_by_substitution() {
    let side = 70;
    let n = side * side;
    for (row_step, column_step) in [(1, 1), (n - 1, n - 1), (1009, 13)] {
        let upwind = |i: usize| {
            let i = i * row_step % n;
            let earlier = helmholtz(side, 1.99, i).into_iter().filter(|&(j, _)| j <= i);
            earlier.map(|(j, value)| (j * column_step % n, value)).collect::<Vec<_>>()
        };
        let (error, report) = Sparse::new(n, n, upwind).recovers(&numbers(n, 8), &Settings::new());
        is_as_estimated(error, 1e-12, &report);
        assert!(final_factor(&report) == "sparse lu" && report.rank == Some(n), "{report:?}");
    }
}

/// Rows of the identity for the boundary values make a stiffness matrix unsymmetric, and give it other units.
#[test]
fn boundary_values_among_the_unknowns_hide_no_cholesky_factor() {
    let side = 70;
    let n = side * side;
    for (stiffness, shift, factor) in
        [(1.0, 0.0, "sparse cholesky"), (1e4, 0.0, "sparse cholesky"), (1.0, 0.3, "sparse lu")]
    {
        let equation = |i: usize| match helmholtz(side, shift, i) {
            inner if inner.len() == 5 => inner.into_iter().map(|(j, value)| (j, stiffness * value)).collect(),
            _ => vec![(i, 1.0)],
        };
        let (error, report) = Sparse::new(n, n, equation).recovers(&numbers(n, 9), &Settings::new());
        is_as_estimated(error, 1e-10, &report);
        assert!(final_factor(&report) == factor && report.error_estimate < Some(1e-7), "{report:?}");
    }
}

/// A network of resistors, every node of which has one to a supply rail. A source holds that rail, so its equation has no
/// diagonal entry. With a second source on the same rail, the shortest solution shares the current equally.
#[test]
fn a_circuit_with_a_supply_rail_is_solved_with_one_source_or_two() {
    let side = 60;
    let rail = side * side;
    for sources in [1, 2] {
        let n = rail + 1 + sources;
        let equation = |i: usize| match i.checked_sub(rail) {
            None => helmholtz(side, -1e-3, i).into_iter().chain([(rail, -1e-3)]).collect(),
            Some(0) => {
                (0..rail).map(|j| (j, -1e-3)).chain([(rail, 3.6)]).chain((rail + 1..n).map(|j| (j, 1.0))).collect()
            }
            Some(_) => vec![(rail, 1.0)],
        };
        let mut x = numbers(n, 10);
        x[n - 1] = x[rail + 1];
        let (error, report) = Sparse::new(n, n, equation).recovers(&x, &Settings::new());
        is_as_estimated(error, 1e-8, &report);
        assert!(sources == 2 || final_factor(&report) == "sparse cholesky", "{report:?}");
    }
}
