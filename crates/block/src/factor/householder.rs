//! The dense triangular factor of QR, updated by one panel of rows after another, so that Q is never stored.
//!
//! R is that of the conjugated rows, and is kept by rows. Read by columns, it is then L with LLᴴ = BᴴB.

use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};
use rbskm_kernels::{Rows, Scalar, Simd, vector};

use super::gram::{PANEL_ROWS, fold, private_parts};
use super::{Shape, Site};

/// Reflections that are applied together, as matrix products.
const BLOCK: usize = 32;

/// L with LLᴴ = BᴴB + diag(`shift`), for the `rows` of all ranks. `None` if abandoned.
pub(super) fn factor<T: Scalar>(rows: &Rows<T>, shift: &[f64], shape: Shape, site: &mut Site) -> Option<Vec<T::Wide>> {
    let (n, row_cost) = (shape.cols, Shape { rows: 1, ..shape }.qr_cost());
    // Merging two triangles costs as much as n rows.
    let parts = private_parts::<T::Wide>(n, row_cost * rows.rows().saturating_sub(n) as f64, site);
    let mut start = vec![T::Wide::ZERO; n * n];
    let share = 1.0 / (parts * site.ranks.ranks()) as f64;
    start.iter_mut().step_by(n + 1).zip(shift).for_each(|(entry, shift)| *entry = T::Wide::of((share * shift).sqrt()));
    let sums = fold((rows, row_cost), vec![(start, Vec::new()); parts], site, |(triangle, panel), piece, team| {
        for first in (0..piece.rows()).step_by(PANEL_ROWS) {
            let height = PANEL_ROWS.min(piece.rows() - first);
            panel.clear();
            panel.resize(height * n, T::Wide::ZERO);
            for i in 0..height {
                piece.row(first + i).entries().for_each(|(j, value)| panel[j * height + i] = value.conjugate().cast());
            }
            team.with_faer(row_cost * height as f64, |par| absorb(triangle, panel, n, par));
        }
    })?;
    let mut triangle = sums.into_iter().map(|(triangle, _)| triangle).reduce(|mut ours, theirs| {
        merge(&mut ours, &theirs, n);
        ours
    })?;
    site.ranks.fold(vector::parts_mut(&mut triangle), &mut |ours, theirs| {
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
        let mut panel: Vec<W> = columns.clone().flat_map(|j| rows[j..].iter().step_by(n).copied()).collect();
        absorb(ours, &mut panel, columns.len(), Par::Seq);
    }
}

/// Reflects the `panel`, which holds the last `width` columns one after the other, into the `triangle`.
fn absorb<W: Scalar>(triangle: &mut [W], panel: &mut [W], width: usize, par: Par) {
    let (n, height, kernels) = (triangle.len().isqrt(), panel.len() / width, W::kernels(Simd::best()));
    let mut r = MatMut::from_row_major_slice_mut(triangle, n, n).submatrix_mut(n - width, n - width, width, width);
    let (mut coupling, mut weights) = (Mat::<W>::zeros(BLOCK, BLOCK), Mat::<W>::zeros(BLOCK, width));
    for first in (0..width).step_by(BLOCK) {
        let size = BLOCK.min(width - first);
        let (block, rest) = panel[first * height..].split_at_mut(size * height);
        for k in 0..size {
            let (earlier, later) = block.split_at_mut(k * height);
            let ((v, later), j) = (later.split_at_mut(height), first + k);
            // The reflection is I − τuuᴴ, where u is 1 in row j of the triangle and v in the panel.
            let pivot = r[(j, j)].re();
            let new_pivot = -(pivot * pivot + vector::square(v)).sqrt().copysign(pivot);
            let tau = (new_pivot - pivot) / new_pivot;
            vector::scale(1.0 / (pivot - new_pivot), v);
            (r[(j, j)], coupling[(k, k)]) = (W::of(new_pivot), W::of(1.0 / tau));
            for (i, column) in earlier.chunks_exact(height).enumerate() {
                coupling[(k, i)] = kernels.dot(v, column);
            }
            for (i, column) in later.chunks_exact_mut(height).enumerate() {
                let weight = (r[(j, j + 1 + i)] + kernels.dot(v, column)).times(tau);
                r[(j, j + 1 + i)] -= weight;
                kernels.axpy(-weight, v, column);
            }
        }
        let remaining = width - first - size;
        let vs = MatRef::from_column_major_slice(block, height, size);
        let mut rest = MatMut::from_column_major_slice_mut(rest, height, remaining);
        let mut top = r.rb_mut().submatrix_mut(first, first + size, size, remaining);
        let mut weights = weights.as_mut().submatrix_mut(0, 0, size, remaining);
        weights.copy_from(top.rb());
        matmul(weights.rb_mut(), Accum::Add, vs.adjoint(), rest.rb(), W::of(1.0), par);
        solve_lower_triangular_in_place(coupling.as_ref().submatrix(0, 0, size, size), weights.rb_mut(), Par::Seq);
        top -= weights.rb();
        matmul(rest.rb_mut(), Accum::Add, vs, weights.rb(), W::of(-1.0), par);
    }
}
