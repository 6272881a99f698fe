//! PETSc's binary files, as `MatView` and `VecView` write them.
//!
//! A file is a series of objects without names, all big-endian. Each starts with its class. A vector goes on with its
//! length and its values. A matrix has its rows, columns and entries, then the length of each row, all column indices
//! and all values; a dense one has only the values, row after row.

mod load;
mod objects;

use std::io::SeekFrom;
use std::ops::Range;

use crate::balance::Part;
use crate::element::ElementType;
use crate::error::{Result, ensure, invalid};
use crate::matrix::Matrix;
use crate::request::{Found, Request, check_empty_shape};
use crate::source::Source;
use crate::variables::{Variable, choose};
use objects::{File, Object, index_encoding};

/// How PETSc was configured when it wrote a file. The file shows the size of its scalars, but not this.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum PetscScalar {
    /// `--with-scalar-type=real`.
    Real,
    /// `--with-scalar-type=complex`.
    Complex,
}

pub(crate) fn is_petsc(head: &[u8]) -> bool {
    index_encoding(head).is_some()
}

pub(crate) fn shape(source: Source<'_>, request: &mut Request<'_>) -> Result<(usize, usize)> {
    let (_, objects) = open(source, request)?;
    let Object { rows, cols, .. } = objects[choose(&variables(&objects), request)?.0];
    check_empty_shape(rows, cols)?;
    Ok((rows, cols))
}

/// `None` if the matrix is dense.
pub(crate) fn balanced_rows(source: Source<'_>, request: &mut Request<'_>, part: Part) -> Result<Option<Range<usize>>> {
    let (mut file, objects) = open(source, request)?;
    let object = &objects[choose(&variables(&objects), request)?.0];
    let entries = |rows: Range<usize>| {
        file.input.seek(SeekFrom::Start(object.start + rows.start as u64 * file.index.bytes as u64))?;
        file.sum_lengths(rows.len())
    };
    object.entries.map(|_| part.rows(object.rows, entries)).transpose()
}

pub(crate) fn read(source: Source<'_>, request: &mut Request<'_>) -> Result<Found> {
    let (mut file, objects) = open(source, request)?;
    let variables = variables(&objects);
    let (main, rhs) = choose(&variables, request)?;
    let sizes: Vec<usize> = objects.iter().filter_map(|object| object.scalar_bytes).collect();
    let element = element_type(&sizes, request)?;
    for (at, asked_for) in [(Some(main), request.variable), (rhs, request.rhs_variable)] {
        if let (Some(at), None) = (at, asked_for) {
            request.notes.extend(choice_note(&objects, at, &variables[at].name));
        }
    }

    let mut load = |at: usize, kept| {
        file.load(&objects[at], kept, element).map_err(|error| error.in_variable(&variables[at].name))
    };
    let rows = objects[main].rows;
    let kept = request.kept_rows(rows)?;
    let matrix = load(main, kept.clone())?;
    if rows == matrix.cols && is_upper_triangle(&matrix, kept.start) {
        let note = "the rows have no entry below the diagonal, and are read as stored; if the matrix was of type \
                    SBAIJ, which stores half of a symmetric one, convert it to AIJ before writing it";
        request.notes.push(note.into());
    }
    let rhs = rhs.map(|at| {
        let found = objects[at].rows;
        ensure!(request.rows.is_none() || found == rows, "the right-hand side must have {rows} rows, not {found}");
        load(at, request.kept_rows(found)?)
    });
    Ok((matrix, request.excuse_rhs(rhs.transpose())?))
}

fn open<'a>(source: Source<'a>, request: &mut Request<'_>) -> Result<(File<'a>, Vec<Object>)> {
    let index = index_encoding(source.head()).ok_or_else(|| invalid!("this is not a PETSc file"))?;
    let (input, len) = source.into_seekable()?;
    let mut file = File { input, len, index };
    let listing = file.list()?;
    ensure!(!listing.objects.is_empty(), "this PETSc file does not start with a matrix or a vector");
    if let Some(position) = listing.unread_from {
        request.notes.push(format!("passed over all from byte {position}, where another kind of PETSc object starts"));
    }
    Ok((file, listing.objects))
}

/// The type of a file whose objects have scalars of these `sizes`. It is that of the first.
fn element_type(sizes: &[usize], request: &mut Request<'_>) -> Result<ElementType> {
    let scalar_bytes = sizes.first().copied().unwrap_or(size_of::<f64>());
    // PETSc's own complex files end with real vectors. The last object shows nothing, for it may be cut short.
    let has_halves = sizes.iter().rev().skip(1).any(|&bytes| 2 * bytes == scalar_bytes);
    let (element, other) = match (scalar_bytes, request.petsc_scalar) {
        (4, Some(PetscScalar::Complex)) => return Err(invalid!("the scalars have 4 bytes, too few for complex ones")),
        (4, _) => return Ok(ElementType::F32),
        (8, Some(PetscScalar::Real)) => return Ok(ElementType::F64),
        (8, Some(PetscScalar::Complex)) => return Ok(ElementType::C32),
        (16, Some(PetscScalar::Complex)) => return Ok(ElementType::C64),
        (8, None) if has_halves => (ElementType::C32, "f64"),
        (8, None) => (ElementType::F64, "complex f32"),
        (16, None) => (ElementType::C64, "real in quadruple precision"),
        _ => {
            return Err(invalid!(
                "scalars of {scalar_bytes} bytes are then in quadruple precision, which is not read; \
                 write the file with PETSc's option -binary_write_double"
            ));
        }
    };
    request.notes.push(format!(
        "the file does not say whether its scalars are {element} or {other}; took them as {element} \
         (--petsc-scalar real or complex settles it)"
    ));
    Ok(element)
}

/// Names the objects in the order in which PETSc's examples store a system: A, b, and a starting guess.
fn variables(objects: &[Object]) -> Vec<Variable> {
    let mut matrices = 0;
    let mut vectors = 0;
    let variable = |object: &Object| {
        let count = if object.is_vector { &mut vectors } else { &mut matrices };
        *count += 1;
        let name = match (object.is_vector, *count) {
            (false, 1) => "A".into(),
            (false, number) => format!("A{number}"),
            (true, 1) => "b".into(),
            (true, 2) => "x0".into(),
            (true, number) => format!("v{number}"),
        };
        Variable { name, dims: vec![object.rows, object.cols] }
    };
    objects.iter().map(variable).collect()
}

/// The names are not the file's own, so a choice among several objects of one class is worth a word.
fn choice_note(objects: &[Object], chosen: usize, name: &str) -> Option<String> {
    let is_vector = objects[chosen].is_vector;
    let count = |objects: &[Object]| objects.iter().filter(|object| object.is_vector == is_vector).count();
    let class = if is_vector { "vector" } else { "matrix" };
    let (number, all) = (count(&objects[..=chosen]), count(objects));
    (all > 1).then(|| format!("took {class} {number} of {all} as `{name}`"))
}

/// Whether it is sparse, with entries above the diagonal and none below. `first_row` is the file's row that is row 0.
fn is_upper_triangle(matrix: &Matrix, first_row: usize) -> bool {
    let columns = |row| matrix.row_positions(row).map(|(col, _)| col);
    matrix.is_sparse()
        && (0..matrix.rows).all(|row| columns(row).next().is_none_or(|first| first >= first_row + row))
        && (0..matrix.rows).any(|row| columns(row).any(|col| col > first_row + row))
}
