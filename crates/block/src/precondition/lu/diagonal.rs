//! Whether the core of a sparse square matrix can have its pivots on the diagonal, as it is or with its rows in another order.

use rbskm_kernels::{RowBlock, Rows, Scalar, SortedRows, Team};

use super::matching::largest_product;
use super::reduced::Reduced;
use crate::precondition::sparse::longest_row;

/// Rows are matched to columns if their sorted lengths differ by at most this share of the entries. For the Jacobian of a
/// chemical process, which gains nothing, it was 0.24.
const MOST_MISMATCH: f64 = 0.1;

impl Reduced {
    /// Leaves the diagonal of the core no zeros but those of the constraints of a saddle-point system. Returns false if its
    /// pattern is far from symmetric, whatever the order of its rows.
    pub fn fill_diagonal<T: Scalar>(&mut self, a: &Rows<T>) -> bool {
        let mut copy = RowBlock::default();
        let rows = a.sorted(&mut copy, &mut Team::new(1));
        let gaps = self.gaps(rows);
        if gaps.is_empty() {
            return true;
        }
        let mut core_copy = RowBlock::default();
        let core = self.core_of(rows, &mut core_copy);
        let mut row_lengths: Vec<usize> = core.spans().map(|span| span.len()).collect();
        let mut column_lengths = vec![0; row_lengths.len()];
        core.columns.iter().for_each(|&j| column_lengths[j as usize] += 1);
        // More constraints than other unknowns would be dependent.
        let is_constraint = |&i: &usize| {
            let mut columns = core.columns[core.span(i)].iter();
            row_lengths[i] == column_lengths[i] && columns.all(|&j| core.place(j as usize, i as u32).is_some())
        };
        if 2 * gaps.len() <= row_lengths.len() && gaps.iter().all(is_constraint) {
            return true;
        }
        row_lengths.sort_unstable();
        column_lengths.sort_unstable();
        // With a dense column, the bound on the fill for any pivots is that of a dense factor.
        let has_border = column_lengths.last().is_some_and(|&length| length > longest_row(column_lengths.len()));
        let mismatch: usize = row_lengths.iter().zip(column_lengths).map(|(row, column)| row.abs_diff(column)).sum();
        if !has_border && mismatch as f64 > MOST_MISMATCH * core.values.len() as f64 {
            return false;
        }
        let Some(order) = largest_product(core) else { return false };
        let unmatched = self.rows[self.core.clone()].to_vec();
        self.rows.splice(self.core.clone(), order.into_iter().map(|i| unmatched[i]));
        true
    }

    /// The places within the core whose diagonal entry is zero.
    pub(super) fn gaps<T: Scalar>(&self, rows: SortedRows<T>) -> Vec<usize> {
        let entry = |step: usize| rows.place(self.rows[step] as usize, self.columns[step]).map(|k| rows.values[k]);
        let is_gap = |&step: &usize| entry(step).is_none_or(|value| value == T::ZERO);
        self.core.clone().filter(is_gap).map(|step| step - self.core.start).collect()
    }
}
