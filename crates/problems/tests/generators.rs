//! Each generator's promises, recomputed from the entries it returns.

use std::f64::consts::PI;
use std::ops::Range;

use rbskm_problems::{
    Error, Matrix, Scan, System, dense_conditioned, gaussian, grid, panel, ratings, sparse_rows, spline, sprandn, table,
};

fn dense_rows(system: &System) -> Vec<Vec<f64>> {
    match &system.a {
        Matrix::Dense(values) => values.chunks(system.cols).map(<[f64]>::to_vec).collect(),
        Matrix::Sparse(csr) => {
            let expand = |bounds: &[u32]| {
                let entries = bounds[0] as usize..bounds[1] as usize;
                assert!(csr.columns[entries.clone()].is_sorted_by(|a, b| a < b));
                let mut row = vec![0.0; system.cols];
                entries.for_each(|entry| row[csr.columns[entry] as usize] = csr.values[entry]);
                row
            };
            csr.starts.windows(2).map(expand).collect()
        }
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn nonzeros(row: &[f64]) -> usize {
    row.iter().filter(|&&value| value != 0.0).count()
}

/// By one-sided Jacobi, largest first.
fn singular_values(system: &System) -> Vec<f64> {
    let mut v = dense_rows(system);
    if system.rows > system.cols {
        v = (0..system.cols).map(|j| v.iter().map(|row| row[j]).collect()).collect();
    }
    for _ in 0..30 {
        for i in 0..v.len() {
            let (earlier, rest) = v.split_at_mut(i);
            for p in earlier {
                let q = &mut rest[0];
                let (sin, cos) = (0.5 * (2.0 * dot(p, q)).atan2(dot(p, p) - dot(q, q))).sin_cos();
                p.iter_mut().zip(q).for_each(|(p, q)| (*p, *q) = (cos * *p + sin * *q, cos * *q - sin * *p));
            }
        }
    }
    let mut values: Vec<f64> = v.iter().map(|v| dot(v, v).sqrt()).collect();
    values.sort_by(|a, b| b.total_cmp(a));
    values
}

#[test]
fn b_is_a_times_the_planted_x() {
    let scan = Scan::new(9, 7).unwrap().system(..);
    let others = [gaussian(9, 4, 1, ..), sparse_rows(9, 6, 2, 1, ..), sprandn(9, 30, 0.3, 5.0, 1)];
    for system in others.into_iter().chain([scan, dense_conditioned(7, 9, 10.0, 1)]).map(Result::unwrap) {
        assert!(nonzeros(&system.b) > 0);
        for (row, b) in dense_rows(&system).iter().zip(&system.b) {
            assert!((dot(row, &system.x) - b).abs() < 1e-13);
        }
    }
}

#[test]
fn a_range_equals_those_rows_of_the_whole() {
    type Generator = fn(Range<usize>) -> Result<System, Error>;
    let generators: [Generator; 3] =
        [|r| gaussian(60, 7, 3, r), |r| sparse_rows(60, 40, 5, 3, r), |r| Scan::new(8, 5)?.system(r)];
    for generate in generators {
        let whole = generate(0..60).unwrap();
        for range in [0..1, 13..41, 59..60, 60..60] {
            let part = generate(range.clone()).unwrap();
            assert_eq!(dense_rows(&part), dense_rows(&whole)[range.clone()]);
            assert_eq!((&part.b[..], &part.x), (&whole.b[range], &whole.x));
        }
        assert!(generate(0..61).is_err());
    }
}

#[test]
fn gaussian_entries_are_standard_and_follow_the_seed() {
    let all = dense_rows(&gaussian(400, 100, 1, ..).unwrap()).concat();
    assert!((all.iter().sum::<f64>() / 4e4).abs() < 0.02);
    assert!((dot(&all, &all) / 4e4 - 1.0).abs() < 0.03);
    assert!((dot(&all, &all[100..]) / 4e4).abs() < 0.02, "neighbouring rows are correlated");
    let other = dense_rows(&gaussian(400, 100, 2, ..).unwrap()).concat();
    assert!((dot(&all, &other) / 4e4).abs() < 0.02, "neighbouring seeds are correlated");
}

#[test]
fn sparse_rows_have_the_asked_length() {
    for per_row in [1, 7, 20] {
        assert!(dense_rows(&sparse_rows(50, 20, per_row, 0, ..).unwrap()).iter().all(|row| nonzeros(row) == per_row));
    }
}

#[test]
fn condition_number_and_density_are_those_asked() {
    for (rows, cols, density) in [(200, 20, 0.2), (15, 90, 0.1), (25, 25, 1.0), (31, 30, 0.04), (2, 3, 1.0)] {
        for condition in [1.0, 1.25, 1e8] {
            let sparse = sprandn(rows, cols, density, condition, 5).unwrap();
            let dense = dense_conditioned(rows, cols, condition, 5).unwrap();
            let wanted = (density * (rows * cols) as f64).round() as usize;
            let Matrix::Sparse(csr) = &sparse.a else { panic!("sprandn is sparse") };
            assert!((wanted..wanted + rows.min(cols)).contains(&csr.values.len()));
            assert_eq!(nonzeros(&dense_rows(&dense).concat()), rows * cols);
            for system in [sparse, dense] {
                let values = singular_values(&system);
                assert!((values[0] - 1.0).abs() < 1e-12);
                assert!((values[values.len() - 1] * condition - 1.0).abs() < 1e-6, "{rows}×{cols}: {values:?}");
            }
        }
    }
}

#[test]
fn each_ray_sums_to_its_chord_of_the_square() {
    for (size, angles) in [(1, 4), (8, 12), (13, 7)] {
        let system = Scan::new(size, angles).unwrap().system(..).unwrap();
        let (rays, half) = (system.rows / angles, size as f64 / 2.0);
        for (i, row) in dense_rows(&system).iter().enumerate() {
            let (sin, cos) = (PI * (i / rays) as f64 / angles as f64).sin_cos();
            let offset = (i % rays) as f64 - (rays - 1) as f64 / 2.0;
            let slab = |at: f64, step: f64| ((-half - at) / step.abs(), (half - at) / step.abs());
            let (x, y) = (slab(-offset * cos, sin), slab(offset * sin * cos.signum(), cos));
            let chord = (x.1.min(y.1) - x.0.max(y.0)).max(0.0);
            assert!((row.iter().sum::<f64>() - chord).abs() < 1e-8, "ray {i} of {size}, {angles}");
            for pixel in (0..size * size).filter(|&pixel| row[pixel] != 0.0) {
                let (x, y) = ((pixel % size) as f64 + 0.5 - half, half - 0.5 - (pixel / size) as f64);
                assert!((x * cos + y * sin - offset).abs() < 0.71, "ray {i} is too far from pixel {pixel}");
            }
        }
        assert!(system.x.iter().all(|value| (0.0..=1.0).contains(value)));
    }
}

#[test]
fn noise_has_the_asked_norm() {
    let clean = gaussian(50, 5, 1, ..).unwrap();
    let noisy = clean.clone().with_noise(0.01, 1).unwrap();
    let noise: Vec<f64> = noisy.b.iter().zip(&clean.b).map(|(noisy, clean)| noisy - clean).collect();
    assert!(((dot(&noise, &noise) / dot(&clean.b, &clean.b)).sqrt() - 0.01).abs() < 1e-12);
    for level in [-1.0, f64::NAN, f64::INFINITY] {
        assert!(clean.clone().with_noise(level, 1).is_err());
    }
}

#[test]
fn bad_arguments_are_named() {
    let huge = usize::MAX;
    for (result, cause) in [
        (gaussian(0, 3, 0, ..), "at least one row"),
        (gaussian(huge, huge, 0, ..), "too large"),
        (gaussian(1 << 24, 1 << 24, 0, ..), "GB of memory"),
        (gaussian(5, huge, 0, 0..0), "too large"),
        (sparse_rows(5, 3, 4, 0, ..), "entries per row"),
        (sparse_rows(huge, 3, 1, 0, ..), "too large"),
        (sprandn(9, 9, f64::NAN, 2.0, 0), "density"),
        (sprandn(9, 9, 0.01, 2.0, 0), "full rank"),
        (sprandn(9, 9, 0.5, 0.8, 0), "condition number"),
        (sprandn(huge, huge, 0.5, 2.0, 0), "too large"),
        (dense_conditioned(9, 1, 2.0, 0), "single row or column"),
        (dense_conditioned(huge, 2, 2.0, 0), "too large"),
        (Scan::new(huge, 1).and_then(|scan| scan.system(..)), "too large"),
        (Scan::new(60_000, 60_000).and_then(|scan| scan.system(..)), "too large"),
    ] {
        let message = result.unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

fn nullity(system: &System) -> usize {
    let values = singular_values(system);
    system.cols - values.iter().filter(|&&value| value > 1e-10 * values[0]).count()
}

#[test]
fn the_structures_have_their_shapes_and_null_spaces() {
    let table = [
        (table(200, 3, 4, 1), (200, 7), 4, 0),
        (panel(60, 3, 4, 2, 1), (240, 69), 5, 2),
        (ratings(400, 6, 5, 1), (400, 11), 2, 1),
        (grid(&[4, 3, 2], 1), (18 + 16 + 12, 24), 2, 1),
        (spline(100, 6, 1), (100 + 48, 36), 16, 0),
    ];
    for (system, shape, entries, expected) in table {
        let system = system.unwrap();
        assert_eq!(((system.rows, system.cols), nonzeros(&dense_rows(&system)[0])), (shape, entries));
        assert_eq!(nullity(&system), expected, "{shape:?}");
    }
    let sums = dense_rows(&spline(100, 6, 2).unwrap()).into_iter().map(|row| row.iter().sum::<f64>());
    assert!(sums.enumerate().all(|(i, sum)| (sum - f64::from(i < 100)).abs() < 1e-14));
}

#[test]
fn structures_that_are_empty_or_huge_are_refused() {
    let empty = [table(5, 1, 0, 0), panel(5, 0, 2, 1, 0), ratings(0, 1, 1, 0), grid(&[4, 0], 0), spline(9, 3, 0)];
    assert!(empty.iter().all(|made| matches!(made, Err(Error::Argument(_)))));
    let most = usize::MAX;
    let huge = [
        table(9, most, most, 0),
        panel(most, 1, most, 1, 0),
        ratings(1, most, most, 0),
        grid(&[most; 3], 0),
        spline(1, most, 0),
    ];
    assert!(huge.iter().all(|made| matches!(made, Err(Error::TooLarge(_)))));
}
