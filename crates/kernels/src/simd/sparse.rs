//! Kernels on compressed rows.
//!
//! Lanes are filled by scalar loads: hardware gathers measured no faster at any row length (docs/performance.md).

use bytemuck::Zeroable;
use pulp::Simd;

use super::dense::dots;
use super::lanes::{Lanes, prefetch};
use super::{Sweep, weighted};
use crate::panel::{Csr, Position};

/// On shorter rows a scalar loop beats filling and summing a vector.
pub const SHORTEST_VECTOR_ROW: usize = 16;
/// The entries of a short row that one turn of the scalar loop takes.
pub const UNROLL: usize = 4;
/// A sweep asks for a short row this many rows before it needs it.
pub const ROWS_AHEAD: usize = 12;
/// A pass asks for the entries this far ahead of those it reads.
pub const ENTRIES_AHEAD: usize = 256;

/// Checked rows, with the width of their indices known.
pub struct Sparse<'a, T, I> {
    pub csr: Csr<'a, T>,
    pub indices: &'a [I],
}

/// One row of a [`Sparse`]. Its methods take vectors of exactly `cols` elements.
struct Row<'a, T, I> {
    base: usize,
    cols: usize,
    indices: &'a [I],
    values: &'a [T],
}

impl<T: Lanes, I: Position> Row<'_, T, I> {
    /// The row times `x`. On a long row it prefetches the entries that lie `ahead` places further on.
    #[inline(always)]
    fn dot<S: Simd>(&self, simd: S, x: &[T], ahead: usize) -> T {
        assert!(x.len() == self.cols);
        // SAFETY: an index less the base is below `cols` (see `Csr`), which is the length of `x`.
        let at = |index: &I| unsafe { *x.get_unchecked(index.get() - self.base) };
        let (mut sum, mut done) = (T::ZERO, 0);
        if self.values.len() >= SHORTEST_VECTOR_ROW {
            let width = T::width::<S>();
            let mut sums = T::splat(simd, T::ZERO);
            for (values, indices) in T::split::<S>(self.values).0.iter().zip(self.indices.chunks_exact(width)) {
                prefetch(std::ptr::from_ref(values).cast::<T>().wrapping_add(ahead));
                prefetch(indices.as_ptr().wrapping_add(ahead));
                let mut gathered = [T::Vector::<S>::zeroed()];
                for (lane, index) in bytemuck::cast_slice_mut::<_, T>(&mut gathered).iter_mut().zip(indices) {
                    *lane = at(index);
                }
                sums = T::fma::<S, false>(simd, *values, gathered[0], sums);
            }
            (sum, done) = (T::total(simd, sums), self.values.len() - self.values.len() % width);
        }
        let (values, indices) = (self.values[done..].as_chunks::<UNROLL>(), self.indices[done..].as_chunks::<UNROLL>());
        for (values, indices) in values.0.iter().zip(indices.0) {
            let term = |k: usize| values[k] * at(&indices[k]);
            sum += (term(0) + term(1)) + (term(2) + term(3));
        }
        for (&value, index) in values.1.iter().zip(indices.1) {
            sum += value * at(index);
        }
        sum
    }

    /// y ← y + weight·conj(row). The products are formed a vector at a time.
    #[inline(always)]
    fn axpy<S: Simd>(&self, simd: S, weight: T, y: &mut [T]) {
        assert!(y.len() == self.cols);
        // SAFETY: an index less the base is below `cols` (see `Csr`), which is the length of `y`.
        let mut add = |index: &I, term: T| unsafe { *y.get_unchecked_mut(index.get() - self.base) += term };
        let mut done = 0;
        if self.values.len() >= SHORTEST_VECTOR_ROW {
            let (width, weights, zero) = (T::width::<S>(), T::splat(simd, weight), T::splat(simd, T::ZERO));
            for (values, indices) in T::split::<S>(self.values).0.iter().zip(self.indices.chunks_exact(width)) {
                let terms = [T::fma::<S, true>(simd, *values, weights, zero)];
                for (&term, index) in bytemuck::cast_slice::<_, T>(&terms).iter().zip(indices) {
                    add(index, term);
                }
            }
            done = self.values.len() - self.values.len() % width;
        }
        let (values, indices) = (self.values[done..].as_chunks::<UNROLL>(), self.indices[done..].as_chunks::<UNROLL>());
        for (values, indices) in values.0.iter().zip(indices.0) {
            for k in 0..UNROLL {
                add(&indices[k], values[k].conjugate() * weight);
            }
        }
        for (&value, index) in values.1.iter().zip(indices.1) {
            add(index, value.conjugate() * weight);
        }
    }

    #[inline(always)]
    fn square<S: Simd>(&self, simd: S) -> f64 {
        if self.values.len() >= SHORTEST_VECTOR_ROW {
            return dots::<T, S, 1, true>(simd, [self.values], self.values, 0)[0].re();
        }
        let mut square = 0.0;
        for value in self.values {
            square += value.square();
        }
        square
    }
}

