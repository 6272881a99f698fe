//! Systems with no rows, no columns or no right-hand sides.

use serde_json::json;

use crate::support::Folder;

/// Has empty matrices under names like `0x2.mtx` and `sparse-0x2.mtx`.
fn folder() -> Folder {
    let folder = Folder::new();
    for (rows, cols) in [(0, 2), (3, 0), (0, 1), (0, 0)] {
        let name = format!("{rows}x{cols}.mtx");
        folder.write(&name, format!("%%MatrixMarket matrix array real general\n{rows} {cols}\n"));
        let sparse = format!("%%MatrixMarket matrix coordinate real general\n{rows} {cols} 0\n");
        folder.write(&format!("sparse-{name}"), sparse);
    }
    folder
}

fn shape(folder: &Folder, name: &str) -> (usize, usize) {
    let matrix = folder.matrix(name);
    (matrix.rows(), matrix.cols())
}

#[test]
fn without_rows_x_is_zero_or_the_guess() {
    let folder = folder();
    for a in ["0x2.mtx", "sparse-0x2.mtx"] {
        let report = folder.solve(&format!("{a} 0x1.mtx -o x.csv --history h.csv --plot p.svg"), "converged");
        assert_eq!([&report["rank"], &report["error_estimate"]], [&json!(0), &json!(0.0)]);
        assert_eq!(folder.values("x.csv"), [0.0, 0.0]);
    }
    folder.write("guess.csv", "5\n1\n").solve("0x2.mtx 0x2.mtx --x0 guess.csv --upper 2 -o x.csv", "converged");
    assert_eq!(folder.values("x.csv"), [2.0, 1.0, 2.0, 1.0]);
}

#[test]
fn without_columns_x_is_empty_and_b_is_the_residual() {
    let folder = folder();
    for (a, x) in [("3x0.mtx", "x.npy"), ("sparse-3x0.mtx", "x.mtx"), ("3x0.mtx", "x.mat"), ("3x0.mtx", "x.npz")] {
        assert_eq!(folder.solve(&format!("{a} b.csv -o {x}"), "least_squares")["relative_residual"], 1.0);
        assert_eq!(shape(&folder, x), (0, 1));
    }
    folder.run("solve 0x0.mtx 0x1.mtx -o x.csv").exits(0).says(&["Solved", "0×0"]);
    assert_eq!(folder.text("x.csv"), "");
}

#[test]
fn without_right_hand_sides_x_has_no_columns() {
    let folder = folder();
    let report = folder.solve("A.csv 3x0.mtx --method rk -o x.npy --history h.csv --plot p.svg", "converged");
    assert_eq!([&report["columns"], &report["method"], &report["rank"]], [&json!([]), &json!("rk"), &json!(null)]);
    assert_eq!(shape(&folder, "x.npy"), (2, 0));
    folder.run("solve A.csv 3x0.mtx").exits(0).says(&["Nothing to solve"]);
    folder.refuses("solve A.csv b.csv --x0 0x2.mtx", &["x0 must have 2 rows"]);
}

#[test]
fn every_format_with_a_shape_keeps_an_empty_one() {
    let folder = folder();
    for (name, expected) in [("0x2", (0, 2)), ("3x0", (3, 0)), ("sparse-0x2", (0, 2)), ("sparse-3x0", (3, 0))] {
        for copy in ["copy.mtx", "copy.npy", "copy.npz", "copy.mat"] {
            folder.run(&format!("convert {name}.mtx {copy}")).exits(0);
            assert_eq!(shape(&folder, copy), expected, "{name} as {copy}");
        }
        folder.run(&format!("info {name}.mtx")).exits(0).says(&["nonzeros 0 (0%, 0 a row)"]);
    }
    folder.write("empty.rb", "title\n 1 1 0 0\nrra 3 0 0 0\n(1I2) (1I2) (1E9.2)\n 1\n");
    assert_eq!(shape(&folder, "empty.rb"), (3, 0));
}

#[test]
fn an_empty_matlab_array_counts_only_if_it_is_named() {
    let folder = folder();
    folder.save_variables("named.mat", &[("A", 3, &[]), ("b", 3, &[1.0, 2.0, 3.0])]);
    assert_eq!(folder.solve("named.mat", "least_squares")["rank"], 0);

    folder.save_variables("spare.mat", &[("spare", 3, &[]), ("column", 3, &[1.0, 2.0, 3.0])]);
    assert_eq!(shape(&folder, "spare.mat"), (3, 1));
    folder.run("info spare.mat --variable spare").exits(0).says(&["3×0"]);
}
