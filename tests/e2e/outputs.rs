//! What `solve` prints and writes: JSON, x, the history and the plot.

use serde_json::Value;

use crate::support::{Folder, assert_close, number};

/// The names of the fields at the top level of a struct's pretty debug form.
fn fields(value: &impl std::fmt::Debug) -> Vec<String> {
    let listing = format!("{value:#?}");
    let own = listing.lines().filter_map(|line| line.strip_prefix("    ")).filter(|line| !line.starts_with(' '));
    own.filter_map(|line| Some(line.split_once(':')?.0.to_owned())).collect()
}

#[test]
fn the_json_has_every_field_of_the_librarys_report() {
    let a = rbskm::Matrix::row_major(1, 1, &[2.0]).unwrap();
    let report = rbskm::Solver::new(a, &rbskm::Settings::new().history(true)).unwrap().solve(&[1.0]).unwrap().report;
    let json = Folder::new().solve("A.csv b.csv --history h.csv", "converged");
    for (names, object) in [
        (fields(&report), &json),
        (fields(&report.stages[0]), &json["stages"][0]),
        (fields(&report.history[0]), &json["history"][0]),
    ] {
        assert!(names.len() > 5, "{names:?}");
        for name in names {
            assert!(object.get(&name).is_some(), "no {name} in {object:#}");
        }
    }
    let stage_seconds = json["stages"].as_array().unwrap().iter().map(|stage| number(&stage["seconds"]));
    assert!(number(&json["solve_seconds"]) >= stage_seconds.sum());
}

#[test]
fn degenerate_systems_give_valid_json_and_plots() {
    let folder = Folder::new();
    folder.write("zero.csv", "0\n0\n0\n").write("Zero.csv", "0, 0\n0, 0\n0, 0\n").write("one.csv", "2\n");
    folder.write("huge.csv", "1e300\n2e300\n3e300\n");
    for (files, status) in [
        ("A.csv zero.csv", "converged"),
        ("Zero.csv b.csv", "least_squares"),
        ("one.csv one.csv", "converged"),
        ("A.csv huge.csv", "converged"),
    ] {
        let report = folder.solve(&format!("{files} --plot p.svg --history h.csv"), status);
        assert!(report["relative_residual"].is_f64(), "{files}: {report}");
        let svg = folder.text("p.svg");
        let picture = roxmltree::Document::parse(&svg).unwrap();
        assert!(picture.descendants().any(|node| node.has_tag_name("circle")), "{files}: nothing is drawn");
        assert!(!svg.contains("NaN") && !svg.contains("inf"), "{files}");
    }
}

#[test]
fn x_has_the_same_bits_in_every_format() {
    let folder = Folder::new();
    let names = ["x.npy", "x.npz", "x.mat", "x.mtx", "x.mtx.gz", "x.csv", "x.tsv", "x.txt"];
    for name in names {
        folder.solve(&format!("A.csv noisy.csv -o {name}"), "least_squares");
        assert_eq!(folder.values(name), folder.values(names[0]), "{name}");
    }
}

#[test]
fn x_on_standard_output_sends_the_summary_to_standard_error() {
    let folder = Folder::new();
    let run = folder.run("solve A.csv b.csv -o -").exits(0);
    assert!(run.stderr.starts_with("Solved"), "{}", run.stderr);
    assert_close(&folder.write("printed.mtx", run.stdout).values("printed.mtx"), &[1.0, 2.0], 1e-7);
}

#[test]
fn the_history_runs_from_the_start_to_the_verified_residual_of_each_column() {
    let folder = Folder::new();
    folder.write("B.csv", "1, 1\n2, 2\n4, 5\n");
    let report = folder.solve("A.csv B.csv --method rk --max-iter 4 --history h.csv", "iteration_limit");
    let text = folder.text("h.csv");
    let mut lines = text.lines().map(|line| line.split(',').collect::<Vec<_>>());
    assert_eq!(lines.next().unwrap(), ["column", "stage", "iteration", "rows_read", "relative_residual", "seconds"]);
    let lines: Vec<_> = lines.collect();
    assert_eq!(lines.len(), 10);
    for (column, lines) in lines.chunks(5).enumerate() {
        for (step, line) in lines.iter().enumerate() {
            assert_eq!(line[..3], [&column.to_string(), "named", &step.to_string()]);
        }
        let residuals = [lines[0][4], lines[4][4]].map(|cell| cell.parse().unwrap());
        assert_close(&residuals, &[1.0, number(&report["columns"][column]["relative_residual"])], 1e-15);
    }
}

fn texts(svg: &str) -> Vec<String> {
    let picture = roxmltree::Document::parse(svg).unwrap();
    let labels = picture.descendants().filter(|node| node.has_tag_name("text"));
    labels.filter_map(|node| Some(node.text()?.to_owned())).collect()
}

#[test]
fn the_plot_names_every_stage() {
    let folder = Folder::new();
    folder.run("generate conditioned --rows 3000 --cols 30 --condition 1e4 --noise 0.01 -o C.npy --rhs c.npy").exits(0);
    let report = folder.solve("C.npy c.npy --plot p.svg", "least_squares");
    let texts = texts(&folder.text("p.svg"));
    let stages = report["stages"].as_array().unwrap();
    assert!(!stages.is_empty());
    for stage in stages {
        let [kind, projector] = [&stage["kind"], &stage["projector"]].map(Value::as_str).map(Option::unwrap);
        assert!(texts.contains(&format!("{kind}: {projector}")), "{kind} is not among {texts:?}");
    }
}

#[test]
#[cfg(unix)]
fn a_file_name_in_the_plot_stays_text() {
    let folder = Folder::new();
    folder.write("<b>R&D\"\u{1}.csv", folder.text("A.csv"));
    folder.solve("<b>R&D\"\u{1}.csv b.csv --plot p.svg", "converged");
    assert_eq!(texts(&folder.text("p.svg"))[0], "<b>R&D\"\u{fffd}.csv");
}

#[test]
fn a_long_solve_draws_no_progress_off_a_terminal() {
    let run = Folder::new().run("solve A.csv noisy.csv --method rk --max-iter 1e15 --time-limit 0.5").exits(1);
    assert_eq!(run.says(&["time_limit"]).stderr, "");
}

#[test]
fn a_closed_pipe_ends_quietly_and_costs_no_file() {
    let folder = Folder::new();
    for (line, code) in [
        ("solve A.csv b.csv -o x.csv", 0),
        ("solve A.csv b.csv --json --max-iter 0", 1),
        ("solve A.csv b.csv -o - --history h.csv", 0),
        ("convert A.csv -", 0),
        ("info A.csv", 0),
        ("generate gaussian --rows 9 --cols 9 -o -", 0),
        ("completions bash", 0),
        ("--help", 0),
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let run = crate::support::Run::from(folder.command(line).stdout(writer).output().unwrap()).exits(code);
        assert!(run.stderr.is_empty() || run.stderr.starts_with("Solved"), "{line}: {}", run.stderr);
    }
    assert!(folder.path("x.csv").exists() && folder.path("h.csv").exists());
}
