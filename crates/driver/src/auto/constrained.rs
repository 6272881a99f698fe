//! Bounds and inequalities: projected Newton steps on half the squared violation.
//!
//! Around x that function is the least-squares problem of the equations and the violated inequalities, in the entries
//! that no bound holds. A step solves that problem, roughly by conjugate gradients or exactly on its Gram matrix, and a
//! search along the step's projection into the box makes sure of a gain.

use rbskm_block::factor::{BoxModel, Shape};
use rbskm_kernels::{RowBlock, Rows, Scalar, vector};

use super::diagonal::Diagonal;
use super::face::Face;
use super::policy::Prices;
use super::sample::held;
use super::{CONFIRMATION, LOOSE_STEPS};
use crate::link::{Flow, Halt};
use crate::run::{Answer, Measure, Run};
use crate::{StageKind, Status};

/// The exact step is expected to factor this many faces.
const FACES: f64 = 10.0;
/// Rough steps that have cost this many passes look at the lengths of the columns.
const PASSES_BEFORE_SCALING: f64 = 60.0;
/// A search gives up after shortening its step this often.
const MOST_TRIALS: usize = 30;
/// Steps without gain that end the solve: at rounding level, and above it.
const IDLE_STEPS: (usize, usize) = (3, 40);

/// An iterate with what a fresh pass showed of it.
pub(super) struct Point<T> {
    pub x: Vec<T>,
    pub gradient: Vec<T>,
    /// Kept for inequalities only.
    residual: Vec<T>,
    pub measure: Measure,
}

impl<T: Scalar> Point<T> {
    fn new(run: &mut Run<T>, mut x: Vec<T>) -> Flow<Self> {
        run.goal.tidy(&mut x);
        let has_inequalities = run.goal.inequalities_from < run.whole.rows;
        let mut residual = vec![T::ZERO; if has_inequalities { run.whole.rows } else { 0 }];
        let mut gradient = vec![T::ZERO; x.len()];
        let measure = run.measure(&x, has_inequalities.then_some(&mut residual), Some(&mut gradient))?;
        Ok(Self { x, gradient, residual, measure })
    }

    /// The distances from x to its lower and its upper bounds.
    fn room(&self, run: &Run<T>) -> [Vec<f64>; 2] {
        let to = |bound: &[T]| bound.iter().zip(&self.x).map(|(bound, x)| bound.re() - x.re()).collect();
        let unbounded = || [f64::NEG_INFINITY, f64::INFINITY].map(|bound| vec![bound; self.x.len()]);
        run.goal.bounds.map_or_else(unbounded, |bounds| [to(&bounds.lower), to(&bounds.upper)])
    }

    /// A better point on the projection of the line along `step`, if there is one.
    fn search(&self, run: &mut Run<T>, step: &[T]) -> Flow<Option<Self>> {
        let [lower, upper] = self.room(run);
        let rooms = (0..step.len()).map(|j| (if step[j].re() < 0.0 { lower[j] } else { upper[j] }) / step[j].re());
        let first_bound = rooms.filter(|&room| room > 0.0).fold(f64::INFINITY, f64::min);
        let mut length = 1.0;
        for _ in 0..MOST_TRIALS {
            let mut x = self.x.clone();
            // The excess takes an entry that aims at a bound onto it, in spite of rounding.
            vector::axpy(length * (1.0 + 4.0 * T::EPSILON), step, &mut x);
            let trial = Self::new(run, x)?;
            let mut moved = trial.x.clone();
            vector::axpy(-1.0, &self.x, &mut moved);
            if vector::is_zero(&moved) {
                break;
            }
            let (before, after, slope) =
                (self.measure.objective, trial.measure.objective, vector::dot(&self.gradient, &moved));
            // Where rounding hides the gain in the objectives, the gradients at the two ends still show it.
            let gain = match (before - after).abs() > run.rounding(self.measure.x_norm) {
                true => (before - after) * (before + after),
                false => slope + vector::dot(&trial.gradient, &moved),
            };
            if gain > 0.0 {
                return Ok(Some(trial));
            }
            let shorter = length * if slope > 0.0 { (slope / (2.0 * slope - gain)).clamp(0.1, 0.5) } else { 0.25 };
            length = if (shorter..length).contains(&first_bound) { first_bound } else { shorter };
        }
        Ok(None)
    }
}

