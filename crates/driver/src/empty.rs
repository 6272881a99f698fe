//! A matrix with no rows or no columns, for which Ax is zero whatever x is.

use std::time::Instant;

use rbskm_kernels::{Scalar, Simd, vector};

use crate::bounds::Bounds;
use crate::goal::Goal;
use crate::{Progress, Report, Settings, StageKind, Status};

/// Takes the guess `x` to the nearest point within the `bounds`, or with a `ridge` to the shortest.
pub(crate) fn answer<T: Scalar>(x: &mut [T], ridge: f64, bounds: Option<&Bounds<T>>) {
    if ridge > 0.0 {
        x.fill(T::ZERO);
    }
    bounds.inspect(|bounds| bounds.clip(x));
}

/// The residual is all of b, or with inequalities the part of it that zero violates.
pub(crate) fn report<T: Scalar>(
    goal: &Goal<T>,
    column: usize,
    settings: &Settings,
    threads: usize,
    started: Instant,
) -> Report {
    let mut residual = goal.b_norm;
    if goal.inequalities_from < goal.b.len() {
        let (equations, inequalities) = goal.b.split_at(goal.inequalities_from);
        let violation: f64 = inequalities.iter().map(|b| b.violation().square()).sum();
        residual = (vector::square(equations) + violation).sqrt();
    }
    let relative_residual = if goal.b_norm > 0.0 { residual / goal.b_norm } else { 0.0 };
    let seconds = started.elapsed().as_secs_f64();
    let end = Progress { column, stage: StageKind::AllRows, iteration: 0, rows_read: 0, relative_residual, seconds };
    Report {
        status: if relative_residual <= goal.tol { Status::Converged } else { Status::LeastSquares },
        method: settings.chosen_method(),
        iterations: 0,
        relative_residual,
        normal_residual: Some(0.0),
        stages: Vec::new(),
        solve_seconds: seconds,
        simd: Simd::best().name(),
        threads,
        history: Vec::from_iter((settings.history == Some(true)).then_some(end)),
        advice: None,
        error_estimate: Some(0.0),
        rank: Some(0),
    }
}
