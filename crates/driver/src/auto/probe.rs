//! Learning the small singular values and the null space by iteration, where no factor shows them.
//!
//! Solving Âv = 0 from a random v leaves its part in the null space. To remove the rest, the iteration must meet every
//! singular value that is not zero, which a solve for the caller's b need not.

use rbskm_block::precondition::largest_eigenpair;
use rbskm_kernels::{Random, Scalar, vector};

use super::cg::Cg;
use super::krylov::{self, Outcome, Task, gradient_floor};
use super::normal::{Normal, Null, Spectrum, multiply};
use super::null_basis::{NullBasis, orthogonalise};
use super::plan::{Step, further_effort};
use crate::goal::Goal;
use crate::link::Flow;
use crate::run::Run;

/// A random vector has less than this along a given direction by a chance as small.
const NOTHING_LEFT: f64 = 1e-4;
/// The most null vectors that probes collect, which keeps their memory O(n).
const MOST_VECTORS: usize = 48;

/// A round of steps on Âv = 0.
struct Vanish<'a, W> {
    start: &'a [W],
    /// It ends when v is this short,
    least_length: f64,
    /// or the residual this small.
    least_residual: f64,
}

impl<T: Scalar> Task<T> for Vanish<'_, T::Wide> {
    fn factors_left(&mut self, _: &Run<T>, _: &mut Normal<T>, cg: &Cg<T::Wide>) -> Option<[f64; 2]> {
        let square: f64 = self.start.iter().zip(&cg.solution).map(|(&start, &moved)| (start + moved).square()).sum();
        Some([square.sqrt() / self.least_length.max(f64::MIN_POSITIVE), cg.residual_norm / self.least_residual])
    }
}

/// Takes the scaled `v` to its part in the null space, along the directions that the preconditioner moves in. That is
/// reached once ‖v‖ ≤ `least_length` or ‖Âv‖ ≤ `least_image` or v is a null vector but for rounding. Returns the least
/// Ritz value that was met too.
pub(super) fn null_part<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    v: &mut [T::Wide],
    least_length: f64,
    least_image: f64,
) -> Flow<(Outcome, f64)> {
    let mut least_ritz_value = f64::INFINITY;
    let mut before = f64::INFINITY;
    loop {
        let length = vector::norm(v);
        if length <= least_length {
            return Ok((Outcome::Reached, least_ritz_value));
        }
        let mut gradient = v.to_vec();
        let square = multiply(run, &normal.columns, v, &mut gradient, normal.has_firm_ridge())?;
        let wanted = least_image.max(Goal::<T>::RANK_TOL * length);
        if square.sqrt() <= wanted {
            return Ok((Outcome::Reached, least_ritz_value));
        }
        if square > before / 4.0 {
            return Ok((Outcome::Stalled, least_ritz_value));
        }
        before = square;
        let mut cg = Cg::new(gradient, 2.0 * square, &mut *normal.preconditioner);
        let share = (wanted / square.sqrt() / 16.0).max(4.0 * gradient_floor(run));
        let task = &mut Vanish { start: v, least_length: least_length / 2.0, least_residual: share * cg.residual_norm };
        let outcome = krylov::iterate(run, normal, &mut cg, task)?;
        vector::axpy(1.0, &cg.solution, v);
        least_ritz_value = least_ritz_value.min(cg.least_ritz_value());
        if outcome != Outcome::Reached {
            return Ok((outcome, least_ritz_value));
        }
    }
}

/// Learns the spectrum, and if the null space `matters` a basis of it, unless that would cost more than one solve
/// without scaling. Nothing is noted if the effort runs out.
pub(super) fn probe<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, matters: bool) -> Flow<()> {
    normal.begin(run, "probe");
    normal.is_probed = true;
    collect_null_vectors(run, normal, matters).inspect_err(|_| normal.is_probed = false)
}

fn collect_null_vectors<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, matters: bool) -> Flow<()> {
    let columns = normal.columns.clone();
    let n = columns.scale.len();
    let mut random = Random::new(run.seed);
    let mut found: Vec<Vec<T::Wide>> = Vec::new();
    let allowance = further_effort(normal.spent);
    loop {
        let mut v = vec![T::Wide::ZERO; n];
        random.fill(&mut v);
        v.iter_mut().zip(&columns.scale).filter(|(_, scale)| **scale == 0.0).for_each(|(v, _)| *v = T::Wide::ZERO);
        let mean_square = vector::square(&v) / columns.used as f64;
        orthogonalise(&mut v, &found);
        normal.deadline = normal.spent + allowance;
        let (outcome, least_ritz_value) = null_part(run, normal, &mut v, NOTHING_LEFT, 0.0)?;
        if outcome != Outcome::Reached {
            return Ok(());
        }
        normal.deadline = normal.spent + allowance;
        if found.is_empty() {
            let least_preconditioned = least_ritz_value.min(1.0);
            let least = least_preconditioned / largest_eigenpair(n, |v| normal.preconditioner.solve(v)).value;
            if least <= run.goal.rank_tol().powi(2) * columns.used as f64 && run.goal.given_rank_tol.is_some() {
                return Ok(());
            }
            normal.spectrum = Some(Spectrum { least, least_preconditioned });
        }
        let noise = normal.spectrum.map_or(1.0, |spectrum| Goal::<T>::RANK_TOL / spectrum.least.sqrt());
        let length = vector::norm(&v);
        orthogonalise(&mut v, &found);
        if vector::norm(&v) <= NOTHING_LEFT.max(noise.min(0.1) * length) {
            normal.nullity = Some(found.len());
            normal.null = Null::Basis(NullBasis::new(found, normal.null_error, &columns));
            return Ok(());
        }
        normal.null_error = normal.null_error.max(noise * length / vector::norm(&v)).min(0.01);
        if found.is_empty() {
            normal.check_row_weights(run, &v)?;
        }
        if !matters || normal.detour.is_some() {
            return Ok(());
        }
        // What is left of a random vector has a squared length in proportion to the dimension that is left.
        let nullity = found.len() as f64 + vector::square(&v) / mean_square;
        vector::normalise(&mut v);
        found.push(v);
        let involved = |j: usize| found.iter().any(|v| v[j].modulus() > normal.null_error);
        let lengths: Vec<f64> = (0..n).map(|j| if involved(j) { columns.lengths[j] } else { 0.0 }).collect();
        let used = || lengths.iter().copied().filter(|&length| length > 0.0);
        // Without scaling, a solve takes more steps by up to the spread of the lengths.
        let slowdown = match normal.taken.preconditioner {
            Some(Step::Jacobi) => used().fold(0.0, f64::max) / used().fold(f64::INFINITY, f64::min),
            _ => f64::INFINITY,
        };
        if nullity > slowdown.min(MOST_VECTORS as f64) {
            normal.null = Null::Large(lengths.into());
            return Ok(());
        }
    }
}
