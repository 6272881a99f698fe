//! One name for each vector operation, whatever the element type and instruction set.

use num_complex::{Complex32, Complex64};
use pulp::Simd;

use super::rounded::Word;
use crate::Scalar;

/// The bytes of a cache line.
const CACHE_LINE: usize = 64;
/// The processor's own prefetching stops at multiples of this many bytes.
const PAGE: usize = 4096;
/// It takes up a stream that begins with this many bytes.
const STREAM_START: usize = 4 * CACHE_LINE;
/// Bytes of zeros and then of ones, from which a vector can be read that hides its first lanes.
static MASKS: [[u8; CACHE_LINE]; 2] = [[0; CACHE_LINE], [u8::MAX; CACHE_LINE]];

pub trait Lanes: Scalar {
    type Vector<S: Simd>: bytemuck::Pod;
    type Word: Word;

    fn splat<S: Simd>(simd: S, value: Self) -> Self::Vector<S>;
    fn plus<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    /// a·b + c, with a conjugated if `CONJ`.
    fn fma<S: Simd, const CONJ: bool>(
        s: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;
    fn total<S: Simd>(simd: S, a: Self::Vector<S>) -> Self;
    /// Loads fewer elements than a vector holds; the other lanes are zero.
    fn load_few<S: Simd>(simd: S, few: &[Self]) -> Self::Vector<S>;
    fn store_few<S: Simd>(simd: S, few: &mut [Self], a: Self::Vector<S>);

    /// As many of the last `values` as a vector holds. That is much faster than loading only those after the whole vectors.
    #[inline(always)]
    fn load_last<S: Simd>(simd: S, values: &[Self]) -> Self::Vector<S> {
        match values.len().checked_sub(Self::width::<S>()) {
            Some(first) => Self::split::<S>(&values[first..]).0[0],
            None => Self::load_few(simd, values),
        }
    }

    #[inline(always)]
    fn store_last<S: Simd>(simd: S, values: &mut [Self], a: Self::Vector<S>) {
        match values.len().checked_sub(Self::width::<S>()) {
            Some(first) => Self::split_mut::<S>(&mut values[first..]).0[0] = a,
            None => Self::store_few(simd, values, a),
        }
    }

    /// [`Lanes::load_last`], with zeros for the values that lie in the whole vectors too. Some must lie after those.
    #[inline(always)]
    fn load_tail<S: Simd>(simd: S, values: &[Self]) -> Self::Vector<S> {
        let (last, width) = (Self::load_last(simd, values), Self::width::<S>());
        if values.len() < width {
            return last;
        }
        let hidden = (width - values.len() % width) * size_of::<Self>();
        let mask = bytemuck::pod_read_unaligned(&MASKS.as_flattened()[CACHE_LINE - hidden..][..size_of::<S::u32s>()]);
        bytemuck::cast(simd.and_u32s(bytemuck::cast(last), mask))
    }

    #[inline(always)]
    fn width<S: Simd>() -> usize {
        size_of::<Self::Vector<S>>() / size_of::<Self>()
    }

    /// Whole vectors and the rest.
    #[inline(always)]
    fn split<S: Simd>(values: &[Self]) -> (&[Self::Vector<S>], &[Self]) {
        let (head, tail) = values.split_at(values.len() - values.len() % Self::width::<S>());
        (bytemuck::cast_slice(head), tail)
    }

    #[inline(always)]
    fn split_mut<S: Simd>(values: &mut [Self]) -> (&mut [Self::Vector<S>], &mut [Self]) {
        let (head, tail) = values.split_at_mut(values.len() - values.len() % Self::width::<S>());
        (bytemuck::cast_slice_mut(head), tail)
    }
}

/// `$load` and `$store` are those of the real parts. pulp's own for `Complex32` view the values as `f64`, which needs
/// twice their alignment. A vector of one element may be wider than a vector of its parts, so it is copied as it is.
macro_rules! lanes {
    ($t:ty: $word:ty, $v:ident, $splat:ident, $add:ident, $fma:ident, $conj_fma:ident, $sum:ident, $load:ident, $store:ident) => {
        impl Lanes for $t {
            type Vector<S: Simd> = S::$v;
            type Word = $word;

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$v {
                simd.$splat(value)
            }
            #[inline(always)]
            fn plus<S: Simd>(simd: S, a: S::$v, b: S::$v) -> S::$v {
                simd.$add(a, b)
            }
            #[inline(always)]
            fn fma<S: Simd, const CONJ: bool>(simd: S, a: S::$v, b: S::$v, c: S::$v) -> S::$v {
                if CONJ { simd.$conj_fma(a, b, c) } else { simd.$fma(a, b, c) }
            }
            #[inline(always)]
            fn total<S: Simd>(simd: S, a: S::$v) -> Self {
                simd.$sum(a)
            }
            #[inline(always)]
            fn load_few<S: Simd>(simd: S, few: &[Self]) -> S::$v {
                if Self::width::<S>() == 1 {
                    return bytemuck::cast(few.first().copied().unwrap_or(Self::ZERO));
                }
                bytemuck::cast(simd.$load(bytemuck::cast_slice(few)))
            }
            #[inline(always)]
            fn store_few<S: Simd>(simd: S, few: &mut [Self], a: S::$v) {
                if Self::width::<S>() == 1 {
                    return few.iter_mut().take(1).for_each(|value| *value = bytemuck::cast(a));
                }
                simd.$store(bytemuck::cast_slice_mut(few), bytemuck::cast(a))
            }
        }
    };
}

lanes!(f64: i32, f64s, splat_f64s, add_f64s, mul_add_e_f64s, mul_add_e_f64s,
    reduce_sum_f64s, partial_load_f64s, partial_store_f64s);
lanes!(f32: i16, f32s, splat_f32s, add_f32s, mul_add_e_f32s, mul_add_e_f32s,
    reduce_sum_f32s, partial_load_f32s, partial_store_f32s);
lanes!(Complex64: i32, c64s, splat_c64s, add_c64s, mul_add_e_c64s, conj_mul_add_e_c64s,
    reduce_sum_c64s, partial_load_f64s, partial_store_f64s);
lanes!(Complex32: i16, c32s, splat_c32s, add_c32s, mul_add_e_c32s, conj_mul_add_e_c32s,
    reduce_sum_c32s, partial_load_f32s, partial_store_f32s);

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE is part of x86-64, and a prefetch never faults.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = address;
}

/// Asks for enough of `values`, and of each page that begins within them, that the processor fetches the rest by itself.
#[inline(always)]
pub fn prefetch_line<T>(values: &[T]) {
    prefetch_all(&values[..values.len().min(STREAM_START / size_of::<T>())]);
    let mut offset = values.as_ptr().addr().wrapping_neg() % PAGE;
    while offset < size_of_val(values) {
        for line in (0..STREAM_START).step_by(CACHE_LINE) {
            prefetch(values.as_ptr().wrapping_byte_add(offset + line));
        }
        offset += PAGE;
    }
}

/// Asks for all the cache lines of `values`.
#[inline(always)]
pub fn prefetch_all<T>(values: &[T]) {
    let mut line = values.as_ptr().cast::<u8>().map_addr(|address| address / CACHE_LINE * CACHE_LINE);
    while line < values.as_ptr_range().end.cast() {
        prefetch(line);
        line = line.wrapping_add(CACHE_LINE);
    }
}
