//! The one Krylov loop: conjugate gradients on the normal equations, until they reach a goal or the plan has something
//! better.

use rbskm_kernels::Scalar;

use super::build::advance;
use super::cg::Cg;
use super::normal::Normal;
use super::pace::{Pace, Work};
use super::plan::{NEGLIGIBLE, Need};
use crate::link::Flow;
use crate::run::Run;

/// Iterations have stalled if the later half of them covered less distance than this, and they number more than
/// [`STALL_STEPS`] beyond twice what exact arithmetic would need.
const STALL_GAIN: f64 = 0.01;
const STALL_STEPS: usize = 200;
/// The rate of a step differs from that of the last by less than this, where the steps' lengths have settled.
const BLIND_MARGIN: f64 = 1.1;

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
    /// The factors that are left to gain on two ways to the end, or `None` if the recurrences have lost their digits. It
    /// is done when either factor is one.
    fn factors_left(&mut self, run: &mut Run<T>, normal: &mut Normal<T>, cg: &Cg<T::Wide>) -> Option<[f64; 2]>;

    /// The residual for the report, if the steps move x. Otherwise they are not counted as steps.
    fn residual(&self, _cg: &Cg<T::Wide>) -> Option<f64> {
        None
    }

    /// Whether a fresh residual follows, so that the recurrences need not show the last step.
    fn is_checked_afresh(&self) -> bool {
        false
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
    let mut paces = [Pace::default(), Pace::default()];
    let spent_before = normal.known.spent;
    let mut left_before = f64::NAN;
    // Solving for the eliminated unknowns was the first step.
    let mut has_eliminated = cg.gain > 0.0;
    while normal.known.spent <= normal.known.deadline {
        if task.residual(cg).is_some() {
            run.allow_step()?;
        }
        if !std::mem::take(&mut has_eliminated) {
            let curvature = normal.multiply(run, cg, task.is_checked_afresh())?;
            if !cg.step(curvature, &mut *normal.preconditioner, &mut run.workers.team) {
                return Ok(Outcome::Reached);
            }
        }
        normal.known.spent += normal.step_cost();
        if normal.known.spent > NEGLIGIBLE {
            run.workers.team.expect_many_loops();
        }
        match task.residual(cg) {
            Some(residual) => run.count_step(residual)?,
            None => run.poll()?,
        }
        let left = task.factors_left(run, normal, cg).filter(|left| left.iter().all(|&factor| factor > 1.0));
        let Some(left) = left else { return Ok(Outcome::Reached) };
        // A step that is off in length by a share δ, and would gain the factor ρ, gains √(ρ² + δ²). If that will do, the
        // fresh residual that follows is the only product that it needs.
        let rate = left[0] / std::mem::replace(&mut left_before, left[0]);
        let reads_rows = !normal.steps_on_gram();
        if reads_rows
            && BLIND_MARGIN * left[0] * rate.hypot(cg.unsteadiness()) <= 1.0
            && rate < 0.5
            && let Some(residual) = task.residual(cg).filter(|_| task.is_checked_afresh())
        {
            run.allow_step()?;
            cg.repeat_length();
            return run.count_step(residual).map(|()| Outcome::Reached);
        }
        paces.iter_mut().zip(left).for_each(|(pace, factor)| pace.note(1.0, factor.ln()));
        let steps = paces[0].points();
        // On a graph the first steps are fast and the later ones slow, as they reach ever smoother errors.
        let forecast =
            if normal.survey.is_graph && !normal.has_factor() { Pace::forecast } else { Pace::steady_forecast };
        // The paces count steps, whose cost may fall on the way.
        let forecast = forecast(&paces[0]).min(forecast(&paces[1])) * normal.step_cost();
        let work = Work { observed: normal.known.spent - spent_before, spent: normal.known.spent, forecast };
        if steps >= 2 && advance(run, normal, Need::Speed(work))? {
            return Ok(Outcome::Replaced);
        }
        let is_flat = paces.iter().all(|pace| pace.recent_gain() < STALL_GAIN);
        if is_flat && steps > STALL_STEPS + 2 * run.whole.rows.min(run.whole.cols) {
            break;
        }
    }
    Ok(Outcome::Stalled)
}
