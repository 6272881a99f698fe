//! Kernels on rows in fixed point. Each real or imaginary part is a whole number of half its width.

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64 as x86;

use bytemuck::Zeroable;
use pulp::Simd;

use super::lanes::{Lanes, prefetch};
use crate::Scalar;

/// Rows handled together. As in a dense pass, they come from separate parts of the panel.
const GROUP: usize = 4;

/// A whole number that stands for a floating-point one of twice its width.
pub trait Word: bytemuck::Pod {
    type Float: bytemuck::Pod + From<Self>;
    const LARGEST: f64;

    fn from_last_bits(bits: u64) -> Self;
}

macro_rules! word {
    ($word:ty, $float:ty) => {
        impl Word for $word {
            type Float = $float;
            const LARGEST: f64 = <$word>::MAX as f64;

            #[inline(always)]
            fn from_last_bits(bits: u64) -> Self {
                bits as Self
            }
        }
    };
}

word!(i16, f32);
word!(i32, f64);

type Float<T> = <<T as Lanes>::Word as Word>::Float;

/// The largest magnitude of the `parts`, each times its `scale`.
#[inline(always)]
fn largest<S: Simd>(simd: S, parts: &[f64], scale: &[f64]) -> f64 {
    /// So many maxima hide the latency of taking one.
    const CHAINS: usize = 4;
    let vectors = f64::split::<S>(parts).0.as_chunks::<CHAINS>().0;
    let mut most = [simd.splat_f64s(0.0); CHAINS];
    for (parts, scale) in vectors.iter().zip(f64::split::<S>(scale).0.as_chunks::<CHAINS>().0) {
        for k in 0..CHAINS {
            most[k] = simd.max_f64s(most[k], simd.abs_f64s(simd.mul_f64s(parts[k], scale[k])));
        }
    }
    let mut most =
        simd.reduce_max_f64s(simd.max_f64s(simd.max_f64s(most[0], most[1]), simd.max_f64s(most[2], most[3])));
    let done = size_of_val(vectors) / size_of::<f64>();
    for (part, scale) in parts[done..].iter().zip(&scale[done..]) {
        most = most.max((part * scale).abs());
    }
    most
}

/// Writes the `parts` of a row, each times its `scale`, as whole multiples of a unit. Returns that. A NaN gives any word.
#[inline(always)]
pub fn round<W: Word, S: Simd>(simd: S, parts: &[f64], scale: &[f64], words: &mut [W]) -> f64 {
    /// Numbers near this are spaced by one. So a sum with it has the nearest whole number in its last bits, which unlike a
    /// cast needs no test of the range, and runs in vectors.
    const SHIFT: f64 = 1.5 / f64::EPSILON;
    // A row that is smaller than this needs no digits, and the inverse of its unit could overflow.
    let largest = largest(simd, parts, scale).max(f64::MIN_POSITIVE.sqrt());
    let factor = W::LARGEST / largest;
    for (word, (part, scale)) in words.iter_mut().zip(parts.iter().zip(scale)) {
        *word = W::from_last_bits((part * scale * factor + SHIFT).to_bits());
    }
    largest * W::LARGEST.recip()
}

