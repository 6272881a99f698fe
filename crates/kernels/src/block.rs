//! Rows copied out of a matrix.

use std::ops::Range;

use crate::panel::{Csr, Indices, Lines, Panel, Position};
use crate::{Scalar, Team, rearrange, tally, vector, vectorized};

/// One row of a [`RowBlock`].
#[derive(Clone, Copy, Debug)]
pub struct Row<'a, T> {
    /// The ascending columns of the values, or `None` if the row is dense.
    pub columns: Option<&'a [u32]>,
    /// The stored values.
    pub values: &'a [T],
}

impl<T: Copy> Row<'_, T> {
    /// The stored entries as (column, value).
    pub fn entries(&self) -> impl Iterator<Item = (usize, T)> {
        self.values.iter().enumerate().map(|(k, &value)| (self.columns.map_or(k, |columns| columns[k].get()), value))
    }
}

impl<T: Scalar> Row<'_, T> {
    /// Σ|aⱼ·weightⱼ|², with a weight for each column.
    pub fn weighted_square(&self, weights: &[f64]) -> f64 {
        match self.columns {
            Some(_) => self.entries().map(|(j, value)| value.wide().times(weights[j]).square()).sum(),
            None => vector::weighted_square(self.values, weights),
        }
    }
}

/// Borrowed compressed rows whose columns ascend and count from 0.
#[derive(Clone, Copy)]
pub struct SortedRows<'a, T> {
    starts: Indices<'a>,
    /// The column of each stored value.
    pub columns: &'a [u32],
    /// The stored values, row after row.
    pub values: &'a [T],
}

impl<'a, T> SortedRows<'a, T> {
    /// `None` unless the `panel` has this form already.
    pub(crate) fn of(panel: Panel<'a, T>) -> Option<Self> {
        match panel {
            Panel::Sparse(Csr {
                base: 0,
                origin: 0,
                is_sorted: true,
                starts,
                indices: Indices::Narrow(columns),
                values,
                ..
            }) => {
                let entries = starts.at(starts.len() - 1);
                Some(Self { starts, columns: &columns[..entries], values: &values[..entries] })
            }
            _ => None,
        }
    }

    /// Some of the `rows`. Their entries keep their places in `columns` and `values`.
    pub fn part(self, rows: Range<usize>) -> Self {
        Self { starts: self.starts.part(rows.start..rows.end + 1), ..self }
    }

    /// Where the entries of row `i` are in `columns` and `values`.
    #[inline]
    pub fn span(&self, i: usize) -> Range<usize> {
        self.starts.at(i)..self.starts.at(i + 1)
    }

    /// Where the entry of row `i` in column `j` is in `columns` and `values`, if one is stored.
    #[inline]
    pub fn place(&self, i: usize, j: u32) -> Option<usize> {
        let span = self.span(i);
        Some(span.start + self.columns[span].binary_search(&j).ok()?)
    }

    /// Where the entries of each row are in `columns` and `values`.
    #[inline]
    pub fn spans(&self) -> impl ExactSizeIterator<Item = Range<usize>> + use<'a, T> {
        let starts = self.starts;
        (0..starts.len() - 1).map(
            #[inline(always)]
            move |i| starts.at(i)..starts.at(i + 1),
        )
    }
}

/// Owned rows: row-major, or compressed with ascending columns. Refilling one reuses its memory.
#[derive(Clone, Debug)]
pub struct RowBlock<T> {
    rows: usize,
    cols: usize,
    dense: bool,
    starts: Vec<u64>,
    indices: Vec<u32>,
    values: Vec<T>,
    unsorted: Vec<(u32, T)>,
}

impl<T> Default for RowBlock<T> {
    fn default() -> Self {
        Self { rows: 0, cols: 0, dense: true, starts: vec![], indices: vec![], values: vec![], unsorted: vec![] }
    }
}

impl<T> RowBlock<T> {
    /// Compressed rows from their arrays. The columns of each row ascend.
    pub(crate) fn compressed(cols: usize, starts: Vec<u64>, indices: Vec<u32>, values: Vec<T>) -> Self {
        tally::streamed(starts.len() + indices.len() / 2);
        assert!(starts[0] == 0 && starts.is_sorted() && starts[starts.len() - 1].get() == values.len());
        assert!(indices.len() == values.len() && indices.iter().max().is_none_or(|last| last.get() < cols));
        let rows = starts.len() - 1;
        Self { rows, cols, dense: false, starts, indices, values, unsorted: Vec::new() }
    }

