//! The five sparse formats that `scipy.sparse.save_npz` writes.

use std::ops::Range;

use super::archive::Archive;
use super::header::Header;
use crate::assemble::{
    Symmetry, bad_column, bad_pointers, bad_span, check_shape, compressed_positions, from_columns, from_positions,
    from_rows,
};
use crate::balance::Part;
use crate::element::Values;
use crate::error::{Result, ensure, invalid, quote};
use crate::matrix::{Index, Matrix, Pattern, lanes};

/// The members that together make the matrix.
pub(super) const MEMBERS: [&str; 10] =
    ["format", "shape", "data", "indices", "indptr", "row", "col", "coords", "offsets", "_is_array"];

type Shape = (usize, usize);

/// The shape. SciPy lays out a one-dimensional array as a row.
pub(super) fn dims(archive: &mut Archive<'_>) -> Result<Vec<usize>> {
    match archive.indices::<u64>("shape")?.1[..] {
        [cols] => Ok(vec![1, cols.get()]),
        [rows, cols] => Ok(vec![rows.get(), cols.get()]),
        ref dims => Err(invalid!("the sparse array has {} dimensions; reshape it to one or two", dims.len())),
    }
}

pub(super) fn read(archive: &mut Archive<'_>) -> Result<Matrix> {
    let dims = dims(archive)?;
    let shape = (dims[0], dims[1]);
    check_shape(shape.0, shape.1)?;
    let (data, values) = archive.values("data")?;
    if u32::try_from(values.len().max(shape.0).max(shape.1)).is_ok() {
        read_indexed::<u32>(archive, shape, &data, values)
    } else {
        read_indexed::<u64>(archive, shape, &data, values)
    }
}

fn read_indexed<I: Index>(archive: &mut Archive<'_>, shape: Shape, data: &Header, values: Values) -> Result<Matrix> {
    let format = archive.word("format")?;
    match &format[..] {
        b"coo" => return coordinates::<I>(archive, shape, &values),
        b"dia" => return diagonals(archive, shape, data, &values),
        b"csr" | b"csc" | b"bsr" => {}
        other => return Err(invalid!("the sparse format {} is not read; save the matrix as CSR", quote(other))),
    }
    let pattern = Pattern::<I> { starts: archive.indices("indptr")?.1, columns: archive.indices("indices")?.1 };
    if format == b"bsr" {
        return blocks(&pattern, shape, data, &values);
    }
    check_count(pattern.columns.len(), values.len())?;
    if format == b"csc" {
        Ok(from_columns(shape, Symmetry::General, &pattern.starts, &pattern.columns, &values)?.matrix)
    } else {
        from_rows(shape, pattern, values)
    }
}

/// Only the rows `kept`, of a matrix in compressed rows.
pub(super) fn read_rows(archive: &mut Archive<'_>, (rows, cols): Shape, kept: Range<usize>) -> Result<Matrix> {
    let format = archive.word("format")?;
    ensure!(format == b"csr", "the sparse format {} cannot be read in parts; save the matrix as CSR", quote(format));
    check_shape(kept.len(), cols)?;
    let entries = archive.count("data")?;
    check_count(archive.count("indices")?, entries)?;
    check_pointers(archive, rows, entries)?;
    let starts = archive.indices_in::<u64>("indptr", kept.start..kept.end + 1)?;
    if let Some(at) = lanes(&starts).position(|span| span.start > span.end || span.end > entries) {
        return Err(bad_span(kept.start + at, entries));
    }
    let span = starts[0].get().min(entries)..starts[kept.len()].get().min(entries);
    if u32::try_from(span.len().max(cols)).is_ok() {
        read_span::<u32>(archive, kept.start, cols, starts, span)
    } else {
        read_span::<u64>(archive, kept.start, cols, starts, span)
    }
}

/// Which of so many compressed `rows` make up the `part`.
pub(super) fn balanced_rows(archive: &mut Archive<'_>, rows: usize, part: Part) -> Result<Range<usize>> {
    let entries = archive.count("data")?;
    check_pointers(archive, rows, entries)?;
    // A compressed member would be unpacked anew for each pointer.
    let unpacked = archive.is_compressed("indptr")?.then(|| archive.indices::<u64>("indptr")).transpose()?;
    let mut pointer = |row: usize| match &unpacked {
        Some((_, pointers)) => Ok(pointers[row]),
        None => archive.indices_in::<u64>("indptr", row..row + 1).map(|found| found[0]),
    };
    part.rows(rows, |range| Ok(pointer(range.end)?.saturating_sub(pointer(range.start)?)))
}

