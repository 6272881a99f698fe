//! The stages that read all of A for a step: survey, plan, iterate, shorten, verify.

use rbskm_block::precondition::dense::Gram;
use rbskm_kernels::{Precision, Rounded, Scalar, vector};

use super::build::advance;
use super::iterate::iterate;
use super::krylov::Outcome;
use super::normal::{Detour, Normal, Null};
use super::plan::{NEGLIGIBLE, Need, SINGLE_LU_STEPS, SURE, Step, Taken, plan};
use super::probe::probe;
use super::refine::relative_error;
use super::shorten::shorten;
use super::square;
use super::survey::{Role, Survey};
use super::wide::{self, Transpose};
use crate::Status;
use crate::goal::{Answer, Goal};
use crate::link::{Flow, Halt};
use crate::monitor::SET_UP;
use crate::point::Point;
use crate::run::{Best, Run};

pub(super) fn begins_with_gram(survey: &Survey, need: Need) -> bool {
    plan(survey, &Taken::default(), need) == Some(Step::DenseCholesky)
}

/// The normal equations of the run's matrix, with the point of `x`, unless that is `known`. One pass gives the lengths of the columns and the
/// gradient, and the dense Gram matrix too if the plan has that first for this `need`.
pub(super) fn survey<T: Scalar>(
    run: &mut Run<T>,
    survey: Survey,
    need: Need,
    x: &[T],
    known: Option<Point<T>>,
) -> Flow<(Normal<T>, Point<T>)> {
    let role = survey.role;
    run.monitor.begin(role.stage(), SET_UP, run.pass_rows, run.pass_rows);
    if !vector::is_zero(x) || !begins_with_gram(&survey, need) {
        let point = known.map_or_else(|| Point::new(run, x), Ok)?;
        return Ok((Normal::new(run, survey)?, point));
    }
    let (a, b) = (run.a, run.goal.b);
    run.monitor.read(run.pass_rows);
    let gram = run.factoring(|context| Gram::new(a, Some(b), survey.shape, context))?.ok_or(Halt::Suspect)?;
    run.note_columns(gram.diagonal())?;
    let [b_square] = if role == Role::Block { run.link.total([vector::square(b)]) } else { [run.goal.b_norm.powi(2)] };
    let measure = run.note_measure(x, b_square, Some(&gram.gradient))?;
    let point = Point { residual: Vec::new(), gradient: gram.gradient.clone(), measure };
    let mut normal = Normal::new(run, survey)?;
    normal.stored.dense_gram = Some(gram);
    Ok((normal, point))
}

/// The same from a pass that makes a rounded copy of the rows. The `scale` gives the columns about equal lengths.
pub(super) fn survey_rounding<T: Scalar>(
    run: &mut Run<T>,
    survey: Survey,
    x: &[T],
    precision: Precision,
    scale: &[f64],
) -> Flow<(Normal<T>, Point<T>)> {
    run.monitor.begin(survey.role.stage(), SET_UP, run.pass_rows, run.pass_rows);
    let mut copy = Rounded::new(run.a, precision, scale);
    let point = Point::rounding(run, x, &mut copy)?;
    let mut normal = Normal::new(run, survey)?;
    normal.taken.steps.push(Step::Round(precision));
    normal.use_rounded(run, copy);
    Ok((normal, point))
}

/// What is known of x's part in null(A).
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Drift {
    /// It is that of the origin.
    None,
    /// Steps may have changed it.
    Possible,
    /// It has been taken back with the preconditioner that this step made. Later steps with it are projected, or only
    /// polish x.
    Removed(Option<Step>),
    /// It could not be taken back.
    Lasting,
}

/// An x on its way to the answer.
pub(super) struct Iterate<'a, T: Scalar> {
    pub x: &'a mut [T],
    /// That of x.
    pub point: Point<T>,
    /// The answer is the solution nearest this. It is empty for zero.
    pub origin: &'a [T],
    pub drift: Drift,
}

/// Sets `x` to the `origin`, which is empty for zero.
pub(super) fn go_back<T: Scalar>(x: &mut [T], origin: &[T]) {
    x.fill(T::ZERO);
    x[..origin.len()].copy_from_slice(origin);
}

