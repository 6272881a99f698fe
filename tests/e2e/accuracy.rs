//! How far x can be trusted: the estimate, the rank, the warning and their flags.

use crate::support::{Folder, assert_close, number};

fn ill_conditioned() -> Folder {
    let folder = Folder::new();
    folder.run("generate conditioned --rows 12 --cols 12 --condition 1e14 -o ill.npy --rhs c.npy").exits(0);
    folder
}

fn equal_columns() -> Folder {
    let folder = Folder::new();
    folder.write("ones.csv", "1, 1\n1, 1\n1, 1\n");
    folder
}

#[test]
fn an_ill_conditioned_system_brings_a_warning() {
    let folder = ill_conditioned();
    folder.run("solve ill.npy c.npy --rank-tol 0").exits(0).says(&["Warning: x may be inaccurate"]);
    assert!(number(&folder.solve("ill.npy c.npy --rank-tol 0", "converged")["error_estimate"]) > 1e-3);
}

#[test]
fn a_given_tolerance_brings_none() {
    let folder = ill_conditioned();
    for flag in ["--tol 1e-8", "--ls-tol 1e-10"] {
        let run = folder.run(&format!("solve ill.npy c.npy --rank-tol 0 {flag}")).exits(0);
        assert!(!run.stdout.contains("Warning"), "{run:#?}");
    }
}

#[test]
fn equal_columns_have_rank_one() {
    let folder = equal_columns();
    folder.run("solve ones.csv b.csv").exits(0).says(&["rank 1 of a possible 2"]);
    assert_eq!(folder.solve("ones.csv b.csv", "least_squares")["rank"], 1);
}

#[test]
fn a_well_conditioned_system_has_a_small_estimate() {
    let folder = Folder::new();
    assert!(number(&folder.solve("A.csv b.csv", "converged")["error_estimate"]) < 1e-8);
    let run = folder.run("solve A.csv b.csv").exits(0).says(&["‖x − x*‖ / ‖x*‖ is about"]);
    assert!(!run.stdout.contains("Warning") && !run.stdout.contains("rank"), "{run:#?}");
}

#[test]
fn any_solution_has_the_same_fit() {
    let folder = equal_columns();
    folder.solve("ones.csv b.csv --solution any -o x.csv", "least_squares");
    assert_close(&[folder.values("x.csv").iter().sum()], &[2.0], 1e-9);
}

#[test]
fn the_flags_are_checked() {
    let folder = Folder::new();
    folder.refuses("solve A.csv b.csv --rank-tol 1", &["--rank-tol", "below 1"]);
    folder.refuses("solve A.csv b.csv --solution longest", &["--solution", "shortest, any"]);
    folder.refuses("solve A.csv b.csv --solution any --method rk", &["--solution", "auto only"]);
}
