//! All rows: preconditioned conjugate gradients on the normal equations, with one fused pass for each step.
//!
//! The gradient and the objective follow recurrences. Whenever those claim the end, or have lost their digits, both are
//! computed afresh, which makes this iterative refinement too.

use rbskm_kernels::{Pass, Scalar, Start, vector};

use super::policy::{Pace, Rhythm, moves_on};
use crate::Status;
use crate::link::Flow;
use crate::run::{Answer, Measure, Run};

/// The recurrence for the squared objective is trusted until it has fallen to this many roundings of its start.
const TRUSTED_ROUNDINGS: f64 = 1000.0;
/// A sum over m rows has about √m roundings, but up to m if many rows are equal. So a gradient that has fallen to m
/// roundings of its start, and to this share of it, is trusted only while it goes on falling fast.
const DOUBTED_GRADIENT: f64 = 1e-3;
/// The recurrences aim at this share of a tolerance, so that the fresh values pass too.
const FIRST_AIM: f64 = 0.95;
/// A small gradient can hide a large error. With a preconditioner, the part of the residual that x could still remove
/// is known, and must be at most this many times `ls_tol` of it, and at most this share.
const REMOVABLE: (f64, f64) = (1e4, 3e-3);
/// Refinement still gains if it takes the gradient, or the objective, below this share of the least so far.
const GAINS: (f64, f64) = (0.5, 0.9);
/// Iterations have stalled if the later half of them covered less distance than this, and they number more than
/// [`STALL_STEPS`] beyond twice what exact arithmetic would need.
const STALL_GAIN: f64 = 0.01;
const STALL_STEPS: usize = 200;

/// Whether x could remove little enough of the `objective`: `removable`, in the square.
pub(super) fn is_settled<T: Scalar>(run: &Run<T>, removable: f64, objective: f64) -> bool {
    let ls_tol = run.goal.ls_tol.max(100.0 * T::EPSILON);
    removable <= ((REMOVABLE.0 * ls_tol).min(REMOVABLE.1.max(ls_tol)) * objective).powi(2)
}

/// An approximation P of a multiple of (AᴴA + ridge·I)⁺.
pub(super) trait Preconditioner<T: Scalar> {
    /// v ← Pv.
    fn apply(&mut self, run: &mut Run<T>, v: &mut [T]) -> Flow<()>;
    /// The counted nanoseconds of that.
    fn cost(&self) -> f64;
    /// The factor that takes P to the pseudoinverse.
    fn scale(&self) -> f64 {
        1.0
    }
    /// Whether P is the inverse but for rounding.
    fn is_exact(&self) -> bool {
        false
    }
}

/// Why the iterations ended.
#[derive(Clone, Copy)]
pub(super) enum End {
    Solved(Answer),
    /// The next stage should be cheaper than the work that is forecast here.
    Slow(f64),
    /// They gain nothing more.
    Stuck,
}

pub(super) struct Krylov<T> {
    pub gradient: Vec<T>,
    preconditioned: Vec<T>,
    direction: Vec<T>,
    /// −(AᴴA + ridge·I) times the direction.
    image: Vec<T>,
    /// Of the direction; zero if there is none to be conjugate to.
    curvature: f64,
    /// The squared objective.
    square: f64,
    /// The last fresh measure, and whether x is still where it was taken.
    anchor: Measure,
    is_fresh: bool,

    aim: f64,
    rhythm: Rhythm,
    /// The least gradient and objective at which the recurrences have wrongly claimed the end.
    failed: (f64, f64),
    /// Towards the tolerance, and towards a least-squares solution.
    paces: [Pace; 2],
    /// The counted work of a step without its preconditioner.
    step_cost: f64,
    pub spent: f64,
}

impl<T: Scalar> Krylov<T> {
    /// Starts from `x`, or from the best known x if that is better.
    pub fn new(run: &mut Run<T>, x: &mut [T], step_cost: f64) -> Flow<Self> {
        let mut gradient = vec![T::ZERO; x.len()];
        let anchor = run.measure_best(x, &mut gradient)?;
        Ok(Self {
            preconditioned: gradient.clone(),
            direction: gradient.clone(),
            image: gradient.clone(),
            gradient,
            curvature: 0.0,
            square: anchor.objective.powi(2),
            anchor,
            is_fresh: true,

            aim: FIRST_AIM,
            rhythm: Rhythm::default(),
            failed: (f64::INFINITY, f64::INFINITY),
            paces: Default::default(),
            step_cost,
            spent: 0.0,
        })
    }