/// Iterates with ever better preconditioners until x is an answer.
pub(super) fn solve<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    transpose: &mut Transpose<T>,
    mut now: Iterate<T>,
) -> Flow<Answer> {
    normal.known.deadline = f64::INFINITY;
    loop {
        // Plan. The iteration asks the plan too, after every step.
        if normal.taken.preconditioner.is_none() && normal.detour.is_none() {
            advance(run, normal, Need::Start)?;
        }
        if normal.detour.is_some() {
            match take_detour(run, normal, transpose, &mut now)? {
                Some(answer) => return Ok(answer),
                None => continue,
            }
        }
        // Iterate.
        let (outcome, error) = now.iterate(run, normal)?;
        if outcome == Outcome::Replaced {
            continue;
        }
        // Verify the status, and then what a residual cannot show.
        let Some(answer) = run.last_verdict(now.point.measure) else {
            if advance(run, normal, Need::Accuracy(f64::INFINITY))? || now.give_up_shortest(run, normal)? {
                continue;
            }
            return Err(Halt::Ended(Status::Stalled));
        };
        if learn_more(run, normal, &now, outcome, error)? {
            continue;
        }
        // Shorten, and verify that x too.
        if now.drift == Drift::Possible && now.may_be_too_long(run, normal) {
            now.shorten(run, normal)?;
            continue;
        }
        return Ok(Answer { error_estimate: now.error_estimate(run, normal, error), rank: normal.rank(), ..answer });
    }
}

impl<T: Scalar> Iterate<'_, T> {
    fn may_be_too_long(&self, run: &Run<T>, normal: &Normal<T>) -> bool {
        let has_null_space = normal.known.nullity != Some(0) && !normal.has_firm_ridge();
        matches!(self.drift, Drift::Possible | Drift::Lasting) && run.goal.is_shortest && has_null_space
    }

    /// Whether steps may have taken x so far along null(A) that its rounding spoils the fit. That harms any solution.
    fn has_run_away(&self, run: &Run<T>, normal: &Normal<T>) -> bool {
        let is_long = run.rounding(self.point.measure) > Goal::<T>::ERROR * run.goal.b_norm;
        // Only with an exact factor does it cost little to start again.
        is_long && self.drift == Drift::Possible && normal.known.is_exact && normal.known.nullity != Some(0)
    }

    fn start_again(&mut self, run: &mut Run<T>, drift: Drift) -> Flow<()> {
        self.drift = drift;
        go_back(self.x, self.origin);
        self.point = Point::new(run, self.x)?;
        Ok(())
    }

    /// Once the null space is known, x is shortened first and every step is projected.
    fn iterate(&mut self, run: &mut Run<T>, normal: &mut Normal<T>) -> Flow<(Outcome, Option<f64>)> {
        let projects = matches!(normal.known.null, Null::Basis(_) | Null::OfFactor);
        let made_by = normal.taken.preconditioner;
        // A better preconditioner may find null vectors that the last one missed or blurred.
        if matches!(self.drift, Drift::Removed(step) if step != made_by) {
            self.drift = Drift::Possible;
        }
        if projects && self.may_be_too_long(run, normal) {
            self.shorten(run, normal)?;
        } else if projects && self.has_run_away(run, normal) {
            self.start_again(run, Drift::None)?;
        }
        let steps = run.monitor.now.iteration;
        let shortened = (matches!(self.drift, Drift::Removed(_)) && !projects).then(|| self.x.to_vec());
        let (outcome, error) = iterate(run, normal, self.x, &mut self.point)?;
        // Steps that are not projected may polish x, but no more.
        if let Some(mut moved) = shortened {
            vector::axpy(-1.0, self.x, &mut moved);
            if vector::norm(&moved) > Goal::<T>::ERROR.sqrt() * self.point.measure.x_norm {
                self.drift = Drift::Lasting;
            }
        }
        if self.drift == Drift::None && made_by != Some(Step::Unscaled) && run.monitor.now.iteration > steps {
            self.drift = if projects { Drift::Removed(made_by) } else { Drift::Possible };
        }
        Ok((outcome, error))
    }

    fn shorten(&mut self, run: &mut Run<T>, normal: &mut Normal<T>) -> Flow<()> {
        match shorten(run, normal, self.x, self.origin)? {
            Outcome::Reached => {
                self.drift = Drift::Removed(normal.taken.preconditioner);
                run.goal.tidy(self.x);
                self.point = Point::new(run, self.x)?;
            }
            Outcome::Stalled if !advance(run, normal, Need::Accuracy(SURE))? => self.drift = Drift::Lasting,
            Outcome::Stalled | Outcome::Replaced => {}
        }
        Ok(())
    }

    /// Where the null vectors are so blurred that projecting spoils the fit, starts again without them. Returns whether
    /// there were any.
    fn give_up_shortest(&mut self, run: &mut Run<T>, normal: &mut Normal<T>) -> Flow<bool> {
        let projects =
            run.goal.is_shortest && normal.known.nullity != Some(0) && !matches!(normal.known.null, Null::Unknown);
        if projects {
            normal.known.null = Null::Unknown;
            self.start_again(run, Drift::Lasting)?;
        }
        Ok(projects)
    }

    /// The `error` that the iteration found, unless something could not be ruled out. Then the bound rests on no singular
    /// value but the least that counts.
    fn error_estimate(&self, run: &Run<T>, normal: &Normal<T>, error: Option<f64>) -> Option<f64> {
        let measure = self.point.measure;
        let distance = (measure.objective + run.rounding(measure)) / run.goal.rank_tol() / normal.columns.shortest;
        let is_unresolved = normal.known.is_probed && normal.known.spectrum.is_none() && !run.fits(measure);
        let error = if is_unresolved { Some(relative_error::<T>(distance, measure.x_norm)) } else { error };
        if self.may_be_too_long(run, normal) { Some(error.unwrap_or(0.0).max(1.0)) } else { error }
    }
}

