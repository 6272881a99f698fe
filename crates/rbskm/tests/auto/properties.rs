//! Seeded random systems of every kind. `RBSKM_TEST_SYSTEMS=5000` makes a longer run, and `RBSKM_TEST_SEED` moves it.

use faer::{Col, Mat};
use rbskm::{Complex32, Complex64, Settings};
use rbskm_kernels::Random;

use crate::Scalar;
use crate::case::{Case, Storage, default_tolerances};

/// Random choices, which it writes down to describe a case that fails.
pub struct Dice {
    random: Random,
    is_complex: bool,
    pub story: String,
}

impl Dice {
    pub fn new(seed: u64, is_complex: bool) -> Self {
        Self { random: Random::new(seed), is_complex, story: format!("seed {seed}:") }
    }

    pub fn pick<V: Copy + std::fmt::Debug>(&mut self, name: &str, values: &[V]) -> V {
        let value = values[self.random.below(values.len())];
        self.story += &format!(" {name} {value:?},");
        value
    }

    pub fn below(&mut self, bound: usize) -> usize {
        self.random.below(bound)
    }

    pub fn number(&mut self) -> Complex64 {
        let mut value = [Complex64::ZERO];
        self.random.fill(&mut value);
        if self.is_complex { value[0] } else { value[0].re.into() }
    }

    pub fn matrix(&mut self, m: usize, n: usize) -> Mat<Complex64> {
        Mat::from_fn(m, n, |_, _| self.number())
    }

    pub fn column(&mut self, m: usize) -> Col<Complex64> {
        Col::from_fn(m, |_| self.number())
    }

    /// A matrix of this `rank` whose singular values fall evenly in logarithm, by `condition` in all.
    pub fn conditioned(&mut self, (m, n): (usize, usize), rank: usize, condition: f64) -> Mat<Complex64> {
        let (u, v) = (self.matrix(m, rank).qr().compute_thin_Q(), self.matrix(n, rank).qr().compute_thin_Q());
        Mat::from_fn(m, rank, |i, k| u[(i, k)] * condition.powf(-(k as f64) / (rank.max(2) - 1) as f64)) * v.adjoint()
    }

    /// A system of `a` with one of the `levels` of noise, as a share of the largest exact entry of b.
    pub fn noisy(&mut self, a: Mat<Complex64>, levels: &[f64]) -> Case {
        let (m, n) = a.shape();
        let exact = &a * self.column(n);
        let b = &exact + self.column(m) * (self.pick("noise", levels) * exact.norm_max());
        Case { a, b, x0: Col::zeros(n), ridge: 0.0 }
    }

    pub fn sparse(&mut self, (m, n): (usize, usize), row_entries: usize) -> Mat<Complex64> {
        let mut a = Mat::zeros(m, n);
        for i in (0..m).flat_map(|i| std::iter::repeat_n(i, row_entries)) {
            let j = self.below(n);
            a[(i, j)] = self.number();
        }
        a
    }
}

impl Drop for Dice {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.story);
        }
    }
}

fn matrix(dice: &mut Dice, conditions: &[f64]) -> Mat<Complex64> {
    let sizes = [(1, 1), (1, 9), (9, 1), (3, 2), (12, 12), (40, 7), (7, 40), (60, 60), (300, 25), (25, 300), (130, 90)];
    let large = [(4000, 12), (1500, 110), (110, 700), (900, 180), (220, 200), (170, 260)];
    let shape @ (m, n) = if dice.below(5) == 0 { dice.pick("shape", &large) } else { dice.pick("shape", &sizes) };
    let (full, condition) = (m.min(n), dice.pick("condition", conditions));
    let mut a =
        match dice.pick("kind", &["random", "positive", "graded", "low rank", "sparse", "groups", "banded", "rare"]) {
            "positive" => dice.matrix(m, n) + Mat::from_fn(m, n, |_, _| Complex64::from(1.0)),
            "graded" => dice.conditioned(shape, full, condition),
            "low rank" => dice.conditioned(shape, full.div_ceil(2), condition.sqrt()),
            "sparse" => {
                let row_entries = dice.pick("row entries", &[1, 2, 5]);
                dice.sparse(shape, row_entries)
            }
            // Two sorted one-hot features, whose columns sum to the same vector.
            "groups" => {
                Mat::from_fn(m, n, |i, j| f64::from(j == i * (n / 2) / m || j == n / 2 + i * i % n.div_ceil(2)).into())
            }
            "banded" => Mat::from_fn(m, n, |i, j| [2.0, -1.0, 0.0][j.abs_diff(i * n / m).min(2)].into()),
            "rare" => {
                let (mut a, rare) = (dice.matrix(m, n), full / 4);
                a.subcols_mut(0, rare).fill(Complex64::ZERO);
                (0..rare).for_each(|j| a[((j * 7919 + 3) % m, j)] = 1.0.into());
                a * dice.matrix(n, n).qr().compute_Q()
            }
            _ => dice.matrix(m, n),
        };
    let (i, k, j, l) = (dice.below(m), dice.below(m), dice.below(n), dice.below(n));
    let flaws =
        ["none", "none", "none", "empty", "repeated", "tiny row", "rows scaled", "columns scaled", "full lines"];
    // One cause of ill-conditioning at a time keeps the rank beyond doubt.
    let spread =
        if dice.story.contains("graded") || dice.story.contains("low rank") { 1.0 } else { condition.powf(0.6) };
    match dice.pick("flaw", &flaws) {
        "empty" => {
            a.row_mut(i).fill(Complex64::ZERO);
            a.col_mut(j).fill(Complex64::ZERO);
        }
        "repeated" => {
            (0..n).for_each(|j| a[(i, j)] = a[(k, j)]);
            (0..m).for_each(|i| a[(i, j)] = a[(i, l)]);
        }
        "tiny row" => (0..n).for_each(|j| a[(i, j)] /= spread),
        "rows scaled" => (0..m * n).for_each(|at| a[(at / n, at % n)] /= spread.powf((at / n % 5) as f64 / 4.0)),
        "columns scaled" => (0..m * n).for_each(|at| a[(at / n, at % n)] /= spread.powf((at % n % 5) as f64 / 4.0)),
        "full lines" => {
            (0..n).for_each(|j| a[(i, j)] += dice.number() / n as f64);
            (0..m).for_each(|i| a[(i, j)] += dice.number() / m as f64);
        }
        _ => {}
    }
    a
}

