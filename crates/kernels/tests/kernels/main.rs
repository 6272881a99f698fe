//! The kernels against scalar references, on every instruction set that the machine can run.

mod malformed;
mod many_threads;
mod reference;
mod rounded;
mod sampling;
mod sums;
mod team;
mod vectors;
mod views;
