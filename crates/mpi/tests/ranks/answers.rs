//! Ranks give the answer of one process.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use rbskm_mpi::Solver;
use rbskm_mpi::mpi::topology::SimpleCommunicator;
use rbskm_mpi::mpi::traits::Communicator;
use rbskm_mpi::rbskm::{self, Complex32, Complex64, Method, Projector, Report, Settings, Status};
use rbskm_problems::{Scan, dense_conditioned, grid, panel, sparse_rows, spline};

use crate::Scalar;
use crate::system::{Split, Storage, System, assert_same_everywhere, distance, gaussian};

/// Solves alone and with every split. x must be within `near` of that of one process, and have its status.
fn compare<T: Scalar>(
    world: &SimpleCommunicator,
    case: (&str, &System<T>, Storage),
    settings: Settings,
    near: f64,
) -> [Report; 3] {
    compare_splits(world, Split::ALL, case, settings, near)
}

fn compare_splits<T: Scalar, const N: usize>(
    world: &SimpleCommunicator,
    splits: [Split; N],
    (name, system, storage): (&str, &System<T>, Storage),
    settings: Settings,
    near: f64,
) -> [Report; N] {
    let whole = system.share(0..system.b.len(), storage);
    let alone = rbskm::Solver::new(whole.matrix(), &settings.clone().threads(1)).unwrap().solve(&system.b).unwrap();
    splits.map(|split| {
        // With uneven shares the ranks differ in all else that they may, too.
        let (storage, threads) = match split {
            Split::Uneven => (Storage::mixed(world, system.cols), 1 + world.rank() as usize % 2),
            _ => (storage, 1),
        };
        let share = system.share(split.own(system.b.len(), world), storage);
        let mut solver = Solver::new(world, share.matrix(), &settings.clone().threads(threads)).unwrap();
        let rbskm::Solution { x, report, .. } = solver.solve(&share.system.b).expect(name);
        assert_same_everywhere(world, &x, &report);
        assert_eq!(report.status, alone.report.status, "{name}, {split:?}: {report:?}");
        let (error, residual) = (distance(&x, &alone.x), system.relative_residual(&x));
        assert!(error <= near, "{name}, {split:?}: x is off by {error:e}: {report:?}");
        let residual = if name.contains("inequalities") { alone.report.relative_residual } else { residual };
        assert!((report.relative_residual - residual).abs() <= 1e-6 * residual + 100.0 * T::EPSILON, "{name}");
        assert_eq!(solver.traffic().messages > 0, world.size() > 1);
        report
    })
}

pub fn auto_gives_the_answer_of_one_process(world: &SimpleCommunicator) {
    use Status::{Converged, LeastSquares};
    use Storage::{ColMajor, Csr, RowMajor};
    let repeated = gaussian(3000, 30).with_rows(|_, row| row[29].1 = row[0].1 - 2.0 * row[1].1);
    // The last rows, and so one rank, are alone in having the first columns.
    let lone = gaussian(4000, 40).with_rows(|i, row| row.retain(|entry| entry.0 >= 5 || i >= 3990));
    let sparse = System::from(sparse_rows(20_000, 1000, 6, 2, ..));
    let hard = System::from(dense_conditioned(1500, 40, 1e9, 3));
    let huge = gaussian(400, 10).with_rows(|i, row| row[0].1 *= if i == 399 { 1e3 } else { 1.0 });
    let units = sparse.clone().with_rows(|_, row| row.iter_mut().for_each(|(j, a)| *a *= 0.9f64.powi(*j as i32 % 50)));
    // Two one-hot features, in each of which the frequency of a level falls as the square of its number.
    let level = |i: usize, prime: usize| (20_011 / (1 + i * prime % 20_011) - 1) % 100;
    let categories =
        gaussian(20_000, 200).with_rows(|i, row| *row = vec![(level(i, 7919), 1.0), (100 + level(i, 3571), 1.0)]);
    let tight = || Settings::new().tol(1e-11).ls_tol(1e-12);
    let cases = [
        ("units", units.clone(), Csr, tight().memory_limit(0), Converged, 1e-7),
        ("units, noisy", units.noisy(), Csr, tight().memory_limit(0), LeastSquares, 1e-7),
        ("categories", categories.clone(), Csr, tight().memory_limit(0), Converged, 1e-7),
        ("categories, noisy", categories.noisy(), Csr, tight().memory_limit(0), LeastSquares, 1e-7),
        ("consistent", gaussian(6000, 50), RowMajor, tight(), Converged, 1e-9),
        ("consistent, no factor", gaussian(6000, 50), ColMajor, tight().memory_limit(0), Converged, 1e-9),
        ("noisy", gaussian(6000, 50).noisy(), RowMajor, tight(), LeastSquares, 1e-9),
        ("noisy, through a rounded copy", gaussian(20_000, 300).noisy(), RowMajor, tight(), LeastSquares, 1e-9),
        ("noisy, no factor", gaussian(6000, 50).noisy(), RowMajor, tight().memory_limit(0), LeastSquares, 1e-9),
        ("rank-deficient", repeated.clone(), RowMajor, tight(), Converged, 1e-8),
        ("rank-deficient, noisy", repeated.noisy(), ColMajor, tight(), LeastSquares, 1e-8),
        ("lone columns", lone.clone(), RowMajor, tight(), Converged, 1e-8),
        ("lone columns, no factor", lone.clone(), Csr, tight().memory_limit(0), Converged, 1e-8),
        ("lone columns, noisy", lone.noisy(), Csr, tight(), LeastSquares, 1e-8),
        ("sparse", sparse.clone(), Csr, tight(), Converged, 1e-9),
        ("sparse, noisy", sparse.noisy(), Csr, tight(), LeastSquares, 1e-8),
        ("long x", sparse_rows(30_000, 5000, 8, 2, ..).into(), Csr, tight(), Converged, 1e-9),
        ("tomography", Scan::new(12, 40).unwrap().system(..).into(), Csr, tight(), Converged, 1e-7),
        ("ill-conditioned", hard, RowMajor, Settings::new().tol(1e-14), Converged, 1e-4),
        ("one heavy row", huge, RowMajor, tight(), Converged, 1e-7),
        ("wide", gaussian(30, 100), RowMajor, tight(), Converged, 1e-8),
        ("fewer rows than ranks", gaussian(2, 2), RowMajor, tight(), Converged, 1e-8),
        ("ridge", gaussian(2000, 30).noisy(), RowMajor, tight().ridge(50.0), LeastSquares, 1e-9),
        ("ridge, wide", gaussian(30, 100), Csr, tight().ridge(2.0), LeastSquares, 1e-8),
    ];
    let mut seen = BTreeSet::new();
    for (name, system, storage, settings, status, near) in cases {
        for report in compare(world, (name, &system, storage), settings, near) {
            assert_eq!(report.status, status, "{name}");
            seen.extend(report.stages.iter().flat_map(|stage| [stage.kind.name(), stage.projector]));
        }
    }
    // Each of these has reductions of its own.
    let stages = ["sweeps", "block", "cholesky", "qr", "cgls", "probe", "scaled cgls"];
    assert!(seen.is_superset(&stages.into()), "only {seen:?} ran");
}

