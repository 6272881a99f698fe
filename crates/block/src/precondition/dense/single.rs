//! A Gram matrix in single precision. It costs half as much, and preconditions columns that are not nearly dependent.

use faer::MatRef;
use rbskm_kernels::{Rows, Scalar, memory, tally, vector};

use super::fold::{fold, private_parts};
use super::shared;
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
    let own = Shape { rows: rows.rows(), ..shape };
    let parts = private_parts::<T::Narrow>(n, own.single_gram_cost(), context.team);
    let mut sums = vec![(Vec::new(), Vec::new()); parts];
    if shared::is_better(own, parts, context.team) {
        sums[0].0 = memory::zeroed(n * n);
        shared::add_panels(&mut sums[0].0, rows, scaling.scale, context, |_, _, _| {})?;
    } else {
        let row_cost = Shape { rows: 1, ..shape }.single_gram_cost();
        sums = fold(rows, row_cost, sums, context, |(lower, panel), own, _, team| {
            lower.resize(n * n, T::Narrow::ZERO);
            panel.resize(own.len() * n, T::Narrow::ZERO);
            rows.fill_panel(team, own.clone(), scaling.scale, panel, n, |_| Scalar::cast);
            add_panel(lower, MatRef::from_row_major_slice(panel, own.len(), n), team);
        })?;
    }
    let mut lower: Vec<T::Wide> = memory::zeroed(n * n);
    vector::in_blocks(context.team, &mut lower, &mut [], |block, lower, _| {
        for part in sums.iter().filter_map(|(part, _)| part.get(block.clone())) {
            lower.iter_mut().zip(part).for_each(|(sum, part)| *sum += part.cast::<T::Wide>());
            tally::streamed(part.len());
        }
        [0.0; 2]
    });
    for (j, entry) in lower.iter_mut().step_by(n + 1).enumerate() {
        *entry = T::Wide::of(entry.re() + scaling.diagonal(j));
    }
    Some(Triangle { name: "single cholesky", ..Triangle::cholesky(lower, shape, SINGLE_ROUNDING, context.team) })
}
