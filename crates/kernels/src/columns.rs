//! The squared lengths of columns, summed in double precision.

use std::ops::Range;

use crate::panel::{Csr, Indices, Lines, Panel, Position};
use crate::simd::GROUP;
use crate::{Scalar, vector, vectorized};

/// Adds the squares of each column of `panel` to `squares`. Its rows are multiplied by their `roots`, if there are any.
pub(crate) fn add_column_squares<T: Scalar>(panel: &Panel<T>, roots: &[f64], squares: &mut [f64]) {
    match panel {
        Panel::ColMajor(columns) => {
            let of =
                |column| if roots.is_empty() { vector::square(column) } else { vector::weighted_square(column, roots) };
            squares.iter_mut().enumerate().for_each(|(j, square)| *square += of(columns.line(j)));
        }
        Panel::RowMajor(_) => unreachable!("dense rows are added a group at a time, as a pass reads them"),
        Panel::Sparse(csr) => match csr.indices {
            Indices::Narrow(indices) => add_entries(csr, indices, roots, squares),
            Indices::Wide(indices) => add_entries(csr, indices, roots, squares),
        },
    }
}

/// The same for a `group` of dense rows, so that one load and store of the sums serves all of them.
pub(crate) fn add_row_squares<T: Scalar>(lines: &Lines<T>, roots: &[f64], group: &[usize], squares: &mut [f64]) {
    let weighted = |k: usize| match group.get(k) {
        Some(&i) => (lines.line(i), roots.get(i).map_or(1.0, |root| root * root)),
        None => (lines.line(group[0]), 0.0),
    };
    let [(a, of_a), (b, of_b), (c, of_c), (d, of_d)]: [_; GROUP] = std::array::from_fn(weighted);
    vectorized(
        #[inline(always)]
        move || {
            for ((((square, a), b), c), d) in squares.iter_mut().zip(a).zip(b).zip(c).zip(d) {
                *square += (of_a * a.square() + of_b * b.square()) + (of_c * c.square() + of_d * d.square());
            }
        },
    );
}

fn add_entries<T: Scalar, I: Position>(csr: &Csr<T>, indices: &[I], roots: &[f64], squares: &mut [f64]) {
    let mut add = |rows: Range<usize>, weight: f64| {
        let span = csr.span(rows);
        for (index, value) in indices[span.clone()].iter().zip(&csr.values[span]) {
            squares[index.get() - csr.base] += weight * value.square();
        }
    };
    match roots.is_empty() {
        true => add(0..csr.rows(), 1.0),
        false => roots.iter().enumerate().for_each(|(i, root)| add(i..i + 1, root * root)),
    }
}
