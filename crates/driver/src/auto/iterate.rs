//! Taking x to a least-squares solution with the present preconditioner: by refinement if that is exact, and otherwise
//! by rounds of conjugate gradients, each of which starts from a fresh residual.

use rbskm_block::precondition::NullSpace;
use rbskm_kernels::{Scalar, vector};

use super::cg::{Cg, Leash};
use super::krylov::{self, Outcome, Task, gradient_floor};
use super::normal::Normal;
use super::null_basis::orthogonalise;
use super::refine::{Correction, Inverse, refine, relative_error, take_step};
use super::shorten::project;
use crate::goal::{Goal, GradientNorms, Measure, TRUSTED_ROUNDINGS};
use crate::link::Flow;
use crate::point::Point;
use crate::run::Run;

/// A small gradient can hide a large error. Where the caller's `ls_tol` ends the solve and a factor shows the part of
/// the residual that x could still remove, that must be at most this many times `ls_tol` of it.
const REMOVABLE: f64 = 1e4;

/// A round on a rounded copy ends within this factor of its floor. The next step, which gains 3 to 10 times, would be mostly
/// lost in that.
const NEAR_FLOOR: f64 = 4.0;

impl<T: Scalar> Inverse<T> for Normal<T> {
    fn needs_residual(&self) -> bool {
        false
    }

    fn correction(&mut self, run: &mut Run<T>, point: &Point<T>) -> Flow<Correction<T::Wide>> {
        let gradient = self.columns.divided(&point.gradient);
        let mut solved = gradient.clone();
        self.preconditioner.solve(&mut solved);
        let mut step = self.columns.divided(&solved);
        if run.goal.is_shortest {
            project(run, self, &mut step, point.measure.x_norm)?;
        }
        Ok(Correction { step, image: vector::dot(&gradient, &solved).abs().sqrt() })
    }

    fn rounding_error(&self, run: &Run<T>, _: &[T], measure: Measure) -> f64 {
        self.known.spectrum.map_or(f64::INFINITY, |spectrum| Normal::rounding_error(self, run, measure, spectrum))
    }

    fn null_error(&self, measure: Measure) -> f64 {
        if self.survey.is_shortest { 4.0 * self.known.null_error * measure.x_norm } else { 0.0 }
    }

    fn truncate(&mut self, run: &mut Run<T>, x: &[T], point: &mut Point<T>) -> Flow<()> {
        if run.goal.given_rank_tol.is_none() || self.known.nullity == Some(0) {
            return Ok(());
        }
        let mut gradient = self.columns.divided(&point.gradient);
        match self.preconditioner.null_space() {
            NullSpace::Basis(vectors) => orthogonalise(&mut gradient, vectors),
            NullSpace::Grounded(columns) => columns.iter().for_each(|&j| gradient[j] = T::Wide::ZERO),
        }
        point.gradient = self.columns.multiplied(&gradient);
        point.measure = run.note_measure(x, point.measure.residual.powi(2), Some(&point.gradient))?;
        Ok(())
    }
}

