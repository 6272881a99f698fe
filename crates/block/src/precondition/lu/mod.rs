//! LU factors of a square matrix, which unlike a Gram matrix do not square its condition number.
//!
//! Scaling its rows or its columns does not change the solution of a nonsingular system, so both are equilibrated.

mod dense;
mod sparse;
mod symmetric;

use rbskm_kernels::{Rows, Scalar};

pub use self::sparse::Analysis;
pub use self::symmetric::Symmetric;
use super::{Context, largest_eigenpair};

/// A factor of a matrix E. LU factors its transpose, which is how rows look to code that reads columns.
trait Factor<W>: Send {
    /// v ← E⁻¹v.
    fn solve(&mut self, v: &mut [W]);
    /// v ← E⁻ᴴv.
    fn solve_adjoint(&mut self, v: &mut [W]);
}

/// The scales for which E = diag(rows)·A·diag(cols) has rows and columns of about length one.
pub struct Equilibration {
    rows: Vec<f64>,
    cols: Vec<f64>,
}

/// The power of two nearest 1/√`square` from below, or zero if that is out of range.
fn inverse_length(square: f64) -> f64 {
    const EXPONENT: u64 = 0x7ff << 52;
    if square.is_normal() { f64::from_bits(square.sqrt().recip().to_bits() & EXPONENT) } else { 0.0 }
}

impl Equilibration {
    /// Scales the rows of `a` once its columns are scaled by `first`, and then the columns again.
    pub fn new<T: Scalar>(a: &Rows<T>, first: &[f64]) -> Self {
        let mut rows = Vec::with_capacity(a.rows());
        let mut squares = vec![0.0; a.cols()];
        a.for_each_piece(0..a.rows(), |_, piece| {
            for row in piece.iter() {
                let scale = inverse_length(row.weighted_square(first));
                match row.columns {
                    Some(_) => row.entries().for_each(|(j, value)| squares[j] += value.square() * scale * scale),
                    None => squares.iter_mut().zip(row.values).for_each(|(sum, a)| *sum += a.square() * scale * scale),
                }
                rows.push(scale);
            }
        });
        Self { rows, cols: squares.into_iter().map(inverse_length).collect() }
    }

    fn entry<T: Scalar>(&self, i: usize, j: usize, value: T) -> T::Wide {
        value.wide().times(self.rows[i] * self.cols[j])
    }
}

/// An LU factor with partial pivoting.
pub struct Lu<W> {
    name: &'static str,
    factor: Box<dyn Factor<W>>,
    scales: Equilibration,
    /// ‖E⁻¹‖, which is about the condition number of E.
    inverse_norm: f64,
}

impl<W: Scalar> Lu<W> {
    /// Factors `a` as a dense matrix, or as a sparse one if there is an `analysis`. `None` if E has a singular value
    /// below `rank_tol`, or if memory runs out.
    pub fn new<T: Scalar<Wide = W>>(
        a: &Rows<T>,
        analysis: Option<&Analysis>,
        scales: Equilibration,
        rank_tol: f64,
        context: &mut Context,
    ) -> Option<Self> {
        if scales.rows.contains(&0.0) || scales.cols.contains(&0.0) {
            return None;
        }
        let (name, factor): (_, Box<dyn Factor<W>>) = match analysis {
            Some(analysis) => ("sparse lu", Box::new(analysis.factor(a, &scales, context.team)?)),
            None => ("lu", Box::new(dense::Dense::new(a, &scales, context.team))),
        };
        Self::checked(name, factor, scales, rank_tol)
    }

    fn checked(
        name: &'static str,
        mut factor: Box<dyn Factor<W>>,
        scales: Equilibration,
        rank_tol: f64,
    ) -> Option<Self> {
        let inverse = largest_eigenpair(scales.cols.len(), |v| {
            factor.solve_adjoint(v);
            factor.solve(v);
        });
        let inverse_norm = inverse.value.sqrt();
        (inverse_norm * rank_tol < 1.0).then_some(Self { name, factor, scales, inverse_norm })
    }

    /// For the report.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// v ← A⁻¹v.
    pub fn solve(&mut self, v: &mut [W]) {
        v.iter_mut().zip(&self.scales.rows).for_each(|(v, &scale)| *v = v.times(scale));
        self.factor.solve(v);
        v.iter_mut().zip(&self.scales.cols).for_each(|(v, &scale)| *v = v.times(scale));
    }

    /// About the most that `x` moves if E changes by a matrix of norm one.
    pub fn sensitivity<T: Scalar>(&self, x: &[T]) -> f64 {
        let scaled: f64 = x.iter().zip(&self.scales.cols).map(|(x, scale)| x.square() / (scale * scale)).sum();
        self.scales.cols.iter().copied().fold(0.0, f64::max) * self.inverse_norm * scaled.sqrt()
    }
}
