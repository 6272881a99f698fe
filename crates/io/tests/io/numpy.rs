//! .npy and .npz.

use std::io::{Cursor, Write};

use rbskm_io::ElementType::{C32, C64, F32, F64};
use rbskm_io::{ErrorKind, Layout};

use crate::support::*;

/// `shape` is what stands between the brackets.
pub fn npy(descr: &str, fortran_order: bool, shape: &str, data: &[u8]) -> Vec<u8> {
    let order = if fortran_order { "True" } else { "False" };
    let header = format!("{{'descr': '{descr}', 'fortran_order': {order}, 'shape': ({shape}), }}\n");
    [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat()
}

pub fn doubles(shape: &str, values: &[f64]) -> Vec<u8> {
    npy("<f8", false, shape, &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())
}

fn integers(shape: &str, values: &[i32]) -> Vec<u8> {
    npy("<i4", false, shape, &values.iter().flat_map(|value| value.to_le_bytes()).collect::<Vec<_>>())
}

pub type Members = Vec<(&'static str, Vec<u8>)>;

pub fn npz(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    npz_with(zip::CompressionMethod::Deflated, members)
}

pub fn npz_with(method: zip::CompressionMethod, members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        let options = zip::write::SimpleFileOptions::default().compression_method(method);
        zip.start_file(format!("{name}.npy"), options).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

const SPARSE_VALUES: &str = "1 0 2 0; 0 0 0 3";

/// [`SPARSE_VALUES`] in each of the ways in which SciPy stores a matrix.
pub fn sparse_forms() -> Vec<Members> {
    let list = |values: &[i32]| integers(&format!("{},", values.len()), values);
    let form = |format: &str, data: Vec<u8>, mut members: Members| {
        members.extend([
            ("format", npy("|S3", false, "", format.as_bytes())),
            ("shape", list(&[2, 4])),
            ("data", data),
        ]);
        members
    };
    let compressed = |starts: &[i32], indices: &[i32]| vec![("indptr", list(starts)), ("indices", list(indices))];
    let plain = || doubles("3,", &[1.0, 2.0, 3.0]);
    vec![
        form("csr", plain(), compressed(&[0, 2, 3], &[0, 2, 3])),
        form("csr", doubles("4,", &[1.5, 1.0, 0.5, 3.0]), compressed(&[0, 3, 4], &[2, 0, 2, 3])),
        form("csc", plain(), compressed(&[0, 1, 1, 2, 3], &[0, 0, 1])),
        form("coo", plain(), vec![("row", list(&[0, 0, 1])), ("col", list(&[0, 2, 3]))]),
        form("coo", plain(), vec![("coords", integers("2, 3", &[0, 0, 1, 0, 2, 3]))]),
        form("dia", doubles("2, 4", &[1.0, 0.0, 9.0, 9.0, 9.0, 9.0, 2.0, 3.0]), vec![("offsets", list(&[0, 2]))]),
        form("bsr", doubles("2, 2, 2", &[1.0, 0.0, 0.0, 0.0, 2.0, 0.0, 0.0, 3.0]), compressed(&[0, 2], &[0, 1])),
    ]
}

#[test]
fn every_numeric_dtype_in_both_byte_orders() {
    let extended = [&(3u64 << 62).to_le_bytes()[..], &0xc000u16.to_le_bytes(), &[0; 6]].concat();
    let cases: [(&str, &[&[u8]], _, _); 15] = [
        ("b1", &[&[1]], F64, "1"),
        ("i1", &[&(-3i8).to_le_bytes()], F64, "-3"),
        ("u1", &[&[200]], F64, "200"),
        ("i2", &[&(-300i16).to_le_bytes()], F64, "-300"),
        ("u2", &[&60_000u16.to_le_bytes()], F64, "60000"),
        ("i4", &[&(-70_000i32).to_le_bytes()], F64, "-70000"),
        ("u4", &[&4_000_000_000u32.to_le_bytes()], F64, "4e9"),
        ("i8", &[&(-5_000_000_000i64).to_le_bytes()], F64, "-5e9"),
        ("u8", &[&10u64.pow(19).to_le_bytes()], F64, "1e19"),
        ("f2", &[&0xbe00u16.to_le_bytes()], F32, "-1.5"),
        ("f4", &[&0.375f32.to_le_bytes()], F32, "0.375"),
        ("f8", &[&0.1f64.to_le_bytes()], F64, "0.1"),
        ("f16", &[&extended], F64, "-3"),
        ("c8", &[&1.5f32.to_le_bytes(), &(-2f32).to_le_bytes()], C32, "1.5-2i"),
        ("c16", &[&0.1f64.to_le_bytes(), &0.2f64.to_le_bytes()], C64, "0.1+0.2i"),
    ];
    for (code, parts, element, expected) in cases {
        let reversed = parts.iter().flat_map(|part| part.iter().rev().copied()).collect();
        for (order, data) in [('<', parts.concat()), ('>', reversed)] {
            let matrix = assert_reads(npy(&format!("{order}{code}"), false, "1,", &data), expected).matrix;
            assert_eq!(matrix.element_type(), element, "{order}{code}");
        }
    }
}

#[test]
fn the_padding_of_a_long_double_may_hold_anything() {
    let padded = [0, 0x3fffu128 << 64 | 1 << 63].map(|bits| (bits | 0x3ff0 << 112).to_le_bytes());
    assert_reads(npy("<f16", false, "2,", padded.as_flattened()), "0; 1");
}

#[test]
fn orders_and_shapes() {
    let data = [1, 2, 3, 4, 5, 6];
    assert_eq!(*assert_reads(npy("|u1", false, "2, 3", &data), "1 2 3; 4 5 6").matrix.layout(), Layout::RowMajor);
    assert_eq!(*assert_reads(npy("|u1", true, "2L, 3L", &data), "1 3 5; 2 4 6").matrix.layout(), Layout::ColumnMajor);
    assert_reads(npy("|u1", false, "3, 2, 1", &data), "1 2; 3 4; 5 6");
    assert_reads(npy("|u1", false, "", &[7]), "7");
}

#[test]
fn bad_arrays_are_refused() {
    for (bytes, cause) in [
        (npy("|O", false, "", b"pickle"), "pickled"),
        (npy("<U1", false, "1,", b"a\0\0\0"), "`<U1` is not a type of number"),
        (npy("|u1", false, "2, 2, 2", &[0; 8]), "2×2×2; reshape"),
        (npy("|u1", false, "0, 100000001", &[]), "the limit for an empty one"),
        (npy("|u1", false, "-1,", &[]), "header is damaged"),
        (npy("<f16", false, "1,", &(0x3fffu128 << 112).to_le_bytes()), "not in x86's format"),
        (doubles("3,", &[1.0, 2.0]), "cut short"),
        (doubles("1,", &[1.0, 2.0]), "more data than the header declares"),
        (doubles("2, 2", &[1.0, 2.0, f64::NAN, 4.0]), "row 2, column 1 (counting from 1) is NaN"),
    ] {
        assert_refused(read(bytes), cause);
    }
}

#[test]
fn every_sparse_form() {
    for mut members in sparse_forms() {
        members.push(("b", doubles("2,", &[5.0, 6.0])));
        let contents = assert_reads(npz(&members), SPARSE_VALUES);
        assert!(contents.matrix.is_sparse());
        assert_values(&contents.rhs.unwrap(), "5; 6");
    }
}

#[test]
fn broken_sparse_members_are_refused() {
    for (name, bytes, cause) in [
        ("indices", integers("3,", &[0, 2, 4]), "entry 3 lies outside"),
        ("indices", integers("3,", &[0, -2, 3]), "-2 is out of range"),
        ("indices", integers("2,", &[0, 2]), "2 indices for 3 values"),
        ("indptr", integers("3,", &[0, 4, 3]), "pointers"),
        ("format", npy("|S3", false, "", b"lil"), "`lil` is not read"),
    ] {
        let mut members = sparse_forms().remove(0);
        members.iter_mut().find(|member| member.0 == name).unwrap().1 = bytes;
        assert_refused(read(npz(&members)), cause);
    }
}

#[test]
fn named_arrays() {
    let square = |first| doubles("2, 2", &[first, 2.0, 3.0, 4.0]);
    let file = File::new("a.npz", npz(&[("K", square(1.0)), ("M", square(9.0)), ("f", doubles("2,", &[5.0, 6.0]))]));
    let error = assert_refused(file.reader().system(), "`K` (2×2), `M` (2×2), `f` (2)");
    assert_eq!(error.kind(), ErrorKind::AmbiguousVariable);
    let contents = file.reader().variable(Some("M")).system().unwrap();
    assert_values(&contents.matrix, "9 2; 3 4");
    assert_values(&contents.rhs.unwrap(), "5; 6");
    assert_refused(read(npz(&[("A", npy("|O", false, "", b"pickle")), ("b", square(1.0))])), "pickled");
    let contents = read(npz(&[("K", npy("|O", false, "", b"pickle")), ("f", square(1.0))])).unwrap();
    assert!(contents.notes[0].starts_with("passed over the variable `K`"));
}
