//! Writes a matrix as a plain table of numbers.

use std::io::Write;

use num_complex::Complex64;

use crate::error::{Result, invalid};
use crate::matrix::Matrix;
use crate::memory;
use crate::text::push_real;

pub(crate) fn write(matrix: &Matrix, separator: u8, out: &mut dyn Write) -> Result<()> {
    if matrix.is_sparse() {
        // A table that could never be read back would only fill the disk.
        memory::check(matrix.rows as f64 * matrix.cols as f64 * size_of::<f64>() as f64)
            .map_err(|error| invalid!("as a full table {error}; write a sparse matrix as .mtx or .npz"))?;
    }
    let complex = matrix.element_type().is_complex();
    let mut cell = Vec::new();
    for row in 0..matrix.rows {
        let mut stored = matrix.row_positions(row).peekable();
        for col in 0..matrix.cols {
            let value = stored.next_if(|entry| entry.0 == col).map_or(Complex64::ZERO, |(_, at)| matrix.values.get(at));
            cell.clear();
            push_real(&mut cell, value.re);
            if complex {
                cell.push(if value.im.is_sign_negative() { b'-' } else { b'+' });
                push_real(&mut cell, value.im.abs());
                cell.push(b'j');
            }
            cell.push(if col + 1 < matrix.cols { separator } else { b'\n' });
            out.write_all(&cell)?;
        }
    }
    Ok(())
}
