//! `solve` on Ax = b: answers, statuses, element types and several right-hand sides.

use rbskm::{Complex32, Complex64, Method};
use rbskm_io::ElementType;

use crate::support::{Folder, assert_close, number};

const LEAST_SQUARES: [f64; 2] = [4.0 / 3.0, 7.0 / 3.0];

#[test]
fn a_consistent_system_is_solved_and_the_summary_says_how() {
    let folder = Folder::new();
    let report = folder.solve("A.csv b.csv", "converged");
    let (simd, stage) = (report["simd"].as_str().unwrap(), report["stages"][0]["kind"].as_str().unwrap());
    let run = folder.run("solve A.csv b.csv -o x.csv").exits(0);
    assert_eq!(run.stderr, "");
    run.says(&["Solved: x satisfies Ax = b", "status converged", "3×2, dense, f64", "written to x.csv", simd, stage]);
    assert_close(&folder.values("x.csv"), &[1.0, 2.0], 1e-7);
    folder.run("solve A.csv b.csv").says(&["not saved; add -o"]);
}

#[test]
fn an_inconsistent_system_gets_its_least_squares_solution() {
    let folder = Folder::new();
    folder.run("solve A.csv noisy.csv -o x.npy").exits(0).says(&[
        "Solved by least squares: no x",
        "least_squares",
        "0.126",
    ]);
    assert_close(&folder.values("x.npy"), &LEAST_SQUARES, 1e-9);
}

#[test]
fn the_tolerance_decides_what_counts_as_converged() {
    let folder = Folder::new();
    let report = folder.solve("A.csv noisy.csv --tol 0.2 --ls-tol 1e-12 -o x.npy", "converged");
    let (residual, _) = folder.residuals("A.csv", "noisy.csv", "x.npy");
    assert!(residual <= 0.2);
    assert_close(&[number(&report["relative_residual"])], &[residual], 1e-12);
}

#[test]
fn among_many_solutions_the_answer_is_nearest_the_guess() {
    let folder = Folder::new();
    folder.write("wide.csv", "1, 1\n2, 2\n").write("c.csv", "2\n4\n").write("guess.csv", "5, 1\n");
    folder.solve("wide.csv c.csv -o x.csv", "converged");
    assert_close(&folder.values("x.csv"), &[1.0, 1.0], 1e-7);
    folder.solve("wide.csv c.csv --x0 guess.csv -o x.csv", "converged");
    assert_close(&folder.values("x.csv"), &[3.0, -1.0], 1e-7);
    assert_eq!(folder.solve("wide.csv c.csv --x0 x.csv", "converged")["iterations"], 0);
}

#[test]
fn a_limit_gives_exit_code_1_with_advice_and_an_x() {
    let folder = Folder::new();
    for (flags, status, advice) in [
        ("--method rk --max-iter 3", "iteration_limit", "--max-iter"),
        ("--time-limit 0", "time_limit", "--time-limit"),
    ] {
        let report = folder.solve(&format!("A.csv noisy.csv -o {status}.csv {flags}"), status);
        let (residual, _) = folder.residuals("A.csv", "noisy.csv", &format!("{status}.csv"));
        assert_close(&[number(&report["relative_residual"])], &[residual], 1e-12);
        let run = folder.run(&format!("solve A.csv noisy.csv {flags}")).exits(1);
        run.says(&["Not solved", status, report["advice"].as_str().unwrap(), advice]);
    }
}

#[test]
fn every_method_finds_the_planted_solution() {
    let folder = Folder::new();
    folder.run("generate gaussian --rows 60 --cols 8 -o G.npy --rhs g.npy --solution planted.npy").exits(0);
    for method in Method::ALL {
        let report = folder.solve(&format!("G.npy g.npy --method {method} -o x.npy"), "converged");
        assert_eq!(report["method"], method.name());
        assert_close(&folder.values("x.npy"), &folder.values("planted.npy"), 1e-6);
    }
    let report = folder.solve("G.npy g.npy --beta 20 --delta 3 --projector cholesky", "converged");
    assert_eq!(report["method"], "rbskm");
    let stage = &report["stages"][0];
    assert_eq!([&stage["beta"], &stage["delta"]].map(number), [20.0, 3.0]);
    assert_eq!(stage["projector"], "cholesky");
}

#[test]
fn a_seed_gives_the_same_bits_and_another_seed_others() {
    let folder = Folder::new();
    folder.run("generate sparse --rows 80 --cols 10 --per-row 3 -o S.npz --rhs s.npy").exits(0);
    let x = |seed| folder.run(&format!("solve S.npz s.npy --method rk --threads 1 --seed {seed} -o -")).exits(0).stdout;
    assert_eq!(x(5), x(5));
    assert_ne!(x(5), x(6));
    assert_eq!(folder.solve("S.npz s.npy --threads 3", "converged")["threads"], 3);
}

