//! The sparse Hermitian product, the narrow Gram matrix and the compensated pass, against plain loops and exact integers.

use num_complex::Complex64;
use rbskm_kernels::{Hermitian, Matrix, Random, Rows, Scalar, Simd, Team, Upper};

use crate::reference::{assert_near, for_each_scalar, random, wide};

fn hermitian<T: Scalar>() {
    for (n, threads) in [(1, 1), (7, 2), (513, 1), (20_003, 3)] {
        let dice = &mut Random::new(n as u64);
        let (mut starts, mut indices) = (vec![0], Vec::new());
        for j in 0..n {
            indices.push(j as u32);
            // The last column is full, and the others have up to five entries.
            let step = if j + 1 == n { 1 } else { 1 + j / (1 + dice.below(5)) };
            indices.extend((dice.below(step)..j).step_by(step).map(|i| i as u32));
            starts.push(indices.len() as u32);
        }
        let mut values = random::<T>(indices.len(), 1);
        starts[..n].iter().for_each(|&diagonal| values[diagonal as usize] = T::of(1.0));
        let x = random::<T>(n, 2);
        let upper = Upper { starts: &starts, indices: &indices, values: &values };
        let product = |x: &[Complex64]| {
            let mut image: Vec<Complex64> = x.iter().map(|x| -x).collect();
            for (j, k) in (0..n).flat_map(|j| upper.above(j).map(move |k| (j, k))) {
                let (i, value) = (indices[k] as usize, values[k].cast::<Complex64>());
                image[i] -= value * x[j];
                image[j] -= value.conj() * x[i];
            }
            image
        };
        let mut is_eliminated = vec![false; n];
        (0..n).for_each(|j| is_eliminated[j] = !indices[upper.above(j)].iter().any(|&i| is_eliminated[i as usize]));
        let team = &mut Team::new(threads);
        let matrix = Hermitian::new(upper, team, |_| is_eliminated.clone());
        let expected = product(&wide(&x));
        let mut image = x.clone();
        let curvature = matrix.multiply(team, &x, &mut image);
        assert_near(&image, &expected, &format!("order {n}"));
        let truth: f64 = wide(&x).iter().zip(&expected).map(|(x, image)| -(x.conj() * image).re).sum();
        assert!((curvature / truth - 1.0).abs() < 1000.0 * T::EPSILON, "{curvature} {truth}");

        // Once x is completed, the rows that the shorter product leaves out vanish.
        let mut completed = x.clone();
        matrix.complete(team, &mut completed);
        assert!((0..n).all(|j| is_eliminated[j] || completed[j] == x[j]));
        matrix.multiply_kept(team, &completed, &mut image);
        assert_near(&image, &product(&wide(&completed)), &format!("kept rows of order {n}"));
    }
}

fn narrow_gram<T: Scalar>() {
    for (m, n) in [(1, 1), (3, 5), (257, 2), (700, 13), (300, 18), (300, 63)] {
        let by_rows = random::<T>(m * n, 1);
        let by_columns: Vec<T> = (0..m * n).map(|k| by_rows[k % m * n + k / m]).collect();
        let b = random::<T>(m, 2);
        let own = m / 3..m;
        let (a, wide_b) = (wide(&by_rows), wide(&b));
        let entry = |i: usize, j: usize| own.clone().map(|k| a[k * n + i].conj() * a[k * n + j]).sum();
        let gram: Vec<Complex64> =
            (0..n * n).map(|k| if k % n >= k / n { entry(k % n, k / n) } else { 0.0.into() }).collect();
        let gradient: Vec<Complex64> =
            (0..n).map(|j| own.clone().map(|k| a[k * n + j].conj() * wide_b[k]).sum()).collect();
        for matrix in [Matrix::row_major(m, n, &by_rows), Matrix::col_major(m, n, &by_columns)] {
            let rows = Rows::new(matrix.unwrap(), Simd::best(), &mut Team::new(1)).unwrap();
            let mut found = (vec![T::Wide::ZERO; n * n], vec![T::Wide::ZERO; n]);
            rows.add_narrow_gram(own.clone(), Some(&b[own.clone()]), &mut found.0, &mut found.1);
            assert_near(&found.0, &gram, &format!("Gram matrix of {m}x{n}"));
            assert_near(&found.1, &gradient, &format!("gradient of {m}x{n}"));
        }
    }
}

#[test]
fn a_narrow_gram_matrix_is_that_of_plain_sums() {
    for_each_scalar!(narrow_gram);
}

#[test]
fn a_hermitian_product_has_both_triangles() {
    for_each_scalar!(hermitian);
}

#[test]
fn a_compensated_pass_keeps_what_cancels() {
    const M: usize = 2000;
    const N: usize = 5;
    let whole = |count, seed| {
        Vec::from_iter(random::<f64>(count, seed).into_iter().map(|value| (value * 2f64.powi(40)).round()))
    };
    let (half, x) = (whole(M * N, 1), whole(N, 2));
    let a = half.repeat(2);
    let exact =
        Vec::from_iter(a.chunks(N).map(|row| row.iter().zip(&x).map(|(&a, &x)| a as i128 * x as i128).sum::<i128>()));
    let team = &mut Team::new(2);
    let rows = Rows::new(Matrix::row_major(2 * M, N, &a).unwrap(), Simd::best(), team).unwrap();
    // The products have 80 bits. Without an offset, b cancels all but about the last 27 of their sum. With one, the
    // residuals of two equal rows cancel as far in the gradient. Plain sums would have no correct digit.
    for offset in [0, 3i128.pow(50)] {
        let b = Vec::from_iter(exact.iter().enumerate().map(|(i, sum)| (sum + [offset, -offset][i / M]) as f64));
        let r = Vec::from_iter(b.iter().zip(&exact).map(|(&b, sum)| b as i128 - sum));
        let sums = rows.compensated_pass(team, &b, &x);
        assert!(sums.residual.iter().zip(&r).all(|(&found, &r)| found == r as f64) && r.iter().any(|&r| r != 0));
        for (j, [real, _]) in sums.gradient.iter().enumerate() {
            let truth: i128 = half.chunks(N).enumerate().map(|(i, row)| row[j] as i128 * (r[i] + r[M + i])).sum();
            let error = (real.rounded() - truth as f64).abs();
            // The bound of Ogita, Rump and Oishi for a dot product of 2M terms.
            let terms: f64 = a.chunks(N).zip(&b).map(|(row, b)| (row[j] * b).abs()).sum();
            let bound = (M as f64 * f64::EPSILON).powi(2) * terms;
            assert!(error < bound && bound < 1e-4 * truth.abs() as f64, "column {j}, offset {offset}: {error} {bound}");
        }
    }
}
