//! How a solve starts and ends.

use std::ops::ControlFlow;

use rbskm::{Error, Matrix, Method, Projector, ResidualMode, RowWriter, Settings, Solver, Status};

use crate::reference::{Svd, assert_near, plus, zeros};
use crate::system::{Storage, System, every_method, random, steps, wide};

fn rk() -> Settings {
    Settings::new().method(Method::Rk)
}

#[test]
fn limits_end_a_solve_with_a_true_residual() {
    let system = System::new::<f64>(40, 10).with_noise::<f64>(0.01);
    for (settings, status, iterations) in [
        (rk(), Status::IterationLimit, 200_000),
        (rk().max_iter(7), Status::IterationLimit, 7),
        (rk().max_iter(0), Status::IterationLimit, 0),
        (rk().time_limit(0.0), Status::TimeLimit, 0),
    ] {
        let (x, report) = system.solve(&settings);
        assert_eq!((report.status, report.iterations), (status, iterations));
        assert!((report.relative_residual / system.relative_residual(&x) - 1.0).abs() < 1e-12);
        assert!(report.advice.is_some());
    }
    assert_eq!(system.solve(&rk().max_iter(u64::MAX).time_limit(0.02)).1.status, Status::TimeLimit);
}

#[test]
fn a_warm_start_leads_to_the_nearest_solution() {
    let (system, start) = (System::new::<f64>(15, 40), random::<f64>(40, 8));
    let nearest = plus(&start, 1.0, &Svd::new(&system.a).solve(&system.residual(&start)));
    for settings in every_method() {
        let (x, _) = system.solve_from(&settings, &start);
        assert_near(&x, &nearest, 1e-7, &settings);
        let (again, report) = system.solve_from(&settings, &x);
        assert_eq!((again, report.status, report.iterations), (x, Status::Converged, 0));
    }
}

#[test]
fn the_history_holds_the_residual_after_each_step() {
    let (system, settings) = (System::new::<f64>(60, 20), Settings::new().beta(60).delta(3));
    assert!(system.solve(&settings).1.history.is_empty());
    for &mode in ResidualMode::ALL {
        let (_, report) = system.solve(&steps(&settings, 10).residual_mode(mode).history(true));
        assert_eq!(report.history.len(), 11);
        for (count, point) in (0..).zip(&report.history) {
            let expected = system.relative_residual(&system.solve(&steps(&settings, count)).0);
            assert!(point.iteration == count && (point.relative_residual / expected - 1.0).abs() < 1e-10);
        }
    }
}

#[test]
fn an_observer_stops_the_solve_at_the_last_iterate() {
    let system = System::new::<f64>(60, 30);
    for settings in every_method() {
        system.stored(Storage::RowMajor, |a, b: &[f64]| {
            let (mut solver, mut x) = (Solver::new(a, &settings).unwrap(), [0.0; 30]);
            let report = solver.solve_in_place(b, &mut x, |progress| match progress.iteration {
                3 => ControlFlow::Break(()),
                _ => ControlFlow::Continue(()),
            });
            assert_eq!(report.map(|report| (report.status, report.iterations)), Ok((Status::Cancelled, 3)));
            assert_eq!(wide(&x), system.solve(&steps(&settings, 3)).0);
        });
    }
}

