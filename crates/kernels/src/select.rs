//! Choosing the rows with the largest residuals.

use std::cmp::Ordering;

/// A row and the size of its residual.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Candidate {
    /// The modulus of the residual, or anything that grows with it.
    pub size: f64,
    /// The row's index.
    pub row: usize,
}

impl Candidate {
    /// Orders the larger residual first, and among equal ones the lower row.
    pub fn precedence(&self, other: &Self) -> Ordering {
        other.size.total_cmp(&self.size).then(self.row.cmp(&other.row))
    }
}

/// Keeps the `delta` first candidates by [`Candidate::precedence`], sorted by row.
pub fn keep_largest(candidates: &mut Vec<Candidate>, delta: usize) {
    if delta < candidates.len() {
        candidates.select_nth_unstable_by(delta.saturating_sub(1), Candidate::precedence);
        candidates.truncate(delta);
    }
    candidates.sort_unstable_by_key(|candidate| candidate.row);
}
