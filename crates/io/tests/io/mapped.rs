//! Matrices that stay in their files.

use num_complex::Complex64;
use rbskm_io::{Error, ErrorKind, Layout, Mapped, Matrix};
use zip::CompressionMethod::Stored;

use crate::allocator::with_peak;
use crate::numpy::{Members, doubles, npy, npz, npz_with, sparse_forms};
use crate::support::*;

/// All rows, with duplicates summed.
pub fn rows_of(mapped: &Mapped) -> Result<Vec<Vec<Complex64>>, Error> {
    let row = |i| {
        let mut row = vec![Complex64::ZERO; mapped.cols()];
        mapped.row(i, |col, value: Complex64| row[col] += value).map(|()| row)
    };
    (0..mapped.rows()).map(row).collect()
}

/// Whole numbers in any of NumPy's integer or float types of 4 or 8 bytes, or of 2 for integers.
fn encoded(descr: &str, fortran_order: bool, shape: &str, numbers: &[i64]) -> Vec<u8> {
    let encode = |&number: &i64| {
        let mut bytes = match &descr[1..] {
            "f8" | "c16" => (number as f64).to_le_bytes().to_vec(),
            "f4" | "c8" => (number as f32).to_le_bytes().to_vec(),
            integer => number.to_le_bytes()[..integer[1..].parse().unwrap()].to_vec(),
        };
        if descr.starts_with('>') {
            bytes.reverse();
        }
        bytes
    };
    npy(descr, fortran_order, shape, &numbers.iter().flat_map(encode).collect::<Vec<_>>())
}

fn list(descr: &str, numbers: &[i64]) -> Vec<u8> {
    encoded(descr, false, &format!("{},", numbers.len()), numbers)
}

/// The members of a matrix of 50 columns, whose indices are of the type `index`.
pub fn csr(index: &str, value: &str, starts: &[i64], columns: &[i64]) -> Members {
    let values: Vec<i64> = (1..=columns.len() as i64).collect();
    vec![
        ("indices", list(index, columns)),
        ("indptr", list(index, starts)),
        ("format", npy("|S3", false, "", b"csr")),
        ("shape", list("<i8", &[starts.len() as i64 - 1, 50])),
        ("data", list(value, &values)),
    ]
}

/// Row i has i mod 50 entries.
pub fn steps(rows: i64, index: &str, value: &str) -> Members {
    let columns: Vec<i64> = (0..rows).flat_map(|row| 0..row % 50).collect();
    let ends = (0..rows).scan(0, |end, row| {
        *end += row % 50;
        Some(*end)
    });
    csr(index, value, &[0].into_iter().chain(ends).collect::<Vec<_>>(), &columns)
}

fn stored(members: &Members) -> File {
    File::new("A.npz", npz_with(Stored, members))
}

#[test]
fn mapped_rows_and_facts_are_those_that_are_loaded() {
    let numbers: Vec<i64> = (-100..2 * 40 * 19 - 100).collect();
    let mut files = Vec::new();
    for descr in ["<f8", ">f8", "<f4", ">f4", "<i2", ">i8", "<u4", "<c16", ">c8"] {
        let numbers = &numbers[..if descr.contains('c') { 2 * 40 * 19 } else { 40 * 19 }];
        files.extend([false, true].map(|order| File::new("A.npy", encoded(descr, order, "40, 19", numbers))));
    }
    files.push(stored(&vec![("A", encoded("<f8", true, "40, 19", &numbers[..40 * 19]))]));
    for (index, value) in [("<i4", "<f8"), ("<i8", "<f4"), (">i4", ">f8"), ("<u8", "<i2")] {
        files.push(stored(&steps(1000, index, value)));
    }
    // Its columns are out of order, and one comes twice.
    files.push(stored(&sparse_forms()[1]));
    for file in files {
        let loaded = file.reader().matrix().unwrap().matrix;
        let mapped = file.reader().map(None).unwrap().matrix;
        assert_eq!((mapped.is_sparse(), mapped.element_type()), (loaded.is_sparse(), loaded.element_type()));
        assert!(rows_of(&mapped).unwrap() == dense_rows(&loaded));
        assert_eq!(mapped.facts().unwrap(), loaded.facts().unwrap());
        let part = file.reader().map(Some(1..loaded.rows())).unwrap().matrix;
        assert!(rows_of(&part).unwrap() == dense_rows(&loaded)[1..]);
    }
}

#[test]
fn only_native_aligned_values_are_lent() {
    let values = vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0];
    for (layout, first, stride) in [(Layout::RowMajor, 2, 2), (Layout::ColumnMajor, 1, 3)] {
        let file = File::of_matrix("A.npy", &Matrix::new(3, 2, layout, values.clone()).unwrap());
        let mapped = file.reader().map(Some(1..3)).unwrap().matrix;
        let lent = mapped.in_place::<f64>().unwrap();
        assert_eq!((lent.values, lent.stride, lent.is_column_major), (&values[first..], stride, stride == 3));
        assert!(mapped.in_place::<f32>().is_none());
    }
    for descr in ["<f8", ">f8", "<i8"] {
        let lends = |padding: usize| {
            let shape = format!("3, 2{}", " ".repeat(padding));
            let file = File::new("A.npy", encoded(descr, false, &shape, &[1; 6]));
            file.reader().map(None).unwrap().matrix.in_place::<f64>().is_some()
        };
        assert_eq!((0..8).filter(|&padding| lends(padding)).count(), usize::from(descr == "<f8"), "{descr}");
    }
}

