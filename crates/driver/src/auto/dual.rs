//! Steps Aᴴy for a wide system, with y from a factor of AAᴴ or from its diagonal. They keep x nearest its start.

use rbskm_block::factor::Factor;
use rbskm_kernels::{Pass, Scalar, Start, vector};

use super::krylov::Preconditioner;
use super::policy::{Pace, moves_on};
use crate::Status;
use crate::link::Flow;
use crate::run::{Answer, Run};

/// Without a probed factor, a step that loses more than this share of its digits to cancellation is refused: the
/// rounding falls in null(A) too, where it would stay.
const MOST_CANCELLATION: f64 = 0.4;
/// Refinement with a probed factor needs fewer steps than this, or will not succeed.
const MOST_REFINEMENTS: usize = 12;
/// And fewer fresh residuals than this.
const MOST_ROUNDS: usize = 8;

/// The inverse of AAᴴ + ridge·I, from a factor of the transposed rows.
pub(super) struct OfRows<'a, T: Scalar>(pub &'a mut Factor<T>);

impl<T: Scalar> Preconditioner<T> for OfRows<'_, T> {
    fn apply(&mut self, _: &mut Run<T>, v: &mut [T]) -> Flow<()> {
        let conjugate = |v: &mut [T]| v.iter_mut().for_each(|v| *v = v.conjugate());
        conjugate(v);
        self.0.apply(v);
        conjugate(v);
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.0.apply_cost()
    }
}

/// (AᴴA)⁺ = Aᴴ(AAᴴ)⁺²A, for least squares.
pub(super) struct OfColumns<'a, T: Scalar>(pub OfRows<'a, T>, pub Vec<T>);

impl<T: Scalar> Preconditioner<T> for OfColumns<'_, T> {
    fn apply(&mut self, run: &mut Run<T>, v: &mut [T]) -> Flow<()> {
        let Self(inverse, y) = self;
        run.pass(Pass::new(Start::Zero, Some(v)).residual(y))?;
        // The length is kept apart, since two inverses could leave the range of single precision.
        let mut length = -1.0;
        for _ in 0..2 {
            inverse.apply(run, y)?;
            let norm = vector::norm(y).max(f64::MIN_POSITIVE);
            vector::scale(1.0 / norm, y);
            length *= norm;
        }
        run.pass(Pass::new(Start::From(y), None).gradient(v))?;
        vector::scale(length, v);
        Ok(())
    }

    fn cost(&self) -> f64 {
        2.0 * self.0.cost()
    }
}

/// Runs `steps`, and takes them back unless they give an answer: on a system that does not suit them they grow long,
/// and leave their rounding in null(A).
pub(super) fn attempt<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    steps: impl FnOnce(&mut Run<T>, &mut [T]) -> Flow<Option<Answer>>,
) -> Flow<Option<Answer>> {
    // With a ridge the answer is the same from any start, and steps Aᴴy reach it only from zero.
    if run.goal.ridge > 0.0 {
        run.start_from_zero(x);
        return steps(run, x);
    }
    let (before, best) = (x.to_vec(), run.best.clone());
    let answer = steps(run, x)?;
    if answer.is_none() {
        x.copy_from_slice(&before);
        *run.best = best;
    }
    Ok(answer)
}

