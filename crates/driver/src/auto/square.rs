//! A square system, by refinement with its LU factor.

use rbskm_block::precondition::lu::Lu;
use rbskm_kernels::Scalar;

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
