//! The element types.

use std::fmt::Display;
use std::ops::{Add, AddAssign, Div, Mul, Neg, Sub, SubAssign};

use num_complex::{Complex32, Complex64};

use crate::Element;
use crate::simd::{Kernels, Simd, kernels_for};

/// An element type: `f64`, `f32` or one of their complex forms. Norms and other real quantities are `f64` for all.
pub trait Scalar:
    Element<Component = <Self as Scalar>::Part>
    + bytemuck::Pod
    + faer::traits::ComplexField
    + Display
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + AddAssign
    + SubAssign
{
    /// The type of the real and imaginary parts.
    type Part: Scalar;
    /// The double-precision type in which factors are computed and sums cross ranks.
    type Wide: Scalar<Wide = Self::Wide>;
    /// The single-precision type.
    type Narrow: Scalar;
    /// Zero.
    const ZERO: Self;
    /// Whether there is an imaginary part.
    const COMPLEX: bool;
    /// The gap between 1 and the next number.
    const EPSILON: f64;
    /// Data between 2 to minus and plus this power needs no scaling: the products that a solve forms stay in range.
    const SAFE_EXPONENT: i32;

    /// The nearest value to `re + i·im`. A real type drops `im`.
    fn from_parts(re: f64, im: f64) -> Self;
    /// The real part.
    fn re(self) -> f64;
    /// The imaginary part.
    fn im(self) -> f64;
    /// The complex conjugate.
    fn conjugate(self) -> Self;
    /// The kernels of this type on `simd`.
    fn kernels(simd: Simd) -> &'static dyn Kernels<Self>;

    /// The nearest value to `re`.
    #[inline(always)]
    fn of(re: f64) -> Self {
        Self::from_parts(re, 0.0)
    }

    /// The nearest value of another type.
    #[inline(always)]
    fn cast<U: Scalar>(self) -> U {
        U::from_parts(self.re(), self.im())
    }

    /// The same value in double precision.
    #[inline(always)]
    fn wide(self) -> Self::Wide {
        self.cast()
    }

    /// The square of the modulus.
    #[inline(always)]
    fn square(self) -> f64 {
        if Self::COMPLEX { self.re() * self.re() + self.im() * self.im() } else { self.re() * self.re() }
    }

    /// The modulus, without overflow.
    #[inline(always)]
    fn modulus(self) -> f64 {
        if Self::COMPLEX { self.re().hypot(self.im()) } else { self.re().abs() }
    }

    /// The product with a real number, which may lie outside this type's range.
    #[inline(always)]
    fn times(self, factor: f64) -> Self {
        Self::from_parts(self.re() * factor, self.im() * factor)
    }

    /// Whether neither part is NaN or infinite.
    #[inline(always)]
    fn finite(self) -> bool {
        self.re().is_finite() && self.im().is_finite()
    }

    /// Of the residual b − a·x of a row a·x ≤ b, the part that is a violation. NaN stays NaN.
    #[inline(always)]
    fn violation(self) -> Self {
        if self.re() > 0.0 { Self::ZERO } else { self }
    }
}

macro_rules! scalars {
    ($real:ty, $complex:ty, $safe_exponent:expr) => {
        impl Scalar for $real {
            type Part = $real;
            type Wide = f64;
            type Narrow = f32;
            const ZERO: Self = 0.0;
            const COMPLEX: bool = false;
            const EPSILON: f64 = <$real>::EPSILON as f64;
            const SAFE_EXPONENT: i32 = $safe_exponent;

            #[inline(always)]
            fn from_parts(re: f64, _: f64) -> Self {
                re as $real
            }
            #[inline(always)]
            fn re(self) -> f64 {
                self.into()
            }
            #[inline(always)]
            fn im(self) -> f64 {
                0.0
            }
            #[inline(always)]
            fn conjugate(self) -> Self {
                self
            }
            #[inline(never)]
            fn kernels(simd: Simd) -> &'static dyn Kernels<Self> {
                kernels_for(simd)
            }
        }

        impl Scalar for $complex {
            type Part = $real;
            type Wide = Complex64;
            type Narrow = Complex32;
            const ZERO: Self = Self::new(0.0, 0.0);
            const COMPLEX: bool = true;
            const EPSILON: f64 = <$real>::EPSILON as f64;
            const SAFE_EXPONENT: i32 = $safe_exponent;

            #[inline(always)]
            fn from_parts(re: f64, im: f64) -> Self {
                Self::new(re as $real, im as $real)
            }
            #[inline(always)]
            fn re(self) -> f64 {
                self.re.into()
            }
            #[inline(always)]
            fn im(self) -> f64 {
                self.im.into()
            }
            #[inline(always)]
            fn conjugate(self) -> Self {
                self.conj()
            }
            #[inline(never)]
            fn kernels(simd: Simd) -> &'static dyn Kernels<Self> {
                kernels_for(simd)
            }
        }
    };
}

scalars!(f64, Complex64, 128);
scalars!(f32, Complex32, 22);
