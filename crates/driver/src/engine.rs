//! The solver behind one interface for each element type.

use num_complex::{Complex32, Complex64};
use rbskm_kernels::{Element, Reduction};

use crate::link::Link;
use crate::monitor::Observer;
use crate::prepared::Prepared;
use crate::{Error, Matrix, Report, Settings};

/// An element type: `f64`, `f32`, `Complex64` or `Complex32`. No other type can implement this.
///
/// It implies `Copy`, `Debug`, `PartialEq`, `Send`, `Sync` and `Default`, which gives zero. It implies no arithmetic.
pub trait Scalar: Element {
    /// Behind this call the solver is compiled once for each type, not again in every crate that uses it.
    #[doc(hidden)]
    fn engine<'a>(a: Matrix<'a, Self>, settings: &Settings, ranks: &dyn Reduction) -> Made<'a, Self>;
}

type Made<'a, T> = Result<Box<dyn Engine<T> + 'a>, Error>;

macro_rules! scalars {
    ($($t:ty),*) => {$(
        impl Scalar for $t {
            // The regression gate builds twice, and solves in one type only.
            #[cfg_attr(rbskm_only_used_types, inline)]
            #[cfg_attr(not(rbskm_only_used_types), inline(never))]
            fn engine<'a>(a: Matrix<'a, Self>, settings: &Settings, ranks: &dyn Reduction) -> Made<'a, Self> {
                Ok(Box::new(Prepared::new(a, settings, &mut Link::new(ranks))?))
            }
        }
    )*};
}

scalars!(f64, f32, Complex64, Complex32);

/// The arguments of a solve.
pub struct Call<'c, T> {
    /// The number of right-hand sides.
    pub columns: usize,
    /// This rank's rows of the right-hand sides, one after the other.
    pub b: &'c [T],
    /// The starting guesses, one after the other. They become the answers, unless the solve fails.
    pub x: &'c mut [T],
    /// Sees every step.
    pub observer: &'c mut Observer<'c>,
    /// The ranks that the engine was made with.
    pub ranks: &'c dyn Reduction,
}

/// A matrix with its settings, and whatever is kept from one solve to the next.
pub trait Engine<T>: Send {
    /// Returns a report for each right-hand side.
    fn solve(&mut self, call: Call<T>) -> Result<Vec<Report>, Error>;
    /// Replaces the weights of this rank's rows. After an error they are as they were.
    fn set_row_weights(&mut self, weights: Option<&[f64]>, ranks: &dyn Reduction) -> Result<(), Error>;
}
