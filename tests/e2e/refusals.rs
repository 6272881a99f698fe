//! Bad input: each case breaks one thing in a command that works, and must name it, exit with 2 and write nothing.

use rbskm::Complex64;

use crate::support::Folder;

#[track_caller]
fn refuses_solves(folder: &Folder, cases: &[(&str, &[&str])]) {
    folder.write("x.csv", "an earlier answer");
    for (arguments, causes) in cases {
        folder.refuses(&format!("solve -o x.csv --history h.csv --plot p.svg --json {arguments}"), causes);
    }
}

#[test]
fn missing_and_broken_files() {
    let folder = Folder::new();
    let banner = "%%MatrixMarket matrix coordinate real general\n";
    folder.write("short.mtx", format!("{banner}3 2 2\n1 1 1\n")).write("word.mtx", format!("{banner}3 2 1\n1 1 x\n"));
    folder.write("outside.mtx", format!("{banner}3 2 1\n4 1 1\n")).write("ragged.csv", "1, 0\n0\n1, 1\n");
    folder.write("nan.csv", "1\nnan\n3\n").write("inf.csv", "1, 0\n0, inf\n1, 1\n").write("empty.csv", "");
    folder.write("cut.npy", b"\x93NUMPY\x01\x00\x76\x00{'descr'");
    std::fs::create_dir(folder.path("data")).unwrap();
    refuses_solves(
        &folder,
        &[
            ("absent.mtx b.csv", &["absent.mtx"]),
            ("word.mtx absent.csv", &["absent.csv"]),
            ("A.csv b.csv --lower 0,5", &["0,5"]),
            ("data b.csv", &["data"]),
            ("A.csv", &["A.csv holds no right-hand side"]),
            ("- -", &["standard input", "only one"]),
            ("- b.csv", &["standard input", "empty"]),
            ("empty.csv b.csv", &["empty.csv", "empty"]),
            ("short.mtx b.csv", &["short.mtx, line"]),
            ("word.mtx b.csv", &["word.mtx, line 3"]),
            ("outside.mtx b.csv", &["outside.mtx, line 3"]),
            ("ragged.csv b.csv", &["ragged.csv, line 2"]),
            ("cut.npy b.csv", &["cut.npy", "cut short"]),
            ("A.csv nan.csv", &["nan.csv", "NaN"]),
            ("inf.csv b.csv", &["inf.csv", "infinite"]),
        ],
    );
}

#[test]
fn sizes_and_types_that_do_not_fit() {
    let folder = Folder::new();
    folder.write("two.csv", "1\n2\n").write("square.csv", "1, 2\n3, 4\n").write("huge.csv", "1\n1e300\n1\n");
    folder.save("z.npy", 3, &[Complex64::I; 3]).save("z2.npy", 2, &[Complex64::I; 2]);
    refuses_solves(
        &folder,
        &[
            ("A.csv two.csv", &["two.csv", "b must have 3 rows"]),
            ("A.csv b.csv --x0 b.csv", &["x0 must have 2 rows"]),
            ("A.csv b.csv --x0 square.csv", &["x0 has 2 columns, but b has 1"]),
            ("A.csv b.csv --x0 z2.npy", &["x0", "not real"]),
            ("A.csv b.csv --lower b.csv", &["lower must have 2 rows"]),
            ("A.csv b.csv --upper square.csv", &["--upper takes one column"]),
            ("A.csv b.csv --upper z2.npy", &["z2.npy", "not real"]),
            ("A.csv huge.csv --precision single", &["too large for f32"]),
            ("A.csv z.npy --lower 0", &["--lower needs real data"]),
            ("A.csv z.npy --inequality", &["--inequality needs real data"]),
        ],
    );
}

#[test]
#[cfg(target_os = "linux")]
fn an_answer_too_large_for_any_memory() {
    let folder = Folder::new();
    folder.write("wide.mtx", "%%MatrixMarket matrix coordinate real general\n1 10000000 1\n1 1 1\n");
    folder.save("row.npy", 1, &[1.0; 1_000_000]);
    refuses_solves(&folder, &[("wide.mtx row.npy", &["10000000×1000000", "memory"])]);
}

#[test]
fn values_out_of_range() {
    let folder = Folder::new();
    for (flags, cause) in [
        ("--tol -1e-3", "--tol must be finite and not negative"),
        ("--ls-tol nan", "--ls-tol must be finite"),
        ("--tol small", "small"),
        ("--ridge -1", "--ridge must be"),
        ("--time-limit -1", "--time-limit must be"),
        ("--max-iter 1.5", "whole number"),
        ("--seed -1", "whole number"),
        ("--threads 1e6", "--threads must be at most"),
        ("--memory-limit lots", "number of bytes"),
        ("--method lsqr", "bskm2"),
        ("--beta 0", "--beta must be at least 1"),
        ("--beta 4", "--beta is 4, but A has 3 rows"),
        ("--beta 2 --delta 3", "--delta must be at most beta"),
        ("--lower 2 --upper 1", "--lower is above upper"),
        ("--lower nan", "--lower is NaN"),
        ("--upper -inf", "--upper is -inf"),
        ("--lower --inequality", "expected a number or a file"),
        ("--inequality --equalities 4", "--equalities is 4"),
    ] {
        refuses_solves(&folder, &[(&format!("A.csv b.csv {flags}"), &[cause])]);
    }
}