/// The rows from `first_row` on that have these `starts`, and whose entries are the `span`.
fn read_span<I: Index>(
    archive: &mut Archive<'_>,
    first_row: usize,
    cols: usize,
    starts: Vec<u64>,
    span: Range<usize>,
) -> Result<Matrix> {
    let first = starts[0];
    let starts: Vec<I> = starts.into_iter().map(|start| I::new((start - first).get())).collect();
    let columns = archive.indices_in::<I>("indices", span.clone())?;
    if let Some(at) = columns.iter().position(|col| col.get() >= cols) {
        let row = starts.partition_point(|start| start.get() <= at) - 1;
        return Err(bad_column(first_row + row, columns[at].get() as u64, cols));
    }
    let values = archive.values_in("data", span)?;
    from_rows((starts.len() - 1, cols), Pattern { starts, columns }, values)
}

/// Checks the number of the pointers of compressed rows, and the first and the last.
pub(super) fn check_pointers(archive: &mut Archive<'_>, rows: usize, entries: usize) -> Result<()> {
    let has_all = archive.count("indptr")?.checked_sub(1) == Some(rows);
    let mut pointer = |at: usize| archive.indices_in::<u64>("indptr", at..at + 1).map(|found| found[0].get());
    if has_all && pointer(0)? == 0 && pointer(rows)? == entries { Ok(()) } else { Err(bad_pointers(entries, rows)) }
}

pub(super) fn check_count(indices: usize, values: usize) -> Result<()> {
    ensure!(indices == values, "the sparse matrix has {indices} indices for {values} values");
    Ok(())
}

fn assemble(shape: Shape, mut positions: impl Iterator<Item = Option<Shape>>, values: &Values) -> Result<Matrix> {
    Ok(from_positions(shape, Symmetry::General, &mut positions, values)?.matrix)
}

fn coordinates<I: Index>(archive: &mut Archive<'_>, shape: Shape, values: &Values) -> Result<Matrix> {
    let (rows, cols): (Vec<I>, Vec<I>) = if archive.has("coords") {
        let (header, mut coords) = archive.indices::<I>("coords")?;
        match header.dims[..] {
            [1, count] => (vec![I::new(0); count], coords),
            [2, count] if !header.fortran_order => {
                let cols = coords.split_off(count);
                (coords, cols)
            }
            _ => return Err(invalid!("the member coords.npy has the unexpected shape or order {:?}", header.dims)),
        }
    } else {
        (archive.indices("row")?.1, archive.indices("col")?.1)
    };
    check_count(rows.len(), values.len())?;
    check_count(cols.len(), values.len())?;
    assemble(shape, rows.iter().zip(&cols).map(|(row, col)| Some((row.get(), col.get()))), values)
}

/// Row k of the data is the diagonal `offsets[k]`, indexed by column and padded where it leaves the matrix.
fn diagonals(archive: &mut Archive<'_>, shape: Shape, data: &Header, values: &Values) -> Result<Matrix> {
    let offsets = archive.values("offsets")?.1;
    let (count, len) = match data.dims[..] {
        [count, len] if count == offsets.len() => (count, len),
        _ => return Err(invalid!("data of shape {:?} does not suit {} diagonals", data.dims, offsets.len())),
    };
    let positions = (0..values.len()).map(|at| {
        let (diagonal, col) = if data.fortran_order { (at % count, at / count) } else { (at / len, at % len) };
        let row = col as f64 - offsets.get(diagonal).re;
        (col < shape.1 && (0.0..shape.0 as f64).contains(&row)).then_some((row as usize, col))
    });
    assemble(shape, positions, values)
}

/// Compressed rows whose entries are dense blocks of one size.
fn blocks<I: Index>(pattern: &Pattern<I>, shape: Shape, data: &Header, values: &Values) -> Result<Matrix> {
    let (count, height, width) = match data.dims[..] {
        [count, height @ (1..), width @ (1..)] if count == pattern.columns.len() => (count, height, width),
        _ => return Err(invalid!("data of shape {:?} does not suit {} blocks", data.dims, pattern.columns.len())),
    };
    let corners: Vec<Shape> = compressed_positions(shape.0 / height, &pattern.starts, &pattern.columns)?.collect();
    let positions = (0..values.len()).map(|at| {
        let (block, row, col) = if data.fortran_order {
            (at % count, at / count % height, at / count / height)
        } else {
            (at / width / height, at / width % height, at % width)
        };
        Some((corners[block].0 * height + row, corners[block].1.saturating_mul(width).saturating_add(col)))
    });
    assemble(shape, positions, values)
}
