//! A folder to run the command in, and arithmetic that owes nothing to the solver.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use rbskm::Complex64;
use rbskm_io::{Element, ElementType, Layout, Matrix, Reader};
use serde_json::Value;
use tempfile::TempDir;

pub const BINARY: &str = env!("CARGO_BIN_EXE_rbskm-under-test");

/// A scratch folder that starts with a small system.
///
/// `A.csv` is 3×2. For `b.csv` the solution is (1, 2). For `noisy.csv` there is none, and the least-squares one is
/// (4/3, 7/3).
pub struct Folder(TempDir);

/// What a run of the command left behind.
#[derive(Debug)]
pub struct Run {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Run {
    fn from(output: Output) -> Self {
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }
}

impl Run {
    #[track_caller]
    pub fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{self:#?}");
        self
    }

    /// Checks that standard output has each of `phrases`, however its lines are broken and aligned.
    #[track_caller]
    pub fn says(self, phrases: &[&str]) -> Self {
        let words = self.stdout.split_whitespace().collect::<Vec<_>>().join(" ");
        for phrase in phrases {
            assert!(words.contains(phrase), "no {phrase:?} in\n{}", self.stdout);
        }
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap()
    }
}

impl Folder {
    pub fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("A.csv", "1, 0\n0, 1\n1, 1\n").write("b.csv", "1\n2\n3\n").write("noisy.csv", "1\n2\n4\n");
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> &Self {
        fs::write(self.path(name), contents).unwrap();
        self
    }

    /// Writes a dense matrix of `rows` rows, column after column.
    pub fn save<T: Element>(&self, name: &str, rows: usize, values: &[T]) -> &Self {
        let matrix = Matrix::new(rows, values.len() / rows, Layout::ColumnMajor, values.to_vec()).unwrap();
        rbskm_io::Output::for_matrix(self.path(name), &[]).unwrap().write_matrix(&matrix).unwrap();
        self
    }

    /// Writes a .mat file with several variables, which is one header followed by each of them.
    pub fn save_variables(&self, name: &str, variables: &[(&str, usize, &[f64])]) {
        const HEADER: usize = 128;
        let (scratch, mut file) = (Self::new(), Vec::new());
        for (variable, rows, values) in variables {
            let single = format!("{variable}.mat");
            let bytes = fs::read(scratch.save(&single, *rows, values).path(&single)).unwrap();
            file.extend_from_slice(&bytes[if file.is_empty() { 0 } else { HEADER }..]);
        }
        self.write(name, file);
    }

    pub fn text(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn matrix(&self, name: &str) -> Matrix {
        Reader::new(&self.path(name)).matrix().unwrap().matrix
    }

    /// The real entries of a file, column after column.
    pub fn values(&self, name: &str) -> Vec<f64> {
        let matrix = self.matrix(name);
        let mut values = vec![0.0; matrix.rows() * matrix.cols()];
        entries(&matrix).into_iter().for_each(|(row, col, value)| values[col * matrix.rows() + row] = value);
        values
    }

    pub fn complex_values(&self, name: &str) -> Vec<Complex64> {
        self.matrix(name).convert(ElementType::C64).unwrap().values().unwrap().to_vec()
    }

    /// The command with the words of `line` as its arguments.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(BINARY);
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, line: &str) -> Run {
        self.command(line).output().unwrap().into()
    }

    pub fn run_with_input(&self, line: &str, input: impl AsRef<[u8]>) -> Run {
        let mut child = self.command(line).stdin(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_ref()).unwrap();
        child.wait_with_output().unwrap().into()
    }

    /// Runs `solve` with these arguments and returns its report, which must have this status and its exit code.
    #[track_caller]
    pub fn solve(&self, arguments: &str, status: &str) -> Value {
        let run = self.run(&format!("solve {arguments} --json"));
        let report = run.exits(i32::from(!matches!(status, "converged" | "least_squares"))).json();
        assert_eq!(report["status"], status, "{arguments}: {report:#}");
        report
    }

    /// Checks that `line` ends with exit code 2, names each of `causes`, and changes no file.
    #[track_caller]
    pub fn refuses(&self, line: &str, causes: &[&str]) {
        let before = self.snapshot();
        let run = self.run(line);
        assert_eq!((run.code, run.stdout.as_str()), (Some(2), ""), "{line}: {run:#?}");
        for cause in causes {
            assert!(run.stderr.contains(cause), "{line}: no {cause:?} in {}", run.stderr);
        }
        assert!(before == self.snapshot(), "{line} changed the folder");
    }

    fn snapshot(&self) -> BTreeMap<PathBuf, Option<Vec<u8>>> {
        let paths = fs::read_dir(self.0.path()).unwrap().map(|entry| entry.unwrap().path());
        paths.map(|path| (path.clone(), fs::read(path).ok())).collect()
    }

    /// ‖b − Ax‖ / ‖b‖ and ‖Aᵀr‖ / (‖A‖_F·‖r‖) for the files of these names.
    pub fn residuals(&self, a: &str, b: &str, x: &str) -> (f64, f64) {
        let (a, b, x) = (entries(&self.matrix(a)), self.values(b), self.values(x));
        let mut r = b.clone();
        a.iter().for_each(|&(row, col, value)| r[row] -= value * x[col]);
        let mut gradient = vec![0.0; x.len()];
        a.iter().for_each(|&(row, col, value)| gradient[col] += value * r[row]);
        let a_norm = norm(&a.iter().map(|entry| entry.2).collect::<Vec<_>>());
        (norm(&r) / norm(&b), norm(&gradient) / (a_norm * norm(&r)))
    }
}

/// The row, column and value of each stored entry of a real matrix.
pub fn entries(matrix: &Matrix) -> Vec<(usize, usize, f64)> {
    let (rows, cols) = (matrix.rows(), matrix.cols());
    let matrix = matrix.clone().convert(ElementType::F64).unwrap();
    let place = |at: usize| match matrix.layout() {
        Layout::RowMajor => (at / cols, at % cols),
        Layout::ColumnMajor => (at % rows, at / rows),
        Layout::Csr32(csr) => (csr.starts.partition_point(|&start| start as usize <= at) - 1, csr.columns[at] as usize),
        Layout::Csr64(_) => unreachable!("no test has a matrix that large"),
    };
    let values = matrix.values::<f64>().unwrap().iter().enumerate();
    values.map(|(at, &value)| (place(at), value)).map(|((row, col), value)| (row, col, value)).collect()
}

pub fn norm(values: &[f64]) -> f64 {
    values.iter().copied().fold(0.0, f64::hypot)
}

#[track_caller]
pub fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let error: Vec<_> = found.iter().zip(expected).map(|(found, expected)| found - expected).collect();
    assert!(norm(&error) <= tolerance * norm(expected), "{found:?} is not {expected:?}");
}

#[track_caller]
pub fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// A path in the project.
pub fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}
