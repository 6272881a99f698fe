//! The dense Gram matrix, and its Cholesky factor.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use rbskm_kernels::{RowBlock, Rows, Scalar, Team, memory, tally, vector};

use super::fold::{fold, private_parts};
use super::shared;
use super::strips::{self, add_panel};
use super::triangle::Triangle;
use crate::precondition::cost::PANEL_ROWS;
use crate::precondition::{Context, Scaling, Shape};

/// With this many columns for each thread, sharing one matrix is faster than one each, if rows are cheap to copy.
const SHARED_COLS_EACH: usize = 400;

/// With fewer columns, products along the rows beat a general matrix product.
const NARROW_COLS: usize = 64;

/// BᴴB and Bᴴb for rows B as they are stored.
#[derive(Clone)]
pub struct Gram<W> {
    shape: Shape,
    /// The lower triangle by columns.
    lower: Vec<W>,
    /// Bᴴb, or zeros if there was no b.
    pub gradient: Vec<W>,
}

impl<W: Scalar<Wide = W>> Gram<W> {
    /// Reads the `rows` of all ranks, whose shape together is `shape`, once. `None` if abandoned.
    pub fn new<T: Scalar<Wide = W>>(
        rows: &Rows<T>,
        b: Option<&[T]>,
        shape: Shape,
        context: &mut Context,
    ) -> Option<Self> {
        let n = shape.cols;
        let own = Shape { rows: rows.rows(), ..shape };
        let parts = private_parts::<W>(n, own.gram_cost(), context.team);
        let is_in_place = rows.as_wide_dense().is_some() && !rows.is_col_major();
        let is_large = is_in_place && n / SHARED_COLS_EACH >= context.team.threads();
        let mut total = match shared::is_better(own, parts, context.team) && !is_large {
            true => Self::of_shared_sum(rows, b, shape, context)?,
            false => Self::of_private_sums(rows, b, shape, if is_large { 1 } else { parts }, context)?,
        };
        context.ranks.sum(vector::parts_mut(&mut total.lower));
        if b.is_some() {
            context.ranks.sum(vector::parts_mut(&mut total.gradient));
        }
        Some(total)
    }

    fn of_shared_sum<T: Scalar<Wide = W>>(
        rows: &Rows<T>,
        b: Option<&[T]>,
        shape: Shape,
        context: &mut Context,
    ) -> Option<Self> {
        let n = shape.cols;
        let mut lower = memory::zeroed(n * n);
        let mut gradient = vec![W::ZERO; n];
        let long = match rows.is_dense() {
            true => None,
            false => Some(shared::add_short_rows(&mut lower, &mut gradient, rows, b, shape, context)?),
        };
        let subset = long.as_ref().map(|long| rows.subset(long));
        shared::add_panels(&mut lower, subset.as_ref().unwrap_or(rows), &vec![1.0; n], context, |own, panel, team| {
            let Some(b) = b else { return };
            let b: Vec<W> = own.map(|k| b[long.as_ref().map_or(k, |long| long[k])].wide()).collect();
            let width = n.div_ceil(team.parts(tally::STREAMED * (b.len() * n) as f64));
            team.run(gradient.chunks_mut(width).enumerate(), |(k, gradient)| {
                add_gradient(gradient, panel.subcols(k * width, gradient.len()), &b);
            });
        })?;
        Some(Self { shape, lower, gradient })
    }

    fn of_private_sums<T: Scalar<Wide = W>>(
        rows: &Rows<T>,
        b: Option<&[T]>,
        shape: Shape,
        parts: usize,
        context: &mut Context,
    ) -> Option<Self> {
        let n = shape.cols;
        let row_cost = Shape { rows: 1, ..shape }.gram_cost();
        // Reserved here, the memory comes from the caller's heap, which is likelier to have pages at hand.
        let reserved = |_| (Self { shape, lower: memory::reserved(n * n), gradient: vec![W::ZERO; n] }, Vec::new());
        let sums =
            fold(rows, row_cost, (0..parts).map(reserved).collect(), context, |(gram, spare), own, piece, team| {
                // The thread that uses the memory is the one to clear it.
                gram.lower.resize(n * n, W::ZERO);
                let b = b.map(|b| &b[own.clone()]);
                if rows.is_dense() && n < NARROW_COLS {
                    tally::count(row_cost * own.len() as f64);
                    return rows.add_narrow_gram(own, b, &mut gram.lower, &mut gram.gradient);
                }
                if let Some(in_place) = rows.as_wide_dense() {
                    return gram.add_dense(in_place.subrows(own.start, own.len()), b, team);
                }
                rows.copy(own, piece);
                match piece.is_dense() {
                    true => gram.add_dense(by_rows(vector::widened(piece.values(), spare), n), b, team),
                    false => gram.add_sparse(piece, b, spare, team),
                }
            })?;
        let mut parts = sums.into_iter().map(|(gram, _)| gram);
        let mut total = parts.next()?;
        let others: Vec<Self> = parts.filter(|part| !part.lower.is_empty()).collect();
        total.lower.resize(n * n, W::ZERO);
        vector::add_all(context.team, &mut total.lower, others.iter().map(|part| &part.lower[..]));
        vector::add_all(context.team, &mut total.gradient, others.iter().map(|part| &part.gradient[..]));
        Some(total)
    }

    /// Takes in the sums of `other` rows.
    pub fn add(&mut self, other: &Self) {
        vector::axpy(1.0, &other.lower, &mut self.lower);
        vector::axpy(1.0, &other.gradient, &mut self.gradient);
    }

    fn add_dense<T: Scalar<Wide = W>>(&mut self, panel: MatRef<W>, b: Option<&[T]>, team: &mut Team) {
        add_panel(&mut self.lower, panel, team);
        if let Some(b) = b {
            add_gradient(&mut self.gradient, panel, vector::widened(b, &mut Vec::new()));
        }
    }

