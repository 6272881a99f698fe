//! Reading only the shape, or only some rows.

use rbskm_io::{Layout, Matrix, Reader};

use crate::allocator::with_peak;
use crate::support::*;
use crate::{market, numpy};

fn counting(rows: usize, cols: usize, layout: Layout) -> Matrix {
    Matrix::new(rows, cols, layout, (0..rows * cols).map(|at| at as f64).collect::<Vec<_>>()).unwrap()
}

#[test]
fn any_range_is_those_rows_of_the_whole() {
    let values: Vec<String> = (1..=300 * 301 / 2).map(|value| format!("{value}\n")).collect();
    for file in [
        File::new("general.mtx", random_entries(300, 20, 2000, false).0),
        File::new("symmetric.mtx.gz", gzip(random_entries(300, 300, 2000, true).0)),
        File::new("packed.mtx", market::file("matrix array real symmetric", &format!("300 300\n{}", values.concat()))),
        File::of_matrix("array.mtx", &counting(300, 7, Layout::RowMajor)),
        File::of_matrix("c.npy", &counting(300, 7, Layout::RowMajor)),
        File::of_matrix("fortran.npy", &counting(300, 7, Layout::ColumnMajor)),
        File::of_matrix("vector.npy", &counting(300, 1, Layout::ColumnMajor)),
        File::new("bytes.npy.gz", gzip(numpy::npy("|u1", true, "300, 2", &values.concat().as_bytes()[..600]))),
    ] {
        let whole = file.reader().matrix().unwrap().matrix;
        assert_eq!(file.reader().shape().unwrap(), (300, whole.cols()));
        for range in [0..300, 0..1, 97..230, 299..300, 5..5, 300..300] {
            let part = file.reader().rows(range.clone()).unwrap().matrix;
            assert_eq!((part.cols(), part.is_sparse()), (whole.cols(), whole.is_sparse()));
            assert!(dense_rows(&part) == dense_rows(&whole)[range.clone()], "{range:?} of {:?}", file.path);
        }
        assert_refused(file.reader().rows(0..301), "not a range of the 300 rows");
    }
}

#[test]
fn memory_goes_only_to_the_kept_rows() {
    /// Each whole matrix takes 8 MB or more. The buffers, which are the same for any range, cancel out.
    const SAVED_BYTES: usize = 7_900_000;
    let rows = 1000;
    let line = |at| format!("{} {} 0.12345678901234567\n", at % rows + 1, at / rows + 1);
    let entries: String = (0..700 * rows).map(line).collect();
    for file in [
        File::new("sparse.mtx", market::file("matrix coordinate real general", &format!("1000 700 700000\n{entries}"))),
        File::new(
            "array.mtx",
            market::file("matrix array real general", &format!("1000 1000\n{}", "1\n".repeat(1_000_000))),
        ),
        File::of_matrix("c.npy", &counting(rows, 1000, Layout::RowMajor)),
        File::of_matrix("fortran.npy", &counting(rows, 1000, Layout::ColumnMajor)),
    ] {
        let [none, ten, all] =
            [0..0, 500..510, 0..rows].map(|kept| with_peak(1 << 30, || file.reader().rows(kept).unwrap()).1);
        assert!(ten - none < all / 50 && none + SAVED_BYTES < all, "{none}, {ten}, {all} for {:?}", file.path);
        assert!(with_peak(1 << 30, || file.reader().shape().unwrap()).1 < 1 << 16);
    }
}

#[test]
fn faults_keep_the_row_numbers_of_the_file() {
    let file = File::new("b.npy", numpy::doubles("3,", &[1.0, 2.0, f64::NAN]));
    assert_refused(file.reader().rows(1..3), "row 3, column 1");
    assert_refused(File::new("a.csv", "1\n").reader().shape(), "convert it to .npy or .mtx");
    assert_refused(Reader::new("-").rows(0..1), "standard input cannot be read in parts");
}
