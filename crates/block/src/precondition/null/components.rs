//! Null vectors from the connected components of a graph.

use rbskm_kernels::Scalar;

use super::Candidates;
use super::signs::Signs;
use crate::precondition::schur::Laplacian;

/// One for each connected component that has no surplus, and whose edges signs can make differences.
pub fn of_components<W: Scalar>(laplacian: &Laplacian<W>) -> Candidates {
    let n = laplacian.order();
    let mut signs = Signs::new(n);
    let mut anchors = Vec::new();
    for j in 0..n {
        let mut sum = 0.0;
        let mut is_balanced = true;
        for (k, entry) in laplacian.edges(j) {
            sum += entry.abs();
            is_balanced &= k > j || signs.join([j as u32, k as u32], entry > 0.0);
        }
        if !is_balanced || sum == 0.0 || laplacian.surplus(j, sum) > 0.0 {
            anchors.push(j as u32);
        }
    }
    signs.into_vectors(anchors, |j| j)
}
