//! Seeded properties of x itself: units change nothing, it is as accurate as pivoted QR, and its estimate is honest.

use faer::linalg::solvers::SolveLstsq;
use faer::{Col, Mat};
use rbskm::{Complex32, Complex64, Report, Settings, SolutionKind};

use crate::Scalar;
use crate::case::{Case, Storage};
use crate::properties::{Dice, run};

const STORAGES: [Storage; 3] = [Storage::RowMajor, Storage::ColMajor, Storage::Csr];

fn error(x: &Col<Complex64>, truth: &Col<Complex64>) -> f64 {
    (x - truth).norm_l2() / truth.norm_l2()
}

fn holds(is_right: bool, dice: &Dice, figures: String, report: &Report) -> Result<(), String> {
    if is_right {
        return Ok(());
    }
    Err(format!(
        "{} {figures}\n  {} {:?} {:?} {:?}",
        dice.story, report.status, report.error_estimate, report.rank, report.stages
    ))
}

/// A well-conditioned matrix whose dependent columns, if any, are so beyond doubt.
fn design(dice: &mut Dice, (m, n): (usize, usize)) -> Mat<Complex64> {
    match dice.pick("kind", &["random", "sparse", "twins", "dummies", "low rank"]) {
        "sparse" => dice.sparse((m, n), 3) + Mat::from_fn(m, n, |i, j| Complex64::from(if i == j { 4.0 } else { 0.0 })),
        "twins" => {
            let a = dice.matrix(m, n);
            Mat::from_fn(m, n, |i, j| a[(i, if j % 3 == 2 { j - 1 } else { j })])
        }
        // Two covariates, and two factors whose columns add up to the same vector.
        "dummies" => {
            let covariates = dice.matrix(m, 2);
            let levels = (n - 2) / 2;
            let is_level = |i: usize, k: usize| k == i % levels || k == levels + i / 3 % (n - 2 - levels);
            Mat::from_fn(m, n, |i, j| if j < 2 { covariates[(i, j)] } else { f64::from(is_level(i, j - 2)).into() })
        }
        "low rank" => dice.conditioned((m, n), m.min(n) / 2, 3.0),
        _ => dice.matrix(m, n),
    }
}

/// The fitted values of the SVD in the first units must come out in any others.
fn units<T: Scalar>(seed: u64) -> Result<(), String> {
    let dice = &mut Dice::new(seed, T::COMPLEX);
    let shape @ (m, n) = dice.pick("shape", &[(9, 6), (12, 12), (60, 20), (8, 14), (30, 90), (3000, 12), (900, 150)]);
    let a = design(dice, shape);
    let plain = dice.noisy(a, &[0.0, 0.1]).rounded::<T>();
    let is_double = T::EPSILON == f64::EPSILON;
    let truth = plain.truth(if is_double { 1e-12 } else { 1e-6 });
    let widest = if is_double { dice.pick("exponents", &[10, 30, 60]) } else { dice.pick("exponents", &[8, 24]) };
    let every = dice.pick("changed, one in", &[1, 5]);
    let mut unit = |j: usize| {
        if j.is_multiple_of(every) { 2f64.powi(dice.below(2 * widest + 1) as i32 - widest as i32) } else { 1.0 }
    };
    let units: Vec<f64> = (0..n).map(&mut unit).collect();
    let changed = Case { a: Mat::from_fn(m, n, |i, j| plain.a[(i, j)] * units[j]), ..plain.clone() };
    let settings = Settings::new().solution(dice.pick("solution", SolutionKind::ALL)).seed(seed);
    let (x, report) = changed.solve::<T>(dice.pick("storage", &STORAGES), settings, (1.0, 1.0));
    let off = error(&(&changed.a * &x), &(&plain.a * &truth.x));
    let most = truth.condition * if is_double { 1e-9 } else { 1e-4 };
    let has_rank = report.rank.is_none_or(|rank| rank == truth.row_space.ncols());
    holds(report.status.is_solved() && off <= most && has_rank, dice, format!("fit off by {off:e}"), &report)
}