#[test]
fn any_one_input_can_be_standard_input() {
    let folder = Folder::new();
    for (arguments, input) in [("- b.csv", "A.csv"), ("A.csv -", "b.csv")] {
        let line = format!("solve {arguments} -o from-{input}");
        folder.run_with_input(&line, folder.text(input)).exits(0);
        assert_close(&folder.values(&format!("from-{input}")), &[1.0, 2.0], 1e-7);
    }
    assert_eq!(folder.run_with_input("solve A.csv b.csv --x0 - --json", "1\n2\n").json()["iterations"], 0);
}

#[test]
fn variables_are_found_by_name_or_chosen_by_flag() {
    let folder = Folder::new();
    let (a, twice) = ([1.0, 0.0, 1.0, 0.0, 1.0, 1.0], [2.0, 0.0, 2.0, 0.0, 2.0, 2.0]);
    folder.save_variables("plain.mat", &[("A", 3, &a), ("b", 3, &[1.0, 2.0, 3.0])]);
    folder.solve("plain.mat -o x.csv", "converged");
    assert_close(&folder.values("x.csv"), &[1.0, 2.0], 1e-7);
    folder.solve("plain.mat noisy.csv", "least_squares");

    let (f, g) = ([2.0, 4.0, 6.0], [4.0, 0.0, 4.0]);
    folder.save_variables("many.mat", &[("K", 3, &a), ("M", 3, &twice), ("f", 3, &f), ("g", 3, &g)]);
    folder.refuses("solve many.mat -o x.csv", &["`K`", "`M`", "--variable"]);
    folder.refuses("solve many.mat --variable M -o x.csv", &["`f`", "`g`", "--rhs-variable"]);
    folder.refuses("solve A.csv many.mat -o x.csv", &["`f`", "`g`", "--rhs-variable"]);
    folder.refuses("solve many.mat --variable Q", &["`Q`", "`K`"]);
    folder.solve("many.mat --variable M --rhs-variable f -o x.csv", "converged");
    assert_close(&folder.values("x.csv"), &[1.0, 2.0], 1e-7);
    folder.solve("A.csv many.mat --rhs-variable g -o x.csv", "converged");
    assert_close(&folder.values("x.csv"), &[4.0, 0.0], 1e-7);
}

#[test]
fn a_readers_decisions_are_told_on_standard_error() {
    let folder = Folder::new();
    folder.write("headed.csv", "height\n1\n2\n3\n");
    let run = folder.run("solve A.csv headed.csv --json").exits(0);
    assert!(run.stderr.starts_with("note: headed.csv: "), "{}", run.stderr);
    assert_eq!(run.json()["status"], "converged");
}

#[test]
fn files_in_the_wrong_order_get_a_note() {
    let run = Folder::new().run("solve b.csv A.csv").exits(0);
    assert!(run.stderr.contains("if the files are swapped"), "{}", run.stderr);
}

#[test]
fn the_answer_has_the_precision_of_the_input() {
    let folder = Folder::new();
    folder.save("A32.npy", 3, &[1f32, 0.0, 1.0, 0.0, 1.0, 1.0]).save("b32.npy", 3, &[1f32, 2.0, 3.0]);
    for (arguments, element, is_noted) in [
        ("A32.npy b32.npy", ElementType::F32, false),
        ("A32.npy b.csv", ElementType::F64, true),
        ("A.csv b32.npy", ElementType::F64, false),
        ("A32.npy b32.npy --precision double", ElementType::F64, false),
        ("A.csv b.csv --precision single", ElementType::F32, false),
    ] {
        let run = folder.run(&format!("solve {arguments} -o x.npy")).exits(0);
        assert_eq!(run.stderr.contains("widened"), is_noted, "{arguments}");
        assert_eq!(folder.matrix("x.npy").element_type(), element, "{arguments}");
        assert_close(&folder.values("x.npy"), &[1.0, 2.0], 1e-4);
    }
}

