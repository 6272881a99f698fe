//! Finding out how far a factor can be trusted, by solves with random vectors and by products with the rows.

use rbskm_block::precondition::cost::STREAMED;
use rbskm_block::precondition::{Shape, largest_eigenpair};
use rbskm_kernels::{Random, Rows, Scalar, vector};

use super::draw::Sample;
use super::normal::{Normal, Null, Spectrum, multiply};
use super::null_basis::orthogonalise;
use super::plan::{NEGLIGIBLE, SURE};
use crate::goal::Goal;
use crate::link::Flow;
use crate::run::{Best, Run};

/// Rounding moves the eigenvalues of a Gram matrix with a unit diagonal by less than this.
const GRAM_ROUNDING: f64 = 64.0 * f64::EPSILON;
/// So many rows estimate a sum of squares to a tenth, if the rows are alike.
const WITNESSES: usize = 256;

/// The pivot of a dependent column is the squared rounding, times the squared length of its null vector. That is about
/// n where all columns take part.
pub(super) fn least_pivot<T: Scalar>(n: usize) -> f64 {
    n as f64 * (GRAM_ROUNDING + Goal::<T>::RANK_TOL.powi(2))
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Cholesky,
    Qr,
    /// Sparse QR of all rows with nothing better to come. What it shows is taken as it is, unless it is broken.
    LastResort,
    /// Dense QR of all rows, which is never broken.
    PivotedQr,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Trust {
    /// The factor resolves all singular values that count, and its null space is that of A.
    Sound,
    /// It has an eigenvalue that may be all rounding.
    Singular,
    /// Rounding has grown in it until it is no use even as a preconditioner.
    Broken,
    /// It took small singular values for zero.
    Blurred,
    /// It took large ones for zero, which only rows that it lacks can have.
    Incomplete,
}

/// The eigenvalue below which a factor would magnify the rounding of a gradient until x is lost in it.
fn breaking_point<T: Scalar>(kind: Kind, rank_tol: f64) -> f64 {
    match kind {
        Kind::Cholesky => GRAM_ROUNDING.powf(1.5),
        Kind::Qr => rank_tol.powi(2),
        Kind::LastResort => rank_tol.min(T::EPSILON).powi(2),
        Kind::PivotedQr => 0.0,
    }
}

/// What a factor was made from.
#[derive(Clone, Copy)]
pub(super) enum Source<'a, T: Scalar> {
    AllRows,
    /// All but the long rows.
    ShortRows,
    /// These, of which all ranks have so many. M is at most G over the `share`.
    Sample {
        rows: &'a Rows<'a, T>,
        count: usize,
        share: f64,
    },
}

