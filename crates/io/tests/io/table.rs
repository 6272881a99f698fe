//! CSV and other tables of text.

use crate::support::*;

const VALUES: &str = "1.5 -2; 0.25 4000";

#[test]
fn tables_as_programs_save_them() {
    for text in [
        "1.5,-2\n0.25,4000\n",
        "1.5, -2,\r\n0.25, 4e3,",
        "\"1.5\",\"-2\"\n\"0.25\",\"4000\"\n",
        "\u{feff}1.5\t\u{2212}2\n0.25\t4000\n",
        "1,5;-2\n0,25;4000\n",
        "\"1,5\",-2\n\"0,25\",4000\n",
        "1,5\t-2\n0,25\t4000\n",
        "1.5,-2\n,\n\n0.25,4000\n,\n",
        ",1.5,,-2\n,0.25,,4000\n",
        "   1.5000000e+00  -2.0000000e+00\n   2.5000000e-01   4.0000000e+03\n",
        "# u v\n1.5 -2 # remark\n% more\n.25 4D3\n",
        "# name: A\n# type: matrix\n# rows: 2\n# columns: 2\n 1.5 -2\n 0.25 4000\n",
    ] {
        assert_eq!(assert_reads(text, VALUES).notes, [""; 0], "{text:?}");
    }
}

#[test]
fn headers_and_labels_are_skipped_with_a_note() {
    for text in [
        "u,v\n1.5,-2\n0.25,4000\n",
        "Results of run 7\n\nu;v\n1,5;-2\n0,25;4000\n",
        "sep=;\n1,5;-2\n0,25;4000\n",
        ",0,1\n0,1.5,-2\n1,0.25,4000\n",
        "\"\",\"V1\",\"V2\"\n\"1\",1.5,-2\n\"2\",0.25,4000\n",
        "\"V1\" \"V2\"\n\"1\" 1.5 -2\n\"2\" 0.25 4000\n",
        " 0 1\n0 1.5 -2\n1 0.25 4000\n",
        " u v\n0 1.5 -2\n1 0.25 4000\n",
        "Unnamed: 0,0,1\n0,1.5,-2\n1,0.25,4000\n",
        "u,v\nm,1/s\n1.5,-2\n0.25,4000\n",
        "Saved 2024-01-02 12:00\n1.5 -2\n0.25 4000\n",
        "Run 7 2024\n1.5 -2.0\n0.25 4000.0\n",
        "\"1\" 1.5 -2\n\"7\" 0.25 4000\n",
        "\"2020\",\"2021\"\n1.5,-2\n0.25,4000\n",
        "\"\",\"1\",\"2\"\n\"1\",1.5,-2\n\"2\",0.25,4000\n",
        "name,u,v\nfirst,1.5,-2\nsecond,0.25,4000\n",
    ] {
        assert!(assert_reads(text, VALUES).notes[0].starts_with("skipped"), "{text:?}");
    }
}

#[test]
fn encodings() {
    for text in ["\u{feff}Größe\tv\r\n1.5\t-2\r\n0.25\t4000\r\n", "1.5,-2\n0.25,4000\n"] {
        assert_reads(utf16(text, u16::to_le_bytes), VALUES);
        assert_reads(utf16(text, u16::to_be_bytes), VALUES);
    }
    assert_reads(b"Gr\xf6\xdfe,v\n1.5,-2\n0.25,4000\n", VALUES);
}

#[test]
fn complex_cells() {
    for text in ["1+2i,3\n-4i,5e-1-6e+0i\n", " (1+2j)  (3+0j)\n (-4j)  (0.5+-6j)\n", "1 + 2im,3\n0 - 4im,.5 - 6im\n"] {
        assert_reads(text, "1+2i 3; -4i 0.5-6i");
    }
    assert_reads("(1+2j) 0j 4j\n", "1+2i 0 4i");
    assert_reads("1.0 + 2.0im\n3.0 - 4.0im\n", "1+2i; 3-4i");
}

#[test]
fn truth_values_are_numbers_and_never_labels() {
    assert_eq!(assert_reads("True,1.5,FALSE\nFalse,2,true\n", "1 1.5 0; 0 2 1").notes, [""; 0]);
}

#[test]
fn quotes_that_all_numbers_have_or_need_mark_no_names() {
    assert_reads("\"1\",\"2\"\n\"3\",\"4\"\n", "1 2; 3 4");
    assert_reads("\"1\",\"2\",\n\"3\",\"4\",\n5,6\n", "1 2; 3 4; 5 6");
    assert_reads("\"1,5\",\"2,5\"\n\"0,5\",4\n", "1.5 2.5; 0.5 4");
    assert_reads("\"1,5\",2\n\"0,5\",4\n", "1.5 2; 0.5 4");
}

