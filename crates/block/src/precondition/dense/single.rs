//! A Gram matrix in single precision. It costs half as much, and preconditions columns that are not nearly dependent.

use faer::MatRef;
use rbskm_kernels::{Rows, Scalar, vectorized};

use super::fold::{fold, private_parts};
use super::strips::add_panel;
use super::triangle::Triangle;
use crate::precondition::{Context, Scaling, Shape};

/// The eigenvalues of such a matrix with a unit diagonal are off by less than this: about √n times 3e-7, up to the
/// 9,000 columns that fit in a gigabyte.
pub const SINGLE_ROUNDING: f64 = 3e-5;

/// The Cholesky factor for the scaled, dense `rows` of a single process. `None` if abandoned.
pub fn single_cholesky<T: Scalar>(
    rows: &Rows<T>,
    scaling: Scaling,
    shape: Shape,
    context: &mut Context,
) -> Option<Triangle<T::Wide>> {
    let n = shape.cols;
    let row_cost = Shape { rows: 1, ..shape }.single_gram_cost();
    let parts = private_parts::<T::Narrow>(n, row_cost * rows.rows() as f64, context);
    let sums = vec![(Vec::new(), Vec::new()); parts];
    let sums = fold(rows, row_cost, sums, context, |(lower, panel), own, piece, team| {
        rows.copy(own, piece);
        lower.resize(n * n, T::Narrow::ZERO);
        panel.resize(piece.values().len(), T::Narrow::ZERO);
        vectorized(
            #[inline(always)]
            || {
                for (to, from) in panel.chunks_exact_mut(n).zip(piece.values().chunks_exact(n)) {
                    for ((to, from), &scale) in to.iter_mut().zip(from).zip(scaling.scale) {
                        *to = from.wide().times(scale).cast();
                    }
                }
            },
        );
        add_panel(lower, MatRef::from_row_major_slice(panel, piece.rows(), n), team);
    })?;
    let mut lower = vec![T::Wide::ZERO; n * n];
    for (part, _) in sums {
        lower.iter_mut().zip(part).for_each(|(sum, part)| *sum += part.cast::<T::Wide>());
    }
    for (j, entry) in lower.iter_mut().step_by(n + 1).enumerate() {
        *entry = T::Wide::of(entry.re() + scaling.diagonal(j));
    }
    Some(Triangle { name: "single cholesky", ..Triangle::cholesky(lower, shape, SINGLE_ROUNDING, context.team) })
}