/// Solves with the rows multiplied by `weights`, which leave the solution as it is. That is then tested on the rows
/// themselves.
fn solve_reweighted<T: Scalar>(run: &mut Run<T>, weights: &[f64], now: &mut Iterate<T>) -> Flow<Option<Answer>> {
    let a = run.a;
    let list: Vec<usize> = (0..a.rows()).collect();
    let b: Vec<T> = run.goal.b.iter().zip(weights).map(|(b, &weight)| b.times(weight)).collect();
    let [b_square] = run.link.total([vector::square(&b)]);
    let goal = Goal { b: &b, b_norm: b_square.sqrt(), ..run.goal };
    let mut x = now.x.to_vec();
    go_back(&mut x, now.origin);
    let best = &mut Best::default();
    let lighter = &mut Run { a: &a.weighted(&list, weights), columns: &mut None, ..run.aside(goal, best) };
    let (mut normal, point) = survey(lighter, Survey::new(lighter, Role::Whole), Need::Start, &x, None)?;
    let start = Iterate { x: &mut x, point, origin: now.origin, drift: Drift::None };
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
        Some(Detour::SingleLu(_, ..=0.0)) => None,
        Some(Detour::SingleLu(lu, credit)) => {
            *credit -= SINGLE_LU_STEPS * (normal.survey.step() + normal.survey.shape.solve_cost());
            square::solve(run, lu, now.x)?
        }
        Some(Detour::Reweight(weights)) => solve_reweighted(run, weights, now)?,
        _ => {
            if std::mem::replace(&mut now.drift, Drift::None) != Drift::None {
                go_back(now.x, now.origin);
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
    if normal.known.is_exact {
        return Ok(outcome == Outcome::Stalled && advance(run, normal, Need::Accuracy(SURE))?);
    }
    let is_fit = run.fits(now.point.measure) && run.goal.given_rank_tol.is_none();
    let seeks_error = !run.goal.ends_at_tol && (!run.goal.ends_at_ls_tol || !run.is_minimal(now.point.measure));
    let needs_spectrum = seeks_error && !is_fit || run.goal.given_rank_tol.is_some();
    let needs_null_space = now.drift == Drift::Possible && now.may_be_too_long(run, normal);
    if normal.known.spectrum.is_none() && (!is_fit || needs_null_space) && !normal.known.is_probed {
        // A Cholesky factor that failed its tests has shown that there are small singular values.
        let budget = if normal.taken.has_cholesky() { SURE / 10.0 } else { NEGLIGIBLE };
        if advance(run, normal, Need::Accuracy(budget))? {
            return Ok(true);
        }
    }
    let is_unknown = needs_spectrum && normal.known.spectrum.is_none()
        || needs_null_space && matches!(normal.known.null, Null::Unknown);
    if is_unknown && !normal.known.is_probed {
        probe(run, normal, needs_null_space)?;
        return Ok(true);
    }
    let is_inaccurate = needs_spectrum && error.is_none_or(|error| seeks_error && error > Goal::<T>::ERROR.sqrt());
    // Only a factor can cut off singular values.
    let budget = if run.goal.given_rank_tol.is_some() { f64::INFINITY } else { SURE + 10.0 * normal.known.spent };
    Ok((is_inaccurate || is_unknown) && advance(run, normal, Need::Accuracy(budget))?)
}