#[test]
fn an_observer_stops_a_long_cgls_step() {
    let settings = Settings::new().method(Method::Rbk).beta(80).projector(Projector::Cgls).inner_iter(usize::MAX);
    System::new::<f64>(80, 80).stored(Storage::RowMajor, |a, b: &[f64]| {
        let mut calls = 0;
        let report = Solver::new(a, &settings).unwrap().solve_in_place(b, &mut [0.0; 80], |_| {
            calls += 1;
            if calls == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert_eq!(report.map(|report| (report.status, report.iterations)), Ok((Status::Cancelled, 1)));
    });
}

#[test]
fn the_lazy_stop_test_is_cheap_and_prompt() {
    let system = System::new::<f64>(5000, 40);
    for settings in [rk(), Settings::new().method(Method::Skm), Settings::new().beta(40).delta(10)] {
        for seed in 0..3 {
            let settings = settings.clone().seed(seed);
            let (_, exact) = system.solve(&settings.clone().residual_mode(ResidualMode::Maintained));
            let (_, lazy) = system.solve(&settings);
            assert_eq!(lazy.status, Status::Converged);
            assert!(lazy.iterations <= exact.iterations * 11 / 10 + 1, "{} {}", lazy.iterations, exact.iterations);
            assert!(lazy.stages[0].rows_read <= 4 * 5000, "{:?}", lazy.stages);
        }
    }
}

#[test]
fn a_sample_that_misses_the_only_bad_row_is_not_believed() {
    let mut system = System::new::<f64>(3000, 5);
    system.a.iter_mut().for_each(|row| row[4] = 0.0.into());
    system.a[1234] = [zeros(4), vec![1.0.into()]].concat();
    let system = System::planted::<f64>(system.a);
    for seed in 0..5 {
        let (x, report) = system.solve(&rk().seed(seed));
        assert!(report.status == Status::Converged && system.relative_residual(&x) <= 1e-8);
        assert!(report.stages[0].rows_read < 40 * 3000, "{:?}", report.stages);
    }
}

#[test]
fn a_block_of_all_rows_ends_at_the_least_squares_solution() {
    for (noise, ls_tol) in [(0.1, 1e-10), (1e-7, 1e-10), (0.1, 0.0)] {
        let system = System::of_rank::<f64>(50, 20, 12).with_noise::<f64>(noise);
        let (x, report) = system.solve(&Settings::new().beta(50).delta(50).tol(1e-12).ls_tol(ls_tol));
        assert!(report.status == Status::LeastSquares && report.iterations < 30, "{report:?}");
        assert_near(&x, &Svd::new(&system.a).solve(&system.b), 1e-12, noise);
    }
}

#[test]
fn divergence_is_reported_with_a_finite_x() {
    let system = System::new::<f64>(60, 10);
    for (length, &mode) in ResidualMode::ALL.iter().flat_map(|mode| [(30.0, mode), (1e300, mode)]) {
        let settings = Settings::new().beta(8).delta(4).projector(Projector::Average).step_length(length);
        let settings = settings.residual_mode(mode);
        for (x, report) in [system.solve(&settings), system.solve_as::<f32>(Storage::Csr, &settings)] {
            assert!(report.status == Status::Diverged && report.iterations < 200, "{report:?}");
            assert!(system.relative_residual(&x) <= 1.0 && report.advice.is_some());
        }
    }
}

#[test]
fn a_residual_that_grows_on_the_way_is_not_divergence() {
    // Heavy rows with a zero right-hand side: the first steps raise the residual a millionfold.
    let mut system = System::new::<f64>(12, 30);
    for i in 0..4 {
        system.a[i].iter_mut().for_each(|value| *value *= 1e7);
        system.b[i] = 0.0.into();
    }
    for settings in every_method() {
        assert_eq!(system.solve(&settings.clone().tol(1e-6)).1.status, Status::Converged, "{settings:?}");
    }
}

#[test]
fn a_nan_anywhere_in_a_is_an_error() {
    let mut system = System::new::<f64>(200, 10);
    system.a[101][3] = f64::NAN.into();
    for settings in every_method() {
        for (storage, most) in [(Storage::RowMajor, 1), (Storage::Csr, 100_000)] {
            let error = system.try_from::<f64>(storage, &settings.clone().max_iter(most), &zeros(10)).unwrap_err();
            assert!(error.to_string().contains("row 101, column 3"), "{error}");
        }
    }
}

#[test]
fn a_failing_row_source_is_an_error() {
    let a = Matrix::from_rows(100, 100, |i: usize, row: &mut RowWriter<f64>| {
        row.push(i, 1.0);
        if i == 4 { Err("the disk is gone".into()) } else { Ok(()) }
    });
    for settings in every_method() {
        let outcome = Solver::new(a.as_ref().unwrap(), &settings).unwrap().solve(&[1.0; 100]);
        assert!(matches!(outcome, Err(Error::Source(message)) if message.contains("the disk is gone")));
    }
}