#[test]
fn the_right_hand_side_is_loaded() {
    for shape in ["3,", "1, 3"] {
        let mut members = steps(3, "<i4", "<f8");
        members.push(("b", doubles(shape, &[5.0, 6.0, 7.0])));
        let file = stored(&members);
        assert_values(&file.reader().with_rhs().map(None).unwrap().rhs.unwrap(), "5; 6; 7");
        assert_values(&file.reader().with_rhs().map(Some(1..3)).unwrap().rhs.unwrap(), "6; 7");
        assert_values(&file.reader().system_rows(1..3).unwrap().rhs.unwrap(), "6; 7");
    }
}

#[test]
fn the_matrix_takes_no_memory() {
    /// Each file has 8 MB.
    const MOST_BYTES: usize = 2 << 20;
    let dense = Matrix::new(1000, 1000, Layout::ColumnMajor, vec![1.0; 1_000_000]).unwrap();
    for file in [File::of_matrix("A.npy", &dense), stored(&steps(28_000, "<i4", "<f8"))] {
        let (facts, peak) = with_peak(1 << 30, || file.reader().map(None).unwrap().matrix.facts().unwrap());
        assert!(facts.nonzeros > 600_000 && peak < MOST_BYTES, "{peak} bytes for {facts:?}");
    }
}

#[test]
fn other_forms_say_why_they_cannot_be_mapped() {
    let dense = doubles("1,", &[1.0]);
    for (bytes, cause) in [
        (gzip(&dense), "a compressed file"),
        (npz(&sparse_forms()[0]), "a compressed array"),
        (npz_with(Stored, &sparse_forms()[2]), "the sparse format `csc`"),
        (npy("<f16", false, "1,", &[0; 16]), "long doubles"),
        (b"1\n".to_vec(), "text table format"),
    ] {
        assert_eq!(assert_refused(File::new("A", bytes).reader().map(None), cause).kind(), ErrorKind::NotMappable);
    }
    assert_refused(rbskm_io::Reader::new("-").map(None), "not a regular file");
}

#[test]
fn damage_is_named() {
    let facts = |file: File| file.reader().map(None).and_then(|contents| contents.matrix.facts());
    for (bytes, cause) in [
        (doubles("2, 2", &[1.0; 3]), "cut short"),
        (doubles("2, 2", &[1.0; 5]), "more data than the header declares"),
        (doubles("1000000000000, 1000000000000", &[1.0]), "more than the file can hold"),
        (doubles("0, 1000000000000", &[]), "the limit for an empty one"),
        (doubles("2, 2", &[1.0, 1.0, f64::NAN, 1.0]), "row 2, column 1 (counting from 1) is NaN"),
    ] {
        assert_refused(facts(File::new("A.npy", bytes)), cause);
    }
    for (starts, columns, cause) in [
        (&[0, 1, 2][..], [3, 50], "row 2 (counting from 1) has the column index 50"),
        (&[0, 1, 2], [3, -1], "-1"),
        (&[0, 2, 1, 2], [3, 4], "pointers of row 2"),
        (&[0, 3, 2], [3, 4], "pointers of row 1"),
        (&[1, 1, 2], [3, 4], "do not divide 2 entries"),
        (&[0, 1, 1], [3, 4], "do not divide 2 entries"),
    ] {
        let members = csr("<i4", "<f8", starts, &columns);
        assert_refused(facts(stored(&members)), cause);
        assert_refused(stored(&members).reader().rows(0..2), cause);
    }
    assert_refused(facts(stored(&csr("<f4", "<f8", &[0, 1], &[1]))), "stored as integers");
}

#[test]
fn a_change_shows_and_cannot_lead_out_of_range() {
    use std::io::{Seek, SeekFrom, Write};
    let file = stored(&csr("<i4", "<f8", &[0, 2], &[41, 42]));
    let at = file.bytes().windows(8).position(|bytes| bytes == [41, 0, 0, 0, 42, 0, 0, 0]).unwrap();
    let mut handle = std::fs::File::options().write(true).open(&file).unwrap();
    handle.set_modified(std::time::UNIX_EPOCH).unwrap();
    let mapped = file.reader().map(None).unwrap().matrix;
    assert!(rows_of(&mapped).is_ok() && mapped.check_unchanged().is_ok());
    handle.seek(SeekFrom::Start(at as u64)).and_then(|_| handle.write_all(&[0x7f; 4])).unwrap();
    assert_refused(rows_of(&mapped), "outside the 50 columns");
    assert_refused(mapped.check_unchanged(), "changed while it was in use");
}
