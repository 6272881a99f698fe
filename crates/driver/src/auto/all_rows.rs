//! The stages that read all of A for a step: survey, plan, iterate, shorten, verify.

use rbskm_block::precondition::dense::Gram;
use rbskm_kernels::{Scalar, vector};

use super::build::{SET_UP, advance};
use super::iterate::iterate;
use super::krylov::Outcome;
use super::normal::{Detour, Normal, Null};
use super::plan::{NEGLIGIBLE, Need, Step, Taken, plan};
use super::probe::probe;
use super::shorten::shorten;
use super::square;
use super::survey::{Role, Survey};
use super::wide::{self, Transpose};
use crate::goal::{Answer, Goal};
use crate::link::{Flow, Halt};
use crate::point::{Point, fits};
use crate::run::{Best, Run};
use crate::{StageKind, Status};

/// Where x is known to be in doubt, a factor that settles it may cost this much: about ten seconds.
pub(super) const SURE: f64 = 1e10;

pub(super) fn begins_with_gram(survey: &Survey, need: Need) -> bool {
    plan(survey, &Taken::default(), need) == Some(Step::DenseCholesky)
}

/// The normal equations of the run's matrix, with the point of `x`. One pass gives the lengths of the columns and the
/// gradient, and the dense Gram matrix too if the plan has that first for this `need`.
pub(super) fn survey<T: Scalar>(run: &mut Run<T>, survey: Survey, need: Need, x: &[T]) -> Flow<(Normal<T>, Point<T>)> {
    let role = survey.role;
    let kind = if role == Role::Block { StageKind::Block } else { StageKind::AllRows };
    run.monitor.begin(kind, SET_UP, run.pass_rows, run.pass_rows);
    if !vector::is_zero(x) || !begins_with_gram(&survey, need) {
        let point = Point::new(run, x)?;
        return Ok((Normal::new(run, role)?, point));
    }
    let (a, b) = (run.a, run.goal.b);
    run.monitor.read(run.pass_rows);
    let gram = run.factoring(|context| Gram::new(a, Some(b), survey.shape, context))?.ok_or(Halt::Suspect)?;
    run.note_columns(gram.diagonal())?;
    let [b_square] = if role == Role::Block { run.link.total([vector::square(b)]) } else { [run.goal.b_norm.powi(2)] };
    let measure = run.note_measure(x, b_square, Some(&gram.gradient))?;
    let residual = if run.goal.ends_at_tol { Vec::new() } else { b.to_vec() };
    let point = Point { residual, gradient: gram.gradient.clone(), measure };
    let mut normal = Normal::new(run, role)?;
    normal.stored.dense_gram = Some(gram);
    Ok((normal, point))
}

/// An x on its way to the answer.
pub(super) struct Iterate<'a, T: Scalar> {
    pub x: &'a mut [T],
    /// That of x.
    pub point: Point<T>,
    /// The answer is the solution nearest this.
    pub origin: &'a [T],
    /// Whether x may have moved from there within null(A).
    pub has_strayed: bool,
}

/// Iterates with ever better preconditioners until x is an answer.
pub(super) fn solve<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    transpose: &mut Transpose<T>,
    mut now: Iterate<T>,
) -> Flow<Answer> {
    normal.deadline = f64::INFINITY;
    let mut is_shortened = true;
    loop {
        if normal.taken.preconditioner.is_none() && normal.detour.is_none() {
            advance(run, normal, Need::Start)?;
        }
        if normal.detour.is_some() {
            match take_detour(run, normal, transpose, &mut now)? {
                Some(answer) => return Ok(answer),
                None => continue,
            }
        }
        // Once the null space is known, x is shortened first and every step is projected.
        let knows_null_space = matches!(normal.null, Null::Basis(_) | Null::OfFactor);
        if knows_null_space && now.is_too_long(run, normal) {
            is_shortened = now.shorten(run, normal)? == Outcome::Reached;
        }
        let strays = !knows_null_space && normal.taken.preconditioner != Some(Step::Unscaled);
        let steps = run.monitor.now.iteration;
        let (outcome, error) = iterate(run, normal, now.x, &mut now.point)?;
        let is_polish = matches!(normal.null, Null::Large(_)) && !now.has_strayed;
        now.has_strayed |= strays && !is_polish && run.monitor.now.iteration > steps;
        if outcome == Outcome::Replaced {
            continue;
        }
        let Some(answer) = run.last_verdict(now.point.measure) else {
            match advance(run, normal, Need::Accuracy(f64::INFINITY))? {
                true => continue,
                false => return Err(Halt::Ended(Status::Stalled)),
            }
        };
        if learn_more(run, normal, &now, outcome, error)? {
            continue;
        }
        if now.is_too_long(run, normal) && is_shortened {
            is_shortened = now.shorten(run, normal)? != Outcome::Stalled || advance(run, normal, Need::Accuracy(SURE))?;
            continue;
        }
        // What failed to be ruled out may be as large as x itself.
        let is_unsure = now.is_too_long(run, normal) || normal.is_probed && normal.spectrum.is_none() && !now.fits(run);
        let error_estimate =
            if is_unsure { Some(error.unwrap_or(0.0).max(unsure_error(run, normal, &now))) } else { error };
        return Ok(Answer { error_estimate, rank: normal.rank(), ..answer });
    }
}

