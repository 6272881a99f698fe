//! A dense triangular factor, from Cholesky or from QR.

use rbskm_kernels::{Scalar, Simd};

use crate::precondition::{NullSpace, Preconditioner, Shape};

/// L with M = PLLᴴPᴴ for a permutation P.
pub struct Triangle<W> {
    pub(super) name: &'static str,
    pub(super) shape: Shape,
    /// By columns. The diagonal is real, and what lies above it means nothing.
    pub(super) lower: Vec<W>,
    /// The column of G that each column of L stands for.
    pub(super) order: Vec<usize>,
    pub(super) grounded: Vec<usize>,
}

impl<W: Scalar> Triangle<W> {
    /// Of columns in their own order, none of which is grounded.
    pub(super) fn new(name: &'static str, lower: Vec<W>, shape: Shape) -> Self {
        Self { name, shape, lower, order: (0..shape.cols).collect(), grounded: Vec::new() }
    }

    /// v ← LLᴴv.
    pub(super) fn multiply(&self, v: &mut [W]) {
        let kernels = W::kernels(Simd::best());
        let columns = self.lower.chunks_exact(v.len()).enumerate();
        for (j, column) in columns.clone() {
            v[j] = kernels.dot(&column[j..], &v[j..]);
        }
        for (j, column) in columns.rev() {
            let weight = std::mem::replace(&mut v[j], W::ZERO);
            kernels.axpy(weight, &column[j..], &mut v[j..]);
        }
    }
}

impl<W: Scalar> Preconditioner<W> for Triangle<W> {
    fn name(&self) -> &'static str {
        self.name
    }

    fn solve(&mut self, v: &mut [W]) {
        let kernels = W::kernels(Simd::best());
        let mut y: Vec<W> = self.order.iter().map(|&j| v[j]).collect();
        let columns = self.lower.chunks_exact(v.len()).enumerate();
        // Leading zeros stay zero. For a null vector they are all entries before its grounded column.
        let zeros = y.iter().take_while(|&&entry| entry == W::ZERO).count();
        for (j, column) in columns.clone().skip(zeros) {
            y[j] = y[j].times(column[j].re().recip());
            kernels.axpy(-y[j], &column[j + 1..], &mut y[j + 1..]);
        }
        for (j, column) in columns.rev() {
            y[j] = (y[j] - kernels.dot(&column[j + 1..], &y[j + 1..])).times(column[j].re().recip());
        }
        self.order.iter().zip(y).for_each(|(&j, solved)| v[j] = solved);
    }

    fn cost(&self) -> f64 {
        self.shape.solve_cost()
    }

    fn null_space(&self) -> NullSpace<'_, W> {
        NullSpace::Grounded(&self.grounded)
    }
}
