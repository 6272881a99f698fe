//! The command `generate`.

use std::ops::Range;

use rbskm_io::{ElementType, Layout, Matrix, Pattern};
use rbskm_problems::{Csr, Scan, System};

use crate::args::{GenerateArgs, Kind};
use crate::exit::require;
use crate::files::Destinations;
use crate::{Exit, Failure, Precision, interrupt};

pub(crate) fn run(args: &GenerateArgs) -> Result<Exit, Failure> {
    require!(args.output.is_some(), "name a file for A with -o");
    require!(args.noise.is_none() || args.rhs.is_some(), "--noise applies to b, which only --rhs writes");
    let seed = seed(args)?;
    let mut paths = Destinations::new(&[]);
    let mut destinations = Vec::new();
    for (flag, path) in [("--output", &args.output), ("--rhs", &args.rhs), ("--solution", &args.solution)] {
        destinations.push(path.as_ref().map(|path| paths.matrix(flag, path)).transpose()?);
    }

    let mut system = make(&args.kind, seed, None)?.0;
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

/// The seed, which must have a use if it is given.
pub(crate) fn seed(args: &GenerateArgs) -> Result<u64, Failure> {
    let is_random = args.noise.is_some() || !matches!(args.kind, Kind::Tomography { .. });
    require!(args.seed.is_none() || is_random, "--seed does not apply: a scan without --noise is not random");
    Ok(args.seed.unwrap_or(0))
}

/// The system, or the rows that `share` picks from the number of all. Returns that number too.
pub(crate) fn make(
    kind: &Kind,
    seed: u64,
    share: Option<&dyn Fn(usize) -> Range<usize>>,
) -> Result<(System, usize), Failure> {
    use rbskm_problems::{dense_conditioned, gaussian, grid, panel, ratings, sparse_rows, spline, sprandn, table};
    let part = |rows| share.map_or(0..rows, |share| share(rows));
    let is_by_rows = matches!(kind, Kind::Gaussian { .. } | Kind::Sparse { .. } | Kind::Tomography { .. });
    require!(is_by_rows || share.is_none(), "only gaussian, sparse and tomography systems can be made in parts");
    let whole = |system: System| {
        let rows = system.rows;
        (system, rows)
    };
    Ok(match kind {
        Kind::Gaussian { shape } => (gaussian(shape.rows, shape.cols, seed, part(shape.rows))?, shape.rows),
        Kind::Conditioned { shape, condition } => whole(dense_conditioned(shape.rows, shape.cols, *condition, seed)?),
        Kind::Sparse { shape, per_row } => {
            (sparse_rows(shape.rows, shape.cols, *per_row, seed, part(shape.rows))?, shape.rows)
        }
        Kind::Sprandn { shape, density, condition } => {
            whole(sprandn(shape.rows, shape.cols, *density, *condition, seed)?)
        }
        Kind::Table { rows, covariates, levels } => whole(table(*rows, *covariates, *levels, seed)?),
        Kind::Panel { people, firms, years, covariates } => whole(panel(*people, *firms, *years, *covariates, seed)?),
        Kind::Ratings { rows, users, items } => whole(ratings(*rows, *users, *items, seed)?),
        Kind::Grid { sides } => whole(grid(sides, seed)?),
        Kind::Spline { points, knots } => whole(spline(*points, *knots, seed)?),
        Kind::Tomography { size, angles } => {
            let scan = Scan::new(*size, *angles)?;
            (scan.system(part(scan.rows()))?, scan.rows())
        }
    })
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
