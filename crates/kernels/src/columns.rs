//! The squared lengths of columns, summed in double precision.

use crate::panel::{Csr, Indices, Panel, Position};
use crate::{Scalar, vector, vectorized};

/// Dense rows that are added together, so that one load and store of the sums serves all of them.
const GROUP: usize = 4;

/// Adds the squares of each column of `panel` to `squares`.
pub(crate) fn add_column_squares<T: Scalar>(panel: &Panel<T>, squares: &mut [f64]) {
    match panel {
        Panel::ColMajor(columns) => {
            squares.iter_mut().enumerate().for_each(|(j, square)| *square += vector::square(columns.line(j)));
        }
        Panel::RowMajor(rows) => vectorized(
            #[inline(always)]
            || {
                let grouped = rows.count - rows.count % GROUP;
                for i in (0..grouped).step_by(GROUP) {
                    add_rows([rows.line(i), rows.line(i + 1), rows.line(i + 2), rows.line(i + 3)], squares);
                }
                for i in grouped..rows.count {
                    add_rows([rows.line(i)], squares);
                }
            },
        ),
        Panel::Sparse(csr) => match csr.indices {
            Indices::Narrow(indices) => add_entries(csr, indices, squares),
            Indices::Wide(indices) => add_entries(csr, indices, squares),
        },
    }
}

#[inline(always)]
fn add_rows<T: Scalar, const K: usize>(mut rows: [&[T]; K], squares: &mut [f64]) {
    for row in &mut rows {
        *row = &row[..squares.len()];
    }
    for (j, square) in squares.iter_mut().enumerate() {
        for row in rows {
            *square += row[j].square();
        }
    }
}

fn add_entries<T: Scalar, I: Position>(csr: &Csr<T>, indices: &[I], squares: &mut [f64]) {
    let span = csr.span(0..csr.rows());
    for (index, value) in indices[span.clone()].iter().zip(&csr.values[span]) {
        squares[index.get() - csr.base] += value.square();
    }
}