    /// Removes all rows, and sets the form of those to come.
    pub fn reset(&mut self, cols: usize, dense: bool) {
        assert!(u32::try_from(cols).is_ok());
        (self.rows, self.cols, self.dense) = (0, cols, dense);
        self.starts.clear();
        self.starts.extend((!dense).then_some(0));
        self.indices.clear();
        self.values.clear();
    }

    /// Makes room for `rows` more rows with `entries` entries in all.
    pub fn reserve(&mut self, rows: usize, entries: usize) {
        self.values.reserve(entries);
        if !self.dense {
            self.starts.reserve(rows);
            self.indices.reserve(entries);
        }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn cols(&self) -> usize {
        self.cols
    }

    /// Whether the rows are stored with all their columns.
    pub fn is_dense(&self) -> bool {
        self.dense
    }

    /// The stored values, row after row.
    pub fn values(&self) -> &[T] {
        &self.values
    }

    /// The stored values, row after row.
    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.values
    }

    /// The column of each stored value. Empty if the rows are dense.
    pub fn columns(&self) -> &[u32] {
        &self.indices
    }

    /// Row `i`.
    #[inline(always)]
    pub fn row(&self, i: usize) -> Row<'_, T> {
        let span = self.span(i);
        Row { columns: (!self.dense).then(|| &self.indices[span.clone()]), values: &self.values[span] }
    }

    /// Where the entries of row `i` are among all.
    #[inline(always)]
    pub fn span(&self, i: usize) -> Range<usize> {
        if self.dense { i * self.cols..(i + 1) * self.cols } else { self.starts[i].get()..self.starts[i + 1].get() }
    }

    /// The rows in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Row<'_, T>> {
        (0..self.rows).map(|i| self.row(i))
    }

    /// Adds an entry to the row being written. A dense row takes all its columns, in order.
    #[inline]
    pub fn push(&mut self, column: usize, value: T) {
        assert!(column < self.cols);
        self.indices.extend((!self.dense).then_some(column as u32));
        self.values.push(value);
    }
}

