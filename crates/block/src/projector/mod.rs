//! The step d = A_I⁺ r_I of a named method, exact or approximate.

mod average;
mod cgls;
mod cholesky;
mod qr;
mod tall;
mod touched;

use std::ops::ControlFlow;

use rbskm_kernels::{Row, RowBlock, Scalar, Workers, vector};

pub use self::average::Average;
pub use self::cgls::Cgls;
use self::tall::Tall;
use self::touched::Touched;

/// A way to compute a step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Projection {
    /// The minimum-norm least-squares step, by a complete orthogonal factorization.
    Qr,
    /// Nearly the same step, by a Cholesky factor of the shifted Gram matrix.
    Cholesky,
    /// Some iterations towards that step.
    Cgls(Cgls),
    /// An average of the steps onto the single rows.
    Average(Average),
}

impl Projection {
    /// The bytes that a factor needs for a block that touches `cols` columns, beside the block itself.
    pub fn factor_bytes<T: Scalar>(self, rows: usize, cols: usize) -> f64 {
        let (long, short) = (rows.max(cols) as f64, rows.min(cols) as f64);
        match self {
            Self::Qr | Self::Cholesky if rows > 1 => size_of::<T::Wide>() as f64 * (long + short) * short,
            _ => 0.0,
        }
    }

    /// Roughly how many products with a block take as long as a step. This is counted, never timed.
    pub fn products(self, rows: usize, cols: usize) -> f64 {
        match self {
            Self::Qr | Self::Cholesky => rows.min(cols) as f64,
            Self::Cgls(cgls) => 2.0 * cgls.iterations.min(rows).min(cols) as f64,
            Self::Average(_) => 2.0,
        }
    }
}

/// Why there is no step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// The block and its factor would take this many bytes, which is past the limit.
    TooLarge(f64),
    /// The block holds a NaN or an infinity.
    NotFinite,
}

/// The step d.
#[derive(Debug)]
pub struct Step<'a, T> {
    /// The ascending positions of the values, or `None` if there is a value for every column.
    pub columns: Option<&'a [u32]>,
    /// The entries of d.
    pub values: &'a mut [T],
    /// How often the block was read after the first time.
    pub rereads: usize,
}

/// Computes steps. Those without a factor allocate only when a block is larger than any before it.
pub struct Projector<T> {
    projection: Projection,
    memory_limit: usize,
    touched: Touched<T>,
    work: Work<T>,
}

/// The vectors of a step. `d`, `p` and `s` have an entry for each column of the block, `r` and `q` for each row.
struct Work<T> {
    d: Vec<T>,
    p: Vec<T>,
    s: Vec<T>,
    r: Vec<T>,
    q: Vec<T>,
}

fn zeroed<T: Scalar>(values: &mut Vec<T>, length: usize) -> &mut [T] {
    values.clear();
    values.resize(length, T::ZERO);
    values
}

impl<T: Scalar> Projector<T> {
    /// A projector whose blocks may take `memory_limit` bytes with their factor.
    pub fn new(projection: Projection, memory_limit: usize) -> Self {
        let work = Work { d: vec![], p: vec![], s: vec![], r: vec![], q: vec![] };
        Self { projection, memory_limit, touched: Touched::new(), work }
    }

    /// The step for `block` and its residual `r`. A long CGLS step calls `poll` now and then, and ends if that breaks.
    pub fn project<'a>(
        &'a mut self,
        block: &'a RowBlock<T>,
        r: &[T],
        workers: &mut Workers<T>,
        poll: &mut dyn FnMut() -> ControlFlow<()>,
    ) -> Result<Step<'a, T>, Failure> {
        let Self { projection, memory_limit, touched, work } = self;
        if let ([r], false) = (r, matches!(projection, Projection::Average(Average { length: Some(_), .. }))) {
            return Ok(onto_row(block.row(0), *r, &mut work.d));
        }
        // Vectors over all columns cost an iteration little, unless they are longer than the block itself.
        let has_factor = matches!(projection, Projection::Qr | Projection::Cholesky);
        let (block, columns) = match !block.is_dense() && (has_factor || block.values().len() < block.cols()) {
            true => touched.restrict(block),
            false => (block, None),
        };
        let bytes = size_of_val(block.values()) as f64 + projection.factor_bytes::<T>(block.rows(), block.cols());
        if has_factor && bytes > *memory_limit as f64 {
            return Err(Failure::TooLarge(bytes));
        }
        let d = zeroed(&mut work.d, block.cols());
        let rereads = match *projection {
            _ if block.values().is_empty() => 0,
            Projection::Qr => Tall::solve(block, r, d, &mut workers.team, qr::solve).map(|()| 0)?,
            Projection::Cholesky => Tall::solve(block, r, d, &mut workers.team, cholesky::solve).map(|()| 0)?,
            Projection::Cgls(cgls) => cgls.step(block, r, work, workers, poll),
            Projection::Average(average) => average.step(block, r, work, workers),
        };
        Ok(Step { columns, values: &mut work.d, rereads })
    }
}

/// 1/‖row‖², or zero for a row too small to project onto.
fn inverse_square<T: Scalar>(row: Row<T>) -> f64 {
    let square = vector::square(row.values);
    if square < f64::MIN_POSITIVE { 0.0 } else { 1.0 / square }
}

/// For a single row, every projector gives Kaczmarz's step.
fn onto_row<'a, T: Scalar>(row: Row<'a, T>, r: T, d: &'a mut Vec<T>) -> Step<'a, T> {
    let weight = r.cast::<T::Wide>().times(inverse_square(row));
    d.clear();
    d.extend(row.values.iter().map(|value| (value.conjugate().cast::<T::Wide>() * weight).cast::<T>()));
    Step { columns: row.columns, values: d, rereads: 0 }
}