impl<'a, T: Lanes, I: Position> Sparse<'a, T, I> {
    #[inline(always)]
    fn entries(&self, span: std::ops::Range<usize>) -> Row<'a, T, I> {
        let (indices, values) = (&self.indices[span.clone()], &self.csr.values[span]);
        Row { base: self.csr.base, cols: self.csr.cols, indices, values }
    }

    /// The `k`th listed row, and the distance in entries to the next. Rows later in the list are prefetched.
    #[inline(always)]
    fn listed(&self, rows: &[usize], k: usize) -> (Row<'a, T, I>, usize) {
        let span = self.csr.span(rows[k]..rows[k] + 1);
        if span.len() >= SHORTEST_VECTOR_ROW {
            let next = rows.get(k + 2).map_or(span.start, |&i| self.csr.span(i..i).start);
            return (self.entries(span.clone()), next.wrapping_sub(span.start));
        }
        if let Some(&later) = rows.get(k + ROWS_AHEAD) {
            let start = self.csr.span(later..later).start;
            prefetch(self.indices.as_ptr().wrapping_add(start));
            prefetch(self.csr.values.as_ptr().wrapping_add(start));
            prefetch(self.csr.values.as_ptr().wrapping_add(start + span.len()));
        }
        (self.entries(span), 0)
    }

    #[inline(always)]
    pub fn pass<S: Simd>(&self, simd: S, roots: &[f64], x: Option<&[T]>, r: &mut [T], mut g: Option<&mut [T]>) {
        let mut start = self.csr.span(0..0).start;
        for (i, r) in r.iter_mut().enumerate() {
            let end = self.csr.starts.at(i + 1) - self.csr.origin;
            let row = self.entries(start..end);
            prefetch(self.csr.values.as_ptr().wrapping_add(start + ENTRIES_AHEAD));
            prefetch(self.csr.values.as_ptr().wrapping_add(start.midpoint(end) + ENTRIES_AHEAD));
            prefetch(self.indices.as_ptr().wrapping_add(start + ENTRIES_AHEAD));
            start = end;
            if let Some(x) = x {
                *r -= weighted(row.dot(simd, x, ENTRIES_AHEAD), roots, i);
            }
            if let Some(g) = g.as_deref_mut() {
                row.axpy(simd, weighted(*r, roots, i), g);
            }
        }
    }

    #[inline(always)]
    pub fn residuals<S: Simd>(&self, simd: S, rows: &[usize], x: &[T], r: &mut [T]) {
        for (k, r) in r.iter_mut().enumerate() {
            let (row, ahead) = self.listed(rows, k);
            *r -= row.dot(simd, x, ahead);
        }
    }

    #[inline(always)]
    pub fn sweep<S: Simd>(&self, simd: S, rows: &[usize], sweep: Sweep<T>) -> f64 {
        let mut moved = 0.0;
        for (k, r) in sweep.r.iter_mut().enumerate() {
            let (row, ahead) = self.listed(rows, k);
            *r -= row.dot(simd, sweep.x, ahead);
            if let Some(step) = sweep.rule.step(rows[k], r, row.square(simd), &mut moved) {
                row.axpy(simd, step, sweep.x);
            }
        }
        moved
    }
}
