//! The paper's four systems from the SuiteSparse Matrix Collection, with their own right-hand sides.

use std::path::PathBuf;

use rbskm::{Matrix, Projector, Report, Settings, Solver, Status};
use rbskm_io::{Layout, Reader};

/// Solves to the paper's tolerance, and checks the report against a residual computed here.
fn solve(name: &str, settings: Settings) -> Report {
    let data = PathBuf::from(std::env::var_os("RBSKM_TEST_DATA").expect("RBSKM_TEST_DATA is not set"));
    let read = |suffix| Reader::new(&data.join(format!("matrices/{name}{suffix}.mtx"))).matrix().unwrap().matrix;
    let (a, b) = (read(""), read("_b"));
    let Layout::Csr32(pattern) = a.layout() else { panic!("{name} is sparse") };
    let (values, b) = (a.values::<f64>().unwrap(), b.values::<f64>().unwrap());
    let matrix = Matrix::csr(a.rows(), a.cols(), &pattern.starts, &pattern.columns, values).unwrap();
    let solution = Solver::new(matrix, &settings.tol(1e-3)).unwrap().solve(b).unwrap();

    let (x, report) = (solution.x, solution.report);
    let product = |row: &[u32]| (row[0] as usize..row[1] as usize).map(|k| values[k] * x[pattern.columns[k] as usize]);
    let square: f64 = pattern.starts.windows(2).zip(b).map(|(row, b)| (b - product(row).sum::<f64>()).powi(2)).sum();
    let relative_residual = (square / b.iter().map(|b| b * b).sum::<f64>()).sqrt();
    println!("{name}: {} after {} steps, at {relative_residual:e}", report.status, report.iterations);
    assert!(x.iter().all(|x| x.is_finite()) && (relative_residual - report.relative_residual).abs() < 1e-9);
    assert_eq!(report.status == Status::Converged, relative_residual <= 1e-3);
    report
}

#[test]
#[ignore = "needs the matrices in RBSKM_TEST_DATA"]
fn truncated_cgls_takes_about_as_many_steps_as_a_numpy_version() {
    for (name, beta, steps) in
        [("well1850", 925, 2700..4500), ("Maragal_4", 982, 1150..1950), ("lpi_gran", 1329, 1..30)]
    {
        let report = solve(name, Settings::new().beta(beta).delta(beta / 2).projector(Projector::Cgls).inner_iter(5));
        assert!(report.status == Status::Converged && steps.contains(&report.iterations), "{report:?}");
    }
}

#[test]
#[ignore = "needs the matrices in RBSKM_TEST_DATA"]
fn a_factor_of_all_rows_takes_one_step() {
    for (name, rows) in [("illc1033", 1033), ("Maragal_4", 1964)] {
        for projector in [Projector::Qr, Projector::Cholesky] {
            let report = solve(name, Settings::new().beta(rows).delta(rows).projector(projector));
            assert_eq!((report.status, report.iterations), (Status::Converged, 1));
        }
    }
}

#[test]
#[ignore = "needs the matrices in RBSKM_TEST_DATA"]
fn exact_projection_diverges_on_noisy_data() {
    for seed in 0..3 {
        let report = solve("well1850", Settings::new().beta(500).delta(100).seed(seed).max_iter(5000));
        assert_eq!(report.status, Status::Diverged);
        assert!(report.relative_residual <= 1.0 && report.advice.is_some_and(|advice| advice.contains("cgls")));
    }
}
