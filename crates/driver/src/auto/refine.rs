//! Iterative refinement with a direct solver, and the estimate of the error that it leaves.

use rbskm_kernels::{Pass, Random, Rows, Scalar, Start, vector};

use super::plan::NEGLIGIBLE;
use crate::goal::{Goal, Measure};
use crate::link::Flow;
use crate::point::{Point, Sensitivity};
use crate::run::Run;

/// The effect of rounding is sampled this many times, and the root mean square multiplied by [`SAFETY`]. The chance
/// that this falls ten times short is then below 1e-5.
const SAMPLES: usize = 3;
const SAFETY: f64 = 10.0;

/// A step towards the solution.
pub(super) struct Correction<W> {
    /// In the caller's units.
    pub step: Vec<W>,
    /// About ‖A·step‖. It falls from the first step on, while the first steps of a Gram matrix may be all rounding.
    pub image: f64,
}

/// An approximation of A⁺.
pub(super) trait Inverse<T: Scalar> {
    /// Whether it works from the residual, and not from the gradient.
    fn needs_residual(&self) -> bool;
    /// Whether a correction costs little, and is known to be near the error.
    fn estimates(&self) -> bool {
        true
    }
    fn correction(&mut self, run: &mut Run<T>, point: &Point<T>) -> Flow<Correction<T::Wide>>;
    /// A bound on what rounding can do to `x`, from norms alone.
    fn rounding_error(&self, run: &Run<T>, x: &[T], measure: Measure) -> f64;
    /// The error of x within null(A), which no residual shows.
    fn null_error(&self, _measure: Measure) -> f64 {
        0.0
    }
    /// Takes from a gradient what lies along singular values that the caller has declared zero.
    fn truncate(&mut self, _run: &mut Run<T>, _x: &[T], _point: &mut Point<T>) -> Flow<()> {
        Ok(())
    }
}

/// What refinement reached.
#[derive(Clone, Copy)]
pub(super) struct Refined {
    /// An estimate of the relative error.
    pub error: Option<f64>,
    /// Whether the corrections fell as far as was asked or as rounding allows.
    pub has_converged: bool,
}

/// ‖x − x*‖ / ‖x*‖, given the `distance` ‖x − x*‖. Where x* could be zero there is no bound, and the result is 1/ε.
pub(super) fn relative_error<T: Scalar>(distance: f64, x_norm: f64) -> f64 {
    if distance == 0.0 {
        return 0.0;
    }
    let error = distance / (x_norm - distance).max(0.0);
    if error < 1.0 / f64::EPSILON { error.max(T::EPSILON) } else { 1.0 / f64::EPSILON }
}

/// x ← x + step.
pub(super) fn take_step<T: Scalar>(run: &Run<T>, step: &[T::Wide], x: &mut [T]) {
    x.iter_mut().zip(step).for_each(|(x, &step)| *x = (x.wide() + step).cast());
    run.goal.tidy(x);
}

/// Whether the caller's own tolerances end the solve at an x whose next correction has this `size`.
pub(super) fn meets_tolerances<T: Scalar>(run: &Run<T>, measure: Measure, size: f64, noise: f64) -> bool {
    let is_settled = size <= noise.max(Goal::<T>::ERROR.max(run.goal.ls_tol) * measure.x_norm);
    run.goal.ends_at_tol && measure.objective <= run.goal.target()
        || run.goal.ends_at_ls_tol && run.is_minimal(measure) && is_settled
}

/// The relative error of an x whose next correction has this `size`, and which rounding can move by `noise`.
pub(super) fn error_left<T: Scalar>(inverse: &dyn Inverse<T>, measure: Measure, size: f64, noise: f64) -> f64 {
    relative_error::<T>(2.0 * size + noise + inverse.null_error(measure), measure.x_norm)
}

