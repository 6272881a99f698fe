//! Steps on one face of a constrained problem: the rows that count, and the entries that no bound holds.

use rbskm_block::active_set::ActiveSet;
use rbskm_block::precondition::{Diagonal, Shape};
use rbskm_kernels::{Rows, Scalar, Team};

use super::cg::Cg;
use super::normal::multiply;
use crate::Status;
use crate::columns::Columns;
use crate::goal::{Goal, GradientNorms};
use crate::link::{Flow, Halt};
use crate::point::Point;
use crate::run::{Best, Run};

/// On a face that is known to be wrong, iterations end once a step gains this share of the best one's gain (Moré and
/// Toraldo, 1991).
const SLOWED: f64 = 0.1;

pub(super) struct Face<'a, T: Scalar> {
    pub x: &'a [T],
    pub point: &'a Point<T>,
    pub columns: &'a Columns,
    /// The equations and the violated inequalities.
    pub rows: &'a Rows<'a, T>,
    /// The residual of those.
    pub residual: &'a [T],
    /// That of those rows on all ranks.
    pub shape: Shape,
}

impl<T: Scalar> Face<'_, T> {
    /// A step towards the minimum on the face by conjugate gradients. Solves that take many faces are ill-conditioned,
    /// so it takes at least a step for every four `faces` so far.
    pub fn rough_step(&self, run: &mut Run<T>, faces: usize) -> Flow<Vec<T::Wide>> {
        let Self { x, point, columns, .. } = *self;
        let goal = run.goal;
        let is_free = |j: usize| goal.bounds.is_none_or(|bounds| !bounds.blocks(j, x[j], point.gradient[j].re()));
        let free: Vec<f64> = (0..x.len()).map(|j| f64::from(is_free(j))).collect();
        let on_face = &mut Diagonal::of_roots(free.clone());
        let start = point.measure.objective.powi(2);
        let mut cg = Cg::new(columns.divided(&point.gradient), 2.0 * start, on_face, &mut run.workers.team);
        let frobenius = (columns.used as f64).sqrt();
        let noise = T::EPSILON * (100.0 * point.measure.scaled_gradient()).max(frobenius * point.measure.objective);
        let aim = goal.aim_from(point.measure.objective, run.rounding(point.measure), 0.9);
        let best = &mut Best::default();
        let part = &mut Run { a: self.rows, pass_rows: self.shape.rows, ..run.aside(goal, best) };
        let mut best_gain = 0.0_f64;
        for steps in 1..4 * x.len() + 10 {
            let curvature = multiply(part, columns, &cg.direction, &mut cg.image, true)?;
            let before = cg.gain;
            if !cg.step(curvature, on_face, &mut part.workers.team) {
                break;
            }
            part.poll()?;
            best_gain = best_gain.max(cg.gain - before);
            let objective = (start - cg.gain).max(0.0).sqrt();
            let pull: Vec<T::Wide> =
                cg.residual(&mut part.workers.team).iter().zip(&free).map(|(g, &free)| g.times(free)).collect();
            let norms = GradientNorms { plain: columns.multiplied_norm(&pull), scaled: cg.energy.sqrt() };
            let is_done = objective <= aim && objective.powi(2) > 100.0 * T::EPSILON * start
                || norms.relative(columns) <= 0.9 * goal.ls_tol * objective
                || norms.scaled <= noise;
            let has_slowed = steps > faces / 4 && cg.gain - before <= SLOWED * best_gain;
            if is_done || has_slowed && (goal.has_inequalities || self.is_wrong(part, &cg, &free)) {
                break;
            }
        }
        Ok(columns.divided(&cg.solution(&mut run.workers.team)))
    }

    /// Whether `cg` shows that the minimum is not on this face: its step leaves the box, or the entries that are held
    /// pull away from their bounds more than the `free` ones pull.
    fn is_wrong(&self, run: &Run<T>, cg: &Cg<T::Wide>, free: &[f64]) -> bool {
        let Some(bounds) = run.goal.bounds else { return false };
        let alone = &mut Team::new(1);
        let step = cg.solution(alone);
        let gradient = cg.residual(alone);
        let mut released = 0.0;
        for (j, &x) in self.x.iter().enumerate() {
            let moved = x.re() + step[j].re() * self.columns.scale[j];
            if !bounds.holds(j, moved) {
                return true;
            }
            if free[j] == 0.0 && !bounds.blocks(j, x, gradient[j].re()) {
                released += gradient[j].square();
            }
        }
        released > cg.energy
    }

    /// The least squares of the rows within the box, as a step from x.
    pub fn exact_step(&self, run: &mut Run<T>) -> Flow<Vec<T::Wide>> {
        let Self { x, columns, .. } = *self;
        let rank_tol = run.goal.rank_tol();
        // Other rows may come to count, so of many minima a near one is wanted.
        let damping = if run.goal.has_inequalities { rank_tol } else { 0.0 };
        let ridge = |j: usize| columns.scaling().diagonal(j);
        let diagonal: Vec<f64> = (0..x.len()).map(|j| ridge(j) + damping).collect();
        let scaled_x = columns.multiplied(x);
        let pull = |j: usize| if diagonal[j] > 0.0 { -scaled_x[j].re() * ridge(j) / diagonal[j] } else { 0.0 };
        let centre: Vec<f64> = (0..x.len()).map(pull).collect();
        let goal = run.goal;
        let mut step = vec![T::Wide::ZERO; x.len()];
        run.monitor.read(self.shape.rows);
        let ended = run.factoring(|context| {
            let active_set =
                ActiveSet::new(self.rows, self.shape, self.residual, &columns.scale, &diagonal, &centre, context)?;
            BoxProblem { active_set, room: Default::default() }.minimise(
                &goal,
                &columns.scale,
                x,
                &mut step,
                &mut || !context.is_abandoned(),
            )
        })?;
        ended.map(|()| step).ok_or(Halt::Ended(Status::Stalled))
    }
}

