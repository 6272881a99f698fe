//! `solve` with a ridge, bounds and inequalities, against answers worked out by hand.

use crate::support::{Folder, assert_close};

#[test]
fn a_ridge_shrinks_the_answer() {
    let folder = Folder::new();
    folder.run("solve A.csv b.csv --ridge 1 -o x.csv").exits(0).says(&["Solved", "ridge"]);
    // (AᵀA + I)x = Aᵀb is 3x₁ + x₂ = 4 and x₁ + 3x₂ = 5.
    assert_close(&folder.values("x.csv"), &[7.0 / 8.0, 11.0 / 8.0], 1e-8);
}

#[test]
fn bounds_are_numbers_or_files_and_give_the_constrained_minimum() {
    let folder = Folder::new();
    folder.write("minus.csv", "-1\n-2\n-3\n").write("upper.csv", "inf\n1\n").write("lower.txt", "2 -inf\n");
    // Clipping the free answer would leave the other entry where it was.
    for (arguments, status, expected) in [
        ("b.csv --upper upper.csv", "least_squares", [1.5, 1.0]),
        ("b.csv --lower lower.txt --upper inf", "least_squares", [2.0, 1.5]),
        ("minus.csv --lower -1.5", "least_squares", [-1.25, -1.5]),
        ("minus.csv --lower -inf --upper -1.5e0", "least_squares", [-1.5, -1.75]),
        ("b.csv --lower 0 --upper 5", "converged", [1.0, 2.0]),
    ] {
        folder.solve(&format!("A.csv {arguments} -o x.csv"), status);
        assert_close(&folder.values("x.csv"), &expected, 1e-7);
    }
    folder.run("solve A.csv b.csv --upper 1").says(&["no x within the bounds"]);
}

#[test]
fn inequalities_are_met_and_may_be_mixed_with_equations() {
    let folder = Folder::new();
    folder.write("c.csv", "5\n-1\n-2\n");
    folder.run("solve A.csv c.csv --inequality -o x.csv").exits(0).says(&["Solved: x satisfies Ax ≤ b", "violation"]);
    let x = folder.values("x.csv");
    assert!(x[0] <= 5.0 && x[1] <= -1.0 + 1e-7 && x[0] + x[1] <= -2.0 + 1e-7, "{x:?}");

    folder.solve("A.csv c.csv --inequality --equalities 1 -o x.csv", "converged");
    let x = folder.values("x.csv");
    assert!((x[0] - 5.0).abs() < 1e-7 && x[1] <= -7.0 + 1e-6, "{x:?}");
}

#[test]
fn infeasible_inequalities_are_called_so() {
    let folder = Folder::new();
    folder.write("opposed.csv", "1\n-1\n").write("c.csv", "1\n-3\n");
    let run = folder.run("solve opposed.csv c.csv --inequality -o x.csv").exits(0);
    run.says(&["Infeasible: no x satisfies Ax ≤ b", "status least_squares"]);
    assert_close(&folder.values("x.csv"), &[2.0], 1e-7);
}
