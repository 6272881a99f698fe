//! The table of what things cost, counted in nanoseconds of one thread. Only ratios of these to each other and to passes
//! matter. The rates were measured on AMD's Zen 3.

use rbskm_kernels::Scalar;
pub use rbskm_kernels::tally::{GATHERED, SCATTERED, STREAMED};

/// A real multiplication or addition in a large matrix product.
const FLOP: f64 = 0.017;
/// An entry of a sparse matrix that is built in fresh memory, apart from its arithmetic.
pub const BUILT: f64 = 12.0;
/// Each entry of an approximate Cholesky factor in a solve with it.
pub(super) const APPROXIMATE_ENTRY: f64 = 3.0;

/// Rows in one matrix product: enough to repay reading and writing a dense factor.
pub(super) const PANEL_ROWS: usize = 192;

/// Whether a matrix of order `n` with so many `entries` in a triangle is ordered on a bitmap of its pattern. It is if that
/// stays in the second cache, or has at most eight words for each entry and stays in the third.
pub(super) fn suits_bitmap(n: usize, entries: f64) -> bool {
    let bytes = (n as f64).powi(2) / 8.0;
    bytes <= (64.0 * entries).clamp(0.53e6, 32e6)
}

/// So many multiply-adds of elements `W` in a matrix product.
pub(super) fn product_cost<W: Scalar>(products: usize) -> f64 {
    let of_parts = if W::COMPLEX { 4.0 } else { 1.0 };
    2.0 * FLOP * of_parts * products as f64 * size_of::<W::Part>() as f64 / 8.0
}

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

/// The size of a sparse factor, which its ordering shows.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Fill {
    /// The entries of one triangle.
    pub entries: f64,
    /// The multiply-adds of a Cholesky factor.
    pub products: f64,
}

impl Fill {
    /// That of a band matrix of order `n`, with so many entries in each column as its `width`.
    pub fn of_band(n: usize, width: f64) -> Self {
        Self { entries: n as f64 * width, products: n as f64 * width * (width - 1.0) / 2.0 }
    }

    /// Counts a column with so many `entries`.
    #[inline(always)]
    pub(super) fn add_column(&mut self, entries: u32) {
        let column = Self::of_band(1, entries.into());
        self.entries += column.entries;
        self.products += column.products;
    }
}

impl Shape {
    /// The number of stored entries.
    pub fn entries(&self) -> f64 {
        self.rows as f64 * self.row_entries
    }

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

    /// Whether that is the cheaper way.
    pub(super) fn is_scattered(&self, entries: usize) -> bool {
        Self::scattered_row_cost(entries as f64) < self.dense_row_cost()
    }

    /// Forming the dense Gram matrix.
    pub fn gram_cost(&self) -> f64 {
        self.rows as f64 * self.dense_row_cost().min(Self::scattered_row_cost(self.row_entries))
    }

    /// Forming it from dense rows in single precision.
    pub fn single_gram_cost(&self) -> f64 {
        let n = self.cols as f64;
        self.rows as f64 * (n * n * self.flop() / 2.0 + 4.0 * n * STREAMED)
    }

    /// A dense LU factor. In single precision it costs half of this.
    pub fn dense_lu_cost(&self) -> f64 {
        2.0 * self.cholesky_cost()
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

    /// A dense QR factor: twice the arithmetic of the Gram matrix, in narrow products that run at half the speed.
    pub fn qr_cost(&self) -> f64 {
        4.0 * self.rows as f64 * self.dense_row_cost()
    }

    /// Pivoting that factor, or solving a bounded problem on it: about n³ operations on vectors.
    pub fn pivoting_cost(&self) -> f64 {
        (self.cols as f64).powi(2) * self.rows.min(self.cols) as f64 * STREAMED
    }

    /// The memory of a dense factor, of its Gram matrix, and of the panels that it is made from.
    pub fn dense_bytes(&self) -> f64 {
        self.cols as f64 * (3 * self.cols / 2 + 2 * PANEL_ROWS.min(self.rows)) as f64 * self.element_bytes()
    }

    /// The memory of a sparse matrix with so many `entries`.
    pub fn sparse_bytes(&self, entries: f64) -> f64 {
        entries * (self.element_bytes() + 4.0)
    }

    /// Forming the sparse Gram matrix, which takes so many `products`.
    pub fn forming_cost(&self, products: f64) -> f64 {
        1.5 * SCATTERED * products + 2.0 * BUILT * self.entries()
    }

    /// The memory of that: a copy of the rows, and their terms. Those are as large, or three times that for short rows.
    pub fn forming_bytes(&self) -> f64 {
        self.sparse_bytes(2.0 * self.entries() + 2.0 * self.entries().min(4.0 * self.rows as f64))
    }

    /// Ordering a sparse Gram matrix with so many `entries` in a triangle. An entry is visited more often in a larger
    /// matrix. AMD took 360 to 1,800 for each column where the factor was cheap, and up to 3,900 where it was not.
    pub fn ordering_cost(&self, entries: f64) -> f64 {
        let n = self.cols as f64;
        if suits_bitmap(self.cols, entries) {
            entries * (4.0 + n.sqrt().min(200.0) / 4.0) + 75.0 * n
        } else {
            entries * 20.0 + n * (n / 50.0).clamp(150.0, 800.0)
        }
    }

    /// The memory of that: its bitmap, or lists of both triangles with room to spare, and a copy of the pattern without its
    /// hubs.
    pub fn ordering_bytes(&self, entries: f64) -> f64 {
        if suits_bitmap(self.cols, entries) { (self.cols as f64).powi(2) / 8.0 } else { 14.0 * entries }
    }

    /// A sparse Cholesky factor.
    pub fn sparse_cholesky_cost(&self, fill: Fill) -> f64 {
        3.0 * (fill.entries * BUILT + fill.products * self.flop())
    }

    /// A sparse LU factor, whose `fill` is a bound that it seldom comes near.
    pub fn sparse_lu_cost(&self, fill: Fill) -> f64 {
        fill.entries * BUILT + 6.0 * fill.products * self.flop()
    }

    /// A sparse QR factor, whose rotations take three times the arithmetic at the scattered rate.
    pub fn sparse_qr_cost(&self, fill: Fill) -> f64 {
        let surplus = (self.rows as f64 / self.cols as f64).max(1.0);
        (fill.entries * BUILT + 3.0 * fill.products * SCATTERED) * surplus.sqrt() + BUILT * self.entries()
    }

    /// An approximate Cholesky factor, from a Gram matrix with so many `entries` in a triangle, of which so many are
    /// `edges`. Stars grow as the elimination goes on, the more so the denser the graph.
    pub fn approximate_cholesky_cost(&self, entries: f64, edges: f64) -> f64 {
        BUILT * (4.0 * entries + 12.0 * edges * (2.0 + edges / self.cols as f64).ln())
    }

    /// A solve with that factor. It has about four entries for each column of A.
    pub fn approximate_solve_cost(&self) -> f64 {
        4.0 * APPROXIMATE_ENTRY * self.cols as f64
    }

    /// A solve with a sparse factor.
    pub fn sparse_solve_cost(&self, fill: Fill) -> f64 {
        (2.0 * fill.entries + 12.0 * self.cols as f64) * SCATTERED
    }
}
