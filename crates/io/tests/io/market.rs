//! Matrix Market.

use rbskm_io::{ElementType, Layout, Pattern};

use crate::support::*;

pub fn file(kind: &str, body: &str) -> String {
    format!("%%MatrixMarket {kind}\n{body}")
}

fn general(body: &str) -> String {
    file("matrix coordinate real general", body)
}

#[test]
fn every_object_field_and_symmetry() {
    for (kind, body, expected) in [
        ("matrix coordinate real general", "2 3 2\n2 3 1.5\n1 1 -2\n", "-2 0 0; 0 0 1.5"),
        ("matrix coordinate real general", "1 2 0\n", "0 0"),
        ("matrix coordinate integer symmetric", "2 2 2\n1 1 4\n2 1 7\n", "4 7; 7 0"),
        ("matrix coordinate real symmetric", "2 2 1\n1 2 7\n", "0 7; 7 0"),
        ("matrix coordinate real skew-symmetric", "2 2 1\n2 1 7\n", "0 -7; 7 0"),
        ("matrix coordinate pattern symmetric", "2 2 2\n2 1\n2 2\n", "0 1; 1 1"),
        ("matrix coordinate complex hermitian", "2 2 2\n1 1 3 0\n2 1 1 2\n", "3 1-2i; 1+2i 0"),
        ("matrix coordinate complex symmetric", "2 2 1\n2 1 1 2\n", "0 1+2i; 1+2i 0"),
        ("matrix array real general", "2 3\n1\n2\n3\n4\n5\n6\n", "1 3 5; 2 4 6"),
        ("matrix array real symmetric", "3 3\n1\n2\n3\n4\n5\n6\n", "1 2 3; 2 4 5; 3 5 6"),
        ("matrix array real skew-symmetric", "3 3\n1\n2\n3\n", "0 -1 -2; 1 0 -3; 2 3 0"),
        ("matrix array complex hermitian", "2 2\n1 0\n2 3\n4 0\n", "1 2-3i; 2+3i 4"),
        ("vector array real general", "2\n5\n6\n", "5; 6"),
        ("vector coordinate complex general", "3 1\n2 5 -1\n", "0; 5-1i; 0"),
    ] {
        let matrix = assert_reads(file(kind, body), expected).matrix;
        assert_eq!(matrix.is_sparse(), kind.contains("coordinate"));
        assert_eq!(matrix.element_type(), if kind.contains("complex") { ElementType::C64 } else { ElementType::F64 });
    }
}

#[test]
fn untidy_files_give_the_same_numbers() {
    let clean = general("2 2 2\n1 1 0.45\n2 2 0.001\n");
    let long = format!("0.45{}1", "0".repeat(2000));
    for text in [
        clean.to_uppercase(),
        clean.to_lowercase(),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', " \n\n \t"),
        clean.replace('\n', "\n% remark\n"),
        clean.replace(' ', "\t"),
        clean.replace("general", "general from run 7"),
        clean.trim_end().into(),
        format!("\u{feff}{clean}"),
        format!("\n  {clean}\x1a"),
        clean.replace("0.45", ".45").replace("0.001", "1D-3"),
        clean.replace("0.45", "+4.5E-01 % remark"),
        clean.replace("0.45", &long),
        clean.replace("0.001", &format!("0.{}1+100", "0".repeat(102))),
        clean.replace("2 2 2", "2e+00 2.0 2"),
        clean.replace("1 1 ", "1.0e+00 000000000001 "),
    ] {
        assert_reads(text, "0.45 0; 0 0.001");
    }
}

#[test]
fn duplicates_are_summed_and_rows_sorted() {
    let matrix = assert_reads(general("2 3 4\n1 3 1\n1 1 2\n1 3 4\n2 2 0\n"), "2 0 5; 0 0 0").matrix;
    assert_eq!(*matrix.layout(), Layout::Csr32(Pattern { starts: vec![0, 2, 3], columns: vec![0, 2, 1] }));
}

