//! Choosing the matrix and the right-hand side among the members of a .npz file.

use std::ops::Range;

use super::archive::Archive;
use super::{locate, sparse};
use crate::balance::Part;
use crate::error::{Result, ensure};
use crate::mapped::Located;
use crate::matrix::Matrix;
use crate::request::{Found, RHS, Request};
use crate::source::Source;
use crate::variables::{Variable, choose};

/// The name under which SciPy's sparse matrix, which is spread over several members, is offered.
const SPARSE_NAME: &str = "A";

/// A variable that was chosen.
struct Member {
    variable: Variable,
    is_sparse: bool,
}

impl Member {
    fn shape(&self) -> Result<(usize, usize)> {
        self.variable.shape().map_err(|error| error.in_variable(&self.variable.name))
    }

    /// Reads the rows `kept`, or else all.
    fn load(&self, archive: &mut Archive<'_>, kept: Option<Range<usize>>) -> Result<Matrix> {
        match (self.is_sparse, kept) {
            (true, None) => sparse::read(archive),
            (true, Some(kept)) => sparse::read_rows(archive, self.shape()?, kept),
            (false, None) => archive.dense(&self.variable.name),
            (false, Some(kept)) => archive.dense_rows(&self.variable.name, kept),
        }
    }
}

/// An archive with its matrix, and any right-hand side.
struct Chosen<'a> {
    archive: Archive<'a>,
    main: Member,
    rhs: Option<Member>,
}

impl Chosen<'_> {
    /// The rows of the matrix that are asked for, unless that is all of it.
    fn kept(&self, request: &Request<'_>) -> Result<Option<Range<usize>>> {
        request.rows.as_ref().map(|_| request.kept_rows(self.main.shape()?.0)).transpose()
    }

    fn load_rhs(&mut self, request: &Request<'_>) -> Result<Option<Matrix>> {
        let kept = self.kept(request)?;
        let Some(rhs) = &self.rhs else { return Ok(None) };
        let rows = self.main.shape()?.0;
        let loaded = match kept {
            // It may be stored as a row.
            Some(kept) if rhs.is_sparse || rhs.shape()?.0 != rows => {
                rhs.load(&mut self.archive, None)?.into_vectors(RHS, rows)?.dense_rows(kept)
            }
            kept => rhs.load(&mut self.archive, kept),
        };
        loaded.map(Some)
    }
}

pub(crate) fn npz_shape(source: Source<'_>, request: &mut Request<'_>) -> Result<(usize, usize)> {
    open(source, request)?.main.shape()
}

/// `None` unless the matrix is in compressed rows.
pub(crate) fn balanced_npz_rows(
    source: Source<'_>,
    request: &mut Request<'_>,
    part: Part,
) -> Result<Option<Range<usize>>> {
    let Chosen { mut archive, main, .. } = open(source, request)?;
    let is_csr = main.is_sparse && archive.word("format")? == b"csr";
    is_csr.then(|| sparse::balanced_rows(&mut archive, main.shape()?.0, part)).transpose()
}

pub(crate) fn read_npz(source: Source<'_>, request: &mut Request<'_>) -> Result<Found> {
    let mut chosen = open(source, request)?;
    let kept = chosen.kept(request)?;
    Ok((chosen.main.load(&mut chosen.archive, kept)?, chosen.load_rhs(request)?))
}

/// Finds the matrix, and loads only the right-hand side.
pub(crate) fn locate_npz(source: Source<'_>, request: &mut Request<'_>) -> Result<(Located, Option<Matrix>)> {
    let mut chosen = open(source, request)?;
    let located = match chosen.main.is_sparse {
        true => locate::sparse_members(&mut chosen.archive),
        false => locate::dense_member(&mut chosen.archive, &chosen.main.variable.name),
    };
    Ok((located?, chosen.load_rhs(request)?))
}

fn open<'a>(source: Source<'a>, request: &mut Request<'_>) -> Result<Chosen<'a>> {
    let mut archive = Archive::new(source)?;
    let files = archive.files();
    let workbook = files.iter().any(|file| file.starts_with("xl/") || file == "content.xml");
    ensure!(!workbook, "spreadsheet workbooks are not read; save the sheet as CSV");
    let names: Vec<&str> = files.iter().filter_map(|file| file.strip_suffix(".npy")).collect();
    ensure!(!names.is_empty(), "this zip archive holds no .npy array; unpack it and name the matrix file inside");

    let mut variables = Vec::new();
    let is_sparse = ["format", "shape", "data"].iter().all(|name| names.contains(name));
    if is_sparse {
        variables.push(Variable { name: SPARSE_NAME.into(), dims: sparse::dims(&mut archive)? });
    }
    let mut unreadable = None;
    for name in names.into_iter().filter(|name| !is_sparse || !sparse::MEMBERS.contains(name)) {
        let header = archive.header(name)?;
        match header.numeric() {
            Ok(_) => variables.push(Variable { name: name.into(), dims: header.dims }),
            // Passing over a pickled matrix in silence would make its right-hand side the only array.
            Err(error) if name == "A" && request.variable.is_none() => return Err(error.in_variable(name)),
            Err(error) => unreadable = Some(error.in_variable(name)),
        }
    }
    match unreadable {
        Some(error) if variables.is_empty() => return Err(error),
        // The only array is taken without a word, and may not be the one that was meant.
        Some(error) if variables.len() == 1 => request.notes.push(format!("passed over the {error}")),
        _ => {}
    }

    let (main, rhs) = choose(&variables, request)?;
    let member = |at: usize| Member { variable: variables[at].clone(), is_sparse: is_sparse && at == 0 };
    Ok(Chosen { archive, main: member(main), rhs: rhs.map(member) })
}
