//! Conjugate gradients for the least-squares problem of a block. From zero, they tend to its shortest solution.

use std::ops::ControlFlow;

use rbskm_kernels::{Pass, RowBlock, Rows, Scalar, Start, Workers, vector};

use super::{Work, zeroed};

/// A step of fewer iterations is too short to be worth interrupting.
const ITERATIONS_PER_POLL: usize = 32;

/// When CGLS ends a step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cgls {
    /// After this many iterations.
    pub iterations: usize,
    /// When the gradient has fallen by this factor, or to rounding level.
    pub tolerance: f64,
}

impl Cgls {
    /// Adds the step to `work.d`. Returns how often it read the block after the first time.
    pub(super) fn step<T: Scalar>(
        self,
        block: &RowBlock<T>,
        residual: &[T],
        work: &mut Work<T>,
        workers: &mut Workers<T>,
        poll: &mut dyn FnMut() -> ControlFlow<()>,
    ) -> usize {
        let a = Rows::of_block(block);
        let (p, s) = (zeroed(&mut work.p, a.cols()), zeroed(&mut work.s, a.cols()));
        let (r, q) = (zeroed(&mut work.r, a.rows()), zeroed(&mut work.q, a.rows()));
        r.copy_from_slice(residual);
        let mut sums = a.pass(workers, Pass { measure_matrix: true, ..Pass::new(Start::From(r), None).gradient(s) });
        let (mut square, mut before, mut rereads) = (vector::square(s), f64::INFINITY, 0);
        let (enough, rounding) = (self.tolerance.max(T::EPSILON).powi(2) * square, T::EPSILON.powi(2) * sums.matrix);
        for iteration in 1..=self.iterations {
            // Iterating on a gradient that is all rounding would run off into the null space.
            if square <= enough.max(rounding * sums.residual) {
                break;
            }
            vector::xpay(s, square / before, p);
            let length = square / a.pass(workers, Pass::new(Start::Zero, Some(p)).residual(q)).residual;
            rereads += 1;
            if !length.is_finite() {
                break;
            }
            vector::axpy(length, p, &mut work.d);
            if iteration == self.iterations || iteration.is_multiple_of(ITERATIONS_PER_POLL) && poll().is_break() {
                break;
            }
            // The pass left q = −Ap.
            vector::axpy(length, q, r);
            sums = a.pass(workers, Pass::new(Start::From(r), None).gradient(s));
            (before, square, rereads) = (square, vector::square(s), rereads + 1);
        }
        rereads
    }
}
