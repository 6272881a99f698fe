//! Bounds and inequalities: projected Newton steps on half the squared violation.
//!
//! Around x that function is the least-squares problem of the equations and the violated inequalities, within the box.
//! A step solves that problem, roughly by conjugate gradients or exactly on its QR factor, and a search along the step's
//! projection into the box makes sure of a gain.

use rbskm_block::precondition::Shape;
use rbskm_kernels::{RowBlock, Scalar, vector};

use super::all_rows::SURE;
use super::draw::held;
use super::face::{Face, room};
use super::normal::Spectrum;
use super::plan::{LOOSE_STEPS, NEGLIGIBLE};
use super::refine::{relative_error, take_step};
use super::survey::{Role, Survey};
use crate::goal::{Answer, Goal, Measure};
use crate::link::{Flow, Halt};
use crate::point::Point;
use crate::run::Run;
use crate::{StageKind, Status};

/// Rough steps without gain after which an exact one is due, or the solve ends if x is at rounding level.
const IDLE_STEPS: usize = 3;
/// Steps without gain that end it in any case.
const MOST_IDLE_STEPS: usize = 40;

/// Takes `x`, which is within the bounds, to the least violation. The `spectrum` is that of all columns, if they are
/// known to be independent.
pub(super) fn solve<T: Scalar>(run: &mut Run<T>, x: &mut [T], spectrum: Option<Spectrum>) -> Flow<Answer> {
    let a = run.a;
    let m = run.whole.rows;
    let first_inequality = run.goal.inequalities_from;
    run.monitor.begin(StageKind::ActiveSet, "scaled cgls", m, m);
    let mut point = Point::measured(run, x, true)?;
    if point.measure.objective > run.best.objective {
        x.copy_from_slice(&run.best.x);
        point = Point::measured(run, x, true)?;
    }
    let columns = run.columns()?;
    let survey = Survey::new(run, Role::Whole);
    let rows_before = run.monitor.now.rows_read;
    let mut copy = RowBlock::default();
    let mut progress = Progress { objective: f64::INFINITY, gradient: f64::INFINITY, idle: 0 };
    let mut is_exact = false;
    let mut deadline = f64::INFINITY;
    for faces in 0.. {
        let measure = point.measure;
        progress.note(run, measure);
        let counts = |&i: &usize| i < first_inequality || point.residual[i].re() < 0.0;
        let list: Vec<usize> = if first_inequality < m { (0..m).filter(counts).collect() } else { Vec::new() };
        let shape = Shape { rows: if first_inequality < m { list.len() } else { m }, ..survey.shape };
        let spent = (run.monitor.now.rows_read - rows_before) as f64 / m as f64 * survey.step();
        let exact_cost = exact_cost(&survey, shape);

        let error = spectrum.map(|spectrum| error_estimate(run, measure, spectrum, columns.shortest));
        let estimated =
            |answer| Answer { error_estimate: error.filter(|&error| error <= Goal::<T>::ERROR.sqrt()), ..answer };
        let passes = run.verdict(measure);
        // The gradient cannot show a small singular value, so by default an exact step makes sure where that is cheap,
        // or such a value is known to exist.
        let is_ill_conditioned = spectrum.is_some_and(|spectrum| spectrum.least < T::EPSILON.sqrt());
        let affordable = if is_ill_conditioned { SURE } else { (spent / 2.0).max(10.0 * NEGLIGIBLE) };
        let is_minimum = is_exact && first_inequality >= m && faces > 0;
        let is_sure =
            is_minimum || error.is_some_and(|error| error <= Goal::<T>::ERROR) || exact_cost > affordable || is_exact;
        let is_minimal = run.is_minimal(measure) && is_sure || is_minimum && progress.idle > 0;
        if let Some(answer) = run.plain_answer(measure).or(passes.filter(|_| is_minimal || spent > deadline)) {
            return Ok(estimated(answer));
        }
        if passes.is_some() {
            deadline = deadline.min(5.0 * spent + 100.0 * NEGLIGIBLE);
        }
        let last = run.last_verdict(measure);
        let patience = match (is_exact, last) {
            (true, Some(_)) if is_minimum => 1,
            (true, _) => IDLE_STEPS,
            (false, _) if exact_cost < f64::INFINITY && (last.is_none() || exact_cost <= SURE) => usize::MAX,
            (false, Some(_)) => IDLE_STEPS,
            (false, None) => MOST_IDLE_STEPS,
        };
        // With no exact step to come, rough ones get twenty times what one face takes in exact arithmetic.
        let is_exhausted = exact_cost == f64::INFINITY && spent > 20.0 * (x.len() + 1000) as f64 * survey.step();
        if progress.idle >= patience || is_exhausted {
            return last.map(estimated).ok_or(Halt::Ended(Status::Stalled));
        }

        let waits = survey.is_loose && spent < LOOSE_STEPS * survey.step();
        let is_due = !waits && exact_cost <= spent.max(NEGLIGIBLE)
            || progress.idle >= IDLE_STEPS
            || passes.is_some() && !is_sure;
        if !is_exact && is_due && exact_cost < f64::INFINITY {
            is_exact = true;
            progress.idle = 0;
        }
        is_exact &= exact_cost < f64::INFINITY;
        run.allow_step()?;
        run.monitor.begin(StageKind::ActiveSet, if is_exact { "qr" } else { "scaled cgls" }, m, shape.rows);
        let subset = (first_inequality < m).then(|| held(run, a, &list, &mut copy));
        let listed: Vec<T> = list.iter().map(|&i| point.residual[i]).collect();
        let residual = if subset.is_some() { &listed } else { &point.residual };
        let face = Face { x, point: &point, columns: &columns, rows: subset.as_ref().unwrap_or(a), residual };
        let step = if is_exact { face.exact_step(run)? } else { face.rough_step(run, faces)? };
        search(run, x, &mut point, &step, is_exact && first_inequality >= m)?;
        run.count_step(point.measure.residual)?;
    }
    Err(Halt::Ended(Status::IterationLimit))
}

