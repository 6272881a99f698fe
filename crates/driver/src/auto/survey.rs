//! What the plan knows of a system. It is the same on all ranks, and holds no matrix.

use rbskm_block::precondition::{Shape, cost};
use rbskm_kernels::{Precision, Scalar};

use crate::StageKind;
use crate::run::Run;

/// A pass that also forms the gradient costs this many plain ones.
pub(super) const FUSED_PASS: f64 = 1.5;
/// The operations on whole vectors in a step of conjugate gradients.
const VECTOR_OPERATIONS: f64 = 8.0;

/// Which matrix a survey is of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Role {
    /// The caller's.
    Whole,
    /// A sample of its rows, which is worth solving only with a factor.
    Block,
    /// Its transpose, for a wide system.
    Transpose,
}

impl Role {
    /// What the report calls the work on such a matrix.
    pub fn stage(self) -> StageKind {
        if self == Self::Block { StageKind::Block } else { StageKind::AllRows }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Survey {
    pub role: Role,
    pub shape: Shape,
    /// The counted nanoseconds of one product with the matrix.
    pub pass: f64,
    /// The part of that which fetches it from a disk.
    pub read: f64,
    /// What serial work counts for beside a pass, which threads share. Memory limits their gain to about eight.
    pub serial: f64,
    pub is_col_major: bool,
    /// An operator has none, so nothing can be sampled, copied or factored.
    pub has_rows: bool,
    /// Whether the caller gave one with an operator.
    pub has_preconditioner: bool,
    /// Whether one process holds all rows. Across ranks, only the Gram matrix and a dense R are sums over rows.
    pub is_alone: bool,
    /// The ranks. They share a pass, but each does all the work on vectors and on a sparse Gram matrix.
    pub ranks: f64,
    /// Whether a sparse Gram matrix can be made.
    pub is_sparse: bool,
    /// Whether the rows are mostly the edges of a graph. It is false until the columns have been measured.
    pub is_graph: bool,
    /// Whether they mostly have the levels of three factors or more. That is not known before either.
    pub has_factors: bool,
    /// The columns that a row spans, at most, in a sample of them. Until one has been drawn, it is all columns.
    pub band_width: f64,
    /// Whether the rows are a diagonal and fewer than n others. It is false until the columns have been measured.
    pub is_damped: bool,
    /// What may be made from the rows.
    pub memory_limit: f64,
    /// The memory of a copy by columns.
    pub transposed_bytes: f64,
    /// The longest column's length over the shortest's. It is one until they have been measured.
    pub unevenness: f64,
    /// Whether a sample is no use as a preconditioner, since many right-hand sides share a factor of all rows.
    pub has_many_sides: bool,
    /// About the condition number of the scaled columns if a factor of sampled rows has shown it.
    pub condition: Option<f64>,
    /// Whether that has shown the columns to be independent.
    pub has_full_rank: bool,
    pub has_ridge: bool,
    /// Whether the columns have values of their own for it.
    pub has_uneven_ridge: bool,
    pub has_rank_tol: bool,
    pub is_shortest: bool,
    pub is_loose: bool,
    /// Whether the error in x must be estimated.
    pub is_accurate: bool,
    /// The logarithm of the factor by which an iteration must shrink the error.
    pub distance: f64,
}

impl Survey {
    pub fn new<T: Scalar>(run: &Run<T>, role: Role) -> Self {
        let whole = run.whole;
        let row_entries = whole.entries as f64 / whole.rows as f64;
        let ranks = run.link.ranks.ranks() as f64;
        let operator = run.a.as_operator();
        Self {
            role,
            shape: Shape { rows: whole.rows, cols: whole.cols, row_entries, is_complex: T::COMPLEX },
            pass: whole.pass_cost + whole.read_cost,
            read: whole.read_cost,
            serial: if run.link.is_alone() {
                run.workers.team.parts(whole.pass_cost / 2.0).min(8) as f64
            } else {
                ranks
            },
            is_col_major: whole.is_col_major,
            has_rows: operator.is_none(),
            has_preconditioner: operator.is_some_and(|operator| operator.preconditioner.is_some()),
            is_alone: run.link.is_alone(),
            ranks,
            is_sparse: whole.is_sparse,
            is_graph: false,
            has_factors: false,
            band_width: whole.cols as f64,
            is_damped: false,
            memory_limit: if operator.is_some() { 0.0 } else { run.memory_limit as f64 },
            transposed_bytes: run.a.transposed_bytes() as f64,
            unevenness: run.columns.as_ref().map_or(1.0, |columns| columns.unevenness()),
            has_many_sides: false,
            condition: None,
            has_full_rank: false,
            has_ridge: !run.goal.ridge.is_zero(),
            has_uneven_ridge: run.goal.ridge.is_uneven(),
            has_rank_tol: run.goal.given_rank_tol.is_some(),
            is_shortest: run.goal.is_shortest,
            is_loose: run.goal.is_loose(),
            is_accurate: !run.goal.ends_at_tol,
            distance: -run.goal.tol.max(T::EPSILON).ln(),
        }
    }

    /// That of a sample of so many `rows`.
    pub fn block(&self, rows: usize) -> Self {
        let pass = self.pass * rows as f64 / self.shape.rows as f64;
        Self { role: Role::Block, shape: Shape { rows, ..self.shape }, pass, read: 0.0, ..*self }
    }

    /// That of the same matrix if no disk had to be read.
    pub fn in_memory(&self) -> Self {
        Self { pass: self.pass - self.read, read: 0.0, ..*self }
    }

    pub fn transposed(&self) -> Self {
        let Shape { rows, cols, .. } = self.shape;
        let shape = Shape { rows: cols, cols: rows, row_entries: self.shape.entries() / cols as f64, ..self.shape };
        let memory_limit = self.memory_limit - self.transposed_bytes;
        Self { role: Role::Transpose, shape, memory_limit, band_width: rows as f64, ..*self }
    }

    /// A step of conjugate gradients on the rows, without its preconditioner.
    pub fn step(&self) -> f64 {
        FUSED_PASS * self.pass + self.vector_cost()
    }

    /// The same on a rounded copy of dense rows.
    pub fn rounded_step(&self, precision: Precision) -> f64 {
        self.shape.rows as f64 * precision.product_cost(self.row_parts()) + self.vector_cost()
    }

    /// The real numbers in a dense row.
    pub fn row_parts(&self) -> usize {
        self.shape.cols * if self.shape.is_complex { 2 } else { 1 }
    }

    /// A step on a sparse Gram matrix with so many `entries` in a triangle.
    pub fn gram_step(&self, entries: f64) -> f64 {
        let products = 2.0 * entries * if self.shape.is_complex { 2.0 } else { 1.0 };
        // A row costs as much to begin and to store as eight entries.
        self.ranks * cost::GATHERED * (products + 8.0 * self.shape.cols as f64) + self.vector_cost()
    }

    /// The part of either that works on vectors.
    pub fn vector_cost(&self) -> f64 {
        self.ranks * VECTOR_OPERATIONS * cost::STREAMED * self.shape.cols as f64
    }

    /// A row in a sweep. It waits on memory, the longer if it `is_scattered` and not in a run of neighbours. A row of a
    /// column-major matrix must be gathered too.
    pub fn swept_row(&self, is_scattered: bool) -> f64 {
        let waiting = if is_scattered { 40.0 } else { 10.0 };
        let in_place = 1.15 * self.pass / self.shape.rows as f64 + waiting;
        if self.is_col_major { 3.0 * in_place } else { in_place }
    }

    pub fn is_wide(&self) -> bool {
        self.shape.rows < self.shape.cols
    }

    /// Whether a row meets few of the columns. A sample of such rows is often rank-deficient where A is not.
    pub fn has_short_rows(&self) -> bool {
        8.0 * self.shape.row_entries < self.shape.cols as f64
    }

    pub fn fits_two_dense_factors(&self) -> bool {
        2.0 * self.shape.dense_bytes() <= self.memory_limit
    }

    pub fn fits_dense_factor(&self) -> bool {
        self.shape.dense_bytes() <= self.memory_limit
    }
}