impl<T: Scalar> RowBlock<T> {
    /// The rows, which must be sparse.
    pub fn sorted(&self) -> SortedRows<'_, T> {
        SortedRows::of(self.panel()).expect("the rows of a sparse block are sorted")
    }

    /// Multiplies each of the last rows by one of the `weights`.
    pub(crate) fn weigh_last(&mut self, weights: &[f64]) {
        vectorized(
            #[inline(always)]
            || {
                for (i, &weight) in (self.rows - weights.len()..).zip(weights) {
                    let span = self.span(i);
                    self.values[span].iter_mut().for_each(|value| *value = value.times(weight));
                }
            },
        )
    }

    /// Multiplies each column of the rows from `first` on by one of the `weights`, unless there are none.
    pub(crate) fn weigh_columns(&mut self, first: usize, weights: &[f64]) {
        for i in (first..self.rows).take_while(|_| !weights.is_empty()) {
            let span = self.span(i);
            let values = &mut self.values[span.clone()];
            match self.indices.get(span).filter(|_| !self.dense) {
                Some(columns) => values.iter_mut().zip(columns).for_each(|(a, j)| *a = a.times(weights[j.get()])),
                None => vector::multiply(weights, values),
            }
        }
    }

    /// Ends the row being written: sorts its entries and sums those that share a column.
    pub fn end_row(&mut self) {
        self.rows += 1;
        if self.dense {
            return assert_eq!(self.values.len(), self.rows * self.cols);
        }
        let start = self.starts[self.rows - 1].get();
        if !self.indices[start..].is_sorted_by(|a, b| a < b) {
            self.unsorted.extend(self.indices.drain(start..).zip(self.values.drain(start..)));
            self.unsorted.sort_unstable_by_key(|entry| entry.0);
            for same in self.unsorted.chunk_by(|a, b| a.0 == b.0) {
                self.indices.push(same[0].0);
                self.values.push(same.iter().fold(T::ZERO, |sum, entry| sum + entry.1));
            }
            self.unsorted.clear();
        }
        self.starts.push(self.values.len() as u64);
    }

    /// Appends `rows` of `panel`, which has this block's form.
    pub(crate) fn append<U: Scalar>(&mut self, panel: &Panel<U>, rows: Range<usize>) {
        assert_eq!(panel.shape().1, self.cols);
        match panel {
            Panel::RowMajor(lines) => {
                self.rows += rows.len();
                rows.for_each(|i| extend(&mut self.values, lines.line(i)));
            }
            Panel::ColMajor(columns) => self.append_transposed(columns, rows),
            Panel::Sparse(csr) if csr.is_sorted => {
                let span = csr.span(rows.clone());
                let offset = self.values.len().wrapping_sub(span.start + csr.origin);
                self.rows += rows.len();
                self.starts.extend(rows.map(|i| csr.starts.at(i + 1).wrapping_add(offset) as u64));
                self.append_entries(csr, span);
            }
            Panel::Sparse(csr) => {
                for i in rows {
                    self.append_entries(csr, csr.span(i..i + 1));
                    self.end_row();
                }
            }
        }
    }

    #[inline(always)]
    fn append_entries<U: Scalar>(&mut self, csr: &Csr<U>, span: Range<usize>) {
        let column = |index: usize| (index - csr.base) as u32;
        match csr.indices.part(span.clone()) {
            Indices::Narrow(indices) => self.indices.extend(indices.iter().map(|j| column(j.get()))),
            Indices::Wide(indices) => self.indices.extend(indices.iter().map(|j| column(j.get()))),
        }
        extend(&mut self.values, &csr.values[span]);
    }

    fn append_transposed<U: Scalar>(&mut self, columns: &Lines<U>, rows: Range<usize>) {
        /// Columns read together, so that each row is written a cache line at a time.
        const TILE: usize = 8;
        /// Columns lie too far apart for the processor to foresee, so they are asked for this many ahead.
        const AHEAD: usize = 4 * TILE;
        let (start, cols) = (self.values.len(), self.cols);
        self.rows += rows.len();
        self.values.resize(start + rows.len() * cols, T::ZERO);
        let target = &mut self.values[start..];
        for first in (0..cols).step_by(TILE) {
            for j in first + AHEAD..cols.min(first + AHEAD + TILE) {
                crate::simd::prefetch_all(&columns.line(j)[rows.clone()]);
            }
            let tile: [&[U]; TILE] = std::array::from_fn(|k| &columns.line((first + k).min(cols - 1))[rows.clone()]);
            for (i, row) in target.chunks_exact_mut(cols).enumerate() {
                match row[first..].first_chunk_mut::<TILE>() {
                    Some(whole) => *whole = std::array::from_fn(|k| tile[k][i].cast()),
                    None => row[first..].iter_mut().zip(tile).for_each(|(to, column)| *to = column[i].cast()),
                }
            }
        }
    }

    /// The transpose of a sparse block, not conjugated.
    pub fn transposed(&self, team: &mut Team) -> Self {
        let Panel::Sparse(csr) = self.panel() else { unreachable!("dense rows are transposed by a view") };
        rearrange::transposed(&csr, team)
    }

    pub(crate) fn panel(&self) -> Panel<'_, T> {
        if self.dense {
            return Panel::RowMajor(Lines::new(&self.values, self.rows, self.cols, self.cols).expect("rows are whole"));
        }
        let (starts, indices) = (Indices::Wide(&self.starts), Indices::Narrow(&self.indices));
        Panel::Sparse(Csr {
            cols: self.cols,
            base: 0,
            origin: 0,
            is_sorted: true,
            starts,
            indices,
            values: &self.values,
        })
    }
}

/// Appends `from`, converted if it is of another type.
#[inline]
fn extend<T: Scalar, U: Scalar>(values: &mut Vec<T>, from: &[U]) {
    match std::any::TypeId::of::<T>() == std::any::TypeId::of::<U>() {
        true => values.extend_from_slice(bytemuck::cast_slice(from)),
        false => values.extend(from.iter().map(|value| value.cast::<T>())),
    }
}
