//! Matrix Market files.

mod entries;
mod header;
mod line;
mod write;

use std::io::BufReader;
use std::ops::Range;

use num_complex::Complex64;

use crate::assemble::{Assembler, Symmetry};
use crate::element::Element;
use crate::error::{Result, ensure};
use crate::matrix::{Layout, Matrix};
use crate::memory;
use crate::request::Request;
use crate::source::Source;
use entries::Body;
use header::{Field, Header};

pub(crate) use header::{has_banner, is_banner};
pub(crate) use write::write;

pub(crate) fn shape(source: Source<'_>) -> Result<(usize, usize)> {
    let capacity = source.capacity;
    Header::read(&mut BufReader::new(source), capacity).map(|header| (header.rows, header.cols))
}

pub(crate) fn read(source: Source<'_>, request: &mut Request<'_>) -> Result<Matrix> {
    let capacity = source.capacity;
    let input = &mut BufReader::new(source);
    let header = &Header::read(input, capacity)?;
    let kept = request.kept_rows(header.rows)?;
    let body = Body { input, header, allow_infinite: request.allow_infinite };
    match (header.sparse, header.field == Field::Complex) {
        (true, false) => read_coordinate::<f64>(body, kept, &mut request.notes),
        (true, true) => read_coordinate::<Complex64>(body, kept, &mut request.notes),
        (false, false) => read_array::<f64>(body, kept),
        (false, true) => read_array::<Complex64>(body, kept),
    }
}

fn read_coordinate<T: Element>(body: Body<'_>, kept: Range<usize>, notes: &mut Vec<String>) -> Result<Matrix> {
    let header = body.header;
    let expected = (header.entries as f64 * (kept.len() as f64 / header.rows as f64)) as usize;
    let mut assembler = Assembler::<T>::new(kept, header.cols, header.symmetry, expected)
        .map_err(|error| error.at_line(header.size_line))?;
    let mut odd_diagonal = false;
    body.for_each_batch::<T>(|entries| {
        entries.iter().try_for_each(|&(row, col, value)| {
            odd_diagonal |= row == col && header.symmetry.mirror(value.widen()).is_some_and(|z| z != value.widen());
            assembler.push(row, col, value)
        })
    })?;
    if odd_diagonal {
        notes.push("the diagonal contradicts the declared symmetry; it was kept as stored".into());
    }
    let assembled = assembler.finish()?;
    ensure!(
        !assembled.triangles_overlap,
        "the banner declares a symmetry, but both triangles are stored, so entries would count twice; \
         store one triangle, or declare the matrix `general`"
    );
    Ok(assembled.matrix)
}

fn read_array<T: Element>(body: Body<'_>, kept: Range<usize>) -> Result<Matrix> {
    let &Header { rows, cols, symmetry, size_line, .. } = body.header;
    let mut values = memory::zeroed::<T>(kept.len().saturating_mul(cols)).map_err(|error| error.at_line(size_line))?;
    let mut place = |row: usize, col: usize, value| {
        if kept.contains(&row) {
            values[col * kept.len() + row - kept.start] = value;
        }
    };
    let first_row = |col: usize| match symmetry {
        Symmetry::General => 0,
        Symmetry::Symmetric | Symmetry::Hermitian => col,
        Symmetry::Skew => col + 1,
    };
    let (mut row, mut col) = (first_row(0), 0);
    body.for_each_batch::<T>(|entries| {
        for &(_, _, value) in entries {
            if let Some(mirrored) = symmetry.mirror(value.widen()) {
                place(col, row, T::narrow(mirrored));
            }
            place(row, col, value);
            (row, col) = if row + 1 < rows { (row + 1, col) } else { (first_row(col + 1), col + 1) };
        }
        Ok(())
    })?;
    Matrix::new(kept.len(), cols, Layout::ColumnMajor, values)
}
