//! A system with fewer rows than columns, by steps Aᴴy with (AAᴴ + ridge·I)y = r. They never move x within null(A).
//!
//! These are the normal equations of the transpose, whose columns are the rows of A. So they get the same plan, the same
//! preconditioners and the same Krylov loop, which is then Craig's method.

use std::sync::Arc;

use rbskm_kernels::{Pass, Rows, Scalar, Start, vector};

use super::build::advance;
use super::cg::Cg;
use super::examine::test_factor;
use super::krylov::{self, Outcome, Task};
use super::normal::Normal;
use super::plan::{Need, Step};
use super::refine::{Correction, Inverse, refine, relative_error, take_step};
use super::shorten::project;
use super::survey::{Role, Survey};
use crate::columns::Columns;
use crate::goal::{Answer, Goal, Measure};
use crate::link::{Flow, Halt};
use crate::point::Point;
use crate::run::{Best, Run};

/// What is kept from one right-hand side to the next.
pub(super) struct Transpose<T: Scalar> {
    columns: Option<Arc<Columns>>,
    normal: Option<Normal<T>>,
}

impl<T: Scalar> Default for Transpose<T> {
    fn default() -> Self {
        Self { columns: None, normal: None }
    }
}

/// A⁺ through the transpose. That is not conjugated, so the vectors are.
struct Dual<'a, T: Scalar> {
    rows: &'a Rows<'a, T>,
    kept: &'a mut Transpose<T>,
    /// Whether a residual first loses its part outside the range of A, as an inconsistent system needs.
    projects: bool,
    /// Whether a solve with an untested factor has failed.
    doubts_factor: bool,
    /// The largest scaled y so far. The rounding of Aᴴy is in proportion to it, and falls in null(A) too.
    longest: f64,
}

/// `None` if this way cannot give a sure answer. Then `x` is no worse than it was, and has not moved within null(A).
pub(super) fn solve<T: Scalar>(run: &mut Run<T>, kept: &mut Transpose<T>, x: &mut [T]) -> Flow<Option<Answer>> {
    let a = run.a;
    let rows = &a.transposed(&mut run.workers.team);
    let before = x.to_vec();
    let dual = &mut Dual { rows, kept, projects: false, doubts_factor: false, longest: 0.0 };
    let mut point = Point::measured(run, x, true)?;
    let start = point.measure;
    let answer = match run.goal.ridge.is_zero() {
        true => solve_without_ridge(run, dual, x, &mut point)?,
        false => solve_with_ridge(run, dual, x, &mut point)?,
    };
    if answer.is_none() && (point.measure.objective > start.objective || dual.nullity() != Some(0)) {
        x.copy_from_slice(&before);
    }
    Ok(answer)
}

fn solve_without_ridge<T: Scalar>(
    run: &mut Run<T>,
    dual: &mut Dual<T>,
    x: &mut [T],
    point: &mut Point<T>,
) -> Flow<Option<Answer>> {
    let start = (x.to_vec(), point.clone());
    let unevenness = run.columns()?.unevenness();
    loop {
        let refined = refine(run, dual, x, point)?;
        let is_untested = dual.kept.normal.as_ref().is_some_and(|normal| normal.known.is_untested);
        let is_independent = dual.nullity() == Some(0);
        // A few long columns make all rows look alike, though the scaled columns may have full rank.
        let is_rank_sure = is_independent || unevenness * Goal::<T>::RANK_TOL < T::EPSILON.powf(0.4);
        let is_sure = match run.fits(point.measure) {
            true if is_untested => dual.null_error(point.measure) <= Goal::<T>::ERROR * point.measure.x_norm,
            true => is_rank_sure || run.goal.ends_at_tol || !dual.estimates(),
            false => is_rank_sure && refined.has_converged && dual.estimates() && (is_independent || dual.projects),
        };
        if let Some(answer) = run.last_verdict(point.measure).filter(|_| is_sure) {
            let rank = dual.kept.normal.as_ref().and_then(Normal::rank).filter(|_| is_rank_sure);
            let is_estimated = is_rank_sure && (is_independent || dual.projects || !run.goal.ends_at_tol);
            return Ok(Some(Answer { error_estimate: refined.error.filter(|_| is_estimated), rank, ..answer }));
        }
        if is_untested && !dual.doubts_factor {
            dual.doubts_factor = true;
        } else if !dual.projects && is_rank_sure && dual.nullity() > Some(0) {
            dual.projects = true;
        } else {
            return Ok(None);
        }
        dual.longest = 0.0;
        x.copy_from_slice(&start.0);
        *point = start.1.clone();
    }
}