/// Moves `x`, whose `point` is given and kept fresh, as far as can be judged with what is known of the spectrum.
/// Returns an estimate of its relative error too, if there is one.
pub(super) fn iterate<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    x: &mut [T],
    point: &mut Point<T>,
) -> Flow<(Outcome, Option<f64>)> {
    if normal.known.is_exact {
        normal.begin(run, normal.preconditioner.name());
        if point.gradient.is_empty() {
            *point = Point::new(run, x)?;
        }
        let refined = refine(run, normal, x, point)?;
        return Ok((if refined.has_converged { Outcome::Reached } else { Outcome::Stalled }, refined.error));
    }
    let mut kept: Option<Cg<T::Wide>> = None;
    let mut round = Round {
        start: point.measure,
        start_energy: 0.0,
        margin: 0.95,
        last_residual: f64::INFINITY,
        step_norm: 0.0,
        is_worn: false,
    };
    let mut least = [f64::INFINITY; 3];
    let mut outcome = Outcome::Reached;
    loop {
        let is_fit = run.fits(point.measure);
        if is_fit && normal.known.spectrum.is_none() {
            return Ok((Outcome::Reached, None));
        }
        if point.gradient.is_empty() {
            *point = Point::new(run, x)?;
        }
        let measure = point.measure;
        let gradient = normal.columns.divided(&point.gradient);
        let most_gain = 2.0 * measure.objective.powi(2);
        let cg = match &mut kept {
            Some(cg) => {
                let claimed = cg.energy;
                cg.restart(gradient, most_gain, &mut *normal.preconditioner, &mut run.workers.team);
                // A rounded copy on which steps gain about half the digits that they claim, or none, is coarser than it
                // seemed. The rows themselves get a fresh try.
                let is_short = 2.0 * cg.energy > (claimed * round.start_energy).sqrt();
                if is_short && normal.stored.rounded.take().is_some() {
                    least = [f64::INFINITY; 3];
                    outcome = Outcome::Reached;
                }
                // The recurrences claimed the end too soon. Aiming lower makes the next round a test of whether steps
                // gain.
                round.margin *= if round.is_worn { 1.0 } else { 0.25 };
                cg
            }
            none => none.insert(Cg::new(gradient, most_gain, &mut *normal.preconditioner, &mut run.workers.team)),
        };
        let energy = cg.gain + cg.energy;
        let error = estimate(run, normal, measure, energy);
        let is_minimal = run.is_minimal(measure) && unsettled(run, normal, measure, energy) <= 1.0;
        if is_minimal || is_fit {
            return Ok((Outcome::Reached, error));
        }
        let now = [measure.objective, measure.scaled_gradient(), energy.sqrt()];
        let gains = now[0] < 0.9 * least[0] || now[1] < least[1] / 2.0 || now[2] < least[2] / 2.0;
        if !gains || outcome == Outcome::Stalled {
            return Ok((Outcome::Stalled, error));
        }
        least = std::array::from_fn(|k| least[k].min(now[k]));
        round.start = measure;
        round.start_energy = energy;
        round.last_residual = f64::INFINITY;
        // Without a factor, a round ends where the gradient is all rounding.
        let leash = Leash { rounding: T::EPSILON * measure.objective, x_norm: measure.scaled_x_norm };
        cg.leash = normal.has_factor().then_some(leash);
        normal.begin(run, normal.preconditioner.name());
        let ended = krylov::iterate(run, normal, cg, &mut round);
        // The steps before such a one have raised the gradient, which passed its test without them.
        if cg.is_held_back && run.is_minimal(measure) {
            return ended.map(|_| (Outcome::Stalled, error));
        }
        let step = &mut normal.columns.divided(&cg.solution(&mut run.workers.team));
        if run.goal.is_shortest && ended.is_ok_and(|outcome| outcome != Outcome::Replaced) {
            project(run, normal, step, measure.x_norm)?;
        }
        take_step(run, step, x);
        outcome = ended?;
        // A residual that meets the caller's tolerance needs no gradient.
        let is_converged = run.goal.ends_at_tol && round.expected_objective::<T>(cg) <= run.goal.target();
        point.gradient = Vec::new();
        match is_converged && outcome == Outcome::Reached && normal.known.spectrum.is_none() {
            true => point.measure = run.measure(x, None, None)?,
            false => *point = Point::new(run, x)?,
        }
        if outcome == Outcome::Replaced {
            return Ok((outcome, None));
        }
    }
}

/// A bound on the distance to the solution, from the `energy` gᴴM⁻¹g of the scaled gradient g.
fn distance_left<T: Scalar>(normal: &Normal<T>, energy: f64) -> Option<f64> {
    let spectrum = normal.known.spectrum?;
    Some((energy.abs() / spectrum.least_preconditioned / spectrum.least).sqrt() / normal.columns.shortest)
}

fn estimate<T: Scalar>(run: &Run<T>, normal: &Normal<T>, measure: Measure, energy: f64) -> Option<f64> {
    let rounding = normal.rounding_error(run, measure, normal.known.spectrum?);
    let distance = distance_left(normal, energy)? + rounding + Inverse::null_error(normal, measure);
    Some(relative_error::<T>(distance, measure.x_norm))
}

/// The factor by which the error must still fall, as far as it is known.
fn unsettled<T: Scalar>(run: &Run<T>, normal: &Normal<T>, measure: Measure, energy: f64) -> f64 {
    if energy == 0.0 {
        return 0.0;
    }
    if !run.goal.ends_at_ls_tol {
        return distance_left(normal, energy).map_or(0.0, |left| 2.0 * left / (Goal::<T>::ERROR * measure.x_norm));
    }
    let ls_tol = run.goal.ls_tol.max(100.0 * T::EPSILON);
    let removable = (REMOVABLE * ls_tol).min(ls_tol.max(3e-3)) * measure.objective;
    if normal.has_factor() { energy.sqrt() / removable } else { 0.0 }
}

