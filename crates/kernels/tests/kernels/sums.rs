//! The sparse Hermitian product and the compensated pass, against plain loops and exact integers.

use num_complex::Complex64;
use rbskm_kernels::{Hermitian, Matrix, Random, Rows, Scalar, Simd, Team};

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
        starts[..n].iter().for_each(|&diagonal| values[diagonal as usize] = T::of(2.0));
        let x = random::<T>(n, 2);
        let (wide_x, mut expected) = (wide(&x), vec![Complex64::ZERO; n]);
        for (j, span) in starts.windows(2).enumerate() {
            for k in span[0] as usize..span[1] as usize {
                let (i, value) = (indices[k] as usize, values[k].cast::<Complex64>());
                expected[i] -= value * wide_x[j];
                expected[j] -= if i == j { Complex64::ZERO } else { value.conj() * wide_x[i] };
            }
        }
        let mut image = x.clone();
        let curvature =
            Hermitian::from_upper(&starts, &indices, &values).multiply(&mut Team::new(threads), &x, &mut image);
        assert_near(&image, &expected, &format!("order {n}"));
        let truth: f64 = wide_x.iter().zip(&expected).map(|(x, image)| -(x.conj() * image).re).sum();
        assert!((curvature / truth - 1.0).abs() < 1000.0 * T::EPSILON, "{curvature} {truth}");
    }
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