/// Tests the present factor against the rows, and notes what it shows if it is sound.
pub(super) fn examine<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    kind: Kind,
    source: Source<T>,
) -> Flow<Trust> {
    let (rows, pass_rows, share) = match source {
        Source::Sample { rows, count, share } => (rows, count, share),
        Source::AllRows | Source::ShortRows => (run.a, run.pass_rows, 1.0),
    };
    let Shape { cols: n, row_entries, .. } = normal.survey.shape;
    let is_qr = kind != Kind::Cholesky;
    let is_final = matches!(kind, Kind::LastResort | Kind::PivotedQr);
    let is_of_all = matches!(source, Source::AllRows);
    let is_pass_dear = normal.survey.read > NEGLIGIBLE;
    let inverse = largest_eigenpair(n, |v| normal.preconditioner.solve(v));
    let least = if inverse.value >= 0.0 { inverse.value.recip().min(1.0) } else { 0.0 };
    if least < breaking_point::<T>(kind, run.goal.rank_tol()) {
        return Ok(Trust::Broken);
    }
    // With unit columns, no eigenvalue of G exceeds the entries of the longest row. Twice the mean stands in for those.
    let cutoff = run.goal.rank_tol().powi(2) * (2.0 * row_entries).clamp(1.0, n as f64);
    if !is_final && (least * share <= cutoff || !is_qr && least <= GRAM_ROUNDING) {
        return Ok(Trust::Singular);
    }
    if !is_qr && least < f64::EPSILON.sqrt() {
        // Unusual rounding could have lifted this eigenvalue, but not what its rows make of its vector.
        let mut image = inverse.vector.clone();
        let mut ratio_on = |run: &mut Run<T>, rows: &Rows<T>, pass_rows: usize| {
            let best = &mut Best::default();
            let own = &mut Run { a: rows, pass_rows, ..run.aside(run.goal, best) };
            multiply(own, &normal.columns, &inverse.vector, &mut image, true).map(|square| square / least)
        };
        let is_borne_out = |ratio: f64| ratio >= 0.5 * share && (!is_of_all || ratio <= 1.5);
        // No sample makes anything of a null vector. So one that agrees with the factor spares a pass over a disk.
        let mut is_sure = false;
        if is_of_all && is_pass_dear && !normal.survey.has_ridge {
            let sample = Sample::even(run, WITNESSES, &mut run.random());
            let count = sample.shape(run, normal.survey.shape).rows;
            is_sure = is_borne_out(ratio_on(run, &sample.rows(rows), count)? * run.whole.rows as f64 / count as f64);
        }
        if !is_sure && !is_borne_out(ratio_on(run, rows, pass_rows)?) {
            return Ok(Trust::Singular);
        }
    }
    let nullity = normal.preconditioner.null_space().nullity();
    normal.known.null_error = if nullity > 0 { T::EPSILON / least.sqrt() } else { 0.0 };
    if nullity > 0 && !is_final {
        let v = if is_qr { even_null_vector(normal, run.seed) } else { normal.random_null_vector(run.seed) };
        // On a disk, the pass that looks for heavy rows comes first. A vector that passes there needs no other.
        let image = if is_pass_dear && is_of_all { normal.check_row_weights(run, &v)? } else { None };
        if let Some(image) = image.filter(|&image| image <= Goal::<T>::RANK_TOL) {
            normal.known.null_error = normal.known.null_error.max(image / least.sqrt());
            normal.known.is_weighed = true;
        } else {
            normal.detour = None;
            let trust = examine_null_vector(run, normal, v, least)?;
            if trust != Trust::Sound {
                return Ok(trust);
            }
        }
    }
    normal.known.spectrum = Some(Spectrum { least: least.max(f64::MIN_POSITIVE), least_preconditioned: share });
    normal.known.null = Null::OfFactor;
    // A singular value below the cutoff that no pivot showed leaves the rank open.
    normal.known.nullity = (least > run.goal.rank_tol().powi(2)).then_some(nullity);
    Ok(Trust::Sound)
}

/// A null vector of the factor that favours no direction, if that is affordable. Without pivoting, the factor's own vectors
/// may be long and nearly parallel. Each then seems null, though their differences are not.
fn even_null_vector<T: Scalar>(normal: &mut Normal<T>, seed: u64) -> Vec<T::Wide> {
    let nullity = normal.preconditioner.null_space().nullity() as f64;
    let entries = nullity * normal.survey.shape.cols as f64;
    let cost = nullity * (normal.preconditioner.cost() + STREAMED * entries);
    if cost > SURE / 10.0 || entries * size_of::<T::Wide>() as f64 > normal.survey.memory_limit / 2.0 {
        return normal.random_null_vector(seed);
    }
    let mut basis = normal.basis_vectors(usize::MAX);
    let mut random = Random::new(seed);
    let mut v = vec![T::Wide::ZERO; normal.survey.shape.cols];
    for k in 0..basis.len() {
        let (earlier, rest) = basis.split_at_mut(k);
        orthogonalise(&mut rest[0], earlier);
        vector::normalise(&mut rest[0]);
        vector::axpy(random.uniform() - 0.5, &rest[0], &mut v);
    }
    vector::normalise(&mut v);
    v
}

/// Whether the rows take the factor's null vector `v` to zero, once it is refined.
fn examine_null_vector<T: Scalar>(
    run: &mut Run<T>,
    normal: &mut Normal<T>,
    mut v: Vec<T::Wide>,
    least: f64,
) -> Flow<Trust> {
    let mut moved = 0.0;
    let mut before = f64::INFINITY;
    loop {
        let (image, step) = normal.refine_null_vector(run, &mut v)?;
        moved += step;
        if image <= run.goal.rank_tol().min(Goal::<T>::RANK_TOL) && moved < 0.5 {
            normal.known.null_error = normal.known.null_error.max(moved);
            return Ok(Trust::Sound);
        }
        if image > before / 2.0 || moved >= 0.5 {
            let is_large = image.powi(2) > 16.0 * least_pivot::<T>(v.len()) && image.powi(2) > least / 16.0;
            return Ok(if is_large { Trust::Incomplete } else { Trust::Blurred });
        }
        before = image;
    }
}

/// Does the tests of a factor that were put off.
pub(super) fn test_factor<T: Scalar>(run: &mut Run<T>, normal: &mut Normal<T>) -> Flow<()> {
    if std::mem::take(&mut normal.known.is_untested) {
        normal.known.is_exact = examine(run, normal, Kind::Cholesky, Source::AllRows)? == Trust::Sound;
    }
    Ok(())
}
