//! One name for each vector operation, whatever the element type and instruction set.

use num_complex::{Complex32, Complex64};
use pulp::Simd;

use crate::Scalar;

pub trait Lanes: Scalar {
    type Vector<S: Simd>: bytemuck::Pod;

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
    fn load_tail<S: Simd>(simd: S, tail: &[Self]) -> Self::Vector<S>;
    fn store_tail<S: Simd>(simd: S, tail: &mut [Self], a: Self::Vector<S>);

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

macro_rules! lanes {
    ($t:ty: $v:ident, $splat:ident, $add:ident, $fma:ident, $conj_fma:ident, $sum:ident, $load:ident, $store:ident) => {
        impl Lanes for $t {
            type Vector<S: Simd> = S::$v;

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
            fn load_tail<S: Simd>(simd: S, tail: &[Self]) -> S::$v {
                simd.$load(tail)
            }
            #[inline(always)]
            fn store_tail<S: Simd>(simd: S, tail: &mut [Self], a: S::$v) {
                simd.$store(tail, a)
            }
        }
    };
}

lanes!(f64: f64s, splat_f64s, add_f64s, mul_add_e_f64s, mul_add_e_f64s,
    reduce_sum_f64s, partial_load_f64s, partial_store_f64s);
lanes!(f32: f32s, splat_f32s, add_f32s, mul_add_e_f32s, mul_add_e_f32s,
    reduce_sum_f32s, partial_load_f32s, partial_store_f32s);
lanes!(Complex64: c64s, splat_c64s, add_c64s, mul_add_e_c64s, conj_mul_add_e_c64s,
    reduce_sum_c64s, partial_load_c64s, partial_store_c64s);
lanes!(Complex32: c32s, splat_c32s, add_c32s, mul_add_e_c32s, conj_mul_add_e_c32s,
    reduce_sum_c32s, partial_load_c32s, partial_store_c32s);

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

/// Asks for all the cache lines of `values`.
#[inline(always)]
pub fn prefetch_all<T>(values: &[T]) {
    const CACHE_LINE: usize = 64;
    for offset in (0..size_of_val(values) + CACHE_LINE - size_of::<T>()).step_by(CACHE_LINE) {
        prefetch(values.as_ptr().cast::<u8>().wrapping_add(offset.min(size_of_val(values).saturating_sub(1))));
    }
}
