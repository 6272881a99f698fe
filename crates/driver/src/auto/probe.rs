//! Learning the small singular values and the null space by iteration, where no factor shows them.
//!
//! Solving Âv = 0 from a random v leaves its part in the null space. To remove the rest, the iteration must meet every
//! singular value that is not zero, which a solve for the caller's b need not.

use rbskm_block::precondition::largest_eigenpair;
use rbskm_block::precondition::null::{self, Span};
use rbskm_block::precondition::schur::Laplacian;
use rbskm_kernels::{Random, Scalar, vector};

use super::build::advance;
use super::cg::Cg;
use super::krylov::{self, Outcome, Task, gradient_floor};
use super::normal::{Normal, Null, Spectrum, multiply};
use super::null_basis::{NullBasis, orthogonalise};
use super::plan::{Need, Step, further_effort};
use crate::goal::Goal;
use crate::link::Flow;
use crate::run::Run;

/// A random vector has less than this along a given direction by a chance as small.
const NOTHING_LEFT: f64 = 1e-4;
/// The most null vectors that probes collect, which keeps their memory O(n).
const MOST_VECTORS: usize = 48;

/// The scaled null vectors that are known so far.
pub(super) struct Found<W> {
    structural: Span<W>,
    /// The same in the caller's units.
    unscaled: Span<W>,
    /// Orthonormal, and orthogonal to those.
    vectors: Vec<Vec<W>>,
}

impl<W> Default for Found<W> {
    fn default() -> Self {
        Self { structural: Span::default(), unscaled: Span::default(), vectors: Vec::new() }
    }
}

impl<W: Scalar> Found<W> {
    /// Takes out what `v` has along them.
    fn remove(&mut self, v: &mut [W]) {
        self.structural.remove(v);
        orthogonalise(v, &self.vectors);
    }

    /// Adds a vector that is orthogonal to them.
    fn push(&mut self, mut v: Vec<W>) {
        vector::normalise(&mut v);
        self.vectors.push(v);
    }

    /// A vector of length one in their span, if there are any. They have `n` entries.
    fn random_vector(&self, seed: u64, n: usize) -> Option<Vec<W>> {
        let mut weights = vec![W::ZERO; self.structural.dimension() + self.vectors.len()];
        weights.first()?;
        Random::new(!seed).fill(&mut weights);
        let (of_vectors, of_structural) = weights.split_at(self.vectors.len());
        let mut v = vec![W::ZERO; n];
        self.structural.add(of_structural, &mut v);
        self.vectors.iter().zip(of_vectors).for_each(|(found, weight)| vector::axpy(weight.re(), found, &mut v));
        vector::normalise(&mut v).then_some(v)
    }

    /// The `lengths` of the columns on which any of them has more than `noise`, and zero for the others.
    fn involved_lengths(&self, lengths: &[f64], noise: f64) -> Vec<f64> {
        let is_involved = |j: usize| self.vectors.iter().any(|v| v[j].modulus() > noise);
        let mut involved: Vec<f64> =
            (0..lengths.len()).map(|j| if is_involved(j) { lengths[j] } else { 0.0 }).collect();
        self.structural.columns().for_each(|j| involved[j] = lengths[j]);
        involved
    }
}

/// A round of steps on Âv = 0.
struct Vanish<'a, W> {
    start: &'a [W],
    found: &'a mut Found<W>,
    /// It ends when v is this short apart from those,
    least_length: f64,
    /// or the residual this small.
    least_residual: f64,
    spare: Vec<W>,
}

impl<T: Scalar> Task<T> for Vanish<'_, T::Wide> {
    fn factors_left(&mut self, run: &mut Run<T>, _: &mut Normal<T>, cg: &Cg<T::Wide>) -> Option<[f64; 2]> {
        let to_null = cg.residual_norm / self.least_residual;
        // A short v has about as short a residual, since the eigenvalues of G average one.
        if cg.residual_norm > self.least_length || !cg.is_measured() {
            return Some([to_null; 2]);
        }
        self.spare.clear();
        let moved = cg.solution(&mut run.workers.team);
        self.spare.extend(self.start.iter().zip(&*moved).map(|(&start, &moved)| start + moved));
        self.found.remove(&mut self.spare);
        Some([to_null.min(vector::norm(&self.spare) / self.least_length), to_null])
    }
}

