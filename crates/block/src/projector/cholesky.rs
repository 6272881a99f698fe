//! Nearly the pseudoinverse of a block, by a Cholesky factor of its smaller Gram matrix, shifted to be definite.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::{cholesky_in_place, cholesky_in_place_scratch};
use faer::linalg::cholesky::llt::solve::solve_in_place;
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, Mat, Par};
use rbskm_kernels::Scalar;

use super::tall::Tall;

/// The shift as a fraction of the trace. Some hundred times the Gram matrix's rounding keeps every pivot positive.
const SHIFT: f64 = 1e-13;
/// Rounding the data leaves eigenvalues near ε² where there should be none. The shift is this many times that or more.
const DATA_MARGIN: f64 = 1e3;

pub(super) fn solve<W: Scalar>(tall: Tall<W>, r: Mat<W>, par: Par) -> Option<Mat<W>> {
    let (m, one) = (tall.matrix.as_ref(), W::of(1.0));
    let (size, full) = (m.ncols(), BlockStructure::Rectangular);
    let mut gram = Mat::<W>::zeros(size, size);
    let lower = BlockStructure::TriangularLower;
    triangular::matmul(gram.as_mut(), lower, Accum::Replace, m.adjoint(), full, m, full, one, par);
    let trace: f64 = (0..size).map(|k| gram[(k, k)].re()).sum();
    let shift = trace * SHIFT.max(DATA_MARGIN * tall.epsilon.powi(2));
    (0..size).for_each(|k| gram[(k, k)] += W::of(shift));
    let mut buffer = MemBuffer::new(cholesky_in_place_scratch::<W>(size, par, Default::default()));
    let stack = MemStack::new(&mut buffer);
    cholesky_in_place(gram.as_mut(), Default::default(), par, stack, Default::default()).ok()?;

    let mut inverse = |mut v: Mat<W>| {
        solve_in_place(gram.as_ref(), v.as_mut(), Par::Seq, stack);
        v
    };
    let times = |adjoint: bool, v: Mat<W>| {
        let mut product = Mat::<W>::zeros(if adjoint { size } else { m.nrows() }, 1);
        match adjoint {
            true => matmul(product.as_mut(), Accum::Replace, m.adjoint(), v.as_ref(), one, Par::Seq),
            false => matmul(product.as_mut(), Accum::Replace, m, v.as_ref(), one, Par::Seq),
        }
        product
    };
    // The factor of a rank-deficient block amplifies rounding into the null space, where no later step would remove
    // it. So the first answer is projected onto the block's rows.
    Some(if tall.adjoint {
        let d = times(false, inverse(r));
        times(false, inverse(times(true, d)))
    } else {
        let d = inverse(times(true, r));
        times(true, times(false, inverse(d)))
    })
}
