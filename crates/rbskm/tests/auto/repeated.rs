//! Very tall systems with dependent columns and many equal rows, whose roundings add up and do not cancel.

use faer::Mat;
use rbskm::Settings;

use crate::Scalar;
use crate::case::{Storage, default_tolerances};
use crate::properties::{Dice, run};

const ROWS: usize = 60_000;
const COLS: usize = 8;
const PATTERNS: usize = 20;

fn check<T: Scalar>(seed: u64) -> Result<(), String> {
    let (dice, is_double) = (&mut Dice::new(seed, false), T::EPSILON == f64::EPSILON);
    let condition = if is_double { dice.pick("condition", &[3.0, 1e2, 1e4]) } else { 3.0 };
    let patterns = dice.conditioned((PATTERNS, COLS), COLS - 2, condition);
    let order = dice.pick("order", &["mixed", "sorted", "one common"]);
    let a = Mat::from_fn(ROWS, COLS, |i, j| match order {
        "mixed" => patterns[(i % PATTERNS, j)],
        "sorted" => patterns[(i * PATTERNS / ROWS, j)],
        _ => patterns[(if i % 97 == 0 { i % PATTERNS } else { 0 }, j)],
    });
    let case = dice.noisy(a, &[1e-5, 1e-2, 1.0]).rounded::<T>();
    let storage = dice.pick("storage", &[Storage::RowMajor, Storage::ColMajor, Storage::Csr]);
    let (x, report) = case.solve::<T>(storage, Settings::new().threads(1), (1.0, 1.0));
    let (tol, ls_tol) = default_tolerances::<T>();
    let fail = |why: String| format!("{} {why}\n  {} {:?}", dice.story, report.status, report.stages);
    case.judge(&x, &report, [tol, ls_tol, T::EPSILON], f64::INFINITY).map_err(fail)
}

#[test]
fn double_precision() {
    run(0.1, check::<f64>);
}

#[test]
fn single_precision() {
    run(0.05, check::<f32>);
}