#[test]
fn units_leave_the_fit_alone() {
    run(0.6, units::<f64>);
    run(0.15, units::<Complex64>);
    run(0.3, units::<f32>);
    run(0.1, units::<Complex32>);
}

/// A system of full rank and known condition, with its answer: b is Ax and noise that is orthogonal to the range.
fn planted(dice: &mut Dice, conditions: &[f64]) -> (Case, Col<Complex64>) {
    let (m, n) = dice.pick("shape", &[(20, 20), (120, 120), (50, 8), (400, 60), (5000, 30), (2500, 170)]);
    let condition = dice.pick("condition", conditions);
    let u = dice.matrix(m, n).qr().compute_thin_Q();
    let v = dice.matrix(n, n).qr().compute_Q();
    let has_gap = dice.pick("one small value", &[false, true]);
    let fall = |k: usize| if has_gap { f64::from(k + 1 == n) } else { k as f64 / (n - 1) as f64 };
    let a = Mat::from_fn(m, n, |i, k| u[(i, k)] * condition.powf(-fall(k))) * v.adjoint();
    let x = dice.column(n);
    let mut b = &a * &x;
    if m > n {
        let mut noise = dice.column(m);
        (0..2).for_each(|_| noise -= &u * (u.adjoint() * &noise));
        b += &noise * (dice.pick("noise", &[0.0, 1e-9, 1e-3]) * b.norm_l2() / noise.norm_l2());
    }
    (Case { a, b, x0: Col::zeros(n), ridge: 0.0 }, x)
}

fn beside_qr<T: Scalar>(seed: u64) -> Result<(), String> {
    let dice = &mut Dice::new(seed, T::COMPLEX);
    let (case, truth) = planted(dice, &[1e2, 1e5, 1e7, 1e9, 1e11]);
    let (x, report) = case.solve::<T>(dice.pick("storage", &STORAGES), Settings::new().seed(seed), (1.0, 1.0));
    let ours = error(&x, &truth);
    let theirs = error(&case.a.col_piv_qr().solve_lstsq(&case.b), &truth);
    let is_right = report.status.is_solved() && ours <= (100.0 * theirs).max(1e-7);
    holds(is_right, dice, format!("error {ours:e}, QR's {theirs:e}"), &report)
}

#[test]
fn the_error_is_near_that_of_pivoted_qr() {
    run(0.3, beside_qr::<f64>);
    run(0.1, beside_qr::<Complex64>);
}

/// Returns whether there was an estimate.
fn estimate<T: Scalar>(seed: u64) -> Result<bool, String> {
    let dice = &mut Dice::new(seed, T::COMPLEX);
    let is_double = T::EPSILON == f64::EPSILON;
    let (case, truth) = planted(dice, if is_double { &[10.0, 1e3, 1e6, 1e9, 1e11] } else { &[10.0, 300.0, 1e4] });
    let mut settings = Settings::new().seed(seed).max_iter(3000);
    if let Some(tol) = dice.pick("tol", &[None, None, Some(1e-3), Some(1e-6), Some(1e-12)]) {
        settings = settings.tol(tol);
    }
    if case.a.nrows() <= 400 && dice.pick("no factor", &[false, true]) {
        settings = settings.memory_limit(0);
    }
    let (x, report) = case.rounded::<T>().solve::<T>(dice.pick("storage", &STORAGES), settings, (1.0, 1.0));
    let found = error(&x, &truth);
    let is_honest = report.error_estimate.is_none_or(|estimate| found <= 10.0 * estimate);
    holds(is_honest, dice, format!("error {found:e}"), &report).map(|()| report.error_estimate.is_some())
}