/// Takes the scaled `v` to its part in the null space, along the directions that the preconditioner moves in, and apart
/// from those `found`. That is reached once ‖v‖ ≤ `least_length` or ‖Âv‖ ≤ `least_image` or v is a null vector but for
/// rounding. Returns the least Ritz value that was met too.
pub(super) fn null_part<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    v: &mut [T::Wide],
    found: &mut Found<T::Wide>,
    least_length: f64,
    least_image: f64,
) -> Flow<(Outcome, f64)> {
    let mut least_ritz_value = f64::INFINITY;
    let mut before = f64::INFINITY;
    loop {
        found.remove(v);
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
        let share = (wanted / square.sqrt() / 16.0).max(4.0 * gradient_floor(run));
        let least_residual = share * vector::norm(&gradient);
        let mut cg = Cg::new(gradient, 2.0 * square, &mut *normal.preconditioner, &mut run.workers.team);
        let task = &mut Vanish {
            start: v,
            found: &mut *found,
            least_length: least_length / 2.0,
            least_residual,
            spare: Vec::new(),
        };
        let outcome = krylov::iterate(run, normal, &mut cg, task)?;
        vector::axpy(1.0, &cg.solution(&mut run.workers.team), v);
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
    normal.known.is_probed = true;
    collect_null_vectors(run, normal, matters).inspect_err(|_| normal.known.is_probed = false)
}

/// The null vectors that the structure shows, as far as products with the rows bear them out: the components of a graph
/// or of pairs of factors, and dense columns that depend on other dense or eliminated ones.
fn structural_null_vectors<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>) -> Flow<Found<T::Wide>> {
    let columns = normal.columns.clone();
    advance(run, normal, Need::Structure)?;
    let candidates = match (&normal.stored.operator, &normal.stored.gram) {
        (Some(gram), _) if normal.survey.is_graph => {
            null::of_components(&Laplacian::new(gram, &columns.lengths, &mut run.workers.team))
        }
        (_, Some(gram)) if normal.survey.has_factors => null::of_factors(gram.upper(), &columns.lengths),
        _ => null::Candidates::default(),
    };
    let unscaled = Span::new(candidates.clone(), |_| 1.0);
    let structural = Span::new(candidates, |j| columns.lengths[j]);
    let mut found = Found::default();
    if unscaled.dimension() == structural.dimension() {
        found = Found { structural, unscaled, ..found };
    }
    if let Some(v) = found.random_vector(run.seed, columns.scale.len()) {
        let image = multiply(run, &columns, &v, &mut v.clone(), normal.has_firm_ridge())?.sqrt();
        if image > run.goal.rank_tol().min(Goal::<T>::RANK_TOL) {
            found = Found::default();
        }
    }
    let grounded = if normal.preconditioner.as_schur().is_some() { normal.basis_vectors(MOST_VECTORS) } else { vec![] };
    for mut v in grounded {
        match null_part(run, normal, &mut v, &mut found, NOTHING_LEFT, 0.0)?.0 {
            Outcome::Reached if vector::norm(&v) <= NOTHING_LEFT => {}
            Outcome::Reached => found.push(v),
            Outcome::Replaced | Outcome::Stalled => break,
        }
    }
    Ok(found)
}

fn collect_null_vectors<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>, matters: bool) -> Flow<()> {
    let columns = normal.columns.clone();
    let n = columns.scale.len();
    let allowance = further_effort(normal.known.spent);
    normal.known.deadline = normal.known.spent + allowance;
    let mut found = structural_null_vectors(run, normal)?;
    if let Some(v) = found.random_vector(run.seed, columns.scale.len()).filter(|_| normal.known.is_probed) {
        normal.check_row_weights(run, &v)?;
    }
    let mut random = Random::new(run.seed);
    let mut is_first = true;
    // A new preconditioner has not been probed.
    while normal.known.is_probed && normal.detour.is_none() {
        let mut v = vec![T::Wide::ZERO; n];
        random.fill(&mut v);
        v.iter_mut().zip(&columns.scale).filter(|(_, scale)| **scale == 0.0).for_each(|(v, _)| *v = T::Wide::ZERO);
        let mean_square = vector::square(&v) / columns.used as f64;
        normal.known.deadline = normal.known.spent + allowance;
        let (outcome, least_ritz_value) = null_part(run, normal, &mut v, &mut found, NOTHING_LEFT, 0.0)?;
        if outcome != Outcome::Reached {
            break;
        }
        normal.known.deadline = normal.known.spent + allowance;
        if is_first {
            let least_preconditioned = least_ritz_value.min(1.0);
            let least = least_preconditioned / largest_eigenpair(n, |v| normal.preconditioner.solve(v)).value;
            if least <= run.goal.rank_tol().powi(2) * columns.used as f64 && run.goal.given_rank_tol.is_some() {
                break;
            }
            normal.known.spectrum = Some(Spectrum { least, least_preconditioned });
        }
        let is_complete = vector::norm(&v) <= NOTHING_LEFT;
        if !is_complete || !found.vectors.is_empty() {
            let noise = normal.known.spectrum.map_or(1.0, |spectrum| Goal::<T>::RANK_TOL / spectrum.least.sqrt());
            normal.known.null_error = noise.min(0.01);
        }
        if is_complete {
            normal.known.nullity = Some(found.structural.dimension() + found.vectors.len());
            let basis = NullBasis::new(found.unscaled, found.vectors, normal.known.null_error, &columns);
            normal.known.null = Null::Basis(basis.into());
            break;
        }
        if std::mem::take(&mut is_first) {
            normal.check_row_weights(run, &v)?;
        }
        if !matters || normal.detour.is_some() {
            break;
        }
        // What is left of a random vector has a squared length in proportion to the dimension that is left.
        let nullity = found.vectors.len() as f64 + vector::square(&v) / mean_square;
        found.push(v);
        let lengths = found.involved_lengths(&columns.lengths, normal.known.null_error);
        let used = || lengths.iter().copied().filter(|&length| length > 0.0);
        // Without scaling, a solve takes more steps by up to the spread of the lengths.
        let slowdown = match normal.taken.preconditioner {
            Some(Step::Jacobi | Step::Schur | Step::GaussSeidel) => {
                used().fold(0.0, f64::max) / used().fold(f64::INFINITY, f64::min)
            }
            _ => f64::INFINITY,
        };
        if nullity > slowdown.min(MOST_VECTORS as f64) {
            normal.known.null = Null::Large(lengths.into());
            break;
        }
    }
    Ok(())
}
