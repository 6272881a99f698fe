//! A square system, by refinement with its LU factor.

use rbskm_block::precondition::lu::Lu;
use rbskm_kernels::{Pass, Scalar, Start};

use super::refine::{Correction, Inverse, refine};
use crate::StageKind;
use crate::goal::{Answer, Measure};
use crate::link::Flow;
use crate::point::Point;
use crate::run::Run;

impl<T: Scalar> Inverse<T> for Lu<T::Wide> {
    fn needs_residual(&self) -> bool {
        true
    }

    fn correction(&mut self, _: &mut Run<T>, point: &Point<T>) -> Flow<Correction<T::Wide>> {
        let mut step: Vec<T::Wide> = point.residual.iter().map(|r| r.cast()).collect();
        self.solve(&mut step);
        Ok(Correction { step, image: point.measure.residual })
    }

    fn rounding_error(&self, _: &Run<T>, x: &[T], _: Measure) -> f64 {
        4.0 * T::EPSILON * self.sensitivity(x)
    }
}

/// Whether a step of refinement leaves at most an eighth of the error that it removes most slowly. Rounding lifts the zero
/// singular values of a factor too, and then a step leaves all of that error.
pub(super) fn refines_fast<T: Scalar>(run: &mut Run<T>, lu: &mut Lu<T::Wide>) -> Flow<bool> {
    let error: Vec<T> = lu.slowest_error().into_iter().map(Scalar::cast).collect();
    let mut residual = vec![T::ZERO; error.len()];
    run.pass(Pass::new(Start::Zero, Some(&error)).residual(&mut residual))?;
    let mut left: Vec<T::Wide> = residual.into_iter().map(Scalar::cast).collect();
    lu.solve(&mut left);
    left.iter_mut().zip(error).for_each(|(left, error)| *left += error.wide());
    Ok(lu.scaled_norm(&left) <= 0.125)
}

/// `None` if the pivots have grown so much that refinement fails. Then `x` is as it was.
pub(super) fn solve<T: Scalar>(run: &mut Run<T>, lu: &mut Lu<T::Wide>, x: &mut [T]) -> Flow<Option<Answer>> {
    let n = x.len();
    run.monitor.begin(StageKind::AllRows, lu.name(), n, n);
    let before = x.to_vec();
    let mut point = Point::measured(run, x, true)?;
    let refined = refine(run, lu, x, &mut point)?;
    let answer = run.last_verdict(point.measure).filter(|_| refined.has_converged);
    if answer.is_none() {
        x.copy_from_slice(&before);
    }
    Ok(answer.map(|answer| Answer { error_estimate: refined.error, rank: Some(n), ..answer }))
}
