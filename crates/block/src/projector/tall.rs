//! A block in the form in which it is factored.

use faer::{Mat, Par};
use rbskm_kernels::{RowBlock, Scalar, Team, vector};

use super::Failure;

/// Nanoseconds for each of the long·short² multiply-adds of a factorization.
const FACTOR_COST: f64 = 0.05;

/// A block or its adjoint, whichever has at least as many rows as columns, dense and in double precision.
pub(super) struct Tall<W> {
    pub matrix: Mat<W>,
    /// Whether the block is the adjoint of `matrix`.
    pub adjoint: bool,
    /// The rounding of the data, which may be coarser than that of `W`.
    pub epsilon: f64,
}

/// Applies the block's pseudoinverse to a column.
type Solve<W> = fn(Tall<W>, Mat<W>, Par) -> Option<Mat<W>>;

impl<W: Scalar> Tall<W> {
    /// Sets the zero vector `d` to what `solve` makes of `block` and `r`.
    pub fn solve<T: Scalar<Wide = W>>(
        block: &RowBlock<T>,
        r: &[T],
        d: &mut [T],
        team: &mut Team,
        solve: Solve<W>,
    ) -> Result<(), Failure> {
        let largest = vector::largest(block.values()).map_err(|_| Failure::NotFinite)?;
        if largest < f64::MIN_POSITIVE {
            return Ok(());
        }
        // The rows of a block may all be far smaller than the rest of A. A power of two changes no digit.
        let scale = (-largest.log2().floor()).exp2();
        let adjoint = block.rows() < block.cols();
        let (long, short) = (block.rows().max(block.cols()), block.rows().min(block.cols()));
        let mut matrix = Mat::<W>::zeros(long, short);
        for (i, row) in block.iter().enumerate() {
            let entries = row.entries().map(|(j, value)| (j, value.cast::<W>().times(scale)));
            match adjoint {
                true => entries.for_each(|(j, value)| matrix[(j, i)] = value.conjugate()),
                false => entries.for_each(|(j, value)| matrix[(i, j)] = value),
            }
        }
        let (tall, r) = (Self { matrix, adjoint, epsilon: T::EPSILON }, Mat::from_fn(r.len(), 1, |i, _| r[i].cast()));
        let cost = FACTOR_COST * long as f64 * (short as f64).powi(2);
        let step = team.with_faer(cost, |par| solve(tall, r, par)).ok_or(Failure::NotFinite)?;
        d.iter_mut().zip(step.col_as_slice(0)).for_each(|(d, step)| *d = step.times(scale).cast());
        Ok(())
    }
}
