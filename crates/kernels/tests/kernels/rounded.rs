//! Copies in fixed point, against plain loops on the rows that they stand for.

use num_complex::Complex64;
use rbskm_kernels::{Matrix, Pass, Precision, Rounded, Rows, Scalar, Simd, Start, Team, Workers};

use crate::reference::{add_conjugate, for_each_scalar, product, random, square, wide};

/// −AᴴAx and ‖Ax‖².
fn plain(a: &[Complex64], x: &[Complex64]) -> (Vec<Complex64>, f64) {
    let mut image = vec![Complex64::ZERO; x.len()];
    let products: Vec<Complex64> = a.chunks(x.len()).map(|row| product(row, x)).collect();
    a.chunks(x.len()).zip(&products).for_each(|(row, product)| add_conjugate(-product, row, &mut image));
    (image, square(&products))
}

/// The distance over the length of what is `expected`.
fn error(found: &[Complex64], expected: &[Complex64]) -> f64 {
    let difference: Vec<Complex64> = found.iter().zip(expected).map(|(found, expected)| found - expected).collect();
    (square(&difference) / square(expected)).sqrt()
}

fn on_each_set<T: Scalar>() {
    let (m, n) = (11, 96);
    let precision = if T::EPSILON > f64::EPSILON { Precision::Bits16 } else { Precision::Bits32 };
    let stride = n * size_of::<T>() / 2 / size_of::<i32>();
    let mut a = random::<T>(m * n, 1);
    a[n..2 * n].fill(T::ZERO);
    // The largest parts of a row must not wrap around, whatever their sign.
    a[2 * n] = T::of(2.0 - T::EPSILON);
    a[3 * n] = T::of(-2.0 - 1e-8);
    let x = random::<T>(n, 2);
    let (expected, expected_square) = plain(&wide(&a), &wide(&x));
    for &simd in Simd::available() {
        let kernels = T::kernels(simd);
        let mut words = vec![0; m * stride];
        let parts: Vec<f64> = bytemuck::cast_slice::<T, T::Part>(&a).iter().map(|part| part.re()).collect();
        let ones = vec![1.0; parts.len() / m];
        let rows = parts.chunks(ones.len()).zip(words.chunks_mut(stride));
        let units: Vec<f64> = rows.map(|(row, words)| kernels.round(row, &ones, words)).collect();
        let mut image = vec![T::ZERO; n];
        let found_square = kernels.multiply_rounded(&words, &units, &x, &mut image);
        let errors = [error(&wide(&image), &expected), (found_square / expected_square - 1.0).abs()];
        assert!(errors.iter().all(|&error| error < 2.0 * precision.rounding()), "{}: {errors:?}", simd.name());
    }
}

#[test]
fn a_product_is_as_near_as_the_words_allow() {
    for_each_scalar!(on_each_set);
}

fn of_any_storage<T: Scalar>() {
    for (m, n, threads) in [(1, 1, 1), (7, 5, 2), (2500, 67, 3)] {
        // Columns of very different lengths, and rows of different weights.
        let scale: Vec<f64> = (0..n).map(|j| 10f64.powi(j as i32 % 7 - 3)).collect();
        let roots: Vec<f64> = (0..m).map(|i| [1.0, 0.0, 3.0][i % 3]).collect();
        let even = random::<T>(m * n, 3);
        let by_rows: Vec<T> = (0..m * n).map(|k| even[k].times(scale[k % n].recip())).collect();
        let by_columns: Vec<T> = (0..m * n).map(|k| by_rows[k % m * n + k / m]).collect();
        let starts: Vec<usize> = (0..=m).map(|i| i * n).collect();
        let columns: Vec<usize> = (0..m * n).map(|k| k % n).collect();
        let x: Vec<T> = random::<T>(n, 4).iter().zip(&scale).map(|(x, &scale)| x.times(scale)).collect();
        let weighted: Vec<Complex64> = wide(&by_rows).iter().enumerate().map(|(k, a)| a * roots[k / n]).collect();
        let (expected, expected_square) = plain(&weighted, &wide(&x));
        let scaled = |v: &[Complex64]| -> Vec<Complex64> { v.iter().zip(&scale).map(|(v, scale)| v * scale).collect() };
        let storages = [
            Matrix::row_major(m, n, &by_rows),
            Matrix::col_major(m, n, &by_columns),
            Matrix::csr(m, n, &starts, &columns, &by_rows),
        ];
        for (storage, matrix) in storages.into_iter().enumerate() {
            let workers = &mut Workers::new(Team::new(threads));
            let mut a = Rows::new(matrix.unwrap(), Simd::best(), &mut workers.team).unwrap();
            a.set_roots(roots.clone().into());
            for precision in [Precision::Bits16, Precision::Bits32] {
                let mut copy = Rounded::new(&a, precision, &scale);
                a.pass(workers, Pass { rounded: Some(copy.unwritten()), ..Pass::new(Start::Zero, None) });
                let mut image = vec![T::ZERO; n];
                let found_square = copy.multiply(&mut workers.team, &x, &mut image);
                let allowed = 2.0 * (precision.rounding() + T::EPSILON);
                let case = format!("{m}×{n}, storage {storage}, {precision:?}");
                assert!(error(&scaled(&wide(&image)), &scaled(&expected)) < allowed, "{case}");
                assert!((found_square / expected_square - 1.0).abs() < allowed, "{case}");
                let of_all = scaled_square(&weighted, &scale);
                let stated = (copy.error_square(&scale) / of_all).sqrt() / precision.rounding();
                assert!((0.25..1.0).contains(&stated), "{case}: {stated}");
            }
        }
    }
}

fn scaled_square(a: &[Complex64], scale: &[f64]) -> f64 {
    a.iter().zip(scale.iter().cycle()).map(|(a, scale)| (a * scale).norm_sqr()).sum()
}

#[test]
fn a_pass_copies_weighted_rows_of_any_storage() {
    for_each_scalar!(of_any_storage);
}
