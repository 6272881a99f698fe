//! Random data, and plain arithmetic in double precision.

use num_complex::{Complex32, Complex64};
use rbskm_kernels::{Random, Scalar};

/// Calls a generic function for each element type.
macro_rules! for_each_scalar {
    ($test:ident) => {
        $test::<f64>();
        $test::<f32>();
        $test::<num_complex::Complex64>();
        $test::<num_complex::Complex32>();
    };
}
pub(crate) use for_each_scalar;

pub fn random<T: Scalar>(length: usize, seed: u64) -> Vec<T> {
    let mut values = vec![T::ZERO; length];
    Random::new(seed).fill(&mut values);
    values
}

/// A copy of `values` within `buffer`, at an address that is 4 modulo 8: all that their type promises.
pub fn least_aligned<'b>(values: &[Complex32], buffer: &'b mut Vec<u64>) -> &'b mut [Complex32] {
    buffer.resize(values.len() + 1, 0);
    let parts: &mut [f32] = bytemuck::cast_slice_mut(buffer);
    let copy: &mut [Complex32] = bytemuck::cast_slice_mut(&mut parts[1..][..2 * values.len()]);
    assert_eq!(copy.as_ptr().addr() % 8, 4);
    copy.copy_from_slice(values);
    copy
}

pub fn wide<T: Scalar>(values: &[T]) -> Vec<Complex64> {
    values.iter().map(|value| value.cast()).collect()
}

/// Σ aₖbₖ, with no conjugate.
pub fn product(a: &[Complex64], b: &[Complex64]) -> Complex64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn square(a: &[Complex64]) -> f64 {
    a.iter().map(Complex64::norm_sqr).sum()
}

/// y ← y + weight·conj(row).
pub fn add_conjugate(weight: Complex64, row: &[Complex64], y: &mut [Complex64]) {
    y.iter_mut().zip(row).for_each(|(y, a)| *y += weight * a.conj());
}

/// Compares results made of terms near 1. A term that is lost or doubled is far outside the rounding allowed.
#[track_caller]
pub fn assert_near<T: Scalar>(found: &[T], expected: &[Complex64], case: &str) {
    assert_eq!(found.len(), expected.len(), "{case}");
    let allowed = 200.0 * T::EPSILON * expected.iter().fold(1.0, |largest: f64, value| largest.max(value.norm()));
    for (k, (found, expected)) in wide(found).iter().zip(expected).enumerate() {
        let scalar = std::any::type_name::<T>();
        assert!((found - expected).norm() <= allowed, "{case}, {scalar}: entry {k} is {found}, not {expected}");
    }
}

/// Compares sums of squares of values of type `T`.
#[track_caller]
pub fn assert_sum<T: Scalar>(found: f64, expected: f64, case: &str) {
    assert!((found - expected).abs() <= 200.0 * T::EPSILON * expected.max(1.0), "{case}: {found}, not {expected}");
}
