//! The pseudoinverse of a block, by QR factorizations with column pivoting.
//!
//! With MP = QR, and R₁ the rows of R that are above rounding level, M⁺ = P R₁⁺ Q₁ᴴ. If R₁ is square, that is a
//! triangular solve. Otherwise R₁ᴴ is factored in turn, which gives the minimum-norm answer.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::qr::col_pivoting::factor::{qr_in_place, qr_in_place_scratch, recommended_block_size};
use faer::linalg::{householder, temp_mat_scratch, triangular_solve};
use faer::{Conj, Mat, Par};
use rbskm_kernels::Scalar;

use super::tall::Tall;

/// faer pivots on updated column norms that are right to about √ε only, so a negligible pivot can come before a small
/// one that counts. The next factorization puts them in order, and this many are allowed for that.
const MOST_REORDERINGS: usize = 3;

pub(super) fn solve<W: Scalar>(tall: Tall<W>, r: Mat<W>, par: Par) -> Option<Mat<W>> {
    // The first term is the rounding of the factorization, and the second that of single-precision data.
    let (long, short) = (tall.matrix.nrows() as f64, tall.matrix.ncols() as f64);
    let cutoff = (long * f64::EPSILON).max(2.0 * short.sqrt() * tall.epsilon);
    Some(pseudoinverse(tall.matrix, tall.adjoint, r, Rank { cutoff, reorderings: MOST_REORDERINGS }, par))
}

#[derive(Clone, Copy)]
struct Rank {
    /// Pivots up to this fraction of the first count as zero.
    cutoff: f64,
    reorderings: usize,
}

/// M⁺v, or (Mᴴ)⁺v if `adjoint`, for a tall M that is not zero.
fn pseudoinverse<W: Scalar>(mut m: Mat<W>, adjoint: bool, mut v: Mat<W>, rule: Rank, par: Par) -> Mat<W> {
    let (rows, cols) = m.shape();
    let panel = recommended_block_size::<W>(rows, cols);
    let scratch = qr_in_place_scratch::<usize, W>(rows, cols, panel, par, Default::default());
    let mut buffer = MemBuffer::new(scratch.or(temp_mat_scratch::<W>(panel, 1)));
    let stack = MemStack::new(&mut buffer);
    let (mut factors, mut order, mut places) = (Mat::zeros(panel, cols), vec![0usize; cols], vec![0; cols]);
    qr_in_place(m.as_mut(), factors.as_mut(), &mut order, &mut places, par, stack, Default::default());

    let counts = |k: &usize| m[(*k, *k)].modulus() > rule.cutoff * m[(0, 0)].modulus();
    let leading = (0..cols).take_while(counts).count();
    let rank = if rule.reorderings == 0 { leading } else { (0..cols).rfind(counts).map_or(0, |last| last + 1) };
    let through_r = |mut v: Mat<W>| {
        if leading < cols {
            let r_adjoint = Mat::from_fn(cols, rank, |j, i| if i <= j { m[(i, j)].conjugate() } else { W::ZERO });
            let rule = Rank { reorderings: rule.reorderings.saturating_sub(1), ..rule };
            return pseudoinverse(r_adjoint, !adjoint, v, rule, par);
        }
        let r = m.get(..cols, ..);
        match adjoint {
            true => triangular_solve::solve_lower_triangular_in_place(r.adjoint(), v.as_mut(), Par::Seq),
            false => triangular_solve::solve_upper_triangular_in_place(r, v.as_mut(), Par::Seq),
        }
        v
    };

    let (basis, factors) = (m.as_ref(), factors.as_ref());
    if adjoint {
        let mut d = through_r(Mat::from_fn(cols, 1, |k, _| v[(order[k], 0)]));
        d.resize_with(rows, 1, |_, _| W::ZERO);
        let apply_q = householder::apply_block_householder_sequence_on_the_left_in_place_with_conj;
        apply_q(basis, factors, Conj::No, d.as_mut(), Par::Seq, stack);
        d
    } else {
        let apply_q_transposed = householder::apply_block_householder_sequence_transpose_on_the_left_in_place_with_conj;
        apply_q_transposed(basis, factors, Conj::Yes, v.as_mut(), Par::Seq, stack);
        v.truncate(rank, 1);
        let d = through_r(v);
        Mat::from_fn(cols, 1, |j, _| d[(places[j], 0)])
    }
}