/// The `j`th vector of a `row`.
///
/// # Safety
/// The row has that many.
#[inline(always)]
unsafe fn load<T: Lanes, S: Simd>(_: S, row: &[T::Word], j: usize) -> T::Vector<S> {
    // pulp has no such conversion for all instruction sets, and the compiler makes poor code of the loop below.
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the words take half the bytes of the vector, and are there by the caller's promise. An `S` with vectors of
    // 32 bytes proves that the machine has AVX2, and one with 64 that it has AVX-512.
    unsafe {
        let words = row.as_ptr().byte_add(j * size_of::<T::Vector<S>>() / 2);
        let half_of_256 = || words.cast::<x86::__m128i>().read_unaligned();
        let half_of_512 = || words.cast::<x86::__m256i>().read_unaligned();
        match (size_of::<T::Vector<S>>(), size_of::<T::Word>()) {
            (32, 2) => return bytemuck::cast(x86::_mm256_cvtepi32_ps(x86::_mm256_cvtepi16_epi32(half_of_256()))),
            (32, 4) => return bytemuck::cast(x86::_mm256_cvtepi32_pd(half_of_256())),
            (64, 2) => return bytemuck::cast(x86::_mm512_cvtepi32_ps(x86::_mm512_cvtepi16_epi32(half_of_512()))),
            (64, 4) => return bytemuck::cast(x86::_mm512_cvtepi32_pd(half_of_512())),
            _ => {}
        }
    }
    let mut vector = T::Vector::<S>::zeroed();
    let parts: &mut [Float<T>] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut vector));
    let first = j * parts.len();
    for (k, part) in parts.iter_mut().enumerate() {
        // SAFETY: the caller's promise.
        *part = unsafe { *row.get_unchecked(first + k) }.into();
    }
    vector
}

/// [`multiply`] on `K` rows that lie `gap` rows apart from `first` on.
#[inline(always)]
fn multiply_group<T: Lanes, S: Simd, const K: usize>(
    simd: S,
    (words, first, gap): (&[T::Word], usize, usize),
    units: &[f64],
    x: &[T::Vector<S>],
    g: &mut [T::Vector<S>],
) -> f64 {
    assert!(x.len().is_multiple_of(2) && g.len() == x.len());
    let stride = size_of_val(x) / size_of::<Float<T>>();
    let mut rows = [words; K];
    for (k, row) in rows.iter_mut().enumerate() {
        *row = &words[(first + k * gap) * stride..][..stride];
    }
    let zero = T::splat(simd, T::ZERO);
    // Two sums for each row hide the latency of the multiply-add.
    let mut sums = [[zero; 2]; K];
    for (j, x) in x.as_chunks::<2>().0.iter().enumerate() {
        for (row, sums) in rows.iter().zip(&mut sums) {
            prefetch(row.as_ptr().wrapping_add(stride).cast::<T::Vector<S>>().wrapping_add(j));
            for half in 0..2 {
                // SAFETY: a row has as many parts as x.
                let entries = unsafe { load::<T, S>(simd, row, 2 * j + half) };
                sums[half] = T::fma::<S, false>(simd, entries, x[half], sums[half]);
            }
        }
    }
    let mut square = 0.0;
    let mut weights = [zero; K];
    for k in 0..K {
        let unit = units[first + k * gap];
        let product = T::total(simd, T::plus(simd, sums[k][0], sums[k][1])).wide().times(unit);
        square += product.square();
        weights[k] = T::splat(simd, product.times(-unit).cast());
    }
    for (j, sum) in g.iter_mut().enumerate() {
        let mut total = *sum;
        for (row, &weight) in rows.iter().zip(&weights) {
            // SAFETY: as above.
            total = T::fma::<S, true>(simd, unsafe { load::<T, S>(simd, row, j) }, weight, total);
        }
        *sum = total;
    }
    square
}

/// g ← g − AᴴAx, where a row of A is its `words` times its unit. Returns ‖Ax‖². The length of x is that of an even
/// number of vectors.
#[inline(always)]
pub fn multiply<T: Lanes, S: Simd>(simd: S, words: &[T::Word], units: &[f64], x: &[T], g: &mut [T]) -> f64 {
    let (x, g) = (bytemuck::cast_slice(x), bytemuck::cast_slice_mut(g));
    let gap = units.len() / GROUP;
    let mut square = 0.0;
    for first in 0..gap {
        square += multiply_group::<T, S, GROUP>(simd, (words, first, gap), units, x, g);
    }
    for first in gap * GROUP..units.len() {
        square += multiply_group::<T, S, 1>(simd, (words, first, 0), units, x, g);
    }
    square
}
