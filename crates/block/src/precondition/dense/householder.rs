//! The dense triangular factor of QR, updated by one panel of rows after another, so that Q is never stored.
//!
//! R is that of the conjugated rows, and is kept by rows. Read by columns, it is then L with LLᴴ = BᴴB.
//!
//! A reflection whose pivot row is light would leave the rounding of the heavy rows in the light ones. So the row with
//! the largest entry becomes the pivot row (Powell and Reid, 1969), and the rows may come in any order.

use std::cmp::Ordering;

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rbskm_kernels::{Rows, Scalar, Simd, memory, tally, vector};

use super::fold::{fold, private_parts};
use super::strips::SHARED_COLS;
use crate::precondition::cost::{PANEL_ROWS, product_cost};
use crate::precondition::{Context, Scaling, Shape};

/// Reflections that are applied together, as matrix products.
pub(super) const BLOCK: usize = 32;
/// If fewer threads than this can have a triangle of their own, all share one, and faer splits each product.
const FEWEST_PRIVATE: usize = 4;

/// R for the scaled `rows` of all ranks, with `b` as a last column if there is one. `None` if abandoned.
pub fn factor<T: Scalar>(
    rows: &Rows<T>,
    b: Option<&[T]>,
    scaling: Scaling,
    shape: Shape,
    context: &mut Context,
) -> Option<Vec<T::Wide>> {
    let n = shape.cols + usize::from(b.is_some());
    let row_cost = Shape { rows: 1, ..shape }.qr_cost();
    // Merging two triangles costs as much as n rows.
    let parts = private_parts::<T::Wide>(n, row_cost * rows.rows().saturating_sub(n) as f64, context.team);
    let parts = if parts >= context.team.threads().min(FEWEST_PRIVATE) || n < SHARED_COLS { parts } else { 1 };
    let mut sums: Vec<_> = (0..parts).map(|_| (memory::zeroed(n * n), Vec::new())).collect();
    if context.ranks.rank() == 0 {
        let diagonal = sums[0].0.iter_mut().step_by(n + 1);
        diagonal.zip(0..shape.cols).for_each(|(entry, j)| *entry = T::Wide::of(scaling.diagonal(j).sqrt()));
    }
    let sums = fold(rows, row_cost, sums, context, |(triangle, panel), own, piece, team| {
        rows.copy(own.clone(), piece);
        for first in (0..piece.rows()).step_by(PANEL_ROWS) {
            let count = PANEL_ROWS.min(piece.rows() - first);
            let height = BLOCK.min(n) + count;
            panel.clear();
            panel.resize(height * n, T::Wide::ZERO);
            for (i, place) in (first..).zip(height - count..height) {
                for (j, value) in piece.row(i).entries() {
                    panel[j * height + place] = value.conjugate().wide().times(scaling.scale[j]);
                }
                b.inspect(|b| panel[(n - 1) * height + place] = b[own.start + i].conjugate().cast());
            }
            team.with_faer(row_cost * count as f64, |par| absorb(triangle, panel, n, par));
        }
    })?;
    let mut triangles: Vec<_> = sums.into_iter().map(|(triangle, _)| triangle).collect();
    while triangles.len() > 1 {
        let later = triangles.split_off(triangles.len().div_ceil(2));
        context.team.run(triangles.iter_mut().zip(later), |(ours, theirs)| merge(ours, &theirs, n));
    }
    let mut triangle = triangles.pop()?;
    context.ranks.fold(vector::parts_mut(&mut triangle), &mut |ours, theirs| {
        let mut merged = vector::from_parts::<T::Wide>(ours).to_vec();
        merge(&mut merged, vector::from_parts(theirs), n);
        ours.copy_from_slice(vector::parts_mut(&mut merged));
    });
    Some(triangle)
}

fn merge<W: Scalar>(ours: &mut [W], theirs: &[W], n: usize) {
    for (k, rows) in theirs.chunks(PANEL_ROWS * n).enumerate() {
        // The columns before the panel's first diagonal entry hold only zeros.
        let columns = k * PANEL_ROWS..n;
        let room = std::iter::repeat_n(W::ZERO, BLOCK.min(columns.len()));
        let column = |j: usize| room.clone().chain(rows[j..].iter().step_by(n).copied());
        let mut panel: Vec<W> = columns.clone().flat_map(column).collect();
        tally::count(4.0 * product_cost::<W>(panel.len() * columns.len() / 2));
        absorb(ours, &mut panel, columns.len(), Par::Seq);
    }
}

