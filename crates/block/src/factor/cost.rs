//! What factors cost, counted in nanoseconds of one thread. Only ratios of these to each other and to passes matter.

use rbskm_kernels::Scalar;

/// A real multiplication or addition in a large matrix product.
const FLOP: f64 = 0.017;
/// A multiply-add through an index.
const SCATTERED: f64 = 0.8;
/// An element that is copied, cleared or streamed from cache.
const STREAMED: f64 = 0.3;

/// Each entry of a sparse factor, apart from its arithmetic.
const SPARSE_FACTOR_ENTRY: f64 = 12.0;
/// A sparse QR factor by rotations takes about this many times its Cholesky arithmetic at the scattered rate.
const ROTATIONS: f64 = 3.0;

/// Up to this many columns, a sparse Gram matrix is ordered on a bitmap of its pattern.
pub(super) const BITMAP_COLS: usize = 2048;

/// The size of a set of rows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    /// The number of rows.
    pub rows: usize,
    /// The number of columns.
    pub cols: usize,
    /// The mean number of stored entries in a row.
    pub row_entries: f64,
    /// Whether the entries are complex.
    pub is_complex: bool,
}

impl Shape {
    fn flop(&self) -> f64 {
        if self.is_complex { 4.0 * FLOP } else { FLOP }
    }

    fn element_bytes(&self) -> f64 {
        if self.is_complex { 16.0 } else { 8.0 }
    }

    /// Adding one row to a dense Gram matrix as part of a matrix product.
    pub(super) fn dense_row_cost(&self) -> f64 {
        let n = self.cols as f64;
        n * n * self.flop() + 3.0 * n * STREAMED
    }

    /// Adding a row of `entries` entries to a dense Gram matrix one product at a time.
    pub(super) fn scattered_row_cost(entries: f64) -> f64 {
        (entries * (entries + 8.0) / 2.0 + 12.0) * SCATTERED
    }

    /// Forming the dense Gram matrix.
    pub fn gram_cost(&self) -> f64 {
        self.rows as f64 * self.dense_row_cost().min(Self::scattered_row_cost(self.row_entries))
    }

    /// Factoring the dense Gram matrix.
    pub fn cholesky_cost(&self) -> f64 {
        let n = self.cols as f64;
        n * n * (n * self.flop() / 2.0 + 8.0 * STREAMED)
    }

    /// A solve with a dense factor.
    pub fn solve_cost(&self) -> f64 {
        let n = self.cols as f64;
        n * (n * STREAMED * self.element_bytes() / 16.0 + 30.0)
    }

    /// A dense QR factor, whose narrow products run at half the speed.
    pub(super) fn qr_cost(&self) -> f64 {
        4.0 * self.rows as f64 * self.dense_row_cost()
    }

    /// The memory of a dense factor, of its Gram matrix, and of the panels that it is made from.
    pub fn dense_bytes(&self) -> f64 {
        self.cols as f64
            * (3 * self.cols / 2 + 2 * super::gram::PANEL_ROWS.min(self.rows)) as f64
            * self.element_bytes()
    }

    /// At most this many entries in one triangle of the sparse Gram matrix, if the rows are about equally long.
    fn gram_entries(&self) -> f64 {
        (self.rows as f64 * self.row_entries.powi(2) / 2.0).min((self.cols as f64).powi(2) / 2.0)
    }

    /// Forming the sparse Gram matrix.
    pub fn forming_cost(&self) -> f64 {
        3.0 * self.rows as f64 * Self::scattered_row_cost(self.row_entries)
    }

    /// Forming and ordering the sparse Gram matrix, after which the cost of its factor is known.
    pub fn analysis_cost(&self) -> f64 {
        self.forming_cost() + ordering(self.gram_entries(), self.cols)
    }

    /// The memory of the two copies of the rows that an analysis makes.
    pub fn analysis_bytes(&self) -> f64 {
        2.0 * self.rows as f64 * (self.row_entries * (self.element_bytes() + 4.0) + 4.0)
    }
}

/// Ordering a sparse Gram matrix, with its symbolic factor. An entry is visited more often in a larger matrix.
pub(super) fn ordering(entries: f64, cols: usize) -> f64 {
    let of_lists = entries * (8.0 + (cols as f64).sqrt().min(200.0) / 2.0) + 150.0 * cols as f64;
    if cols <= BITMAP_COLS { of_lists / 2.0 } else { of_lists }
}

/// A sparse Cholesky factor with `entries` entries, which takes `products` multiply-adds.
pub(super) fn sparse_cholesky<T: Scalar>(entries: f64, products: f64) -> f64 {
    entries * SPARSE_FACTOR_ENTRY + 4.0 * products * if T::COMPLEX { 4.0 * FLOP } else { FLOP }
}

/// The sparse QR factor of the same pattern, from `surplus` times as many rows as columns.
pub(super) fn sparse_qr(entries: f64, products: f64, surplus: f64) -> f64 {
    (entries * SPARSE_FACTOR_ENTRY + ROTATIONS * products * SCATTERED) * surplus.max(1.0).sqrt()
}

/// A solve with a sparse factor of `entries` entries.
pub(super) fn sparse_solve(entries: f64, cols: usize) -> f64 {
    (2.0 * entries + 12.0 * cols as f64) * SCATTERED
}
