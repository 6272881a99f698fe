//! The command `generate`.

use rbskm_io::{ElementType, Layout, Matrix, Pattern};
use rbskm_problems::{Csr, Scan, System};

use crate::args::{GenerateArgs, Kind};
use crate::exit::require;
use crate::files::Destinations;
use crate::{Exit, Failure, Precision, interrupt};

pub(crate) fn run(args: &GenerateArgs) -> Result<Exit, Failure> {
    require!(args.output.is_some(), "name a file for A with -o");
    require!(args.noise.is_none() || args.rhs.is_some(), "--noise applies to b, which only --rhs writes");
    let is_random = args.noise.is_some() || !matches!(args.kind, Kind::Tomography { .. });
    require!(args.seed.is_none() || is_random, "--seed does not apply: a scan without --noise is not random");
    let mut paths = Destinations::new(&[]);
    let mut destinations = Vec::new();
    for (flag, path) in [("--output", &args.output), ("--rhs", &args.rhs), ("--solution", &args.solution)] {
        destinations.push(path.as_ref().map(|path| paths.matrix(flag, path)).transpose()?);
    }

    let seed = args.seed.unwrap_or(0);
    let mut system = make(&args.kind, seed)?;
    if let Some(level) = args.noise {
        system = system.with_noise(level, seed)?;
    }
    let element = args.precision.unwrap_or(Precision::Double).applied_to(ElementType::F64);
    let converted = matrices(system)?.into_iter().map(|matrix| matrix.convert(element));
    let converted = converted.collect::<Result<Vec<_>, _>>()?;

    interrupt::catch("finishing the files");
    for (destination, matrix) in destinations.iter().zip(&converted) {
        destination.as_ref().map_or(Ok(()), |destination| destination.write_matrix(matrix))?;
    }
    Ok(Exit::Done)
}

fn make(kind: &Kind, seed: u64) -> Result<System, rbskm_problems::Error> {
    use rbskm_problems::{dense_conditioned, gaussian, sparse_rows, sprandn};
    match kind {
        Kind::Gaussian { shape } => gaussian(shape.rows, shape.cols, seed, ..),
        Kind::Conditioned { shape, condition } => dense_conditioned(shape.rows, shape.cols, *condition, seed),
        Kind::Sparse { shape, per_row } => sparse_rows(shape.rows, shape.cols, *per_row, seed, ..),
        Kind::Sprandn { shape, density, condition } => sprandn(shape.rows, shape.cols, *density, *condition, seed),
        Kind::Tomography { size, angles } => Scan::new(*size, *angles)?.system(..),
    }
}

/// A, b and the planted x, without a copy.
pub(crate) fn matrices(system: System) -> Result<[Matrix; 3], Failure> {
    let System { rows, cols, a, x, b, .. } = system;
    let (layout, values) = match a {
        rbskm_problems::Matrix::Dense(values) => (Layout::RowMajor, values),
        rbskm_problems::Matrix::Sparse(Csr { starts, columns, values }) => {
            (Layout::Csr32(Pattern { starts, columns }), values)
        }
    };
    let column = |values: Vec<f64>| Matrix::new(values.len(), 1, Layout::ColumnMajor, values);
    Ok([Matrix::new(rows, cols, layout, values)?, column(b)?, column(x)?])
}
