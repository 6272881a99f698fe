//! `convert`, `info`, `generate`, `demo`, `completions` and the help.

use std::fs::File;
use std::io::BufReader;

use rbskm_io::ElementType;
use serde_json::json;

use crate::support::{Folder, assert_close, norm, number};

const SPARSE: &str = "%%MatrixMarket matrix coordinate real general\n3 4 3\n1 1 3\n1 2 -4\n3 2 0.1\n";

#[test]
fn convert_keeps_every_bit_through_a_chain_of_formats() {
    let folder = Folder::new();
    folder.write("S.mtx", SPARSE);
    for pair in ["S.mtx", "S.npz", "S.mat", "S.mtx.gz", "S.npy", "S.csv"].windows(2) {
        assert_eq!(folder.run(&format!("convert {} {}", pair[0], pair[1])).exits(0).stdout, "");
    }
    assert!(folder.matrix("S.mtx.gz").is_sparse());
    assert_eq!(folder.values("S.csv"), [3.0, 0.0, 0.0, -4.0, 0.0, 0.1, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]);
    let printed = folder.run_with_input("convert - -", SPARSE).exits(0).stdout;
    assert_eq!(folder.write("printed.mtx", printed).matrix("printed.mtx"), folder.matrix("S.mtx"));
}

#[test]
fn convert_takes_a_file_apart_and_changes_precision() {
    let folder = Folder::new();
    folder.save_variables("all.mat", &[("K", 2, &[1.0, 2.0, 3.0, 0.1]), ("f", 2, &[5.0, 6.0]), ("g", 2, &[7.0, 8.0])]);
    folder.run("convert all.mat K.npy --rhs g.npy --rhs-variable g --precision single").exits(0);
    assert_eq!(folder.matrix("g.npy").element_type(), ElementType::F32);
    assert_eq!([folder.values("K.npy"), folder.values("g.npy")].concat(), [1.0, 2.0, 3.0, 0.1f32.into(), 7.0, 8.0]);
    folder.run("convert all.mat f.csv --variable f").exits(0);
    assert_eq!(folder.values("f.csv"), [5.0, 6.0]);
}

#[test]
fn info_describes_a_matrix() {
    let folder = Folder::new();
    folder.write("S.mtx", SPARSE);
    let phrases = ["3×4, sparse, f64", "nonzeros 3 (25%", "empty rows 1", "empty columns 2", "row norms 0.1 to 5"];
    folder.run("info S.mtx").exits(0).says(&phrases);
    let expected = json!({
        "format": "Matrix Market", "rows": 3, "cols": 4, "sparse": true, "element_type": "f64", "nonzeros": 3,
        "empty_rows": 1, "empty_cols": 2, "row_norms": [0.1, 5.0], "right_hand_sides": 0,
    });
    assert_eq!(folder.run_with_input("info - --json", SPARSE).exits(0).json(), expected);
}

#[test]
fn info_describes_a_matrix_whose_right_hand_side_is_unclear_or_unfit() {
    let folder = Folder::new();
    folder.save_variables("unclear.mat", &[("A", 2, &[1.0; 4]), ("f", 2, &[5.0, 6.0]), ("g", 2, &[7.0, 8.0])]);
    folder.save_variables("unfit.mat", &[("A", 2, &[1.0; 4]), ("b", 3, &[1.0; 3])]);
    for (file, cause) in [("unclear.mat", "`f` (2×1), `g` (2×1)"), ("unfit.mat", "must have 2 rows")] {
        let run = folder.run(&format!("info {file}")).exits(0).says(&["2×2", "right-hand sides 0"]);
        assert!(run.stderr.starts_with("note: ") && run.stderr.contains(cause), "{}", run.stderr);
        folder.refuses(&format!("solve {file}"), &[cause]);
    }
    folder.refuses("info unfit.mat --rhs-variable b", &["must have 2 rows"]);
}

