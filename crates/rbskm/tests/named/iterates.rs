//! The steps are the paper's, whatever the storage and the residual mode.

use rbskm::{Complex64, Method, Projector, ResidualMode, Settings, Solver, StageKind, Status};

use crate::Scalar;
use crate::reference::{Svd, assert_near, plus, zeros};
use crate::system::{STORAGES, Storage, System, by_precision, every_method, for_each_scalar, steps};

#[test]
fn every_method_finds_the_shortest_solution() {
    fn check<T: Scalar>() {
        for system in [System::new::<T>(90, 17), System::new::<T>(14, 37), System::of_rank::<T>(60, 21, 8)] {
            let shortest = Svd::new(&system.a).solve(&system.b);
            for (settings, storage) in every_method().iter().flat_map(|method| STORAGES.map(|s| (method, s))) {
                let (x, report) = system.solve_as::<T>(storage, settings);
                assert_eq!(report.status, Status::Converged, "{settings:?} {storage:?}");
                assert!(system.relative_residual(&x) <= by_precision::<T>(1.001e-8, 1.05e-5));
                assert_near(&x, &shortest, by_precision::<T>(1e-6, 1e-3), (settings, storage));
            }
        }
    }
    for_each_scalar!(check);
}

#[test]
fn with_all_rows_sampled_the_iterates_match_an_svd_reference() {
    fn check<T: Scalar>(system: System, delta: usize) {
        let (rows, mut expected) = (system.a.len(), zeros(system.cols));
        for count in 1..=12 {
            let (r, mut order) = (system.residual(&expected), Vec::from_iter(0..rows));
            order.sort_by(|&i, &j| r[j].norm().total_cmp(&r[i].norm()));
            let block = system.subset(&order[..delta]);
            expected = plus(&expected, 1.0, &Svd::new(&block.a).solve(&block.residual(&expected)));
            let named = match delta {
                1 => Settings::new().method(Method::Motzkin),
                _ => Settings::new().method(Method::Bskm1).delta(delta),
            };
            for settings in [named, Settings::new().beta(rows).delta(delta).residual_mode(ResidualMode::Lazy)] {
                assert_near(&system.solve_as::<T>(Storage::Csr, &steps(&settings, count)).0, &expected, 1e-8, count);
            }
        }
    }
    check::<f64>(System::new::<f64>(60, 25), 1);
    check::<f64>(System::new::<f64>(60, 25), 6);
    check::<f64>(System::of_rank::<f64>(60, 14, 9).with_noise::<f64>(0.1), 20);
    check::<Complex64>(System::new::<Complex64>(60, 25), 6);
}

#[test]
fn lazy_and_maintained_residuals_give_the_same_iterates() {
    let system = System::new::<Complex64>(120, 60);
    for settings in every_method() {
        let iterate =
            |storage, mode| system.solve_as::<Complex64>(storage, &steps(&settings, 40).seed(5).residual_mode(mode)).0;
        let expected = iterate(Storage::RowMajor, ResidualMode::Maintained);
        for storage in STORAGES {
            for &mode in ResidualMode::ALL {
                assert_near(&iterate(storage, mode), &expected, 1e-11, (&settings, storage, mode));
            }
        }
    }
}

#[test]
fn the_default_mode_makes_a_pass_only_where_the_sample_would_cost_more() {
    let system = System::new::<f64>(200, 50);
    for (storage, beta, rows_per_step) in
        [(Storage::Csr, 20, 20), (Storage::Csr, 150, 200), (Storage::ColMajor, 4, 4), (Storage::ColMajor, 20, 200)]
    {
        let settings = Settings::new().method(Method::Skm).beta(beta);
        let rows_read = |count| system.solve_as::<f64>(storage, &steps(&settings, count)).1.stages[0].rows_read;
        assert_eq!(rows_read(6) - rows_read(5), rows_per_step, "{storage:?}, β = {beta}");
    }
}

#[test]
fn the_methods_of_table_1_are_cases_of_rbskm() {
    let (system, new) = (System::new::<f64>(50, 20), Settings::new);
    for (settings, beta, delta) in [
        (new().method(Method::Rk), 1, 1),
        (new().method(Method::Skm).beta(7), 7, 1),
        (new().method(Method::Motzkin), 50, 1),
        (new().method(Method::Rbk).beta(6), 6, 6),
        (new().method(Method::Rbk).delta(6), 6, 6),
        (new().method(Method::Bskm1).delta(4), 50, 4),
    ] {
        let (x, report) = system.solve(&steps(&settings, 15));
        assert_eq!(x, system.solve(&steps(&new().beta(beta).delta(delta), 15)).0);
        let [stage] = &report.stages[..] else { panic!("{:?}", report.stages) };
        assert_eq!((stage.kind, stage.beta, stage.delta, stage.iterations), (StageKind::Named, beta, delta, 15));
    }
}

