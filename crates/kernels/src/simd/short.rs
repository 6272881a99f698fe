//! Kernels on compressed rows that are mostly too short for vectors.
//!
//! Each length has its own straight code, which keeps the row in registers between its two uses. That is a third faster
//! than loops. It needs no special instructions, so it is compiled only once.

use super::lanes::prefetch;
use super::sparse::{ENTRIES_AHEAD, ROWS_AHEAD, SHORTEST_VECTOR_ROW, UNROLL};
use super::{Sweep, weighted};
use crate::Scalar;
use crate::panel::{Csr, Indices, Position};

/// Whether these kernels are the better ones for `csr`.
pub fn suits<T>(csr: &Csr<T>) -> bool {
    csr.span(0..csr.rows()).len() < SHORTEST_VECTOR_ROW * csr.rows()
}

/// Calls `work` on each number below `length`, and on its place in one turn of a loop that takes [`UNROLL`] of them.
#[inline(always)]
fn unrolled(length: usize, mut work: impl FnMut(usize, usize)) {
    let whole = length / UNROLL * UNROLL;
    for first in (0..length / UNROLL).map(|turn| turn * UNROLL) {
        for lane in 0..UNROLL {
            work(lane, first + lane);
        }
    }
    for lane in 0..UNROLL - 1 {
        if whole + lane < length {
            work(lane, whole + lane);
        }
    }
}

