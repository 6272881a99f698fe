//! Rows that are computed on demand.

use crate::{RowBlock, Scalar};

/// Why a [`RowSource`] could not give a row.
pub type SourceError = Box<dyn std::error::Error + Send + Sync>;

/// The rows of a matrix that is never stored.
///
/// The solver asks for each row many times, in any order, and from all of its threads at once. A row must be the same
/// every time. A closure `|i, row: &mut RowWriter<T>| { ...; Ok(()) }` is a source.
pub trait RowSource<T>: Send + Sync {
    /// Writes the nonzero entries of row `i`, counted from 0. An error ends the solve.
    fn row(&self, i: usize, row: &mut RowWriter<'_, T>) -> Result<(), SourceError>;
}

impl<T, F: Fn(usize, &mut RowWriter<'_, T>) -> Result<(), SourceError> + Send + Sync> RowSource<T> for F {
    fn row(&self, i: usize, row: &mut RowWriter<'_, T>) -> Result<(), SourceError> {
        self(i, row)
    }
}

/// Takes the entries of one row from a [`RowSource`].
pub struct RowWriter<'a, T> {
    block: &'a mut RowBlock<T>,
    stray_column: Option<usize>,
}

impl<T> std::fmt::Debug for RowWriter<'_, T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("RowWriter").finish_non_exhaustive()
    }
}

impl<T> RowWriter<'_, T> {
    /// Adds `value` to the entry in `column`, counted from 0. Any order will do, and ascending order is fastest.
    #[inline]
    pub fn push(&mut self, column: usize, value: T) {
        if column < self.block.cols() {
            self.block.push(column, value);
        } else {
            self.stray_column = Some(column);
        }
    }
}

/// Appends row `i` of `source` to a sparse `block`. The block gains a row even if the source fails.
pub(crate) fn append<T: Scalar>(source: &dyn RowSource<T>, i: usize, block: &mut RowBlock<T>) -> Result<(), String> {
    let mut writer = RowWriter { block, stray_column: None };
    let outcome = source.row(i, &mut writer);
    let stray_column = writer.stray_column;
    block.end_row();
    outcome.map_err(|error| format!("row {i} (counting from 0): {error}"))?;
    stray_column.map_or(Ok(()), |column| {
        Err(format!(
            "row {i} has an entry in column {column} (counting from 0), but there are {} columns",
            block.cols()
        ))
    })
}
