//! Choosing the matrix and the right-hand side among the members of a .npz file.

use super::archive::Archive;
use super::sparse;
use crate::error::{Result, ensure};
use crate::request::{Found, Request};
use crate::source::Source;
use crate::variables::{Variable, choose};

/// The name under which SciPy's sparse matrix, which is spread over several members, is offered.
const SPARSE_NAME: &str = "A";

pub(crate) fn read_npz(source: Source<'_>, request: &mut Request<'_>) -> Result<Found> {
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
    let mut load = |at: usize| match at {
        0 if is_sparse => sparse::read(&mut archive),
        _ => archive.dense(&variables[at].name),
    };
    Ok((load(main)?, rhs.map(load).transpose()?))
}