/// The rows that one step on the identity projects onto.
fn first_block(b: &[f64], settings: &Settings) -> Vec<usize> {
    let unit = |i: usize| (0..b.len()).map(|j| f64::from(i == j).into()).collect();
    let system = System { cols: b.len(), a: (0..b.len()).map(unit).collect(), b: b.iter().map(|b| b.into()).collect() };
    let (x, _) = system.solve(&steps(settings, 1));
    (0..b.len()).filter(|&i| x[i].re != 0.0).collect()
}

#[test]
fn selection_is_by_raw_residual_and_ties_go_to_the_lower_row() {
    assert_eq!(first_block(&[1.0, -2.0, 3.0, 2.0, -2.0], &Settings::new().method(Method::Bskm1).delta(3)), [1, 2, 3]);
    // Row 0 is much farther from its hyperplane, but row 1 has the larger residual.
    let a = vec![vec![0.01.into(), 0.0.into()], vec![0.0.into(), 100.0.into()]];
    let system = System { cols: 2, a, b: vec![1.0.into(), 2.0.into()] };
    let (x, _) = system.solve(&steps(&Settings::new().method(Method::Motzkin), 1));
    assert_near(&x, &[0.0.into(), 0.02.into()], 1e-15, "motzkin");
}

#[test]
fn bskm2_takes_the_worst_row_of_each_random_group() {
    // The largest of 6 rows always wins its group of 3. The other winner is the next row outside that group.
    let (trials, mut winners) = (2000, [0; 6]);
    for seed in 0..trials {
        let settings = Settings::new().method(Method::Bskm2).delta(2).seed(seed);
        let block = first_block(&[6.0, 5.0, 4.0, 3.0, 2.0, 1.0], &settings);
        assert_eq!((block.len(), block[0]), (2, 0));
        winners[block[1]] += 1;
    }
    for (count, chance) in winners.into_iter().zip([0.0, 0.6, 0.3, 0.1, 0.0, 0.0]) {
        assert!((f64::from(count) / trials as f64 - chance).abs() <= 0.25 * chance, "{winners:?}");
    }
}

#[test]
fn a_seed_gives_the_same_bits_on_any_use_of_a_solver() {
    let system = System::new::<f64>(1500, 150);
    let large = |projector| Settings::new().beta(900).delta(800).projector(projector);
    for settings in every_method().into_iter().chain([large(Projector::Cgls), large(Projector::Average)]) {
        let settings = steps(&settings, 4).seed(3).threads(3);
        system.stored(Storage::RowMajor, |a, b: &[f64]| {
            let mut solver = Solver::new(&a, &settings).unwrap();
            let first = solver.solve(b).unwrap().x;
            assert_eq!(first, solver.solve(b).unwrap().x, "{settings:?}");
            assert_eq!(first, Solver::new(&a, &settings).unwrap().solve(b).unwrap().x, "{settings:?}");
            let alone = Solver::new(&a, &settings.clone().threads(1)).unwrap().solve(b).unwrap().x;
            assert!(first.iter().zip(alone).all(|(first, alone)| (first - alone).abs() < 1e-10), "{settings:?}");
        });
    }
    let iterate = |seed| system.solve(&steps(&Settings::new().beta(20).delta(5).seed(seed), 4)).0;
    assert_ne!(iterate(1), iterate(2));
}

#[test]
fn data_far_from_one_is_solved_alike() {
    let system = System::new::<f64>(60, 12);
    let expected = Svd::new(&system.a).solve(&system.b);
    for (settings, scale) in every_method().iter().flat_map(|settings| [(settings, 1e-200), (settings, 1e200)]) {
        let scaled = |values: &Vec<Complex64>| values.iter().map(|value| value * scale).collect();
        let far = System { cols: 12, a: system.a.iter().map(scaled).collect(), b: scaled(&system.b) };
        assert_near(&far.solve(settings).0, &expected, 1e-6, (settings, scale));
    }
}
