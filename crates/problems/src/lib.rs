//! Generated test systems with a planted solution. Internal to rbskm.
//!
//! Every generator is a function of its arguments alone. Those that take a range of rows return exactly those rows of
//! the whole system, so that separate processes can each make their own share.
//!
//! ```
//! let whole = rbskm_problems::gaussian(100, 5, 7, ..)?;
//! let share = rbskm_problems::gaussian(100, 5, 7, 40..60)?;
//! assert_eq!(share.b, whole.b[40..60]);
//! # Ok::<(), rbskm_problems::Error>(())
//! ```

mod conditioned;
mod independent;
mod limits;
mod practice;
mod random;
mod system;
mod tomography;

pub use conditioned::{dense_conditioned, sprandn};
pub use independent::{gaussian, sparse_rows};
pub use limits::Error;
pub use practice::{grid, panel, ratings, spline, table};
pub use system::{Csr, Matrix, System};
pub use tomography::Scan;