#[test]
fn the_estimate_never_flatters() {
    let counts = std::cell::Cell::new((0, 0));
    let count = |has: bool| counts.set((counts.get().0 + usize::from(has), counts.get().1 + 1));
    run(0.4, |seed| estimate::<f64>(seed).map(count));
    run(0.1, |seed| estimate::<Complex64>(seed).map(count));
    run(0.2, |seed| estimate::<f32>(seed).map(count));
    let (estimated, all) = counts.get();
    assert!(2 * estimated > all, "only {estimated} of {all} solves have an estimate");
}

/// Rounding A moves its null space by about ε times the condition, which an SVD cannot undo either.
fn shortest(seed: u64) -> Result<(), String> {
    let dice = &mut Dice::new(seed, false);
    let shape @ (m, n) = dice.pick("shape", &[(40, 20), (30, 30), (20, 50), (3000, 24), (600, 150)]);
    let condition = dice.pick("condition", &[1e2, 1e4, 1e6, 1e8]);
    let rank = dice.pick("rank", &[m.min(n) / 2, m.min(n) - 1]);
    let a = dice.conditioned(shape, rank, condition);
    let case = dice.noisy(a, &[0.0, 1e-4]);
    // With noise, the SVD's own error exceeds ours.
    let is_consistent = dice.story.contains("noise 0.0,");
    let truth = case.truth(1e-12);
    let (x, report) = case.solve::<f64>(dice.pick("storage", &STORAGES), Settings::new().seed(seed), (1.0, 1.0));
    let stray = error(&(&truth.row_space * (truth.row_space.adjoint() * &x)), &x);
    let is_honest =
        !is_consistent || report.error_estimate.is_none_or(|estimate| error(&x, &truth.x) <= 10.0 * estimate);
    let is_right =
        stray <= (100.0 * f64::EPSILON * condition).max(1e-8) && report.rank.is_none_or(|found| found == rank);
    let figures = format!("{stray:e} in the null space, error {:e}", error(&x, &truth.x));
    holds(report.status.is_solved() && is_right && is_honest, dice, figures, &report)
}

#[test]
fn little_of_x_stays_in_an_ill_conditioned_null_space() {
    run(0.3, shortest);
}

/// Equations that a weight makes all but exact, among others that x must fit as well as they allow.
fn heavy_rows(seed: u64) -> Result<(), String> {
    let dice = &mut Dice::new(seed, false);
    let (m, n) = dice.pick("shape", &[(5, 5), (9, 4), (60, 60), (200, 30), (20_000, 20)]);
    let weight = if m == n { dice.pick("weight", &[1e6, 1e12, 1e30]) } else { dice.pick("weight", &WEIGHTS) };
    let mut a = dice.matrix(m, n);
    let width = dice.pick("heavy entries", &[1, 2, n]);
    let heavy = dice.below(m);
    (width..n).for_each(|j| a[(heavy, j)] = Complex64::ZERO);
    let truth = dice.column(n);
    let mut b = &a * &truth;
    if m > n && dice.pick("noisy", &[false, true]) {
        let mut light = a.clone();
        light.row_mut(heavy).fill(Complex64::ZERO);
        let range = light.qr().compute_thin_Q();
        let mut noise = dice.column(m);
        noise[heavy] = Complex64::ZERO;
        b += &noise - &range * (range.adjoint() * &noise);
    }
    let condition = Case { a: a.clone(), b: b.clone(), x0: Col::zeros(n), ridge: 0.0 }.truth(0.0).condition;
    (0..n).for_each(|j| a[(heavy, j)] *= weight);
    b[heavy] *= weight;
    let case = Case { a, b, x0: Col::zeros(n), ridge: 0.0 };
    let (x, report) = case.solve::<f64>(dice.pick("storage", &STORAGES), Settings::new().seed(seed), (1.0, 1.0));
    let found = error(&x, &truth);
    holds(report.status.is_solved() && found <= 1e-8 * condition, dice, format!("error {found:e}"), &report)
}

const WEIGHTS: [f64; 5] = [1e4, 1e8, 1e12, 1e16, 1e30];

#[test]
fn a_heavy_row_costs_the_light_ones_nothing() {
    run(0.4, heavy_rows);
}
