//! The offers of a factor of a square A itself.

use rbskm_block::precondition::Shape;
use rbskm_block::precondition::cost::{BUILT, Fill};

use super::super::survey::{Role, Survey};
use super::unordered::unordered_price;
use super::{Offer, Step, Taken, offer};

/// The further steps of refinement that an LU factor in single precision takes, at about three digits each.
pub(in super::super) const SINGLE_LU_STEPS: f64 = 4.0;

fn suits_lu(survey: &Survey, taken: &Taken) -> bool {
    let is_square = survey.role == Role::Whole && survey.is_alone && survey.shape.rows == survey.shape.cols;
    let has_failed = taken.is_singular || taken.has(Step::DenseLu) || taken.has(Step::SparseLu);
    is_square && !survey.has_ridge && !survey.has_rank_tol && !has_failed
}

pub(super) fn dense_lu(survey: &Survey, taken: &Taken) -> Option<Offer> {
    let fits = suits_lu(survey, taken) && survey.fits_dense_factor();
    let price = survey.shape.dense_lu_cost();
    // Single precision fails beyond a condition number of about 1e6, so it must save a third to be worth the risk.
    let single = price / 2.0 + SINGLE_LU_STEPS * (survey.step() + survey.shape.solve_cost());
    let single = offer(Step::SingleLu, single, taken).filter(|offer| 1.5 * offer.price <= price);
    single.or(offer(Step::DenseLu, price, taken)).filter(|_| fits)
}

/// Finding the singletons, and solving with them: each builds a copy of A.
fn substitution_price(survey: &Survey) -> f64 {
    survey.serial * 2.0 * BUILT * survey.shape.entries()
}

/// It takes a few steps' time, and leaves nothing to order of a triangular matrix.
pub(super) fn reduction(survey: &Survey, taken: &Taken) -> Option<Offer> {
    let is_due = taken.core.is_none() && !survey.is_loose && sparse_lu(survey, taken).is_some();
    offer(Step::Reduce, substitution_price(survey), taken).filter(|_| is_due)
}

pub(super) fn sparse_lu(survey: &Survey, taken: &Taken) -> Option<Offer> {
    let shape = survey.shape;
    if !survey.is_sparse || !suits_lu(survey, taken) {
        return None;
    }
    let fits = |entries: f64| shape.sparse_bytes(4.0 * entries + 2.0 * shape.entries()) <= survey.memory_limit;
    let order = taken.core.unwrap_or(shape.cols);
    let core = Survey { shape: Shape { rows: order, cols: order, ..shape }, ..*survey };
    let unordered = unordered_price(&core, core.shape.entries() / 2.0);
    let chain = |order: Step, factor: Step, fill: Option<Fill>| match fill {
        None => offer(order, unordered, taken).filter(|_| fits(shape.entries())),
        Some(fill) => offer(factor, survey.serial * shape.sparse_lu_cost(fill), taken).filter(|_| fits(fill.entries)),
    };
    let symmetric = chain(Step::OrderSymmetric, Step::SymmetricFactor, taken.symmetric_fill);
    // Other pivots could only make more fill.
    let may_fit = taken.symmetric_fill.is_none_or(|fill| fits(fill.entries));
    symmetric.or_else(|| chain(Step::OrderLu, Step::SparseLu, taken.lu_fill).filter(|_| may_fit))
}