/// x = Aᴴ(AAᴴ + ridge·I)⁻¹b. The answer is the same from any start.
fn solve_with_ridge<T: Scalar>(
    run: &mut Run<T>,
    dual: &mut Dual<T>,
    x: &mut [T],
    point: &mut Point<T>,
) -> Flow<Option<Answer>> {
    run.allow_step()?;
    dual.projects = true;
    point.residual.copy_from_slice(run.goal.b);
    let correction = dual.correction(run, point)?;
    x.fill(T::ZERO);
    take_step(run, &correction.step, x);
    *point = Point::measured(run, x, true)?;
    run.count_step(point.measure.residual)?;
    let distance = dual.rounding_error(run, x, point.measure) + dual.null_error(point.measure);
    let error_estimate = dual.estimates().then(|| relative_error::<T>(distance, point.measure.x_norm));
    let is_sure = run.goal.ends_at_ls_tol || error_estimate.is_none_or(|error| error <= Goal::<T>::ERROR.sqrt());
    Ok(run.verdict(point.measure).filter(|_| is_sure).map(|answer| Answer { error_estimate, ..answer }))
}

impl<T: Scalar> Dual<'_, T> {
    /// The number of dependent rows, if it is known. An empty one is no hindrance.
    fn nullity(&self) -> Option<usize> {
        self.kept.normal.as_ref()?.known.nullity
    }
}

impl<T: Scalar> Inverse<T> for Dual<'_, T> {
    fn needs_residual(&self) -> bool {
        true
    }

    fn estimates(&self) -> bool {
        self.kept.normal.as_ref().is_some_and(|normal| normal.known.is_exact && !normal.known.is_untested)
    }

    fn correction(&mut self, run: &mut Run<T>, point: &Point<T>) -> Flow<Correction<T::Wide>> {
        let whole = run.link.whole(self.rows, &run.workers.team).map_err(|_| Halt::Suspect)?;
        let memory_limit = run.memory_limit.saturating_sub(run.a.transposed_bytes());
        let best = &mut Best::default();
        let columns = &mut self.kept.columns;
        let part = &mut Run { a: self.rows, whole, memory_limit, columns, ..run.aside(run.goal, best) };
        let normal = match &mut self.kept.normal {
            Some(normal) => normal,
            none => none.insert(Normal::new(part, Survey::new(part, Role::Transpose))?),
        };
        if normal.taken.preconditioner.is_none() {
            advance(part, normal, Need::Start)?;
        }
        if self.doubts_factor {
            test_factor(part, normal)?;
        }
        let mut r: Vec<T::Wide> = point.residual.iter().map(|r| r.conjugate().cast()).collect();
        let mut step = vec![T::Wide::ZERO; whole.rows];
        while !normal.known.is_exact {
            if let Some(y) = craig(part, normal, &r)? {
                add_step(part, normal, &y, &mut step, &mut r)?;
                self.longest = self.longest.max(vector::norm(&y));
                return Ok(Correction { step, image: point.measure.residual });
            }
        }
        normal.begin(part, normal.preconditioner.name());
        if self.projects {
            project(part, normal, &mut r, 0.0)?;
        }
        // In an ill-conditioned system a step's rounding raises the residual, and the next steps remove that. They must
        // not see the rounding of a fresh residual, which would start it all again.
        let is_repeated = !part.goal.ridge.is_zero()
            || normal.known.spectrum.is_some_and(|spectrum| spectrum.least < T::EPSILON.sqrt());
        let mut first = None;
        let mut before = f64::INFINITY;
        loop {
            let scaled = normal.columns.divided(&r);
            let mut y = scaled.clone();
            normal.preconditioner.solve(&mut y);
            let length = vector::dot(&scaled, &y).abs().sqrt();
            let first = *first.get_or_insert(length);
            if !(length < before / 2.0 && length > T::EPSILON.powi(2) * first) {
                break;
            }
            add_step(part, normal, &y, &mut step, &mut r)?;
            self.longest = self.longest.max(vector::norm(&y));
            if !is_repeated {
                break;
            }
            before = length;
        }
        Ok(Correction { step, image: point.measure.residual })
    }

    fn rounding_error(&self, _: &Run<T>, _: &[T], measure: Measure) -> f64 {
        let spectrum = self.kept.normal.as_ref().and_then(|normal| normal.known.spectrum);
        spectrum.map_or(0.0, |spectrum| 4.0 * T::EPSILON * measure.x_norm / spectrum.least.sqrt())
            + self.null_error(measure)
    }

    fn null_error(&self, measure: Measure) -> f64 {
        // An error in the part of r that is projected away is one in the right-hand side.
        let normal = self.kept.normal.as_ref().filter(|_| self.projects);
        let projected = normal.and_then(|normal| {
            Some(
                normal.known.null_error * measure.residual
                    / normal.columns.shortest
                    / normal.known.spectrum?.least.sqrt(),
            )
        });
        4.0 * (T::EPSILON * self.longest + projected.unwrap_or(0.0))
    }
}