#[test]
fn single_precision_solves_the_condition_number_that_the_manual_states() {
    let folder = Folder::new();
    let generate = "generate conditioned --rows 600 --cols 40 --condition 1e4 --precision single -o C.npy --rhs c.npy";
    folder.run(generate).exits(0);
    folder.solve("C.npy c.npy -o x.npy", "converged");
    assert!(folder.residuals("C.npy", "c.npy", "x.npy").0 <= 1.01e-5);

    folder.run(&format!("{generate} --noise 0.01")).exits(0);
    let least = |flags| {
        folder.solve(&format!("C.npy c.npy -o x.npy {flags}"), "least_squares");
        folder.residuals("C.npy", "c.npy", "x.npy").0
    };
    assert_close(&[least("")], &[least("--precision double")], 1e-5);
}

#[test]
fn real_and_complex_files_mix() {
    let folder = Folder::new();
    let (zero, one, i) = (Complex64::ZERO, Complex64::ONE, Complex64::I);
    let narrow = |z: Complex64| Complex32::new(z.re as f32, z.im as f32);
    let (a, b) = ([i, zero, i, zero, one + i, one + i], [one + i, 2.0 * i, one + 3.0 * i]);
    folder.save("Z.mtx", 3, &a).save("z.npy", 3, &b);
    folder.save("Z32.npy", 3, &a.map(narrow)).save("z32.npy", 3, &b.map(narrow));
    folder.save("A32.npy", 3, &[1f32, 0.0, 1.0, 0.0, 1.0, 1.0]);
    for (arguments, element, expected) in [
        ("Z.mtx z.npy", ElementType::C64, [one - i, one + i]),
        ("Z32.npy z32.npy", ElementType::C32, [one - i, one + i]),
        ("A.csv z.npy", ElementType::C64, [one + i, 2.0 * i]),
        ("A32.npy z32.npy", ElementType::C32, [one + i, 2.0 * i]),
        ("Z.mtx b.csv", ElementType::C64, [-i, one - i]),
    ] {
        folder.solve(&format!("{arguments} -o x.npy"), "converged");
        assert_eq!(folder.matrix("x.npy").element_type(), element, "{arguments}");
        let x = folder.complex_values("x.npy");
        assert!((x[0] - expected[0]).norm() + (x[1] - expected[1]).norm() < 1e-3, "{arguments}: {x:?}");
    }
}

#[test]
fn each_column_of_b_has_its_own_status_and_the_whole_has_the_worst() {
    let folder = Folder::new();
    folder.write("B.csv", "1, 1, 0\n2, 2, 0\n3, 4, 0\n");
    let report = folder.solve("A.csv B.csv -o X.csv", "least_squares");
    assert_eq!(folder.matrix("X.csv").cols(), 3);
    assert_close(&folder.values("X.csv"), &[[1.0, 2.0], LEAST_SQUARES, [0.0, 0.0]].concat(), 1e-7);
    let of_columns = |field: &str| report["columns"].as_array().unwrap().iter().map(|c| c[field].clone()).collect();
    let (statuses, steps): (Vec<_>, Vec<_>) = (of_columns("status"), of_columns("iterations"));
    assert_eq!(statuses, ["converged", "least_squares", "converged"]);
    assert_eq!(number(&report["iterations"]), steps.iter().map(number).fold(0.0, f64::max));
    let of_stages = |field| report["stages"].as_array().unwrap().iter().map(|stage| number(&stage[field])).sum::<f64>();
    assert_eq!(of_stages("iterations"), number(&report["iterations"]));
    assert!(of_stages("seconds") <= number(&report["solve_seconds"]), "shared work is counted twice: {report:#}");
    assert_close(&[number(&report["relative_residual"])], &[1.0 / 63f64.sqrt()], 1e-9);
    let run = folder.run("solve A.csv B.csv").exits(0);
    run.says(&["Solved for all 3 right-hand sides", "0 converged", "1 least_squares 0.126", "2 converged"]);
}

#[test]
fn one_unsolved_column_among_many_is_not_hidden() {
    let folder = Folder::new();
    let mut b = [1.0, 2.0, 3.0].repeat(30);
    b[3 * 25 + 2] = 4.0;
    folder.save("B.npy", 3, &b).write("guess.csv", "1\n2\n");
    let arguments = "A.csv B.npy --x0 guess.csv --max-iter 0";
    assert_eq!(folder.solve(arguments, "iteration_limit")["columns"][29]["status"], "converged");
    let run = folder.run(&format!("solve {arguments}")).exits(1);
    run.says(&["Not solved for 1 of 30", "25 iteration_limit", "14 more"]);
}

#[test]
fn each_column_can_have_its_own_guess() {
    let folder = Folder::new();
    folder.write("B.csv", "1, 2\n2, 4\n3, 6\n").write("guesses.csv", "1, 2\n2, 4\n");
    assert_eq!(folder.solve("A.csv B.csv --x0 guesses.csv", "converged")["iterations"], 0);
}
