//! The one Krylov loop: conjugate gradients on the normal equations, until they reach a goal or the plan has something
//! better.

use rbskm_kernels::Scalar;

use super::build::advance;
use super::cg::Cg;
use super::normal::Normal;
use super::pace::{Pace, Work};
use super::plan::Need;
use crate::link::Flow;
use crate::run::Run;

/// Iterations have stalled if the later half of them covered less distance than this, and they number more than
/// [`STALL_STEPS`] beyond twice what exact arithmetic would need.
const STALL_GAIN: f64 = 0.01;
const STALL_STEPS: usize = 200;

/// Why an iteration ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    Reached,
    /// There is a new preconditioner, or a detour.
    Replaced,
    /// It gains nothing more, or has had its share of effort.
    Stalled,
}

/// What an iteration is for.
pub(super) trait Task<T: Scalar> {
    /// The logarithm of the factor that is left to gain, or `None` when `cg` is done, or its recurrences have lost their
    /// digits.
    fn distance(&mut self, run: &Run<T>, normal: &mut Normal<T>, cg: &Cg<T::Wide>) -> Option<f64>;

    /// The residual for the report, if the steps move x. Otherwise they are not counted as steps.
    fn residual(&self, _cg: &Cg<T::Wide>) -> Option<f64> {
        None
    }
}

/// The share of its start below which the recurrence for the gradient is rounding. A sum over m rows has about √m
/// roundings.
pub(super) fn gradient_floor<T: Scalar>(run: &Run<T>) -> f64 {
    T::EPSILON * (4.0 + (run.whole.rows as f64).sqrt())
}

/// Takes at least one step.
pub(super) fn iterate<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    cg: &mut Cg<T::Wide>,
    task: &mut dyn Task<T>,
) -> Flow<Outcome> {
    let mut pace = Pace::default();
    while normal.spent <= normal.deadline {
        if task.residual(cg).is_some() {
            run.allow_step()?;
        }
        let curvature = normal.multiply(run, cg)?;
        normal.spent += normal.step_cost();
        if !cg.step(curvature, &mut *normal.preconditioner, &mut run.workers.team) {
            return Ok(Outcome::Reached);
        }
        match task.residual(cg) {
            Some(residual) => run.count_step(residual)?,
            None => run.poll()?,
        }
        let Some(distance) = task.distance(run, normal, cg) else { return Ok(Outcome::Reached) };
        pace.note(normal.step_cost(), distance);
        if pace.points() >= 2 && advance(run, normal, Need::Speed(Work { spent: normal.spent, ..pace.work() }))? {
            return Ok(Outcome::Replaced);
        }
        if pace.points() > STALL_STEPS + 2 * run.whole.rows.min(run.whole.cols) && pace.recent_gain() < STALL_GAIN {
            break;
        }
    }
    Ok(Outcome::Stalled)
}
