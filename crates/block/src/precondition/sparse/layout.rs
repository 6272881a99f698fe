//! How the forming of a sparse Gram matrix is shared among threads.

use std::ops::Range;

use rbskm_kernels::{Scalar, SortedRows, Team, tally};

use super::pattern::longest_row;
use crate::precondition::cost::{BUILT, SCATTERED};

/// A column is dense if one in this many of a sample of rows has it. Fewer than this many rows show nothing.
const DENSE_ONE_IN: usize = 16;
const SAMPLED_ROWS: usize = 512;
/// The dense columns' own matrix stays in the second cache.
pub(super) const MOST_DENSE: usize = 128;
const SPARSE: u8 = u8::MAX;

/// A column that many rows have, such as a covariate, would be all of one thread's work. So the products of such *dense*
/// columns with each other are summed row by row, and those with a sparse column count as that column's.
pub(super) struct Layout {
    /// In ascending order.
    pub dense: Vec<u32>,
    /// The place of each column among those.
    places: Vec<u8>,
    /// Whether the diagonal must be summed too. Otherwise it is one.
    pub sums_diagonal: bool,
}

/// Consecutive rows, and a range of columns that holds all their sparse ones.
pub(super) struct Share {
    pub rows: Range<usize>,
    pub window: Range<usize>,
}

impl Layout {
    pub fn new<T: Scalar>(rows: SortedRows<T>, n: usize, sums_diagonal: bool) -> Self {
        let m = rows.spans().len();
        let sampled = SAMPLED_ROWS.min(m / DENSE_ONE_IN.pow(2));
        let least = (sampled / DENSE_ONE_IN).max(DENSE_ONE_IN) as u8;
        let mut places = vec![0u8; n];
        let mut dense = Vec::new();
        let spans = (0..sampled).flat_map(|k| rows.part(k * m / sampled..k * m / sampled + 1).spans());
        for &j in spans.flat_map(|span| &rows.columns[span]) {
            let count = &mut places[j as usize];
            *count = count.saturating_add(1);
            dense.extend((*count == least).then_some(j));
        }
        dense.truncate(MOST_DENSE);
        dense.sort();
        places.fill(SPARSE);
        (0..).zip(&dense).for_each(|(place, &j)| places[j as usize] = place);
        Self { dense, places, sums_diagonal }
    }

    pub fn cols(&self) -> usize {
        self.places.len()
    }

    /// That of column `j` among the dense ones, if it is one.
    #[inline]
    pub fn place(&self, j: u32) -> Option<usize> {
        Some(self.places[j as usize]).filter(|&place| place != SPARSE).map(usize::from)
    }

    /// How many of the `columns` are dense.
    #[inline]
    pub fn dense_among(&self, columns: &[u32]) -> usize {
        if self.dense.is_empty() { 0 } else { columns.iter().filter(|&&j| self.place(j).is_some()).count() }
    }

    /// Whether a dense column comes after column `j`.
    #[inline]
    pub fn precedes_dense(&self, j: u32) -> bool {
        self.dense.last().is_some_and(|&last| j < last)
    }

    /// The first entry of a row with these `columns` that has anything to sum.
    #[inline]
    pub fn first_visited(&self, columns: &[u32]) -> usize {
        usize::from(!self.sums_diagonal && !self.precedes_dense(columns[0]))
    }

    /// Does `work` on those of the `rows` that are not left out, and of which it is not known that each `is_summed`. A
    /// filtering iterator would cost a call for each row.
    #[inline(always)]
    pub fn for_short_spans<T: Scalar>(
        &self,
        rows: SortedRows<T>,
        is_summed: &[bool],
        mut work: impl FnMut(Range<usize>),
    ) {
        let longest = longest_row(self.cols());
        for (i, span) in rows.spans().enumerate() {
            if span.len() <= longest && is_summed.get(i) != Some(&true) {
                work(span);
            }
        }
    }

    /// From the first to the last sparse column that the `rows` have.
    fn window<T: Scalar>(&self, rows: SortedRows<T>) -> Range<usize> {
        let mut first = u32::MAX;
        let mut end = 0;
        for span in rows.spans() {
            let sparse = || rows.columns[span.clone()].iter().filter(|&&j| self.place(j).is_none());
            first = sparse().next().map_or(first, |&j| first.min(j));
            end = sparse().next_back().map_or(end, |&j| end.max(j + 1));
        }
        tally::count(2.0 * SCATTERED * rows.spans().len() as f64);
        first.min(end) as usize..end as usize
    }

    /// For each thread its share of the `rows`, and their window. A thread counts terms for each column of that, so fewer
    /// take part where the windows would hold more columns than there are entries. Those of a grid are narrow.
    pub fn shares<T: Scalar>(&self, rows: SortedRows<T>, team: &mut Team) -> Vec<Share> {
        let count = rows.spans().len();
        let entries = rows.values.len();
        let dense_bytes = self.dense.len().pow(2) * size_of::<T::Wide>();
        let parts = team.parts(BUILT * entries as f64).min(team.room_for(dense_bytes));
        let share = |k: usize| Share { rows: count * k / parts..count * (k + 1) / parts, window: 0..self.cols() };
        let mut shares: Vec<_> = (0..parts).map(share).collect();
        let are_too_wide = |shares: &[Share], team: &Team| {
            let columns: usize = shares.iter().map(|share| share.window.len()).sum();
            let room = team.room_for(2 * size_of::<u32>() * columns / shares.len());
            shares.len() > 1 && (columns > entries || room < shares.len())
        };
        if are_too_wide(&shares, team) {
            team.run(shares.iter_mut(), |share| share.window = self.window(rows.part(share.rows.clone())));
        }
        while are_too_wide(&shares, team) {
            let join = |pair: &[Share]| {
                let first = &pair[0];
                let last = &pair[pair.len() - 1];
                let window = first.window.start.min(last.window.start)..first.window.end.max(last.window.end);
                Share { rows: first.rows.start..last.rows.end, window }
            };
            shares = shares.chunks(2).map(join).collect();
        }
        shares
    }
}
