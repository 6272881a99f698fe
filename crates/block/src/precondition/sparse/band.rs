//! Matrices whose entries lie near the diagonal, as those of a time series or of a curve do. Their factors need no ordering.

use faer::sparse::SymbolicSparseColMatRef;
use rbskm_kernels::{RowBlock, Scalar};

use crate::precondition::cost::Fill;

/// The most columns that a row of the `sample` spans, from its first entry to its last. A factor has about as many entries
/// in each column, if the sample has missed no wider row.
pub fn band_width<T: Scalar>(sample: &RowBlock<T>) -> u32 {
    let width = |columns: &[u32]| Some(columns.last()? - columns.first()? + 1);
    sample.iter().filter_map(|row| width(row.columns?)).max().unwrap_or(0)
}

/// A bound on the factor of the `pattern` plus its transpose, with the columns as they are: no row of it begins before that
/// of the matrix (Jennings, 1966).
pub(super) fn envelope(pattern: SymbolicSparseColMatRef<u32>) -> Fill {
    let n = pattern.ncols();
    let mut firsts: Vec<u32> = (0..n as u32).collect();
    for j in 0..n {
        let rows = pattern.row_idx_of_col_raw(j);
        let (first, last) = rows.iter().fold((firsts[j], 0), |(first, last), &i| (first.min(i), last.max(i)));
        firsts[j] = first;
        if last as usize > j {
            rows.iter().for_each(|&i| firsts[i as usize] = firsts[i as usize].min(j as u32));
        }
    }
    let mut begun = vec![0u32; n];
    firsts.iter().for_each(|&first| begun[first as usize] += 1);
    let mut fill = Fill::default();
    let mut entries = 0;
    for begun in begun {
        entries += begun;
        fill.add_column(entries);
        entries -= 1;
    }
    fill
}
