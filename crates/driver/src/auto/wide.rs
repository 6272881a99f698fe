//! The stages for a system with fewer rows than columns, where the factor is that of AAᴴ.

use rbskm_block::factor::{Factor, Rank};
use rbskm_kernels::{Pass, Scalar, Start, vector};

use super::diagonal::{Diagonal, hides_nothing};
use super::factors::{Factors, Order};
use super::krylov::{End, Krylov, Preconditioner};
use super::policy::{Pace, moves_on};
use super::{CONFIRMATION, SCALING_STEPS, SET_UP};
use crate::link::{Flow, Halt};
use crate::run::{Answer, Run};
use crate::{StageKind, Status};

/// Without a probed factor, a step that loses more than this share of its digits to cancellation is refused: the
/// rounding falls in null(A) too, where it would stay.
const MOST_CANCELLATION: f64 = 0.4;
/// A factor leaves about one step for each row that it omits. Past these steps without halving the residual, the
/// system is taken to be inconsistent.
const IDLE_STEPS: usize = 20;

/// The inverse of AAᴴ + ridge·I, from a factor of the transposed rows.
struct OfRows<'a, T: Scalar>(&'a mut Factor<T>);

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
struct OfColumns<'a, T: Scalar>(OfRows<'a, T>, Vec<T>);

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

/// Craig's method: conjugate gradients on (AAᴴ + ridge·I)y = b − Ax, with x moving by Aᴴy. That keeps x nearest its
/// start whatever the preconditioner is, but it ends only a consistent system, as one with a ridge always is.
///
/// `None` if it gives up, which it does after `idle_steps` without gain or when a stage that costs `next` is better.
fn craig<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    (by, is_probed): (&mut dyn Preconditioner<T>, bool),
    (idle_steps, next): (usize, f64),
) -> Flow<Option<Answer>> {
    let (ridge, step_cost) = (run.goal.ridge, 2.0 * run.whole.pass_cost + by.cost());
    let [mut r, mut z, mut p, mut image] = [(); 4].map(|()| vec![T::ZERO; run.a.rows()]);
    let (mut d, mut pace) = (vec![T::ZERO; x.len()], Pace::default());
    // With a ridge x must be Aᴴy for a known y, so the start is zero. The answer is the same from any start.
    let mut damped = vec![T::ZERO; if ridge > 0.0 { r.len() } else { 0 }];
    if ridge > 0.0 {
        x.fill(T::ZERO);
    }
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

/// Plain iterations while they promise to be cheaper than a factor, then the factor.
pub(super) fn solve<T: Scalar>(run: &mut Run<T>, x: &mut [T], factors: &mut Factors<T>) -> Flow<Answer> {
    let (a, m, step) = (run.a, run.whole.rows, factors.prices.step());
    let (mut krylov, mut transposed, mut scaling_is_untried) = (None, None, true);
    let choose = |factors: &Factors<T>| match factors.kept {
        None => factors.prices.factor(factors.prices.shape.rows),
        Some(_) => factors.next(1.0),
    };
    let cheap = factors.prices.cheap(run.distance());
    let mut need = choose(factors).filter(|choice| factors.kept.is_none() && choice.cost <= cheap).map(|_| cheap);
    let mut factor_is_new = factors.kept.is_some();
    loop {
        if let Some(budget) = need.take() {
            run.monitor.begin(StageKind::AllRows, SET_UP, m, m);
            if let Some(choice) = choose(factors) {
                // A small factor is probed at once, which makes x more accurate in an ill-conditioned system.
                let guards_null_space = factors.kept.is_some() || choice.cost <= CONFIRMATION;
                let order = Order { choice, budget, guards_null_space };
                factor_is_new = factors.make(run, transposed.get_or_insert_with(|| a.transposed()), None, order)?;
            } else if std::mem::take(&mut scaling_is_untried) && factors.kept.is_none() {
                let mut scaling = Diagonal::new(run, transposed.get_or_insert_with(|| a.transposed()))?;
                if scaling.is_uneven() {
                    run.monitor.begin(StageKind::AllRows, "scaled craig", m, m);
                    let patience = (SCALING_STEPS as usize, f64::INFINITY);
                    if let Some(answer) = attempt(run, x, (&mut scaling, false), patience)? {
                        return Ok(answer);
                    }
                }
            } else if budget == f64::INFINITY {
                return Err(Halt::Ended(Status::Stalled));
            }
        }
        let choice = choose(factors);
        let can_scale = scaling_is_untried && factors.kept.is_none() && a.transposed_bytes() <= run.memory_limit;
        scaling_is_untried = can_scale;
        let next = choice.map_or(if can_scale { SCALING_STEPS * step } else { f64::INFINITY }, |choice| choice.total);
        let mut by = None;
        if let Some(kept) = &mut factors.kept {
            let is_probed = kept.factor.rank() != Rank::Unchecked;
            run.monitor.begin(StageKind::AllRows, kept.factor.name(), m, m);
            if std::mem::take(&mut factor_is_new) {
                if let Some(answer) = attempt(run, x, (&mut OfRows(&mut kept.factor), is_probed), (IDLE_STEPS, next))? {
                    return Ok(answer);
                }
                krylov = None;
            }
            if !is_probed && choice.is_some() {
                need = Some(f64::INFINITY);
                continue;
            }
            by = is_probed.then(|| OfColumns(OfRows(&mut kept.factor), vec![T::ZERO; m]));
        } else {
            run.monitor.begin(StageKind::AllRows, "cgls", m, m);
        }
        let krylov = match &mut krylov {
            Some(krylov) => krylov,
            none => none.insert(Krylov::new(run, x, step)?),
        };
        let is_plain = by.is_none();
        need = match krylov.iterate(run, x, by.as_mut().map(|by| by as &mut dyn Preconditioner<T>), next)? {
            End::Solved(answer) if answer.status == Status::Converged || !is_plain => return Ok(answer),
            End::Solved(_) if choice.is_some_and(|choice| choice.cost <= CONFIRMATION.max(krylov.spent)) => {
                Some(f64::MAX)
            }
            End::Solved(answer) if next == f64::INFINITY => return Ok(answer),
            End::Solved(answer) if hides_nothing(run, &krylov.gradient, answer.measure.objective)? => {
                return Ok(answer);
            }
            End::Slow(forecast) => Some(forecast.min(f64::MAX)),
            End::Solved(_) | End::Stuck => Some(f64::INFINITY),
        };
    }
}

/// Craig's method on a copy of x, which it leaves as it was unless the system is solved.
fn attempt<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    by: (&mut dyn Preconditioner<T>, bool),
    patience: (usize, f64),
) -> Flow<Option<Answer>> {
    let before = x.to_vec();
    let answer = craig(run, x, by, patience)?;
    if answer.is_none() {
        x.copy_from_slice(&before);
    }
    Ok(answer)
}
