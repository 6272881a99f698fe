//! The lengths of the columns, which take the units out of every test and decision.

use rbskm_block::precondition::Scaling;
use rbskm_kernels::Scalar;

/// The scaling that gives each column length one. With a ridge the columns are those of A stacked on √ridge·I.
pub(crate) struct Columns {
    /// The inverse of each length, or zero for an empty column.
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
        squares.iter_mut().for_each(|square| *square += ridge);
        let used = || squares.iter().copied().filter(|&square| square > TINY);
        Self {
            scale: squares.iter().map(|&square| if square > TINY { square.sqrt().recip() } else { 0.0 }).collect(),
            diagonal: squares.iter().map(|&square| if square > TINY { ridge / square } else { 1.0 }).collect(),
            used: used().count(),
            norm: used().sum::<f64>().sqrt(),
            shortest: used().fold(f64::INFINITY, f64::min).sqrt(),
            longest: used().fold(0.0, f64::max).sqrt(),
        }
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
        v.iter().zip(&self.scale).map(|(v, &scale)| v.wide().times(length(scale))).collect()
    }

    /// The norm of [`Columns::multiplied`].
    pub fn multiplied_norm<T: Scalar>(&self, v: &[T]) -> f64 {
        v.iter().zip(&self.scale).map(|(v, &scale)| v.square() * length(scale).powi(2)).sum::<f64>().sqrt()
    }
}

fn length(scale: f64) -> f64 {
    if scale > 0.0 { scale.recip() } else { 0.0 }
}
