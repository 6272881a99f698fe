//! What a caller may see of an element type.

use std::fmt::Debug;

use num_complex::Complex;

/// The bound of the public types. Whatever stands here reaches callers' generic code, so the arithmetic and the traits
/// of other crates are in [`Scalar`](crate::Scalar).
pub trait Element: Copy + Default + Debug + PartialEq + Send + Sync + 'static {
    /// The type of the real and imaginary parts.
    type Component: Element;
}

macro_rules! elements {
    ($($real:ty),*) => {$(
        impl Element for $real {
            type Component = $real;
        }

        impl Element for Complex<$real> {
            type Component = $real;
        }
    )*};
}

elements!(f64, f32);
