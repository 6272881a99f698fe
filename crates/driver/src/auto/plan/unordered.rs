//! What a sparse factor is taken to cost before its ordering has shown that.

use rbskm_block::precondition::cost::Fill;

use super::super::survey::Survey;

/// As much again as that ordering, for a matrix with so many `entries` in a triangle. A band needs none.
pub(super) fn unordered_price(survey: &Survey, entries: f64) -> f64 {
    survey.serial * band_cost(survey).min(2.0 * survey.shape.ordering_cost(entries))
}

/// That of a Cholesky factor with the columns as they are.
fn band_cost(survey: &Survey) -> f64 {
    survey.shape.sparse_cholesky_cost(Fill::of_band(survey.shape.cols, survey.band_width))
}

/// Whether that is less than what ordering even a diagonal would take.
pub(super) fn is_banded(survey: &Survey) -> bool {
    band_cost(survey) <= survey.shape.ordering_cost(survey.shape.cols as f64)
}
