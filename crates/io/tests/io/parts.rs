//! Reading only the shape, or only some rows.

use std::ops::Range;

use rbskm_io::{Layout, Matrix, Pattern, Reader};
use zip::CompressionMethod::Stored;

use crate::allocator::with_peak;
use crate::petsc::USUAL;
use crate::support::*;
use crate::{mapped, market, numpy};

fn numbers(count: usize) -> Vec<f64> {
    (0..count).map(|at| at as f64).collect()
}

fn counting(rows: usize, cols: usize, layout: Layout) -> Matrix {
    Matrix::new(rows, cols, layout, numbers(rows * cols)).unwrap()
}

/// A PETSc matrix whose row i has i mod `cols` entries.
fn petsc_steps(rows: i64, cols: i64) -> Vec<u8> {
    let lengths: Vec<i64> = (0..rows).map(|row| row % cols).collect();
    let columns: Vec<i64> = lengths.iter().flat_map(|&length| 0..length).collect();
    USUAL.sparse(cols, &lengths, &columns, &numbers(columns.len()))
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
        File::new("stored.npz", numpy::npz_with(Stored, &mapped::steps(300, "<i8", "<f4"))),
        File::new("deflated.npz", numpy::npz(&mapped::steps(300, "<i4", "<f8"))),
        File::of_matrix("dense.npz", &counting(300, 7, Layout::ColumnMajor)),
        File::new("sparse.petsc", petsc_steps(300, 7)),
        File::new("dense.petsc.gz", gzip(USUAL.dense(300, 7, &numbers(2100)))),
        File::new("vector.petsc", USUAL.vector(&numbers(300))),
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

/// Those of all of `count` parts, which must follow each other from the first row to the last.
#[track_caller]
pub fn balanced_ranges(file: &File, count: usize) -> Option<Vec<Range<usize>>> {
    let (rows, _) = file.reader().shape().ok()?;
    let ranges: Vec<_> =
        (0..count).map(|index| file.reader().balanced_rows(index, count).ok()?).collect::<Option<_>>()?;
    assert_eq!((ranges[0].start, ranges[count - 1].end), (0, rows));
    assert!(ranges.iter().all(|range| range.start <= range.end), "{ranges:?}");
    assert!(ranges.windows(2).all(|pair| pair[0].end == pair[1].start), "{ranges:?}");
    Some(ranges)
}

/// Long rows above a diagonal, as in a fit with a penalty.
#[test]
fn balanced_parts_hold_equal_work() {
    let lengths = [vec![37; 40], vec![1; 200]].concat();
    let columns: Vec<i64> = lengths.iter().flat_map(|&length| 0..length).collect();
    let starts: Vec<i64> = (0..=lengths.len()).map(|row| lengths[..row].iter().sum()).collect();
    let members = mapped::csr("<i4", "<f8", &starts, &columns);
    for file in [
        File::new("a.petsc", USUAL.sparse(50, &lengths, &columns, &numbers(columns.len()))),
        File::new("stored.npz", numpy::npz_with(Stored, &members)),
        File::new("deflated.npz", numpy::npz(&members)),
    ] {
        // The long rows cost 40 each and the short ones 4, which makes 2400.
        assert_eq!(balanced_ranges(&file, 2).unwrap(), [0..30, 30..240]);
        assert_eq!(balanced_ranges(&file, 6).unwrap(), [0..10, 10..20, 20..30, 30..40, 40..140, 140..240]);
        assert!([1, 7, 300].iter().all(|&count| balanced_ranges(&file, count).is_some()));
    }
    for file in [
        File::of_matrix("dense.npz", &counting(30, 7, Layout::RowMajor)),
        File::new("dense.petsc", USUAL.dense(30, 7, &numbers(210))),
        File::new("general.mtx", random_entries(30, 20, 200, false).0),
    ] {
        assert_eq!(file.reader().balanced_rows(0, 2).unwrap(), None);
    }
}

#[test]
fn memory_goes_only_to_the_kept_rows() {
    /// Each whole matrix takes 8 MB or more. The buffers, which are the same for any range, cancel out.
    const SAVED_BYTES: usize = 7_900_000;
    let rows = 1000;
    let line = |at| format!("{} {} 0.12345678901234567\n", at % rows + 1, at / rows + 1);
    let full =
        Pattern { starts: (0..=1000).map(|row| 700 * row).collect(), columns: Vec::from_iter(0..700).repeat(rows) };
    let entries: String = (0..700 * rows).map(line).collect();
    for file in [
        File::new("sparse.mtx", market::file("matrix coordinate real general", &format!("1000 700 700000\n{entries}"))),
        File::new(
            "array.mtx",
            market::file("matrix array real general", &format!("1000 1000\n{}", "1\n".repeat(1_000_000))),
        ),
        File::of_matrix("c.npy", &counting(rows, 1000, Layout::RowMajor)),
        File::of_matrix("fortran.npy", &counting(rows, 1000, Layout::ColumnMajor)),
        File::new(
            "sparse.petsc",
            USUAL.sparse(700, &[700; 1000], &Vec::from_iter(0..700).repeat(rows), &numbers(700_000)),
        ),
        File::of_matrix("sparse.npz", &Matrix::new(rows, 700, Layout::Csr32(full), numbers(700_000)).unwrap()),
        File::new("dense.petsc", USUAL.dense(1000, 1000, &numbers(1_000_000))),
    ] {
        let [none, ten, all] =
            [0..0, 500..510, 0..rows].map(|kept| with_peak(1 << 30, || file.reader().rows(kept).unwrap()).1);
        assert!(ten - none < all / 50 && none + SAVED_BYTES < all, "{none}, {ten}, {all} for {:?}", file.path);
        assert!(with_peak(1 << 30, || file.reader().shape().unwrap()).1 < 1 << 16);
    }
}

#[test]
fn a_petsc_system_gives_the_same_rows_of_b_and_reads_no_others() {
    let with_b = |b: &[f64]| File::new("system", [petsc_steps(4, 3), USUAL.vector(b)].concat());
    let file = with_b(&[5.0, 6.0, 7.0, f64::NAN]);
    let part = file.reader().system_rows(1..3).unwrap();
    assert_values(&part.matrix, "0 0 0; 1 2 0");
    assert_values(&part.rhs.unwrap(), "6; 7");
    assert_eq!(file.reader().system_rows(4..4).unwrap().rhs.unwrap().rows(), 0);
    assert_refused(file.reader().system_rows(2..4), "right-hand side, the entry in row 4");
    assert_refused(with_b(&[1.0; 5]).reader().system_rows(0..2), "must have 4 rows, not 5");
}

#[test]
fn the_rows_of_vectors_come_from_any_file() {
    for file in [
        File::new("column.npy", numpy::doubles("3,", &[f64::NAN, 6.0, 7.0])),
        File::new("row.npy", numpy::doubles("1, 3", &[5.0, 6.0, 7.0])),
        File::new("b.csv", "5\n6\n7\n"),
        File::new("system.petsc", [petsc_steps(3, 3), USUAL.vector(&[f64::NAN, 6.0, 7.0])].concat()),
    ] {
        assert_values(&file.reader().vector_rows("b", 3, 1..3).unwrap().matrix, "6; 7");
        assert!(file.reader().vector_rows("b", 4, 1..3).is_err());
    }
}

#[test]
fn faults_keep_the_row_numbers_of_the_file() {
    let file = File::new("b.npy", numpy::doubles("3,", &[1.0, 2.0, f64::NAN]));
    assert_refused(file.reader().rows(1..3), "row 3, column 1");
    assert_refused(File::new("a.csv", "1\n").reader().shape(), "convert it to .npy or .mtx");
    assert_refused(
        File::new("a.npz", numpy::npz(&numpy::sparse_forms()[2])).reader().rows(0..1),
        "save the matrix as CSR",
    );
    assert_refused(Reader::new("-").rows(0..1), "standard input cannot be read in parts");
}
