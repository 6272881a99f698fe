//! Writes a sparse matrix as `coordinate` and a dense one as `array`.

use std::io::Write;

use crate::error::Result;
use crate::matrix::Matrix;
use crate::text::push_real;

pub(crate) fn write(matrix: &Matrix, out: &mut dyn Write) -> Result<()> {
    let Matrix { rows, cols, ref values, .. } = *matrix;
    let complex = matrix.element_type().is_complex();
    let field = if complex { "complex" } else { "real" };
    let mut line = Vec::new();
    let mut write_entry = |position: Option<(usize, usize)>, at: usize, out: &mut dyn Write| {
        line.clear();
        if let Some((row, col)) = position {
            write!(line, "{} {} ", row + 1, col + 1)?;
        }
        push_real(&mut line, values.get(at).re);
        if complex {
            line.push(b' ');
            push_real(&mut line, values.get(at).im);
        }
        line.push(b'\n');
        out.write_all(&line)
    };
    if matrix.is_sparse() {
        writeln!(out, "%%MatrixMarket matrix coordinate {field} general\n{rows} {cols} {}", values.len())?;
        for row in 0..rows {
            matrix.row_positions(row).try_for_each(|(col, at)| write_entry(Some((row, col)), at, out))?;
        }
    } else {
        writeln!(out, "%%MatrixMarket matrix array {field} general\n{rows} {cols}")?;
        let (row_step, col_step) = if matrix.layout == crate::Layout::RowMajor { (cols, 1) } else { (1, rows) };
        for col in 0..cols {
            (0..rows).try_for_each(|row| write_entry(None, row * row_step + col * col_step, out))?;
        }
    }
    Ok(())
}
