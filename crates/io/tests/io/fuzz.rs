//! Seeded mutations of valid files. Each must be refused or give a sound matrix, and none may panic.
//!
//! `RBSKM_FUZZ_CASES` sets the number of cases for each parser.

use std::io::{Seek, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus as Rng;
use rbskm_io::Matrix;

use crate::allocator::with_peak;
use crate::hdf5::{DEFLATE, FLETCHER32, SHUFFLE, zlib};
use crate::matlab::{BIG, LITTLE};
use crate::support::*;
use crate::{boeing, market, matlab73, numpy, petsc, tarball};

const QUICK_CASES: u64 = 2000;

/// Keeps a case quick when its mutated shape is huge but valid. The reader must survive the failed allocation.
const RATION_BYTES: usize = 16 << 20;

/// Pieces that mean something to a parser, between bars.
const TOKENS: &str = "0|1|-1|9|65536|4294967296|18446744073709551615|1e308|1e-400|nan|inf|.|,|;|\t| |\n|\r|\"|%|#|(|)|\
                      +|-|i|D|P|X|−|é|\u{feff}|symmetric|skew-symmetric|complex|pattern|array|vector|True|f2|c32";
const WORDS: [u32; 10] = [0, 1, 2, 5, 8, 14, 0xffff, 0x4_0005, 0x7fff_ffff, u32::MAX];

fn mutate(bytes: &[u8], rng: &mut Rng) -> Vec<u8> {
    let (mut bytes, tokens) = (bytes.to_vec(), TOKENS.split('|').collect::<Vec<_>>());
    for _ in 0..rng.random_range(1..4) {
        let start = rng.random_range(0..=bytes.len());
        let span = |from: usize, len: usize| from..(from + len).min(bytes.len());
        let digits = bytes[start..].iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (range, new): (_, Vec<u8>) = match rng.random_range(0..12) {
            0..=1 => (span(start, 1), vec![rng.random()]),
            2..=3 => (span(start, 1), vec![rng.random_range(b'0'..=b'9')]),
            4..=6 => (span(start, digits), tokens.choose(rng).unwrap().as_bytes().into()),
            7 => (span(start / 4 * 4, 4), WORDS.choose(rng).unwrap().to_le_bytes().into()),
            8 => (span(start / 4 * 4, 4), WORDS.choose(rng).unwrap().to_be_bytes().into()),
            9 => (span(start, rng.random_range(1..9)), Vec::new()),
            10 => (span(start, 0), bytes[span(rng.random_range(0..=bytes.len()), 24)].into()),
            _ => (span(start, bytes.len()), Vec::new()),
        };
        bytes.splice(range, new);
    }
    bytes
}

/// A file that is both loaded and mapped must be the same matrix.
fn check_mapped(file: &File) {
    let mapped = file.reader().map(None).and_then(|contents| contents.matrix.facts());
    let loaded = file.reader().matrix().and_then(|contents| contents.matrix.facts());
    if let (Ok(mapped), Ok(loaded)) = (mapped, loaded) {
        assert_eq!((mapped.empty_rows, mapped.empty_cols), (loaded.empty_rows, loaded.empty_cols));
    }
}

/// Whether the file was read.
fn check(file: &File, case: u64) -> bool {
    if case % 8 == 2 {
        check_mapped(file);
    }
    if case % 32 == 1 {
        crate::parts::balanced_ranges(file, 3);
    }
    let result = match case % 8 {
        0 => file.reader().vectors("b", 3),
        1 => file.reader().shape().and_then(|(rows, _)| file.reader().system_rows(rows / 2..rows)),
        _ => file.reader().system(),
    };
    let contents = match result {
        Ok(contents) => contents,
        Err(error) => {
            assert!(!error.to_string().contains("HDF5 library failed"), "a panic was caught");
            return false;
        }
    };
    for matrix in [contents.matrix].into_iter().chain(contents.rhs) {
        let (rows, cols, (layout, values)) = (matrix.rows(), matrix.cols(), matrix.into_parts());
        let facts = Matrix::new(rows, cols, layout, values).unwrap().facts();
        assert!(!facts.is_ok_and(|facts| facts.row_norms.is_some_and(|(least, _)| least.is_nan())));
    }
    true
}

fn fuzz(make: impl Fn(&mut Rng) -> Vec<u8> + Sync) {
    let cases = std::env::var("RBSKM_FUZZ_CASES").map_or(QUICK_CASES, |cases| cases.parse().unwrap());
    let file = File::unwritten("input");
    let mut handle = std::fs::File::create(&file).unwrap();
    let run = |&case: &u64| {
        let bytes = make(&mut rng(case));
        handle.rewind().and_then(|()| handle.write_all(&bytes)).unwrap();
        handle.set_len(bytes.len() as u64).unwrap();
        let outcome = catch_unwind(AssertUnwindSafe(|| check(&file, case)));
        outcome.unwrap_or_else(|_| panic!("case {case}: b\"{}\"", bytes.escape_ascii()))
    };
    let read = with_peak(RATION_BYTES, || (0..cases).filter(run).count() as u64).0;
    assert!(cases / 200 < read && read < cases, "{read} of {cases} cases were read, so the mutations miss the parser");
}

fn fuzz_samples<T: AsRef<[u8]> + Sync>(samples: &[T]) {
    fuzz(|rng| mutate(samples.choose(rng).unwrap().as_ref(), rng));
}

#[test]
fn matrix_market() {
    fuzz_samples(&[
        market::file("matrix coordinate real general", "% c\n3 4 5\n1 1 1.5\n3 4 -2e3\n2 2 .5\n1 1 1D0\n3 1 7.25\n"),
        market::file("matrix coordinate complex hermitian", "3 3 3\n1 1 1 0\n3 1 2.5 -1\n3 2 0.125 4\n"),
        market::file("matrix coordinate pattern symmetric", "30 30 4\n1 1\n30 2\n17 12\n25 25\n"),
        market::file("matrix array real skew-symmetric", "3 3\n1.25\n2.5e1\n-3\n"),
        market::file("vector coordinate integer general", "3 2\n1 100\n3 -200\n"),
    ]);
}

#[test]
fn harwell_boeing() {
    fuzz_samples(&[
        boeing::WITH_RHS.into(),
        boeing::with_sparse_rhs(),
        boeing::first_column("cha", "(4F4.1)", " 1.0 0.0 2.0 3.0"),
        boeing::first_column("rza", "(-1P,2(1X,ES7.1E2))", " 0.0E+00 2.0-100"),
    ]);
}

#[test]
fn tables() {
    fuzz_samples(&[
        b"Title\nu,v,w\n1.5,2,3\n4,5e1,6\n\n7,8,9\n".to_vec(),
        b",0,1\n0,\"1,5\",2\n1,3,4\n2,5,6\n".to_vec(),
        b"a;1,5;;2\nb;3;;4\nc;5;;6\n".to_vec(),
        b"# c\n (1+2j) (3-4j)\n 5 6 # d\n7\t8\n".to_vec(),
        b" 0 1\n0 1.5 2.5\n1 3.5 4.5\n".to_vec(),
        b"Run 7\n0\n\t1.5\n2.5\n3.5\n".to_vec(),
        b"1,5\n2,25\n3\n".to_vec(),
        utf16("\u{feff}1\t2\r\n3\t4\r\n", u16::to_le_bytes),
    ]);
}

#[test]
fn npy() {
    fuzz_samples(&[
        numpy::doubles("3, 2", &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]),
        numpy::npy(">f2", true, "3, 4", &[0x3c; 24]),
        numpy::npy("<c32", false, "3,", &(0x3fffu128 << 64 | 1 << 63).to_le_bytes().repeat(6)),
    ]);
}

