//! What is written reads back bit for bit.

use num_complex::Complex;
use rand::RngExt;
use rbskm_io::{Layout, Matrix, Pattern, Values};

use crate::support::*;

/// 120 values of each element type: the awkward ones, then random bit patterns.
fn values() -> [Values; 4] {
    let mut rng = rng(2);
    let mut doubles =
        vec![-0.0, 0.0, 5e-324, f64::MAX, f64::MIN, f64::MIN_POSITIVE, 1e23, 0.1, 1.234, 1e16, -1.0, -0.0];
    let mut singles = vec![-0.0, 0.0, 1e-45, f32::MAX, f32::MIN, f32::MIN_POSITIVE, 7.038531e-26, 0.1, 1.0, -0.0];
    doubles.extend((0..300).map(|_| f64::from_bits(rng.random())).filter(|value| value.is_finite()));
    singles.extend((0..300).map(|_| f32::from_bits(rng.random())).filter(|value| value.is_finite()));
    fn pairs<T: Copy>(parts: &[T]) -> Vec<Complex<T>> {
        parts.chunks(2).take(120).map(|pair| Complex::new(pair[0], pair[1])).collect()
    }
    [doubles[..120].to_vec().into(), singles[..120].to_vec().into(), pairs(&doubles).into(), pairs(&singles).into()]
}

fn bits(matrix: &Matrix) -> Vec<Vec<[u64; 2]>> {
    dense_rows(matrix).iter().map(|row| row.iter().map(|z| [z.re.to_bits(), z.im.to_bits()]).collect()).collect()
}

#[test]
fn every_type_layout_and_format() {
    let narrow = Pattern { starts: vec![0, 70, 70, 120], columns: (0..70).chain(40..90).collect() };
    let wide = Pattern { starts: vec![0, 0, 120], columns: (5..125).collect() };
    let layouts = [
        (40, 3, Layout::RowMajor),
        (60, 2, Layout::ColumnMajor),
        (120, 1, Layout::ColumnMajor),
        (1, 120, Layout::RowMajor),
        (3, 100, Layout::Csr32(narrow)),
        (2, 125, Layout::Csr64(wide)),
    ];
    for values in values() {
        for (rows, cols, layout) in &layouts {
            let matrix = Matrix::new(*rows, *cols, layout.clone(), values.clone()).unwrap();
            for name in ["a.mtx", "a.MTX.gz", "a.csv", "a.tsv.gz", "a.txt", "a.npy", "a.npz", "a.mat"] {
                let back = File::of_matrix(name, &matrix).reader().matrix().unwrap();
                let (case, element) = (format!("{name}, {rows}×{cols}"), back.matrix.element_type());
                assert_eq!(bits(&back.matrix), bits(&matrix), "{case}");
                assert_eq!(back.notes, [""; 0], "{case}");
                assert_eq!(element.is_complex(), matrix.element_type().is_complex(), "{case}");
                let keeps_type = name.contains(".np") || name == "a.mat" && !matrix.is_sparse();
                assert!(!keeps_type || element == matrix.element_type(), "{case}");
            }
        }
    }
}

#[test]
fn sparse_formats_keep_the_pattern_with_its_stored_zeros() {
    let layout = Layout::Csr32(Pattern { starts: vec![0, 0, 2], columns: vec![0, 2] });
    let matrix = Matrix::new(2, 4, layout, vec![0.0, 1.0]).unwrap();
    for name in ["a.mtx", "a.npz", "a.mat"] {
        assert_eq!(File::of_matrix(name, &matrix).reader().matrix().unwrap().matrix, matrix);
    }
}
