//! Bounds and inequalities. The problems are convex, so a recomputed projected gradient proves an answer.

use faer::Col;
use rbskm::{Complex64, Settings, Solver, Status};
use rbskm_problems::Scan;

use crate::Scalar;
use crate::case::{Storage, default_tolerances};
use crate::cases::matrix;
use crate::large::distance;
use crate::properties::{Dice, case, memory_limit, run};

fn check<T: Scalar>(seed: u64) -> Result<(), String> {
    let (dice, is_double) = (&mut Dice::new(seed, false), T::EPSILON == f64::EPSILON);
    let mut case = case(dice, if is_double { &[10.0, 1e3, 1e6] } else { &[10.0, 100.0] });
    let (m, n) = case.a.shape();
    let (task, infinity) = (dice.pick("task", &["bounds", "bounds", "inequalities", "mixed", "both"]), f64::INFINITY);
    let boxes = [(0.0, infinity), (-0.25, 0.5), (-infinity, 0.125), (0.25, 0.25), (-64.0, 64.0), (-infinity, infinity)];
    let common = dice.pick("box", &boxes[..3]);
    let is_uniform = dice.pick("uniform", &[true, false]);
    let (lower, upper): (Vec<f64>, Vec<f64>) = (0..n)
        .map(|_| match task {
            "bounds" | "both" => {
                if is_uniform {
                    common
                } else {
                    boxes[dice.below(boxes.len())]
                }
            }
            _ => (-infinity, infinity),
        })
        .unzip();
    let equalities = match task {
        "bounds" => m,
        "mixed" => dice.below(m.min(n)),
        _ => 0,
    };
    let is_feasible = case.ridge == 0.0 && dice.pick("feasible", &[true, false]);
    if is_feasible {
        let slack = case.a.norm_max() * dice.pick("slack", &[0.0, 0.01, 1.0]);
        case.b = &case.a * Col::from_fn(n, |j| Complex64::from(dice.number().re.clamp(lower[j], upper[j])));
        (equalities..m).for_each(|i| case.b[i] += slack * dice.number().re.abs());
    }
    let case = case.rounded::<T>();
    let memory = memory_limit(dice, &case);
    let mut settings = Settings::new()
        .lower(&lower[..])
        .upper(&upper[..])
        .memory_limit(memory)
        .max_iter(if memory == 0 { 1000 } else { 20_000 });
    if equalities < m {
        settings = settings.inequality(true).equalities(equalities);
    }
    let storage = dice.pick("storage", &[Storage::RowMajor, Storage::ColMajor, Storage::Csr]);
    let scale = dice.pick("scale", &[1.0, 1.0, 1.0, 2f64.powi(if is_double { 300 } else { 50 })]);
    let (x, report) = case.solve::<T>(storage, settings, (scale, scale));

    let mut r = &case.b - &case.a * &x;
    (equalities..m).for_each(|i| r[i].re = r[i].re.min(0.0));
    let pull = case.a.adjoint() * &r;
    let projected = Col::from_fn(n, |j| match pull[j].re - case.ridge * x[j].re {
        ..0.0 if x[j].re == lower[j] => 0.0,
        0.0.. if x[j].re == upper[j] => 0.0,
        free => free,
    });
    let (tol, ls_tol) = default_tolerances::<T>();
    let (a_norm, b_norm) = (case.a.norm_l2().hypot((case.ridge * n as f64).sqrt()), case.b.norm_l2());
    let objective = r.norm_l2().hypot(case.ridge.sqrt() * x.norm_l2());
    let rounding = 4.0 * T::EPSILON * (a_norm * x.norm_l2() + b_norm);
    let is_right = match report.status {
        Status::Converged => objective <= tol * b_norm + rounding,
        Status::LeastSquares if is_feasible && memory > 0 => objective <= 10.0 * rounding,
        Status::LeastSquares => projected.norm_l2() <= a_norm * (ls_tol * objective + 2.0 * rounding),
        _ if memory == 0 => case.truth(100.0 * T::EPSILON).condition > 30.0,
        _ => !is_double && case.truth(T::EPSILON).condition > 300.0,
    };
    if is_right && (0..n).all(|j| (lower[j]..=upper[j]).contains(&x[j].re)) {
        return Ok(());
    }
    let gradient = projected.norm_l2() / (a_norm * objective);
    Err(format!("{} {} at {:e}, {gradient:e}\n  {:?}", dice.story, report.status, objective / b_norm, report.stages))
}

#[test]
fn double() {
    run(0.6, check::<f64>);
}

#[test]
fn single() {
    run(0.25, check::<f32>);
}

#[test]
fn a_noisy_scan_stops_at_its_noise_level_with_a_good_image() {
    let system = Scan::new(32, 30).unwrap().system(..).unwrap().with_noise(0.02, 1).unwrap();
    let error = |settings: Settings| {
        let solution = Solver::new(matrix(&system), &settings).unwrap().solve(&system.b).unwrap();
        assert!(solution.report.status.is_solved(), "{:?}", solution.report);
        distance(&solution.x, &system.x)
    };
    let (exact, stopped, bounded) =
        (error(Settings::new()), error(Settings::new().tol(0.02)), error(Settings::new().tol(0.02).lower(0.0)));
    assert!(bounded < stopped && stopped < 0.4 && 2.0 * stopped < exact, "{exact} {stopped} {bounded}");
}