/// Members are mutated before they are packed, or the checksum would stop nearly every case.
#[test]
fn npz_members() {
    let forms = numpy::sparse_forms();
    fuzz(|rng| {
        let mut members = forms.choose(rng).unwrap().clone();
        let at = rng.random_range(0..members.len());
        members[at].1 = mutate(&members[at].1, rng);
        numpy::npz_with(zip::CompressionMethod::Stored, &members)
    });
}

#[test]
fn matlab() {
    let plain = [LITTLE.dense("K", &[3, 2], &[1.0; 6]), LITTLE.dense("f", &[1, 3], &[2.0; 3])].concat();
    let samples = [(LITTLE, LITTLE.problem()), (BIG, BIG.problem()), (LITTLE, plain)];
    fuzz(|rng| {
        let (mat, arrays) = samples.choose(rng).unwrap();
        let arrays = mutate(arrays, rng);
        mat.file(&[if rng.random_ratio(1, 8) { mat.compressed(&arrays) } else { arrays }])
    });
}

/// HDF5 is held together by addresses, so bytes are changed in place, and only behind MATLAB's header.
fn fuzz_hdf5(samples: &[Vec<u8>]) {
    fuzz(|rng| {
        let mut bytes = samples.choose(rng).unwrap().clone();
        for _ in 0..rng.random_range(1..6) {
            let at = rng.random_range(512..bytes.len() - 8);
            match rng.random_range(0..4) {
                0 => bytes[at] = rng.random(),
                1 => bytes[at] ^= 1 << rng.random_range(0..8),
                2 => bytes[at / 4 * 4..][..4].copy_from_slice(&WORDS.choose(rng).unwrap().to_le_bytes()),
                _ => bytes[at / 8 * 8..][..8].fill(0xff),
            }
        }
        bytes
    });
}

