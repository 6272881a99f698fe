//! Whole solves on one thread, beside faer's LSMR and QR. All set-up is timed, and every answer is checked once.

use std::cell::LazyCell;
use std::ops::Deref;

use criterion::measurement::WallTime;
use criterion::{BenchmarkGroup, Criterion};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::solvers::SolveLstsq;
use faer::matrix_free::lsmr::{LsmrParams, lsmr, lsmr_scratch};
use faer::matrix_free::{BiLinOp, IdentityPrecond, InitialGuessStatus};
use faer::sparse::{SparseRowMatRef, SymbolicSparseRowMatRef};
use faer::{MatMut, MatRef, Par};
use rbskm::{Method, Projector, Settings, SolutionKind, Solver};
use rbskm_benches::view;
use rbskm_problems::{
    Error, Matrix, Scan, System, dense_conditioned, gaussian, grid, panel, sparse_rows, spline, sprandn, table,
};

const TOL: f64 = 1e-8;
const LS_TOL: f64 = 1e-10;
/// A residual that is summed in another order may pass a tolerance by this factor.
const ROUNDING: f64 = 1.01;

/// A system, and the solvers that run on it beside `auto` and LSMR.
struct Problem {
    name: &'static str,
    make: fn() -> System,
    qr: bool,
    named: bool,
}

const PROBLEMS: [Problem; 6] = [
    Problem { name: "gaussian", make: || gaussian(10_000, 100, 0, ..).unwrap(), qr: true, named: true },
    Problem {
        name: "noisy",
        make: || gaussian(10_000, 100, 0, ..).unwrap().with_noise(0.01, 0).unwrap(),
        qr: true,
        named: false,
    },
    Problem { name: "conditioned", make: || dense_conditioned(4000, 100, 1e3, 0).unwrap(), qr: true, named: false },
    Problem { name: "wide", make: || gaussian(100, 5000, 0, ..).unwrap(), qr: false, named: false },
    Problem { name: "sparse", make: || sparse_rows(50_000, 1000, 10, 0, ..).unwrap(), qr: false, named: true },
    Problem { name: "tomography", make: || Scan::new(24, 90).unwrap().system(..).unwrap(), qr: false, named: false },
];

type Generator = fn() -> Result<System, Error>;

/// Noisy systems, on which only `auto` is timed. Each is named for the preconditioner or kernel that it exercises.
const STRUCTURED: [(&str, Generator); 11] = [
    ("narrow-table", || table(20_000, 8, 5, 0)),
    ("single-gram", || dense_conditioned(6000, 200, 50.0, 0)),
    ("rounded-16", || gaussian(20_000, 300, 0, ..)),
    ("rounded-32", || dense_conditioned(20_000, 400, 1e5, 0)),
    ("schur-panel", || panel(4000, 400, 5, 3, 0)),
    ("gauss-seidel-spline", || spline(10_000, 40, 0)),
    ("approximate-grid", || grid(&[24, 24, 24], 0)),
    ("woodbury-damped", || sparse_rows(100, 5000, 400, 0, ..).map(damped)),
    ("lu-dense", || gaussian(400, 400, 0, ..)),
    ("lu-single", || gaussian(1000, 1000, 0, ..)),
    ("lu-sparse", || sprandn(2000, 2000, 0.002, 1e6, 0)),
];

/// The sparse `system` with rows of ever greater weight, stacked on a small multiple of the identity.
fn damped(mut system: System) -> System {
    let Matrix::Sparse(csr) = &mut system.a else { panic!("only sparse rows are stacked") };
    for (i, row) in csr.starts.windows(2).enumerate() {
        let weight = 100f64.powf(i as f64 / system.rows as f64 - 1.0);
        csr.values[row[0] as usize..row[1] as usize].iter_mut().for_each(|value| *value *= weight);
    }
    for j in 0..system.cols {
        csr.columns.push(j as u32);
        csr.values.push(0.01);
        csr.starts.push(csr.values.len() as u32);
    }
    system.rows += system.cols;
    system.b.resize(system.rows, 0.0);
    system
}