/// Adds Aᴴy to the `step`, and takes (AAᴴ + ridge·I)y from the residual `r`. The `y` is scaled.
fn add_step<T: Scalar>(
    part: &mut Run<T>,
    normal: &Normal<T>,
    y: &[T::Wide],
    step: &mut [T::Wide],
    r: &mut [T::Wide],
) -> Flow<()> {
    // Length one keeps the products within the range of single precision.
    let length = vector::norm(y).max(f64::MIN_POSITIVE);
    let y = normal.columns.divided(y);
    let unit: Vec<T> = y.iter().map(|y| y.times(length.recip()).cast()).collect();
    let mut product = vec![T::ZERO; step.len()];
    let mut image = vec![T::ZERO; r.len()];
    part.pass(Pass::new(Start::Zero, Some(&unit)).residual(&mut product).gradient(&mut image))?;
    step.iter_mut().zip(product).for_each(|(step, product)| *step -= product.conjugate().wide().times(length));
    r.iter_mut().zip(image).for_each(|(r, image)| *r += image.wide().times(length));
    vector::axpy(-part.goal.ridge.shared(), &y, r);
    Ok(())
}

/// Conjugate gradients for the scaled y. It is zero if they fail, as they do on an inconsistent system, and `None` if
/// there is a new preconditioner to try.
fn craig<T: Scalar>(part: &mut Run<T>, normal: &mut Normal<T>, r: &[T::Wide]) -> Flow<Option<Vec<T::Wide>>> {
    normal.begin(
        part,
        if normal.taken.preconditioner == Some(Step::Jacobi) { "scaled craig" } else { normal.preconditioner.name() },
    );
    let mut cg = Cg::new(normal.columns.divided(r), f64::INFINITY, &mut *normal.preconditioner, &mut part.workers.team);
    let start = vector::norm(r);
    let aim = if part.goal.ridge.shared() > 0.0 { 0.0 } else { (part.goal.aim() / 2.0).min(start / 4.0) };
    let task = &mut Craig { aim: aim.max(16.0 * T::EPSILON * start), least: start, residual: start };
    let outcome = krylov::iterate(part, normal, &mut cg, task)?;
    if outcome != Outcome::Replaced && task.residual <= task.aim.max(part.goal.target()) {
        return Ok(Some(cg.solution(&mut part.workers.team).into_owned()));
    }
    let is_replaced = outcome == Outcome::Replaced || advance(part, normal, Need::Accuracy(f64::INFINITY))?;
    Ok((!is_replaced).then(|| vec![T::Wide::ZERO; r.len()]))
}

struct Craig {
    aim: f64,
    residual: f64,
    least: f64,
}

impl<T: Scalar> Task<T> for Craig {
    fn factors_left(&mut self, run: &mut Run<T>, normal: &mut Normal<T>, cg: &Cg<T::Wide>) -> Option<[f64; 2]> {
        self.residual = normal.columns.multiplied_norm(&cg.residual(&mut run.workers.team));
        self.least = self.least.min(self.residual);
        if self.residual <= run.goal.target() {
            normal.limit_effort();
        }
        let diverges = self.residual * T::EPSILON.sqrt() > self.least;
        (!diverges).then_some([self.residual / self.aim; 2])
    }

    fn residual(&self, _: &Cg<T::Wide>) -> Option<f64> {
        Some(self.residual)
    }
}
