//! The pseudoinverse-free step of the paper's Remark 2: d = α Σ wᵢ (rᵢ/‖aᵢ‖²) aᵢᴴ, with weights that sum to 1.

use rbskm_kernels::{Pass, RowBlock, Rows, Scalar, Start, Workers, vector};

use super::{Work, inverse_square};

/// The weights and the length of an averaged step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Average {
    /// Whether wᵢ is in proportion to ‖aᵢ‖². Otherwise all rows that are not empty weigh the same.
    pub by_row_norm: bool,
    /// α, or `None` for the length that brings x nearest to the block's solutions.
    pub length: Option<f64>,
}

impl Average {
    /// Puts the step in `work.d`. Returns how often it read the block after the first time.
    pub(super) fn step<T: Scalar>(
        self,
        block: &RowBlock<T>,
        r: &[T],
        work: &mut Work<T>,
        workers: &mut Workers<T>,
    ) -> usize {
        let (y, mut total_weight) = (&mut work.r, 0.0);
        y.clear();
        for (row, r) in block.iter().zip(r) {
            let (weight, factor) = match (inverse_square(row), self.by_row_norm) {
                (0.0, _) => (0.0, 0.0),
                (inverse, true) => (1.0 / inverse, 1.0),
                (inverse, false) => (1.0, inverse),
            };
            total_weight += weight;
            y.push(r.times(factor));
        }
        Rows::of_block(block).pass(workers, Pass::new(Start::From(y), None).gradient(&mut work.d));
        let square = vector::square(&work.d);
        if square > 0.0 {
            // For any solution x* of the block, ⟨x* − x, A_Iᴴy⟩ = ⟨r, y⟩.
            let length = self.length.map_or_else(|| vector::dot(y, r) / square, |length| length / total_weight);
            vector::scale(length, &mut work.d);
        }
        1
    }
}
