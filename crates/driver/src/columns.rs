//! The lengths of the columns, which take the units out of every test and decision.

use std::sync::Arc;

use rbskm_block::precondition::{Ridge, Scaling};
use rbskm_kernels::{Scalar, briefly_vectorized, tally, vector, vectorized};

/// The scaling that gives each column length one. With a ridge the columns are those of A stacked on diag(√ridge).
pub(crate) struct Columns {
    /// Zero for an empty column.
    pub lengths: Arc<Vec<f64>>,
    /// The inverse of each length, or zero.
    pub scale: Vec<f64>,
    pub ridge: Ridge,
    /// The number of columns that are not empty.
    pub used: usize,
    /// The Frobenius norm of the matrix.
    pub norm: f64,
    pub shortest: f64,
    pub longest: f64,
}

impl Columns {
    /// From the squared lengths of the columns of A.
    pub fn new(mut squares: Vec<f64>, ridge: &Ridge) -> Self {
        /// A smaller square has lost digits to underflow.
        const TINY: f64 = f64::MIN_POSITIVE / f64::EPSILON;
        tally::streamed(10 * squares.len());
        if !ridge.is_zero() {
            squares.iter_mut().enumerate().for_each(|(j, square)| *square += ridge.at(j));
        }
        let mut scale = vec![0.0; squares.len()];
        briefly_vectorized(
            #[inline(always)]
            || {
                for (square, scale) in squares.iter_mut().zip(&mut scale) {
                    let is_used = *square > TINY;
                    let length = square.sqrt();
                    *scale = if is_used { length.recip() } else { 0.0 };
                    *square = if is_used { length } else { 0.0 };
                }
            },
        );
        let lengths = squares;
        // Positive numbers are ordered as their bits are, and the largest of integers is found in vectors.
        let largest = |values: &[f64]| {
            f64::from_bits(vectorized(
                #[inline(always)]
                || values.iter().fold(0, |most, value| most.max(value.to_bits() as i64)),
            ) as u64)
        };
        Self {
            used: lengths.iter().filter(|&&length| length > 0.0).count(),
            norm: vector::norm(&lengths),
            shortest: largest(&scale).recip(),
            longest: largest(&lengths),
            lengths: Arc::new(lengths),
            scale,
            ridge: ridge.clone(),
        }
    }

    pub fn scaling(&self) -> Scaling<'_> {
        Scaling { scale: &self.scale, ridge: &self.ridge }
    }

    /// The least of the scaled ridge, over the columns that are not empty.
    pub fn least_ridge(&self) -> f64 {
        match self.ridge {
            Ridge::All(value) => value / self.longest.powi(2).max(f64::MIN_POSITIVE),
            Ridge::Each(_) => (0..self.scale.len()).map(|j| self.scaling().diagonal(j)).fold(1.0, f64::min),
        }
    }

    /// The longest length over the shortest.
    pub fn unevenness(&self) -> f64 {
        (self.longest / self.shortest).max(1.0)
    }

    /// Divides by the lengths. That scales a gradient, and takes a scaled x back to the caller's units.
    pub fn divided<T: Scalar>(&self, v: &[T]) -> Vec<T::Wide> {
        tally::streamed(v.len());
        v.iter().zip(&self.scale).map(|(v, &scale)| v.wide().times(scale)).collect()
    }

    /// The same in place.
    pub fn divide<W: Scalar>(&self, v: &mut [W]) {
        tally::streamed(v.len());
        v.iter_mut().zip(&self.scale).for_each(|(v, &scale)| *v = v.times(scale));
    }

    /// Multiplies by the lengths. That scales an x, and takes a scaled gradient back to the caller's units.
    pub fn multiplied<T: Scalar>(&self, v: &[T]) -> Vec<T::Wide> {
        tally::streamed(v.len());
        v.iter().zip(self.lengths.iter()).map(|(v, &length)| v.wide().times(length)).collect()
    }

    /// The norm of [`Columns::multiplied`].
    pub fn multiplied_norm<T: Scalar>(&self, v: &[T]) -> f64 {
        vector::weighted_square(v, &self.lengths).sqrt()
    }
}