    /// Short rows are added one product at a time, and long ones as dense rows of a `panel`.
    fn add_sparse<T: Scalar<Wide = W>>(
        &mut self,
        piece: &RowBlock<T>,
        b: Option<&[T]>,
        panel: &mut Vec<W>,
        team: &mut Team,
    ) {
        let n = self.shape.cols;
        let mut scattered = 0.0;
        panel.clear();
        for (i, row) in piece.iter().enumerate() {
            if let Some(b) = b {
                row.entries().for_each(|(j, a)| self.gradient[j] += a.cast::<W>().conjugate() * b[i].cast::<W>());
            }
            if self.shape.is_scattered(row.values.len()) {
                let columns = row.columns.unwrap_or_default();
                for (k, &j) in columns.iter().enumerate() {
                    shared::add_products(&mut self.lower[j as usize * n..][..n], &columns[k..], &row.values[k..]);
                }
                scattered += Shape::scattered_row_cost(columns.len() as f64);
                continue;
            }
            let start = panel.len();
            panel.resize(start + n, W::ZERO);
            row.entries().for_each(|(j, value)| panel[start + j] = value.cast());
            if panel.len() == PANEL_ROWS * n {
                add_panel(&mut self.lower, by_rows(panel, n), team);
                panel.clear();
            }
        }
        tally::count(scattered);
        add_panel(&mut self.lower, by_rows(panel, n), team);
    }

    /// The squared lengths of the columns.
    pub fn diagonal(&self) -> Vec<f64> {
        self.lower.iter().step_by(self.shape.cols + 1).map(|entry| entry.re()).collect()
    }

    /// The Cholesky factor of the scaled matrix, grounded where a pivot is at most `least_pivot`.
    pub fn cholesky(self, scaling: Scaling, least_pivot: f64, context: &mut Context) -> Triangle<W> {
        let Self { shape, mut lower, .. } = self;
        let n = shape.cols;
        // Rounding depends on threads and cache sizes, but all ranks need the same bits. So they get rank 0's.
        if context.ranks.rank() == 0 {
            let share = n.div_ceil(context.team.parts(tally::STREAMED * lower.len() as f64));
            context.team.run(lower.chunks_mut(share * n).enumerate(), |(k, columns)| {
                for (j, column) in (k * share..).zip(columns.chunks_exact_mut(n)) {
                    for (entry, scale) in column[j..].iter_mut().zip(&scaling.scale[j..]) {
                        *entry = entry.times(*scale).times(scaling.scale[j]);
                    }
                    column[j] = W::of(column[j].re() + scaling.diagonal(j));
                    tally::streamed(n - j);
                }
            });
            strips::cholesky(&mut lower, least_pivot, context.team);
        }
        context.ranks.broadcast(0, vector::parts_mut(&mut lower));
        Triangle::of_cholesky(lower, shape)
    }
}

/// gradient += Pᴴb for a `panel` P.
fn add_gradient<W: Scalar>(gradient: &mut [W], panel: MatRef<W>, b: &[W]) {
    tally::streamed(panel.nrows() * panel.ncols());
    let b = MatRef::from_column_major_slice(b, b.len(), 1);
    let gradient = MatMut::from_column_major_slice_mut(gradient, panel.ncols(), 1);
    matmul(gradient, Accum::Add, panel.adjoint(), b, W::of(1.0), Par::Seq);
}

fn by_rows<W>(values: &[W], cols: usize) -> MatRef<'_, W> {
    MatRef::from_row_major_slice(values, values.len() / cols, cols)
}

#[cfg(test)]
mod tests {
    use faer::c64;
    use rbskm_kernels::{OneProcess, Random};

    use super::*;

    /// Dense rows, and sparse ones of which some are short and some long.
    #[test]
    fn a_shared_sum_and_private_ones_are_the_plain_sum() {
        let (m, n) = (450, 410);
        for is_dense in [true, false] {
            let random = &mut Random::new(1);
            let mut block = RowBlock::default();
            block.reset(n, is_dense);
            let mut b = vec![c64::ZERO; m];
            random.fill(&mut b);
            for i in 0..m {
                let chance = if is_dense || i % 2 == 0 { 1.0 } else { 0.02 };
                for j in 0..n {
                    if random.happens(chance) {
                        block.push(j, c64::new(random.uniform(), random.uniform() - 0.5));
                    }
                }
                block.end_row();
            }
            let mut lower = vec![c64::ZERO; n * n];
            let mut gradient = vec![c64::ZERO; n];
            for (row, b) in block.iter().zip(&b) {
                for (k, (j, a)) in row.entries().enumerate() {
                    gradient[j] += a.conj() * b;
                    row.entries().skip(k).for_each(|(i, other)| lower[j * n + i] += other.conj() * a);
                }
            }
            let rows = Rows::of_block(&block);
            let shape = Shape { rows: m, cols: n, row_entries: rows.row_entries(), is_complex: true };
            let context = &mut Context { team: &mut Team::new(7), ranks: &OneProcess, goes_on: &mut || true };
            let shared = Gram::of_shared_sum(&rows, Some(&b), shape, context);
            for gram in [shared, Gram::of_private_sums(&rows, Some(&b), shape, 3, context)].map(Option::unwrap) {
                assert!(
                    (0..n * n).all(|k| k % n < k / n || (gram.lower[k] - lower[k]).modulus() < 1e-10),
                    "{is_dense}"
                );
                assert!((0..n).all(|j| (gram.gradient[j] - gradient[j]).modulus() < 1e-10), "{is_dense}");
            }
        }
    }
}
