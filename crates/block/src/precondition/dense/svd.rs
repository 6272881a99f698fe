//! The truncated singular value decomposition, for a caller who says which singular values count as zero.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::svd::ComputeSvdVectors::{No, Thin};
use faer::linalg::svd::{SvdParams, svd, svd_scratch};
use faer::{Auto, ColMut, MatMut, MatRef, Par};
use rbskm_kernels::{Scalar, Simd, vector};

use super::triangle::Triangle;
use crate::precondition::{Context, NullSpace, Preconditioner, Shape};

/// M⁻¹ = Σ vvᴴ/σ² over the singular values σ that are kept.
pub struct Truncated<W> {
    shape: Shape,
    /// The right singular vectors v, those that are kept first.
    vectors: Vec<Vec<W>>,
    /// The σ that are kept.
    values: Vec<f64>,
}

impl<W: Scalar<Wide = W>> Truncated<W> {
    /// Keeps the singular values of the `factor` of [`qr`](super::qr) that exceed `rank_tol` times the largest. `None`
    /// if the iteration for them fails.
    pub fn new(factor: &Triangle<W>, rank_tol: f64, context: &mut Context) -> Option<Self> {
        let n = factor.shape.cols;
        let mut found = vec![W::ZERO; n + n * n];
        // All ranks need the same bits, so they get rank 0's.
        if context.ranks.rank() == 0 {
            let (values, vectors) = found.split_at_mut(n);
            let lower = MatRef::from_column_major_slice(&factor.lower, n, n);
            let vectors = MatMut::from_column_major_slice_mut(vectors, n, n);
            // faer's divide and conquer loses digits where many singular values are zero, so this is QR iteration.
            let params = SvdParams { recursion_threshold: usize::MAX, ..Auto::<W>::auto() }.into();
            let mut memory = MemBuffer::new(svd_scratch::<W>(n, n, Thin, No, Par::Seq, params));
            let diagonal = ColMut::from_slice_mut(values).as_diagonal_mut();
            if svd(lower, diagonal, Some(vectors), None, Par::Seq, MemStack::new(&mut memory), params).is_err() {
                values[0] = W::of(f64::NAN);
            }
        }
        context.ranks.sum(vector::parts_mut(&mut found));
        let (values, vectors) = found.split_at(n);
        let cutoff = rank_tol * values[0].re();
        cutoff.is_finite().then(|| Self {
            shape: factor.shape,
            vectors: vectors.chunks_exact(n).map(<[W]>::to_vec).collect(),
            values: values.iter().map(|value| value.re()).take_while(|&value| value > cutoff).collect(),
        })
    }
}

impl<W: Scalar> Preconditioner<W> for Truncated<W> {
    fn name(&self) -> &'static str {
        "svd"
    }

    fn solve(&mut self, v: &mut [W]) {
        let kernels = W::kernels(Simd::best());
        let given = v.to_vec();
        v.fill(W::ZERO);
        for (vector, value) in self.vectors.iter().zip(&self.values) {
            kernels.axpy(kernels.dot(vector, &given).times(value.powi(-2)), vector, v);
        }
    }

    fn cost(&self) -> f64 {
        2.0 * self.shape.solve_cost()
    }

    fn null_space(&self) -> NullSpace<'_, W> {
        NullSpace::Basis(&self.vectors[self.values.len()..])
    }
}
