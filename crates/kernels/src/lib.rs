//! Internal to rbskm: matrix views, SIMD row kernels, sampling and selection. Depend on `rbskm` instead.
//!
//! A caller describes its arrays as a [`Matrix`]. Checking that gives [`Rows`], the only way to a kernel.

mod block;
mod columns;
mod compensated;
mod compressed;
mod deal;
pub mod disk;
mod element;
mod error;
mod hermitian;
pub mod host;
mod listed;
mod many;
mod matrix;
pub mod memory;
mod narrow;
mod nonzeros;
mod operator;
mod panel;
mod pass;
mod products;
mod rearrange;
mod reduction;
mod rows;
mod sample;
mod scalar;
mod scatter;
mod select;
mod simd;
mod source;
pub mod tally;
mod team;
pub mod vector;
mod weights;

pub use block::{Row, RowBlock, SortedRows};
pub use compensated::{Compensated, DoubleDouble};
pub use deal::Dealt;
pub use element::Element;
pub use error::Error;
pub use hermitian::{Coloured, Hermitian, Upper};
pub use many::{BATCH, ManySums};
pub use matrix::{Index, Matrix};
pub use operator::Operator;
pub use pass::{Pass, Start, Sums, Workers};
pub use products::{Map, Products};
pub use reduction::{OneProcess, Reduction};
pub use rows::Rows;
pub use sample::{Random, Sampler};
pub use scalar::Scalar;
pub use select::{Candidate, keep_largest};
pub use simd::{Simd, Sweep, prefetch, prefetch_all, vectorized};
pub use source::{RowSource, RowWriter, SourceError};
pub use team::Team;
pub use weights::Roots;