impl<T: Scalar> Iterate<'_, T> {
    fn is_too_long(&self, run: &Run<T>, normal: &Normal<T>) -> bool {
        self.has_strayed && run.goal.is_shortest && normal.nullity != Some(0) && !normal.has_firm_ridge()
    }

    fn fits(&self, run: &mut Run<T>) -> bool {
        fits(run, self.x, self.point.measure, &self.point.residual)
    }

    fn shorten(&mut self, run: &mut Run<T>, normal: &mut Normal<T>) -> Flow<Outcome> {
        let outcome = shorten(run, normal, self.x, self.origin)?;
        if outcome == Outcome::Reached {
            self.has_strayed = false;
            run.goal.tidy(self.x);
            self.point = Point::new(run, self.x)?;
        }
        Ok(outcome)
    }
}

/// A bound on the error that rests on no singular value but the least that counts.
fn unsure_error<T: Scalar>(run: &Run<T>, normal: &Normal<T>, now: &Iterate<T>) -> f64 {
    let measure = now.point.measure;
    let distance = (measure.objective + run.rounding(measure)) / run.goal.rank_tol() / normal.columns.shortest;
    let error = super::refine::relative_error::<T>(distance, measure.x_norm);
    if now.is_too_long(run, normal) { error.max(1.0) } else { error }
}

/// Solves with the rows multiplied by `weights`, which leave the solution as it is. That is then tested on the rows
/// themselves.
fn solve_reweighted<T: Scalar>(run: &mut Run<T>, weights: &[f64], now: &mut Iterate<T>) -> Flow<Option<Answer>> {
    let a = run.a;
    let list: Vec<usize> = (0..a.rows()).collect();
    let b: Vec<T> = run.goal.b.iter().zip(weights).map(|(b, &weight)| b.times(weight)).collect();
    let [b_square] = run.link.total([vector::square(&b)]);
    let goal = Goal { b: &b, b_norm: b_square.sqrt(), ..run.goal };
    let mut x = now.origin.to_vec();
    let best = &mut Best::default();
    let lighter = &mut Run { a: &a.weighted(&list, weights), columns: &mut None, ..run.aside(goal, best) };
    let (mut normal, point) = survey(lighter, Survey::new(lighter, Role::Whole), Need::Start, &x)?;
    let start = Iterate { x: &mut x, point, origin: now.origin, has_strayed: false };
    let found = match solve(lighter, &mut normal, &mut Transpose::default(), start) {
        Err(Halt::Ended(Status::Stalled)) => return Ok(None),
        found => found?,
    };
    let measure = Point::new(run, &x)?.measure;
    let answer = run.last_verdict(measure).map(|answer| Answer { status: answer.status, measure, ..found });
    if answer.is_some() {
        now.x.copy_from_slice(&x);
    }
    Ok(answer)
}

/// If the detour fails, it is not tried again.
fn take_detour<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    transpose: &mut Transpose<T>,
    now: &mut Iterate<T>,
) -> Flow<Option<Answer>> {
    let answer = match &mut normal.detour {
        Some(Detour::Lu(lu)) => square::solve(run, lu, now.x)?,
        Some(Detour::Reweight(weights)) => solve_reweighted(run, weights, now)?,
        _ => {
            if std::mem::take(&mut now.has_strayed) {
                now.x.copy_from_slice(now.origin);
            }
            wide::solve(run, transpose, now.x)?
        }
    };
    if answer.is_none() {
        normal.detour = None;
        *transpose = Transpose::default();
        now.point = Point::new(run, now.x)?;
    }
    Ok(answer)
}

/// Once x passes the test of its status, finds out what that cannot show: a singular value too small for the iteration
/// to have met, or a null space. Returns whether there is anything new to iterate with.
fn learn_more<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    now: &Iterate<T>,
    outcome: Outcome,
    error: Option<f64>,
) -> Flow<bool> {
    if normal.is_exact {
        return Ok(outcome == Outcome::Stalled && advance(run, normal, Need::Accuracy(SURE))?);
    }
    let is_fit = now.fits(run) && run.goal.given_rank_tol.is_none();
    let seeks_error = !run.goal.ends_at_tol && (!run.goal.ends_at_ls_tol || !run.is_minimal(now.point.measure));
    let needs_spectrum = seeks_error && !is_fit || run.goal.given_rank_tol.is_some();
    let needs_null_space = now.is_too_long(run, normal);
    if normal.spectrum.is_none() && (!is_fit || needs_null_space) && !normal.is_probed {
        // A Cholesky factor that failed its tests has shown that there are small singular values.
        let budget = if normal.taken.has_cholesky() { SURE / 10.0 } else { NEGLIGIBLE };
        if advance(run, normal, Need::Accuracy(budget))? {
            return Ok(true);
        }
    }
    let is_unknown =
        needs_spectrum && normal.spectrum.is_none() || needs_null_space && matches!(normal.null, Null::Unknown);
    if is_unknown && !normal.is_probed {
        probe(run, normal, needs_null_space)?;
        return Ok(true);
    }
    let is_inaccurate = needs_spectrum && error.is_none_or(|error| seeks_error && error > Goal::<T>::ERROR.sqrt());
    Ok((is_inaccurate || is_unknown) && advance(run, normal, Need::Accuracy(SURE + 10.0 * normal.spent))?)
}
