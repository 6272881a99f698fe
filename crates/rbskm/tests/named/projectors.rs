//! With β = δ = m, one step from zero is the projector's answer for the whole matrix.

use rbskm::{Complex64, Method, Projector, Settings, Status, Weights};

use crate::Scalar;
use crate::reference::{Svd, Vector, adjoint_times, assert_near, dot, norm, plus, times, zeros};
use crate::system::{Storage, System, by_precision, for_each_scalar, steps};

fn one_step<T: Scalar>(system: &System, storage: Storage, settings: Settings) -> Vector {
    let (d, report) = system.solve_as::<T>(storage, &steps(&settings.method(Method::Rbk).beta(system.a.len()), 1));
    assert_eq!(report.iterations, 1);
    d
}

/// Blocks of every shape and defect, with right-hand sides that dependent rows cannot all meet.
fn blocks<T: Scalar>() -> Vec<(&'static str, System)> {
    let flat = System::new::<T>(7, 19);
    let mut with_gaps = flat.clone();
    with_gaps.a[2] = zeros(19);
    with_gaps.a.iter_mut().for_each(|row| row[3..9].fill(Complex64::ZERO));
    let blocks = [
        ("one row", flat.subset(&[3])),
        ("repeated rows", flat.subset(&[0, 1, 0, 2, 1, 0])),
        ("an empty row and empty columns", with_gaps),
        ("flat", flat),
        ("tall", System::new::<T>(23, 6)),
        ("one column", System::new::<T>(9, 1)),
        ("flat and dependent", System::of_rank::<T>(9, 14, 4)),
        ("square and dependent", System::of_rank::<T>(11, 11, 5)),
        ("tall and dependent", System::of_rank::<T>(70, 40, 13)),
    ];
    blocks.into_iter().map(|(name, system)| (name, system.with_noise::<T>(0.1))).collect()
}

#[test]
fn exact_projectors_match_the_svd() {
    fn check<T: Scalar>() {
        let projectors = [
            (Settings::new().projector(Projector::Qr), by_precision::<T>(1e-12, 1e-5)),
            (Settings::new().projector(Projector::Cholesky), by_precision::<T>(1e-4, 1e-4)),
            (Settings::new().projector(Projector::Cgls).inner_iter(500), by_precision::<T>(1e-11, 1e-4)),
        ];
        for (name, block) in blocks::<T>() {
            let svd = Svd::new(&block.a);
            for ((settings, tolerance), storage) in
                projectors.iter().flat_map(|projector| [(projector, Storage::RowMajor), (projector, Storage::Csr)])
            {
                let (d, case) = (one_step::<T>(&block, storage, settings.clone()), (name, T::EPSILON, settings));
                assert_near(&d, &svd.solve(&block.b), *tolerance, case);
                assert_near(&d, &svd.in_row_space(&d), by_precision::<T>(1e-12, 1e-4), case);
            }
        }
    }
    for_each_scalar!(check);
}

#[test]
fn qr_keeps_small_directions_beside_repeated_rows() {
    for exponent in 5..=10 {
        let mut block = System::new::<f64>(12, 30).subset(&[0, 1, 2, 3, 0, 1, 2, 3, 0, 1, 4, 5, 6]);
        for row in &mut block.a[10..] {
            row.iter_mut().for_each(|value| *value *= 0.1f64.powi(exponent));
        }
        let block = System::planted::<f64>(block.a);
        let d = one_step::<f64>(&block, Storage::RowMajor, Settings::new());
        assert_near(&d, &Svd::new(&block.a).solve(&block.b), 1e-4, exponent);
    }
}

#[test]
fn a_block_of_empty_rows_moves_nothing() {
    let mut system = System::new::<f64>(6, 4).with_noise::<f64>(1.0);
    system.a[..5].fill(zeros(4));
    (system.a[5], system.b[5]) = (vec![1.0.into(); 4], 1e-3.into());
    for &projector in Projector::ALL {
        for (storage, delta) in [(Storage::RowMajor, 1), (Storage::RowMajor, 3), (Storage::Csr, 1), (Storage::Csr, 3)] {
            let settings = Settings::new().method(Method::Bskm1).delta(delta).projector(projector);
            let (x, report) = system.solve_as::<f64>(storage, &steps(&settings, 3));
            assert_eq!((x, report.status), (zeros(4), Status::IterationLimit), "{projector}");
        }
    }
}

#[test]
fn truncated_cgls_minimises_over_the_krylov_space() {
    let block = System::new::<Complex64>(12, 20);
    let cgls = |settings: Settings| one_step::<Complex64>(&block, Storage::Csr, settings.projector(Projector::Cgls));
    let gradient = adjoint_times(&block.a, &block.b);
    let (mut basis, mut iterates) = (vec![gradient.clone()], vec![]);
    for iterations in 1..=5 {
        let images: Vec<Vector> = block.a.iter().map(|row| times(&basis, row)).collect();
        let weights = Svd::new(&images).solve(&block.b);
        let expected = basis.iter().zip(weights).fold(zeros(20), |d, (v, weight)| plus(&d, weight, v));
        iterates.push(cgls(Settings::new().inner_iter(iterations)));
        assert_near(&iterates[iterations - 1], &expected, 1e-8, iterations);
        basis.push(adjoint_times(&block.a, &times(&block.a, &basis[iterations - 1])));
    }
    assert_eq!(cgls(Settings::new()), iterates[4]);
    let has_fallen = |d: &&Vector| norm(&adjoint_times(&block.a, &block.residual(d))) <= 0.2 * norm(&gradient);
    assert_eq!(Some(&cgls(Settings::new().inner_tol(0.2))), iterates[..4].iter().find(has_fallen));
}

#[test]
fn the_average_is_that_of_remark_2() {
    fn check<T: Scalar>() {
        let tolerance = by_precision::<T>(1e-13, 1e-5);
        for (rows, weights) in [(1, Weights::Uniform), (6, Weights::Uniform), (6, Weights::RowNorm)] {
            let block = System::new::<T>(rows, 15);
            let weight = |row: &Vector| match weights {
                Weights::Uniform => 1.0 / rows as f64,
                _ => (norm(row) / norm(&block.a.concat())).powi(2),
            };
            let y: Vector = block.a.iter().zip(&block.b).map(|(row, r)| weight(row) * r / dot(row, row)).collect();
            let direction = adjoint_times(&block.a, &y);
            let nearest = dot(&direction, &Svd::new(&block.a).solve(&block.b)) / dot(&direction, &direction);
            let settings = Settings::new().projector(Projector::Average).weights(weights);
            for (settings, length) in [(settings.clone().step_length(1.5), 1.5), (settings, nearest.re)] {
                let d = one_step::<T>(&block, Storage::Csr, settings);
                assert_near(&d, &plus(&zeros(15), length, &direction), tolerance, (rows, weights, length));
            }
        }
    }
    for_each_scalar!(check);
}