pub fn all(criterion: &mut Criterion) {
    faer::set_global_parallelism(Par::Seq);
    let group = &mut criterion.benchmark_group("solve");
    let auto = Settings::new().threads(1).tol(TOL).ls_tol(LS_TOL);
    let named = auto.clone().method(Method::Rbskm).projector(Projector::Cgls);
    let any = auto.clone().solution(SolutionKind::Any);
    for (name, make) in STRUCTURED {
        let system = &LazyCell::new(|| make().and_then(|system| system.with_noise(0.01, 0)).unwrap());
        let solve = || Solver::new(view(system), &any).unwrap().solve(&system.b).unwrap().x;
        time(group, &format!("{name}/auto"), system, &solve);
    }
    for Problem { name, make, qr, named: is_for_named } in PROBLEMS {
        let system = &LazyCell::new(make);
        let ours = |settings| Solver::new(view(system), settings).unwrap().solve(&system.b).unwrap().x;
        time(group, &format!("{name}/auto"), system, &|| ours(&auto));
        if is_for_named {
            time(group, &format!("{name}/rbskm"), system, &|| ours(&named));
        }
        // LSMR stops by another measure, so it is given the loosest tolerance with which it passes ours.
        let tolerance = LazyCell::new(|| {
            let mut tolerances = (12..32).map(|halves| 10f64.powf(-f64::from(halves) / 2.0));
            tolerances.find(|&tolerance| is_solved(system, &by_lsmr(system, tolerance))).expect("LSMR fell short")
        });
        time(group, &format!("{name}/faer-lsmr"), system, &|| by_lsmr(system, *tolerance));
        if qr {
            time(group, &format!("{name}/faer-qr"), system, &|| by_qr(system));
        }
    }
}

fn time(
    group: &mut BenchmarkGroup<WallTime>,
    name: &str,
    system: &impl Deref<Target = System>,
    solve: &dyn Fn() -> Vec<f64>,
) {
    let passes = LazyCell::new(|| is_solved(system, &solve()));
    group.bench_function(name, |bencher| {
        assert!(*passes, "{name} gives a wrong answer");
        bencher.iter(solve);
    });
}

/// Whether x passes one of the two tests of success, by plain loops that share nothing with any solver.
fn is_solved(system: &System, x: &[f64]) -> bool {
    let (mut r_square, mut a_square, mut gradient) = (0.0, 0.0, vec![0.0; system.cols]);
    for (i, b) in system.b.iter().enumerate() {
        let row: Vec<(usize, f64)> = match &system.a {
            Matrix::Dense(values) => values[i * system.cols..][..system.cols].iter().copied().enumerate().collect(),
            Matrix::Sparse(csr) => {
                let entries = csr.starts[i] as usize..csr.starts[i + 1] as usize;
                entries.map(|k| (csr.columns[k] as usize, csr.values[k])).collect()
            }
        };
        let r = b - row.iter().map(|&(j, a)| a * x[j]).sum::<f64>();
        r_square += r * r;
        for (j, a) in row {
            gradient[j] += a * r;
            a_square += a * a;
        }
    }
    let norm = |values: &[f64]| values.iter().map(|value| value * value).sum::<f64>().sqrt();
    r_square.sqrt() <= ROUNDING * TOL * norm(&system.b)
        || norm(&gradient) <= ROUNDING * LS_TOL * (a_square * r_square).sqrt()
}

fn column(values: &[f64]) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, values.len(), 1)
}

fn by_lsmr(system: &System, tolerance: f64) -> Vec<f64> {
    let (rows, cols) = (system.rows, system.cols);
    match &system.a {
        Matrix::Dense(values) => lsmr_on(MatRef::from_row_major_slice(values, rows, cols), &system.b, tolerance),
        Matrix::Sparse(csr) => {
            let pattern = SymbolicSparseRowMatRef::new_checked(rows, cols, &csr.starts, None, &csr.columns);
            lsmr_on(SparseRowMatRef::new(pattern, &csr.values), &system.b, tolerance)
        }
    }
}

fn lsmr_on(a: impl BiLinOp<f64> + Copy, b: &[f64], rel_tolerance: f64) -> Vec<f64> {
    let cols = a.ncols();
    let (mut x, identity) = (vec![0.0; cols], IdentityPrecond { dim: cols });
    let params = LsmrParams { initial_guess: InitialGuessStatus::Zero, rel_tolerance, ..Default::default() };
    // faer 0.24 asks for too little workspace on a wide matrix, and then panics.
    let spare = faer::linalg::temp_mat_scratch::<f64>(cols, 2);
    let mut memory = MemBuffer::new(lsmr_scratch(identity, a, 1, Par::Seq).and(spare));
    let out = MatMut::from_column_major_slice_mut(&mut x, cols, 1);
    lsmr(out, identity, a, column(b), params, |_| {}, Par::Seq, MemStack::new(&mut memory)).unwrap();
    x
}

fn by_qr(system: &System) -> Vec<f64> {
    let Matrix::Dense(values) = &system.a else { panic!("QR runs on dense problems only") };
    let x = MatRef::from_row_major_slice(values, system.rows, system.cols).qr().solve_lstsq(column(&system.b));
    x.col_as_slice(0).to_vec()
}
