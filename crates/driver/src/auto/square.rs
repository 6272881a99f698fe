//! A square system, by refinement with a factor of A itself.

use rbskm_block::precondition::lu::{Analysis, Equilibration, Failure, Form, Lu, Reduced, Symmetric};
use rbskm_kernels::{Pass, Rows, Scalar, Start};

use super::normal::{Detour, Normal};
use super::plan::Step;
use super::refine::{Correction, Inverse, refine};
use crate::StageKind;
use crate::goal::{Answer, Goal, Measure};
use crate::link::Flow;
use crate::monitor::SET_UP;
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

/// Takes a `step` that reduces or orders the sparse `a`, and notes the fill if that succeeds.
pub(super) fn order<T: Scalar>(a: &Rows<T>, normal: &mut Normal<T>, step: Step) {
    let Normal { stored, taken, .. } = normal;
    let mut reduced = stored.reduced.take().unwrap_or_else(|| Reduced::new(a));
    taken.core = Some(reduced.core_order());
    if step == Step::OrderLu {
        stored.lu_analysis = Analysis::new(a, reduced);
        taken.lu_fill = stored.lu_analysis.as_ref().map(|analysis| analysis.fill);
        return;
    }
    if step == Step::Reduce || !reduced.fill_diagonal(a) {
        stored.reduced = Some(reduced);
        return;
    }
    stored.symmetric = Symmetric::new(a, &reduced);
    taken.symmetric_fill = stored.symmetric.as_ref().map(Symmetric::fill).or_else(|| {
        stored.lu_analysis = Analysis::on_diagonal(a, reduced, None);
        stored.lu_analysis.as_ref().map(|analysis| analysis.fill)
    });
}

/// Takes a `step` that factors A. Returns whether that has given a detour.
pub(super) fn factor<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, step: Step) -> Flow<bool> {
    normal.begin(run, SET_UP);
    let a = run.a;
    let mut made = None;
    if let Some(symmetric) = normal.stored.symmetric.as_ref().filter(|_| step == Step::SymmetricFactor) {
        made = run.factoring(|context| symmetric.factor(a, Goal::<T>::RANK_TOL, context))?;
        // It may be indefinite.
        let indefinite = normal.stored.symmetric.take().filter(|_| made.is_none());
        normal.stored.lu_analysis = indefinite.and_then(|symmetric| symmetric.into_analysis(a));
    }
    let mut lu = match made.map_or_else(|| lu(run, normal, step), |made| Ok(Ok(made)))? {
        Ok(lu) => lu,
        Err(failure) => {
            normal.taken.is_singular = failure == Failure::Singular && step != Step::SingleLu;
            return Ok(false);
        }
    };
    let is_single = step == Step::SingleLu;
    if (is_single || lu.has_small_pivots()) && !refines_fast(run, &mut lu)? {
        return Ok(false);
    }
    let credit = normal.survey.shape.dense_lu_cost();
    normal.detour = Some(if is_single { Detour::SingleLu(lu, credit) } else { Detour::Lu(lu) });
    Ok(true)
}

/// Equilibrates the rows first, as LAPACK does. That misjudges rows where the columns' units differ widely, so a
/// factor that fails is then tried again with the columns first.
fn lu<T: Scalar>(run: &mut Run<T>, normal: &Normal<T>, step: Step) -> Flow<Result<Lu<T::Wide>, Failure>> {
    let a = run.a;
    let form = match (step, &normal.stored.lu_analysis) {
        (Step::SingleLu, _) => Form::Single,
        (Step::DenseLu, _) => Form::Dense,
        (_, Some(analysis)) => Form::Sparse(analysis),
        (_, None) => return Ok(Err(Failure::NotMade)),
    };
    let mut with_columns_scaled_by = |first: &[f64]| {
        run.monitor.read(2 * run.pass_rows);
        let scales = Equilibration::new(a, first, &mut run.workers.team);
        run.factoring(|context| Lu::new(a, form, scales, Goal::<T>::RANK_TOL, context))
    };
    let is_graded = normal.columns.unevenness() > T::EPSILON.powf(-0.25);
    match with_columns_scaled_by(&vec![1.0; a.cols()])? {
        Err(_) if is_graded && step != Step::SingleLu => with_columns_scaled_by(&normal.columns.scale),
        made => Ok(made),
    }
}

/// Whether a step of refinement leaves at most an eighth of the error that it removes most slowly. Rounding lifts the zero
/// singular values of a factor too, and then a step leaves all of that error.
fn refines_fast<T: Scalar>(run: &mut Run<T>, lu: &mut Lu<T::Wide>) -> Flow<bool> {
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
