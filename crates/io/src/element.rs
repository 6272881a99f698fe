//! The four element types, and arrays of any of them.

use std::fmt;

use num_complex::{Complex32, Complex64};

use crate::error::Result;
use crate::memory;

/// The type of a matrix's entries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ElementType {
    /// `f32`.
    F32,
    /// `f64`.
    F64,
    /// `Complex<f32>`.
    C32,
    /// `Complex<f64>`.
    C64,
}

impl ElementType {
    /// Whether entries have an imaginary part.
    pub fn is_complex(self) -> bool {
        matches!(self, Self::C32 | Self::C64)
    }

    /// The complex type of the same precision.
    pub fn to_complex(self) -> Self {
        if matches!(self, Self::F32 | Self::C32) { Self::C32 } else { Self::C64 }
    }
}

impl fmt::Display for ElementType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::C32 => "complex f32",
            Self::C64 => "complex f64",
        })
    }
}

/// The stored entries of a matrix. Each kind of vector converts into this.
#[derive(Debug, Clone, PartialEq)]
pub enum Values {
    /// Single precision.
    F32(Vec<f32>),
    /// Double precision.
    F64(Vec<f64>),
    /// Complex, with single-precision parts.
    C32(Vec<Complex32>),
    /// Complex, with double-precision parts.
    C64(Vec<Complex64>),
}

/// Evaluates `$body` with `$vec` bound to the vector inside a [`Values`], whichever type it has.
macro_rules! with_values {
    ($values:expr, $vec:ident => $body:expr) => {
        match $values {
            $crate::Values::F32($vec) => $body,
            $crate::Values::F64($vec) => $body,
            $crate::Values::C32($vec) => $body,
            $crate::Values::C64($vec) => $body,
        }
    };
}
pub(crate) use with_values;

impl Values {
    pub(crate) fn len(&self) -> usize {
        with_values!(self, values => values.len())
    }

    /// Joins real and imaginary parts of equal length, in the precision of the real ones.
    pub(crate) fn with_imaginary(self, imaginary: &Self) -> Result<Self> {
        fn join<T: Element>(real: &Values, imaginary: &Values) -> Result<Values> {
            let mut joined = memory::zeroed(real.len())?;
            for (at, value) in joined.iter_mut().enumerate() {
                *value = T::narrow(Complex64::new(real.get(at).re, imaginary.get(at).re));
            }
            Ok(T::wrap(joined))
        }
        if let Self::F32(_) = self { join::<Complex32>(&self, imaginary) } else { join::<Complex64>(&self, imaginary) }
    }

    pub(crate) fn get(&self, at: usize) -> Complex64 {
        with_values!(self, values => values[at].widen())
    }
}

/// `f32`, `f64`, or a `Complex` of either.
pub trait Element: Stored {
    /// Which of the four this is.
    const TYPE: ElementType;
}

/// What the crate needs of an element. It is not exported, which seals [`Element`].
pub trait Stored: bytemuck::Pod + Send + Sync + std::ops::AddAssign {
    /// The same number, exactly.
    fn widen(self) -> Complex64;
    /// The nearest number, without any imaginary part that the type cannot hold.
    fn narrow(value: Complex64) -> Self;
    /// The variant for this type.
    fn wrap(values: Vec<Self>) -> Values;
    /// The entries, if they have this type.
    fn unwrap(values: &Values) -> Option<&[Self]>;
}

macro_rules! element {
    ($type:ty, $variant:ident, $widen:expr, $narrow:expr) => {
        impl Element for $type {
            const TYPE: ElementType = ElementType::$variant;
        }

        impl Stored for $type {
            #[inline]
            fn widen(self) -> Complex64 {
                $widen(self)
            }
            #[inline]
            fn narrow(value: Complex64) -> Self {
                $narrow(value)
            }
            fn wrap(values: Vec<Self>) -> Values {
                Values::$variant(values)
            }
            fn unwrap(values: &Values) -> Option<&[Self]> {
                if let Values::$variant(values) = values { Some(values) } else { None }
            }
        }
    };
}

element!(f32, F32, |x: f32| Complex64::new(x.into(), 0.0), |z: Complex64| z.re as f32);
element!(f64, F64, |x| Complex64::new(x, 0.0), |z: Complex64| z.re);
element!(Complex32, C32, |z: Self| Complex64::new(z.re.into(), z.im.into()), |z: Complex64| Self::new(
    z.re as f32,
    z.im as f32
));
element!(Complex64, C64, |z| z, |z| z);

impl<T: Element> From<Vec<T>> for Values {
    fn from(values: Vec<T>) -> Self {
        T::wrap(values)
    }
}
