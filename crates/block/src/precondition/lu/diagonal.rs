//! Whether a sparse square matrix can have its pivots on the diagonal, as it is or with its rows in another order.

use rbskm_kernels::{RowBlock, Rows, Scalar, SortedRows, Team};

use super::matching::largest_product;

/// Rows are matched to columns if their sorted lengths differ by at most this share of the entries. For the Jacobian of a
/// chemical process, which gains nothing, it was 0.24.
const MOST_MISMATCH: f64 = 0.1;

/// The kinds of diagonal that can hold the pivots.
pub enum Pivots {
    /// It has no zero, or has them only for the constraints of a saddle-point system.
    OnDiagonal,
    /// It has none with the rows in this order.
    Matched(Vec<usize>),
}

impl Pivots {
    /// `None` if the pattern of `a` is far from symmetric, whatever the order of its rows.
    pub fn of<T: Scalar>(a: &Rows<T>) -> Option<Self> {
        let mut copy = RowBlock::default();
        let rows = a.sorted(&mut copy, &mut Team::new(1));
        let gaps = gaps(rows);
        if gaps.is_empty() {
            return Some(Self::OnDiagonal);
        }
        let mut row_lengths: Vec<usize> = rows.spans().map(|span| span.len()).collect();
        let mut column_lengths = vec![0; a.cols()];
        rows.columns.iter().for_each(|&j| column_lengths[j as usize] += 1);
        // More constraints than other unknowns would be dependent.
        let is_constraint = |&i: &usize| {
            let mut columns = rows.columns[rows.span(i)].iter();
            row_lengths[i] == column_lengths[i] && columns.all(|&j| place(rows, j as usize, i).is_some())
        };
        if 2 * gaps.len() <= a.cols() && gaps.iter().all(is_constraint) {
            return Some(Self::OnDiagonal);
        }
        row_lengths.sort_unstable();
        column_lengths.sort_unstable();
        let mismatch: usize = row_lengths.iter().zip(column_lengths).map(|(row, column)| row.abs_diff(column)).sum();
        if mismatch as f64 > MOST_MISMATCH * rows.values.len() as f64 {
            return None;
        }
        largest_product(rows).map(Self::Matched)
    }
}

/// Where the entry of row `i` in column `j` is stored, if it is.
fn place<T>(rows: SortedRows<T>, i: usize, j: usize) -> Option<usize> {
    let span = rows.span(i);
    Some(span.start + rows.columns[span].binary_search(&(j as u32)).ok()?)
}

/// The rows whose diagonal entry is zero.
pub(super) fn gaps<T: Scalar>(rows: SortedRows<T>) -> Vec<usize> {
    (0..rows.spans().len()).filter(|&i| place(rows, i, i).is_none_or(|k| rows.values[k] == T::ZERO)).collect()
}