    /// The iterations in `slot`, which start from `x` if there are none.
    pub fn resumed<'s>(
        slot: &'s mut Option<Self>,
        run: &mut Run<T>,
        x: &mut [T],
        step_cost: f64,
    ) -> Flow<&'s mut Self> {
        Ok(match slot {
            Some(krylov) => krylov,
            none => none.insert(Self::new(run, x, step_cost)?),
        })
    }

    /// Forgets the direction and the rate, as a new preconditioner needs.
    pub fn restart(&mut self) {
        self.rhythm = Rhythm::default();
        (self.curvature, self.failed, self.paces) = (0.0, (f64::INFINITY, f64::INFINITY), Default::default());
    }

    /// The logarithm of the factor by which the gradient or the objective must still fall, whichever is less.
    pub fn distance(&self, run: &Run<T>) -> f64 {
        let [to_target, to_minimum] = self.distances(run, vector::norm(&self.gradient));
        to_target.min(to_minimum).max(1.0)
    }

    fn distances(&self, run: &Run<T>, gradient: f64) -> [f64; 2] {
        // A recurrence that has lost its digits must not look like progress.
        let objective = if self.square > 0.0 { self.square.sqrt() } else { self.anchor.objective };
        [
            objective / run.aim(),
            gradient.max(f64::MIN_POSITIVE) / (run.goal.ls_tol.max(T::EPSILON) * run.a_norm() * objective),
        ]
        .map(f64::ln)
    }

    fn refresh(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<()> {
        run.goal.tidy(x);
        self.anchor = run.measure(x, None, Some(&mut self.gradient))?;
        (self.square, self.is_fresh) = (self.anchor.objective.powi(2), true);
        Ok(())
    }

    /// Tests the recurrences' claim that x is an answer.
    fn verify(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Option<End>> {
        if !self.is_fresh {
            self.refresh(run, x)?;
        }
        let measure = self.anchor;
        if let Some(answer) = run.verdict(measure) {
            return Ok(Some(End::Solved(answer)));
        }
        let (gradient, objective) = (measure.gradient.unwrap_or(0.0), measure.objective);
        if gradient >= GAINS.0 * self.failed.0 && objective >= GAINS.1 * self.failed.1 {
            let answer = Answer { status: Status::LeastSquares, measure };
            return Ok(Some(if run.at_rounding_level(measure) { End::Solved(answer) } else { End::Stuck }));
        }
        self.failed = (self.failed.0.min(gradient), self.failed.1.min(objective));
        (self.aim, self.curvature) = (self.aim / 2.0, 0.0);
        Ok(None)
    }

    /// Iterates until x is an answer, or a stage that costs `next` is the better way.
    pub fn iterate(
        &mut self,
        run: &mut Run<T>,
        x: &mut [T],
        mut preconditioner: Option<&mut dyn Preconditioner<T>>,
        next: f64,
    ) -> Flow<End> {
        let step_cost = self.step_cost + preconditioner.as_ref().map_or(0.0, |by| by.cost());
        let mut may_leap = preconditioner.as_ref().is_some_and(|by| by.is_exact());
        let (rows, mut last_gradient) = (run.whole.rows as f64, f64::INFINITY);
        loop {
            let (gradient, objective) = (vector::norm(&self.gradient), self.square.max(0.0).sqrt());
            // Below this, the gradient's recurrence is rounding, some of which lies in null(A) and would never fall.
            let noise = 2.0 * T::EPSILON * run.a_norm() * self.anchor.objective;
            let is_slow = gradient > GAINS.0 * std::mem::replace(&mut last_gradient, gradient);
            let doubted = if is_slow { (T::EPSILON * rows).min(DOUBTED_GRADIENT) } else { 0.0 };
            let floor = doubted.max(T::EPSILON * (4.0 + rows.sqrt()));
            let is_worn = self.square < TRUSTED_ROUNDINGS * T::EPSILON * self.anchor.objective.powi(2)
                || gradient <= noise && 2.0 * objective < self.anchor.objective
                || gradient < floor * self.anchor.gradient.unwrap_or(0.0);
            if is_worn {
                let before = self.anchor;
                self.refresh(run, x)?;
                let has_gained = self.anchor.objective < GAINS.0 * before.objective
                    || self.anchor.gradient < before.gradient.map(|gradient| GAINS.0 * gradient);
                if !has_gained && let Some(end) = self.verify(run, x)? {
                    return Ok(end);
                }
                continue;
            }
            let mut may_end = false;
            let mut claims = objective <= if self.is_fresh { 1.0 } else { self.aim } * run.target();
            if !claims {
                self.preconditioned.copy_from_slice(&self.gradient);
                let mut removable = 0.0;
                if let Some(by) = &mut preconditioner {
                    by.apply(run, &mut self.preconditioned)?;
                    removable = by.scale() * vector::dot(&self.gradient, &self.preconditioned);
                }
                let ls_tol = if self.is_fresh { 1.0 } else { self.aim } * run.goal.ls_tol;
                let (threshold, is_settled) =
                    (ls_tol * run.a_norm() * objective, is_settled(run, removable, objective));
                claims = gradient <= threshold.max(noise) && is_settled;
                may_end = is_settled && self.rhythm.foresees(gradient, threshold);
            }
            // The first step with the inverse has a known length, so the pass that would measure it can verify it instead.
            if !claims && std::mem::take(&mut may_leap) {
                vector::axpy(1.0, &self.preconditioned, x);
                self.refresh(run, x)?;
                self.spent += step_cost;
                run.step(self.anchor.objective)?;
                continue;
            }
            if claims || !self.step(run, x, may_end)? {
                match self.verify(run, x)? {
                    Some(end) => return Ok(end),
                    None => continue,
                }
            }
            self.spent += step_cost;
            run.step(self.square.max(0.0).sqrt())?;
            match self.weigh(run, step_cost, next) {
                Some(End::Stuck) => {
                    self.failed = (0.0, 0.0);
                    return Ok(self.verify(run, x)?.unwrap_or(End::Stuck));
                }
                Some(end) => return Ok(end),
                None => {}
            }
        }
    }

    /// Minimises along the preconditioned gradient, made conjugate to the last direction. `false` if x should now be
    /// verified: because nothing is gained, or because the step `may_end` the solve. Such a step takes the usual length,
    /// which saves the pass that would measure it.
    fn step(&mut self, run: &mut Run<T>, x: &mut [T], may_end: bool) -> Flow<bool> {
        // This form of the weight tolerates a preconditioner that rounding has made inexact.
        let weight = match self.curvature > 0.0 {
            true => vector::dot(&self.preconditioned, &self.image) / self.curvature,
            false => 0.0,
        };
        vector::xpay(&self.preconditioned, weight, &mut self.direction);
        // The gradient is orthogonal to the old direction. Where it is not, the new one may be nothing but rounding.
        let steepest = vector::dot(&self.gradient, &self.preconditioned);
        if (vector::dot(&self.gradient, &self.direction) - steepest).abs() > steepest / 2.0 {
            self.direction.copy_from_slice(&self.preconditioned);
        }
        let length = vector::norm(&self.direction);
        if may_end {
            vector::axpy(std::mem::take(&mut self.rhythm).lengths[1], &self.direction, x);
            self.is_fresh = false;
            run.step(self.square.sqrt())?;
            return Ok(false);
        }
        if !vector::normalise(&mut self.direction) {
            self.curvature = 0.0;
            return Ok(false);
        }

        let ridge = run.goal.ridge;
        self.curvature = run.pass(Pass::new(Start::Zero, Some(&self.direction)).gradient(&mut self.image))? + ridge;
        if ridge > 0.0 {
            vector::axpy(-ridge, &self.direction, &mut self.image);
        }
        let slope = vector::dot(&self.gradient, &self.direction);
        let size = slope / self.curvature;
        // No true step removes more than all of the residual.
        if !(f64::MIN_POSITIVE..=4.0 * self.anchor.objective.powi(2)).contains(&(size * slope)) {
            self.curvature = 0.0;
            return Ok(false);
        }
        self.rhythm.note(size / length, vector::norm(&self.gradient));
        vector::axpy(size, &self.direction, x);
        vector::axpy(size, &self.image, &mut self.gradient);
        (self.square, self.is_fresh) = (self.square - size * slope, false);
        Ok(true)
    }

    /// Notes a step, and says if the iterations should end for lack of speed.
    fn weigh(&mut self, run: &Run<T>, step_cost: f64, next: f64) -> Option<End> {
        let distances = self.distances(run, vector::norm(&self.gradient));
        self.paces.iter_mut().zip(distances).for_each(|(pace, distance)| pace.note(step_cost, distance));
        let [to_target, to_minimum] = &self.paces;
        let (steps, forecast) = (to_target.points(), to_target.forecast().min(to_minimum.forecast()));
        if steps >= 2 && moves_on(to_target.spent(), forecast, next) {
            return Some(End::Slow(forecast.max(to_target.spent())));
        }
        let has_stalled = steps > STALL_STEPS + 2 * run.whole.rows.min(run.whole.cols)
            && self.paces.iter().all(|pace| pace.recent_gain() < STALL_GAIN);
        has_stalled.then_some(End::Stuck)
    }
}