/// Corrects `x`, whose `point` is given and kept fresh, while that gains.
///
/// In working precision that ends at the error of a backward stable solver. By default the last steps then use residuals
/// in twice that precision, if they cost little or the error may be too large (Björck, 1967). They lead to the exact
/// solution of the data as given, and show how sensitive that is.
pub(super) fn refine<T: Scalar>(
    run: &mut Run<T>,
    inverse: &mut dyn Inverse<T>,
    x: &mut [T],
    point: &mut Point<T>,
) -> Flow<Refined> {
    let mut sensitivity = None;
    let mut is_in_doubt = false;
    let mut least_size = f64::INFINITY;
    let mut least_image = f64::INFINITY;
    loop {
        if !inverse.estimates() && run.fits(point.measure) {
            return Ok(Refined { error: None, has_converged: true });
        }
        inverse.truncate(run, x, point)?;
        let Correction { step, image } = inverse.correction(run, point)?;
        let measure = point.measure;
        let size = vector::norm(&step);
        let mut noise = inverse.rounding_error(run, x, measure);
        let floor = if sensitivity.is_some() { T::EPSILON * measure.x_norm } else { noise };
        let gains = size > 0.0 && size.is_finite() && (size < least_size / 2.0 || image < least_image / 2.0);
        // Rounding that moves x this far is no reason to end, unless the residual itself is small enough.
        is_in_doubt |= size > Goal::<T>::ERROR.sqrt().max(run.goal.ls_tol) * measure.x_norm
            && measure.objective > run.goal.target();
        let is_met = meets_tolerances(run, measure, size, if is_in_doubt { 0.0 } else { noise });
        // Digits beyond the error that is sought are not worth a pass over a disk.
        let is_pass_dear = run.whole.read_cost > NEGLIGIBLE;
        let is_enough = is_pass_dear && error_left(inverse, measure, size, noise) <= Goal::<T>::ERROR;
        // Without an estimate, only a residual that fits can vouch for x.
        let is_unproven = run.verdict(measure).is_none() || !inverse.estimates();
        if !is_met && gains && (size > floor && !is_enough || is_unproven) {
            run.allow_step()?;
            take_step(run, &step, x);
            least_size = least_size.min(size);
            least_image = least_image.min(image);
            *point = match &mut sensitivity {
                Some(_) => point.compensated(run, x)?.0,
                None => Point::measured(run, x, inverse.needs_residual())?,
            };
            run.count_step(point.measure.residual)?;
            continue;
        }
        let has_converged = is_met || size <= noise.max(Goal::<T>::ERROR * measure.x_norm);
        if let Some(sensitivity) = &sensitivity {
            noise = noise.min(sampled_error(run, inverse, point, sensitivity)?);
        } else if has_converged && !is_met && (!run.goal.ends_at_tol || is_in_doubt) && inverse.estimates() {
            let is_cheap = Rows::<T>::COMPENSATED_ENTRY_COST * run.whole.entries as f64 <= NEGLIGIBLE / 4.0;
            // That takes five passes or more, which on a disk only an x in real doubt is worth.
            let tolerated = if is_pass_dear { Goal::<T>::ERROR.sqrt() } else { Goal::<T>::ERROR };
            if is_cheap && !is_pass_dear || 2.0 * size + noise > tolerated * measure.x_norm {
                let (precise, its_sensitivity) = point.compensated(run, x)?;
                *point = precise;
                sensitivity = Some(its_sensitivity);
                least_size = f64::INFINITY;
                continue;
            }
        }
        let error = inverse.estimates().then(|| error_left(inverse, measure, size, noise));
        return Ok(Refined { error, has_converged });
    }
}

/// How far x moves if each entry of A and b is rounded anew, from random samples (Gudmundsson, Kenney and Laub, 1995).
/// Unlike a bound from norms, this sees that the rounding of a heavy row or a long column stays in its place.
fn sampled_error<T: Scalar>(
    run: &mut Run<T>,
    inverse: &mut dyn Inverse<T>,
    point: &Point<T>,
    sensitivity: &Sensitivity,
) -> Flow<f64> {
    let mut own = run.random();
    let mut shared = Random::new(run.seed);
    let mut noise = point.clone();
    let mut gradient = vec![T::ZERO; noise.gradient.len()];
    let mut square = 0.0;
    for _ in 0..SAMPLES {
        own.fill(&mut noise.residual);
        noise.residual.iter_mut().zip(&sensitivity.residual).for_each(|(r, size)| *r = r.times(T::EPSILON * size));
        if !inverse.needs_residual() {
            run.pass(Pass::new(Start::From(&noise.residual), None).gradient(&mut gradient))?;
            shared.fill(&mut noise.gradient);
            for ((noise, size), sum) in noise.gradient.iter_mut().zip(&sensitivity.gradient).zip(&gradient) {
                *noise = noise.times(T::EPSILON * size) + sum.wide();
            }
        }
        square += vector::square(&inverse.correction(run, &noise)?.step);
    }
    Ok(SAFETY * (square / SAMPLES as f64).sqrt())
}
