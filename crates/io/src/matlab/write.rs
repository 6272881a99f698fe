//! Writes a matrix as the one variable of an uncompressed MAT-file, in little-endian order.

use std::io::Write;
use std::path::Path;

use num_complex::Complex64;

use super::HEADER_BYTES;
use super::array::{COMPLEX_FLAG, DOUBLE_CLASS, SINGLE_CLASS, SPARSE_CLASS};
use super::elements::{DOUBLE, INT8, INT32, MATRIX, SINGLE, TAG_BYTES, UINT32};
use crate::assemble::{Symmetry, from_positions};
use crate::element::ElementType;
use crate::error::{Result, ensure};
use crate::matrix::{Layout, Matrix};

/// MATLAB loads no variable of more bytes from this format, and its sizes and indices end at the same number.
const MAX_SIZE: usize = i32::MAX as usize;

/// The longest name that every release of MATLAB takes.
const MAX_NAME_BYTES: usize = 63;

/// The stem of the file's name, which MATLAB also gives to a table that it loads, or `A` if that is no valid name.
pub(crate) fn variable_name(path: &Path) -> &str {
    let valid = |name: &&str| {
        name.len() <= MAX_NAME_BYTES
            && name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    path.file_stem().and_then(|stem| stem.to_str()).filter(valid).unwrap_or("A")
}

pub(crate) fn write(matrix: &Matrix, name: &str, out: &mut dyn Write) -> Result<()> {
    let (element, count) = (matrix.element_type(), matrix.values.len());
    // Sparse arrays are double in all but the newest MATLAB.
    let (class, kind, width) = match element {
        _ if matrix.is_sparse() => (SPARSE_CLASS, DOUBLE, size_of::<f64>()),
        ElementType::F32 | ElementType::C32 => (SINGLE_CLASS, SINGLE, size_of::<f32>()),
        ElementType::F64 | ElementType::C64 => (DOUBLE_CLASS, DOUBLE, size_of::<f64>()),
    };
    let parts: &[fn(Complex64) -> f64] = if element.is_complex() { &[|z| z.re, |z| z.im] } else { &[|z| z.re] };
    check_size(matrix.rows.max(matrix.cols))?;
    let mut sizes = vec![2 * size_of::<u32>(), 2 * size_of::<u32>(), name.len()];
    if matrix.is_sparse() {
        sizes.extend([count, matrix.cols + 1].map(|indices| indices * size_of::<u32>()));
    }
    sizes.extend(parts.iter().map(|_| count * width));
    let size = sizes.iter().map(|size| TAG_BYTES as usize + size.next_multiple_of(TAG_BYTES as usize)).sum();
    check_size(size)?;

    // The text, an offset that blanks mark as unused, the version and the byte order.
    write!(out, "{:1$}\0\x01IM", "MATLAB 5.0 MAT-file, written by rbskm", HEADER_BYTES - 4)?;
    write_tag(out, MATRIX, size)?;
    let flags = class | if element.is_complex() { COMPLEX_FLAG } else { 0 };
    // MATLAB refuses a sparse array that has room for no entry.
    let room = if matrix.is_sparse() { count.max(1) } else { 0 };
    write_element(out, UINT32, [flags as u32, room as u32].map(u32::to_le_bytes))?;
    write_element(out, INT32, [matrix.rows as u32, matrix.cols as u32].map(u32::to_le_bytes))?;
    write_element(out, INT8, name.bytes().map(|byte| [byte]))?;

    let reordered = by_columns(matrix)?;
    let Matrix { layout, values, .. } = reordered.as_ref().unwrap_or(matrix);
    if let Layout::Csr32(pattern) = layout {
        for indices in [&pattern.columns, &pattern.starts] {
            write_element(out, INT32, indices.iter().map(|index| index.to_le_bytes()))?;
        }
    }
    parts.iter().try_for_each(|part| {
        let numbers = (0..count).map(|at| part(values.get(at)));
        match kind {
            SINGLE => write_element(out, kind, numbers.map(|number| (number as f32).to_le_bytes())),
            _ => write_element(out, kind, numbers.map(f64::to_le_bytes)),
        }
    })
}

fn check_size(size: usize) -> Result<()> {
    ensure!(size <= MAX_SIZE, "the matrix is too large for a .mat file, whose limit is 2 GiB; write .npy or .npz");
    Ok(())
}

/// A copy whose values go column after column, unless they do already. For a sparse matrix that is its transpose,
/// whose indices have 32 bits since the sizes were checked.
fn by_columns(matrix: &Matrix) -> Result<Option<Matrix>> {
    match matrix.layout {
        Layout::ColumnMajor => Ok(None),
        Layout::RowMajor => matrix.to_column_major().map(Some),
        Layout::Csr32(_) | Layout::Csr64(_) => {
            let mut swapped =
                (0..matrix.rows).flat_map(|row| matrix.row_positions(row).map(move |(col, _)| Some((col, row))));
            let shape = (matrix.cols, matrix.rows);
            Ok(Some(from_positions(shape, Symmetry::General, &mut swapped, &matrix.values)?.matrix))
        }
    }
}

fn write_tag(out: &mut dyn Write, kind: u32, size: usize) -> Result<()> {
    Ok(out.write_all([kind, size as u32].map(u32::to_le_bytes).as_flattened())?)
}

fn write_element<const N: usize>(
    out: &mut dyn Write,
    kind: u32,
    items: impl IntoIterator<Item = [u8; N], IntoIter: ExactSizeIterator>,
) -> Result<()> {
    let mut items = items.into_iter();
    let size = N * items.len();
    write_tag(out, kind, size)?;
    items.try_for_each(|item| out.write_all(&item))?;
    Ok(out.write_all(&[0; TAG_BYTES as usize][..size.next_multiple_of(TAG_BYTES as usize) - size])?)
}