/// Takes `x`, which is within the bounds, to the least violation.
pub(super) fn solve<T: Scalar>(run: &mut Run<T>, x: &mut [T], prices: &Prices) -> Flow<Answer> {
    let (a, m, first_inequality) = (run.a, run.whole.rows, run.goal.inequalities_from);
    run.monitor.begin(StageKind::ActiveSet, "cgls", m, m);
    let mut point = Point::new(run, x.to_vec())?;
    if point.measure.objective > run.best.objective {
        point = Point::new(run, run.best.x.clone())?;
    }
    let (mut model, mut scaling, mut copy) = (None, None, RowBlock::default());
    let (rows_before, mut was_exact) = (run.monitor.now.rows_read, false);
    // The least objective and gradient, and the steps since either fell.
    let (mut least, mut idle) = ((f64::INFINITY, f64::INFINITY), 0);
    for steps in 0.. {
        let (measure, gradient) = (point.measure, point.measure.gradient.unwrap_or(0.0));
        x.copy_from_slice(&point.x);
        if let Some(answer) = run.verdict(measure) {
            return Ok(answer);
        }
        let fell_fast = gradient < 0.1 * least.1;
        idle += 1;
        if measure.objective < least.0 - run.rounding(measure.x_norm) || gradient < 0.8 * least.1 {
            (least, idle) = ((least.0.min(measure.objective), least.1.min(gradient)), 0);
        }
        let list: Vec<usize> =
            (0..point.residual.len()).filter(|&i| i < first_inequality || point.residual[i].re() < 0.0).collect();
        let subset = (first_inequality < m).then(|| held(run, a, &list, &mut copy));
        let rows: &Rows<T> = subset.as_ref().unwrap_or(a);
        let shape = Shape { rows: rows.rows(), ..prices.shape };
        let spent = (run.monitor.now.rows_read - rows_before) as f64 / m as f64 * prices.step();
        let exact_cost = (2.0 * shape.dense_bytes() <= prices.memory_limit)
            .then(|| shape.gram_cost() + FACES * shape.cholesky_cost());
        let patience = if run.is_loose() { LOOSE_STEPS * prices.step() } else { 0.0 };
        let is_due = |cost: f64| spent >= patience && cost <= spent.max(CONFIRMATION) || idle >= IDLE_STEPS.0;
        // Where an exact step gains little, its shift has held it back, and iterations with its factor do the rest.
        let is_exact = (model.is_some() || exact_cost.is_some_and(is_due)) && (!was_exact || fell_fast);
        if idle >= if run.at_rounding_level(measure) { IDLE_STEPS.0 + usize::from(is_exact) } else { IDLE_STEPS.1 } {
            let answer = Answer { status: Status::LeastSquares, measure };
            return if run.at_rounding_level(measure) { Ok(answer) } else { Err(Halt::Ended(Status::Stalled)) };
        }
        run.monitor.begin(
            StageKind::ActiveSet,
            if is_exact || model.is_some() { "cholesky" } else { "cgls" },
            m,
            shape.rows,
        );
        let step = if is_exact {
            exact_step(run, &point, (rows, shape), &mut model)?
        } else {
            if scaling.is_none() && model.is_none() && spent > PASSES_BEFORE_SCALING * prices.step() {
                scaling = Some(Some(Diagonal::of_matrix(run)?).filter(Diagonal::is_uneven));
            }
            let precondition = &mut |v: &mut [T]| match (&mut model, &scaling) {
                (Some(model), _) => model.apply(v),
                (_, Some(Some(diagonal))) => diagonal.scale(v),
                _ => {}
            };
            Face::new(run, &point, rows).descend(run, precondition, steps)?
        };
        was_exact = is_exact;
        point = point.search(run, &step)?.unwrap_or(point);
        x.copy_from_slice(&point.x);
        run.step(point.measure.residual)?;
    }
    Err(Halt::Ended(Status::IterationLimit))
}

/// The step to the least squares of `rows` within the box. The `model` is made anew if the rows can change.
fn exact_step<T: Scalar>(
    run: &mut Run<T>,
    point: &Point<T>,
    (rows, shape): (&Rows<T>, Shape),
    model: &mut Option<BoxModel>,
) -> Flow<Vec<T>> {
    let (ridge, [lower, upper]) = (run.goal.ridge, point.room(run));
    if model.is_none() || !point.residual.is_empty() {
        *model = None;
        run.monitor.read(shape.rows);
        *model = run.at_site(|site| BoxModel::new(rows, shape, ridge, site));
    }
    let descent = point.gradient.iter().map(|value| value.re()).collect();
    let step = run.at_site(|site| model.as_mut()?.minimise(descent, [&lower, &upper], site));
    run.poll()?;
    Ok(step.ok_or(Halt::Ended(Status::Stalled))?.into_iter().map(T::of).collect())
}
