//! Whether steps should read a rounded copy of dense rows.
//!
//! Such steps solve for a correction with a slightly wrong matrix, so each round of them gains only so much, and then needs
//! a fresh residual of A itself: iterative refinement. They would also move x within null(A), so the rank must be full.

use rbskm_kernels::Precision;

use super::super::survey::{Role, Survey};

/// The eigenvalues of a copy are near those of A while its rounding is this far below the least singular value.
const MOST_PERTURBATION: f64 = 0.1;

/// The share of the error that a round of steps leaves at least, where the copy's `error` is this share of A in the
/// Frobenius norm. `None` if the copy is no use.
///
/// With independent roundings E in unit columns, ‖Eᴴq‖ ≈ ‖E‖_F‖q‖/√m, and the diagonal of EᴴE is error². The least
/// singular value divides the first, and its square the second.
pub(in super::super) fn round_floor(survey: &Survey, error: f64) -> Option<f64> {
    let perturbation = error * survey.condition.filter(|_| survey.has_full_rank)?.max(1.0);
    let aspect = survey.shape.cols as f64 / survey.shape.rows as f64;
    (perturbation <= MOST_PERTURBATION).then(|| perturbation * (aspect.sqrt() + perturbation))
}

/// The copy with which so many `steps` cost least, and that cost. It counts making the copy from rows that are in cache.
pub(super) fn cheapest_copy(survey: &Survey, steps: f64) -> Option<(Precision, f64)> {
    let is_dense = survey.has_rows && !survey.is_sparse && survey.shape.row_entries == survey.shape.cols as f64;
    // Steps to a noise level must stop there, which only exact ones can tell. A matrix on disk is not to be held in memory.
    if survey.role != Role::Whole || !is_dense || survey.is_loose || survey.has_rank_tol || survey.read > 0.0 {
        return None;
    }
    let rows = survey.shape.rows as f64;
    let priced = [Precision::Bits16, Precision::Bits32].into_iter().filter_map(|precision| {
        let bytes = rows * (precision.row_bytes(survey.row_parts()) + size_of::<f64>()) as f64;
        // Two factors may be held beside it.
        let fits = bytes + 2.0 * survey.shape.dense_bytes() <= survey.memory_limit;
        let rounds = (survey.distance / -round_floor(survey, precision.rounding())?.ln()).ceil();
        let making = rows * precision.making_cost(survey.row_parts());
        fits.then(|| (precision, making + rounds * survey.step() + steps * survey.rounded_step(precision)))
    });
    priced.min_by(|a, b| a.1.total_cmp(&b.1)).filter(|&(_, price)| price < steps * survey.step())
}

/// The cost of so many `steps`, with a copy if that is cheaper.
pub(super) fn steps_cost(survey: &Survey, steps: f64) -> f64 {
    cheapest_copy(survey, steps).map_or(steps * survey.step(), |(_, price)| price)
}