/// Evaluates `$body` with the constant `$name` set to `$length` if that has code of its own, and otherwise to zero. Complex rows
/// would not fit in registers.
macro_rules! by_length {
    ($length:expr, $name:ident => $body:expr) => {
        by_length!($length, $name => $body, 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($length:expr, $name:ident => $body:expr, $($own:literal)*) => {
        match $length {
            $($own if !T::COMPLEX => {
                const $name: usize = $own;
                $body
            })*
            _ => {
                const $name: usize = 0;
                $body
            }
        }
    };
}

/// Checked rows with the vector that they are multiplied by and the one that they are added to, which may be the same.
/// The elements of those are `STRIDE` apart.
///
/// The pointers are shifted by the base and the origin of the rows, which saves a subtraction for each entry.
struct Bound<T, I, const STRIDE: usize> {
    indices: *const I,
    values: *const T,
    read: *const T,
    written: *mut T,
}

impl<T: Scalar, I: Position, const STRIDE: usize> Bound<T, I, STRIDE> {
    fn new(csr: &Csr<T>, indices: &[I], read: *const T, written: *mut T) -> Self {
        Self {
            indices: indices.as_ptr().wrapping_sub(csr.origin),
            values: csr.values.as_ptr().wrapping_sub(csr.origin),
            read: read.wrapping_sub(STRIDE * csr.base),
            written: written.wrapping_sub(STRIDE * csr.base),
        }
    }

    #[inline(always)]
    fn prefetch(&self, start: usize, length: usize) {
        prefetch(self.indices.wrapping_add(start));
        prefetch(self.values.wrapping_add(start));
        prefetch(self.values.wrapping_add(start + length / 2));
    }

    /// Multiplies the `entries` by the one vector, and adds them, conjugated, to the other with the weight that `weigh`
    /// makes of the product and of their squared norm.
    ///
    /// # Safety
    /// The entries are those of a row. The vectors have an element for each column, and the second is writable if
    /// there is a weight.
    #[inline(always)]
    unsafe fn visit_entries(
        &self,
        entries: impl Iterator<Item = (usize, T)> + Clone,
        weigh: impl FnOnce(T, f64) -> Option<T>,
    ) {
        // Negative zero is the one number whose addition the compiler may leave out.
        let (mut sums, mut square) = ([-T::ZERO; 2], -0.0);
        for (j, value) in entries.clone() {
            // SAFETY: an index less the base is below the number of columns (see `Csr`).
            sums = [sums[1], sums[0] + value * unsafe { *self.read.wrapping_add(STRIDE * j) }];
            square += value.square();
        }
        if let Some(weight) = weigh(sums[0] + sums[1], square) {
            for (j, value) in entries {
                // SAFETY: as above.
                unsafe { *self.written.wrapping_add(STRIDE * j) += value.conjugate() * weight };
            }
        }
    }

    /// The same for so many entries of a row that has no code of its own, a few in each turn of the loops.
    ///
    /// # Safety
    /// As for [`Bound::visit_entries`].
    #[inline(always)]
    unsafe fn visit_long(
        &self,
        length: usize,
        entry: impl Fn(usize) -> (usize, T),
        weigh: impl FnOnce(T, f64) -> Option<T>,
    ) {
        let mut sums = [-T::ZERO; UNROLL];
        let mut square = -0.0;
        unrolled(length, |lane, k| {
            let (j, value) = entry(k);
            // SAFETY: an index less the base is below the number of columns (see `Csr`).
            sums[lane] += value * unsafe { *self.read.wrapping_add(STRIDE * j) };
            square += value.square();
        });
        if let Some(weight) = weigh((sums[0] + sums[1]) + (sums[2] + sums[3]), square) {
            unrolled(length, |_, k| {
                let (j, value) = entry(k);
                // SAFETY: as above.
                unsafe { *self.written.wrapping_add(STRIDE * j) += value.conjugate() * weight };
            });
        }
    }

    /// # Safety
    /// As for [`Bound::visit_entries`], where a row has `LENGTH` entries from `start` on, or else `length` if that is zero.
    #[inline(always)]
    unsafe fn visit<const LENGTH: usize>(&self, start: usize, length: usize, weigh: impl FnOnce(T, f64) -> Option<T>) {
        let (indices, values) = (self.indices.wrapping_add(start), self.values.wrapping_add(start));
        // SAFETY: it is asked only for the entries of a row, which lie within the arrays (see `Csr`).
        let entry = |k: usize| unsafe { ((*indices.add(k)).get(), *values.add(k)) };
        let mut held = [(0, T::ZERO); LENGTH];
        for (k, held) in held.iter_mut().enumerate() {
            *held = entry(k);
        }
        // SAFETY: the caller's promise.
        unsafe {
            match LENGTH {
                0 => self.visit_long(length, entry, weigh),
                _ => self.visit_entries(held.iter().copied(), weigh),
            }
        }
    }

    /// # Safety
    /// `starts` are those of the rows. The vectors have an element for each column, and the second is writable if `ADDS`.
    unsafe fn pass<const ADDS: bool>(self, starts: Indices, roots: &[f64], r: &mut [T]) {
        // SAFETY: the caller's promise.
        unsafe {
            match roots.is_empty() {
                true => self.pass_with::<ADDS, false>(starts, roots, r),
                false => self.pass_with::<ADDS, true>(starts, roots, r),
            }
        }
    }

    /// # Safety
    /// As for [`Bound::pass`].
    #[inline(never)]
    unsafe fn pass_with<const ADDS: bool, const WEIGHTED: bool>(self, starts: Indices, roots: &[f64], r: &mut [T]) {
        assert_eq!(starts.len(), r.len() + 1);
        let roots = if WEIGHTED { &roots[..r.len()] } else { &[] };
        let mut i = 0;
        let mut start = starts.at(0);
        while i < r.len() {
            let length = starts.at(i + 1) - start;
            // Rows of one length mostly follow each other, and then stay in its code.
            by_length!(length, LENGTH => loop {
                self.prefetch(start + ENTRIES_AHEAD, SHORTEST_VECTOR_ROW);
                let r_i = &mut r[i];
                let weigh = |product: T, _| {
                    *r_i -= weighted(product, roots, i);
                    ADDS.then_some(weighted(*r_i, roots, i))
                };
                // SAFETY: the caller's promise.
                unsafe { self.visit::<LENGTH>(start, length, weigh) };
                i += 1;
                start += length;
                if i == r.len() || starts.at(i + 1) - start != length {
                    break;
                }
            });
        }
    }

    /// # Safety
    /// `starts` are those of the rows, and both vectors are the sweep's x, which has an element for each column.
    #[inline(never)]
    unsafe fn sweep(self, starts: Indices, rows: &[usize], r: &mut [T], rule: super::Rule) -> f64 {
        let mut moved = 0.0;
        for (k, (&row, r)) in rows.iter().zip(r).enumerate() {
            let (start, end) = (starts.at(row), starts.at(row + 1));
            if let Some(&later) = rows.get(k + ROWS_AHEAD) {
                self.prefetch(starts.at(later), 2 * (end - start));
            }
            let weigh = |product: T, square: f64| {
                *r -= product;
                rule.step(row, r, square, &mut moved)
            };
            // SAFETY: the caller's promise.
            by_length!(end - start, LENGTH => unsafe { self.visit::<LENGTH>(start, end - start, weigh) });
        }
        moved
    }
}

/// Calls a method of [`Bound`] for the index width that `$csr` has.
macro_rules! bound {
    ($csr:ident, $stride:literal, $read:expr, $written:expr, $($call:tt)*) => {
        match $csr.indices {
            Indices::Narrow(indices) => Bound::<T, _, $stride>::new(&$csr, indices, $read, $written).$($call)*,
            Indices::Wide(indices) => Bound::<T, _, $stride>::new(&$csr, indices, $read, $written).$($call)*,
        }
    };
}

/// r ← r − Ax, then g ← g + Aᴴr if there is a g. The rows are multiplied by their `roots`, if there are any.
pub fn pass<T: Scalar>(csr: Csr<T>, roots: &[f64], x: &[T], r: &mut [T], g: Option<&mut [T]>) {
    assert!(x.len() == csr.cols && g.as_ref().is_none_or(|g| g.len() == csr.cols));
    // SAFETY: the lengths were just checked, and nothing is added without a g.
    unsafe {
        match g {
            Some(g) => bound!(csr, 1, x.as_ptr(), g.as_mut_ptr(), pass::<true>(csr.starts, roots, r)),
            None => bound!(csr, 1, x.as_ptr(), std::ptr::null_mut(), pass::<false>(csr.starts, roots, r)),
        }
    }
}

/// The same for `pairs` of an element of x and one of g, so that an entry of a row needs one cache line for both.
pub fn paired_pass<T: Scalar>(csr: Csr<T>, roots: &[f64], pairs: &mut [[T; 2]], r: &mut [T]) {
    assert_eq!(pairs.len(), csr.cols);
    let first = pairs.as_flattened_mut().as_mut_ptr();
    // SAFETY: the length was just checked.
    unsafe { bound!(csr, 2, first, first.wrapping_add(1), pass::<true>(csr.starts, roots, r)) }
}

/// g ← g + Aᴴr, and adds the squares of each column to `squares`, in one read.
pub fn survey<T: Scalar>(csr: Csr<T>, roots: &[f64], r: &[T], g: &mut [T], squares: &mut [f64]) {
    fn of<T: Scalar, I: Position>(
        csr: Csr<T>,
        indices: &[I],
        roots: &[f64],
        r: &[T],
        g: &mut [T],
        squares: &mut [f64],
    ) {
        assert!(g.len() == csr.cols && squares.len() == csr.cols);
        for (i, &r) in r.iter().enumerate() {
            let span = csr.span(i..i + 1);
            let (indices, values) = (&indices[span.clone()], &csr.values[span]);
            let weight = weighted(r, roots, i);
            let row_weight = roots.get(i).map_or(1.0, |root| root * root);
            for (index, value) in indices.iter().zip(values) {
                let j = index.get() - csr.base;
                // SAFETY: an index less the base is below the number of columns (see `Csr`).
                unsafe {
                    *g.get_unchecked_mut(j) += value.conjugate() * weight;
                    *squares.get_unchecked_mut(j) += row_weight * value.square();
                }
            }
        }
    }
    match csr.indices {
        Indices::Narrow(indices) => of(csr, indices, roots, r, g, squares),
        Indices::Wide(indices) => of(csr, indices, roots, r, g, squares),
    }
}

/// Sweeps the listed `rows`. Returns the sum of the squared step lengths.
pub fn sweep<T: Scalar>(csr: Csr<T>, rows: &[usize], Sweep { x, r, rule }: Sweep<T>) -> f64 {
    assert_eq!(x.len(), csr.cols);
    let x = x.as_mut_ptr();
    // SAFETY: the length was just checked.
    unsafe { bound!(csr, 1, x, x, sweep(csr.starts, rows, r, rule)) }
}
