//! The lengths of the columns, which take the units out of every test and decision.

use rbskm_block::precondition::Scaling;
use rbskm_kernels::{Scalar, vector};

/// The scaling that gives each column length one. With a ridge the columns are those of A stacked on √ridge·I.
pub(crate) struct Columns {
    /// Zero for an empty column.
    pub lengths: Vec<f64>,
    /// The inverse of each length, or zero.
    pub scale: Vec<f64>,
    /// The scaled ridge, or one for an empty column.
    pub diagonal: Vec<f64>,
    /// The number of columns that are not empty.
    pub used: usize,
    /// The Frobenius norm of the matrix.
    pub norm: f64,
    pub shortest: f64,
    pub longest: f64,
}

impl Columns {
    /// From the squared lengths of the columns of A.
    pub fn new(mut squares: Vec<f64>, ridge: f64) -> Self {
        /// A smaller square has lost digits to underflow.
        const TINY: f64 = f64::MIN_POSITIVE / f64::EPSILON;
        let mut columns = Self {
            lengths: Vec::new(),
            scale: Vec::new(),
            diagonal: Vec::new(),
            used: 0,
            norm: 0.0,
            shortest: f64::INFINITY,
            longest: 0.0,
        };
        squares
            .iter_mut()
            .for_each(|square| *square = if *square + ridge > TINY { *square + ridge } else { 0.0 }.sqrt());
        for &length in squares.iter().filter(|&&length| length > 0.0) {
            columns.used += 1;
            columns.shortest = if length < columns.shortest { length } else { columns.shortest };
            columns.longest = if length > columns.longest { length } else { columns.longest };
        }
        columns.norm = vector::norm(&squares);
        columns.scale = squares.iter().map(|&length| if length > 0.0 { length.recip() } else { 0.0 }).collect();
        columns.diagonal =
            columns.scale.iter().map(|&scale| if scale > 0.0 { ridge * scale * scale } else { 1.0 }).collect();
        Self { lengths: squares, ..columns }
    }

    pub fn scaling(&self) -> Scaling<'_> {
        Scaling { scale: &self.scale, diagonal: &self.diagonal }
    }

    /// The longest length over the shortest.
    pub fn unevenness(&self) -> f64 {
        (self.longest / self.shortest).max(1.0)
    }

    /// Divides by the lengths. That scales a gradient, and takes a scaled x back to the caller's units.
    pub fn divided<T: Scalar>(&self, v: &[T]) -> Vec<T::Wide> {
        v.iter().zip(&self.scale).map(|(v, &scale)| v.wide().times(scale)).collect()
    }

    /// Multiplies by the lengths. That scales an x, and takes a scaled gradient back to the caller's units.
    pub fn multiplied<T: Scalar>(&self, v: &[T]) -> Vec<T::Wide> {
        v.iter().zip(&self.lengths).map(|(v, &length)| v.wide().times(length)).collect()
    }

    /// The norm of [`Columns::multiplied`].
    pub fn multiplied_norm<T: Scalar>(&self, v: &[T]) -> f64 {
        vector::weighted_square(v, &self.lengths).sqrt()
    }
}
