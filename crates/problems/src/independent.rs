//! Matrices whose rows are drawn independently of each other.

use std::ops::RangeBounds;

use crate::limits::{Error, check_memory, check_sparse, require, resolve_rows};
use crate::random::{Purpose, normal, solution, stream};
use crate::system::{Csr, Matrix, System};

/// The rows `part` (`..` for all) of a dense system with standard normal entries and solution.
///
/// # Errors
/// If the shape is empty or too large, or `part` is not within it.
pub fn gaussian(rows: usize, cols: usize, seed: u64, part: impl RangeBounds<usize>) -> Result<System, Error> {
    let part = resolve_rows(rows, cols, part)?;
    check_memory(part.len(), cols, 8.0 * part.len() as f64 * cols as f64)?;
    let mut values = Vec::with_capacity(part.len() * cols);
    for row in part.clone() {
        let mut stream = stream(seed, Purpose::Matrix, row);
        values.extend((0..cols).map(|_| normal(&mut stream)));
    }
    Ok(System::planted(Matrix::Dense(values), solution(seed, cols), part.start))
}

/// The rows `part` (`..` for all) of a sparse system with `per_row` standard normal entries in random columns.
///
/// # Errors
/// If the shape is empty or too large, `part` is not within it, or `per_row` is not from 1 to `cols`.
pub fn sparse_rows(
    rows: usize,
    cols: usize,
    per_row: usize,
    seed: u64,
    part: impl RangeBounds<usize>,
) -> Result<System, Error> {
    let part = resolve_rows(rows, cols, part)?;
    require((1..=cols).contains(&per_row), || format!("entries per row must be from 1 to {cols}, not {per_row}"))?;
    check_sparse(part.len(), cols, part.len() as f64 * per_row as f64)?;
    let mut csr = Csr::with_capacity(part.len(), part.len() * per_row);
    for row in part.clone() {
        let mut stream = stream(seed, Purpose::Matrix, row);
        let mut columns = rand::seq::index::sample(&mut stream, cols, per_row).into_vec();
        columns.sort_unstable();
        for column in columns {
            csr.push(column, normal(&mut stream));
        }
        csr.end_row();
    }
    Ok(System::planted(Matrix::Sparse(csr), solution(seed, cols), part.start))
}