/// The counted work of an exact step on rows of this `shape`, or infinity if it does not fit in memory.
fn exact_cost(survey: &Survey, shape: Shape) -> f64 {
    let ridge_rows = if survey.has_ridge || shape.rows < survey.shape.rows { shape.cols } else { 0 };
    let reduced = Shape { rows: shape.rows.min(shape.cols) + ridge_rows, ..shape };
    let factoring = if shape.rows > shape.cols { shape.qr_cost() } else { 0.0 };
    let bytes = 2.0 * size_of::<f64>() as f64 * reduced.rows as f64 * shape.cols as f64;
    if bytes <= survey.memory_limit { factoring + reduced.pivoting_cost() } else { f64::INFINITY }
}

/// The objective is strongly convex, so the projected gradient bounds the distance to its minimum.
fn error_estimate<T: Scalar>(run: &Run<T>, measure: Measure, spectrum: Spectrum, shortest_column: f64) -> f64 {
    let rounding =
        run.rounding(measure) / spectrum.least.sqrt() + 2.0 * T::EPSILON * measure.objective / spectrum.least;
    relative_error::<T>((measure.scaled_gradient() / spectrum.least + rounding) / shortest_column, measure.x_norm)
}

/// The least objective and gradient so far, and the steps since either fell.
struct Progress {
    objective: f64,
    gradient: f64,
    idle: usize,
}

impl Progress {
    fn note<T: Scalar>(&mut self, run: &Run<T>, measure: Measure) {
        self.idle += 1;
        if measure.objective < self.objective - run.rounding(measure) || measure.scaled_gradient() < self.gradient / 2.0
        {
            self.objective = self.objective.min(measure.objective);
            self.gradient = self.gradient.min(measure.scaled_gradient());
            self.idle = 0;
        }
    }
}

/// Moves `x` and its `point` to a better one on the projection of the line along `step`, if there is one. A step that
/// `is_minimum` is taken unless it is worse beyond rounding.
fn search<T: Scalar>(
    run: &mut Run<T>,
    x: &mut [T],
    point: &mut Point<T>,
    step: &[T::Wide],
    is_minimum: bool,
) -> Flow<()> {
    let [lower, upper] = room(run, x);
    let rooms = (0..step.len()).map(|j| (if step[j].re() < 0.0 { lower[j] } else { upper[j] }) / step[j].re());
    // The excess takes that entry onto its bound, in spite of rounding.
    let first_bound = rooms.filter(|&room| room > 0.0).fold(f64::INFINITY, f64::min) * (1.0 + 4.0 * T::EPSILON);
    let mut length = 1.0;
    while length > T::EPSILON {
        let mut trial_x = x.to_vec();
        take_step(run, &Vec::from_iter(step.iter().map(|step| step.times(length))), &mut trial_x);
        let moved: Vec<T::Wide> = trial_x.iter().zip(&*x).map(|(to, from)| to.wide() - from.wide()).collect();
        if vector::is_zero(&moved) {
            break;
        }
        let trial = Point::measured(run, &trial_x, true)?;
        let before = point.measure.objective;
        let after = trial.measure.objective;
        let slope = vector::dot(&point.gradient, &moved);
        // Where rounding hides the gain in the objectives, the gradients at the two ends still show it.
        let is_hidden = (before - after).abs() <= run.rounding(point.measure);
        let gain =
            if is_hidden { slope + vector::dot(&trial.gradient, &moved) } else { (before - after) * (before + after) };
        if gain > 0.0 || is_hidden && is_minimum {
            x.copy_from_slice(&trial_x);
            *point = trial;
            break;
        }
        let shorter = length * if slope > 0.0 { (slope / (2.0 * slope - gain)).clamp(0.1, 0.5) } else { 0.25 };
        length = if (shorter..length).contains(&first_bound) { first_bound } else { shorter };
    }
    Ok(())
}