/// A bounded problem in scaled columns, with memory that the next one reuses.
#[derive(Default)]
pub(super) struct BoxProblem {
    pub active_set: ActiveSet,
    /// The distances from x to its lower and its upper bounds.
    room: [Vec<f64>; 2],
}

impl BoxProblem {
    /// Sets `step` to the best one from `x`, in the caller's units. `None` if abandoned or out of range.
    pub fn minimise<T: Scalar>(
        &mut self,
        goal: &Goal<T>,
        scale: &[f64],
        x: &[T],
        step: &mut [T::Wide],
        goes_on: &mut dyn FnMut() -> bool,
    ) -> Option<()> {
        for (side, room) in self.room.iter_mut().enumerate() {
            room.clear();
            room.extend(
                (0..x.len()).map(|j| if scale[j] > 0.0 { distances(goal, x, j)[side] / scale[j] } else { 0.0 }),
            );
        }
        let [lower, upper] = &self.room;
        let d = self.active_set.minimise(lower, upper, goal.rank_tol(), goes_on)?;
        for (j, step) in step.iter_mut().enumerate() {
            // This takes an entry that aims at a bound onto it, in spite of rounding.
            let excess = if d[j] == lower[j] || d[j] == upper[j] { 1.0 + 4.0 * T::EPSILON } else { 1.0 };
            *step = T::Wide::of(d[j] * scale[j] * excess);
        }
        d.iter().map(|d| d * d).sum::<f64>().is_finite().then_some(())
    }
}

/// Those from entry `j` of `x` to its lower and its upper bound.
fn distances<T: Scalar>(goal: &Goal<T>, x: &[T], j: usize) -> [f64; 2] {
    let ends = goal.bounds.map(|bounds| [bounds.lower[j].re(), bounds.upper[j].re()]);
    ends.unwrap_or([f64::NEG_INFINITY, f64::INFINITY]).map(|end| end - x[j].re())
}

/// The distances from `x` to its lower and its upper bounds.
pub(super) fn room<T: Scalar>(run: &Run<T>, x: &[T]) -> [Vec<f64>; 2] {
    [0, 1].map(|side| (0..x.len()).map(|j| distances(&run.goal, x, j)[side]).collect())
}
