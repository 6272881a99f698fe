//! Harwell-Boeing and Rutherford-Boeing.

use crate::support::*;

/// A 3×2 matrix with one full right-hand side. Its fields touch, and one exponent has a blank for its sign.
pub const WITH_RHS: &str = "\
A title                                                                 KEY
             4             1             1             1             1
RRA                        3             2             3             0
(16I5)          (16I1)          (1P,3D10.3)         (1P,3D10.3)
F                          1             0
    1    3    4
132
 1.500D 00-2.500D-01-3.000D+02
 1.000D+00 2.000D+00 3.000D+00
";
const VALUES: &str = "1.5 0; 0 -300; -0.25 0";

/// A 2×2 Rutherford-Boeing file that stores both entries of the first column.
pub fn first_column(kind: &str, format: &str, values: &str) -> String {
    format!("title\n 3 1 1 1\n{kind} 2 2 2 0\n(3I2) (2I2) {format}\n 1 3 3\n 1 2\n{values}\n")
}

#[test]
fn the_embedded_right_hand_side() {
    assert_values(&assert_reads(WITH_RHS, VALUES).rhs.unwrap(), "1; 2; 3");
    let file = File::new("a.rra", WITH_RHS);
    assert_eq!(file.reader().matrix().unwrap().rhs, None);
    assert_values(&file.reader().vectors("b", 3).unwrap().matrix, "1; 2; 3");
}

pub fn with_sparse_rhs() -> String {
    let text = WITH_RHS.replace("F                          1             0", "M 2 2");
    text.replace(" 1.000D+00 2.000D+00 3.000D+00", "    1    2    3\n31\n 7.000D+00 8.000D+00")
}

#[test]
fn sparse_right_hand_sides() {
    assert_values(&assert_reads(with_sparse_rhs(), VALUES).rhs.unwrap(), "0 8; 0 0; 7 0");
}

#[test]
fn patterns_and_complex_matrices_have_right_hand_sides_too() {
    let pattern = "title\n 3 1 1 0 1\npua 2 2 2 0\n(3I2) (2I2) (4F4.1)\nF 1 0\n 1 3 3\n 1 2\n 5.0 6.0\n";
    assert_values(&assert_reads(pattern, "1 0; 1 0").rhs.unwrap(), "5; 6");
    let complex = pattern.replace("pua", "cua").replace("(4F4.1)", "(4F4.1) (2F4.1)");
    let complex = complex.replace(" 5.0 6.0\n", " 1.0 2.0 3.0 4.0\n 5.0 6.0\n 7.0 8.0\n");
    assert_values(&assert_reads(complex, "1+2i 0; 3+4i 0").rhs.unwrap(), "5+6i; 7+8i");
}

#[test]
fn untidy_files_give_the_same_numbers() {
    let surplus = WITH_RHS.replace("    4\n", "    4    9\n").replace("D+02\n", "D+02 9.000D+00\n");
    for text in [surplus, WITH_RHS.replace('\n', "\r\n"), WITH_RHS.to_lowercase(), WITH_RHS.trim_end().into()] {
        assert_values(&assert_reads(text, VALUES).rhs.unwrap(), "1; 2; 3");
    }
}

#[test]
fn types_and_fortran_fields() {
    for (kind, format, values, expected) in [
        ("rsa", "(2E8.1)", " 1.0E+00 2.0E+00", "1 2; 2 0"),
        ("rza", "(2E8.1)", " 0.0E+00 2.0E+00", "0 -2; 2 0"),
        ("psa", "", "", "1 1; 1 0"),
        ("iua", "(2I3)", " -1 12", "-1 0; 12 0"),
        ("cha", "(4F4.1)", " 1.0 0.0 2.0 3.0", "1 2-3i; 2+3i 0"),
        ("rua", "(2E8.1)", " 1.5-100-2.5+100", "1.5e-100 0; -2.5e100 0"),
        ("rua", "(2F5.2)", "  125  -50", "1.25 0; -0.5 0"),
        ("rua", "(1P,2F6.1)", "  15.0 2.5E0", "1.5 0; 2.5 0"),
        ("rua", "(1P,2G9.2)", "  1.5     2.50E+03", "1.5 0; 2500 0"),
        ("rua", "(2(1X,E7.1))", " 1.0E+00 2.0E+00", "1 0; 2 0"),
        ("rua", "(2E25.16)", "1.25 -3", "1.25 0; -3 0"),
    ] {
        assert_reads(first_column(kind, format, values), expected);
    }
}

#[test]
fn faults_name_their_cause() {
    for (from, to, cause) in [
        ("RRA", "RRE", "line 3: elemental"),
        ("RRA", "RSA", "line 3: a matrix with a symmetry must be square"),
        ("(16I1)", "(16A1)", "the format `(16A1)`"),
        ("    1    3    4", "    1    4    3", "line 6: the column pointers"),
        ("132", "142", "line 7: the row index `4`"),
        ("2.500D", "2.5x0D", "line 8: `-2.5x0D-01` is not a number"),
        ("-3.000D+02", "", "line 8: the line does not hold the 3 numbers"),
        (" 1.000D+00 2.000D+00 3.000D+00\n", "", "more than the file can hold"),
    ] {
        assert_refused(read(WITH_RHS.replace(from, to)), cause);
    }
}

#[test]
fn a_file_cut_within_its_last_number_is_refused() {
    let whole = WITH_RHS.replace("3.000D+00", "3.000D+12");
    for cut in 2..10 {
        assert_refused(read(&whole[..whole.len() - cut]), "line 9: the file ends in the middle of a line");
    }
}