#[test]
fn indices_of_every_length() {
    for col in (1..=8).map(|digits| 12_345_678 / 10u32.pow(8 - digits)).chain([9, 99_999_999, 100_000_001]) {
        // The comment gives the quick parser the eight bytes that it looks ahead.
        let matrix = read(general(&format!("1 100000001 1\n1 {col} 2\n% the end\n"))).unwrap().matrix;
        assert_eq!(entries(&matrix), [(0, col as usize - 1, 2.0.into())]);
    }
}

#[test]
fn faults_name_their_line() {
    for (body, cause) in [
        ("2 2 2\n1 1 1.000000\n", "line 3: the file ends after 1 of the 2 entries"),
        ("2 2 1\n1 1 1\n\n2 2 1\n", "line 5: there are more entries than the 1 declared"),
        ("2 2 1\n3 1 1.000000\n", "line 3: the row index `3`"),
        ("2 2 1\n1 0 1.000000\n", "line 3: the column index `0`"),
        ("2 2 1\n1.5 1 1.0000\n", "line 3: the row index `1.5`"),
        ("2 2 1\n1 1 1,500000\n", "line 3: `1,500000` is not a number"),
        ("2 2 1\n1 1 1.5 2.50\n", "line 3: an entry is 3 numbers, but the line has 4"),
        ("2 2 1\n1 1 --1.5000\n", "line 3: `--1.5000` is not a number"),
        ("2 2 1\n1 1 nan\n", "line 3: the value `nan` is NaN"),
        ("2 2 1\n1 1 1e999999\n", "line 3: the value `1e999999` is infinite"),
        ("2 2 2\n2 1 1e308\n2 1 1e308\n", "row 2, column 1 (counting from 1) is infinite"),
        ("2 2\n", "line 2: expected the sizes"),
        ("0 100000001 0\n", "line 2: the matrix is 0×100000001, but the limit"),
        ("0 2 1\n1 1 1\n", "line 3"),
        ("% nothing\n", "ends before its size line"),
    ] {
        assert_refused(read(general(body)), cause);
    }
}

#[test]
fn contradictory_banners_are_refused() {
    for (kind, body, cause) in [
        ("matrix coordinate real symmetric", "2 3 0\n", "must be square"),
        ("matrix coordinate real symmetric", "2 2 2\n1 2 1\n2 1 1\n", "both triangles"),
        ("matrix array pattern general", "1 1\n", "cannot have the field `pattern`"),
        ("matrix coordinate real", "1 1 0\n", "symmetry is missing"),
        ("matrix coordinate real general symmetric", "1 1 0\n", "`symmetric` after"),
    ] {
        assert_refused(read(file(kind, body)), cause);
    }
    let contents = assert_reads(file("matrix coordinate real skew-symmetric", "1 1 1\n1 1 2\n"), "2");
    assert!(contents.notes[0].contains("diagonal"));
}

#[test]
fn entries_without_a_banner_never_pass_for_a_table() {
    let text = "% remark\n3 2 2\n1 1 0.5\n3 2 4\n";
    assert_refused(File::new("a.mtx", text).reader().matrix(), "expected a banner");
    assert_refused(read(text), "line 2: this looks like the size line of a Matrix Market file");
    assert_reads(text.replace("3 2 2", "3.0 2 2"), "3 2 2; 1 1 0.5; 3 2 4");
}

#[test]
fn many_chunks_agree_with_a_plain_sum_on_any_number_of_threads() {
    let (text, expected) = random_entries(700, 300, 100_000, false);
    let file = File::new("a.mtx", text.replace('\n', "\r\n"));
    for threads in [1, 3] {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert!(dense_rows(&pool.install(|| file.reader().matrix()).unwrap().matrix) == expected);
    }
}

#[test]
fn the_first_fault_is_found_among_many_chunks() {
    let text = random_entries(700, 300, 100_000, false).0;
    let mut lines: Vec<&str> = text.lines().collect();
    (lines[59_999], lines[79_999]) = ("1 1 first", "1 1 second");
    assert_refused(read(lines.join("\n")), "line 60000: `first`");
    lines[1] = "700 300 50000";
    assert_refused(read(lines.join("\n")), "line 50003: there are more entries");
}