#[test]
fn every_kind_of_generated_system_has_its_shape_and_its_solution() {
    let folder = Folder::new();
    for (kind, cols, nonzeros) in [
        ("gaussian --rows 30 --cols 5", 5, 150.0..=150.0),
        ("conditioned --rows 30 --cols 6 --condition 100", 6, 180.0..=180.0),
        ("sparse --rows 30 --cols 7 --per-row 2", 7, 60.0..=60.0),
        ("sprandn --rows 50 --cols 8 --density 0.25 --condition 10", 8, 100.0..=108.0),
        ("tomography --size 6 --angles 12", 36, 36.0 * 8.0..=36.0 * 24.0),
    ] {
        folder.run(&format!("generate {kind} -o G.npz --rhs g.npy --solution planted.csv")).exits(0);
        let info = folder.run("info G.npz --json").json();
        assert!(info["cols"] == cols && nonzeros.contains(&number(&info["nonzeros"])), "{kind}: {info}");
        assert!(folder.residuals("G.npz", "g.npy", "planted.csv").0 < 1e-14, "{kind}");
    }
}

#[test]
fn generate_follows_seed_noise_and_precision() {
    let folder = Folder::new();
    let generate = |flags: &str| {
        folder.run(&format!("generate gaussian --rows 40 --cols 3 -o G.npy --rhs g.npy {flags}")).exits(0);
        folder.values("g.npy")
    };
    let clean = generate("--seed 1");
    assert_eq!(clean, generate("--seed 1"));
    assert_ne!(clean, generate("--seed 2"));
    let noise: Vec<_> = generate("--seed 1 --noise 0.25").iter().zip(&clean).map(|(b, clean)| b - clean).collect();
    assert_close(&[norm(&noise)], &[0.25 * norm(&clean)], 1e-12);
    assert_close(&generate("--seed 1 --precision single"), &clean, 1e-7);
    assert_eq!(folder.matrix("G.npy").element_type(), ElementType::F32);
}

#[test]
fn the_demo_draws_a_reconstruction_that_matches_the_object() {
    let folder = Folder::new();
    folder.run("demo").exits(0).says(&["CT scan", "status converged", "written to rbskm-demo.png"]);
    let file = BufReader::new(File::open(folder.path("rbskm-demo.png")).unwrap());
    let mut picture = png::Decoder::new(file).read_info().unwrap();
    let mut greys = vec![0; picture.output_buffer_size().unwrap()];
    let frame = picture.next_frame(&mut greys).unwrap();
    let (width, side) = (frame.width as usize, frame.height as usize);
    let panel = |from: usize| -> Vec<f64> {
        greys.chunks(width).flat_map(|line| &line[from..from + side]).map(|&grey| grey.into()).collect()
    };
    let (object, reconstruction) = (panel(0), panel(width - side));
    assert!(object.contains(&0.0) && object.contains(&255.0) && object != reconstruction);
    assert_close(&reconstruction, &object, 0.03);
}

#[test]
fn the_noisy_demo_gains_by_stopping_early_and_again_by_a_bound() {
    let report = Folder::new().run("demo --noise 0.02").exits(0).stdout;
    let errors = report.lines().find_map(|line| line.split_once("‖object‖ = ")).unwrap().1;
    let errors: Vec<f64> = errors.split(", then ").map(|error| error.parse().unwrap()).collect();
    assert!(errors.len() == 3 && errors.is_sorted_by(|a, b| a > b), "{report}");
}

#[test]
fn help_version_and_completions_are_printed() {
    let folder = Folder::new();
    folder.run("--help").exits(0).says(&["solve", "convert", "info", "generate", "demo", "Examples:"]);
    folder.run("solve --help").exits(0).says(&["rbskm solve", "--inner-iter", "Examples:", "Exit code:"]);
    folder.run("--version").exits(0).says(&[concat!("rbskm ", env!("CARGO_PKG_VERSION"))]);
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        folder.run(&format!("completions {shell}")).exits(0).says(&["rbskm", "ls-tol", "tomography"]);
    }
}
