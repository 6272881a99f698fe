//! A sparse block without the columns in which it has no entry.

use rbskm_kernels::{RowBlock, Scalar};

const UNTOUCHED: u32 = u32::MAX;

pub(super) struct Touched<T> {
    /// Where each column of the matrix is in `columns`. All are [`UNTOUCHED`] between calls.
    places: Vec<u32>,
    columns: Vec<u32>,
    block: RowBlock<T>,
}

impl<T: Scalar> Touched<T> {
    pub fn new() -> Self {
        Self { places: Vec::new(), columns: Vec::new(), block: RowBlock::default() }
    }

    /// The narrowed block and its columns, in a time that does not depend on the width of `block`.
    pub fn restrict(&mut self, block: &RowBlock<T>) -> (&RowBlock<T>, Option<&[u32]>) {
        self.places.resize(block.cols(), UNTOUCHED);
        self.columns.clear();
        for &j in block.iter().filter_map(|row| row.columns).flatten() {
            if std::mem::replace(&mut self.places[j as usize], 0) == UNTOUCHED {
                self.columns.push(j);
            }
        }
        self.columns.sort_unstable();
        self.columns.iter().zip(0..).for_each(|(&j, place)| self.places[j as usize] = place);
        self.block.reset(self.columns.len(), false);
        for row in block.iter() {
            row.entries().for_each(|(j, value)| self.block.push(self.places[j] as usize, value));
            self.block.end_row();
        }
        self.columns.iter().for_each(|&j| self.places[j as usize] = UNTOUCHED);
        (&self.block, Some(&self.columns))
    }
}