#[test]
fn a_column_that_could_be_an_index_gets_a_note() {
    assert!(assert_reads("0,1.5\n1,2.5\n", "0 1.5; 1 2.5").notes[0].contains("could be row numbers"));
    assert_eq!(assert_reads("0.0,1.5\n1.0,2.5\n", "0 1.5; 1 2.5").notes, [""; 0]);
}

#[test]
fn what_could_be_misread_is_refused() {
    for (text, cause) in [
        ("1,2,3\n4,5\n6,7,8\n", "line 2: the line has 2 cells, but line 1 has 3"),
        ("1,2,3\n4,,6\n", "line 2: cell 2 is empty"),
        ("1,,3\n4,5,6\n", "line 2: cell 2 is empty on line 1"),
        ("1,2x,3\n4,5,6\n", "line 1: `2x` in cell 2 is not a number"),
        ("#N/A,2.5\n3,4\n", "line 1: `#N/A` in cell 1"),
        ("1.5,NaN\n3,4\n", "line 1: the value `NaN` is NaN"),
        ("5%,2.5\n3,4\n", "line 1: `5%`"),
        ("1.5,2\n3,4\nend of data\n", "line 3: `end of data`"),
        ("1.234;2\n3;4\n", "line 1: `1.234` could have a decimal mark or a thousands separator"),
        ("\"1,234\",2\n3,4\n", "line 1: `1,234` could have a decimal mark"),
        ("1.234,5;2\n3;4\n", "`1.234,5` in cell 1 is not a number"),
        ("1.5;2\n3,5;4\n", "different marks"),
        ("1,05\n2,5\n", "could be one number with a decimal comma"),
        ("0,1\n1.5,2.5\n", "column numbers that pandas writes"),
        (",u\n0.5,1\n1.5,2\n", "may be an index"),
        ("V1 V2\n1 1.5 2.5\n2 3.5 4.5\n", "may be an index"),
        ("x\n1 1.5\n2 3.5\n", "may be an index"),
        ("1\t\t\n\t2\t\n\t\t3\n", "line 2: the line has 2 cells"),
        ("\t1\n2\t\n", "line 2: the line has 1 cell,"),
        ("1,2\n3,4\n5\n", "line 3: the line has 1 cell, but line 1 has 2"),
        ("u,v\n1,2\n3,4\n5\n", "line 4: the line has 1 cell, but line 2 has 2"),
        ("1.5;2;3\n4\n", "line 2: the line has 1 cell, but line 1 has 3"),
        ("****** 2.5\n****** 4.5\n", "line 1: `******` in cell 1"),
        ("1 +2j\n3 -4j\n", "line 1: `+2j`"),
        ("about 1.5\n2.5\n", "line 1: `about`"),
        ("row,col,value\n1,1,0.5\n2,2,0.5\n", "list of entries"),
        ("a,1,2\nb,3,4\nTotal,4,6\n", "line 3: the row `Total`"),
        ("# name: A\n# type: sparse matrix\n1 1 5\n", "Octave"),
        ("# name: A\n# type: complex matrix\n (1,5)\n", "save -v7"),
        ("u,v,w\n1.5,2,\n3,4,\n", "line 2: the column `w` has no value"),
        ("only words\n", "no numbers"),
    ] {
        assert_refused(read(text), cause);
    }
}

#[test]
fn one_column_with_decimal_commas_never_passes_for_two_vectors() {
    assert_refused(File::new("b.csv", "1,5\n2,5\n").reader().vectors("b", 2), "could be one number");
    assert!(assert_reads("1,5\n2,5\n", "1 5; 2 5").notes[0].contains("as two numbers"));
    let vector = File::new("b.csv", "1,5\n2\n").reader().vectors("b", 2).unwrap();
    assert_values(&vector.matrix, "1.5; 2");
    assert!(vector.notes[0].contains("`1,5` as a decimal mark"));
    assert_refused(File::new("b.csv", "u,v\n1,5\n2\n").reader().vectors("b", 2), "line 3: the line has 1 cell");
    assert_reads("b\n1,5\n2\n", "1.5; 2");
}

#[test]
fn the_header_of_a_pandas_series_is_told_from_a_zero_by_the_length() {
    let file = File::new("b.csv", "0\n1.5\n2.5\n");
    assert_refused(file.reader().vectors("b", 2), "line 1: this line could be data, or the column numbers");
    assert_values(&file.reader().vectors("b", 3).unwrap().matrix, "0; 1.5; 2.5");
    assert!(file.reader().matrix().unwrap().notes[0].contains("could be column numbers"));
}

#[test]
fn points_that_could_all_group_thousands_get_a_note() {
    assert!(assert_reads("1.234\t2\n3\t4\n", "1.234 2; 3 4").notes[0].contains("`1.234` as a decimal mark"));
    assert_eq!(assert_reads("1.234\n0.125\n", "1.234; 0.125").notes, [""; 0]);
}
