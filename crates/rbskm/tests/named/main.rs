//! The named methods, through the public API.

mod allocations;
mod constraints;
mod control;
mod iterates;
mod paper_systems;
mod projectors;
mod ranks;
mod reference;
mod settings;
mod system;
mod theorem;

/// An element type with the kernels' arithmetic.
trait Scalar: rbskm::Scalar + rbskm_kernels::Scalar {}

impl<T: rbskm::Scalar + rbskm_kernels::Scalar> Scalar for T {}