/// Craig's method: conjugate gradients on (AAᴴ + ridge·I)y = b − Ax, with x moving by Aᴴy. That keeps x nearest its
/// start whatever the preconditioner is, but it ends only a consistent system, as one with a ridge always is.
///
/// `None` if it gives up, which it does after `idle_steps` without gain or when a stage that costs `next` is better.
pub(super) fn craig<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    (by, is_probed): (&mut dyn Preconditioner<T>, bool),
    (idle_steps, next): (usize, f64),
) -> Flow<Option<Answer>> {
    let (ridge, step_cost) = (run.goal.ridge, 2.0 * run.whole.pass_cost + by.cost());
    let [mut r, mut z, mut p, mut image] = [(); 4].map(|()| vec![T::ZERO; run.a.rows()]);
    let (mut d, mut pace) = (vec![T::ZERO; x.len()], Pace::default());
    // The ridge times y.
    let mut damped = vec![T::ZERO; if ridge > 0.0 { r.len() } else { 0 }];

    let start = run.measure(x, Some(&mut r), None)?;
    let (mut fresh, mut least, mut least_at, mut curvature) = (start.residual, start.residual, 0, 0.0);
    loop {
        z.copy_from_slice(&r);
        by.apply(run, &mut z)?;
        vector::xpay(&z, if curvature > 0.0 { vector::dot(&z, &image) / curvature } else { 0.0 }, &mut p);
        if !vector::normalise(&mut p) {
            return Ok(None);
        }

        run.pass(Pass::new(Start::From(&p), None).gradient(&mut d))?;
        curvature = vector::square(&d) + ridge;
        let cancellation = run.a_norm() / (run.whole.rows as f64 * curvature).sqrt();
        if curvature == 0.0 || !is_probed && cancellation > T::EPSILON.powf(-MOST_CANCELLATION) {
            return Ok(None);
        }
        run.pass(Pass::new(Start::Zero, Some(&d)).residual(&mut image))?;
        let size = vector::dot(&p, &r) / curvature;
        vector::axpy(size, &d, x);
        if ridge > 0.0 {
            vector::axpy(-ridge, &p, &mut image);
            vector::axpy(ridge * size, &p, &mut damped);
        }
        vector::axpy(size, &image, &mut r);
        let norm = vector::norm(&r);
        let aim = if ridge > 0.0 {
            run.goal.ls_tol * vector::norm(&damped).hypot(ridge.sqrt() * vector::norm(x))
        } else {
            run.aim()
        };
        run.step(if ridge > 0.0 { norm.hypot(vector::norm(&damped)) } else { norm })?;
        if norm <= aim.max(T::EPSILON * fresh) {
            run.goal.tidy(x);
            let measure = run.measure(x, Some(&mut r), (ridge > 0.0).then_some(&mut d))?;
            if let Some(answer) = run.verdict(measure) {
                return Ok(Some(answer));
            }
            if ridge > 0.0 {
                vector::axpy(-1.0, &damped, &mut r);
            }
            let before = std::mem::replace(&mut fresh, vector::norm(&r));
            if fresh > before / 2.0 {
                return Ok(None);
            }
            curvature = 0.0;
        }
        pace.note(step_cost, (norm / aim.max(f64::MIN_POSITIVE)).ln());
        if norm < least / 2.0 {
            (least, least_at) = (norm, pace.points());
        }
        let is_slow = pace.points() >= 2 && moves_on(pace.spent(), pace.forecast(), next);
        if is_slow || pace.points() > 2 * least_at + idle_steps || norm.is_nan() || norm * T::EPSILON.sqrt() > least {
            return Ok(None);
        }
    }
}

/// Iterative refinement x ← x + A⁺r, for least squares with a probed factor and no ridge. Unlike [`OfColumns`] it does
/// not square the condition number. `None` if it stops gaining short of an answer.
pub(super) fn refine<T: Scalar>(run: &mut Run<T>, x: &mut [T], by: &mut OfRows<T>) -> Flow<Option<Answer>> {
    let [mut r, mut y] = [(); 2].map(|()| vec![T::ZERO; run.a.rows()]);
    let (mut d, mut least) = (vec![T::ZERO; x.len()], f64::INFINITY);
    for round in 0..MOST_ROUNDS {
        run.goal.tidy(x);
        let measure = run.measure(x, Some(&mut r), Some(&mut d))?;
        if let Some(answer) = run.verdict(measure).filter(|answer| round > 0 || answer.status == Status::Converged) {
            return Ok(Some(answer));
        }
        let gradient = measure.gradient.unwrap_or(0.0);
        if gradient >= least / 2.0 && round > 1 {
            return Ok(run.at_rounding_level(measure).then_some(Answer { status: Status::LeastSquares, measure }));
        }
        least = if round > 0 { least.min(gradient) } else { least };
        // In an ill-conditioned system a step's rounding raises the residual, and the next steps remove that. They must
        // not see the rounding of a fresh residual, which would start it all again.
        let mut removed = f64::INFINITY;
        for steps in 0..MOST_REFINEMENTS {
            y.copy_from_slice(&r);
            by.apply(run, &mut y)?;
            let length = vector::norm(&y);
            if !vector::normalise(&mut y) {
                break;
            }
            run.pass(Pass::new(Start::From(&y), None).gradient(&mut d))?;
            let moved = length * run.pass(Pass::new(Start::Zero, Some(&d)).residual(&mut y))?.sqrt();
            // A factor that omits rows gives steps that grow.
            if moved * T::EPSILON.sqrt() > measure.objective {
                return Ok(None);
            }
            vector::axpy(length, &d, x);
            vector::axpy(length, &y, &mut r);
            run.step(vector::norm(&r))?;
            if moved <= run.goal.ls_tol.max(T::EPSILON) * vector::norm(&r).max(run.aim())
                || steps > 1 && moved >= removed / 2.0
            {
                break;
            }
            removed = moved;
        }
    }
    Ok(None)
}
