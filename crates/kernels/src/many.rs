//! One parallel read of all rows for several right-hand sides.

use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, Par};

use crate::panel::{Lines, Panel};
use crate::{RowBlock, Rows, Scalar, Team, tally, vector};

/// The fewest rows in a matrix product.
const PRODUCT_ROWS: usize = 192;

/// With no more columns than this, one side after the other runs down them faster than a matrix product packs its operands.
const NARROW_COLS: usize = 8;

/// This many right-hand sides make an efficient matrix product, and their residuals still stay in cache.
pub const BATCH: usize = 128;

/// What [`Rows::pass_many`] found.
pub struct ManySums<T> {
    /// ‖b − Ax‖² for each column.
    pub squares: Vec<f64>,
    /// Aᴴ(b − Ax) for one column after the other, if asked for.
    pub gradients: Vec<T>,
}

impl<T: Scalar> Rows<'_, T> {
    /// The residuals of the columns `b` at the columns of `x`, which follow each other. A is read from memory once for
    /// each batch of them.
    pub fn pass_many(&self, team: &mut Team, b: &[&[T]], x: &[T], with_gradients: bool) -> ManySums<T> {
        let batches = b.chunks(BATCH).zip(x.chunks(BATCH * self.cols()));
        let mut all: Vec<Option<ManySums<T>>> = batches.clone().map(|_| None).collect();
        let batches = batches.zip(&mut all);
        // The threads share the batches if there are enough, and otherwise the rows.
        if batches.len() >= 4 * team.threads() && team.room_for(self.batch_bytes(BATCH)) >= team.threads() {
            team.run(batches, |((b, x), sums)| *sums = Some(self.pass_batch(&mut Team::new(1), b, x, with_gradients)));
        } else {
            batches.for_each(|((b, x), sums)| *sums = Some(self.pass_batch(team, b, x, with_gradients)));
        }
        let mut joined = ManySums { squares: Vec::with_capacity(b.len()), gradients: Vec::new() };
        for sums in all.into_iter().flatten() {
            joined.squares.extend(sums.squares);
            joined.gradients.extend(sums.gradients);
        }
        joined
    }

    /// What a thread needs for so many `sides`: their residuals on a piece, x and two forms of the gradient.
    fn batch_bytes(&self, sides: usize) -> usize {
        let rows = self.piece_rows().max(PRODUCT_ROWS).min(self.rows());
        (rows + 3 * self.cols()) * sides * size_of::<T>()
    }

    fn pass_batch(&self, team: &mut Team, b: &[&[T]], x: &[T], with_gradients: bool) -> ManySums<T> {
        let parts = team.parts(self.pass_cost() * b.len() as f64).min(team.room_for(self.batch_bytes(b.len())));
        let empty = || ManySums { squares: vec![0.0; b.len()], gradients: Vec::new() };
        let mut sums: Vec<_> = (0..parts).map(|_| empty()).collect();
        team.run(sums.iter_mut().enumerate(), |(part, sums)| {
            sums.gradients.resize(if with_gradients { x.len() } else { 0 }, T::ZERO);
            self.many_part(self.boundary(part, parts)..self.boundary(part + 1, parts), b, x, sums);
        });
        let total = sums.into_iter().reduce(|mut total, part| {
            vector::axpy(1.0, &part.squares, &mut total.squares);
            vector::axpy(1.0, &part.gradients, &mut total.gradients);
            total
        });
        total.unwrap_or_else(empty)
    }

    fn many_part(&self, rows: std::ops::Range<usize>, b: &[&[T]], x: &[T], sums: &mut ManySums<T>) {
        let (n, k, step) = (self.cols(), b.len(), self.piece_rows().max(PRODUCT_ROWS));
        let with_gradients = !sums.gradients.is_empty();
        // Products run along the right-hand sides, so that the large operand, A, need not be repacked.
        let is_product = self.is_dense() && n > NARROW_COLS;
        let width = if is_product { n } else { 0 };
        let (x_across, mut g_across) = (Mat::from_fn(k, width, |c, j| x[c * n + j]), Mat::<T>::zeros(k, width));
        let (mut copy, mut r) = (RowBlock::default(), Vec::new());
        for first in rows.clone().step_by(step) {
            let piece = first..rows.end.min(first + step);
            let panel = self.direct().map(|all| all.rows(piece.clone())).unwrap_or_else(|| {
                self.copy(piece.clone(), &mut copy);
                copy.panel()
            });
            tally::count(
                self.cost_of(piece.len(), panel.entries()) * k as f64 / if self.is_dense() { 4.0 } else { 1.0 },
            );
            r.clear();
            if let Some(a) = panel.as_dense().filter(|_| is_product) {
                // The residuals are stored to suit the larger operand.
                let is_across = k < n;
                let mut r_across = if is_across {
                    piece.clone().for_each(|i| r.extend(b.iter().map(|b| b[i])));
                    MatMut::from_column_major_slice_mut(&mut r, k, piece.len())
                } else {
                    b.iter().for_each(|b| r.extend_from_slice(&b[piece.clone()]));
                    MatMut::from_row_major_slice_mut(&mut r, k, piece.len())
                };
                if !vector::is_zero(x) {
                    matmul(r_across.rb_mut(), Accum::Add, &x_across, a.transpose(), T::of(-1.0), Par::Seq);
                }
                if with_gradients {
                    matmul(&mut g_across, Accum::Add, r_across.rb(), a.conjugate(), T::of(1.0), Par::Seq);
                }
                if is_across {
                    for row in r.chunks_exact(k) {
                        sums.squares.iter_mut().zip(row).for_each(|(square, r)| *square += r.square());
                    }
                } else {
                    sums.squares
                        .iter_mut()
                        .zip(r.chunks_exact(piece.len()))
                        .for_each(|(square, r)| *square += vector::square(r));
                }
            } else {
                let narrow = panel.as_dense().map(|a| a.to_owned());
                let panel = narrow.as_ref().and_then(|a| Lines::columns_of(a.as_ref())).map_or(panel, Panel::ColMajor);
                for (c, (b, x)) in b.iter().zip(x.chunks_exact(n)).enumerate() {
                    r.clear();
                    r.extend_from_slice(&b[piece.clone()]);
                    let x = Some(x).filter(|x| !vector::is_zero(x));
                    self.kernels.pass(panel, &[], x, &mut r, sums.gradients.get_mut(c * n..(c + 1) * n));
                    sums.squares[c] += vector::square(&r);
                }
            }
        }
        if is_product {
            sums.gradients.iter_mut().enumerate().for_each(|(at, g)| *g = g_across[(at / n, at % n)]);
        }
    }
}