pub fn case(dice: &mut Dice, conditions: &[f64]) -> Case {
    let a = matrix(dice, conditions);
    let (m, n) = a.shape();
    let mut b = &a * dice.column(n);
    let size = Complex64::from(b.norm_max().max(1e-3));
    match dice.pick("b", &["exact", "exact", "exact", "seven digits", "outlier", "noisy", "noisy", "random", "zero"]) {
        "seven digits" => b.iter_mut().for_each(|b| *b *= 1.0 + 5e-7 * dice.number().re),
        "outlier" => b[dice.below(m)] += size,
        "noisy" => b.iter_mut().for_each(|b| *b += 0.01 * size * dice.number()),
        "random" => b = dice.column(m),
        "zero" => b.fill(Complex64::ZERO),
        _ => {}
    }
    let x0 = if dice.pick("guess", &[false, false, false, true]) { dice.column(n) } else { Col::zeros(n) };
    let ridge = dice.pick("ridge", &[0.0, 0.0, 0.0, 0.0, 0.0, 1e-4, 1.0]) * a.norm_max().powi(2);
    Case { a, b, x0, ridge }
}

/// Now and then no memory for a factor, if the system is small enough to iterate on for long.
pub fn memory_limit(dice: &mut Dice, case: &Case) -> usize {
    if case.a.nrows() * case.a.ncols() <= 10_000 && dice.pick("no memory", &[false, false, false, true]) {
        0
    } else {
        1 << 30
    }
}

/// Solves the system of `seed`.
fn check<T: Scalar>(seed: u64) -> Result<(), String> {
    let (dice, is_double) = (&mut Dice::new(seed, T::COMPLEX), T::EPSILON == f64::EPSILON);
    let conditions: &[f64] = if is_double { &[10.0, 1e4, 1e7, 1e10] } else { &[10.0, 300.0] };
    let case = case(dice, conditions).rounded::<T>();
    let storage = dice.pick("storage", &[Storage::RowMajor, Storage::ColMajor, Storage::Csr, Storage::Csr]);
    let huge = 2f64.powi(if !is_double {
        60
    } else if case.ridge > 0.0 {
        330
    } else {
        664
    });
    let scales =
        dice.pick("scales", &[(1.0, 1.0), (1.0, 1.0), (1.0, 1.0), (huge, huge), (1.0 / huge, 1.0 / huge), (1.0, huge)]);
    let (mut tol, ls_tol) = default_tolerances::<T>();
    tol *= dice.pick("tol by", &[1.0, 1.0, 1.0, 1e-5, 0.0]);
    let memory = memory_limit(dice, &case);
    let settings = Settings::new().tol(tol).seed(seed).memory_limit(memory).threads(dice.pick("threads", &[1, 2]));
    let (x, report) = case.solve::<T>(storage, settings.max_iter(3000), scales);
    let fail = |why: String| format!("{} {why}\n  {} {:?}", dice.story, report.status, report.stages);
    case.judge(&x, &report, [tol, ls_tol, T::EPSILON], if memory == 0 { 200.0 } else { f64::INFINITY }).map_err(fail)
}

/// Checks a `share` of the number of systems that the environment asks for.
pub fn run(share: f64, check: impl Fn(u64) -> Result<(), String>) {
    let number = |name: &str, default: u64| std::env::var(name).map_or(default, |value| value.parse().unwrap());
    let (first, count) = (number("RBSKM_TEST_SEED", 0), number("RBSKM_TEST_SYSTEMS", 400) as f64 * share);
    let failures: Vec<String> = (first..first + count.ceil() as u64).filter_map(|seed| check(seed).err()).collect();
    assert!(failures.is_empty(), "{} of {count} failed:\n{}", failures.len(), failures.join("\n"));
}

#[test]
fn long_sweeps_on_faint_noise_stay_out_of_the_null_space() {
    run(0.1, |seed| {
        let dice = &mut Dice::new(seed, false);
        let (rows, condition) = (dice.pick("rows", &[240, 1800]), dice.pick("condition", &[30.0, 100.0]));
        let a = dice.conditioned((rows, 60), 40, condition);
        let case = dice.noisy(a, &[1e-7, 1e-6]);
        let (x, report) = case.solve::<f64>(Storage::RowMajor, Settings::new().memory_limit(0), (1.0, 1.0));
        case.judge(&x, &report, [1e-8, 1e-10, f64::EPSILON], 200.0).map_err(|why| format!("{} {why}", dice.story))
    });
}

#[test]
fn real_double() {
    run(1.0, check::<f64>);
}

#[test]
fn complex_double() {
    run(0.4, check::<Complex64>);
}

#[test]
fn real_single() {
    run(0.4, check::<f32>);
}

#[test]
fn complex_single() {
    run(0.2, check::<Complex32>);
}
