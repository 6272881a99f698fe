//! Defaults, and settings that are refused.

use rbskm::{Error, Matrix, Method, Projector, Settings, Solver, Status, Weights};

use crate::reference::zeros;
use crate::system::{Storage, System};

fn method(method: Method) -> Settings {
    Settings::new().method(method)
}

#[track_caller]
fn assert_names<T: std::fmt::Debug>(outcome: Result<T, Error>, expected: &str) {
    assert!(matches!(outcome, Err(Error::Setting { name, .. }) if name == expected), "{expected}: {outcome:?}");
}

#[test]
fn a_setting_that_is_out_of_range_or_does_not_apply_is_named() {
    let (system, valid) = (System::new::<f64>(20, 8), || Settings::new().beta(10).delta(4));
    let (cgls, average) = (|| valid().projector(Projector::Cgls), || valid().projector(Projector::Average));
    for (settings, name) in [
        (valid().beta(0), "beta"),
        (valid().beta(21), "beta"),
        (valid().delta(0), "delta"),
        (valid().delta(11), "delta"),
        (Settings::new().delta(usize::MAX), "delta"),
        (valid().ridge(0.1), "ridge"),
        (valid().inner_iter(5), "inner_iter"),
        (average().inner_tol(0.1), "inner_tol"),
        (cgls().weights(Weights::Uniform), "weights"),
        (cgls().step_length(1.0), "step_length"),
        (cgls().inner_iter(0), "inner_iter"),
        (cgls().inner_tol(1.0), "inner_tol"),
        (cgls().inner_tol(f64::NAN), "inner_tol"),
        (average().step_length(0.0), "step_length"),
        (average().step_length(f64::NAN), "step_length"),
        (method(Method::Rk).beta(2), "beta"),
        (method(Method::Rk).projector(Projector::Qr), "projector"),
        (method(Method::Rk).inequality(true).step_length(1.0), "step_length"),
        (method(Method::Skm).delta(2), "delta"),
        (method(Method::Motzkin).beta(5), "beta"),
        (method(Method::Bskm1).beta(5), "beta"),
        (method(Method::Bskm2).beta(5), "beta"),
        (method(Method::Bskm2).delta(21), "delta"),
        (valid().method(Method::Rbk), "delta"),
        (valid().method(Method::Auto), "beta"),
    ] {
        assert_names(system.try_from::<f64>(Storage::RowMajor, &settings, &zeros(8)), name);
    }
    assert_eq!(system.solve(&valid().ridge(0.0)).1.status, Status::Converged);
}

#[test]
fn missing_sizes_get_the_documented_defaults() {
    for ((rows, cols), settings, expected) in [
        ((500, 40), method(Method::Rbskm), (40, 10)),
        ((500, 300), method(Method::Rbskm), (256, 64)),
        ((500, 3), method(Method::Rbskm), (16, 1)),
        ((1, 3), method(Method::Rbskm), (1, 1)),
        ((500, 40), Settings::new().beta(9), (9, 3)),
        ((500, 40), Settings::new().beta(400), (400, 10)),
        ((500, 40), Settings::new().delta(200), (500, 200)),
        ((500, 40), method(Method::Skm), (16, 1)),
        ((500, 40), method(Method::Rbk), (10, 10)),
        ((40, 500), method(Method::Bskm2), (40, 10)),
    ] {
        let (_, report) = System::new::<f64>(rows, cols).solve(&settings.max_iter(1));
        assert_eq!((report.stages[0].beta, report.stages[0].delta), expected);
    }
}

#[test]
fn a_dense_block_past_the_memory_limit_is_refused_before_any_step() {
    System::new::<f64>(100, 50).stored(Storage::RowMajor, |a, _: &[f64]| {
        let settings = Settings::new().delta(100).memory_limit(50_000);
        assert_names(Solver::new(&a, &settings), "memory_limit");
        assert_names(Solver::new(&a, &settings.clone().projector(Projector::Cholesky)), "memory_limit");
        assert!(Solver::new(&a, &settings.clone().projector(Projector::Cgls)).is_ok());
        assert_names(Solver::new(&a, &settings.projector(Projector::Cgls).memory_limit(30_000)), "memory_limit");
    });
}

#[test]
fn a_sparse_block_needs_memory_only_for_the_columns_that_it_touches() {
    // All 100 rows over all columns would take 80 MB, and over the columns they touch 80 kB.
    let (starts, indices) = (Vec::from_iter(0..=100), Vec::from_iter((0..100).map(|i| 1000 * i)));
    let a = Matrix::csr(100, 100_000, &starts, &indices, &[2.0; 100]).unwrap();
    let solve = |bytes| Solver::new(&a, &Settings::new().delta(100).memory_limit(bytes))?.solve(&[1.0; 100]);
    let solution = solve(200_000).unwrap();
    assert_eq!((solution.report.status, solution.report.iterations, solution.x[7000]), (Status::Converged, 1, 0.5));
    assert_names(solve(50_000), "memory_limit");
}
