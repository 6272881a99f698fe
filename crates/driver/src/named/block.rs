//! A_I and r_I. Across ranks, every rank gets a copy of the whole block.

use rbskm_kernels::{Candidate, RowBlock, Scalar};

use crate::run::Run;

pub(super) struct Block<T> {
    pub rows: RowBlock<T>,
    pub r: Vec<T>,
    /// The rows of the block that this rank holds, counted from its first.
    own: Vec<usize>,
    /// Whether all ranks that have rows store them dense.
    is_dense: bool,
    // The messages. Each rank fills in its own part and leaves zeros elsewhere, so that a sum completes them.
    lengths: Vec<f64>,
    columns: Vec<f64>,
    values: Vec<T>,
}

impl<T: Scalar> Block<T> {
    pub fn new() -> Self {
        let (rows, is_dense) = (RowBlock::default(), false);
        Self { rows, r: vec![], own: vec![], is_dense, lengths: vec![], columns: vec![], values: vec![] }
    }

    pub fn restart(&mut self, run: &Run<T>) {
        self.is_dense = run.link.largest(f64::from(run.a.rows() > 0 && !run.a.is_dense())) == 0.0;
    }

    /// Copies the `chosen` rows, which ascend. `r` holds the residuals of this rank's rows.
    pub fn gather(&mut self, run: &mut Run<T>, chosen: &[Candidate], r: &[T]) {
        let first = run.whole.first_row;
        let before = chosen.partition_point(|candidate| candidate.row < first);
        self.own.clear();
        self.own.extend(chosen[before..].iter().map(|candidate| candidate.row - first).take_while(|&i| i < r.len()));
        run.a.gather(&self.own, &mut self.rows);
        place(&mut self.r, chosen.len(), before, self.own.iter().map(|&i| r[i]));
        if !run.link.is_alone() {
            self.exchange(run, before);
        }
    }

    /// Completes the block with the rows of the other ranks, of which `before` come before this rank's.
    fn exchange(&mut self, run: &mut Run<T>, before: usize) {
        let Self { rows, r, is_dense, lengths, columns, values, .. } = self;
        place(lengths, r.len(), before, rows.iter().map(|row| row.values.len() as f64));
        run.link.sum(lengths, r);
        let [start, entries] = [&lengths[..before], lengths].map(|lengths| lengths.iter().sum::<f64>() as usize);
        place(values, entries, start, rows.values().iter().copied());
        if !*is_dense {
            place(columns, entries, start, std::iter::empty());
            let mut own = columns[start..].iter_mut();
            for row in rows.iter() {
                row.entries().zip(&mut own).for_each(|((j, _), column)| *column = j as f64);
            }
        }
        run.link.sum(columns, values);

        rows.reset(run.whole.cols, *is_dense);
        let mut start = 0;
        for length in lengths.iter().map(|&length| length as usize) {
            for k in start..start + length {
                rows.push(if *is_dense { k - start } else { columns[k] as usize }, values[k]);
            }
            rows.end_row();
            start += length;
        }
    }
}

/// Makes `all` hold `length` zeros, but for `own` from `start` on.
fn place<T: Scalar>(all: &mut Vec<T>, length: usize, start: usize, own: impl Iterator<Item = T>) {
    all.clear();
    all.resize(start, T::ZERO);
    all.extend(own);
    all.resize(length, T::ZERO);
}