pub fn sparse_preconditioners_work_across_ranks(world: &SimpleCommunicator) {
    // Second differences of a curve that is given at every 300th point. Steps without a factor would be many thousands.
    let differences = (0..2999).map(|j| vec![(j, 1.0), (j + 1, -2.0), (j + 2, 1.0)]);
    let rows = differences.chain((0..=3000).step_by(300).map(|j| vec![(j, 1.0)])).collect();
    let curve = System { rows, cols: 3001, b: Vec::new() }.with_rows(|_, _| {}).noisy();
    let mut long_row = curve.clone();
    long_row.rows[77] = (0..3001).map(|j| (j, 0.01)).collect();
    let cases = [
        ("panel", System::from(panel(4000, 400, 5, 2, 1)), Settings::new()),
        ("grid", grid(&[110, 110], 2).into(), Settings::new()),
        ("spline", spline(3000, 45, 3).into(), Settings::new()),
        ("curve", curve, Settings::new()),
        ("a long row", long_row, Settings::new().ridge(1e-9)),
    ];
    let mut seen = BTreeSet::new();
    for (name, system, settings) in cases {
        // Those of an uneven split have unlike numbers of threads, and so do without.
        let [even, gaps] = compare_splits(
            world,
            [Split::Even, Split::Gaps],
            (name, &system, Storage::Csr),
            settings.max_iter(2000),
            1e-6,
        );
        seen.extend(even.stages.iter().chain(&gaps.stages).map(|stage| stage.projector));
    }
    assert!(seen.contains("sparse cholesky") && seen.contains("approximate cholesky"), "only {seen:?} ran");
}

pub fn constraints_weights_and_outliers_work_across_ranks(world: &SimpleCommunicator) {
    let tall = gaussian(900, 20).noisy();
    let mixed = || Settings::new().inequality(true).equalities(400);
    let ridge = Vec::from_iter((0..20).map(|j| f64::from(j % 2) * 100.0));
    for (name, system, settings) in [
        ("bounds", &tall, Settings::new().lower(0.0).upper(0.5)),
        ("bounds, no factor", &tall, Settings::new().lower(0.0).memory_limit(0)),
        ("bounds, wide", &gaussian(10, 30), Settings::new().lower(0.0).ridge(1.0)),
        ("bounds, named", &tall, Settings::new().lower(0.0).beta(50).delta(6).max_iter(8)),
        ("inequalities", &tall, mixed()),
        ("inequalities alone", &tall, Settings::new().inequality(true).ridge(1.0)),
        ("inequalities, named", &tall, mixed().beta(50).delta(6).max_iter(8)),
        ("a ridge for each column", &tall, Settings::new().ridge(ridge)),
    ] {
        compare(world, (name, system, Storage::RowMajor), settings, 1e-7);
    }
    let mut spoilt = tall.clone();
    (0..900).step_by(7).for_each(|i| spoilt.b[i] += 1e3);
    let weights = Vec::from_iter((0..900).map(|i| f64::from(i % 4) * f64::from(1 + i / 100)));
    let settings = Settings::new().outliers(0.2).threads(1);
    let whole = spoilt.share(0..900, Storage::RowMajor);
    let alone = rbskm::Solver::new(whole.matrix(), &settings.clone().row_weights(&weights[..]))
        .unwrap()
        .solve(&spoilt.b)
        .unwrap();
    for own in Split::ALL.map(|split| split.own(900, world)) {
        let share = spoilt.share(own.clone(), Storage::mixed(world, 20));
        let mut solver = Solver::new(world, share.matrix(), &settings).unwrap();
        solver.set_row_weights(Some(&weights[own.clone()])).unwrap();
        let rbskm::Solution { x, report, .. } = solver.solve(&share.system.b).unwrap();
        assert!(distance(&x, &alone.x) < 1e-9, "{report:?}");
        assert_eq!(report.outlier_rows, Some(own.filter(|i| i % 7 == 0 && i % 4 != 0).collect()));
    }
}

