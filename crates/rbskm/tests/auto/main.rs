//! The default method against an SVD and against known answers.

mod accuracy;
mod case;
mod cases;
mod constraints;
mod disk;
mod large;
mod many;
mod null_vectors;
mod operators;
mod outliers;
mod penalties;
mod practice;
mod properties;
mod repeated;
mod rounded;
mod row_weights;
mod square;
mod structure;
mod uneven;
mod weighted;
mod work;

/// An element type with the kernels' arithmetic.
trait Scalar: rbskm::Scalar + rbskm_kernels::Scalar {}

impl<T: rbskm::Scalar + rbskm_kernels::Scalar> Scalar for T {}