/// Steps from one fresh residual to the next, which follow the objective and the gradient by recurrences.
struct Round {
    start: Measure,
    start_energy: f64,
    /// The recurrences aim at this share of the goals, so that the fresh values pass too.
    margin: f64,
    last_residual: f64,
    /// How far x has moved, as last measured.
    step_norm: f64,
    /// Whether the round ended since the recurrences had lost their digits.
    is_worn: bool,
}

impl Round {
    /// What a fresh residual should show. Once the recurrence for its square has lost its digits, the residual has fallen
    /// about as far as the gradient, which is taken with a margin.
    fn expected_objective<T: Scalar>(&self, cg: &Cg<T::Wide>) -> f64 {
        const MARGIN: f64 = 100.0;
        let start = self.start.objective;
        let square = start * start - cg.gain;
        if !self.is_worn {
            return square.max(0.0).sqrt();
        }
        let by_gradient = MARGIN * start * cg.residual_norm / self.start.scaled_gradient();
        if self.is_rounding::<T>(square) { by_gradient } else { f64::INFINITY }
    }

    /// Whether the recurrence for the squared objective has lost its digits, at this `square`.
    fn is_rounding<T: Scalar>(&self, square: f64) -> bool {
        square < TRUSTED_ROUNDINGS * T::EPSILON * self.start.objective.powi(2)
    }
}

impl<T: Scalar> Task<T> for Round {
    fn factors_left(&mut self, run: &mut Run<T>, normal: &mut Normal<T>, cg: &Cg<T::Wide>) -> Option<[f64; 2]> {
        let floor = normal.stored.rounded.as_ref().map_or(0.0, |rounded| rounded.floor);
        let mut square = self.start.objective.powi(2) - cg.gain;
        // On a rounded copy the gain is off by about that share of it, so a smaller square shows nothing.
        if floor > 0.0 {
            square = square.max(floor * cg.gain);
        }
        let objective = square.max(0.0).sqrt();
        let columns = &normal.columns;
        // Where many rows are equal a sum has up to m roundings. So below that, the gradient is trusted only while it
        // goes on falling fast.
        let is_slow = cg.residual_norm > std::mem::replace(&mut self.last_residual, cg.residual_norm) / 2.0;
        let doubted = if is_slow { (T::EPSILON * run.whole.rows as f64).min(1e-3) } else { 0.0 };
        let frobenius = (columns.used as f64).sqrt();
        self.is_worn = self.is_rounding::<T>(square)
            || cg.residual_norm < doubted.max(gradient_floor(run)) * self.start.scaled_gradient()
            || cg.energy < (NEAR_FLOOR * floor).powi(2) * self.start_energy;
        let is_noise = cg.residual_norm <= 2.0 * T::EPSILON * frobenius * self.start.objective && !normal.has_factor();
        let ls_tol = self.margin * run.goal.ls_tol.max(T::EPSILON) * objective;
        let mut to_minimum = cg.residual_norm / frobenius / ls_tol;
        if to_minimum <= 1.0 {
            let gradient = cg.residual(&mut run.workers.team);
            let norms = GradientNorms { plain: columns.multiplied_norm(&gradient), scaled: vector::norm(&gradient) };
            to_minimum = norms.relative(columns) / ls_tol;
        }
        if normal.known.spectrum.is_some() || normal.has_factor() {
            if cg.is_measured() {
                self.step_norm = vector::weighted_square(&cg.solution(&mut run.workers.team), &columns.scale).sqrt();
            }
            let measure = Measure { objective, x_norm: self.start.x_norm.max(self.step_norm), ..self.start };
            to_minimum = to_minimum.max(unsettled(run, normal, measure, cg.energy) / self.margin);
        }
        if objective <= run.goal.target() && !self.is_worn || self.start.objective <= run.goal.target() {
            normal.limit_effort();
        }
        let aim = run.goal.aim_from(self.start.objective, run.rounding(self.start), self.margin);
        (!self.is_worn && !is_noise).then_some([to_minimum, objective / aim])
    }

    fn residual(&self, cg: &Cg<T::Wide>) -> Option<f64> {
        Some((self.start.objective.powi(2) - cg.gain).max(0.0).sqrt())
    }

    fn is_checked_afresh(&self) -> bool {
        true
    }
}