#[test]
fn flags_that_do_not_apply() {
    let folder = Folder::new();
    for (flags, cause) in [
        ("--method auto --beta 2", "--beta applies to the named methods"),
        ("--projector qr", "--projector applies to the named methods"),
        ("--residual-mode lazy", "--residual-mode applies to the named methods"),
        ("--method rk --delta 2", "--delta does not apply"),
        ("--beta 2 --inner-iter 3", "--inner-iter applies only"),
        ("--beta 2 --projector cgls --weights uniform", "--weights applies only"),
        ("--method rk --ridge 1", "--ridge"),
        ("--equalities 1", "--inequality"),
        ("--variable A", "no variables"),
        ("--rhs-variable b", "no variables"),
        ("--tol 0.1 --tol 0.2", "multiple times"),
        ("--tolerance 0.1", "--tolerance"),
        ("noisy.csv", "noisy.csv"),
    ] {
        refuses_solves(&folder, &[(&format!("A.csv b.csv {flags}"), &[cause])]);
    }
}

#[test]
fn bad_output_paths_are_found_before_anything_is_read() {
    let folder = Folder::new();
    folder.write("broken.mtx", "%%MatrixMarket nonsense\n").write("bound.csv", "0\n0\n");
    std::fs::create_dir(folder.path("results.csv")).unwrap();
    for (flags, cause) in [
        ("-o absent/x.csv", "absent/x.csv"),
        ("-o x.csv --plot absent/p.svg", "absent/p.svg"),
        ("-o results.csv", "folder"),
        ("-o x.xlsx", "extension"),
        ("--plot p.png", "SVG only"),
        ("--history h.json", "CSV only"),
        ("-o x.csv --history ./x.csv", "--output and --history would both write"),
        ("-o - --plot -", "both write to standard output"),
        ("-o - --json", "--json needs standard output"),
        ("-o broken.mtx", "never overwritten"),
        ("-o ./b.csv", "never overwritten"),
        ("--history b.csv", "never overwritten"),
        ("--x0 bound.csv -o bound.csv", "never overwritten"),
        ("--lower bound.csv -o bound.csv", "never overwritten"),
        ("--upper bound.csv -o bound.csv", "never overwritten"),
    ] {
        folder.refuses(&format!("solve broken.mtx b.csv {flags}"), &[cause]);
    }
}

#[test]
fn the_other_commands() {
    let folder = Folder::new();
    folder.write("huge.csv", "1e300\n");
    for (line, cause) in [
        ("", "Usage"),
        ("slove A.csv b.csv", "solve"),
        ("info absent.mtx", "absent.mtx"),
        ("convert A.csv A.csv", "never overwritten"),
        ("convert A.csv A.xlsx", "extension"),
        ("convert A.csv A.npy --rhs b.npy", "no right-hand side"),
        ("convert A.csv A.npy --rhs-variable b", "--rhs"),
        ("convert huge.csv huge.npy --precision single", "too large for f32"),
        ("generate gaussian --rows 4 --cols 2", "-o"),
        ("generate gaussian --rows 0 --cols 2 -o G.npy", "at least one row"),
        ("generate gaussian --rows 1e12 --cols 1e6 -o G.npy", "too large"),
        ("generate gaussian --rows 4 --cols 2 --density 0.5 -o G.npy", "--density"),
        ("generate gaussian --rows 4 --cols 2 --noise 0.1 -o G.npy", "--rhs"),
        ("generate gaussian --rows 4 --cols 2 --noise -1 -o G.npy --rhs g.npy", "noise"),
        ("generate gaussian --rows 4 --cols 2 -o G.npy --rhs G.npy", "both write"),
        ("generate gaussian --rows 4 --cols 2 -o G.npy --rhs absent/g.npy", "absent"),
        ("generate sprandn --rows 9 --cols 4 --density 2 --condition 10 -o S.mtx", "density"),
        ("generate tomography --size 4 --angles 4 --seed 1 -o T.mtx", "--seed does not apply"),
        ("demo -o scan.jpg", "PNG only"),
        ("demo -o absent/scan.png", "absent"),
        ("demo --noise 1", "between 0 and 1"),
        ("demo -o -", "name a file"),
        ("completions cmd", "bash"),
    ] {
        folder.refuses(line, &[cause]);
    }
}
