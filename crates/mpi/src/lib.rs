//! [rbskm] for a matrix whose rows are split across the ranks of an MPI communicator.
//!
//! Each rank passes its own rows of A and b, and all of them get the whole of x and the same status. It is the solver
//! of one process, with its sums taken over all ranks. `docs/mpi.md` says what it offers and what it sends.
//!
//! ```no_run
#![doc = include_str!("../examples/line.rs")]
//! ```

#[cfg(feature = "c")]
mod c;
#[cfg(feature = "command")]
mod command;
mod communicator;
mod group;
mod solver;

#[cfg(feature = "command")]
#[doc(hidden)]
pub use command::main;
pub use group::Traffic;
pub use solver::{Solver, solve};
pub use {mpi, rbskm};