#[test]
fn matlab_7_3() {
    let pack = |bytes| matlab73::with_checksum(zlib(&matlab73::shuffle(bytes)));
    fuzz_hdf5(&[
        matlab73::problem(),
        matlab73::in_chunks(&[], |bytes| bytes, |_, _| {}),
        matlab73::in_chunks(&[SHUFFLE, DEFLATE, FLETCHER32], pack, |_, _| {}),
    ]);
}

/// MATLAB's own files add symbol tables and heaps.
#[test]
#[ignore = "needs RBSKM_TEST_DATA"]
fn matlab_7_3_from_matlab() {
    let names = ["matjl_array", "matjl_struct", "petsc_tiny_system_with_x0_complex"];
    fuzz_hdf5(&names.map(|name| std::fs::read(data(&format!("formats/mat73/{name}.mat"))).unwrap()));
}

#[test]
fn petsc() {
    let with_dense = |petsc: petsc::Petsc| [petsc.dense(3, 2, &[1.0; 6]), petsc.system()].concat();
    let samples = petsc::configurations().into_iter().flat_map(|petsc| [petsc.system(), with_dense(petsc)]);
    fuzz_samples(&samples.collect::<Vec<_>>());
}

/// Either a member is mutated, or the archive. Its headers then get new checksums, which would stop nearly every case.
#[test]
fn tar() {
    const BLOCK_BYTES: usize = 512;
    let long_name = format!("lp_b/{}.rb", "n".repeat(100));
    let members = tarball::members().into_iter().chain([(&*long_name, boeing::WITH_RHS.into())]);
    let members: Vec<_> = members.map(|(path, text)| (path, text.into_bytes())).collect();
    fuzz(|rng| {
        let mut members = members.clone();
        if rng.random() {
            let at = rng.random_range(0..members.len());
            members[at].1 = mutate(&members[at].1, rng);
            return tarball::tar(&members);
        }
        let mut bytes = mutate(&tarball::tar(&members), rng);
        for block in bytes.chunks_exact_mut(BLOCK_BYTES) {
            let mut header = tar::Header::from_byte_slice(block).clone();
            if header.as_gnu().is_some() {
                header.set_cksum();
                block.copy_from_slice(header.as_bytes());
            }
        }
        bytes
    });
}

#[test]
fn containers() {
    let matlab = LITTLE.file(&[LITTLE.compressed(&LITTLE.problem())]);
    let csr = &numpy::sparse_forms()[0];
    let stored = numpy::npz_with(zip::CompressionMethod::Stored, csr);
    fuzz_samples(&[gzip(boeing::WITH_RHS), bzip2("1 2\n3 4\n"), numpy::npz(csr), stored, matlab]);
}