/// Prepares the reflection I − τuuᴴ that clears column `j` of `matrix` below row `k`, after the exchange of rows that
/// it needs. The columns are `height` long. Leaves u there, from row k on, and returns τ and the new, real pivot.
pub(super) fn reflection<W: Scalar>(matrix: &mut [W], height: usize, j: usize, k: usize) -> (f64, f64) {
    let span = j * height + k..(j + 1) * height;
    let column = &matrix[span.clone()];
    let square = vector::square(column);
    if square < f64::MIN_POSITIVE {
        matrix[span].fill(W::ZERO);
        return (1.0, 0.0);
    }
    // A pivot that holds a quarter of the column's square is within a factor of two of the largest entry.
    if 4.0 * column[0].square() < square {
        let largest = (0..column.len()).max_by(|&a, &b| column[a].square().total_cmp(&column[b].square()));
        let other = k + largest.unwrap_or(0);
        matrix.chunks_exact_mut(height).for_each(|column| column.swap(k, other));
    }
    let lead = matrix[span.start];
    if lead.im() != 0.0 {
        let phase = lead.conjugate().times(lead.modulus().recip());
        matrix.chunks_exact_mut(height).for_each(|column| column[k] *= phase);
    }
    let u = &mut matrix[span];
    let pivot = u[0].re();
    let new_pivot = -square.sqrt().copysign(pivot);
    vector::scale(1.0 / (pivot - new_pivot), u);
    u[0] = W::of(1.0);
    ((new_pivot - pivot) / new_pivot, new_pivot)
}

/// column ← (I − τuuᴴ)·column.
pub(super) fn reflect<W: Scalar>(u: &[W], tau: f64, column: &mut [W]) {
    let kernels = W::kernels(Simd::best());
    kernels.axpy(-kernels.dot(u, column).times(tau), u, column);
}

/// Consecutive reflections as one, I − UT⁻¹Uᴴ (Joffrain and others, 2006).
pub(super) struct Reflections<'a, W> {
    vectors: MatRef<'a, W>,
    /// T, which is lower triangular.
    coupling: Mat<W>,
}

impl<'a, W: Scalar> Reflections<'a, W> {
    /// Of the `vectors`, one after the other, with their `taus`. The kth begins with k zeros.
    pub fn new(vectors: &'a [W], taus: &[f64]) -> Self {
        let count = taus.len();
        let height = vectors.len() / count;
        let kernels = W::kernels(Simd::best());
        let from_row = |j: usize, row: usize| &vectors[j * height + row..(j + 1) * height];
        let coupling = Mat::from_fn(count, count, |k, j| match j.cmp(&k) {
            Ordering::Less => kernels.dot(from_row(k, k), from_row(j, k)),
            Ordering::Equal => W::of(1.0 / taus[k]),
            Ordering::Greater => W::ZERO,
        });
        Self { vectors: MatRef::from_column_major_slice(vectors, height, count), coupling }
    }

    /// Reflects the `columns` by each in turn.
    pub fn apply(&self, columns: MatMut<W>, par: Par) {
        let mut weights = Mat::<W>::zeros(self.vectors.ncols(), columns.ncols());
        matmul(&mut weights, Accum::Replace, self.vectors.adjoint(), columns.rb(), W::of(1.0), par);
        solve_lower_triangular_in_place(self.coupling.as_ref(), weights.as_mut(), Par::Seq);
        matmul(columns, Accum::Add, self.vectors, &weights, W::of(-1.0), par);
    }
}

/// Reflects the `panel`, which holds the last `width` columns one after the other, into the `triangle`. Each column
/// begins with room for a block of the triangle's rows.
fn absorb<W: Scalar>(triangle: &mut [W], panel: &mut [W], width: usize, par: Par) {
    let n = triangle.len().isqrt();
    let height = panel.len() / width;
    let room = BLOCK.min(width);
    let mut r = MatMut::from_row_major_slice_mut(triangle, n, n).submatrix_mut(n - width, n - width, width, width);
    for first in (0..width).step_by(BLOCK) {
        let size = BLOCK.min(width - first);
        let remaining = width - first - size;
        let panel = &mut panel[first * height..];
        let mut own = r.rb_mut().submatrix_mut(first, first, size, size + remaining);
        let mut top = MatMut::from_column_major_slice_mut(panel, height, size + remaining).subrows_mut(0, room);
        top.rb_mut().subrows_mut(0, size).copy_from(own.rb());
        top.subrows_mut(size, room - size).fill(W::ZERO);
        let mut taus = Vec::with_capacity(size);
        for k in 0..size {
            let (tau, pivot) = reflection(panel, height, k, k);
            let (u, later) = panel[k * height..size * height].split_at_mut(height);
            (0..k).for_each(|i| own[(i, k)] = std::mem::replace(&mut u[i], W::ZERO));
            own[(k, k)] = W::of(pivot);
            taus.push(tau);
            later.chunks_exact_mut(height).for_each(|column| reflect(&u[k..], tau, &mut column[k..]));
        }
        let (block, rest) = panel.split_at_mut(size * height);
        let mut rest = MatMut::from_column_major_slice_mut(rest, height, remaining);
        if remaining > 0 {
            Reflections::new(block, &taus).apply(rest.rb_mut(), par);
        }
        own.subcols_mut(size, remaining).copy_from(rest.rb().subrows(0, size));
    }
}