pub fn a_wide_system_pays_for_no_probe(world: &SimpleCommunicator) {
    let (system, settings) = (System::from(sparse_rows(300, 20_000, 10, 2, ..)), Settings::new().memory_limit(0));
    for report in compare(world, ("wide", &system, Storage::Csr), settings, 1e-6) {
        assert!(report.stages.iter().all(|stage| stage.projector != "probe"), "{report:?}");
    }
}

pub fn every_element_type_works(world: &SimpleCommunicator) {
    let system = gaussian(900, 20).noisy();
    let reports = [
        compare(world, ("f32", &system.cast::<f32>(), Storage::RowMajor), Settings::new(), 1e-4),
        compare(world, ("c64", &system.cast::<Complex64>(), Storage::Csr), Settings::new(), 1e-8),
        compare(world, ("c32", &system.cast::<Complex32>(), Storage::ColMajor), Settings::new(), 1e-4),
    ];
    assert!(reports.as_flattened().iter().all(|report| report.status.is_solved()));
}

/// After a few steps x is still far from the solution, so it shows that the same rows were sampled and chosen.
pub fn named_methods_take_the_steps_of_one_process(world: &SimpleCommunicator) {
    let (dense, sparse) = (gaussian(300, 40), System::from(sparse_rows(300, 40, 4, 5, ..)));
    let methods = Method::ALL.iter().filter(|&&method| method != Method::Auto).map(|&by| Settings::new().method(by));
    let projectors = Projector::ALL.iter().map(|&by| Settings::new().beta(50).delta(6).projector(by));
    for settings in methods.chain(projectors) {
        for (system, storage) in [(&dense, Storage::RowMajor), (&sparse, Storage::Csr)] {
            let name = format!("{storage:?}, {settings:?}");
            let reports = compare(world, (&name, system, storage), settings.clone().max_iter(8), 1e-10);
            assert!(reports.iter().all(|report| report.status == Status::IterationLimit), "{name}");
        }
    }
    let reports = compare(world, ("to the end", &dense, Storage::RowMajor), Settings::new().beta(60).delta(20), 1e-7);
    assert!(reports.iter().all(|report| report.status == Status::Converged));
}

pub fn a_solver_serves_more_right_hand_sides_and_guesses(world: &SimpleCommunicator) {
    let (consistent, go_on) = (gaussian(3000, 25), |_: &_| ControlFlow::Continue(()));
    // No row sees the first column, so there the answer is the guess.
    let consistent = consistent.with_rows(|_, row| row[0].1 = 0.0);
    let sides = [consistent.b.clone(), consistent.clone().noisy().b, vec![0.0; 3000], consistent.b.clone()];
    let (whole, guess) = (consistent.share(0..3000, Storage::RowMajor), vec![7.0; 25 * sides.len()]);
    let mut expected = guess.clone();
    let mut alone = rbskm::Solver::new(whole.matrix(), &Settings::new().threads(1)).unwrap();
    let statuses = alone.solve_many(sides.len(), &sides.concat(), &mut expected, go_on).unwrap();
    for split in Split::ALL {
        let own = split.own(3000, world);
        let share = consistent.share(own.clone(), Storage::mixed(world, 25));
        let b: Vec<f64> = sides.iter().flat_map(|b| &b[own.clone()]).copied().collect();
        let mut solver = Solver::new(world, share.matrix(), &Settings::new()).unwrap();
        for _ in 0..2 {
            let mut x = guess.clone();
            let reports = solver.solve_many(sides.len(), &b, &mut x, go_on).unwrap();
            assert_same_everywhere(world, &x, &reports[1]);
            assert!([0, 1, 3].iter().all(|&k| reports[k].status == statuses[k].status), "{reports:?}");
            assert!(distance(&x, &expected) < 1e-7 && (x[0] - 7.0).abs() < 1e-7, "{split:?}");
        }
    }
}
