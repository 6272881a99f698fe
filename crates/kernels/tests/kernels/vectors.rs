//! Kernels on whole vectors.

use num_complex::{Complex32, Complex64};
use rbskm_kernels::{Scalar, Simd, vector};

use crate::reference::{assert_near, assert_sum, for_each_scalar, least_aligned, product, random, square, wide};

fn inner<T: Scalar>(a: &[T], b: &[T]) -> Complex64 {
    product(&Vec::from_iter(wide(a).iter().map(Complex64::conj)), &wide(b))
}

#[test]
fn every_instruction_set_of_the_machine_is_offered() {
    let names: Vec<_> = Simd::available().iter().map(|simd| simd.name()).collect();
    assert_eq!((names.first(), names.last()), (Some(&Simd::best().name()), Some(&"portable")));
    #[cfg(target_arch = "x86_64")]
    {
        assert_eq!(names.contains(&"avx2"), is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"));
        assert_eq!(names.contains(&"avx512"), is_x86_feature_detected!("avx512vl"));
    }
    assert_eq!(names.contains(&"neon"), cfg!(target_arch = "aarch64"));
}

#[test]
fn dot_and_axpy_are_right_at_every_length_and_alignment() {
    fn check<T: Scalar>() {
        let (a, b, weight) = (random::<T>(140, 1), random::<T>(140, 2), random::<T>(1, 3)[0]);
        for &simd in Simd::available() {
            for (length, offset) in (0..=131).flat_map(|length| [(length, 0), (length, 1), (length, 3)]) {
                let (kernels, case) = (T::kernels(simd), format!("{}, length {length}", simd.name()));
                let (a, span) = (&a[..length], offset..offset + length);
                assert_near(&[kernels.dot(a, &b[span.clone()])], &[inner(a, &b[span.clone()])], &case);
                let (mut y, mut expected) = (b.clone(), wide(&b));
                kernels.axpy(weight, a, &mut y[span.clone()]);
                expected[span].iter_mut().zip(wide(a)).for_each(|(y, a)| *y += weight.cast::<Complex64>() * a);
                assert_near(&y, &expected, &case);
            }
        }
    }
    for_each_scalar!(check);
}

#[test]
fn complex_vectors_need_only_the_alignment_of_their_parts() {
    let (mut a_buffer, mut y_buffer) = (Vec::new(), Vec::new());
    let weight = Complex32::new(0.5, -2.0);
    for &simd in Simd::available() {
        for length in 0..=35 {
            let case = format!("{}, length {length}", simd.name());
            let a = least_aligned(&random(length, 1), &mut a_buffer);
            let y = least_aligned(&random(length + 1, 2), &mut y_buffer);
            let kernels = Complex32::kernels(simd);
            assert_near(&[kernels.dot(a, &y[..length])], &[inner(a, y)], &case);

            let mut expected = wide(y);
            expected.iter_mut().zip(wide(a)).for_each(|(y, a)| *y += weight.cast::<Complex64>() * a);
            kernels.axpy(weight, a, &mut y[..length]);
            assert_near(y, &expected, &case);
        }
    }
}

#[test]
fn the_vector_operations_match_plain_loops() {
    fn check<T: Scalar>() {
        for length in [0, 1, 7, 8, 37] {
            let (a, mut y) = (random::<T>(length, 1), random::<T>(length, 2));
            assert_sum::<T>(vector::dot(&a, &y), inner(&a, &y).re, "dot");
            assert_sum::<T>(vector::norm(&a), square(&wide(&a)).sqrt(), "norm");
            let expected: Vec<_> =
                wide(&a).iter().zip(wide(&y)).map(|(a, y)| 3.0 * (a - 2.0 * (y + 0.5 * a))).collect();
            vector::axpy(0.5, &a, &mut y);
            vector::xpay(&a, -2.0, &mut y);
            vector::scale(3.0, &mut y);
            assert_near(&y, &expected, "axpy, xpay and scale");
        }
    }
    for_each_scalar!(check);
}

#[test]
fn the_largest_entry_does_not_swallow_a_nan() {
    assert_eq!(vector::largest(&[Complex64::new(1.0, -3.0), Complex64::new(2.0, 0.0)]), Ok(3.0));
    assert_eq!(vector::largest(&[1.0, f64::NAN, 5.0]), Err(1));
    assert_eq!(vector::largest(&[Complex64::new(1.0, f64::INFINITY)]), Err(0));
}
