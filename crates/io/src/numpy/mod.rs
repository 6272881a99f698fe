//! NumPy's .npy and .npz files, the latter also as SciPy stores sparse matrices in them.

mod archive;
mod header;
mod locate;
mod npz;
mod sparse;
mod write;

use std::io::Read;
use std::ops::Range;

use crate::binary::zeroed_values;
use crate::error::Result;
use crate::matrix::Matrix;
use crate::request::{Request, check_empty_shape};
use crate::source::{Skip, Source, expect_end};
use crate::variables::shape_of;
use header::Header;

pub(crate) use header::MAGIC;
pub(crate) use locate::locate_npy;
pub(crate) use npz::{balanced_npz_rows, locate_npz, npz_shape, read_npz};
pub(crate) use write::{write_npy, write_npz};

fn read_header(source: &mut Source<'_>) -> Result<(Header, (usize, usize))> {
    let capacity = source.capacity;
    let header = Header::read(source.by_ref())?;
    header.check_fits(capacity)?;
    let (rows, cols) = shape_of(&header.dims)?;
    check_empty_shape(rows, cols)?;
    Ok((header, (rows, cols)))
}

pub(crate) fn shape(source: &mut Source<'_>) -> Result<(usize, usize)> {
    read_header(source).map(|(_, shape)| shape)
}

pub(crate) fn read_npy(mut source: Source<'_>, request: &Request<'_>) -> Result<Matrix> {
    let (header, (rows, _)) = read_header(&mut source)?;
    let matrix = read_rows(&header, &mut source, request.kept_rows(rows)?)?;
    expect_end(&mut source)?;
    Ok(matrix)
}

/// The rows `kept` of the array that follows its `header` in `source`. The others are passed over.
fn read_rows(header: &Header, source: &mut dyn Skip, kept: Range<usize>) -> Result<Matrix> {
    let (rows, cols) = shape_of(&header.dims)?;
    let (encoding, element) = header.numeric()?;
    let mut values = zeroed_values(kept.len() * cols, element)?;

    // The kept rows are one run of the file, or in Fortran order one run of each column.
    let (runs, row_len) = if header.fortran_order && kept.len() < rows { (cols, 1) } else { (1, cols) };
    let row_bytes = (row_len * header.item_bytes()?) as u64;
    let run_len = kept.len() * row_len;
    for run in 0..runs {
        source.skip(kept.start as u64 * row_bytes)?;
        encoding.fill(source, &mut values, run * run_len..(run + 1) * run_len)?;
        source.skip((rows - kept.end) as u64 * row_bytes)?;
    }
    Matrix::new(kept.len(), cols, header.layout(), values)
}
