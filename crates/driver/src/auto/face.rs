//! Conjugate gradients on one face: the rows that count, and the entries that no bound holds.

use rbskm_kernels::{Pass, Rows, Scalar, Start, vector};

use super::constrained::Point;
use crate::link::Flow;
use crate::run::Run;

/// On a face that is known to be wrong, iterations end once a step gains this share of the best one's gain.
const SLOWED: f64 = 0.1;
/// Solves that take many faces are ill-conditioned, so iterations take one more step after this many faces.
const FACES_PER_STEP: usize = 4;
/// Iterations end at this share of the tolerances, so that the fresh values pass too.
const AIM: f64 = 0.9;
/// The recurrences are trusted until the gradient has fallen to this many roundings of its start.
const TRUSTED_ROUNDINGS: f64 = 100.0;

pub(super) struct Face<'a, T: Scalar> {
    point: &'a Point<T>,
    rows: &'a Rows<'a, T>,
    is_free: Vec<bool>,
}

impl<'a, T: Scalar> Face<'a, T> {
    pub fn new(run: &Run<T>, point: &'a Point<T>, rows: &'a Rows<'a, T>) -> Self {
        let is_free = |j: usize| run.goal.bounds.is_none_or(|bounds| !bounds.blocks(j, point.x[j], point.gradient[j]));
        Self { point, rows, is_free: (0..point.x.len()).map(is_free).collect() }
    }

    fn restrict(&self, v: &mut [T]) {
        v.iter_mut().zip(&self.is_free).for_each(|(v, &is_free)| *v = if is_free { *v } else { T::ZERO });
    }

    /// Whether `step`, after which the gradient is `gradient`, shows that the minimum is not on this face: it leaves the
    /// box, or the entries that are held pull away from their bounds more than the free ones pull, which is `pull`.
    fn is_wrong(&self, run: &Run<T>, step: &[T], gradient: &[T], pull: f64) -> bool {
        let Some(bounds) = run.goal.bounds else { return false };
        let (x, mut released) = (&self.point.x, 0.0);
        for (j, &is_free) in self.is_free.iter().enumerate() {
            if !(bounds.lower[j].re()..=bounds.upper[j].re()).contains(&(x[j] + step[j]).re()) {
                return true;
            }
            released += if is_free || bounds.blocks(j, x[j], gradient[j]) { 0.0 } else { gradient[j].square() };
        }
        released > pull * pull
    }

    /// A step towards the minimum on the face, which is the solve's face number `faces`.
    pub fn descend(&self, run: &mut Run<T>, precondition: &mut dyn FnMut(&mut [T]), faces: usize) -> Flow<Vec<T>> {
        let (measure, ridge) = (self.point.measure, run.goal.ridge);
        let [mut step, mut z, mut direction, mut image] = [(); 4].map(|()| vec![T::ZERO; self.is_free.len()]);
        let mut gradient = self.point.gradient.clone();
        let (mut square, mut curvature, mut gains) = (measure.objective.powi(2), 0.0, (0.0, 0.0));
        let noise =
            T::EPSILON * (TRUSTED_ROUNDINGS * measure.gradient.unwrap_or(0.0)).max(run.a_norm() * measure.objective);
        for steps in 0..4 * step.len() + 10 {
            z.copy_from_slice(&gradient);
            self.restrict(&mut z);
            let (pull, objective) = (vector::norm(&z), square.max(0.0).sqrt());
            let is_done = objective <= run.aim() * (1.0 + AIM) / 2.0
                && square > TRUSTED_ROUNDINGS * T::EPSILON * measure.objective.powi(2)
                || pull <= (AIM * run.goal.ls_tol * run.a_norm() * objective).max(noise);
            let has_slowed = steps > faces / FACES_PER_STEP && gains.0 <= SLOWED * gains.1;
            let rows_change = self.rows.rows() < run.whole.rows || run.goal.inequalities_from < run.whole.rows;
            if steps > 0 && is_done || has_slowed && (rows_change || self.is_wrong(run, &step, &gradient, pull)) {
                break;
            }
            precondition(&mut z);
            self.restrict(&mut z);
            vector::xpay(&z, if curvature > 0.0 { vector::dot(&z, &image) / curvature } else { 0.0 }, &mut direction);
            if !vector::normalise(&mut direction) {
                break;
            }
            let product = Pass::new(Start::Zero, Some(&direction)).gradient(&mut image);
            curvature = self.rows.pass(run.workers, product).residual + ridge;
            run.monitor.read(self.rows.rows());
            vector::axpy(-ridge, &direction, &mut image);
            let slope = vector::dot(&gradient, &direction);
            let gain = slope * slope / curvature;
            if !(f64::MIN_POSITIVE..=2.0 * measure.objective.powi(2)).contains(&gain) {
                break;
            }
            vector::axpy(slope / curvature, &direction, &mut step);
            vector::axpy(slope / curvature, &image, &mut gradient);
            (square, gains) = (square - gain, (gain, gain.max(gains.1)));
            run.poll()?;
        }
        Ok(step)
    }
}
