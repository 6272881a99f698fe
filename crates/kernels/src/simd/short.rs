//! Kernels on compressed rows that are mostly too short for vectors.
//!
//! Each length has its own straight code, which keeps the row in registers between its two uses. That is a third faster
//! than loops. It needs no special instructions. Only the commonest pass is compiled a second time for x86 with fused
//! multiply-adds, which took about a tenth off a C loop of this form on Skylake.

use super::lanes::prefetch;
use super::sparse::{ENTRIES_AHEAD, ROWS_AHEAD, SHORTEST_VECTOR_ROW, UNROLL};
use super::{Sweep, weighted};
use crate::Scalar;
use crate::panel::{Csr, Indices, Position};

/// Whether these kernels are the better ones for `csr`.
pub fn suits<T>(csr: &Csr<T>) -> bool {
    csr.span(0..csr.rows()).len() < SHORTEST_VECTOR_ROW * csr.rows()
}

/// a·b + c. Only `f64` may be `FUSED`, and only in code that is compiled for that instruction.
#[inline(always)]
fn multiply_add<T: Scalar, const FUSED: bool>(a: T, b: T, c: T) -> T {
    if FUSED { T::of(a.re().mul_add(b.re(), c.re())) } else { a * b + c }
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

    /// `sum` plus the product of an entry in column `j` with the vector that is read.
    ///
    /// # Safety
    /// `j` is an index of the rows, and the vector has an element for each column.
    #[inline(always)]
    unsafe fn add_product<const FUSED: bool>(&self, j: usize, value: T, sum: T) -> T {
        // SAFETY: an index less the base is below the number of columns (see `Csr`).
        multiply_add::<T, FUSED>(value, unsafe { *self.read.wrapping_add(STRIDE * j) }, sum)
    }

    /// Adds such an entry, conjugated and times the `weight`, to the vector that is written.
    ///
    /// # Safety
    /// As for [`Bound::add_product`], and the vector is writable.
    #[inline(always)]
    unsafe fn scatter<const FUSED: bool>(&self, j: usize, value: T, weight: T) {
        let sum = self.written.wrapping_add(STRIDE * j);
        // SAFETY: as in `add_product`.
        unsafe { *sum = multiply_add::<T, FUSED>(value.conjugate(), weight, *sum) };
    }

    /// Multiplies the `entries` by the one vector, and adds them, conjugated, to the other with the weight that `weigh`
    /// makes of the product and of their squared norm.
    ///
    /// # Safety
    /// The entries are those of a row. The vectors have an element for each column, and the second is writable if
    /// there is a weight.
    #[inline(always)]
    unsafe fn visit_entries<const FUSED: bool>(
        &self,
        entries: impl Iterator<Item = (usize, T)> + Clone,
        weigh: impl FnOnce(T, f64) -> Option<T>,
    ) {
        // Negative zero is the one number whose addition the compiler may leave out.
        let (mut sums, mut square) = ([-T::ZERO; 2], -0.0);
        for (j, value) in entries.clone() {
            // SAFETY: the caller's promise.
            sums = [sums[1], unsafe { self.add_product::<FUSED>(j, value, sums[0]) }];
            square += value.square();
        }
        if let Some(weight) = weigh(sums[0] + sums[1], square) {
            for (j, value) in entries {
                // SAFETY: the caller's promise.
                unsafe { self.scatter::<FUSED>(j, value, weight) };
            }
        }
    }

    /// The same for so many entries of a row that has no code of its own, a few in each turn of the loops.
    ///
    /// # Safety
    /// As for [`Bound::visit_entries`].
    #[inline(always)]
    unsafe fn visit_long<const FUSED: bool>(
        &self,
        length: usize,
        entry: impl Fn(usize) -> (usize, T),
        weigh: impl FnOnce(T, f64) -> Option<T>,
    ) {
        let mut sums = [-T::ZERO; UNROLL];
        let mut square = -0.0;
        unrolled(
            length,
            #[inline(always)]
            |lane, k| {
                let (j, value) = entry(k);
                // SAFETY: the caller's promise.
                sums[lane] = unsafe { self.add_product::<FUSED>(j, value, sums[lane]) };
                square += value.square();
            },
        );
        if let Some(weight) = weigh((sums[0] + sums[1]) + (sums[2] + sums[3]), square) {
            unrolled(
                length,
                #[inline(always)]
                |_, k| {
                    let (j, value) = entry(k);
                    // SAFETY: the caller's promise.
                    unsafe { self.scatter::<FUSED>(j, value, weight) };
                },
            );
        }
    }

    /// # Safety
    /// As for [`Bound::visit_entries`], where a row has `LENGTH` entries from `start` on, or else `length` if that is zero.
    #[inline(always)]
    unsafe fn visit<const LENGTH: usize, const FUSED: bool>(
        &self,
        start: usize,
        length: usize,
        weigh: impl FnOnce(T, f64) -> Option<T>,
    ) {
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
                0 => self.visit_long::<FUSED>(length, entry, weigh),
                _ => self.visit_entries::<FUSED>(held.iter().copied(), weigh),
            }
        }
    }

    /// # Safety
    /// `starts` are those of the rows. The vectors have an element for each column, and the second is writable if `ADDS`.
    unsafe fn pass<const ADDS: bool>(self, starts: Indices, roots: &[f64], r: &mut [T]) {
        #[cfg(target_arch = "x86_64")]
        if const { !T::COMPLEX && T::EPSILON == f64::EPSILON } && roots.is_empty() && is_x86_feature_detected!("fma") {
            // SAFETY: the caller's promise, and the instructions are there.
            return unsafe { self.fused_pass::<ADDS>(starts, r) };
        }
        // SAFETY: the caller's promise.
        unsafe {
            match roots.is_empty() {
                true => self.plain_pass::<ADDS, false>(starts, roots, r),
                false => self.plain_pass::<ADDS, true>(starts, roots, r),
            }
        }
    }

    /// # Safety
    /// As for [`Bound::pass`], on a machine with FMA.
    #[cfg(target_arch = "x86_64")]
    #[target_feature(enable = "fma")]
    unsafe fn fused_pass<const ADDS: bool>(self, starts: Indices, r: &mut [T]) {
        // SAFETY: the caller's promise.
        unsafe { self.pass_with::<ADDS, false, true>(starts, &[], r) }
    }

    /// # Safety
    /// As for [`Bound::pass`].
    #[inline(never)]
    unsafe fn plain_pass<const ADDS: bool, const WEIGHTED: bool>(self, starts: Indices, roots: &[f64], r: &mut [T]) {
        // SAFETY: the caller's promise.
        unsafe { self.pass_with::<ADDS, WEIGHTED, false>(starts, roots, r) }
    }

    /// # Safety
    /// As for [`Bound::pass`].
    #[inline(always)]
    unsafe fn pass_with<const ADDS: bool, const WEIGHTED: bool, const FUSED: bool>(
        self,
        starts: Indices,
        roots: &[f64],
        r: &mut [T],
    ) {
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
                    // From a sparse b, most residuals of the first steps are zero.
                    (ADDS && *r_i != T::ZERO).then_some(weighted(*r_i, roots, i))
                };
                // SAFETY: the caller's promise.
                unsafe { self.visit::<LENGTH, FUSED>(start, length, weigh) };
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
            by_length!(end - start, LENGTH => unsafe { self.visit::<LENGTH, false>(start, end - start, weigh) });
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
